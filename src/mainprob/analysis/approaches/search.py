"""Every minimum of every pair's distance within a limit, a window of time after another."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from mainprob import engine
from mainprob.analysis.approaches import sieve
from mainprob.analysis.approaches.closest import SAME_TIME, Approaches, closest, with_beaten_marked
from mainprob.analysis.approaches.fleet import Stretches
from mainprob.analysis.approaches.pieces import MotionPieces, fitted, radius_range
from mainprob.analysis.approaches.population import Population
from mainprob.analysis.approaches.sieve import Candidates
from mainprob.analysis.events.ragged import counted_off, joined, picked
from mainprob.base.arrays import Floats, Ints, Mask

PANEL_SECONDS = 2400.0  # at most: one piece of a low orbit, whatever the planet
_PIECE_RADIANS = 2.7
_WINDOW_PIECES, _WINDOW_PANELS = 45_000, 72  # at most, which keeps the memory flat
_SHARED_WINDOWS = 4  # so many have the same pieces of the slow orbits
_SHARE_AT_HEIGHT = 1 / 3  # of a catalogue that is usually left beside a few objects
_SIEVE_PIECES = 500  # with fewer in a panel, several panels go through the sieve together
_ROUNDING = 1e-7  # seconds by which a piece may pass the edge of its panel


class Window(NamedTuple):
    stop: float
    approaches: Approaches  # in no order
    candidates: int


class PairSearch:
    """Among some objects of a population, from `start` to `stop`."""

    def __init__(
        self, population: Population, within: float, is_chosen: Mask, start: float, stop: float
    ) -> None:
        self.population, self.within = population, within
        self.erratic: set[int] = set()  # objects that could not be followed all the way
        self._stretches = picked(population.stretches, is_chosen[population.stretches.objects])
        self._panels = np.linspace(start, stop, int(np.ceil((stop - start) / PANEL_SECONDS)) + 1)
        # A first try takes a panel for each piece, or several for a slow orbit.
        panel, rate = self._panels[1] - start, np.maximum(population.mean_motion, 1e-9)
        self._piece_seconds = panel * np.maximum(np.floor(_PIECE_RADIANS / (rate * panel)), 1)
        # Every pair has an object of the smaller side. If those are few, they lead: they alone
        # are tested against the others, and only against those at their heights.
        sides = population.is_first & is_chosen, population.is_other & is_chosen
        smaller = min(sides, key=np.count_nonzero)
        self._count = int(np.count_nonzero(sides[0] | sides[1]))
        self._has_leaders = bool(smaller.sum() <= min(sieve.MOST_LEADING, self._count / 2))
        self._is_leading = smaller & self._has_leaders
        if self._has_leaders and self._count > 1000:
            self._count = int(self._count * _SHARE_AT_HEIGHT)
        self._window_panels = int(np.clip(_WINDOW_PIECES // self._count, 1, _WINDOW_PANELS))
        self._is_slow = (self._piece_seconds > self._window_panels * panel) & (
            not self._has_leaders
        )

    def numpy_seconds(self) -> float:
        return sieve.numpy_seconds(self._count, self._has_leaders, np.ptp(self._panels))

    def windows(self, threads: int) -> Iterator[Window]:
        """Each holds the minima from the stop of the one before to its own."""
        held: list[Approaches] = []
        for window in engine.in_order(self._window, self._tasks(), threads):
            found = with_beaten_marked(joined([*held, window.approaches]))
            # A point at the window's end may yet be beaten, and one near it may beat the next.
            is_last = window.stop == self._panels[-1]
            stop = window.stop if is_last else window.stop - 2 * SAME_TIME
            is_due = (found.time <= stop) | is_last
            held = [picked(found._replace(is_beaten=found.is_beaten | is_due), found.stop > stop)]
            yield Window(stop, picked(found, is_due & ~found.is_beaten), window.candidates)

    def _tasks(self) -> Iterator[tuple[Floats, list[MotionPieces]]]:
        """The edges of each window's panels, and the pieces that outlast it."""
        for shared in _in_runs(self._panels, _SHARED_WINDOWS * self._window_panels):
            slow = self._pieces(self._is_slow, shared)
            yield from ((edges, slow) for edges in _in_runs(shared, self._window_panels))

    def _window(self, task: tuple[Floats, list[MotionPieces]]) -> Window:
        edges, slow = task
        own = (
            self._near_leaders(edges) if self._has_leaders else self._pieces(~self._is_slow, edges)
        )
        pieces = joined(own + slow)
        table, found = sieve.table_of(pieces, self.within), []
        for start, *_, stop in _in_runs(edges, max(int((_SIEVE_PIECES / self._count) ** 0.5), 1)):
            is_inside = (pieces.start < stop - _ROUNDING) & (start + _ROUNDING < pieces.stop)
            leading = int(np.count_nonzero(self._is_leading[pieces.objects[is_inside]]))
            some = np.flatnonzero(is_inside & (leading > 0 or not self._has_leaders))
            found.append(sieve.candidates(table, some, leading, start, stop))
        pairs = self._wanted(pieces.objects, joined(found))
        return Window(edges[-1], closest(pieces, pairs, self.within), len(pairs.one))

    def _near_leaders(self, edges: Floats) -> list[MotionPieces]:
        """The pieces of the leading objects, and then those of the objects at their heights."""
        leaders = self._pieces(self._is_leading, edges)
        lowest, highest = radius_range(joined(leaders))
        low, high = self.population.radius_bounds(edges[0], edges[-1])
        may_meet = (low <= highest + self.within) & (lowest - self.within <= high)
        return leaders + self._pieces(may_meet & ~self._is_leading, edges)

    def _pieces(self, is_wanted: Mask, edges: Floats) -> list[MotionPieces]:
        objects, start, stop = self._stretches
        inside = Stretches(objects, np.maximum(start, edges[0]), np.minimum(stop, edges[-1]))
        objects, start, stop = picked(inside, is_wanted[objects] & (inside.start < inside.stop))
        counts = np.ceil((stop - start) / self._piece_seconds[objects] - 1e-6).clip(1).astype(int)
        row, place = counted_off(counts)
        first, length = start[row], ((stop - start) / counts)[row]
        spans = Stretches(objects[row], first + place * length, first + (place + 1) * length)
        parts, erratic = fitted(self.population.positions, spans)
        self.erratic.update(erratic.tolist())
        return parts

    def _wanted(self, objects: Ints, pairs: Candidates) -> Candidates:
        """Those that are screened, with the first object first."""
        population, one, other = self.population, objects[pairs.one], objects[pairs.other]
        forwards = population.is_first[one] & population.is_other[other]
        backwards = population.is_first[other] & population.is_other[one]
        is_turned = backwards & (~forwards | (other < one))
        pairs = pairs._replace(
            one=np.where(is_turned, pairs.other, pairs.one),
            other=np.where(is_turned, pairs.one, pairs.other),
        )
        are_two = population.identity[one] != population.identity[other]
        return picked(pairs, (forwards | backwards) & are_two)


def _in_runs(edges: Floats, size: int) -> Iterator[Floats]:
    """The edges of so many panels at a time."""
    return (edges[first : first + size + 1] for first in range(0, len(edges) - 1, size))
