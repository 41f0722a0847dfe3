"""Where output goes. A file is replaced only once it is whole."""

import contextlib
import errno
import os
import re
import stat
import sys
from collections.abc import Iterator, Mapping
from typing import BinaryIO, TextIO

from mainprob.errors import InputError, printable
from mainprob.messages import checkpoint, wording

TEMPORARY_SUFFIX = ".mainprob-tmp"


def is_stdout(path: str | None) -> bool:
    return path in (None, "-", "/dev/stdout", "/dev/fd/1", "/proc/self/fd/1")


def refuse_url(path: str | None) -> None:
    """It would be taken for a folder here, and the output would never reach its place."""
    if path is not None and re.match(r"[A-Za-z][\w+.:-]+://", path):
        raise InputError(
            f"cannot write {printable(path)}: it is a URL, and mainprob writes only to paths on "
            "this machine; write there and copy the result, or mount the store"
        )


@contextlib.contextmanager
def open_output(path: str | None, despite_warnings: bool = False) -> Iterator[BinaryIO]:
    """Open a file, or standard output.

    A warning that --strict forbids stops the run before the first byte, or at the latest before
    the file takes its name, unless it is to be written `despite_warnings`.
    """
    if not despite_warnings:
        checkpoint()
    with _opened(path) as stream:
        yield stream
        stream.flush()
        if not despite_warnings:
            checkpoint()


@contextlib.contextmanager
def _opened(path: str | None) -> Iterator[BinaryIO]:
    if path is None or is_stdout(path):
        if sys.stdout is None:
            raise InputError("standard output is closed")
        _widen_pipe(sys.stdout.buffer)
        try:
            yield sys.stdout.buffer
            sys.stdout.buffer.flush()
        except OSError as error:
            if error.errno == errno.EINVAL and not _is_file(sys.stdout):  # so Windows says it
                raise BrokenPipeError(errno.EPIPE, os.strerror(errno.EPIPE)) from None
            raise
        return
    refuse_url(path)
    temporary = None
    try:
        with _named(path, InputError):
            mode = os.stat(path).st_mode if os.path.exists(path) else None
            is_descriptor = re.fullmatch(r"/dev/stderr|/(dev|proc/\w+)/fd/\d+", path)
            if is_descriptor or path[-1:] in ("", os.sep) or (mode and not stat.S_ISREG(mode)):
                stream = open(path, "ab")  # noqa: SIM115  (a pipe or a device cannot be replaced)
            else:
                target = os.path.realpath(path)
                if mode is not None:
                    os.close(os.open(target, os.O_WRONLY))  # a read-only file stays so
                folder, name = os.path.split(target)
                temporary = os.path.join(
                    folder, f".{name[:50]}.{os.urandom(4).hex()}{TEMPORARY_SUFFIX}"
                )
                stream = open(temporary, "xb")  # noqa: SIM115
        with _named(path, OSError):
            with stream:
                yield stream
            if temporary is not None:
                if mode is not None:
                    os.chmod(temporary, stat.S_IMODE(mode))
                os.replace(temporary, target)
    finally:
        if temporary is not None:
            with contextlib.suppress(OSError):
                os.unlink(temporary)


@contextlib.contextmanager
def _named(path: str, kind: type[Exception]) -> Iterator[None]:
    try:
        yield
    except BrokenPipeError:
        raise
    except OSError as error:
        raise kind(f"cannot write {printable(path)}: {error.strerror or error}") from None


def _is_file(stream: TextIO) -> bool:
    try:
        return stat.S_ISREG(os.fstat(stream.fileno()).st_mode)
    except (OSError, ValueError):
        return False


def _widen_pipe(stream: BinaryIO) -> None:
    """On Linux, a larger pipe spares the two processes most of their switching."""
    with contextlib.suppress(ImportError, AttributeError, OSError, ValueError):
        import fcntl

        fcntl.fcntl(stream.fileno(), fcntl.F_SETPIPE_SZ, 2**20)


def write_bytes(path: str | None, data: bytes) -> None:
    with open_output(path) as stream:
        stream.write(data)


def is_terminal(path: str | None) -> bool:
    return is_stdout(path) and sys.stdout is not None and sys.stdout.isatty()


def has_reader(path: str | None) -> bool:
    """Whether the output is read as it comes, by someone who may not want all of it."""
    try:
        mode = os.stat(sys.stdout.fileno() if path is None or is_stdout(path) else path).st_mode
    except (OSError, ValueError, AttributeError):
        return False
    return stat.S_ISFIFO(mode) or stat.S_ISSOCK(mode) or is_terminal(path)


def choose_format(path: str | None, named: str | None, suffixes: Mapping[str, str]) -> str:
    """Return the format that is `named`, or else the one that the path's suffix stands for.

    The first of `suffixes` is for a pipe, and for a name that says nothing. A terminal gets "table".
    """
    refuse_url(path)
    plain = next(iter(suffixes.values()))
    if named is not None:
        return named
    if path is None or is_stdout(path):
        return "table" if path is None and is_terminal(path) else plain
    suffix = os.path.splitext(path)[1].lower()
    if suffix and suffix not in suffixes and (os.path.isfile(path) or not os.path.exists(path)):
        raise InputError(
            f"{wording(command='-o', python='path')}: {suffix!r} is none of {', '.join(suffixes)}; "
            f"say what to write with {wording(command='--format', python='format=')}"
        )
    return suffixes.get(suffix, plain)
