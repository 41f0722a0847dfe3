"""The decay of an orbit under drag alone, averaged over its revolutions, in milliseconds.

It foretells how long the numerical search will take, and says how its answer would move under
another solar cycle. The path of perigee against apogee hardly depends on the weather, so it is
found once, in a steady atmosphere. The weather only sets the pace along it.
"""

from __future__ import annotations

import itertools
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from mainprob.aliases import Floats, Ints, Mask
from mainprob.analysis.events import Columns, names_of, span_of, with_dates
from mainprob.analysis.search import Progress, Search
from mainprob.analysis.signals import epochs_of
from mainprob.bodies import EARTH
from mainprob.burns import earliest_start
from mainprob.earth.sites import FLATTENING
from mainprob.earth.space_weather import SpaceWeather, by_activity, indices, replays, under, using
from mainprob.errors import InputError
from mainprob.forces import DEFAULT_FORCES, LARGEST_COEFFICIENT
from mainprob.messages import old_warn
from mainprob.orbit.orbit import Orbit
from mainprob.propagation.advice import missing_drag
from mainprob.propagation.propagator import Propagator
from mainprob.quantities import DAY, YEAR
from mainprob.simd.values import as_array, as_value
from mainprob.theory.angles import TURN
from mainprob.theory.conic import Conic
from mainprob.theory.motion import motion_of
from mainprob.theory.perturbed import atmosphere
from mainprob.theory.perturbed.atmosphere import COS_OBLIQUITY
from mainprob.theory.perturbed.model import SPIN, Vector
from mainprob.time.epoch import Time

_HEIGHTS = np.geomspace(100.0, 4000.0, 96)  # km
_LAST_APOGEE, _STAGES = 110.0, 96
_ANGLES = (np.arange(24) + 0.5) * (np.pi / 24)
_MOST_DATES = 4096
_DRAG_FACTORS = np.geomspace(1 / 3, 3, 25)
_YEAR_DAYS, _EQUINOX_DAY = 365.2422, 79.0


class DecayPath(NamedTuple):
    """For each orbit and each stage of its fall."""

    heights: Ints  # the place in `_HEIGHTS` of the height at which the drag acts
    days: Floats  # that it lasts in the steady atmosphere, for a Cd·A/m of 1 m²/kg


def decay_path(conic: Conic) -> DecayPath:
    """Of closed orbits. The stages are equal steps in the logarithm of the apogee's height."""
    motion = motion_of(conic, np.asarray(EARTH.mu), np.asarray(EARTH.oblateness))
    a = np.cbrt(EARTH.mu / (motion.n * motion.frequency) ** 2)
    surface = EARTH.radius * (1 - FLATTENING * conic.s**2 / 2)
    perigee = np.minimum(conic.p / (1 + conic.e), a) - surface
    start = np.maximum(2 * (a - surface) - perigee, _LAST_APOGEE + 1)
    apogees = np.geomspace(start, _LAST_APOGEE, _STAGES + 1)
    stages, slope, profile = [], np.zeros_like(a), _steady_profile()
    for high, low in itertools.pairwise(apogees):
        apogee = (high + low) / 2
        middle = np.clip(perigee - slope * (high - apogee), _HEIGHTS[0] - 10, apogee)
        rate, slope, height = _rates(middle, apogee, surface, conic.c, profile)
        perigee = perigee - slope * (high - low)
        stages.append(
            (height, np.where(perigee < _HEIGHTS[0] - 10, 0.0, (high - low) / rate / DAY))
        )
    heights, days = np.moveaxis(np.array(stages), 0, -1)
    return DecayPath(np.searchsorted(_HEIGHTS[:-1], heights * 0.98), days)


def _rates(
    perigee: Floats, apogee: Floats, surface: Floats, cos_i: Floats, profile: Floats
) -> tuple[Floats, Floats, Floats]:
    """The apogee's fall in km/s, the perigee's share of that, and the height at which drag acts.

    Gauss's equations for a and e under drag, averaged over the eccentric anomaly.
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
    """By height and date, without the terms of latitude and local time."""
    nowhere = Vector(*np.zeros(3))
    sun = Vector(*np.array([np.cos(longitude), COS_OBLIQUITY * np.sin(longitude), 0 * longitude]))
    factors = atmosphere.products(nowhere, sun, nowhere, list(activity.T))
    return np.log(as_array(atmosphere.density(as_value(_HEIGHTS[:, None]), factors)))


def _steady_profile() -> Floats:
    return _log_density(np.zeros(1), np.zeros((1, 3)))[:, 0]


class WeatherClock:
    """At each height, the days of the steady atmosphere that one weather's days are worth."""

    def __init__(self, weather: SpaceWeather, first_day: int, count: int) -> None:
        step = -(-count // _MOST_DATES)
        count = step * -(-count // step)
        activity = indices(weather, first_day, count).reshape(-1, 8 * step, 3).mean(axis=1)
        self.days = first_day + step * np.arange(len(activity) + 1.0)
        longitude = (self.days[1:] - step / 2 - _EQUINOX_DAY) * (2 * np.pi / _YEAR_DAYS)
        pace = np.exp(_log_density(longitude, activity) - _steady_profile()[:, None])
        self.worth = np.cumsum(np.hstack([0 * pace[:, :1], step * pace]), axis=1)
        # Beyond the table, its mean pace goes on.
        self.days = np.append(self.days, first_day + 1e9 * count)
        self.worth = np.hstack([self.worth, 1e9 * self.worth[:, -1:]])

    def days_left(self, path: DecayPath, row: int, start: float, drag: Floats) -> Floats:
        """For one orbit from this day since 1970, with each of these values of Cd·A/m."""
        now = np.full(len(drag), start)
        for height, days in zip(path.heights[row].tolist(), path.days[row].tolist(), strict=True):
            worth = self.worth[height]
            now = np.interp(np.interp(now, self.days, worth) + days / drag, worth, self.days)
        return np.asarray(now - start)


class AveragedDecay:
    """The seconds that each orbit lasts under drag alone. The weather is laid out for `span`."""

    def __init__(self, orbit: Orbit, span: Floats) -> None:
        self.weather, self.drag = (
            under(orbit.forces or DEFAULT_FORCES),
            orbit.coefficient("drag").ravel(),
        )
        conic = Conic(*map(np.ravel, orbit.conic))
        self.rows = np.flatnonzero((self.drag > 0) & (conic.e < 0.99) & (orbit.body == EARTH))
        self._path = decay_path(Conic(*(value[self.rows] for value in conic)))
        self._days = epochs_of(orbit, self.rows).tt_days()
        # No weather makes a decay thirty times as slow as the steady atmosphere's.
        steady = self._path.days.sum(axis=1) / self.drag[self.rows]
        ends = self._days + np.minimum(30 * steady + 30, 2 * span[self.rows] / DAY + 30)
        first = int(self._days.min()) - 1 if len(self.rows) else 0
        self._dates = first, int(ends.max(initial=first)) + 2 - first

    def seconds(self, factors: Floats, clock: WeatherClock | None = None) -> Floats:
        """Shape (orbits, factors of its drag); infinite for an orbit with none."""
        clock, seconds = clock or self._clock, np.full((len(self.drag), factors.shape[-1]), np.inf)
        drag = self.drag[:, None] * factors
        for place, row in enumerate(self.rows.tolist()):
            seconds[row] = DAY * clock.days_left(self._path, place, self._days[place], drag[row])
        return seconds

    @cached_property
    def _clock(self) -> WeatherClock:
        return WeatherClock(self.weather, *self._dates)

    def spread(self, seconds: Floats) -> Floats:
        """The least and the most that orbits which last so long would under other cycles."""
        ratios = np.ones((len(seconds), 1))
        if self.weather.constant_flux is None and len(self.rows):
            # With the drag at which the two agree, they meet each solar maximum at the same height.
            tried, factors = self.seconds(_DRAG_FACTORS), np.ones_like(ratios)
            for row in self.rows:
                factors[row] = np.interp(-seconds[row], -tried[row], _DRAG_FACTORS)
            clocks = [None, *(WeatherClock(one, *self._dates) for one in replays(self.weather))]
            each = np.hstack([self.seconds(factors, clock) for clock in clocks])
            each = np.where(np.isfinite(each), np.maximum(each, 1.0), 1.0)
            ratios = each / each[:, :1]
        return np.asarray(seconds * [ratios.min(axis=1), ratios.max(axis=1)])


# --- When an orbit re-enters, and how much sooner or later it may.


LONGEST = 100 * YEAR
LOW_ORBIT = 2000.0  # km
# On the time left. Cd·A/m and the density are each uncertain by a little over a quarter.
MARGIN = 1.4
# It costs no more than a lower degree, and 40 changes a lifetime by under 1%.
_DEGREE = 8
_SURELY_LONGER = 3.0  # than the averaged decay can be wrong by
_LARGEST_PLAIN_RADIATION = 0.1  # m²/kg; more can pump the eccentricity


def lifetime(orbit: Orbit, span: Time = LONGEST) -> Columns:
    """The re-entry of each orbit with its range, as the columns of the command's CSV.

    `span` is how far to look: seconds, a length or a date. Beyond it a date is NaT and `years` NaN.
    """
    orbit = Propagator(orbit, "perturbed").orbit  # which refuses what is no orbit
    forecast = LifetimeForecast(orbit, span_of(orbit, 0.0, span)[1])
    old_warn(forecast.review())
    if isinstance(span, int | float) and span <= LONGEST / YEAR:
        old_warn([f"span: {span:g} is taken as seconds; for years, write '{span:g} y'"])
    forecast.run()
    old_warn(forecast.unflown_burns())
    return with_dates(forecast.columns(), orbit, np.arange(orbit.size))


def horizon(propagator: Propagator) -> Floats:
    """For each orbit, in seconds: as far as the method reaches, or a year if nothing lowers it."""
    reach, motion = propagator.solver.limit, np.ravel(propagator.orbit.mean_motion)
    by_revolutions = 0.999 * reach.revolutions * TURN / np.maximum(motion, 1e-30)
    farthest = np.minimum(min(reach.seconds, LONGEST), by_revolutions)
    is_left_alone = lacks_drag(propagator) & (propagator.orbit.coefficient("radiation") == 0)
    return np.where(
        is_left_alone & (not propagator.orbit.burns), np.minimum(farthest, YEAR), farthest
    )


def lacks_drag(propagator: Propagator) -> Mask:
    """Which have no drag, and are too low for the Sun and Moon to bring down."""
    orbit = propagator.orbit
    if propagator.method == "sgp4" or not orbit.body.is_earth:
        return np.zeros(orbit.size, bool)
    return np.ravel(_is_low(orbit) & (orbit.coefficient("drag") == 0))


def _is_low(orbit: Orbit) -> Mask:
    return orbit.conic.p < (orbit.body.radius + LOW_ORBIT) * (1 - orbit.conic.e)


def expected_seconds(orbit: Orbit, stop: Floats) -> Floats:
    """About how long each orbit would last without burns; infinite if drag does not say."""
    if orbit.epoch is None:
        return np.full(orbit.size, np.inf)
    return AveragedDecay(orbit, stop).seconds(np.ones(1))[:, 0]


class LifetimeForecast:
    """The date is that of the search for events. The range comes from the averaged decay."""

    def __init__(self, orbit: Orbit, span: Floats) -> None:
        orbit.require_dated_earth("a lifetime")
        if orbit.body != EARTH:
            raise InputError("a lifetime needs the body earth; one of your own has no atmosphere")
        forces = orbit.forces or DEFAULT_FORCES
        if not forces.has_stated_gravity:
            forces = replace(forces, gravity=max(_DEGREE, forces.order or 0))
        self.orbit = orbit = orbit.with_forces(forces)
        self.propagator = Propagator(orbit, "perturbed", on_reentry="nan")
        self.span = span
        if (self.span <= 0).any():
            raise InputError("span: a lifetime is looked for after the epoch")
        self.propagator.check_reach(self.span)
        self.expected = expected_seconds(orbit, self.span)
        # An orbit that only drag lowers, and that would far outlast the span, needs no search.
        is_plain = np.ravel(
            _is_low(orbit) & (orbit.coefficient("radiation") < _LARGEST_PLAIN_RADIATION)
        )
        is_sure = is_plain & (self.expected > _SURELY_LONGER * np.maximum(self.span, 10 * YEAR))
        is_sure &= not (orbit.burns or forces.empirical)
        stop = np.minimum(self.span, np.where(is_sure, DAY, horizon(self.propagator)))
        self.search = Search(self.propagator, 0 * stop, stop, ())
        self.coast = np.zeros(orbit.size)  # the end of the last burn, from which it falls freely
        self.reentry = self.earliest = self.latest = np.full(orbit.size, np.inf)

    def review(self) -> list[str]:
        """The warnings. An element set's age is none, since only its decay is used."""
        epoch = np.zeros(self.orbit.size)
        return self.propagator.review(epoch, epoch) + list(
            filter(None, [missing_drag(self.orbit, LOW_ORBIT)])
        )

    def run(self, progress: Progress = lambda _: None) -> None:
        for _ in self.search.batches(progress):
            pass
        self.reentry = self.search.ends[1]
        reached = np.minimum(self.reentry, self.span)
        self.propagator.review(0 * reached, reached)  # it tells the weather how far it was needed
        if self.orbit.burns:
            self._range_with_burns(reached)
            return
        left = np.where(np.isinf(self.reentry), np.maximum(self.expected, self.span), self.reentry)
        spread = AveragedDecay(self.orbit, self.span).spread(left)
        self.earliest, self.latest = spread * [[1 / MARGIN], [MARGIN]]

    def _range_with_burns(self, reached: Floats) -> None:
        """The averaged decay knows no burns, so the two extremes of the drag are searched."""
        orbit, forces = self.orbit, self.orbit.forces or DEFAULT_FORCES
        flown = self.propagator.solver.burns(0 * reached, reached)
        self.coast = np.minimum([own[:, 1].max(initial=0.0) for own in flown], reached)
        days = epochs_of(orbit, np.arange(orbit.size)).tt_days(np.outer([0, 1], reached))
        quietest, *_, busiest = by_activity(under(forces), days.min(), days.max())
        ends = [self.reentry]
        for weather, factor in ((busiest, MARGIN), (quietest, 1 / MARGIN)):
            drag = np.minimum(factor * orbit.coefficient("drag"), LARGEST_COEFFICIENT)
            with using(weather, quiet=True):
                other = Propagator(orbit.with_forces(replace(forces, drag=drag)), "perturbed")
            ends.append(other.solver.ends(0 * self.span, self.span)[1])
        self.earliest, self.latest = np.min(ends, axis=0), np.max(ends, axis=0)

    def unflown_burns(self) -> list[str]:
        """After the run, the warning for a flight plan that the orbit does not live to finish."""
        for burn in self.orbit.burns:
            start = earliest_start(burn, self.orbit.epoch)
            for ends, verb in ((self.reentry, "re-enters"), (self.earliest, "may re-enter")):
                if (early := ends < start).any():
                    row = int(early.argmax())
                    return [f"{burn.place}: {self.orbit.place(row)}the orbit {verb} before it"]
        return []

    def columns(self) -> Columns:
        """Those that end in _utc hold seconds since the epoch. NaN is beyond the span."""
        reentry, earliest, latest = (
            np.where(seconds <= self.span, seconds, np.nan)
            for seconds in (self.reentry, self.earliest, self.latest)
        )
        orbit = self.orbit
        return ({"name": names_of(orbit, np.arange(orbit.size))} if orbit.shape else {}) | {
            "reentry_utc": reentry, "earliest_utc": earliest, "latest_utc": latest,
            "years": reentry / YEAR, "drag_m2_kg": orbit.coefficient("drag").ravel(),
        }  # fmt: skip
