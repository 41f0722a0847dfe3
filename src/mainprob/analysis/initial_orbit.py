"""Initial orbit determination: one state, from positions that may be sparse, noisy or wrong.

Two positions about half a radian apart give a velocity, by the J2 motion that joins them or else by
Lambert's problem. A stated velocity is a candidate too. Any candidate may rest on an outlier, a gap
or a burn, so each is propagated to the positions around it, and the one with the least median miss
is taken. The search starts in the middle of the data, and stops at the first good candidate.
"""

import numpy as np

from mainprob.aliases import Floats, Ints
from mainprob.analysis.velocities import joins, length, sweeps
from mainprob.bodies import Body
from mainprob.errors import InputError, PropagationError
from mainprob.orbit.orbit import Orbit
from mainprob.propagation.propagator import Propagator
from mainprob.theory.angles import TURN

_MOST_PAIRS = 9
# Radians between the two positions of a pair. Over the first, noise counts for little.
_BEST_SWEEP, _WIDEST_SWEEP = 0.5, 3.0
_FEWEST_NEIGHBOURS, _MOST_NEIGHBOURS = 4, 15
_GOOD_MISS, _WORST_MISS = 1e-3, 0.3  # as shares of the distance travelled from the candidate
_HALVINGS = 50
# Of eccentric anomaly: half a period across the periapsis of any ellipse. Wider arcs would take
# positions a whole revolution apart for those of another orbit.
_WIDEST_ANOMALY = 0.77 * TURN


@np.errstate(all="ignore")  # a wild position gives a NaN
def initial_state(
    seconds: Floats, position: Floats, velocity: Floats, body: Body
) -> tuple[int, Floats]:
    """Return a row near the middle, and a state for it that the positions around it bear out.

    The times rise. The vectors are in km and km/s, in inertial axes with z the pole, and a velocity
    that is not known is NaN. The state has the shape (6,).
    """
    rows, later, intervals = _pairs(seconds, position, body.mu)
    ends = position[rows], position[later], seconds[later] - seconds[rows]
    joined, _ = joins(*ends, body)
    candidates = [joined, velocity[rows]]
    if np.isnan(joined).any():  # too far apart for the J2 motion to be found directly
        candidates += list(leaving_velocities(*ends, body.mu))
    tried = []
    for pair, row in enumerate(rows.tolist()):
        near = _neighbours(seconds, row, 2 * intervals[pair])
        for velocities in candidates:
            state = np.append(position[row], velocities[pair])
            miss = _miss(state, body, seconds[near] - seconds[row], position[near])
            tried.append((miss, row, state))
        if min(miss for miss, _, _ in tried) < _GOOD_MISS:
            break
    miss, row, state = min(tried, key=lambda candidate: candidate[0])
    if miss < _WORST_MISS:
        return row, state
    if np.all(sweeps(*ends, body.mu) > _WIDEST_SWEEP) and np.isnan(velocity).all():
        raise InputError(
            "no two positions are within half a revolution, and there are no velocities, "
            "so a fit has nothing to start from"
        )
    raise InputError(
        f"these positions are on no orbit about {body.name}; check the body, the frame, the "
        "dates, and that the unit is km"
    )


def evenly(count: int, most: int) -> Ints:
    """Choose up to `most` of `count` rows, evenly spaced and with both ends."""
    return np.linspace(0, count - 1, min(count, most)).round().astype(np.int64)


def _pairs(seconds: Floats, position: Floats, mu: float) -> tuple[Ints, Ints, Floats]:
    """Return rows from the middle outwards, a later row for each, and their ideal interval."""
    ideal = _BEST_SWEEP / sweeps(position, position, np.ones(1), mu)
    rows = np.arange(len(seconds) - 1)
    later = np.maximum(np.searchsorted(seconds, seconds + ideal)[:-1] - 1, rows + 1)
    # The last fixes of a burst have their next too near, or beyond the gap.
    penalty = np.abs(np.log((seconds[later] - seconds[rows]) / ideal[rows]))
    parts = np.array_split(rows, min(_MOST_PAIRS, len(rows)))
    rows = np.array([part[np.argmin(np.floor(penalty[part] * 2))] for part in parts])
    rows = rows[np.argsort(np.abs(seconds[rows] - seconds[[0, -1]].mean()))]
    return rows, later[rows], ideal[rows]


def _neighbours(seconds: Floats, row: int, within: float) -> Ints:
    """Choose the rows on which a candidate is tried: those within some seconds, or the nearest."""
    apart = np.abs(seconds - seconds[row])
    count = max(np.count_nonzero(apart <= within), _FEWEST_NEIGHBOURS + 1)
    nearest = np.argsort(apart)[1:count]
    return np.sort(nearest[evenly(len(nearest), _MOST_NEIGHBOURS)])


def _miss(state: Floats, body: Body, seconds: Floats, position: Floats) -> float:
    """Return the median miss of some positions by a state, as a share of the distance travelled."""
    try:
        orbit = Orbit.from_state(state[None, :3], state[None, 3:], body)
        propagator = Propagator(orbit, "precise", on_reentry="nan")
        propagator.check_reach(np.abs(seconds).max(keepdims=True))
        reached = propagator.true_of_epoch_states(seconds)[0][0]
    except (InputError, PropagationError):  # the candidate is NaN, or no orbit
        return np.inf
    travelled = np.minimum(length(state[3:]) * np.abs(seconds), length(reached))
    shares = length(reached - position) / travelled
    return float(np.median(np.nan_to_num(shares, nan=np.inf, posinf=np.inf)))


def leaving_velocities(first: Floats, second: Floats, seconds: Floats, mu: float) -> Floats:
    """Solve Lambert's problem in universal variables, for up to half a revolution.

    Return the two-body velocity at each `first` position, for the short way round and for the long
    way. The shape is (2, positions, 3).
    """
    r1, r2 = length(first), length(second)
    a = np.sqrt(r1 * r2 + np.vecdot(first, second)) * [[1.0], [-1.0]]
    low, high = np.full(a.shape, -(TURN**2)), np.full(a.shape, _WIDEST_ANOMALY**2)
    for _ in range(_HALVINGS):
        z = (low + high) / 2 + 1e-9  # the Stumpff functions are 0/0 at z = 0
        root = np.sqrt(z + 0j)
        c, s = (1 - np.cos(root)).real / z, ((root - np.sin(root)) / root).real / z
        y = r1 + r2 + a * (z * s - 1) / np.sqrt(c)
        is_late = (y / c) ** 1.5 * s + a * np.sqrt(y) > np.sqrt(mu) * seconds  # false if y < 0
        low, high = np.where(is_late, low, z), np.where(is_late, z, high)
    f, g = 1 - y / r1, a * np.sqrt(y / mu)
    return np.asarray((second - f[..., None] * first) / g[..., None])
