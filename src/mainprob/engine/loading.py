"""Make a kernel ready to call: from the cache, or by compiling it."""

import contextlib
import os
from importlib.util import find_spec
from typing import TYPE_CHECKING

from mainprob.base.lazy import resolve
from mainprob.engine import cache
from mainprob.engine.table import KERNELS
from mainprob.errors import InputError, PropagationError, printable

if TYPE_CHECKING:
    from mainprob.simd.jit import Kernel


class KernelError(PropagationError):
    """numba is installed, but it does not work here or cannot build the kernel."""


def has_numba() -> bool:
    """Whether it is installed and switched on. This does not import it."""
    return os.environ.get("NUMBA_DISABLE_JIT", "0") in ("", "0") and find_spec("numba") is not None


def require_numba(purpose: str) -> None:
    if find_spec("numba") is None:
        from mainprob.base.extras import require

        require("numba", "fast", purpose)
    if not has_numba():
        raise InputError(f"{purpose} needs numba, which NUMBA_DISABLE_JIT switches off")


def load(name: str) -> bool:
    """False if the cache has nothing that this process can run."""
    if (found := cache.read(name)) is None:
        return False
    kernel = _kernel(name)
    with contextlib.suppress(Exception):
        return kernel.load(found[1])
    return False


def build(name: str) -> None:
    kernel = _kernel(name)
    try:
        code = kernel.compile()
    except Exception as error:
        raise KernelError(f"numba cannot build the kernel {name!r} ({_cause(error)})") from error
    cache.write(name, code)


def _kernel(name: str) -> "Kernel":
    try:
        kernel: Kernel = resolve(KERNELS[name].home)()
    except Exception as error:  # a broken llvmlite raises OSError, and a mismatched one anything
        raise KernelError(f"numba does not work here ({_cause(error)})") from error
    return kernel


def _cause(error: Exception) -> str:
    first_line = str(error).strip().partition("\n")[0]
    return printable(f"{type(error).__name__}: {first_line}")[:200]
