"""Compiled kernels on disk, found and checked without importing numba.

numba's own cache cannot be asked before numba is loaded, watches only the file that holds a
function, and runs whatever a damaged file holds. Here a file's name is a digest of all that
decides the machine code, and its first bytes are a digest of the rest.
"""

import contextlib
import hashlib
import os
import re
import sys
from functools import cache
from importlib.util import find_spec
from pathlib import Path

import numpy as np

from mainprob._version import __version__
from mainprob.engine.table import KERNELS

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
