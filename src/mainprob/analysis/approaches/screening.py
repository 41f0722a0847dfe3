"""A screening's rows in order of time, with one row for a pair that flies together."""

from collections.abc import Iterator

import numpy as np

from mainprob.analysis.approaches.closest import Approaches
from mainprob.analysis.approaches.identity import least_of_each
from mainprob.analysis.approaches.population import Population
from mainprob.analysis.approaches.search import PairSearch
from mainprob.analysis.events.ragged import joined, picked
from mainprob.analysis.events.records import Columns
from mainprob.base.arrays import Ints
from mainprob.base.messages import Messages


class Screening:
    def __init__(self, population: Population, within: float) -> None:
        self.population, self.within = population, within
        self.search = PairSearch(population, within, population.is_used, 0.0, population.length)
        self.together: Ints = np.empty(0, np.int64)  # as `_pairs` gives them
        self._at_ends = 0

    def blocks(self, threads: int) -> Iterator[tuple[float, Approaches]]:
        """Each with the time up to which the screening is then complete."""
        waiting: list[Approaches] = []
        for window in self.search.windows(threads):
            found = window.approaches
            is_new = found.are_together & ~np.isin(self._pairs(found), self.together)
            waiting.append(picked(found, ~found.are_together))
            if is_new.any():
                waiting.append(self._closest_of_all(picked(found, is_new), window.stop))
            rows = joined(waiting)
            is_due = (rows.time <= window.stop) | (window.stop == self.population.length)
            waiting, rows = [picked(rows, ~is_due)], picked(rows, is_due)
            is_at_end = np.minimum(rows.time, self.population.length - rows.time) < 1e-6
            self._at_ends += int(np.count_nonzero(is_at_end & ~rows.are_together))
            order = np.lexsort((rows.other, rows.first, rows.time.round(6)))
            yield window.stop, picked(rows, order)

    def _pairs(self, found: Approaches) -> Ints:
        return found.first * self.population.size + found.other

    def _closest_of_all(self, found: Approaches, searched: float) -> Approaches:
        """For each of these slow pairs, its closest point from now to the end of the span.

        Their objects are screened ahead by themselves, so that the other rows need not wait.
        """
        population, pairs = self.population, np.unique(self._pairs(found))
        self.together = np.append(self.together, pairs)
        found = self._closest_each(found)
        if searched < population.length:
            is_chosen = np.isin(np.arange(population.size), [found.first, found.other])
            ahead = PairSearch(population, self.within, is_chosen, searched, population.length)
            for window in ahead.windows(threads=1):
                later = window.approaches
                later = picked(later, later.are_together & np.isin(self._pairs(later), pairs))
                found = self._closest_each(joined([found, later]))
        return found

    def _closest_each(self, found: Approaches) -> Approaches:
        """Of points that are as close to the millimetre, the first."""
        return picked(found, least_of_each(self._pairs(found), found.distance.round(6), found.time))

    def remarks(self) -> Messages:
        """On the rows so far."""
        population, messages = self.population, Messages()
        if erratic := sorted(self.search.erratic):
            messages.warn(
                f"{population.listed(np.array(erratic))}: the method's states are too erratic to "
                "be an orbit for some of the span, and that time is not screened"
            )
        if count := len(self.together):
            one, other = population.names[list(divmod(self.together[0], population.size))]
            pair = f"{one} and {other}"
            who = f"{count:,} pairs, such as {pair}," if count > 1 else pair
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
