"""The point below the satellite, and its height."""

from collections.abc import Sequence

from mainprob.base.arrays import Floats
from mainprob.earth.geodetic import geodetic
from mainprob.ephemeris import Ephemeris
from mainprob.tables.group import Group


class Geodetic(Group):
    title, columns = "WGS 84", ("latitude_deg", "longitude_deg", "altitude_km")
    is_earth_fixed = True

    def check(self) -> None:
        self.job.orbit.require_dated_earth("the geodetic group")

    def values(self, ephemeris: Ephemeris) -> Sequence[Floats]:
        position = ephemeris.earth_fixed()[0]
        # ERFA gives a pole for NaN, where this keeps it.
        return [value + 0 * position[..., 0] for value in geodetic(position)]
