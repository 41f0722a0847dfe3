"""Close approaches among many objects: `find_approaches`, and the screening behind it.

The work goes a window of time after another, so that its memory stays flat:

- `population` lists the objects of all the inputs, on one clock and in one frame.
- `pieces` turns their motion into Chebyshev series, each with a bound on its error.
- `search` sifts out the pairs of pieces that may meet, by `kernel` if it is compiled, and finds
  their closest points.
- `Screening`, here, puts those in order of time, with one row for a pair that flies together.
"""

from collections.abc import Generator, Sequence
from itertools import repeat
from typing import Any

import numpy as np

from mainprob import engine
from mainprob.aliases import Ints, Method
from mainprob.analysis.approaches.population import (
    Input,
    Population,
    epoch_of,
    usual_method,
)
from mainprob.analysis.approaches.search import PANEL_SECONDS, SAME_TIME, Approaches, PairSearch
from mainprob.analysis.ragged import joined, least_of_each, picked
from mainprob.ephemeris import Ephemeris
from mainprob.errors import InputError, PropagationError, located
from mainprob.lazy import resolve
from mainprob.messages import Message, argument, checkpoint, collecting, note, progress, send, warn
from mainprob.orbit.orbit import Orbit
from mainprob.propagation import cost
from mainprob.quantities import DAY, LENGTH, quantity, real_numbers
from mainprob.results import Table, clock_length, counted
from mainprob.time.epoch import Epoch, Time, joined_epochs
from mainprob.time.span import RunSettings, Span, is_auto, one_for_each, run_settings, warn_if_dates

MOST_ROWS = 10**7
CLOSEST_KEPT = 20  # approaches, for a summary
_MOST_WORK = 10**9  # pieces and candidates, at some microseconds each
_FIRST_SAMPLE = 100  # objects of each side, for an estimate of the work
_ENOUGH_CANDIDATES = 200  # in such a sample
_GAIN_OF_KERNEL = 25  # over numpy
_LATE_DAYS = 2  # a catalogue's own epochs are that far apart


def find_approaches(
    orbits: Orbit | Sequence[Orbit],
    start: Time | None = None,
    stop: Time | None = None,
    against: Orbit | Sequence[Orbit] | None = None,
    within: float | str = 5.0,
    threads: int | None = None,
    *,
    span: Time | None = None,
    method: Method | str | Sequence[Method | str] | None = None,
    radius: float | str | None = None,
) -> Table:
    """Find the close approaches among some objects, or of them with others.

    Each minimum of a pair's distance is a row, but a pair that flies together has one row, at its
    closest. No object is screened against itself. Element sets are kilometres off, and get no
    probability of collision.

    Parameters
    ----------
    orbits : Orbit or list of Orbit
        Each holds one object or many, and needs an epoch. A list mixes inputs of different kinds.
    start, stop : date or length of time, optional
        A length counts from the latest epoch of all the orbits. The default start is the latest
        epoch of `orbits`, unless `against` has one over two days later; then it is that one.
    against : Orbit or list of Orbit, optional
        With these, `orbits` are screened against them, and not against each other.
    within : float or str, default 5.0
        The largest distance to report: in km, or text such as "500 m".
    threads : int, optional
        By default, one for each core.
    span : length of time, optional
        In place of `stop`: from `start`, or else from the latest epoch. The default is a day.
    method : str or list of str, optional
        One for all, or one for each `Orbit` of `orbits` and then of `against`. By default an
        element set moves by "sgp4", an ephemeris by "interpolate", and any other orbit by its
        `default_method`. With "auto", the drag or radiation in an orbit's file counts too.
    radius : str or float, optional
        The combined hard-body radius: text such as "20 m", or km. It adds the column `probability`.

    Returns
    -------
    dict of ndarray
        The columns of `mainprob approaches`, in order of time. `name`, `number`, `other` and
        `other_number` say which pair, and `utc` when. `distance_km` and `speed_km_s` are relative.
        `radial_km`, `along_km` and `cross_km` place the other in the first object's RTN axes.
        `probability` is that of `collision`, and is NaN unless both objects have a covariance.

    Raises
    ------
    InputError
        If there are not two objects with states in the span, or the job is absurdly large.

    Warns
    -----
    MainprobWarning
        If a method is outside its range, or an object is not followed through the whole span.

    Examples
    --------
    >>> debris = mainprob.load("configs/debris.tle")
    >>> found = mainprob.find_approaches(debris, span="3 h", within=200)
    >>> len(found["utc"]), round(float(found["distance_km"].min()))
    (8, 17)
    """
    run = run_settings(None, start, span, stop)
    screening = Screening(orbits, against, run, method, within, threads, radius)
    return screening.table(joined(list(screening.blocks())))


class Screening:
    """One call of `find_approaches`, whose rows can be had as they are found.

    It is checked, and gives its first messages, when it is made. As its `blocks` go by, it keeps
    `closest`, the nearest passes, and `counts`, the number of passes within each of its `limits`.
    The pairs that fly `together` are in neither. With a radius, it also keeps the `likeliest` row.
    `aliases` may have a name for each input, which
    only shows in the rows and the messages.
    """

    def __init__(
        self,
        orbits: Orbit | Sequence[Orbit],
        against: Orbit | Sequence[Orbit] | None,
        run: RunSettings,
        method: str | Sequence[str | None] | None,
        within: float | str,
        threads: int | None,
        radius: float | str | None,
        aliases: Sequence[str | None] = (),
    ) -> None:
        self.within, self._threads = _distance(within), engine.thread_count(threads)
        self.radius = (
            None if radius is None else resolve("analysis.collision:hard_body_radius")(radius)
        )
        first = _listed("orbits", orbits)
        given = first if against is None else first + _listed("against", against)
        sides = [number >= len(first) for number in range(len(given))]
        methods = map(_method, given, one_for_each(method, len(given)))
        inputs = list(map(Input, given, methods, sides, aliases or repeat(None)))
        inputs = [one for one in inputs if one.orbit.size]
        latest = _latest_epoch([one.orbit for one in inputs])
        span = _span(run, latest, _latest_epoch([orbit for orbit in first if orbit.size]))
        self.population = population = Population(inputs, *span, self._threads)
        _refuse_absurd(population, self.within)
        population.review()
        if run.start is None or run.start.date is None:
            _warn_of_late_start([one for one in inputs if not one.is_against], latest)

        self._search = PairSearch(population, self.within, 0, population.length)
        self._is_met = np.zeros(population.size, bool)  # the others that have had a row
        self.together: Ints = np.empty(0, np.int64)  # as `_pairs` numbers them
        power = np.ceil(np.log10(self.within)) - 1
        self.limits = np.array([self.within, 10**power, 10 ** (power - 1)])
        self.counts = np.zeros(len(self.limits), int)
        self.closest: list[Approaches] = []  # one block, once there has been any
        self.likeliest: list[Approaches] = []  # likewise, of one row or none
        self._rows_at_ends = self._rows_without = 0
        self._told: set[Message] = set()

    def blocks(self, may_stop: bool = False, has_bar: bool = True) -> Generator[Approaches]:
        """Yield the rows in order of time, in one or more blocks, and then give the last messages.

        A job `may_stop` if its reader may leave early. `has_bar` is whether to show its progress.
        """
        seconds, length = self._search.numpy_seconds(), self.population.length
        planned = cost.announced(seconds, seconds / _GAIN_OF_KERNEL, "this screening", may_stop)
        checkpoint()
        waiting: list[Approaches] = []
        reached = 0.0
        with planned, progress(length, has_bar) as advance:
            for stop, found, _ in self._search.windows(self._threads):
                waiting.append(picked(found, ~found.are_together))
                is_new = found.are_together & ~np.isin(self._pairs(found), self.together)
                if is_new.any():
                    waiting.append(self._closest_in_span(picked(found, is_new), stop))
                rows = joined(waiting)
                is_due = (rows.time <= stop) | (stop == length)
                waiting, rows = [picked(rows, ~is_due)], picked(rows, is_due)
                rows = picked(rows, np.lexsort((rows.other, rows.first, rows.time.round(6))))
                if self.radius is not None:
                    self._assess(rows, self.radius)
                self._count(picked(rows, ~rows.are_together))
                self._is_met[rows.other] = True
                yield rows
                advance(stop - reached)
                reached = stop
        self._report()

    def table(self, rows: Approaches) -> Table:
        """Lay out some rows as `find_approaches` returns them."""
        names, numbers = self.population.names, self.population.numbers
        columns = {
            "name": names[rows.first],
            "number": numbers[rows.first],
            "other": names[rows.other],
            "other_number": numbers[rows.other],
            "utc": rows.time,
            "distance_km": rows.distance,
            "speed_km_s": rows.speed,
            "radial_km": rows.offset[0],
            "along_km": rows.offset[1],
            "cross_km": rows.offset[2],
        }
        if self.radius is not None:
            columns["probability"] = rows.probability
        return Table(columns, self.population.start)

    @property
    def period(self) -> str:
        """The span in words."""
        return f"{clock_length(self.population.length)} from {self.population.date(0.0)}"

    def _pairs(self, found: Approaches) -> Ints:
        """Give each pair of objects one number."""
        return found.first * self.population.size + found.other

    def _closest_in_span(self, found: Approaches, searched: float) -> Approaches:
        """Find the closest point of each of these slow pairs, from now to the end of the span.

        Their objects are screened ahead by themselves, so that the other rows need not wait.
        """
        population, pairs = self.population, np.unique(self._pairs(found))
        self.together = np.append(self.together, pairs)
        found = self._closest_of_each(found)
        if searched < population.length:
            is_chosen = np.isin(np.arange(population.size), [found.first, found.other])
            ahead = PairSearch(population.only(is_chosen), self.within, searched, population.length)
            for _, later, _ in ahead.windows(threads=1):
                is_wanted = later.are_together & np.isin(self._pairs(later), pairs)
                found = self._closest_of_each(joined([found, picked(later, is_wanted)]))
        return found

    def _closest_of_each(self, found: Approaches) -> Approaches:
        """Keep a row for each pair. Of points that are as close to the millimetre, the first."""
        return picked(found, least_of_each(self._pairs(found), found.distance.round(6), found.time))

    def _assess(self, rows: Approaches, radius: float) -> None:
        """Fill in the probability of each row whose objects both have a covariance."""
        from mainprob.analysis.collision import Encounter, local_covariances, probability

        population, pairs = self.population, np.array([rows.first, rows.other])
        with collecting() as messages:
            both = population.uncertain_states(pairs, rows.time)
        send(*(message for message in dict.fromkeys(messages) if message not in self._told))
        self._told.update(messages)
        mu = population.fleets[0].orbit.body.mu
        for row in np.flatnonzero(np.isfinite(both).all(axis=(1, 2, 3))):
            states, names = both[row, :, 0], tuple(population.names[pairs[:, row]])
            covariances = local_covariances(states, both[row, :, 1:])
            place = f"{' and '.join(names)} at {population.date(rows.time[row])}"
            try:
                encounter = Encounter(states, covariances, radius, mu, names, place)
                rows.probability[row] = probability(encounter)
            except PropagationError as error:  # which must not cost the other rows
                warn("no-probability", f"{error}; its row has none")
        self._rows_without += int(np.isnan(both).any(axis=(1, 2, 3)).sum())
        known = joined([*self.likeliest, picked(rows, ~np.isnan(rows.probability))])
        self.likeliest = [picked(known, np.argsort(-known.probability, kind="stable")[:1])]

    def _count(self, passes: Approaches) -> None:
        is_at_end = np.minimum(passes.time, self.population.length - passes.time) < 1e-6
        self._rows_at_ends += int(np.count_nonzero(is_at_end))
        self.counts += np.count_nonzero(passes.distance <= self.limits[:, None], axis=1)
        passes = joined([*self.closest, passes])
        self.closest = [picked(passes, np.argsort(passes.distance, kind="stable")[:CLOSEST_KEPT])]

    def _report(self) -> None:
        population, pairs = self.population, len(self.together)
        population.review_met(self._is_met)
        if erratic := sorted(self._search.erratic):
            warn(
                "erratic",
                f"{population.listed(erratic)}: the method's states are too erratic to be an "
                "orbit for some of the span, and that time is not screened",
            )
        if pairs:
            pair = " and ".join(population.names[list(divmod(self.together[0], population.size))])
            subject = f"{pairs:,} pairs, such as {pair}," if pairs > 1 else pair
            note(
                "together",
                f"{subject} fly together (docked, duplicated or in formation); such a pair has one "
                "row, at its closest in the span",
            )
        if self._rows_at_ends:
            rows = counted(self._rows_at_ends, "row is", "rows are")
            text = f"{rows} at an end of the span, beyond which the pair is closer still"
            note("still-closing", text)
        if self._rows_without:
            note(
                "covariance",
                f"{counted(self._rows_without, 'row has', 'rows have')} no probability, which "
                "needs a covariance of both objects; a TLE has none",
            )
        checkpoint()  # so that --strict leaves no file
        total = counted(int(self.counts[0]) + pairs, "approach", "approaches")
        note("screened", f"screened {self.period}: {total}")


# The arguments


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
    return orbits


def _method(orbit: Orbit, named: str | None) -> str | None:
    if named is None:
        return usual_method(orbit)
    return orbit.best_method if is_auto(named) else str(named)


def _distance(within: float | str) -> float:
    key = argument("within")
    with located(key):
        given = quantity(within, LENGTH) if isinstance(within, str) else within
    distance = real_numbers(key, given)
    if distance.shape:
        raise InputError(f"{key}: expected one distance in km")
    if not 0 < distance <= 1e9:
        raise InputError(f"{key}: expected a distance over 0 and up to 1e9 km, got {distance:g}")
    return float(distance)


def _latest_epoch(orbits: Sequence[Orbit]) -> Epoch:
    epochs = joined_epochs([epoch_of(orbit) for orbit in orbits])
    return epochs[int(epochs.since(epochs[0]).argmax())]


def _span(run: RunSettings, latest: Epoch, own: Epoch) -> tuple[Epoch, float, float]:
    """Return the earlier end of the span, its length in seconds, and its lead.

    All the objects share these, whereas `span_ends` gives each orbit a span from its own epoch.
    The hours after the first side's `own` epoch are the most urgent. So a span with no stated start
    begins there, a lead before the `latest` epoch, from which its end still counts.
    """

    def date_of(span: Span, origin: Epoch) -> Epoch:
        with located(span.place):
            if span.is_angle:
                raise InputError("the objects have no revolution in common; give a time")
            origin.check_calendar(np.array(span.value))
        return span.date or origin.plus(span.value)

    if run.start and run.start.is_bare and run.start.value:
        warn_if_dates(run.start.place, np.array([run.start.value]), latest)
    start, end = date_of(run.start or Span(0.0), latest), run.span or Span(DAY)
    length = float(date_of(end, latest if end.from_epoch else start).since(start))
    lead = float(latest.since(own))
    if (
        run.start
        or lead > _LATE_DAYS * DAY
        or (end.value <= 0 and not (end.date or end.from_epoch))
    ):
        lead = 0.0
    start, length = own if lead else start, length + lead
    if end.from_epoch and length <= 0:
        raise InputError("stop is not after start; a length counts from the latest epoch")
    if end.date is not None and length < 0:
        raise InputError(f"{end.place} is before the start, which is {start}; give --start too")
    if not length:
        raise InputError(f"{end.place}: the span is empty")
    return start.plus(min(length, 0.0)), abs(length), lead


def _warn_of_late_start(inputs: Sequence[Input], latest: Epoch) -> None:
    """Warn if a span that counts from the `latest` epoch is days after one of these inputs."""
    ages = [float(latest.since(_latest_epoch([one.orbit]))) / DAY for one in inputs]
    if max(ages) > _LATE_DAYS:
        oldest = inputs[ages.index(max(ages))]
        warn(
            "late-start",
            f"the span counts from the latest epoch of all the inputs, {str(latest)[:19]}Z, which "
            f"is {max(ages):,.1f} d after that of {oldest.alias or oldest.orbit.label()}; "
            "to screen earlier, start at a date",
        )


# The size of a job


def _refuse_absurd(population: Population, within: float) -> None:
    """Refuse a screening that would give millions of rows, or run for hours."""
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
    """Estimate the rows and the candidates, from ever larger samples of the objects.

    It takes a panel in the middle of the first day, since objects may be released together at the
    start, and finding which of them last for years would itself be slow.
    """
    length, middle = min(population.length, PANEL_SECONDS), min(population.length, DAY) / 2
    panels = population.length / length
    sides = [
        np.random.default_rng(0).permutation(np.flatnonzero(side))
        for side in (population.is_first, population.is_other)
    ]
    size, stop = _FIRST_SAMPLE, middle + length / 2
    while True:
        is_chosen = np.isin(np.arange(population.size), np.append(sides[0][:size], sides[1][:size]))
        share = float(np.prod([is_chosen[side].mean() for side in sides]))
        search = PairSearch(population.only(is_chosen, stop), within, stop - length, stop)
        _, found, candidates = next(search.windows(threads=1))
        recurs = (np.abs(found.time - middle) < length / 2 - SAME_TIME) & ~found.are_together
        rows = float(np.sum(np.where(recurs, panels, 1))) / share
        is_surely_small = rows + 10 * panels / share < MOST_ROWS
        if is_surely_small or candidates >= _ENOUGH_CANDIDATES or share == 1:
            return rows, candidates * panels / share
        size *= 4
