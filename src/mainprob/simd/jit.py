"""The bridge to numba: vector code as intrinsics, and kernels as bytes to keep.

A `Kernel` is an ordinary numba function, which does the scalar bookkeeping. Its arithmetic lies in
functions marked `vector_code`, which are traced while it is compiled.

A kernel may also call Python functions that are marked with `part` or `replaces`. numba optimises
each function of its own and makes machine code of it, together with all that it calls, so the
innermost code is worked over once for each level above it. A part is only typed and lowered; the
rest is done once, for the whole kernel.
"""

import pickle
from collections.abc import Callable, Sequence
from functools import cache
from typing import Any, TypeVar

import numba
from llvmlite import binding
from numba.core import cgutils, compiler, serialize
from numba.core import types as numba_types
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import CompileResult
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import cpu_target
from numba.core.runtime import rtsys
from numba.core.typing.templates import AbstractTemplate, infer_global
from numba.extending import intrinsic, lower_builtin

from mainprob.simd import elementary  # noqa: F401  (it fills in `Lanes.functions`)
from mainprob.simd.lanes import FLOAT, Index, Memory, Tracer

types: Any = numba_types
OPTIONS = {"error_model": "numpy", "no_cfunc_wrapper": True}

_FEATURES = numba.config.CPU_FEATURES
HAS_AVX512 = "+avx512f" in (
    binding.get_host_cpu_features().flatten() if _FEATURES is None else _FEATURES
)
# Several registers to a value, so that independent chains hide each other's latency.
LANES = 32 if HAS_AVX512 else 16

Function = TypeVar("Function", bound=Callable[..., Any])


class Kernel:
    """A function for numba to compile, for arguments of the types of `example`.

    `mainprob.engine` compiles or loads it, and keeps its code on disk. Arguments of other types
    would compile it again in every process. Kernels made from one function differ in `variant`.
    """

    def __init__(
        self, function: Callable[..., Any], example: Sequence[Any], variant: str = ""
    ) -> None:
        function.__qualname__ = f"{function.__name__}_{variant}"  # it names the machine code
        self.dispatcher = numba.njit(nogil=True, **OPTIONS)(function)
        self._signature = tuple(map(numba.typeof, example))

    def __call__(self, *arguments: Any) -> Any:
        return self.dispatcher(*arguments)

    def compile(self) -> bytes:
        """Compile the kernel, and return its code as `load` takes it."""
        self.dispatcher.compile(self._signature)
        result = self.dispatcher.overloads[self._signature]
        if result.library.has_dynamic_globals:
            raise TypeError("it holds addresses of this process; pass large arrays as arguments")
        return bytes(serialize.dumps((self._target(), result._reduce())))

    def load(self, code: bytes) -> bool:
        """Take code from `compile`. Returns false if it was made for another processor."""
        target, reduced = pickle.loads(code)
        if target != self._target():
            return False
        # numba's own loader first imports all that it could compile, which takes longer than the
        # rest together. Finished code needs only the allocator.
        with global_compiler_lock:
            context = self.dispatcher.targetctx
            rtsys.initialize(context)
            self.dispatcher.add_overload(CompileResult._rebuild(context, *reduced))
        return True

    def _target(self) -> Any:
        return numba.__version__, self.dispatcher.targetctx.codegen().magic_tuple()


def vector_code(width: int = LANES) -> Callable[[Callable[..., Any]], Any]:
    """Make `body(tracer, *arguments)` callable from a kernel, with its arguments in one tuple.

    Arrays arrive as `Memory`, whole numbers as `Index` and reals as `Lanes`. The kernel gets the
    largest lane of what `body` returns, or 0.
    """

    def decorate(body: Callable[..., Any]) -> Any:
        def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            tracer = Tracer(builder, width)
            result = body(tracer, *_traced(tracer, context, signature.args[0], values[0]))
            if result is None:
                return context.get_constant(types.float64, 0.0)
            return tracer.largest(result).scalar

        def typed(_context: Any, arguments: Any) -> Any:
            return types.float64(arguments), generate

        typed.__name__ = body.__name__
        return intrinsic(typed)

    return decorate


def two_registers(tracer: Tracer) -> Tracer:
    """Narrow a tracer to two registers a value, at which a loop's running sums do not spill."""
    width = LANES if tracer.element == FLOAT else LANES // 2
    return Tracer(tracer.builder, min(tracer.width, width), tracer.element)


def _traced(tracer: Tracer, context: Any, numba_type: Any, value: Any) -> Any:
    """Wrap an argument of vector code in the tracer's stand-in for its type."""
    builder = tracer.builder
    if isinstance(numba_type, types.Array):
        if numba_type.layout != "C":
            raise TypeError(f"vector code needs contiguous arrays, not {numba_type}")
        array = context.make_array(numba_type)(context, builder, value)
        shape = [Index(tracer, size) for size in cgutils.unpack_tuple(builder, array.shape)]
        return Memory(tracer, array.data, shape)
    if isinstance(numba_type, types.BaseTuple):
        parts = zip(
            numba_type.types, cgutils.unpack_tuple(builder, value, len(numba_type)), strict=True
        )
        traced = [_traced(tracer, context, *part) for part in parts]
        return (
            numba_type.instance_class(*traced)
            if isinstance(numba_type, types.BaseNamedTuple)
            else traced
        )
    if isinstance(numba_type, types.Integer):
        return Index(tracer, context.cast(builder, value, numba_type, types.int64))
    return tracer.spread(value)


def _borrow(_context: Any, nested: Any) -> Any:
    """Type and generate `borrow`, for an array or for nested tuples of arrays."""

    def strip(context: Any, builder: Any, numba_type: Any, value: Any) -> Any:
        if isinstance(numba_type, types.Array):
            array = context.make_array(numba_type)(context, builder, value)
            array.meminfo = array.meminfo.type(None)
            return array._getvalue()
        parts = zip(
            numba_type.types, cgutils.unpack_tuple(builder, value, len(numba_type)), strict=True
        )
        return context.make_tuple(
            builder, numba_type, [strip(context, builder, *part) for part in parts]
        )

    def generate(context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        return strip(context, builder, nested, values[0])

    return nested(nested), generate


# The same arrays, without the reference counts over which threads would contend.
borrow = intrinsic(_borrow)


# Python functions as parts of a kernel.


def part(function: Function) -> Function:
    """Let kernels call `function`, with positional arguments."""
    _register(function, function, inline=False)
    return function


def replaces(function: Any) -> Callable[[Function], Function]:
    """Have kernels call the decorated function wherever they meet `function`."""

    def decorate(twin: Function) -> Function:
        _register(function, twin, inline=True)
        return twin

    return decorate


def _register(function: Any, body: Any, inline: bool) -> None:
    """Teach numba to compile `body` wherever a kernel calls `function`."""

    @cache
    def lowered(*argument_types: Any) -> Any:
        context, flags = cpu_target.target_context, compiler.Flags()
        flags.no_compile = flags.no_cpython_wrapper = flags.no_cfunc_wrapper = flags.nrt = True
        flags.error_model, flags.forceinline = "numpy", inline
        library = _Unfinished(context.codegen(), body.__name__)
        return compiler.compile_extra(
            cpu_target.typing_context, context, body, argument_types, None, flags, {}, library
        )

    class Typing(AbstractTemplate):  # type: ignore[misc]
        key = staticmethod(function)

        def generic(self, argument_types: Any, _keywords: Any) -> Any:
            return lowered(*map(types.unliteral, argument_types)).signature

    def call(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        result = lowered(*signature.args)
        context.add_linking_libs([result.library])
        return context.call_internal(builder, result.fndesc, signature, values)

    infer_global(function, types.Function(Typing))
    lower_builtin(function, types.VarArg(types.Any))(call)


class _Unfinished(JITCodeLibrary):  # type: ignore[misc]
    """A library of code that is lowered but neither optimised nor finalised.

    If numba renames the steps that are skipped here, it takes them again, and compiling is only
    slower.
    """

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True
