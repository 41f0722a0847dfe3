"""All the zeros of a smooth function of time, close pairs included."""

from collections.abc import Callable

import numpy as np
from scipy.optimize import elementwise

from mainprob.arrays import Floats, Mask
from mainprob.errors import PropagationError

_TIME_TOLERANCE = 5e-8  # seconds


def crossings(
    function: Callable[[Floats], Floats], times: Floats, values: Floats
) -> tuple[Floats, Mask]:
    """The zeros between samples, and which of them the function rises through.

    The samples need only show each hump: one that stays short of zero is followed to its tip,
    so that a graze far shorter than their spacing is found too.
    """
    side = np.where(values[1:-1] >= 0, 1.0, -1.0)
    before, middle, after = (side * part for part in (values[:-2], values[1:-1], values[2:]))
    humps = np.flatnonzero((middle < before) & (middle <= after))
    if humps.size:
        tips = elementwise.find_minimum(
            lambda offset, time, sign: sign * function(time + offset),
            (
                times[humps] - times[humps + 1],
                np.zeros(len(humps)),
                times[humps + 2] - times[humps + 1],
            ),
            args=(times[humps + 1], side[humps]),
            tolerances={"xatol": 1e-4, "xrtol": 0, "frtol": 1e-4},
        )
        through = tips.f_x < 0
        times = np.append(times, (times[humps + 1] + tips.x)[through])
        values = np.append(values, (side[humps] * tips.f_x)[through])
        order = np.argsort(times)
        times, values = times[order], values[order]
    left = np.flatnonzero((values[:-1] >= 0) != (values[1:] >= 0))
    if not left.size:
        return np.empty(0), np.empty(0, bool)
    roots = elementwise.find_root(
        function,
        (times[left], times[left + 1]),
        tolerances={"xatol": _TIME_TOLERANCE, "xrtol": 4e-16},
    )
    # A sample that is a zero to rounding may change its sign when worked out again.
    at_sample = times[left + (np.abs(values[left + 1]) < np.abs(values[left]))]
    if (roots.status < -1).any():
        raise PropagationError("the search for an event did not converge")
    return np.where(roots.success, roots.x, at_sample), values[left] < 0
