"""Frozen orbits, on which the odd zonals hold the periapsis still against J2.

Under zonals alone such an orbit comes back to the same shape at every node. A few revolutions of
method `perturbed` therefore show its drift, its period and its node's rate for all time.
"""

import math
from typing import NamedTuple

import numpy as np

from mainprob.analysis.mean import mean_values, orbit_from_mean_elements
from mainprob.base.arrays import Floats, Ints
from mainprob.bodies import EARTH
from mainprob.earth.frames import EARTH_ROTATION
from mainprob.elements import Elements
from mainprob.errors import InputError, PropagationError
from mainprob.forces import Forces
from mainprob.orbit import Orbit
from mainprob.propagation.propagator import Propagator
from mainprob.theory.twobody.angles import TURN, wrap_degrees

ZONALS = Forces(order=0, sun=False, moon=False, tides=False)
_J3_E = 1.17e-3  # −J3 / (2 J2), which times sin i R/a is the frozen e to first order
_REVOLUTIONS = 2
_LEAST_SINE = 0.01
_LARGEST_E = 0.1
_MOST_STEPS = 30
# For the mean a in km, cos i and e sin ω: steps for the slopes, and when a correction is done.
_STEPS, _TOLERANCES = np.array([0.01, 1e-5, 1e-4]), np.array([1e-6, 1e-8, 1e-7])
_KEEP_SLOPES = 30  # while the correction is under so many steps


class Aim(NamedTuple):
    """What else the orbit has to do. Without a rate its i stays, and without a count its a."""

    node_rate: float | None = None  # rad/s
    revolutions_a_day: float | None = None  # nodal ones, in a turn of the Earth under the node


def freeze(a: float, cosine: float, raan: float, aim: Aim) -> Orbit:
    """From the mean a and cos i that meet the aim under J2. The orbit carries its forces."""
    sine = math.sqrt(1 - cosine**2)
    if sine < _LEAST_SINE:
        raise InputError(
            "an orbit this near the equator has no periapsis to freeze; it is a circle"
        )
    guess = np.array([a, cosine, _J3_E * sine * EARTH.radius / a])
    free = np.flatnonzero([aim.revolutions_a_day is not None, aim.node_rate is not None, True])
    try:
        return _orbit(_refined(guess, free, aim), raan)
    except (InputError, PropagationError):
        near_critical = abs(5 * cosine**2 - 1) < 0.1
        cause = (
            "near the critical inclination, J2 cannot balance the odd zonals on a small ellipse"
            if near_critical
            else "it would dip into the atmosphere, or is at the very edge of what is possible"
        )
        raise InputError(f"no frozen orbit was found: {cause}") from None


def _refined(values: Floats, free: Ints, aim: Aim) -> Floats:
    """Newton's method on the `free` ones."""
    slopes = None
    for _ in range(_MOST_STEPS):
        miss = _misses(values, aim)[free]
        if slopes is None:
            moved = [_misses(values + step, aim)[free] for step in np.diag(_STEPS)[free]]
            slopes = np.transpose(moved - miss) / _STEPS[free]
        correction = np.zeros(3)
        correction[free] = np.linalg.solve(slopes, miss)
        values = values - correction
        if (np.abs(correction) < _TOLERANCES).all():
            return values
        if abs(values[1]) >= 1 or abs(values[2]) > _LARGEST_E:
            break
        if abs(correction[2]) > _KEEP_SLOPES * _STEPS[2]:
            slopes = None
    raise InputError("no convergence")


def _orbit(values: Floats, raan: float = 0.0) -> Orbit:
    a, cosine, e_sin_argp = values.tolist()
    return orbit_from_mean_elements(
        a=a, e=abs(e_sin_argp), i=math.degrees(math.acos(cosine)), raan=raan,
        argp=90.0 if e_sin_argp > 0 else 270.0, arg_latitude=0.0, forces=ZONALS,
    )  # fmt: skip


def _misses(values: Floats, aim: Aim) -> Floats:
    """Of the revolutions in a day, the node's rate, and the drift of e cos ω."""
    propagator = Propagator(_orbit(values), "perturbed")
    seconds = float(propagator.seconds_at(np.array(TURN * _REVOLUTIONS)))
    mean = Elements(*(row[0] for row in mean_values(propagator, np.array([[0.0, seconds]]))))
    node_rate = math.radians(wrap_degrees(np.diff(mean.raan))[0]) / seconds
    revolutions = TURN * _REVOLUTIONS / seconds / (EARTH_ROTATION - node_rate)
    drift = np.diff(mean.e * np.cos(np.radians(mean.argp)))[0]
    return np.array(
        [revolutions - (aim.revolutions_a_day or 0), node_rate - (aim.node_rate or 0), drift]
    )
