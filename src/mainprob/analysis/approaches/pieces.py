"""Any motion as Chebyshev series in time, cut shorter until each is good to half a metre."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

from mainprob import engine
from mainprob.analysis.approaches.fleet import Stretches
from mainprob.analysis.events.ragged import picked
from mainprob.base.arrays import Floats, Ints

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
LARGE_BLOCK = 16384  # for numpy; threads wait for each other at every call, so calls are few

Positions = Callable[[Ints, Floats], Floats]  # (objects, 3, times), from a row of times each


class MotionPieces(NamedTuple):
    objects: Ints
    start: Floats
    stop: Floats
    error: Floats  # a bound, in km
    series: Floats  # (3, TERMS, pieces), in a variable from −1 at the start to 1 at the stop


def transformed(matrix: Floats, series: Floats) -> Floats:
    """`matrix @ series`, on one thread."""
    out = np.empty((*series.shape[:-2], len(matrix), series.shape[-1]))
    for block in engine.slices(series.shape[-1], _BLOCK):
        np.matmul(matrix, series[..., block], out=out[..., block])
    return out


def sizes(series: Floats) -> Floats:
    """The length of each term's vector."""
    return np.asarray(np.sqrt(np.einsum("a...,a...->...", series, series)))


def to_powers(terms: int) -> Floats:
    """The matrix from a Chebyshev series to a power series."""
    rows = (chebyshev.cheb2poly(unit) for unit in np.eye(terms))
    return np.transpose([np.pad(row, (0, terms - len(row))) for row in rows])


def fitted(positions: Positions, spans: Stretches) -> tuple[list[MotionPieces], Ints]:
    """Pieces that cover the spans, and the objects that were too erratic for that."""
    parts = [MotionPieces(*picked(spans, slice(0)), np.empty(0), np.empty((3, TERMS, 0)))]
    erratic = [spans.objects[:0]]
    while len(spans.objects):
        length = spans.stop - spans.start
        is_short, is_good = length <= _ROUGH_SECONDS, np.empty(len(length), bool)
        for block in engine.slices(len(length), LARGE_BLOCK):
            pieces = _through_samples(positions, picked(spans, block))
            is_good[block] = pieces.error <= np.where(is_short[block], _ROUGH_TOLERANCE, _TOLERANCE)
            parts.append(picked(pieces, is_good[block]))
        erratic.append(
            np.flatnonzero(np.bincount(spans.objects[is_short & ~is_good]) > _MOST_JUMPS)
        )
        is_given_up = (is_short & np.isin(spans.objects, erratic[-1])) | (length < _SHORTEST)
        objects, start, stop = picked(spans, ~is_good & ~is_given_up)
        edges = np.stack([start, (start + stop) / 2, stop], axis=1)
        spans = Stretches(objects.repeat(2), edges[:, :2].ravel(), edges[:, 1:].ravel())
    return parts, np.unique(np.concatenate(erratic))


def _through_samples(positions: Positions, spans: Stretches) -> MotionPieces:
    middle, half = (spans.start + spans.stop) / 2, (spans.stop - spans.start) / 2
    samples = positions(spans.objects, middle[:, None] + half[:, None] * _NODES)
    series = transformed(_TO_SERIES, samples.transpose(1, 2, 0))
    return MotionPieces(*spans, _TAIL_FACTOR * sizes(series[:, -_TAIL_TERMS:]).sum(axis=0), series)


def radius_range(pieces: MotionPieces) -> tuple[float, float]:
    """What every radius stays between.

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
