"""Outliers: points that leave their neighbours.

A large residual does not make an outlier. The error of a model and the drift after a burn are
large too, but smooth. So an outlier must be far from the running median, and the residuals must
jump to reach it and to leave it.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from mainprob.analysis.velocities import length
from mainprob.base.arrays import Floats, Mask

_NEIGHBOURS = 3  # on each side, so that up to three outliers may come together
_STRIDES = (1, 4, 16)  # taking every so many points finds longer runs
_STEP_NEIGHBOURS = 12
_FEWEST_POINTS = 8
# An outlier is this many usual steps from its neighbours, and as many usual residuals. Far
# beyond the steps, the size of the residuals no longer counts.
_STEPS, _RESIDUALS, _MANY_STEPS = 5.0, 3.0, 20.0
_SUDDEN = 3.0  # a jump is this many times the step before it, or the step after
_SMALLEST_KM = 1e-4
_FINE_SWEEP = 0.03  # radians between points, over which no residual changes much
_WIDEST_GAP = 30.0  # in usual intervals; across a longer one a residual changes no more


def outliers(seconds: Floats, residuals: Floats, rates: Floats) -> Mask:
    """`rates` are the radians of orbit a second at each point."""
    found, usual = np.zeros(len(residuals), bool), float(np.median(length(residuals)))
    if len(residuals) < _FEWEST_POINTS:
        return found
    intervals = np.diff(seconds)
    sweeps = rates * np.minimum(np.append(intervals, np.inf), np.append(np.inf, intervals))
    for stride in _STRIDES:
        if stride == 1 or len(residuals) >= 4 * stride * _FEWEST_POINTS:
            # A periapsis passes in a few points, so a smooth residual is a spike there.
            haste = np.maximum(sweeps / max(float(np.median(sweeps)), _FINE_SWEEP / stride), 1.0)
            for first in range(stride):
                some = slice(first, None, stride)
                found[some] |= _apart(residuals[some], usual, haste[some])
    return found & _between_jumps(residuals, intervals) if found.any() else found


def _apart(residuals: Floats, usual: float, haste: Floats) -> Mask:
    away = length(residuals - _running_median(residuals, _NEIGHBOURS))
    step = _usual_steps(length(np.diff(residuals, axis=0)))
    step = np.append(step, step[-1])
    limit = np.clip(_RESIDUALS * usual, _STEPS * step, _MANY_STEPS * step)
    return np.asarray(away > np.maximum(limit * haste, _SMALLEST_KM))


def _between_jumps(residuals: Floats, intervals: Floats) -> Mask:
    """The points of short runs that have a jump, or an end of the data, on each side."""
    gaps = np.clip(intervals / _running_median(intervals, _STEP_NEIGHBOURS), 1.0, _WIDEST_GAP)
    steps = length(np.diff(residuals, axis=0)) / gaps
    beside = np.minimum(np.append(np.inf, steps[:-1]), np.append(steps[1:], np.inf))
    jumps = steps > _SUDDEN * np.maximum(beside, _usual_steps(steps))
    run = np.append(0, np.cumsum(jumps))
    return np.asarray(np.bincount(run)[run] <= min(_NEIGHBOURS * _STRIDES[-1], len(run) // 4))


def _usual_steps(steps: Floats) -> Floats:
    return np.asarray(np.maximum(_running_median(steps, _STEP_NEIGHBOURS), np.median(steps)))


def _running_median(values: Floats, neighbours: int) -> Floats:
    """Near an end, the window stays within the values."""
    width = min(2 * neighbours + 1, len(values))
    medians = np.median(sliding_window_view(values, width, axis=0), axis=-1)
    return np.asarray(medians[np.clip(np.arange(len(values)) - neighbours, 0, len(medians) - 1)])
