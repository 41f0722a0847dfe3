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
from mainprob.simd.lanes import FLOAT, INTEGER, Index, Lanes, Tracer
from mainprob.simd.memory import Memory
from mainprob.simd.uniform import Uniform
from mainprob.simd.values import Condition, Number, Value
from mainprob.theory.perturbed.model import POWERS
from mainprob.theory.perturbed.nodes import Nodes
from mainprob.theory.perturbed.rules import NODES, Matrices, NodeValues, rules
from mainprob.theory.perturbed.traced_harmonics import harmonic_sums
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


def _products(given: Memory, count: int, matrix: Memory, origin: int) -> list[Lanes]:
    """`count` rows times some columns of a matrix. Short sums alternate, to hide the latency."""
    tracer = given.tracer
    chains = 2 if tracer.element == FLOAT and LANES == NODES else 1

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

    def apply(self, matrix: str, *values: Value) -> list[Value]:
        origin = (len(NodeValues._fields) + Matrices._fields.index(matrix) * NODES) * NODES
        tracer = Tracer(self.tracer.builder, LANES)
        given, result = self.stored(values).by(tracer), Memory.scratch(self.tracer, len(values))
        for part in range(0, NODES, LANES):
            totals = _products(given, len(values), self._constants.by(tracer), origin + part)
            for n, total in enumerate(totals):
                result.by(tracer).store(n * NODES + part, total)
        return [result.load(n * NODES) for n in range(len(values))]

    def roughly_twice(self, *values: Value) -> list[Value]:
        """In floats, at twice the speed."""
        floats = Tracer(self.tracer.builder, NODES, FLOAT)
        given = Memory.scratch(floats, len(values))
        for n, value in enumerate(values):
            given.store(n * NODES, floats.converted(self.tracer.lanes(value)))
        totals = _products(given, len(values), self._constants.by(floats), 2 * _DOUBLES)
        return [self.tracer.converted(total) for total in totals]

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
        self,
        inverted: Vector,
        ratio2: Value,
        degree: Number,
        order: Number,
        rough: Condition | bool,
    ) -> tuple[Vector, Value]:
        """A `rough` sum is in floats, at twice the speed."""
        builder, degrees = self.tracer.builder, self._index(degree) + 1
        orders = degrees.at_most(self._index(order) + 2)
        given, result = self.stored([*inverted, ratio2]), Memory.scratch(self.tracer, 4)

        def in_parts(tracer: Tracer, table: Memory) -> None:
            doubles = Tracer(builder, tracer.width)

            def some_nodes(first: Index) -> None:
                point = [
                    tracer.converted(given.by(doubles).load(first + k * NODES)) for k in range(4)
                ]
                for k, total in enumerate(harmonic_sums(table.by(tracer), point, degrees, orders)):
                    result.by(doubles).store(first + k * NODES, doubles.converted(total))

            tracer.loop(Index(tracer, NODES), some_nodes, step=tracer.width)

        with builder.if_else(self.same(rough).scalar) as (in_floats, in_doubles):
            with in_floats:
                in_parts(Tracer(builder, 2 * _FIELD_LANES, FLOAT), self._tables["rough_field"])
            with in_doubles:
                in_parts(Tracer(builder, _FIELD_LANES), self._tables["field"])
        *gradient, weighted = (result.load(k * NODES) for k in range(4))
        return Vector(*gradient), weighted
