"""The velocities that a list of positions implies, and a file's own velocities held against them.

Each position is joined to the next by the J2 motion through both. The other forces leave a small
discontinuity of the velocity at every position, and only those are interpolated. A polynomial
through the positions would have to follow the whole orbit, which it does badly at a file's ends.

Units are km and seconds. Bare arrays are in inertial axes with z the pole.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.polynomial import legendre

from mainprob import engine
from mainprob.aliases import Floats, Ints, Mask
from mainprob.bodies import Body
from mainprob.formats.listing import Arc, in_true_of_epoch
from mainprob.propagation.interpolate import SmoothArc, j2_gravity
from mainprob.time.epoch import Epoch

WIDEST_SWEEP = 1.6  # radians of a circular orbit, between two positions that can be joined
_FINEST_SWEEP = 0.01  # positions closer than this add more rounding than they tell
_NODES = 12  # of the collocation between two positions
_MOST_ITERATIONS = 80
_BLOCK = 4096
_HIGHEST_DEGREE = 10
_ONE_SIDED = 20  # how many times rougher one side must be for the other to be taken
_OTHER_FORCES = 2e-5  # as a share of gravity, where the positions are too few to show them

# The check of a file's velocities
_PAIRS = 32
_PAIR_SWEEP = 0.1  # radians between the two states of a pair
_TOLERANCE = 2e-3  # of the speed
_UNIT_FACTORS = (10.0, 0.1, 100.0, 0.01, 1e3, 1e-3, 1e4, 1e-4)

# A gap is so many times the usual step on either side, and over so many seconds.
_GAP_STEPS, _SHORTEST_GAP, _NEARBY_STEPS = 3.5, 240.0, 5
_USUAL_SPREAD = 1.5  # a step within so many times the usual one of any part of the arc is no gap
_GAP_SWEEP = 3.2  # radians; a longer step is a gap, however usual
_TIMES_WORSE = 3  # stated velocities that are so much further off than the derived may be are bad
_ROWS_JUDGED = 9
_BIAS = 2e-6  # a tenth of the other forces, as a share of gravity
_SAME_VELOCITY = 1e-9  # km/s


def sweeps(first: Floats, second: Floats, seconds: Floats, mu: float) -> Floats:
    """Return the angle in radians that a circular orbit through the lower position would cover."""
    lower = np.minimum(length(first), length(second))
    return np.asarray(seconds * np.sqrt(mu / lower**3))


def joins(first: Floats, second: Floats, seconds: Floats, body: Body) -> Floats:
    """Find the J2 motion from each `first` position (N, 3) to its `second`, in `seconds` (N,).

    Return the velocities (2, N, 3) with which it leaves and arrives, or NaN where there is none.
    """
    found = np.full((2, *first.shape), np.nan)
    with np.errstate(all="ignore"):
        sweep = sweeps(first, second, seconds, body.mu)
        near = np.flatnonzero((sweep > 0) & (sweep <= WIDEST_SWEEP))
        for block in engine.slices(len(near), _BLOCK):
            rows = near[block]
            found[:, rows] = _solve(first[rows], second[rows], seconds[rows, None], body)
    return found


def velocities(seconds: Floats, position: Floats, body: Body) -> tuple[Floats, Floats]:
    """Return the velocity (N, 3) at each position, and an estimate (N,) of its error.

    Both are NaN for a position that is too far from its neighbours to be joined to either.
    """
    steps = np.diff(seconds)
    if not len(steps):
        return np.full((1, 3), np.nan), np.full(1, np.nan)
    leaving, arriving = joins(position[:-1], position[1:], steps, body)
    joined = np.isfinite(leaving[:, 0])
    # Adding the jumps up twice gives a smooth curve: how far the other forces have moved it.
    jumps = np.nan_to_num(leaving[1:] - arriving[:-1])
    slopes = np.cumsum(np.vstack([np.zeros(3), jumps]), axis=0)
    moved = np.cumsum(np.vstack([np.zeros(3), slopes * steps[:, None]]), axis=0)
    gaps_before = np.cumsum(np.append(0, ~joined))
    onward = np.append(joined, False)
    join = np.where(onward, np.arange(len(seconds)), np.maximum(np.arange(len(seconds)) - 1, 0))
    velocity = np.where(onward[:, None], leaving[join], arriving[join])
    with np.errstate(all="ignore"):
        rate, error = _derivative(seconds, moved, gaps_before, _stride(seconds, position, body))
        unseen = _OTHER_FORCES * body.mu / length(position) ** 2 * steps[join]
    velocity += np.nan_to_num(rate - slopes[join])
    error = np.where(np.isfinite(error), error, unseen)
    return velocity, np.where(np.isfinite(velocity[:, 0]), error, np.nan)


def _stride(seconds: Floats, position: Floats, body: Body) -> int:
    """Return how many rows it takes to cover the finest sweep that tells anything."""
    with np.errstate(all="ignore"):
        usual = np.median(sweeps(position[:-1], position[1:], np.diff(seconds), body.mu))
        most = max((len(seconds) - 1) // 8, 1)
        return int(np.clip(np.nan_to_num(_FINEST_SWEEP / usual), 1, most))


def length(vectors: Floats) -> Floats:
    """Return the length of vectors that lie along the last axis."""
    return np.asarray(np.sqrt(np.vecdot(vectors, vectors)))


@cache
def _collocation() -> tuple[Floats, Floats, Floats]:
    """Return Gauss's nodes and weights on [0, 1], and the double integral that is 0 at its ends."""
    nodes, weights = legendre.leggauss(_NODES)
    twice = legendre.legint(np.linalg.inv(legendre.legvander(nodes, _NODES - 1)), 2, lbnd=-1) / 4
    share = (nodes + 1) / 2
    sag = legendre.legval(nodes, twice).T - share[:, None] * legendre.legval(1.0, twice)
    return share, weights / 2, np.asarray(sag, np.float64)


def _solve(first: Floats, second: Floats, seconds: Floats, body: Body) -> tuple[Floats, Floats]:
    """Return the velocities at both ends of each join, by Picard's iteration on its sag."""
    share, weights, sag = _collocation()
    chord = first + share[:, None, None] * (second - first)
    radius = length(first) + share[:, None] * (length(second) - length(first))
    path = chord * (radius / length(chord))[..., None]
    for _ in range(_MOST_ITERATIONS):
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
    """Return the rate (N, 3) of the values at each point, and an estimate (N,) of its error.

    It is Newton's series through every `stride`-th point, cut where its terms are least. The series
    takes in the nearer neighbour each time, unless that side is much the rougher, as at a burn. It
    never crosses a gap, of which `gaps_before` counts those before each point.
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
    """Return the error of a velocity, if these differences were all rounding of the positions."""
    sizes = length(differences) * (width / degree) ** (degree - 1)
    sizes = sizes[np.isfinite(sizes)]
    gain = math.sqrt(math.comb(2 * degree, degree)) / math.factorial(degree)
    return float(np.median(sizes)) / gain if len(sizes) and degree > 1 else np.inf


# A file's own velocities


def velocity_mismatch(arc: Arc) -> tuple[float, float | None] | None:
    """Return how far an arc's velocities disagree with its positions, or None if they do not.

    The result is a share of the speed, and the power of ten that mends it, if there is one. It is
    also None if the states are too few to tell.
    """
    arc = arc[arc.has_velocity]
    # Rounding misleads over a short way, and over a long one, the Moon or thrust.
    far = _mismatch(arc, _PAIR_SWEEP) if len(arc) > 1 else None
    return far if far and _mismatch(arc, 0.0) else None


def _mismatch(arc: Arc, sweep: float) -> tuple[float, float | None] | None:
    """Judge by pairs of states from all along the arc, each about `sweep` radians apart."""
    rows = np.unique(np.linspace(0, len(arc) - 2, _PAIRS).astype(int))
    first, seconds, pole = arc[rows], arc.seconds, arc.epochs[0]
    with np.errstate(all="ignore"):
        rate = sweeps(first.position, first.position, np.ones(1), arc.body.mu)
        later = np.searchsorted(seconds, seconds[rows] + sweep / rate) - 1
    second = arc[np.clip(later, rows + 1, len(arc) - 1)]
    ends = [in_true_of_epoch(end, pole)[0] for end in (first, second)]
    leaving, arriving = joins(ends[0], ends[1], second.epochs.since(first.epochs), arc.body)
    joined = np.isfinite(leaving[:, 0])

    def share(factor: float) -> float:
        stated = sum(
            in_true_of_epoch(replace(end, velocity=end.velocity * factor), pole)[1]
            for end in (first, second)
        )
        # In the sum of both ends a steady force cancels, be it thrust or a third body.
        with np.errstate(all="ignore"):
            shares = length(stated - leaving - arriving) / (length(leaving) + length(arriving))
        return float(np.median(shares[joined]))

    found = share(1.0) if joined.any() else 0.0
    if not found > _TOLERANCE:
        return None
    return found, next((factor for factor in _UNIT_FACTORS if share(factor) <= _TOLERANCE), None)


def smooth_arcs(arcs: Sequence[Arc], pole: Epoch) -> Iterator[SmoothArc]:
    """Prepare arcs for interpolation: cut at their gaps, and with velocities that fit.

    The results are in the true-of-date frame, frozen at the date `pole`.
    """
    for whole in (arc for arc in arcs if arc.has_velocity.any()):
        whole = whole[whole.has_velocity]
        position, velocity = in_true_of_epoch(whole, pole)
        whole = replace(whole, position=position, velocity=velocity)
        for arc in whole.cut_before(after_gaps(whole)):
            start, stop = arc.useable_span
            if stop.since(start) >= 0:
                yield SmoothArc(
                    arc.epochs, arc.position, *_fitting_velocity(arc), arc.velocity, start, stop
                )


def after_gaps(arc: Arc) -> Ints:
    """Return the rows that follow a gap."""
    steps = np.diff(arc.seconds)
    with np.errstate(all="ignore"):
        angles = sweeps(arc.position[:-1], arc.position[1:], steps, arc.body.mu)
    is_gap = angles > _GAP_SWEEP
    if len(steps) > 2 and steps.max() > _SHORTEST_GAP:
        # Beyond an end, the steps on the other side stand in.
        around = np.pad([steps, angles], [(0, 0), (_NEARBY_STEPS,) * 2], "reflect")
        usual, usual_angle = np.median(sliding_window_view(around, _NEARBY_STEPS, axis=1), axis=2)
        nearby = np.maximum(usual[: len(steps)], usual[_NEARBY_STEPS + 1 :])
        # An integrator that stops at events takes its usual step between runs of short ones.
        inner = slice(_NEARBY_STEPS, max(len(steps), _NEARBY_STEPS) + 1)
        is_usual = steps <= _USUAL_SPREAD * usual[inner].max()
        is_usual &= angles <= _USUAL_SPREAD * usual_angle[inner].max()
        is_gap |= (steps > np.maximum(_GAP_STEPS * nearby, _SHORTEST_GAP)) & ~is_usual
    return np.flatnonzero(is_gap) + 1


def _fitting_velocity(arc: Arc) -> tuple[Floats, Floats]:
    """Return the arc's velocities, with derived ones in place of the bad, and the error of each.

    A stretch is judged, and never one row, since the positions mislead beside a burn. Dense rows
    are sampled first, and judged in full only around the samples that are in doubt.
    """
    assert arc.velocity_error is not None
    velocity, errors = arc.velocity.copy(), np.nan_to_num(arc.velocity_error)
    rows = np.arange(len(arc))
    if len(arc) > _ROWS_JUDGED and (stride := _stride(arc.seconds, arc.position, arc.body)) > 1:
        derived, error, in_doubt = _held_against_positions(arc[::stride], 3)
        # The median of three rows passes the usual limit by chance, so the limit is doubled.
        is_far = length(derived - velocity[::stride]) > 2 * _TIMES_WORSE * error
        in_doubt &= is_far & (errors[::stride] == 0)
        is_near = np.convolve(in_doubt, np.ones(2 * _HIGHEST_DEGREE + 1))[_HIGHEST_DEGREE:] > 0
        rows = rows[is_near[rows // stride]]
    if len(rows):
        derived, error, is_bad = _held_against_positions(arc[rows], _ROWS_JUDGED)
        was_derived = length(derived - velocity[rows]) < _SAME_VELOCITY
        velocity[rows[is_bad]] = derived[is_bad]
        errors[rows] = np.where(is_bad | was_derived, error, errors[rows])
    return velocity, errors


def _held_against_positions(arc: Arc, judged: int) -> tuple[Floats, Floats, Mask]:
    """Return derived velocities, their errors, and where most of `judged` rows differ from them."""
    derived, error = velocities(arc.seconds, arc.position, arc.body)
    if len(arc) < judged:
        return derived, error, np.zeros(len(arc), bool)
    # The derivation leaves out how gravity acts on the small effect of the other forces.
    steps = np.gradient(arc.seconds)
    sweep = sweeps(arc.position, arc.position, steps, arc.body.mu)
    bias = _BIAS * sweep**4 * length(arc.position) / steps
    around = np.pad(np.nan_to_num(length(derived - arc.velocity)), judged // 2, "reflect")
    usual = np.median(sliding_window_view(around, judged), axis=1)
    return derived, error, usual > _TIMES_WORSE * error + bias
