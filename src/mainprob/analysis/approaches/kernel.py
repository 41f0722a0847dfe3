"""The kernel of the sieve: each step, sort the paths into cells and test those of neighbours.

Paths are kept in single precision, for which their margins allow.
"""

from functools import cache
from typing import Any

import numpy as np

from mainprob.analysis.approaches.pieces import (
    LINE_FIELDS,
    TERM_ROWS,
    StepPath,
    lines_may_meet,
    path_of,
    paths_may_meet,
)
from mainprob.simd.jit import LANES, Kernel, borrow, part, vector_code
from mainprob.simd.lanes import DOUBLE, FLOAT, Index, Lanes, Memory, Tracer
from mainprob.simd.values import Value, floor, maximum, minimum, where

WIDTH = LANES // 2  # floats in one register; neighbours come in short runs
_FIELDS = len(StepPath._fields)
_BIN = _FIELDS - 1  # the row that has each path's bin, in place of its reach
_RANK = LINE_FIELDS  # the row of the sorted lines that counts them, from 1
# The first bin has the paths that are tested against all, and the last those that miss the step.
_LOOSE, _FIRST_CELL = range(2)


@vector_code(WIDTH)
def _lay_paths(
    tracer: Tracer,
    table: list[Memory],
    out: Memory,
    middle: Value,
    half_step: Value,
    cell: Value,
    side: Value,
) -> None:
    """Write each piece's path through a step into `out`, with the number of its bin.

    Cells at the edge hold all that lies beyond them, and have a wall of empty ones around.
    """
    (starts, stops, terms), count = table, out.shape[1]
    floats = Tracer(tracer.builder, WIDTH, FLOAT)

    def block(first: Index) -> None:
        places = (first * TERM_ROWS + row * WIDTH for row in range(TERM_ROWS))
        piece = [tracer.converted(terms.by(floats).load(place)) for place in places]
        path = path_of(piece, starts.load(first), stops.load(first), middle, half_step)
        x, y, z = (
            minimum(maximum(floor(along * (1 / cell) + side / 2), 0.0), side - 1) + 1
            for along in path[:3]
        )
        place = where(
            path.reach > cell / 2, _LOOSE, _FIRST_CELL + x + (side + 2) * (y + (side + 2) * z)
        )
        place = where(path.reach < 0, _FIRST_CELL + (side + 2) ** 3, place)
        for row, values in enumerate([*path[:_BIN], place]):
            out.by(floats).store(count * row + first, floats.converted(tracer.lanes(values)))

    tracer.loop(count, block, step=WIDTH)


@vector_code(1)
def _append(
    tracer: Tracer, lines: Memory, low: Index, high: Index, near: Memory, at: Index
) -> None:
    """Copy a run of lines, and up to a vector more."""
    floats = Tracer(tracer.builder, WIDTH, FLOAT)
    source, target = lines.by(floats), near.by(floats)

    def block(first: Index) -> None:
        for row in range(_RANK + 1):
            values = source.load(lines.shape[1] * row + first)
            target.store(near.shape[1] * row + at + first - low, values)

    floats.loop(high, block, start=low, step=WIDTH)


@vector_code(1)
def _mark(
    tracer: Tracer, lines: Memory, one: Index, near: Memory, count: Index, marks: Memory
) -> Lanes:
    """Mark with its rank each later one of the `near` lines that one line may meet; 0 if none."""
    floats, builder = Tracer(tracer.builder, WIDTH, FLOAT), tracer.builder
    *line, rank = (lines.by(floats).spread(lines.shape[1] * row + one) for row in range(_RANK + 1))

    def block(first: Index, highest: Lanes) -> list[Value]:
        *others, ranks = (
            near.by(floats).load(near.shape[1] * row + first) for row in range(_RANK + 1)
        )
        marked = where(lines_may_meet(line, others) & (rank < ranks), ranks, 0.0)
        marks.by(floats).store(first, marked)
        return [maximum(highest, marked)]

    (highest,) = floats.loop(count, block, [0.0], step=WIDTH)
    return tracer.spread(builder.uitofp(floats.any(highest > 0), DOUBLE))


@vector_code(1)
def _meet(tracer: Tracer, laid: Memory, one: Index, other: Index) -> Lanes:
    """Return 1 if two of the laid paths pass the close test, and else 0."""

    def path(at: Index) -> StepPath:
        single = laid.by(Tracer(tracer.builder, 1, FLOAT))
        fields = (single.load(laid.shape[1] * row + at) for row in range(_FIELDS))
        return StepPath._make(map(tracer.converted, fields))

    return tracer.where(paths_may_meet(path(one), path(other)), 1.0, 0.0)


@part
def _sort(laid: Any, starts: Any, order: Any, lines: Any) -> None:
    """Sort the lines into bins by counting. Bin n then runs from `starts[n]` to `starts[n + 1]`."""
    size = np.uint32(len(order))
    for at in range(len(starts)):
        starts[at] = 0
    for piece in range(size):
        starts[np.uint32(laid[_BIN, piece]) + 2] += 1
    for at in range(2, len(starts)):
        starts[at] += starts[at - 1]
    for piece in range(size):
        following = np.uint32(laid[_BIN, piece]) + 1
        order[np.uint32(starts[following])] = piece
        starts[following] += 1
    for row in range(LINE_FIELDS):
        for at in range(size):
            lines[row, at] = laid[row, order[at]]


@cache
def kernel() -> Kernel:
    """Return the sieve, which fills `found` with rows of a step and two columns of the table.

    It returns their count, whether or not there was room for all. The table's terms come in blocks
    of WIDTH columns, to be read in one stream. Its first `leading` are tested against all, and the
    others not against each other; with none, every pair is.
    """

    def sieve(
        table: Any,
        middles: Any,
        half_step: Any,
        cell: Any,
        side: Any,
        leading: Any,
        scratch: Any,
        found: Any,
    ) -> Any:
        laid, order, starts, lines, gathered, marks = borrow(scratch)
        count, row = 0, side + 2
        absent = _FIRST_CELL + row**3
        for step in range(len(middles)):
            _lay_paths((table, laid, middles[step], half_step, cell, float(side)))
            for piece in range(leading):
                laid[_BIN, piece] = absent if laid[_BIN, piece] == absent else _LOOSE
            _sort(laid, starts, order, lines)
            for place in range(_FIRST_CELL if leading else absent):
                first, stop = starts[place], starts[place + 1]
                if first == stop:
                    continue
                near, size = lines, starts[absent]
                if place != _LOOSE:
                    # Half of the 26 neighbours: the next of its own row, and four rows of three.
                    near, size = gathered, 0
                    for ahead in (0, row, row * row - row, row * row, row * row + row):
                        low = starts[place + ahead - 1] if ahead else first + 1
                        _append((lines, low, starts[place + ahead + 2], near, size))
                        size += starts[place + ahead + 2] - low
                for one in range(first, stop):
                    for at in range(size if _mark((lines, one, near, size, marks)) else 0):
                        if not marks[at]:
                            continue
                        piece, other = order[one], order[int(marks[at]) - 1]
                        if _meet((laid, piece, other)):
                            slot = min(count, len(found) - 1)
                            found[slot, 0], found[slot, 1], found[slot, 2] = step, piece, other
                            count += 1
        return count

    times = np.empty(1)
    table, found = (times, times, np.empty((1, 1, 1), np.float32)), np.empty((1, 3), np.int64)
    return Kernel(sieve, (table, times, 1.0, 1.0, 1, 0, scratch_for(WIDTH, 1), found))


def scratch_for(size: int, side: int) -> tuple[Any, ...]:
    """Allocate the paths, their order, the bins, the sorted lines, those near a cell, and marks."""
    lines, gathered = np.zeros((2, _RANK + 1, size + 2 * WIDTH), np.float32)
    lines[_RANK, :size] = np.arange(1, size + 1)
    starts = np.empty(_FIRST_CELL + (side + 2) ** 3 + 3, np.int64)
    marks = np.empty(size + WIDTH, np.float32)
    return (
        np.empty((_FIELDS, size), np.float32),
        np.empty(size, np.uint32),
        starts,
        lines,
        gathered,
        marks,
    )
