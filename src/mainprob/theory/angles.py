"""Angles, handled so that no digits are lost."""

import numpy as np

from mainprob.aliases import Floats

TURN, DEGREE = 2 * np.pi, np.pi / 180
# 2π in three parts; the first two are short, so their products with a turn count are exact.
_TURN_PARTS = (6.283185005187988, 3.0199157663446385e-07, 2.1561211432632476e-14)


def less_turns(angle: Floats, turns: Floats) -> Floats:
    """angle − 2π·turns, free of the rounding of 2π."""
    for part in _TURN_PARTS:
        angle = angle - turns * part
    return angle


def nearest_turns(angle: Floats) -> Floats:
    return np.rint(angle * (1 / TURN))


def wrap(angle: Floats) -> Floats:
    """The same direction in [−π, π]."""
    return less_turns(angle, nearest_turns(angle))


def wrap_degrees(angle: Floats) -> Floats:
    """The same direction in [−180°, 180°], exactly."""
    lowest, highest = np.min(angle, initial=0.0), np.max(angle, initial=0.0)
    is_usual = lowest >= -360 and highest <= 360  # fmod is slow
    return less_circles(angle if is_usual else np.fmod(angle, 360.0))


def less_circles(angle: Floats) -> Floats:
    """`wrap_degrees` of an angle under 1e15°."""
    return angle - 360.0 * np.rint(angle * (1 / 360))


def positive_degrees(angle: Floats) -> Floats:
    """Radians within a few turns of zero, as degrees in [0, 360)."""
    degrees = angle * (180 / np.pi)
    degrees = degrees - 360.0 * np.floor(degrees * (1 / 360))
    return np.where((degrees > 0) & (degrees < 360.0), degrees, 0.0)


def sincos_degrees(angle: Floats) -> tuple[Floats, Floats]:
    """Sine and cosine of an angle in [−180°, 180°], exact at multiples of 90°."""
    size = np.abs(angle)
    sine, cosine = _sin_degrees(np.minimum(size, 180.0 - size)), _sin_degrees(90.0 - size)
    return np.where(angle < 0, -sine, sine), cosine


def _sin_degrees(angle: Floats) -> Floats:
    return np.where(np.abs(angle) == 90, angle * (1 / 90), np.sin(angle * DEGREE))
