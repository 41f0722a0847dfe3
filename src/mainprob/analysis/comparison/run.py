"""A comparison of the methods over a run's span, for each orbit of an input."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from mainprob import engine
from mainprob.analysis.comparison import references
from mainprob.analysis.comparison.methods import BLOCK, MethodErrors, usual_methods
from mainprob.analysis.comparison.references import exact_method, runner
from mainprob.base.arrays import Floats
from mainprob.ephemeris import Recorded
from mainprob.orbit import Orbit
from mainprob.propagation.propagator import Propagator
from mainprob.propagation.sampling import Extent, Grid, Settings, regular_grid, span_ends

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
        self, orbit: Orbit, settings: Settings, recorded: Recorded | None, thin: bool
    ) -> None:
        """A file's `recorded` states are a second reference. `thin` limits the number of times."""
        is_limited = settings.span is not None or settings.start is not None
        if recorded and not is_limited:
            settings = settings._replace(
                span=Extent(float(max(recorded.seconds[[-1, 0]], key=abs)))
            )
        elif settings.method == "simplified" and settings.span is None:
            settings = settings._replace(span=Extent(1.0, True, "span"))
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
            rows, reference = int(grid.counts[0]), references.computed(orbit, numeric)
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


def within(states: Recorded, orbit: Orbit, settings: Settings) -> Recorded:
    """Those in a run's span. With only a start, those from then on."""
    whole = settings._replace(span=settings.span or Extent(0.0))
    start, end = np.ravel(span_ends(_clock(orbit), whole))
    low, high = sorted((start, end)) if settings.span else (start, np.inf)
    rows = (low - _SLACK <= states.seconds) & (states.seconds <= high + _SLACK)
    return Recorded(*(part[rows] for part in states))


def against_states(
    label: str, orbit: Orbit, methods: Sequence[str], states: Recorded, points: int
) -> ComparedOrbit:
    errors, reference = MethodErrors(orbit, methods), references.recorded(states)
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
