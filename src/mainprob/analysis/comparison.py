"""How far each method is from a reference."""

import time
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mainprob import engine
from mainprob.arrays import Floats
from mainprob.bodies import Body
from mainprob.errors import InputError, PropagationError
from mainprob.orbit import Orbit
from mainprob.propagation.methods import method_name
from mainprob.propagation.propagator import Propagator, checked_times
from mainprob.theory.numeric import TOLERANCE, Integration
from mainprob.theory.twobody.conic import state_from_conic

ANALYTIC = ("full", "simplified", "printed", "precise")
BLOCK = 2**15
_LOOSER = 16  # the second integration, whose distance from the first estimates its error

# From times to position, velocity and the reference's own error, in the axes of the pole.
Reference = Callable[[Floats], tuple[Floats, Floats, Floats]]


@dataclass
class Comparison:
    """One method's largest errors. `energy_drift` is relative to μ/p; `seconds` is its run time."""

    method: str
    max_position_error_m: float = 0.0
    max_velocity_error_m_s: float = 0.0
    max_radial_m: float = 0.0
    max_along_m: float = 0.0
    max_cross_m: float = 0.0
    energy_drift: float = 0.0
    reference_error_m: float = 0.0
    seconds: float = 0.0


def compare(
    orbit: Orbit, times: ArrayLike, methods: Sequence[str] = ANALYTIC, *, numeric: bool = False
) -> list[Comparison]:
    """Each method against `precise`, or against scipy's integration, on one orbit."""
    if orbit.shape:
        raise InputError("compare takes one orbit; pick one, as orbit[0]")
    seconds = np.sort(checked_times("times", times, orbit), axis=None)
    if not seconds.size:
        raise InputError("times: there are none")
    contest = Contest(orbit, [methods] if isinstance(methods, str) else methods)
    reference = contest.reference(numeric, float(np.abs(seconds).max()))
    contest.run((seconds[block] for block in engine.slices(len(seconds), BLOCK)), reference)
    if contest.failures:
        raise PropagationError(contest.failures[0])
    return list(contest.results.values())


class Contest:
    """Runs the methods block by block, and keeps their worst errors and a thinned history."""

    def __init__(self, orbit: Orbit, methods: Sequence[str]) -> None:
        self.orbit = orbit
        self.propagators: dict[str, Propagator] = {
            name: Propagator(orbit, name, 1) for name in map(method_name, methods)
        }
        self.results = {name: Comparison(name) for name in self.propagators}
        self.history: dict[str, list[Floats]] = {name: [] for name in (*self.results, "reference")}
        self.failures: list[str] = []

    def check_reach(self, farthest: float) -> None:
        for propagator in self.propagators.values():
            propagator.check_reach(np.array([farthest]))

    def reference(self, numeric: bool, farthest: float) -> Reference:
        orbit, body = self.orbit, self.orbit.body
        propagator = Propagator(orbit, "numeric" if numeric else "precise", 1)
        propagator.check_reach(np.array([farthest]))
        self.check_reach(farthest)
        start = state_from_conic(orbit.conic, body.mu)
        rough = Integration(*start, body.mu, body.oblateness, _LOOSER * TOLERANCE)

        def states(seconds: Floats) -> tuple[Floats, Floats, Floats]:
            position, velocity = (value[0] for value in propagator.pole_states(seconds))
            if numeric:
                apart = _length(rough.state_at(seconds)[:3].T - position)
                return position, velocity, apart + _lag(orbit, seconds, position, velocity)
            return position, velocity, 1e-7 + 1e-14 * np.abs(seconds) * _length(velocity)

        return states

    def run(self, blocks: Iterable[Floats], reference: Reference, history: int = 0) -> None:
        """`history` is how many points of each block to keep."""
        body = self.orbit.body
        unit = body.mu / self.orbit.conic.p
        start = _energy(body, *state_from_conic(self.orbit.conic, body.mu))
        for propagator in self.propagators.values():
            propagator.pole_states(np.zeros(1))  # so that no import is timed
        for seconds in blocks:
            position, velocity, own_error = reference(seconds)
            radial = position / _length(position)[:, None]
            normal = np.cross(position, velocity)
            normal /= np.maximum(_length(normal), 1e-300)[:, None]
            self._remember("reference", seconds, own_error, history)
            for name, result in list(self.results.items()):
                began = time.perf_counter()
                try:
                    r, v = (value[0] for value in self.propagators[name].pole_states(seconds))
                except PropagationError as error:
                    self.failures.append(str(error))
                    del self.results[name], self.history[name]
                    continue
                result.seconds += time.perf_counter() - began
                miss = r - position
                errors = {
                    "max_position_error_m": 1000 * _length(miss),
                    "max_velocity_error_m_s": 1000 * _length(v - velocity),
                    "max_radial_m": 1000 * np.vecdot(miss, radial),
                    "max_along_m": 1000 * np.vecdot(miss, np.cross(normal, radial)),
                    "max_cross_m": 1000 * np.vecdot(miss, normal),
                    "energy_drift": (_energy(body, r, v) - start) / unit,
                    "reference_error_m": 1000 * own_error,
                }
                for key, values in errors.items():
                    setattr(result, key, max(getattr(result, key), float(np.abs(values).max())))
                self._remember(name, seconds, _length(miss), history)

    def _remember(self, name: str, seconds: Floats, error_km: Floats, points: int) -> None:
        if points:
            firsts = np.arange(0, len(seconds), -(-len(seconds) // points))
            worst = 1000 * np.maximum.reduceat(error_km, firsts)
            self.history[name].append(np.array([seconds[firsts], worst]))


def _lag(orbit: Orbit, seconds: Floats, position: Floats, velocity: Floats) -> Any:
    """How far along its track an error of energy carries a state: δn/n = 1.5 δE/E.

    Two integrations share their rounding errors, so their distance alone would understate this.
    """
    mu = orbit.body.mu
    exact = -orbit.motion.alpha * mu / (2 * orbit.conic.p)
    drift = np.abs(_energy(orbit.body, position, velocity) - exact).max()
    scale = max(abs(exact), mu / (2 * _length(position).max()))  # a parabola has E = 0
    return 1.5 * drift / scale * np.abs(seconds) * _length(velocity)


def _length(vectors: Floats) -> Any:
    return np.sqrt(np.vecdot(vectors, vectors))


def _energy(body: Body, position: Floats, velocity: Floats) -> Any:
    """(10), (11)."""
    r = _length(position)
    bulge = body.oblateness / (3 * r * r) * (1 - 3 * (position[..., 2] / r) ** 2)
    return np.vecdot(velocity, velocity) / 2 - body.mu / r * (1 + bulge)
