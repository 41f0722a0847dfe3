"""The kernel of method `precise`: `walk.walk`, with its array operations as vector code.

numba compiles the control flow of `walk` and `stretch` as it stands. Their formulas are traced.
Each of their array operations has a twin here, marked `replaces`, which hands its arrays to vector
code.

The twins use what numpy's general products cannot. The matrices have rows in fours and columns in
eights, so products are tiled in registers; the Fourier matrices are folded in half; and a panel's
series is trimmed to the terms that matter, of which the small ones are summed in floats.
"""

import operator
from collections.abc import Callable, Sequence
from functools import cache, partial, reduce
from typing import Any

import numpy as np
from numba.np.unsafe.ndarray import to_fixed_tuple

from mainprob.aliases import Floats, Ints
from mainprob.simd.jit import (
    HAS_AVX512,
    LANES,
    Kernel,
    borrow,
    part,
    replaces,
    two_registers,
    vector_code,
)
from mainprob.simd.lanes import FLOAT, Index, Lanes, Memory, Tracer
from mainprob.simd.values import absolute, aligned, maximum
from mainprob.theory.motion import Motion, store_states
from mainprob.theory.precise import stretch, walk
from mainprob.theory.precise.stretch import (
    ANGLE_COUNTS,
    B_FIELD,
    COS_PART,
    EDGE_COLUMNS,
    FIELDS,
    MOST_PANELS,
    PANEL_DEGREES,
    SIN_PART,
    FastGrid,
    Plan,
    SlowGrid,
    all_grids,
    grids_at,
    multiply,
)
from mainprob.theory.precise.walk import Context, WalkRequest, edge_seconds, seconds_at, state_at
from mainprob.theory.timelaw import Clock

_FAST_FIELDS, _SLOW_FIELDS = len(FastGrid._fields), len(SlowGrid._fields)
_FIRST_SLOW = _FAST_FIELDS * len(ANGLE_COUNTS)

_TILE_ROWS, _TILE_COLUMNS = 4, 8  # of the part of a product that is held in registers

# Row n holds the powers in the nth Chebyshev polynomial.
_POWERS = np.array(
    [
        np.pad(np.polynomial.chebyshev.cheb2poly(row[: n + 1]), (0, PANEL_DEGREES - n - 1))
        for n, row in enumerate(np.eye(PANEL_DEGREES))
    ]
)

# For each degree: the number of terms up to it, its polynomial's value at −1, and up to what
# multiple of a negligible term floats will do for it. Its powers grow, and cancel, with the degree.
_BY_DEGREE = np.array([[n + 1, (-1) ** n, 1e6 / 2**n] for n in range(PANEL_DEGREES)]).T.copy()

_MOTION, _CLOCK, _PLAN = len(Motion._fields), len(Clock._fields), len(Plan._fields)
# A term this far below the tolerance is left out of a panel's sum, by time law. An open orbit has
# no room to spare: its tolerance is already the rounding of an angle.
_NEGLIGIBLE = (0.125, 0.05)


@cache
def kernel() -> Kernel:
    """Return the kernel, which walks the given rows over the columns `first` to `stop` of `keys`.

    A row of `table` holds an orbit's `Motion`, `Clock` and `Plan`. The kernel returns a status, and
    the row that failed or −1.
    """

    def walk_rows(
        table: Any,
        rows: Any,
        grids: Any,
        by_angle: Any,
        keys: Any,
        first: Any,
        stop: Any,
        position: Any,
        velocity: Any,
        bookmarks: Any,
    ) -> Any:
        grids, keys, position, velocity = borrow((grids, keys, position, velocity))
        for row in rows:
            motion = Motion(*to_fixed_tuple(table[row], _MOTION))
            clock = Clock(*to_fixed_tuple(table[row][_MOTION:], _CLOCK))
            plan = Plan(*to_fixed_tuple(table[row][_MOTION + _CLOCK :], _PLAN))
            whole = WalkRequest(by_angle, keys[row * (len(keys) > 1)], position[row], velocity[row])
            if len(table) > 1:
                bookmarks.fill(0.0)
            request = walk._part(whole, first, stop)
            status = walk.walk(motion, clock, plan, grids, request, bookmarks)
            if status != walk.DONE:
                return status, row
        return walk.DONE, -1

    table, vectors = np.empty((1, 1)), np.empty((1, 1, 3))
    example = table, np.arange(1), packed_grids(), 0, table, 0, 1, vectors, vectors, table
    return Kernel(walk_rows, example)


# numba compiles these as they stand.
for _function in (
    aligned,
    stretch.solve,
    stretch.remainder,
    stretch._theta_on_grid,
    stretch._add_means,
    stretch.coefficients_of,
    stretch.truncation,
    walk.walk,
    walk._count_below,
    walk._rewind,
    walk._advance,
    walk._continued,
    walk._resolved_stretch,
    walk._edges,
    walk._panel_coefficients,
    walk._panel_context,
    walk._at_middle,
    walk._part,
):
    part(_function)


@cache
def packed_grids() -> tuple[Floats, Ints]:
    """Return all the grids in one array, and each matrix's start, rows and columns.

    As a tuple of eighty arrays they would be some seven hundred arguments of each compiled function
    that they pass through, and most of the time that it takes to compile. Each matrix starts on a
    cache line.
    """
    matrices = [matrix for levels in all_grids() for grid in levels for matrix in grid]
    starts = np.cumsum([0, *(-(-matrix.size // 8) * 8 for matrix in matrices)])
    numbers = aligned(starts[-1])
    for start, matrix in zip(starts, matrices, strict=False):
        numbers[start : start + matrix.size] = matrix.ravel()
    return numbers, np.column_stack([starts[:-1], [matrix.shape for matrix in matrices]])


@replaces(grids_at)
def _grids_at(grids: Any, angle_level: Any, node_level: Any) -> Any:
    fast, slow = _FAST_FIELDS * angle_level, _FIRST_SLOW + _SLOW_FIELDS * node_level
    return FastGrid(
        _matrix(grids, fast),
        _matrix(grids, fast + 1),
        _matrix(grids, fast + 2),
        _matrix(grids, fast + 3),
        _matrix(grids, fast + 4),
        _matrix(grids, fast + 5),
        _matrix(grids, fast + 6),
    ), SlowGrid(
        _matrix(grids, slow),
        _matrix(grids, slow + 1),
        _matrix(grids, slow + 2),
        _matrix(grids, slow + 3),
        _matrix(grids, slow + 4),
        _matrix(grids, slow + 5),
    )


@part
def _matrix(grids: Any, n: int) -> Any:
    """Return the nth matrix of `packed_grids`."""
    numbers, places = grids
    start, rows, columns = places[n, 0], places[n, 1], places[n, 2]
    return numbers[start : start + rows * columns].reshape(rows, columns)


# The twins of the array operations of `stretch`.


@replaces(stretch.multiply)
def _multiply(out: Any, left: Any, right: Any) -> None:
    _set_product((out, out, left, right))


@replaces(stretch.multiply_add)
def _multiply_add(out: Any, base: Any, left: Any, right: Any) -> None:
    _add_product((out, base, left, right))


def _product(add: bool) -> Any:
    """Make the vector code that sets `out` to left @ right, plus `base` if `add`."""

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


@replaces(stretch.fill_rates)
def _fill_rates(out: Any, unknowns: Any, trig: Any, motion: Any, long: Any) -> None:
    _rates((out, unknowns, trig, motion, long))


@vector_code()
def _rates(
    tracer: Tracer, out: Memory, unknowns: Any, trig: Any, motion: Motion, long: Any
) -> None:
    size = trig.shape[1] * trig.shape[2]

    def block(at: Index) -> None:
        b, A, B = (unknowns.load(size * field + at) for field in (B_FIELD, COS_PART, SIN_PART))
        rates = stretch.rates(motion, long, trig.load(at), trig.load(size + at), b, A, B)
        for field, rate in enumerate(rates):
            out.store(size * field + at, rate)

    tracer.loop(size, block, step=LANES)


@replaces(stretch.take_means)
def _take_means(means: Any, grid: Any, fast: Any) -> None:
    _means((means, grid, fast.cos_sin, 1 / len(fast.integral)))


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


@replaces(stretch.spread_means)
def _spread_means(out: Any, grid: Any, means: Any, fast: Any) -> None:
    _spread((out, grid, means, fast.cos_sin))


@vector_code(_TILE_COLUMNS)
def _spread(tracer: Tracer, out: Memory, grid: Memory, means: Memory, cos_sin: Memory) -> None:
    angles, nodes = cos_sin.shape[1], grid.shape[1]

    def band(column: Index) -> None:
        *plain, real, imaginary = (means.load(nodes * f + column) for f in range(FIELDS))

        def add(row: Index) -> None:
            cos, sin = cos_sin.spread(row), cos_sin.spread(angles + row)
            parts = [*plain, real * cos - imaginary * sin, real * sin + imaginary * cos]
            for field, term in enumerate(parts):
                at = (angles * field + row) * nodes + column
                out.store(at, grid.load(at) + term)

        tracer.loop(angles, add)

    tracer.loop(nodes, band, step=_TILE_COLUMNS)


@replaces(stretch.integrate_periodic)
def _integrate_periodic(out: Any, forcing: Any, fast: Any) -> None:
    _periodic((out, forcing, fast.folded, len(fast.integral) // 2))


@vector_code(LANES // 4)  # one register a value, for its ten sums
def _periodic(tracer: Tracer, out: Memory, forcing: Memory, folded: Memory, half: Index) -> None:
    """Apply the folded Fourier matrices.

    Even harmonics lie in the sums of opposite points, and odd ones in their differences.
    """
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
                running, A, B = sums[FIELDS * parity :], parts[COS_PART], parts[SIN_PART]
                totals += [running[field] + plain * parts[field] for field in range(COS_PART)]
                totals.append(running[COS_PART] + real * A - imaginary * B)
                totals.append(running[SIN_PART] + real * B + imaginary * A)
            return totals

        sums = tracer.loop(half, term, [0.0] * (2 * FIELDS))
        for field in range(FIELDS):
            out.store(place(field, row, column), sums[field] + sums[FIELDS + field])
            out.store(place(field, row + half, column), sums[field] - sums[FIELDS + field])

    def band(row: Index) -> None:
        tracer.loop(nodes, lambda column: tile(row, column), step=tracer.width)

    tracer.loop(half, band)


@replaces(stretch.largest_difference)
def _largest_difference(new: Any, old: Any) -> Any:
    return _difference((new, old))


@vector_code()
def _difference(tracer: Tracer, new: Memory, old: Memory) -> Lanes:
    def larger(at: Index, largest: Any) -> list[Any]:
        size = np.abs(new.load(at) - old.load(at))
        return [np.maximum(largest, np.where(size < np.inf, size, np.inf))]

    return tracer.loop(new.shape[0] * new.shape[1], larger, [0.0], step=LANES)[0]


@replaces(stretch.largest)
def _largest(values: Any) -> Any:
    largest = 0.0
    for field in range(values.shape[0]):
        for row in range(values.shape[1]):
            for column in range(values.shape[2]):
                largest = max(largest, abs(values[field, row, column]))
    return largest


# The twins of the array operations of `walk`.


@replaces(walk.fill_edges)
def _fill_edges(seconds: Any, edges: Any, motion: Any, clock: Any, long: Any) -> None:
    if long > 0:
        _long_edges((seconds, edges, motion, clock))
    else:
        _round_edges((seconds, edges, motion, clock))


def _edge_times(long: bool) -> Any:
    """Make the vector code of `walk.fill_edges`, for one time law."""

    @vector_code(8)
    def edge_times(
        tracer: Tracer, seconds: Memory, edges: Any, motion: Motion, clock: Clock
    ) -> None:
        def block(at: Index) -> None:
            *unknowns, x, anomaly = (
                edges.load(at + row * EDGE_COLUMNS) for row in range(FIELDS + 2)
            )
            seconds.store(at, edge_seconds(motion, clock, tuple(unknowns), x, anomaly, long))

        tracer.loop(Index(tracer, MOST_PANELS + 1), block, start=1, step=8)

    return edge_times


_round_edges, _long_edges = _edge_times(False), _edge_times(True)


@replaces(walk.fill_panel)
def _fill_panel(context: Any, coefficients: Any, plan: Any, request: Any) -> Any:
    terms = significant_terms(coefficients, _NEGLIGIBLE[int(plan.long)] * plan.tolerance)
    by_angle, keys, position, velocity = request
    if by_angle and plan.long > 0:
        return _long_times((context, terms, keys, position)) == 0
    if by_angle:
        return _round_times((context, terms, keys, position)) == 0
    if plan.long > 0:
        return _long_states((context, terms, keys, position, velocity)) == 0
    return _round_states((context, terms, keys, position, velocity)) == 0


def _panel_states(long: bool) -> Any:
    """Make the vector code for the states at a panel's times, for one time law."""

    @vector_code()
    def states(tracer: Tracer, context: Context, terms: Any, keys: Memory, *out: Memory) -> Any:
        series = summed(tracer, *terms)
        return store_states(
            tracer, keys, out[0], out[1], lambda t: state_at(context, series, t, long)
        )

    return states


def _panel_times(long: bool) -> Any:
    """Make the vector code for the times at a panel's angles, for one time law."""

    @vector_code(8)
    def times(tracer: Tracer, context: Context, terms: Any, keys: Memory, out: Memory) -> None:
        series = summed(tracer, *terms)

        def block(first: Index) -> None:
            count = keys.shape[0] - first
            x: Any = keys.load_some(first, count)
            out.store_some(first, count, [seconds_at(context, series, x, long)] * 3)

        tracer.loop(keys.shape[0], block, step=tracer.width)

    return times


_round_states, _long_states = _panel_states(False), _panel_states(True)
_round_times, _long_times = _panel_times(False), _panel_times(True)


@replaces(walk._sum_at_zero_angle)
def _sum_at_zero_angle(total: Any, harmonics: Any) -> None:
    for degree in range(len(total)):
        total[degree] = harmonics[0, degree]
    for row in range(1, len(harmonics), 2):
        for degree in range(len(total)):
            total[degree] += harmonics[row, degree]


# The twin of `walk.summed`, which sums only the terms that matter.


@part
def significant_terms(coefficients: Any, threshold: float) -> Any:
    """Trim a panel's series and turn it into powers, for `summed`. `coefficients` is used up.

    Returns the coefficients of the powers in doubles and in floats, the number of rows in a field,
    and the `counts`. Those have a column for each power, and say at which harmonic the large terms
    start, at which the small ones do, and where they end. The last column counts the powers in use.
    """
    angles, degrees = len(coefficients) // FIELDS, coefficients.shape[1]
    powers, found = np.empty_like(coefficients), np.empty((FIELDS + 2, degrees))
    if degrees == PANEL_DEGREES:
        _trim_long((coefficients, angles, threshold, _BY_DEGREE, found))
    else:
        _trim_short((coefficients, angles, threshold, _BY_DEGREE, found))
    for field in range(FIELDS):  # what was dropped joins the constant, which keeps the epoch exact
        for degree in range(degrees):
            coefficients[field * angles, 0] += found[field, degree]
    multiply(powers, coefficients, _POWERS)
    counts = np.zeros((3, degrees + 1), np.int32)
    for row in range(1, 3):
        for power in range(degrees):
            counts[row, power] = found[FIELDS + row - 1, power]
            counts[row, degrees] += counts[row, power] > 0
    return powers, powers.astype(np.float32), angles, counts


def _trimmer(width: int) -> Any:
    """Make the vector code that trims a panel's series of `width` Chebyshev terms."""

    @vector_code(width)
    def trim(
        tracer: Tracer, values: Memory, angles: Index, threshold: Lanes, table: Memory, out: Memory
    ) -> None:
        """Zero each harmonic's negligible top degrees. The lanes hold the degrees.

        `out` gets, for each field, what they added at the start of the panel. Then it gets, for
        each degree, the number of harmonics up to the last large one, and up to the last of all.
        """
        counts, at_start, for_floats = (table.load(row * PANEL_DEGREES) for row in range(3))

        def trim_row(row: Index, so_far: Sequence[Lanes], least: float = 0.0) -> list[Lanes]:
            places = [(angles * field + row) * width for field in range(FIELDS)]
            rows = [values.load(place) for place in places]
            size = reduce(maximum, map(absolute, rows))
            large, kept = (
                counts <= tracer.largest(tracer.where(size > limit, counts, least))
                for limit in (threshold * for_floats, threshold)
            )
            for place, value in zip(places, rows, strict=True):
                values.store(place, tracer.where(kept, value, 0.0))
            lost = [so_far[n] + tracer.where(kept, 0.0, value) for n, value in enumerate(rows)]
            ends = zip((large, kept), so_far[FIELDS:], strict=True)
            return lost + [tracer.where(used, tracer.converted(row + 1), end) for used, end in ends]

        def harmonic(row: Index, *so_far: Lanes) -> list[Lanes]:
            with_cosine = trim_row(row, so_far)
            return with_cosine[:FIELDS] + trim_row(row + 1, with_cosine)[FIELDS:]  # sin 0 = 0

        first = trim_row(Index(tracer, 0), [tracer.lanes(0.0)] * (FIELDS + 2), least=1.0)
        for row, total in enumerate(tracer.loop(angles - 1, harmonic, first, start=1, step=2)):
            out.store(row * width, total * at_start if row < FIELDS else total)

    return trim


_trim_short, _trim_long = _trimmer(8), _trimmer(PANEL_DEGREES)


def summed(tracer: Tracer, doubles: Memory, floats: Memory, angles: Index, counts: Memory) -> Any:
    """Return the series of `significant_terms`, to be traced. It sums by Horner's rule."""
    degrees = doubles.shape[1]

    def of_some_lanes(powers: Memory, level: int, given: Callable[[int], Lanes]) -> list[Lanes]:
        """Sum the harmonics between the row `level` of `counts` and the next."""
        narrow, (cos_psi, sin_psi, place) = powers.tracer, map(given, range(3))
        waves, width = Memory.scratch(narrow, ANGLE_COUNTS[-1]), narrow.width
        starts, ends, twice = counts.shape[1] * level, counts.shape[1] * (level + 1), 2 * cos_psi

        def harmonic(row: Index, cos: Lanes, sin: Lanes, *last: Lanes) -> Sequence[Lanes]:
            waves.store(row * width, cos)
            waves.store((row + 1) * width, sin)
            return twice * cos - last[0], twice * sin - last[1], cos, sin

        def horner(step: Index, *totals: Lanes) -> list[Lanes]:
            power = counts.index(ends + degrees) - step - 1
            end = counts.index(ends + power)

            def add_row(n: Index, *totals: Lanes) -> list[Lanes]:
                row = end - n - 1  # the small terms first
                wave = waves.load(row * width)
                places = ((angles * field + row) * degrees + power for field in range(FIELDS))
                return [
                    total + powers.spread(at) * wave
                    for total, at in zip(totals, places, strict=True)
                ]

            rows = end - counts.index(starts + power)
            return narrow.loop(rows, add_row, [total * place for total in totals])

        waves.store(0, 1.0)
        narrow.loop(counts.index(ends), harmonic, [cos_psi, sin_psi, 1.0, 0.0], start=1, step=2)
        return narrow.loop(counts.index(ends + degrees), horner, [0.0] * FIELDS)

    def series(*values: Lanes) -> Sequence[Lanes]:
        in_doubles = doubles.by(tracer if HAS_AVX512 else two_registers(tracer))
        in_floats = floats.by(Tracer(tracer.builder, tracer.width, FLOAT))
        large, small = (
            tracer.in_parts(table.tracer, partial(of_some_lanes, table, level), values)
            for level, table in enumerate((in_doubles, in_floats))
        )
        return tuple(map(operator.add, large, small))

    return series
