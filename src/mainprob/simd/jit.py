"""The bridge to numba: vector code as intrinsics, and kernels cached on disk."""

import contextlib
import hashlib
import re
import threading
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import numba
from llvmlite import binding
from numba.core import cgutils, event
from numba.core import types as numba_types
from numba.extending import intrinsic, overload

from mainprob.simd import elementary  # noqa: F401  (teaches Lanes the numpy functions)
from mainprob.simd.lanes import Index, Tracer
from mainprob.simd.memory import Memory

types: Any = numba_types
OPTIONS = {"error_model": "numpy", "no_cfunc_wrapper": True}
_compiling = threading.Lock()


def _widest_lanes() -> int:
    """Several registers to a value, so that independent chains hide each other's latency."""
    features = numba.config.CPU_FEATURES
    if features is None:
        features = binding.get_host_cpu_features().flatten()
    return 32 if "+avx512f" in features else 16


LANES = _widest_lanes()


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
            return builder.extract_element(tracer.largest(result).value, cgutils.int32_t(0))

        def typed(_context: Any, arguments: Any) -> Any:
            return types.float64(arguments), generate

        typed.__name__ = body.__name__
        return intrinsic(typed)

    return decorate


def _traced(tracer: Tracer, context: Any, kind: Any, value: Any) -> Any:
    builder = tracer.builder
    if isinstance(kind, types.Array):
        if kind.layout != "C":
            raise TypeError(f"vector code needs contiguous arrays, not {kind}")
        array = context.make_array(kind)(context, builder, value)
        shape = [Index(tracer, size) for size in cgutils.unpack_tuple(builder, array.shape)]
        return Memory(tracer, array.data, shape)
    if isinstance(kind, types.BaseTuple):
        parts = zip(kind.types, cgutils.unpack_tuple(builder, value, len(kind)), strict=True)
        traced = [_traced(tracer, context, *part) for part in parts]
        return kind.instance_class(*traced) if isinstance(kind, types.BaseNamedTuple) else traced
    if isinstance(kind, types.Integer):
        return Index(tracer, context.cast(builder, value, kind, types.int64))
    return tracer.spread(value)


def replaces(function: Any) -> Callable[[Callable[..., Any]], Callable[..., Any]]:
    """Have numba use the decorated function wherever it meets `function`."""

    def decorate(twin: Any) -> Any:
        overload(function, jit_options=OPTIONS | {"forceinline": True}, strict=False)(
            lambda *_: twin
        )
        return twin

    return decorate


def _borrow(_context: Any, nested: Any) -> Any:
    def strip(context: Any, builder: Any, kind: Any, value: Any) -> Any:
        if isinstance(kind, types.Array):
            array = context.make_array(kind)(context, builder, value)
            array.meminfo = array.meminfo.type(None)
            return array._getvalue()
        parts = zip(kind.types, cgutils.unpack_tuple(builder, value, len(kind)), strict=True)
        return context.make_tuple(builder, kind, [strip(context, builder, *part) for part in parts])

    def generate(context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        return strip(context, builder, nested, values[0])

    return nested(nested), generate


# The same arrays, without the reference counts over which threads would contend.
borrow = intrinsic(_borrow)


@cache
def _source_digest(module: str) -> str:
    """Of a module, and of every module of the package that it imports, however indirectly."""
    root, sources, waiting = Path(__file__).parents[2], {}, [module]
    while waiting:
        path = root.joinpath(*(name := waiting.pop()).split(".")).with_suffix(".py")
        if name in sources or not path.is_file():
            continue
        sources[name] = text = path.read_text(encoding="utf-8")
        for home, names in re.findall(r"(?m)^from (mainprob[\w.]*) import (.*)", text):
            waiting += [home, *(f"{home}.{word}" for word in re.findall(r"\w+", names))]
    return hashlib.sha256("".join(map(sources.__getitem__, sorted(sources))).encode()).hexdigest()[
        :12
    ]


class Kernel:
    """A function compiled on its first call, or loaded from the disk cache.

    numba watches only the file that holds the function, so the cache's name carries a digest of
    every file that the code is traced from.
    """

    on_compile: Callable[[], None] = staticmethod(lambda: None)

    def __init__(self, function: Callable[..., Any], variant: str = "") -> None:
        function.__qualname__ = (
            f"{function.__name__}_{variant}_{_source_digest(function.__module__)}"
        )
        self.dispatcher = numba.njit(nogil=True, **OPTIONS)(function)
        self._ready = False
        # With no folder to write to, every process compiles for itself.
        with contextlib.suppress(RuntimeError):
            self.dispatcher.enable_caching()

    def __call__(self, *arguments: Any) -> Any:
        if not self._ready:
            with _compiling:
                self._compile(tuple(map(numba.typeof, arguments)))
            self._ready = True
        return self.dispatcher(*arguments)

    def _compile(self, signature: Any) -> None:
        with event.install_listener("numba:compile", _Notice()):
            for attempt in range(3):  # a real fault comes again each time
                try:
                    if attempt == 1:
                        self.dispatcher.recompile()  # empties a damaged cache
                    elif attempt == 2:  # and this does without one on a full disk
                        self.dispatcher = numba.njit(nogil=True, **OPTIONS)(self.dispatcher.py_func)
                    self.dispatcher.compile(signature)
                    return
                except Exception:
                    if attempt == 2:
                        raise


class _Notice(event.Listener):  # type: ignore[misc]
    def on_start(self, _event: Any) -> None:
        Kernel.on_compile()

    def on_end(self, _event: Any) -> None:
        pass
