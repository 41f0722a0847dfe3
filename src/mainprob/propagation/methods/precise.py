"""Method `precise`."""

from functools import cached_property, partial
from typing import Any

import numpy as np

from mainprob import engine
from mainprob.base.arrays import Floats, Ints
from mainprob.errors import PropagationError
from mainprob.orbit import Orbit
from mainprob.propagation import ranges
from mainprob.propagation.solver import TASK_STATES, Solver, own, tiles
from mainprob.theory.twobody.angles import TURN
from mainprob.theory.twobody.conic import Conic


class Precise(Solver):
    name = "precise"
    reach = ranges.Reach(1e7, ranges.ROUNDING)
    has_kernel = True

    def __init__(self, orbit: Orbit, threads: int) -> None:
        from mainprob.theory.precise import walk

        super().__init__(orbit, threads)
        # One orbit, asked block after block, goes on from the stretch where it stopped.
        self.bookmarks = np.zeros((2, walk.BOOKMARK_SIZE))

    @cached_property
    def _constants(self) -> tuple[Any, ...]:
        from mainprob.theory.precise import plan

        conic = Conic(*(self.conics[:, 0] if self.orbit.size == 1 else self.conics))
        return plan.constants(conic, self.mu, self.oblateness)

    @cached_property
    def _table(self) -> Floats:
        columns = np.array([value for part in self._constants for value in part])
        return np.ascontiguousarray(columns.T).reshape(self.orbit.size, -1)

    def _slow_angles(self, farthest: Floats, by_angle: bool = False) -> float:
        """J |θ − θ0| summed over the orbits: the set-up grows with it."""
        motion = self.orbit.motion
        rate = 1 if by_angle else motion.n * motion.frequency
        return float(np.sum(np.abs(motion.J * rate * farthest)))

    def numpy_seconds(self, count: int, farthest: Floats) -> float:
        slow = self._slow_angles(farthest)
        return self._seconds(count, slow, slow)

    def _seconds(self, count: int, walked: float, read: float) -> float:
        """Of numpy, from the slow angles that are solved and those that the states lie in."""
        orbits = self.orbit.size
        panels = min(12 * read, orbits * count)
        return orbits * (1.6e-3 + 450e-9 * count) + 0.25e-3 * (walked + panels)

    def _call_seconds(self, by_angle: bool, keys: Floats) -> float:
        from mainprob.theory.precise import walk

        first, last = keys[:, 0], keys[:, -1]
        walked = np.maximum(-first, last)
        if self.orbit.size == 1:
            marks = (
                TURN * self.bookmarks[:, walk.TURNS]
                if by_angle
                else self.bookmarks[:, walk.SECONDS]
            )
            ahead, behind = marks
            if first[0] >= ahead:
                walked = last - ahead
            elif last[0] <= behind:
                walked = behind - first
        angles = (self._slow_angles(span, by_angle) for span in (walked, last - first))
        return self._seconds(keys.shape[1], *angles)

    def fill(self, seconds: Floats, position: Floats, velocity: Floats) -> None:
        self.in_ascending_order(partial(self._walk, False), seconds, position, velocity)

    def seconds_at(self, advance: Floats) -> Floats:
        out = np.empty((self.orbit.size, advance.shape[1], 3))
        self.in_ascending_order(partial(self._walk, True), advance, out, out)
        return out[..., 0].copy()

    def _walk(self, by_angle: bool, keys: Floats, position: Floats, velocity: Floats) -> None:
        from mainprob.theory.precise import walk
        from mainprob.theory.precise.grids import all_grids

        table, columns = self._table, keys.shape[1]
        farthest = np.maximum(-keys[:, 0], keys[:, -1])
        if engine.use_compiled("precise", self._call_seconds(by_angle, keys), len(table) * columns):
            from mainprob.theory.precise.kernel import kernel as load
            from mainprob.theory.precise.packed import packed_grids

            kernel, grids = load(), packed_grids()

            def work(task: tuple[Ints, slice]) -> Any:
                some, span = task
                marks = self.bookmarks.copy()
                arrays = keys, span.start, span.stop, position, velocity, marks
                outcome = kernel(table, some, grids, int(by_angle), *arrays)
                self.bookmarks = marks
                return outcome

            set_up = int(500 + 500 * self._slow_angles(farthest, by_angle) / len(table))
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
