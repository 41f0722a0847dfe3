"""The one reader of sheets: text with a line of headings, and rows of cells under it.

A sheet is taken as a spreadsheet or a report leaves it: with any delimiter, a title above the
headings, empty rows and decimal commas. Catalogues, receivers' logs, OMMs, lists of times and the
files of the Earth's data all come through here. What a heading means is left to the caller.

A small sheet is read row by row, and a large one in chunks of columns. Where every line is a whole
row of bare numbers and short texts, the `Scanner` makes arrays of them, with no Python objects.
Whatever it declines is read cell by cell, with the same result and a message for each fault.
A table with typed columns needs neither, and hands over its own arrays.
"""

import csv
import io
import itertools
import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from mainprob import engine
from mainprob.aliases import Floats, Ints
from mainprob.errors import InputError
from mainprob.formats.source import BadRows
from mainprob.formats.text import KILOBYTE, LARGEST_CATALOGUE, TextFile, lines_of, slabs_of

if TYPE_CHECKING:
    from mainprob.formats.table.typed import Columns

Texts: TypeAlias = NDArray[np.bytes_]  # UTF-8
Cells: TypeAlias = Sequence[str] | NDArray[Any]  # of one column: strings, `Texts` or floats
Row: TypeAlias = tuple[int, list[str]]  # the number of its line, and its cells
HeaderLine: TypeAlias = tuple[int, str, list[str]]  # its number, its delimiter and its titles
# The columns that are wanted as arrays: "f" of numbers, "S" of texts, "SM" of texts or of dates.
Kinds: TypeAlias = Mapping[int, str]
IsHeader: TypeAlias = Callable[[list[str]], bool]

ALIGNED = "  "  # the delimiter of columns padded with spaces, as in the reports of GMAT and STK
_ONE_COLUMN = "\x1f"  # a delimiter that no text holds
_MOST_TITLE_LINES = 100
_LONGEST_HEADER = 64 * KILOBYTE
_CHUNK_ROWS, _TYPED_CHUNK_ROWS = 4096, 16384
_SMALLEST_SCANNED = 16 * KILOBYTE
_TEXT_BYTES = 64  # a scanned cell is shorter than this
_NUMPY_SECONDS_A_BYTE = 9e-9
_MARKS = ",. '’\u2009"  # that may group thousands
# As 7,000 or 7 000.5. Its parts are the mark, any groups after the first, and any decimals.
_GROUPED = re.compile(rf"[-+−]?[1-9]\d{{0,2}}([{_MARKS}])\d{{3}}((?:\1\d{{3}})*)((?!\1)[,.]\d+)?")


class Sheet:
    """The rows under a line of headings. They can be gone through once, while the file is open.

    `slabs` are the whole text, in pieces that end with a line. `size` is that of the file in bytes,
    or 0 if it is not known. The rows start after `line`, which a caller may move past a row of
    units. `units` are those that typed columns state, by their numbers.
    """

    def __init__(self, file: str, header: HeaderLine, slabs: Iterator[str], size: int = 0) -> None:
        self.file, self._size = file, size
        self.line, delimiter, self.header = header
        self.place = f"{file}:{self.line}" if self.line else file  # of the headings
        self.units: dict[int, str] = {}
        self.delimiter = "\t" if delimiter == ALIGNED else delimiter
        self._slabs = map(_tabbed, slabs) if delimiter == ALIGNED else slabs
        self._first = next(self._slabs, "")
        self.decimal_comma: bool | None = None  # until the first chunk shows it
        self.thousands = ""  # the marks that the first chunk shows to be nothing else

    def next_row(self) -> list[str]:
        """Return the cells of the line under the headings, without using it up."""
        line = next(itertools.islice(lines_of(self._first), self.line, None), "")
        return next(csv.reader([line[:_LONGEST_HEADER]], delimiter=self.delimiter), [])

    def rows(self) -> Iterator[Row]:
        """Yield the rows that are not empty, however many cells each has."""
        return (row for row in self._split(self._body(), self.line) if "".join(row[1]).strip())

    def rows_under(self, wanted: Sequence[str], tidy: Callable[[str], str] = str) -> Iterator[Row]:
        """Yield each row's cells under these headings. Titles are put in capitals, and `tidy`."""
        titles = [tidy(title.upper()) for title in self.header]
        if missing := [title for title in wanted if title not in titles]:
            raise InputError(f"{self.place}: has no column {missing[0]}")
        columns = list(map(titles.index, wanted))
        for line, cells in self.rows():
            # Only the cell after a number shows that the number is whole.
            if len(cells) < min(len(titles), max(columns) + 2):
                fault = f"has only {len(cells)} fields; is it cut short?"
                raise InputError(f"{self.file}:{line}: {fault}")
            yield line, [cells[column].strip() for column in columns]

    def chunks(
        self, numeric: Sequence[int], bad: BadRows, kinds: Mapping[int, str] = {}
    ) -> Iterator[tuple[Ints, Sequence[Any]]]:
        """Yield the numbers of the lines, and the `Cells` of each column, of some thousand rows.

        The `numeric` columns show what the marks in a number mean. Rows of the wrong width go to
        `bad`. All cells are strings, unless `kinds` asks for arrays and the rows allow them.
        """
        for lines, columns in self._chunks(numeric, bad, kinds):
            if self.decimal_comma is None:
                texts = (columns[n] for n in numeric if not isinstance(columns[n], np.ndarray))
                self._find_marks(list(itertools.chain(*texts)))
            yield lines, columns

    def with_point(self, cell: str) -> str:
        """Spell a number with a decimal point and no separators. An ambiguous one gets a comma."""
        cell = cell.strip()
        if not (grouped := _GROUPED.fullmatch(cell)):
            return cell.replace(",", ".") if self.decimal_comma else cell
        if grouped[3] or grouped[1] in self.thousands:
            return cell.replace(grouped[1], "").replace(",", ".")
        return cell.translate({ord(","): ".", ord("."): ","}) if self.decimal_comma else cell

    def _find_marks(self, cells: list[str]) -> None:
        """Tell the marks of thousands from the decimal one.

        7,000 may have either, but 7,000.5 and 7,000,000 show the first, and 0,001 the second.
        """
        text = "".join(cells)
        self.thousands = "".join(mark for mark in _MARKS if mark in text and _groups(mark, cells))
        commas = ((cell, _GROUPED.fullmatch(cell.strip())) for cell in cells if "," in cell)
        self.decimal_comma = "," not in self.thousands and (
            "." in self.thousands
            or (self.delimiter == ";" and "," in text and "." not in text)
            or any(
                cell.rfind(",") > cell.rfind(".") and not (grouped and grouped[1] == ",")
                for cell, grouped in commas
            )
        )

    def _body(self) -> Iterator[str]:
        start = sum(map(len, itertools.islice(lines_of(self._first), self.line)))
        return filter(None, itertools.chain([self._first[start:]], self._slabs))

    def _chunks(
        self, numeric: Sequence[int], bad: BadRows, kinds: Kinds
    ) -> Iterator[tuple[Ints, Sequence[Cells]]]:
        """Read each slab in the quickest of three ways that it allows."""
        slabs, before = self._body(), self.line
        scanner = Scanner(self.delimiter, len(self.header), kinds, self._size)
        for slab in slabs:
            commas = self.decimal_comma or (self.delimiter != "," and "," in slab)
            # An untitled last column has room for a stray cell, which only `_whole_rows` finds.
            may_scan = self.header[-1] and len(slab) >= _SMALLEST_SCANNED and not commas
            columns = scanner.scan(slab) if kinds and may_scan else None
            count = max(map(len, columns)) if columns else slab.count("\n")
            if columns := columns or self._split_at_once(slab, count):
                yield np.arange(before, before + count) + 1, columns
            else:
                # Within quotes a line may end and its row go on, so the rest cannot be cut up.
                rest = itertools.chain([slab], slabs if '"' in slab else ())
                rows = self._whole_rows(self._split(rest, before), bad)
                while chunk := list(itertools.islice(rows, _CHUNK_ROWS)):
                    lines, cells = zip(*chunk, strict=True)
                    yield np.array(lines), list(zip(*cells, strict=True))
            before += count

    def _split_at_once(self, slab: str, count: int) -> list[Cells] | None:
        """Return the columns, with no loop over the rows, if every line is a plain, whole row."""
        mark, width = self.delimiter, len(self.header)
        if not self.header[-1] or '"' in slab or f"{mark} " in slab or "\n " in "\n" + slab:
            return None
        cells = slab.replace("\n", f"{mark}\n{mark}").split(mark)[:-1]
        if len(cells) != count * (width + 1) or set(cells[width :: width + 1]) != {"\n"}:
            return None
        columns: list[Cells] = [cells[n :: width + 1] for n in range(width)]
        return columns if all(columns[1]) and self.header[0] not in columns[0] else None

    def _split(self, slabs: Iterable[str], before: int) -> Iterator[Row]:
        """Yield every row of some slabs, which start after the line `before`."""
        lines = itertools.chain.from_iterable(map(lines_of, slabs))
        reader = csv.reader(lines, delimiter=self.delimiter, skipinitialspace=True)
        line = before + 1
        try:
            for cells in reader:
                yield line, cells
                line = before + reader.line_num + 1
        except csv.Error as error:
            raise InputError(f"{self.file}:{line}: not valid CSV: {error}") from None

    def _whole_rows(self, rows: Iterable[Row], bad: BadRows) -> Iterator[Row]:
        """Yield the rows that hold data, each with as many cells as the header."""
        width = len(self.header)
        named = max(n for n, title in enumerate(self.header, 1) if title)
        # Under an untitled column a cell may be a remark, or the half of a number split at a comma.
        spare = named if self.delimiter == "," else width
        for line, row in rows:
            if len(row) == width == named and row[1] and row[0] != self.header[0]:
                yield line, row
            elif self._holds_no_data(row, named):
                continue
            elif len(row) < named or "".join(row[spare:]).strip():
                hint = "; a comma in a number or a name splits it" if len(row) > named else ""
                bad.add(line, f"has {len(row)} cells, but the header has {named}{hint}")
            else:
                yield line, (row + [""] * width)[:width]

    def _holds_no_data(self, row: list[str], named: int) -> bool:
        """Tell whether a row is empty, the header again, or a comment."""
        cells = [cell.strip() for cell in row]
        return not any(cells) or cells == self.header or (len(row) < named and cells[0][:1] == "#")


class _TypedSheet(Sheet):
    """A table whose columns have types. Its rows are numbered from 1, and have no lines."""

    def __init__(self, file: str, table: "Columns") -> None:
        super().__init__(file, (0, ",", table.titles), iter(()))
        self._table, self.units = table, table.units

    def next_row(self) -> list[str]:
        row = np.arange(self.line, min(self.line + 1, self._table.count))
        return [cell for n in range(len(self.header)) for cell in self._table.cells(n, row)]

    def _chunks(
        self, numeric: Sequence[int], bad: BadRows, kinds: Kinds
    ) -> Iterator[tuple[Ints, Sequence[Cells]]]:
        strings = dict.fromkeys(range(len(self.header)), "")
        kinds = {**dict.fromkeys(numeric, "f"), **kinds} if kinds else strings
        bad.counted, filled = " row ", self._table.filled_rows(self.line)
        for start in range(0, len(filled), _TYPED_CHUNK_ROWS):
            rows = filled[start : start + _TYPED_CHUNK_ROWS]
            columns = {n: self._table.cells(n, rows, kind) for n, kind in kinds.items()}
            yield rows + 1, [columns.get(n, ()) for n in range(len(self.header))]


def open_sheet(opened: TextFile, is_header: IsHeader) -> Sheet | None:
    """Start to read a file as a sheet, or leave it unread if no line near its top is a header."""
    if opened.table and is_header(opened.table.titles):
        return _TypedSheet(opened.name, opened.table)
    if find_header(opened.head, is_header) is None:
        return None
    # The head was decoded in haste, so its titles may lack a sign such as that for degrees.
    slabs = opened.slabs(LARGEST_CATALOGUE, "a catalogue")
    first = next(slabs, "")
    if (header := find_header(first, is_header)) is None:
        raise InputError(f"{opened.name}: has no header line")
    return Sheet(opened.name, header, itertools.chain([first], slabs), opened.size)


def sheet_in(file: str, text: str, is_header: IsHeader) -> Sheet | None:
    """Return the sheet in a text that is read already, or None if it has no header."""
    header = find_header(text, is_header)
    return Sheet(file, header, slabs_of(text)) if header else None


def find_header(text: str, is_header: IsHeader) -> HeaderLine | None:
    """Find the first line that is a header, when it is split at one of the usual delimiters."""
    top = itertools.islice(lines_of(text[:_LONGEST_HEADER]), _MOST_TITLE_LINES)
    for number, line in enumerate(top, 1):
        delimiters = [*sorted("\t;,|", key=line.count, reverse=True), ALIGNED]
        splitting = [mark for mark in delimiters if mark in line.strip(" \n")]
        for delimiter in splitting or [_ONE_COLUMN]:
            if is_header(titles := split_line(line, delimiter)):
                return number, delimiter, titles
    return None


def split_line(line: str, delimiter: str) -> list[str]:
    """Return the cells of one line, stripped, and without the # that may mark a header."""
    text, mark = (_tabbed(line), "\t") if delimiter == ALIGNED else (line, delimiter)
    rows = csv.reader([text.lstrip("#")], delimiter=mark, skipinitialspace=True)
    return [cell.strip() for cell in next(rows, [])]


def _groups(mark: str, cells: list[str]) -> bool:
    """Tell whether some number shows that a mark is for thousands, and none has it elsewhere."""
    is_shown = False
    for cell in (cell for cell in map(str.strip, cells) if mark in cell):
        if not (grouped := _GROUPED.fullmatch(cell)) or grouped[1] != mark:
            return False
        is_shown = is_shown or bool(grouped[2] or grouped[3]) or mark not in ",."
    return is_shown


def _tabbed(text: str) -> str:
    return re.sub("  +", "\t", "\n".join(line.strip(" ") for line in text.split("\n")))


class Scanner:
    """Reads some columns of a slab into arrays, with the compiled kernel or with numpy.

    A row has `width` cells. `size` is that of the whole file in bytes, or 0 if it is not known.
    """

    def __init__(self, delimiter: str, width: int, kinds: Kinds, size: int) -> None:
        self._delimiter, self._width, self._size = delimiter, width, size
        self._numbers = [column for column, kind in kinds.items() if kind == "f"]
        self._texts = [column for column, kind in kinds.items() if kind != "f"]
        self._compiled: bool | None = None

    def scan(self, slab: str) -> list[Cells] | None:
        """Return every column, empty if it was not asked for; or None if some row is not plain."""
        data, found = slab.encode(), None
        if self._compiled is None or not self._size:  # a file of known size is one piece of work
            size = max(self._size, len(data))
            self._compiled = engine.use_compiled("sheet", size * _NUMPY_SECONDS_A_BYTE, size // 100)
        if self._compiled:
            from mainprob.formats.table.kernels import compiled_scan

            found = compiled_scan(
                data, self._delimiter, self._width, self._numbers, self._texts, _TEXT_BYTES
            )
        if (found := found or self._with_numpy(data)) is None:
            return None
        arrays = [*found[0], *map(_narrowed, found[1])]
        columns = dict(zip(self._numbers + self._texts, arrays, strict=True))
        return [columns.get(n, ()) for n in range(self._width)]

    def _with_numpy(self, data: bytes) -> tuple[Floats, list[Texts]] | None:
        """Return the numbers, of shape (columns, rows), and the texts; or None, as `scan` does."""
        count = data.count(b"\n")
        are_whole = data.count(self._delimiter.encode()) == count * (self._width - 1)
        if not are_whole or (b'"' in data and (data.count(b'"') % 2 or b' "' in data)):
            return None
        try:
            table = np.loadtxt(
                io.StringIO(data.decode("latin-1")),
                dtype=[
                    ("numbers", "f8", len(self._numbers)),
                    ("texts", f"S{_TEXT_BYTES}", len(self._texts)),
                    ("last", "S1"),  # so that a short row is refused
                ],
                comments=None,
                delimiter=self._delimiter,
                usecols=[*self._numbers, *self._texts, self._width - 1],
                quotechar='"',
                ndmin=1,
            )
        except ValueError:
            return None
        numbers = np.ascontiguousarray(table["numbers"].reshape(len(table), -1).T)
        texts = list(np.ascontiguousarray(table["texts"].reshape(len(table), -1).T))
        is_cut = any(as_bytes(column)[:, -1].any() for column in texts)
        is_plain = len(table) == count and not is_cut and np.isfinite(numbers).all()
        return (numbers, texts) if is_plain else None


def as_strings(cells: Cells, rows: Ints | None = None) -> Sequence[str]:
    """Return a column, or some of its rows, as Python's strings."""
    if not isinstance(cells, np.ndarray):
        return cells if rows is None else [cells[row] for row in rows.tolist()]
    items = (cells if rows is None else cells[rows]).tolist()
    if cells.dtype.kind == "S":
        return [text.decode() for text in items]
    return [repr(number).removesuffix(".0") for number in items]


def as_bytes(texts: Texts) -> NDArray[np.uint8]:
    """Return a view with a row for each text, padded with zeros."""
    return texts.view(np.uint8).reshape(len(texts), -1)


def _narrowed(texts: Texts) -> Texts:
    """Drop the padding that no text uses, eight bytes at a time."""
    words = texts.view(np.uint64).reshape(len(texts), -1)
    used = next((n for n in range(words.shape[1], 1, -1) if words[:, n - 1].any()), 1)
    return np.ascontiguousarray(words[:, :used]).view(f"S{8 * used}")[:, 0]
