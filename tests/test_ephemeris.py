"""An Ephemeris in a notebook: its length, its slices, and what it says of itself."""

import datetime

import numpy as np
import pytest
from support import orbit

import mainprob

TIMES = np.arange(0.0, 601, 60)
ONE = mainprob.propagate(orbit(epoch="2026-01-01T00:00:00.1", frame="GCRF", name="Sat"), TIMES)


@pytest.mark.parametrize(
    ("index", "times"),
    [
        (slice(2, 4), [120, 180]),
        (slice(None, None, 5), [0, 300, 600]),
        (slice(120.0, 180.0), [120, 180]),
        (slice(0, "2 min", 2), [0, 120]),
        (slice("2026-01-01T00:09:00.1", None), [540, 600]),
        (slice(None, datetime.datetime(2026, 1, 1, 0, 2)), [0, 60]),
        (slice(np.timedelta64(1, "m"), np.timedelta64(2, "m")), [60, 120]),
        (slice("1 d", None), []),
        (TIMES > 500, [540, 600]),
        ([3, 1], [180, 60]),
        (-1, 600),
    ],
)
def test_a_part_is_what_those_times_would_give(index, times):
    part, expected = ONE[index], mainprob.propagate(ONE.orbit, times)
    assert part
    assert part.times.tolist() == times
    np.testing.assert_allclose(part.position, expected.position, atol=1e-9, strict=True)
    assert np.array_equal(part.utc, expected.utc)


def test_many_orbits_are_sliced_along_their_times():
    two = orbit(raan=[0, 90], epoch=["2026-01-01T00:00", "2026-01-01T00:01"], name=["A", "B"])
    for times in (TIMES, np.array([TIMES, TIMES])):
        many = mainprob.propagate(two, times)
        assert (len(many), many[:"2 min"].position.shape) == (11, (2, 3, 3))
        assert mainprob.columns(many[1])["t_s"].tolist() == [60, 60]
        alone = mainprob.propagate(two[1], TIMES)
        assert np.array_equal(many["B"].utc, alone.utc)
        assert many["B"].elements[3].raan == pytest.approx(alone.elements.raan[3], abs=1e-9)
        with pytest.raises(mainprob.InputError, match="the orbits differ"):
            many["2026-01-01T00:05":]


def test_what_is_no_index_says_what_is():
    assert [state.times for state in ONE] == TIMES.tolist()
    for index in ("x_km", 1.5, None, (0, 1), slice(0.0, 600.0, 60.0)):
        with pytest.raises(mainprob.InputError, match=r"mainprob\.columns"):
            ONE[index]
    with pytest.raises(mainprob.InputError, match="nan is not one time"):
        ONE[np.nan :]
    with pytest.raises(TypeError, match="single time"):
        len(ONE[0])


def test_reprs():
    assert repr(ONE) == (
        "<Ephemeris: Sat, 11 states from 2026-01-01T00:00:00Z to 2026-01-01T00:10:00Z, GCRF, "
        "method full>"
    )
    many = mainprob.propagate(orbit(p=[7000, 8000], e=0), 0)
    assert repr(many) == "<Ephemeris: 2 orbits, 1 state at 0 s, method full>"
    assert repr(ONE[:0]) == "<Ephemeris: Sat, 0 states, GCRF, method full>"
    assert repr(many.elements) == (
        "<Elements: shape (2,), a=7000.000 to 8000.000 km, e=0.0000000, i=51.6000°>"
    )
    assert repr(ONE.orbit.elements) == (
        "<Elements: a=7000.007 km, e=0.0010000, i=51.6000°, raan=30.0000°, argp=40.0000°, "
        "true_anomaly=50.0000°>"
    )
