"""All the zeros of many smooth functions of time, close pairs included."""

from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np

from mainprob.analysis.events.ragged import joined
from mainprob.base.arrays import Floats, Ints, Mask
from mainprob.errors import PropagationError

_TIME_TOLERANCE = 5e-8  # seconds
# A convex hump reaches no further than its sides' slopes carry it. This allows for one that is not.
_REACH_FACTOR = 4.0

# The value of each of many curves, which are known by a key, at a time of its own.
Curves = Callable[[Floats, Ints], Floats]


class Samples(NamedTuple):
    """Each curve's samples are together, and in order of time."""

    keys: Ints
    times: Floats
    values: Floats


class Roots(NamedTuple):
    keys: Ints
    times: Floats
    rising: Mask


def crossings(
    curves: Curves, sampled: Iterable[Samples], wanted: Callable[[Ints, Mask], Mask]
) -> Roots:
    """The zeros between samples that are `wanted`, going by their curve and whether it rises.

    The samples need only show each hump: one that stays short of zero is followed to its tip,
    so that a graze far shorter than their spacing is found too. All curves are solved together,
    since a call of a propagator costs more than a state does.
    """
    pairs, humps = [], []
    for samples in sampled:
        pairs.append(_runs(samples, _sign_changes(samples), 2))
        humps.append(_runs(samples, _humps(samples), 3))
    pairs += _either_side_of_tips(curves, joined(humps))
    keys, times, values = joined(pairs)
    kept = wanted(keys, values[0] < 0)
    keys, times, values = keys[kept], times[:, kept], values[:, kept]
    return Roots(keys, _roots(curves, Samples(keys, times, values)), values[0] < 0)


def _runs(samples: Samples, firsts: Ints, length: int) -> Samples:
    """Its times and values have a row for each of `length` samples in a row."""
    places = firsts + np.arange(length)[:, None]
    return Samples(samples.keys[firsts], samples.times[places], samples.values[places])


def _sign_changes(samples: Samples) -> Ints:
    above = samples.values >= 0
    return np.flatnonzero((above[:-1] != above[1:]) & (samples.keys[:-1] == samples.keys[1:]))


def _humps(samples: Samples) -> Ints:
    """Where the middle of three samples is nearest to zero, and the tip may reach it."""
    keys, times, values = samples
    side = np.where(values[1:-1] >= 0, 1.0, -1.0)
    before, middle, after = (side * part for part in (values[:-2], values[1:-1], values[2:]))
    at = np.flatnonzero((middle < before) & (middle <= after) & (keys[:-2] == keys[2:]))
    ratio = (times[at + 2] - times[at + 1]) / (times[at + 1] - times[at])
    reach = np.maximum((before[at] - middle[at]) * ratio, (after[at] - middle[at]) / ratio)
    return at[middle[at] < _REACH_FACTOR * reach]


def _either_side_of_tips(curves: Curves, humps: Samples) -> list[Samples]:
    """The pairs of samples that hold a zero, from the humps whose tips pass through it."""
    keys, times, values = humps
    if not keys.size:
        return []
    from scipy.optimize import elementwise

    side = np.where(values[1] >= 0, 1.0, -1.0)
    tips = elementwise.find_minimum(
        lambda offset, time, sign, key: sign * curves(time + offset, key.astype(np.int64)),
        tuple(times - times[1]),
        args=(times[1], side, keys),
        tolerances={"xatol": 1e-4, "xrtol": 0, "frtol": 1e-2},
    )
    through = tips.f_x < 0
    times = np.array([times[0], times[1] + tips.x, times[2]])[:, through]
    values = np.array([values[0], side * tips.f_x, values[2]])[:, through]
    return [Samples(keys[through], times[n : n + 2], values[n : n + 2]) for n in (0, 1)]


def _roots(curves: Curves, pairs: Samples) -> Floats:
    keys, times, values = pairs
    if not keys.size:
        return np.empty(0)
    from scipy.optimize import elementwise

    roots = elementwise.find_root(
        lambda time, key: curves(time, key.astype(np.int64)),
        tuple(times),
        args=(keys,),
        tolerances={"xatol": _TIME_TOLERANCE, "xrtol": 4e-16},
    )
    if (roots.status < -1).any():
        raise PropagationError("the search for an event did not converge")
    # A sample that is a zero to rounding may change its sign when worked out again.
    at_sample = np.where(np.abs(values[1]) < np.abs(values[0]), times[1], times[0])
    return np.asarray(np.where(roots.success, roots.x, at_sample))
