"""The one search behind events, passes, eclipses and lifetimes.

A `Search` samples its `signals` along each orbit, closely enough to show every hump. It then finds
all their zeros, close pairs included, and `intervals` gives the stretches of time between them.

Each of the `Inputs` has a search of its own. `run_searches` cuts them all into batches of orbits,
which the threads share, and says beforehand if that will take long.
"""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple, TypeVar, cast

import numpy as np
from numpy.typing import NDArray

from mainprob import engine
from mainprob.aliases import Floats, Ints, Mask
from mainprob.analysis.ragged import counted_off, joined, picked
from mainprob.analysis.signals import ANY_SUNLIGHT, SUNLIGHT, Geometry, Signal, States, epochs_of
from mainprob.earth.sites import Site
from mainprob.errors import InputError, PropagationError, located, printable
from mainprob.formats.source import distinct
from mainprob.messages import Advance, collecting, progress, send
from mainprob.orbit.orbit import Orbit
from mainprob.propagation import cost
from mainprob.propagation.propagator import Propagator
from mainprob.propagation.validity import BEFORE_ENDING, endings_of, warn_of_endings
from mainprob.quantities import DAY
from mainprob.theory.angles import TURN
from mainprob.theory.conic import Conic
from mainprob.theory.roots import Curves, zeros_between
from mainprob.time.epoch import joined_epochs

MOST_SAMPLES = 10**8  # for one orbit
EDGE = 1e-6  # seconds; an event this close to an end of the span is at that end
_SAMPLES_A_REVOLUTION = 32
_SAMPLES_A_WINDOW = 2**16
_LONGEST_STRIDE = 0.25  # between samples, as a share of the distance from the centre
_MOST_REFINEMENTS = 80
# The longest gaps in seconds. The Earth turns under any orbit, and goes round the Sun.
_GAP_FOR_SITES, _GAP_FOR_SHADOWS = 1800.0, 5.0 * DAY
_NOISE = 1e-11  # a function that never gets further from zero has no crossings to speak of
_CALLS_A_WINDOW = 12  # of the propagator, about
_ENDS_A_BATCH = 64  # orbits, which share threads or numpy's calls when only their ends are wanted
_TIME_TOLERANCE, _NARROWEST_HUMP = 5e-8, 1e-4  # seconds
# From the three times of a hump to nine, which cut each of its sides in four.
_FINER = np.maximum(1 - np.abs(np.linspace(0, 2, 9) - np.arange(3)[:, None]), 0)
# A convex hump reaches no further than its sides' slopes carry it. This allows for one that is not.
_REACH_FACTOR = 4.0

# The cost of a search, in seconds.
_A_BATCH, _A_SIGNAL = 0.015, 0.55e-6  # the second is for each sample
_A_SAMPLE = {"sgp4": 4e-6, "simplified": 1e-5, "printed": 1e-5, "numeric": 5e-4}
_AN_ELEMENT_SET = 3e-3  # to find whether SGP4 fails within the span
_COST_OF_DRAG = 1.6  # on numpy
_GAIN_OF_KERNEL = 20.0  # over numpy, for the J2 methods

Found = TypeVar("Found")


class Inputs:
    """The inputs of a listing: one `Orbit`, which may hold N, or a list of them."""

    def __init__(self, given: Orbit | Sequence[Orbit]) -> None:
        self.is_list = isinstance(given, list | tuple)
        self.orbits: list[Orbit] = list(cast(Any, given if self.is_list else [given]))
        if not self.orbits:
            raise InputError("orbit: the list is empty")
        for orbit in self.orbits:
            if not isinstance(orbit, Orbit):
                raise InputError(f"orbit: expected an Orbit, got {type(orbit).__name__}")
        self.starts = np.cumsum([0, *(orbit.size for orbit in self.orbits[:-1])]).tolist()
        self.labels = [""]  # with which the messages on each input begin
        if self.is_list:
            pairs = list(zip(self.orbits, self.starts, strict=True))
            self._names = distinct([name for pair in pairs for name in _names(*pair)])
            self.labels = [
                (orbit.file or "") if orbit.shape else self._names[row] for orbit, row in pairs
            ]

    def map(self, work: Callable[..., Found], *arguments: Iterable[Any]) -> list[Found]:
        """Call `work` with each input's arguments. Its messages and errors name that input."""
        results = []
        for orbit, label, *own in zip(self.orbits, self.labels, *arguments, strict=True):
            with collecting() as said, located(label):
                results.append(work(*own))
            for message in said:
                is_named = not label or (orbit.file and message.text.startswith(orbit.file))
                send(message if is_named else message._replace(text=f"{label}: {message.text}"))
        return results

    def roster(self) -> Orbit:
        """Return all the orbits as one array, for their names, epochs and conics only."""
        if not self.is_list:
            return self.orbits[0]
        conic = Conic(*map(np.hstack, zip(*(orbit.conic for orbit in self.orbits), strict=True)))
        epochs = joined_epochs([epochs_of(orbit, np.arange(orbit.size)) for orbit in self.orbits])
        return Orbit(conic, self.orbits[0].body, epochs, None, np.array(self._names, object))


def _names(orbit: Orbit, first_row: int) -> list[str]:
    """Name the orbits of one input among several. Without names, they take their file's."""
    if (orbit.shape and orbit.name is not None) or orbit.name not in (None, "", "UNKNOWN"):
        return [orbit.label(row) for row in range(orbit.size)]
    if not orbit.file:
        return [f"orbit {first_row + row + 1}" for row in range(orbit.size)]
    stem = printable(Path(orbit.file).stem)
    return [f"{stem} {row + 1}" for row in range(orbit.size)] if orbit.shape else [stem]


class Outlook(NamedTuple):
    """What a search is expected to integrate: these orbits, between two times since its epochs."""

    orbit: Orbit
    start: Floats | float = 0.0
    end: Floats | float = np.inf


class Search:
    """A search of each orbit between two times of its own, in seconds since its epoch.

    Without signals it finds only where the orbits end. The propagator must not raise there.
    """

    def __init__(
        self,
        propagator: Propagator,
        start: Floats,
        stop: Floats,
        signals: Sequence[Signal] = (),
        sites: Sequence[Site] = (),
        min_elevation: float = 0.0,
    ) -> None:
        self.propagator, self.orbit = propagator, propagator.orbit
        self.first, self.last = np.minimum(start, stop), np.maximum(start, stop)
        self.signals, self.sites, self.min_elevation = signals, sites, min_elevation
        # As `Solver.ends` gives them, for the orbits searched so far.
        self.ends = np.full((2, self.orbit.size), [[-np.inf], [np.inf]])
        self.outlook = Outlook(self.orbit)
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
        if (count := self._samples.max()) > MOST_SAMPLES:
            raise InputError(
                f"this span needs {count:.2g} samples, over the limit of {MOST_SAMPLES:,}"
            )

    @property
    def ends_in_span(self) -> Mask:
        """Which orbits have ended so far. As for any event, the span holds only its earlier end."""
        ends: Floats = self.ends[1]
        return (self.first - EDGE <= ends) & (ends < self.last - EDGE)

    def review(self) -> None:
        """Give the messages on the spans, or on as much of them as the orbits are known to last."""
        self.propagator.review(*np.clip([self.first, self.last], *self.ends))

    def warn_of_endings(self, results: str) -> None:
        """After the run, warn of the orbits whose `results` stop early."""
        if event := self.propagator.solver.ending:
            warn_of_endings(endings_of(self.orbit, self.ends, event), results)

    def seconds(self) -> tuple[float, float]:
        """Estimate the seconds of work on numpy, and compiled, on one thread."""
        (orbit, start, end), method = self.outlook, self.propagator.method
        last = np.minimum(self.last, end)
        samples = float(np.sum(self._rates * (last - self.first).clip(0))) * bool(self.signals)
        own = samples * _A_SIGNAL * len(self.signals) * max(len(self.sites), 1) ** 0.5
        own += samples * _A_SAMPLE.get(method, 0.0) + _A_BATCH * len(self.batches(1))
        own += orbit.size * _AN_ELEMENT_SET * (method == "sgp4")
        count, farthest = int(2 * samples / orbit.size), np.maximum(-self.first, last - start)
        if not self.propagator.solver.keeps_arcs:
            calls = self.propagator.numpy_seconds(count // _CALLS_A_WINDOW + 1, farthest)
            return own + _CALLS_A_WINDOW * calls, own + _CALLS_A_WINDOW * calls / _GAIN_OF_KERNEL
        from mainprob.propagation.forces import ForceModel

        model = ForceModel(orbit).model
        batch = 1 if self.signals or self.orbit.burns else cost.NUMPY_BATCH
        compiled = cost.COMPILED_ARC * float(cost.arc_counts(orbit, model, farthest).sum())
        slow = cost.of_perturbed(orbit, model, count, farthest, batch)
        return own + slow * (
            _COST_OF_DRAG if orbit.coefficient("drag").any() else 1
        ), own + compiled

    def batches(self, threads: int) -> list[slice]:
        """Cut the orbits into those that are searched together."""
        size = 1 if self.signals else min(_ENDS_A_BATCH, -(-self.orbit.size // threads))
        if self.propagator.solver.is_closed_form:  # any state has one price, so many go together
            size = max(size, int(_SAMPLES_A_WINDOW / (self._samples.max() + 20)))
        elif self.orbit.burns and not self.signals:  # its own propagator has flown them
            size = self.orbit.size
        return list(engine.slices(self.orbit.size, size))

    def batch(self, rows: slice, advance: Advance, is_alone: bool) -> Batch:
        """Search some of the orbits. Unless the batch `is_alone`, its arcs are dropped with it."""
        propagator, first, last = self.propagator, self.first[rows], self.last[rows]
        if len(first) < self.orbit.size or not (is_alone or self.orbit.burns):
            orbit = self.orbit[rows] if self.orbit.shape else self.orbit
            propagator = type(propagator)(orbit, propagator.method, 1, on_reentry="nan")
        work_left = len(first) if self.signals else _follow(propagator, first, last, advance)
        ends = self.ends[:, rows] = propagator.solver.ends(first - EDGE, last + EDGE)
        first = np.maximum(first, ends[0] + BEFORE_ENDING)
        last = np.minimum(last, ends[1] - BEFORE_ENDING)
        batch = Batch(Geometry(propagator, self.sites, self.min_elevation), rows, first, last)
        if self.signals and batch.searched.size:
            batch.sweep(self.signals, self._windows(batch, advance))
        else:
            batch.sweep(self.signals, ())
            advance(work_left)
        return batch

    def _windows(self, batch: Batch, advance: Advance) -> Iterator[States]:
        """Yield the samples of a batch, a window of time after another."""
        # The integration remembers only so many revolutions, and runs away from the epoch.
        is_numeric = self.propagator.method == "numeric"
        size = _SAMPLES_A_REVOLUTION * 8 if is_numeric else _SAMPLES_A_WINDOW
        rows, rates = batch.searched, self._rates[batch.rows]
        count = 1 + int(np.max(rates * (batch.last - batch.first)) / size)
        edges = np.linspace(batch.first - EDGE, batch.last + EDGE, count + 1)[:, rows]
        for n in np.argsort(np.abs(edges[:-1] + edges[1:]).sum(axis=1)):
            yield _sampled(batch.geometry, rows, edges[n], edges[n + 1], rates[rows])
            advance(len(rates) / count)


def run_searches(
    searches: Sequence[Search],
    collect: Callable[[Batch], Found],
    threads: int | None,
    work: str = "this search",
) -> list[list[Found]]:
    """Run searches in batches, and return what `collect` makes of each search's batches."""
    on_numpy, compiled = np.sum([search.seconds() for search in searches], axis=0).tolist()
    # Threads would only queue for Python over short batches, SGP4, or an integration on numpy.
    solvers, count = [search.propagator.solver for search in searches], engine.thread_count(threads)
    is_shared = compiled > 2 * _A_BATCH * sum(len(search.batches(1)) for search in searches)
    count = count if is_shared and any(solver.has_kernel for solver in solvers) else 1
    compiled /= min(count, sum(len(search.batches(count)) for search in searches)) ** cost.SCALING
    with cost.announced(on_numpy, compiled, work) as is_compiled:
        count = count if is_compiled or not any(solver.keeps_arcs for solver in solvers) else 1
        tasks = [(search, rows) for search in searches for rows in search.batches(count)]
        with progress(sum(search.orbit.size for search in searches)) as advance:
            found = engine.run_all(
                lambda task: collect(task[0].batch(task[1], advance, len(tasks) == 1)), tasks, count
            )
    results = iter(found)
    return [[next(results) for _ in search.batches(count)] for search in searches]


class Zeros(NamedTuple):
    """The zeros of one signal, in order of orbit, site and time."""

    rows: Ints
    sites: Ints
    times: Floats
    rising: Mask


class Batch:
    """The zeros of the signals for the orbits of a slice, `rows`. Its own rows count from 0.

    `first` and `last` are each orbit's span, cut short where it ends.
    """

    def __init__(self, geometry: Geometry, rows: slice, first: Floats, last: Floats) -> None:
        self.geometry, self.rows, self.first, self.last = geometry, rows, first, last
        self.searched = np.flatnonzero(first <= last)  # those that exist at some time in their span
        self.zeros: dict[Signal, Zeros] = {}
        self.is_flat: dict[Signal, Mask] = {}  # for each orbit, whether the signal never left zero

    def sweep(self, signals: Sequence[Signal], windows: Iterable[States]) -> None:
        """Find the zeros from each window's samples. A curve is one signal, orbit and site."""
        shape = len(signals), len(self.first), max(len(self.geometry.sites), 1)
        is_event = np.array([[bool(signal.falling), bool(signal.rising)] for signal in signals])
        self.is_flat = {signal: np.ones(shape[1], bool) for signal in signals}

        def samples(states: States) -> Iterator[Samples]:
            for number, signal in enumerate(signals):
                for site in range(shape[2] if signal.needs_site else 1):
                    values = signal.function(states, np.array(site))
                    is_lively = np.zeros(shape[1], bool)
                    is_lively[states.rows[np.abs(values) > _NOISE]] = True
                    self.is_flat[signal] &= ~is_lively
                    keys = (number * shape[1] + states.rows) * shape[2] + site
                    yield Samples(keys, states.times, np.where(is_lively[states.rows], values, 0.0))

        def curves(times: Floats, keys: Ints) -> Floats:
            numbers, rows, sites = np.unravel_index(keys, shape)
            states, values = self.geometry.at(rows, times), np.empty(len(times))
            for number in np.unique(numbers):
                these = numbers == number
                values[these] = signals[number].function(states[these], sites[these])
            return values

        def wanted(keys: Ints, rising: Mask) -> Mask:
            return np.asarray(is_event[np.unravel_index(keys, shape)[0], rising.astype(int)])

        found = [crossings(curves, samples(states), wanted) for states in windows]
        keys, times, before = joined([*found, _NO_SAMPLES])
        order = np.lexsort((times, keys))
        numbers, rows, sites = np.unravel_index(keys[order], shape)
        times = np.clip(times[order], self.first[rows], self.last[rows])
        for number, signal in enumerate(signals):
            self.zeros[signal] = picked(
                Zeros(rows, sites, times, before[order] < 0), numbers == number
            )

    def events(self, signal: Signal) -> Zeros:
        """Return the signal's zeros, without those at the later end, which are the next span's.

        The sign at `last - EDGE` decides, and not the root's last digits: a search of the next
        span takes its first sample at that very time, so the two agree on whose event it is.
        """
        rows, sites, times, rising = zeros = self.zeros[signal]
        kept = np.ones(len(rows), bool)
        if (near := times > self.last[rows] - 10 * EDGE).any():
            states = self.geometry.at(rows[near], self.last[rows[near]] - EDGE)
            kept[near] = (signal.function(states, sites[near]) >= 0) == rising[near]
        return picked(zeros, kept)


def _follow(propagator: Propagator, first: Floats, last: Floats, advance: Advance) -> float:
    """Follow orbits through most of their spans, and return the work that is left, in orbits.

    It goes by stages, so that an orbit that falls within days does not wait for a compilation. Only
    a single orbit goes on from its last stage.
    """
    later = np.linspace(0, 1, 65)[2:-1] if len(first) == 1 else [1 / 8]
    shares = [0, 1 / 4096, 1 / 512, 1 / 64, *later]
    for before, share in itertools.pairwise(shares):
        propagator.solver.ends(first * share, last * share)
        advance(len(first) * (share - before))
    return float(len(first) * (1 - shares[-1]))


def _sampled(geometry: Geometry, rows: Ints, low: Floats, high: Floats, rates: Floats) -> States:
    """Sample evenly, and then more closely wherever an orbit proves to move fast.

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


# The zeros of many smooth curves at once


class Samples(NamedTuple):
    """Samples of curves. Those of each curve are together, and in order of time."""

    keys: Ints
    times: Floats
    values: Floats


_NO_SAMPLES = Samples(np.empty(0, np.int64), np.empty(0), np.empty(0))


def crossings(
    curves: Curves, sampled: Iterable[Samples], wanted: Callable[[Ints, Mask], Mask]
) -> Samples:
    """Find the zeros between samples that are `wanted`, going by their curve and whether it rises.

    Each zero is returned with the value of the sample before it.

    The samples need only show each hump. One that may reach zero is sampled ever more closely, so
    that a graze far shorter than their spacing is found too. All curves are solved together, since
    a call of a propagator costs more than a state does.
    """
    found = [_pairs_and_humps(samples, samples.keys) for samples in sampled]
    pairs, humps = map(joined, zip(*found, strict=True))
    while (humps := picked(humps, np.ptp(humps.times, axis=0) > _NARROWEST_HUMP)).keys.size:
        times, keys = (humps.times.T @ _FINER).ravel(), humps.keys.repeat(_FINER.shape[1])
        finer = Samples(keys, times, curves(times, keys))
        more, humps = _pairs_and_humps(finer, np.arange(len(keys)) // _FINER.shape[1])
        pairs = joined([pairs, more])
    pairs = picked(pairs, wanted(pairs.keys, pairs.values[0] < 0))
    zeros = zeros_between(curves, pairs.keys, pairs.times, pairs.values, _TIME_TOLERANCE)
    return Samples(pairs.keys, zeros, pairs.values[0])


def _pairs_and_humps(samples: Samples, runs: Ints) -> tuple[Samples, Samples]:
    """Find the pairs of samples about a zero, and the triples about a tip that may reach zero.

    Only neighbours in the same one of `runs` count. Times and values get a row for each sample.
    """
    keys, times, values = samples
    pairs = np.flatnonzero(np.diff(values >= 0) & (runs[:-1] == runs[1:]))
    side = np.where(values[1:-1] >= 0, 1.0, -1.0)
    before, middle, after = (side * part for part in (values[:-2], values[1:-1], values[2:]))
    at = np.flatnonzero((middle < before) & (middle <= after) & (runs[:-2] == runs[2:]))
    with np.errstate(all="ignore"):  # rounding may leave no time between two samples
        ratio = (times[at + 2] - times[at + 1]) / (times[at + 1] - times[at])
        reach = np.maximum((before[at] - middle[at]) * ratio, (after[at] - middle[at]) / ratio)
    humps = at[middle[at] < _REACH_FACTOR * reach]
    two, three = pairs + np.arange(2)[:, None], humps + np.arange(3)[:, None]
    return (
        Samples(keys[pairs], times[two], values[two]),
        Samples(keys[humps], times[three], values[three]),
    )


# The stretches of time between zeros


class Intervals(NamedTuple):
    """Stretches of time, by orbit, site and time. Where the span cuts one, it `has` no end."""

    rows: Ints
    sites: Ints
    start: Floats
    stop: Floats
    has_start: Mask
    has_stop: Mask


def intervals(batch: Batch, signal: Signal, positive: bool) -> Intervals:
    """Return the stretches of time in which the signal has this sign."""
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
    return picked(Intervals(rows, sites, start, stop, has_start, has_stop), kept)


def overlaps(some: Intervals, others: Intervals) -> tuple[Ints, Intervals]:
    """Cut `some` to the `others` of the same orbit and site. Return whose each part is, and it."""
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
