"""Which of a list of measured positions are outliers, and how noisy the others are.

Both are judged by the residuals against any orbit, which need not fit well. The error of a model
and the drift after a burn are large, but smooth. So a large residual does not make an outlier, and
there are two rules.

- A wild fix is far from the running median, and the residuals jump to reach it and to leave it.
- A receiver that has just been switched on needs time to settle. Its first fixes after a gap are
  far from those that follow, and after a cold start they come in smoothly over minutes.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from mainprob.aliases import Floats, Ints, Mask
from mainprob.analysis.velocities import length

# A step is the change from one residual to the next.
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
_GAP = 3.5  # usual intervals without a fix, after which the receiver may have to settle
# Within so many seconds, a settling fix is so many times as far from the median as the others are.
_SETTLING_SECONDS, _SETTLING_SPREADS = 900.0, 4.0
# A cold start begins so many usual residuals off, at least these km, and shrinks by this factor.
_COLD, _COLD_KM, _COMING_IN = 10.0, 0.05, 1.3
_SECOND_DIFFERENCE = 2.175  # the median length of white noise's, over the rms length of that noise


def outliers(seconds: Floats, residuals: Floats, rates: Floats) -> Mask:
    """Find the points whose residuals, of shape (points, 3), leave those of their neighbours.

    `rates` are the radians of orbit a second at each point.
    """
    found, usual = np.zeros(len(residuals), bool), float(np.median(length(residuals)))
    if len(residuals) < _FEWEST_POINTS:
        return found
    for burst in bursts_of_fixes(seconds):
        early = burst[seconds[burst] - seconds[burst[0]] < _SETTLING_SECONDS]
        found[early[: _settling(residuals[early], usual)]] = True
    # Without those, which would hide a wild fix beside them.
    found[~found] = _wild(seconds[~found], residuals[~found], rates[~found], usual)
    return found


def _wild(seconds: Floats, residuals: Floats, rates: Floats, usual: float) -> Mask:
    """Find the residuals that are far from the running median, and lie between two jumps."""
    found, intervals = np.zeros(len(residuals), bool), np.diff(seconds)
    sweeps = rates * np.minimum(np.append(intervals, np.inf), np.append(np.inf, intervals))
    for stride in _STRIDES:
        if stride == 1 or len(residuals) >= 4 * stride * _FEWEST_POINTS:
            # A periapsis passes in a few points, so a smooth residual is a spike there.
            allowance = np.maximum(
                sweeps / max(float(np.median(sweeps)), _FINE_SWEEP / stride), 1.0
            )
            for first in range(stride):
                rows = slice(first, None, stride)
                found[rows] |= _off_median(residuals[rows], usual, allowance[rows])
    return found & _between_jumps(residuals, intervals) if found.any() else found


def bursts_of_fixes(seconds: Floats) -> list[Ints]:
    """Split the rows of a log at its gaps."""
    intervals = np.diff(seconds)
    return np.split(
        np.arange(len(seconds)), np.flatnonzero(intervals > _GAP * np.median(intervals)) + 1
    )


def noise(residuals: Floats) -> float:
    """Return the rms length of the part of the residuals that changes from each point to the next.

    It comes from the median second difference, which outliers, gaps and burns hardly move.
    """
    return (
        float(np.median(length(np.diff(residuals, min(2, len(residuals) - 1), axis=0))))
        / _SECOND_DIFFERENCE
    )


def _settling(residuals: Floats, usual: float) -> int:
    """Count the first residuals of a burst of fixes that are still far from those that follow."""
    count = 0
    while len(rest := residuals[count:]) >= _FEWEST_POINTS:
        distance = length(rest - np.median(rest, axis=0))
        is_far = distance > max(_SETTLING_SPREADS * np.median(distance), _SMALLEST_KM)
        if not is_far[0]:
            break
        count += int(np.argmin(is_far))
    # A cold start may not have settled by the end of its burst, but it is far off and coming in.
    sizes = length(residuals)
    start = np.median(sizes[:_NEIGHBOURS])
    is_coming_in = len(sizes) > _NEIGHBOURS and start > _COMING_IN * sizes[-1]
    if count > 2 * _NEIGHBOURS or (is_coming_in and start > max(_COLD * usual, _COLD_KM)):
        count += int(np.argmin(np.append(sizes[count:] > _RESIDUALS * usual, False)))
    return count


def _off_median(residuals: Floats, usual: float, allowance: Floats) -> Mask:
    """Find the residuals that are far from the running median. `allowance` widens the limit."""
    distance = length(residuals - _running_median(residuals, _NEIGHBOURS))
    step = _usual_steps(length(np.diff(residuals, axis=0)))
    step = np.append(step, step[-1])
    limit = np.clip(_RESIDUALS * usual, _STEPS * step, _MANY_STEPS * step)
    return np.asarray(distance > np.maximum(limit * allowance, _SMALLEST_KM))


def _between_jumps(residuals: Floats, intervals: Floats) -> Mask:
    """Find the points of short runs that have a jump, or an end of the data, on each side."""
    gaps = np.clip(intervals / _running_median(intervals, _STEP_NEIGHBOURS), 1.0, _WIDEST_GAP)
    steps = length(np.diff(residuals, axis=0)) / gaps
    beside = np.minimum(np.append(np.inf, steps[:-1]), np.append(steps[1:], np.inf))
    jumps = steps > _SUDDEN * np.maximum(beside, _usual_steps(steps))
    run = np.append(0, np.cumsum(jumps))
    return np.asarray(np.bincount(run)[run] <= min(_NEIGHBOURS * _STRIDES[-1], len(run) // 4))


def _usual_steps(steps: Floats) -> Floats:
    """Return the running median of the steps, but no less than the median of them all."""
    return np.asarray(np.maximum(_running_median(steps, _STEP_NEIGHBOURS), np.median(steps)))


def _running_median(values: Floats, neighbours: int) -> Floats:
    """Return the median around each value. Near an end, the window stays within the values."""
    width = min(2 * neighbours + 1, len(values))
    medians = np.median(sliding_window_view(values, width, axis=0), axis=-1)
    return np.asarray(medians[np.clip(np.arange(len(values)) - neighbours, 0, len(medians) - 1)])
