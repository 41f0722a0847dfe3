"""A screening's rows in order of time, with one row for a pair that flies together."""

from collections.abc import Iterator

import numpy as np

from mainprob.analysis.approaches.closest import SAME_TIME, Approaches
from mainprob.analysis.approaches.identity import least_of_each
from mainprob.analysis.approaches.pieces import FASTEST
from mainprob.analysis.approaches.population import Population
from mainprob.analysis.approaches.search import PANEL_SECONDS, PairSearch
from mainprob.analysis.events.ragged import joined, picked
from mainprob.analysis.events.records import Columns
from mainprob.base.arrays import Ints, Mask
from mainprob.base.messages import Messages
from mainprob.errors import InputError

MOST_ROWS = 10**7
_MOST_CANDIDATES = 10**9  # an hour's work
SLOWEST_ENCOUNTER = 0.01  # km/s
_FIRST_SAMPLE, _TELLING_COUNT = 100, 200


def checked_distance(within: float) -> float:
    if not 0 < within <= 1e9:
        raise InputError(f"expected a distance over 0 and up to 1e9 km, got {within:g}")
    return within


class Screening:
    def __init__(self, population: Population, within: float) -> None:
        self.population, self.within = population, within
        self._is_used = population.is_first | population.is_other
        self.search = PairSearch(population, within, self._is_used, 0.0, population.length)
        self.together: Ints = np.empty(0, np.int64)  # as `_pairs` gives them
        self._erratic: Ints = np.empty(0, np.int64)
        self._at_ends = 0

    def refuse_absurd(self) -> None:
        """Go by ever larger samples of the objects in the middle of the span, until one tells."""
        people, size = self.population, _FIRST_SAMPLE
        length = min(people.length, PANEL_SECONDS)
        start, rounds = (people.length - length) / 2, people.length / length
        sides = [np.flatnonzero(side) for side in (people.is_first, people.is_other)]
        while True:
            is_chosen = np.zeros(people.size, bool)
            for side in sides:
                is_chosen[np.random.default_rng(0).permutation(side)[:size]] = True
            share = np.prod([is_chosen[side].mean() for side in sides])
            (window,) = PairSearch(people, self.within, is_chosen, start, start + length).windows(1)
            found = window.approaches
            is_inside = np.abs(found.time - start - length / 2) < length / 2 - SAME_TIME
            recurs = np.count_nonzero(is_inside & ~self.are_together(found))
            rows = (recurs * rounds + len(found.time) - recurs) / share
            if max(len(found.time), window.tested / 10) >= _TELLING_COUNT or share == 1:
                break
            if rows + 10 * rounds / share < MOST_ROWS:
                return
            size *= 4
        if rows > MOST_ROWS:
            raise InputError(
                f"this would give about {float(f'{rows:.1e}'):,.0f} rows, over the limit of "
                f"{MOST_ROWS:,}; take a smaller distance than {self.within:g} km, a shorter span "
                "or fewer objects"
            )
        if window.tested * rounds / share > _MOST_CANDIDATES:
            raise InputError(
                f"so many objects stay within {self.within:g} km of each other that this would "
                "run for hours; take a smaller distance, a shorter span or fewer objects"
            )

    def blocks(self, threads: int) -> Iterator[tuple[float, Approaches]]:
        """Each with the time up to which the screening is then complete."""
        waiting: list[Approaches] = []
        for window in self.search.windows(threads):
            found = window.approaches
            is_slow = self.are_together(found)
            is_new = is_slow & ~np.isin(self._pairs(found), self.together)
            waiting.append(picked(found, ~is_slow))
            if is_new.any():
                waiting.append(self._closest_of_all(picked(found, is_new), window.stop))
            rows = joined(waiting)
            is_due = (rows.time <= window.stop) | (window.stop == self.population.length)
            waiting, rows = [picked(rows, ~is_due)], picked(rows, is_due)
            self._erratic = np.union1d(self._erratic, window.erratic)
            is_at_end = np.minimum(rows.time, self.population.length - rows.time) < 1e-6
            self._at_ends += int(np.count_nonzero(is_at_end & ~self.are_together(rows)))
            yield (
                window.stop,
                picked(rows, np.lexsort((rows.other, rows.first, rows.time.round(6)))),
            )

    def are_together(self, found: Approaches) -> Mask:
        """Whether they barely move in the first's axes, or take a radian of its orbit to part."""
        return found.drift < np.maximum(SLOWEST_ENCOUNTER, found.turn_rate * self.within)

    def _pairs(self, found: Approaches) -> Ints:
        return found.first * self.population.size + found.other

    def _closest_of_all(self, found: Approaches, searched: float) -> Approaches:
        """For each of these slow pairs, its closest point from now to the end of the span.

        Their objects are screened ahead by themselves, so that the other rows need not wait.
        """
        people, pairs = self.population, np.unique(self._pairs(found))
        self.together = np.append(self.together, pairs)
        found = self._closest_each(found)
        if searched < people.length:
            is_chosen = np.isin(np.arange(people.size), [found.first, found.other])
            for window in PairSearch(
                people, self.within, is_chosen, searched, people.length
            ).windows(1):
                later = window.approaches
                later = picked(later, self.are_together(later) & np.isin(self._pairs(later), pairs))
                found = joined([found, later])
                found = self._closest_each(found)
        return found

    def _closest_each(self, found: Approaches) -> Approaches:
        """Of points that are as close to the millimetre, the first."""
        return picked(found, least_of_each(self._pairs(found), found.distance.round(6), found.time))

    def remarks(self) -> Messages:
        """On the rows so far."""
        people, messages = self.population, Messages()
        if self._erratic.size:
            messages.warn(
                f"{people.listed(self._erratic)}: the method has it move at over {FASTEST:,.0f} "
                "km/s, as SGP4 does when an element set is far too old; that time is not screened"
            )
        if count := len(self.together):
            one, other = people.names[list(divmod(self.together[0], people.size))]
            who = (
                f"{count:,} pairs, such as {one} and {other},"
                if count > 1
                else f"{one} and {other}"
            )
            messages.note(
                f"{who} fly together (docked, duplicated or in formation); such a pair has one "
                "row, at its closest in the span"
            )
        if self._at_ends:
            rows = f"{self._at_ends:,} rows are" if self._at_ends > 1 else "1 row is"
            messages.note(f"{rows} at an end of the span, beyond which the pair is closer still")
        return messages

    def columns(self, rows: Approaches) -> Columns:
        """Those of the CSV, with `utc` in seconds since the start."""
        names, numbers = self.population.names, self.population.numbers
        return {
            "name": names[rows.first], "number": numbers[rows.first],
            "other": names[rows.other], "other_number": numbers[rows.other],
            "utc": rows.time, "distance_km": rows.distance, "speed_km_s": rows.speed,
            "radial_km": rows.offset[0], "along_km": rows.offset[1], "cross_km": rows.offset[2],
        }  # fmt: skip
