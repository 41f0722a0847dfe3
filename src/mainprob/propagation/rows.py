"""A table of states that is too long to hold, worked out a block of rows at a time.

A `Job` says what the table is: its orbits, their times, the method and the groups of columns.
`Job.table` works out any range of its rows as a `RowBlock`. A row does not depend on how the table
is cut into blocks, so threads and a cluster's workers can share a job.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field, fields, replace
from functools import cached_property, lru_cache
from typing import TYPE_CHECKING, Any, NamedTuple, Self

import numpy as np

from mainprob.aliases import Floats, Frame, Ints
from mainprob.earth import orientation, space_weather
from mainprob.earth.orientation import Orientation
from mainprob.earth.space_weather import SpaceWeather
from mainprob.ephemeris import Ephemeris, Maker
from mainprob.errors import InputError
from mainprob.orbit.orbit import Orbit
from mainprob.propagation.propagator import Propagator
from mainprob.propagation.sampling import Grid, regular_grid
from mainprob.propagation.validity import DecayOrImpact

if TYPE_CHECKING:
    from mainprob.earth.sites import Site
    from mainprob.time.epoch import Epoch

BLOCK_ROWS = 2**14
_JOBS_KEPT = 4  # of single orbits, for the blocks that threads work on at once


@dataclass(frozen=True)
class Job:
    """Everything that decides the rows of a table. The rows of N orbits follow one another."""

    orbit: Orbit
    grid: Grid
    method: Maker
    frame: str | None  # as asked for; None is the orbit's own
    groups: tuple[type[Group], ...] = ()
    sites: tuple[Site, ...] = ()
    is_named: bool = False  # whether even a single orbit has the column `name`
    stored: Ephemeris | None = None  # states that are already worked out: (orbits, times, 3)
    # Those in force when the job was made. They go with it to a cluster's workers.
    orientation: Orientation = field(default_factory=orientation.current)
    weather: SpaceWeather = field(default_factory=space_weather.current)

    @classmethod
    def of_run(
        cls, orbit: Orbit, frame: str | None, grid: Grid | None, threads: int | None, **columns: Any
    ) -> Self:
        """Plan the run that the orbit's `settings` state, unless a `grid` lists its times."""
        orbit = _with_names(orbit)
        # The blocks of one orbit share its propagator, and have a thread each.
        threads = threads if orbit.size > 1 else 1
        propagator = Propagator(orbit, orbit.settings.method, threads, frame, "nan")
        grid = grid or regular_grid(propagator, orbit.settings)
        job = cls(orbit, grid, propagator.method, frame, **columns)
        vars(job)["propagator"] = propagator  # it has the arcs that finding the grid has cost
        return job

    @classmethod
    def of(cls, ephemeris: Ephemeris, **columns: Any) -> Self:
        """Make a table of states that are already worked out."""
        if not ephemeris.position.size:
            raise InputError("the ephemeris has no states")
        orbit, count = _with_names(ephemeris.orbit), np.atleast_1d(ephemeris.times).shape[-1]
        times = np.broadcast_to(ephemeris.times, (orbit.size, count))
        stored = replace(
            ephemeris,
            times=times,
            position=ephemeris.position.reshape(*times.shape, 3),
            velocity=ephemeris.velocity.reshape(*times.shape, 3),
            sigma=None,
        )
        zero = np.zeros(orbit.size)
        grid = Grid(np.full(orbit.size, count), times.min(axis=1), times.max(axis=1), zero, zero)
        is_turned = (stored.frame, stored.frame_epoch) != (orbit.frame, orbit.frame_epoch)
        frame = stored.frame if is_turned else None
        return cls(
            orbit, grid, stored.method, frame, stored=stored, weather=stored._weather, **columns
        )

    def __getstate__(self) -> dict[str, Any]:
        """A cluster's worker gets what decides the rows, and nothing worked out from it."""
        return {entry.name: getattr(self, entry.name) for entry in fields(self)}

    # The states

    @cached_property
    def propagator(self) -> Propagator:
        with self.in_force():
            return Propagator(self.orbit, self.method, 1, self.frame, "nan")

    def in_force(self) -> ExitStack:
        """Enclose a `with` block in which the job's orientation and weather apply."""
        stack = ExitStack()
        if self.orientation != orientation.current():
            stack.enter_context(orientation.using(self.orientation, quiet=True))
        if self.weather != space_weather.current():
            stack.enter_context(space_weather.using(self.weather, quiet=True))
        return stack

    @property
    def axes(self) -> tuple[Frame | None, Epoch | None]:
        """The frame of the rows, and the date at which it is frozen."""
        source = self.stored or self.propagator
        return source.frame, source.frame_epoch

    @property
    def may_end(self) -> bool:
        """Whether some rows may lie beyond an orbit's decay or impact. Those are left out."""
        return bool(self.stored or self.propagator.solver.ending)

    @property
    def model(self) -> str | None:
        """The forces in words, for a header; None for J2 with the body's constants."""
        return None if self.method == "file" else self.propagator.solver.model()

    @property
    def source_method(self) -> Maker:
        """The method for states between the rows. For a file's states, that is `interpolate`."""
        has_file = self.method == "file" and self.orbit.trajectory is not None
        return "interpolate" if has_file else self.method

    # The columns

    @cached_property
    def column_groups(self) -> list[Group]:
        return [group(self) for group in self.groups]

    @property
    def columns(self) -> list[str]:
        labels = ["name"] if self.orbit.shape or self.is_named else []
        labels += [] if self.orbit.epoch is None else ["utc"]
        return [*labels, "t_s", *(name for group in self.column_groups for name in group.columns)]

    @cached_property
    def texts(self) -> dict[str, str]:
        """The columns that hold one text in every row. A `RowBlock` leaves them out."""
        return {key: text for group in self.column_groups for key, text in group.texts().items()}

    @property
    def number_columns(self) -> list[str]:
        """The names of the rows of `RowBlock.numbers`."""
        return [name for name in self.columns if name not in ("name", "utc", *self.texts)]

    @property
    def is_earth_fixed(self) -> bool:
        return self.axes[0] == "ITRF" or any(group.is_earth_fixed for group in self.column_groups)

    def review(self) -> None:
        """Refuse what would fail later, and give the run's messages, before the first row."""
        ends = np.array([self.grid.earliest, self.grid.latest])
        if not self.stored:
            uses_frame = bool(self.frame or self.is_earth_fixed or self.model)
            self.propagator.review(*ends, uses_frame=uses_frame)
        if self.orbit.epoch is not None:
            self.orbit.epoch.check_calendar(ends)
            if self.is_earth_fixed:  # the rows may be worked out on other machines
                orientation.record_use(self.orbit.epoch.tt_days(ends))
        for group in self.column_groups:
            group.check()

    def numpy_seconds(self) -> float:
        """Estimate what the kernels would save on working out the rows."""
        seconds = sum(group.numpy_seconds() for group in self.column_groups)
        if not self.stored:
            seconds += self.propagator.numpy_seconds(self.rows_an_orbit, self.grid.farthest)
        return seconds

    # The rows

    @cached_property
    def offsets(self) -> Ints:
        """The first row of each orbit, and then the number of rows."""
        return np.append(0, np.cumsum(self.grid.counts))

    @property
    def rows(self) -> int:
        return int(self.offsets[-1])

    @property
    def rows_an_orbit(self) -> int:
        return self.rows // self.orbit.size

    def ranges(
        self, size: int = BLOCK_ROWS, first: int = 0, stop: int | None = None
    ) -> Iterator[range]:
        """Cut the rows into blocks of at most `size`, which end with an orbit where they can."""
        stop = self.rows if stop is None else stop
        while first < stop:
            limit = min(first + size, stop)
            boundary = int(self.offsets[np.searchsorted(self.offsets, limit, "right") - 1])
            end = boundary if boundary > first else limit
            yield range(first, end)
            first = end

    def part(self, rows: range) -> tuple[Self, range]:
        """Return the job of just the orbits that have these rows, and where the rows are in it."""
        first, last = np.searchsorted(self.offsets, (rows[0], rows[-1]), "right") - 1
        skipped = int(self.offsets[first])
        job = self._alone(int(first)) if first == last else self._only(slice(first, last + 1))
        return job, range(rows.start - skipped, rows.stop - skipped)

    @cached_property
    def _alone(self) -> Callable[[int], Self]:
        """An orbit with many blocks keeps its job, so that its method goes on from the last."""
        return lru_cache(_JOBS_KEPT)(lambda row: self._only(slice(row, row + 1)))

    def _only(self, orbits: slice | Ints) -> Self:
        grid = self.grid[orbits]
        if len(grid.counts) == self.orbit.size:
            return self
        orbit = self.orbit[orbits]
        stored = self.stored and replace(picked(self.stored, orbits), orbit=orbit)
        return replace(self, orbit=orbit, grid=grid, stored=stored)

    def table(self, rows: range) -> RowBlock:
        """Work out these rows, and leave out those beyond an orbit's end."""
        with self.in_force():
            job, rows = self.part(rows)
            bounds = np.clip(job.offsets, rows.start, rows.stop)
            counts = np.diff(bounds)
            numbers = job._numbers(bounds[:-1] - job.offsets[:-1], counts)
            owner = np.repeat(np.arange(len(counts)), counts)
            endings = []
            if job.may_end and (ended := np.isnan(numbers).any(axis=0)).any():
                if not job.stored:
                    endings = job.propagator.endings(job.grid.earliest, job.grid.latest)
                numbers, owner = numbers[:, ~ended], owner[~ended]
        epoch, utc = job.orbit.epoch, None
        if epoch is not None:
            utc = (epoch[owner] if epoch.shape else epoch).plus(numbers[0]).utc_microseconds()
        names = np.array(job.orbit.name, ndmin=1).tolist() if "name" in job.columns else None
        return RowBlock(names, owner, utc, numbers, endings)

    def _numbers(self, firsts: Ints, counts: Ints) -> Floats:
        """Work out `counts` rows of each orbit from its row `firsts`: shape (columns, rows)."""
        if counts.min() == counts.max():
            return self._values(firsts[:, None] + np.arange(counts[0])).reshape(-1, counts.sum())
        # Orbits with about as many rows go together, padded to the longest of them.
        numbers = np.empty((len(self.number_columns), counts.sum()))
        starts = np.cumsum(counts) - counts
        sizes = np.log2(counts).astype(int)
        for size in np.unique(sizes):
            orbits = np.flatnonzero(sizes == size)
            steps, lengths = np.arange(counts[orbits].max()), counts[orbits, None]
            padded = self._only(orbits)._values(
                firsts[orbits, None] + np.minimum(steps, lengths - 1)
            )
            numbers[:, (starts[orbits, None] + steps)[steps < lengths]] = padded[:, steps < lengths]
        return numbers

    def _values(self, steps: Ints) -> Floats:
        """Work out these steps of each orbit's grid: shape (columns, orbits, steps)."""
        if self.stored:
            states = picked(self.stored, (np.arange(len(steps))[:, None], steps))
        else:
            seconds = self.grid.seconds(self.propagator, steps)
            position, velocity = self.propagator.states(seconds)
            frame, frozen = self.axes
            states = Ephemeris(self.orbit, self.method, frame, seconds, position, velocity, frozen)
        with np.errstate(invalid="ignore"):  # a state beyond an orbit's end is NaN
            values = [column for group in self.column_groups for column in group.values(states)]
        return np.array([states.times, *values])


def _with_names(orbit: Orbit) -> Orbit:
    """Give each of N orbits a name, or else its number, as a catalogue does."""
    if not orbit.shape or isinstance(orbit.name, np.ndarray):
        return orbit
    names = [orbit.name or str(row) for row in range(1, orbit.size + 1)]
    return replace(orbit, name=np.array(names))


def picked(stored: Ephemeris, index: Any) -> Ephemeris:
    """Take some of a job's stored states, by an index into the shape (orbits, times)."""
    times, position, velocity = stored.times[index], stored.position[index], stored.velocity[index]
    return replace(stored, times=times, position=position, velocity=velocity)


class RowBlock(NamedTuple):
    """Consecutive rows of a job."""

    names: list[str] | None  # of the orbits in this block
    owner: Ints  # for each row, which of those orbits it belongs to
    utc: tuple[Ints, Ints] | None  # days since 1970, and microseconds of the day
    numbers: Floats  # shape (`Job.number_columns`, rows)
    endings: Sequence[DecayOrImpact] = ()  # of the orbits whose rows stop short

    def sliced(self, rows: slice) -> RowBlock:
        utc = self.utc and (self.utc[0][rows], self.utc[1][rows])
        return RowBlock(self.names, self.owner[rows], utc, self.numbers[:, rows])


class Group:
    """Some columns of one job. A column's name ends in its unit."""

    title: str  # above its table on a terminal
    columns: tuple[str, ...]
    is_earth_fixed = False

    def __init__(self, job: Job) -> None:
        self.job = job

    def check(self) -> None:
        """Refuse a job that cannot have these columns."""

    def numpy_seconds(self) -> float:
        """Estimate what the kernels would save on these columns, over the whole job."""
        return 0.0

    def texts(self) -> Mapping[str, str]:
        """Return the columns that hold one text in every row. An empty one is an unknown number."""
        return {}

    def values(self, ephemeris: Ephemeris) -> Sequence[Floats]:
        """Return an array of shape (orbits, times) for each column of numbers."""
        return []


class Position(Group):
    title, columns = "position", ("x_km", "y_km", "z_km")

    def values(self, ephemeris: Ephemeris) -> Sequence[Floats]:
        return list(np.moveaxis(ephemeris.position, -1, 0))


class Velocity(Group):
    title, columns = "velocity", ("vx_km_s", "vy_km_s", "vz_km_s")

    def values(self, ephemeris: Ephemeris) -> Sequence[Floats]:
        return list(np.moveaxis(ephemeris.velocity, -1, 0))
