"""Numbers that need more digits than a double has on the way, against mpmath."""

import decimal

import mpmath
import numpy as np
import pytest

from mainprob.theory.perturbed.rules import NODES, rules
from mainprob.theory.twobody.conic import conic_from_degrees


@pytest.fixture(scope="module")
def exact():
    """The nodes, and the power series of each Lagrange polynomial, from the highest power."""
    with mpmath.workdps(90):
        roots = np.polynomial.legendre.leggauss(NODES)[0]
        tau = [(1 + mpmath.findroot(lambda x: mpmath.legendre(NODES, x), x)) / 2 for x in roots]
        basis = []
        for own in tau:
            series = np.array([mpmath.mpf(1)])
            for other in (one for one in tau if one != own):
                series = (np.append(series, 0) - other * np.append(0, series)) / (own - other)
            basis.append(series)
        yield tau, basis


def at(places, basis, integrals=0):
    """In doubles. A negative count of integrals is a derivative."""
    change = np.polyint if integrals >= 0 else np.polyder
    rows = (change(series, abs(integrals)) for series in basis)
    return np.array([np.polyval(row, np.array(places)) for row in rows], float)


def test_the_rules_that_move_an_orbit_are_rounded_correctly(exact):
    (tau, basis), (rows, matrices) = exact, rules()
    assert np.array_equal(rows.tau, np.array(tau, float))
    assert np.array_equal(rows.weight, at([mpmath.mpf(1)], basis, 1)[:, 0])
    assert np.array_equal(rows.lever, at([mpmath.mpf(1)], basis, 2)[:, 0])
    assert np.array_equal(matrices.once, at(tau, basis, 1))
    assert np.array_equal(matrices.twice, at(tau, basis, 2))
    assert np.array_equal(matrices.slope, at(tau, basis, -1))
    starts = [mpmath.mpf(start) for start in rows.cell_start]
    assert matrices.at_cell_start == pytest.approx(at(starts, basis), rel=0, abs=1e-13)


def test_the_rules_do_not_heed_a_programs_own_decimal_settings():
    with decimal.localcontext(prec=5, rounding=decimal.ROUND_UP, traps=[decimal.FloatOperation]):
        assert np.array_equal(rules.__wrapped__()[1].twice, rules()[1].twice)


def test_the_distance_near_an_asymptote_is_right_to_the_last_digit():
    rng = np.random.default_rng(0)
    e = 1 + 10 ** rng.uniform(-1.9, 2, 200)
    f = (np.degrees(np.arccos(-1 / e)) - 10 ** rng.uniform(-9, 0, 200)) * rng.choice([-1, 1], 200)
    with mpmath.workdps(40):
        exact = [float(1 + a * mpmath.cos(mpmath.radians(b))) for a, b in zip(e, f, strict=True)]
    assert conic_from_degrees(e, e, e, e, f, f).u == pytest.approx(exact, rel=3e-16, abs=0)
