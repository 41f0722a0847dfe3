"""The table of kernels. It imports none of them."""

import contextlib
import hashlib
import os
import re
import sys
from functools import cache
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from mainprob._version import __version__
from mainprob.errors import InputError, PropagationError, printable
from mainprob.lazy import resolve

if TYPE_CHECKING:
    from mainprob.simd.jit import Kernel


class KernelEntry(NamedTuple):
    home: str  # a cached function of no arguments that gives the `simd.jit.Kernel`
    compile_seconds: float  # on a machine where the estimates of numpy's time hold


KERNELS = {
    "full": KernelEntry("theory.kernels:round_kernel", 2.5),
    "full-eccentric": KernelEntry("theory.kernels:long_kernel", 2.5),
    "precise": KernelEntry("theory.precise.kernel:kernel", 9.5),
    "perturbed": KernelEntry("theory.perturbed.kernel:kernel", 2.8),
    "sgp4": KernelEntry("theory.kernels:sgp4_kernel", 0.5),
    "approaches": KernelEntry("analysis.approaches.kernel:kernel", 1.6),
    "start": KernelEntry("theory.kernels:start_kernel", 1.3),
    "elements": KernelEntry("theory.kernels:elements_kernel", 0.7),
    "sheet": KernelEntry("formats.table.kernels:sheet_kernel", 1.8),
    "rows": KernelEntry("formats.table.kernels:rows_kernel", 1.8),
}


# --- Compiled kernels on disk, found and checked without importing numba.
#
# numba's own cache cannot be asked before numba is loaded, watches only the file that holds a
# function, and runs whatever a damaged file holds. Here a file's name is a digest of all that
# decides the machine code, and its first bytes are a digest of the rest.


_PACKAGE = Path(__file__).parents[1]
_OWN_FOLDER = _PACKAGE / "__pycache__"
_CHECK_BYTES = hashlib.sha256().digest_size
_IMPORT = re.compile(rb"\nfrom mainprob\.?([\w.]*) import (\([^)]*|.*)")
_SETTINGS = "CPU_NAME", "CPU_FEATURES", "ENABLE_AVX", "OPT", "BOUNDSCHECK", "DEBUGINFO"


def folders() -> list[Path]:
    """A kernel is read from any of them, and written to the first that will take it."""
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        return [Path(chosen, "mainprob")]
    if sys.platform == "win32":
        users = os.environ.get("LOCALAPPDATA")
    else:
        usual = "~/Library/Caches" if sys.platform == "darwin" else "~/.cache"
        users = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser(usual)
    return (
        [_OWN_FOLDER, Path(users, "mainprob")] if users and os.path.isabs(users) else [_OWN_FOLDER]
    )


def read(kernel: str) -> tuple[Path, bytes] | None:
    """The kernel's file and its code, if there is a sound one."""
    for folder in folders():
        with contextlib.suppress(OSError):
            content = (path := folder / _file_name(kernel)).read_bytes()
            check, code = content[:_CHECK_BYTES], content[_CHECK_BYTES:]
            if hashlib.sha256(code).digest() == check:
                return path, code
    return None


def write(kernel: str, code: bytes) -> None:
    """With nowhere to write it does nothing, and each process compiles for itself."""
    name = _file_name(kernel)
    for folder in folders():
        temporary = folder / f"{name}.{os.urandom(4).hex()}.tmp"
        try:
            folder.mkdir(parents=True, exist_ok=True)
            temporary.write_bytes(hashlib.sha256(code).digest() + code)
            temporary.replace(folder / name)
        except OSError:
            continue
        finally:
            _remove(temporary)
        if folder == _OWN_FOLDER:  # the other folders may serve other versions too
            for path in folder.glob(f"{kernel}.*.nbc"):
                if path.name.split(".")[1] != name.split(".")[1]:
                    _remove(path)
        return


def is_writable() -> bool:
    import tempfile

    for folder in folders():
        with contextlib.suppress(OSError):
            folder.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
            return True
    return False


def _remove(path: Path) -> None:
    with contextlib.suppress(OSError):
        path.unlink()


@cache
def _file_name(kernel: str) -> str:
    sources = sources_of(KERNELS[kernel].home.partition(":")[0])
    return f"{kernel}.{_digest(__version__.encode(), *sources.values())}.{_machine()}.nbc"


def _digest(*parts: bytes) -> str:
    return hashlib.sha256(b"\0".join(parts)).hexdigest()[:12]


def sources_of(module: str) -> dict[str, bytes]:
    """A module of the package, and all that it imports at its top, however indirectly."""
    sources, waiting = {}, [module]
    while waiting:
        if (name := waiting.pop()) in sources or (text := _source(name)) is None:
            continue
        sources[name] = text
        for home, names in _IMPORT.findall(text):
            if _source(home := home.decode()) is not None:
                waiting.append(home)
            else:  # a folder, so the names may be modules
                waiting += [f"{home}.{word}" for word in re.findall(r"\w+", names.decode())]
    return sources


@cache
def _source(module: str) -> bytes | None:
    try:
        return Path(f"{_PACKAGE}/{module.replace('.', '/')}.py").read_bytes()
    except OSError:
        return None


@cache
def _machine() -> str:
    """So that the unlike machines of a cluster can share one folder."""
    settings = [os.environ.get(f"NUMBA_{name}") for name in _SETTINGS]
    facts = sys.implementation.cache_tag, sys.platform, np.__version__, settings, _processor()
    return _digest(repr(facts).encode(), _release("numba"), _release("llvmlite"))


def _release(package: str) -> bytes:
    """The file that states its version: `importlib.metadata` takes long to import."""
    with contextlib.suppress(OSError, ValueError):
        if (spec := find_spec(package)) and spec.origin:
            return Path(spec.origin).with_name("_version.py").read_bytes()
    return b""


def _processor() -> list[str]:
    try:
        with open("/proc/cpuinfo", encoding="ascii", errors="replace") as stream:
            first = stream.read(8192).partition("\n\n")[0]
    except OSError:
        import platform

        return [platform.machine(), os.environ.get("PROCESSOR_IDENTIFIER", "")]
    return re.findall(r"(?m)^(?:model|flags|Features|CPU part)\b.*", first)


# --- Make a kernel ready to call: from the cache, or by compiling it.


class KernelError(PropagationError):
    """numba is installed, but it does not work here or cannot build the kernel."""


def has_numba() -> bool:
    """Whether it is installed and switched on. This does not import it."""
    return os.environ.get("NUMBA_DISABLE_JIT", "0") in ("", "0") and find_spec("numba") is not None


def require_numba(purpose: str) -> None:
    if find_spec("numba") is None:
        from mainprob.lazy import require

        require("numba", "fast", purpose)
    if not has_numba():
        raise InputError(f"{purpose} needs numba, which NUMBA_DISABLE_JIT switches off")


def load(name: str) -> bool:
    """False if the cache has nothing that this process can run."""
    if (found := read(name)) is None:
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
    write(name, code)


def _kernel(name: str) -> "Kernel":
    try:
        kernel: Kernel = resolve(KERNELS[name].home)()
    except Exception as error:  # a broken llvmlite raises OSError, and a mismatched one anything
        raise KernelError(f"numba does not work here ({_cause(error)})") from error
    return kernel


def _cause(error: Exception) -> str:
    first_line = str(error).strip().partition("\n")[0]
    return printable(f"{type(error).__name__}: {first_line}")[:200]
