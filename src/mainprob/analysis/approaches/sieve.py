"""Which pairs of pieces may come within a distance in which steps. It passes all that do."""

from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

from mainprob import engine
from mainprob.analysis.approaches import paths
from mainprob.analysis.approaches.paths import POWERS, StepPath
from mainprob.analysis.approaches.pieces import MotionPieces, sizes, to_powers, transformed
from mainprob.base.arrays import Floats, Ints, Mask
from mainprob.simd.values import as_value

_TO_POWERS = to_powers(POWERS)
_TO_JERK = np.asarray(chebyshev.chebder(np.eye(POWERS), 3), np.float64)
MOST_LEADING = 100  # so few objects are tested against all others sooner than cells are searched
LONGEST_STEP = 240.0  # seconds
# The step at which sorting costs as much as testing, times the square root of the count of paths.
_KERNEL_STEP, _TREE_STEP = 12_000.0, 7_000.0
_LOOSE_SHARE = 0.002  # of the paths: the fastest, which would make every cell larger
_TREE_PATHS = 8192  # at once, so that a small job takes many steps in one call
_PATH_SECONDS, _PAIR_SECONDS = 8e-7, 2e-7  # on numpy


class Candidates(NamedTuple):
    one: Ints  # a piece
    other: Ints
    start: Floats  # of the time that they and a step have in common
    stop: Floats


def table_of(pieces: MotionPieces, within: float) -> Floats:
    """The rows that `paths` names. Each piece's error has the terms left out, and half `within`."""
    kept = pieces.series[:, :POWERS]
    table = np.empty((paths.TABLE_ROWS, len(pieces.objects)))
    table[paths.START], table[paths.STOP] = pieces.start, pieces.stop
    table[paths.ERROR] = within / 2 + pieces.error + sizes(pieces.series[:, POWERS:]).sum(axis=0)
    table[paths.JERK] = sizes(transformed(_TO_JERK, kept)).sum(axis=0)
    table[paths.FIRST_POWER :] = transformed(_TO_POWERS, kept).reshape(3 * POWERS, -1)
    return table


def numpy_seconds(count: int, leading: int, length: float) -> float:
    """About how long the sieve takes without its kernel, for so many objects."""
    steps = length / _step(count, leading, _TREE_STEP)
    return (
        steps * count * (_PATH_SECONDS + (0 if leading else _PAIR_SECONDS * min(count / 1000, 8)))
    )


def candidates(table: Floats, some: Ints, leading: int, start: float, stop: float) -> Candidates:
    """Among some columns of the table, between two times.

    With `leading`, only pairs with one of the first so many are sure to be found.
    """
    count, length = len(some), stop - start
    if count < 2:
        return Candidates(some[:0], some[:0], np.empty(0), np.empty(0))
    is_compiled = engine.use_compiled("approaches", numpy_seconds(count, leading, length), count)
    steps = int(
        np.ceil(length / _step(count, leading, _KERNEL_STEP if is_compiled else _TREE_STEP))
    )
    edges = np.linspace(start, stop, steps + 1)
    search = _in_cells if is_compiled else _in_trees
    step, *pair = search(table, some, leading, (edges[:-1] + edges[1:]) / 2, length / steps / 2).T
    one, other = some[pair[0]], some[pair[1]]
    first = np.maximum(edges[step], np.maximum(table[paths.START, one], table[paths.START, other]))
    last = np.minimum(edges[step + 1], np.minimum(table[paths.STOP, one], table[paths.STOP, other]))
    return Candidates(*(column[first < last] for column in (one, other, first, last)))


def _step(count: int, leading: int, scale: float) -> float:
    return LONGEST_STEP if leading else min(scale / max(count, 1) ** 0.5, LONGEST_STEP)


def _usual_reach(table: Floats, half_step: float) -> tuple[float, float]:
    """A reach that few paths pass, and a radius that holds most. These only set the speed."""
    sample = table[:, :: table.shape[1] // 2000 + 1]
    at, slope = (sizes(sample[paths.FIRST_POWER + power :: POWERS]) for power in (0, 1))
    speed = 2 * slope / (sample[paths.STOP] - sample[paths.START])
    reach = np.sort(speed * half_step + sample[paths.ERROR])
    return 1.03 * reach[int((1 - _LOOSE_SHARE) * (len(reach) - 1))], np.sort(at)[int(0.9 * len(at))]


def _in_cells(table: Floats, some: Ints, leading: int, middles: Floats, half_step: float) -> Ints:
    from mainprob.analysis.approaches.kernel import WIDTH, kernel, scratch

    # An odd number of vectors in a row keeps the rows out of each other's lines of the cache.
    padded = 2 * WIDTH * ((len(some) // (2 * WIDTH) + 1) | 1)
    own = table.take(np.pad(some, (0, padded - len(some)), "edge"), axis=1)
    own[paths.START, len(some) :] = middles[-1] + 2 * half_step
    own[paths.STOP, len(some) :] = middles[-1] + 4 * half_step
    cell, side = 1e30, 1
    if not leading:
        reach, radius = _usual_reach(own[:, : len(some)], half_step)
        side = int(min(radius / reach + 1, 1.2 * len(some) ** (1 / 3) + 1))
        cell = max(2 * reach, 2 * radius / side)
    room, work = 4096 + len(some), scratch(padded, side)
    while True:
        found = np.empty((room, 3), np.int64)
        room = kernel()(own, middles, half_step, float(cell), side, leading, *work, found)
        if room <= len(found):
            return found[:room]


def _in_trees(table: Floats, some: Ints, leading: int, middles: Floats, half_step: float) -> Ints:
    own, found = table[:, some], []
    usual = _usual_reach(own, half_step)[0]
    for steps in engine.slices(len(middles), max(_TREE_PATHS // len(some), 1)):
        edges = middles[steps, None] + [-half_step, half_step]
        step, piece = np.nonzero(
            (own[paths.START] < edges[:, 1:]) & (edges[:, :1] < own[paths.STOP])
        )
        columns = [as_value(row) for row in own[:, piece]]
        laid = np.array(paths.path_of(columns, as_value(middles[steps][step]), as_value(half_step)))
        one, other = _neighbours(StepPath(*laid), step, piece < leading, usual, not leading)
        lines = (list(laid[: paths.LINE_FIELDS].take(at, axis=1)) for at in (one, other))
        near = np.asarray(paths.lines_may_meet(*lines))
        one, other = one[near], other[near]
        meet = np.asarray(paths.paths_may_meet(StepPath(*laid[:, one]), StepPath(*laid[:, other])))
        found.append(np.stack([steps.start + step[one], piece[one], piece[other]], axis=1)[meet])
    return np.concatenate(found)


def _neighbours(
    path: StepPath, step: Ints, is_leading: Mask, usual: float, all_pairs: bool
) -> tuple[Ints, Ints]:
    """Each pair of one step whose centres are within the sum of their reaches, and some more."""
    from scipy.spatial import KDTree

    reach = sizes(np.array(path[3:6])) + path.margin
    apart = 2 * max(usual, reach.max(initial=0.0)) + 1  # a fourth axis keeps the steps apart
    points = np.stack([*path[:3], apart * step], axis=1)
    tree = KDTree(points, balanced_tree=False, compact_nodes=False)
    is_loose = is_leading | (reach > usual)
    loose = np.flatnonzero(is_loose)
    near = tree.query_ball_point(points[loose], reach[loose] + np.maximum(reach[loose], usual))
    one = np.repeat(loose, list(map(len, near)))
    other = np.concatenate([[], *near]).astype(np.int64)
    pairs = np.unique(np.sort(np.stack([one, other], axis=1)[one != other]), axis=0)
    if all_pairs:
        close = tree.query_pairs(2 * usual, output_type="ndarray")
        pairs = np.concatenate([pairs, close[~(is_loose[close[:, 0]] | is_loose[close[:, 1]])]])
    return pairs[:, 0], pairs[:, 1]
