"""When an orbit re-enters, and how much sooner or later it may."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from mainprob.analysis.events.averaged_decay import AveragedDecay
from mainprob.analysis.events.records import Columns, names_of, span_of, with_dates
from mainprob.analysis.events.search import Progress, Search
from mainprob.analysis.events.signals import epochs_of
from mainprob.base.arrays import Floats, Mask
from mainprob.bodies import EARTH
from mainprob.earth.solar_activity import by_activity
from mainprob.earth.space_weather import under, using
from mainprob.errors import InputError, warn
from mainprob.forces import DEFAULT_FORCES, LARGEST_COEFFICIENT
from mainprob.orbit import Orbit
from mainprob.orbit.flight_plan import earliest_start
from mainprob.propagation.force_advice import Advice
from mainprob.propagation.propagator import Propagator
from mainprob.propagation.ranges import YEAR
from mainprob.theory.twobody.angles import TURN
from mainprob.time.scales import DAY, Time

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
    warn(forecast.review())
    if isinstance(span, int | float) and span <= LONGEST / YEAR:
        warn([f"span: {span:g} is taken as seconds; for years, write '{span:g} y'"])
    forecast.run()
    warn(forecast.unflown_burns())
    return with_dates(forecast.columns(), orbit, np.arange(orbit.size))


def horizon(propagator: Propagator) -> Floats:
    """For each orbit, in seconds: as far as the method reaches, or a year if nothing lowers it."""
    reach, motion = propagator.solver.reach, np.ravel(propagator.orbit.mean_motion)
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
        return self.propagator.review(epoch, epoch) + Advice(self.orbit).missing_drag(LOW_ORBIT)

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
            with using(weather):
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
