"""Large tables whose every line is a whole row of bare numbers and short texts.

Such rows never become Python objects. Whatever is not so plain is declined, and `sheet` then reads
it cell by cell, with the same result and a message for each fault.
"""

import csv
import io
import itertools
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from mainprob import engine
from mainprob.aliases import Floats, Ints
from mainprob.errors import InputError
from mainprob.formats.source import BadRows
from mainprob.formats.text import KILOBYTE, LARGEST_CATALOGUE, TextFile, lines_of

Texts: TypeAlias = NDArray[np.bytes_]  # UTF-8
_TEXT_BYTES = 64  # a cell is shorter than this
_NUMPY_SECONDS_A_BYTE = 9e-9


class Plain(NamedTuple):
    """Each column is under its place in the header."""

    rows: int
    numbers: dict[int, Floats]
    texts: dict[int, Texts]


class Scanner:
    def __init__(
        self, delimiter: str, width: int, numbers: Sequence[int], texts: Sequence[int], size: int
    ) -> None:
        """`size` is that of the whole file, or 0 if that is not known."""
        self._delimiter, self._width = delimiter, width
        self._numbers, self._texts = list(numbers), list(texts)
        self._size, self._compiled = size, False
        self._asked = False

    def scan(self, slab: str) -> Plain | None:
        data = slab.encode()
        if not (self._asked and self._size):  # a file of known size is one piece of work
            size, self._asked = max(self._size, len(data)), True
            self._compiled = engine.use_compiled("sheet", size * _NUMPY_SECONDS_A_BYTE, size // 100)
        found = None
        if self._compiled:
            from mainprob.formats.table.kernels import compiled_scan

            found = compiled_scan(
                data, self._delimiter, self._width, self._numbers, self._texts, _TEXT_BYTES
            )
        found = found or self._with_numpy(data)
        if found is None:
            return None
        numbers, texts = found
        return Plain(
            numbers.shape[1],
            dict(zip(self._numbers, numbers, strict=True)),
            dict(zip(self._texts, map(_narrowed, texts), strict=True)),
        )

    def _with_numpy(self, data: bytes) -> tuple[Floats, list[Texts]] | None:
        count, mark = data.count(b"\n"), self._delimiter
        whole_rows = data.count(mark.encode()) == count * (self._width - 1)
        if not whole_rows or (b'"' in data and (data.count(b'"') % 2 or b' "' in data)):
            return None
        fields = [
            ("numbers", "f8", len(self._numbers)),
            ("texts", f"S{_TEXT_BYTES}", len(self._texts)),
        ]
        try:
            table = np.loadtxt(
                io.StringIO(data.decode("latin-1")), [*fields, ("last", "S1")], None, mark,
                usecols=[*self._numbers, *self._texts, self._width - 1], quotechar='"', ndmin=1,
            )  # fmt: skip
        except ValueError:
            return None
        numbers = np.ascontiguousarray(table["numbers"].reshape(len(table), -1).T)
        texts = list(np.ascontiguousarray(table["texts"].reshape(len(table), -1).T))
        cut = any(as_bytes(column)[:, -1].any() for column in texts)
        return (
            None
            if len(table) != count or cut or not np.isfinite(numbers).all()
            else (numbers, texts)
        )


def as_bytes(texts: Texts) -> NDArray[np.uint8]:
    """A row for each text, padded with zeros."""
    return texts.view(np.uint8).reshape(len(texts), -1)


def _narrowed(texts: Texts) -> Texts:
    words = texts.view(np.uint64).reshape(len(texts), -1)
    used = next((n for n in range(words.shape[1], 1, -1) if words[:, n - 1].any()), 1)
    narrow: Any = np.ascontiguousarray(words[:, :used]).view(f"S{8 * used}")
    return np.asarray(narrow[:, 0])


def as_strings(texts: Texts | Sequence[str]) -> Sequence[str]:
    return [text.decode() for text in texts.tolist()] if isinstance(texts, np.ndarray) else texts


# --- Tables as spreadsheets save them: any delimiter, a title above the header, decimal commas.


_ALIGNED = "  "  # columns padded with spaces, as in the reports of GMAT and STK
_DELIMITERS = (",", ";", "\t", "|", _ALIGNED)
_MOST_TITLE_LINES = 100
_LONGEST_HEADER = 2**16
_CHUNK_ROWS = 4096
_SMALLEST_SCANNED = 16 * KILOBYTE
_GROUPED = r"[-+−]?[1-9]\d{{0,2}}(?:{0}\d{{3}})+"  # as 7,000 or 7.000

Header = tuple[int, str, list[str]]  # line, delimiter, cells
Cells = list[Sequence[str]]  # column by column


def find_header(head: str, is_header: Callable[[list[str]], bool]) -> Header | None:
    for number, line in enumerate(itertools.islice(lines_of(head), _MOST_TITLE_LINES), 1):
        for delimiter in _DELIMITERS:
            text, mark = (line, delimiter) if delimiter != _ALIGNED else (_tabbed(line), "\t")
            cells = next(csv.reader([text.lstrip("#")], delimiter=mark, skipinitialspace=True), [])
            if len(cells) > 2 and is_header(cells):
                return number, delimiter, [cell.strip() for cell in cells]
    return None


def _tabbed(text: str) -> str:
    return re.sub("  +", "\t", "\n".join(line.strip(" ") for line in text.split("\n")))


def open_sheet(opened: TextFile, is_header: Callable[[list[str]], bool]) -> "Sheet | None":
    header = find_header(opened.head, is_header)
    return Sheet(opened, is_header) if header else None


class Sheet:
    """Its rows can be gone through once, while the file is open."""

    def __init__(self, opened: TextFile, is_header: Callable[[list[str]], bool]) -> None:
        self.file, self._size = opened.name, opened.size
        self._slabs = opened.slabs(LARGEST_CATALOGUE, "a catalogue")
        self._first = next(self._slabs, "")
        header = find_header(self._first[:_LONGEST_HEADER], is_header)
        if header is None:
            raise InputError(f"{self.file}: has no header line")
        self.line, self._delimiter, self.header = header
        if self._delimiter == _ALIGNED:
            self._first, self._slabs = _tabbed(self._first), map(_tabbed, self._slabs)
            self._delimiter = "\t"
        self.decimal_comma: bool | None = None

    def next_row(self) -> list[str]:
        """The line under the header."""
        line = next(itertools.islice(lines_of(self._first), self.line, None), "")
        return next(csv.reader([line[:_LONGEST_HEADER]], delimiter=self._delimiter), [])

    def chunks(self, numeric: Sequence[int], bad: BadRows) -> Iterator[tuple[Ints, Cells]]:
        """Line numbers and columns, some thousand rows at a time. Empty rows are passed over."""
        for lines, columns in self.scanned_chunks(numeric, bad, None):
            assert isinstance(columns, list)
            yield lines, columns

    def scanner(self, numbers: Sequence[int], texts: Sequence[int]) -> Scanner | None:
        """For just these columns, if a row has no room for a stray cell."""
        if not self.header[-1]:
            return None
        return Scanner(self._delimiter, len(self.header), numbers, texts, self._size)

    def scanned_chunks(
        self, numeric: Sequence[int], bad: BadRows, scanner: Scanner | None
    ) -> Iterator[tuple[Ints, Cells | Plain]]:
        """As `chunks`, but rows that are plain enough for the scanner come as it gives them."""
        for lines, columns in self._chunks(bad, scanner):
            if self.decimal_comma is None:
                cells = columns if isinstance(columns, list) else [()] * len(self.header)
                self._choose_decimal_mark([cell for n in numeric for cell in cells[n]])
            yield lines, columns

    def _chunks(
        self, bad: BadRows, scanner: Scanner | None
    ) -> Iterator[tuple[Ints, Cells | Plain]]:
        body = sum(map(len, itertools.islice(lines_of(self._first), self.line)))
        slabs, before = itertools.chain([self._first[body:]], self._slabs), self.line
        for slab in filter(None, slabs):
            commas = self.decimal_comma or (self._delimiter != "," and "," in slab)
            columns: Cells | Plain | None = None
            if scanner and len(slab) >= _SMALLEST_SCANNED and not commas:
                columns = scanner.scan(slab)
            count = columns.rows if isinstance(columns, Plain) else slab.count("\n")
            if columns is None and '"' not in slab:
                columns = self._split_at_once(slab, count)
            if columns is not None:
                yield np.arange(before, before + count) + 1, columns
            else:
                # Within quotes a line may end and its row go on, so the rest cannot be cut up.
                rows = self._rows(
                    itertools.chain([slab], slabs if '"' in slab else ()), before, bad
                )
                while chunk := list(itertools.islice(rows, _CHUNK_ROWS)):
                    lines, cells = zip(*chunk, strict=True)
                    yield np.array(lines), list(zip(*cells, strict=True))
            before += count

    def _split_at_once(self, slab: str, count: int) -> list[Sequence[str]] | None:
        """The columns, with no loop over the rows, if every line is a plain and whole row."""
        mark, width = self._delimiter, len(self.header)
        cells = slab.replace("\n", f"{mark}\n{mark}").split(mark)[:-1]
        if len(cells) != count * (width + 1) or set(cells[width :: width + 1]) != {"\n"}:
            return None
        columns: list[Sequence[str]] = [cells[n :: width + 1] for n in range(width)]
        plain = self.header[-1] and all(columns[1]) and self.header[0] not in columns[0]
        return columns if plain and f"{mark} " not in slab and "\n " not in "\n" + slab else None

    def _rows(
        self, slabs: Iterable[str], before: int, bad: BadRows
    ) -> Iterator[tuple[int, list[str]]]:
        lines = itertools.chain.from_iterable(map(lines_of, slabs))
        reader = csv.reader(lines, delimiter=self._delimiter, skipinitialspace=True)
        width, end = len(self.header), before
        named = max(n for n, title in enumerate(self.header, 1) if title)
        # Under an untitled column a cell may be a remark, or the half of a number split at a comma.
        spare = named if self._delimiter == "," else width
        try:
            for row in reader:
                line, end = end + 1, before + reader.line_num
                if len(row) == width == named and row[1] and row[0] != self.header[0]:
                    yield line, row
                elif self._holds_no_data(row, named):
                    continue
                elif len(row) < named or "".join(row[spare:]).strip():
                    hint = "; a comma in a number or a name splits it" if len(row) > named else ""
                    bad.add(line, f"has {len(row)} cells, but the header has {named}{hint}")
                else:
                    yield line, (row + [""] * width)[:width]
        except csv.Error as error:
            raise InputError(f"{self.file}:{end + 1}: not valid CSV: {error}") from None

    def _holds_no_data(self, row: list[str], named: int) -> bool:
        """Empty, the header again, or a comment."""
        cells = [cell.strip() for cell in row]
        return not any(cells) or cells == self.header or (len(row) < named and cells[0][:1] == "#")

    def _choose_decimal_mark(self, cells: list[str]) -> None:
        """A comma, if some number shows it: 0,001 does, 7,000 does not."""
        commas = [cell.strip() for cell in cells if "," in cell]
        clear = (
            cell.rfind(",") > cell.rfind(".") and not re.fullmatch(_GROUPED.format(","), cell)
            for cell in commas
        )
        only = self._delimiter == ";" and bool(commas) and not any("." in cell for cell in cells)
        self.decimal_comma = only or any(clear)

    def with_point(self, cell: str) -> str:
        """The number with a decimal point and no separators. An ambiguous one gets a comma."""
        cell = cell.strip()
        for group, mark in ((",", "."), (".", ","), (" ", ","), (" ", "."), ("'", ".")):
            if group in cell and re.fullmatch(
                _GROUPED.format(f"[{group}]") + f"[{mark}]\\d+", cell
            ):
                return cell.replace(group, "").replace(",", ".")
        if not self.decimal_comma:
            return cell
        if re.fullmatch(_GROUPED.format("[.]"), cell):
            return cell.replace(".", ",")
        return cell.replace(",", ".")
