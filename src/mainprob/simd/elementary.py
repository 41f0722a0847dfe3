"""Branch-free sine, arctangent, exponential and logarithm on `Lanes`, good to two ulps.

The C library's take one number at a time. The polynomials are Taylor series, shortened by
Chebyshev economisation in exact arithmetic when the code is compiled.
"""

import math
import operator
from collections.abc import Callable, Sequence
from fractions import Fraction
from functools import cache

import numpy as np

from mainprob.simd.lanes import Lanes
from mainprob.simd.values import Value, absolute, maximum, minimum, polynomial, sqrt, where

# Adding this rounds to a whole number and leaves it in the low bits.
_ROUNDER = 1.5 * 2.0**52
# Each in two parts, of which the second is the rounding error of the first.
_PI = (math.pi, 1.2246467991473532e-16)
_LN2 = (math.log(2), 2.3190468138462996e-17)


def sin(x: Lanes) -> Lanes:
    remainder, halves = _less_multiple(x, _PI)
    return _on_bits("xor", x.tracer.lanes(_odd("sin", remainder)), _on_bits("shl", halves, 63))


def cos(x: Lanes) -> Lanes:
    remainder, halves = _less_multiple(x, _PI)
    even = x.tracer.lanes(polynomial(remainder * remainder, [1.0, *_coefficients("cos")]))
    return _on_bits("xor", even, _on_bits("shl", halves, 63))


def arctan2(y: Lanes, x: Lanes) -> Lanes:
    up, along = absolute(y), absolute(x)
    small, large = minimum(up, along), maximum(maximum(up, along), 1e-300)
    is_shifted = small > (math.sqrt(2) - 1) * large
    angle = _odd(
        "atan", where(is_shifted, small - large, small) / where(is_shifted, small + large, large)
    )
    angle = where(is_shifted, angle + math.pi / 4, angle)
    angle = where(up > along, math.pi / 2 - angle, angle)
    return y.tracer.call("copysign", where(x < 0, math.pi - angle, angle), y)


def exp(x: Lanes) -> Lanes:
    remainder, doublings = _less_multiple(x.tracer.lanes(minimum(maximum(x, -700.0), 700.0)), _LN2)
    scale = _on_bits("shl", _on_bits("add", doublings, 1023), 52)
    return scale * polynomial(remainder, [1 / math.factorial(n) for n in range(14)])


def log(x: Lanes) -> Lanes:
    """Return the natural logarithm of a positive number."""
    biased = _on_bits("lshr", x * math.sqrt(2), 52)
    exponent = _on_bits("or_", biased, x.tracer.lanes(2.0**52)) - (2.0**52 + 1023)
    power = _on_bits("shl", biased, 52)
    return exponent * _LN2[0] + 2 * _odd("atanh", (x - power) / (x + power))


def arcsinh(x: Lanes) -> Lanes:
    size = absolute(x)
    excess = size + size * size / (1 + sqrt(1 + size * size))
    rounded = 1 + excess  # its rounding error is put back below
    return x.tracer.call(
        "copysign", log(x.tracer.lanes(rounded)) + (excess - (rounded - 1)) / rounded, x
    )


def _less_multiple(x: Lanes, unit: tuple[float, float]) -> tuple[Lanes, Lanes]:
    """Return x less the nearest multiple of a two-part unit, and that multiple in low bits."""
    shifted = x * (1 / unit[0]) + _ROUNDER
    count = shifted - _ROUNDER
    return x.tracer.call("fma", count, -unit[0], x) - count * unit[1], shifted


def _on_bits(instruction: str, x: Lanes, other: Lanes | int) -> Lanes:
    """Apply an LLVM integer instruction to the bits of each double."""
    tracer = x.tracer
    builder, integers = tracer.builder, tracer.integers
    if isinstance(other, int):
        right = integers([other] * tracer.width)
    else:
        right = builder.bitcast(other.value, integers)
    bits = getattr(builder, instruction)(builder.bitcast(x.value, integers), right)
    return Lanes(tracer, builder.bitcast(bits, tracer.vector))


def _odd(name: str, x: Value) -> Value:
    """Evaluate the odd function "sin", "atan" or "atanh", at an x that is already reduced."""
    z = x * x
    return x + x * z * polynomial(z, _coefficients(name))


@cache
def _coefficients(name: str) -> list[float]:
    """Return the polynomial in z = x² for (f(x) − its first term) / (z × its first term)."""
    n = range(1, 26)
    series, top, terms = {
        "sin": ([Fraction((-1) ** k, math.factorial(2 * k + 1)) for k in n], 2.47, 8),
        "cos": ([Fraction((-1) ** k, math.factorial(2 * k)) for k in n], 2.47, 8),
        "atan": ([Fraction((-1) ** k, 2 * k + 1) for k in n], 0.1716, 11),
        "atanh": ([Fraction(1, 2 * k + 1) for k in n], 0.0295, 7),
    }[name]
    return _economised(series, top, terms)


def _economised(series: Sequence[Fraction], top: float, terms: int) -> list[float]:
    """Return `terms` coefficients of a polynomial that is close to the series on [0, top]."""
    kept, scale = list(series), Fraction(top)
    while len(kept) > terms:
        n, last = len(kept) - 1, kept.pop()
        for k in range(n):  # the lower terms of the shifted Chebyshev polynomial of degree n
            size = Fraction(2 * n * math.comb(n + k, 2 * k), (n + k) * 4 ** (n - k))
            kept[k] -= last * size * (-scale) ** (n - k)
    return [float(coefficient) for coefficient in kept]


def _intrinsic(name: str) -> Callable[[Lanes], Lanes]:
    return lambda x: x.tracer.call(name, x)


Lanes.functions.update(
    {
        np.add: operator.add,
        np.subtract: operator.sub,
        np.multiply: operator.mul,
        np.divide: operator.truediv,
        np.sqrt: _intrinsic("sqrt"),
        np.absolute: _intrinsic("fabs"),
        np.rint: _intrinsic("rint"),
        np.floor: _intrinsic("floor"),
        # In this form each is one instruction, and hands on a NaN in its first argument.
        np.minimum: lambda a, b: a.tracer.where(b < a, b, a),
        np.maximum: lambda a, b: a.tracer.where(b > a, b, a),
        np.sin: sin,
        np.cos: cos,
        np.arctan2: arctan2,
        np.exp: exp,
        np.log: log,
        np.arcsinh: arcsinh,
    }
)
