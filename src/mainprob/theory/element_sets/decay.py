"""The first time at which SGP4 reports an error for an element set.

Its error codes cannot be taken row by row. They come and go with each periapsis at first, and later
SGP4's polynomial for the drag passes through zero and it gives false states with no error at all.
So the search has sample times of its own, and its answer depends on nothing but the set.
"""

import math
from collections.abc import Sequence

import numpy as np
from sgp4.earth_gravity import wgs72

from mainprob import engine
from mainprob.base.arrays import Floats, Mask
from mainprob.theory.element_sets.records import Record, period, states

_MU, _RADIUS = wgs72.mu, wgs72.radiusearthkm
# The errors last from some time to at least 1.5 times it, so one of these times falls among them.
_LADDER = np.append(0.0, 600.0 * 1.4 ** np.arange(64))
_MOST_PARTS = 64
_SCAN_SAMPLES, _SCAN_STEP, _FINE_STEP = 128, 120.0, 2.0
# A scan may step over the first errors, which are brief; this many revolutions are gone over again.
_LOOK_BACK = 32
_J2_MARGIN = 40.0  # km by which the radius may fall short of the osculating periapsis
_TIDAL_RATE = 6 * (2 * np.pi / 3.156e7) ** 2  # bounds n (de/dt) / e under the Sun and the Moon
_LADDERS_A_BLOCK = 2048


def decay_times(records: Sequence[Record], side: int, reach: Floats) -> tuple[Floats, Floats]:
    """How long each set lasts after its epoch (`side` 1) or before it (-1), in seconds.

    The answer is infinite where the set outlasts the second array, which is at least `reach`.
    """
    slack = _LOOK_BACK * np.array([period(record) for record in records])
    rungs = np.minimum(np.searchsorted(_LADDER, reach + slack), len(_LADDER) - 1)
    lasts = np.full(len(records), np.inf)
    for block in engine.slices(len(records), _LADDERS_A_BLOCK):
        some, own_rungs = records[block], rungs[block]
        times = _LADDER[np.minimum(np.arange(own_rungs.max() + 1), own_rungs[:, None])]
        suspect = _suspect(some, side, times) & (np.diff(times) > 0)
        for row in np.flatnonzero(suspect.any(axis=1)).tolist():
            if (found := _search(some[row], side, times[row], suspect[row])) is not None:
                lasts[block.start + row] = _last_good(some[row], side, found)
    return lasts, _LADDER[rungs] - slack


def _suspect(records: Sequence[Record], side: int, times: Floats) -> Mask:
    """For each gap between the times, whether an error could lie within it."""
    codes, position, velocity = states(records, side * times)
    with np.errstate(all="ignore"):
        momentum = np.cross(position, velocity)
        p = np.vecdot(momentum, momentum) / _MU
        a = 1 / (2 / np.linalg.norm(position, axis=-1) - np.vecdot(velocity, velocity) / _MU)
        e = np.sqrt(np.maximum(1 - p / a, 0.0))
        height = np.where(codes == 0, p / (1 + e) - _RADIUS, np.nan)
        sinking = _TIDAL_RATE * e * np.sqrt(a**5 / _MU)
    lowest = np.minimum(height[:, :-1], height[:, 1:])
    return np.asarray(~(lowest > _J2_MARGIN + sinking[:, :-1] * np.diff(times)))


def _search(record: Record, side: int, times: Floats, suspect: Mask) -> float | None:
    """The first sample with an error, in the suspect gaps between the times."""
    for gap in np.flatnonzero(suspect).tolist():
        low, high = times[gap : gap + 2].tolist()
        scans = math.ceil((high - low) / (_SCAN_SAMPLES * _SCAN_STEP))
        if scans <= 2:
            found = _scan(record, side, low, high, _SCAN_STEP)
        else:
            parts = np.linspace(low, high, min(scans, _MOST_PARTS) + 1)
            found = _search(record, side, parts, _suspect([record], side, parts[None])[0])
        if found is not None:
            return found
    return None


def _scan(record: Record, side: int, low: float, high: float, step: float) -> float | None:
    """The first error after `low`, up to `high` itself."""
    times = high - step * np.arange(np.ceil((high - low) / step))[::-1]
    codes, position, _ = states([record], side * times)
    failed = np.flatnonzero((codes[0] != 0) | np.isnan(position[0, :, 0]))
    return float(times[failed[0]]) if len(failed) else None


def _last_good(record: Record, side: int, failure: float) -> float:
    """Back from a failure to the first of its kind, and to within a microsecond of its start."""
    revolution = period(record)
    floor = max(failure - _LOOK_BACK * revolution + _FINE_STEP, 0.0)
    step = max(_FINE_STEP, revolution / 50_000)
    while failure > floor:
        earlier = _scan(record, side, max(failure - 1.1 * revolution, floor), failure, step)
        if earlier is None or earlier == failure:
            break
        failure = earlier
    good = max(failure - step, floor)
    for _ in range(24):
        middle = (good + failure) / 2
        if record.sgp4_tsince(side * middle / 60)[0]:
            failure = middle
        else:
            good = middle
    return good
