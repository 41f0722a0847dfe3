"""Rows of numbers as lines of text, quickly: for a CSV, and for the states in an OEM or for STK.

Formatting one number at a time would take far longer than working the states out. So numpy
finds one character at a time, for all the lines of a block at once. A character that is not
wanted, such as a leading zero, is a zero byte, and those are dropped at the end. The kernel in
`kernels.py` writes the same bytes faster still.
"""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mainprob import engine
from mainprob.aliases import Floats, Ints
from mainprob.errors import PropagationError
from mainprob.formats.writer import NUMPY_SECONDS_A_NUMBER, Writer
from mainprob.propagation.rows import Job, RowBlock

Characters = NDArray[np.uint8]  # of shape (places, lines), with 0 where a line has none

_LARGEST_WHOLE = 1e15  # beyond it a number is written with an exponent
_DECIMALS = {"t_s": -10, "_km": 9, "_kg": 9, "_deg": 12, "_km_s": 12}  # by the end of the name


class CsvWriter(Writer):
    """Writes one line of headings, and then the rows."""

    def __init__(self, job: Job) -> None:
        super().__init__(job)
        self.header = (",".join(job.columns) + "\n").encode()
        self.style = Style([_decimals(column) for column in job.number_columns])

    def block(self, table: RowBlock) -> bytes | memoryview:
        if table.names and re.search(r'[",;]|\n[-=+@]', "\n".join(["", *table.names])):
            table = table._replace(names=[cell(name) for name in table.names])
        lines = format_rows(table, self.style)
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

    def characters(self) -> Characters:
        return self.padded.T[:, self.choice]


def format_rows(table: RowBlock, style: Style) -> bytes | memoryview:
    """Return the lines of a block. Its names must already be quoted as the format needs."""
    numbers, count = np.ascontiguousarray(table.numbers), table.numbers.shape[1]
    names = _labels([name + style.separator for name in table.names or ()] or [""], table.owner)
    day, micros = table.utc or (np.empty(0, np.int64),) * 2
    dates = _date_labels(day) if table.utc else names
    is_ordinary = numbers.min() > -_LARGEST_WHOLE and numbers.max() < _LARGEST_WHOLE
    if is_ordinary and engine.use_compiled("rows", numbers.size * NUMPY_SECONDS_A_NUMBER, count):
        from mainprob.formats.table.kernels import compiled_rows

        return compiled_rows(names, dates, micros, numbers, style)
    fields = [names.characters()] if table.names else []
    if table.utc:
        fields += [dates.characters(), _clock(micros), _text(style.zone + style.separator, count)]
    for values, decimals in zip(numbers, style.decimals, strict=True):
        fields += [*_number(values, decimals), _text(style.separator, count)]
    fields[-1] = _text("\n", count)
    # With rows that are a power of two apart, the cache would make turning it four times as slow.
    lines = np.empty((sum(map(len, fields)), count + 64), np.uint8)[:, :count]
    return np.concatenate(fields, out=lines).T.tobytes().translate(None, b"\0")


def _labels(texts: Sequence[str], choice: Ints) -> Labels:
    array = np.array([text.encode() for text in texts])
    padded = array.astype(f"S{-(-array.itemsize // 8) * 8}").view(np.uint8).reshape(len(array), -1)
    return Labels(padded, choice.astype(np.int64, copy=False))


def _date_labels(day: Ints) -> Labels:
    """Spell each day once. Where the days are few, that needs no sort."""
    if np.ptp(day) < len(day):
        days, choice = np.arange(day.min(), day.max() + 1), day - day.min()
    else:
        days, choice = np.unique(day, return_inverse=True)
    return _labels([f"{date}T" for date in days.astype("datetime64[D]")], choice)


def _clock(micros: Ints) -> Characters:
    """Spell hh:mm:ss.ffffff, in which a leap second is 60."""
    minutes = np.minimum(micros // 60_000_000, 1439)
    hours_and_minutes = 100 * (minutes // 60) + minutes % 60
    digits = _digits(10**8 * hours_and_minutes + micros - 60_000_000 * minutes, 12)
    return np.insert(digits, [2, 4, 6], _text("::.", 1), axis=0)


def _number(values: Floats, decimals: int) -> list[Characters]:
    """Spell a column of numbers."""
    size, places = np.abs(values), abs(decimals)
    if np.isnan(largest := size.max()):
        raise PropagationError("a result is not a number")
    if largest >= _LARGEST_WHOLE:
        texts = [f"{v:.{places}f}" if abs(v) < _LARGEST_WHOLE else f"{v:.15e}" for v in values]
        return [_labels(texts, np.arange(len(texts))).characters()]
    whole = np.floor(size)
    part = np.rint((size - whole) * 10.0**places).astype(np.int64)
    carry = part == 10**places
    whole, part = whole.astype(np.int64) + carry, part * ~carry
    sign = _text("-", 1) * ((values < 0) & (whole + part > 0))
    before, after = _digits(whole, len(str(whole.max()))), _digits(part, places)
    _drop_zeros(before[:-1])
    if decimals < 0:
        _drop_zeros(after[:0:-1])
    return [sign, before, _text(".", len(values)), after]


def _digits(values: Ints, count: int) -> Characters:
    """Spell whole numbers in so many digits, with zeros in front."""
    quotients = np.empty((count + 1, len(values)), np.uint8)  # of which only the last byte counts
    for place in range(count, -1, -1):
        quotients[place], values = values, values // 10
    return quotients[1:] - 10 * quotients[:-1] + ord("0")


def _drop_zeros(digits: Characters) -> None:
    """Blank the zeros that come before any other digit."""
    has_begun = np.zeros(digits.shape[1], bool)
    for place in digits:
        has_begun |= place != ord("0")
        place *= has_begun


def _text(text: str, lines: int) -> Characters:
    return np.frombuffer(text.encode(), np.uint8)[:, None].repeat(lines, axis=1)
