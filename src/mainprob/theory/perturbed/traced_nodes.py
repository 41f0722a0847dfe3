"""The vector twin of `nodes`: the 32 nodes of one arc are the lanes."""

from collections.abc import Sequence
from typing import Any

from llvmlite import ir

from mainprob.simd.jit import LANES
from mainprob.simd.lanes import INTEGER, Index, Lanes, Tracer
from mainprob.simd.memory import Memory
from mainprob.theory.perturbed.drag import TERMS
from mainprob.theory.perturbed.field import TERM_SIZE
from mainprob.theory.perturbed.nodes import Nodes
from mainprob.theory.perturbed.rules import NODES, Matrices, Rows
from mainprob.theory.perturbed.sky import SKY_POWERS
from mainprob.theory.perturbed.vectors import Vector

# The field keeps some fifteen values alive, so it takes the nodes a few at a time: as many as
# leave them all in registers.
_FIELD_LANES = 16 if LANES == NODES else 4
_POWERS = {"sky": SKY_POWERS, "air": TERMS}


class TracedNodes(Nodes):
    def __init__(self, tracer: Tracer, constants: Memory, **tables: Memory) -> None:
        """`constants` has the rules' rows, and then their matrices."""
        self.tracer, self._constants, self._tables = tracer, constants, tables

    @property
    def rows(self) -> Rows:
        return Rows._make(self._constants.load(n * NODES) for n in range(len(Rows._fields)))

    def stored(self, values: Sequence[Any]) -> Memory:
        room = Memory.scratch(self.tracer, len(values))
        for row, value in enumerate(values):
            room.store(row * NODES, value)
        return room

    def _narrow(self, width: int, *memories: Memory) -> tuple[Tracer, list[Memory]]:
        tracer = Tracer(self.tracer.builder, width)
        return tracer, [Memory(tracer, memory.pointer) for memory in memories]

    def apply(self, matrix: str, *values: Any) -> list[Any]:
        origin = (len(Rows._fields) + Matrices._fields.index(matrix) * NODES) * NODES
        result = Memory.scratch(self.tracer, len(values))
        tracer, (constants, given, out) = self._narrow(
            LANES, self._constants, self.stored(values), result
        )
        for part in range(0, NODES, LANES):

            def add(k: Index, *sums: Lanes, part: int = part) -> list[Lanes]:
                row = constants.load(k * NODES + (origin + part))
                return [total + given.spread(k + n * NODES) * row for n, total in enumerate(sums)]

            for n, total in enumerate(tracer.loop(Index(tracer, NODES), add, [0.0] * len(values))):
                out.store(n * NODES + part, total)
        return [result.load(n * NODES) for n in range(len(values))]

    def _folded(self, value: Any, combine: Any) -> Any:
        """Halves are combined until one lane is left, which is then in every lane."""
        tracer, vector, width = self.tracer, self.tracer.lanes(value).value, NODES
        while width := width // 2:
            half = Tracer(tracer.builder, width)
            parts = (tracer.shuffle(vector, vector, range(n, n + width)) for n in (0, width))
            vector = combine(half, *(Lanes(half, part) for part in parts)).value
        return Lanes(tracer, tracer.shuffle(vector, vector, [0] * NODES))

    def total(self, value: Any) -> Any:
        return self._folded(value, lambda _, a, b: a + b)

    def largest(self, value: Any) -> Any:
        return self._folded(value, lambda half, a, b: half.where(b > a, b, a))

    def everywhere(self, mask: Any) -> Any:
        builder, bits = self.tracer.builder, ir.IntType(NODES)
        spread = builder.sext(builder.not_(self.tracer.any(~mask)), bits)
        return Lanes(self.tracer, builder.bitcast(spread, mask.value.type))

    def first_lane(self, value: Any) -> Any:
        return self.tracer.builder.extract_element(
            self.tracer.lanes(value).value, ir.IntType(32)(0)
        )

    def _index(self, value: Any) -> Index:
        return Index(self.tracer, self.tracer.builder.fptosi(self.first_lane(value), INTEGER))

    def polynomials(self, table: str, row: Any, x: Any, which: range) -> list[Any]:
        tracer, coefficients, powers = self.tracer, self._tables[table], _POWERS[table]
        origin = (self._index(row) * coefficients.shape[1] + which.start) * powers
        out = Memory.scratch(tracer, len(which))

        def horner(n: Index) -> None:
            total = coefficients.spread(origin + n * powers + (powers - 1))
            for power in range(powers - 2, -1, -1):
                total = total * x + coefficients.spread(origin + n * powers + power)
            out.store(n * NODES, total)

        tracer.loop(Index(tracer, len(which)), horner)
        return [out.load(n * NODES) for n in range(len(which))]

    def harmonics(self, inverted: Vector, ratio2: Any, degree: Any, order: Any) -> Vector:
        """The twin of `field.harmonic_sums`, an order at a time, with its sums in registers."""
        degrees, stride = self._index(degree) + 2, self._tables["field"].shape[1]
        orders = degrees.at_most(self._index(order) + 2)
        given, result = self.stored([*inverted, ratio2]), Memory.scratch(self.tracer, 3)
        tracer, (table, given, out) = self._narrow(
            _FIELD_LANES, self._tables["field"], given, result
        )

        def some_nodes(first: Index) -> None:
            z, rho2 = given.load(first + 2 * NODES), given.load(first + 3 * NODES)

            def one_order(m: Index, real: Lanes, imaginary: Lanes, *totals: Lanes) -> list[Lanes]:
                def one_degree(n: Index, last: Lanes, before: Lanes, *sums: Lanes) -> list[Lanes]:
                    at = (m * stride + n) * TERM_SIZE
                    Q = z * last - (table.spread(at) * rho2) * before
                    return [Q, last, *(s + table.spread(at + k) * Q for k, s in enumerate(sums, 1))]

                diagonal = [table.spread((m * stride + m) * TERM_SIZE + k) for k in range(1, 7)]
                sums = tracer.loop(degrees, one_degree, [1.0, 0.0, *diagonal], m + 1)[2:]
                x, y = given.load(first), given.load(first + NODES)
                added = (
                    t + sums[2 * k] * real + sums[2 * k + 1] * imaginary
                    for k, t in enumerate(totals)
                )
                return [real * x - imaginary * y, real * y + imaginary * x, *added]

            for k, total in enumerate(
                tracer.loop(orders, one_order, [1.0, 0.0, 0.0, 0.0, 0.0])[2:]
            ):
                out.store(first + k * NODES, total)

        tracer.loop(Index(tracer, NODES), some_nodes, step=_FIELD_LANES)
        return Vector(*(result.load(k * NODES) for k in range(3)))
