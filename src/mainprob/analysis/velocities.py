"""The velocities that a list of positions implies. Inertial axes with z the pole; km and seconds.

Each position is joined to the next by the J2 motion through both. That leaves a small kink at every
position, from the other forces, and only those kinks are interpolated. A polynomial through the
positions themselves would have to follow the whole orbit, which it does badly at a file's ends.
"""

import math
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre

from mainprob import engine
from mainprob.aliases import Floats
from mainprob.bodies import Body
from mainprob.propagation.interpolate import j2_gravity
from mainprob.theory.angles import TURN

WIDEST_SWEEP = 1.6  # radians of a circular orbit, between two positions that can be joined
_FINEST_SWEEP = 0.01  # positions closer than this add more rounding than they tell
_NODES, _MOST_TURNS, _BLOCK = 12, 80, 4096
_HIGHEST_DEGREE = 10
_ONE_SIDED = 20  # how many times rougher one side must be for the other to be taken
_OTHER_FORCES = 2e-5  # as a share of gravity, where the positions are too few to show them


class Joins(NamedTuple):
    """The velocities at the two ends of each join; NaN where there is none."""

    leaving: Floats
    arriving: Floats


def sweeps(first: Floats, second: Floats, seconds: Floats, mu: float) -> Floats:
    """The angle that a circular orbit through the lower position covers in that time."""
    lower = np.minimum(length(first), length(second))
    return np.asarray(seconds * np.sqrt(mu / lower**3))


def joins(first: Floats, second: Floats, seconds: Floats, body: Body) -> Joins:
    """The J2 motion from each `first` position to the `second`, in `seconds`."""
    found = Joins(np.full(first.shape, np.nan), np.full(first.shape, np.nan))
    with np.errstate(all="ignore"):
        sweep = sweeps(first, second, seconds, body.mu)
        near = np.flatnonzero((sweep > 0) & (sweep <= WIDEST_SWEEP))
        for block in engine.slices(len(near), _BLOCK):
            rows = near[block]
            found.leaving[rows], found.arriving[rows] = _solve(
                first[rows], second[rows], seconds[rows, None], body
            )
    return found


def velocities(seconds: Floats, position: Floats, body: Body) -> tuple[Floats, Floats]:
    """The velocity at each position and an estimate of its error; NaN for one that stands alone."""
    steps = np.diff(seconds)
    if not len(steps):
        return np.full((1, 3), np.nan), np.full(1, np.nan)
    leaving, arriving = joins(position[:-1], position[1:], steps, body)
    joined = np.isfinite(leaving[:, 0])
    # With the kinks added up twice comes a smooth curve: how far the other forces have moved it.
    kinks = np.nan_to_num(leaving[1:] - arriving[:-1])
    slopes = np.cumsum(np.vstack([np.zeros(3), kinks]), axis=0)
    moved = np.cumsum(np.vstack([np.zeros(3), slopes * steps[:, None]]), axis=0)
    gaps_before = np.cumsum(np.append(0, ~joined))
    onward = np.append(joined, False)
    join = np.where(onward, np.arange(len(seconds)), np.maximum(np.arange(len(seconds)) - 1, 0))
    velocity = np.where(onward[:, None], leaving[join], arriving[join])
    with np.errstate(all="ignore"):
        usual = np.median(sweeps(position[:-1], position[1:], steps, body.mu))
        stride = int(np.clip(np.nan_to_num(_FINEST_SWEEP / usual), 1, max(len(steps) // 8, 1)))
        rate, error = _derivative(seconds, moved, gaps_before, stride)
        unseen = _OTHER_FORCES * body.mu / length(position) ** 2 * steps[join]
    velocity += np.nan_to_num(rate - slopes[join])
    error = np.where(np.isfinite(error), error, unseen)
    return velocity, np.where(np.isfinite(velocity[:, 0]), error, np.nan)


def length(vectors: Floats) -> Floats:
    return np.asarray(np.sqrt(np.vecdot(vectors, vectors)))


@cache
def _collocation() -> tuple[Floats, Floats, Floats]:
    """Gauss's nodes and weights on [0, 1], and the double integral that is zero at both ends."""
    nodes, weights = legendre.leggauss(_NODES)
    twice = legendre.legint(np.linalg.inv(legendre.legvander(nodes, _NODES - 1)), 2, lbnd=-1) / 4
    share = (nodes + 1) / 2
    sag = legendre.legval(nodes, twice).T - share[:, None] * legendre.legval(1.0, twice)
    return share, weights / 2, np.asarray(sag, np.float64)


def _solve(first: Floats, second: Floats, seconds: Floats, body: Body) -> tuple[Floats, Floats]:
    """Picard's iteration on the sag from the chord."""
    share, weights, sag = _collocation()
    chord = first + share[:, None, None] * (second - first)
    radius = length(first) + share[:, None] * (length(second) - length(first))
    path = chord * (radius / length(chord))[..., None]
    for _ in range(_MOST_TURNS):
        pull = j2_gravity(path, body.mu, body.oblateness)
        before, path = path, chord + np.tensordot(sag, pull, 1) * seconds**2
        change = length(path - before).max(axis=0) / radius[0]
        if not np.any(change > 1e-14):
            break
    mean = np.where(change[:, None] < 1e-12, (second - first) / seconds, np.nan)
    return (
        mean - seconds * np.tensordot(weights * (1 - share), pull, 1),
        mean + seconds * np.tensordot(weights * share, pull, 1),
    )


def _derivative(
    seconds: Floats, values: Floats, gaps_before: Floats, stride: int
) -> tuple[Floats, Floats]:
    """Newton's series at each point, cut where its terms are least, and the size of those terms.

    It takes in the nearer neighbour each time, unless that side is much the rougher, as at a burn.
    """
    count = len(seconds)
    low = np.arange(count)  # the first of the points in use
    differences, product = values, np.ones(count)
    total, last = np.zeros((count, 3)), np.full(count, np.inf)
    best, error = np.full((count, 3), np.nan), np.full(count, np.inf)
    noise = np.inf
    for degree in range(1, _HIGHEST_DEGREE + 2):
        reach = degree * stride
        if reach >= count:
            break
        width = seconds[reach:] - seconds[:-reach]
        width[gaps_before[reach:] != gaps_before[:-reach]] = np.nan
        differences = (differences[stride:] - differences[:-stride]) / width[:, None]
        noise = min(noise, _scatter(differences, width, degree))
        padded = np.pad(differences, ((stride, reach), (0, 0)), constant_values=np.nan)
        left, right = padded[low], padded[low + stride]
        back = seconds - seconds[np.maximum(low - stride, 0)]
        ahead = seconds - seconds[np.minimum(low + reach, count - 1)]
        rough_left, rough_right = (np.nan_to_num(length(d), nan=np.inf) for d in (left, right))
        leftward = np.where(
            back < -ahead,
            rough_left <= _ONE_SIDED * rough_right,
            _ONE_SIDED * rough_left < rough_right,
        ) & np.isfinite(rough_left)
        term = np.where(leftward[:, None], left, right) * product[:, None]
        total = total + term
        size = np.maximum(last, length(term))
        better = (size < error) | ((degree <= 2) & np.isfinite(term[:, 0]))
        best[better], error[better] = total[better], size[better]
        last = length(term) if degree > 1 else np.zeros(count)
        product = product * np.where(leftward, back, ahead)
        low = np.where(leftward, low - stride, low)
    return best, np.maximum(2 * error, noise)


def _scatter(differences: Floats, width: Floats, degree: int) -> float:
    """The error of a velocity, if these divided differences were all rounding of the positions."""
    sizes = length(differences) * (width / degree) ** (degree - 1)
    sizes = sizes[np.isfinite(sizes)]
    gain = math.sqrt(math.comb(2 * degree, degree)) / math.factorial(degree)
    return float(np.median(sizes)) / gain if len(sizes) and degree > 1 else np.inf


# --- Lambert's problem in universal variables, for up to half a revolution of two-body motion.


_HALVINGS = 50
# Of eccentric anomaly: half a period across the periapsis of any ellipse. Wider arcs would take
# positions a whole revolution apart for those of another orbit.
_WIDEST = 0.77 * TURN


def leaving_velocities(first: Floats, second: Floats, seconds: Floats, mu: float) -> Floats:
    """At each `first` position, the short way round and the long way: shape (2, positions, 3)."""
    r1, r2 = length(first), length(second)
    a = np.sqrt(r1 * r2 + np.vecdot(first, second)) * [[1.0], [-1.0]]
    low, high = np.full(a.shape, -(TURN**2)), np.full(a.shape, _WIDEST**2)
    for _ in range(_HALVINGS):
        z = (low + high) / 2 + 1e-9  # the Stumpff functions are 0/0 at z = 0
        root = np.sqrt(z + 0j)
        c, s = (1 - np.cos(root)).real / z, ((root - np.sin(root)) / root).real / z
        y = r1 + r2 + a * (z * s - 1) / np.sqrt(c)
        is_late = (y / c) ** 1.5 * s + a * np.sqrt(y) > np.sqrt(mu) * seconds  # false if y < 0
        low, high = np.where(is_late, low, z), np.where(is_late, z, high)
    f, g = 1 - y / r1, a * np.sqrt(y / mu)
    return np.asarray((second - f[..., None] * first) / g[..., None])
