"""The objects of a screening: those of all its inputs in one list, on one clock and in one frame.

Times are seconds since the start of the screening, and positions are in km. An object keeps its
index in the list, though the `Fleet` of its input holds only the orbits that are screened.
"""

from __future__ import annotations

import copy
import itertools
import re
import threading
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mainprob import engine
from mainprob.aliases import Floats, Ints, Mask
from mainprob.analysis.approaches.pieces import Stretches
from mainprob.analysis.ragged import joined, picked
from mainprob.codes import Code
from mainprob.earth.frames import from_true_of_epoch
from mainprob.errors import InputError
from mainprob.messages import collecting, note, send, warn, without, wording
from mainprob.orbit.identity import Identity, group_by_object, identities_of, real_name
from mainprob.orbit.orbit import Orbit
from mainprob.propagation import method_name
from mainprob.propagation.perturbed import Perturbed
from mainprob.propagation.propagator import Propagator
from mainprob.propagation.sgp4 import Sgp4
from mainprob.propagation.solver import Solver
from mainprob.propagation.validity import (
    BEFORE_ENDING,
    FRESH_DAYS,
    DecayOrImpact,
    warn_of_endings,
)
from mainprob.quantities import DAY
from mainprob.results import counted
from mainprob.time.epoch import Epoch

_BESIDE_BREAK = 1e-6  # seconds, so that rounding puts no sample on the wrong side of one
# The share by which two orbits of one object may differ in their angular momentum. It grows with
# each day between their epochs, and with each day for which their nodes are drifted together.
_LIKE_MOMENTUM, _SHARE_A_DAY_APART, _SHARE_A_DAY_OF_AGE = 0.004, 0.03, 0.002
_LIKE_BY_NAME = 0.02  # at most, for orbits that share no catalogue number
_OF_ONE_OBJECT: tuple[Code, ...] = ("old-elements", "below-surface")  # and not of a whole input
_BATCH = 128  # orbits that `perturbed` follows together
_KEPT_BYTES = 2**27  # of the arcs of a batch, at most
_STRIDE = DAY / 4  # at a time, from the epochs to the start


class Input(NamedTuple):
    """One input of a screening."""

    orbit: Orbit
    method: str | None
    is_against: bool  # whether it is only screened against
    alias: str | None = None  # what to call an orbit that has no name; it identifies nothing


def usual_method(orbit: Orbit) -> str | None:
    """Return an input's `best_method`, or None to leave a plain orbit to its default method.

    Drag in a file's metadata alone thus makes no screening slow, but a warning if it matters.
    """
    is_plain = orbit.element_set is None and orbit.trajectory is None
    return None if is_plain else orbit.best_method


def epoch_of(orbit: Orbit) -> Epoch:
    if orbit.epoch is None:
        place = f"{orbit.file}: " if orbit.file else ""
        raise InputError(
            f"{place}a screening needs an epoch, such as 'epoch: 2026-01-01T00:00:00Z'"
        )
    return orbit.epoch


class Population:
    """The orbits of all the inputs, numbered in turn, for `length` seconds from `start`.

    A pair is screened if one `is_first`, the other `is_other`, and they differ in `identity`. The
    first `lead` seconds come before the span that was asked for, so no file need cover them.
    """

    def __init__(
        self, inputs: Sequence[Input], start: Epoch, length: float, lead: float, threads: int
    ) -> None:
        self.start, self.length, self.lead = start, length, lead
        given, methods, sides, aliases = zip(*inputs, strict=True)
        self._sizes = [orbit.size for orbit in given]
        self.size = sum(self._sizes)
        self._source = self._each(range(len(inputs)))
        self._age = self._each([start.since(epoch_of(orbit)) for orbit in given])
        self.mean_motion = self._each([orbit.mean_motion for orbit in given])
        orbits = list(map(_named, given, aliases))
        self.names = np.array([o.label(row) for o in orbits for row in range(o.size)], object)
        labels = [label for orbit in given for label in _identities(orbit, start)]
        self.numbers = np.array([label.number for label in labels], object)
        self._is_set = self._each([orbit.element_set is not None for orbit in given])
        self._group(labels, np.concatenate([_momenta(orbit, start) for orbit in given]))

        is_against = self._each(sides)
        self._is_current = self._nearest_sets(is_against)
        self.is_first = self._is_current & ~is_against
        # An object on both sides is screened once, as the first side has it.
        is_given = self._is_current & is_against
        self._is_copy = is_given & np.isin(self.identity, self.identity[self.is_first])
        stands_in = self.is_first & np.isin(self.identity, self.identity[self._is_copy])
        self.has_sides = any(sides)
        self.is_other = is_given & ~self._is_copy | stands_in if self.has_sides else self.is_first
        self.is_used = self.is_first | self.is_other
        if len(np.unique(self.identity[self.is_used])) < 2:
            why = " (orbits that share a number, a designator or a name are one)"
            raise InputError(
                f"{self.names[0]} is the only object{why if self.size > 1 else ''}; "
                "give others to screen it against"
            )

        frame, self.fleets = _common_frame(orbits, methods), []
        for number, (orbit, method, side) in enumerate(zip(orbits, methods, sides, strict=True)):
            members = np.flatnonzero(self._source == number)
            # A catalogue that is stale as a whole makes the whole screening doubtful.
            is_fresh = np.median(np.abs(self._age[members])) <= FRESH_DAYS * DAY
            is_background = bool(side and self.is_used[members].sum() > 1 and is_fresh)
            fleet = Fleet(orbit, method, frame, members, self._age[members], is_background, threads)
            self.fleets += [fleet] if self.is_used[members].all() else fleet.only(self.is_used)
        self.has_forces = np.zeros(self.size, bool)
        for fleet in self.fleets:
            fleet.propagator.check_reach(np.abs(fleet.since_epoch + length / 2) + length / 2)
            self.has_forces[fleet.members] = fleet.solver.has_forces

    def _each(self, values: Iterable[Any]) -> NDArray[Any]:
        """Return a value for each orbit, from a value or an array of them for each input."""
        return np.concatenate(list(map(np.broadcast_to, values, self._sizes)))

    def _group(self, labels: Sequence[Identity], momentum: Floats) -> None:
        """Give each orbit its `identity`: an index that is the same for all those of one object.

        Labels are not enough to leave a pair out, since any of them may be made up. The orbits must
        also agree in their plane and their size, and without a number they must be of two inputs.
        """

        def agree(first: Any, second: Any, most: float = np.inf) -> Any:
            age, gap = np.abs([self._age[first], self._age[first] - self._age[second]]) / DAY
            share = _LIKE_MOMENTUM + _SHARE_A_DAY_APART * gap + _SHARE_A_DAY_OF_AGE * age
            apart = np.linalg.norm(momentum[first] - momentum[second], axis=-1)
            return apart < np.minimum(share, most) * np.linalg.norm(momentum[second], axis=-1)

        groups = group_by_object(
            labels, lambda a, b: self._source[a] != self._source[b] and agree(a, b, _LIKE_BY_NAME)
        )
        rows = np.arange(self.size)
        # Sets of one name and number, and of different epochs, are a history whatever they say.
        self._is_impostor = ~agree(rows, groups)
        is_history = self._is_set & self._is_set[groups] & (self._age != self._age[groups])
        for row in np.flatnonzero(self._is_impostor & is_history):
            names = {re.sub(r" (#\d+|\[\w+]).*", "", self.names[one]) for one in (row, groups[row])}
            self._is_impostor[row] = len(names) > 1
        self.identity = np.where(self._is_impostor, rows, groups)

    def _nearest_sets(self, is_against: Mask) -> Mask:
        """Of an object's element sets on one side, keep the last of those nearest the start.

        That is the start that was asked for, so a `lead` takes no older set.
        """
        history = np.where(self._is_set, 2 * self.identity + is_against, -1 - np.arange(self.size))
        return least_of_each(history, np.abs(self._age + self.lead), -np.arange(self.size))

    def only(self, is_chosen: Mask, length: float = np.inf) -> Population:
        """Return some of the objects, for at most so many seconds, on solvers of their own."""
        some = copy.copy(self)
        some.length, some.is_used = min(length, self.length), self.is_used & is_chosen
        some.is_first, some.is_other = self.is_first & is_chosen, self.is_other & is_chosen
        some.fleets = [part for fleet in self.fleets for part in fleet.only(is_chosen)]
        vars(some).pop("_stretches", None)
        return some

    @cached_property
    def _stretches(self) -> Stretches:
        return joined([fleet.stretches(self.length) for fleet in self.fleets])

    def stretches(self, is_wanted: Mask, start: float, stop: float) -> Stretches:
        """Find when some objects have states and move smoothly, between two times."""
        objects, first, last = picked(self._stretches, is_wanted[self._stretches.objects])
        lasts = np.full(self.size, stop)
        for fleet in (fleet for fleet in self.fleets if fleet.is_followed_by_window):
            lasts[fleet.members] = fleet.follow(
                start, np.where(is_wanted[fleet.members], stop, np.nan)
            )
        inside = Stretches(objects, np.maximum(first, start), np.minimum(last, lasts[objects]))
        return picked(inside, inside.start < inside.stop)

    def positions(self, objects: Ints, seconds: Floats) -> Floats:
        """Return positions of shape (objects, 3, times), from a row of times for each object."""
        owner = self._source[objects]
        if (owner == owner[0]).all():
            fleet = self.fleet_of(objects[0])
            return fleet.positions(fleet.rows_of(objects), seconds)
        position = np.empty((len(objects), 3, seconds.shape[1]))
        for rows in (owner == fleet for fleet in np.unique(owner)):
            position[rows] = self.positions(objects[rows], seconds[rows])
        return position

    def uncertain_states(self, pairs: Ints, seconds: Floats) -> Floats:
        """Return each state with its covariance below it, for pairs (2, N) at N times.

        The shape is (N, 2, 7, 6). A pair has NaN unless both of its objects have a covariance.
        """
        found, is_open = np.full((len(seconds), 2, 7, 6), np.nan), np.zeros(self.size, bool)
        for fleet in self.fleets:
            is_open[fleet.members] = fleet.may_have_covariance
        is_wanted = is_open[pairs].all(axis=0)
        for index in np.unique(pairs[:, is_wanted]):
            sides, rows = np.nonzero((pairs == index) & is_wanted)
            found[rows, sides] = self.fleet_of(index).uncertain_states(index, seconds[rows])
        return found

    def fleet_of(self, index: int) -> Fleet:
        return next(fleet for fleet in self.fleets if index <= fleet.members[-1])

    def radius_bounds(self, start: float, stop: float) -> Floats:
        """Return what each radius stays between, as far as is known: shape (2, objects)."""
        bounds = np.tile([[0.0], [np.inf]], self.size)
        for fleet in self.fleets:
            if isinstance(fleet.solver, Sgp4):
                span = fleet.since_epoch + start, fleet.since_epoch + stop
                bounds[:, fleet.members] = fleet.solver.radius_bounds(*span)
        return bounds

    def review(self) -> None:
        """Refuse a side that has no state in the span, and give the messages on the inputs.

        Those on single objects of a background wait for `review_met`.
        """
        objects, start, stop = self._stretches
        covered = np.bincount(objects, stop - start, self.size)
        for side in (self.is_first, self.is_other):
            if not covered[side].any():
                raise InputError(
                    f"{self.listed(np.flatnonzero(side))}: no state from {self.date(0.0)} to "
                    f"{self.date(self.length)}, so there is nothing to screen; choose another "
                    "start, or another method"
                )
        for fleet in self.fleets:
            with without(*_OF_ONE_OBJECT if fleet.is_background else ()):
                fleet.review(self._stretches)
        self._note_objects()
        asked = np.bincount(
            objects, np.diff(np.maximum([start, stop], self.lead).T)[:, 0], self.size
        )
        is_short = asked < self.length - self.lead - 1
        listed = [fleet.members for fleet in self.fleets if fleet.solver.coverage() is not None]
        if short := [index for index in itertools.chain(*listed) if is_short[index]]:
            warn(
                "short-ephemeris",
                f"{self.listed(short)}: the ephemeris covers "
                f"{int(100 * covered[short[0]] / self.length)}% of the span, and the rest is not "
                "screened; another method would go on beyond it",
            )
        unframed = [f.orbit for f in self.fleets if f.frame and f.orbit.frame is None]
        if 0 < len(unframed) < len(self.fleets):
            warn(
                "no-frame",
                f"{unframed[0].label()} has no frame, so it is taken as TOD at its epoch, which is "
                "tens of km from EME2000; state its `frame`"
                + wording(command=", or give --input-frame", python=""),
            )
        self._warn_of_endings(
            f for f in self.fleets if not (f.is_background or f.is_followed_by_window)
        )

    def review_met(self, is_met: Mask) -> None:
        """Give the warnings that had to wait: above all, on background objects that came near."""
        backgrounds = [fleet for fleet in self.fleets if fleet.is_background]
        met = [part for fleet in backgrounds for part in fleet.only(is_met)]
        with collecting() as messages:
            for fleet in met:
                fleet.review(self._stretches)
        send(*(message for message in messages if message.code in _OF_ONE_OBJECT))
        late = [f for f in self.fleets if f.is_followed_by_window and not f.is_background]
        self._warn_of_endings(late + met)
        is_stale = self._is_set & ~is_met & (np.abs(self._age) > FRESH_DAYS * DAY)
        if count := sum(int(is_stale[fleet.members].sum()) for fleet in backgrounds):
            note(
                "stale-sets",
                f"{counted(count, 'element set')} of those screened against had no approach, but "
                f"at over {FRESH_DAYS} d old could be far from the object",
            )

    def _warn_of_endings(self, fleets: Iterable[Fleet]) -> None:
        warn_of_endings((end for f in fleets for end in f.endings(self.length)), "approaches")

    def _note_objects(self) -> None:
        """Say how good element sets are, and which orbits were taken for one object."""
        if self._is_set.any():
            note(
                "tle-accuracy",
                "TLEs are kilometres off, and so are these distances; this is a screening, not a "
                "probability of collision",
            )
        if not self._is_current.all():
            note(
                "several-sets",
                f"{self.listed(np.unique(self.identity[~self._is_current]))}: of several element "
                "sets with one catalogue number, took the "
                + ("latest" if self.lead else "one nearest the start"),
            )
        if self._is_copy.any():
            note(
                "same-object",
                f"{self.listed(np.flatnonzero(self._is_copy))}: on both sides, and taken from the "
                "first alone; no object is screened against itself",
            )
        used = np.flatnonzero(self.is_used)
        twins = used[~least_of_each(self.identity[used], used)]
        if twins.size and not self.has_sides:
            note(
                "same-object",
                f"{self.listed(twins)}: given more than once; each is screened, but no object "
                "against itself",
            )
        if self._is_impostor.any():
            note(
                "two-objects",
                f"{self.listed(np.flatnonzero(self._is_impostor))}: has the catalogue number of an "
                "orbit in another plane or at another height, so they are screened as two objects",
            )

    def listed(self, objects: Ints | Sequence[int]) -> str:
        """Name the first of some objects, and count the others."""
        more = f" and {len(objects) - 1:,} more" if len(objects) > 1 else ""
        return f"{self.names[objects[0]]}{more}"

    def date(self, seconds: float) -> str:
        """Format a time as its date, to the nearest second."""
        return f"{str(self.start.plus(seconds + 0.5))[:19]}Z"


@dataclass(eq=False)
class Fleet:
    """Some orbits of one input, on their method.

    A catalogue by `perturbed` is integrated once. Each of its `_batches` keeps its latest arcs, and
    a large one is followed only as far as the window at hand, so that its memory stays flat.
    """

    orbit: Orbit
    method: str | None
    frame: str | None
    members: Ints  # the rising indices of its orbits in the population
    since_epoch: Floats  # of the screening's start, for each orbit
    # Whether it is a catalogue that is only screened against, where most objects do not matter.
    is_background: bool
    threads: int

    def __post_init__(self) -> None:
        self._lock = threading.Lock()  # a solver may go on from its last call

    @cached_property
    def propagator(self) -> Propagator:
        return self._propagator_of(self.orbit)

    def _propagator_of(self, orbit: Orbit) -> Propagator:
        return Propagator(orbit, self.method, 1, self.frame, on_reentry="nan")

    @property
    def solver(self) -> Solver:
        return self.propagator.solver

    @cached_property
    def _batches(self) -> list[_Batch]:
        """Only many orbits by `perturbed` have batches."""
        if self.orbit.size == 1 or type(self.solver) is not Perturbed:
            return []
        parts = engine.slices(self.orbit.size, _BATCH)
        return [_Batch(rows, self._propagator_of(self.orbit[rows])) for rows in parts]

    @property
    def is_followed_by_window(self) -> bool:
        return len(self._batches) > 1

    def rows_of(self, objects: Any) -> Any:
        """Return the rows of its `orbit` that these of its members are."""
        return self.members.searchsorted(objects)

    def only(self, is_chosen: Mask) -> list[Fleet]:
        """Return a fleet of the chosen objects in a list, which is empty if it has none."""
        rows = is_chosen[self.members]
        if not rows.any() or (rows.all() and self.orbit.size <= _BATCH):
            return [self] if rows.any() else []
        members, since_epoch = self.members[rows], self.since_epoch[rows]
        return [replace(self, orbit=self.orbit[rows], members=members, since_epoch=since_epoch)]

    def review(self, stretches: Stretches) -> None:
        """Review the method over the times at which its orbits are screened."""
        objects, start, stop = picked(stretches, np.isin(stretches.objects, self.members))
        ends = np.full((2, self.orbit.size), np.nan)
        np.fmin.at(ends[0], self.rows_of(objects), start)
        np.fmax.at(ends[1], self.rows_of(objects), stop)
        self.propagator.review(*np.nan_to_num(ends + self.since_epoch))

    def endings(self, length: float) -> Iterator[DecayOrImpact]:
        """Yield the orbits that end within so many seconds, or before."""
        first = self.since_epoch
        if not self._batches:
            yield from self.propagator.endings(first, first + length)
        for batch in self._batches:
            yield from batch.propagator.endings(first[batch.rows], first[batch.rows] + length)

    def _on_batches(self, work: Callable[..., Floats], first: Floats, last: Floats) -> Floats:
        """Call a method of each `_Batch` with its own times, and join what they give."""
        found = engine.in_order(
            lambda batch: work(batch, first[batch.rows], last[batch.rows]),
            self._batches,
            self.threads,
        )
        return np.hstack(list(found))

    def follow(self, start: float, stops: Floats) -> Floats:
        """Follow each orbit to its stop, unless that is NaN. Return the stop, or an earlier end."""
        ends = self._on_batches(_Batch.follow, self.since_epoch + start, self.since_epoch + stops)
        return np.asarray(np.minimum(stops, ends[1] - BEFORE_ENDING - self.since_epoch))

    def stretches(self, length: float) -> Stretches:
        """Find when the objects have states and move smoothly, within so many seconds.

        Where a fleet is followed by window, `follow` may yet find that they end sooner.
        """
        first, last = self.since_epoch, self.since_epoch + length
        rows: Ints = np.arange(self.orbit.size)
        if self._batches:
            ends = self._on_batches(
                _Batch.begin, first, first if self.is_followed_by_window else last
            )
        else:
            ends = self.solver.ends(first, last)
        first = np.maximum(first, ends[0] + BEFORE_ENDING)
        last = np.minimum(last, ends[1] - BEFORE_ENDING)
        breaks = self.solver.breaks(first, np.maximum(first, last))
        if (covered := self.solver.coverage()) is not None:
            rows = np.repeat(rows, list(map(len, covered)))
            start, stop = np.concatenate(covered).T
            first, last = np.maximum(first[rows], start), np.minimum(last[rows], stop)
        rows, first, last = _cut_at(breaks, Stretches(rows, first, last))
        since_epoch = self.since_epoch[rows]
        return Stretches(self.members[rows], first - since_epoch, last - since_epoch)

    def positions(self, rows: Ints, seconds: Floats) -> Floats:
        """Return positions of shape (rows, 3, times). A row may come again, for later times."""
        seconds = seconds + self.since_epoch[rows, None]
        if isinstance(self.solver, Sgp4):
            return self.solver.teme_positions(rows, seconds)
        position = np.empty((len(rows), 3, seconds.shape[1]))
        order = np.lexsort((seconds[:, 0], rows))
        objects, firsts, counts = np.unique(rows[order], return_index=True, return_counts=True)
        # A propagator takes as many times for each orbit, so like counts go together, padded.
        sizes = np.ceil(np.log2(counts))
        for alike in (sizes == size for size in np.unique(sizes)):
            places = np.arange(counts[alike].max())
            is_real = places < counts[alike, None]
            picks = order[firsts[alike, None] + places * is_real]
            # The times must rise, or they would be sorted: in the padding, and despite rounding.
            times = np.maximum.accumulate(seconds[picks].reshape(len(picks), -1), axis=1)
            found = self._propagated(objects[alike], times).reshape(*picks.shape, -1, 3)
            position[picks[is_real]] = found[is_real].mT
        return position

    @property
    def may_have_covariance(self) -> bool:
        is_listed = self.solver.coverage() is not None
        return not isinstance(self.solver, Sgp4) and (
            is_listed or self.orbit.covariance is not None
        )

    def uncertain_states(self, index: int, seconds: Floats) -> Floats:
        """Return one member's states in GCRF, each with its covariance below it: (times, 7, 6).

        They are NaN where it has no covariance, as beyond the last that its file lists.
        """
        row = self.rows_of(index)
        orbit = self.orbit[row] if self.orbit.shape else self.orbit
        propagator = Propagator(orbit, self.method, 1, self.frame and "GCRF")
        ephemeris = propagator.at(seconds + self.since_epoch[row])
        found = np.full((len(seconds), 7, 6), np.nan)
        found[:, 0] = np.hstack([ephemeris.position, ephemeris.velocity])
        try:
            found[:, 1:] = ephemeris.covariance  # None becomes NaN
        except InputError as error:
            if len(seconds) > 1:
                return np.vstack([self.uncertain_states(index, one) for one in seconds[:, None]])
            warn("no-probability", f"{error}, so some rows have no probability")
        return found

    def _propagated(self, objects: Ints, seconds: Floats) -> Floats:
        """Return positions of shape (objects, times, 3), at seconds since each one's epoch."""
        if self.orbit.size == 1:
            with self._lock:
                return self.propagator.states(seconds)[0]
        if not self._batches:
            return self._propagator_of(self.orbit[objects]).states(seconds)[0]
        position = np.empty((*seconds.shape, 3))
        for number in np.unique(objects // _BATCH):
            rows, propagator = self._batches[number].rows, self._batches[number].propagator
            here = slice(*objects.searchsorted([rows.start, rows.stop]))
            times = np.full((propagator.orbit.size, seconds.shape[1]), np.nan)
            times[objects[here] - rows.start] = seconds[here]
            states = propagator.true_of_epoch_states if self.frame == "TEME" else propagator.states
            position[here] = states(times)[0][objects[here] - rows.start]
        if self.frame != "TEME":  # which turns with time, and would cost as much for the NaN
            return position
        epoch = epoch_of(self.orbit).plus(np.zeros(self.orbit.size))[objects]
        return from_true_of_epoch(self.frame, epoch, seconds, position, position)[0]


class _Batch:
    """Some `rows` of a fleet by `perturbed`, which keep the arcs of the time at hand.

    Times are in seconds since each orbit's epoch, and ends are as `Solver.ends` gives them.
    """

    def __init__(self, rows: slice, propagator: Propagator) -> None:
        assert isinstance(propagator.solver, Perturbed)
        self.rows, self.propagator, self._solver = rows, propagator, propagator.solver
        self._solver.kept_bytes = _KEPT_BYTES

    def begin(self, first: Floats, last: Floats) -> Floats:
        """Go from the epochs to the `first` times, and return the ends up to the `last`.

        It goes by strides, since the arcs of one call are kept or dropped together.
        """
        for short in np.arange(0.0, np.abs(first).max(), _STRIDE)[::-1]:
            self._solver.ends(np.minimum(first + short, 0.0), first - short)
            self._solver.keep_only(first, first)
        return self._solver.ends(first, last)

    def follow(self, first: Floats, last: Floats) -> Floats:
        """Drop the arcs before the `first` times, and return the ends up to the `last`."""
        self._solver.keep_only(first, first + np.inf)
        return self._solver.ends(first, last)


def _named(orbit: Orbit, alias: str | None) -> Orbit:
    """Name orbits that have no name by their rows, so that they keep those in any selection."""
    if orbit.shape and orbit.name is None:
        return replace(orbit, name=np.array([orbit.label(row) for row in range(orbit.size)]))
    return replace(orbit, name=alias) if alias else orbit


def _identities(orbit: Orbit, start: Epoch) -> Iterator[Identity]:
    """Yield the orbits' labels. An orbit with no name is known by its epoch and its state."""
    ages = np.zeros(orbit.size) + start.since(epoch_of(orbit))
    states = np.column_stack([ages, *map(np.ravel, orbit.conic)])
    for row, label in enumerate(identities_of(orbit.name, orbit.metadata, orbit.size)):
        yield label if real_name(label.name) else label._replace(name=f"x{states[row].data.hex()}")


def _momenta(orbit: Orbit, start: Epoch) -> Floats:
    """Return h/√μ at the start, in the shape (orbits, 3), with J2's drift of the node."""
    conic, age = orbit.conic, np.zeros(orbit.size) + start.since(epoch_of(orbit))
    node = conic.raan - orbit.J * orbit.mean_motion * conic.c * age
    normal = np.broadcast_arrays(conic.s * np.sin(node), -conic.s * np.cos(node), conic.c)
    return np.transpose(np.sqrt(conic.p) * np.array(normal))


def least_of_each(groups: Ints, *keys: NDArray[Any]) -> Mask:
    """Mark the member of each group that comes first by these keys."""
    order = np.lexsort((*keys[::-1], groups))
    is_least = np.zeros(len(groups), bool)
    is_least[order[np.unique(groups[order], return_index=True)[1]]] = True
    return is_least


def _common_frame(orbits: Sequence[Orbit], methods: Sequence[str | None]) -> str | None:
    """Choose SGP4's own frame if any input has that method. Another body has only its pole."""
    bodies = {"Earth" if orbit.body.is_earth else orbit.body.name for orbit in orbits}
    if len(bodies) > 1:
        raise InputError(f"the inputs orbit different bodies: {' and '.join(sorted(bodies))}")
    if not orbits[0].body.is_earth:
        return None
    return "TEME" if "sgp4" in map(method_name, filter(None, methods)) else "GCRF"


def _cut_at(breaks: list[Floats], whole: Stretches) -> Stretches:
    """Cut stretches at a list of times for each object, and leave out those that are empty."""
    is_broken = np.array(list(map(len, breaks)), bool)[whole.objects]
    parts = [picked(whole, ~is_broken)]
    for row, start, stop in zip(*picked(whole, is_broken), strict=True):
        inside = breaks[row][(start <= breaks[row]) & (breaks[row] <= stop)]
        starts = np.append(start, inside + _BESIDE_BREAK)
        stops = np.append(inside - _BESIDE_BREAK, stop)
        parts.append(Stretches(np.full(len(starts), row), starts, stops))
    cut = joined(parts)
    return picked(cut, cut.start < cut.stop)
