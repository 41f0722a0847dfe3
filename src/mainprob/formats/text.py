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
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import IO, TYPE_CHECKING, Any, Protocol, TypeAlias

from numpy.typing import NDArray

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
def open_text(path: Readable | Table) -> Iterator[TextFile]:
    """Open an input for a `with` block. A file that comes open is left open."""
    # Asking a LazyFrame for its columns would make it warn.
    is_table = (
        isinstance(path, Mapping) or hasattr(type(path), "columns") or hasattr(path, "columns")
    )
    if is_table or getattr(getattr(path, "dtype", None), "names", None):
        from mainprob.formats.table.typed import table_columns

        yield TextFile(io.BytesIO(), "<table>", table_columns(path))
        return
    named = path if isinstance(path, str | os.PathLike) else getattr(path, "name", None)
    name = printable(os.fsdecode(named)) if isinstance(named, str | os.PathLike) else "<file>"
    name = "<stdin>" if name == "-" else name
    try:
        if not isinstance(path, str | os.PathLike):
            if not callable(getattr(path, "read", None)):
                kind = type(path).__name__
                raise InputError(f"path: expected the name of a file, or an open one, got {kind}")
            yield TextFile(path, name)
        elif path != "-" and os.path.isdir(path):
            yield TextFile(_Folder(os.fsdecode(path)), name)
        elif path != "-":
            with open(path, "rb") as stream:
                yield TextFile(stream, name)
        elif sys.stdin is None:
            raise InputError(f"{name}: is closed")
        else:
            yield TextFile(sys.stdin.buffer, name)
    except OSError as error:
        raise InputError(f"{name}: {error.strerror or error}") from None


class TextFile:
    """An open input. Its `head` shows what it is, and so how much of it may be read.

    `size` is in bytes, or 0 if it is not known. `guessed` says that some bytes were not UTF-8, and
    were read as Windows-1252. `table` has the columns of an input that has typed ones.
    """

    def __init__(self, stream: Any, name: str, table: Columns | None = None) -> None:
        self.name, self._stream, self.size = name, _Bytes(stream, name), _size_of(stream)
        self.guessed = False  # the code page
        self._tail = b""  # the last kilobyte that has been read
        self._start = self._stream.read(_HEAD)
        if self._start.startswith(_GZIP):
            import gzip

            self._stream.put_back(self._start)
            packed: Any = self._stream
            unpacked = gzip.GzipFile(fileobj=packed, mode="rb")
            self._stream, self.size = _Bytes(unpacked, f"{name}: is a damaged gzip file"), 0
            self._start = self._stream.read(_HEAD)
        for mark, advice in _PACKED.items():
            if self._start.startswith(mark):
                raise InputError(f"{name}: is not text but {advice}")
        self._encoding = _marked_encoding(self._start)
        self.table = table
        self.table = table or self._typed_columns(stream)
        head = self._start.decode(self._encoding or "utf-8", errors="replace")
        self.head = self._tidy(self.table.as_csv(_HEAD_ROWS) if self.table else head)

    def _typed_columns(self, stream: Any) -> Columns | None:
        """Read a file or a folder of Parquet, or an ECSV file. Any other is left unread."""
        is_ecsv = self._start.removeprefix(codecs.BOM_UTF8).startswith(_ECSV)
        if not (is_ecsv or isinstance(stream, _Folder) or self._start.startswith(_PARQUET)):
            return None
        from mainprob.formats.table.parquet import parquet_columns
        from mainprob.formats.table.typed import ecsv_columns

        if is_ecsv:
            return ecsv_columns(self.read(LARGEST_MESSAGE, "ECSV"), self.name)
        is_folder = isinstance(stream, _Folder)
        source = stream.path if is_folder else b"".join(self._chunks(LARGEST_CATALOGUE, "Parquet"))
        return parquet_columns(source, self.name, LARGEST_CATALOGUE)

    def read(self, limit: int, kind: str) -> str:
        """Return the whole text. Over `limit` bytes it is refused, as too large for that `kind`."""
        if self.table:
            return self._tidy(self.table.as_csv(self.table.count))
        data = bytearray()
        for chunk in self._chunks(limit, kind):
            data += chunk
        return self._decoded(data)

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
        self._stream.put_back(self._start)
        count = 0
        while self.size <= limit and (chunk := self._stream.read(MEGABYTE)):
            if (count := count + len(chunk)) > limit:
                break
            self._tail = (self._tail + chunk[-KILOBYTE:])[-KILOBYTE:]
            yield chunk
        if max(self.size, count) > limit:
            raise InputError(f"{self.name}: is over the limit of {size} for {kind}")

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

    def _decoded(self, data: bytearray) -> str:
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


def numbered_lines(text: str) -> Iterator[tuple[int, str]]:
    """Yield the lines that are not blank, stripped, with their numbers from 1."""
    return ((n, line) for n, raw in enumerate(lines_of(text), 1) if (line := raw.strip()))


class _Bytes:
    """Any open file as bytes. A read is short only at the end, and it can be put back."""

    def __init__(self, stream: Any, failure: str) -> None:
        self._stream, self._failure = stream, failure
        self._ahead, self._begun = b"", False

    def put_back(self, data: bytes) -> None:
        self._ahead = data + self._ahead

    def read(self, size: int) -> bytes:
        pieces, count = [self._ahead], len(self._ahead)
        while count < size and (piece := self._piece(size - count)):
            pieces.append(piece)
            count += len(piece)
        data = b"".join(filter(None, pieces))
        self._ahead = data[size:]
        return data[:size]

    def _piece(self, size: int) -> bytes:
        try:
            piece = self._stream.read(size)
        except InputError:
            raise
        except (OSError, ValueError, EOFError, zlib.error) as error:
            raise InputError(
                f"{self._failure}: {getattr(error, 'strerror', '') or error}"
            ) from None
        if isinstance(piece, str) and piece:
            # The mark says that it is decoded already, whatever its XML declares.
            piece = (piece if self._begun else "\ufeff" + piece).encode(errors="replace")
        self._begun = True
        return bytes(piece or b"")


class _Folder(io.BytesIO):
    def __init__(self, path: str) -> None:
        super().__init__()
        self.path = path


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
