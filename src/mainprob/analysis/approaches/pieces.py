"""Any motion as Chebyshev series in time, and the tests of whether two such pieces may meet.

A piece has 16 terms, and lasts 40 minutes in low orbit. Pieces are cut at burns and at the joins
of an ephemeris, and halved until they are good to half a metre. Within one step of the sieve a
piece is then a straight line with a margin: its error, its curvature, and a bound on the rest from
its third derivative.

Lengths are in km and times in seconds. Vectors have their three axes first, so that numpy's long
axis is that of the pieces.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

from mainprob import engine
from mainprob.aliases import Floats, Ints
from mainprob.analysis.ragged import picked
from mainprob.simd.values import Condition, Value, absolute, maximum, minimum, sqrt, where

TERMS = 16
_NODES = -np.cos(np.pi * np.arange(TERMS) / (TERMS - 1))
_TO_SERIES = np.linalg.inv(chebyshev.chebvander(_NODES, TERMS - 1)).astype(np.float64)
# The error is under this multiple of the last four terms even if the position, or any derivative
# of it, jumps between two samples. For a smooth motion that is ten thousand times too large.
_TAIL_TERMS, _TAIL_FACTOR = 4, 14.0
_TOLERANCE = 5e-4  # km
# Noise, as of a file's rows, is not followed all the way: a piece this short keeps a larger bound.
_ROUGH_SECONDS, _ROUGH_TOLERANCE = 10.0, 1.0
# Shorter ones that still fail hold a jump, and are left out in the end. With more such than this
# at once, an object's motion is no orbit, as SGP4's is not at an inclination of 180° in deep space.
_SHORTEST, _MOST_JUMPS = 1e-4, 64
_BLOCK = 1024  # pieces; a product of matrices that small starts no threads in BLAS

POWERS = 8  # of the polynomial that stands for a piece in the sieve
# The terms of a piece: bounds on its error and its third derivative, and the powers of each axis.
ERROR, JERK, FIRST_POWER = range(3)
TERM_ROWS = FIRST_POWER + 3 * POWERS
ROUNDING = 3e-7  # of a vector in single precision, with room to spare
_SQUARED_ROUNDING = 2e-3  # of the sweep; the first test takes one square from another as large

Positions = Callable[[Ints, Floats], Floats]  # (objects, 3, times), from a row of times each


class Stretches(NamedTuple):
    """Spans of time in which an object has states and moves smoothly."""

    objects: Ints
    start: Floats
    stop: Floats


class MotionPieces(NamedTuple):
    """Stretches, each with the Chebyshev series of its object's position."""

    objects: Ints
    start: Floats
    stop: Floats
    error: Floats  # a bound, in km
    series: Floats  # (3, TERMS, pieces), in a variable from −1 at the start to 1 at the stop


def transformed(matrix: Floats, series: Floats) -> Floats:
    """Return `matrix @ series`, worked out on one thread."""
    out = np.empty((*series.shape[:-2], len(matrix), series.shape[-1]))
    for block in engine.slices(series.shape[-1], _BLOCK):
        np.matmul(matrix, series[..., block], out=out[..., block])
    return out


def sizes(series: Floats) -> Floats:
    """Return the lengths of vectors whose components lie along the first axis."""
    return np.asarray(np.sqrt(np.einsum("a...,a...->...", series, series)))


def to_powers(terms: int) -> Floats:
    """Return the matrix from a Chebyshev series to a power series."""
    rows = (chebyshev.cheb2poly(unit) for unit in np.eye(terms))
    return np.transpose([np.pad(row, (0, terms - len(row))) for row in rows])


def fit_pieces(positions: Positions, spans: Stretches) -> tuple[list[MotionPieces], Ints]:
    """Cover the spans with pieces. Return them in parts, and the objects that were too erratic."""
    parts = [MotionPieces(*picked(spans, slice(0)), np.empty(0), np.empty((3, TERMS, 0)))]
    erratic = [spans.objects[:0]]
    while len(spans.objects):
        pieces, length = _through_samples(positions, spans), spans.stop - spans.start
        is_short = length <= _ROUGH_SECONDS
        is_good = pieces.error <= np.where(is_short, _ROUGH_TOLERANCE, _TOLERANCE)
        parts.append(picked(pieces, is_good))
        erratic.append(
            np.flatnonzero(np.bincount(spans.objects[is_short & ~is_good]) > _MOST_JUMPS)
        )
        is_given_up = (is_short & np.isin(spans.objects, erratic[-1])) | (length < _SHORTEST)
        objects, start, stop = picked(spans, ~is_good & ~is_given_up)
        edges = np.stack([start, (start + stop) / 2, stop], axis=1)
        spans = Stretches(objects.repeat(2), edges[:, :2].ravel(), edges[:, 1:].ravel())
    return parts, np.unique(np.concatenate(erratic))


def _through_samples(positions: Positions, spans: Stretches) -> MotionPieces:
    """Interpolate one piece over each span, however large its error."""
    middle, half = (spans.start + spans.stop) / 2, (spans.stop - spans.start) / 2
    samples = positions(spans.objects, middle[:, None] + half[:, None] * _NODES)
    series = transformed(_TO_SERIES, samples.transpose(1, 2, 0))
    return MotionPieces(*spans, _TAIL_FACTOR * sizes(series[:, -_TAIL_TERMS:]).sum(axis=0), series)


def radius_range(pieces: MotionPieces) -> tuple[float, float]:
    """Return bounds on the radius of all the pieces.

    Its square is a polynomial of degree n, which departs from any constant at most 1 / cos(nπ / 2m)
    times as far as it does at m Chebyshev nodes (Ehlich and Zeller 1964).
    """
    count = 8 * TERMS
    nodes = chebyshev.chebvander(chebyshev.chebpts1(count), TERMS - 1)
    lowest, highest = np.inf, 0.0
    for block in engine.slices(len(pieces.objects), _BLOCK // 8):
        squares = np.sum((nodes @ pieces.series[..., block]) ** 2, axis=0)
        low, high = squares.min(axis=0), squares.max(axis=0)
        beyond = (high - low) / 2 * (1 / np.cos(np.pi * (TERMS - 1) / count) - 1)
        lowest = min(lowest, np.min(np.sqrt(np.maximum(low - beyond, 0)) - pieces.error[block]))
        highest = max(highest, np.max(np.sqrt(high + beyond) + pieces.error[block]))
    return lowest, highest


# A piece's path through one step. These formulas run on numpy's arrays and in the kernel alike.


class StepPath(NamedTuple):
    """From s = −1 to 1, the object is within `slack` of centre + s sweep + (2s² − 1) bend."""

    x: Any  # the centre
    y: Any
    z: Any
    sweep_x: Any
    sweep_y: Any
    sweep_z: Any
    margin: Any  # from the straight line: the slack, the bend and rounding
    bend_x: Any
    bend_y: Any
    bend_z: Any
    slack: Any
    reach: Any  # from the centre, along any one axis; negative where the piece misses the step


LINE_FIELDS = StepPath._fields.index("margin") + 1  # those that the first test needs


def path_of(
    piece: Sequence[Value], start: Value, stop: Value, middle: Value, half_step: Value
) -> StepPath:
    """Return a piece's path through the step `middle` ± `half_step`, from its `TERM_ROWS` terms.

    Taylor's series is taken about the middle of the time that the piece and the step share.
    """
    first, last = maximum(start, middle - half_step), minimum(stop, middle + half_step)
    rate = 2 / (stop - start)  # of the piece's own variable
    at, overlap = (first + last - start - stop) * rate / 2, (last - first) * rate / 2
    onwards, half = (middle - (first + last) / 2) * rate, half_step * rate
    centre, sweep, bend = [], [], []
    for axis in range(3):
        powers = piece[FIRST_POWER + axis * POWERS : FIRST_POWER + (axis + 1) * POWERS]
        value, slope, curve = _taylor(powers, at)
        bend.append(curve * half * half / 2)
        sweep.append((slope + 2 * curve * onwards) * half)
        centre.append(value + (slope + curve * onwards) * onwards + bend[-1])
    farthest, bent = _largest(sweep), sqrt(_dot(bend, bend))
    slack = piece[ERROR] + piece[JERK] * overlap**3 / 6
    slack = slack + ROUNDING * (slack + _largest(centre) + farthest + bent)
    margin = slack + bent + _SQUARED_ROUNDING * farthest
    reach = where(first < last, farthest + margin, -1.0)
    return StepPath._make([*centre, *sweep, margin, *bend, slack, reach])


def _taylor(powers: Sequence[Value], at: Value) -> tuple[Value, Value, Value]:
    """Return a polynomial, its slope and half its second derivative, by Horner's rule."""
    curve, value = powers[-1], powers[-1] * at + powers[-2]
    value, slope = value * at + powers[-3], curve * at + value
    for power in powers[-4::-1]:
        value, slope, curve = value * at + power, slope * at + value, curve * at + slope
    return value, slope, curve


def lines_may_meet(one: Sequence[Value], other: Sequence[Value]) -> Condition:
    """Make a first test, with no division or root, on the `LINE_FIELDS` of two paths."""
    gap, closing = _apart(one, other)
    gap2, closing2, margin2 = _dot(gap, gap), _dot(closing, closing), (one[6] + other[6]) ** 2
    passes: Condition = (gap2 - margin2) * closing2 <= _dot(gap, closing) ** 2
    arrives: Condition = gap2 <= 1.1 * closing2 + 11 * margin2  # over (closing + margin)²
    return passes & arrives


def paths_may_meet(one: StepPath, other: StepPath) -> Condition:
    """Make the close test. Objects near each other bend alike, so little margin is left."""
    gap, closing = _apart(one, other)
    s = minimum(maximum(-_dot(gap, closing) / (_dot(closing, closing) + 1e-300), -1.0), 1.0)
    miss = [apart + s * rate for apart, rate in zip(gap, closing, strict=True)]
    bend = one.bend_x - other.bend_x, one.bend_y - other.bend_y, one.bend_z - other.bend_z
    margin: Value = one.slack + other.slack + sqrt(_dot(bend, bend))
    return _dot(miss, miss) <= margin**2


def _apart(one: Sequence[Value], other: Sequence[Value]) -> tuple[list[Value], list[Value]]:
    """Return the other's centre and sweep, less the first's."""
    differences = [other[field] - one[field] for field in range(6)]
    return differences[:3], differences[3:]


def _largest(vector: Sequence[Value]) -> Value:
    return maximum(maximum(absolute(vector[0]), absolute(vector[1])), absolute(vector[2]))


def _dot(one: Sequence[Value], other: Sequence[Value]) -> Value:
    return one[0] * other[0] + one[1] * other[1] + one[2] * other[2]
