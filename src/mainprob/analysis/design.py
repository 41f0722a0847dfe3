"""Earth orbits made to order: sun-synchronous, with a repeating ground track, and frozen.

First-order theory finds each orbit, and method `precise` then makes it true under J2.

On a frozen orbit the odd zonals hold the periapsis still against J2. Under zonals alone it comes
back to the same shape at every node. A few revolutions of method `perturbed` therefore show its
drift, its period and its node's rate for all time.
"""

import datetime
import math
import re
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from mainprob.aliases import Floats
from mainprob.analysis.mean import mean_elements, mean_values, orbit_from_mean_elements
from mainprob.bodies import EARTH
from mainprob.earth.frames import EARTH_ROTATION, from_true_of_epoch
from mainprob.earth.orientation import Orientation, using
from mainprob.errors import InputError, PropagationError, quoted
from mainprob.forces import Forces
from mainprob.messages import argument, wording
from mainprob.orbit.orbit import Elements, Orbit
from mainprob.propagation.propagator import Propagator
from mainprob.quantities import DAY, check_range, real_numbers
from mainprob.theory.angles import TURN, wrap, wrap_degrees
from mainprob.time.epoch import Date, Epoch
from mainprob.time.python_times import as_epoch

SUN_RATE = TURN / (365.2421897 * DAY)  # rad/s: once round in a tropical year
_MOST_REVOLUTIONS = 20_000
_LARGEST_AXIS = 400_000.0  # km; beyond the Moon, J2 is not what shapes an orbit
_MOST_STEPS = 20
_LONGEST_ARC = 200 * DAY  # over which the node's rate is measured
_ARGP = 90.0
_CLOCK = r"([01]?\d|2[0-3]):([0-5]\d)(?::([0-5]\d))?"

# Of a frozen orbit.
_ZONALS = Forces(order=0, sun=False, moon=False, tides=False)
_J3_E = 1.17e-3  # −J3 / (2 J2), which times sin i R/a is the frozen e to first order
_REVOLUTIONS = 2  # that show its drift
_LEAST_SINE, _LARGEST_E = 0.01, 0.1
_MOST_FREEZING_STEPS = 30
# For the mean a in km, cos i and e sin ω: steps for the slopes, and when a correction is done.
_STEPS, _TOLERANCES = np.array([0.01, 1e-5, 1e-4]), np.array([1e-6, 1e-8, 1e-7])
_KEEP_SLOPES = 30  # while the correction is under so many steps

LocalTime = float | str | datetime.time | None


def sun_synchronous(
    altitude: float,
    e: float = 0.0,
    *,
    ltan: LocalTime = None,
    ltdn: LocalTime = None,
    epoch: Date | None = None,
    frozen: bool = False,
) -> Orbit:
    """Design the Earth orbit whose node follows the mean Sun.

    Parameters
    ----------
    altitude : float
        The mean semimajor axis less the equatorial radius, in km.
    e : float
        The mean eccentricity, up to 0.95.
    ltan, ltdn : str, float or datetime.time, optional
        The mean local time of the ascending or of the descending node, as "10:30" or in hours. It
        needs an `epoch`. Without one, the node is at the equinox.
    epoch : date, optional
        When the orbit is at its mean ascending node.
    frozen : bool
        Take the eccentricity and the periapsis that the zonal field holds still, in place of `e`.
        The orbit then has that field as its forces.

    Returns
    -------
    Orbit
        Its elements are osculating, on the true equator of the epoch.

    Raises
    ------
    InputError
        If no such orbit exists. The message says what is possible.

    Examples
    --------
    >>> orbit = mainprob.sun_synchronous(700, ltan="10:30", epoch="2026-03-20")
    >>> round(float(mainprob.mean_elements(orbit).i), 1)
    98.2
    """
    raan = _node(ltan, ltdn, epoch)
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
    a = EARTH.radius + altitude
    if frozen:
        return _dated(_freeze(a, SUN_RATE / _node_rate(a, e, 1.0), raan, 0.0, SUN_RATE), epoch)
    return _dated(_orbit(a, e, _sun_synchronous_cosine(a, e), raan), epoch)


def repeat_ground_track(
    revs: int,
    days: int,
    *,
    i: float | None = None,
    sun_synchronous: bool = False,
    e: float = 0.0,
    ltan: LocalTime = None,
    ltdn: LocalTime = None,
    epoch: Date | None = None,
    frozen: bool = False,
) -> Orbit:
    """Design the Earth orbit whose ground track closes after so many revolutions and days.

    Parameters
    ----------
    revs : int
        Nodal revolutions in the cycle.
    days : int
        Nodal days in the cycle: turns of the Earth under the node.
    i : float, optional
        The mean inclination in degrees.
    sun_synchronous : bool
        Take the inclination at which the node follows the mean Sun, in place of `i`.
    e, ltan, ltdn, epoch, frozen : optional
        As for `sun_synchronous`.

    Returns
    -------
    Orbit
        Its elements are osculating, on the true equator of the epoch.

    Raises
    ------
    InputError
        If no such orbit exists. The message says what is possible.

    Examples
    --------
    >>> orbit = mainprob.repeat_ground_track(127, 10, i=66.04)
    >>> round(float(mainprob.mean_elements(orbit).a))
    7714
    """
    if (i is None) != bool(sun_synchronous):
        either = "give an inclination, or ask for a sun-synchronous orbit, but not both"
        raise InputError(wording(command="give one of --i and --sun-synchronous", python=either))
    raan, e = _node(ltan, ltdn, epoch), _eccentricity(e, frozen)
    for key, count in (("revs", revs), ("days", days)):
        if not (1 <= _number(key, count) <= _MOST_REVOLUTIONS and count == int(count)):
            raise InputError(
                f"{key}: {count} is not a whole number from 1 to {_MOST_REVOLUTIONS:,}"
            )
    if i is not None and not 0 <= _number("i", i) <= 180:
        raise InputError(f"i: {i:g}° is outside 0-180°")
    low, high = _sun_synchronous_axes(e) if i is None else (EARTH.radius / (1 - e), _LARGEST_AXIS)

    def first_order_cosine(a: float) -> float:
        return SUN_RATE / _node_rate(a, e, 1.0) if i is None else math.sin(math.radians(90 - i))

    def revs_a_day(a: float) -> float:
        cosine = first_order_cosine(a)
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
        cosine = _sun_synchronous_cosine(a, e) if sun_synchronous else first_order_cosine(a)
        return _orbit(a, e, cosine, raan)

    def first_order_miss(a: float) -> float:
        return TURN * (days - revs / revs_a_day(a))

    def slope(a: float) -> float:
        return (first_order_miss(a * (1 + 1e-6)) - first_order_miss(a)) / (a * 1e-6)

    a = _solve(first_order_miss, slope, low, 1e-6)
    if frozen:
        node_rate = SUN_RATE if sun_synchronous else 0.0
        return _dated(_freeze(a, first_order_cosine(a), raan, revs / days, node_rate), epoch)
    a = _solve(lambda a: _track_miss(orbit_of(a), revs, days), slope, a, 1e-9 * days)
    return _dated(orbit_of(a), epoch)


def node_at(hours: float, epoch: Epoch) -> float:
    """Return the right ascension, in degrees from the true equinox, of this mean local time."""
    equinox = np.array([[1.0, 0.0, 0.0]])
    # Local time is UT1 plus longitude. UT1 cancels if the clock and the Earth take the same one.
    with using(Orientation("none"), quiet=True):
        x, y, _ = from_true_of_epoch("ITRF", epoch, np.zeros(1), equinox, equinox)[0][0]
    return 15 * (hours - float(epoch.utc()[1]) / 3600) - math.degrees(math.atan2(y, x))


def _node(ltan: LocalTime, ltdn: LocalTime, epoch: Date | None) -> float:
    """Return the right ascension of the ascending node, in degrees, from either local time."""
    if ltan is not None and ltdn is not None:
        raise InputError(f"{argument('ltan')} and {argument('ltdn')} both place the node; keep one")
    key, hours = (argument("ltan"), ltan) if ltdn is None else (argument("ltdn"), ltdn)
    if hours is None:
        return 0.0
    if isinstance(hours, str | datetime.time):
        clock = re.fullmatch(_CLOCK, str(hours).strip(), re.ASCII)
        if clock is None:
            raise InputError(f"{key}: {quoted(str(hours))} is not a time of day such as 10:30")
        hours = int(clock[1]) + int(clock[2]) / 60 + int(clock[3] or 0) / 3600
    if not 0 <= _number(f"{key}, in hours", hours) < 24:
        raise InputError(f"{key}: {hours:g} h is outside 0 to 24 h")
    if epoch is None:
        raise InputError(f"{key} needs {argument('epoch')}, to know where the Sun is")
    return node_at(hours if ltdn is None else (hours + 12) % 24, as_epoch(epoch))


def _number(key: str, value: Any) -> float:
    number = real_numbers(key, value)
    if number.shape or not np.isfinite(number):
        raise InputError(f"{key}: {value!r:.60} is not one finite number")
    return float(number)


def _eccentricity(e: float, frozen: bool) -> float:
    if frozen and _number("e", e) != 0:
        raise InputError("e: a frozen orbit has an eccentricity of its own; leave this one out")
    cause = "is outside 0 to 0.95; an orbit made to order has to be closed"
    check_range("e:", _number("e", e), 0, 0.95, cause=cause)
    return float(e)


def _orbit(
    a: float,
    e: float,
    cosine: float,
    raan: float,
    argp: float = _ARGP,
    forces: Forces | None = None,
) -> Orbit:
    """Make the orbit with this mean a in km, e and cos i, at its mean ascending node."""
    i = math.degrees(math.acos(cosine))
    return orbit_from_mean_elements(
        a=a, e=e, i=i, raan=raan, argp=argp, arg_latitude=0.0, forces=forces
    )


def _dated(orbit: Orbit, epoch: Date | None) -> Orbit:
    return orbit if epoch is None else replace(orbit, epoch=as_epoch(epoch))


# Under J2


def _mean_motion(a: float) -> float:
    return math.sqrt(EARTH.mu / a**3)


def _node_rate(a: float, e: float, cosine: float) -> float:
    """Return the node's rate in rad/s, to first order."""
    return -_mean_motion(a) * EARTH.oblateness / (a * (1 - e * e)) ** 2 * cosine


def _sun_synchronous_axes(e: float) -> tuple[float, float]:
    """Return the range of a: from a periapsis on the surface, to an inclination of 180°."""
    lowest = EARTH.radius / (1 - e)
    highest = float(lowest * (_node_rate(lowest, e, -1.0) / SUN_RATE) ** (2 / 7))
    if highest <= lowest:
        raise InputError(
            f"no sun-synchronous orbit with e = {e:g} clears the surface; e up to 0.6 does"
        )
    return lowest, highest


def _solve(
    miss: Callable[[float], float], slope: Callable[[float], float], x: float, tolerance: float
) -> float:
    """Find the zero of `miss` by Newton's method, with a `slope` that may be approximate."""
    for _ in range(_MOST_STEPS):
        error = miss(x)
        if abs(error) <= tolerance:
            return x
        x -= error / slope(x)
    raise InputError("no orbit was found: the request is at the very edge of what is possible")


def _sun_synchronous_cosine(a: float, e: float) -> float:
    """Find the mean cos i at which the node truly follows the Sun."""
    slope = _node_rate(a, e, 1.0)
    return _solve(
        lambda cosine: _measured_node_rate(a, e, max(cosine, -1 + 1e-9)) - SUN_RATE,
        lambda _: slope,
        SUN_RATE / slope,
        1e-9 * SUN_RATE,
    )


def _measured_node_rate(a: float, e: float, cosine: float) -> float:
    """Measure the node's rate over half a turn of the periapsis, the period of its slow swing."""
    turning = abs(_node_rate(a, e, 1.0) * (2.5 * cosine**2 - 0.5))
    arc = math.pi / max(turning, math.pi / _LONGEST_ARC)
    nodes: Floats = np.radians(mean_elements(_orbit(a, e, cosine, 0.0), [0.0, arc]).raan)
    return SUN_RATE + float(wrap(nodes[1] - nodes[0] - SUN_RATE * arc)) / arc


def _track_miss(orbit: Orbit, revs: int, days: int) -> float:
    """Return how far east of its start, in radians, the track is after its revolutions."""
    propagator, elements = Propagator(orbit, "precise"), orbit.elements
    seconds = float(propagator.seconds_at(np.array(TURN * revs)))
    (x0, y0, _), (x1, y1, _) = propagator.true_of_epoch_states(np.array([0.0, seconds]))[0][0]
    expected = _node_rate(float(elements.a), float(elements.e), float(orbit.conic.c)) * seconds
    turned = expected + float(wrap(np.array(math.atan2(y1, x1) - math.atan2(y0, x0) - expected)))
    return turned - (EARTH_ROTATION * seconds - TURN * days)


# Frozen, under the zonals. The unknowns are the mean a in km, cos i and e sin ω.


def _freeze(a: float, cosine: float, raan: float, revs_a_day: float, node_rate: float) -> Orbit:
    """Find the frozen orbit, from the mean a and cos i that meet the other aims under J2.

    Those are nodal revolutions in a nodal day, and the node's rate in rad/s. If the first is 0 then
    a stays as it is, and if the second is, then i does.
    """
    sine = math.sqrt(1 - cosine**2)
    if sine < _LEAST_SINE:
        raise InputError(
            "an orbit this near the equator has no periapsis to freeze; it is a circle"
        )
    guess = np.array([a, cosine, _J3_E * sine * EARTH.radius / a])
    try:
        return _frozen_orbit(_refined(guess, np.array([revs_a_day, node_rate, 0.0])), raan)
    except (InputError, PropagationError):
        cause = (
            "near the critical inclination, J2 cannot balance the odd zonals on a small ellipse"
            if abs(5 * cosine**2 - 1) < 0.1
            else "it would dip into the atmosphere, or is at the very edge of what is possible"
        )
        raise InputError(f"no frozen orbit was found: {cause}") from None


def _refined(unknowns: Floats, aims: Floats) -> Floats:
    """Bring `_frozen_rates` to the aims by Newton's method. An aim of 0 frees only e sin ω."""
    free, slopes = np.flatnonzero([*aims[:2], 1]), None
    for _ in range(_MOST_FREEZING_STEPS):
        miss = (_frozen_rates(unknowns) - aims)[free]
        if slopes is None:
            moved = [
                (_frozen_rates(unknowns + step) - aims)[free] for step in np.diag(_STEPS)[free]
            ]
            slopes = np.transpose(moved - miss) / _STEPS[free]
        correction = np.zeros(3)
        correction[free] = np.linalg.solve(slopes, miss)
        unknowns = unknowns - correction
        if (np.abs(correction) < _TOLERANCES).all():
            return unknowns
        if abs(unknowns[1]) >= 1 or abs(unknowns[2]) > _LARGEST_E:
            break
        if abs(correction[2]) > _KEEP_SLOPES * _STEPS[2]:
            slopes = None
    raise InputError("no convergence")


def _frozen_orbit(unknowns: Floats, raan: float = 0.0) -> Orbit:
    a, cosine, e_sin_argp = unknowns.tolist()
    return _orbit(a, abs(e_sin_argp), cosine, raan, 90.0 if e_sin_argp > 0 else 270.0, _ZONALS)


def _frozen_rates(unknowns: Floats) -> Floats:
    """Measure the revolutions a nodal day, the node's rate in rad/s, and the drift of e cos ω."""
    propagator = Propagator(_frozen_orbit(unknowns), "perturbed")
    seconds = float(propagator.seconds_at(np.array(TURN * _REVOLUTIONS)))
    mean = Elements(*(row[0] for row in mean_values(propagator, np.array([[0.0, seconds]]))))
    node_rate = math.radians(wrap_degrees(np.diff(mean.raan))[0]) / seconds
    revs_a_day = TURN * _REVOLUTIONS / seconds / (EARTH_ROTATION - node_rate)
    return np.array([revs_a_day, node_rate, np.diff(mean.e * np.cos(np.radians(mean.argp)))[0]])
