"""The cells of a catalogue CSV as numbers, dates and names, some thousand rows at a time."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mainprob import quantities
from mainprob.aliases import Floats, Ints, Mask
from mainprob.errors import LONGEST_NAME, InputError, quoted, tidy_name
from mainprob.forces import COEFFICIENTS
from mainprob.formats.source import BadRows, distinct
from mainprob.formats.table.header import SIGMAS, UNITS, Header
from mainprob.formats.table.sheet import Cells, Plain, Sheet, Texts, as_bytes, as_strings
from mainprob.time.epoch import Epoch, parse_epochs

_NO_NUMBER = {"", "nan", "-nan", "na", "n/a", "#n/a", "null", "none", "-"}
_HASH_FACTOR = np.uint64(0x9E3779B97F4A7C15)


def chunks_of(sheet: Sheet, header: Header, bad: BadRows) -> Iterator["Chunk"]:
    columns = header.columns
    numeric = [column.number for key, column in columns.items() if key in UNITS]
    texts = [column.number for key, column in columns.items() if key not in UNITS]
    wanted = (*header.ruling_keys, *COEFFICIENTS, *SIGMAS)
    scanner = sheet.scanner(
        [columns[key].number for key in wanted if key in columns],
        sorted({*texts, *(header.dates.numbers if header.dates else ())}),
    )
    before = 0
    for lines, cells in sheet.scanned_chunks(numeric, bad, scanner):
        yield Chunk(sheet, header, cells, lines, before, bad)
        before += len(lines)


class Chunk:
    """Some rows. A cell is parsed only if its row uses it: the a of a parabola is inf."""

    def __init__(
        self, sheet: Sheet, header: Header, cells: Cells | Plain, lines: Ints, before: int,
        bad: BadRows,
    ) -> None:  # fmt: skip
        self.sheet, self.header, self.lines, self.bad = sheet, header, lines, bad
        self._cells, self._before = cells, before

    def _texts(self, key: str) -> Texts | Sequence[str]:
        return self.column(self.header.columns[key].number)

    def column(self, number: int) -> Texts | Sequence[str]:
        return self._cells.texts[number] if isinstance(self._cells, Plain) else self._cells[number]

    def values_of(self, key: str) -> dict[str, int]:
        """The different texts of a column, each with the line where it first comes."""
        texts = self._texts(key)
        if isinstance(texts, np.ndarray) and (texts == texts[0]).all():
            texts = texts[:1]
        cells = as_strings(texts)
        first = dict(zip(reversed(cells), self.lines[: len(cells)][::-1].tolist(), strict=True))
        return {text: first[text] for text in dict.fromkeys(cells)}

    def names(self, default: str = "") -> Texts:
        """A row with none gets the default or its number. A formula's apostrophe is dropped."""
        numbers = np.arange(self._before, self._before + len(self.lines)) + 1
        if "name" not in self.header.columns:
            if default:
                return np.full(len(numbers), default.encode())
            return numbers.astype(f"S{len(str(numbers[-1]))}")
        texts = self._texts("name")
        if isinstance(texts, np.ndarray) and _are_tidy(texts):
            return texts
        names = list(map(str.strip, as_strings(texts)))
        whole = "".join(names)
        if "'" in whole or not whole.isprintable() or max(map(len, names)) > LONGEST_NAME:
            names = [
                tidy_name(n[1:] if n.startswith(("'=", "'+", "'-", "'@")) else n) for n in names
            ]
        pairs = zip(names, numbers.tolist(), strict=True)
        return np.array([(name or default or str(number)).encode() for name, number in pairs])

    def epochs(self, scale: str | None, rows: Ints) -> tuple[Epoch | None, Ints]:
        """The dates of all rows, and those of `rows` whose date is good."""
        if (dates := self.header.dates) is None:
            return None, rows
        clock, texts = dates.format, self.column(dates.numbers[0])
        if clock.form != "text":
            texts = list(map(clock.date, *self.date_cells()))
        is_stated = dates.title.lower() == "utc" or clock.form in ("unix", "gps", "week", "elapsed")
        epochs, faults = parse_epochs(texts, clock.scale if is_stated else scale or clock.scale)
        is_bad = np.isin(rows, list(faults))
        for row in rows[is_bad].tolist():
            cause = faults[row] if texts[row].strip() else "has no value"
            self.bad.add(self.lines[row], f"{dates.title}: {cause}")
        return epochs.plus(clock.shift) if clock.shift else epochs, rows[~is_bad]

    def date_cells(self, rows: Ints | None = None) -> list[Sequence[str]]:
        """Of each column of the dates."""
        assert self.header.dates is not None
        columns = [as_strings(self.column(number)) for number in self.header.dates.numbers]
        if rows is not None:
            columns = [[cells[row] for row in rows.tolist()] for cells in columns]
        if self.sheet.decimal_comma:
            return [[cell.replace(",", ".") for cell in cells] for cells in columns]
        return columns

    def by_keys(self, rows: Ints) -> list[tuple[tuple[str, ...], Ints]]:
        """The rows, grouped by the keys that rule in them."""
        forms = self.header.forms
        if isinstance(self._cells, Plain) or not forms:
            return [(self.header.ruling_keys, rows)]
        whole = [
            np.all([np.any([self.filled(key) for key in group], axis=0) for group in form], axis=0)
            for form in forms
        ]
        # A row that is whole in no form has its faults reported in the last.
        chosen = np.argmax([*whole[:-1], np.ones(len(self.lines), bool)], axis=0)
        found = []
        for n, form in enumerate(forms):
            groups: list[tuple[tuple[str, ...], Ints]] = [((), rows[chosen[rows] == n])]
            for group in form:
                choice = np.argmax([self.filled(key) for key in group], axis=0)
                groups = [
                    ((*keys, key), some[choice[some] == k])
                    for keys, some in groups
                    for k, key in enumerate(group)
                ]
            found += [(keys, some) for keys, some in groups if len(some)]
        return found

    def blank(self, keys: Sequence[str]) -> Mask:
        """The rows in which these cells are all empty, or say that they have no number."""
        rows = np.full(len(self.lines), not isinstance(self._cells, Plain))
        for key in keys:
            if rows.any():
                cells = as_strings(self._texts(key))
                rows &= [cell.strip().lower() in _NO_NUMBER for cell in cells]
        return rows

    def zeros(self, keys: Sequence[str]) -> Mask:
        """The rows in which these cells are all 0."""
        rows = np.ones(len(self.lines), bool)
        for number in (self.header.columns[key].number for key in keys):
            if isinstance(self._cells, Plain):
                rows &= self._cells.numbers[number] == 0
            elif rows.any():
                rows &= ["0" in cell and not cell.strip(" +-0.,eE") for cell in self._cells[number]]
        return rows

    def filled(self, key: str) -> Mask:
        if isinstance(self._cells, Plain) or all(cells := self._texts(key)):
            return np.ones(len(self.lines), bool)
        return np.array([bool(cell) for cell in cells])

    def table(self, keys: Sequence[str], rows: Ints) -> tuple[Floats, Ints]:
        """A row for each key, over all the chunk's rows; and those of `rows` that are good."""
        values = np.full((len(keys), len(self.lines)), np.nan)
        some = slice(None) if len(rows) == len(self.lines) else rows
        for n, key in enumerate(keys):
            values[n, some] = self.numbers(key, rows)
        return values, rows[~np.isnan(values[:, some]).any(axis=0)]

    def numbers(self, key: str, rows: Ints) -> Floats:
        """NaN where a cell is bad."""
        number, size = self.header.columns[key]
        if isinstance(self._cells, Plain):
            scanned: Any = self._cells.numbers[number][rows]
            return np.asarray(quantities.scaled(scanned, size))
        cells = self._cells[number]
        if len(rows) < len(cells):
            cells = [cells[row] for row in rows.tolist()]
        values = self._plain_numbers(cells)
        if values is not None:
            return np.asarray(quantities.scaled(values, size))
        values = np.full(len(rows), np.nan)
        for n, cell in enumerate(cells):
            try:
                value, unit = quantities.split_number(text := self.sheet.with_point(cell))
                values[n] = (
                    quantities.quantity(text, UNITS[key])
                    if unit
                    else quantities.scaled(value, size)
                )
            except InputError as error:
                cause = str(error).replace(quoted(text), quoted(cell.strip()))
                self.bad.add(self.lines[rows[n]], f"{key}: {cause}")
        return values

    def _plain_numbers(self, cells: Sequence[str]) -> Any:
        """All at once, if every cell is nothing but a number."""
        text = "\n".join(cells)
        if self.sheet.decimal_comma:
            if "." in text or text.count("\n") >= len(cells):
                return None
            text = text.replace(",", ".")
            cells = text.split("\n")
        if text.encode(errors="replace").translate(None, b"-+.eE0123456789 \n"):
            return None
        try:
            return np.fromiter(map(float, cells), np.float64, len(cells))
        except ValueError:
            return None


def _are_tidy(names: Texts) -> bool:
    """Printable ASCII, with no apostrophe, and no space at either end."""
    letters = as_bytes(names)
    ends = letters[np.arange(len(names)), np.strings.str_len(names) - 1]
    odd = (letters > ord("~")) | (letters == ord("'")) | ((letters < ord(" ")) & (letters > 0))
    return bool(min(letters[:, 0].min(), ends.min()) > ord(" ") and not odd.any())


def distinct_names(parts: Sequence[Texts]) -> NDArray[Any] | list[str]:
    """As `distinct` gives them, but without making strings of names that all differ."""
    hashes = np.sort(np.concatenate([_hashes(part) for part in parts]))
    if np.any(hashes[1:] == hashes[:-1]):
        return distinct([name for part in parts for name in as_strings(part)])
    names, start = np.empty(len(hashes), np.dtypes.StringDType()), 0
    for part in parts:
        names[start : start + len(part)] = part
        start += len(part)
    return names


def _hashes(names: Texts) -> NDArray[np.uint64]:
    """The padding counts for nothing, so equal names of two chunks agree."""
    words = names.astype(f"S{-(-names.itemsize // 8) * 8}").view(np.uint64).reshape(len(names), -1)
    total = np.zeros(len(names), np.uint64)
    for word in words.T[::-1]:
        total = (total ^ (total >> np.uint64(29)) ^ word) * _HASH_FACTOR
    return total
