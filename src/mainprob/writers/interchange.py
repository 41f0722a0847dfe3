"""What the ephemeris files for other tools share."""

import textwrap
from dataclasses import replace

import numpy as np

from mainprob._version import __version__
from mainprob.base.names import Frame
from mainprob.earth.frames import from_pole, to_pole
from mainprob.errors import InputError
from mainprob.orbit.identity import PICK_ONE
from mainprob.tables import segments
from mainprob.tables.job import Job, Table
from mainprob.time.scales import Epoch
from mainprob.writers.identity import Identity, as_ascii
from mainprob.writers.writer import Writer

_MOST_DIGITS = 16
_LONGEST_STEP = 0.52  # radians, at which a reader's interpolation is tens of metres off when low
_LONGEST_LINE = 254


class StateWriter(Writer):
    """For a format that holds the states of one dated orbit, at distinct times in rising order."""

    kind: str  # as messages call it
    only_groups = ("position", "velocity")

    def __init__(self, job: Job) -> None:
        if (count := job.orbit.size) > 1:
            raise InputError(f"{self.kind} holds one orbit, not {count:,}; {PICK_ONE}")
        orbit = job.orbit[0] if job.orbit.shape else job.orbit
        self.epoch, self.identity = orbit.require_dated_earth(self.kind), Identity.of(orbit)
        job = replace(job, orbit=orbit, groups=("position", "velocity"), is_named=False)
        if cause := self.cause_for_eme2000(job):
            job = _in_eme2000(job, self.epoch)
        job = segments.in_order(job, self.epoch, self.kind)
        # The header states the last row, so an orbit's end has to be known before the first.
        endings = [] if job.stored else job.propagator.endings(job.grid.earliest, job.grid.latest)
        job, self.segments = segments.in_segments(
            segments.cut_short(job, endings) if endings else job
        )
        super().__init__(job)
        self.endings = endings
        self.frame: Frame = job.axes[0] or "EME2000"
        self.notes += self.identity.ascii_notes(self.kind)
        if job.rows > segments.DEGREE and _longest_step(job, self.segments) > _LONGEST_STEP:
            self.notes.append(
                "the rows are too far apart for another tool to interpolate between them; "
                "for that, take a step under 30° at periapsis"
            )
        if cause:
            self.notes.append(
                f"the states are written in EME2000, since {cause}; --frame chooses another"
            )

    def cause_for_eme2000(self, job: Job) -> str | None:
        """Why the job's own axes will not do."""
        frame, frozen = job.axes
        # The axes of an orbit with no frame are those of the true equator at its epoch.
        if frame is None or frozen is not None:
            return f"other tools misread {frame or 'TOD'} frozen at a date"
        return None

    def at_written_dates(self, table: Table) -> Table:
        """The states moved to whole microseconds: half of one is 4 mm."""
        seconds, position, velocity = np.split(table.numbers, [1, 4])
        written = segments.snapped(seconds, self.epoch)
        late = written - seconds
        if np.abs(late).max() < 1e-10:
            return table
        gravity = -self.job.orbit.body.mu * position / np.linalg.norm(position, axis=0) ** 3
        numbers = np.vstack([written, position + late * velocity, velocity + late * gravity])
        return table._replace(numbers=numbers, utc=self.epoch.plus(written[0]).utc_microseconds())


def _longest_step(job: Job, spans: list[segments.SmoothSpan]) -> float:
    """Within a segment, in radians at the periapsis."""
    grid, conic = job.grid, job.orbit.conic
    if grid.by_angle:
        return float(abs(grid.step[0]))
    seconds = abs(grid.step[0])
    if grid.listed is not None:
        last_rows = np.cumsum([span.rows for span in spans])[:-1] - 1
        seconds = np.delete(np.diff(grid.listed[0]), last_rows).max(initial=0.0)
    return float(seconds * job.orbit.motion.frequency * (1 + conic.e) ** 2)


def _in_eme2000(job: Job, epoch: Epoch) -> Job:
    if stored := job.stored:
        state = stored.position, stored.velocity
        if stored.frame is not None:
            dates = epoch.plus(stored.times)
            state = to_pole(stored.frame, dates, *state, stored.frame_epoch, epoch)
        position, velocity = from_pole("EME2000", epoch, stored.times, *state)
        stored = replace(
            stored, frame="EME2000", frame_epoch=None, position=position, velocity=velocity
        )
    return replace(job, frame="EME2000", stored=stored)


def provenance(job: Job, prefix: str) -> list[str]:
    """Comment lines, each after the format's `prefix`."""
    body = job.orbit.body
    j2 = f"J2 only: mu {body.mu!r} km**3/s**2, radius {body.radius!r} km, J2 {body.j2!r}"
    made = "states from a file"
    if job.method != "file":
        count = len(job.propagator.solver.burns(job.grid.earliest, job.grid.latest)[0])
        burns = f", {count} burn{'s' * (count > 1)}" if count else ""
        made = f"method {job.method}, {job.model or j2}{burns}"
    text = as_ascii(f"mainprob {__version__}, {made}")
    return [f"{prefix} {line}" for line in textwrap.wrap(text, _LONGEST_LINE - len(prefix) - 1)]


def state_decimals(table: Table) -> list[int]:
    largest = np.abs(table.numbers[1:]).reshape(2, -1).max(axis=1)
    digits = [len(str(int(value) + 1)) for value in largest]
    position, velocity = (
        max(1, min(most, _MOST_DIGITS - n)) for most, n in zip((9, 12), digits, strict=True)
    )
    return [position] * 3 + [velocity] * 3
