"""What the ephemeris files for other tools share."""

import bisect
import textwrap
import unicodedata
from dataclasses import replace

import numpy as np

from mainprob._version import __version__
from mainprob.base.arrays import Floats
from mainprob.earth.frames import from_pole, to_pole
from mainprob.ephemeris import Ephemeris
from mainprob.errors import InputError
from mainprob.propagation.endings import Ending
from mainprob.propagation.sampling import Grid, listed_grid
from mainprob.tables.job import Job, Table, snapped
from mainprob.time.scales import Epoch
from mainprob.writers.writer import Writer

_MOST_DIGITS = 16
_DEGREE = 7  # of the interpolation that a reader is told to use
_LONGEST_STEP = 0.52  # radians, at which that interpolation is tens of metres off on a low orbit
_LONGEST_LINE = 254


class StateWriter(Writer):
    """For a format that holds the states of one dated orbit, at distinct times in rising order."""

    kind: str  # as messages call it
    only_groups = ("position", "velocity")

    def __init__(self, job: Job) -> None:
        job = _in_order(job, self.kind)
        frame, frozen = job.axes
        # The axes of an orbit with no frame are those of the true equator at its epoch.
        is_frozen = frame is None or frozen is not None
        job = _in_eme2000(job) if is_frozen else job
        # The header states the last row, so an orbit's end has to be known before the first.
        endings = [] if job.stored else job.propagator.endings(job.grid.earliest, job.grid.latest)
        super().__init__(job := _cut_short(job, endings) if endings else job)
        self.endings = endings
        self.epoch = job.orbit.require_dated_earth(self.kind)
        self.frame = job.axes[0] or "EME2000"
        self.degree = min(_DEGREE, job.rows - 1)
        if job.rows > _DEGREE and _longest_step(job) > _LONGEST_STEP:
            self.notes.append(
                "the rows are too far apart for another tool to interpolate between them; "
                "for that, take a step under 30° at periapsis"
            )
        if is_frozen:
            self.notes.append(
                f"the states are written in EME2000, since other tools misread {frame or 'TOD'} "
                "frozen at a date; --frame chooses another"
            )


def _longest_step(job: Job) -> float:
    """In radians at the periapsis."""
    grid, conic = job.grid, job.orbit.conic
    if grid.by_angle:
        return float(abs(grid.step[0]))
    seconds = abs(grid.step[0]) if grid.listed is None else np.diff(grid.listed[0]).max()
    return float(seconds * job.orbit.motion.frequency * (1 + conic.e) ** 2)


def _in_eme2000(job: Job) -> Job:
    stored, epoch = job.stored, job.orbit.epoch
    if stored is not None and epoch is not None:
        state = stored.position, stored.velocity
        if stored.frame is not None:
            state = to_pole(stored.frame, epoch, *state, stored.frame_epoch)
        position, velocity = from_pole("EME2000", epoch, stored.times, *state)
        stored = replace(
            stored, frame="EME2000", frame_epoch=None, position=position, velocity=velocity
        )
    return replace(job, frame="EME2000", stored=stored)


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
    position, velocity = stored.position[:, rows], stored.velocity[:, rows]
    # Half a microsecond is 4 mm, so the states have to be those of the dates written.
    if (late := (seconds - stored.times[0, rows])[:, None]).any():
        if stored.method != "file":
            return _listed(replace(job, stored=None), seconds)
        pull = -job.orbit.body.mu * position / np.linalg.norm(position, axis=-1, keepdims=True) ** 3
        position, velocity = position + late * velocity, velocity + late * pull
    stored = replace(stored, times=seconds[None], position=position, velocity=velocity)
    return _listed(replace(job, stored=stored), seconds)


def plain(text: str) -> str:
    """Printable ASCII, as the formats demand, and short enough for one line."""
    return _ascii(text).strip()[:200].rstrip()


def _ascii(text: str) -> str:
    letters = (c for c in unicodedata.normalize("NFKD", text) if not unicodedata.combining(c))
    return "".join(c if " " <= c <= "~" else "?" for c in letters)


def provenance(job: Job, mark: str) -> list[str]:
    """Comment lines, each after the format's `mark`."""
    body = job.orbit.body
    j2 = f"J2 only: mu {body.mu!r} km**3/s**2, radius {body.radius!r} km, J2 {body.j2!r}"
    made = (
        "states from a file" if job.method == "file" else f"method {job.method}, {job.model or j2}"
    )
    lines = textwrap.wrap(_ascii(f"mainprob {__version__}, {made}"), _LONGEST_LINE - len(mark) - 1)
    return [f"{mark} {line}" for line in lines]


def state_decimals(table: Table) -> list[int]:
    largest = np.abs(table.numbers[1:]).reshape(2, -1).max(axis=1)
    digits = [len(str(int(value) + 1)) for value in largest]
    position, velocity = (
        max(1, min(most, _MOST_DIGITS - n)) for most, n in zip((9, 12), digits, strict=True)
    )
    return [position] * 3 + [velocity] * 3
