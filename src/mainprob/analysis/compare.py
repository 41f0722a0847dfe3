"""What the methods are measured against, and how well each reference knows itself."""

from __future__ import annotations

import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from mainprob import engine
from mainprob.aliases import Floats
from mainprob.analysis.velocities import length
from mainprob.bodies import Body
from mainprob.ephemeris import Recorded
from mainprob.errors import InputError, PropagationError
from mainprob.forces import Forces
from mainprob.messages import old_warn
from mainprob.orbit.orbit import Orbit
from mainprob.propagation import method_name
from mainprob.propagation.propagator import Propagator, checked_times
from mainprob.propagation.sampling import Grid, regular_grid, span_ends
from mainprob.propagation.validity import DecayOrImpact, summed_up
from mainprob.theory.conic import local_parts, state_from_conic
from mainprob.time.span import RunSettings, Span

if TYPE_CHECKING:
    from mainprob.time.epoch import Times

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
    from mainprob.propagation.numeric import Numeric
    from mainprob.propagation.perturbed import Perturbed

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


# --- How far each method is from a reference.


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
    old_warn(summed_up(errors.endings, "comparisons"))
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
        self.endings: list[DecayOrImpact] = []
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


# --- A comparison of the methods over a run's span, for each orbit of an input.


_MOST_SAMPLES = 20_011  # a prime, so as not to keep pace with the orbit
_SLACK = 1e-6  # seconds
Progress = Callable[[float], None]


class ComparedOrbit(NamedTuple):
    """One orbit against one reference."""

    label: str
    reference: str
    errors: MethodErrors
    beyond_range: set[str]  # methods


class ComparisonRun:
    def __init__(
        self, orbit: Orbit, settings: RunSettings, recorded: Recorded | None, thin: bool
    ) -> None:
        """A file's `recorded` states are a second reference. `thin` limits the number of times."""
        is_limited = settings.span is not None or settings.start is not None
        if recorded and not is_limited:
            settings = settings._replace(span=Span(float(max(recorded.seconds[[-1, 0]], key=abs))))
        elif settings.method == "simplified" and settings.span is None:
            settings = settings._replace(span=Span(1.0, True, "span"))
        grid = regular_grid(_clock(orbit), settings)
        if thin and grid.counts.max() > _MOST_SAMPLES:
            counts = np.minimum(grid.counts, _MOST_SAMPLES)
            gap = (grid.end - grid.start) / np.maximum(counts - 1, 1)
            grid = replace(grid, counts=counts, origin=grid.start, step=gap, by_angle=False)
        if recorded and is_limited:
            recorded = within(recorded, orbit, settings)
        self.orbit, self.grid, self.recorded = orbit, grid, recorded
        self.rows = int(grid.counts.sum())

    def review(self, method: str) -> list[str]:
        return _warnings(self.orbit, self.grid, method)

    def numpy_seconds(self) -> float:
        """The reference also runs as a method; `perturbed` once more, at twice the cost."""
        exact = Propagator(self.orbit, exact_method(self.orbit))
        runs = 2 if self.orbit.forces is None else 4
        return runs * exact.numpy_seconds(self.rows // self.orbit.size, self.grid.farthest)

    def run(
        self, methods: Sequence[str], numeric: bool, points: int, progress: Progress
    ) -> Iterator[ComparedOrbit]:
        """`points` is how many to keep of each history of errors."""
        methods = methods or usual_methods(self.orbit, numeric)
        for row, orbit in enumerate(self.orbit.each()):
            grid, errors = self.grid[row : row + 1], MethodErrors(orbit, methods)
            rows, reference = int(grid.counts[0]), computed(orbit, numeric)
            size = min(BLOCK, rows // 20 + 200 if numeric else rows)  # so that progress shows
            errors.check_reach(float(grid.farthest[0]), reference)
            kept = -(-points * min(size, rows) // rows)
            errors.run(_blocks(orbit, grid, size, progress), reference, kept)
            usual = set(_clock(orbit).review(grid.earliest, grid.latest))
            beyond = {
                method
                for method in errors.propagators
                if not errors.has_other_forces(method)
                and set(_warnings(orbit, grid, method)) - usual
            }
            yield ComparedOrbit(self.orbit.label(row), reference.name, errors, beyond)
        if self.recorded and len(self.recorded.seconds):
            label = f"{self.orbit.label()} (file)"
            yield against_states(label, self.orbit, methods, self.recorded, points)


def within(states: Recorded, orbit: Orbit, settings: RunSettings) -> Recorded:
    """Those in a run's span. With only a start, those from then on."""
    whole = settings._replace(span=settings.span or Span(0.0))
    start, end = np.ravel(span_ends(_clock(orbit), whole))
    low, high = sorted((start, end)) if settings.span else (start, np.inf)
    rows = (low - _SLACK <= states.seconds) & (states.seconds <= high + _SLACK)
    return Recorded(*(part[rows] for part in states))


def against_states(
    label: str, orbit: Orbit, methods: Sequence[str], states: Recorded, points: int
) -> ComparedOrbit:
    errors, reference = MethodErrors(orbit, methods), recorded(states)
    errors.check_reach(float(np.abs(states.seconds).max()), reference)
    errors.run([states.seconds], reference, points)
    return ComparedOrbit(label, reference.name, errors, set())


def _clock(orbit: Orbit) -> Propagator:
    """Revolutions are counted on the J2 motion, which never ends, and has no thrust."""
    return runner(orbit.coasting() if orbit.has_thrust else orbit, "precise")


def _warnings(orbit: Orbit, grid: Grid, method: str) -> list[str]:
    return runner(orbit, method).review(grid.earliest, grid.latest)


def _blocks(orbit: Orbit, grid: Grid, size: int, progress: Progress) -> Iterator[Floats]:
    clock = _clock(orbit)
    for rows in engine.slices(int(grid.counts[0]), size):
        yield grid.seconds(clock, np.arange(rows.start, rows.stop)[None])[0]
        progress(rows.stop - rows.start)
