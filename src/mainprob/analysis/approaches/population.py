"""The objects of a screening: those of all its inputs in one list, on one clock and in one frame.

Times are seconds since the start of the screening, and positions are in km.
"""

import copy
import itertools
import threading
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mainprob.aliases import Floats, Ints, Mask
from mainprob.analysis.approaches.pieces import Stretches
from mainprob.analysis.ragged import joined, picked
from mainprob.errors import InputError
from mainprob.messages import note, warn, wording
from mainprob.orbit.identity import Identity, group_by_object, identities_of, real_name
from mainprob.orbit.orbit import Orbit
from mainprob.propagation import method_name
from mainprob.propagation.propagator import Propagator
from mainprob.propagation.sgp4 import Sgp4
from mainprob.propagation.validity import BEFORE_ENDING, warn_of_endings
from mainprob.time.epoch import Epoch

_BESIDE_BREAK = 1e-6  # seconds, so that rounding puts no sample on the wrong side of one
_LIKE_MOMENTUM = 0.02  # the share by which two orbits of one object may differ in it


def best_method(orbit: Orbit) -> str:
    """Return the method that an input was made for, unless it has gained forces or burns since."""
    is_set, is_ephemeris = orbit.element_set is not None, orbit.trajectory is not None
    if orbit.forces is not None or orbit.has_thrust or (orbit.burns and (is_set or is_ephemeris)):
        return "perturbed"
    if is_set:
        return "sgp4"
    return "interpolate" if is_ephemeris else orbit.default_method


def epoch_of(orbit: Orbit) -> Epoch:
    if orbit.epoch is None:
        place = f"{orbit.file}: " if orbit.file else ""
        raise InputError(
            f"{place}a screening needs an epoch, such as 'epoch: 2026-01-01T00:00:00Z'"
        )
    return orbit.epoch


class Population:
    """The orbits of all the inputs, numbered in turn, for `length` seconds from `start`.

    An input is an `Orbit`, its method, and whether it is only screened against. A pair is screened
    if one `is_first`, the other `is_other`, and they differ in `identity`.
    """

    def __init__(
        self, inputs: Sequence[tuple[Orbit, str, bool]], start: Epoch, length: float
    ) -> None:
        self.start, self.length = start, length
        orbits, methods, sides = zip(*inputs, strict=True)
        frame = _common_frame(orbits, methods)
        self.fleets = [Fleet(orbit, method, frame, start) for orbit, method, _ in inputs]
        for fleet in self.fleets:
            fleet.propagator.check_reach(np.abs(fleet.since_epoch + length / 2) + length / 2)
        self._offsets = np.cumsum([0, *(orbit.size for orbit in orbits)])
        self.size = int(self._offsets[-1])
        self.mean_motion = self._each([orbit.mean_motion for orbit in orbits])
        self.names = np.array([o.label(row) for o in orbits for row in range(o.size)], object)
        labels = [label for fleet in self.fleets for label in fleet.identities()]
        self.numbers = np.array([label.number for label in labels], object)
        self.identity = self._grouped(labels)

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

    def _each(self, values: Sequence[Any]) -> NDArray[Any]:
        """Return a value for each orbit, from a value or an array of them for each input."""
        return np.concatenate(list(map(np.broadcast_to, values, np.diff(self._offsets))))

    def _grouped(self, labels: Sequence[Identity]) -> Ints:
        """Return an index for each orbit, which is the same for all those of one object.

        Short of a catalogue number, shared labels are not enough to leave a pair out. The orbits
        must also come from two inputs, and agree in their plane and their size.
        """
        momentum = np.concatenate([fleet.momenta() for fleet in self.fleets])
        source = self._each(range(len(self.fleets)))

        def agree(first: int, second: int) -> bool:
            apart = np.linalg.norm(momentum[first] - momentum[second])
            most = _LIKE_MOMENTUM * np.linalg.norm(momentum[second])
            return bool(source[first] != source[second] and apart < most)

        return np.array(group_by_object(labels, agree))

    def _nearest_sets(self, is_against: Mask) -> Mask:
        """Of an object's element sets on one side, keep the last of those nearest the start."""
        is_set = self._each([fleet.orbit.element_set is not None for fleet in self.fleets])
        age = np.abs(self._each([fleet.since_epoch for fleet in self.fleets]))
        history = np.where(is_set, 2 * self.identity + is_against, -1 - np.arange(self.size))
        return least_of_each(history, age, -np.arange(self.size))

    def shortened(self, length: float) -> "Population":
        """Return the same objects for at most so many seconds."""
        if length >= self.length:
            return self
        shorter = copy.copy(self)
        shorter.length = length
        vars(shorter).pop("stretches", None)
        return shorter

    @cached_property
    def stretches(self) -> Stretches:
        """Those of the screened objects. Each orbit is followed to the end of the span here."""
        parts = [fleet.stretches(self.length) for fleet in self.fleets]
        pairs = zip(parts, self._offsets, strict=False)
        every = joined([part._replace(objects=part.objects + offset) for part, offset in pairs])
        return picked(every, self.is_used[every.objects])

    def positions(self, objects: Ints, seconds: Floats) -> Floats:
        """Return positions of shape (objects, 3, times), from a row of times for each object."""
        owner = np.searchsorted(self._offsets, objects, "right") - 1
        if (owner == owner[0]).all():
            return self.fleets[int(owner[0])].positions(objects - self._offsets[owner[0]], seconds)
        position = np.empty((len(objects), 3, seconds.shape[1]))
        for rows in (owner == fleet for fleet in np.unique(owner)):
            position[rows] = self.positions(objects[rows], seconds[rows])
        return position

    def radius_bounds(self, start: float, stop: float) -> Floats:
        """Return what each object's radius stays between, in the shape (2, objects)."""
        return np.hstack([fleet.radius_bounds(start, stop) for fleet in self.fleets])

    def review(self) -> None:
        """Refuse a side that has no state in the span, and give the messages on the inputs."""
        objects, start, stop = self.stretches
        covered = np.bincount(objects, stop - start, self.size)
        for side in (self.is_first, self.is_other):
            if not covered[side].any():
                raise InputError(
                    f"{self.listed(np.flatnonzero(side))}: no state from {self.date(0.0)} to "
                    f"{self.date(self.length)}, so there is nothing to screen; choose another "
                    "start, or another method"
                )
        self._review_methods()
        self._note_objects()
        is_listed = self._each([fleet.solver.coverage() is not None for fleet in self.fleets])
        if (short := np.flatnonzero(self.is_used & is_listed & (covered < self.length - 1))).size:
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
        endings = (
            f.propagator.endings(f.since_epoch, f.since_epoch + self.length) for f in self.fleets
        )
        warn_of_endings(itertools.chain(*endings), "approaches")

    def _review_methods(self) -> None:
        """Review each input's method over the times at which its orbits are screened."""
        objects, start, stop = self.stretches
        first, last = np.full(self.size, np.inf), np.full(self.size, -np.inf)
        np.minimum.at(first, objects, start)
        np.maximum.at(last, objects, stop)
        parts = np.split(np.array([first, last]), self._offsets[1:-1], axis=1)
        for fleet, ends in zip(self.fleets, parts, strict=True):
            fleet.propagator.review(*np.where(np.isfinite(ends), ends + fleet.since_epoch, 0.0))

    def _note_objects(self) -> None:
        """Say how good element sets are, and which orbits were taken for one object."""
        if any(fleet.orbit.element_set is not None for fleet in self.fleets):
            note(
                "tle-accuracy",
                "TLEs are kilometres off, and so are these distances; this is a screening, not a "
                "probability of collision",
            )
        if not self._is_current.all():
            note(
                "several-sets",
                f"{self.listed(np.unique(self.identity[~self._is_current]))}: of several element "
                "sets with one catalogue number, took the one nearest the start",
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

    def listed(self, objects: Ints | Sequence[int]) -> str:
        """Name the first of some objects, and count the others."""
        more = f" and {len(objects) - 1:,} more" if len(objects) > 1 else ""
        return f"{self.names[objects[0]]}{more}"

    def date(self, seconds: float) -> str:
        """Format a time as its date, to the nearest second."""
        return f"{str(self.start.plus(seconds + 0.5))[:19]}Z"


class Fleet:
    """The orbits of one input on their method. Its objects are the rows of its `orbit`."""

    def __init__(self, orbit: Orbit, method: str, frame: str | None, start: Epoch) -> None:
        self.orbit, self.frame = orbit, frame
        self.propagator = Propagator(orbit, method, 1, frame, on_reentry="nan")
        self.solver = self.propagator.solver
        self.since_epoch = np.zeros(orbit.size) + start.since(epoch_of(orbit))
        self._lock = threading.Lock()  # a solver may go on from its last call

    def identities(self) -> list[Identity]:
        """List the orbits' labels. An orbit with no name is known by its epoch and its state."""
        orbit = self.orbit
        states = np.column_stack([self.since_epoch, *map(np.ravel, orbit.conic)])
        return [
            label if real_name(label.name) else label._replace(name=states[row].tobytes().hex(":"))
            for row, label in enumerate(identities_of(orbit.name, orbit.metadata, orbit.size))
        ]

    def momenta(self) -> Floats:
        """Return h/√μ at the start, in the shape (objects, 3), with J2's drift of the node."""
        orbit, conic = self.orbit, self.orbit.conic
        node = conic.raan - orbit.J * orbit.mean_motion * conic.c * self.since_epoch
        normal = np.broadcast_arrays(conic.s * np.sin(node), -conic.s * np.cos(node), conic.c)
        return np.transpose(np.sqrt(conic.p) * np.array(normal))

    def stretches(self, length: float) -> Stretches:
        """Find when the objects have states and move smoothly, within so many seconds."""
        first, last = self.since_epoch, self.since_epoch + length
        rows: Ints = np.arange(self.orbit.size)
        ends = self.solver.ends(first, last)
        first = np.maximum(first, ends[0] + BEFORE_ENDING)
        last = np.minimum(last, ends[1] - BEFORE_ENDING)
        breaks = self.solver.breaks(first, np.maximum(first, last))
        if (covered := self.solver.coverage()) is not None:
            rows = np.repeat(rows, list(map(len, covered)))
            start, stop = np.concatenate(covered).T
            first, last = np.maximum(first[rows], start), np.minimum(last[rows], stop)
        rows, first, last = _cut_at(breaks, Stretches(rows, first, last))
        return Stretches(rows, first - self.since_epoch[rows], last - self.since_epoch[rows])

    def positions(self, rows: Ints, seconds: Floats) -> Floats:
        """Return positions of shape (rows, 3, times). A row may be asked for more than once."""
        seconds = seconds + self.since_epoch[rows, None]
        if isinstance(self.solver, Sgp4):
            return self.solver.teme_positions(rows, seconds)
        position = np.empty((len(rows), 3, seconds.shape[1]))
        order = np.lexsort((seconds[:, 0], rows))
        objects, firsts, counts = np.unique(rows[order], return_index=True, return_counts=True)
        # A propagator takes as many times for each orbit, so like counts go together, padded.
        sizes = np.ceil(np.log2(counts))
        for alike in (sizes == size for size in np.unique(sizes)):
            places = np.minimum(np.arange(counts[alike].max()), counts[alike, None] - 1)
            picks = order[firsts[alike, None] + places]
            found = self._propagated(objects[alike], seconds[picks].reshape(len(picks), -1))
            position[picks] = found.reshape(*picks.shape, -1, 3).mT
        return position

    def _propagated(self, objects: Ints, seconds: Floats) -> Floats:
        """Return positions of shape (objects, times, 3), at seconds since each one's epoch."""
        if self.orbit.size > 1:
            some = Propagator(self.orbit[objects], self.propagator.method, 1, self.frame, "nan")
            return some.states(seconds)[0]
        with self._lock:
            return self.propagator.states(seconds)[0]

    def radius_bounds(self, start: float, stop: float) -> tuple[Floats, Floats]:
        """Return what each radius stays between, as far as is known without its positions."""
        if isinstance(self.solver, Sgp4):
            return self.solver.radius_bounds(self.since_epoch + start, self.since_epoch + stop)
        return np.zeros(self.orbit.size), np.full(self.orbit.size, np.inf)


def least_of_each(groups: Ints, *keys: NDArray[Any]) -> Mask:
    """Mark the member of each group that comes first by these keys."""
    order = np.lexsort((*keys[::-1], groups))
    is_least = np.zeros(len(groups), bool)
    is_least[order[np.unique(groups[order], return_index=True)[1]]] = True
    return is_least


def _common_frame(orbits: Sequence[Orbit], methods: Sequence[str]) -> str | None:
    """Choose SGP4's own frame if any input has that method. Another body has only its pole."""
    bodies = {"Earth" if orbit.body.is_earth else orbit.body.name for orbit in orbits}
    if len(bodies) > 1:
        raise InputError(f"the inputs orbit different bodies: {' and '.join(sorted(bodies))}")
    if not orbits[0].body.is_earth:
        return None
    return "TEME" if "sgp4" in map(method_name, methods) else "GCRF"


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
