"""The first-order solution against the thesis's own equations, and its order."""

import numpy as np
import pytest
from numpy import cos, sin
from support import CRITICAL, distance, energy, integration, orbit

import mainprob
from mainprob.theory import thesis


def ours(one, x, printed_node=True):
    k = thesis.coefficients(one.conic, one.motion, printed_node)
    slow = thesis.slow_terms(k, x)
    theta = one.conic.theta + x
    at = thesis.solution(k, slow, theta, x)
    return {"u": at.u, "y": theta - slow.lag, "a": at.b / (2 * one.J), "node": at.node, "g": at.g}


def as_printed(J, e, i, w, t0, x, critical):
    """(40)-(44), or (45)-(49), term by term, with only their misprints mended."""
    S, c, e2, t = sin(i) ** 2, cos(i), e * e, t0 + x
    D = 5 * S - 4
    phi = J * x * D / 2
    y = (
        t
        - w
        + phi
        + J
        * J
        * x
        * (
            e * S / 2 * (15 * S - 13) * cos(t0 + w)
            + e * S / 6 * (15 * S - 13) * cos(3 * t0 - w)
            + S / 2 * (15 * S - 13) * cos(2 * t0)
            + (5 * (9 * e2 + 34) * S**2 + 4 * (9 * e2 - 34) * S - 56 * e2) / 96
        )
    )
    node = (
        c
        * J
        * J
        * x
        * (
            -e * S * cos(t0 + w)
            - e * S / 3 * cos(3 * t0 - w)
            - S * cos(2 * t0)
            + e2 / 24 * (7 * S - 4)
            + (6 - S) / 12
        )
    )
    if critical:
        G, L = J * x / 2, J * x / 2 * sin(2 * w)
        y += J * J * x * e2 / 48 * (-105 * S**2 + 130 * S - 28) * cos(2 * w)
        node += c * J * J * x * e2 / 12 * (6 * S - 7) * cos(2 * w)
    else:
        G, L = sin(phi) / D, sin(phi) * sin(2 * w - phi) / D
        swing = sin(phi) * cos(2 * w - phi) / D**2
        y += J * e2 * (-75 * S**3 + 260 * S**2 - 296 * S + 112) * swing / 24
        y += J * J * x * e2 * S * (14 - 15 * S) * (15 * S - 13) * cos(2 * w) / (24 * D)
        node += c * J * e2 * (15 * S**2 - 45 * S + 28) * swing / 6
        node += c * J * J * x * e2 * S * (15 * S - 14) * cos(2 * w) / (12 * D)
    u = (
        1
        + e * cos(y)
        + J
        * (
            1
            - 3 * S / 2
            + e2 * (1 - 5 * S / 4)
            + (-(2 + 5 * e2) * S + 2 * e2) / 12 * cos(2 * t)
            + e2 / 12 * (9 * S - 8) * cos(2 * y)
            + e / 24 * (6 - 11 * S) * cos(y + 2 * t)
            + e2 / 24 * (2 - 3 * S) * cos(2 * y + 2 * t)
            + e2 / 8 * (3 * S - 2) * cos(2 * y - 2 * t)
            + e * (15 * (2 + e2) * S**2 - 14 * (4 + e2) * S + 24) * G * sin(t + w) / 12
            + e2 * S * (15 * S - 14) * L / 6
            - e2 * S / 16 * cos(y - t0 + 3 * w)
            + e2 / 24 * (3 * S - 2) * cos(y - 3 * t0 + 3 * w)
            - e2 * S / 16 * cos(y - 5 * t0 + 3 * w)
            + e / 4 * (3 * S - 2) * cos(y - 2 * t0 + 2 * w)
            - 3 * e * S / 8 * cos(y - 4 * t0 + 2 * w)
            - e / 4 * (S + 1) * cos(y + 2 * w)
            + ((5 * e2 - 2) * S - 2 * e2) / 8 * cos(y + t0 + w)
            + ((6 + 5 * e2) * S - 4 * (1 + e2)) / 4 * cos(y - t0 + w)
            + (2 * e2 - (14 + 5 * e2) * S) / 24 * cos(y - 3 * t0 + w)
            + e2 / 48 * (9 * S - 4) * cos(y + 3 * t0 - w)
            + e2 / 8 * (6 - 7 * S) * cos(y + t0 - w)
            + e2 / 16 * (4 - 5 * S) * cos(y - t0 - w)
            + e / 4 * (2 * S - 1) * cos(y + 2 * t0)
            + e / 4 * (1 - 3 * S) * cos(y - 2 * t0)
            + e / 4 * (2 - 3 * S) * cos(y)
            + e * S * cos(t0 + w)
            + e * S / 3 * cos(3 * t0 - w)
            + S * cos(2 * t0)
        )
    )
    a = (
        cos(2 * t) / 2
        + e / 6 * cos(y + 2 * t)
        + e / 2 * cos(y - 2 * t)
        + e2 * (14 - 15 * S) * L / 12
        - cos(2 * t0) / 2
        - e / 6 * cos(3 * t0 - w)
        - e / 2 * cos(t0 + w)
    )
    node += (
        c
        * J
        * (
            -x
            + sin(2 * t) / 2
            - e * sin(y)
            + e / 6 * sin(y + 2 * t)
            - e / 2 * sin(y - 2 * t)
            - sin(2 * t0) / 2
            + e * sin(t0 - w)
            - e / 6 * sin(3 * t0 - w)
            - e / 2 * sin(t0 + w)
        )
    )
    g = 1 + J * (
        (2 - 3 * S) / 2 * cos(2 * t)
        + e * (S - 1) * cos(y)
        + e * (3 - 4 * S) / 6 * cos(y + 2 * t)
        + e * (1 - 2 * S) / 2 * cos(y - 2 * t)
        + e2 * S * (15 * S - 14) * L / 12
        + S
        - 1
        + S / 2 * cos(2 * t0)
        + e * S / 6 * cos(3 * t0 - w)
        + e * S / 2 * cos(t0 + w)
    )
    return {"u": u, "y": y, "a": a, "node": node, "g": g}


@pytest.mark.parametrize(
    ("i", "reach", "tolerance"),
    [
        (0, 5000, 5e-12),
        (28, 5000, 5e-12),
        (60, 5000, 5e-12),
        (98, 5000, 5e-12),
        (150, 5000, 5e-12),
        (CRITICAL, 3, 1e-9),
        (180 - CRITICAL, 3, 1e-9),
    ],
)
def test_the_form_without_divisors_is_the_thesis(i, reach, tolerance):
    one, x = orbit(p=9000, e=0.3, i=i), np.linspace(-reach, reach, 201)
    expected = as_printed(one.J, 0.3, np.radians(i), np.radians(40), np.radians(90), x, reach < 10)
    for key, values in ours(one, x).items():
        np.testing.assert_allclose(values, expected[key], rtol=0, atol=tolerance, err_msg=key)


def test_there_is_no_gap_at_the_critical_inclination():
    steps = np.array([0, 1e-14, -1e-12, 1e-10, -1e-8, 1e-6])
    ends = mainprob.propagate(orbit(p=9000, e=0.3, i=CRITICAL + steps), [2e6]).position[:, 0]
    slope = (ends[-1] - ends[0]) / steps[-1]
    assert distance(ends, ends[0] + slope * steps[:, None]).max() < 1e-8


def errors_after_one_over_j(J, i):
    """Of r, i, Ω and the printed Ω, the worst over the last revolution."""
    one = orbit(p=1, e=0.3, i=i, body=mainprob.Body(1, 0.5, J / 0.375))
    times = (1 / J + np.linspace(-2 * np.pi, 0, 40)) / 0.91**1.5
    states = integration(one, times[-1], t_eval=times, rtol=1e-12, atol=1e-13).y.T
    true = mainprob.Orbit.from_state(states[:, :3], states[:, 3:], one.body).elements
    mean = times * one.motion.n * (1 - J * (2.5 * sin(np.radians(i)) ** 2 - 2))
    x = np.radians(true.arg_latitude - 90)
    x += 2 * np.pi * np.rint((mean - x) / (2 * np.pi))
    at, printed = ours(one, x, printed_node=False), ours(one, x)
    node = np.radians((true.raan - 30 + 180) % 360 - 180)
    misses = (
        1 / at["u"] - np.linalg.norm(states[:, :3], axis=1),
        sin(np.radians(2 * i)) / 2 * J * at["a"] - np.radians(true.i - i),
        at["node"] - node,
        printed["node"] - node,
    )
    return np.abs(misses).max(axis=1)


@pytest.mark.parametrize("i", [40, CRITICAL])
def test_errors_fall_as_j_squared_but_for_the_printed_node(i):
    *second_order, printed = errors_after_one_over_j(4e-3, i) / errors_after_one_over_j(4e-4, i)
    assert second_order == pytest.approx([100] * 3, rel=0.2)
    assert printed == pytest.approx(10, rel=0.2)


@pytest.mark.parametrize("method", ["full", "printed"])
@pytest.mark.parametrize("e", [0, 0.3, 0.7])
def test_energy_is_constant_to_order_j_squared(method, e):
    def drift(J):
        one = orbit(p=1, e=e, body=mainprob.Body(1, 0.1, J / 0.015))
        ephemeris = mainprob.propagate(one, np.linspace(0, 1 / J, 3001), method)
        return np.ptp(energy(one.body, ephemeris.position, ephemeris.velocity)) / J**2

    assert max(drift(1e-3), drift(1e-4)) < 5
