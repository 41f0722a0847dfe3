"""Large tables whose every line is a whole row of bare numbers and short texts.

Such rows never become Python objects. Whatever is not so plain is declined, and `sheet` then reads
it cell by cell, with the same result and a message for each fault.
"""

import io
from collections.abc import Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from mainprob import engine
from mainprob.arrays import Floats, Ints

Texts: TypeAlias = NDArray[np.bytes_]  # UTF-8
TEXT_BYTES = 64  # a cell is shorter than this
_NUMPY_SECONDS_A_BYTE = 9e-9
_DATE = np.frombuffer(b"0000-00-00T00:00:00", np.uint8)
_MOST_DECIMALS = 9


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
            from mainprob.readers.text.plain_kernel import compiled_scan

            found = compiled_scan(data, self._delimiter, self._width, self._numbers, self._texts)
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
            ("texts", f"S{TEXT_BYTES}", len(self._texts)),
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


def iso_dates(texts: Texts) -> tuple[Ints, Ints, Floats] | None:
    """Days since 1970, seconds and fractions, if all are as 2026-01-31T23:59:59[.5][Z]."""
    length = np.strings.str_len(texts)
    if length.min() < len(_DATE) or length.max() > len(_DATE) + _MOST_DECIMALS + 2:
        return None
    places = np.zeros((len(_DATE) + _MOST_DECIMALS + 3, len(texts)), np.uint8)
    places[: length.max()] = as_bytes(texts)[:, : length.max()].T
    last = length - 1, np.arange(len(texts))
    zulu = places[last] == ord("Z")
    places[last] *= ~zulu
    places[10, places[10] == ord(" ")] = ord("T")
    digits, decimals = places[: len(_DATE)] - _DATE[:, None], places[len(_DATE) + 1 :]
    in_form = (
        (digits.max(axis=1) <= np.where(ord("0") == _DATE, 9, 0)).all()
        and (places[len(_DATE)] == np.where(length - zulu > len(_DATE), ord("."), 0)).all()
        and ((decimals - np.uint8(ord("0")) <= 9) | (decimals == 0)).all()
        and not decimals[_MOST_DECIMALS:].any()
    )
    if not in_form:
        return None
    year, month, day, hour, minute, second = (
        _whole(digits[start:stop])
        for start, stop in ((0, 4), (5, 7), (8, 10), (11, 13), (14, 16), (17, 19))
    )
    if not (year.min() >= 1900 and month.min() >= 1 and month.max() <= 12 and day.min() >= 1):
        return None
    months = (year - 1970) * 12 + month - 1
    starts = np.arange(months.min(), months.max() + 2).astype("datetime64[M]")
    firsts = starts.astype("datetime64[D]").astype(np.int64)
    months -= months.min()
    days = firsts[months] + day - 1
    if (
        hour.max() > 23
        or max(minute.max(), second.max()) > 59
        or (days >= firsts[months + 1]).any()
    ):
        return None
    nanoseconds = _whole(decimals[:_MOST_DECIMALS] & np.uint8(15))
    return days, (hour.astype(np.int64) * 60 + minute) * 60 + second, nanoseconds / 1e9


def _whole(digits: NDArray[np.uint8]) -> NDArray[np.int32]:
    total = digits[0].astype(np.int32)
    for digit in digits[1:]:
        total *= 10
        total += digit
    return total
