"""Empirical accelerations, which a fit uses for what the other forces leave out.

D points away from the Sun, Y = D × r and B = D × Y, and u is the angle along the orbit from noon.
The terms in Y and B are those of the ECOM model (Springer, Beutler and Rothacher, 1999).
"""

from mainprob.simd.values import maximum, sqrt
from mainprob.theory.perturbed.model import ForceInputs
from mainprob.theory.perturbed.vectors import Vector

_TINY = 1e-30  # keeps a direction finite where the Sun is in line with the radius, or the normal


def empirical(inputs: ForceInputs) -> tuple[Vector, Vector]:
    """What acts only in sunlight, and what acts always."""
    y, b, b_cos, b_sin, along, along_cos, along_sin, cross_cos, cross_sin = (
        inputs.spacecraft.empirical
    )
    up, sun = inputs.position.times(inputs.per_r), inputs.celestial.sun
    normal = up.cross(inputs.velocity).unit()
    ahead, away = normal.cross(up), (inputs.position - sun).unit()
    y_axis = away.cross(up)
    y_axis = y_axis.times(1 / sqrt(maximum(y_axis.dot(y_axis), _TINY)))
    cosine, sine = up.dot(sun), -ahead.dot(sun)
    per_size = 1 / sqrt(maximum(cosine * cosine + sine * sine, _TINY))
    cosine, sine = cosine * per_size, sine * per_size
    return (
        y_axis.times(y) + away.cross(y_axis).times(b + b_cos * cosine + b_sin * sine),
        ahead.times(along + along_cos * cosine + along_sin * sine)
        + normal.times(cross_cos * cosine + cross_sin * sine),
    )
