"""All the zeros of many smooth functions of time, close pairs included."""

import itertools
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mainprob.aliases import Floats, Ints, Mask
from mainprob.analysis.ragged import counted_off, joined, picked
from mainprob.analysis.signals import ANY_SUNLIGHT, SUNLIGHT, Geometry, Signal, States
from mainprob.earth.sites import Site
from mainprob.errors import InputError, PropagationError
from mainprob.propagation.propagator import Propagator
from mainprob.propagation.validity import BEFORE_ENDING, endings_of, summed_up
from mainprob.quantities import DAY
from mainprob.theory.angles import TURN

_TIME_TOLERANCE = 5e-8  # seconds
# A convex hump reaches no further than its sides' slopes carry it. This allows for one that is not.
_REACH_FACTOR = 4.0

# The value of each of many curves, which are known by a key, at a time of its own.
Curves = Callable[[Floats, Ints], Floats]


class Samples(NamedTuple):
    """Each curve's samples are together, and in order of time."""

    keys: Ints
    times: Floats
    values: Floats


class Roots(NamedTuple):
    keys: Ints
    times: Floats
    rising: Mask


def crossings(
    curves: Curves, sampled: Iterable[Samples], wanted: Callable[[Ints, Mask], Mask]
) -> Roots:
    """The zeros between samples that are `wanted`, going by their curve and whether it rises.

    The samples need only show each hump: one that stays short of zero is followed to its tip,
    so that a graze far shorter than their spacing is found too. All curves are solved together,
    since a call of a propagator costs more than a state does.
    """
    pairs, humps = [], []
    for samples in sampled:
        pairs.append(_runs(samples, _sign_changes(samples), 2))
        humps.append(_runs(samples, _humps(samples), 3))
    pairs += _either_side_of_tips(curves, joined(humps))
    keys, times, values = joined(pairs)
    kept = wanted(keys, values[0] < 0)
    keys, times, values = keys[kept], times[:, kept], values[:, kept]
    return Roots(keys, _roots(curves, Samples(keys, times, values)), values[0] < 0)


def _runs(samples: Samples, firsts: Ints, length: int) -> Samples:
    """Its times and values have a row for each of `length` samples in a row."""
    places = firsts + np.arange(length)[:, None]
    return Samples(samples.keys[firsts], samples.times[places], samples.values[places])


def _sign_changes(samples: Samples) -> Ints:
    above = samples.values >= 0
    return np.flatnonzero((above[:-1] != above[1:]) & (samples.keys[:-1] == samples.keys[1:]))


def _humps(samples: Samples) -> Ints:
    """Where the middle of three samples is nearest to zero, and the tip may reach it."""
    keys, times, values = samples
    side = np.where(values[1:-1] >= 0, 1.0, -1.0)
    before, middle, after = (side * part for part in (values[:-2], values[1:-1], values[2:]))
    at = np.flatnonzero((middle < before) & (middle <= after) & (keys[:-2] == keys[2:]))
    ratio = (times[at + 2] - times[at + 1]) / (times[at + 1] - times[at])
    reach = np.maximum((before[at] - middle[at]) * ratio, (after[at] - middle[at]) / ratio)
    return at[middle[at] < _REACH_FACTOR * reach]


def _either_side_of_tips(curves: Curves, humps: Samples) -> list[Samples]:
    """The pairs of samples that hold a zero, from the humps whose tips pass through it."""
    keys, times, values = humps
    if not keys.size:
        return []
    from scipy.optimize import elementwise

    side = np.where(values[1] >= 0, 1.0, -1.0)
    tips = elementwise.find_minimum(
        lambda offset, time, sign, key: sign * curves(time + offset, key.astype(np.int64)),
        tuple(times - times[1]),
        args=(times[1], side, keys),
        tolerances={"xatol": 1e-4, "xrtol": 0, "frtol": 1e-2},
    )
    through = tips.f_x < 0
    times = np.array([times[0], times[1] + tips.x, times[2]])[:, through]
    values = np.array([values[0], side * tips.f_x, values[2]])[:, through]
    return [Samples(keys[through], times[n : n + 2], values[n : n + 2]) for n in (0, 1)]


def _roots(curves: Curves, pairs: Samples) -> Floats:
    keys, times, values = pairs
    if not keys.size:
        return np.empty(0)
    from scipy.optimize import elementwise

    roots = elementwise.find_root(
        lambda time, key: curves(time, key.astype(np.int64)),
        tuple(times),
        args=(keys,),
        tolerances={"xatol": _TIME_TOLERANCE, "xrtol": 4e-16},
    )
    if (roots.status < -1).any():
        raise PropagationError("the search for an event did not converge")
    # A sample that is a zero to rounding may change its sign when worked out again.
    at_sample = np.where(np.abs(values[1]) < np.abs(values[0]), times[1], times[0])
    return np.asarray(np.where(roots.success, roots.x, at_sample))


# --- The one search behind events, passes and eclipses: sample each orbit, then find the zeros.


MOST_SAMPLES = 10**8  # for one orbit
_SAMPLES_A_REVOLUTION = 32
_SAMPLES_A_WINDOW = 2**16
_LONGEST_STRIDE = 0.25  # between samples, as a share of the distance from the centre
_MOST_REFINEMENTS = 80
# In seconds. The Earth turns under any orbit, and goes round the Sun.
_GAP_FOR_SITES, _GAP_FOR_SHADOWS = 1800.0, 5 * DAY
EDGE = 1e-6  # seconds; an event this close to an end of the span is at that end
_NOISE = 1e-11  # a function that never gets further from zero has no crossings to speak of
# These give any state at one price, so their orbits are searched many at a time.
_CLOSED_FORMS = ("full", "sgp4")
_CALLS_A_WINDOW = 12  # of the propagator, about
_ENDS_A_BATCH = 64  # orbits, which share threads or numpy's calls when only their ends are wanted

Progress = Callable[[float], None]  # takes each amount of work done, in orbits


class Zeros(NamedTuple):
    """Of one signal, in order of orbit, site and time."""

    rows: Ints
    sites: Ints
    times: Floats
    rising: Mask


@dataclass(frozen=True)
class Batch:
    """What was found for some of the orbits. Its rows count from the first of them, `offset`."""

    geometry: Geometry
    offset: int
    first: Floats  # each orbit's span, cut short where it ends
    last: Floats
    zeros: dict[Signal, Zeros]
    is_flat: dict[Signal, Mask]  # for each orbit, whether the signal never left zero

    @property
    def searched(self) -> Ints:
        """The rows of the orbits that exist at some time in their spans."""
        return np.flatnonzero(self.first <= self.last)

    def events(self, signal: Signal) -> Zeros:
        """The signal's zeros, without those at the later end, which belong to the next span.

        The sign at `last - EDGE` decides, and not the root's last digits: a search of the next
        span takes its first sample at that very time, so the two agree on whose event it is.
        """
        rows, sites, times, rising = zeros = self.zeros[signal]
        kept = np.ones(len(rows), bool)
        if (near := times > self.last[rows] - 10 * EDGE).any():
            states = self.geometry.at(rows[near], self.last[rows[near]] - EDGE)
            kept[near] = (signal.function(states, sites[near]) >= 0) == rising[near]
        return picked(zeros, kept)


class Search:
    """For each orbit, between two times of its own. The propagator must not raise at an ending."""

    def __init__(
        self, propagator: Propagator, start: Floats, stop: Floats, signals: Sequence[Signal],
        sites: Sequence[Site] = (), min_elevation: float = 0.0,
    ) -> None:  # fmt: skip
        self.propagator, self.orbit = propagator, propagator.orbit
        self.first, self.last = np.minimum(start, stop), np.maximum(start, stop)
        self.signals, self.sites, self.min_elevation = signals, sites, min_elevation
        # As `Solver.ends` gives them, for the orbits searched so far.
        self.ends = np.full((2, self.orbit.size), [[-np.inf], [np.inf]])
        if not self.orbit.size:
            raise InputError("orbit: there are no orbits to search")
        if not isinstance(min_elevation, int | float | np.number):
            raise InputError(f"minimum elevation: {min_elevation!r:.60} is not a number of degrees")
        if not -90 <= float(min_elevation) <= 90:
            raise InputError(f"minimum elevation: {min_elevation:g}° is outside -90 to 90°")
        gap = _GAP_FOR_SHADOWS if {SUNLIGHT, ANY_SUNLIGHT} & set(signals) else np.inf
        gap = _GAP_FOR_SITES if any(signal.needs_site for signal in signals) else gap
        by_orbit = _SAMPLES_A_REVOLUTION * np.ravel(self.orbit.mean_motion) / TURN
        self._rates = np.maximum(by_orbit, 1 / gap)  # samples a second
        self._samples = self._rates * (self.last - self.first) if signals else 0 * self.first
        if self.orbit.epoch is not None:
            self.orbit.epoch.check_calendar(np.array([self.first, self.last]))
        propagator.check_reach(np.maximum(-self.first, self.last))
        if (count := self._samples.max()) > MOST_SAMPLES:
            raise InputError(
                f"this span needs {count:.2g} samples, over the limit of {MOST_SAMPLES:,}"
            )

    def numpy_seconds(self) -> float:
        """About how long numpy would work, where a kernel could."""
        count = int(self._samples.mean() * 2 / _CALLS_A_WINDOW) + 1
        farthest = np.maximum(-self.first, self.last)
        if self.propagator.method == "perturbed":  # it keeps its arcs between the calls
            return self.propagator.numpy_seconds(count * _CALLS_A_WINDOW, farthest)
        return _CALLS_A_WINDOW * self.propagator.numpy_seconds(count, farthest)

    def batches(self, progress: Progress = lambda _: None) -> Iterator[Batch]:
        together = self.propagator.method in _CLOSED_FORMS
        size = max(int(_SAMPLES_A_WINDOW / (self._samples.max() + 20)), 1) if together else 1
        size = size if self.signals else max(size, _ENDS_A_BATCH)
        for offset in range(0, self.orbit.size, size):
            yield self._batch(slice(offset, offset + size), progress)

    def cut_short(self, what: str) -> list[str]:
        """After the search, the warning for the orbits that ended."""
        event = self.propagator.solver.ending
        return summed_up(endings_of(self.orbit, self.ends, event), what) if event else []

    def _batch(self, rows: slice, progress: Progress) -> Batch:
        propagator = self.propagator
        if len(self.first[rows]) < self.orbit.size:
            propagator = Propagator(self.orbit[rows], propagator.method, on_reentry="nan")
        geometry = Geometry(propagator, self.sites, self.min_elevation)
        told = 0.0 if self.signals else self._follow(propagator, rows, progress)
        first, last = self._lifetimes(propagator, rows)
        sweep, rates = _Sweep(geometry, self.signals), self._rates[rows]
        alive = np.flatnonzero(first <= last)
        if not (alive.size and self.signals):
            progress(len(first) - told)
            return Batch(geometry, rows.start, first, last, sweep.zeros(first, last), sweep.is_flat)
        # The integration remembers only so many revolutions, and runs away from the epoch.
        size = _SAMPLES_A_REVOLUTION * 8 if propagator.method == "numeric" else _SAMPLES_A_WINDOW
        count = 1 + int(np.max(rates * (last - first)) / size)
        edges = np.linspace(first - EDGE, last + EDGE, count + 1)[:, alive]
        for n in np.argsort(np.abs(edges[:-1] + edges[1:]).sum(axis=1)):
            sweep.search(_sampled(geometry, alive, edges[n], edges[n + 1], rates[alive]))
            progress(len(first) / count)
        return Batch(geometry, rows.start, first, last, sweep.zeros(first, last), sweep.is_flat)

    def _follow(self, propagator: Propagator, rows: slice, progress: Progress) -> float:
        """By stages, so that an orbit that falls within days does not wait for a compilation.

        Only a single orbit goes on from its last stage. Gives the progress that was told.
        """
        first, last = self.first[rows], self.last[rows]
        later = np.linspace(0, 1, 65)[2:-1] if len(first) == 1 else [1 / 8]
        shares = [0, 1 / 4096, 1 / 512, 1 / 64, *later]
        for before, share in itertools.pairwise(shares):
            propagator.solver.ends(first * share, last * share)
            progress(len(first) * (share - before))
        return float(len(first) * shares[-1])

    def _lifetimes(self, propagator: Propagator, rows: slice) -> tuple[Floats, Floats]:
        first, last = self.first[rows], self.last[rows]
        ends = self.ends[:, rows] = propagator.solver.ends(first - EDGE, last + EDGE)
        return np.maximum(first, ends[0] + BEFORE_ENDING), np.minimum(last, ends[1] - BEFORE_ENDING)


def _sampled(geometry: Geometry, rows: Ints, low: Floats, high: Floats, rates: Floats) -> States:
    """Evenly, and then more closely wherever an orbit proves to move fast.

    The states decide, not the first elements, since an orbit may shrink and its periapsis drift.
    """
    steps = np.maximum(np.ceil((high - low) * rates), 8).astype(np.int64)
    owner, place = counted_off(steps + 3)
    # A sample just inside each end shows a hump that has its tip in the first or the last step.
    shares = np.clip(place - 1, 1e-4, steps[owner] - 1e-4) / steps[owner]
    times = np.where(place == 0, low[owner], low[owner] + shares * (high - low)[owner])
    states = geometry.at(rows[owner], np.where(place == steps[owner] + 2, high[owner], times))
    for _ in range(_MOST_REFINEMENTS):
        radius = np.linalg.norm(states.position, axis=1)
        speed = np.linalg.norm(states.velocity, axis=1)
        pace = (
            np.maximum(speed, np.sqrt(geometry.orbit.body.mu / radius)) / radius / _LONGEST_STRIDE
        )
        gaps = np.where(np.diff(states.rows) == 0, np.diff(states.times), 0)
        too_long = gaps * np.maximum(pace[:-1], pace[1:]) > 1
        # Far from the epoch, rounding leaves no time between two that are close.
        wide = np.flatnonzero(too_long & (gaps > 1e-12 * np.abs(states.times[1:])))
        if not wide.size:
            return states
        if len(gaps) > 64 * _SAMPLES_A_WINDOW:
            break
        pieces = np.clip(np.ceil(gaps * np.minimum(pace[:-1], pace[1:]))[wide], 2, 8)
        owner, place = counted_off(pieces.astype(np.int64) - 1)
        times = states.times[wide][owner] + (place + 1) * (gaps[wide] / pieces)[owner]
        states = states.followed_by(geometry.at(states.rows[wide][owner], times))
        states = states[np.lexsort((states.times, states.rows))]
    raise PropagationError(
        f"{geometry.propagator.method} moves too wildly here to search for events"
    )


class _Sweep:
    """Gathers the zeros, window by window. A curve is one signal, orbit and site."""

    def __init__(self, geometry: Geometry, signals: Sequence[Signal]) -> None:
        self.geometry, self.signals = geometry, signals
        self.shape = len(signals), geometry.orbit.size, max(len(geometry.sites), 1)
        self.is_flat = {signal: np.ones(geometry.orbit.size, bool) for signal in signals}
        self._found = [Roots(np.empty(0, np.int64), np.empty(0), np.empty(0, bool))]

    def search(self, states: States) -> None:
        self._found.append(crossings(self._values, self._samples(states), self._wanted))

    def _samples(self, states: States) -> Iterator[Samples]:
        for number, signal in enumerate(self.signals):
            for site in range(self.shape[2] if signal.needs_site else 1):
                values = signal.function(states, np.array(site))
                is_lively = np.zeros(self.shape[1], bool)
                is_lively[states.rows[np.abs(values) > _NOISE]] = True
                self.is_flat[signal] &= ~is_lively
                keys = (number * self.shape[1] + states.rows) * self.shape[2] + site
                yield Samples(keys, states.times, np.where(is_lively[states.rows], values, 0.0))

    def _values(self, times: Floats, keys: Ints) -> Floats:
        numbers, rows, sites = np.unravel_index(keys, self.shape)
        states, values = self.geometry.at(rows, times), np.empty(len(times))
        for number in np.unique(numbers):
            own = numbers == number
            values[own] = self.signals[number].function(states[own], sites[own])
        return values

    def _wanted(self, keys: Ints, rising: Mask) -> Mask:
        is_event = np.array([[bool(one.falling), bool(one.rising)] for one in self.signals])
        return np.asarray(is_event[np.unravel_index(keys, self.shape)[0], rising.astype(int)])

    def zeros(self, first: Floats, last: Floats) -> dict[Signal, Zeros]:
        keys, times, rising = joined(self._found)
        order = np.lexsort((times, keys))
        numbers, rows, sites = np.unravel_index(keys[order], self.shape)
        every = rows, sites, np.clip(times[order], first[rows], last[rows]), rising[order]
        return {
            signal: Zeros(*(part[numbers == number] for part in every))
            for number, signal in enumerate(self.signals)
        }


# --- The stretches of time between a signal's zeros.


class Intervals(NamedTuple):
    """In order of orbit, site and time. One that the span cuts has no zero at that end."""

    rows: Ints
    sites: Ints
    start: Floats
    stop: Floats
    has_start: Mask
    has_stop: Mask


def intervals(batch: Batch, signal: Signal, positive: bool) -> Intervals:
    """Where the signal has this sign."""
    zeros, count = batch.zeros[signal], len(batch.geometry.sites) if signal.needs_site else 1
    rows, sites = np.repeat(batch.searched, count), np.tile(np.arange(count), len(batch.searched))
    # Each curve's zeros cut its span into pieces, and every other piece has the sign.
    curves = rows * count + sites
    low, high = (
        np.searchsorted(zeros.rows * count + zeros.sites, curves, side)
        for side in ("left", "right")
    )
    curve, piece = counted_off(high - low + 1)
    rows, sites, after = rows[curve], sites[curve], low[curve] + piece
    has_start, has_stop = piece > 0, after < high[curve]
    times, rising = np.append(zeros.times, 0.0), np.append(zeros.rising, False)
    start = np.where(has_start, times[after - 1], batch.first[rows])
    stop = np.where(has_stop, times[after], batch.last[rows])
    is_positive = np.where(has_start, rising[after - 1], ~rising[after])
    if (uncut := ~has_start & ~has_stop).any():
        states = batch.geometry.at(rows[uncut], start[uncut])
        is_positive[uncut] = signal.function(states, sites[uncut]) >= 0
    # One that only touches an end of the span belongs to the span beyond that end.
    only_touches = (has_start != has_stop) & (stop - start <= EDGE)
    kept = (is_positive == positive) & ~only_touches
    return Intervals(
        rows[kept], sites[kept], start[kept], stop[kept], has_start[kept], has_stop[kept]
    )


def overlaps(some: Intervals, others: Intervals) -> tuple[Ints, Intervals]:
    """The parts of `some` that lie in `others` of the same orbit and site, and whose each is."""
    width = int(max(some.sites.max(initial=0), others.sites.max(initial=0))) + 1

    def keys(of: Intervals, times: Floats) -> NDArray[np.complex128]:
        """Complex numbers sort by their real parts first."""
        return np.asarray(of.rows * width + of.sites + 1j * times)

    low = np.searchsorted(keys(others, others.stop), keys(some, some.start), "left")
    high = np.searchsorted(keys(others, others.start), keys(some, some.stop), "right")
    owner, place = counted_off(high - low)
    met = low[owner] + place
    return owner, picked(some, owner)._replace(
        start=np.maximum(some.start[owner], others.start[met]),
        stop=np.minimum(some.stop[owner], others.stop[met]),
    )
