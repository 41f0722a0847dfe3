"""The closest points of candidate pairs, from the polynomials of their pieces."""

from math import comb
from typing import NamedTuple

import numpy as np

from mainprob import engine
from mainprob.analysis.approaches.pieces import TERMS, MotionPieces, sizes, to_powers, transformed
from mainprob.analysis.approaches.sieve import Candidates
from mainprob.analysis.events.ragged import joined, picked
from mainprob.base.arrays import Floats, Ints, Mask

_TO_POWERS = to_powers(TERMS)
# From a power series on [−1, 1] to those on its two halves.
_TO_HALVES = [
    np.array(
        [[comb(n, k) * side ** (n - k) / 2**n for n in range(2 * TERMS)] for k in range(2 * TERMS)]
    )
    for side in (-1.0, 1.0)
]
_FLAT = 1e-5  # km; a distance that changes less has no closest time worth finding
_MOST_HALVINGS = 24
_BLOCK = 3072
SAME_TIME = 1e-3  # seconds
# A pair flies together if, in the turning axes of its orbit, it takes over a radian to cover the
# screening distance. That speed is held between these two, in km/s.
_SLOWEST_PASS = 0.01, 0.05


class Approaches(NamedTuple):
    """The closest point of two objects between a start and a stop."""

    first: Ints  # an object
    other: Ints
    start: Floats
    stop: Floats
    time: Floats
    distance: Floats
    speed: Floats
    offset: Floats  # (3, approaches): of the other, in the first's radial, along and cross axes
    are_together: Mask  # docked or in formation, and not passing each other
    is_beaten: Mask  # by a closer point just before or after


def closest(pieces: MotionPieces, pairs: Candidates, within: float) -> Approaches:
    """Those within the distance. A candidate may have several, and they may lie at its ends."""
    order = np.argsort(pairs.stop - pairs.start)  # the short ones need fewer terms
    blocks = engine.slices(max(len(order), 1), _BLOCK)
    return joined([_closest(pieces, picked(pairs, order[block]), within) for block in blocks])


def _closest(pieces: MotionPieces, pairs: Candidates, within: float) -> Approaches:
    middle, half = (pairs.start + pairs.stop) / 2, (pairs.stop - pairs.start) / 2
    own, other = (_local_powers(pieces, some, middle, half) for some in (pairs.one, pairs.other))
    apart = _trimmed(other - own)
    rows, low, high, at = _minima(_squared(apart), within)
    gap, closing = _with_slope(apart.take(rows, axis=-1), at)
    position, velocity = _with_slope(_trimmed(own).take(rows, axis=-1), at)
    pairs, middle, half = picked(pairs, rows), middle[rows], half[rows]
    offset, drift, turn_rate = _in_orbit_axes(position, velocity / half, gap, closing / half)
    slowest = np.clip(turn_rate * within, *_SLOWEST_PASS)
    found = Approaches(
        pieces.objects[pairs.one], pieces.objects[pairs.other],
        middle + half * low, middle + half * high, middle + half * at,
        sizes(gap), sizes(closing) / half, offset, drift < slowest, np.zeros(len(rows), bool),
    )  # fmt: skip
    return picked(found, found.distance <= within)


def _in_orbit_axes(
    position: Floats, velocity: Floats, gap: Floats, closing: Floats
) -> tuple[Floats, Floats, Floats]:
    """The gap in the radial, along and cross axes, how fast it changes in them, and their rate."""
    radius, momentum = sizes(position), np.cross(position, velocity, axis=0)
    radial, cross = position / radius, momentum / np.maximum(sizes(momentum), 1e-300)
    offset = np.sum(np.array([radial, np.cross(cross, radial, axis=0), cross]) * gap, axis=1)
    turning = momentum / radius**2
    return offset, sizes(closing - np.cross(turning, gap, axis=0)), sizes(turning)


def _local_powers(pieces: MotionPieces, some: Ints, middle: Floats, half: Floats) -> Floats:
    """Of shape (TERMS, 3, pieces), in a variable from −1 to 1 over `middle` ± `half`."""
    start, stop = pieces.start[some], pieces.stop[some]
    at, scale = (2 * middle - start - stop) / (stop - start), 2 * half / (stop - start)
    powers = transformed(_TO_POWERS, pieces.series.take(some, axis=2)).swapaxes(0, 1).copy()
    for lowest in range(TERMS - 2, -1, -1):  # Horner's shift, a diagonal at a time
        powers[lowest:-1] += at * powers[lowest + 1 :]
    powers[1:] *= np.cumprod(np.broadcast_to(scale, (TERMS - 1, 1, len(some))), axis=0)
    return powers


def _trimmed(powers: Floats) -> Floats:
    """Without the highest, if together they add less than a micrometre."""
    tails = np.cumsum(np.abs(powers).max(axis=(1, 2), initial=0.0)[::-1])
    return powers[: max(int(np.count_nonzero(tails > 1e-9)), 3)]


def _with_slope(powers: Floats, at: Floats) -> tuple[Floats, Floats]:
    value, slope = powers[-1], np.zeros_like(powers[-1])
    for power in powers[-2::-1]:
        value, slope = value * at + power, slope * at + value
    return value, slope


def _squared(powers: Floats) -> Floats:
    """The powers of a vector's square."""
    count = len(powers)
    square = np.zeros((2 * count - 1, powers.shape[-1]))
    for n in range(count):
        square[n : n + count] += np.einsum("an,kan->kn", powers[n], powers)
    return square


def _minima(square: Floats, within: float) -> tuple[Ints, Floats, Floats, Floats]:
    """Cut [−1, 1] into parts where a squared distance provably has one minimum, and find each.

    Gives the column, the ends of the part and the place of its minimum.
    """
    count, degrees = len(square), np.arange(len(square), dtype=float)
    rows, middle, half, found = np.arange(square.shape[1]), np.zeros(square.shape[1]), 1.0, []
    for left in range(_MOST_HALVINGS, -1, -1):
        size = np.abs(square)
        change = size[1:].sum(axis=0)
        # Its slope, or its curvature, keeps its sign if the first term outweighs all the others.
        is_monotonic = size[1] > np.einsum("k,kn->n", degrees[2:], size[2:])
        is_bowed = 2 * size[2] > np.einsum("k,kn->n", (degrees * (degrees - 1))[3:], size[3:])
        is_flat = change < _FLAT * (2 * np.sqrt(size[0]) + _FLAT)
        is_near = square[0] - change <= within**2
        is_settled = is_monotonic | is_bowed | is_flat | (left == 0)
        done = np.flatnonzero(is_near & is_settled)
        at = _lowest(square.take(done, axis=1), is_bowed[done])
        found.append((rows[done], *(middle[done] + half * part for part in (-1, 1, at))))
        if not (again := np.flatnonzero(is_near & ~is_settled)).size:
            break
        halves = [transformed(to[:count, :count], square.take(again, axis=1)) for to in _TO_HALVES]
        square, rows, half = np.hstack(halves), np.tile(rows[again], 2), half / 2
        middle = np.append(middle[again] - half, middle[again] + half)
    rows, low, high, at = map(np.concatenate, zip(*found, strict=True))
    return rows, low, high, at


def _lowest(square: Floats, is_bowed: Mask) -> Floats:
    """Where each is lowest in [−1, 1]: at an end, unless it is bowed and turns upwards within."""
    at = np.where(square[1::2].sum(axis=0) < 0, 1.0, -1.0)
    slope = square[1:] * np.arange(1, len(square))[:, None]
    even, odd = slope[::2].sum(axis=0), slope[1::2].sum(axis=0)
    inside = np.flatnonzero(is_bowed & (np.abs(even) < odd))
    slope, x = slope.take(inside, axis=1), -even[inside] / odd[inside]
    low, high = np.full(len(x), -1.0), np.ones(len(x))
    for _ in range(50):  # Newton's method, kept within a bracket
        value, curve = _with_slope(slope, x)
        low, high = np.where(value < 0, x, low), np.where(value > 0, x, high)
        step = value / curve
        x = np.where((low <= x - step) & (x - step <= high), x - step, (low + high) / 2)
        if np.abs(step).max(initial=0.0) < 1e-6:
            break
    at[inside] = x
    return at


def with_beaten_marked(found: Approaches) -> Approaches:
    """Of two adjoining parts of a pair, the farther is no minimum if either point is at the join.

    The result is in order of pair and time.
    """
    found = picked(found, np.lexsort((found.start, found.other, found.first)))
    before, after = picked(found, slice(-1)), picked(found, slice(1, None))
    are_rivals = (
        (before.first == after.first)
        & (before.other == after.other)
        & (after.start - before.stop < SAME_TIME)
        & (np.minimum(before.stop - before.time, after.time - after.start) < SAME_TIME)
    )
    is_later_closer = after.distance < before.distance
    found.is_beaten[:-1] |= are_rivals & is_later_closer
    found.is_beaten[1:] |= are_rivals & ~is_later_closer
    return found
