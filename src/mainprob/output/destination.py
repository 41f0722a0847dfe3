"""Where output goes: to standard output, or to a file that is replaced only once it is whole."""

import contextlib
import errno
import os
import re
import stat
import sys
from collections.abc import Iterator, Mapping
from typing import BinaryIO

from mainprob.errors import InputError, printable
from mainprob.messages import checkpoint, wording

TEMPORARY_SUFFIX = ".mainprob-tmp"


@contextlib.contextmanager
def open_output(path: str | None, despite_warnings: bool = False) -> Iterator[BinaryIO]:
    """Open a file, or standard output.

    A warning that --strict forbids stops the run before the first byte, or at the latest before
    the file takes its name, unless it is to be written `despite_warnings`.
    """
    if not despite_warnings:
        checkpoint()
    with _opened_stdout() if path is None or is_stdout(path) else _opened_file(path) as stream:
        yield stream
        stream.flush()
        if not despite_warnings:
            checkpoint()


def write_bytes(path: str | None, data: bytes) -> None:
    with open_output(path) as stream:
        stream.write(data)


def choose_format(path: str | None, named: str | None, suffixes: Mapping[str, str]) -> str:
    """Return the format that is `named`, or else the one that the path's suffix stands for.

    The first of `suffixes` is for a pipe, and for a name that says nothing. With no path, a
    terminal gets "table".
    """
    refuse_url(path)
    plain = next(iter(suffixes.values()))
    if named is not None:
        return named
    if path is None:
        return "table" if is_terminal(path) else plain
    suffix = os.path.splitext(path)[1].lower()
    if suffix and suffix not in suffixes and (os.path.isfile(path) or not os.path.exists(path)):
        raise InputError(
            f"{wording(command='-o', python='path')}: {suffix!r} is none of {', '.join(suffixes)}; "
            f"say what to write with {wording(command='--format', python='format=')}"
        )
    return suffixes.get(suffix, plain)


def refuse_url(path: str | None) -> None:
    """Refuse a URL, which would be taken for a folder, so that the output never reached it."""
    if path is not None and re.match(r"[A-Za-z][\w+.:-]+://", path):
        raise InputError(
            f"cannot write {printable(path)}: it is a URL, and mainprob writes only to paths on "
            "this machine; write there and copy the result, or mount the store"
        )


def is_stdout(path: str | None) -> bool:
    return path in (None, "-", "/dev/stdout", "/dev/fd/1", "/proc/self/fd/1")


def is_terminal(path: str | None) -> bool:
    return is_stdout(path) and sys.stdout is not None and sys.stdout.isatty()


def has_reader(path: str | None) -> bool:
    """Whether the output is read as it comes, by someone who may not want all of it."""
    return stat.S_IFMT(_mode(path)) in (stat.S_IFIFO, stat.S_IFSOCK) or is_terminal(path)


def _mode(path: str | None) -> int:
    """Return the type and the permissions of a file or of standard output, or 0 if it has none."""
    try:
        return os.stat(sys.stdout.fileno() if path is None or is_stdout(path) else path).st_mode
    except (OSError, ValueError, AttributeError):
        return 0


@contextlib.contextmanager
def _opened_stdout() -> Iterator[BinaryIO]:
    if sys.stdout is None:
        raise InputError("standard output is closed")
    with contextlib.suppress(ImportError, AttributeError, OSError, ValueError):
        import fcntl

        # On Linux, a larger pipe spares the two processes most of their switching.
        fcntl.fcntl(sys.stdout.buffer.fileno(), fcntl.F_SETPIPE_SZ, 2**20)
    try:
        yield sys.stdout.buffer
    except OSError as error:
        if error.errno == errno.EINVAL and not stat.S_ISREG(_mode(None)):  # so Windows says it
            raise BrokenPipeError(errno.EPIPE, os.strerror(errno.EPIPE)) from None
        raise


@contextlib.contextmanager
def _opened_file(path: str) -> Iterator[BinaryIO]:
    """Write beside the file, and then take its place. A pipe or a device is written directly."""
    refuse_url(path)
    mode = _mode(path)
    is_descriptor = re.fullmatch(r"/dev/stderr|/(dev|proc/\w+)/fd/\d+", path)
    is_direct = is_descriptor or path[-1:] in ("", os.sep) or (mode and not stat.S_ISREG(mode))
    target = os.path.realpath(path)
    folder, name = os.path.split(target)
    temporary = os.path.join(folder, f".{name[:50]}.{os.urandom(4).hex()}{TEMPORARY_SUFFIX}")
    failure: type[Exception] = InputError  # until the file is open, the fault is in its name
    try:
        if mode and not is_direct:
            os.close(os.open(target, os.O_WRONLY))  # a read-only file stays so
        with open(path, "ab") if is_direct else open(temporary, "xb") as stream:
            failure = OSError
            yield stream
        if not is_direct:
            if mode:
                os.chmod(temporary, stat.S_IMODE(mode))
            os.replace(temporary, target)
    except BrokenPipeError:
        raise
    except OSError as error:
        raise failure(f"cannot write {printable(path)}: {error.strerror or error}") from None
    finally:
        with contextlib.suppress(OSError):
            os.unlink(temporary)
