"""A job's columns, worked out for a block of rows at a time."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from mainprob.base.arrays import Floats, Ints
from mainprob.base.lazy import resolve
from mainprob.earth.orientation import record_use
from mainprob.forces import DEFAULT_FORCES
from mainprob.propagation.endings import Ending
from mainprob.tables.group import Group
from mainprob.tables.groups import GROUPS
from mainprob.tables.states import StateJob


class Table(NamedTuple):
    """Consecutive rows. `numbers` has t_s and then the groups' columns, a row of the array each."""

    names: list[str] | None  # of the orbits in this block
    owner: Ints  # for each row, which of them
    utc: tuple[Ints, Ints] | None  # days since 1970, and microseconds of the day
    numbers: Floats
    endings: Sequence[Ending] = ()  # of the orbits whose rows stop short

    def sliced(self, rows: slice) -> "Table":
        utc = self.utc and (self.utc[0][rows], self.utc[1][rows])
        return Table(self.names, self.owner[rows], utc, self.numbers[:, rows])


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

    def table(self, rows: range) -> Table:
        with self.in_force():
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
        names = np.array(job.orbit.name, ndmin=1).tolist() if "name" in job.columns else None
        return Table(names, owner, epoch.utc_microseconds() if epoch else None, numbers, endings)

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
