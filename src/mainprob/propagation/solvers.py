"""Each method behind one interface, with its work cut into blocks for numpy or for the kernels.

Times and angles come as one row for all the orbits, or a row for each.
"""

from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np

from mainprob import engine
from mainprob.arrays import Floats, Ints
from mainprob.errors import PropagationError
from mainprob.orbit import Orbit
from mainprob.theory import full
from mainprob.theory.conic import Conic, state_from_conic

# Work for one call of a kernel, in states: small enough to share out and to interrupt.
_TASK_STATES = 2**17


class Solver:
    name: str

    def __init__(self, orbit: Orbit, threads: int) -> None:
        self.orbit, self.threads = orbit, threads
        self.conics = np.array(orbit._conic).reshape(len(Conic._fields), -1)
        self.mu: Any = np.float64(orbit.body.mu)
        self.oblateness: Any = np.float64(orbit.body.oblateness)

    def fill(self, seconds: Floats, position: Floats, velocity: Floats) -> None:
        raise NotImplementedError

    def seconds_at(self, advance: Floats) -> Floats:
        """NaN where θ never gets that far."""
        raise NotImplementedError

    def numpy_seconds(self, count: int, farthest: Floats) -> float:
        return 0.0

    def _lost(self, row: int, seconds: Floats, position: Floats) -> PropagationError:
        times = _own(seconds, row)[np.isnan(position[row, :, 0])]
        return PropagationError(
            f"{self.orbit.place(row)}{self.name} finds no state at {min(times, key=abs):g} s, "
            "which is too far outside its range; use method precise"
        )


def _own(keys: Floats, rows: Any) -> Floats:
    own: Floats = keys[rows if len(keys) > 1 else 0]
    return own


def _tiles(rows: Ints, columns: int, states: int, set_up: int = 0) -> Iterator[tuple[Ints, slice]]:
    """Blocks of about `states` states, where starting an orbit costs as much as `set_up` do."""
    for some in engine.slices(len(rows), max(1, states // (columns + set_up))):
        for span in engine.slices(columns, states):
            yield rows[some], span


class Full(Solver):
    name = "full"

    def numpy_seconds(self, count: int, farthest: Floats) -> float:
        return self.orbit.size * (1e-6 + 280e-9 * count)

    def fill(self, seconds: Floats, position: Floats, velocity: Floats) -> None:
        columns = seconds.shape[1]
        for long, rows in self._by_time_law():
            share = self.numpy_seconds(columns, seconds) * len(rows) / self.orbit.size
            compiled = engine.use_compiled(f"full {long}", share, len(rows) * columns)
            fill = self._fill_compiled if compiled else self._fill_numpy
            if not fill(long, rows, seconds, position, velocity):
                raise self._lost(
                    rows[np.isnan(position[rows, :, 0]).any(axis=1)][0], seconds, position
                )

    def seconds_at(self, advance: Floats) -> Floats:
        seconds = np.empty((self.orbit.size, advance.shape[1]))
        for long, rows in self._by_time_law():
            for given, some, span in self._numpy_blocks(long, rows, advance.shape[1]):
                seconds[some, span] = full.seconds_at(given, _own(advance[:, span], some), long)
        return seconds

    def _by_time_law(self) -> list[tuple[bool, Ints]]:
        is_long = full.is_long(Conic(*self.conics))
        groups = [(long, np.flatnonzero(is_long == long)) for long in (False, True)]
        return [(long, rows) for long, rows in groups if rows.size]

    def _numpy_blocks(
        self, long: bool, rows: Ints, columns: int
    ) -> Iterator[tuple[full.Constants, Any, slice]]:
        """Constants are worked out for many orbits at once, and handed out by blocks."""
        for batch in engine.slices(len(rows), engine.NUMPY_BLOCK):
            chosen = rows[batch]
            conic = Conic(*self.conics[:, chosen[0] if len(chosen) == 1 else chosen])
            given = full.constants(conic, self.mu, self.oblateness, long)
            for some, span in _tiles(np.arange(len(chosen)), columns, engine.NUMPY_BLOCK):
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
            values, found = full.state_at(given, _own(seconds[:, span], some), long)
            if not found.all():
                complete, values = False, (np.where(found, values[0], np.nan), *values[1:])
            for axis in range(3):
                position[some, span, axis], velocity[some, span, axis] = values[axis::3]
        return complete

    def _fill_compiled(
        self, long: bool, rows: Ints, seconds: Floats, position: Floats, velocity: Floats
    ) -> bool:
        from mainprob.theory.compiled import first_order

        kernel, body = first_order.kernel(long), (self.mu, self.oblateness)

        def work(task: tuple[Ints, slice]) -> Any:
            some, span = task
            return kernel(
                self.conics, some, *body, seconds, span.start, span.stop, position, velocity
            )

        tasks = list(_tiles(rows, seconds.shape[1], _TASK_STATES, set_up=3))
        return all(engine.run_all(work, tasks, self.threads))


class Precise(Solver):
    name = "precise"

    def __init__(self, orbit: Orbit, threads: int) -> None:
        from mainprob.theory import precise

        super().__init__(orbit, threads)
        # One orbit, asked block after block, goes on from the stretch where it stopped.
        self.bookmarks = np.zeros((2, precise.BOOKMARK_SIZE))

    @cached_property
    def _constants(self) -> tuple[Any, ...]:
        from mainprob.theory import plan

        conic = Conic(*(self.conics[:, 0] if self.orbit.size == 1 else self.conics))
        return plan.constants(conic, self.mu, self.oblateness)

    @cached_property
    def _table(self) -> Floats:
        columns = np.array([value for part in self._constants for value in part])
        return np.ascontiguousarray(columns.T).reshape(self.orbit.size, -1)

    def _slow_angles(self, farthest: Floats, by_angle: bool = False) -> float:
        """J |θ − θ0| summed over the orbits: the set-up grows with it."""
        motion = self.orbit._motion
        rate = 1 if by_angle else motion.n * motion.frequency
        return float(np.sum(np.abs(motion.J * rate * farthest)))

    def numpy_seconds(self, count: int, farthest: Floats, by_angle: bool = False) -> float:
        slow, orbits = self._slow_angles(farthest, by_angle), self.orbit.size
        panels = min(12 * slow, orbits * count)
        return orbits * (2.5e-3 + 550e-9 * count) + 1e-3 * slow + 0.7e-3 * panels

    def fill(self, seconds: Floats, position: Floats, velocity: Floats) -> None:
        self._answer(False, seconds, position, velocity)

    def seconds_at(self, advance: Floats) -> Floats:
        out = np.empty((self.orbit.size, advance.shape[1], 3))
        self._answer(True, advance, out, out)
        return out[..., 0].copy()

    def _answer(self, by_angle: bool, keys: Floats, position: Floats, velocity: Floats) -> None:
        if (keys[:, 1:] >= keys[:, :-1]).all():
            return self._walk(by_angle, keys, position, velocity)
        order = np.argsort(keys, axis=1)
        results = np.empty_like(position), np.empty_like(velocity)
        self._walk(by_angle, np.take_along_axis(keys, order, axis=1), *results)
        rows = np.arange(len(position))[:, None]
        velocity[rows, order], position[rows, order] = results[1], results[0]

    def _walk(self, by_angle: bool, keys: Floats, position: Floats, velocity: Floats) -> None:
        from mainprob.theory import precise
        from mainprob.theory.grids import all_grids

        grids, table, columns = all_grids(), self._table, keys.shape[1]
        farthest = np.maximum(-keys[:, 0], keys[:, -1])
        cost = self.numpy_seconds(columns, farthest, by_angle)
        if engine.use_compiled("precise", cost, len(table) * columns):
            from mainprob.theory.compiled import series

            kernel = series.kernel()

            def work(task: tuple[Ints, slice]) -> Any:
                some, span = task
                marks = self.bookmarks.copy()
                arrays = keys, span.start, span.stop, position, velocity, marks
                outcome = kernel(table, some, grids, int(by_angle), *arrays)
                self.bookmarks = marks
                return outcome

            set_up = int(500 + 500 * self._slow_angles(farthest, by_angle) / len(table))
            tasks = list(_tiles(np.arange(len(table)), columns, _TASK_STATES, set_up))
            for status, row in engine.run_all(work, tasks, self.threads):
                self._check(status, row)
            return
        for row, values in enumerate(table):
            remaining = iter(values)
            motion, clock, plan = (
                part._make(next(remaining) for _ in part) for part in self._constants
            )
            marks = self.bookmarks if len(table) == 1 else np.zeros_like(self.bookmarks)
            request = precise.Request(by_angle, _own(keys, row), position[row], velocity[row])
            self._check(precise.walk(motion, clock, plan, grids, request, marks), row)

    def _check(self, status: int, row: int) -> None:
        from mainprob.theory.precise import FAILURES

        if status in FAILURES:
            J, e = np.ravel(self.orbit.J)[row], np.ravel(self.orbit._conic.e)[row]
            raise PropagationError(
                f"{self.orbit.place(row)}precise cannot reach its accuracy at J = {J:.3g}, "
                f"e = {e:.6g}: {FAILURES[status]}; use method numeric"
            )


class OneByOne(Solver):
    """The methods that integrate, an orbit at a time."""

    def _start(self, conic: Conic) -> Any:
        raise NotImplementedError

    @cached_property
    def _only(self) -> Any:
        return self._start(Conic(*self.conics[:, 0]))

    def _each(self) -> Iterator[Any]:
        if self.orbit.size == 1:
            return iter([self._only])
        return (self._start(Conic(*column)) for column in self.conics.T)

    def fill(self, seconds: Floats, position: Floats, velocity: Floats) -> None:
        for row, one in enumerate(self._each()):
            values = np.asarray(one.state_at(_own(seconds, row)))
            values[0, ~np.isfinite(values).all(axis=0)] = np.nan
            position[row], velocity[row] = values[:3].T, values[3:].T
            if np.isnan(values[0]).any():
                raise self._lost(row, seconds, position)


class Printed(OneByOne):
    name = "printed"

    def _start(self, conic: Conic) -> Any:
        from mainprob.theory.quadrature import Quadrature

        return Quadrature(conic, self.mu, self.oblateness, simplified=self.name == "simplified")

    def seconds_at(self, advance: Floats) -> Floats:
        return np.array(
            [one.seconds_at(_own(advance, row)) for row, one in enumerate(self._each())]
        )


class Simplified(Printed):
    name = "simplified"


class Numeric(OneByOne):
    name = "numeric"

    def _start(self, conic: Conic) -> Any:
        from mainprob.theory.numeric import Integration

        mu = float(self.mu)
        return Integration(*state_from_conic(conic, mu), mu, float(self.oblateness))

    @cached_property
    def _clock(self) -> Precise:
        return Precise(self.orbit, self.threads)

    def seconds_at(self, advance: Floats) -> Floats:
        return self._clock.seconds_at(advance)


SOLVERS: dict[str, type[Solver]] = {
    solver.name: solver for solver in (Full, Simplified, Printed, Precise, Numeric)
}
