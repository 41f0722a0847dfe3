"""What the methods are measured against, and how well each reference knows itself."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from mainprob.analysis.velocities import length
from mainprob.base.arrays import Floats
from mainprob.bodies import Body
from mainprob.ephemeris import Recorded
from mainprob.orbit import Orbit
from mainprob.propagation.propagator import Propagator

if TYPE_CHECKING:
    pass

FILE = "the file's states"
_LOOSER = 16  # the second integration, whose distance from the first estimates its error
_FINER = 2.0  # likewise the second run of `perturbed`


class Truth(NamedTuple):
    """In the axes of the pole; NaN beyond the orbit's end."""

    position: Floats
    velocity: Floats
    own_error: Floats


class Reference(NamedTuple):
    name: str
    states: Callable[[Floats], Truth]
    propagator: Propagator | None = None


def runner(orbit: Orbit, method: str) -> Propagator:
    """In a comparison the other methods are meant to leave the forces out, so they get none."""
    own = orbit if method in ("perturbed", "numeric") else orbit.with_forces(None)
    return Propagator(own, method, 1, on_reentry="nan")


def exact_method(orbit: Orbit) -> str:
    return "precise" if orbit.forces is None and not orbit.has_thrust else "perturbed"


def computed(orbit: Orbit, numeric: bool) -> Reference:
    """The best solution of the orbit's own forces."""
    propagator = runner(orbit, "numeric" if numeric else exact_method(orbit))
    second = _second_opinion(propagator)

    def states(seconds: Floats) -> Truth:
        position, velocity = (value[0] for value in propagator.pole_states(seconds))
        error = 1e-7 + 1e-14 * np.abs(seconds) * length(velocity)
        if second is not None and (alive := np.isfinite(position[:, 0])).any():
            error[alive] = np.nan_to_num(length(second(seconds[alive]) - position[alive]))
        if numeric and orbit.forces is None and not orbit.burns:
            error += _lag(orbit, seconds, position, velocity)
        return Truth(position, velocity, error)

    return Reference(propagator.method, states, propagator)


def recorded(states: Recorded) -> Reference:
    """It is asked only for its own times."""

    def at(seconds: Floats) -> Truth:
        rows = np.searchsorted(states.seconds, seconds)
        return Truth(states.position[rows], states.velocity[rows], np.zeros(len(rows)))

    return Reference(FILE, at)


def _second_opinion(propagator: Propagator) -> Callable[[Floats], Floats] | None:
    from mainprob.propagation.methods.numeric import Numeric
    from mainprob.propagation.methods.perturbed import Perturbed

    if propagator.method not in ("numeric", "perturbed"):
        return None
    other, plain = runner(propagator.orbit, propagator.method), propagator.orbit.coasting()
    is_numeric = propagator.method == "numeric"
    other.solve_with(Numeric(plain, 1, _LOOSER) if is_numeric else Perturbed(plain, 1, _FINER))
    return lambda seconds: other.pole_states(seconds)[0][0]


def _lag(orbit: Orbit, seconds: Floats, position: Floats, velocity: Floats) -> Any:
    """How far along its track an error of energy carries a state: δn/n = 1.5 δE/E.

    Two integrations share their rounding errors, so their distance alone would understate this.
    """
    mu = orbit.body.mu
    exact = -orbit.motion.alpha * mu / (2 * orbit.conic.p)
    drift = np.abs(j2_energy(orbit.body, position, velocity) - exact).max()
    scale = max(abs(exact), mu / (2 * length(position).max()))  # a parabola has E = 0
    return 1.5 * drift / scale * np.abs(seconds) * length(velocity)


def j2_energy(body: Body, position: Floats, velocity: Floats) -> Any:
    """(10), (11)."""
    r = length(position)
    bulge = body.oblateness / (3 * r * r) * (1 - 3 * (position[..., 2] / r) ** 2)
    return np.vecdot(velocity, velocity) / 2 - body.mu / r * (1 + bulge)
