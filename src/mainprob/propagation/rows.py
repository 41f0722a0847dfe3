"""Which states a job has: its orbits, their times, and the method or the file that gives them."""

from __future__ import annotations

import bisect
import itertools
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field, fields, replace
from functools import cached_property, lru_cache
from typing import TYPE_CHECKING, Any, NamedTuple, Self

import numpy as np

from mainprob.aliases import Floats, Frame, Ints
from mainprob.earth import space_weather
from mainprob.earth.orientation import Orientation, current, record_use, using
from mainprob.earth.space_weather import SpaceWeather
from mainprob.ephemeris import Ephemeris, Maker
from mainprob.errors import InputError
from mainprob.forces import DEFAULT_FORCES
from mainprob.lazy import resolve
from mainprob.orbit.orbit import Orbit
from mainprob.propagation.propagator import Propagator
from mainprob.propagation.sampling import Grid, listed_grid
from mainprob.propagation.validity import DecayOrImpact
from mainprob.time.epoch import Epoch

if TYPE_CHECKING:
    from mainprob.earth.sites import Site

GROUPS = {
    "position": "output.columns:Position",
    "velocity": "output.columns:Velocity",
    "elements": "output.columns:Osculating",
    "mean": "output.columns:Mean",
    "geodetic": "output.columns:Geodetic",
    "look": "output.columns:Look",
    "sigma": "output.columns:Sigma",
    "burns": "output.columns:BurnTotals",
    "frame": "output.columns:FrameName",
}

BLOCK_ROWS = 2**14
_JOBS_KEPT = 4


@dataclass(frozen=True)
class StateJob:
    """A job apart from its columns. A row's state does not depend on how the rows are cut up."""

    orbit: Orbit
    grid: Grid
    method: Maker
    frame: str | None  # as asked for; None is the orbit's own
    stored: Ephemeris | None = None  # states that are already worked out, at the listed times
    sites: tuple[Site, ...] = ()
    # Those in force when the job was made. They go with it to a cluster's workers.
    orientation: Orientation = field(default_factory=current)
    weather: SpaceWeather = field(default_factory=space_weather.current)

    @classmethod
    def propagating(cls, propagator: Propagator, grid: Grid, **others: Any) -> Self:
        """It keeps the propagator, and with it the arcs that finding the grid has cost."""
        job = cls(propagator.orbit, grid, propagator.method, **others)
        vars(job)["propagator"] = propagator
        return job

    @classmethod
    def of(cls, ephemeris: Ephemeris, **others: Any) -> Self:
        """The rows of states that are already worked out."""
        orbit, count = ephemeris.orbit, np.atleast_1d(ephemeris.times).shape[-1]
        if orbit.shape and not isinstance(orbit.name, np.ndarray):  # as a catalogue names its rows
            names = [orbit.name or str(row) for row in range(1, orbit.size + 1)]
            orbit = replace(orbit, name=np.array(names))
        if not ephemeris.position.size:
            raise InputError("the ephemeris has no states")
        times = np.broadcast_to(np.atleast_1d(ephemeris.times), (orbit.size, count))
        position, velocity = (
            vector.reshape(*times.shape, 3) for vector in (ephemeris.position, ephemeris.velocity)
        )
        stored = replace(ephemeris, times=times, position=position, velocity=velocity, sigma=None)
        zero, counts = np.zeros(orbit.size), np.full(orbit.size, count)
        grid = Grid(counts, times.min(axis=1), times.max(axis=1), zero, zero)
        own_axes = (ephemeris.frame, ephemeris.frame_epoch) == (orbit.frame, orbit.frame_epoch)
        frame = None if own_axes else ephemeris.frame
        return cls(
            orbit,
            grid,
            ephemeris.method,
            frame,
            stored=stored,
            weather=ephemeris._weather,
            **others,
        )

    @property
    def axes(self) -> tuple[Frame | None, Epoch | None]:
        """The frame of the rows, and the date at which it is frozen."""
        source = self.stored or self.propagator
        return source.frame, source.frame_epoch

    def in_force(self) -> ExitStack:
        """For a `with` block in which the job's own orientation and weather apply."""
        stack = ExitStack()
        if self.orientation != current():
            stack.enter_context(using(self.orientation))
        if self.weather != space_weather.current():
            stack.enter_context(space_weather.using(self.weather))
        return stack

    @cached_property
    def propagator(self) -> Propagator:
        with self.in_force():
            return Propagator(self.orbit, self.method, 1, self.frame, "nan")

    @property
    def may_end(self) -> bool:
        """Whether some rows may lie beyond an orbit's end. Tables leave those out."""
        return bool(self.stored or self.propagator.solver.ending)

    @property
    def model(self) -> str | None:
        """The forces, for a header; None for J2 with the body's constants."""
        return None if self.method == "file" else self.propagator.solver.model()

    @property
    def source_method(self) -> Maker:
        """What gives states between the rows: for a file's own, interpolation in that file."""
        has_file = self.method == "file" and self.orbit.trajectory is not None
        return "interpolate" if has_file else self.method

    def propagated(self) -> Self:
        """The same job, with states that are worked out anew."""
        return replace(self, stored=None, method=self.source_method) if self.stored else self

    @cached_property
    def offsets(self) -> Ints:
        """The first row of each orbit, and then the number of rows."""
        return np.append(0, np.cumsum(self.grid.counts))

    @property
    def rows(self) -> int:
        return int(self.offsets[-1])

    def ranges(
        self, size: int = BLOCK_ROWS, first: int = 0, stop: int | None = None
    ) -> Iterator[range]:
        """Runs of at most `size` rows, which end with an orbit where they can."""
        stop = self.rows if stop is None else stop
        while first < stop:
            limit = min(first + size, stop)
            boundary = int(self.offsets[np.searchsorted(self.offsets, limit, "right") - 1])
            yield range(first, end := boundary if boundary > first else limit)
            first = end

    def part(self, rows: range) -> tuple[Self, range]:
        """The job of just the orbits that have these rows, and where the rows are in it."""
        first, last = np.searchsorted(self.offsets, (rows[0], rows[-1]), "right") - 1
        skipped = int(self.offsets[first])
        job = self._alone(int(first)) if first == last else self.only(slice(first, last + 1))
        return job, range(rows.start - skipped, rows.stop - skipped)

    @cached_property
    def _alone(self) -> Callable[[int], Self]:
        """An orbit with many blocks keeps its job, so that its method goes on from the last."""
        return lru_cache(_JOBS_KEPT)(lambda row: self.only(slice(row, row + 1)))

    def only(self, orbits: slice | Ints) -> Self:
        grid = self.grid[orbits]
        if len(grid.counts) == self.orbit.size:
            return self
        orbit = self.orbit[orbits]
        stored = self.stored and replace(picked(self.stored, orbits), orbit=orbit)
        return replace(self, orbit=orbit, grid=grid, stored=stored)

    def ephemeris(self, steps: Ints) -> Ephemeris:
        """At these steps of each orbit's grid. It has an axis for the orbits even if one."""
        if self.stored:
            return picked(self.stored, (np.arange(len(steps))[:, None], steps))
        propagator = self.propagator
        seconds = self.grid.seconds(propagator, steps)
        position, velocity = propagator.states(seconds)
        frame, frozen = self.axes
        return Ephemeris(self.orbit, propagator.method, frame, seconds, position, velocity, frozen)

    def __getstate__(self) -> dict[str, Any]:
        """A cluster's worker gets what decides the rows, and nothing worked out from it."""
        return {entry.name: getattr(self, entry.name) for entry in fields(self)}


def picked(stored: Ephemeris, index: Any) -> Ephemeris:
    """By an index of its times, which have an axis for the orbits."""
    times, position, velocity = stored.times[index], stored.position[index], stored.velocity[index]
    return replace(stored, times=times, position=position, velocity=velocity)


# --- What every group of columns offers.


class Group:
    """Some columns of one job. A column's name ends in its unit."""

    title: str  # above its table on a terminal
    columns: tuple[str, ...]
    is_earth_fixed = False

    def __init__(self, job: StateJob) -> None:
        self.job = job

    def check(self) -> None:
        """Refuse a job that cannot have these columns."""

    def numpy_seconds(self) -> float:
        """About what the kernels would save on them, over the whole job."""
        return 0.0

    def texts(self) -> dict[str, str]:
        """Its columns that hold one text in every row. An empty one is an unknown number."""
        return {}

    def values(self, ephemeris: Ephemeris) -> Sequence[Floats]:
        """For each column of numbers, an array of shape (orbits, times)."""
        raise NotImplementedError


def below_360(*angles: Floats) -> list[Floats]:
    """So that no angle is printed as 360."""
    return [np.where(angle < 360 - 1e-12, angle, 0.0) for angle in angles]


# --- A job's columns, worked out for a block of rows at a time.


class RowBlock(NamedTuple):
    """Consecutive rows. `numbers` has t_s and then the groups' columns, a row of the array each."""

    names: list[str] | None  # of the orbits in this block
    owner: Ints  # for each row, which of them
    utc: tuple[Ints, Ints] | None  # days since 1970, and microseconds of the day
    numbers: Floats
    endings: Sequence[DecayOrImpact] = ()  # of the orbits whose rows stop short

    def sliced(self, rows: slice) -> RowBlock:
        utc = self.utc and (self.utc[0][rows], self.utc[1][rows])
        return RowBlock(self.names, self.owner[rows], utc, self.numbers[:, rows])


@dataclass(frozen=True)
class Job(StateJob):
    """Everything that decides the rows."""

    groups: tuple[str, ...] = ()
    is_named: bool = False  # whether even a single orbit has the column `name`

    @cached_property
    def column_groups(self) -> list[Group]:
        return [resolve(GROUPS[name])(self) for name in self.groups]

    @property
    def data_digests(self) -> dict[str, str]:
        """Of the tables that the rows may depend on. A new one must not strand other jobs."""
        digests = {}
        if self.is_earth_fixed or self.model:
            digests["orientation"] = self.orientation.digest
        if self.model and (self.orbit.forces or DEFAULT_FORCES).has_space_weather:
            digests["weather"] = self.weather.mark
        return digests

    @property
    def is_earth_fixed(self) -> bool:
        return self.axes[0] == "ITRF" or any(group.is_earth_fixed for group in self.column_groups)

    @cached_property
    def texts(self) -> dict[str, str]:
        """The columns that hold one text in every row. A `Table` leaves them out."""
        return {key: text for group in self.column_groups for key, text in group.texts().items()}

    @property
    def number_columns(self) -> list[str]:
        names = (name for group in self.column_groups for name in group.columns)
        return ["t_s", *(name for name in names if name not in self.texts)]

    @property
    def columns(self) -> list[str]:
        labels = ["name"] if self.orbit.shape or self.is_named else []
        labels += [] if self.orbit.epoch is None else ["utc"]
        return [*labels, "t_s", *(name for group in self.column_groups for name in group.columns)]

    def review(self) -> list[str]:
        """Refuse what would fail later, and return the warnings, before the first row."""
        ends = self.grid.earliest, self.grid.latest
        warnings = [] if self.stored else self.propagator.review(*ends)
        if self.orbit.epoch is not None:
            self.orbit.epoch.check_calendar(np.array(ends))
            if self.is_earth_fixed:  # the rows may be worked out elsewhere
                record_use(self.orbit.epoch.tt_days(np.array(ends)))
        for group in self.column_groups:
            group.check()
        return warnings

    def numpy_seconds(self) -> float:
        """About what the kernels would save on working out the rows."""
        seconds = sum(group.numpy_seconds() for group in self.column_groups)
        if self.stored:
            return seconds
        count = self.rows // self.orbit.size
        return seconds + self.propagator.numpy_seconds(count, self.grid.farthest)

    def table(self, rows: range) -> RowBlock:
        with self.in_force():
            return self._table(rows)

    def _table(self, rows: range) -> RowBlock:
        job, rows = self.part(rows)
        bounds = np.clip(job.offsets, rows.start, rows.stop)
        firsts, counts = bounds[:-1] - job.offsets[:-1], np.diff(bounds)
        if counts.min() == counts.max():
            numbers = job._numbers(firsts[:, None] + np.arange(counts[0])).reshape(-1, len(rows))
        else:
            numbers = job._ragged_numbers(firsts, counts)
        owner, epoch = np.repeat(np.arange(len(counts)), counts), job.orbit.epoch
        endings: list[DecayOrImpact] = []
        if job.may_end and (gone := np.isnan(numbers).any(axis=0)).any():
            if not job.stored:
                endings = job.propagator.endings(job.grid.earliest, job.grid.latest)
            numbers, owner = numbers[:, ~gone], owner[~gone]
        if epoch is not None:
            epoch = (epoch[owner] if epoch.shape else epoch).plus(numbers[0])
        names = np.array(job.orbit.name, ndmin=1).tolist() if "name" in job.columns else None
        return RowBlock(names, owner, epoch.utc_microseconds() if epoch else None, numbers, endings)

    def _ragged_numbers(self, firsts: Ints, counts: Ints) -> Floats:
        """Orbits with about as many rows go together, padded to the longest of them."""
        numbers = np.empty((len(self.number_columns), counts.sum()))
        places = np.cumsum(counts) - counts
        sizes = np.log2(counts).astype(int)
        for size in np.unique(sizes):
            orbits = np.flatnonzero(sizes == size)
            steps, lengths = np.arange(counts[orbits].max()), counts[orbits, None]
            padded = self.only(orbits)._numbers(
                firsts[orbits, None] + np.minimum(steps, lengths - 1)
            )
            numbers[:, (places[orbits, None] + steps)[steps < lengths]] = padded[:, steps < lengths]
        return numbers

    def _numbers(self, steps: Ints) -> Floats:
        """Shape (number columns, orbits, rows)."""
        ephemeris = self.ephemeris(steps)
        values = [ephemeris.times]
        with np.errstate(invalid="ignore"):  # a state beyond an orbit's end is NaN
            for group in self.column_groups:
                values += group.values(ephemeris)
        return np.array(values)


# --- The rows of a file for other tools: in order, at distinct dates, and in smooth segments.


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


def cut_short(job: Job, endings: Sequence[DecayOrImpact]) -> Job:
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
