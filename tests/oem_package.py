"""An OEM as the oem package reads it."""


def opened(path):
    from astropy.utils import iers
    from oem import OrbitEphemerisMessage

    with iers.conf.set_temp("auto_download", False):
        return OrbitEphemerisMessage.open(path)
