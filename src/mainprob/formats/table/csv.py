"""Rows of numbers as lines of text, quickly: for a CSV, and for the states in an OEM or for STK.

Formatting one number at a time would take far longer than working the states out. So a line is
built as 32-bit words of four characters, which numpy looks up for a whole column at once. A
character that is not wanted, such as a leading zero, is a zero byte, and those are dropped at the
end. The kernel in `kernels.py` writes the same bytes faster still.
"""

from __future__ import annotations

import re
from collections.abc import Sequence
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mainprob import engine
from mainprob.aliases import Floats, Ints
from mainprob.errors import PropagationError
from mainprob.formats.writer import NUMPY_SECONDS_A_NUMBER, Writer
from mainprob.propagation.rows import Job, RowBlock

_LARGEST_WHOLE = 1e15  # beyond it a number is written with an exponent
_DECIMALS = {"t_s": -10, "_km": 9, "_kg": 9, "_deg": 12, "_km_s": 12}  # by the end of the name


class CsvWriter(Writer):
    """Writes one line of headings, and then the rows."""

    def __init__(self, job: Job) -> None:
        super().__init__(job)
        self.header = (",".join(job.columns) + "\n").encode()
        self._style = Style([_decimals(column) for column in job.number_columns])

    def block(self, table: RowBlock) -> bytes | memoryview:
        if table.names and re.search(r'[",;]|\n[-=+@]', "\n".join(["", *table.names])):
            table = table._replace(names=[cell(name) for name in table.names])
        lines = format_rows(table, self._style)
        columns = self.job.columns
        for column, text in self.job.texts.items():
            numbers_after = set(columns[columns.index(column) :]) - set(self.job.texts)
            lines = _with_text(lines, cell(text), len(numbers_after))
        return lines


def cell(text: str) -> str:
    """Quote a text if need be, with an apostrophe before what a spreadsheet would calculate."""
    if text.startswith(("=", "+", "-", "@")):
        text = "'" + text
    # Some spreadsheets split at semicolons, which would let a formula start there.
    return '"' + text.replace('"', '""') + '"' if re.search('[",;]', text) else text


def _decimals(column: str) -> int:
    """Return enough for 1 µm and 1 nm/s, also from the elements of a large orbit."""
    return next((places for unit, places in _DECIMALS.items() if column.endswith(unit)), 15)


def _with_text(lines: bytes | memoryview, text: str, numbers_after: int) -> bytes:
    """Insert a cell in every line. It is placed from the end, since a name may hold commas."""
    added = f",{text}".encode()
    if not numbers_after:
        return bytes(lines).replace(b"\n", added + b"\n")
    characters = np.frombuffer(lines, np.uint8).copy()
    commas, ends = (np.flatnonzero(characters == ord(mark)) for mark in ",\n")
    characters[commas[np.searchsorted(commas, ends) - numbers_after]] = 0xFF  # never in UTF-8
    return characters.tobytes().replace(b"\xff", added + b",")


class Style(NamedTuple):
    """How a format lays out a line."""

    decimals: Sequence[int]  # for each column; negative to drop trailing zeros
    separator: str = ","
    zone: str = "Z"  # what ends a date


class Labels(NamedTuple):
    """Strings as rows of bytes, padded with zeros, and which one each line takes."""

    padded: NDArray[np.uint8]
    choice: Ints


def format_rows(table: RowBlock, style: Style) -> bytes | memoryview:
    """Return the lines of a block. Its names must already be quoted as the format needs."""
    numbers, count = np.ascontiguousarray(table.numbers), table.numbers.shape[1]
    names = _name_labels(table.names or [""], style.separator if table.names else "", table.owner)
    micros: Ints = np.empty(0, np.int64)
    dates = _labels([b""], micros)
    if table.utc is not None:
        day, micros = table.utc
        first, last = int(day.min()), int(day.max())
        # A label for each day, without a sort where the days are few.
        days, choice = (
            (np.arange(first, last + 1), day - first)
            if last - first < count
            else np.unique(day, return_inverse=True)
        )
        dates = _labels([f"{date}T".encode() for date in days.astype("datetime64[D]")], choice)
    is_ordinary = numbers.min() > -_LARGEST_WHOLE and numbers.max() < _LARGEST_WHOLE
    if is_ordinary and engine.use_compiled("rows", numbers.size * NUMPY_SECONDS_A_NUMBER, count):
        from mainprob.formats.table.kernels import compiled_rows

        return compiled_rows(names, dates, micros, numbers, style)
    words = list(names.padded.view(np.uint32).T[:, names.choice]) if table.names else []
    if table.utc is not None:
        words += [*dates.padded.view(np.uint32).T[:, dates.choice], *_clock(micros, style)]
    for column, (values, decimals) in enumerate(zip(numbers, style.decimals, strict=True)):
        words += _number(values, decimals, "\n" if column == len(numbers) - 1 else style.separator)
    return np.array(words).T.tobytes().translate(None, b"\0")


def _labels(strings: Sequence[bytes], choice: Ints) -> Labels:
    array = np.array(strings, "S")
    padded = array.astype(f"S{-(-array.itemsize // 8) * 8}").view(np.uint8).reshape(len(array), -1)
    return Labels(padded, choice.astype(np.int64, copy=False))


def _name_labels(names: Sequence[str], end: str, choice: Ints) -> Labels:
    """Encode the names all at once, since a block may have as many names as rows."""
    strings = (f"{end}\0".join(names) + end).encode().split(b"\0")
    if len(strings) != len(names):  # a name holds the mark itself
        strings = [(name + end).encode() for name in names]
    return _labels(strings, choice)


def _clock(micros: Ints, style: Style) -> list[Any]:
    """Return the words of hh:mm:ss.ffffff, in which a leap second is 60."""
    seconds = micros // 10**6
    minutes = np.minimum(seconds // 60, 1439)
    digits, last_two = _digits()["all"], np.uint32(_word("\0\0\x7f\x7f"))
    words = [
        digits.take(value) & last_two | np.uint32(_word(before))
        for before, value in (
            ("", minutes // 60),
            (":", minutes % 60),
            (":", seconds - 60 * minutes),
            (".", (micros - seconds * 10**6) // 10_000),
        )
    ]
    ending = np.full(len(micros), _word(style.zone + style.separator), np.uint32)
    return [*words, digits.take(micros % 10_000), ending]


def _number(values: Floats, decimals: int, end: str) -> list[Any]:
    """Return the words of a column of numbers, each followed by `end`."""
    size, places, digits = np.abs(values), abs(decimals), _digits()
    if not size.max() < _LARGEST_WHOLE:
        return _any_number(values, decimals, end)
    whole = np.floor(size)
    part = np.rint((size - whole) * 10.0**places).astype(np.int64)
    carry = part == 10**places
    whole, part = whole.astype(np.int64) + carry, part * ~carry
    words: list[Any] = [((values < 0) & (whole + part > 0)) * np.uint32(_word("-"))]
    groups = _fours(whole, (len(str(whole.max())) + 3) // 4)
    for n, group in enumerate(groups):
        bare = digits["units" if n == len(groups) - 1 else "leading"].take(group)
        started = n and whole >= 10_000 ** (len(groups) - n)
        words.append(np.where(started, digits["all"].take(group), bare) if n else bare)
    words.append(np.full(len(values), _word("."), np.uint32))
    groups = _fours(part * 10 ** (-places % 4), -(-places // 4))
    fraction = [digits["all"].take(group) for group in groups]
    fraction[-1] &= np.uint32(_word("\x7f" * (places % 4 or 4)))
    if decimals < 0:
        ended = np.ones(len(values), bool)  # whether only zeros follow
        for n in reversed(range(len(groups))):
            bare = digits["trailing" if n else "tenths"].take(groups[n])
            fraction[n], ended = np.where(ended, bare, fraction[n]), ended & (groups[n] == 0)
    return [*words, *fraction, np.full(len(values), _word(end), np.uint32)]


def _any_number(values: Floats, decimals: int, end: str) -> list[Any]:
    """Do as `_number`, but slowly, for a column with a huge or infinite value."""
    if np.isnan(values).any():
        raise PropagationError("a result is not a number")
    texts = [
        (f"{v:.{abs(decimals)}f}" if abs(v) < _LARGEST_WHOLE else f"{v:.15e}").encode()
        + end.encode()
        for v in values.tolist()
    ]
    return list(_labels(texts, np.empty(0, np.int64)).padded.view(np.uint32).T)


def _fours(values: Any, count: int) -> list[Ints]:
    """Split whole numbers into `count` groups of four digits, the highest first."""
    groups = []
    for _ in range(count - 1):
        higher = values // 10_000
        groups.append(values - higher * 10_000)
        values = higher
    return [values, *groups[::-1]]


@cache
def _digits() -> dict[str, NDArray[np.uint32]]:
    """Return the words of 0000 to 9999, in five spellings.

    "leading" and "trailing" leave out the zeros on that side. "units" and "tenths" do the same,
    but keep the digit that is next to the point.
    """
    places = np.indices((10,) * 4, np.uint8).reshape(4, -1)
    leading, trailing = places > 0, places > 0
    for n in range(1, 4):
        leading[n] |= leading[n - 1]
        trailing[3 - n] |= trailing[4 - n]
    first, last = (np.arange(4)[:, None] == n for n in (0, 3))
    masks = {"all": np.ones_like(leading), "leading": leading, "trailing": trailing}
    masks |= {"units": leading | last, "tenths": trailing | first}
    digits = places + np.uint8(ord("0"))
    return {
        name: np.stack(list(digits * mask), axis=1).view(np.uint32)[:, 0]
        for name, mask in masks.items()
    }


def _word(text: str) -> int:
    """Pack up to four characters into a word."""
    return int(np.frombuffer(text.encode().ljust(4, b"\0"), np.uint32)[0])
