"""What Orekit makes of our OEM and STK files. It needs Java, and `pip install orekit-jpype`."""

import shutil
import tempfile
from pathlib import Path

import astropy_iers_data
import erfa
import jpype
import numpy as np
import orekit_jpype
from astropy.utils import iers
from oem import OrbitEphemerisMessage

import mainprob

orekit_jpype.initVM()

from java.io import File  # noqa: E402
from java.util import HashMap  # noqa: E402
from org.orekit.data import DataContext, DataSource, DirectoryCrawler  # noqa: E402
from org.orekit.files.ccsds.ndm import ParserBuilder  # noqa: E402
from org.orekit.files.stk import STKEphemerisFile, STKEphemerisFileParser  # noqa: E402
from org.orekit.frames import FramesFactory  # noqa: E402
from org.orekit.time import AbsoluteDate, TimeScalesFactory  # noqa: E402

EPOCH = "2025-06-01T00:00:00"
MU = 3.986004415e14
ROWS = np.arange(0.0, 10801, 60)
FOLDER = Path(tempfile.mkdtemp())


def give_orekit_its_tables():
    months = {1: "JAN", 7: "JUL"}
    lines = (
        f" {year} {months[month]}  1 =JD {sum(erfa.cal2jd(year, month, 1))}  TAI-UTC=  {value:.1f}"
        "       S + (MJD - 41317.) X 0.0      S\n"
        for year, month, value in erfa.leap_seconds.get().tolist()
        if year >= 1972
    )
    (FOLDER / "tai-utc.dat").write_text("".join(lines))
    shutil.copy(astropy_iers_data.IERS_A_FILE, FOLDER)
    manager = DataContext.getDefault().getDataProvidersManager()
    manager.addProvider(DirectoryCrawler(File(str(FOLDER))))
    # Its own Earth needs JPL's ephemeris, of which the reader wants nothing.
    facts = {"getGM": lambda: MU, "getName": lambda: "Earth"}
    earth = jpype.JProxy("org.orekit.bodies.CelestialBody", facts)
    loader = jpype.JProxy(
        "org.orekit.bodies.CelestialBodyLoader", {"loadCelestialBody": lambda _: earth}
    )
    DataContext.getDefault().getCelestialBodies().addCelestialBodyLoader("Earth", loader)


def read_with_orekit(path):
    """The one satellite of the file."""
    if path.suffix == ".oem":
        parser = ParserBuilder().withMu(MU).buildOemParser()
    else:
        frames = HashMap()
        frames.put(STKEphemerisFile.STKCoordinateSystem.ICRF, FramesFactory.getGCRF())
        parser = STKEphemerisFileParser("1", MU, TimeScalesFactory.getUTC(), frames)
    return next(iter(parser.parse(DataSource(str(path))).getSatellites().values()))


def positions(satellite, seconds):
    """In GCRF and km, as Orekit interpolates them."""
    propagator, frame = satellite.getPropagator(), FramesFactory.getGCRF()
    epoch = AbsoluteDate(EPOCH, TimeScalesFactory.getUTC())
    dates = (epoch.shiftedBy(float(time)) for time in seconds)
    return np.array([propagator.getPosition(date, frame).toArray() for date in dates]) / 1000


def interpolation_error(orbit, method, suffix):
    """The largest in mm, between the rows and a millisecond from each edge of a burn."""
    path, ephemeris = FOLDER / f"states{suffix}", mainprob.propagate(orbit, ROWS, method)
    mainprob.write(ephemeris, path)
    satellite = read_with_orekit(path)
    epoch = AbsoluteDate(EPOCH, TimeScalesFactory.getUTC())
    cuts = [part.getStart().durationFrom(epoch) for part in satellite.getSegments()][1:]
    times = np.hstack(
        [np.arange(1.0, ROWS[-1], 7), *(np.add(cuts, side) for side in (-1e-3, 1e-3))]
    )
    errors = positions(satellite, times) - mainprob.propagate(orbit, times, method).position
    return f"{len(cuts) + 1} segments, {1e6 * np.linalg.norm(errors, axis=1).max():,.3f} mm"


def covariance_difference(orbit, frame):
    """Between Orekit and the oem package, as a share of the product of the two deviations."""
    root = np.tril(np.random.default_rng(0).normal(size=(6, 6)))
    root *= np.repeat([1e-2, 1e-5], 3)[:, None]
    ephemeris = mainprob.propagate(orbit.with_covariance(root @ root.T), ROWS, frame=frame)
    mainprob.write(ephemeris, path := FOLDER / "covariance.oem", covariance=True, number=70001)
    with iers.conf.set_temp("auto_download", False):
        theirs = np.array([one.matrix for one in OrbitEphemerisMessage.open(path).covariances])
    segments = read_with_orekit(path).getSegments()
    read = [one.getCovarianceMatrix() for part in segments for one in part.getCovarianceMatrices()]
    assert len(read) == sum(len(part.getCoordinates()) for part in segments)
    differences = np.array([matrix.getData() for matrix in read]) / 1e6 - theirs
    sigmas = np.sqrt(np.einsum("tii->ti", theirs))
    return np.abs(differences / sigmas[:, :, None] / sigmas[:, None]).max()


def main():
    give_orekit_its_tables()
    low = mainprob.Orbit.from_state([7200, 0, 0], [0, 4.6, 5.9], epoch=EPOCH, frame="GCRF")
    kick = {"dv": [0.05, 0, 0.01], "frame": "VNB"}
    impulses = low.with_burns([mainprob.Burn(at=at, **kick) for at in (1800, "apoapsis")])
    finite = low.with_burns(
        [mainprob.Burn(at=at, duration=length, **kick) for at, length in ((1000, 1), (2000, 900))]
    )
    for name, orbit, method in (
        ("no burns", low, "full"),
        ("no burns", low, "precise"),
        ("impulses", impulses, "full"),
        ("impulses", impulses, "precise"),
        ("finite burns", finite, "perturbed"),
    ):
        for suffix in (".oem", ".e"):
            print(f"{name}, {method}, {suffix}: {interpolation_error(orbit, method, suffix)}")
    for frame in ("GCRF", "EME2000", "TOD", "TEME", "ITRF"):
        print(f"covariances in {frame} differ by {covariance_difference(impulses, frame):.1e}")


if __name__ == "__main__":
    try:
        main()
    finally:
        shutil.rmtree(FOLDER)
