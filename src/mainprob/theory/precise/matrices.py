"""The vector twins of the matrix operations in `stretch`."""

from typing import Any

import numpy as np

from mainprob.simd.jit import LANES, vector_code
from mainprob.simd.lanes import Index, Lanes, Tracer
from mainprob.simd.memory import Memory
from mainprob.simd.parts import replaces
from mainprob.theory.precise import stretch
from mainprob.theory.precise.grids import COS_PART, FIELDS, SIN_PART

_TILE_ROWS, _TILE_COLUMNS = 4, 8


@replaces(stretch.workspace)
def _workspace(count: Any, rows: Any, columns: Any) -> Any:
    """Aligned with the cache lines, so that no load straddles two."""
    room = np.empty(count * rows * columns + 8)
    skip = -np.int64(room.ctypes.data) // 8 % 8
    return room[skip : skip + count * rows * columns].reshape(count, rows, columns)


def _product(add: bool) -> Any:
    @vector_code(_TILE_COLUMNS)
    def product(tracer: Tracer, out: Memory, base: Memory, left: Memory, right: Memory) -> None:
        (rows, columns), inner = out.shape, left.shape[1]

        def tile(row: Index, column: Index) -> None:
            def term(k: Index, *sums: Lanes) -> list[Lanes]:
                factor = right.load(k * right.shape[1] + column)
                return [s + left.spread((row + n) * inner + k) * factor for n, s in enumerate(sums)]

            places = [(row + n) * columns + column for n in range(_TILE_ROWS)]
            sums = tracer.loop(inner, term, [base.load(at) if add else 0.0 for at in places])
            for at, total in zip(places, sums, strict=True):
                out.store(at, total)

        def band(row: Index) -> None:
            tracer.loop(columns, lambda column: tile(row, column), step=_TILE_COLUMNS)

        tracer.loop(rows, band, step=_TILE_ROWS)

    return product


_set_product, _add_product = _product(False), _product(True)


@replaces(stretch.multiply)
def _multiply(out: Any, left: Any, right: Any) -> None:
    _set_product((out, out, left, right))


@replaces(stretch.multiply_add)
def _multiply_add(out: Any, base: Any, left: Any, right: Any) -> None:
    _add_product((out, base, left, right))


@vector_code()
def _difference(tracer: Tracer, one: Memory, other: Memory) -> Lanes:
    def larger(at: Index, largest: Any) -> list[Any]:
        size = np.abs(one.load(at) - other.load(at))
        return [np.maximum(largest, np.where(size < np.inf, size, np.inf))]

    return tracer.loop(one.shape[0] * one.shape[1], larger, [0.0], step=LANES)[0]


@replaces(stretch.largest_difference)
def _largest_difference(one: Any, other: Any) -> Any:
    return _difference((one, other))


@replaces(stretch.largest)
def _largest(values: Any) -> Any:
    largest = 0.0
    for field in range(values.shape[0]):
        for row in range(values.shape[1]):
            for column in range(values.shape[2]):
                largest = max(largest, abs(values[field, row, column]))
    return largest


@vector_code(_TILE_COLUMNS)
def _means(tracer: Tracer, means: Memory, grid: Memory, cos_sin: Memory, share: Lanes) -> None:
    angles, nodes = cos_sin.shape[1], grid.shape[1]

    def band(column: Index) -> None:
        def add(row: Index, *sums: Lanes) -> list[Lanes]:
            *plain, A, B = (grid.load((angles * f + row) * nodes + column) for f in range(FIELDS))
            cos, sin = cos_sin.spread(row), cos_sin.spread(angles + row)
            parts = [*plain, A * cos + B * sin, B * cos - A * sin]
            return [total + part for total, part in zip(sums, parts, strict=True)]

        for field, total in enumerate(tracer.loop(angles, add, [0.0] * FIELDS)):
            means.store(nodes * field + column, total * share)

    tracer.loop(nodes, band, step=_TILE_COLUMNS)


@replaces(stretch.take_means)
def _take_means(means: Any, grid: Any, fast: Any) -> None:
    _means((means, grid, fast.cos_sin, 1 / len(fast.integral)))


@vector_code(_TILE_COLUMNS)
def _spread(tracer: Tracer, out: Memory, grid: Memory, means: Memory, cos_sin: Memory) -> None:
    angles, nodes = cos_sin.shape[1], grid.shape[1]

    def band(column: Index) -> None:
        *plain, real, imaginary = (means.load(nodes * f + column) for f in range(FIELDS))

        def add(row: Index) -> None:
            cos, sin = cos_sin.spread(row), cos_sin.spread(angles + row)
            parts = [*plain, real * cos - imaginary * sin, real * sin + imaginary * cos]
            for field, part in enumerate(parts):
                at = (angles * field + row) * nodes + column
                out.store(at, grid.load(at) + part)

        tracer.loop(angles, add)

    tracer.loop(nodes, band, step=_TILE_COLUMNS)


@replaces(stretch.spread_means)
def _spread_means(out: Any, grid: Any, means: Any, fast: Any) -> None:
    _spread((out, grid, means, fast.cos_sin))


@vector_code(_TILE_COLUMNS)
def _periodic(tracer: Tracer, out: Memory, forcing: Memory, folded: Memory, half: Index) -> None:
    """Even harmonics live in the sums of opposite points and odd ones in their differences."""
    nodes = out.shape[1]

    def place(field: int, row: Index, column: Index) -> Index:
        return (half * (2 * field) + row) * nodes + column

    def tile(row: Index, column: Index) -> None:
        def term(k: Index, *sums: Lanes) -> list[Lanes]:
            pairs = [
                (forcing.load(place(f, k, column)), forcing.load(place(f, k + half, column)))
                for f in range(FIELDS)
            ]
            totals = []
            for parity, parts in enumerate(([a + b for a, b in pairs], [a - b for a, b in pairs])):
                plain, real, imaginary = (
                    folded.spread(((half * n + row) * half + k) * 2 + parity) for n in range(3)
                )
                own, A, B = sums[FIELDS * parity :], parts[COS_PART], parts[SIN_PART]
                totals += [own[field] + plain * parts[field] for field in range(COS_PART)]
                totals.append(own[COS_PART] + real * A - imaginary * B)
                totals.append(own[SIN_PART] + real * B + imaginary * A)
            return totals

        sums = tracer.loop(half, term, [0.0] * (2 * FIELDS))
        for field in range(FIELDS):
            out.store(place(field, row, column), sums[field] + sums[FIELDS + field])
            out.store(place(field, row + half, column), sums[field] - sums[FIELDS + field])

    def band(row: Index) -> None:
        tracer.loop(nodes, lambda column: tile(row, column), step=_TILE_COLUMNS)

    tracer.loop(half, band)


@replaces(stretch.integrate_periodic)
def _integrate_periodic(out: Any, forcing: Any, fast: Any) -> None:
    _periodic((out, forcing, fast.folded, len(fast.integral) // 2))
