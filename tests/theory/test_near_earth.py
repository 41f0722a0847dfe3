"""The array form of SGP4, and the bounds on its radius, against the sgp4 package."""

import io

import numpy as np
import pytest
from encounters import element_sets

import mainprob
from mainprob.propagation.sgp4 import Sgp4
from mainprob.theory.sgp4 import decay_times, record_of, states

WEEK = 7 * 86400.0


@pytest.fixture(scope="module")
def sets():
    """Every branch: perigees down to 90 km, no eccentricity, negative drag, and deep space."""
    rng, count = np.random.default_rng(1), 300
    e = rng.choice([0, 5e-5, 1e-3, 0.02, 0.3, 0.72], count)
    a = (6378 + rng.choice([110, 150, 200, 300, 550, 1200, 20000, 35786], count)) / (1 - e)
    bstar = rng.choice([-1, 0, 1, 1], count) * 10 ** rng.uniform(-6, -2, count)
    i = np.where(rng.random(count) < 0.1, 0, rng.uniform(0, 179, count))
    revolutions = np.sqrt(398600.8 / a**3) * 86400 / (2 * np.pi)
    rows = zip(0 * e, bstar, e, i, *rng.uniform(0, 360, (3, count)), revolutions, strict=True)
    orbits = mainprob.load(io.StringIO(element_sets(rows)))
    return orbits, [record_of(row) for row in orbits.element_set.tolist()]


def test_positions_are_the_packages(sets, kernel):
    orbits, own = sets
    solver, week = Sgp4(orbits, 1), np.full(orbits.size, WEEK)
    seconds = (
        np.random.default_rng(2)
        .uniform(*np.clip(solver.ends(-week, week), -WEEK, WEEK), (16, orbits.size))
        .T
    )
    codes, expected, _ = states(own, seconds)
    assert not codes.any()
    found = solver.teme_positions(np.arange(orbits.size), seconds)
    assert np.abs(found - expected.mT).max() < 1e-6


@pytest.mark.parametrize(("first", "last"), [(0, 7200), (-WEEK, 0), (WEEK, WEEK + 7200)])
def test_the_radius_stays_within_its_bounds(sets, first, last):
    orbits, own = sets
    low, high = Sgp4(orbits, 1).radius_bounds(*np.full((orbits.size, 2), [first, last], float).T)
    codes, position, _ = states(own, np.linspace(first, last, 400))
    radius, is_bounded = np.linalg.norm(position, axis=-1), low > 0
    assert is_bounded.mean() > 0.6
    assert not codes[is_bounded].any()
    assert (low <= radius.min(axis=1))[is_bounded].all()
    assert (high >= radius.max(axis=1))[is_bounded].all()
    assert np.median((radius.min(axis=1) - low)[is_bounded & (high < 8000)]) < 10


def test_the_bounds_hide_no_decay(sets):
    orbits, own = sets[0][:100], sets[1][:100]
    week = np.full(orbits.size, WEEK)
    searched = decay_times(own, 1, week)[0]
    assert 3 < np.count_nonzero(searched < WEEK) < 50
    expected = np.where(searched < WEEK, searched, np.inf)
    np.testing.assert_array_equal(Sgp4(orbits, 1).ends(0 * week, week)[1], expected)
