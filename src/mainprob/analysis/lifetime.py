"""When an orbit re-enters, and how much sooner or later it may.

The date comes from a search with method `perturbed`. An eccentric orbit may live through many dips
under 100 km, so the search goes on until the semimajor axis is under that height too. The date is
that of the last fall through it.

A second model, `AveragedDecay`, takes only milliseconds. It foretells how long the search will
take, and spares it for a low orbit that it expects to last three times the span. It also gives the
range. Its drag is scaled until it agrees with the search. Then each solar cycle since 1964 is
replayed after the last measured day, from the same time since its minimum. The shortest time left
is divided by `_MARGIN`, and the longest is multiplied by it.

The averaged decay knows no burns, so it starts a day after the last one. For the range, two more
flights go that far: one with `_MARGIN` times the drag under the most active cycle, and one with the
drag over `_MARGIN` under the quietest. Until its first burn the second only lags behind the search,
so it skips that coast: it starts a day before the burn, from where the search was as high.
"""

from __future__ import annotations

import itertools
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, cast

import numpy as np

from mainprob.aliases import Floats, Ints, Mask
from mainprob.analysis.search import Inputs, Outlook, Search, run_searches
from mainprob.analysis.signals import epochs_of, names_of
from mainprob.bodies import EARTH
from mainprob.burns import Burn, earliest_start
from mainprob.codes import Code
from mainprob.earth.sites import FLATTENING
from mainprob.earth.space_weather import SpaceWeather, by_activity, indices, replays, under, using
from mainprob.errors import InputError
from mainprob.forces import DEFAULT_FORCES, LARGEST_COEFFICIENT, FittedDegree
from mainprob.messages import argument, collecting, note, warn, without, wording
from mainprob.orbit.orbit import Orbit
from mainprob.propagation.advice import missing_drag
from mainprob.propagation.perturbed import Perturbed
from mainprob.propagation.propagator import Propagator
from mainprob.propagation.sampling import span_ends
from mainprob.propagation.solver import Solver
from mainprob.quantities import DAY, YEAR
from mainprob.results import DURATIONS, Table, with_unit
from mainprob.simd.values import Number, Value, as_array, as_value
from mainprob.theory.angles import TURN
from mainprob.theory.conic import Conic, conic_from_state
from mainprob.theory.motion import motion_of
from mainprob.theory.perturbed import atmosphere
from mainprob.theory.perturbed.model import SPIN, Vector
from mainprob.time.epoch import Time
from mainprob.time.span import RunSettings, Span, as_span

LONGEST = 100 * YEAR
RULES = (5, 25)  # years: the FCC's rule and ESA's, and the IADC's guideline
_LOW_ORBIT = 2000.0  # km
# On the time left. Cd·A/m and the density are each uncertain by a little over a quarter.
_MARGIN = 1.4
# Of the gravity field. It costs no more than a lower degree, and 40 changes a lifetime by under 1%.
_DEGREE = 8
_SURELY_LONGER = 3.0  # than the averaged decay can be wrong by
_LARGEST_PLAIN_RADIATION = 0.1  # m²/kg; more can pump the eccentricity
# What is said of a run's positions does not bear on a lifetime.
_ON_POSITIONS: tuple[Code, ...] = (
    "sgp4-start",
    "tle-accuracy",
    "no-drag",
    "no-frame",
    "leaves-file",
    "within-file",
    "old-fit",
    "exact-burn",
)

_LONG_COAST = 30 * DAY  # after which other drag has put an orbit anywhere along its track
_WAIT_FOR_EVENT = 3 * 3600.0  # seconds, at least, that a burn may wait for its apsis or node

# The grids of the averaged decay.
_HEIGHTS = 100.0 * 40 ** (np.arange(-9, 96) / 95)  # km, from 70 to 4,000
_LAST_APOGEE, _STAGES = 110.0, 96
_PARTS = 4  # of a stage, which may last for years, where times within one are wanted
_ANGLES = (np.arange(24) + 0.5) * (np.pi / 24)
_MOST_DATES = 4096
_DRAG_FACTORS = np.geomspace(1 / 3, 3, 25)
_YEAR_DAYS, _EQUINOX_DAY = 365.2422, 79.0
# Dates in days since 1970, and by (height, date), the days of steady atmosphere that have passed.
WeatherClock = tuple[Floats, Floats]


def lifetime(
    orbit: Orbit | Sequence[Orbit],
    span: Time | Span | None = None,
    *,
    keep_path: bool = False,
    threads: int | None = None,
) -> LifetimeForecast:
    """Forecast when one orbit, or each of N, falls through a height of 100 km for the last time.

    The drag is the orbit's own, or a TLE's from its rate of decay. The space weather is the
    measured one, and then a forecast. The range covers a repeat of each of the last solar cycles,
    and the errors of the drag. The gravity field is of degree 8, unless the orbit's forces state a
    degree that is not a fit's.

    Parameters
    ----------
    orbit : Orbit or list of Orbit
        One orbit about the Earth with an epoch, or N. In a list, each keeps its own forces and
        burns.
    span : time, optional
        How far to look: seconds, a length such as "25 y", or a date. The default is 100 years.
    keep_path : bool
        Keep the integrated path with the result, so that a plot need not integrate it again. It
        takes up to some 25 MB.
    threads : int, optional
        How many threads share the orbits; by default, one for each core.

    Returns
    -------
    dict of ndarray
        The columns of `mainprob lifetime`, with a row for each orbit, which pandas and polars take
        as they are: `name` for N orbits or a list, `reentry_utc`, `earliest_utc` and `latest_utc`
        as datetime64, `years` from the epoch to the re-entry, and `drag_m2_kg`, the Cd·A/m that was
        used. Beyond the span a date is NaT, and `years` is NaN.

    Raises
    ------
    InputError
        If the orbit has no epoch or is not about the Earth, or the span is not after the epoch.

    Warns
    -----
    MainprobWarning
        If a low orbit has no drag, may re-enter before one of its burns, or is the first state of
        an ephemeris file.

    Examples
    --------
    >>> orbit = mainprob.Orbit.from_elements(
    ...     a=6540, e=0, i=52, raan=0, argp=0, true_anomaly=0, epoch="2024-01-01"
    ... )
    >>> forecast = mainprob.lifetime(orbit.with_forces(mainprob.Forces(drag=0.02)), "10 d")
    >>> str(forecast["reentry_utc"][0])[:10]
    '2024-01-01'
    """
    inputs = Inputs(orbit)
    falls = inputs.map(lambda one: _Fall(one, LONGEST if span is None else span), inputs.orbits)
    searches = [fall.search for fall in falls]
    with_burns = [fall for fall in falls if fall.search.orbit.burns]
    decays = foresee(searches + [fall.fly_fastest() for fall in with_burns], threads)
    decays |= foresee([fall.fly_slowest() for fall in with_burns], threads)
    for search in searches:
        search.last = np.minimum(search.last, _farthest(search, decays[search]))
    run_searches(searches, lambda _: None, threads)
    times = inputs.map(lambda fall: fall.times(decays), falls)
    forecast = LifetimeForecast(inputs, [search.orbit for search in searches], np.hstack(times))
    if keep_path and not forecast.orbit.shape:
        forecast.propagator = searches[0].propagator
    return forecast


class DippingPropagator(Propagator):
    """Method `perturbed`, under which an orbit lives through its dips under 100 km."""

    def solve_with(self, plain: Solver) -> None:
        assert isinstance(plain, Perturbed)
        plain.forces.model = plain.forces.model._replace(dips=1.0)
        super().solve_with(plain)


class _Fall:
    """The search for one input's re-entry, and with burns, the two that bound its range."""

    def __init__(self, orbit: Orbit, span: Time | Span) -> None:
        self.span = _seconds_ahead(orbit, span)
        self.search = _search_of(orbit := _with_gravity(orbit), self.span)
        with without(*_ON_POSITIONS):  # an element set's age is no matter for its decay
            self.search.propagator.review(0 * self.span, 0 * self.span)
        if text := missing_drag(orbit, _LOW_ORBIT):
            warn("no-drag", text)
        _warn_of_first_state(orbit)
        self._extremes: dict[Search, float] = {}  # with the seconds that each has skipped

    @cached_property
    def _cycles(self) -> list[SpaceWeather]:
        """The solar cycles, from the quietest to the busiest until the last burn."""
        orbit = self.search.orbit
        flown = np.outer([0, 1], _flown(orbit, self.span))
        days = epochs_of(orbit, np.arange(orbit.size)).tt_days(flown)
        return by_activity(under(orbit.forces or DEFAULT_FORCES), days.min(), days.max())

    def fly_fastest(self) -> Search:
        """Add the extreme that has the most drag, in the busiest cycle."""
        return self._extreme(self.search.orbit, _MARGIN, self._cycles[-1], 0.0)

    def fly_slowest(self) -> Search:
        """Add the one with the least, in the quietest. The search must have flown its burns."""
        orbit, quietest = self.search.orbit, self._cycles[0]
        coast = (
            float(np.minimum(earliest_start(orbit.burns[0], orbit.epoch), self.span).min()) - DAY
        )
        if coast > _LONG_COAST and _has_only_drag(orbit).all():
            decay = AveragedDecay(orbit, np.full(orbit.size, coast))
            as_high = decay.when_as_high(coast, 1 / _MARGIN, quietest)
            if (as_high < np.minimum(coast, self.search.ends[1])).all():
                start = _restarted(self.search.propagator, as_high)
                start = replace(start, epoch=orbit.require_dated_earth("a lifetime").plus(coast))
                burns = [_sooner(burn, coast) for burn in orbit.burns]
                return self._extreme(start.with_burns(burns), 1 / _MARGIN, quietest, coast)
        return self._extreme(orbit, 1 / _MARGIN, quietest, 0.0)

    def _extreme(self, orbit: Orbit, drag: float, weather: SpaceWeather, skipped: float) -> Search:
        scaled = _with_drag_times(orbit, drag)
        with using(weather, quiet=True):
            search = _search_of(scaled, self.span - skipped)
        self._extremes[search] = skipped
        return search

    def _bounds(self, decays: dict[Search, AveragedDecay], left: Floats) -> Iterator[Floats]:
        """Yield when the two extremes end, given the seconds `left` after the search's burns."""
        decay = decays[self.search]
        is_known = left > DAY  # a last few hours say little about the averaged decay's error
        factors = np.where(is_known[:, None], decay.factors_for(left), 1.0)
        cycles = decays[list(self._extremes)[-1]].cycles()  # the slowest's, which reach furthest
        sides = (np.min, _MARGIN), (np.max, 1 / _MARGIN)
        for (search, skipped), (pick, drag) in zip(self._extremes.items(), sides, strict=True):
            with np.errstate(invalid="ignore"):
                error = np.where(is_known, left / decay.lasting(factors)[:, 0], 1.0)
                own = pick(decays[search].by_cycle(factors, cycles), axis=1) * error
            own = np.where(np.isfinite(own), own, left.clip(0) / drag)  # drag alone does not say
            yield skipped + np.minimum(search.outlook.start + own, search.ends[1])

    def times(self, decays: dict[Search, AveragedDecay]) -> Floats:
        """After the search, give its messages, and return the times of a `LifetimeForecast`."""
        search, span, decay = self.search, self.span, decays[self.search]
        propagator, orbit, reentry = search.propagator, search.orbit, search.ends[1]
        reached, start = np.minimum(reentry, search.last), search.outlook.start
        with collecting():  # it only tells the weather how far it was needed
            propagator.review(0 * span, reached if orbit.burns else np.minimum(reentry, span))
        left = (
            np.where(np.isinf(reentry), np.maximum(start + decay.expected, span), reentry) - start
        )
        if orbit.burns:
            earliest, latest = np.sort([reentry, *self._bounds(decays, left)], axis=0)[[0, -1]]
            _warn_of_unflown_burns(orbit, reentry, np.where(earliest <= span, earliest, np.inf))
        else:
            earliest, latest = decay.spread(left) * [[1 / _MARGIN], [_MARGIN]]
        if count := np.count_nonzero(np.isinf(reentry) & ~_lacks_drag(propagator)):
            which = f"{count:,} of the orbits outlast" if orbit.shape else "the orbit outlasts"
            note("outlasts", f"{which} the span of {with_unit(span.max(), DURATIONS)}")
        flown = [
            burns[:, 1].max(initial=0.0) for burns in propagator.solver.burns(0 * span, reached)
        ]
        return np.array([span, np.minimum(flown, reached), reentry, earliest, latest])


class LifetimeForecast(Table):
    """The table of `lifetime`, with the times behind it: seconds since each orbit's epoch.

    `reentry` is infinite beyond the `span`, while `earliest` and `latest` may lie beyond it.
    `coast` is the end of the last burn, from which the orbit falls freely.
    """

    propagator: Propagator | None = None  # which holds the path of a single orbit, if that was kept

    def __init__(self, inputs: Inputs, orbits: Sequence[Orbit], times: Floats) -> None:
        self.orbit, self._orbits, self._labels = inputs.roster(), orbits, inputs.labels
        self.span, self.coast, self.reentry, self.earliest, self.latest = times
        rows = np.arange(self.orbit.size)
        reentry, earliest, latest = np.where(times[2:] <= self.span, times[2:], np.nan)
        columns = {
            **({"name": names_of(self.orbit, rows)} if self.orbit.shape else {}),
            "reentry_utc": reentry,
            "earliest_utc": earliest,
            "latest_utc": latest,
            "years": reentry / YEAR,
            "drag_m2_kg": np.hstack([orbit.coefficient("drag") for orbit in orbits]),
        }
        super().__init__(columns, epochs_of(self.orbit, rows))

    def paths(self) -> Iterator[Propagator]:
        """Yield a propagator of each orbit, as it was searched."""
        for single in (single for orbit in self._orbits for single in orbit.each()):
            yield self.propagator or DippingPropagator(single, "perturbed", on_reentry="nan")

    def verdict(self, years: float) -> str:
        """Say whether the orbits re-enter within so many years of their epoch or last burn."""
        orbit, limit, lasts = self.orbit, self.coast + years * YEAR, np.isinf(self.reentry)
        needs_drag = np.ravel(orbit.periapsis_height < _LOW_ORBIT) & (self["drag_m2_kg"] == 0)
        conditions = {
            "not without drag": lasts & needs_drag,
            "beyond the span": lasts & (self.span < limit),
            "yes": self.latest <= limit,
            "likely, but not over the whole range": self.reentry <= limit,
            "unlikely, but within the range": self.earliest <= limit,
        }
        verdicts = np.select(list(conditions.values()), list(conditions), "no").tolist()
        counts = sorted(Counter(verdicts).items(), reverse=True)
        return "; ".join(f"{text} ({count:,})" if orbit.shape else text for text, count in counts)

    def grounds(self) -> Iterator[str]:
        """Yield a sentence on each thing that the answer rests on, and for which inputs."""
        each = [list(_grounds(orbit)) for orbit in self._orbits]
        for text in dict.fromkeys(itertools.chain(*each)):
            labels = [label for label, own in zip(self._labels, each, strict=True) if text in own]
            yield text if len(labels) == len(each) else f"{', '.join(labels)}: {text}"


def _grounds(orbit: Orbit) -> Iterator[str]:
    forces = orbit.forces or DEFAULT_FORCES
    if orbit.trajectory is not None and not orbit.shape:
        yield f"The start is the file's state of {str(orbit.epoch)[:19]}Z."
    origin = "from the element set's rate of decay" if orbit.has_drag_from_decay else "as given"
    yield (
        f"Cd·A/m is {origin}, and is taken to stay so: the attitude is kept, and "
        f"{'only the listed burns are' if orbit.burns else 'no burn is'} flown."
    )
    margin = f"a factor of {_MARGIN:g} on the {'drag' if orbit.burns else 'time left'}"
    if forces.has_space_weather:
        yield f"The density follows {under(forces)}, and then a forecast."
        yield f"The range covers a repeat of each of the last solar cycles, and {margin}."
    else:
        remedy = wording(command="--force solar_flux=weather", python='solar_flux="weather"')
        yield (
            f"The solar flux is held at {forces.solar_flux:g}, as stated. The real one swings "
            f"from 70 to 230; {remedy} follows it."
        )
        yield f"The range is only {margin}."
    yield f"The field is EGM2008 to degree {forces.gravity}."
    if np.any(orbit.conic.e > 0.3):
        yield (
            "On an eccentric orbit the Sun and the Moon move the perigee, and a small change "
            "of the start can put the re-entry far outside the range."
        )


def _seconds_ahead(orbit: Orbit, span: Time | Span) -> Floats:
    """Turn the span of a forecast into seconds since each orbit's epoch."""
    end = as_span("stop", span, "span")  # as a stop, it may be a date
    assert end is not None
    if end.is_angle:
        raise InputError(f"{end.place}: a lifetime is looked for over a time, such as 25y")
    seconds = span_ends(Propagator(orbit, "perturbed"), RunSettings(span=end))[1]
    if (seconds <= 0).any():
        raise InputError(f"{end.place}: a lifetime is looked for after the epoch")
    if (end.is_bare or isinstance(span, int | float | np.number)) and end.value <= LONGEST / YEAR:
        years = wording(command=f"{end.value:g}y", python=f"'{end.value:g} y'")
        warn("units", f"{end.place}: {end.value:g} is taken as seconds; for years, write {years}")
    return seconds


def _with_gravity(orbit: Orbit) -> Orbit:
    """Give the orbit the field that a lifetime needs, unless the user has stated one."""
    orbit.require_dated_earth("a lifetime")
    if orbit.body != EARTH:
        raise InputError("a lifetime needs the body earth; one of your own has no atmosphere")
    forces = orbit.forces or DEFAULT_FORCES
    if not forces.has_stated_gravity or isinstance(forces.gravity, FittedDegree):
        forces = replace(forces, gravity=max(min(_DEGREE, int(forces.gravity)), forces.order or 0))
    return orbit.with_forces(forces)


def _search_of(orbit: Orbit, span: Floats) -> Search:
    return Search(DippingPropagator(orbit, "perturbed", 1, on_reentry="nan"), 0 * span, span)


def _sooner(burn: Burn, seconds: float) -> Burn:
    """Return a burn as it is stated from an epoch so much later."""
    key = "after" if burn.event else "at"
    is_length = isinstance(time := getattr(burn, key), float)
    return replace(burn, **{key: time - seconds}) if is_length else burn


def _has_only_drag(orbit: Orbit) -> Mask:
    """Tell which orbits nothing but drag can lower."""
    is_plain = _is_low(orbit) & (orbit.coefficient("radiation") < _LARGEST_PLAIN_RADIATION)
    return np.ravel(is_plain & (not (orbit.forces or DEFAULT_FORCES).empirical))


def _with_drag_times(orbit: Orbit, factor: float | Floats) -> Orbit:
    drag = np.minimum(np.ravel(factor * orbit.coefficient("drag")), LARGEST_COEFFICIENT)
    forces = replace(orbit.forces or DEFAULT_FORCES, drag=drag.reshape(orbit.shape))
    return orbit.with_forces(forces)


def _warn_of_first_state(orbit: Orbit) -> None:
    """Warn if the orbit leaves out all that its file shows later, such as a manoeuvre."""
    for trajectory in () if orbit.trajectory is None else orbit.trajectory.flat:
        if trajectory.start_row == 0 and (length := trajectory.extent[1]) > 0:
            warn(
                "first-state",
                f"{trajectory.file}: the orbit is the file's first state, which leaves out any "
                f"burn in the {with_unit(length, DURATIONS)} that follow; load it with "
                f"{argument('from_', 'last')}",
            )
            break


def _farthest(search: Search, decay: AveragedDecay) -> Floats:
    """Return how far to search. A day shows enough of an orbit that only slow drag lowers."""
    orbit, start, _ = search.outlook
    is_slow = decay.expected > _SURELY_LONGER * np.maximum(search.last, 10 * YEAR)
    return np.where(_has_only_drag(orbit) & is_slow, start + DAY, horizon(search.propagator))


def _warn_of_unflown_burns(orbit: Orbit, reentry: Floats, earliest: Floats) -> None:
    """Warn of the first burn that an orbit may not live to fly."""
    for burn in orbit.burns:
        for ends, verb in ((reentry, "re-enters"), (earliest, "may re-enter")):
            if (is_early := ends < earliest_start(burn, orbit.epoch)).any():
                which = orbit.place(int(is_early.argmax()))
                warn("burn-not-flown", f"{burn.place}: {which}the orbit {verb} before it")
                return


# The search for a re-entry, which `find_events` makes too


def foresee(searches: Sequence[Search], threads: int | None) -> dict[Search, AveragedDecay]:
    """Fly the burns of each search, and set its `outlook` by the averaged decay after them."""
    flights = {search: _flight(search) for search in searches if search.orbit.burns}
    if flights:
        run_searches(list(flights.values()), lambda _: None, threads, "flying the burns")
    decays = {}
    for search in searches:
        orbit, start = search.orbit, 0 * search.last
        if flight := flights.get(search):
            start, search.ends = flight.last, flight.ends
            orbit = _restarted(search.propagator, np.minimum(start, search.ends[1] - 1).clip(0))
        decay = decays[search] = AveragedDecay(orbit, search.last.clip(0))
        search.outlook = Outlook(orbit, start, np.minimum(start + decay.expected, search.ends[1]))
    return decays


def _flight(search: Search) -> Search:
    """Return the part of a search that goes through its burns."""
    orbit, last = search.orbit, np.minimum(_after_burns(search.orbit), search.last.clip(0))
    flight = Search(search.propagator, 0 * last, last)
    flight.outlook = Outlook(orbit, end=_flown(orbit, last))
    return flight


def _flown(orbit: Orbit, span: Floats) -> Floats:
    """Estimate how long orbits fly up to the end of their burns. Some fall before the first."""
    last = np.minimum(_after_burns(orbit), span)
    lasts = np.minimum(AveragedDecay(orbit, last).expected, last)
    return np.where(lasts < earliest_start(orbit.burns[0], orbit.epoch), lasts, last)


def _after_burns(orbit: Orbit) -> Floats:
    """Return a time for each orbit, a day after its last burn is expected to end."""
    wait = np.maximum(TURN / np.maximum(np.ravel(orbit.mean_motion), 1e-6), _WAIT_FOR_EVENT)
    time = np.zeros(orbit.size)
    for burn in orbit.burns:
        start = earliest_start(burn, orbit.epoch)
        time = np.maximum(
            time, (np.maximum(time, start) + wait if burn.event else start) + burn.seconds
        )
    return time + DAY


def _restarted(propagator: Propagator, seconds: Floats) -> Orbit:
    """Return the orbits as they are at these times, with the drag of their mass then."""
    orbit, rows = propagator.orbit, np.arange(propagator.orbit.size)
    states = (
        part.reshape(*orbit.shape, 3) for part in propagator.true_of_epoch_states(seconds[:, None])
    )
    mass = propagator.solver.totals(seconds[:, None])[1].reshape(orbit.shape)
    lighter = _with_drag_times(orbit.coasting(), (orbit.mass or 1.0) / mass)
    conic = conic_from_state(next(states), next(states), orbit.body.mu)
    epoch = epochs_of(orbit, rows).plus(seconds)[slice(None) if orbit.shape else 0]
    return replace(lighter, conic=conic, epoch=epoch, is_matched=True)


def horizon(propagator: Propagator) -> Floats:
    """Return the seconds to search each orbit for: the method's reach, or a year if none falls."""
    orbit, limit = propagator.orbit, propagator.solver.limit
    by_revolutions = 0.999 * limit.revolutions * TURN / np.maximum(orbit.mean_motion, 1e-30)
    farthest = np.minimum(min(limit.seconds, LONGEST), np.ravel(by_revolutions))
    stays = _lacks_drag(propagator) & (orbit.coefficient("radiation") == 0) & (not orbit.burns)
    return np.where(stays, np.minimum(farthest, YEAR), farthest)


def note_survivors(search: Search) -> None:
    """After a search, say which orbits outlasted it, and whether that is for want of drag."""
    orbit = search.orbit
    lasts, lacks_drag = np.isinf(search.ends).all(axis=0), _lacks_drag(search.propagator)
    lack = "its element set gives no" if orbit.has_drag_from_decay else "it has no"
    example = wording(command="--force drag=0.01", python="Forces(drag=0.01)")
    for these, cause in (
        (lasts & ~lacks_drag, ""),
        (lasts & lacks_drag, f"; {lack} drag to bring it down (such as {example})"),
    ):
        if these.any():
            reached = with_unit(float(search.last[these].min()), DURATIONS)
            text = f"the orbit outlasts the search, which ends {reached} after the epoch{cause}"
            note("outlasts", f"{these.sum():,} of the orbits: {text}" if orbit.shape else text)


def _lacks_drag(propagator: Propagator) -> Mask:
    """Tell which orbits have no drag, and are too low for the Sun and the Moon to bring down."""
    orbit = propagator.orbit
    if propagator.solver.follows_input or not orbit.body.is_earth:
        return np.zeros(orbit.size, bool)
    return np.ravel(_is_low(orbit) & (orbit.coefficient("drag") == 0))


def _is_low(orbit: Orbit) -> Mask:
    """Tell which orbits have even their apogee in low orbit."""
    return orbit.conic.p < (orbit.body.radius + _LOW_ORBIT) * (1 - orbit.conic.e)


# The averaged decay


class AveragedDecay:
    """The decay of orbits under drag alone, averaged over their revolutions, and without burns.

    The path of perigee against apogee hardly depends on the weather, so it is found once, in a
    steady atmosphere. The weather only sets the pace along it, and is laid out for `span` seconds.
    """

    def __init__(self, orbit: Orbit, span: Floats) -> None:
        self._weather = under(orbit.forces or DEFAULT_FORCES)
        self._drag, conic = orbit.coefficient("drag").ravel(), Conic(*map(np.ravel, orbit.conic))
        has_air = orbit.body == EARTH and orbit.epoch is not None
        self._rows = rows = np.flatnonzero((self._drag > 0) & (conic.e < 0.99) & has_air)
        self._heights, self._days = _decay_path(Conic(*(value[rows] for value in conic)))
        self._starts = epochs_of(orbit, rows).tt_days() if has_air else np.empty(0)
        # No weather makes a decay thirty times as slow as the steady atmosphere's.
        steady = self._days.sum(axis=1) / self._drag[rows]
        ends = self._starts + np.minimum(30 * steady + 30, 2 * span[rows] / DAY + 30)
        first = int(self._starts.min()) - 1 if len(rows) else 0
        self._dates = first, int(ends.max(initial=first)) + 2 - first
        self._clock = _weather_clock(self._weather, *self._dates)
        # The seconds that each orbit lasts; infinite where drag does not say.
        self.expected: Floats = self.lasting(np.ones(1))[:, 0]

    def spread(self, seconds: Floats) -> Floats:
        """Return the least and the most that orbits which last so long would under other cycles.

        The shape is (2, orbits).
        """
        each = np.nan_to_num(self.by_cycle(self.factors_for(seconds), self.cycles()), posinf=1.0)
        ratios = each / each[:, :1]
        return np.asarray(seconds * [ratios.min(axis=1), ratios.max(axis=1)])

    def factors_for(self, seconds: Floats) -> Floats:
        """Return the factors on the drag with which the orbits last so long: shape (orbits, 1).

        With those, this model and the search meet each solar maximum at the same height.
        """
        tried, factors = self.lasting(_DRAG_FACTORS), np.ones((len(seconds), 1))
        for row in self._rows:
            factors[row] = np.interp(-seconds[row], -tried[row], _DRAG_FACTORS)
        return factors

    def cycles(self) -> list[WeatherClock]:
        """Return the clock of the forecast, and then that of each earlier solar cycle."""
        varies = self._weather.constant_flux is None and len(self._rows)
        others = replays(self._weather) if varies else ()
        return [self._clock, *(_weather_clock(weather, *self._dates) for weather in others)]

    def by_cycle(self, factors: Floats, cycles: list[WeatherClock]) -> Floats:
        """Return the seconds left under each of the `cycles`: shape (orbits, cycles)."""
        return np.hstack([self.lasting(factors, clock) for clock in cycles])

    def lasting(self, factors: Floats, clock: WeatherClock | None = None) -> Floats:
        """Return the seconds left with these factors on the drag: shape (orbits, factors)."""
        drag = self._drag[:, None] * factors
        seconds = np.full(drag.shape, np.inf)
        for n, row in enumerate(self._rows):
            seconds[row] = self._stages(n, drag[row], clock or self._clock)[-1].clip(1.0)
        return seconds

    def when_as_high(self, seconds: float, factor: float, weather: SpaceWeather) -> Floats:
        """Return when each orbit is as high as other drag and weather leave it after so long."""
        clock, when = _weather_clock(weather, *self._dates), np.full(len(self._drag), np.inf)
        for n, row in enumerate(self._rows):
            other = self._stages(n, self._drag[[row]] * factor, clock, _PARTS)
            own = self._stages(n, self._drag[[row]], self._clock, _PARTS)
            when[row] = np.interp(seconds, other[:, 0], own[:, 0])
        return when

    def _stages(self, n: int, drag: Floats, clock: WeatherClock, parts: int = 1) -> Floats:
        """Return the seconds to each end of the stages of a path, cut in `parts`, for each drag."""
        (dates, worth), now = clock, [np.full(len(drag), self._starts[n])]
        for height, days in zip(
            self._heights[n].repeat(parts), self._days[n].repeat(parts), strict=True
        ):
            spent = np.interp(now[-1], dates, worth[height]) + days / parts / drag
            now.append(np.interp(spent, worth[height], dates))
        return np.asarray(DAY * (now - self._starts[n]))


def _weather_clock(weather: SpaceWeather, first_day: int, count: int) -> WeatherClock:
    """Lay out the weather of so many days."""
    step = -(-count // _MOST_DATES)
    count = step * -(-count // step)
    activity = indices(weather, first_day, count).reshape(-1, 8 * step, 3).mean(axis=1)
    dates = first_day + step * np.arange(len(activity) + 1.0)
    longitude = (dates[1:] - step / 2 - _EQUINOX_DAY) * (TURN / _YEAR_DAYS)
    pace = np.exp(_log_density(longitude, activity) - _steady_profile()[:, None])
    worth = np.cumsum(np.hstack([0 * pace[:, :1], step * pace]), axis=1)
    # Beyond the table, its mean pace goes on.
    return np.append(dates, first_day + 1e9 * count), np.hstack([worth, 1e9 * worth[:, -1:]])


def _decay_path(conic: Conic) -> tuple[Ints, Floats]:
    """Follow closed orbits down, in stages that are equal steps in the log of the apogee's height.

    For each orbit and stage, return the index in `_HEIGHTS` at which the drag acts, and the days
    that the stage lasts in the steady atmosphere for a Cd·A/m of 1 m²/kg.
    """
    motion = motion_of(conic, np.asarray(EARTH.mu), np.asarray(EARTH.oblateness))
    a = np.cbrt(EARTH.mu / (motion.n * motion.frequency) ** 2)
    surface = EARTH.radius * (1 - FLATTENING * conic.s**2 / 2)
    perigee = np.minimum(conic.p / (1 + conic.e), a) - surface
    start = np.maximum(2 * (a - surface) - perigee, _LAST_APOGEE + 1)
    stages, slope, profile, floor = [], np.zeros_like(a), _steady_profile(), _HEIGHTS[0]
    for high, low in itertools.pairwise(np.geomspace(start, _LAST_APOGEE, _STAGES + 1)):
        apogee = (high + low) / 2
        middle = np.clip(perigee - slope * (high - apogee), floor, apogee)
        rate, slope, height = _rates(middle, apogee, surface, conic.c, profile)
        perigee = perigee - slope * (high - low)
        stages.append((height, np.where(perigee < floor, 0.0, (high - low) / rate / DAY)))
    heights, days = np.moveaxis(np.array(stages), 0, -1)
    return np.searchsorted(_HEIGHTS[:-1], heights * 0.98), days


def _rates(
    perigee: Floats, apogee: Floats, surface: Floats, cos_i: Floats, profile: Floats
) -> tuple[Floats, Floats, Floats]:
    """Return the apogee's fall in km/s, the perigee's share of that, and the height of the drag.

    These are Gauss's equations for a and e under drag, averaged over the eccentric anomaly.
    """
    a = surface + (perigee + apogee) / 2
    e, motion = ((apogee - perigee) / (2 * a))[:, None], np.sqrt(EARTH.mu / a**3)
    crowding = 0.95 * e / (e + 0.05)  # round the perigee
    cosine = np.cos(_ANGLES - crowding * np.sin(_ANGLES))
    height = (a[:, None] * (1 - e * cosine)) - surface[:, None]
    weight = np.exp(np.interp(height, _HEIGHTS, profile, right=-60.0))
    weight *= (1 - crowding * np.cos(_ANGLES)) * np.sqrt((1 + e * cosine) / (1 - e * cosine))
    at_apogee, at_perigee = (((1 + k * e) * (1 + k * cosine) * weight).mean(1) for k in (1, -1))
    radius = surface + perigee
    wind = (1 - SPIN * cos_i * np.sqrt(radius**3 / (EARTH.mu * (1 + e[:, 0])))) ** 2
    rate = 1000 * wind * a * a * motion * at_apogee
    return rate, at_perigee / at_apogee, (weight * height).sum(1) / weight.sum(1)


def _log_density(longitude: Floats, activity: Floats) -> Floats:
    """Return the log of the density by height and date, without latitude and local time."""
    nowhere = Vector(*np.zeros(3))
    sun = Vector(
        *np.array([np.cos(longitude), atmosphere.COS_OBLIQUITY * np.sin(longitude), 0 * longitude])
    )
    factors = atmosphere.products(nowhere, sun, nowhere, list(activity.T))
    return np.log(as_array(atmosphere.density(as_value(_HEIGHTS[:, None]), factors, _on_grid)))


def _on_grid(heights: Value, factors: Sequence[Number]) -> Value:
    """Do as `sum_of_terms` does for every height and date, as one product of matrices."""
    by_term = atmosphere.sum_of_terms(heights, [as_value(row) for row in np.eye(len(factors))])
    return as_value(as_array(by_term) @ np.array(np.broadcast_arrays(*cast(Any, factors))))


def _steady_profile() -> Floats:
    return _log_density(np.zeros(1), np.zeros((1, 3)))[:, 0]
