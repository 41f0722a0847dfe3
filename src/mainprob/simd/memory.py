"""Loads and stores of `Lanes`."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from llvmlite import ir
from numba.core import cgutils

from mainprob.base.arrays import Floats
from mainprob.simd.lanes import DOUBLE, INTEGER, Index, Lanes, Tracer
from mainprob.simd.values import Number, as_value


class Memory:
    """A C-contiguous array, addressed by element. Nothing checks its bounds."""

    def __init__(self, tracer: Tracer, pointer: Any, shape: Sequence[Index] = ()) -> None:
        self.tracer, self.pointer, self.shape = tracer, pointer, shape

    @classmethod
    def scratch(cls, tracer: Tracer, vectors: int) -> Memory:
        """Room on the stack. It is not zeroed, which would take LLVM longer than all the rest."""
        with tracer.builder.goto_entry_block():
            room = tracer.builder.alloca(ir.ArrayType(tracer.element, vectors * tracer.width))
        room.align = 64
        return cls(tracer, room).by(tracer)

    def by(self, tracer: Tracer) -> Memory:
        """The same bytes, as a tracer of another width or precision sees them."""
        pointer = tracer.builder.bitcast(self.pointer, tracer.element.as_pointer())
        return Memory(tracer, pointer, self.shape)

    def _address(self, offset: Index | int, kind: Any = None) -> Any:
        address = self.tracer.builder.gep(self.pointer, [(Index(self.tracer, 0) + offset).value])
        return address if kind is None else self.tracer.builder.bitcast(address, kind.as_pointer())

    def load(self, offset: Index | int) -> Lanes:
        address = self._address(offset, self.tracer.vector)
        return Lanes(self.tracer, self.tracer.builder.load(address, align=8))

    def store(self, offset: Index | int, lanes: Number | Floats) -> None:
        address = self._address(offset, self.tracer.vector)
        self.tracer.builder.store(self.tracer.lanes(as_value(lanes)).value, address, align=8)

    def spread(self, offset: Index | int) -> Lanes:
        """One element in every lane."""
        return self.tracer.spread(self.tracer.builder.load(self._address(offset)))

    def prefetch(self, offset: Index, count: int) -> None:
        """Ask for the cache lines that are soon to be written. Past the end it does no harm."""
        builder, byte, flag = self.tracer.builder, ir.IntType(8), ir.IntType(32)
        signature = ir.FunctionType(ir.VoidType(), [byte.as_pointer(), flag, flag, flag])
        function = builder.module.declare_intrinsic("llvm.prefetch.p0", fnty=signature)
        for line in range(0, count, 8):
            builder.call(function, [self._address(offset + line, byte), flag(1), flag(3), flag(1)])

    def index(self, offset: Index | int) -> Index:
        builder = self.tracer.builder
        return Index(self.tracer, builder.sext(builder.load(self._address(offset)), INTEGER))

    def load_some(self, offset: Index, count: Index, stride: int = 1) -> Lanes:
        """`count` elements, the last repeated to fill the lanes."""
        tracer, builder = self.tracer, self.tracer.builder
        padded = Memory.scratch(tracer, 1)

        def copy(lane: Index) -> None:
            source = self._address(offset + lane.at_most(count - 1) * stride)
            builder.store(builder.load(source), padded._address(lane))

        with builder.if_else(self._fills(count), likely=True) as (whole, part):
            with whole:
                if stride == 1:
                    padded.store(0, self.load(offset))
                else:
                    span = ir.VectorType(DOUBLE, (tracer.width - 1) * stride + 1)
                    loaded = builder.load(self._address(offset, span), align=8)
                    order = range(0, span.count, stride)
                    padded.store(0, Lanes(tracer, tracer.shuffle(loaded, loaded, order)))
            with part:
                tracer.loop(Index(tracer, tracer.width), copy)
        return padded.load(0)

    def store_some(self, row: Index, count: Index, columns: Sequence[Number | Floats]) -> None:
        """`count` rows of an array with one column, or three."""
        tracer, builder, wide = self.tracer, self.tracer.builder, len(columns)
        spare = Memory.scratch(tracer, wide)
        whole = self._fills(count)
        target = Memory(tracer, builder.select(whole, self._address(row * wide), spare.pointer))
        if wide == 1:
            target.store(0, columns[0])
        else:
            x, y, z = (tracer.lanes(as_value(column)).value for column in columns)
            for first in range(0, tracer.width, 8):
                piece = [
                    *range(first, first + 8),
                    *range(tracer.width + first, tracer.width + first + 8),
                ]
                order = [lane + 8 * axis for lane in range(8) for axis in range(3)]
                rows = tracer.shuffle(
                    tracer.shuffle(x, y, piece), tracer.shuffle(z, z, piece), order
                )
                builder.store(rows, target._address(3 * first, rows.type), align=8)
        with builder.if_then(builder.not_(whole), likely=False):
            cgutils.memcpy(builder, self._address(row * wide), spare.pointer, (count * wide).value)

    def _fills(self, count: Index) -> Any:
        return self.tracer.builder.icmp_signed(
            ">=", count.value, count.value.type(self.tracer.width)
        )
