"""Where each method can be trusted, where it is refused, and where an orbit ends.

Beyond its `ValidityLimit` a method refuses to run. Short of that it may be outside its range, and
then gives an `OrbitWarning`. An orbit that re-enters or strikes its body has a `DecayOrImpact`.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from mainprob.aliases import Floats, Mask
from mainprob.codes import Code
from mainprob.errors import InputError
from mainprob.messages import warn
from mainprob.orbit.orbit import Orbit
from mainprob.quantities import DAY, YEAR
from mainprob.theory import kepler
from mainprob.theory.angles import TURN, nearest_revolutions

LARGEST_FIRST_ORDER_J = 0.005
LARGEST_J_ADVANCE = 10.0
FRESH_DAYS = 30  # for which an element set is taken without a warning
SHORT_ARC = 1.0  # radians
_ABSURD_MU, _ABSURD_HEIGHT = 1e12, 2e6
ROUNDING = "rounding has eaten the answer"
SLOW = "it would run for many minutes; use method precise"
BEFORE_ENDING = 1e-3  # seconds; at its very end an orbit may have no state


class ValidityLimit(NamedTuple):
    """How far from the epoch a method goes, and why no further."""

    revolutions: float
    reason: str
    seconds: float = np.inf

    def check_span(self, orbit: Orbit, method: str, seconds: Floats) -> None:
        if np.count_nonzero(np.abs(seconds) > self.seconds):
            years = np.abs(seconds) / YEAR
            raise InputError(
                f"{orbit.place(int(np.argmax(years))) if np.size(years) > 1 else ''}"
                f"{np.max(years):.4g} years from the epoch is over the limit of "
                f"{self.seconds / YEAR:g} for {method}, beyond which {self.reason}"
            )

    def check(self, orbit: Orbit, method: str, advance: Floats) -> None:
        """Refuse these advances of θ, one for each orbit, if they are too large."""
        turns = advance / TURN
        if np.count_nonzero(turns > self.revolutions):
            raise InputError(
                f"{orbit.place(int(np.argmax(turns)))}{np.max(turns):.3g} revolutions from the "
                f"epoch is over the limit of {self.revolutions:,.0f} for {method}, beyond which "
                f"{self.reason}"
            )


class OrbitWarning(NamedTuple):
    """A warning about some of the orbits. `text` has a place for the worst of their `values`."""

    code: Code
    concerned: Mask
    text: str
    values: Floats

    def send(self, orbit: Orbit, place: str = "") -> None:
        """Warn once for all the orbits that are concerned, if any is."""
        if np.count_nonzero(self.concerned):
            warn(self.code, place + self.summary(orbit))

    def summary(self, orbit: Orbit) -> str:
        worst = int(np.argmax(np.where(self.concerned, self.values, -np.inf)))
        message = self.text.format(np.ravel(self.values)[worst])
        if (count := np.count_nonzero(self.concerned)) > 1:
            return f"{count:,} orbits, of which the worst is {orbit.place(worst)}{message}"
        return f"1 orbit ({orbit.label(worst)}): {message}" if orbit.shape else message


def orbit_warnings(orbit: Orbit) -> list[OrbitWarning]:
    """Check the orbits themselves, whatever the method."""
    p, e, body = orbit.conic.p, orbit.conic.e, orbit.body
    is_usual = p.size > 1 and (most := e.max()) < 1 and body.mu <= _ABSURD_MU
    if is_usual and p.min() > body.radius * (1 + most) and p.max() < _ABSURD_HEIGHT:
        return []  # which spares a catalogue a look at each orbit
    height = orbit.periapsis_height
    # Metres for km give a faultless orbit, only not the one that was meant.
    absurd = (e > 1000) | (body.mu > _ABSURD_MU) | (body.is_earth & (height > _ABSURD_HEIGHT))
    in_metres = "this orbit, with its periapsis {:.3g} km up, looks as if m were given for km"
    return [
        OrbitWarning(
            "below-surface", height < 0, "periapsis is {:.1f} km below the surface", -height
        ),
        OrbitWarning("units", absurd, in_metres, height),
    ]


def _too_strong(orbit: Orbit, method: str) -> OrbitWarning:
    J = np.abs(orbit.motion.J)
    text = f"J = {{:.3g}} is over {LARGEST_FIRST_ORDER_J}, too large for first-order {method}"
    return OrbitWarning("out-of-range", J > LARGEST_FIRST_ORDER_J, text + "; use method precise", J)


def first_order_warnings(
    orbit: Orbit, method: str, earliest: Floats, latest: Floats
) -> list[OrbitWarning]:
    """Check the thesis's two conditions: a small J, and J|θ − θ0| of order one."""
    farthest = np.maximum(np.abs(earliest), np.abs(latest))
    slow = np.abs(orbit.motion.J) * orbit.mean_motion * farthest
    text = f"{method} holds to J|θ − θ0| = {LARGEST_J_ADVANCE:g}, but this run reaches {{:.3g}}"
    too_far = OrbitWarning(
        "out-of-range", slow > LARGEST_J_ADVANCE, text + "; use method precise", slow
    )
    return [_too_strong(orbit, method), too_far]


def short_arc_warnings(orbit: Orbit, earliest: Floats, latest: Floats) -> list[OrbitWarning]:
    """Check that the run stays within the arc of the simplified solution."""
    arc = np.maximum(-kepler_advance(orbit, earliest), kepler_advance(orbit, latest))
    text = f"simplified holds for {SHORT_ARC:g} rad of θ, but this run reaches {{:.3g}} rad"
    # Kepler's arc differs from the method's own at order J.
    beyond = arc > SHORT_ARC + 1e-9 + 4 * np.abs(orbit.motion.J) * (1 + orbit.conic.e) ** 2
    too_far = OrbitWarning("out-of-range", beyond, text + "; use method full or precise", arc)
    return [_too_strong(orbit, "simplified"), too_far]


def stale_element_set(days: Floats) -> OrbitWarning:
    text = (
        "this run reaches {:,.0f} d from the epoch of the element set, which is good for days or a "
        "few weeks; take a set nearer the date"
    )
    return OrbitWarning("old-elements", days > FRESH_DAYS, text, days)


def check_asymptote(orbit: Orbit, advance: Floats) -> None:
    """Refuse advances of θ that are plainly beyond an asymptote."""
    escapes = np.atleast_1d(orbit.motion.alpha <= 0)
    for extreme in (advance.min(axis=1), advance.max(axis=1)):
        _refuse_beyond(orbit, escapes & (np.abs(orbit.conic.f + extreme) >= np.pi + 0.2), extreme)


def check_reached(orbit: Orbit, advance: Floats, seconds: Floats) -> None:
    """Refuse the advances of θ for which a solver found no time."""
    missed = ~np.isfinite(seconds)
    if missed.any():
        first = np.broadcast_to(advance, missed.shape)[
            np.arange(len(missed)), missed.argmax(axis=1)
        ]
        _refuse_beyond(orbit, np.asarray(missed.any(axis=1)), first)


def _refuse_beyond(orbit: Orbit, beyond: Mask, advance: Floats) -> None:
    if beyond.any():
        row = int(beyond.argmax())
        e, f = (float(np.ravel(value)[row]) for value in (orbit.conic.e, orbit.conic.f))
        asked = np.broadcast_to(advance, beyond.shape)[row]
        limit = np.copysign(np.arccos(-1 / max(e, 1.0)), asked) - f
        raise InputError(
            f"{orbit.place(row)}an advance of {np.degrees(asked):.6g}° from the epoch is beyond "
            f"the asymptote, which lies at about {np.degrees(limit):.4g}°; give a time instead"
        )


def kepler_advance(orbit: Orbit, seconds: Floats) -> Floats:
    """Return the advance of θ in so many seconds, in radians, were there no J2."""
    conic, motion = orbit.conic, orbit.motion
    shape = kepler.unit_conic(conic.e, conic.p_over_a)
    with np.errstate(all="ignore"):
        n = np.maximum(shape.alpha, 0) ** 1.5
        start = np.where(
            conic.e < 0.5,
            kepler.mean_from_true(conic.f, conic.e) / n,
            kepler.time_since_periapsis(1 / conic.u, conic.e_sin_f, shape),
        )
        time = start + seconds * motion.frequency
        laps = nearest_revolutions(time * n)
        time = time - np.where(laps == 0, 0.0, laps * TURN / n)
        f = kepler.point_at_time(time, shape, kepler.first_guess(time, shape))[0].f
    return f + TURN * laps - conic.f


class DecayOrImpact(NamedTuple):
    """The end of an orbit within a run: its re-entry, or its impact on the surface."""

    place: str  # what starts a message about this orbit
    seconds: float  # negative where an orbit, followed backwards, came up out of the atmosphere
    utc: str | None
    event: str  # as "re-enters"

    def __str__(self) -> str:
        when = (
            f"{self.seconds:,.1f} s" if abs(self.seconds) < 1e6 else f"{self.seconds / DAY:,.1f} d"
        )
        when = f"at t = {when}" if self.utc is None else f"on {self.utc[:19]}Z (t = {when})"
        backwards = ", followed backwards," if self.seconds < 0 else ""
        return f"{self.place}the orbit{backwards} {self.event} {when}"


def ending_of(orbit: Orbit, row: int, seconds: float, event: str) -> DecayOrImpact:
    epoch = orbit.epoch
    date = None if epoch is None else (epoch[row] if epoch.shape else epoch).plus(seconds)
    return DecayOrImpact(orbit.place(row), seconds, None if date is None else str(date), event)


def endings_of(orbit: Orbit, ends: Floats, event: str) -> list[DecayOrImpact]:
    """List the finite ends among those that `Solver.ends` gives."""
    found = np.argwhere(np.isfinite(ends.T)).tolist()
    return [ending_of(orbit, row, float(ends[side, row]), event) for row, side in found]


def warn_of_endings(endings: Iterable[DecayOrImpact], results: str = "rows") -> None:
    """Give one warning for all the orbits whose `results` stop early, if there are any."""
    distinct = list({(ending.place, ending.seconds < 0): ending for ending in endings}.values())
    count = len({ending.place for ending in distinct})
    if count == 1:
        warn("reentry", f"{'; '.join(map(str, distinct))}; its {results} stop there")
    elif count:
        first = min(distinct, key=lambda ending: (ending.utc or "", abs(ending.seconds)))
        warn(
            "reentry",
            f"{count:,} orbits end within the run, and their {results} stop there; first {first}",
        )
