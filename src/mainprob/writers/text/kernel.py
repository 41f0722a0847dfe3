"""The compiled twin of `lines.format_rows`: eight digits at a time, in one 64-bit word."""

from functools import cache
from typing import Any

import numpy as np
from llvmlite import ir
from numba import njit, types
from numba.cpython.unsafe.numbers import trailing_zeros
from numba.extending import intrinsic

from mainprob.base.arrays import Floats, Ints
from mainprob.simd.jit import Kernel
from mainprob.writers.text.layout import Labels, Style

U = np.uint64
_ZEROS = U(0x3030303030303030)
_TENS = 10.0 ** np.arange(17)
_RUN = 64  # rows spelt at a time
# Where a run's parts lie: the whole number over 1e8 and under it, the decimals, length and sign.
_HIGH, _LOW, _FIRST, _REST, _LENGTH, _SPELT = range(0, 6 * _RUN, _RUN)
_MINUS, _POINT, _ZERO, _NEWLINE = b"-.0\n"
_LONGEST_NUMBER, _LONGEST_DATE = 36, 32
_inlined: Any = njit(forceinline=True, error_model="numpy", _nrt=False)


def _store(_context: Any, out: Any, at: Any, word: Any) -> Any:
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
    """A number below 1e8, a digit to a byte, the highest first in little-endian memory."""
    high = (value * U(109951163)) >> U(40)  # over 10,000
    fours = high | ((value - high * U(10_000)) << U(32))
    high = ((fours * U(10486)) >> U(20)) & U(0x7F0000007F)  # each over 100
    twos = high | ((fours - high * U(100)) << U(16))
    high = ((twos * U(103)) >> U(10)) & U(0x000F000F000F000F)  # each over 10
    return high | ((twos - high * U(10)) << U(8))


@_inlined  # type: ignore[untyped-decorator]
def _spell(values: Any, places: Any, spelt: Any) -> None:
    """The digits of a run of one column, in a loop without branches that becomes vector code."""
    scale = _TENS[places]
    up, down = _TENS[max(8 - places, 0)], _TENS[max(places - 8, 0)]
    for n in range(len(values)):
        size = abs(values[n])
        whole = np.floor(size)
        part = np.rint((size - whole) * scale)
        whole, part = (whole + 1, 0.0) if part == scale else (whole, part * up)
        high, first = np.floor(whole / 1e8), np.floor(part / down)
        length = 1
        for power in range(1, 8):
            length += whole >= _TENS[power]
        spelt[_HIGH + n] = np.int32(high)
        spelt[_LOW + n] = _eight(U(np.int32(whole - high * 1e8))) | _ZEROS
        spelt[_FIRST + n] = _eight(U(np.int32(first))) | _ZEROS
        spelt[_REST + n] = _eight(U(np.int32((part - first * down) * (1e8 / down)))) | _ZEROS
        spelt[_LENGTH + n] = 2 * length + ((values[n] < 0) & (whole + part > 0))


@_inlined  # type: ignore[untyped-decorator]
def _put_number(out: Any, at: Any, spelt: Any, n: Any, decimals: Any) -> Any:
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
    seconds = micros // U(10**6)
    minutes = min(seconds // U(60), U(1439))
    spaced = minutes // U(60) * U(10**6) + minutes % U(60) * U(1000) + seconds - U(60) * minutes
    _put(out, at, _eight(spaced) | U(0x30303A30303A3030))  # the two spare zeros become colons
    _put(out, at + U(8), (_eight(micros % U(10**6)) >> U(8)) | U(0x303030303030302E))
    return at + U(15)


def _write(
    names: Any, dates: Any, micros: Any, numbers: Any, decimals: Any, marks: Any, out: Any
) -> Any:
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
def kernel() -> Kernel:
    whole = np.empty(1, np.int64)
    labels = np.empty((1, 1), np.uint64), whole, whole
    example = labels, labels, whole, np.empty((1, 1)), whole, (0, 0), np.empty(1, np.uint8)
    return Kernel(_write, example)


def compiled_rows(
    names: Labels, dates: Labels, micros: Ints, numbers: Floats, style: Style
) -> memoryview:
    longest = names.padded.shape[1] + _LONGEST_DATE + _LONGEST_NUMBER * len(numbers)
    out = np.empty(longest * numbers.shape[1] + 64, np.uint8)
    labels = [
        (padded.view(np.uint64), np.count_nonzero(padded, axis=1), choice)
        for padded, choice in (names, dates)
    ]
    marks = ord(style.separator), ord(style.zone or "\0")
    return out[: kernel()(*labels, micros, numbers, np.array(style.decimals), marks, out)].data
