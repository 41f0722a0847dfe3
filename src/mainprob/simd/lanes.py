"""Stand-ins for numpy arrays that write LLVM vector instructions when they are operated on.

Calling a numpy formula with `Lanes` leaves its machine code in the function being built. The code
is vector code by construction, where a loop left to the optimiser may silently stay scalar.

    Tracer   writes the code: constants, selections, branches and loops
    Lanes    a vector of numbers or of truth values, with numpy's operators
    Uniform  lanes that are known to hold one value
    Index    a whole number, for counts and offsets
    Memory   an array, from which lanes are loaded and to which they are stored
"""

from __future__ import annotations

import operator
from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import Any, cast

import numpy as np
from llvmlite import ir
from numba.core import cgutils

from mainprob.aliases import Floats
from mainprob.simd.values import Condition, Number, Value, as_value, maximum

DOUBLE, FLOAT, INTEGER = ir.DoubleType(), ir.FloatType(), ir.IntType(64)
# Fused multiply-adds only. Reassociation would undo the careful reductions of angles.
_FLAGS = ("contract",)


class Tracer:
    """A writer of code that works on `width` doubles at a time, or floats for plain arithmetic."""

    def __init__(self, builder: Any, width: int, element: Any = DOUBLE) -> None:
        self.builder, self.width, self.element = builder, width, element
        self.vector = ir.VectorType(element, width)
        self.integers = ir.VectorType(INTEGER, width)

    def lanes(self, value: Number | Condition) -> Lanes:
        """Return `Lanes` as they are, and a plain number as a constant in every lane."""
        if isinstance(value, Lanes):
            return value
        return Lanes(self, _constant(self.element, (float(cast(float, value)),) * self.width))

    def spread(self, scalar: Any) -> Lanes:
        """Put one LLVM scalar in every lane."""
        first = self.builder.insert_element(self.vector(None), scalar, ir.IntType(32)(0))
        return Lanes(self, self.shuffle(first, first, [0] * self.width))

    def converted(self, value: Lanes | Index) -> Lanes:
        """Convert a whole number, or as many lanes of the other precision, to these lanes."""
        if isinstance(value, Index):
            return self.spread(self.builder.sitofp(value.value, self.element))
        convert = self.builder.fpext if self.element == DOUBLE else self.builder.fptrunc
        return Lanes(self, convert(value.value, self.vector))

    def shuffle(self, low: Any, high: Any, order: Sequence[int]) -> Any:
        """Pick lanes from two LLVM vectors, numbered through `low` and on through `high`."""
        return self.builder.shuffle_vector(low, high, _constant(ir.IntType(32), tuple(order)))

    def call(self, name: str, *arguments: Number) -> Lanes:
        """Call an LLVM intrinsic from vectors to a vector, such as "sqrt"."""
        signature = ir.FunctionType(self.vector, [self.vector] * len(arguments))
        function = self.builder.module.declare_intrinsic(
            f"llvm.{name}.v{self.width}f64", fnty=signature
        )
        return Lanes(self, self.builder.call(function, [self.lanes(a).value for a in arguments]))

    def any(self, mask: Lanes) -> Any:
        """Return an LLVM truth value: whether any lane of the mask is true."""
        packed = self.builder.bitcast(mask.value, ir.IntType(self.width))
        return self.builder.icmp_unsigned("!=", packed, packed.type(0))

    def folded(self, value: Number, combine: Callable[[Lanes, Lanes], Value]) -> Uniform:
        """Reduce a value over the lanes, by combining halves until one lane is left."""
        vector, width = self.lanes(value).value, self.width
        while width := width // 2:
            half = Tracer(self.builder, width)
            parts = (self.shuffle(vector, vector, range(n, n + width)) for n in (0, width))
            vector = half.lanes(combine(*(Lanes(half, part) for part in parts))).value
        return Uniform.first_of(self, vector)

    def largest(self, value: Number) -> Uniform:
        return self.folded(value, maximum)

    def where(self, mask: Condition, if_true: Number, if_false: Number) -> Lanes:
        return Lanes(
            self, self.builder.select(*(self.lanes(x).value for x in (mask, if_true, if_false)))
        )

    def when(
        self, wanted: Lanes, compute: Callable[[], Sequence[Number]], otherwise: Sequence[Number]
    ) -> list[Lanes]:
        """Trace `values.when`, as a branch that is skipped if no lane wants it."""
        builder = self.builder
        skipped = [self.lanes(value).value for value in otherwise]
        condition, before = self.any(wanted), builder.block
        with builder.if_then(condition):
            pairs = zip(compute(), otherwise, strict=True)
            chosen = [self._taken(wanted, new, old) for new, old in pairs]
            inside = builder.block
        merged = [self._phi(value, before) for value in skipped]
        for phi, value in zip(merged, chosen, strict=True):
            phi.add_incoming(value, inside)
        return [Lanes(self, phi) for phi in merged]

    def iterate(self, step: Callable[..., Any], start: Sequence[Number], limit: int) -> Any:
        """Trace `values.iterate`, as a loop that ends when every lane is done."""
        builder = self.builder
        initial = [self.lanes(value).value for value in start]
        before = builder.block
        body, after = builder.append_basic_block(), builder.append_basic_block()
        builder.branch(body)
        builder.position_at_end(body)
        count, phis = self._phi(INTEGER(1), before), [self._phi(v, before) for v in initial]
        following, done, result = step(*(Lanes(self, phi) for phi in phis))
        for phi, new in zip(phis, following, strict=True):
            phi.add_incoming(self._taken(~done, new, Lanes(self, phi)), builder.block)
        count.add_incoming(builder.add(count, INTEGER(1)), builder.block)
        again = builder.and_(self.any(~done), builder.icmp_signed("<", count, INTEGER(limit)))
        builder.cbranch(again, body, after)
        builder.position_at_end(after)
        return result, done

    def loop(
        self,
        stop: Index,
        body: Callable[..., Sequence[Value] | None],
        carried: Sequence[Number] = (),
        start: Index | int = 0,
        step: int = 1,
    ) -> list[Lanes]:
        """Trace `for index in range(start, stop, step): carried = body(index, *carried)`."""
        builder = self.builder
        initial = [self.lanes(value).value for value in carried]
        before = builder.block
        first = (Index(self, 0) + start).value
        test, inside, after = (builder.append_basic_block() for _ in range(3))
        builder.branch(test)
        builder.position_at_end(test)
        index, phis = self._phi(first, before), [self._phi(v, before) for v in initial]
        builder.cbranch(builder.icmp_signed("<", index, stop.value), inside, after)
        builder.position_at_end(inside)
        following = body(Index(self, index), *(Lanes(self, phi) for phi in phis)) or ()
        for phi, new in zip(phis, following, strict=True):
            phi.add_incoming(self.lanes(new).value, builder.block)
        index.add_incoming(builder.add(index, INTEGER(step)), builder.block)
        builder.branch(test)
        builder.position_at_end(after)
        return [Lanes(self, phi) for phi in phis]

    def in_parts(
        self, narrow: Tracer, compute: Callable[..., Sequence[Value]], values: Sequence[Number]
    ) -> list[Lanes]:
        """Trace `compute(given)` in a loop, on as many lanes at a time as `narrow` has.

        `given(n)` loads those lanes of the nth value, in the precision of `narrow`.
        """
        stored, doubles = Memory.holding(self, values), Tracer(self.builder, narrow.width)
        results: list[Memory] = []

        def some_lanes(first: Index) -> None:
            def given(n: Index | int) -> Lanes:
                return narrow.converted(stored.by(doubles).load(first + n * self.width))

            for result in compute(given):
                results.append(Memory.scratch(self, 1))
                results[-1].by(doubles).store(first, doubles.converted(narrow.lanes(result)))

        self.loop(Index(self, self.width), some_lanes, step=narrow.width)
        return [result.load(0) for result in results]

    def _taken(self, wanted: Lanes, new: Number, old: Number) -> Any:
        """Choose on a path that some lane has `wanted`. If that is `Uniform`, all of them have."""
        return self.lanes(
            new if isinstance(wanted, Uniform) else self.where(wanted, new, old)
        ).value

    def _phi(self, value: Any, block: Any) -> Any:
        phi = self.builder.phi(value.type)
        phi.add_incoming(value, block)
        return phi


@lru_cache(1024)
def _constant(element: Any, values: tuple[float, ...]) -> Any:
    """Return a constant vector. It is cached, since llvmlite is slow to build and to print one."""
    return ir.Constant(ir.VectorType(element, len(values)), list(values))


def _arithmetic(instruction: str, reflected: bool = False) -> Callable[[Lanes, Number], Lanes]:
    """Make the method of `Lanes` that emits this LLVM instruction."""

    def operate(self: Lanes, other: Number) -> Lanes:
        operands = self.value, self.tracer.lanes(other).value
        emit = getattr(self.tracer.builder, instruction)
        return Lanes(self.tracer, emit(*(operands[::-1] if reflected else operands), flags=_FLAGS))

    return operate


def _comparison(symbol: str) -> Callable[[Lanes, Any], Any]:
    """Make the method of `Lanes` for this comparison, which is false for a NaN."""

    def compare(self: Lanes, other: Number) -> Lanes:
        right = self.tracer.lanes(other).value
        return Lanes(self.tracer, self.tracer.builder.fcmp_ordered(symbol, self.value, right))

    return compare


class Lanes(Value, Condition):
    """A vector of doubles, or of truth values."""

    # The numpy functions that can be traced; `elementary` fills it.
    functions: dict[Any, Callable[..., Lanes]] = {}  # noqa: RUF012

    def __init__(self, tracer: Tracer, value: Any) -> None:
        self.tracer, self.value = tracer, value

    __add__, __radd__ = _arithmetic("fadd"), _arithmetic("fadd", True)
    __sub__, __rsub__ = _arithmetic("fsub"), _arithmetic("fsub", True)
    __mul__, __rmul__ = _arithmetic("fmul"), _arithmetic("fmul", True)
    _divided, __rtruediv__ = _arithmetic("fdiv"), _arithmetic("fdiv", True)
    __lt__, __le__, __gt__, __ge__ = map(_comparison, ("<", "<=", ">", ">="))
    __eq__ = _comparison("==")

    def __truediv__(self, other: Number) -> Lanes:
        """Divide. That takes as long as thirty products, so an `int` is inverted instead."""
        return self * (1 / other) if isinstance(other, int) else self._divided(other)

    def __neg__(self) -> Lanes:
        return Lanes(self.tracer, self.tracer.builder.fneg(self.value, flags=_FLAGS))

    def __pow__(self, power: int) -> Lanes:
        return self if power == 1 else self * self ** (power - 1)

    def __and__(self, other: Any) -> Lanes:
        return Lanes(self.tracer, self.tracer.builder.and_(self.value, other.value))

    def __or__(self, other: Any) -> Lanes:
        return Lanes(self.tracer, self.tracer.builder.or_(self.value, other.value))

    def __invert__(self) -> Lanes:
        return Lanes(self.tracer, self.tracer.builder.not_(self.value))

    def __bool__(self) -> bool:
        raise TypeError("a traced formula cannot branch on data; use `when` or `iterate`")

    def __array_ufunc__(self, ufunc: Any, _method: str, *inputs: Any) -> Lanes:
        return self.functions[ufunc](*map(self.tracer.lanes, inputs))

    def __array_function__(self, function: Any, _types: Any, inputs: Any, _options: Any) -> Any:
        return self.tracer.where(*inputs) if function is np.where else NotImplemented


class Uniform(Lanes):
    """Lanes that are known to hold one value, so that a formula works it out only once.

    Among themselves and with plain numbers they stay a single lane. Beside other `Lanes` they are
    spread.
    """

    def __init__(self, tracer: Tracer, single: Lanes) -> None:
        self.tracer, self.single = tracer, single

    @classmethod
    def first_of(cls, tracer: Tracer, vector: Any) -> Uniform:
        """Take the value from the first lane of an LLVM vector."""
        return cls(tracer, Lanes(Tracer(tracer.builder, 1), tracer.shuffle(vector, vector, [0])))

    @property
    def value(self) -> Any:
        return self.tracer.shuffle(self.single.value, self.single.value, [0] * self.tracer.width)

    @property
    def scalar(self) -> Any:
        return self.tracer.builder.extract_element(self.single.value, ir.IntType(32)(0))

    def _applied(self, function: Callable[..., Any], inputs: Sequence[Any]) -> Any:
        if all(
            isinstance(operand, Uniform) or not isinstance(operand, Lanes) for operand in inputs
        ):
            return Uniform(
                self.tracer, function(*(getattr(operand, "single", operand) for operand in inputs))
            )
        spread = (
            Lanes(operand.tracer, operand.value) if isinstance(operand, Lanes) else operand
            for operand in inputs
        )
        return function(*spread)

    def __array_ufunc__(self, ufunc: Any, _method: str, *inputs: Any) -> Any:
        return self._applied(ufunc, inputs)

    def __array_function__(self, function: Any, _types: Any, inputs: Any, _options: Any) -> Any:
        return self._applied(function, inputs)


def _operator(function: Callable[..., Any], order: int = 1) -> Callable[..., Any]:
    """Make an operator of `Uniform`. An `order` of −1 swaps the operands."""
    return lambda self, *others: self._applied(function, (self, *others)[::order])


for _name in ("add", "sub", "mul", "truediv", "lt", "le", "gt", "ge", "and", "or", "neg", "invert"):
    setattr(Uniform, f"__{_name}__", _operator(getattr(operator, f"__{_name}__")))
for _name in ("add", "sub", "mul", "truediv"):
    setattr(Uniform, f"__r{_name}__", _operator(getattr(operator, _name), -1))


class Index:
    """A whole number that is known only when the code runs."""

    def __init__(self, tracer: Tracer, value: Any) -> None:
        self.tracer, self.value = tracer, INTEGER(value) if isinstance(value, int) else value

    def _with(self, instruction: str, other: Index | int) -> Index:
        right = INTEGER(other) if isinstance(other, int) else other.value
        return Index(self.tracer, getattr(self.tracer.builder, instruction)(self.value, right))

    def __add__(self, other: Index | int) -> Index:
        return self._with("add", other)

    def __sub__(self, other: Index | int) -> Index:
        return self._with("sub", other)

    def __mul__(self, other: Index | int) -> Index:
        return self._with("mul", other)

    def __and__(self, other: int) -> Index:
        return self._with("and_", other)

    def is_among(self, values: Sequence[int]) -> Index:
        """Return 1 if it is one of these, which are all under 63, and otherwise 0."""
        return Index(self.tracer, sum(1 << n for n in values))._with("lshr", self.at_most(63)) & 1

    def at_most(self, other: Index | int) -> Index:
        builder, right = self.tracer.builder, (Index(self.tracer, 0) + other).value
        smaller = builder.icmp_signed("<", self.value, right)
        return Index(self.tracer, builder.select(smaller, self.value, right))


class Memory:
    """A C-contiguous array, addressed by element. Nothing checks its bounds."""

    def __init__(self, tracer: Tracer, pointer: Any, shape: Sequence[Index] = ()) -> None:
        self.tracer, self.pointer, self.shape = tracer, pointer, shape

    @classmethod
    def scratch(cls, tracer: Tracer, vectors: int) -> Memory:
        """Make room on the stack. Zeroing it would take LLVM longer than all the rest."""
        with tracer.builder.goto_entry_block():
            room = tracer.builder.alloca(ir.ArrayType(tracer.element, vectors * tracer.width))
            room.align = 64
            return cls(tracer, room).by(tracer)

    @classmethod
    def holding(cls, tracer: Tracer, values: Sequence[Number]) -> Memory:
        """Put values on the stack, one after another, so that some lanes can be loaded alone."""
        room = cls.scratch(tracer, len(values))
        for row, value in enumerate(values):
            room.store(row * tracer.width, value)
        return room

    def by(self, tracer: Tracer) -> Memory:
        """Return the same bytes, as a tracer of another width or precision sees them."""
        pointer = tracer.builder.bitcast(self.pointer, tracer.element.as_pointer())
        return Memory(tracer, pointer, self.shape)

    def _address(self, offset: Index | int, pointee: Any = None) -> Any:
        address = self.tracer.builder.gep(self.pointer, [(Index(self.tracer, 0) + offset).value])
        return (
            address
            if pointee is None
            else self.tracer.builder.bitcast(address, pointee.as_pointer())
        )

    def load(self, offset: Index | int) -> Lanes:
        address = self._address(offset, self.tracer.vector)
        return Lanes(self.tracer, self.tracer.builder.load(address, align=8))

    def store(self, offset: Index | int, lanes: Number | Floats) -> None:
        address = self._address(offset, self.tracer.vector)
        self.tracer.builder.store(self.tracer.lanes(as_value(lanes)).value, address, align=8)

    def spread(self, offset: Index | int) -> Lanes:
        """Load one element into every lane."""
        return self.tracer.spread(self.tracer.builder.load(self._address(offset)))

    def prefetch(self, offset: Index, count: int) -> None:
        """Ask for the cache lines that are soon to be written. Past the end it does no harm."""
        builder, byte, flag = self.tracer.builder, ir.IntType(8), ir.IntType(32)
        signature = ir.FunctionType(ir.VoidType(), [byte.as_pointer(), flag, flag, flag])
        function = builder.module.declare_intrinsic("llvm.prefetch.p0", fnty=signature)
        for line in range(0, count, 8):
            builder.call(function, [self._address(offset + line, byte), flag(1), flag(3), flag(1)])

    def index(self, offset: Index | int) -> Index:
        """Load one element of an array of integers."""
        builder = self.tracer.builder
        return Index(self.tracer, builder.sext(builder.load(self._address(offset)), INTEGER))

    def load_some(self, offset: Index, count: Index, stride: int = 1) -> Lanes:
        """Load up to `count` elements, and repeat the last to fill the lanes."""
        tracer, builder = self.tracer, self.tracer.builder
        padded = Memory.scratch(tracer, 1)

        def copy(lane: Index) -> None:
            source = self._address(offset + lane.at_most(count - 1) * stride)
            builder.store(builder.load(source), padded._address(lane))

        with builder.if_else(self._fills(count), likely=True) as (whole, part):
            with whole:
                span = ir.VectorType(DOUBLE, (tracer.width - 1) * stride + 1)
                loaded = builder.load(self._address(offset, span), align=8)
                order = range(0, span.count, stride)
                padded.store(0, Lanes(tracer, tracer.shuffle(loaded, loaded, order)))
            with part:
                tracer.loop(Index(tracer, tracer.width), copy)
        return padded.load(0)

    def store_some(self, row: Index, count: Index, columns: Sequence[Number | Floats]) -> None:
        """Store up to `count` rows of an array that has one column, or three."""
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
