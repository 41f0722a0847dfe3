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
# A row nearer to a cut than this share of a step is left out, since a reader's polynomial
# magnifies the rounding of two states that are close together.
_NEAREST_SHARE = 0.02


class SmoothSpan(NamedTuple):
    """The times of a segment's first and last rows."""

    first: float
    last: float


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
        # Only the last step can be too short for the dates to differ.
        ends = grid.seconds(job.propagator, np.maximum(grid.counts[:, None] - [2, 1], 0))[0]
        close = grid.counts[0] > 1 and len(set(snapped(ends, epoch))) == 1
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
    """Cut wherever the motion is not smooth. A cut has two rows: the states before and after it."""
    first, last = float(job.grid.earliest[0]), float(job.grid.latest[0])
    cuts = [time for time in job.breaks()[0].tolist() if first < time <= last]
    if not cuts or last - first < _SHORTEST_SEGMENT * (len(cuts) + 2):
        return job, [SmoothSpan(first, last)]
    asked = _all_times(job := job.propagated())
    ends = zip([first, *cuts], [*np.nextafter(cuts, -np.inf).tolist(), last], strict=True)
    parts = [_between(asked, *pair) for pair in ends if pair[1] - pair[0] >= _SHORTEST_SEGMENT]
    spans = [SmoothSpan(part[0], part[-1]) for part in parts]
    return _listed(job, np.concatenate(parts)), spans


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
    times: Floats = job.grid.seconds(job.propagator, np.arange(job.rows)[None])[0]
    return times


def _listed(job: Job, seconds: Floats) -> Job:
    return replace(job, grid=listed_grid(1, seconds, np.zeros_like(seconds), np.zeros(1)))
