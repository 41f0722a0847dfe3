"""What the ephemeris files for other tools share."""

import bisect
import unicodedata
from dataclasses import replace

import numpy as np

from mainprob._version import __version__
from mainprob.arrays import Floats
from mainprob.earth.time import Epoch
from mainprob.ephemeris import Ephemeris
from mainprob.errors import InputError
from mainprob.propagation.endings import Ending
from mainprob.propagation.sampling import Grid, listed_grid
from mainprob.tables.job import Job, Table, snapped
from mainprob.writers.writer import Writer

_MOST_DIGITS = 16


class StateWriter(Writer):
    """For a format that holds the states of one dated orbit, at distinct times in rising order."""

    kind: str  # as messages call it
    only_groups = ("position", "velocity")

    def __init__(self, job: Job) -> None:
        job = _in_order(job, self.kind)
        # The header states the last row, so an orbit's end has to be known before the first.
        endings = [] if job.stored else job.propagator.endings(job.grid.earliest, job.grid.latest)
        super().__init__(job := _cut_short(job, endings) if endings else job)
        self.endings = endings
        self.epoch = job.orbit.require_dated_earth(self.kind)
        frame, frozen = job.axes
        # The axes of an orbit with no frame are those of the true equator at its epoch.
        self.axes = (frame, frozen) if frame else ("TOD", self.epoch)


def _in_order(job: Job, kind: str) -> Job:
    if job.orbit.size > 1:
        raise InputError(f"{kind} holds one orbit, not {job.orbit.size:,}; pick one with --object")
    orbit, grid = job.orbit[0] if job.orbit.shape else job.orbit, job.grid
    epoch = orbit.require_dated_earth(kind)
    job = replace(job, orbit=orbit, groups=("position", "velocity"), snap=True)
    if job.stored:
        return _stored_in_order(job, job.stored, epoch)
    if grid.listed is None and not grid.by_angle and abs(grid.step[0]) >= 2e-6:
        # Only the last step can be too short for the dates to differ.
        ends = grid.seconds(job.propagator, np.maximum(grid.counts[:, None] - [2, 1], 0))[0]
        close = grid.counts[0] > 1 and len(set(np.rint((ends + epoch.fraction) * 1e6))) == 1
        grid = replace(grid, counts=grid.counts - close, reversed=bool(grid.step[0] < 0))
        return replace(job, grid=grid)
    if grid.listed is None and job.rows > 10**7:
        raise InputError(
            f"{kind} gives dates to a microsecond; take a step of time of 2 µs or more"
        )
    seconds = grid.seconds(job.propagator, np.arange(job.rows)[None])[0]
    return _listed(job, np.unique(snapped(seconds, epoch)))


def _cut_short(job: Job, endings: list[Ending]) -> Job:
    grid = job.grid
    low, high = job.propagator.solver.ends(grid.earliest, grid.latest)[:, 0]

    def time(row: int) -> float:
        return float(grid.seconds(job.propagator, np.array([[row]]))[0, 0])

    first = bisect.bisect_left(range(job.rows), low + 1e-6, key=time)
    stop = bisect.bisect_right(range(job.rows), high - 1e-6, key=time)
    if stop <= first:
        raise InputError(f"{endings[0]}, which leaves no state to write")
    if grid.listed is not None:
        return _listed(job, grid.listed[0][first:stop])
    start, end = np.array([time(first)]), np.array([time(stop - 1)])
    return replace(job, grid=Grid(np.array([stop - first]), start, end, start, np.abs(grid.step)))


def _listed(job: Job, seconds: Floats) -> Job:
    return replace(job, grid=listed_grid(1, seconds, np.zeros_like(seconds), np.zeros(1)))


def _stored_in_order(job: Job, stored: Ephemeris, epoch: Epoch) -> Job:
    seconds, rows = np.unique(snapped(stored.times[0], epoch), return_index=True)
    alive = np.isfinite(stored.position[0, rows, 0])
    if not alive.any():
        raise InputError("the ephemeris has no states")
    seconds, rows = seconds[alive], rows[alive]
    if (seconds != stored.times[0, rows]).any():
        # Half a microsecond is 4 mm, so the states are worked out again at the dates written.
        return _listed(replace(job, stored=None), seconds)
    position, velocity = stored.position[:, rows], stored.velocity[:, rows]
    stored = replace(stored, times=seconds[None], position=position, velocity=velocity)
    return _listed(replace(job, stored=stored), seconds)


def plain(text: str) -> str:
    """Printable ASCII, as both formats demand."""
    letters = (c for c in unicodedata.normalize("NFKD", text) if not unicodedata.combining(c))
    return "".join(c if " " <= c <= "~" else "?" for c in letters).strip()[:200]


def provenance(job: Job) -> str:
    body = job.orbit.body
    j2 = f"J2 only: mu {body.mu!r} km**3/s**2, radius {body.radius!r} km, J2 {body.j2!r}"
    return f"mainprob {__version__}, method {job.method}, {job.model or j2}"


def state_decimals(table: Table) -> list[int]:
    largest = np.abs(table.numbers[1:]).reshape(2, -1).max(axis=1)
    digits = [len(str(int(value) + 1)) for value in largest]
    position, velocity = (
        max(1, min(most, _MOST_DIGITS - n)) for most, n in zip((9, 12), digits, strict=True)
    )
    return [position] * 3 + [velocity] * 3
