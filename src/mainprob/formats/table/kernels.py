"""The compiled kernels that read a large CSV, and that write one.

Reading is the twin of numpy's path in `sheet.Scanner`, and rounds its numbers as Python does.
Writing is the twin of numpy's path in `csv`, and spells eight digits at a time in one 64-bit word.
Only a job that is large enough to repay numba imports this module.
"""

from collections.abc import Sequence
from fractions import Fraction
from functools import cache
from typing import Any, TypeAlias

import numpy as np
from llvmlite import ir
from numba import njit, types
from numba.cpython.unsafe.numbers import trailing_zeros
from numba.extending import intrinsic
from numpy.typing import NDArray

from mainprob.aliases import Floats, Ints
from mainprob.simd.jit import Kernel

# What `csv.Labels` and `csv.Style` hold. To import them would tie the kernels' cache to that file.
_Labels: TypeAlias = tuple[NDArray[np.uint8], Ints]
_Style: TypeAlias = tuple[Sequence[int], str, str]

U = np.uint64
_MINUS, _PLUS, _POINT, _ZERO, _NINE, _SPACE, _QUOTE, _NEWLINE, _E = b'-+.09 "\ne'
_MOST_DIGITS = 19  # fit in 64 bits
_MOST_POWER = 60
_SKIPPED = -1
_EXACT = [Fraction(10) ** power for power in range(-_MOST_POWER, _MOST_POWER + 1)]
# Each power of ten as the sum of two floats.
_TENS = np.array([(float(ten), float(ten - Fraction(float(ten)))) for ten in _EXACT])
_ZEROS = U(0x3030303030303030)
_POWERS_OF_TEN = 10.0 ** np.arange(17)
_RUN = 64  # rows spelt at a time
# Where a run's parts lie: the whole number over 1e8 and under it, the decimals, length and sign.
_HIGH, _LOW, _FIRST, _REST, _LENGTH, _SPELT = range(0, 6 * _RUN, _RUN)
_LONGEST_NUMBER, _LONGEST_DATE = 36, 32
_inlined: Any = njit(forceinline=True, error_model="numpy", _nrt=False)


# Reading


@_inlined  # type: ignore[untyped-decorator]
def _halves(value: Any) -> Any:
    """Split a float into two of 26 bits, whose products are exact (Veltkamp)."""
    spread = value * 134217729.0
    high = spread - (spread - value)
    return high, value - high


@_inlined  # type: ignore[untyped-decorator]
def _scaled(digits: Any, power: Any) -> Any:
    """Return digits × 10^power, by way of 100 bits; NaN if they cannot tell the nearest float."""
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
    """Append the digits that start at `at` to a whole number. Return their end, and the number."""
    while _ZERO <= data[at] <= _NINE:
        value = value * U(10) + (U(data[at]) - U(_ZERO))
        at += U(1)
    return at, value


@_inlined  # type: ignore[untyped-decorator]
def _number(data: Any, at: Any) -> Any:
    """Return where the number at `at` ends, and its value, or NaN if it is not plain."""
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
    """Fill `numbers` (columns, rows) and `texts` (columns, rows, bytes). False declines the slab.

    A column's slot is a row of `numbers`, or counting on from there, one of `texts`.
    """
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
def sheet_kernel() -> Kernel:
    data, texts = np.frombuffer(b"\n", np.uint8), np.empty((1, 1, 1), np.uint8)
    return Kernel(_scan, (data, 0, np.empty(1, np.int64), np.empty((1, 1)), texts))


def compiled_scan(
    data: bytes, delimiter: str, width: int, numbers: list[int], texts: list[int], text_bytes: int
) -> tuple[Floats, list[NDArray[np.bytes_]]] | None:
    """Return the numbers (columns, rows) and the texts of a slab, or None if a row is not plain.

    `data` ends with a line end, at which every loop of the kernel stops.
    """
    characters = np.frombuffer(data, np.uint8)
    count = int(np.count_nonzero(characters == _NEWLINE))
    if count * width > len(data):  # blank lines, for which no room need be made
        return None
    slots = np.full(width, _SKIPPED, np.int64)
    slots[numbers + texts] = range(len(numbers) + len(texts))
    values = np.empty((len(numbers), count))
    cells = np.zeros((len(texts), count, text_bytes), np.uint8)
    if not sheet_kernel()(characters, ord(delimiter), slots, values, cells):
        return None
    return values, list(cells.view(f"S{text_bytes}")[..., 0])


# Writing


def _store(_context: Any, out: Any, at: Any, word: Any) -> Any:
    """Generate the code of `_put`, an unaligned store of one word."""

    def generate(context: Any, builder: Any, _signature: Any, values: Any) -> None:
        address = builder.gep(
            context.make_array(out)(context, builder, values[0]).data, [values[1]]
        )
        builder.store(values[2], builder.bitcast(address, ir.IntType(64).as_pointer()), align=1)

    return types.void(out, types.uint64, types.uint64), generate


# Writes eight bytes anywhere. What is not wanted of them is written over by the next store.
_put = intrinsic(_store)


@_inlined  # type: ignore[untyped-decorator]
def _eight(value: Any) -> Any:
    """Spread a number below 1e8, a digit to a byte, the highest first if little-endian."""
    high = (value * U(109951163)) >> U(40)  # over 10,000
    fours = high | ((value - high * U(10_000)) << U(32))
    high = ((fours * U(10486)) >> U(20)) & U(0x7F0000007F)  # each over 100
    twos = high | ((fours - high * U(100)) << U(16))
    high = ((twos * U(103)) >> U(10)) & U(0x000F000F000F000F)  # each over 10
    return high | ((twos - high * U(10)) << U(8))


@_inlined  # type: ignore[untyped-decorator]
def _spell(values: Any, places: Any, spelt: Any) -> None:
    """Find the digits of a run of one column, in a branchless loop that becomes vector code."""
    scale = _POWERS_OF_TEN[places]
    up, down = _POWERS_OF_TEN[max(8 - places, 0)], _POWERS_OF_TEN[max(places - 8, 0)]
    for n in range(len(values)):
        size = abs(values[n])
        whole = np.floor(size)
        part = np.rint((size - whole) * scale)
        whole, part = (whole + 1, 0.0) if part == scale else (whole, part * up)
        high, first = np.floor(whole / 1e8), np.floor(part / down)
        length = 1
        for power in range(1, 8):
            length += whole >= _POWERS_OF_TEN[power]
        spelt[_HIGH + n] = np.int32(high)
        spelt[_LOW + n] = _eight(U(np.int32(whole - high * 1e8))) | _ZEROS
        spelt[_FIRST + n] = _eight(U(np.int32(first))) | _ZEROS
        spelt[_REST + n] = _eight(U(np.int32((part - first * down) * (1e8 / down)))) | _ZEROS
        spelt[_LENGTH + n] = 2 * length + ((values[n] < 0) & (whole + part > 0))


@_inlined  # type: ignore[untyped-decorator]
def _put_number(out: Any, at: Any, spelt: Any, n: Any, decimals: Any) -> Any:
    """Write a number that `_spell` has prepared. Negative `decimals` drop trailing zeros."""
    places, length = U(abs(decimals)), spelt[n + U(_LENGTH)] >> U(1)
    out[at] = _MINUS
    at += spelt[n + U(_LENGTH)] & U(1)
    if spelt[n + U(_HIGH)]:
        digits = _eight(spelt[n + U(_HIGH)])
        skipped = U(trailing_zeros(digits)) & U(56)
        _put(out, at, (digits | _ZEROS) >> skipped)
        at += U(8) - (skipped >> U(3))
    _put(out, at, spelt[n + U(_LOW)] >> (U(64) - U(8) * length))
    at += length
    out[at] = _POINT
    _put(out, at + U(1), spelt[n + U(_FIRST)])
    _put(out, at + U(9), spelt[n + U(_REST)])
    if decimals < 0:
        places = U(1) if spelt[n + U(_FIRST)] == spelt[n + U(_REST)] == _ZEROS else places
        while places > U(1) and out[at + places] == _ZERO:
            places -= U(1)
    return at + places + U(1)


@_inlined  # type: ignore[untyped-decorator]
def _put_label(out: Any, at: Any, words: Any, lengths: Any, which: Any) -> Any:
    for n in range((lengths[which] + 7) >> 3):
        _put(out, at + U(8 * n), words[which, n])
    return at + U(lengths[which])


@_inlined  # type: ignore[untyped-decorator]
def _put_clock(out: Any, at: Any, micros: Any) -> Any:
    """Write microseconds into the day as hh:mm:ss.ffffff, with second 60 in a leap second."""
    seconds = micros // U(10**6)
    minutes = min(seconds // U(60), U(1439))
    spaced = minutes // U(60) * U(10**6) + minutes % U(60) * U(1000) + seconds - U(60) * minutes
    _put(out, at, _eight(spaced) | U(0x30303A30303A3030))  # the two spare zeros become colons
    _put(out, at + U(8), (_eight(micros % U(10**6)) >> U(8)) | U(0x303030303030302E))
    return at + U(15)


def _write(
    names: Any, dates: Any, micros: Any, numbers: Any, decimals: Any, marks: Any, out: Any
) -> Any:
    """Write whole rows into `out`, and return their length in bytes."""
    at, separator, zone = U(0), marks[0], marks[1]
    spelt = np.empty(len(decimals) * _SPELT, np.uint64)
    for row in range(numbers.shape[1]):
        if row % _RUN == 0:
            for column in range(len(decimals)):
                run = numbers[column][row : row + _RUN]
                _spell(run, abs(decimals[column]), spelt[column * _SPELT :])
        at = _put_label(out, at, names[0], names[1], names[2][row])
        if len(micros):
            at = _put_label(out, at, dates[0], dates[1], dates[2][row])
            at = _put_clock(out, at, U(micros[row]))
            out[at] = zone
            at += U(zone > 0)
            out[at] = separator
            at += U(1)
        for column in range(len(decimals)):
            at = _put_number(out, at, spelt, U(column * _SPELT + row % _RUN), decimals[column])
            out[at] = separator
            at += U(1)
        out[at - U(1)] = _NEWLINE
    return at


@cache
def rows_kernel() -> Kernel:
    whole = np.empty(1, np.int64)
    labels = np.empty((1, 1), np.uint64), whole, whole
    example = labels, labels, whole, np.empty((1, 1)), whole, (0, 0), np.empty(1, np.uint8)
    return Kernel(_write, example)


def compiled_rows(
    names: _Labels, dates: _Labels, micros: Ints, numbers: Floats, style: _Style
) -> memoryview:
    """Return the lines of a CSV, from `numbers` of shape (columns, rows) and their labels."""
    decimals, separator, zone = style
    longest = names[0].shape[1] + _LONGEST_DATE + _LONGEST_NUMBER * len(numbers)
    out = np.empty(longest * numbers.shape[1] + 64, np.uint8)
    labels = [
        (padded.view(np.uint64), np.count_nonzero(padded, axis=1), choice)
        for padded, choice in (names, dates)
    ]
    marks = ord(separator), ord(zone or "\0")
    return out[: rows_kernel()(*labels, micros, numbers, np.array(decimals), marks, out)].data
