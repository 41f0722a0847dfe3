"""Two sums that cancel, in double-double arithmetic.

The error-free sums and products are Knuth's and Dekker's.
"""

import numpy as np

from mainprob.base.arrays import Floats

Pair = tuple[Floats, Floats]
_DEGREE = (0.017453292519943295, 2.9486522708701687e-19)  # π/180


def _sum(a: Floats, b: Floats) -> Pair:
    total = a + b
    part = total - a
    return total, (a - (total - part)) + (b - part)


def _halves(a: Floats) -> Pair:
    scaled = a * (2.0**27 + 1)
    high = scaled - (scaled - a)
    return high, a - high


def _product(a: Floats, b: Floats) -> Pair:
    (a1, a2), (b1, b2), rounded = _halves(a), _halves(b), a * b
    return rounded, ((a1 * b1 - rounded) + a1 * b2 + a2 * b1) + a2 * b2


def _times(a: Pair, b: Pair) -> Pair:
    high, low = _product(a[0], b[0])
    return high, low + a[0] * b[1] + a[1] * b[0]


def _square_norm(vector: Floats) -> Pair:
    x, *others = np.moveaxis(vector, -1, 0)
    high, low = _product(x, x)
    for other in others:
        square, square_error = _product(other, other)
        high, sum_error = _sum(high, square)
        low = low + square_error + sum_error
    return high, low


def _quotient(top: Pair, bottom: Pair) -> Pair:
    high = top[0] / bottom[0]
    back, error = _product(high, bottom[0])
    return high, ((top[0] - back) - error + top[1] - high * bottom[1]) / bottom[0]


def inverse_axis(position: Floats, velocity: Floats, mu: float) -> Floats:
    """1/a = 2/r − v²/μ, good to the last digit of the result.

    Near periapsis at e = 0.9999, plain doubles lose four digits of the period.
    """
    r2, r2_low = _square_norm(position)
    r = np.sqrt(r2)
    back, error = _product(r, r)
    zero = 0 * r
    potential = _quotient((zero + 2, zero), (r, ((r2 - back) - error + r2_low) / (2 * r)))
    kinetic = _quotient(_square_norm(velocity), (zero + mu, zero))
    return (potential[0] - kinetic[0]) + (potential[1] - kinetic[1])


def p_over_r(e: Floats, f: Floats) -> Floats:
    """1 + e cos f, with f in [−180°, 180°]. It cancels towards a hyperbola's asymptote."""
    zero = 0 * f
    angle = _times((f, zero), (zero + _DEGREE[0], zero + _DEGREE[1]))
    square, cosine = _times(angle, angle), (zero + 1, zero)
    for n in range(40, 0, -2):  # Taylor's series, by Horner's rule
        term = _quotient(_times(square, cosine), (zero + n * (1 - n), zero))
        high, low = _sum(zero + 1, term[0])
        cosine = _sum(high, low + term[1])
    high, low = _times((e, zero), cosine)
    return (1 + high) + low
