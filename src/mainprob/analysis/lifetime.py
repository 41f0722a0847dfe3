"""When an orbit re-enters, and how much sooner or later it may.

The date comes from a search with method `perturbed`. A second model, `AveragedDecay`, takes only
milliseconds. It foretells how long that search will take, and says how its answer would move under
another solar cycle.
"""

from __future__ import annotations

import itertools
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from mainprob import engine
from mainprob.aliases import Floats, Ints, Mask
from mainprob.analysis.search import Search
from mainprob.analysis.signals import epochs_of, names_of
from mainprob.bodies import EARTH
from mainprob.burns import earliest_start
from mainprob.codes import Code
from mainprob.earth.sites import FLATTENING
from mainprob.earth.space_weather import SpaceWeather, by_activity, indices, replays, under, using
from mainprob.engine.cache import has_numba
from mainprob.errors import InputError
from mainprob.forces import DEFAULT_FORCES, LARGEST_COEFFICIENT
from mainprob.lazy import install_command
from mainprob.messages import argument, collecting, note, warn, without, wording
from mainprob.orbit.orbit import Orbit
from mainprob.propagation.advice import missing_drag
from mainprob.propagation.propagator import Propagator
from mainprob.propagation.sampling import span_ends
from mainprob.quantities import DAY, YEAR
from mainprob.results import DURATIONS, Table, with_unit
from mainprob.simd.values import as_array, as_value
from mainprob.theory.angles import TURN
from mainprob.theory.conic import Conic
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
)

# The length of a search, in seconds of work.
_LONG_ON_NUMPY, _LONG_COMPILED = 5.0, 60.0
_SECONDS_A_YEAR, _SECONDS_TO_COMPILE = 0.2, 4.0  # of a low orbit, compiled
_COST_OF_DECAY = 1.6  # strong drag shortens the arcs

# The grids of the averaged decay.
_HEIGHTS = np.geomspace(100.0, 4000.0, 96)  # km
_LAST_APOGEE, _STAGES = 110.0, 96
_ANGLES = (np.arange(24) + 0.5) * (np.pi / 24)
_MOST_DATES = 4096
_DRAG_FACTORS = np.geomspace(1 / 3, 3, 25)
_YEAR_DAYS, _EQUINOX_DAY = 365.2422, 79.0


def lifetime(
    orbit: Orbit, span: Time | Span | None = None, *, keep_path: bool = False
) -> LifetimeForecast:
    """Forecast when one orbit, or each of N, re-enters at a height of 100 km.

    The drag is the orbit's own, or a TLE's from its rate of decay. The space weather is the
    measured one, and then a forecast. The range covers a repeat of each of the last solar cycles,
    and the errors of the drag.

    Parameters
    ----------
    orbit : Orbit
        One orbit about the Earth with an epoch, or N.
    span : time, optional
        How far to look: seconds, a length such as "25 y", or a date. The default is 100 years.
    keep_path : bool
        Keep the integrated path with the result, so that a plot need not integrate it again. It
        takes up to some 25 MB.

    Returns
    -------
    dict of ndarray
        The columns of `mainprob lifetime`, with a row for each orbit, which pandas and polars take
        as they are: `name` for N orbits, `reentry_utc`, `earliest_utc` and `latest_utc` as
        datetime64, `years` from the epoch to the re-entry, and `drag_m2_kg`, the Cd·A/m that was
        used. Beyond the span a date is NaT, and `years` is NaN.

    Raises
    ------
    InputError
        If the orbit has no epoch or is not about the Earth, or the span is not after the epoch.

    Warns
    -----
    MainprobWarning
        If a low orbit has no drag, or may re-enter before one of its burns.

    Examples
    --------
    >>> orbit = mainprob.Orbit.from_elements(
    ...     a=6540, e=0, i=52, raan=0, argp=0, true_anomaly=0, epoch="2024-01-01"
    ... )
    >>> forecast = mainprob.lifetime(orbit.with_forces(mainprob.Forces(drag=0.02)), "10 d")
    >>> str(forecast["reentry_utc"][0])[:10]
    '2024-01-01'
    """
    span = _seconds_ahead(orbit, LONGEST if span is None else span)
    propagator = Propagator(_with_gravity(orbit), "perturbed", on_reentry="nan")
    orbit, at_epoch = propagator.orbit, np.zeros(orbit.size)
    with without(*_ON_POSITIONS):
        propagator.review(at_epoch, at_epoch)  # an element set's age is no matter for its decay
    if text := missing_drag(orbit, _LOW_ORBIT):
        warn("no-drag", text)

    decay = AveragedDecay(orbit, span)
    farthest = np.where(_surely_outlasts(orbit, decay.expected, span), DAY, horizon(propagator))
    search = Search(propagator, at_epoch, np.minimum(span, farthest))
    with engine.planned(note_long_search(search, decay.expected)):
        search.run(lambda _: None)
        forecast = LifetimeForecast(propagator, span, search.ends[1], decay)

    _warn_of_unflown_burns(forecast)
    if count := np.count_nonzero(np.isinf(forecast.reentry) & ~_lacks_drag(propagator)):
        which = f"{count:,} of the orbits outlast" if orbit.shape else "the orbit outlasts"
        note("outlasts", f"{which} the span of {with_unit(span.max(), DURATIONS)}")
    forecast.propagator = propagator if keep_path else None
    return forecast


class LifetimeForecast(Table):
    """The table of `lifetime`, with the times behind it: seconds since each orbit's epoch.

    `reentry` is infinite beyond the `span`, while `earliest` and `latest` may lie beyond it.
    `coast` is the end of the last burn, from which the orbit falls freely.
    """

    propagator: Propagator | None  # which holds the path, if that was kept

    def __init__(
        self, propagator: Propagator, span: Floats, reentry: Floats, decay: AveragedDecay
    ) -> None:
        orbit, reached = propagator.orbit, np.minimum(reentry, span)
        self.orbit, self.span, self.reentry, self.coast = orbit, span, reentry, np.zeros(orbit.size)
        with collecting():  # it only tells the weather how far it was needed
            propagator.review(0 * reached, reached)
        if orbit.burns:
            flown = propagator.solver.burns(0 * reached, reached)
            self.coast = np.minimum([times[:, 1].max(initial=0.0) for times in flown], reached)
            self.earliest, self.latest = _range_with_burns(orbit, span, reentry)
        else:
            left = np.where(np.isinf(reentry), np.maximum(decay.expected, span), reentry)
            self.earliest, self.latest = decay.spread(left) * [[1 / _MARGIN], [_MARGIN]]
        rows, ends = np.arange(orbit.size), np.array([reentry, self.earliest, self.latest])
        reentry, earliest, latest = np.where(ends <= span, ends, np.nan)
        columns = {
            **({"name": names_of(orbit, rows)} if orbit.shape else {}),
            "reentry_utc": reentry,
            "earliest_utc": earliest,
            "latest_utc": latest,
            "years": reentry / YEAR,
            "drag_m2_kg": orbit.coefficient("drag").ravel(),
        }
        super().__init__(columns, epochs_of(orbit, rows))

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
        """Yield a sentence on each thing that the answer rests on."""
        orbit, forces = self.orbit, self.orbit.forces or DEFAULT_FORCES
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
        raise InputError("span: a lifetime is looked for after the epoch")
    if isinstance(span, int | float) and span <= LONGEST / YEAR:
        warn("units", f"span: {span:g} is taken as seconds; for years, write '{span:g} y'")
    return seconds


def _with_gravity(orbit: Orbit) -> Orbit:
    """Give the orbit the field that a lifetime needs, unless it states one."""
    orbit.require_dated_earth("a lifetime")
    if orbit.body != EARTH:
        raise InputError("a lifetime needs the body earth; one of your own has no atmosphere")
    forces = orbit.forces or DEFAULT_FORCES
    if not forces.has_stated_gravity:
        forces = replace(forces, gravity=max(_DEGREE, forces.order or 0))
    return orbit.with_forces(forces)


def _surely_outlasts(orbit: Orbit, expected: Floats, span: Floats) -> Mask:
    """Tell which orbits need no search: only drag lowers them, and far too slowly for the span."""
    only_drag = _is_low(orbit) & (orbit.coefficient("radiation") < _LARGEST_PLAIN_RADIATION)
    only_drag &= not (orbit.burns or (orbit.forces or DEFAULT_FORCES).empirical)
    return np.ravel(only_drag) & (expected > _SURELY_LONGER * np.maximum(span, 10 * YEAR))


def _range_with_burns(orbit: Orbit, span: Floats, reentry: Floats) -> tuple[Floats, Floats]:
    """Search the two extremes of the weather and the drag, as the averaged decay knows no burns."""
    forces, reached = orbit.forces or DEFAULT_FORCES, np.minimum(reentry, span)
    days = epochs_of(orbit, np.arange(orbit.size)).tt_days(np.outer([0, 1], reached))
    quietest, *_, busiest = by_activity(under(forces), days.min(), days.max())
    ends = [reentry]
    for weather, factor in ((busiest, _MARGIN), (quietest, 1 / _MARGIN)):
        drag = np.minimum(factor * orbit.coefficient("drag"), LARGEST_COEFFICIENT)
        with using(weather, quiet=True):
            other = Propagator(orbit.with_forces(replace(forces, drag=drag)), "perturbed")
        ends.append(other.solver.ends(0 * span, span)[1])
    return np.min(ends, axis=0), np.max(ends, axis=0)


def _warn_of_unflown_burns(forecast: LifetimeForecast) -> None:
    """Warn of the first burn that an orbit may not live to fly."""
    orbit = forecast.orbit
    for burn in orbit.burns:
        for ends, verb in ((forecast.reentry, "re-enters"), (forecast.earliest, "may re-enter")):
            if (is_early := ends < earliest_start(burn, orbit.epoch)).any():
                which = orbit.place(int(is_early.argmax()))
                warn("burn-not-flown", f"{burn.place}: {which}the orbit {verb} before it")
                return


# The search for a re-entry, which `find_events` makes too


def horizon(propagator: Propagator) -> Floats:
    """Return the seconds to search each orbit for: the method's reach, or a year if none falls."""
    orbit, limit = propagator.orbit, propagator.solver.limit
    by_revolutions = 0.999 * limit.revolutions * TURN / np.maximum(orbit.mean_motion, 1e-30)
    farthest = np.minimum(min(limit.seconds, LONGEST), np.ravel(by_revolutions))
    stays = _lacks_drag(propagator) & (orbit.coefficient("radiation") == 0) & (not orbit.burns)
    return np.where(stays, np.minimum(farthest, YEAR), farthest)


def note_long_search(search: Search, expected: Floats) -> float:
    """Say if a search for orbits that last `expected` seconds is long. Return numpy's seconds."""
    farthest = np.minimum(search.last, expected)
    on_numpy = _COST_OF_DECAY * search.propagator.numpy_seconds(0, farthest)
    threads = min(search.orbit.size, engine.thread_count(None))
    compiled = farthest.sum() / YEAR * _SECONDS_A_YEAR / threads
    if on_numpy > _LONG_ON_NUMPY and not has_numba():
        slow, fast = (with_unit(t, DURATIONS) for t in (on_numpy, compiled + _SECONDS_TO_COMPILE))
        text = f"this search will take about {slow}, or {fast} after: {install_command('fast')}"
        note("speed", text)
    elif compiled > _LONG_COMPILED:
        length = with_unit(compiled, DURATIONS)
        note("speed", f"this search will take about {length}; {argument('span')} shortens it")
    return on_numpy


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
        self.expected: Floats = self._seconds(np.ones(1), self._clock)[:, 0]

    def spread(self, seconds: Floats) -> Floats:
        """Return the least and the most that orbits which last so long would under other cycles.

        The shape is (2, orbits).
        """
        ratios = np.ones((len(seconds), 1))
        if self._weather.constant_flux is None and len(self._rows):
            # With the drag at which the two agree, they meet each solar maximum at the same height.
            tried, factors = self._seconds(_DRAG_FACTORS, self._clock), np.ones_like(ratios)
            for row in self._rows:
                factors[row] = np.interp(-seconds[row], -tried[row], _DRAG_FACTORS)
            others = (_weather_clock(cycle, *self._dates) for cycle in replays(self._weather))
            each = np.hstack([self._seconds(factors, clock) for clock in (self._clock, *others)])
            each = np.where(np.isfinite(each), np.maximum(each, 1.0), 1.0)
            ratios = each / each[:, :1]
        return np.asarray(seconds * [ratios.min(axis=1), ratios.max(axis=1)])

    def _seconds(self, factors: Floats, clock: tuple[Floats, Floats]) -> Floats:
        """Return the seconds left with these factors on the drag: shape (orbits, factors)."""
        dates, worth = clock
        drag = self._drag[:, None] * factors
        seconds = np.full(drag.shape, np.inf)
        paths = self._rows, self._starts, self._heights.tolist(), self._days.tolist()
        for row, start, heights, stages in zip(*paths, strict=True):
            now = np.full(drag.shape[1], start)
            for height, days in zip(heights, stages, strict=True):
                spent = np.interp(now, dates, worth[height]) + days / drag[row]
                now = np.interp(spent, worth[height], dates)
            seconds[row] = DAY * (now - start)
        return seconds


def _weather_clock(weather: SpaceWeather, first_day: int, count: int) -> tuple[Floats, Floats]:
    """Return dates in days since 1970, and the days of steady atmosphere that have passed by each.

    The second has the shape (heights, dates).
    """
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
    stages, slope, profile, floor = [], np.zeros_like(a), _steady_profile(), _HEIGHTS[0] - 10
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
    return np.log(as_array(atmosphere.density(as_value(_HEIGHTS[:, None]), factors)))


def _steady_profile() -> Floats:
    return _log_density(np.zeros(1), np.zeros((1, 3)))[:, 0]
