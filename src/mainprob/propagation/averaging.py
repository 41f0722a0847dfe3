"""The average of the osculating elements over one revolution, which defines the mean elements.

`analysis.mean` offers them to users, and a burn at a mean apsis is timed by them. The elements are
equinoctial, in the true-of-date frame of the epoch, and the revolution is centred on the instant.
"""

from collections.abc import Callable
from functools import cache

import numpy as np

from mainprob.aliases import Floats
from mainprob.errors import PropagationError
from mainprob.orbit.orbit import Orbit
from mainprob.propagation.solver import Solver
from mainprob.theory import kepler
from mainprob.theory.angles import TURN, wrap
from mainprob.theory.conic import Conic, conic_from_state, equinoctial_from_conic
from mainprob.theory.motion import motion_of

States = Callable[[Floats], tuple[Floats, Floats]]


def sense_of(orbit: Orbit) -> Floats:
    """Return 1 for each orbit, or −1 for a retrograde one, which never becomes prograde."""
    return np.where(orbit.conic.c < 0, -1.0, 1.0).reshape(-1, 1)


def nodes_for(orbit: Orbit) -> int:
    """Return how many nodes an average needs on either side of periapsis."""
    e = float(np.max(orbit.conic.e))
    return 20 if e < 0.3 else 40 if e < 0.9 else 80


def mean_anomaly_at(coast: Solver, seconds: float) -> tuple[float, float]:
    """Return the mean anomaly in radians, and the eccentricity, of one orbit's mean elements."""
    at, orbit = np.array([[seconds]]), coast.orbit
    elements = average(coast, coast.states_at, at, sense_of(orbit), nodes_for(orbit))
    _, e_cos, e_sin, _, _, longitude = elements.ravel()
    return float(longitude - np.arctan2(e_sin, e_cos)), float(np.hypot(e_cos, e_sin))


def average(solver: Solver, states: States, seconds: Floats, sense: Floats, count: int) -> Floats:
    """Average the equinoctial elements about each time: shape (6, orbits, times).

    `states` gives those of the `solver`, and there are `count` nodes on either side of periapsis.
    """
    orbit, mu = solver.orbit, solver.orbit.body.mu
    centre = conic_from_state(*states(seconds), mu)
    phases, weights = _revolution(centre, count)
    # From a periapsis back to the same θ: the nodal period of a circle, tending to the anomalistic
    # one as e grows. Those are the periods of the largest ripples in each case.
    anomalistic = np.reshape(TURN / orbit.mean_motion, (-1, 1))
    if solver.name != "precise":  # the others do not keep the energy
        motion = motion_of(centre, np.asarray(mu), np.asarray(orbit.body.oblateness))
        anomalistic = TURN / np.where(motion.n > 0, motion.n * motion.frequency, np.nan)
        if (escaped := (motion.alpha <= 0) | (centre.e >= 1)).any():
            row, when = int(escaped.any(axis=1).argmax()), seconds[escaped][0]
            raise PropagationError(
                f"{orbit.place(row)}the orbit is open at t = {when:.9g} s: it has no mean elements"
            )
    slip = TURN * orbit.body.oblateness / centre.p**2 * (2 - 2.5 * centre.s**2)
    period = anomalistic - slip * np.sqrt(centre.p**3 / mu) / (1 + centre.e) ** 2
    times = seconds[..., None] + period[..., None] * phases / TURN
    # Beyond an orbit's end the times are NaN, and so is the average.
    around = conic_from_state(*states(np.nan_to_num(times).reshape(len(times), -1)), mu)
    values = equinoctial_from_conic(around, sense).reshape(6, *times.shape)
    longitude = equinoctial_from_conic(centre, sense)[5][..., None]
    values[5] = longitude + wrap(values[5] - phases - longitude)
    averages: Floats = (values * weights).sum(axis=-1)
    return averages


def _revolution(centre: Conic, count: int) -> tuple[Floats, Floats]:
    """Return phases from −π to π and their weights, crowded about periapsis, where J2 acts most.

    The rule is Gauss's in s, with E = sqrt(1 − e) sinh s, on either side of the window's ends.
    """
    nodes, weights = _gauss(count)
    e, width = centre.e[..., None], np.sqrt(1 - centre.e)[..., None]
    middle = kepler.mean_from_true(centre.f, centre.e)[..., None]
    ends = wrap(middle + np.pi)
    shape = kepler.unit_ellipse(e)
    anomaly = kepler.point_at_time(ends, shape, kepler.first_guess(ends, shape))[0].chi
    cut, most = np.arcsinh(anomaly / width), np.arcsinh(np.pi / width)
    s = np.concatenate([cut + (most - cut) * nodes, (most + cut) * nodes - most], axis=-1)
    ds = np.concatenate([(most - cut) * weights, (most + cut) * weights], axis=-1)
    E = width * np.sinh(s)
    phases = E - e * np.sin(E) - ends + np.repeat([-np.pi, np.pi], count)
    shares = ds * np.cosh(s) * (1 - e * np.cos(E))
    return phases, shares / shares.sum(axis=-1, keepdims=True)


@cache
def _gauss(count: int) -> tuple[Floats, Floats]:
    """Return the nodes and weights of Gauss's rule on the interval from 0 to 1."""
    nodes, weights = np.polynomial.legendre.leggauss(count)
    return (nodes + 1) / 2, weights / 2
