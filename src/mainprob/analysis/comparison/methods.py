"""How far each method is from a reference."""

from __future__ import annotations

import time
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from mainprob import engine
from mainprob.analysis.comparison.references import Reference, Truth, computed, j2_energy, runner
from mainprob.analysis.displacement import local_parts
from mainprob.analysis.velocities import length
from mainprob.base.arrays import Floats
from mainprob.errors import InputError, PropagationError, warn
from mainprob.forces import Forces
from mainprob.orbit import Orbit
from mainprob.propagation.endings import Ending, summed_up
from mainprob.propagation.methods import method_name
from mainprob.propagation.propagator import Propagator, checked_times
from mainprob.theory.twobody.conic import state_from_conic

if TYPE_CHECKING:
    from mainprob.time.scales import Times

ANALYTIC = ("full", "simplified", "printed", "precise")
BLOCK = 2**15


@dataclass
class Comparison:
    """One method's largest errors. `energy_drift` is relative to μ/p; `seconds` is its run time.

    With burns, or other forces than J2, no energy is kept, so the drift is from the reference's.
    """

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
    orbit: Orbit, times: Times, methods: Sequence[str] | None = None, *, numeric: bool = False
) -> list[Comparison]:
    """Each method against `precise`, or against scipy's integration, on one orbit.

    If the orbit has forces, or `perturbed` is among the methods, the reference is `perturbed`, or
    with `numeric` the integration of those forces. The methods are by default the analytic ones,
    with `perturbed` where there are forces; or `perturbed` alone against their integration.
    """
    if orbit.shape:
        raise InputError("compare takes one orbit; pick one, as orbit[0]")
    seconds = np.sort(checked_times("times", times, orbit), axis=None)
    if not seconds.size:
        raise InputError("times: there are none")
    named = [methods] if isinstance(methods, str) else methods
    orbit = with_implied_forces(orbit, named or ())
    errors = MethodErrors(orbit, usual_methods(orbit, numeric) if named is None else named)
    reference = computed(orbit, numeric)
    errors.check_reach(float(np.abs(seconds).max()), reference)
    errors.run((seconds[block] for block in engine.slices(len(seconds), BLOCK)), reference)
    if errors.failures:
        raise PropagationError(errors.failures[0])
    warn(summed_up(errors.endings, "comparisons"))
    return list(errors.results.values())


def with_implied_forces(orbit: Orbit, methods: Iterable[str]) -> Orbit:
    """Method `perturbed` has its default forces where the orbit names none."""
    if orbit.forces is None and (orbit.has_thrust or "perturbed" in map(method_name, methods)):
        return orbit.with_forces(Forces())
    return orbit


def usual_methods(orbit: Orbit, numeric: bool) -> tuple[str, ...]:
    if orbit.forces is None:
        return ANALYTIC
    return ("perturbed",) if numeric or orbit.has_thrust else (*ANALYTIC, "perturbed")


class MethodErrors:
    """Runs the methods block by block, and keeps their worst errors and a thinned history."""

    def __init__(self, orbit: Orbit, methods: Sequence[str]) -> None:
        self.orbit = orbit
        self.propagators: dict[str, Propagator] = {
            name: runner(orbit, name) for name in map(method_name, methods)
        }
        self.results = {name: Comparison(name) for name in self.propagators}
        self.history: dict[str, list[Floats]] = {name: [] for name in (*self.results, "reference")}
        self.failures: list[str] = []
        self.endings: list[Ending] = []
        self._first, self._last = np.inf, -np.inf

    @property
    def span(self) -> float:
        """Of the times compared, which stop where the orbit ends."""
        return self._last - self._first

    def check_reach(self, farthest: float, reference: Reference) -> None:
        for propagator in filter(None, (reference.propagator, *self.propagators.values())):
            propagator.check_reach(np.array([farthest]))

    def run(self, blocks: Iterable[Floats], reference: Reference, history: int = 0) -> None:
        """`history` is how many points of each block to keep."""
        for propagator in self.propagators.values():
            propagator.pole_states(np.zeros(1))  # so that no import is timed
        for seconds in blocks:
            truth = reference.states(seconds)
            states = {name: self._timed(name, seconds) for name in list(self.results)}
            alive = np.isfinite(truth.position[:, 0])
            for position, _ in filter(None, states.values()):
                alive &= np.isfinite(position[:, 0])
            if not alive.all():
                ends = seconds.min(keepdims=True), seconds.max(keepdims=True)
                for propagator in filter(None, (reference.propagator, *self.propagators.values())):
                    self.endings += propagator.endings(*ends)
            if not alive.any():
                continue
            seconds, truth = seconds[alive], Truth(*(part[alive] for part in truth))
            self._first, self._last = (
                min(self._first, seconds.min()),
                max(self._last, seconds.max()),
            )
            self._remember("reference", seconds, truth.own_error, history)
            for name, state in states.items():
                if state is not None:
                    miss = self._score(name, state[0][alive], state[1][alive], truth)
                    self._remember(name, seconds, miss, history)
        if self.span < 0:
            raise InputError(f"{self.endings[0]}, which leaves nothing to compare")

    def _timed(self, name: str, seconds: Floats) -> tuple[Floats, Floats] | None:
        began = time.perf_counter()
        try:
            position, velocity = self.propagators[name].pole_states(seconds)
        except PropagationError as error:
            self.failures.append(str(error))
            del self.results[name], self.history[name]
            return None
        self.results[name].seconds += time.perf_counter() - began
        return position[0], velocity[0]

    def _score(self, name: str, position: Floats, velocity: Floats, truth: Truth) -> Floats:
        """Gives the distances."""
        body, conic, result = self.orbit.body, self.orbit.conic, self.results[name]
        miss = position - truth.position
        radial, along, cross = 1000 * local_parts(miss, truth.position, truth.velocity).T
        keeps_energy = not (self.has_other_forces(name) or self.orbit.burns)
        expected = state_from_conic(conic, body.mu) if keeps_energy else truth[:2]
        drift = j2_energy(body, position, velocity) - j2_energy(body, *expected)
        errors = {
            "max_position_error_m": 1000 * length(miss),
            "max_velocity_error_m_s": 1000 * length(velocity - truth.velocity),
            "max_radial_m": radial,
            "max_along_m": along,
            "max_cross_m": cross,
            "energy_drift": drift * conic.p / body.mu,
            "reference_error_m": 1000 * truth.own_error,
        }
        for key, values in errors.items():
            setattr(result, key, max(getattr(result, key), float(np.abs(values).max())))
        return length(miss)

    def has_other_forces(self, name: str) -> bool:
        return name in ("sgp4", "interpolate") or self.propagators[name].orbit.forces is not None

    def _remember(self, name: str, seconds: Floats, error_km: Floats, points: int) -> None:
        if points:
            firsts = np.arange(0, len(seconds), -(-len(seconds) // points))
            worst = 1000 * np.maximum.reduceat(error_km, firsts)
            self.history[name].append(np.array([seconds[firsts], worst]))
