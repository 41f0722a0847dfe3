"""Which pairs of pieces may come within a distance, and when. It passes every pair that does."""

from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev
from numpy.typing import NDArray

from mainprob import engine
from mainprob.analysis.approaches import paths
from mainprob.analysis.approaches.paths import POWERS, StepPath
from mainprob.analysis.approaches.pieces import (
    LARGE_BLOCK,
    MotionPieces,
    sizes,
    to_powers,
    transformed,
)
from mainprob.analysis.events.ragged import picked
from mainprob.base.arrays import Floats, Ints, Mask
from mainprob.simd.values import as_value

# From a Chebyshev series to its powers, and to the series of its third derivative.
_TO_POWERS_AND_JERK = np.vstack([to_powers(POWERS), chebyshev.chebder(np.eye(POWERS), 3)])
MOST_LEADING = 100  # so few objects are tested against all others sooner than cells are searched
_LONGEST_STEP = 240.0  # seconds
# The step at which sorting costs as much as testing, times the square root of the count of paths.
_KERNEL_STEP, _TREE_STEP = 12_000.0, 7_000.0
_LOOSE_SHARE = 0.002  # of the paths: the fastest, which would make every cell larger
_TREE_PATHS = 8192  # at once, so that a small job takes many steps in one call
_PATH_SECONDS, _PAIR_SECONDS = 1.3e-6, 1e-7  # on numpy


class SieveTable(NamedTuple):
    """A column for each piece."""

    start: Floats
    stop: Floats
    terms: NDArray[np.float32]  # the rows that `paths` names; reading them is most of their cost


class Candidates(NamedTuple):
    one: Ints  # a piece
    other: Ints
    start: Floats  # of the time in which they may meet
    stop: Floats


def table_of(pieces: MotionPieces, within: float) -> SieveTable:
    """A piece's error grows by the terms left out, by their rounding, and by half of `within`."""
    terms = np.empty((paths.TERM_ROWS, len(pieces.objects)), np.float32)
    for block in engine.slices(len(pieces.objects), LARGE_BLOCK):
        series = pieces.series[..., block]
        powers, jerk = np.split(transformed(_TO_POWERS_AND_JERK, series[:, :POWERS]), [POWERS], 1)
        error = within / 2 + pieces.error[block] + sizes(series[:, POWERS:]).sum(axis=0)
        terms[paths.ERROR, block] = error + paths.ROUNDING * (error + sizes(powers).sum(axis=0))
        terms[paths.JERK, block] = (1 + paths.ROUNDING) * sizes(jerk).sum(axis=0)
        terms[paths.FIRST_POWER :].reshape(3, POWERS, -1)[..., block] = powers
    return SieveTable(pieces.start, pieces.stop, terms)


def numpy_seconds(count: int, leading: int, length: float) -> float:
    """About how long the sieve takes without its kernel, for so many objects."""
    pairs = 0 if leading else min(count / 1000, 8)
    return (
        length / _step(count, leading, _TREE_STEP) * count * (_PATH_SECONDS + pairs * _PAIR_SECONDS)
    )


def candidates(
    table: SieveTable, some: Ints, leading: int, start: float, stop: float
) -> Candidates:
    """Among some columns of the table, between two times.

    With `leading`, only pairs with one of the first so many are sure to be found.
    """
    count, length = len(some), stop - start
    if count < 2:
        return Candidates(some[:0], some[:0], np.empty(0), np.empty(0))
    is_compiled = engine.use_compiled("approaches", numpy_seconds(count, leading, length), count)
    search, scale = (_in_cells, _KERNEL_STEP) if is_compiled else (_in_trees, _TREE_STEP)
    edges = np.linspace(start, stop, int(np.ceil(length / _step(count, leading, scale))) + 1)
    middles, half_step = (edges[:-1] + edges[1:]) / 2, (edges[1] - edges[0]) / 2
    step, *pair = search(table, some, leading, middles, half_step).T
    # A pair's steps in a row make one candidate, which spares most of the work on docked objects.
    keys = np.sort((np.minimum(*pair) * count + np.maximum(*pair)) * len(edges) + step)
    firsts, lasts = keys[np.diff(keys, prepend=-2) > 1], keys[np.diff(keys, append=2**62) > 1]
    both = some[np.array(np.divmod(firsts // len(edges), count))]
    first = np.maximum(edges[firsts % len(edges)], table.start[both].max(axis=0))
    last = np.minimum(edges[lasts % len(edges) + 1], table.stop[both].min(axis=0))
    return picked(Candidates(both[0], both[1], first, last), first < last)


def _step(count: int, leading: int, scale: float) -> float:
    return _LONGEST_STEP if leading else min(scale / max(count, 1) ** 0.5, _LONGEST_STEP)


def _usual_reach(table: SieveTable, some: Ints, half_step: float) -> tuple[float, float]:
    """A reach that few paths pass, and a radius that holds most. These only set the speed."""
    start, stop, terms = picked(table, some[:: len(some) // 1000 + 1])
    radius, slope = sizes(terms[paths.FIRST_POWER :].reshape(3, POWERS, -1)[:, :2].astype(float))
    reach = np.sort(2 * slope / (stop - start) * half_step + terms[paths.ERROR])
    usual = 1.03 * reach[int((1 - _LOOSE_SHARE) * (len(reach) - 1))]
    return usual, np.sort(radius)[int(0.9 * len(radius))]


def _in_cells(
    table: SieveTable, some: Ints, leading: int, middles: Floats, half_step: float
) -> Ints:
    """Rows of a step and two places in `some`."""
    from mainprob.analysis.approaches.kernel import WIDTH, kernel, scratch_for

    # An odd number of vectors in a row keeps the rows out of each other's lines of the cache.
    size = WIDTH * ((len(some) // WIDTH + 1) | 1)
    start, stop, terms = picked(table, np.append(some, np.full(size - len(some), some[0])))
    start[len(some) :], stop[len(some) :] = middles[-1] + 2 * half_step, middles[-1] + 4 * half_step
    blocks = start, stop, terms.reshape(len(terms), -1, WIDTH).swapaxes(0, 1).copy()
    cell, side = 1e30, 1
    if not leading:
        reach, radius = _usual_reach(table, some, half_step)
        side = int(min(radius / reach + 1, 1.2 * size ** (1 / 3) + 1))
        cell = float(max(2 * reach, 2 * radius / side))
    room, scratch = 2**21, scratch_for(size, side)  # what is not written to costs no memory
    while True:
        found = np.empty((room, 3), np.int64)
        room = kernel()(blocks, middles, half_step, cell, side, leading, scratch, found)
        if room <= len(found):
            return found[:room]


def _in_trees(
    table: SieveTable, some: Ints, leading: int, middles: Floats, half_step: float
) -> Ints:
    """The same on numpy and scipy."""
    own, found = picked(table, some), []
    for steps in engine.slices(len(middles), max(_TREE_PATHS // len(some), 1)):
        middle = middles[steps, None]
        step, piece = np.nonzero((own.start < middle + half_step) & (middle - half_step < own.stop))
        start, stop, terms = picked(own, piece)
        times = (as_value(time) for time in (start, stop, middle[step, 0], half_step))
        laid = np.array(paths.path_of(list(terms.astype(float)), *times))
        one, other = _neighbours(StepPath(*laid), step, piece < leading if leading else None)
        lines = (list(laid[: paths.LINE_FIELDS].take(at, axis=1)) for at in (one, other))
        near = np.asarray(paths.lines_may_meet(*lines))
        one, other = one[near], other[near]
        meet = np.asarray(paths.paths_may_meet(StepPath(*laid[:, one]), StepPath(*laid[:, other])))
        found.append(np.stack([steps.start + step[one], piece[one], piece[other]], axis=1)[meet])
    return np.concatenate(found)


def _neighbours(path: StepPath, step: Ints, is_leading: Mask | None) -> tuple[Ints, Ints]:
    """Each pair of one step whose centres are within the sum of their reaches, and some more."""
    from scipy.spatial import KDTree

    reach = sizes(np.array(path[3:6])) + path.margin
    longest = reach.max(initial=0.0)
    apart = 2 * longest + 1  # a fourth axis keeps the steps apart
    points = np.stack([*path[:3], apart * step], axis=1)
    tree = KDTree(points, balanced_tree=False, compact_nodes=False)
    if is_leading is None:
        usual = np.quantile(np.append(reach, 0.0), 1 - _LOOSE_SHARE, method="higher")
        loose = np.flatnonzero(reach > usual)
    else:
        usual, loose = longest, np.flatnonzero(is_leading)
    near = tree.query_ball_point(points[loose], reach[loose] + np.maximum(reach[loose], usual))
    one, other = np.repeat(loose, list(map(len, near))), np.concatenate([[], *near]).astype(int)
    pairs = np.stack([one, other], axis=1)[one != other]
    if is_leading is None:
        pairs = np.concatenate([pairs, tree.query_pairs(2 * usual, output_type="ndarray")])
    return pairs[:, 0], pairs[:, 1]
