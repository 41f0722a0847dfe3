"""The compiled kernels: their table, their files on disk, and how they are built and loaded.

numba's own cache cannot be asked before numba is loaded, watches only the file that holds a
function, and runs whatever a damaged file holds. So the kernels have a cache of their own, in which
they are found and checked without importing numba. A file is named

    <kernel>.<digest of its sources>.<digest of the machine>.nbc

and its first bytes are a digest of the rest. The table names each kernel's home as text, so that
this module imports none of them.
"""

import contextlib
import os
import re
import sys
import time
from collections.abc import Sequence
from functools import cache
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple, cast

import numpy as np

from mainprob._version import __version__
from mainprob.errors import InputError, PropagationError, printable, suggestion
from mainprob.lazy import require, resolve
from mainprob.messages import detail, progress

if TYPE_CHECKING:
    from mainprob.simd.jit import Kernel


_PACKAGE = Path(__file__).parents[1]
_PYCACHE = _PACKAGE / "__pycache__"
_CHECK_BYTES = 32  # of a SHA-256
_IMPORT = re.compile(rb"\nfrom mainprob\.?([\w.]*) import (\([^)]*|.*)")
# Kernels' files import these, but nothing in them can reach machine code.
_NEVER_COMPILED = frozenset({"_version", "aliases", "errors", "lazy", "messages"})
_SETTINGS = "CPU_NAME", "CPU_FEATURES", "ENABLE_AVX", "OPT", "BOUNDSCHECK", "DEBUGINFO"


class KernelEntry(NamedTuple):
    """Where a kernel is defined, and what it costs to compile."""

    home: str  # "module:name" of a cached function of no arguments that gives the `Kernel`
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


class KernelError(PropagationError):
    """numba is installed, but it does not work here or cannot build the kernel."""


def has_numba() -> bool:
    """Return whether numba is installed and switched on. This does not import it."""
    return os.environ.get("NUMBA_DISABLE_JIT", "0") in ("", "0") and find_spec("numba") is not None


def require_numba(purpose: str) -> None:
    """Raise `InputError` unless numba can be used. `purpose` names what needs it."""
    if find_spec("numba") is None:
        require("numba", "fast", purpose)
    if not has_numba():
        raise InputError(f"{purpose} needs numba, which NUMBA_DISABLE_JIT switches off")


def load(name: str) -> bool:
    """Load a kernel from the cache. Returns false if that has none that this process can run."""
    if found := read(name):
        kernel = _kernel(name)
        with contextlib.suppress(Exception):
            return kernel.load(found[1])
    return False


def build(name: str) -> None:
    """Compile a kernel, which leaves it ready to call, and write it to the cache."""
    kernel = _kernel(name)
    try:
        code = kernel.compile()
    except Exception as error:
        raise KernelError(f"numba cannot build the kernel {name!r} ({_cause(error)})") from error
    write(name, code)


def _kernel(name: str) -> "Kernel":
    """Import a kernel's module, and numba with it, and return the kernel."""
    try:
        return cast("Kernel", resolve(KERNELS[name].home)())
    except Exception as error:  # a broken llvmlite raises OSError, and a mismatched one anything
        raise KernelError(f"numba does not work here ({_cause(error)})") from error


def _cause(error: Exception) -> str:
    """Describe one of numba's long errors in a single line."""
    first_line = str(error).strip().partition("\n")[0]
    return printable(f"{type(error).__name__}: {first_line}")[:200]


# Building ahead of use, for `mainprob compile`.


def compile_kernels(names: Sequence[str], force: bool, at_once: int) -> list[Path]:
    """Build the named kernels, or else all of them, and return the folders that hold them.

    A kernel that is already in the cache is only loaded, as a check, unless `force` is set. Each
    has a process of its own, `at_once` at a time: numba compiles one thing at a time in a process,
    and a fault in LLVM ends that process.
    """
    for name in names:
        if name not in KERNELS:
            raise InputError(f"unknown kernel {name!r}{suggestion(name, KERNELS)}")
    require_numba("compiling")
    costs = {name: KERNELS[name].compile_seconds for name in names or KERNELS}
    if not _is_writable() and (force or not all(map(read, costs))):
        raise PropagationError(
            f"cannot write to {' or '.join(map(str, folders()))}; "
            "set NUMBA_CACHE_DIR to a folder for the kernels"
        )
    if failures := _build_in_processes(costs, force, at_once):
        raise PropagationError("\n".join(dict.fromkeys(failures)))
    return list(dict.fromkeys(found[0].parent for found in map(read, costs) if found))


def _build_in_processes(costs: dict[str, float], force: bool, at_once: int) -> list[str]:
    """Build the kernels, the slowest first, and return the message of each failure."""
    from concurrent.futures import ThreadPoolExecutor, as_completed
    from subprocess import DEVNULL, PIPE, Popen

    started: list[Popen[str]] = []
    stopped = False

    def run(name: str) -> tuple[bool, str]:
        script = f"from {__name__} import _build_here; _build_here({name!r}, {force})"
        with Popen(
            [sys.executable, "-P", "-c", script],
            env=os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)},
            stdin=DEVNULL,
            stdout=PIPE,
            stderr=PIPE,
            text=True,
            errors="replace",
        ) as process:
            started.append(process)
            if stopped:  # an interrupt came while it was starting
                process.kill()
            output, errors = process.communicate()
        cause = errors.strip().rpartition("\n")[2] or f"status {process.returncode}"
        death = f"the build of {name!r} died: {printable(cause)[:200]}"
        return process.returncode == 0, output.strip() or death

    failures = []
    pool = ThreadPoolExecutor(at_once)
    try:
        with progress(sum(costs.values())) as advance:
            slowest_first = sorted(costs, key=costs.__getitem__, reverse=True)
            futures = {pool.submit(run, name): name for name in slowest_first}
            for number, future in enumerate(as_completed(futures), 1):
                name = futures[future]
                succeeded, outcome = future.result()
                if not succeeded:
                    failures.append(outcome)
                detail(f"[{number}/{len(costs)}] {name}: {outcome if succeeded else 'failed'}")
                advance(costs[name])
    finally:
        pool.shutdown(wait=False, cancel_futures=True)
        stopped = True
        for process in started:
            process.kill()
    return failures


def _build_here(name: str, force: bool) -> None:
    """Build one kernel in a child process, and print the outcome for the parent."""
    started = time.perf_counter()
    try:
        if not force and load(name):
            print("already compiled")
            return
        build(name)
        if read(name) is None:
            raise PropagationError(f"cannot write the kernel {name!r}; the disk may be full")
    except PropagationError as error:
        print(error)
        sys.exit(1)
    print(f"compiled in {time.perf_counter() - started:.1f} s")


# The files.


def folders() -> list[Path]:
    """Return the cache's folders. A kernel is read from any, and written to the first it can be."""
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        return [Path(chosen, "mainprob")]
    if sys.platform == "win32":
        users = os.environ.get("LOCALAPPDATA")
    else:
        usual = "~/Library/Caches" if sys.platform == "darwin" else "~/.cache"
        users = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser(usual)
    return [_PYCACHE, Path(users, "mainprob")] if users and os.path.isabs(users) else [_PYCACHE]


def read(kernel: str) -> tuple[Path, bytes] | None:
    """Return the path of a kernel's file and its code, or None if there is no sound file."""
    for folder in folders():
        with contextlib.suppress(OSError):
            content = (path := folder / _file_name(kernel)).read_bytes()
            check, code = content[:_CHECK_BYTES], content[_CHECK_BYTES:]
            if _sha256(code) == check:
                return path, code
    return None


def write(kernel: str, code: bytes) -> None:
    """Store a kernel's code. With nowhere to write, do nothing: each process then compiles."""
    name = _file_name(kernel)
    for folder in folders():
        temporary = folder / f"{name}.{os.urandom(4).hex()}.tmp"
        try:
            folder.mkdir(parents=True, exist_ok=True)
            temporary.write_bytes(_sha256(code) + code)
            temporary.replace(folder / name)
        except OSError:
            continue
        finally:
            _remove(temporary)
        if folder == _PYCACHE:  # the other folders may serve other versions too
            for path in folder.glob(f"{kernel}.*.nbc"):
                if path.name.split(".")[1] != name.split(".")[1]:
                    _remove(path)
        return


def _is_writable() -> bool:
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


# The name of a file: all that decides its machine code.


@cache
def _file_name(kernel: str) -> str:
    sources = sources_of(KERNELS[kernel].home.partition(":")[0])
    return f"{kernel}.{_digest(__version__.encode(), *sources.values())}.{_machine()}.nbc"


def sources_of(module: str) -> dict[str, bytes]:
    """Return the text of a module of the package, and of all that it imports, by name.

    Imports are followed however far they lead, but only those of the form `from mainprob... import`
    at the top of a file. A package's `__init__` is not read. So a kernel must take its formulas and
    constants through such imports, or a change to them would leave stale code in the cache.
    """
    sources, waiting = {}, [module]
    while waiting:
        name = waiting.pop()
        if name in sources or name in _NEVER_COMPILED or (text := _source(name)) is None:
            continue
        sources[name] = text
        for home, names in _IMPORT.findall(text):
            if _source(home.decode()) is not None:
                waiting.append(home.decode())
            else:  # a folder, so the names may be modules
                words = re.findall(rb"\w+", names)
                waiting += [(home + b"." + word).decode().lstrip(".") for word in words]
    return sources


@cache
def _source(module: str) -> bytes | None:
    """Return the text of a module such as "theory.kepler", or None if there is no such file."""
    try:
        return Path(f"{_PACKAGE}/{module.replace('.', '/')}.py").read_bytes()
    except OSError:
        return None


@cache
def _machine() -> str:
    """Digest the processor and the tools, so that unlike machines can share one folder."""
    settings = [os.environ.get(f"NUMBA_{name}") for name in _SETTINGS]
    facts = sys.implementation.cache_tag, sys.platform, np.__version__, settings, _processor()
    return _digest(repr(facts).encode(), _release("numba"), _release("llvmlite"))


def _release(package: str) -> bytes:
    """Return the file that states a package's version. `importlib.metadata` is slow to import."""
    with contextlib.suppress(OSError, ValueError):
        if (spec := find_spec(package)) and spec.origin:
            return Path(spec.origin).with_name("_version.py").read_bytes()
    return b""


def _processor() -> list[str]:
    """Return the model and the features of the processor."""
    try:
        with open("/proc/cpuinfo", encoding="ascii", errors="replace") as stream:
            first = stream.read(8192).partition("\n\n")[0]
    except OSError:
        import platform

        return [platform.machine(), os.environ.get("PROCESSOR_IDENTIFIER", "")]
    return re.findall(r"(?m)^(?:model|flags|Features|CPU part)\b.*", first)


def _digest(*parts: bytes) -> str:
    return _sha256(b"\0".join(parts)).hex()[:12]


def _sha256(content: bytes) -> bytes:
    import hashlib  # only now, since a short run never looks for a kernel

    return hashlib.sha256(content).digest()
