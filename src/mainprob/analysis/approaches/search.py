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
_SHARE_AT_HEIGHT = 1 / 3  # of a catalogue that is usually left beside a few objects
_SIEVE_PIECES = 500  # with fewer in a panel, several panels go through the sieve together


class Window(NamedTuple):
    stop: float
    approaches: Approaches  # in no order
    erratic: Ints  # objects that could not be followed through all of it
    candidates: int


class PairSearch:
    """Among some objects of a population, from `start` to `stop`."""

    def __init__(
        self, population: Population, within: float, is_chosen: Mask, start: float, stop: float
    ) -> None:
        self.population, self.within = population, within
        self.stretches = picked(population.stretches, is_chosen[population.stretches.objects])
        self.panels = np.linspace(start, stop, int(np.ceil((stop - start) / PANEL_SECONDS)) + 1)
        # Every pair has an object of the smaller side, so only those at its heights matter.
        sides = population.is_first & is_chosen, population.is_other & is_chosen
        self.is_leading = min(sides, key=np.count_nonzero)
        self.count = int(np.count_nonzero(sides[0] | sides[1]))
        self.leading = int(np.count_nonzero(self.is_leading))
        if self.leading > min(sieve.MOST_LEADING, self.count / 2):
            self.leading = 0
        elif self.count > 1000:
            self.count = int(self.count * _SHARE_AT_HEIGHT)

    def numpy_seconds(self) -> float:
        return sieve.numpy_seconds(self.count, self.leading, self.panels[-1] - self.panels[0])

    def windows(self, threads: int) -> Iterator[Window]:
        """Each holds the minima from the stop of the one before to its own."""
        size = int(np.clip(_WINDOW_PIECES // max(self.count, 1), 1, _WINDOW_PANELS))
        edges = [self.panels[at : at + size + 1] for at in range(0, len(self.panels) - 1, size)]
        held: list[Approaches] = []
        for window in engine.in_order(self._window, edges, threads):
            found = with_beaten_marked(joined([*held, window.approaches]))
            # A point at the window's end may yet be beaten, and one near it may beat the next.
            stop = window.stop - (window.stop < self.panels[-1]) * 2 * SAME_TIME
            is_due = (found.time <= stop) | (window.stop == self.panels[-1])
            held = [picked(found._replace(is_beaten=found.is_beaten | is_due), found.stop > stop)]
            yield window._replace(stop=stop, approaches=picked(found, is_due & ~found.is_beaten))

    def _window(self, edges: Floats) -> Window:
        pieces, erratic = self._pieces(edges)
        table, found = sieve.table_of(pieces, self.within), []
        is_leading = self.is_leading[pieces.objects] & bool(self.leading)
        together = max(int((_SIEVE_PIECES / max(self.count, 1)) ** 0.5), 1)
        for at in range(0, len(edges) - 1, together):
            start, stop = edges[at], edges[min(at + together, len(edges) - 1)]
            some = np.flatnonzero((pieces.start < stop - 1e-7) & (start + 1e-7 < pieces.stop))
            leading = int(np.count_nonzero(is_leading[some]))
            some = some[:0] if self.leading and not leading else some
            found.append(
                self._wanted(pieces.objects, sieve.candidates(table, some, leading, start, stop))
            )
        pairs = joined(found)
        return Window(edges[-1], closest(pieces, pairs, self.within), erratic, len(pairs.one))

    def _pieces(self, edges: Floats) -> tuple[MotionPieces, Ints]:
        """Those of the leading objects come first."""
        objects, start, stop = self.stretches
        inside = Stretches(objects, np.maximum(start, edges[0]), np.minimum(stop, edges[-1]))
        inside = picked(inside, inside.start < inside.stop)
        is_leading = self.is_leading[inside.objects] | (not self.leading)
        parts, erratic = self._fitted(picked(inside, is_leading), edges[1] - edges[0])
        if self.leading:
            lowest, highest = radius_range(joined(parts))
            low, high = self.population.radius_bounds(edges[0], edges[-1])[:, inside.objects]
            may_meet = (low <= highest + self.within) & (lowest - self.within <= high)
            others, more = self._fitted(picked(inside, ~is_leading & may_meet), edges[1] - edges[0])
            parts, erratic = parts + others, np.append(erratic, more)
        return joined(parts), erratic

    def _fitted(self, stretches: Stretches, panel: float) -> tuple[list[MotionPieces], Ints]:
        """A first try takes a panel for each piece, or several for a slow orbit."""
        objects, start, stop = stretches
        rate = np.maximum(self.population.mean_motion[objects], 1e-9)
        longest = panel * np.maximum(np.floor(_PIECE_RADIANS / (rate * panel)), 1)
        counts = np.maximum(np.ceil((stop - start) / longest - 1e-6), 1).astype(np.int64)
        row, place = counted_off(counts)
        first, length = start[row], ((stop - start) / counts)[row]
        spans = Stretches(objects[row], first + place * length, first + (place + 1) * length)
        return fitted(self.population.positions, spans)

    def _wanted(self, objects: Ints, pairs: Candidates) -> Candidates:
        """Those that are screened, with the first object first."""
        people, one, other = self.population, objects[pairs.one], objects[pairs.other]
        forwards = people.is_first[one] & people.is_other[other]
        backwards = people.is_first[other] & people.is_other[one]
        is_turned = backwards & (~forwards | (other < one))
        pairs = pairs._replace(
            one=np.where(is_turned, pairs.other, pairs.one),
            other=np.where(is_turned, pairs.one, pairs.other),
        )
        return picked(
            pairs, (forwards | backwards) & (people.identity[one] != people.identity[other])
        )
