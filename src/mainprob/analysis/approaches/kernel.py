"""The kernel of the sieve: each step, sort the paths into cells and test those of neighbours."""

from functools import cache
from typing import Any

import numpy as np

from mainprob.analysis.approaches import paths
from mainprob.analysis.approaches.paths import LINE_FIELDS, StepPath
from mainprob.simd.jit import Kernel, borrow, vector_code
from mainprob.simd.lanes import Index, Lanes, Tracer
from mainprob.simd.memory import Memory
from mainprob.simd.parts import part
from mainprob.simd.values import Value, floor, maximum, minimum, where

WIDTH = 8  # neighbours come in short runs, which wider vectors would overshoot
_FIELDS = len(StepPath._fields)
# The bins: the paths that are tested against all, then those that miss the step, then the cells.
_LOOSE, _ABSENT, _FIRST_CELL = range(3)


@vector_code(2 * WIDTH)
def _lay_paths(
    tracer: Tracer, table: Memory, out: Memory, middle: Value, half_step: Value,
    cell: Value, side: Value,
) -> None:  # fmt: skip
    """In place of its reach, each path gets its bin. Cells at the edge hold all beyond them."""
    count = table.shape[1]

    def block(first: Index) -> None:
        piece = [table.load(count * row + first) for row in range(paths.TABLE_ROWS)]
        path = paths.path_of(piece, middle, half_step)
        x, y, z = (
            minimum(maximum(floor(along * (1 / cell) + side / 2), 0.0), side - 1) + 1
            for along in path[:3]
        )
        place = _FIRST_CELL + x + (side + 2) * (y + (side + 2) * z)  # within a wall of empty cells
        place = where(path.reach < 0, _ABSENT, where(path.reach > cell / 2, _LOOSE, place))
        for row, values in enumerate([*path[:-1], place]):
            out.store(count * row + first, values)

    tracer.loop(count, block, step=tracer.width)


@vector_code(WIDTH)
def _last_to_meet(tracer: Tracer, lines: Memory, first: Index, stop: Index, run: Index) -> Lanes:
    """1 + the last of some lines that may meet a later one in the run of WIDTH; else 0."""
    count = lines.shape[1]
    *others, places = (lines.load(count * row + run) for row in range(LINE_FIELDS + 1))

    def test(at: Index, last: Lanes) -> list[Value]:
        *one, place = (lines.spread(count * row + at) for row in range(LINE_FIELDS + 1))
        return [where(paths.lines_may_meet(one, others) & (place < places), place, last)]

    return tracer.loop(stop, test, [0.0], start=first)[0]


@vector_code(1)
def _meet(tracer: Tracer, laid: Memory, one: Index, other: Index) -> Lanes:
    pair = (
        StepPath._make(laid.load(laid.shape[1] * row + at) for row in range(_FIELDS))
        for at in (one, other)
    )
    return tracer.where(paths.paths_may_meet(*pair), 1.0, 0.0)


@part
def _sort(laid: Any, starts: Any, order: Any, lines: Any) -> None:
    """By counting. Then bin n runs from `starts[n]` to `starts[n + 1]`."""
    bins = laid[_FIELDS - 1]
    for at in range(len(starts)):
        starts[at] = 0
    for piece in range(len(order)):
        starts[np.uint32(bins[piece]) + 2] += 1
    for at in range(2, len(starts)):
        starts[at] += starts[at - 1]
    for piece in range(len(order)):
        following = np.uint32(bins[piece]) + 1
        order[starts[following]] = piece
        starts[following] += 1
    for row in range(LINE_FIELDS):
        for at in range(len(order)):
            lines[row, at] = laid[row, order[at]]


@part
def _pair_off(work: Any, first: Any, stop: Any, low: Any, high: Any, count: int) -> int:
    """Test the lines from `first` to `stop` against the later ones from `low` to `high`."""
    laid, order, lines, found = work
    for run in range(low, high, WIDTH):
        one = min(stop, run + WIDTH)
        while True:
            one = int(_last_to_meet((lines, first, one, run))) - 1
            if one < 0:
                break
            for other in range(max(run, one + 1), min(run + WIDTH, high)):
                if _meet((laid, order[one], order[other])):
                    if count < len(found):
                        found[count, 1], found[count, 2] = order[one], order[other]
                    count += 1
    return count


def scratch(size: int, side: int) -> tuple[Any, ...]:
    """For so many pieces: their paths, their order, their lines in that order, and the bins."""
    lines = np.zeros((LINE_FIELDS + 1, size + WIDTH))
    lines[LINE_FIELDS, :size] = np.arange(1, size + 1)
    starts = np.empty(_FIRST_CELL + (side + 2) ** 3 + 2, np.uint32)
    return np.empty((_FIELDS, size)), np.empty(size, np.uint32), lines, starts


@cache
def kernel() -> Kernel:
    """Fills `found` with a step and two columns of the table. Gives the count, room or not.

    The table has whole vectors of columns. Its first `leading` are tested against all the others
    and those not against each other; or with none, every pair is tested.
    """

    def sieve(
        table: Any, middles: Any, half_step: Any, cell: Any, side: Any, leading: Any,
        laid: Any, order: Any, lines: Any, starts: Any, found: Any,
    ) -> Any:  # fmt: skip
        size, row = table.shape[1], side + 2
        work = borrow((laid, order, lines, found))
        count = 0
        for step in range(len(middles)):
            _lay_paths((table, laid, middles[step], half_step, cell, float(side)))
            for piece in range(leading):
                if laid[_FIELDS - 1, piece] != _ABSENT:
                    laid[_FIELDS - 1, piece] = _LOOSE
            _sort(laid, starts, order, lines)
            before, loose = count, np.int64(starts[_LOOSE + 1])
            count = _pair_off(work, 0, loose, 0, loose, count)
            count = _pair_off(work, 0, loose, np.int64(starts[_FIRST_CELL]), size, count)
            for place in range(_FIRST_CELL, 0 if leading else _FIRST_CELL + row**3):
                first, stop = np.int64(starts[place]), np.int64(starts[place + 1])
                # Half of the 26 neighbours: the next cell of its own row, and four rows of three.
                for ahead in (0, row, row * row - row, row * row, row * row + row):
                    if first == stop:
                        break
                    low = np.int64(starts[place + ahead - 1]) if ahead else first + 1
                    high = np.int64(starts[place + ahead + 2])
                    count = _pair_off(work, first, stop, low, high, count)
            for at in range(before, min(count, len(found))):
                found[at, 0] = step
        return count

    table = np.empty((paths.TABLE_ROWS, 2 * WIDTH))
    return Kernel(
        sieve, (table, np.empty(1), 1.0, 1.0, 1, 0, *scratch(1, 1), np.empty((1, 3), np.int64))
    )
