"""The mean local time at a node, which says how an orbit's plane stands to the mean Sun."""

import datetime
import math
import re
from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from mainprob.aliases import Floats, Ints
from mainprob.analysis.mean import mean_elements, mean_values, orbit_from_mean_elements
from mainprob.bodies import EARTH
from mainprob.earth.frames import EARTH_ROTATION, from_pole
from mainprob.earth.orientation import Orientation, using
from mainprob.errors import InputError, PropagationError, located, quoted
from mainprob.forces import Forces
from mainprob.orbit.orbit import Elements, Orbit
from mainprob.propagation.propagator import Propagator
from mainprob.quantities import DAY, real_numbers
from mainprob.theory.angles import TURN, wrap, wrap_degrees
from mainprob.time.epoch import Date, Epoch
from mainprob.time.python_times import as_epoch


def clock_hours(text: str) -> float:
    clock = re.fullmatch(r"([01]?\d|2[0-3]):([0-5]\d)(?::([0-5]\d))?", text.strip(), re.ASCII)
    if clock is None:
        raise InputError(f"{quoted(text)} is not a time of day such as 10:30")
    return int(clock[1]) + int(clock[2]) / 60 + int(clock[3] or 0) / 3600


def node_at(hours: float, epoch: Epoch) -> float:
    """The right ascension, in degrees from the true equinox, at which it is this local time."""
    equinox = np.array([[1.0, 0.0, 0.0]])
    # Local time is UT1 plus longitude. UT1 cancels if the clock and the Earth take the same one.
    with using(Orientation("none")):
        x, y, _ = from_pole("ITRF", epoch, np.zeros(1), equinox, equinox)[0][0]
    return 15 * (hours - float(epoch.utc()[1]) / 3600) - math.degrees(math.atan2(y, x))


def local_time(node: float, epoch: Epoch) -> float:
    """The inverse of `node_at`, from 0 to 24 h."""
    return (node - node_at(0.0, epoch)) / 15 % 24


# --- Frozen orbits, on which the odd zonals hold the periapsis still against J2.
#
# Under zonals alone such an orbit comes back to the same shape at every node. A few revolutions of
# method `perturbed` therefore show its drift, its period and its node's rate for all time.


ZONALS = Forces(order=0, sun=False, moon=False, tides=False)
_J3_E = 1.17e-3  # −J3 / (2 J2), which times sin i R/a is the frozen e to first order
_REVOLUTIONS = 2
_LEAST_SINE = 0.01
_LARGEST_E = 0.1
_MOST_FREEZING_STEPS = 30
# For the mean a in km, cos i and e sin ω: steps for the slopes, and when a correction is done.
_STEPS, _TOLERANCES = np.array([0.01, 1e-5, 1e-4]), np.array([1e-6, 1e-8, 1e-7])
_KEEP_SLOPES = 30  # while the correction is under so many steps


class Aim(NamedTuple):
    """What else the orbit has to do. Without a rate its i stays, and without a count its a."""

    node_rate: float | None = None  # rad/s
    revolutions_a_day: float | None = None  # nodal ones, in a turn of the Earth under the node


def freeze(a: float, cosine: float, raan: float, aim: Aim) -> Orbit:
    """From the mean a and cos i that meet the aim under J2. The orbit carries its forces."""
    sine = math.sqrt(1 - cosine**2)
    if sine < _LEAST_SINE:
        raise InputError(
            "an orbit this near the equator has no periapsis to freeze; it is a circle"
        )
    guess = np.array([a, cosine, _J3_E * sine * EARTH.radius / a])
    free = np.flatnonzero([aim.revolutions_a_day is not None, aim.node_rate is not None, True])
    try:
        return _frozen_orbit(_refined(guess, free, aim), raan)
    except (InputError, PropagationError):
        near_critical = abs(5 * cosine**2 - 1) < 0.1
        cause = (
            "near the critical inclination, J2 cannot balance the odd zonals on a small ellipse"
            if near_critical
            else "it would dip into the atmosphere, or is at the very edge of what is possible"
        )
        raise InputError(f"no frozen orbit was found: {cause}") from None


def _refined(values: Floats, free: Ints, aim: Aim) -> Floats:
    """Newton's method on the `free` ones."""
    slopes = None
    for _ in range(_MOST_FREEZING_STEPS):
        miss = _misses(values, aim)[free]
        if slopes is None:
            moved = [_misses(values + step, aim)[free] for step in np.diag(_STEPS)[free]]
            slopes = np.transpose(moved - miss) / _STEPS[free]
        correction = np.zeros(3)
        correction[free] = np.linalg.solve(slopes, miss)
        values = values - correction
        if (np.abs(correction) < _TOLERANCES).all():
            return values
        if abs(values[1]) >= 1 or abs(values[2]) > _LARGEST_E:
            break
        if abs(correction[2]) > _KEEP_SLOPES * _STEPS[2]:
            slopes = None
    raise InputError("no convergence")


def _frozen_orbit(values: Floats, raan: float = 0.0) -> Orbit:
    a, cosine, e_sin_argp = values.tolist()
    return orbit_from_mean_elements(
        a=a, e=abs(e_sin_argp), i=math.degrees(math.acos(cosine)), raan=raan,
        argp=90.0 if e_sin_argp > 0 else 270.0, arg_latitude=0.0, forces=ZONALS,
    )  # fmt: skip


def _misses(values: Floats, aim: Aim) -> Floats:
    """Of the revolutions in a day, the node's rate, and the drift of e cos ω."""
    propagator = Propagator(_frozen_orbit(values), "perturbed")
    seconds = float(propagator.seconds_at(np.array(TURN * _REVOLUTIONS)))
    mean = Elements(*(row[0] for row in mean_values(propagator, np.array([[0.0, seconds]]))))
    node_rate = math.radians(wrap_degrees(np.diff(mean.raan))[0]) / seconds
    revolutions = TURN * _REVOLUTIONS / seconds / (EARTH_ROTATION - node_rate)
    drift = np.diff(mean.e * np.cos(np.radians(mean.argp)))[0]
    return np.array(
        [revolutions - (aim.revolutions_a_day or 0), node_rate - (aim.node_rate or 0), drift]
    )


# --- Earth orbits made to order. First-order theory finds them, and `precise` makes them true.


SUN_RATE = TURN / (365.2421897 * DAY)  # rad/s: once round in a tropical year
MOST_REVOLUTIONS = 20_000
_LARGEST_AXIS = 400_000.0  # km; beyond the Moon, J2 is not what shapes an orbit
_MOST_STEPS = 20
_LONGEST_ARC = 200 * DAY
_ARGP = 90.0

LocalTime = float | str | datetime.time | None


def sun_synchronous(
    altitude: float, e: float = 0.0, *, ltan: LocalTime = None, ltdn: LocalTime = None,
    epoch: Date | None = None, frozen: bool = False,
) -> Orbit:  # fmt: skip
    """The orbit whose node follows the mean Sun, starting at its mean ascending node.

    `altitude` is the mean semimajor axis less the equatorial radius, in km, and `e` is mean too.
    `ltan` or `ltdn`, the mean local time of the ascending or descending node, is "10:30" or hours,
    and needs an `epoch`. A `frozen` orbit takes the e that the zonal field holds still, and has
    those forces.
    """
    altitude, e = _number("altitude", altitude), _eccentricity(e, frozen)
    lowest, highest = (a - EARTH.radius for a in _sun_synchronous_axes(e))
    if not lowest <= altitude <= highest:
        cause = (
            "the periapsis is below the surface"
            if altitude < lowest
            else "J2 turns no node fast enough"
        )
        raise InputError(
            f"no sun-synchronous orbit has a mean altitude of {altitude:g} km: {cause}. "
            f"With e = {e:g}, altitudes from {math.ceil(lowest)} to {math.floor(highest)} km "
            "are possible"
        )
    a, raan = EARTH.radius + altitude, _node(ltan, ltdn, epoch)
    if frozen:
        return _dated(freeze(a, SUN_RATE / _node_rate(a, e, 1.0), raan, Aim(SUN_RATE)), epoch)
    return _dated(_orbit(a, e, _sun_synchronous_cosine(a, e), raan), epoch)


def repeat_ground_track(
    revs: int, days: int, *, i: float | None = None, sun_synchronous: bool = False, e: float = 0.0,
    ltan: LocalTime = None, ltdn: LocalTime = None, epoch: Date | None = None,
    frozen: bool = False,
) -> Orbit:  # fmt: skip
    """The orbit that is back over its start after `revs` nodal revolutions in `days` nodal days.

    Give the mean inclination `i` in degrees, or ask for a sun-synchronous one. The other
    arguments are those of `sun_synchronous`.
    """
    e = _eccentricity(e, frozen)
    for key, count in (("revs", revs), ("days", days)):
        if not (1 <= _number(key, count) <= MOST_REVOLUTIONS and count == int(count)):
            raise InputError(f"{key}: {count} is not a whole number from 1 to {MOST_REVOLUTIONS:,}")
    if (i is None) != bool(sun_synchronous):
        raise InputError("give an inclination, or ask for a sun-synchronous orbit, but not both")
    if i is not None and not 0 <= _number("i", i) <= 180:
        raise InputError(f"i: {i:g}° is outside 0-180°")
    given = None if i is None else math.sin(math.radians(90 - i))
    raan = _node(ltan, ltdn, epoch)
    low, high = (
        _sun_synchronous_axes(e) if given is None else (EARTH.radius / (1 - e), _LARGEST_AXIS)
    )

    def revs_a_day(a: float) -> float:
        cosine = SUN_RATE / _node_rate(a, e, 1.0) if given is None else given
        J, S = EARTH.oblateness / (a * (1 - e * e)) ** 2, 1 - cosine**2
        theta_rate = _mean_motion(a) * (
            1 + J * (2 - 2.5 * S + math.sqrt(1 - e * e) * (1 - 1.5 * S))
        )
        return theta_rate / (EARTH_ROTATION - _node_rate(a, e, cosine))

    fewest, most = revs_a_day(high), revs_a_day(low)
    if not fewest <= revs / days <= most:
        cause = (
            "the periapsis would be below the surface"
            if revs / days > most
            else "it would be too high"
        )
        raise InputError(
            f"no such orbit makes {revs / days:.4g} revolutions a day: {cause}. With e = {e:g}, "
            f"from {math.ceil(fewest * 100) / 100} to {math.floor(most * 100) / 100} are possible"
        )

    def orbit_of(a: float) -> Orbit:
        return _orbit(a, e, _sun_synchronous_cosine(a, e) if given is None else given, raan)

    def first_order_miss(a: float) -> float:
        return TURN * (days - revs / revs_a_day(a))

    def slope(a: float) -> float:
        return (first_order_miss(a * (1 + 1e-6)) - first_order_miss(a)) / (a * 1e-6)

    rough = _solve(first_order_miss, slope, low, 1e-6)
    if frozen:
        cosine = SUN_RATE / _node_rate(rough, e, 1.0) if given is None else given
        aim = Aim(SUN_RATE if given is None else None, revs / days)
        return _dated(freeze(rough, cosine, raan, aim), epoch)
    a = _solve(lambda a: _track_miss(orbit_of(a), revs, days), slope, rough, 1e-9 * days)
    return _dated(orbit_of(a), epoch)


def _number(key: str, value: Any) -> float:
    number = real_numbers(key, value)
    if number.shape or not np.isfinite(number):
        raise InputError(f"{key}: {value!r:.60} is not one finite number")
    return float(number)


def _eccentricity(e: float, frozen: bool) -> float:
    if frozen and _number("e", e) != 0:
        raise InputError("e: a frozen orbit has an eccentricity of its own; leave this one out")
    if not 0 <= _number("e", e) <= 0.95:
        raise InputError(f"e: {e:g} is outside 0 to 0.95; an orbit made to order has to be closed")
    return float(e)


def _mean_motion(a: float) -> float:
    return math.sqrt(EARTH.mu / a**3)


def _node_rate(a: float, e: float, cosine: float) -> float:
    """To first order."""
    return -_mean_motion(a) * EARTH.oblateness / (a * (1 - e * e)) ** 2 * cosine


def _sun_synchronous_axes(e: float) -> tuple[float, float]:
    """From a periapsis on the surface to an inclination just short of 180°."""
    lowest = EARTH.radius / (1 - e)
    highest = float(lowest * (_node_rate(lowest, e, -1.0) / SUN_RATE) ** (2 / 7))
    if highest <= lowest:
        raise InputError(
            f"no sun-synchronous orbit with e = {e:g} clears the surface; e up to 0.6 does"
        )
    return lowest, highest


def _orbit(a: float, e: float, cosine: float, raan: float) -> Orbit:
    i = math.degrees(math.acos(cosine))
    return orbit_from_mean_elements(a=a, e=e, i=i, raan=raan, argp=_ARGP, arg_latitude=0.0)


def _dated(orbit: Orbit, epoch: Date | None) -> Orbit:
    return orbit if epoch is None else replace(orbit, epoch=as_epoch(epoch))


def _node(ltan: LocalTime, ltdn: LocalTime, epoch: Date | None) -> float:
    """The right ascension of the ascending node."""
    if ltan is not None and ltdn is not None:
        raise InputError("give the local time of one node: ltan or ltdn, but not both")
    key, hours = ("ltan", ltan) if ltdn is None else ("ltdn", ltdn)
    if hours is None:
        return 0.0
    if epoch is None:
        raise InputError("a local time of the node needs an epoch")
    if isinstance(hours, str | datetime.time):
        with located(key):
            hours = clock_hours(str(hours))
    if not 0 <= _number(f"{key}, in hours", hours) < 24:
        raise InputError(f"{key}: {hours:g} h is outside 0 to 24 h")
    return node_at(hours if ltdn is None else (hours + 12) % 24, as_epoch(epoch))


def _solve(
    miss: Callable[[float], float], slope: Callable[[float], float], x: float, tolerance: float
) -> float:
    for _ in range(_MOST_STEPS):
        error = miss(x)
        if abs(error) <= tolerance:
            return x
        x -= error / slope(x)
    raise InputError("no orbit was found: the request is at the very edge of what is possible")


def _sun_synchronous_cosine(a: float, e: float) -> float:
    slope = _node_rate(a, e, 1.0)

    def miss(cosine: float) -> float:
        return _measured_node_rate(a, e, max(cosine, -1 + 1e-9)) - SUN_RATE

    return _solve(miss, lambda _: slope, SUN_RATE / slope, 1e-9 * SUN_RATE)


def _measured_node_rate(a: float, e: float, cosine: float) -> float:
    """Over half a turn of the periapsis, which is the period of the node's slow swing."""
    turning = abs(_node_rate(a, e, 1.0) * (2.5 * cosine**2 - 0.5))
    arc = math.pi / max(turning, math.pi / _LONGEST_ARC)
    nodes: Floats = np.radians(mean_elements(_orbit(a, e, cosine, 0.0), [0.0, arc]).raan)
    return SUN_RATE + float(wrap(nodes[1] - nodes[0] - SUN_RATE * arc)) / arc


def _track_miss(orbit: Orbit, revs: int, days: int) -> float:
    """How far east of its start, in radians, the track is after its revolutions."""
    propagator = Propagator(orbit, "precise")
    seconds = float(propagator.seconds_at(np.array(TURN * revs)))
    (x0, y0, _), (x1, y1, _) = propagator.pole_states(np.array([0.0, seconds]))[0][0]
    el = orbit.elements
    expected = _node_rate(float(el.a), float(el.e), float(orbit.conic.c)) * seconds
    turned = expected + float(wrap(np.array(math.atan2(y1, x1) - math.atan2(y0, x0) - expected)))
    return turned - (EARTH_ROTATION * seconds - TURN * days)
