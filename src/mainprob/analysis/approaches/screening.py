"""Refusing a screening that would give an absurd number of rows, or run for hours."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from mainprob import engine
from mainprob.aliases import Ints, Method
from mainprob.analysis.approaches.population import (
    Population,
    ScreenedInput,
    best_method,
    doubt_of_start,
    latest_epoch,
    least_of_each,
)
from mainprob.analysis.approaches.search import PANEL_SECONDS, SAME_TIME, Approaches, PairSearch
from mainprob.analysis.events import Columns
from mainprob.analysis.ragged import joined, picked
from mainprob.ephemeris import Ephemeris
from mainprob.errors import InputError, located
from mainprob.messages import Messages, old_warn
from mainprob.orbit.orbit import Orbit
from mainprob.propagation import method_name
from mainprob.quantities import DAY, real_numbers
from mainprob.time.epoch import Epoch, Time
from mainprob.time.python_times import read_times

MOST_ROWS = 10**7
_MOST_WORK = 10**9  # pieces and candidates, at some microseconds each
_FIRST_SAMPLE = 100  # objects of each side
_TELLING_COUNT = 200  # of candidates in a sample


def checked_distance(within: float) -> float:
    if not 0 < within <= 1e9:
        raise InputError(f"expected a distance over 0 and up to 1e9 km, got {within:g}")
    return within


def refuse_absurd(population: Population, within: float) -> None:
    rows, candidates = _estimate(population, within)
    advice = f"take a shorter span, fewer objects or a smaller distance than {within:g} km"
    if rows > MOST_ROWS:
        raise InputError(
            f"this would give about {float(f'{rows:.1e}'):,.0f} rows, over the limit of "
            f"{MOST_ROWS:,}; {advice}"
        )
    if candidates + population.size * population.length / PANEL_SECONDS > _MOST_WORK:
        raise InputError(f"this would run for hours; {advice}")


def _estimate(population: Population, within: float) -> tuple[float, float]:
    """Rows and candidates, from ever larger samples of the objects, until one tells.

    It takes a panel in the middle of the first day, since objects may be released together at the
    start, and finding which of them last for years would itself be slow.
    """
    early = population.shortened(DAY)
    length = min(early.length, PANEL_SECONDS)
    middle, rounds = early.length / 2, population.length / length
    sides = [
        np.random.default_rng(0).permutation(np.flatnonzero(side))
        for side in (early.is_first, early.is_other)
    ]
    size = _FIRST_SAMPLE
    while True:
        is_chosen = np.isin(np.arange(early.size), np.append(sides[0][:size], sides[1][:size]))
        share = float(np.prod([is_chosen[side].mean() for side in sides]))
        search = PairSearch(early, within, is_chosen, middle - length / 2, middle + length / 2)
        (window,) = search.windows(threads=1)
        found = window.approaches
        recurs = (np.abs(found.time - middle) < length / 2 - SAME_TIME) & ~found.are_together
        rows = float(np.sum(np.where(recurs, rounds, 1))) / share
        is_surely_small = rows + 10 * rounds / share < MOST_ROWS
        if is_surely_small or window.candidates >= _TELLING_COUNT or share == 1:
            return rows, window.candidates * rounds / share
        size *= 4


# --- A screening's rows in order of time, with one row for a pair that flies together.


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


# --- `find_approaches`, for a program.


def find_approaches(
    orbits: Orbit | Sequence[Orbit],
    start: Time,
    stop: Time,
    against: Orbit | Sequence[Orbit] | None = None,
    within: float = 5.0,
    threads: int | None = None,
    *,
    method: Method | str | None = None,
) -> Columns:
    """The close approaches within so many km, in order of time, as {CSV column: array}.

    They are those among `orbits`, or of `orbits` with those `against`; each may be a list, to mix
    inputs. `start` and `stop` are dates, or lengths from the latest epoch. Unless `method` says
    otherwise, an element set moves by `sgp4`, an ephemeris by `interpolate` and any other orbit by
    its default. A pair that flies together has one row, at its closest. Element sets are kilometres
    off, so this is a screening and no probability of collision.
    """
    threads = engine.thread_count(threads)
    inputs = [
        ScreenedInput(
            orbit, best_method(orbit) if method is None else method_name(method), is_against
        )
        for is_against, given in ((False, orbits), (True, against))
        if given is not None or not is_against
        for orbit in _listed("against" if is_against else "orbits", given)
    ]
    epoch = latest_epoch(inputs)
    first, last = _seconds("start", start, epoch), _seconds("stop", stop, epoch)
    if last <= first:
        raise InputError("stop is not after start; a length counts from the latest epoch")
    if (distance := real_numbers("within", within)).shape:
        raise InputError("within: expected one distance in km")
    with located("within"):
        within = checked_distance(float(distance))
    population = Population(inputs, epoch.plus(first), last - first)
    refuse_absurd(population, within)
    is_dated = read_times(start).dated.all()
    old_warn(population.review() + ([] if is_dated else doubt_of_start(inputs)))
    screening = Screening(population, within)
    with engine.planned(screening.search.numpy_seconds()):
        columns = screening.columns(joined([rows for _, rows in screening.blocks(threads)]))
    old_warn(screening.remarks().warnings)
    return columns | {"utc": population.start.plus(columns["utc"]).datetime64()}


def _listed(key: str, given: Any) -> list[Orbit]:
    orbits = list(given) if isinstance(given, list | tuple) else [given]
    for orbit in orbits:
        if isinstance(orbit, Ephemeris):
            raise InputError(f"{key}: expected an Orbit; pass the Ephemeris's `.orbit`")
        if not isinstance(orbit, Orbit):
            raise InputError(
                f"{key}: expected an Orbit or a list of them, got {type(orbit).__name__}"
            )
    if not any(orbit.size for orbit in orbits):
        raise InputError(f"{key}: there are no orbits")
    return [orbit for orbit in orbits if orbit.size]


def _seconds(key: str, value: Time, epoch: Epoch) -> float:
    with located(key):
        seconds = np.ravel(read_times(value).since(epoch))
        if len(seconds) != 1 or not abs(seconds[0]) < 1e12:
            raise InputError("expected one date, or a finite length of time")
        epoch.check_calendar(seconds)
    return float(seconds[0])
