"""The methods of the main problem, on N orbits.

`full` is the thesis's first-order solution in closed form. `printed` takes the same formulas as
they stand in the thesis, with the time by quadrature, and `simplified` is its form for short arcs.
`precise` solves the J2 motion to rounding. The mathematics is in `theory`; this file cuts the work
into blocks, and hands each to numpy or to a kernel.
"""

from collections.abc import Iterator
from functools import cached_property, partial
from typing import Any

import numpy as np

from mainprob import engine
from mainprob.aliases import Floats, Ints
from mainprob.errors import PropagationError
from mainprob.orbit.orbit import Orbit
from mainprob.propagation import cost
from mainprob.propagation.solver import TASK_STATES, OneByOne, Solver, own, tiles
from mainprob.propagation.validity import (
    LARGEST_FIRST_ORDER_J,
    LARGEST_J_ADVANCE,
    ROUNDING,
    SHORT_ARC,
    SLOW,
    OrbitWarning,
    ValidityLimit,
    first_order_warnings,
    short_arc_warnings,
)
from mainprob.theory import full
from mainprob.theory.angles import TURN
from mainprob.theory.conic import Conic


class Full(Solver):
    """The thesis's solution, from `theory.full`. A very eccentric orbit has its own time law."""

    name = "full"
    limit = ValidityLimit(1e9, ROUNDING)
    has_kernel = is_closed_form = True

    def check_reach(self, seconds: Floats) -> None:
        if not self._is_well_within(seconds):
            super().check_reach(seconds)

    def range_warnings(self, earliest: Floats, latest: Floats) -> list[OrbitWarning]:
        if self._is_well_within(earliest) and self._is_well_within(latest):
            return []
        return first_order_warnings(self.orbit, self.name, earliest, latest)

    def _is_well_within(self, seconds: Floats) -> bool:
        """Whether no orbit can be near a limit, which spares a catalogue a look at each."""
        J, rate = self._bounds
        advance = rate * np.abs(seconds).max(initial=0.0)
        return bool(
            J < LARGEST_FIRST_ORDER_J
            and J * advance < LARGEST_J_ADVANCE
            and advance < self.limit.revolutions
        )

    @cached_property
    def _bounds(self) -> tuple[float, float]:
        """Upper bounds of |J| and of the mean motion: see `motion_of`, where u ≤ 1 + e, |W| ≤ 2."""
        conic = Conic(*self.conics)
        p, e = conic.p.min(initial=np.inf), conic.e.max(initial=0.0)
        J = abs(self.oblateness) / p**2
        return J, (1.001 + (4 / 3) * J * (1 + e) ** 3) ** 1.5 * np.sqrt(self.mu / p**3)

    def fill(self, seconds: Floats, position: Floats, velocity: Floats) -> None:
        columns = seconds.shape[1]
        for long, rows in self._by_time_law():
            share = cost.of_full(len(rows), columns)
            kernel = "full-eccentric" if long else "full"
            compiled = engine.use_compiled(kernel, share, len(rows) * columns)
            fill = self._fill_compiled if compiled else self._fill_numpy
            if not fill(long, rows, seconds, position, velocity):
                raise self._lost(
                    rows[np.isnan(position[rows, :, 0]).any(axis=1)][0], seconds, position
                )

    def seconds_at(self, advance: Floats) -> Floats:
        seconds = np.empty((self.orbit.size, advance.shape[1]))
        for long, rows in self._by_time_law():
            for given, some, span in self._numpy_blocks(long, rows, advance.shape[1]):
                seconds[some, span] = full.seconds_at(given, own(advance[:, span], some), long)
        return seconds

    def _by_time_law(self) -> list[tuple[bool, Ints]]:
        """Group the rows by whether they take the time law of long orbits."""
        is_long = full.is_long(Conic(*self.conics))
        if not is_long.any():
            return [(False, np.arange(self.orbit.size))]
        groups = [(long, np.flatnonzero(is_long == long)) for long in (False, True)]
        return [(long, rows) for long, rows in groups if rows.size]

    def _numpy_blocks(
        self, long: bool, rows: Ints, columns: int
    ) -> Iterator[tuple[full.Constants, Any, slice]]:
        """Yield the constants, the rows and the columns of each block."""
        for batch in engine.slices(len(rows), engine.NUMPY_BLOCK):
            chosen = rows[batch]
            conic = Conic(*self.conics[:, chosen[0] if len(chosen) == 1 else chosen])
            given = full.constants(conic, self.mu, self.oblateness, long)
            for some, span in tiles(np.arange(len(chosen)), columns, engine.NUMPY_BLOCK):
                if len(chosen) == 1:
                    yield given, chosen[0], span
                else:
                    pick = slice(some[0], some[-1] + 1), None
                    parts = (type(part)(*(value[pick] for value in part)) for part in given)
                    yield full.Constants._make(parts), chosen[some], span

    def _fill_numpy(
        self, long: bool, rows: Ints, seconds: Floats, position: Floats, velocity: Floats
    ) -> bool:
        complete = True
        for given, some, span in self._numpy_blocks(long, rows, seconds.shape[1]):
            values, found = full.state_at(given, own(seconds[:, span], some), long)
            if not found.all():
                complete, values = False, (np.where(found, values[0], np.nan), *values[1:])
            for axis in range(3):
                position[some, span, axis], velocity[some, span, axis] = values[axis::3]
        return complete

    def _fill_compiled(
        self, long: bool, rows: Ints, seconds: Floats, position: Floats, velocity: Floats
    ) -> bool:
        from mainprob.theory.kernels import full_kernel as load

        kernel, body = load(long), (self.mu, self.oblateness)

        def work(task: tuple[Ints, slice]) -> Any:
            some, span = task
            return kernel(
                self.conics, some, *body, seconds, span.start, span.stop, position, velocity
            )

        tasks = list(tiles(rows, seconds.shape[1], TASK_STATES, set_up=3))
        return all(engine.run_all(work, tasks, self.threads))


class Precise(Solver):
    """The J2 motion to rounding, from `theory.precise`."""

    name = "precise"
    limit = ValidityLimit(1e7, ROUNDING)
    has_kernel = True

    def __init__(self, orbit: Orbit, threads: int) -> None:
        from mainprob.theory.precise import walk

        super().__init__(orbit, threads)
        # One orbit, asked block after block, goes on from the stretch where it stopped.
        self.bookmarks = np.zeros((2, walk.BOOKMARK_SIZE))

    @cached_property
    def _constants(self) -> tuple[Any, ...]:
        from mainprob.theory.precise.stretch import constants

        conic = Conic(*(self.conics[:, 0] if self.orbit.size == 1 else self.conics))
        return constants(conic, self.mu, self.oblateness)

    @cached_property
    def _table(self) -> Floats:
        columns = np.array([value for part in self._constants for value in part])
        return np.ascontiguousarray(columns.T).reshape(self.orbit.size, -1)

    def _call_seconds(self, by_angle: bool, keys: Floats) -> float:
        """Estimate the cost of one call in numpy, less the way that the bookmarks spare."""
        from mainprob.theory.precise import walk

        first, last = keys[:, 0], keys[:, -1]
        walked = np.maximum(-first, last)
        if self.orbit.size == 1:
            marks = (
                TURN * self.bookmarks[:, walk.REVOLUTIONS]
                if by_angle
                else self.bookmarks[:, walk.SECONDS]
            )
            ahead, behind = marks
            if first[0] >= ahead:
                walked = last - ahead
            elif last[0] <= behind:
                walked = behind - first
        angles = (cost.slow_angles(self.orbit, span, by_angle) for span in (walked, last - first))
        return cost.of_precise(self.orbit.size, keys.shape[1], *angles)

    def fill(self, seconds: Floats, position: Floats, velocity: Floats) -> None:
        self.in_ascending_order(partial(self._walk, False), seconds, position, velocity)

    def seconds_at(self, advance: Floats) -> Floats:
        out = np.empty((self.orbit.size, advance.shape[1], 3))
        self.in_ascending_order(partial(self._walk, True), advance, out, out)
        return out[..., 0].copy()

    def _walk(self, by_angle: bool, keys: Floats, position: Floats, velocity: Floats) -> None:
        from mainprob.theory.precise import walk
        from mainprob.theory.precise.stretch import all_grids

        table, columns = self._table, keys.shape[1]
        farthest = np.maximum(-keys[:, 0], keys[:, -1])
        if engine.use_compiled("precise", self._call_seconds(by_angle, keys), len(table) * columns):
            from mainprob.theory.precise.kernel import kernel as load
            from mainprob.theory.precise.kernel import packed_grids

            kernel, grids = load(), packed_grids()

            def work(task: tuple[Ints, slice]) -> Any:
                some, span = task
                marks = self.bookmarks.copy()
                arrays = keys, span.start, span.stop, position, velocity, marks
                outcome = kernel(table, some, grids, int(by_angle), *arrays)
                self.bookmarks = marks
                return outcome

            set_up = int(500 + 500 * cost.slow_angles(self.orbit, farthest, by_angle) / len(table))
            tasks = list(tiles(np.arange(len(table)), columns, TASK_STATES, set_up))
            for status, row in engine.run_all(work, tasks, self.threads):
                self._check(status, row)
            return
        for row, values in enumerate(table):
            remaining = iter(values)
            motion, clock, plan = (
                part._make(next(remaining) for _ in part) for part in self._constants
            )
            marks = self.bookmarks if len(table) == 1 else np.zeros_like(self.bookmarks)
            request = walk.WalkRequest(by_angle, own(keys, row), position[row], velocity[row])
            self._check(walk.walk(motion, clock, plan, all_grids(), request, marks), row)

    def _check(self, status: int, row: int) -> None:
        from mainprob.theory.precise.walk import FAILURES

        if status in FAILURES:
            J, e = np.ravel(self.orbit.J)[row], np.ravel(self.orbit.conic.e)[row]
            raise PropagationError(
                f"{self.orbit.place(row)}precise cannot reach its accuracy at J = {J:.3g}, "
                f"e = {e:.6g}: {FAILURES[status]}; use method numeric"
            )


class Printed(OneByOne):
    """The formulas as the thesis prints them, from `theory.thesis`."""

    name = "printed"
    limit = ValidityLimit(1e6, SLOW)

    def range_warnings(self, earliest: Floats, latest: Floats) -> list[OrbitWarning]:
        return first_order_warnings(self.orbit, self.name, earliest, latest)

    def _start(self, conic: Conic) -> Any:
        from mainprob.theory.thesis import Quadrature

        return Quadrature(conic, self.mu, self.oblateness, simplified=self.name == "simplified")

    def seconds_at(self, advance: Floats) -> Floats:
        return np.array([one.seconds_at(own(advance, row)) for row, one in enumerate(self._each())])


class Simplified(Printed):
    """The thesis's simplified solution, which holds for a radian of θ."""

    name = "simplified"
    usual_arc = SHORT_ARC

    def range_warnings(self, earliest: Floats, latest: Floats) -> list[OrbitWarning]:
        return short_arc_warnings(self.orbit, earliest, latest)
