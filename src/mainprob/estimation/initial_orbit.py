"""Initial orbit determination: a state to start from, out of the positions themselves."""

import numpy as np

from mainprob.aliases import Floats, Ints
from mainprob.analysis.velocities import joins, leaving_velocities, length, sweeps
from mainprob.errors import InputError
from mainprob.estimation.model import StateModel
from mainprob.estimation.observations import Observations, evenly

_PLACES = 9
_SWEEP = 0.5  # radians between two positions that are joined: noise counts for little over so much
_WIDEST_SWEEP = 3.0
_WITNESSES, _FEWEST_WITNESSES = 15, 4
_GOOD_MISS, _WORST_MISS = 1e-3, 0.3  # of the way from the candidate


@np.errstate(all="ignore")  # a wild position gives a NaN
def first_guess(points: Observations) -> tuple[int, Floats]:
    """A row near the middle, and a state for it that the positions around it bear out.

    The candidates come from pairs of positions, and from the velocities if there are any. Some may
    rest on an outlier, a gap or a burn, so each is tried on its neighbours.
    """
    seconds, position, body = points.seconds, points.position, points.like.body
    rows, later, reach = _pairs(points)
    ends = position[rows], position[later], seconds[later] - seconds[rows]
    joined = joins(*ends, body).leaving
    candidates = [joined, points.velocity[rows]]
    if np.isnan(joined).any():  # too far apart for the J2 motion to be found directly
        candidates += list(leaving_velocities(*ends, body.mu))
    tried = []
    for place, row in enumerate(rows.tolist()):
        witnesses = _neighbours(seconds, row, 2 * reach[place])
        for velocities in candidates:
            state = np.append(position[row], velocities[place])
            tried.append((_miss(points, row, state, witnesses), row, state))
        if min(miss for miss, _, _ in tried) < _GOOD_MISS:
            break
    miss, row, state = min(tried, key=lambda candidate: candidate[0])
    if miss < _WORST_MISS:
        return row, state
    if np.all(sweeps(*ends, body.mu) > _WIDEST_SWEEP) and np.isnan(points.velocity).all():
        raise InputError(
            "no two positions are within half a revolution, and there are no velocities, "
            "so a fit has nothing to start from"
        )
    raise InputError(
        f"these positions are on no orbit about {body.name}; check the body, the frame, the "
        "dates, and that the unit is km"
    )


def _pairs(points: Observations) -> tuple[Ints, Ints, Floats]:
    """Rows from the middle outwards, a later one for each, and the best time between the two."""
    seconds, position, mu = points.seconds, points.position, points.like.body.mu
    reach = _SWEEP / sweeps(position, position, np.ones(1), mu)
    rows = np.arange(len(points) - 1)
    later = np.maximum(np.searchsorted(seconds, seconds + reach)[:-1] - 1, rows + 1)
    # The last fixes of a burst have their next too near, or beyond the gap.
    unfitness = np.abs(np.log((seconds[later] - seconds[rows]) / reach[rows]))
    parts = np.array_split(rows, min(_PLACES, len(rows)))
    rows = np.array([part[np.argmin(np.floor(unfitness[part] * 2))] for part in parts])
    rows = rows[np.argsort(np.abs(seconds[rows] - seconds[[0, -1]].mean()))]
    return rows, later[rows], reach[rows]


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
    shares = length(reached - points.position[witnesses]) / way
    return float(np.median(np.nan_to_num(shares, nan=np.inf, posinf=np.inf)))
