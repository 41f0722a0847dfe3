"""The reciprocal semimajor axis of a state vector, in double-double arithmetic.

2/r − v²/μ cancels near periapsis of a long orbit: at e = 0.9999 plain doubles lose four digits of
the period. The error-free sums and products are Knuth's and Dekker's.
"""

import numpy as np

from mainprob.base.arrays import Floats
from mainprob.theory.twobody.conic import components

Pair = tuple[Floats, Floats]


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


def _square_norm(vector: Floats) -> Pair:
    x, *others = components(vector)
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
    """1/a = 2/r − v²/μ, good to the last digit of the result."""
    r2, r2_low = _square_norm(position)
    r = np.sqrt(r2)
    back, error = _product(r, r)
    zero = 0 * r
    potential = _quotient((zero + 2, zero), (r, ((r2 - back) - error + r2_low) / (2 * r)))
    kinetic = _quotient(_square_norm(velocity), (zero + mu, zero))
    return (potential[0] - kinetic[0]) + (potential[1] - kinetic[1])
