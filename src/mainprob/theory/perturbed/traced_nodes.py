"""The vector twin of `nodes`: the 32 nodes of one arc are the lanes."""

import operator
from collections.abc import Sequence
from functools import cache, reduce
from typing import Any

import numpy as np
from llvmlite import ir

from mainprob.base.arrays import Floats
from mainprob.simd.flow import polynomial
from mainprob.simd.jit import LANES
from mainprob.simd.lanes import INTEGER, Index, Lanes, Tracer
from mainprob.simd.memory import Memory
from mainprob.simd.uniform import Uniform
from mainprob.theory.perturbed.field import TERM_SIZE
from mainprob.theory.perturbed.model import POWERS
from mainprob.theory.perturbed.nodes import Nodes
from mainprob.theory.perturbed.rules import NODES, Matrices, NodeValues, rules
from mainprob.theory.perturbed.vectors import Vector

# The field keeps a dozen values alive, so it takes the nodes a few at a time: as many as
# leave them all in registers.
_FIELD_LANES = 16 if LANES == NODES else 4


_DOUBLES = (len(NodeValues._fields) + len(Matrices._fields) * NODES) * NODES


@cache
def packed_rules() -> Floats:
    """The rows, the matrices, and `twice` again in floats, aligned with the cache lines."""
    rows, matrices = rules()
    in_floats = matrices.twice.astype(np.float32).view(np.float64)
    values = np.concatenate([np.ravel(np.array(part)) for part in (rows, matrices, in_floats)])
    room = np.empty(len(values) + 8)
    aligned = room[-room.ctypes.data // 8 % 8 :][: len(values)]
    aligned[:] = values
    return aligned


def _of_floats(builder: Any, width: int) -> Tracer:
    tracer = Tracer(builder, width)
    tracer.vector = ir.VectorType(ir.FloatType(), width)
    return tracer


def _products(
    tracer: Tracer, given: Memory, count: int, matrix: Memory, origin: int
) -> list[Lanes]:
    """`count` rows times some columns of a matrix. Short sums alternate, to hide the latency."""
    chains = 2 if tracer.vector.element == ir.FloatType() and LANES == NODES else 1

    def add(first: Index, *sums: Lanes) -> list[Lanes]:
        rows = [(first + k, matrix.load((first + k) * NODES + origin)) for k in range(chains)]
        terms = (given.spread(k + n * NODES) * row for k, row in rows for n in range(count))
        return [total + term for total, term in zip(sums, terms, strict=True)]

    sums = tracer.loop(Index(tracer, NODES), add, [0.0] * (count * chains), step=chains)
    return [reduce(operator.add, sums[n::count]) for n in range(count)]


class TracedNodes(Nodes):
    def __init__(self, tracer: Tracer, constants: Memory, **tables: Memory) -> None:
        """`constants` is `packed_rules`."""
        self.tracer, self._constants, self._tables = tracer, constants, tables

    @property
    def rows(self) -> NodeValues:
        return NodeValues._make(
            self._constants.load(n * NODES) for n in range(len(NodeValues._fields))
        )

    def stored(self, values: Sequence[Any]) -> Memory:
        room = Memory.scratch(self.tracer, len(values))
        for row, value in enumerate(values):
            room.store(row * NODES, value)
        return room

    def _narrow(self, width: int, *memories: Memory) -> tuple[Tracer, list[Memory]]:
        tracer = Tracer(self.tracer.builder, width)
        return tracer, [Memory(tracer, memory.pointer) for memory in memories]

    def apply(self, matrix: str, *values: Any) -> list[Any]:
        origin = (len(NodeValues._fields) + Matrices._fields.index(matrix) * NODES) * NODES
        result = Memory.scratch(self.tracer, len(values))
        tracer, (constants, given, out) = self._narrow(
            LANES, self._constants, self.stored(values), result
        )
        for part in range(0, NODES, LANES):
            for n, total in enumerate(
                _products(tracer, given, len(values), constants, origin + part)
            ):
                out.store(n * NODES + part, total)
        return [result.load(n * NODES) for n in range(len(values))]

    def roughly_twice(self, *values: Any) -> list[Any]:
        """In floats, at twice the speed."""
        builder, tracer = self.tracer.builder, _of_floats(self.tracer.builder, NODES)
        given, matrix = (
            Memory(tracer, builder.bitcast(memory.pointer, ir.FloatType().as_pointer()))
            for memory in (Memory.scratch(self.tracer, len(values)), self._constants)
        )
        for n, value in enumerate(values):
            given.store(n * NODES, Lanes(tracer, builder.fptrunc(value.value, tracer.vector)))
        totals = _products(tracer, given, len(values), matrix, 2 * _DOUBLES)
        return [
            Lanes(self.tracer, builder.fpext(total.value, self.tracer.vector)) for total in totals
        ]

    def _folded(self, value: Any, combine: Any) -> Any:
        """Halves are combined until one lane is left."""
        tracer, vector, width = self.tracer, self.tracer.lanes(value).value, NODES
        while width := width // 2:
            half = Tracer(tracer.builder, width)
            parts = (tracer.shuffle(vector, vector, range(n, n + width)) for n in (0, width))
            vector = combine(half, *(Lanes(half, part) for part in parts)).value
        return Uniform.first_of(tracer, vector)

    def total(self, value: Any) -> Any:
        return self._folded(value, lambda _, a, b: a + b)

    def largest(self, value: Any) -> Any:
        return self._folded(value, lambda half, a, b: half.where(b > a, b, a))

    def everywhere(self, mask: Any) -> Any:
        builder = self.tracer.builder
        truth = builder.bitcast(
            builder.not_(self.tracer.any(~mask)), ir.VectorType(ir.IntType(1), 1)
        )
        return Uniform.first_of(self.tracer, truth)

    def same(self, value: Any) -> Uniform:
        if isinstance(value, Uniform):
            return value
        return Uniform.first_of(self.tracer, self.tracer.lanes(value).value)

    def _index(self, value: Any) -> Index:
        return Index(self.tracer, self.tracer.builder.fptosi(self.same(value).scalar, INTEGER))

    def polynomials(self, table: str, row: Any, x: Any, which: range) -> list[Any]:
        tracer, coefficients, powers = self.tracer, self._tables[table], POWERS[table]
        origin = (self._index(row) * coefficients.shape[1] + which.start) * powers

        def horner(n: Index | int) -> Any:
            terms: Any = [
                self.same(coefficients.spread(origin + n * powers + k)) for k in range(powers)
            ]
            return polynomial(x, terms)

        if isinstance(x, Uniform):
            return [horner(n) for n in range(len(which))]
        out = Memory.scratch(tracer, len(which))
        tracer.loop(Index(tracer, len(which)), lambda n: out.store(n * NODES, horner(n)))
        return [out.load(n * NODES) for n in range(len(which))]

    def harmonics(
        self, inverted: Vector, ratio2: Any, degree: Any, order: Any, rough: Any
    ) -> Vector:
        """The twin of `field.harmonic_sums`. A `rough` sum is in floats, at twice the speed."""
        degrees = self._index(degree) + 2
        orders = degrees.at_most(self._index(order) + 2)
        given, result = self.stored([*inverted, ratio2]), Memory.scratch(self.tracer, 3)
        builder = self.tracer.builder
        with builder.if_else(self.same(rough).scalar) as (in_floats, in_doubles):
            with in_floats:
                self._field_sums("rough_field", 2 * _FIELD_LANES, degrees, orders, given, result)
            with in_doubles:
                self._field_sums("field", _FIELD_LANES, degrees, orders, given, result)
        return Vector(*(result.load(k * NODES) for k in range(3)))

    def _field_sums(
        self, name: str, width: int, degrees: Index, orders: Index, *rooms: Memory
    ) -> None:
        """An order at a time, from the highest, with its six sums in registers."""
        doubles, (given, out) = self._narrow(width, *rooms)
        builder, stride = doubles.builder, self._tables[name].shape[1]
        tracer = _of_floats(builder, width) if name == "rough_field" else doubles
        table = Memory(tracer, self._tables[name].pointer)

        def some_nodes(first: Index) -> None:
            x, y, z, rho2 = (
                Lanes(tracer, builder.fptrunc(given.load(first + k * NODES).value, tracer.vector))
                for k in range(4)
            )

            def one_order(count: Index, *totals: Lanes) -> list[Lanes]:
                m = orders - count - 1

                def one_degree(n: Index, last: Lanes, before: Lanes, *sums: Lanes) -> list[Lanes]:
                    at = (m * stride + n) * TERM_SIZE
                    Q = z * last - (table.spread(at) * rho2) * before
                    return [Q, last, *(s + table.spread(at + k) * Q for k, s in enumerate(sums, 1))]

                # Horner's rule in ξ: the higher orders, times ξ, start this order's sums.
                diagonal = [table.spread((m * stride + m) * TERM_SIZE + k) for k in range(1, 7)]
                start = []
                for k in range(0, 6, 2):
                    start.append(diagonal[k] + totals[k] * x + totals[k + 1] * y)
                    start.append(diagonal[k + 1] + totals[k + 1] * x - totals[k] * y)
                return tracer.loop(degrees, one_degree, [1.0, 0.0, *start], m + 1)[2:]

            for k, total in enumerate(tracer.loop(orders, one_order, [0.0] * 6)[::2]):
                out.store(
                    first + k * NODES, Lanes(doubles, builder.fpext(total.value, doubles.vector))
                )

        tracer.loop(Index(tracer, NODES), some_nodes, step=width)
