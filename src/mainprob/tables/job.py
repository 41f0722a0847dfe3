"""The rows of a job, in blocks."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, fields, replace
from functools import cached_property, lru_cache
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from mainprob.base.arrays import Floats, Ints
from mainprob.base.lazy import resolve
from mainprob.base.names import Frame
from mainprob.earth.orientation import Orientation, current, record_use, using
from mainprob.ephemeris import Ephemeris, Maker
from mainprob.errors import InputError
from mainprob.orbit import Orbit
from mainprob.propagation.endings import Ending
from mainprob.propagation.propagator import Propagator
from mainprob.propagation.sampling import Grid
from mainprob.tables.group import Group
from mainprob.tables.groups import GROUPS

if TYPE_CHECKING:
    from mainprob.earth.geodetic import Site
    from mainprob.time.scales import Epoch

BLOCK_ROWS = 2**14
_JOBS_KEPT = 4


class Table(NamedTuple):
    """Consecutive rows. `numbers` has t_s and then the groups' columns, a row of the array each."""

    names: list[str] | None  # of the orbits in this block
    owner: Ints  # for each row, which of them
    utc: tuple[Ints, Ints] | None  # days since 1970, and microseconds of the day
    numbers: Floats
    endings: Sequence[Ending] = ()  # of the orbits whose rows stop short


@dataclass(frozen=True)
class Job:
    """Everything that decides the rows. A row's values do not depend on how they are cut up."""

    orbit: Orbit
    grid: Grid
    method: Maker
    frame: str | None  # as asked for; None is the orbit's own
    groups: tuple[str, ...]
    snap: bool = False  # to whole microseconds of the calendar, for formats that state no t_s
    stored: Ephemeris | None = None  # states that are already worked out, at the listed times
    sites: tuple[Site, ...] = ()
    chosen_orientation: Orientation = field(default_factory=current)  # a cluster's workers need it

    @classmethod
    def of(cls, ephemeris: Ephemeris, groups: tuple[str, ...], sites: tuple[Site, ...] = ()) -> Job:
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
        stored = replace(ephemeris, times=times, position=position, velocity=velocity)
        zero, counts = np.zeros(orbit.size), np.full(orbit.size, count)
        grid = Grid(counts, times.min(axis=1), times.max(axis=1), zero, zero)
        own_axes = (ephemeris.frame, ephemeris.frame_epoch) == (orbit.frame, orbit.frame_epoch)
        frame = None if own_axes else ephemeris.frame
        return cls(orbit, grid, ephemeris.method, frame, groups, stored=stored, sites=sites)

    @property
    def axes(self) -> tuple[Frame | None, Epoch | None]:
        """The frame of the rows, and the date at which it is frozen."""
        source = self.stored or self.propagator
        return source.frame, source.frame_epoch

    @cached_property
    def column_groups(self) -> list[Group]:
        return [resolve(GROUPS[name])(self) for name in self.groups]

    @cached_property
    def propagator(self) -> Propagator:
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
    def orientation(self) -> Orientation | None:
        """The Earth's orientation, if the rows depend on it."""
        return self.chosen_orientation if self._is_earth_fixed or self.model else None

    @property
    def _is_earth_fixed(self) -> bool:
        return self.axes[0] == "ITRF" or any(group.is_earth_fixed for group in self.column_groups)

    @cached_property
    def offsets(self) -> Ints:
        """The first row of each orbit, and then the number of rows."""
        return np.append(0, np.cumsum(self.grid.counts))

    @property
    def rows(self) -> int:
        return int(self.offsets[-1])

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
        labels = ["name"] if self.orbit.shape else []
        labels += [] if self.orbit.epoch is None else ["utc"]
        return [*labels, "t_s", *(name for group in self.column_groups for name in group.columns)]

    def review(self) -> list[str]:
        """Refuse what would fail later, and return the warnings, before the first row."""
        ends = self.grid.earliest, self.grid.latest
        warnings = [] if self.stored else self.propagator.review(*ends)
        if self.orbit.epoch is not None:
            self.orbit.epoch.check_calendar(np.array(ends))
            if self._is_earth_fixed:  # the rows may be worked out elsewhere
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

    def part(self, rows: range) -> tuple[Job, range]:
        """The job of just the orbits that have these rows, and where the rows are in it."""
        first, last = np.searchsorted(self.offsets, (rows[0], rows[-1]), "right") - 1
        skipped = int(self.offsets[first])
        job = self._alone(int(first)) if first == last else self._of(slice(first, last + 1))
        return job, range(rows.start - skipped, rows.stop - skipped)

    @cached_property
    def _alone(self) -> Callable[[int], Job]:
        """An orbit with many blocks keeps its job, so that its method goes on from the last."""
        return lru_cache(_JOBS_KEPT)(lambda row: self._of(slice(row, row + 1)))

    def __getstate__(self) -> dict[str, Any]:
        """A cluster's worker gets what decides the rows, and nothing worked out from it."""
        return {entry.name: getattr(self, entry.name) for entry in fields(self)}

    def _of(self, orbits: slice | Ints) -> Job:
        grid = self.grid[orbits]
        if len(grid.counts) == self.orbit.size:
            return self
        orbit = self.orbit[orbits]
        stored = self.stored and replace(_picked(self.stored, orbits), orbit=orbit)
        return replace(self, orbit=orbit, grid=grid, stored=stored)

    def table(self, rows: range) -> Table:
        if self.chosen_orientation == current():
            return self._table(rows)
        with using(self.chosen_orientation):
            return self._table(rows)

    def _table(self, rows: range) -> Table:
        job, rows = self.part(rows)
        bounds = np.clip(job.offsets, rows.start, rows.stop)
        firsts, counts = bounds[:-1] - job.offsets[:-1], np.diff(bounds)
        if counts.min() == counts.max():
            numbers = job._numbers(firsts[:, None] + np.arange(counts[0])).reshape(-1, len(rows))
        else:
            numbers = job._ragged_numbers(firsts, counts)
        owner, epoch = np.repeat(np.arange(len(counts)), counts), job.orbit.epoch
        endings: list[Ending] = []
        if job.may_end and (gone := np.isnan(numbers).any(axis=0)).any():
            if not job.stored:
                endings = job.propagator.endings(job.grid.earliest, job.grid.latest)
            numbers, owner = numbers[:, ~gone], owner[~gone]
        if epoch is not None:
            epoch = (epoch[owner] if epoch.shape else epoch).plus(numbers[0])
        names = np.asarray(job.orbit.name).tolist() if job.orbit.shape else None
        return Table(names, owner, epoch.utc_microseconds() if epoch else None, numbers, endings)

    def _ragged_numbers(self, firsts: Ints, counts: Ints) -> Floats:
        """Orbits with about as many rows go together, padded to the longest of them."""
        numbers, places = (
            np.empty((len(self.number_columns), counts.sum())),
            np.cumsum(counts) - counts,
        )
        sizes = np.log2(counts).astype(int)
        for size in np.unique(sizes):
            orbits = np.flatnonzero(sizes == size)
            steps, lengths = np.arange(counts[orbits].max()), counts[orbits, None]
            padded = self._of(orbits)._numbers(
                firsts[orbits, None] + np.minimum(steps, lengths - 1)
            )
            numbers[:, (places[orbits, None] + steps)[steps < lengths]] = padded[:, steps < lengths]
        return numbers

    def _numbers(self, columns: Ints) -> Floats:
        """Shape (number columns, orbits, rows)."""
        ephemeris = self._ephemeris(columns)
        values = [ephemeris.times]
        with np.errstate(invalid="ignore"):  # a state beyond an orbit's end is NaN
            for group in self.column_groups:
                values += group.values(ephemeris)
        return np.array(values)

    def _ephemeris(self, columns: Ints) -> Ephemeris:
        """Its arrays have an axis for the orbits even if there is only one."""
        if self.stored:
            return _picked(self.stored, (np.arange(len(columns))[:, None], columns))
        propagator, epoch = self.propagator, self.orbit.epoch
        seconds = self.grid.seconds(propagator, columns)
        if self.snap and epoch is not None:
            seconds = snapped(seconds, epoch)
        position, velocity = propagator.states(seconds)
        frame, frozen = self.axes
        return Ephemeris(self.orbit, propagator.method, frame, seconds, position, velocity, frozen)


def snapped(seconds: Floats, epoch: Epoch) -> Floats:
    """The nearest times that are whole microseconds of the calendar."""
    return np.rint((seconds + epoch.fraction) * 1e6) / 1e6 - epoch.fraction


def _picked(stored: Ephemeris, index: Any) -> Ephemeris:
    times, position, velocity = stored.times[index], stored.position[index], stored.velocity[index]
    return replace(stored, times=times, position=position, velocity=velocity)
