"""The rows of a file for other tools: in order, at distinct dates, and in smooth segments."""

import bisect
import itertools
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from mainprob.base.arrays import Floats
from mainprob.errors import InputError
from mainprob.propagation.endings import Ending
from mainprob.propagation.sampling import Grid, listed_grid
from mainprob.tables.job import Job
from mainprob.tables.states import picked
from mainprob.time.scales import Epoch

DEGREE = 7  # of the interpolation that a reader is told to use
_SHORTEST_SEGMENT = 1e-4  # seconds; it has room for its rows at whole microseconds
# A row nearer than this share of a step to the end of a segment is left out. A reader's polynomial
# magnifies the rounding of two close states: Orekit's is 11 m off at 0.001, and 1 mm at 0.02.
_NEAREST_SHARE = 0.02


class SmoothSpan(NamedTuple):
    """The times of a segment's first and last rows, and how many rows it has."""

    first: float
    last: float
    rows: int

    @property
    def degree(self) -> int:
        return min(DEGREE, self.rows - 1)


def snapped(seconds: Floats, epoch: Epoch) -> Floats:
    """The nearest times that are whole microseconds of the calendar."""
    return np.rint((seconds + epoch.fraction) * 1e6) / 1e6 - epoch.fraction


def in_order(job: Job, epoch: Epoch, kind: str) -> Job:
    """The job of one orbit, with times that rise and that differ by a microsecond or more."""
    grid = job.grid
    if stored := job.stored:
        rows = np.unique(snapped(stored.times[0], epoch), return_index=True)[1]
        rows = rows[np.isfinite(stored.position[0, rows, 0])]
        if not len(rows):
            raise InputError("the ephemeris has no states")
        stored = picked(stored, (slice(None), rows))
        return _listed(replace(job, stored=stored), stored.times[0])
    if grid.listed is None and not grid.by_angle and abs(grid.step[0]) >= 2e-6:
        # Only the last step can be too short.
        ends = grid.seconds(job.propagator, np.maximum(grid.counts[:, None] - [2, 1], 0))[0]
        is_short = job.rows > 2 and np.ptp(ends) < _NEAREST_SHARE * abs(grid.step[0])
        close = is_short or (job.rows > 1 and len(set(snapped(ends, epoch))) == 1)
        grid = replace(grid, counts=grid.counts - close, reversed=bool(grid.step[0] < 0))
        return replace(job, grid=grid)
    if grid.listed is None and job.rows > 10**7:
        raise InputError(
            f"{kind} gives dates to a microsecond; take a step of time of 2 µs or more"
        )
    seconds = _all_times(job)
    return _listed(job, seconds[np.unique(snapped(seconds, epoch), return_index=True)[1]])


def cut_short(job: Job, endings: Sequence[Ending]) -> Job:
    """Without the rows beyond the orbit's ends."""
    grid = job.grid
    low, high = job.propagator.solver.ends(grid.earliest, grid.latest)[:, 0]

    def time(row: int) -> float:
        return float(grid.seconds(job.propagator, np.array([[row]]))[0, 0])

    first = bisect.bisect_left(range(job.rows), low + 1e-6, key=time)
    stop = bisect.bisect_right(range(job.rows), high - 1e-6, key=time)
    if stop <= first:
        raise InputError(f"{endings[0]}, which leaves no state to write")
    if grid.listed is not None:
        return _listed(job, _all_times(job)[first:stop])
    start, end = np.array([time(first)]), np.array([time(stop - 1)])
    return replace(job, grid=Grid(np.array([stop - first]), start, end, start, np.abs(grid.step)))


def in_segments(job: Job) -> tuple[Job, list[SmoothSpan]]:
    """Cut wherever the motion is not smooth, and at the gaps in a file's states."""
    first, last = float(job.grid.earliest[0]), float(job.grid.latest[0])
    breaks, gaps = _breaks_and_gaps(job.propagated())
    breaks, gaps = breaks[(first < breaks) & (breaks <= last)], gaps[(first < gaps) & (gaps < last)]
    if not (breaks.size or gaps.size):
        return job, [SmoothSpan(first, last, job.rows)]
    asked = _all_times(job)
    stretches = filter(len, np.split(asked, np.searchsorted(asked, gaps)))
    parts = [part for stretch in stretches for part in _cut(stretch, breaks)]
    spans = [SmoothSpan(part[0], part[-1], len(part)) for part in parts]
    return _listed(job.propagated() if breaks.size else job, np.concatenate(parts)), spans


def _breaks_and_gaps(job: Job) -> tuple[Floats, Floats]:
    """A gap is given by its middle."""
    if job.method == "file":
        return np.empty(0), np.empty(0)
    solver = job.propagator.solver
    coverage = solver.coverage()
    gaps = (coverage[0][:-1, 1] + coverage[0][1:, 0]) / 2 if coverage else np.empty(0)
    return solver.breaks(job.grid.earliest, job.grid.latest)[0], gaps


def _cut(asked: Floats, breaks: Floats) -> list[Floats]:
    """The times of each segment. A break has two rows: the states before and after it."""
    cuts = breaks[(asked[0] < breaks) & (breaks <= asked[-1])]
    starts, stops = np.append(asked[0], cuts), np.append(np.nextafter(cuts, -np.inf), asked[-1])
    has_room = stops - starts >= _SHORTEST_SEGMENT
    if not (cuts.size and has_room.any()):
        return [asked]
    return [_between(asked, *ends) for ends in zip(starts[has_room], stops[has_room], strict=True)]


def _between(asked: Floats, first: float, last: float) -> Floats:
    """These two times, those asked for between them, and enough others to interpolate."""
    low, high = np.searchsorted(asked, first, "right"), np.searchsorted(asked, last)
    inside = asked[low:high]
    steps = np.diff(asked[max(low - 1, 0) : high + 1])
    margin = max(_NEAREST_SHARE * min(steps.max(initial=0.0), last - first), 2e-6)
    times = [first, *inside[(inside > first + margin) & (inside < last - margin)].tolist(), last]
    while len(times) <= DEGREE:
        bisect.insort(times, sum(max(itertools.pairwise(times), key=lambda p: p[1] - p[0])) / 2)
    return np.array(times)


def _all_times(job: Job) -> Floats:
    if job.stored:
        return np.asarray(job.stored.times[0])
    times: Floats = job.grid.seconds(job.propagator, np.arange(job.rows)[None])[0]
    return times


def _listed(job: Job, seconds: Floats) -> Job:
    return replace(job, grid=listed_grid(1, seconds, np.zeros_like(seconds), np.zeros(1)))
