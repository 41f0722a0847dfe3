"""The one way to open an input, and the one place where bytes become text.

An input is a path, `-` for standard input, an open file, a Parquet file or folder, or a table in
memory. It may be gzipped, and in UTF-8, 16 or 32 or a Windows code page. Whatever it was, a reader
can have text with plain line ends, and no more of it than the limit that it names. Parquet, ECSV
and tables in memory also offer their typed columns, which a `Sheet` takes in place of the text.

Every run imports this module, so gzip and Parquet are imported only when they are met.
"""

from __future__ import annotations

import codecs
import io
import itertools
import os
import re
import sys
import zlib
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import IO, TYPE_CHECKING, Any, Protocol, TypeAlias

import numpy as np
from numpy.typing import NDArray

from mainprob.aliases import Floats
from mainprob.errors import InputError, printable

if TYPE_CHECKING:
    from mainprob.formats.table.typed import Columns

Readable: TypeAlias = str | os.PathLike[str] | IO[str] | IO[bytes] | io.IOBase
KILOBYTE, MEGABYTE = 2**10, 2**20
LARGEST_MESSAGE, LARGEST_CATALOGUE = 256 * MEGABYTE, 1024 * MEGABYTE
_HEAD, _HEAD_ROWS = 64 * KILOBYTE, 8
_ROWS_COMPARED = 6
_RECEIVERS_RECORD = r"\$G[A-Z]{4},|#BESTXYZA,"  # which may lie among binary messages
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_GZIP, _PARQUET, _ECSV = b"\x1f\x8b", b"PAR1\x15", b"# %ECSV"
_PACKED = {
    _GZIP: "a gzip file within a gzip file; unpack it first",
    b"\x1f\x9d": "a .Z file; unpack it first, as with gzip -d",
    b"BZh91AY": "a bzip2 file; unpack it first",
    b"\xfd7zXZ": "an xz file; unpack it first",
    b"\x28\xb5\x2f\xfd": "a Zstandard file; unpack it first",
    b"PK\x03\x04": "a zip file or workbook; save it as CSV first",
    b"DAF/SPK": "a SPICE kernel; convert it to an OEM first",
}
# Line ends, spaces that look like one, and characters that do not show.
_TIDY = {
    "\r\n": "\n",
    "\r": "\n",
    "\xa0": " ",
    "\u202f": " ",
    "\ufeff": "",
    "\u200b": "",
    "\x1a": "",
}


class _DataFrame(Protocol):
    @property
    def columns(self) -> Any: ...


Table: TypeAlias = Mapping[str, Any] | _DataFrame | NDArray[Any]


@contextmanager
def open_text(path: Any) -> Iterator[TextFile]:
    """Open a `Readable` or a `Table` for a `with` block. A file that comes open is left open."""
    # Asking a LazyFrame for its columns would make it warn.
    is_table = (
        isinstance(path, Mapping) or hasattr(type(path), "columns") or hasattr(path, "columns")
    )
    if is_table or getattr(getattr(path, "dtype", None), "names", None):
        from mainprob.formats.table.typed import table_columns

        yield TextFile(io.BytesIO(), "<table>", table_columns(path))
        return
    is_path = isinstance(path, str | os.PathLike)
    if not (is_path or callable(getattr(path, "read", None))):
        kind = type(path).__name__
        raise InputError(f"path: expected the name of a file, or an open one, got {kind}")
    named = path if is_path else getattr(path, "name", None)
    name = printable(os.fsdecode(named)) if isinstance(named, str | os.PathLike) else "<file>"
    name = "<stdin>" if name == "-" else name
    try:
        if path == "-" and sys.stdin is None:
            raise InputError(f"{name}: is closed")
        if path == "-" or not is_path:
            yield TextFile(sys.stdin.buffer if is_path else path, name)
        elif os.path.isdir(path):
            yield TextFile(io.BytesIO(), name, _parquet_columns(os.fsdecode(path), name))
        else:
            with open(path, "rb") as stream:
                yield TextFile(stream, name)
    except OSError as error:
        raise InputError(f"{name}: {error.strerror or error}") from None


class TextFile:
    """An open input. Its `head` shows what it is, and so how much of it may be read.

    `size` is in bytes, or 0 if it is not known. `guessed` says that some bytes were not UTF-8, and
    were read as Windows-1252. `table` has the columns of an input that has typed ones.
    """

    def __init__(self, stream: Any, name: str, table: Columns | None = None) -> None:
        self.name, self.size, self.table = name, _size_of(stream), table
        self.guessed = False  # the code page
        start = self._start_on(_blocks(stream, name))
        if start.startswith(_GZIP):
            import gzip

            packed = io.BytesIO(b"".join(self._chunks(LARGEST_CATALOGUE, "a gzip file")))
            start = self._start_on(_blocks(gzip.open(packed), f"{name}: is a damaged gzip file"))  # noqa: SIM115
            self.size = 0
        for mark, advice in _PACKED.items():
            if start.startswith(mark):
                raise InputError(f"{name}: is not text but {advice}")
        self._encoding = _marked_encoding(start)
        if start.removeprefix(codecs.BOM_UTF8).startswith(_ECSV):
            from mainprob.formats.table.typed import ecsv_columns

            self.table = ecsv_columns(self.read(LARGEST_MESSAGE, "ECSV"), name)
        elif start.startswith(_PARQUET):
            self.table = _parquet_columns(
                b"".join(self._chunks(LARGEST_CATALOGUE, "Parquet")), name
            )
        head = start.decode(self._encoding or "utf-8", errors="replace")
        self.head = self._tidy(self.table.as_csv(_HEAD_ROWS) if self.table else head)

    def _start_on(self, blocks: Iterator[bytes]) -> bytes:
        """Take these as the file's bytes, and return their head without using it up."""
        first = next(blocks)
        self._blocks = itertools.chain([first], blocks)
        self._tail = b""  # the last kilobyte that has been read
        return first[:_HEAD]

    def read(self, limit: int, kind: str) -> str:
        """Return the whole text. Over `limit` bytes it is refused, as too large for that `kind`."""
        if self.table:
            return self._tidy(self.table.as_csv(self.table.count))
        return self._decoded(b"".join(self._chunks(limit, kind)))

    def slabs(self, limit: int, kind: str) -> Iterator[str]:
        """Yield the text as `slabs_of` does, without ever holding the whole of a UTF-8 file."""
        if self.table or self._encoding not in (None, "utf-8"):
            yield from slabs_of(self.read(limit, kind))
            return
        rest = bytearray()
        for chunk in self._chunks(limit, kind):
            rest += chunk
            if end := chunk.rfind(b"\n") + 1:
                end += len(rest) - len(chunk)
                yield from slabs_of(self._decoded(rest[:end]), 2 * MEGABYTE)
                del rest[:end]
        yield from slabs_of(self._decoded(rest))

    def _chunks(self, limit: int, kind: str) -> Iterator[bytes]:
        """Yield the bytes from the start, a megabyte at a time, up to the limit."""
        size = f"{limit // MEGABYTE} MB" if limit >= MEGABYTE else f"{limit // KILOBYTE} kB"
        count = 0
        for chunk in self._blocks:
            if max(self.size, count := count + len(chunk)) > limit:
                raise InputError(f"{self.name}: is over the limit of {size} for {kind}")
            self._tail = (self._tail + chunk[-KILOBYTE:])[-KILOBYTE:]
            yield chunk

    def ends_within_number(self) -> bool:
        """Tell whether the file, once it is read, was cut within the last number of a line.

        The last line then has no end, and its last number has fewer digits than those above it.
        """
        ends = re.findall(rb"(?m)(\d+)([\d.eE+-]*)\r?$", self._tail)[1:][-_ROWS_COMPARED:]
        if len(ends) < 3 or not re.search(rb"[\d.]\Z", self._tail):
            return False
        if not any(decimals for _, decimals in ends):
            return 5 * float(ends[-1][0]) < float(ends[-2][0])
        *above, last = (len(decimals) for _, decimals in ends)
        return last < min(above) and (len(set(above)) == 1 or last < max(2, min(above) - 3))

    def _decoded(self, data: bytes | bytearray) -> str:
        try:
            text = data.decode(self._encoding or "utf-8")
        except UnicodeError:
            if self._encoding is not None:
                raise InputError(
                    f"{self.name}: is marked as {self._encoding}, but is not"
                ) from None
            # Only names depend on the guess: Windows code pages agree on the degree sign.
            text, self.guessed = data.decode("utf-8", errors="mainprob-cp1252"), True
        return self._tidy(text)

    def _tidy(self, text: str) -> str:
        if "\0" in text and not re.search(_RECEIVERS_RECORD, text):
            raise InputError(f"{self.name}: is not a text file")
        for old, new in _TIDY.items():
            text = text.replace(old, new) if old[0] in text else text
        return text


def slabs_of(text: str, size: int = MEGABYTE) -> Iterator[str]:
    """Yield pieces of about `size` that end with a line, so that no file is held twice."""
    start = 0
    while start < len(text):
        stop = text.find("\n", start + size) + 1 or len(text)
        yield text[start:stop] if text[stop - 1] == "\n" else text[start:stop] + "\n"
        start = stop


def lines_of(text: str) -> Iterator[str]:
    """Yield the lines of a text, each with its end."""
    return itertools.chain.from_iterable(map(io.StringIO, slabs_of(text)))


def plain_numbers(cells: Sequence[str]) -> Floats | None:
    """Parse all the cells at once, or return None unless each is nothing but a number."""
    if "".join(cells).encode(errors="replace").translate(None, b"-+.eE0123456789 "):
        return None
    try:
        return np.fromiter(map(float, cells), np.float64, len(cells))
    except ValueError:
        return None


def numbered_lines(text: str) -> Iterator[tuple[int, str]]:
    """Yield the lines that are not blank, stripped, with their numbers from 1."""
    return ((n, line) for n, raw in enumerate(lines_of(text), 1) if (line := raw.strip()))


def _blocks(stream: Any, failure: str) -> Iterator[bytes]:
    """Yield any open file as bytes, in blocks of about a megabyte. The last may be empty."""
    block, mark = b"", "\ufeff"  # which says that text is decoded, whatever its XML declares
    try:
        while piece := stream.read(MEGABYTE):
            block += (mark + piece).encode(errors="replace") if isinstance(piece, str) else piece
            mark = ""
            if len(block) >= MEGABYTE:
                yield block
                block = b""
    except (OSError, ValueError, EOFError, zlib.error) as error:
        raise InputError(f"{failure}: {getattr(error, 'strerror', '') or error}") from None
    yield block


def _parquet_columns(source: str | bytes, name: str) -> Columns:
    from mainprob.formats.table.parquet import parquet_columns

    return parquet_columns(source, name, LARGEST_CATALOGUE)


def _size_of(stream: Any) -> int:
    """Return the size of an open file in bytes, or 0 if it is not known."""
    try:
        return os.fstat(stream.fileno()).st_size
    except (OSError, ValueError, AttributeError):
        return 0


def _marked_encoding(start: bytes) -> str | None:
    """Return the encoding that a mark, the zeros of UTF-16 or an XML declaration shows."""
    for mark, encoding in _MARKS:
        if start.startswith(mark):
            return encoding
    sample = start[:200]
    for encoding, high, low in (
        ("utf-16-le", sample[1::2], sample[::2]),
        ("utf-16-be", sample[::2], sample[1::2]),
    ):
        if high.count(0) > 0.7 * len(high) and low.count(0) < 0.1 * len(low):
            return encoding
    declared = re.match(
        rb"""\s*<\?xml[^>]*encoding=["']((?:iso-8859|windows)-\d+)["']""", start, re.I
    )
    try:
        return codecs.lookup(declared[1].decode()).name if declared else None
    except LookupError:
        return None


def _as_windows(error: Any) -> tuple[str, int]:
    """Decode the bytes that are not UTF-8 as Windows-1252."""
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error("mainprob-cp1252", _as_windows)
