"""Test orbits, and their states from heyoka in extended precision."""

from functools import cache
from typing import NamedTuple

import heyoka
import mpmath
import numpy as np
from peers import j2_equations

import mainprob

mpmath.mp.dps = 40
CRITICAL = np.degrees(np.arcsin(np.sqrt(0.8)))
MONTH = 30 * 86400.0


class Case(NamedTuple):
    body: mainprob.Body
    elements: dict
    times: np.ndarray

    @property
    def orbit(self):
        return mainprob.Orbit.from_elements(body=self.body, **self.elements)


def make_case(body, periapsis, e, i, raan, argp, true_anomaly, revolutions=100):
    """Forwards and backwards: the revolutions asked, three from e = 0.9, a month if longer."""
    p = periapsis * (1 + e)
    period = 2 * np.pi * np.sqrt((periapsis / (1 - e)) ** 3 / body.mu) if e < 1 else np.inf
    span = period * revolutions if e <= 0.9 else period * 3 if e <= 0.995 else MONTH
    fractions = np.concatenate([np.geomspace(1e-4, 0.03, 8), np.linspace(0.047, 1, 24)])
    times = span * np.concatenate([-0.3 * fractions[::-3], [0], fractions])
    elements = dict(p=p, e=e, i=i, raan=raan, argp=argp, true_anomaly=true_anomaly)  # noqa: C408
    return Case(body, elements, times)


def random_case(rng):
    """Any body, J2 of either sign up to the limit, and extra weight on every awkward value."""
    named = [mainprob.EARTH] * 4 + [mainprob.MOON, mainprob.MARS, mainprob.JUPITER, mainprob.SATURN]
    if (pick := rng.integers(10)) < len(named):
        body = named[pick]
    else:
        radius, j2 = (
            10 ** rng.uniform(2, 5),
            rng.choice([-1, 0, 1, 1]) * 10 ** rng.uniform(-6, -1.5),
        )
        body = mainprob.Body(1.5e-6 * rng.uniform(0.2, 1.5) * radius**3, radius, j2)
    near = rng.choice([-1, 1]) * 10 ** rng.uniform(-12, -1)
    e = rng.choice(
        [0, abs(near), rng.uniform(0, 0.1), *rng.uniform(0, 1, 3), 0.5 + near, 1, 1 + near,
         10 ** rng.uniform(0, 1)]
    )  # fmt: skip
    critical = rng.choice([CRITICAL, 180 - CRITICAL])
    i = rng.choice(
        [*rng.uniform(0, 180, 4), rng.choice([0, 90, 180]), critical, critical + 10 * near]
    )
    reach = 180 if e < 0.995 else 0.9 * np.degrees(np.arccos(-1 / max(e, 1)))
    periapsis = body.radius * (1.03 + rng.exponential(0.7) ** 2)
    return make_case(body, periapsis, e, i, *rng.uniform(0, 360, 2), rng.uniform(-reach, reach))


def exact_start(body, p, e, i, raan, argp, true_anomaly):
    p, e, mu = mpmath.mpf(p), mpmath.mpf(e), mpmath.mpf(body.mu)
    i, raan, argp, f = (mpmath.radians(angle) for angle in (i, raan, argp, true_anomaly))
    cos, sin = mpmath.cos, mpmath.sin
    node = mpmath.matrix([cos(raan), sin(raan), 0])
    apex = mpmath.matrix([-cos(i) * sin(raan), cos(i) * cos(raan), sin(i)])
    out = cos(argp + f) * node + sin(argp + f) * apex
    ahead = cos(argp + f) * apex - sin(argp + f) * node
    velocity = mpmath.sqrt(mu / p) * (e * sin(f) * out + (1 + e * cos(f)) * ahead)
    return [*(p / (1 + e * cos(f)) * out), *velocity]


@cache
def _integrator(number):
    ones = np.ones(6, dtype=number)
    return heyoka.taylor_adaptive(j2_equations(number), ones, pars=ones[:2], fp_type=number)


def integrate(body, start, times, number):
    """States as doubles, from a Taylor integration in the given type of number."""
    integrator, states = _integrator(number), np.empty((len(times), 6))
    oblateness = mpmath.mpf(1.5) * body.j2 * mpmath.mpf(body.radius) ** 2
    values = [number(mpmath.nstr(mpmath.mpf(v), 36)) for v in (body.mu, oblateness, *start)]
    integrator.pars[:] = values[:2]
    for side in (np.flatnonzero(times >= 0), np.flatnonzero(times < 0)[::-1]):
        integrator.time, integrator.state[:] = number(0), values[2:]
        for row in side:
            integrator.propagate_until(number(times[row]))
            states[row] = integrator.state
    return states


def true_states(case, start=None):
    """In 80-bit arithmetic; in quadruple precision where the energy is a small difference."""
    number = np.longdouble if case.elements["e"] <= 0.9 else heyoka.real128
    start = exact_start(case.body, **case.elements) if start is None else start
    return integrate(case.body, start, case.times, number)


def tolerance(times, states):
    """0.1 mm + 1e-14 × |t| × speed, in km."""
    return 1e-7 + 1e-14 * np.abs(times) * np.linalg.norm(states[:, 3:], axis=1)
