"""Initial orbit determination: a state to start from, out of the positions themselves."""

import numpy as np

from mainprob.analysis.velocities import joins, length, sweeps
from mainprob.base.arrays import Floats, Ints
from mainprob.errors import InputError
from mainprob.estimation.model import StateModel
from mainprob.estimation.observations import Observations, evenly

_PLACES = 9
_SWEEP = 0.5  # radians between two positions that are joined: noise counts for little over so much
_WITNESSES, _FEWEST_WITNESSES = 15, 4
_GOOD_MISS, _WORST_MISS = 1e-3, 0.3  # of the way from the candidate


def first_guess(points: Observations) -> tuple[int, Floats]:
    """A row near the middle, and a state for it that the positions around it bear out.

    The candidates come from pairs of positions, and from the velocities if there are any. Some may
    rest on an outlier, a gap or a burn, so each is tried on its neighbours.
    """
    rows = evenly(len(points), _PLACES)
    rows = rows[np.argsort(np.abs(points.seconds[rows] - points.seconds[[0, -1]].mean()))]
    seconds, position, body = points.seconds, points.position, points.like.body
    with np.errstate(all="ignore"):
        reach = _SWEEP / sweeps(position[rows], position[rows], np.ones(1), body.mu)
    later = np.maximum(np.searchsorted(seconds, seconds[rows] + reach) - 1, rows + 1)
    later = np.minimum(later, len(points) - 1)
    joined = joins(position[rows], position[later], seconds[later] - seconds[rows], body).leaving
    tried = []
    for place, row in enumerate(rows.tolist()):
        witnesses = _neighbours(seconds, row, 2 * reach[place])
        for velocity in (joined[place], points.velocity[row]):
            state = np.append(position[row], velocity)
            tried.append((_miss(points, row, state, witnesses), row, state))
        if min(miss for miss, _, _ in tried) < _GOOD_MISS:
            break
    miss, row, state = min(tried, key=lambda candidate: candidate[0])
    if miss < _WORST_MISS:
        return row, state
    if not (np.isfinite(joined).any() or np.isfinite(points.velocity).any()):
        raise InputError(
            "no two positions are within a quarter of a revolution, and there are no velocities, "
            "so a fit has nothing to start from"
        )
    raise InputError(
        f"these positions are on no orbit about {body.name}; check the body, the frame, the "
        "dates, and that the unit is km"
    )


def _neighbours(seconds: Floats, row: int, reach: float) -> Ints:
    apart = np.abs(seconds - seconds[row])
    count = max(np.count_nonzero(apart <= reach), _FEWEST_WITNESSES + 1)
    nearest = np.argsort(apart)[1:count]
    return np.sort(nearest[evenly(len(nearest), _WITNESSES)])


def _miss(points: Observations, row: int, state: Floats, witnesses: Ints) -> float:
    if not np.isfinite(state).all():
        return np.inf
    seconds = points.seconds[witnesses] - points.seconds[row]
    reached = StateModel(points.like, "precise", None).states(None, state[None], seconds)[0, :, :3]
    way = np.minimum(length(state[3:]) * np.abs(seconds), length(reached))
    with np.errstate(all="ignore"):
        shares = length(reached - points.position[witnesses]) / way
    return float(np.median(np.nan_to_num(shares, nan=np.inf, posinf=np.inf)))
