"""Python functions as parts of a kernel.

numba optimises each function and makes machine code of it, together with all that it calls, so
the innermost code is worked over once for each level above it. A part is only typed and lowered;
the rest is done once, for the whole kernel.
"""

from collections.abc import Callable
from functools import cache
from typing import Any, TypeVar

from numba import types
from numba.core import compiler
from numba.core.codegen import JITCodeLibrary
from numba.core.registry import cpu_target
from numba.core.typing.templates import AbstractTemplate, infer_global
from numba.extending import lower_builtin

Function = TypeVar("Function", bound=Callable[..., Any])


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


class _Unfinished(JITCodeLibrary):  # type: ignore[misc]
    """If numba renames these steps, it takes them again, and compiling is only slower."""

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True


def _register(function: Any, body: Any, inline: bool) -> None:
    @cache
    def lowered(*kinds: Any) -> Any:
        context, flags = cpu_target.target_context, compiler.Flags()
        flags.no_compile = flags.no_cpython_wrapper = flags.no_cfunc_wrapper = flags.nrt = True
        flags.error_model, flags.forceinline = "numpy", inline
        library = _Unfinished(context.codegen(), body.__name__)
        return compiler.compile_extra(
            cpu_target.typing_context, context, body, kinds, None, flags, {}, library
        )

    class Typing(AbstractTemplate):  # type: ignore[misc]
        key = staticmethod(function)

        def generic(self, kinds: Any, _keywords: Any) -> Any:
            return lowered(*map(types.unliteral, kinds)).signature

    def call(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        result = lowered(*signature.args)
        context.add_linking_libs([result.library])
        return context.call_internal(builder, result.fndesc, signature, values)

    infer_global(function, types.Function(Typing))
    lower_builtin(function, types.VarArg(types.Any))(call)
