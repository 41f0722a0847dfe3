"""The density of the atmosphere: a smooth fit to NRLMSISE-00.

ln ρ is a sum of terms. Each is a polynomial in the height times a product of these variables:

    z     the sine of the latitude
    c, s  the cosine and sine of the Sun's hour angle, times the cosines of both latitudes
    u, v  the cosine and sine of the Sun's longitude, which tells the season
    F     the solar flux F10.7 as a mean over 81 days, less 150, over 100
    D     yesterday's flux less that mean, over 100
    A     the geomagnetic activity, ln((8 + ap)/20), from a fading mean of ap

Under 90 km, where only the last dips of an eccentric orbit reach, the density goes on from its
value at that height along the model's mean profile.
"""

import itertools
import math
import operator
from collections.abc import Callable, Sequence
from functools import cache
from pathlib import Path

import numpy as np
from numpy.polynomial import chebyshev, polynomial

from mainprob.aliases import Floats
from mainprob.simd.values import Number, Value, as_array, as_value, exp, log, maximum, minimum
from mainprob.theory.perturbed.model import Vector

# Each word is a product of the variables above. Of 400 such products, these lowered the error most.
TERMS = """
1 z c s u v F D A zz zv cc cs cF cA sF sA vu vv FF FD FA DD zzs zcv zsv zvv zvF ccc ccs csF cvu sFF
vuF FFF zzzz zzzv zzcc zzcs zzvv zzAA zccv zcsv zsvF zvFF zzzzF zzzzA zzzvA
""".split()  # noqa: SIM905
VARIABLES = TERMS[1:9]
# Of the fit, in km. It starts below re-entry, so that an orbit's last arc is smooth too.
HEIGHTS = (90.0, 2000.0)
_BASE = 50.0  # km; the logarithm of the height above it gives room to the knee at 120 km
_LOW, _HIGH = (math.log(height - _BASE) for height in HEIGHTS)
_FALL_ABOVE = 3.0  # beyond the fit, ρ falls as about this power of the height
# Under the fit, ln ρ gains these times the depth in km and its square. They hold down to 40 km.
_RISE_BELOW = (0.1697, -0.000612)
COS_OBLIQUITY = 0.9175


def products(up: Vector, sun: Vector, pole: Vector, indices: Sequence[Value]) -> list[Number]:
    """Return a factor for each of `TERMS`, from three unit vectors in equatorial axes.

    `indices` holds F, D and A.
    """
    z = up.dot(pole)
    c, s = up.dot(sun) - z * sun.dot(pole), up.dot(pole.cross(sun))
    return products_of([z, c, s, sun.x, sun.y * (1 / COS_OBLIQUITY), *indices])


def products_of(variables: Sequence[Value]) -> list[Number]:
    """Return a factor for each of `TERMS`, from the values of `VARIABLES`."""
    known: dict[str, Number] = {"1": 1.0, **dict(zip(VARIABLES, variables, strict=True))}
    for term in TERMS:
        for word in itertools.accumulate(term):
            if word not in known:
                known[word] = known[word[:-1]] * known[word[-1]]
    return [known[term] for term in TERMS]


def scaled_height(height: Value) -> Value:
    """Map a height in km onto −1 to 1 over the heights of the fit, by its logarithm."""
    logarithm = log(maximum(height, HEIGHTS[0]) - _BASE)
    return logarithm * (2 / (_HIGH - _LOW)) - (_HIGH + _LOW) / (_HIGH - _LOW)


def sum_of_terms(x: Value, factors: Sequence[Number]) -> Value:
    """Return ln ρ within the fit, from the `scaled_height` and the `products`."""
    (table,) = height_polynomials()
    values = polynomial.polyvander(as_array(x), table.shape[1] - 1) @ table.T
    by_term = np.moveaxis(values.reshape(*np.shape(as_array(x)), -1), -1, 0)
    return as_value(sum(map(operator.mul, factors, by_term)))


def density(
    height: Value,
    factors: Sequence[Number],
    summed: Callable[[Value, Sequence[Number]], Value] = sum_of_terms,
) -> Value:
    """Return the density in kg/m³, from a geodetic height in km and the `products` there."""
    x = scaled_height(height)
    within, depth = minimum(x, 1.0), maximum(HEIGHTS[0] - height, 0.0)
    above = (_FALL_ABOVE * (_HIGH - _LOW) / 2) * (within - x)
    return exp(summed(within, factors) + above + depth * (_RISE_BELOW[0] + _RISE_BELOW[1] * depth))


@cache
def height_polynomials() -> Floats:
    """Read the fit, as coefficients of shape (1, terms, powers)."""
    table = np.loadtxt(Path(__file__).with_name("data") / "atmosphere.txt")
    return np.array([[chebyshev.cheb2poly(row) for row in table]])
