"""The objects of a screening: those of all its inputs in one list, on one clock and in one frame.

Times are seconds since the start of the screening, and positions are in km. The orbits that are
screened move in fleets, of which an input usually has one.

A large catalogue by `perturbed` has many, and is integrated once. Each of its fleets is followed
only as far as the window at hand, and keeps only that window's arcs, so that memory stays flat.
"""

from __future__ import annotations

import copy
import threading
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mainprob import engine
from mainprob.aliases import Floats, Ints, Mask
from mainprob.analysis.approaches.pieces import Stretches
from mainprob.analysis.ragged import joined, least_of_each, picked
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
from mainprob.propagation.validity import (
    BEFORE_ENDING,
    FRESH_DAYS,
    endings_of,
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
_BATCH = 128  # orbits in a fleet by `perturbed`
_KEPT_BYTES = 2**27  # of the arcs of such a fleet, at most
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
        self.start, self.length, self.lead, self._threads = start, length, lead, threads
        given, self._methods, sides, aliases = zip(*inputs, strict=True)
        self._orbits = orbits = list(map(_named, given, aliases))
        self._offsets = np.cumsum([0, *(orbit.size for orbit in orbits)])
        self.size, self._frame = int(self._offsets[-1]), _common_frame(orbits, self._methods)
        self._source = self._each(range(len(inputs)))
        self._age = self._each(start.since(epoch_of(orbit)) for orbit in orbits)  # at the start
        self._is_set = self._each(orbit.element_set is not None for orbit in orbits)
        self.mean_motion = self._each(orbit.mean_motion for orbit in orbits)
        self.names = np.array([o.label(row) for o in orbits for row in range(o.size)], object)
        ages = np.split(self._age, self._offsets[1:-1])
        labels = [label for some in map(_identities, given, ages) for label in some]
        self.numbers = np.array([label.number for label in labels], object)
        self._group(labels, np.concatenate(list(map(_momenta, orbits, ages))))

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

        # Most objects of a catalogue that is only screened against do not matter. But one that is
        # stale as a whole makes the whole screening doubtful.
        self._is_background = is_against & self._each(
            self.is_used[self._source == number].sum() > 1
            and np.median(np.abs(age)) <= FRESH_DAYS * DAY
            for number, age in enumerate(ages)
        )
        self.fleets = list(self._fleets_of(self.is_used))

    def _each(self, values: Iterable[Any]) -> NDArray[Any]:
        """Return a value for each orbit, from a value or an array of them for each input."""
        return np.concatenate(list(map(np.broadcast_to, values, np.diff(self._offsets))))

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
        names = np.array([name.split(" #")[0].split(" [")[0] for name in self.names])
        is_history = self._is_set & self._is_set[groups] & (self._age != self._age[groups])
        self._is_impostor = ~agree(rows, groups) & ~(is_history & (names == names[groups]))
        self.identity = np.where(self._is_impostor, rows, groups)

    def _nearest_sets(self, is_against: Mask) -> Mask:
        """Of an object's element sets on one side, keep the last of those nearest the start.

        That is the start that was asked for, so a `lead` takes no older set.
        """
        history = np.where(self._is_set, 2 * self.identity + is_against, -1 - np.arange(self.size))
        rows = np.arange(self.size)
        return np.isin(rows, least_of_each(history, np.abs(self._age + self.lead), -rows))

    def _by_input(self, is_chosen: Mask) -> list[Ints]:
        """List the chosen objects of each input that has any."""
        chosen = np.flatnonzero(is_chosen)
        return [some for some in np.split(chosen, chosen.searchsorted(self._offsets)) if some.size]

    def _propagator(self, members: Any, frame: str | None) -> Propagator:
        """Set up the method of one object, or of some of one input."""
        number = np.max(self._source[members])
        orbit = self._orbits[number]
        if orbit.shape and np.shape(members) != orbit.shape:
            orbit = orbit[members - self._offsets[number]]
        return Propagator(orbit, self._methods[number], 1, frame, on_reentry="nan")

    def _fleets_of(self, is_chosen: Mask) -> Iterator[Fleet]:
        for members in self._by_input(is_chosen):
            whole = self._propagator(members, self._frame)
            whole.check_reach(np.abs(self._age[members] + self.length / 2) + self.length / 2)
            if len(members) <= _BATCH or not isinstance(whole.solver, Perturbed):
                yield Fleet(whole, members, self._age[members], is_windowed=False)
                continue
            for some in (members[rows] for rows in engine.slices(len(members), _BATCH)):
                yield Fleet(self._propagator(some, self._frame), some, self._age[some], True)

    def only(self, is_chosen: Mask, length: float = np.inf) -> Population:
        """Return some of the objects, for at most so many seconds.

        They get solvers of their own, but for single orbits, which keep all their arcs.
        """
        some = copy.copy(self)
        some.length = min(length, self.length)
        some.is_first, some.is_other = self.is_first & is_chosen, self.is_other & is_chosen
        some.fleets = [f for f in self.fleets if not f.orbit.shape and is_chosen[f.members[0]]]
        some.fleets += some._fleets_of(is_chosen & self._each(bool(o.shape) for o in self._orbits))
        vars(some).pop("_stretches", None)
        return some

    @cached_property
    def _stretches(self) -> Stretches:
        threads = min(self._threads, len(self.windowed))
        return joined(engine.run_all(lambda f: f.stretches(self.length), self.fleets, threads))

    @property
    def windowed(self) -> list[Fleet]:
        """The fleets whose windows must be asked for in turn."""
        return [fleet for fleet in self.fleets if fleet.is_windowed]

    def stretches(self, is_wanted: Mask, start: float, stop: float) -> Stretches:
        """Find when some objects have states and move smoothly, between two times."""
        objects, first, last = picked(self._stretches, is_wanted[self._stretches.objects])
        stops = np.where(is_wanted, stop, np.nan)

        def follow(fleet: Fleet) -> None:
            stops[fleet.members] = fleet.follow(start, stops[fleet.members])

        engine.run_all(follow, self.windowed, self._threads)
        inside = Stretches(objects, np.maximum(first, start), np.minimum(last, stops[objects]))
        return picked(inside, inside.start < inside.stop)

    def positions(self, objects: Ints, seconds: Floats) -> Floats:
        """Return positions of shape (objects, 3, times), from a row of times for each object."""
        position = np.empty((len(objects), 3, seconds.shape[1]))
        for fleet in self.fleets:
            is_own = (fleet.members[0] <= objects) & (objects <= fleet.members[-1])
            if is_own.all():
                return fleet.positions(objects, seconds)
            if is_own.any():
                position[is_own] = fleet.positions(objects[is_own], seconds[is_own])
        return position

    def uncertain_states(self, pairs: Ints, seconds: Floats) -> Floats:
        """Return each state with its covariance below it, for pairs (2, N) at N times.

        The shape is (N, 2, 7, 6). A pair has NaN unless both of its objects have a covariance.
        """
        found = np.full((len(seconds), 2, 7, 6), np.nan)
        may_have = (o.covariance is not None or o.trajectory is not None for o in self._orbits)
        is_wanted = self._each(may_have)[pairs].all(axis=0)
        for index in np.unique(pairs[:, is_wanted]):
            sides, rows = np.nonzero((pairs == index) & is_wanted)
            propagator = self._propagator(index, self._frame and "GCRF")
            found[rows, sides] = _with_covariances(propagator, seconds[rows] + self._age[index])
        return found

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
        self._review_methods(self.is_used & ~self._is_background)
        with without(*_OF_ONE_OBJECT):
            self._review_methods(self.is_used & self._is_background)
        self._note_objects()
        asked = np.maximum(stop, self.lead) - np.maximum(start, self.lead)
        is_short = np.bincount(objects, asked, self.size) < self.length - self.lead - 1
        listed = (fleet.members for fleet in self.fleets if fleet.solver.coverage() is not None)
        if short := [index for members in listed for index in members if is_short[index]]:
            warn(
                "short-ephemeris",
                f"{self.listed(short)}: the ephemeris covers "
                f"{int(100 * covered[short[0]] / self.length)}% of the span, and the rest is not "
                "screened; another method would go on beyond it",
            )
        unframed = [orbit for orbit in self._orbits if self._frame and orbit.frame is None]
        if 0 < len(unframed) < len(self._orbits):
            warn(
                "no-frame",
                f"{unframed[0].label()} has no frame, so it is taken as TOD at its epoch, which is "
                "tens of km from EME2000; state its `frame`"
                + wording(command=", or give --input-frame", python=""),
            )
        self._warn_of_endings(~self._is_background, are_late=False)

    def review_met(self, is_met: Mask) -> None:
        """Give the warnings that had to wait: above all, on background objects that came near."""
        with collecting() as messages:
            self._review_methods(is_met & self._is_background)
        send(*(message for message in messages if message.code in _OF_ONE_OBJECT))
        self._warn_of_endings(is_met | ~self._is_background, are_late=True)
        is_stale = self._is_set & self.is_used & (np.abs(self._age) > FRESH_DAYS * DAY)
        if count := int(np.sum(is_stale & self._is_background & ~is_met)):
            note(
                "stale-sets",
                f"{counted(count, 'element set')} of those screened against had no approach, but "
                f"at over {FRESH_DAYS} d old could be far from the object",
            )

    def _review_methods(self, is_chosen: Mask) -> None:
        """Review each input's method over the times at which its chosen orbits are screened."""
        objects, start, stop = self._stretches
        ends = np.full((2, self.size), np.nan)
        np.fmin.at(ends[0], objects, start)
        np.fmax.at(ends[1], objects, stop)
        for members in self._by_input(is_chosen):
            since_epoch = np.nan_to_num(ends[:, members] + self._age[members])
            self._propagator(members, self._frame).review(*since_epoch)

    def _warn_of_endings(self, is_chosen: Mask, are_late: bool) -> None:
        """Warn of the chosen orbits that end, among the fleets that wait for the rows or not."""
        endings = []
        for fleet in self.fleets:
            if are_late == (fleet.is_windowed or self._is_background[fleet.members[0]]):
                ends = fleet.solver.ends(fleet.since_epoch, fleet.since_epoch + self.length)
                ends = np.where(is_chosen[fleet.members], ends, np.inf)
                endings += endings_of(fleet.orbit, ends, str(fleet.solver.ending))
        warn_of_endings(endings, "approaches")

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
        twins = np.delete(used, least_of_each(self.identity[used]))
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


class Fleet:
    """Some orbits of one input on their method. `members` are their rising indices among all."""

    def __init__(
        self, propagator: Propagator, members: Ints, since_epoch: Floats, is_windowed: bool
    ) -> None:
        self.propagator, self.orbit, self.solver = propagator, propagator.orbit, propagator.solver
        self.members, self.since_epoch, self.is_windowed = members, since_epoch, is_windowed
        self._lock = threading.Lock()  # a solver may go on from its last call
        if isinstance(self.solver, Perturbed):
            self.solver.kept_bytes = _KEPT_BYTES

    def follow(self, start: float, stops: Floats) -> Floats:
        """Drop the arcs before `start`, and follow each orbit to its stop, unless that is NaN.

        Return each stop, or the orbit's end if that comes first.
        """
        assert isinstance(self.solver, Perturbed)
        first, last = self.since_epoch + start, self.since_epoch + stops
        self.solver.keep_only(first, first + np.inf)
        ends = self.solver.ends(first, last)[1] - BEFORE_ENDING
        return np.asarray(np.minimum(stops, ends - self.since_epoch))

    def stretches(self, length: float) -> Stretches:
        """Find when the objects have states and move smoothly, within so many seconds.

        If the fleet `is_windowed`, `follow` may yet find that they end sooner.
        """
        first, last = self.since_epoch, self.since_epoch + length
        rows: Ints = np.arange(self.orbit.size)
        if self.is_windowed and isinstance(self.solver, Perturbed):
            # It comes to the start by strides, since one call's arcs are kept or dropped together.
            for short in np.arange(0.0, np.abs(first).max(), _STRIDE)[::-1]:
                self.solver.ends(np.minimum(first + short, 0.0), first - short)
                self.solver.keep_only(first, first)
        ends = self.solver.ends(first, first if self.is_windowed else last)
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

    def positions(self, members: Ints, seconds: Floats) -> Floats:
        """Return positions of shape (members, 3, times). One may come again, for other times."""
        rows = self.members.searchsorted(members)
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

    def _propagated(self, rows: Ints, seconds: Floats) -> Floats:
        """Return positions of shape (rows, times, 3), at seconds since each one's epoch."""
        method, frame = self.propagator.method, self.propagator.frame
        if self.orbit.size == 1:
            with self._lock:
                return self.propagator.states(seconds)[0]
        if not isinstance(self.solver, Perturbed):
            return Propagator(self.orbit[rows], method, 1, frame, "nan").states(seconds)[0]
        times = np.full((self.orbit.size, seconds.shape[1]), np.nan)  # which it skips
        times[rows] = seconds
        if frame != "TEME":
            return self.propagator.states(times)[0][rows]
        # That frame turns with time, so only the rows that are wanted are rotated.
        position = self.propagator.true_of_epoch_states(times)[0][rows]
        epoch = epoch_of(self.orbit).plus(np.zeros(self.orbit.size))[rows]
        return from_true_of_epoch("TEME", epoch, seconds, position, position)[0]


def _with_covariances(propagator: Propagator, seconds: Floats) -> Floats:
    """Return one orbit's states, each with its covariance below it, or NaN: (times, 7, 6)."""
    ephemeris, found = propagator.at(seconds), np.empty((len(seconds), 7, 6))
    found[:, 0], found[:, 1:] = np.hstack([ephemeris.position, ephemeris.velocity]), np.nan
    try:
        found[:, 1:] = ephemeris.covariance  # None becomes NaN
    except InputError as error:  # a time is beyond the covariances that its file lists
        if len(seconds) > 1:
            return np.vstack([_with_covariances(propagator, one) for one in seconds[:, None]])
        warn("no-probability", f"{error}, so some rows have no probability")
    return found


def _named(orbit: Orbit, alias: str | None) -> Orbit:
    """Name orbits that have no name by their rows, so that they keep those in any selection."""
    if orbit.shape and orbit.name is None:
        return replace(orbit, name=np.array([orbit.label(row) for row in range(orbit.size)]))
    return replace(orbit, name=alias) if alias else orbit


def _identities(orbit: Orbit, ages: Floats) -> Iterator[Identity]:
    """Yield the orbits' labels. An orbit with no name is known by its epoch and its state."""
    states = np.column_stack([ages, *map(np.ravel, orbit.conic)])
    for row, label in enumerate(identities_of(orbit.name, orbit.metadata, orbit.size)):
        yield label if real_name(label.name) else label._replace(name=f"x{states[row].data.hex()}")


def _momenta(orbit: Orbit, ages: Floats) -> Floats:
    """Return h/√μ at the start, in the shape (orbits, 3), with J2's drift of the node."""
    conic = orbit.conic
    node = conic.raan - orbit.J * orbit.mean_motion * conic.c * ages
    normal = np.broadcast_arrays(conic.s * np.sin(node), -conic.s * np.cos(node), conic.c)
    return np.transpose(np.sqrt(conic.p) * np.array(normal))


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
