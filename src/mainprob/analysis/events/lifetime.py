"""When an orbit re-enters, and how much sooner or later it may."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from mainprob.analysis.events.averaged_decay import AveragedDecay
from mainprob.analysis.events.records import Columns, names_of, span_of, with_dates
from mainprob.analysis.events.search import Progress, Search
from mainprob.base.arrays import Floats, Mask
from mainprob.bodies import EARTH
from mainprob.errors import InputError, warn
from mainprob.forces import DEFAULT_FORCES
from mainprob.orbit import Orbit
from mainprob.propagation.force_advice import Advice
from mainprob.propagation.propagator import Propagator
from mainprob.propagation.ranges import YEAR
from mainprob.theory.twobody.angles import TURN
from mainprob.theory.twobody.conic import Conic, conic_from_state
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
    forecast = LifetimeForecast(orbit, span)
    warn(forecast.review())
    forecast.run()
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
    """About how long each orbit lasts, before any search; infinite if drag does not say."""
    if orbit.epoch is None or orbit.burns:
        return np.full(orbit.size, np.inf)
    return AveragedDecay(orbit, orbit.conic, 0 * stop, stop).seconds(np.ones(1))[:, 0]


class LifetimeForecast:
    """The date is that of the search for events. The range comes from the averaged decay."""

    def __init__(self, orbit: Orbit, span: Time | Floats) -> None:
        Propagator(orbit, "perturbed").orbit.require_dated_earth("a lifetime")
        if orbit.body != EARTH:
            raise InputError("a lifetime needs the body earth; one of your own has no atmosphere")
        forces = orbit.forces or DEFAULT_FORCES
        if not forces.has_stated_gravity:
            forces = replace(forces, gravity=max(_DEGREE, forces.order or 0))
        self.orbit = orbit = orbit.with_forces(forces)
        self.propagator = Propagator(orbit, "perturbed", on_reentry="nan")
        self.span = span if isinstance(span, np.ndarray) else span_of(orbit, 0.0, span)[1]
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
        self.propagator.review(
            0 * reached, reached
        )  # which tells the weather how far it was needed
        coast, conic = self._last_coast(reached)
        self.coast = coast
        averaged = AveragedDecay(self.orbit, conic, coast, self.span)
        left = self.reentry - coast
        if (outlasts := np.isinf(left)).any():
            guess = np.maximum(averaged.seconds(np.ones(1))[:, 0], self.span - coast)
            left = np.where(outlasts, guess, left)
        self.earliest, self.latest = coast + averaged.spread(left) * [[1 / MARGIN], [MARGIN]]

    def _last_coast(self, reached: Floats) -> tuple[Floats, Conic]:
        """When each orbit's last burn ends and its free decay starts, and its conic then."""
        burns = self.propagator.solver.burns(0 * reached, reached)
        coast = np.array(
            [
                own[own[:, 1] < end, 1].max(initial=0.0)
                for own, end in zip(burns, reached, strict=True)
            ]
        )
        if not coast.any():
            return coast, self.orbit.conic
        return coast, conic_from_state(*self.propagator.pole_states(coast[:, None]), EARTH.mu)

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
