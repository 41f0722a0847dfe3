"""What a file calls its object and its maker, in the ASCII that the formats demand."""

import datetime
import textwrap
import unicodedata
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any, BinaryIO, NamedTuple, Self

import numpy as np

from mainprob._version import __version__
from mainprob.aliases import Floats, Frame
from mainprob.earth.frames import from_pole, to_pole
from mainprob.errors import InputError, quoted
from mainprob.orbit.identity import PICK_ONE, international_designator
from mainprob.orbit.orbit import Orbit
from mainprob.propagation.rows import (
    DEGREE,
    Job,
    RowBlock,
    SmoothSpan,
    cut_short,
    in_order,
    in_segments,
    snapped,
)
from mainprob.propagation.validity import DecayOrImpact
from mainprob.time.epoch import Epoch

NUMPY_SECONDS_A_NUMBER = 45e-9

_UNKNOWN = "UNKNOWN"


class Identity(NamedTuple):
    """Each is empty where it is not known."""

    name: str
    number: str
    designator: str
    originator: str

    @classmethod
    def of(cls, orbit: Orbit) -> Self:
        """Of one orbit."""
        values = orbit.name, *(getattr(orbit.metadata, key) for key in cls._fields[1:])
        texts = ("" if value is None else str(value).strip() for value in values)
        name, number, designator, originator = ("" if t == _UNKNOWN else t for t in texts)
        return cls(name, number, international_designator(designator) or designator, originator)

    def ascii_notes(self, kind: str) -> list[str]:
        return [
            f"{kind} holds only ASCII: the {key} {quoted(text)} is written as {quoted(plain(text))}"
            for key, text in zip(self._fields, self, strict=True)
            if plain(text) != text
        ]

    def header_lines(self) -> list[str]:
        """Those that end the header of a CCSDS message."""
        return [
            f"CREATION_DATE = {datetime.datetime.now(datetime.UTC):%Y-%m-%dT%H:%M:%S}",
            f"ORIGINATOR = {plain(self.originator) or 'MAINPROB'}",
        ]

    def object_lines(self) -> list[str]:
        """Those that start its metadata. Only an OMM has a key for the number."""
        return [
            *([f"COMMENT NORAD_CAT_ID = {plain(self.number)}"] if self.number else []),
            f"OBJECT_NAME = {plain(self.name) or _UNKNOWN}",
            f"OBJECT_ID = {plain(self.designator) or _UNKNOWN}",
        ]

    def comment_lines(self, prefix: str) -> list[str]:
        """For a format with no keys for them."""
        keys = "OBJECT_NAME", "NORAD_CAT_ID", "OBJECT_ID", "ORIGINATOR"
        return [f"{prefix} {k} = {plain(text)}" for k, text in zip(keys, self, strict=True) if text]


def plain(text: str) -> str:
    """Printable ASCII that is short enough for one line."""
    return as_ascii(text).strip()[:200].rstrip()


def as_ascii(text: str) -> str:
    letters = (c for c in unicodedata.normalize("NFKD", text) if not unicodedata.combining(c))
    return "".join(c if " " <= c <= "~" else "?" for c in letters)


# --- What every writer of an ephemeris offers.


class Writer:
    """Writes one job. It may change the job to suit its format, or refuse it."""

    only_groups: tuple[str, ...] | None = None  # if the format has no room for others
    is_binary = False
    spells_rows = True  # every number of every row, as text
    header = footer = b""

    def __init__(self, job: Job) -> None:
        self.job = job
        self.endings: list[DecayOrImpact] = []  # for which it has cut the job short
        self.notes: list[str] = []  # on what the format could not hold as it was

    def numpy_seconds(self) -> float:
        """About what the kernels would save on the whole job."""
        numbers = self.job.rows * len(self.job.columns)
        return self.job.numpy_seconds() + (
            numbers * NUMPY_SECONDS_A_NUMBER if self.spells_rows else 0
        )

    def block(self, table: RowBlock) -> Any:
        """Some rows, ready for `write`. Several threads call it at once."""
        raise NotImplementedError

    def write(self, stream: BinaryIO, blocks: Iterable[Any]) -> None:
        header = self.header
        for block in blocks:
            stream.write(header)  # nothing, if the first block fails
            stream.write(block)
            header = b""
        stream.write(header + self.footer)


# --- What the ephemeris files for other tools share.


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
        job = in_order(job, self.epoch, self.kind)
        # The header states the last row, so an orbit's end has to be known before the first.
        endings = [] if job.stored else job.propagator.endings(job.grid.earliest, job.grid.latest)
        job, self.segments = in_segments(cut_short(job, endings) if endings else job)
        super().__init__(job)
        self.endings = endings
        self.frame: Frame = job.axes[0] or "EME2000"
        self.notes += self.identity.ascii_notes(self.kind)
        if job.rows > DEGREE and _longest_step(job, self.segments) > _LONGEST_STEP:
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

    def at_written_dates(self, table: RowBlock) -> RowBlock:
        """The states moved to whole microseconds: half of one is 4 mm."""
        seconds, position, velocity = np.split(table.numbers, [1, 4])
        written = snapped(seconds, self.epoch)
        late = written - seconds
        if np.abs(late).max() < 1e-10:
            return table
        gravity = -self.job.orbit.body.mu * position / np.linalg.norm(position, axis=0) ** 3
        numbers = np.vstack([written, position + late * velocity, velocity + late * gravity])
        return table._replace(numbers=numbers, utc=self.epoch.plus(written[0]).utc_microseconds())


def _longest_step(job: Job, spans: list[SmoothSpan]) -> float:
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


def state_decimals(table: RowBlock) -> list[int]:
    largest = np.abs(table.numbers[1:]).reshape(2, -1).max(axis=1)
    digits = [len(str(int(value) + 1)) for value in largest]
    position, velocity = (
        max(1, min(most, _MOST_DIGITS - n)) for most, n in zip((9, 12), digits, strict=True)
    )
    return [position] * 3 + [velocity] * 3


class OrbitRecord(NamedTuple):
    orbit: Orbit
    state: Floats  # in the orbit's frame
    method: str
    solved: dict[str, float]
    comments: Sequence[str]
