"""Method `full`."""

from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np

from mainprob import engine
from mainprob.base.arrays import Floats, Ints
from mainprob.propagation import ranges
from mainprob.propagation.solver import TASK_STATES, Solver, own, tiles
from mainprob.theory.first_order import full
from mainprob.theory.twobody.conic import Conic


class Full(Solver):
    name = "full"
    reach = ranges.Reach(1e9, ranges.ROUNDING)
    has_kernel = True

    def check_reach(self, seconds: Floats) -> None:
        if not self._is_well_within(seconds):
            super().check_reach(seconds)

    def doubts(self, earliest: Floats, latest: Floats) -> list[ranges.Doubt]:
        if self._is_well_within(earliest) and self._is_well_within(latest):
            return []
        return ranges.first_order_doubts(self.orbit, self.name, earliest, latest)

    def _is_well_within(self, seconds: Floats) -> bool:
        """Whether no orbit can be near a limit, which spares a catalogue a look at each."""
        J, rate = self._bounds
        advance = rate * np.abs(seconds).max(initial=0.0)
        return bool(
            J < ranges.LARGEST_FIRST_ORDER_J
            and J * advance < ranges.LARGEST_J_ADVANCE
            and advance < self.reach.revolutions
        )

    @cached_property
    def _bounds(self) -> tuple[float, float]:
        """Over the largest |J| and mean motion: see `motion_of`, where u ≤ 1 + e and |W| ≤ 2."""
        conic = Conic(*self.conics)
        p, e = conic.p.min(initial=np.inf), conic.e.max(initial=0.0)
        J = abs(self.oblateness) / p**2
        return J, (1.001 + (4 / 3) * J * (1 + e) ** 3) ** 1.5 * np.sqrt(self.mu / p**3)

    def numpy_seconds(self, count: int, farthest: Floats) -> float:
        return self.orbit.size * (1e-6 + 280e-9 * count)

    def fill(self, seconds: Floats, position: Floats, velocity: Floats) -> None:
        columns = seconds.shape[1]
        for long, rows in self._by_time_law():
            share = self.numpy_seconds(columns, seconds) * len(rows) / self.orbit.size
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
        is_long = full.is_long(Conic(*self.conics))
        if not is_long.any():
            return [(False, np.arange(self.orbit.size))]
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
        from mainprob.theory.first_order.kernel import kernel as load

        kernel, body = load(long), (self.mu, self.oblateness)

        def work(task: tuple[Ints, slice]) -> Any:
            some, span = task
            return kernel(
                self.conics, some, *body, seconds, span.start, span.stop, position, velocity
            )

        tasks = list(tiles(rows, seconds.shape[1], TASK_STATES, set_up=3))
        return all(engine.run_all(work, tasks, self.threads))
