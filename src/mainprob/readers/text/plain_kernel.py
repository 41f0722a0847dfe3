"""The compiled twin of `plain.Scanner`'s numpy path. Its numbers are rounded as Python's are."""

from fractions import Fraction
from functools import cache
from typing import Any

import numpy as np
from numba import njit
from numpy.typing import NDArray

from mainprob.base.arrays import Floats
from mainprob.simd.jit import Kernel

U = np.uint64
_MINUS, _PLUS, _POINT, _ZERO, _NINE, _SPACE, _QUOTE, _NEWLINE, _E = b'-+.09 "\ne'
_MOST_DIGITS = 19  # fit in 64 bits
_MOST_POWER = 60
_SKIPPED = -1
_EXACT = [Fraction(10) ** power for power in range(-_MOST_POWER, _MOST_POWER + 1)]
# Each power of ten as the sum of two floats.
_TENS = np.array([(float(ten), float(ten - Fraction(float(ten)))) for ten in _EXACT])
_inlined: Any = njit(forceinline=True, error_model="numpy", _nrt=False)


@_inlined  # type: ignore[untyped-decorator]
def _halves(value: Any) -> Any:
    """Veltkamp's split into two floats of 26 bits, whose products are exact."""
    spread = value * 134217729.0
    high = spread - (spread - value)
    return high, value - high


@_inlined  # type: ignore[untyped-decorator]
def _scaled(digits: Any, power: Any) -> Any:
    """digits × 10^power, by way of 100 bits; NaN if those cannot tell which float is nearest."""
    ten, ten_rest = _TENS[power + _MOST_POWER, 0], _TENS[power + _MOST_POWER, 1]
    high = np.float64(digits)
    low = np.float64(np.int64(digits - U(high)))
    (a, b), (c, d), product = _halves(high), _halves(ten), high * ten
    rest = (((a * c - product) + a * d + b * c) + b * d) + (high * ten_rest + low * ten)
    doubt = product * 1e-29
    value = product + (rest + doubt)
    return value if value == product + (rest - doubt) else np.nan


@_inlined  # type: ignore[untyped-decorator]
def _digits(data: Any, at: Any, value: Any) -> Any:
    while _ZERO <= data[at] <= _NINE:
        value = value * U(10) + (U(data[at]) - U(_ZERO))
        at += U(1)
    return at, value


@_inlined  # type: ignore[untyped-decorator]
def _number(data: Any, at: Any) -> Any:
    """Where it ends, and its value or NaN."""
    sign = 1.0 - 2.0 * (data[at] == _MINUS)
    at += U((data[at] == _MINUS) | (data[at] == _PLUS))
    start = at
    at, digits = _digits(data, at, U(0))
    count, power = np.int64(at - start), np.int64(0)
    if data[at] == _POINT:
        point = at + U(1)
        at, digits = _digits(data, point, digits)
        power = -np.int64(at - point)
        count -= power
    if count == 0:
        return at, np.nan
    while count > _MOST_DIGITS and (data[start] == _ZERO or data[start] == _POINT):
        count -= data[start] == _ZERO
        start += U(1)
    if data[at] | 32 == _E:
        downward = data[at + U(1)] == _MINUS
        start = at + U(1) + U(downward | (data[at + U(1)] == _PLUS))
        at, exponent = _digits(data, start, U(0))
        if at == start or at - start > U(4):
            return at, np.nan
        power += -np.int64(exponent) if downward else np.int64(exponent)
    if count > _MOST_DIGITS or abs(power) > _MOST_POWER:
        return at, np.nan
    return at, sign * _scaled(digits, power)


def _scan(data: Any, delimiter: Any, slots: Any, numbers: Any, texts: Any) -> Any:
    """A column's slot is a row of `numbers`, or counting on from there, of `texts`."""
    at = U(0)
    for row in range(numbers.shape[1]):
        for column in range(len(slots)):
            slot = slots[column]
            while data[at] == _SPACE:
                at += U(1)
            quoted = data[at] == _QUOTE
            at += U(quoted)
            if 0 <= slot < len(numbers):
                at, value = _number(data, at)
                if np.isnan(value):
                    return False
                numbers[slot, row] = value
            else:
                start, end = at, _QUOTE if quoted else delimiter
                while data[at] != end and data[at] != _NEWLINE:
                    at += U(1)
                if slot != _SKIPPED:
                    if at - start >= U(texts.shape[2]):
                        return False
                    for n in range(at - start):
                        texts[slot - len(numbers), row, n] = data[start + U(n)]
            if quoted and data[at] != _QUOTE:
                return False
            at += U(quoted)
            if data[at] != (_NEWLINE if column == len(slots) - 1 else delimiter):
                return False
            at += U(1)
    return True


@cache
def kernel() -> Kernel:
    data, texts = np.frombuffer(b"\n", np.uint8), np.empty((1, 1, 1), np.uint8)
    return Kernel(_scan, (data, 0, np.empty(1, np.int64), np.empty((1, 1)), texts))


def compiled_scan(
    data: bytes, delimiter: str, width: int, numbers: list[int], texts: list[int], text_bytes: int
) -> tuple[Floats, list[NDArray[np.bytes_]]] | None:
    """`data` ends with a line end, at which every loop of the kernel stops."""
    characters = np.frombuffer(data, np.uint8)
    count = int(np.count_nonzero(characters == _NEWLINE))
    if count * width > len(data):  # blank lines, for which no room need be made
        return None
    slots = np.full(width, _SKIPPED, np.int64)
    slots[numbers + texts] = range(len(numbers) + len(texts))
    values = np.empty((len(numbers), count))
    cells = np.zeros((len(texts), count, text_bytes), np.uint8)
    if not kernel()(characters, ord(delimiter), slots, values, cells):
        return None
    return values, list(cells.view(f"S{text_bytes}")[..., 0])
