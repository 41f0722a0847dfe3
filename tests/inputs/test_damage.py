"""A damaged file of any format gives finite states or an InputError, and nothing else."""

import gzip
import io
import re
import warnings
import zlib

import numpy as np
import pytest
from ephemerides import csv, earth_fixed, motion, oem, sp3, starlink, stk
from messages import EXAMPLES, OPM_FIELDS, kvn
from support import ROOT, config, orbit

import mainprob
from mainprob.formats.ccsds import COVARIANCE_KEYS
from mainprob.formats.source import ReadOptions
from mainprob.formats.table.times import read_times
from mainprob.inputs.load import read

TRIALS = 40
TIMES, STATES = motion("low", 60, 4)
FIXED = earth_fixed(TIMES, STATES)
SPACECRAFT = {"MASS": 500, "DRAG_AREA": 4, "DRAG_COEFF": 2.2, "COV_REF_FRAME": "RTN"}
COVARIANCE = dict(
    zip(COVARIANCE_KEYS, (1e-4 * np.eye(6))[np.tril_indices(6)].tolist(), strict=True)
)
BOUNDARIES = (
    "BEGIN SegmentBoundaryTimes\n0\n60\n180\nEND SegmentBoundaryTimes\nCoordinateSystem J2000"
)
EPHEMERIDES = {
    "sp3": sp3(TIMES, {"L01": FIXED}, velocity_unit=1e-4),
    "sp3 positions": sp3(TIMES, {"G01": FIXED, "G02": -FIXED}),
    "oem segments": oem(TIMES[:2], STATES[:2], USEABLE_START_TIME="2024-03-01T00:00:00")
    + oem(TIMES[1:], FIXED[1:], False, REF_FRAME="ITRF", STOP_TIME="2024-03-01T00:03:00"),
    "oem of the Moon": oem(TIMES[:1], STATES[:1] / 9 * [3, 3, 3, 1, 1, 1], CENTER_NAME="MOON"),
    "stk": stk(TIMES, STATES, BOUNDARIES),
    "stk positions": stk(TIMES, FIXED[:, :3], "DistanceUnit Kilometers", 1),
    "starlink": starlink(TIMES[:2], STATES[:2]),
    "csv of states": csv(TIMES, FIXED),
    "csv of positions": csv(TIMES, STATES[:, :3], "time,x,y,z"),
    "gmat": (ROOT / "tests" / "data" / "cases" / "gmat-elements.csv").read_text(),
}
ORBITS = EXAMPLES | {
    "opm covariance": kvn("OPM", OPM_FIELDS | SPACECRAFT | COVARIANCE),
    "forces": config("epoch: 2026-01-01\nstop: 2026-01-02\nforces: {gravity: 2, drag: 0.01}\n"),
    "mean": "utc,frame,drag,mean_a_km,mean_e,mean_i_deg,mean_raan_deg,mean_argp_deg,mean_anomaly\n"
    "2026-01-01,TOD 2025-01-01,0.01,7000,0.001,50,1,2,3\n",
}
TIME_LISTS = {
    "seconds": "0\n60.5\n1e3\n",
    "dates": "utc,remark\n2026-03-02T00:00:00Z,a\nJD 2461101.75,b\n2 Mar 2026 06:00:00 TAI,c\n",
}
JUNK = [
    "nan",
    "inf",
    "1e999",
    "1e308",
    "-1e17",
    "1e-320",
    "1e12",
    "0",
    "-1",
    "60",
    "0000",
    "9999",
    "9" * 400,
    "",
    *' \n\0\t\u2028-.e²٣",:=#*[<{&|',
]


def damaged(text, rng):
    """A word or a line is replaced, dropped or repeated; or the file is cut, or a byte flipped."""
    for _ in range(rng.integers(1, 3)):
        pattern = rng.choice([r"\d+", r"[-\d.]+", r"[A-Za-z_]+", r"[^\s,<>]+", r".*\n", r"(?s)."])
        spans = [match.span() for match in re.finditer(pattern, text)] or [(0, 0)]
        (start, stop), (first, last) = (spans[n] for n in rng.integers(len(spans), size=2))
        new = [JUNK[rng.integers(len(JUNK))], "", text[first:last], text[start:stop] * 2]
        text = text[:start] + new[rng.choice(4, p=[0.55, 0.15, 0.2, 0.1])] + text[stop:]
    data = bytearray(gzip.compress(text.encode(), mtime=0) if rng.random() < 0.1 else text.encode())
    if data and rng.random() < 0.2:
        at = rng.integers(len(data))
        data[at:] = b"" if rng.random() < 0.5 else bytes([rng.integers(256)]) + data[at + 1 :]
    return bytes(data)


def survives(text, use):
    rng, refusals = np.random.default_rng(zlib.crc32(text.encode())), 0
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        warnings.simplefilter("ignore", mainprob.MainprobWarning)
        use(text.encode())
        for _ in range(TRIALS):
            data = damaged(text, rng)
            try:
                assert np.isfinite(use(data)).all()
            except mainprob.InputError:
                refusals += 1
            except Exception as error:
                error.add_note(f"on {data!r}")
                raise
    assert refusals


def start_of(data, origin=None):
    source = read(io.BytesIO(data), ReadOptions(origin=origin))
    known = [source.orbit.metadata.drag, source.orbit.covariance]
    position = mainprob.propagate(source.orbit, 60, "full").position
    return np.concatenate([np.ravel(value) for value in (position, *known) if value is not None])


@pytest.mark.parametrize("kind", [*ORBITS, *EPHEMERIDES])
def test_an_orbit(kind):
    survives((ORBITS | EPHEMERIDES)[kind], start_of)


@pytest.mark.parametrize("kind", EPHEMERIDES)
def test_an_ephemeris(kind):
    def states(data):
        found = mainprob.load_ephemeris(
            io.BytesIO(data), "G02" if "G02" in EPHEMERIDES[kind] else None
        )
        assert (np.diff(found.times) > 0).all()
        return [*np.ravel([found.position, found.velocity]), *found.utc.astype(float)]

    survives(EPHEMERIDES[kind] + "\n", states)


@pytest.mark.parametrize("kind", TIME_LISTS)
def test_times(kind, file):
    one = orbit(epoch="2026-03-01")
    survives(TIME_LISTS[kind], lambda data: read_times(file(data), one.epoch).seconds)
