"""Points that leave their neighbours.

A large residual does not make a point stray. The error of a model and the drift after a burn are
large too, but smooth, and a running median follows them.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from mainprob.analysis.velocities import length
from mainprob.arrays import Floats, Mask

_NEIGHBOURS = 3  # on each side, so that up to three stray points may come together
_STRIDES = (1, 4, 16)  # taking every so many points finds longer runs
_STEP_NEIGHBOURS = 12
_FEWEST_POINTS = 8
# A stray point is this many usual steps from its neighbours, and as many usual residuals.
_STEPS, _RESIDUALS = 5.0, 3.0
_SMALLEST_KM = 2e-5


def strays(residuals: Floats) -> Mask:
    found = np.zeros(len(residuals), bool)
    least = max(_RESIDUALS * float(np.median(length(residuals))), _SMALLEST_KM)
    for stride in _STRIDES:
        if len(residuals) >= _FEWEST_POINTS * (1 if stride == 1 else 4 * stride):
            for first in range(stride):
                found[first::stride] |= _apart(residuals[first::stride], least)
    return found


def _apart(residuals: Floats, least: float) -> Mask:
    away = length(residuals - _running_median(residuals, _NEIGHBOURS))
    steps = length(np.diff(residuals, axis=0))
    nearby = _running_median(np.append(steps, steps[-1]), _STEP_NEIGHBOURS)
    return np.asarray(away > np.maximum(_STEPS * np.maximum(nearby, np.median(steps)), least))


def _running_median(values: Floats, neighbours: int) -> Floats:
    """Near an end, the window stays within the values."""
    width = min(2 * neighbours + 1, len(values))
    medians = np.median(sliding_window_view(values, width, axis=0), axis=-1)
    return np.asarray(medians[np.clip(np.arange(len(values)) - neighbours, 0, len(medians) - 1)])
