"""ISO 8601 dates of the plainest form, by the million: each column of characters in one step."""

from collections.abc import Sequence
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mainprob.base.arrays import Floats, Ints, Mask

_WIDTH = 36  # more than the longest, with 14 decimals and a Z
_POINT = 19
_SEPARATORS = {4: "-", 7: "-", 13: ":", 16: ":"}
_DIGITS = [column for column in range(_POINT) if column not in (*_SEPARATORS, 10)]
_BLOCK = 2**14
_Bytes = NDArray[np.uint8]


class PlainDates(NamedTuple):
    """The other values mean nothing in the rows that are not `plain`."""

    day: Ints  # since 1970
    second: Ints
    fraction: Floats
    plain: Mask


def read_plain_dates(texts: Sequence[str] | NDArray[Any]) -> PlainDates:
    """Those of the form 2026-03-04T05:06:07, perhaps with a space, decimals or a Z."""
    count = len(texts)
    day, second = np.empty((2, count), np.int64)
    found = PlainDates(day, second, np.empty(count), np.empty(count, bool))
    for first in range(0, count, _BLOCK):
        rows = slice(first, first + _BLOCK)
        for whole, part in zip(found, _read(_columns(texts[rows])), strict=True):
            whole[rows] = part
    return found


def _columns(texts: Sequence[str] | NDArray[Any]) -> _Bytes:
    """Shape (columns, texts). Zeros fill the ends, and the last column holds nothing else."""
    characters = _characters(texts)
    width = min(characters.shape[1], _WIDTH)
    columns = np.zeros((max(width, _POINT + 1) + 1, len(texts)), np.uint8)
    columns[:width] = characters[:, :width].T
    if width == _WIDTH:
        columns[0, columns[_WIDTH - 1] != 0] = 0  # too long to be plain
    return columns


def _characters(texts: Sequence[str] | NDArray[Any]) -> _Bytes:
    if isinstance(texts, np.ndarray) and texts.dtype.kind == "S":
        return np.ascontiguousarray(texts).view(np.uint8).reshape(len(texts), -1)
    listed = texts.tolist() if isinstance(texts, np.ndarray) else texts
    joined = np.frombuffer(("\0".join(listed) + "\0").encode("ascii", "replace"), np.uint8)
    width = len(listed[0]) + 1
    if len(joined) == width * len(listed) and np.count_nonzero(joined) == len(joined) - len(listed):
        characters = joined.reshape(-1, width)
        if not characters[:, -1].any():  # so all have one length
            return characters[:, :-1]
    try:
        padded = np.array(listed, f"S{_WIDTH}")
    except UnicodeError:
        padded = np.array([text.encode("ascii", "replace") for text in listed], f"S{_WIDTH}")
    return padded.view(np.uint8).reshape(-1, _WIDTH)


def _read(columns: _Bytes) -> PlainDates:
    digits = columns - np.uint8(ord("0"))  # anything else wraps round to over 9
    plain = (digits[_DIGITS].max(axis=0) <= 9) & np.isin(columns[10], list(b"T "), kind="sort")
    for column, separator in _SEPARATORS.items():
        plain &= columns[column] == ord(separator)
    century, year, month, date, hour, minute, second = (
        (digits[column] * np.uint8(10) + digits[column + 1]).astype(np.int32)
        for column in _DIGITS[::2]
    )
    months = (century * 100 + year - 1900) * 12 + month - 1
    starts = _month_starts()
    start = starts.take(months, mode="clip")
    plain &= (month >= 1) & (month <= 12) & (months >= 0) & (date >= 1)
    plain &= date <= starts.take(months + 1, mode="clip") - start
    plain &= (hour < 24) & (minute < 60) & (second < 60)
    fraction, well_ended = _tail(columns[_POINT:], digits[_POINT:])
    return PlainDates(
        start + date - 1, hour * 3600 + minute * 60 + second, fraction, plain & well_ended
    )


def _tail(columns: _Bytes, digits: _Bytes) -> tuple[Floats, Mask]:
    """The decimals, and whether nothing but a Z follows them."""
    is_digit, is_end = digits <= 9, columns == 0
    is_digit[0] = columns[0] == ord(".")
    ends = is_end | (columns == ord("Z"))
    well_ended = (is_digit | ends).all(axis=0) & (is_digit[:-1] | is_end[1:]).all(axis=0)
    whole = np.zeros(columns.shape[1])
    decimals = (digits * is_digit)[1:][:15]
    for column in decimals:
        whole = whole * 10 + column
    return whole / 10.0 ** len(decimals), well_ended


@cache
def _month_starts() -> Ints:
    """In days since 1970, for the years 1900 to 2299."""
    return (
        np.arange("1900-01", "2300-02", dtype="datetime64[M]")
        .astype("datetime64[D]")
        .view(np.int64)
    )
