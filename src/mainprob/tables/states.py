"""Which states a job has: its orbits, their times, and the method or the file that gives them."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import ExitStack
from dataclasses import dataclass, field, fields, replace
from functools import cached_property, lru_cache
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from mainprob.base.arrays import Ints
from mainprob.base.names import Frame
from mainprob.earth import orientation as earth_orientation
from mainprob.earth import space_weather
from mainprob.earth.orientation import Orientation
from mainprob.earth.space_weather import SpaceWeather
from mainprob.ephemeris import Ephemeris, Maker
from mainprob.errors import InputError
from mainprob.orbit import Orbit
from mainprob.propagation.propagator import Propagator
from mainprob.propagation.sampling import Grid

if TYPE_CHECKING:
    from mainprob.earth.geodetic import Site
    from mainprob.time.scales import Epoch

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
    orientation: Orientation = field(default_factory=earth_orientation.current)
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
        if self.orientation != earth_orientation.current():
            stack.enter_context(earth_orientation.using(self.orientation))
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
        has_file = self.method == "file" and self.orbit.metadata.trajectory is not None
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
