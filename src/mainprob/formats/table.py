"""The columns of an ephemeris, and the rows of a job in blocks."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from mainprob.arrays import Floats, Ints
from mainprob.ephemeris import NUMPY_SECONDS_FOR_ELEMENTS, Ephemeris
from mainprob.errors import InputError, suggestion
from mainprob.orbit import Orbit
from mainprob.propagation import Propagator
from mainprob.sampling import Grid

GROUPS = {
    "position": "x_km y_km z_km",
    "velocity": "vx_km_s vy_km_s vz_km_s",
    "elements": "a_km p_km e i_deg raan_deg argp_deg true_anomaly_deg arg_latitude_deg",
    "mean": "mean_a_km mean_e mean_i_deg mean_raan_deg mean_argp_deg mean_mean_anomaly_deg",
    "geodetic": "latitude_deg longitude_deg altitude_km",
}
BLOCK_ROWS = 2**14


def parse_groups(text: str) -> tuple[str, ...]:
    groups = tuple(dict.fromkeys(part.strip().lower() for part in text.split(",")))
    for group in groups:
        if group not in GROUPS:
            raise InputError(f"unknown group {group!r}{suggestion(group, GROUPS)}")
    return groups


class Table(NamedTuple):
    """Consecutive rows. `numbers` has t_s and then the groups' columns, a row of the array each."""

    names: list[str] | None  # of the orbits in this block
    owner: Ints  # for each row, which of them
    utc: tuple[Ints, Ints] | None  # days since 1970, and microseconds of the day
    numbers: Floats


@dataclass(frozen=True)
class Job:
    """Everything that decides the rows. A row's values do not depend on how they are cut up."""

    orbit: Orbit
    grid: Grid
    method: str
    frame: str | None  # as asked for; None is the orbit's own
    groups: tuple[str, ...]
    snap: bool = False  # to whole microseconds of the calendar, for formats that state no t_s

    @cached_property
    def propagator(self) -> Propagator:
        return Propagator(self.orbit, self.method, 1, self.frame)

    @cached_property
    def offsets(self) -> Ints:
        """The first row of each orbit, and then the number of rows."""
        return np.append(0, np.cumsum(self.grid.counts))

    @property
    def rows(self) -> int:
        return int(self.offsets[-1])

    @property
    def number_columns(self) -> list[str]:
        return ["t_s", *(name for group in self.groups for name in GROUPS[group].split())]

    @property
    def columns(self) -> list[str]:
        labels = ["name"] * bool(self.orbit.shape) + ["utc"] * (self.orbit.epoch is not None)
        return labels + self.number_columns

    def review(self) -> list[str]:
        """Refuse what would fail later, and return the warnings, before the first row."""
        warnings = self.propagator.review(self.grid.earliest, self.grid.latest)
        if self.orbit.epoch is not None:
            self.orbit.epoch.check_calendar(np.array([self.grid.earliest, self.grid.latest]))
        if "geodetic" in self.groups:
            self.orbit.require_dated_earth("the geodetic group")
        if self.propagator.frame == "ITRF" and {"elements", "mean"} & set(self.groups):
            raise InputError("elements mean nothing in the rotating ITRF; choose other --columns")
        if "mean" in self.groups:
            from mainprob.analysis.mean import require_closed

            require_closed(self.orbit)
            Propagator(self.orbit, "precise").check_reach(self.grid.farthest)
        return warnings

    def numpy_seconds(self) -> float:
        """About what the kernels would save on working out the rows."""
        count, farthest = self.rows // self.orbit.size, self.grid.farthest
        seconds = self.propagator.numpy_seconds(count, farthest)
        if "mean" in self.groups:
            seconds += Propagator(self.orbit, "precise").numpy_seconds(41 * count, farthest)
        return seconds + self.rows * NUMPY_SECONDS_FOR_ELEMENTS * ("elements" in self.groups)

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
        return self._of(slice(first, last + 1)), range(rows.start - skipped, rows.stop - skipped)

    def _of(self, orbits: slice | Ints) -> Job:
        grid = self.grid[orbits]
        whole = len(grid.counts) == self.orbit.size
        return self if whole else replace(self, orbit=self.orbit[orbits], grid=grid)

    def table(self, rows: range) -> Table:
        job, rows = self.part(rows)
        bounds = np.clip(job.offsets, rows.start, rows.stop)
        firsts, counts = bounds[:-1] - job.offsets[:-1], np.diff(bounds)
        if counts.min() == counts.max():
            numbers = job._numbers(firsts[:, None] + np.arange(counts[0])).reshape(-1, len(rows))
        else:
            numbers = job._ragged_numbers(firsts, counts)
        owner, epoch = np.repeat(np.arange(len(counts)), counts), job.orbit.epoch
        if epoch is not None:
            epoch = (epoch[owner] if epoch.shape else epoch).plus(numbers[0])
        names = np.asarray(job.orbit.name).tolist() if job.orbit.shape else None
        return Table(names, owner, epoch.utc_microseconds() if epoch else None, numbers)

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
        propagator, epoch = self.propagator, self.orbit.epoch
        seconds = self.grid.seconds(propagator, columns)
        if self.snap and epoch is not None:
            seconds = np.rint((seconds + epoch.fraction) * 1e6) / 1e6 - epoch.fraction
        pole = propagator.pole_states(seconds)
        position, velocity = propagator.in_frame(seconds, *pole)
        values: list[Any] = [seconds]
        for group in self.groups:
            if group in ("position", "velocity"):
                values += list(np.moveaxis(position if group == "position" else velocity, -1, 0))
            elif group == "elements":
                el = Ephemeris(
                    self.orbit, self.method, propagator.frame, seconds, position, velocity
                ).elements
                angles = el.raan, el.argp, el.true_anomaly, el.arg_latitude
                values += [el.a, el.p, el.e, el.i, *_below_360(angles)]
            elif group == "mean":
                values += self._mean(seconds)
            else:
                values += self._geodetic(seconds, pole)
        return np.array(values)

    @cached_property
    def _precise(self) -> Propagator:
        return Propagator(self.orbit, "precise", 1, self.frame)

    def _mean(self, seconds: Floats) -> list[Floats]:
        from mainprob.analysis.mean import mean_values
        from mainprob.elements import Elements

        mean = Elements(*mean_values(self._precise, seconds))
        return [mean.a, mean.e, mean.i, *_below_360((mean.raan, mean.argp, mean.mean_anomaly))]

    def _geodetic(self, seconds: Floats, pole: tuple[Floats, Floats]) -> Sequence[Floats]:
        from mainprob.earth.frames import from_pole
        from mainprob.earth.geodetic import geodetic

        epoch = self.orbit.require_dated_earth("the geodetic group")
        return geodetic(from_pole("ITRF", epoch, seconds, *pole)[0])


def _below_360(angles: Sequence[Floats]) -> list[Floats]:
    """So that no angle is printed as 360."""
    return [np.where(angle < 360 - 1e-12, angle, 0.0) for angle in angles]
