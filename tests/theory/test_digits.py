"""Numbers that need more digits than a double has on the way, against mpmath."""

import decimal

import mpmath
import numpy as np
import pytest

from mainprob.theory.conic import conic_from_degrees
from mainprob.theory.perturbed.nodes import NODES, rules, tau_at, time_at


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
    """A negative count of integrals is a derivative."""
    change = np.polyint if integrals >= 0 else np.polyder
    rows = (change(series, abs(integrals)) for series in basis)
    return np.array([np.polyval(row, np.array(places)) for row in rows])


def test_the_rules_that_move_an_orbit_are_rounded_correctly(exact):
    (tau, basis), (rows, matrices) = exact, rules()
    time = np.array([time_at(one) for one in tau])
    rate = np.array([mpmath.diff(time_at, one) for one in tau])
    weight, once = at([mpmath.mpf(1)], basis, 1)[:, 0], rate[:, None] * at(tau, basis, 1)
    for ours, theirs in (
        (rows.time, time),
        (rows.duration, weight * rate),
        (rows.lever, once @ (weight * rate)),
        (matrices.once, once),
        (matrices.twice, once @ once),
    ):
        assert np.array_equal(ours, theirs.astype(float))


def test_the_other_rules_are_those_of_the_polynomial_through_the_nodes(exact):
    (tau, basis), (rows, matrices) = exact, rules()
    assert matrices.slope == pytest.approx(at(tau, basis, -1).astype(float), rel=1e-12)
    starts = [mpmath.mpf(start) for start in rows.cell_start]
    assert matrices.at_cell_start == pytest.approx(
        at(starts, basis).astype(float), rel=0, abs=1e-13
    )


def test_tau_is_found_from_the_time_to_rounding():
    tau = np.linspace(0, 1, 2001)
    assert tau_at(time_at(tau)) == pytest.approx(tau, rel=0, abs=4e-16)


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
