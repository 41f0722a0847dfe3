"""Angles, reduced and converted so that no digits are lost.

A long run takes θ through millions of radians, where the rounding of 2π would show, so radians are
reduced by 2π in three parts. Degrees are reduced while they are still degrees, which is exact, so
that an inclination of 90° or 180° is exactly polar or equatorial.
"""

import numpy as np

from mainprob.aliases import Floats

TURN = 2 * np.pi  # one revolution
DEGREE = np.pi / 180
# 2π in three parts; the first two are short, so their products with a whole number are exact.
_TURN_PARTS = (6.283185005187988, 3.0199157663446385e-07, 2.1561211432632476e-14)


def wrap(angle: Floats) -> Floats:
    """Reduce an angle in radians to [−π, π]."""
    return less_revolutions(angle, nearest_revolutions(angle))


def nearest_revolutions(angle: Floats) -> Floats:
    """Return the whole number of revolutions that is nearest to an angle in radians."""
    return np.rint(angle * (1 / TURN))


def less_revolutions(angle: Floats, revolutions: Floats) -> Floats:
    """Return angle − 2π·revolutions, free of the rounding of 2π."""
    for part in _TURN_PARTS:
        angle = angle - revolutions * part
    return angle


def wrap_degrees(angle: Floats) -> Floats:
    """Reduce an angle in degrees to [−180°, 180°], exactly."""
    lowest, highest = np.min(angle, initial=0.0), np.max(angle, initial=0.0)
    is_usual = lowest >= -360 and highest <= 360  # fmod is slow
    return reduce_degrees(angle if is_usual else np.fmod(angle, 360.0))


def reduce_degrees(angle: Floats) -> Floats:
    """Do as `wrap_degrees` for an angle under 1e15°, in a form that a kernel can trace."""
    return angle - 360.0 * np.rint(angle * (1 / 360))


def positive_degrees(angle: Floats) -> Floats:
    """Convert radians, within a few revolutions of zero, to degrees in [0, 360)."""
    degrees = angle * (180 / np.pi)
    degrees = degrees - 360.0 * np.floor(degrees * (1 / 360))
    return np.where((degrees > 0) & (degrees < 360.0), degrees, 0.0)


def sincos_degrees(angle: Floats) -> tuple[Floats, Floats]:
    """Return the sine and cosine of an angle in [−180°, 180°], exact at multiples of 90°."""
    size = np.abs(angle)
    sine, cosine = _sin_degrees(np.minimum(size, 180.0 - size)), _sin_degrees(90.0 - size)
    return np.where(angle < 0, -sine, sine), cosine


def _sin_degrees(angle: Floats) -> Floats:
    return np.where(np.abs(angle) == 90, angle * (1 / 90), np.sin(angle * DEGREE))
