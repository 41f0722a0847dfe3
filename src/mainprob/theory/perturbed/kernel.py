"""The kernel of method `perturbed`: `arc.walk`, an orbit at a time.

The 32 nodes of one arc are the lanes. `arc.step`, with all the forces, is traced as it stands, on
`TracedNodes` in place of `Nodes`. What is the same at every node is a `Uniform`, and is worked out
once. A rough pass does its long sums in single precision, at twice the speed.
"""

import operator
from collections.abc import Callable, Iterable, Sequence
from functools import cache, partial
from typing import Any

import numpy as np
from llvmlite import ir

from mainprob.aliases import Floats
from mainprob.simd.jit import HAS_AVX512, Kernel, two_registers, vector_code
from mainprob.simd.lanes import DOUBLE, FLOAT, INTEGER, Index, Lanes, Memory, Tracer, Uniform
from mainprob.simd.values import Condition, Number, Value, aligned, polynomial, when
from mainprob.theory.perturbed import arc
from mainprob.theory.perturbed.arc import (
    ACCELERATION,
    FLYING,
    LENGTH,
    POSITION,
    START,
    STATUS,
    STOP,
    TIME,
    VELOCITY,
    IntegratorState,
)
from mainprob.theory.perturbed.atmosphere import VARIABLES, products_of
from mainprob.theory.perturbed.harmonics import ALPHA, BETA, GAMMA, MOST_DEGREES, TERM_SIZE
from mainprob.theory.perturbed.model import (
    NO_TABLES,
    POWERS,
    SPACECRAFT_SIZE,
    Model,
    Spacecraft,
    Tables,
    Vector,
)
from mainprob.theory.perturbed.nodes import NODES, Matrices, Nodes, NodeValues, rules, tau_at

_TINY = 1e-30  # keeps ξᵐ at the poles from the subnormal numbers, which are slow

_Given = Callable[[Index | int], Lanes]
# In `packed_rules`, before its floats.
_DOUBLES = (len(NodeValues._fields) + len(Matrices._fields) * NODES) * NODES

# The orders at which the field's recursion starts afresh, in doubles and in floats. The higher the
# order, the fewer digits a step loses.
_FRESH_ORDERS = (0, 14, 42), (0, 6, 15, 28, 47)

_ROW_LANES = 8  # times that are read off an arc together
_TABLES = (*Tables._fields, "rough_atmosphere")


def walk(model: Model, tables: Tables, *arguments: Any) -> None:
    """Do as `arc.walk` does, with the same arguments."""
    kernel()(packed_rules(), np.array(model), _with_floats(tables), *arguments)


@cache
def kernel() -> Kernel:
    one, two, three = (np.empty((0,) * dimensions) for dimensions in (1, 2, 3))
    laying = two, 1.0, one, two, three, np.empty(0, np.int64)
    return Kernel(_walk, (one, one, _with_floats(NO_TABLES), *laying, two, three, three, three))


def _with_floats(tables: Tables) -> tuple[Any, ...]:
    """Add the atmosphere's table in single precision, to make up `_TABLES`."""
    return (*tables, tables.atmosphere.astype(np.float32))


def _walk(
    constants: Any,
    model: Any,
    tables: Any,
    fleet: Any,
    sign: Any,
    stops: Any,
    states: Any,
    arcs: Any,
    counts: Any,
    keys: Any,
    rotations: Any,
    position: Any,
    velocity: Any,
) -> None:
    for row in range(len(states)):
        state, laid, times = states[row], arcs[row], keys[row * (len(keys) > 1)]
        while state[STATUS] == FLYING and sign * state[TIME] <= sign * stops[row]:
            if counts[row] == len(laid):
                break
            arguments = constants, tables, sign, model, fleet[row], state, laid[counts[row]]
            counts[row] += _step(arguments) > 0
        first = 0
        for n in range(counts[row]):
            stored = laid[n if sign > 0 else counts[row] - 1 - n]
            low, high = min(stored[START], stored[STOP]), max(stored[START], stored[STOP])
            beyond = len(times)
            while first < beyond and times[first] < low:
                middle = (first + beyond) // 2
                first, beyond = (middle + 1, beyond) if times[middle] < low else (first, middle)
            stop = first
            while stop < len(times) and times[stop] < high:
                stop += 1
            if stop > first:
                out = position[row][first:stop], velocity[row][first:stop]
                _read((constants, stored, rotations[row], times[first:stop], out[0], out[1]))
            first = stop


@vector_code(NODES)
def _step(tracer: Tracer, constants: Memory, tables: Any, sign: Lanes, *rows: Memory) -> Lanes:
    """Trace `arc.step`, which moves the state and writes the arc. Gives 1 if that is accepted."""
    nodes = TracedNodes(tracer, constants, **dict(zip(_TABLES, tables, strict=True)))
    model, spacecraft, state, out = rows

    def numbers(memory: Memory, count: int) -> list[Uniform]:
        return [nodes.same(memory.spread(field)) for field in range(count)]

    found = arc.step(
        nodes,
        Model._make(numbers(model, len(Model._fields))),
        Spacecraft.of(numbers(spacecraft, SPACECRAFT_SIZE)),
        IntegratorState._make(numbers(state, len(IntegratorState._fields))),
        nodes.same(sign),
    )
    for memory, values in ((state, found.state), (out, found.head)):
        for field, value in enumerate(values):
            place = tracer.builder.gep(memory.pointer, [Index(tracer, field).value])
            tracer.builder.store(nodes.same(value).scalar, place)
    for axis, part in enumerate(found.acceleration):
        out.store(ACCELERATION + axis * NODES, part)
    return tracer.where(found.accepted, 1.0, 0.0)


@vector_code(NODES)
def _read(
    wide: Tracer, constants: Memory, stored: Memory, rotation: Memory, *arrays: Memory
) -> None:
    """Trace the twin of `arc._states`, for times that all lie on one arc.

    It rotates the arc once, and not each state.
    """
    nodes, tracer = TracedNodes(wide, constants), Tracer(wide.builder, _ROW_LANES)

    def rotated(code: Tracer, parts: Iterable[Lanes]) -> list[Value]:
        x, y, z = (
            Vector(*(Memory(code, rotation.pointer).spread(3 * row + k) for k in range(3)))
            for row in range(3)
        )
        return list(Vector(*parts).out_of((x, y, z)))

    acceleration = rotated(wide, (stored.load(ACCELERATION + axis * NODES) for axis in range(3)))
    both = nodes.apply("position_series", *acceleration)
    both += nodes.apply("velocity_series", *acceleration)
    series, head, times, position, velocity = (
        Memory(tracer, memory.pointer) for memory in (Memory.holding(wide, both), stored, *arrays)
    )
    count, h = arrays[0].shape[0], head.spread(LENGTH)
    r0, v0 = (rotated(tracer, map(head.spread, range(at, at + 3))) for at in (POSITION, VELOCITY))

    def some_rows(first: Index) -> None:
        elapsed = times.load_some(first, count - first) - head.spread(START)
        tau = tau_at(elapsed * (1 / h))
        x = 2 * tau - 1

        def term(n: Index, now: Lanes, before: Lanes, *sums: Lanes) -> list[Lanes]:
            added = (total + series.spread(n + k * NODES) * now for k, total in enumerate(sums))
            return [(x + x) * now - before, now, *added]

        sums = tracer.loop(Index(tracer, NODES), term, [1.0, x, *[0.0] * 6])[2:]
        moved = [r0[k] + (elapsed * v0[k] + h * h * tau * sums[k]) for k in range(3)]
        position.store_some(first, count - first, moved)
        velocity.store_some(first, count - first, [v0[k] + h * tau * sums[3 + k] for k in range(3)])

    tracer.loop(count, some_rows, step=_ROW_LANES)


# The twin of `nodes.Nodes`.


class TracedNodes(Nodes):
    """The operations of `Nodes` as vector code, with the nodes of one arc in the lanes."""

    def __init__(self, tracer: Tracer, constants: Memory, **tables: Memory) -> None:
        """`constants` is `packed_rules`."""
        self.tracer, self._constants, self._tables = tracer, constants, tables

    @property
    def rows(self) -> NodeValues:
        return NodeValues._make(
            self._constants.load(n * NODES) for n in range(len(NodeValues._fields))
        )

    def apply(self, matrix: str, *values: Value) -> list[Value]:
        origin = (len(NodeValues._fields) + Matrices._fields.index(matrix) * NODES) * NODES
        return self._products(self.tracer, origin, values)

    def roughly_twice(self, *values: Value) -> list[Value]:
        """Apply the matrix `twice` in floats, at twice the speed."""
        return self._products(Tracer(self.tracer.builder, NODES, FLOAT), 2 * _DOUBLES, values)

    def _products(self, whole: Tracer, origin: int, values: Sequence[Value]) -> list[Value]:
        """Multiply each value by the matrix at `origin`, in the precision of `whole`.

        The even and the odd rows have a sum each, which hides the latency of the additions.
        """
        tracer, count = two_registers(whole), len(values)
        given, out = Memory.scratch(whole, count), Memory.scratch(whole, count)
        for n, value in enumerate(values):
            given.store(n * NODES, whole.converted(self.tracer.lanes(value)))

        def add_rows(first: int, row: Index, *sums: Lanes) -> list[Lanes]:
            matrix, factors = self._constants.by(tracer), given.by(tracer)
            rows = [(k, matrix.load(k * NODES + origin + first)) for k in (row, row + 1)]
            terms = (factors.spread(k + n * NODES) * part for k, part in rows for n in range(count))
            return [total + term for total, term in zip(sums, terms, strict=True)]

        for first in range(0, NODES, tracer.width):
            zeros = [0.0] * (2 * count)
            sums = tracer.loop(Index(tracer, NODES), partial(add_rows, first), zeros, step=2)
            for n in range(count):
                out.by(tracer).store(n * NODES + first, sums[n] + sums[count + n])
        return [self.tracer.converted(out.load(n * NODES)) for n in range(count)]

    def total(self, value: Value) -> Value:
        return self.tracer.folded(value, operator.add)

    def largest(self, value: Value) -> Value:
        return self.tracer.largest(value)

    def everywhere(self, mask: Condition) -> Condition:
        builder, one_truth = self.tracer.builder, ir.VectorType(ir.IntType(1), 1)
        truth = builder.not_(self.tracer.any(self.tracer.lanes(~mask)))
        return Uniform.first_of(self.tracer, builder.bitcast(truth, one_truth))

    def same(self, value: Number | Condition) -> Uniform:
        if isinstance(value, Uniform):
            return value
        return Uniform.first_of(self.tracer, self.tracer.lanes(value).value)

    def _index(self, value: Number) -> Index:
        return Index(self.tracer, self.tracer.builder.fptosi(self.same(value).scalar, INTEGER))

    def polynomials(self, table: str, row: Number, x: Value, which: range) -> list[Value]:
        tracer, coefficients, powers = self.tracer, self._tables[table], POWERS[table]
        origin = (self._index(row) * coefficients.shape[1] + which.start) * powers

        def horner(n: Index | int) -> Value:
            places = (origin + n * powers + k for k in range(powers))
            return polynomial(x, [self.same(coefficients.spread(place)) for place in places])

        if isinstance(x, Uniform):
            return [horner(n) for n in range(len(which))]
        out = Memory.scratch(tracer, len(which))
        tracer.loop(Index(tracer, len(which)), lambda n: out.store(n * NODES, horner(n)))
        return [out.load(n * NODES) for n in range(len(which))]

    def log_density(self, x: Value, factors: Sequence[Number], rough: Condition | bool) -> Value:
        """Only the variables are taken from `factors`: their products are made where needed."""
        powers, variables = POWERS["atmosphere"], factors[1 : 1 + len(VARIABLES)]

        def of_some_nodes(table: Memory, given: _Given) -> list[Lanes]:
            tracer, (height, *values) = table.tracer, map(given, range(1 + len(variables)))
            square, products = height * height, Memory.holding(tracer, products_of(values))

            def add_term(n: Index, total: Lanes) -> list[Lanes]:
                coefficients = [table.spread(n * powers + k) for k in range(powers)]
                even, odd = (polynomial(square, coefficients[k::2]) for k in (0, 1))  # side by side
                return [total + products.load(n * tracer.width) * (even + height * odd)]

            return tracer.loop(Index(tracer, len(factors)), add_term, [0.0])

        return self._in_parts(of_some_nodes, "atmosphere", [x, *variables], 1, rough)[0]

    def harmonics(
        self,
        inverted: Vector,
        ratio2: Value,
        degree: Number,
        order: Number,
        rough: Condition | bool,
    ) -> tuple[Vector, Value]:
        degrees = self._index(degree) + 1
        orders = degrees.at_most(self._index(order) + 2)

        def of_some_nodes(table: Memory, given: _Given) -> list[Lanes]:
            return harmonic_sums(table, [given(k) for k in range(4)], degrees, orders)

        *gradient, weighted = self._in_parts(of_some_nodes, "field", [*inverted, ratio2], 4, rough)
        return Vector(*gradient), weighted

    def _in_parts(
        self,
        compute: Callable[[Memory, _Given], list[Lanes]],
        table: str,
        values: Sequence[Number],
        results: int,
        rough: Condition | bool,
    ) -> Sequence[Value]:
        """Work on two registers of nodes at a time. If `rough`, work in floats."""

        def all_nodes(element: Any, name: str) -> Sequence[Value]:
            narrow = two_registers(Tracer(self.tracer.builder, NODES, element))
            coefficients = self._tables[name].by(narrow)
            return self.tracer.in_parts(narrow, partial(compute, coefficients), values)

        rough, zeros = self.same(rough), [self.same(0.0)] * results
        in_doubles = when(~rough, partial(all_nodes, DOUBLE, table), zeros)
        return when(rough, partial(all_nodes, FLOAT, f"rough_{table}"), in_doubles)


@cache
def packed_rules() -> Floats:
    """Return the rows, the matrices, and `twice` again in floats, aligned with the cache lines."""
    rows, matrices = rules()
    in_floats = matrices.twice.astype(np.float32).view(np.float64)
    parts = [np.ravel(np.array(part)) for part in (rows, matrices, in_floats)]
    return np.concatenate(parts, out=aligned(sum(map(len, parts))))


def harmonic_sums(
    table: Memory, point: Sequence[Lanes], degrees: Index, orders: Index
) -> list[Lanes]:
    """Trace the twin of `harmonics.harmonic_sums`, in which most of the method's time is spent.

    `point` is x, y, z and ρ². The degrees and the orders are counted from 0.

    It saves products in two ways. An order's column of Q comes from the order below in one step,

        Q(n, m) = Q(n − 1, m − 1) + γ ρ² Q(n − 2, m)

    which loses digits, so every few orders start afresh. And the sum weighted by the degree comes
    from adding up the partial sums of the plain one.

    Sixteen registers cannot hold the last two Q beside the sums. So without AVX-512 the even and
    the odd degrees have a loop each, which needs only the last.
    """
    tracer, (x, y, z, rho2) = table.tracer, point
    width, row_size = tracer.width, table.shape[1] * TERM_SIZE
    fresh_orders, step = _FRESH_ORDERS[tracer.element == FLOAT], 1 if HAS_AVX512 else 2
    # The latest order's Q by n − m, and γ ρ² by n.
    column, raising = (Memory.scratch(tracer, MOST_DEGREES) for _ in range(2))
    tracer.loop(
        degrees,
        lambda n: raising.store(n * width, table.spread(row_size + n * TERM_SIZE + GAMMA) * rho2),
    )

    def afresh(m: Index, n: Index, last: Lanes, before: Lanes) -> list[Lanes]:
        """Put the next Q into the column, by the plain recursion."""
        alpha, beta = (
            table.spread((m * 2 + 1) * row_size + n * TERM_SIZE + k) for k in (ALPHA, BETA)
        )
        column.store((n - m) * width, Q := (alpha * z) * last - (beta * rho2) * before)
        return [Q, last]

    def over_degrees(m: Index) -> list[Lanes]:
        """Sum Q times each of the table's four, and then the first two times (n + 1)/step."""
        row, is_fresh = m * 2 * row_size, m.is_among(fresh_orders)
        tracer.loop(degrees * is_fresh, partial(afresh, m), [1.0, 0.0], m + 1)
        stride = (is_fresh - 1) * -width  # a fresh column stays as it is, since γ(0) is 0

        def add_degree(n: Index, before: Lanes, last: Lanes, *sums: Lanes) -> list[Lanes]:
            Q = column.load((n - m) * width) + raising.load(n * stride) * before
            column.store((n - m) * width, Q)
            added = [sums[k] + table.spread(row + n * TERM_SIZE + k) * Q for k in range(TERM_SIZE)]
            return [last if step == 1 else Q, Q, *added, sums[4] - added[0], sums[5] - added[1]]

        def plus(count: Index, sums: list[Lanes]) -> list[Lanes]:
            """Give all the terms so far `count` more in their weight."""
            more = tracer.converted(count) * (1 / step)
            return [*sums[:4], sums[4] + more * sums[0], sums[5] + more * sums[1]]

        # The last two lack (n + 1)/step times the first two, at whatever n a loop has reached.
        sums = [table.spread(row + m * TERM_SIZE + k) for k in range(TERM_SIZE)]
        sums += [-sums[0], -sums[1]]
        for first in range(step, 0, -1):
            sums = tracer.loop(degrees, add_degree, [first - 1, 1.0, *sums], m + first, step)[2:]
            reached = degrees + ((degrees - m - first) & (step - 1))
            sums = plus(reached + 1 if first == 1 else reached - (m + 1), sums)
        return sums

    def add_order(m: Index, *totals: Lanes) -> list[Lanes]:
        C, S, C_z, S_z, C_weighted, S_weighted = over_degrees(m)
        by_x, by_y, by_z, weighted, lower_re, lower_im, re, im = totals  # then ξᵐ⁻¹ and ξᵐ
        order = tracer.converted(m)
        return [
            by_x + (order * C) * lower_re + (order * S) * lower_im,
            by_y + (order * S) * lower_re - (order * C) * lower_im,
            by_z + C_z * lower_re + S_z * lower_im,
            weighted + C_weighted * re + S_weighted * im,
            re,
            im,
            _TINY + re * x - im * y,
            _TINY + re * y + im * x,
        ]

    totals = tracer.loop(orders, add_order, [*[0.0] * 6, 1.0, 0.0])
    return [*totals[:3], totals[3] * step]
