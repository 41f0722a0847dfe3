"""Drag in air that turns with the Earth. The density is a smooth fit to NRLMSISE-00.

ln ρ is a series in ln height, times (1, F, F²) in the solar flux, times (1, `factors`).
"""

import math
from functools import cache
from pathlib import Path

import numpy as np
from numpy.polynomial import chebyshev

from mainprob.base.arrays import Floats
from mainprob.simd.values import Value, exp, log, maximum, minimum
from mainprob.theory.perturbed.model import SPIN, ForceInputs, Model
from mainprob.theory.perturbed.nodes import Nodes
from mainprob.theory.perturbed.thrust import per_mass
from mainprob.theory.perturbed.vectors import Vector

# Of the fit, in km. It starts below re-entry, so that an orbit's last arc is smooth too.
HEIGHTS = (90.0, 2000.0)
TERMS, FACTORS = 10, 6
_LOW, _HIGH = map(math.log, HEIGHTS)
_FALL_ABOVE = 3.0  # beyond the fit, ρ falls as this power of the height
_BULGE_LAG = math.radians(30)
_COS_OBLIQUITY = 0.9175


def height_above_surface(model: Model, per_r: Value, sin_latitude: Value) -> Value:
    """Geodetic, to a metre, from the geocentric distance and latitude."""
    f, sin2 = model.flattening, sin_latitude * sin_latitude
    second_order = 2 * f * (1 - sin2) * (model.equator * per_r - 0.25)
    return 1 / per_r - model.equator * (1 - f * sin2 * (1 + second_order))


def height_place(height: Value) -> Value:
    """From −1 to 1 over the heights of the fit."""
    return log(maximum(height, HEIGHTS[0])) * (2 / (_HIGH - _LOW)) - (_HIGH + _LOW) / (_HIGH - _LOW)


def flux_powers(flux: float) -> list[float]:
    return [((flux - 150) / 100) ** power for power in range(3)]


def factors(up: Vector, sun: Vector, pole: Vector) -> list[Value]:
    """The cosine of the angle from the daytime bulge, and the waves of the year and its half.

    The bulge is at the Sun's declination, 30° east of it. The Sun's longitude tells the season.
    """
    polar = up.dot(pole) * sun.dot(pole)
    bulge = polar + math.cos(_BULGE_LAG) * (up.dot(sun) - polar)
    bulge = bulge + math.sin(_BULGE_LAG) * up.dot(pole.cross(sun))
    cosine, sine = sun.x, sun.y * (1 / _COS_OBLIQUITY)
    return [bulge, cosine, sine, cosine * cosine - sine * sine, 2 * sine * cosine]


@cache
def _fit() -> Floats:
    table = np.loadtxt(Path(__file__).with_name("data") / "atmosphere.txt")
    return np.array([chebyshev.cheb2poly(row) for row in table]).reshape(-1, FACTORS, TERMS)


def air_table(flux: float) -> Floats:
    return np.tensordot(flux_powers(flux), _fit(), 1)[None]


def density(nodes: Nodes, inputs: ForceInputs) -> Value:
    """In kg/m³."""
    up, pole = inputs.position.times(inputs.per_r), inputs.celestial.earth[2]
    place = height_place(height_above_surface(inputs.model, inputs.per_r, up.dot(pole)))
    within = minimum(place, 1.0)
    logarithm, *series = nodes.polynomials("atmosphere", 0, within, range(FACTORS))
    for factor, value in zip(factors(up, inputs.celestial.sun.unit(), pole), series, strict=True):
        logarithm = logarithm + factor * value
    return exp(logarithm - (_FALL_ABOVE * (_HIGH - _LOW) / 2) * (place - within))


def drag(nodes: Nodes, inputs: ForceInputs) -> Vector:
    """−½ ρ B |w| w, where ρ B is in 1/m."""
    wind = inputs.velocity - inputs.celestial.earth[2].cross(inputs.position).times(SPIN)
    return wind.times(
        -500 * per_mass(inputs, inputs.spacecraft.drag) * density(nodes, inputs) * wind.length()
    )
