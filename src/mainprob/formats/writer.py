"""What the writers of every format share.

A `Writer` turns the blocks of a `Job` into bytes. A `StateWriter` is one for an ephemeris file that
another tool will interpolate, as an OEM is. It first reshapes the job: the times rise, the rows
stop at a re-entry, and a new segment starts wherever the motion is not smooth. A format that holds
one orbit is a plain function of an `OrbitRecord`.
"""

import datetime
import textwrap
import unicodedata
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any, BinaryIO, NamedTuple, Self

import numpy as np

from mainprob._version import __version__
from mainprob.aliases import Floats, Frame
from mainprob.earth.frames import from_true_of_epoch, to_true_of_epoch
from mainprob.errors import InputError, quoted
from mainprob.messages import caution, wording
from mainprob.orbit.identity import PICK_ONE, international_designator
from mainprob.orbit.orbit import Orbit
from mainprob.propagation.rows import Job, Position, RowBlock, Velocity, picked
from mainprob.propagation.sampling import Grid, listed_grid
from mainprob.propagation.validity import DecayOrImpact
from mainprob.time.epoch import Epoch

NUMPY_SECONDS_A_NUMBER = 45e-9  # to write it as text
STATE_GROUPS = (Position, Velocity)

_DEGREE = 7  # of the interpolation that a reader is told to use
_LONGEST_STEP = 0.52  # radians, at which a reader's interpolation is tens of metres off when low
_SHORTEST_SEGMENT = 1e-4  # seconds; it has room for its rows at whole microseconds
# A row nearer than this share of a step to the end of a segment is left out. A reader's polynomial
# magnifies the rounding of two close states: Orekit's is 11 m off at 0.001, and 1 mm at 0.02.
_NEAREST_SHARE = 0.02
_MOST_DIGITS = 16
_LONGEST_LINE = 254
_UNKNOWN = "UNKNOWN"


class Writer:
    """Writes one job. It may change the job to suit its format, or refuse it."""

    is_binary = False
    spells_rows = True  # whether it writes every number of every row as text
    header = footer = b""

    def __init__(self, job: Job) -> None:
        self.job = job
        self.endings: set[DecayOrImpact] = set()  # of the orbits whose rows have stopped short

    def numpy_seconds(self) -> float:
        """Estimate what the kernels would save on the whole job."""
        numbers = self.job.rows * len(self.job.columns) if self.spells_rows else 0
        return self.job.numpy_seconds() + numbers * NUMPY_SECONDS_A_NUMBER

    def blocks_of(self, rows: range) -> list[Any]:
        """Work out these rows as one block, or as none if they all lie beyond an orbit's end."""
        table = self.job.table(rows)
        self.endings.update(table.endings)
        return [self.block(table)] if len(table.owner) else []

    def block(self, table: RowBlock) -> Any:
        """Make some rows ready for `write`. Several threads call this at once."""
        return table

    def write(self, stream: BinaryIO, blocks: Iterable[Any]) -> None:
        header = self.header
        for block in blocks:
            stream.write(header)  # only now, so that nothing is written if the first block fails
            stream.write(block)
            header = b""
        stream.write(header + self.footer)


class StateWriter(Writer):
    """For a format that holds the states of one dated orbit, at distinct times in rising order."""

    format_name: str  # as messages call it, such as "an OEM"

    def __init__(self, job: Job) -> None:
        if job.orbit.size > 1:
            raise InputError(
                f"{self.format_name} holds one orbit, not {job.orbit.size:,}; {PICK_ONE}"
            )
        orbit = job.orbit[0] if job.orbit.shape else job.orbit
        self.epoch = orbit.require_dated_earth(self.format_name)
        self.identity = FileIdentity.of(orbit)
        job = replace(job, orbit=orbit, groups=STATE_GROUPS, is_named=False)
        if cause := self.cause_for_eme2000(job):
            job = _in_eme2000(job, self.epoch)
        job = _in_order(job, self.epoch, self.format_name)
        # The header states the last row, so an orbit's end has to be known before the first.
        endings = [] if job.stored else job.propagator.endings(job.grid.earliest, job.grid.latest)
        job, self.segments = _in_segments(_cut_short(job, endings[0]) if endings else job)
        super().__init__(job)
        self.endings.update(endings)
        self.frame: Frame = job.axes[0] or "EME2000"
        for text in self.identity.ascii_notes(self.format_name):
            caution("not-written", text)
        if job.rows > _DEGREE and _longest_step(job, self.segments) > _LONGEST_STEP:
            caution(
                "long-step",
                "the rows are too far apart for another tool to interpolate between them; "
                "for that, take a step under 30° at periapsis",
            )
        if cause:
            remedy = f"{wording(command='--frame', python='frame=')} chooses another"
            caution("frame-changed", f"the states are written in EME2000, since {cause}; {remedy}")

    def cause_for_eme2000(self, job: Job) -> str | None:
        """Say why the format cannot take the job's frame, if it cannot."""
        frame, frozen = job.axes
        # An orbit with no frame is in the true-of-date frame, frozen at its epoch.
        is_frozen = frame is None or frozen is not None
        return f"other tools misread {frame or 'TOD'} frozen at a date" if is_frozen else None

    def at_written_dates(self, table: RowBlock) -> RowBlock:
        """Move the states to the whole microseconds that are written: half of one is 4 mm."""
        seconds, position, velocity = np.split(table.numbers, [1, 4])
        written = snapped(seconds, self.epoch)
        late = written - seconds
        if np.abs(late).max() < 1e-10:
            return table
        gravity = -self.job.orbit.body.mu * position / np.linalg.norm(position, axis=0) ** 3
        numbers = np.vstack([written, position + late * velocity, velocity + late * gravity])
        return table._replace(numbers=numbers, utc=self.epoch.plus(written[0]).utc_microseconds())


class SmoothSpan(NamedTuple):
    """A segment of a file: the times of its first and last rows, and how many rows it has."""

    first: float
    last: float
    rows: int

    @property
    def degree(self) -> int:
        return min(_DEGREE, self.rows - 1)


class OrbitRecord(NamedTuple):
    """What a config, an OPM, a TLE or an OMM is written from."""

    orbit: Orbit
    state: Floats  # in the orbit's frame
    method: str
    solved: dict[str, float]  # the standard deviation of each coefficient that was fitted
    comments: Sequence[str]
    # For an OPM, each burn as it is flown: its UTC, its Δv in km/s and its fuel in kg.
    flown: Sequence[tuple[str | None, float | None, float | None]] = ()


# What a file says of itself


class FileIdentity(NamedTuple):
    """What a file calls its object and its maker. Each is empty where it is not known."""

    name: str
    number: str
    designator: str
    originator: str

    @classmethod
    def of(cls, orbit: Orbit) -> Self:
        values = orbit.name, *(getattr(orbit.metadata, key) for key in cls._fields[1:])
        texts = ("" if value is None else str(value).strip() for value in values)
        name, number, designator, originator = ("" if t == _UNKNOWN else t for t in texts)
        return cls(name, number, international_designator(designator) or designator, originator)

    def ascii_notes(self, format_name: str) -> list[str]:
        """Describe each text that a format of plain ASCII has to change."""
        return [
            f"{format_name} holds only ASCII: "
            f"the {key} {quoted(text)} is written as {quoted(plain(text))}"
            for key, text in zip(self._fields, self, strict=True)
            if plain(text) != text
        ]

    def header_lines(self) -> list[str]:
        """Return the lines that end the header of a CCSDS message."""
        return [
            f"CREATION_DATE = {datetime.datetime.now(datetime.UTC):%Y-%m-%dT%H:%M:%S}",
            f"ORIGINATOR = {plain(self.originator) or 'MAINPROB'}",
        ]

    def object_lines(self) -> list[str]:
        """Return the lines that start its metadata. Only an OMM has a key for the number."""
        return [
            *([f"COMMENT NORAD_CAT_ID = {plain(self.number)}"] if self.number else []),
            f"OBJECT_NAME = {plain(self.name) or _UNKNOWN}",
            f"OBJECT_ID = {plain(self.designator) or _UNKNOWN}",
        ]

    def comment_lines(self, prefix: str) -> list[str]:
        """Return it all as comments, for a format with no such keys."""
        keys = "OBJECT_NAME", "NORAD_CAT_ID", "OBJECT_ID", "ORIGINATOR"
        return [f"{prefix} {k} = {plain(text)}" for k, text in zip(keys, self, strict=True) if text]


def plain(text: str) -> str:
    """Return printable ASCII that is short enough for one line."""
    return _as_ascii(text).strip()[:200].rstrip()


def _as_ascii(text: str) -> str:
    letters = (c for c in unicodedata.normalize("NFKD", text) if not unicodedata.combining(c))
    return "".join(c if " " <= c <= "~" else "?" for c in letters)


def provenance(job: Job, prefix: str) -> list[str]:
    """Return comment lines on how the states were made, each after the format's `prefix`."""
    body = job.orbit.body
    j2 = f"J2 only: mu {body.mu!r} km**3/s**2, radius {body.radius!r} km, J2 {body.j2!r}"
    made = "states from a file"
    if job.method != "file":
        count = len(job.propagator.solver.burns(job.grid.earliest, job.grid.latest)[0])
        burns = f", {count} burn{'s' if count > 1 else ''}" if count else ""
        made = f"method {job.method}, {job.model or j2}{burns}"
    text = _as_ascii(f"mainprob {__version__}, {made}")
    return [f"{prefix} {line}" for line in textwrap.wrap(text, _LONGEST_LINE - len(prefix) - 1)]


def state_decimals(table: RowBlock) -> list[int]:
    """Return the decimals of six columns: 1 µm and 1 nm/s, or as fine as 16 digits allow."""
    largest = np.abs(table.numbers[1:]).reshape(2, -1).max(axis=1)
    room = np.array([_MOST_DIGITS - len(str(int(value) + 1)) for value in largest])
    return [int(decimals) for decimals in np.clip(room, 1, (9, 12)).repeat(3)]


# The rows of a `StateWriter`. Each function takes the job of one orbit.


def snapped(seconds: Floats, epoch: Epoch) -> Floats:
    """Return the nearest times that are whole microseconds of the calendar."""
    return np.rint((seconds + epoch.fraction) * 1e6) / 1e6 - epoch.fraction


def _in_eme2000(job: Job, epoch: Epoch) -> Job:
    if stored := job.stored:
        state = stored.position, stored.velocity
        if stored.frame is not None:
            dates = epoch.plus(stored.times)
            state = to_true_of_epoch(stored.frame, dates, *state, stored.frame_epoch, epoch)
        position, velocity = from_true_of_epoch("EME2000", epoch, stored.times, *state)
        stored = replace(
            stored, frame="EME2000", frame_epoch=None, position=position, velocity=velocity
        )
    return replace(job, frame="EME2000", stored=stored)


def _in_order(job: Job, epoch: Epoch, format_name: str) -> Job:
    """Make the times rise, and differ by a microsecond or more."""
    grid = job.grid
    if not job.stored and grid.listed is None:
        if not grid.by_angle and abs(grid.step[0]) >= 2e-6:  # only the last step can be too short
            ends = grid.seconds(job.propagator, np.maximum(grid.counts[:, None] - [2, 1], 0))[0]
            is_short = job.rows > 2 and np.ptp(ends) < _NEAREST_SHARE * abs(grid.step[0])
            is_repeat = job.rows > 1 and len(set(snapped(ends, epoch))) == 1
            counts = grid.counts - 1 if is_short or is_repeat else grid.counts
            return replace(job, grid=replace(grid, counts=counts, reversed=bool(grid.step[0] < 0)))
        if job.rows > 10**7:
            raise InputError(
                f"{format_name} gives dates to a microsecond; take a step of time of 2 µs or more"
            )
    seconds = _all_times(job)
    rows = np.unique(snapped(seconds, epoch), return_index=True)[1]
    if job.stored:
        rows = rows[np.isfinite(job.stored.position[0, rows, 0])]
        if not len(rows):
            raise InputError("the ephemeris has no states")
        job = replace(job, stored=picked(job.stored, (slice(None), rows)))
    return _listed(job, seconds[rows])


def _cut_short(job: Job, ending: DecayOrImpact) -> Job:
    """Drop the rows beyond the orbit's ends."""
    import bisect

    grid = job.grid
    low, high = job.propagator.solver.ends(grid.earliest, grid.latest)[:, 0]

    def time(row: int) -> float:
        return float(grid.seconds(job.propagator, np.array([[row]]))[0, 0])

    first = bisect.bisect_left(range(job.rows), low + 1e-6, key=time)
    stop = bisect.bisect_right(range(job.rows), high - 1e-6, key=time)
    if stop <= first:
        raise InputError(f"{ending}, which leaves no state to write")
    if grid.listed is not None:
        return _listed(job, _all_times(job)[first:stop])
    start, end = np.array([time(first)]), np.array([time(stop - 1)])
    return replace(job, grid=Grid(np.array([stop - first]), start, end, start, np.abs(grid.step)))


def _in_segments(job: Job) -> tuple[Job, list[SmoothSpan]]:
    """Cut wherever the motion is not smooth, and at the gaps in a file's states."""
    first, last = float(job.grid.earliest[0]), float(job.grid.latest[0])
    # The states on either side of a break are not among those that are stored.
    anew = replace(job, stored=None, method=job.source_method) if job.stored else job
    breaks = gaps = np.empty(0)
    if anew.method != "file":
        solver = anew.propagator.solver
        breaks = solver.breaks(job.grid.earliest, job.grid.latest)[0]
        if coverage := solver.coverage():
            gaps = (coverage[0][:-1, 1] + coverage[0][1:, 0]) / 2  # their middles
    breaks, gaps = breaks[(first < breaks) & (breaks <= last)], gaps[(first < gaps) & (gaps < last)]
    if not (breaks.size or gaps.size):
        return job, [SmoothSpan(first, last, job.rows)]
    asked = _all_times(job)
    stretches = filter(len, np.split(asked, np.searchsorted(asked, gaps)))
    parts = [part for stretch in stretches for part in _cut(stretch, breaks)]
    spans = [SmoothSpan(part[0], part[-1], len(part)) for part in parts]
    return _listed(anew if breaks.size else job, np.concatenate(parts)), spans


def _cut(asked: Floats, breaks: Floats) -> list[Floats]:
    """Return the times of each segment. A break has two rows: the states before and after it."""
    cuts = breaks[(asked[0] < breaks) & (breaks <= asked[-1])]
    starts, stops = np.append(asked[0], cuts), np.append(np.nextafter(cuts, -np.inf), asked[-1])
    has_room = stops - starts >= _SHORTEST_SEGMENT
    if not (cuts.size and has_room.any()):
        return [asked]
    return [_between(asked, *ends) for ends in zip(starts[has_room], stops[has_room], strict=True)]


def _between(asked: Floats, first: float, last: float) -> Floats:
    """Return these two times, those asked for between them, and enough others to interpolate."""
    low, high = np.searchsorted(asked, first, "right"), np.searchsorted(asked, last)
    inside = asked[low:high]
    steps = np.diff(asked[max(low - 1, 0) : high + 1])
    margin = max(_NEAREST_SHARE * min(steps.max(initial=0.0), last - first), 2e-6)
    times = np.hstack([first, inside[(inside > first + margin) & (inside < last - margin)], last])
    while len(times) <= _DEGREE:
        longest = np.argmax(np.diff(times))
        times = np.insert(times, longest + 1, (times[longest] + times[longest + 1]) / 2)
    return times


def _longest_step(job: Job, spans: list[SmoothSpan]) -> float:
    """Return the longest step within a segment, in radians at the periapsis.

    A step in angle has become a list of times by now.
    """
    seconds = abs(job.grid.step[0])
    if job.grid.listed is not None:
        last_rows = np.cumsum([span.rows for span in spans])[:-1] - 1
        seconds = np.delete(np.diff(job.grid.listed[0]), last_rows).max(initial=0.0)
    return float(seconds * job.orbit.motion.frequency * (1 + job.orbit.conic.e) ** 2)


def _all_times(job: Job) -> Floats:
    if job.stored:
        return np.asarray(job.stored.times[0])
    return np.asarray(job.grid.seconds(job.propagator, np.arange(job.rows)[None])[0])


def _listed(job: Job, seconds: Floats) -> Job:
    return replace(job, grid=listed_grid(1, seconds, np.zeros_like(seconds), np.zeros(1)))
