"""The probability of collision of conjunction messages, and the smallest burns that avoid it.

`analysis.collision` has the probability's mathematics. This module gives it each message's two
objects, with the user's own orbit in the place of one.

For a burn, the object is run back by method `precise`, given an impulse along its velocity, and run
on. Without the burn that gives its own state back, so the forces that `precise` lacks all but
cancel. Its covariance is kept, in the new RTN axes. The burn is doubled in both directions
until the probability is under the limit, and Brent's method then finds the limit.

A burn that moves the object by 100 km, or one in thick air, can end tens of metres from where
`precise` says. So with the user's own orbit a burn is also flown as its config would fly it, and is
solved again with that difference. This is slow, so it stops once the two are seen to agree.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from mainprob.aliases import Floats
from mainprob.analysis.collision import (
    COVARIANCE_WARNINGS,
    Encounter,
    closest_approach,
    hard_body_radius,
    local_covariances,
    probability,
    probability_2d,
)
from mainprob.bodies import EARTH
from mainprob.burns import Burn
from mainprob.errors import InputError, PropagationError, located
from mainprob.formats.cdm import Conjunction, read_conjunction, read_messages
from mainprob.formats.text import Readable
from mainprob.inputs.load import load
from mainprob.messages import argument, collecting, note, progress, warn, without, wording
from mainprob.orbit.identity import PICK_ONE, are_one, identities_of
from mainprob.orbit.orbit import Orbit
from mainprob.propagation.propagator import Propagator, propagate
from mainprob.quantities import DAY, check_range, quantity
from mainprob.results import LENGTHS, Table, clock_length, with_unit
from mainprob.time.epoch import Dates, Epoch
from mainprob.time.span import as_span

_FIRST_BURN, LARGEST_BURN = 1e-5, 0.05  # km/s
_MOST_DAYS = 14  # by which a burn may come before the encounter
_OLDEST_ORBIT = 60  # days; a longer run would take minutes, and say nothing of the risk
_AGREEMENT = 0.03  # of the probabilities by `precise` and by an orbit's own forces
_MARGIN = 0.01  # a burn leaves the probability within this share under the limit
# An orbit is another object's if it is off by these shares of the position or the angular momentum.
_OTHER_PLACE, _OTHER_PLANE = 0.25, 0.02
_FARTHEST = 500.0  # km; an orbit farther from the message's object has left the encounter behind


class Assessment(NamedTuple):
    """A message, with the encounter whose probability is wanted."""

    message: Conjunction
    encounter: Encounter
    own: int = 0  # which of the two objects is the user's
    orbit: Orbit | None = None  # which stands for that one


class Collisions(Table):
    """The rows of `collision`, each with its assessment."""

    assessments: list[Assessment]


class Avoidance(Table):
    """The rows of `avoidance`, with the assessment and the probability before any burn."""

    assessment: Assessment
    before: float
    limit: float

    @property
    def cheapest(self) -> int | None:
        """The row of the smallest burn, if there is any."""
        sizes = np.abs(self["dv_km_s"])
        return int(np.nanargmin(sizes)) if np.isfinite(sizes).any() else None


def collision(
    path: Readable | Sequence[Readable],
    radius: str | float | None = None,
    orbit: Orbit | Readable | None = None,
    *,
    skip_bad: bool = False,
) -> Collisions:
    """Find the probability of collision for conjunction data messages (CDM).

    Parameters
    ----------
    path : str, path, open file, or a list of them
        Each holds one message or more, in keyword form or XML.
    radius : str or float, optional
        The hard-body radius of the two objects together, as "20 m" or a number of km. The default
        is the message's.
    orbit : Orbit, str or path, optional
        An orbit with a covariance, such as a fit or an OEM. With its burns, it takes the place of
        the object that has its catalogue number, designator or name, or else of the first.
    skip_bad : bool
        Leave out the bad messages with a warning, and carry on with the others.

    Returns
    -------
    dict of ndarray
        A row for each message: `name`, `number`, `other`, `other_number`, `utc`, `distance_km`,
        `speed_km_s`, `radius_km`, `probability`, `probability_2d` and `probability_stated`. Act on
        `probability`, which is by the 3D method. The last is NaN if the message states none.

    Raises
    ------
    InputError
        If a message is cut short, lacks a state or a radius, or contradicts its own miss distance.
    PropagationError
        If the search for the time of a collision fails.

    Warns
    -----
    MainprobWarning
        If a covariance lacks its velocity, is zero or is not positive definite, or if the objects
        fly together.

    See Also
    --------
    avoidance : The smallest burns that lower the probability.

    Examples
    --------
    >>> risk = mainprob.collision("configs/conjunction.cdm", radius="10 m")
    >>> print(risk["other"][0], f"{risk['probability'][0]:.0e}")
    MADE-UP DEB 6e-03
    """
    assessments = _assessments(path, radius, orbit, skip_bad)
    kept, rows = [], []
    with progress(len(assessments)) as advance:
        for assessment in assessments:
            with _skipping(skip_bad):
                rows.append(_row(assessment, assessments[0].message.epoch))
                kept.append(assessment)
            advance(1)
    if not rows:
        raise InputError("there is no good message")
    columns = {key: np.array([row[key] for row in rows]) for key in rows[0]}
    table = Collisions(columns, assessments[0].message.epoch)
    table.assessments = kept
    return table


def avoidance(
    path: Readable | Sequence[Readable],
    probability: float | str,
    radius: str | float | None = None,
    orbit: Orbit | Readable | None = None,
    start: Dates | None = None,
) -> Avoidance:
    """Find the smallest burn that avoids a collision, at each half revolution before it.

    Parameters
    ----------
    path : str, path or open file
        One conjunction data message (CDM).
    probability : float
        The limit to which a burn has to bring the probability of collision.
    radius, orbit : optional
        As for `collision`. The object that burns is the `orbit`'s, or else the first.
    start : date, optional
        The earliest time for a burn. The default is a day before the encounter, or the message's
        creation if that is later. No burn comes before the epoch of an `orbit`.

    Returns
    -------
    dict of ndarray
        `burn_utc`, `dv_km_s`, and the `distance_km` and `probability` after that burn. The burn is
        along the velocity, and negative against it. It is NaN where 50 m/s would not do. There are
        no rows if the probability is already under the limit.

    Raises
    ------
    InputError
        As for `collision`, and if no time is left for a burn.

    Examples
    --------
    >>> burns = mainprob.avoidance("configs/conjunction.cdm", 1e-6, start="2025-06-02T20:00Z")
    >>> (1e3 * burns["dv_km_s"]).round(2).tolist()  # m/s
    [-0.03, -0.15, -0.03]
    """
    with located(wording(command="--avoid", python="probability")):
        limit = quantity(str(probability))
        check_range("a limit of", limit, 1e-100, 0.99, cause="is no probability such as 1e-6")
    assessments = _assessments(path, radius, orbit, skip_bad=False)
    if (count := len(assessments)) != 1:
        raise InputError(f"a burn is found for one message, not {count:,}; give the latest")
    return _burn_table(assessments[0], limit, start)


# From messages to encounters


def _assessments(
    path: Any, radius: str | float | None, orbit: Orbit | Readable | None, skip_bad: bool
) -> list[Assessment]:
    """Read every message, put the orbit in its place, and say which radii are used."""
    size = None if radius is None else hard_body_radius(radius)
    own = orbit if orbit is None or isinstance(orbit, Orbit) else load(orbit)
    found: list[Assessment] = []
    for one in path if isinstance(path, list | tuple) else [path]:
        with _skipping(skip_bad):
            for file, segment in read_messages(one):
                with _skipping(skip_bad):
                    found.append(_assessment(read_conjunction(segment, file, size), own))
    for used, source in dict.fromkeys((one.radius, one.radius_source) for one, *_ in found):
        note("radius", f"the combined hard-body radius is {1000 * used:g} m, from {source}")
    return found


@contextmanager
def _skipping(skip_bad: bool) -> Iterator[None]:
    """Turn the error of a file or a message into a warning, if the user has asked for that."""
    try:
        yield
    except (InputError, PropagationError) as error:
        if not skip_bad:
            raise
        warn("bad-rows", f"skipped {error}")


def _assessment(message: Conjunction, orbit: Orbit | None) -> Assessment:
    """Make a message's encounter, with the orbit, if there is one, in the place of its object."""
    names = message.identities[0].name, message.identities[1].name
    states, covariances = message.states.copy(), message.covariances.copy()
    encounter = Encounter(states, covariances, message.radius, EARTH.mu, names, message.place)
    if orbit is None:
        return Assessment(message, encounter)
    label = orbit.file or argument("orbit")
    with located(f"{message.place}: {label}"):
        if orbit.size > 1:
            raise InputError(f"has {orbit.size:,} objects; {PICK_ONE}")
        days = np.abs(message.epoch.since(orbit.require_dated_earth("a collision"))).max() / DAY
        if days > _OLDEST_ORBIT and orbit.best_method != "interpolate":
            raise InputError(f"its epoch is {days:,.0f} days from the encounter; fit a nearer one")
        found = propagate(orbit, message.epoch, "auto", frame="TOD")
        if found.covariance is None:
            raise InputError("has no covariance, so it gives no probability; a fit has one")
    (identity,) = identities_of(orbit.name, orbit.metadata)
    own = int(np.argmax([are_one(identity, listed) for listed in message.identities]))
    states[own] = np.ravel([found.position, found.velocity])
    covariances[own] = local_covariances(states[own], found.covariance.reshape(6, 6))
    _report_stand_in(
        f"{message.place}: {label} stands for {names[own]}",
        states[own],
        message.states[own],
    )
    return Assessment(message, encounter, own, orbit)


def _report_stand_in(subject: str, state: Floats, stated: Floats) -> None:
    """Say how far an orbit is from the message's object, and warn if that is implausible."""
    apart = math.dist(state[:3], stated[:3])
    said = f"{subject}, {with_unit(1000 * apart, LENGTHS)} from where the message has it"
    momentum, expected = (np.cross(one[:3], one[3:]) for one in (state, stated))
    is_far = apart > _OTHER_PLACE * math.hypot(*stated[:3])
    if is_far or math.dist(momentum, expected) > _OTHER_PLANE * math.hypot(*expected):
        warn("own-orbit", f"{said}, and looks like another object's orbit; check its number")
    elif apart > _FARTHEST:
        warn("own-orbit", f"{said}; check its burns, and screen it for other encounters")
    else:
        note("own-orbit", said)


def _row(assessment: Assessment, epoch: Epoch) -> dict[str, Any]:
    """Work out a row of `collision`, with its time in seconds since this epoch."""
    message, encounter, *_ = assessment
    first, second = message.identities
    seconds, distance, speed = closest_approach(encounter)
    return {
        "name": first.name,
        "number": first.number,
        "other": second.name,
        "other_number": second.number,
        "utc": message.epoch.since(epoch) + seconds,
        "distance_km": distance,
        "speed_km_s": speed,
        "radius_km": encounter.radius,
        "probability": probability(encounter),
        "probability_2d": probability_2d(encounter),
        "probability_stated": message.probability,
    }


# The smallest burns


def _burn_table(assessment: Assessment, limit: float, start: Dates | None) -> Avoidance:
    """Find the rows of `avoidance`. There are none if the probability is under the limit."""
    before = probability(assessment.encounter)
    if before <= limit:
        note("no-burn", f"no burn is needed: the probability is already under {limit:g}")
    times = _burn_times(assessment, start) if before > limit else np.empty(0)
    rows = np.full((len(times), 3), np.nan)
    with progress(len(times)) as advance, without(*COVARIANCE_WARNINGS):
        for phase in (0, 1):  # burns that are a whole revolution apart are alike
            for row, found in enumerate(_burns(assessment, times[phase::2], before, limit)):
                rows[phase + 2 * row] = found
                advance(1)
    columns = dict(zip(("dv_km_s", "distance_km", "probability"), rows.T, strict=True))
    table = Avoidance({"burn_utc": times} | columns, assessment.message.epoch)
    table.assessment, table.before, table.limit = assessment, before, limit
    if table.size and table.cheapest is None:
        warn("no-burn", f"no burn of up to {1000 * LARGEST_BURN:g} m/s is enough")
    return table


def _burns(
    assessment: Assessment, times: Floats, before: float, limit: float
) -> Iterator[tuple[float, float, float]]:
    """Yield the smallest burn at each time, and the distance and the probability that it leaves."""
    _, encounter, own, orbit = assessment
    # `precise` has agreed with the orbit's own forces up to this product of a Δv and its lead time.
    guess, trusted = _FIRST_BURN, 0.0
    for seconds in times.tolist():
        burnt = _after_burn(encounter, own, seconds)
        dv = _smallest_burn(burnt, before, limit, guess)
        if orbit and dv and abs(dv * seconds) > trusted:
            burnt = _corrected(burnt, assessment, orbit, seconds, dv)
            if abs(probability(burnt(dv)) / limit - 1) < _AGREEMENT:
                trusted = 2 * abs(dv * seconds)
            dv = _smallest_burn(burnt, before, limit, 1.05 * dv)
        if dv is None:
            yield math.nan, math.nan, math.nan
        else:
            yield dv, closest_approach(burnt(dv))[1], probability(burnt(dv))
            guess = 1.3 * dv  # a revolution later it is mostly a little larger


def _burn_times(assessment: Assessment, start: Dates | None) -> Floats:
    """Return the seconds from the encounter to each half revolution before it, in order of time.

    Each falls on a whole second of UTC.
    """
    message, encounter, own, orbit = assessment
    epoch, flag = message.epoch, argument("start")
    # Each limit on the time of a burn: what to say if it leaves none, and the seconds it leaves.
    if (span := as_span("start", start, flag)) is None:
        advice = f"the message was created at {message.created}; give {flag} an earlier date"
        notices = {
            advice: min(DAY, float(epoch.since(message.created))) if message.created else DAY
        }
    elif span.date is None or epoch.since(span.date) > _MOST_DAYS * DAY:
        raise InputError(f"{flag}: expected a date in the {_MOST_DAYS} days before {epoch}")
    else:
        notices = {f"{flag} is {span.date}": float(epoch.since(span.date))}
    if orbit and orbit.epoch:
        advice = f"no burn can come before the orbit's epoch, whatever {flag} is"
        notices[advice] = epoch.since(orbit.epoch).item()
    advice, notice = min(notices.items(), key=lambda item: item[1])
    motion = float(Orbit.from_state(*encounter.states[own].reshape(2, 3)).mean_motion)
    if not motion:
        raise InputError(f"{message.place}: {encounter.names[own]} is on an open orbit")
    if notice < (half := math.pi / motion):
        raise InputError(
            f"{message.place}: no time is left for a burn, which needs {clock_length(half)} before "
            f"{epoch}: {advice}"
        )
    return np.ceil(half * np.arange(-(notice // half), 0) + epoch.fraction) - epoch.fraction


def _after_burn(encounter: Encounter, own: int, seconds: float) -> Callable[[float], Encounter]:
    """Return the encounter as a function of a burn in km/s, along the velocity at this time."""

    def flown(state: Floats, duration: float) -> Floats:
        propagator = Propagator(Orbit.from_state(state[:3], state[3:]), "precise", threads=1)
        return np.ravel(propagator.true_of_epoch_states(np.array([duration])))

    early = flown(encounter.states[own], seconds)
    along = np.hstack([np.zeros(3), early[3:] / math.hypot(*early[3:])])

    @cache
    def burnt(dv: float) -> Encounter:
        states = encounter.states.copy()
        states[own] = flown(early + dv * along, -seconds)
        return encounter._replace(states=states)

    return burnt


def _corrected(
    burnt: Callable[[float], Encounter],
    assessment: Assessment,
    orbit: Orbit,
    seconds: float,
    dv: float,
) -> Callable[[float], Encounter]:
    """Add to `burnt` what it misses of this burn as the orbit flies it, in proportion to the Δv."""
    epoch, own, missed = assessment.message.epoch, assessment.own, np.zeros((2, 6))
    burn = Burn(at=epoch.plus(seconds), frame="VNB", dv=[dv, 0, 0])
    # A file's own states take no burn, and a plan takes none that overlaps one of its own.
    with suppress(InputError), collecting():
        planned = orbit.planned([*orbit.burns, burn], None)
        if planned.best_method == orbit.best_method:
            found = propagate(planned, epoch, "auto", frame="TOD")
            missed[own] = (np.ravel([found.position, found.velocity]) - burnt(dv).states[own]) / dv
    return lambda size: burnt(size)._replace(states=burnt(size).states + size * missed)


def _smallest_burn(
    burnt: Callable[[float], Encounter], before: float, limit: float, guess: float
) -> float | None:
    """Find the least burn of either sign that meets the limit, starting from a guess in km/s."""
    from scipy.optimize import brentq

    @cache
    def excess(dv: float) -> float:
        """Measure the probability over the limit in a way that is nearly linear in the burn."""
        with collecting():  # a burn that is only tried warns of nothing
            found = probability(burnt(dv)) if dv else before
        if (1 - _MARGIN) * limit <= found <= limit:
            return 0.0
        aim = (1 - _MARGIN / 2) * limit
        return math.sqrt(-math.log(aim)) - math.sqrt(-math.log(max(found, 1e-300)))

    while excess(guess) > 0 and excess(guess := -guess) > 0:
        if abs(guess) >= LARGEST_BURN:
            return None
        guess = math.copysign(min(2 * abs(guess), LARGEST_BURN), -guess)
    dv = float(brentq(excess, 0.0, guess, xtol=1e-13))
    return float(brentq(excess, 0.0, -dv, xtol=1e-13)) if excess(-dv) < 0 else dv
