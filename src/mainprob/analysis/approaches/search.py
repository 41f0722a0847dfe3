"""Every minimum of every pair's distance within a limit, a window of time after another.

A window is some panels, and a panel is as long as one piece of a low orbit. In each window the
objects are cut into pieces, and a sieve passes every pair of pieces that may come within the
distance. It sorts their lines into cells as wide as they are long, in steps of up to four minutes,
and tests neighbours. A line that is too long for the cells is tested against all, and so are the
objects of a small side. The steps shorten as the cells fill, so the cost grows as the count to the
power 1.5.

The squared distance of a candidate is a polynomial. Its interval is halved until the slope or the
curvature provably keeps its sign in each part, and Newton's method then finds the minimum.
Lengths are in km, and times in seconds since the start of the screening.
"""

from collections.abc import Iterator
from math import comb
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev
from numpy.typing import NDArray

from mainprob import engine
from mainprob.aliases import Floats, Ints, Mask
from mainprob.analysis.approaches.pieces import (
    ERROR,
    FIRST_POWER,
    LINE_FIELDS,
    POWERS,
    ROUNDING,
    TERMS,
    MotionPieces,
    StepPath,
    Stretches,
    fit_pieces,
    lines_may_meet,
    path_of,
    paths_may_meet,
    radius_range,
    sizes,
    to_powers,
    transformed,
)
from mainprob.analysis.approaches.population import Population
from mainprob.analysis.ragged import counted_off, joined, picked
from mainprob.simd.values import as_value
from mainprob.theory.conic import local_axes

PANEL_SECONDS = 2400.0  # at most: one piece of a low orbit, whatever the planet
_PIECE_RADIANS = 2.7
_WINDOW_PIECES, _WINDOW_PANELS = 45_000, 72  # at most, which keeps the memory flat
_SHARE_AT_HEIGHT = 1 / 3  # of a catalogue that is usually left beside a few objects
_SIEVE_PIECES = 500  # with fewer in a panel, several panels go through the sieve together
_ROUNDING = 1e-7  # seconds by which a piece may pass the edge of its panel

# The sieve
# From a Chebyshev series to its powers, and to the series of its third derivative.
_TO_POWERS_AND_JERK = np.vstack([to_powers(POWERS), chebyshev.chebder(np.eye(POWERS), 3)])
_MOST_LEADING = 100  # so few objects are tested against all others sooner than cells are searched
_LONGEST_STEP = 240.0  # seconds
# The step at which sorting costs as much as testing, times the square root of the count of paths.
_KERNEL_STEP, _TREE_STEP = 12_000.0, 7_000.0
_LOOSE_SHARE = 0.002  # of the paths: the fastest, which would make every cell larger
_TREE_PATHS = 8192  # at once, so that a small job takes many steps in one call
_PATH_SECONDS, _PAIR_SECONDS = 1.3e-6, 1e-7  # on numpy

# The closest points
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


class Candidates(NamedTuple):
    """Pairs of pieces that may come within the distance."""

    one: Ints  # a piece
    other: Ints
    start: Floats  # of the time in which they may meet
    stop: Floats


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
    probability: Floats  # of a collision; NaN until a screening works it out


class Window(NamedTuple):
    """The minima up to `stop`, and the number of candidates that they came from."""

    stop: float
    approaches: Approaches  # in no order
    candidates: int


class PairSearch:
    """The search among the objects of a population, from `start` to `stop`."""

    def __init__(self, population: Population, within: float, start: float, stop: float) -> None:
        self.population, self.within = population, within
        self.erratic: set[int] = set()  # objects that could not be followed all the way
        self._panels = np.linspace(start, stop, int(np.ceil((stop - start) / PANEL_SECONDS)) + 1)
        # A first try takes a panel for each piece, or several for a slow orbit.
        panel, rate = self._panels[1] - start, np.maximum(population.mean_motion, 1e-9)
        self._piece_seconds = panel * np.maximum(np.floor(_PIECE_RADIANS / (rate * panel)), 1)
        for members in (fleet.members for fleet in population.fleets if fleet.solver.has_forces):
            # In a low orbit, the ripple of a real field would fail that try.
            self._piece_seconds[members[self._piece_seconds[members] == panel]] /= 2
        # Every pair has an object of the smaller side. If those are few, they lead: they alone
        # are tested against the others, and only against those at their heights.
        sides = population.is_first, population.is_other
        smaller = min(sides, key=np.count_nonzero)
        self._count = int(np.count_nonzero(sides[0] | sides[1]))
        self._has_leaders = bool(smaller.sum() <= min(_MOST_LEADING, self._count / 2))
        self._is_leading = smaller & self._has_leaders
        if self._has_leaders and self._count > 1000:
            self._count = int(self._count * _SHARE_AT_HEIGHT)
        self._window_panels = int(np.clip(_WINDOW_PIECES // self._count, 1, _WINDOW_PANELS))

    def numpy_seconds(self) -> float:
        """Estimate how long the sieve and any integration by windows take without kernels."""
        length = np.ptp(self._panels, keepdims=True)
        windowed = (f.propagator.numpy_seconds(0, length) for f in self.population.windowed)
        return _sieve_seconds(self._count, self._has_leaders, float(length[0])) + sum(windowed)

    def windows(self, threads: int) -> Iterator[Window]:
        """Yield windows, each with the minima from the stop of the one before to its own."""
        held: list[Approaches] = []
        tasks = _in_runs(self._panels, self._window_panels)
        if self.population.windowed:
            threads = 1  # and those fleets share the threads among themselves
        for window in engine.in_order(self._window, tasks, threads):
            found = _with_beaten_marked(joined([*held, window.approaches]))
            # A point at the window's end may yet be beaten, and one near it may beat the next.
            is_last = window.stop == self._panels[-1]
            stop = window.stop if is_last else window.stop - 2 * SAME_TIME
            is_due = (found.time <= stop) | is_last
            held = [picked(found._replace(is_beaten=found.is_beaten | is_due), found.stop > stop)]
            yield Window(stop, picked(found, is_due & ~found.is_beaten), window.candidates)

    def _window(self, edges: Floats) -> Window:
        """Search one window. Its minima at either end may yet be beaten by its neighbours."""
        parts, is_wanted = [], ~self._is_leading
        if self._has_leaders:  # they come first, and then only the objects at their heights
            parts = self._pieces(self._is_leading, edges)
            lowest, highest = radius_range(joined(parts))
            low, high = self.population.radius_bounds(edges[0], edges[-1])
            is_wanted &= (low <= highest + self.within) & (lowest - self.within <= high)
        pieces = joined(parts + self._pieces(is_wanted, edges))
        table, found = _sieve_table(pieces, self.within), []
        for start, *_, stop in _in_runs(edges, max(int((_SIEVE_PIECES / self._count) ** 0.5), 1)):
            is_inside = (pieces.start < stop - _ROUNDING) & (start + _ROUNDING < pieces.stop)
            leading = int(np.count_nonzero(self._is_leading[pieces.objects[is_inside]]))
            some = np.flatnonzero(is_inside & (leading > 0 or not self._has_leaders))
            found.append(_sift(table, some, leading, start, stop))
        pairs = self._wanted(pieces.objects, joined(found))
        return Window(edges[-1], _closest(pieces, pairs, self.within), len(pairs.one))

    def _pieces(self, is_wanted: Mask, edges: Floats) -> list[MotionPieces]:
        """Fit the pieces of some objects, between the first and the last of the edges."""
        objects, start, stop = self.population.stretches(is_wanted, edges[0], edges[-1])
        counts = np.ceil((stop - start) / self._piece_seconds[objects] - 1e-6).clip(1).astype(int)
        row, place = counted_off(counts)
        first, length = start[row], ((stop - start) / counts)[row]
        spans = Stretches(objects[row], first + place * length, first + (place + 1) * length)
        parts, erratic = fit_pieces(self.population.positions, spans)
        self.erratic.update(erratic.tolist())
        return parts

    def _wanted(self, objects: Ints, pairs: Candidates) -> Candidates:
        """Keep the candidates that are screened, with the first object first."""
        population, one, other = self.population, objects[pairs.one], objects[pairs.other]
        forwards = population.is_first[one] & population.is_other[other]
        backwards = population.is_first[other] & population.is_other[one]
        is_swapped = backwards & (~forwards | (other < one))
        pairs = pairs._replace(
            one=np.where(is_swapped, pairs.other, pairs.one),
            other=np.where(is_swapped, pairs.one, pairs.other),
        )
        are_two = population.identity[one] != population.identity[other]
        return picked(pairs, (forwards | backwards) & are_two)


def _in_runs(edges: Floats, size: int) -> Iterator[Floats]:
    """Yield the edges of so many panels at a time."""
    return (edges[first : first + size + 1] for first in range(0, len(edges) - 1, size))


# The sieve


class SieveTable(NamedTuple):
    """What the sieve knows of the pieces, with a column for each."""

    start: Floats
    stop: Floats
    terms: NDArray[np.float32]  # the `TERM_ROWS`; reading them is most of their cost


def _sieve_table(pieces: MotionPieces, within: float) -> SieveTable:
    """Tabulate pieces. Each error grows by the terms left out, rounding, and half of `within`."""
    powers, jerk = np.split(
        transformed(_TO_POWERS_AND_JERK, pieces.series[:, :POWERS]), [POWERS], 1
    )
    error = within / 2 + pieces.error + sizes(pieces.series[:, POWERS:]).sum(axis=0)
    error += ROUNDING * (error + sizes(powers).sum(axis=0))
    terms = [error, (1 + ROUNDING) * sizes(jerk).sum(axis=0), *powers]
    return SieveTable(pieces.start, pieces.stop, np.vstack(terms, dtype=np.float32))


def _sieve_seconds(count: int, leading: int, length: float) -> float:
    """Estimate how long the sieve takes without its kernel, for so many objects."""
    pairs = 0 if leading else min(count / 1000, 8)
    return (
        length / _step(count, leading, _TREE_STEP) * count * (_PATH_SECONDS + pairs * _PAIR_SECONDS)
    )


def _sift(table: SieveTable, some: Ints, leading: int, start: float, stop: float) -> Candidates:
    """Find the candidates among some columns of the table, between two times.

    With `leading`, only pairs with one of the first so many are sure to be found.
    """
    count, length = len(some), stop - start
    if count < 2:
        return Candidates(some[:0], some[:0], np.empty(0), np.empty(0))
    is_compiled = engine.use_compiled("approaches", _sieve_seconds(count, leading, length), count)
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
    """Return the seconds in a step of the sieve, for so many paths."""
    return _LONGEST_STEP if leading else min(scale / max(count, 1) ** 0.5, _LONGEST_STEP)


def _usual_reach(table: SieveTable, some: Ints, half_step: float) -> tuple[float, float]:
    """Return a reach that few paths pass, and a radius that holds most. They only set the speed."""
    start, stop, terms = picked(table, some[:: len(some) // 1000 + 1])
    radius, slope = sizes(terms[FIRST_POWER:].reshape(3, POWERS, -1)[:, :2].astype(float))
    reach = np.sort(2 * slope / (stop - start) * half_step + terms[ERROR])
    usual = 1.03 * reach[int((1 - _LOOSE_SHARE) * (len(reach) - 1))]
    return usual, np.sort(radius)[int(0.9 * len(radius))]


def _in_cells(
    table: SieveTable, some: Ints, leading: int, middles: Floats, half_step: float
) -> Ints:
    """Sift by the kernel. Return rows of a step and two places in `some`."""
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
    """Do what `_in_cells` does, on numpy and scipy."""
    chosen, found = picked(table, some), []
    for steps in engine.slices(len(middles), max(_TREE_PATHS // len(some), 1)):
        middle = middles[steps, None]
        overlaps = (chosen.start < middle + half_step) & (middle - half_step < chosen.stop)
        step, piece = np.nonzero(overlaps)
        start, stop, terms = picked(chosen, piece)
        times = (as_value(time) for time in (start, stop, middle[step, 0], half_step))
        laid = np.array(path_of(list(terms.astype(float)), *times))
        one, other = _neighbours(StepPath(*laid), step, piece < leading if leading else None)
        lines = (list(laid[:LINE_FIELDS].take(at, axis=1)) for at in (one, other))
        near = np.asarray(lines_may_meet(*lines))
        one, other = one[near], other[near]
        meet = np.asarray(paths_may_meet(StepPath(*laid[:, one]), StepPath(*laid[:, other])))
        found.append(np.stack([steps.start + step[one], piece[one], piece[other]], axis=1)[meet])
    return np.concatenate(found)


def _neighbours(path: StepPath, step: Ints, is_leading: Mask | None) -> tuple[Ints, Ints]:
    """Return each pair of one step whose centres are within their two reaches, and some more."""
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


# The closest points


def _closest(pieces: MotionPieces, pairs: Candidates, within: float) -> Approaches:
    """Find the minima within the distance. A candidate may have several, also at its ends."""
    blocks = engine.slices(max(len(pairs.one), 1), _BLOCK)
    return joined([_closest_in_block(pieces, picked(pairs, block), within) for block in blocks])


def _closest_in_block(pieces: MotionPieces, pairs: Candidates, within: float) -> Approaches:
    middle, half = (pairs.start + pairs.stop) / 2, (pairs.stop - pairs.start) / 2
    first, other = (_local_powers(pieces, some, middle, half) for some in (pairs.one, pairs.other))
    apart = other - first
    rows, low, high, at = _minima(_squared(apart), within)
    gap, closing = _with_slope(apart.take(rows, axis=-1), at)
    position, velocity = _with_slope(first.take(rows, axis=-1), at)
    pairs, middle, half = picked(pairs, rows), middle[rows], half[rows]
    # A pair that flies together is nearly still in the axes that turn with the first orbit.
    spin = np.cross(position, velocity / half, axis=0) / sizes(position) ** 2
    drift = sizes(closing / half - np.cross(spin, gap, axis=0))
    slowest = np.clip(sizes(spin) * within, *_SLOWEST_PASS)
    found = Approaches(
        first=pieces.objects[pairs.one],
        other=pieces.objects[pairs.other],
        start=middle + half * low,
        stop=middle + half * high,
        time=middle + half * at,
        distance=sizes(gap),
        speed=sizes(closing) / half,
        offset=np.einsum("nab,bn->an", local_axes(position.T, velocity.T), gap),
        are_together=drift < slowest,
        is_beaten=np.zeros(len(rows), bool),
        probability=np.full(len(rows), np.nan),
    )
    return picked(found, found.distance <= within)


def _local_powers(pieces: MotionPieces, some: Ints, middle: Floats, half: Floats) -> Floats:
    """Return power series (TERMS, 3, pieces) in a variable from −1 to 1 over `middle` ± `half`."""
    start, stop = pieces.start[some], pieces.stop[some]
    at, scale = (2 * middle - start - stop) / (stop - start), 2 * half / (stop - start)
    powers = transformed(_TO_POWERS, pieces.series.take(some, axis=2)).swapaxes(0, 1).copy()
    for lowest in range(TERMS - 2, -1, -1):  # Horner's shift, a diagonal at a time
        powers[lowest:-1] += at * powers[lowest + 1 :]
    powers[1:] *= np.cumprod(np.broadcast_to(scale, (TERMS - 1, 1, len(some))), axis=0)
    return powers


def _with_slope(powers: Floats, at: Floats) -> tuple[Floats, Floats]:
    """Evaluate power series and their slopes, by Horner's rule."""
    value, slope = powers[-1], np.zeros_like(powers[-1])
    for power in powers[-2::-1]:
        value, slope = value * at + power, slope * at + value
    return value, slope


def _squared(powers: Floats) -> Floats:
    """Return the power series of a vector's square."""
    count = len(powers)
    square = np.zeros((2 * count - 1, powers.shape[-1]))
    for n in range(count):
        square[n : n + count] += np.einsum("an,kan->kn", powers[n], powers)
    return square


def _minima(square: Floats, within: float) -> tuple[Ints, Floats, Floats, Floats]:
    """Cut [−1, 1] into parts where a squared distance provably has one minimum, and find each.

    Return the column, the two ends of the part, and the place of its minimum.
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
    """Find where each series is lowest in [−1, 1]: at an end, unless it turns upwards within."""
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


def _with_beaten_marked(found: Approaches) -> Approaches:
    """Mark the points that are no true minima, and sort them all by pair and time.

    Of two adjoining parts of a pair, the farther is beaten if either point is at their join.
    """
    found = picked(found, np.lexsort((found.start, found.other, found.first)))
    before, after = picked(found, slice(-1)), picked(found, slice(1, None))
    are_adjoining = (
        (before.first == after.first)
        & (before.other == after.other)
        & (after.start - before.stop < SAME_TIME)
        & (np.minimum(before.stop - before.time, after.time - after.start) < SAME_TIME)
    )
    is_later_closer = after.distance < before.distance
    found.is_beaten[:-1] |= are_adjoining & is_later_closer
    found.is_beaten[1:] |= are_adjoining & ~is_later_closer
    return found
