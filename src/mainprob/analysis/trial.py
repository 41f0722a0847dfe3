"""A comparison of the methods over a run's span, for each orbit of an input."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from mainprob import engine
from mainprob.analysis.comparison import BLOCK, Contest
from mainprob.arrays import Floats
from mainprob.ephemeris import Recorded
from mainprob.orbit import Orbit
from mainprob.propagation.propagator import Propagator
from mainprob.propagation.sampling import Extent, Grid, Settings, regular_grid

_MOST_SAMPLES = 20_011  # a prime, so as not to keep pace with the orbit


class Entry(NamedTuple):
    """One orbit against one reference."""

    label: str
    reference: str
    contest: Contest
    beyond_range: set[str]  # methods
    span: float


class Trial:
    def __init__(
        self, orbit: Orbit, settings: Settings, recorded: Recorded | None, thin: bool
    ) -> None:
        """A file's `recorded` states are a second reference. `thin` limits the number of times."""
        if recorded and settings.span is None and settings.start is None:
            settings = settings._replace(span=Extent(float(recorded.seconds.max())))
        elif settings.method == "simplified" and settings.span is None:
            settings = settings._replace(span=Extent(1.0, True, "span"))
        grid = regular_grid(Propagator(orbit, "precise"), settings)
        if thin and grid.counts.max() > _MOST_SAMPLES:
            counts = np.minimum(grid.counts, _MOST_SAMPLES)
            gap = (grid.end - grid.start) / np.maximum(counts - 1, 1)
            grid = replace(grid, counts=counts, origin=grid.start, step=gap, by_angle=False)
        self.orbit, self.grid, self.recorded = orbit, grid, recorded
        self.rows = int(grid.counts.sum())

    def review(self, method: str) -> list[str]:
        return _warnings(self.orbit, self.grid, method)

    def numpy_seconds(self) -> float:
        """`precise` runs twice: as the reference, and as a method."""
        precise = Propagator(self.orbit, "precise")
        return 2 * precise.numpy_seconds(self.rows // self.orbit.size, self.grid.farthest)

    def run(
        self, methods: Sequence[str], numeric: bool, points: int, progress: Callable[[float], None]
    ) -> Iterator[Entry]:
        """`points` is how many to keep of each history of errors."""
        for row, orbit in enumerate(self.orbit.each()):
            label, grid = self.orbit.label(row), self.grid[row : row + 1]
            rows, contest = int(grid.counts[0]), Contest(orbit, methods)
            size = min(BLOCK, rows // 20 + 200 if numeric else rows)  # so that progress shows
            reference = contest.reference(numeric, float(grid.farthest[0]))
            contest.run(
                _blocks(orbit, grid, size, progress),
                reference,
                -(-points * min(size, rows) // rows),
            )
            usual = _warnings(orbit, grid, "precise")
            beyond = {method for method in methods if _warnings(orbit, grid, method) != usual}
            span = float(grid.end[0] - grid.start[0])
            yield Entry(label, "numeric" if numeric else "precise", contest, beyond, span)
        if self.recorded:
            seconds, position, velocity = self.recorded
            contest = Contest(self.orbit, methods)
            contest.check_reach(float(np.abs(seconds).max()))
            contest.run([seconds], lambda _: (position, velocity, np.zeros_like(seconds)), points)
            label = f"{self.orbit.label()} (file)"
            yield Entry(label, "the file's states", contest, set(), float(np.ptp(seconds)))


def _warnings(orbit: Orbit, grid: Grid, method: str) -> list[str]:
    return Propagator(orbit, method).review(grid.earliest, grid.latest)


def _blocks(
    orbit: Orbit, grid: Grid, size: int, progress: Callable[[float], None]
) -> Iterator[Floats]:
    clock = Propagator(orbit, "precise")
    for rows in engine.slices(int(grid.counts[0]), size):
        yield grid.seconds(clock, np.arange(rows.start, rows.stop)[None])[0]
        progress(rows.stop - rows.start)
