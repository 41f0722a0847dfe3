"""The vector twin of `nodes`: the 32 nodes of one arc are the lanes."""

import operator
from collections.abc import Callable, Sequence
from functools import cache, reduce

import numpy as np
from llvmlite import ir

from mainprob.base.arrays import Floats
from mainprob.simd.flow import polynomial
from mainprob.simd.jit import HAS_AVX512, LANES
from mainprob.simd.lanes import FLOAT, INTEGER, Index, Lanes, Tracer
from mainprob.simd.memory import Memory
from mainprob.simd.uniform import Uniform
from mainprob.simd.values import Condition, Number, Value, maximum
from mainprob.theory.perturbed.model import POWERS
from mainprob.theory.perturbed.nodes import Nodes
from mainprob.theory.perturbed.rules import NODES, Matrices, NodeValues, rules
from mainprob.theory.perturbed.traced_harmonics import harmonic_sums
from mainprob.theory.perturbed.vectors import Vector

_Given = Callable[[Index | int], Lanes]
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
    chains = 2 if tracer.element == FLOAT and HAS_AVX512 else 1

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

    def stored(self, values: Sequence[Number]) -> Memory:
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

    def _folded(self, value: Value, combine: Callable[[Lanes, Lanes], Value]) -> Uniform:
        """Halves are combined until one lane is left."""
        tracer, vector, width = self.tracer, self.tracer.lanes(value).value, NODES
        while width := width // 2:
            half = Tracer(tracer.builder, width)
            parts = (tracer.shuffle(vector, vector, range(n, n + width)) for n in (0, width))
            vector = half.lanes(combine(*(Lanes(half, part) for part in parts))).value
        return Uniform.first_of(tracer, vector)

    def total(self, value: Value) -> Value:
        return self._folded(value, operator.add)

    def largest(self, value: Value) -> Value:
        return self._folded(value, maximum)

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
        powers = POWERS["atmosphere"]

        def of_some_nodes(table: Memory, given: _Given) -> list[Lanes]:
            tracer, height = table.tracer, given(len(factors))
            square = height * height

            def add_term(n: Index, total: Lanes) -> list[Lanes]:
                coefficients = [table.spread(n * powers + k) for k in range(powers)]
                even, odd = (polynomial(square, coefficients[k::2]) for k in (0, 1))  # side by side
                return [total + given(n) * (even + height * odd)]

            return tracer.loop(Index(tracer, len(factors)), add_term, [0.0])

        return self._in_parts(of_some_nodes, "atmosphere", LANES, [*factors, x], 1, rough)[0]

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

        *gradient, weighted = self._in_parts(
            of_some_nodes, "field", LANES // 2, [*inverted, ratio2], 4, rough
        )
        return Vector(*gradient), weighted

    def _in_parts(
        self, compute: Callable[[Memory, _Given], list[Lanes]], table: str, width: int,
        values: Sequence[Number], results: int, rough: Condition | bool,
    ) -> list[Lanes]:  # fmt: skip
        """Work on `width` nodes at a time, as the registers allow. If `rough`, work in floats."""
        builder = self.tracer.builder
        given, out = self.stored(values), Memory.scratch(self.tracer, results)

        def all_nodes(tracer: Tracer, coefficients: Memory) -> None:
            doubles = Tracer(builder, tracer.width)

            def some_nodes(first: Index) -> None:
                def load(n: Index | int) -> Lanes:
                    return tracer.converted(given.by(doubles).load(first + n * NODES))

                for n, result in enumerate(compute(coefficients.by(tracer), load)):
                    out.by(doubles).store(first + n * NODES, doubles.converted(result))

            tracer.loop(Index(tracer, NODES), some_nodes, step=tracer.width)

        with builder.if_else(self.same(rough).scalar) as (in_floats, in_doubles):
            with in_floats:
                floats = Tracer(builder, min(2 * width, NODES), FLOAT)
                all_nodes(floats, self._tables[f"rough_{table}"])
            with in_doubles:
                all_nodes(Tracer(builder, width), self._tables[table])
        return [out.load(n * NODES) for n in range(results)]
