"""The objects of all the inputs in one list, each with its role and the times at which it moves."""

import copy
from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mainprob.analysis.approaches.fleet import Fleet, Stretches, epoch_of
from mainprob.analysis.approaches.identity import identities, least_of_each
from mainprob.analysis.events.ragged import joined, picked
from mainprob.analysis.events.records import names_of
from mainprob.base.arrays import Floats, Ints, Mask
from mainprob.errors import InputError
from mainprob.orbit import Orbit
from mainprob.propagation.endings import summed_up
from mainprob.time import scales
from mainprob.time.scales import DAY, Epoch

_LATE_DAYS = 2  # a catalogue's own epochs are that far apart


class ScreenedInput(NamedTuple):
    orbit: Orbit
    method: str
    is_against: bool


def latest_epoch(inputs: Sequence[ScreenedInput]) -> Epoch:
    epochs = scales.joined([epoch_of(one.orbit) for one in inputs])
    return epochs[int(epochs.since(epochs[0]).argmax())]


def doubt_of_start(inputs: Sequence[ScreenedInput]) -> list[str]:
    """For a span that counts from the latest epoch, if another input has moved that far."""
    latest = latest_epoch(inputs)
    own = (one for one in inputs if not one.is_against)
    earliest = max(own, key=lambda one: float(latest.since(latest_epoch([one]))))
    days = float(latest.since(latest_epoch([earliest]))) / DAY
    text = (
        f"the span counts from the latest epoch of all the inputs, {str(latest)[:19]}Z, which is "
        f"{days:,.1f} d after that of {earliest.orbit.label()}; to screen earlier, start at a date"
    )
    return [text] if days > _LATE_DAYS else []


class Population:
    """Times are seconds since `start`. A pair is screened if one `is_first` and one `is_other`."""

    def __init__(self, inputs: Sequence[ScreenedInput], start: Epoch, length: float) -> None:
        self.start, self.length, self.notes = start, length, list[str]()
        frame = _common_frame(inputs)
        self.fleets = [Fleet(one.orbit, one.method, frame, start) for one in inputs]
        for fleet in self.fleets:
            fleet.propagator.check_reach(np.abs(fleet.since_epoch + length / 2) + length / 2)
        self._offsets = np.cumsum([0, *(one.orbit.size for one in inputs)])
        self.size = int(self._offsets[-1])
        self.identity = identities(self.fleets)
        self.mean_motion = self._each([one.orbit.mean_motion for one in inputs])
        is_against = self._each([one.is_against for one in inputs])
        is_used = self._one_set_each(is_against)
        self.is_first = self.is_other = is_used
        if is_against.any():
            self.is_first = is_used & ~is_against
            self.is_other = self._others(is_used & is_against)
        else:
            self._note_twins(np.flatnonzero(is_used))
        self.is_used = self.is_first | self.is_other
        if len(np.unique(self.identity[self.is_used])) < 2:
            twins = " (orbits that share a number, a designator or a name are one)" * (
                self.size > 1
            )
            raise InputError(
                f"{self.names[0]} is the only object{twins}; give others to screen it against"
            )

    def shortened(self, length: float) -> "Population":
        if length >= self.length:
            return self
        shorter = copy.copy(self)
        shorter.length = length
        vars(shorter).pop("stretches", None)
        return shorter

    def _each(self, values: Sequence[Any]) -> NDArray[Any]:
        """From one value for each input, or for each of its orbits."""
        sizes = np.diff(self._offsets)
        return np.concatenate(list(map(np.broadcast_to, values, sizes)))

    def _one_set_each(self, is_against: Mask) -> Mask:
        """Of an object's element sets on one side, the last of those nearest the start."""
        is_set = self._each([one.orbit.metadata.element_set is not None for one in self.fleets])
        age = np.abs(self._each([one.since_epoch for one in self.fleets]))
        same = np.where(is_set, 2 * self.identity + is_against, -1 - np.arange(self.size))
        is_used = least_of_each(same, age, -np.arange(self.size))
        if not is_used.all():
            self.notes.append(
                f"{self.listed(np.unique(self.identity[~is_used]))}: of several element sets with "
                "one catalogue number, took the one nearest the start"
            )
        return is_used

    def _others(self, is_given: Mask) -> Mask:
        """An object on both sides is screened once, as the first side has it."""
        is_copy = is_given & np.isin(self.identity, self.identity[self.is_first])
        stands_in = self.is_first & np.isin(self.identity, self.identity[is_copy])
        if is_copy.any():
            self.notes.append(
                f"{self.listed(np.flatnonzero(is_copy))}: on both sides, and taken from the first "
                "alone; no object is screened against itself"
            )
        return is_given & ~is_copy | stands_in

    def _note_twins(self, objects: Ints) -> None:
        twins = objects[~least_of_each(self.identity[objects], objects)]
        if twins.size:
            self.notes.append(
                f"{self.listed(twins)}: given more than once; each is screened, but no object "
                "against itself"
            )

    @cached_property
    def stretches(self) -> Stretches:
        """Of the objects that are screened. Each orbit is followed to the end of the span here."""
        parts = [fleet.stretches(self.length) for fleet in self.fleets]
        pairs = zip(parts, self._offsets, strict=False)
        every = joined([own._replace(objects=own.objects + offset) for own, offset in pairs])
        return picked(every, self.is_used[every.objects])

    def review(self) -> list[str]:
        """Refuse a side that has no state in the span, and give the warnings for the others."""
        objects, start, stop = self.stretches
        covered = np.bincount(objects, stop - start, self.size)
        for side in (self.is_first, self.is_other):
            if not covered[side].any():
                raise InputError(
                    f"{self.listed(np.flatnonzero(side))}: no state from {self.date(0.0)} to "
                    f"{self.date(self.length)}, so there is nothing to screen; choose another "
                    "start, or another method"
                )
        doubts = [text for fleet, *span in self.spans() for text in fleet.propagator.review(*span)]
        is_listed = self._each([one.solver.coverage() is not None for one in self.fleets])
        if (short := np.flatnonzero(self.is_used & is_listed & (covered < self.length - 1))).size:
            percent = int(100 * covered[short[0]] / self.length)
            doubts.append(
                f"{self.listed(short)}: the ephemeris covers {percent}% of the span, and the rest "
                "is not screened; another method would go on beyond it"
            )
        unframed = [one.orbit for one in self.fleets if one.frame and one.orbit.frame is None]
        if 0 < len(unframed) < len(self.fleets):
            doubts.append(
                f"{unframed[0].label()} has no frame, so it is taken as TOD at its epoch, which is "
                "tens of km from EME2000; state its `frame`, or give --input-frame"
            )
        endings = (ending for fleet in self.fleets for ending in fleet.endings(self.length))
        return doubts + summed_up(endings, "approaches")

    def spans(self) -> Iterator[tuple[Fleet, Floats, Floats]]:
        """For each input, from when to when its orbits are screened, since their epochs."""
        objects, start, stop = self.stretches
        first, last = np.full(self.size, np.inf), np.full(self.size, -np.inf)
        np.minimum.at(first, objects, start)
        np.maximum.at(last, objects, stop)
        for fleet, low, high in zip(self.fleets, self._offsets, self._offsets[1:], strict=False):
            ends = np.array([first[low:high], last[low:high]]) + fleet.since_epoch
            earliest, latest = np.where(np.isfinite(ends), ends, 0.0)
            yield fleet, earliest, latest

    def positions(self, objects: Ints, seconds: Floats) -> Floats:
        """Of shape (objects, 3, times)."""
        owner = np.searchsorted(self._offsets, objects, "right") - 1
        if (owner == owner[0]).all():
            return self.fleets[int(owner[0])].positions(objects - self._offsets[owner[0]], seconds)
        position = np.empty((len(objects), 3, seconds.shape[1]))
        for own in (owner == number for number in np.unique(owner)):
            position[own] = self.positions(objects[own], seconds[own])
        return position

    def radius_bounds(self, start: float, stop: float) -> Floats:
        return np.hstack([one.radius_bounds(start, stop) for one in self.fleets])

    @cached_property
    def names(self) -> NDArray[Any]:
        return np.concatenate(
            [names_of(one.orbit, np.arange(one.orbit.size)) for one in self.fleets]
        )

    @cached_property
    def numbers(self) -> NDArray[Any]:
        known = (one.orbit.metadata.number for one in self.fleets)
        return self._each(["" if own is None else own for own in known]).astype(object)

    def listed(self, objects: Ints) -> str:
        more = f" and {len(objects) - 1:,} more" if len(objects) > 1 else ""
        return f"{self.names[objects[0]]}{more}"

    def date(self, seconds: float) -> str:
        return f"{str(self.start.plus(seconds + 0.5))[:19]}Z"


def _common_frame(inputs: Sequence[ScreenedInput]) -> str | None:
    """SGP4's own, if any input has that method. About another body, the axes of its pole."""
    bodies = {"Earth" if one.orbit.body.is_earth else one.orbit.body.name for one in inputs}
    if len(bodies) > 1:
        raise InputError(f"the inputs orbit different bodies: {' and '.join(sorted(bodies))}")
    if not inputs[0].orbit.body.is_earth:
        return None
    return "TEME" if any(one.method == "sgp4" for one in inputs) else "GCRF"
