"""The zeros of many curves at once, each between two points at which its sign differs.

The method is false position in its Pegasus form (Dowell and Jarratt 1972), which needs no slopes.
scipy has such solvers, but importing them takes longer than most commands do without them.
"""

from collections.abc import Callable

import numpy as np

from mainprob.aliases import Floats, Ints
from mainprob.errors import PropagationError

# The value of each of many curves, which are known by a key, at a point of its own.
Curves = Callable[[Floats, Ints], Floats]

_SMOOTH_STEPS, _MOST_STEPS = 12, 120


def zeros_between(
    curves: Curves, keys: Ints, points: Floats, values: Floats, tolerance: float
) -> Floats:
    """Return a zero for each of N `keys`, from `points` and their `values` of shape (2, N)."""
    (old, new), (at_old, at_new) = points.copy(), values.copy()
    narrow = tolerance + 4e-16 * np.abs(new)
    for count in range(_MOST_STEPS):
        if np.isnan(at_new).any():
            break
        if not (n := np.flatnonzero((np.abs(new - old) > narrow) & (at_new != 0))).size:
            return np.asarray(np.where(np.abs(at_old) < np.abs(at_new), old, new))
        # A curve may jump, as at a burn, and only halving is sure to find that.
        is_halved = count > _SMOOTH_STEPS and count % 2
        share = 0.5 if is_halved else at_new[n] / (at_new[n] - at_old[n])
        least = narrow[n] / np.abs(old[n] - new[n]) / 2  # so that the pair closes on the zero
        point = new[n] + np.clip(share, least, 1 - least) * (old[n] - new[n])
        value = curves(point, keys[n])
        has_crossed = (value >= 0) != (at_new[n] >= 0)
        lessened = at_old[n] * np.abs(at_new[n]) / (np.abs(at_new[n]) + np.abs(value))
        old[n] = np.where(has_crossed, new[n], old[n])
        at_old[n] = np.where(has_crossed, at_new[n], lessened)
        new[n], at_new[n] = point, value
    raise PropagationError("the search for an event did not converge")
