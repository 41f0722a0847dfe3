"""`Burn`, one manoeuvre of a flight plan, and the checks that a plan passes before it is flown.

A burn checks its own values. `checked_burns` checks what needs the orbit and the other burns: the
frames, the order and the fuel. propagation/manoeuvres.py flies the plan.
"""

from __future__ import annotations

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mainprob.aliases import Floats
from mainprob.earth.frames import canonical_frame
from mainprob.errors import LARGEST_VALUE, InputError, located, suggestion
from mainprob.quantities import check_range, is_bare_number
from mainprob.time.epoch import Epoch, Time
from mainprob.time.python_times import read_times

STANDARD_GRAVITY = 9.80665e-3  # km/s²
APSIDES, NODES = ("periapsis", "apoapsis"), ("ascending-node", "descending-node")
MEAN_APSIDES = ("mean-periapsis", "mean-apoapsis")
_EVENTS = APSIDES + MEAN_APSIDES + NODES
LOCAL_FRAMES = ("RTN", "VNB", "TNW")
OWN_AXES = "inertial"  # the frame in which the orbit was given, even if it has no name
TOUCHING = 2e-6  # seconds within which two burns meet; dates are written to the microsecond
_FRAME_NAMES = {"RSW": "RTN", "RIC": "RTN", "QSW": "RTN", "VNC": "VNB", "INERTIAL": OWN_AXES}
_LARGEST = {"dv": 1e3, "direction": LARGEST_VALUE, "duration": 1e10, "thrust": 1e9, "isp": 1e6}


@dataclass(frozen=True, kw_only=True, repr=False)
class Burn:
    """An impulse, or a steady thrust for a time. Give a list of them to `Orbit.with_burns`.

    A burn has either a `dv`, or a `thrust` with a `direction` and a `duration`.

    Parameters
    ----------
    at : float, str, timedelta or date
        When it starts: a date, or a length of time since the epoch, in seconds if it is a number.
        "periapsis", "apoapsis", "ascending-node" and "descending-node" mean the next such point
        after the burn before. "mean-periapsis" and "mean-apoapsis" are the apsides of the mean
        elements, which are what a nearly round orbit needs.
    frame : str
        The axes of `dv` or `direction`. There is no default. "RTN" is radial, transverse and
        normal; "VNB" is along the velocity, normal and binormal; "TNW" is along the velocity,
        inward and normal. "GCRF", "EME2000", "TEME" and "TOD" are inertial, and "inertial" is the
        frame in which the orbit was given.
    dv : array_like of shape (3,), optional
        The change of velocity, in km/s. With a `duration` it is spread over that time.
    duration : float, str or timedelta
        How long the burn lasts, in seconds if it is a number. 0 is an impulse.
    thrust : float, optional
        The force, in N. The orbit then needs a mass.
    direction : array_like of shape (3,), optional
        The direction of the thrust, of any length.
    isp : float, optional
        The specific impulse, in seconds. With one, the burn uses up mass.
    after : float, str, timedelta or date, optional
        The time from which an apsis or a node is looked for.
    sigma : float, optional
        The error of execution: the standard deviation of each component, as a share of the Δv, so
        that 0.02 is 2%. It goes into the covariance after the burn.
    place : str
        What messages call the burn. By default it is "burn 1", "burn 2" and so on.

    Raises
    ------
    InputError
        If a value is out of range, or the values given do not go together.

    Examples
    --------
    >>> burn = mainprob.Burn(at="1 h 30 min", frame="RTN", dv=[0, 0.01, 0])
    >>> burn.at
    5400.0
    >>> orbit = mainprob.load("configs/leo.yaml").with_burns([burn])
    >>> len(orbit.burns)
    1
    """

    at: Time
    frame: str = ""
    dv: ArrayLike | None = None
    duration: Time = 0.0
    thrust: float | None = None
    direction: ArrayLike | None = None
    isp: float | None = None
    after: Time | None = None
    sigma: float | None = None
    place: str = field(default="", compare=False)  # in its file, for messages

    def __post_init__(self) -> None:
        store = partial(object.__setattr__, self)  # since the class is frozen
        store("at", _event(self.at) or _time("at", self.at))
        if not isinstance(self.frame, str) or not self.frame.strip():
            raise InputError(
                "frame is missing, and has no default; give RTN, VNB, TNW or an inertial frame"
            )
        frame = self.frame.strip().upper()  # an inertial frame's name is checked with its orbit
        store("frame", _FRAME_NAMES.get(frame, frame))
        store("duration", _amount("duration", _time("duration", self.duration)))
        for key, check in (
            ("dv", _vector),
            ("direction", _vector),
            ("thrust", _amount),
            ("isp", _amount),
            ("after", _time),
            ("sigma", _share),
        ):
            if (value := getattr(self, key)) is not None:
                store(key, check(key, value))
        self._check_combination()

    def _check_combination(self) -> None:
        has_thrust = self.thrust is not None
        for is_wrong, cause in (
            (has_thrust and self.dv is not None, "thrust: dv is given too; keep one of them"),
            (not has_thrust and self.dv is None, "dv is missing, or else thrust"),
            (has_thrust and not self.seconds, "duration is missing; a thrust needs one"),
            (has_thrust and self.direction is None, "direction is missing; a thrust needs one"),
            (not has_thrust and self.direction is not None, "direction: a dv has its own"),
            (has_thrust and not np.any(self.direction), "direction: has no length"),
            (self.after is not None and not self.event, "after: goes only with an apsis or a node"),
        ):
            if is_wrong:
                raise InputError(cause)

    @property
    def event(self) -> str | None:
        """The apsis or node at which the burn starts, or None if it has a time."""
        return self.at if isinstance(self.at, str) else None

    @property
    def seconds(self) -> float:
        """The duration, in seconds."""
        return float(np.asarray(self.duration))

    @property
    def unit_vector(self) -> Floats:
        """The direction of `dv` or of the thrust, in the burn's frame. It is zero for no dv."""
        vector = np.array(self.direction if self.dv is None else self.dv, float)
        return np.asarray(vector / (math.hypot(*vector) or 1.0))

    @property
    def stated_dv(self) -> float:
        """The size of `dv` in km/s, or 0 for a burn that is given by its thrust."""
        return 0.0 if self.dv is None else math.hypot(*np.asarray(self.dv))

    @property
    def mass_ratio(self) -> float:
        """The mass after `dv` over that before it, by the rocket equation. It is 1 with no isp."""
        return math.exp(-self.stated_dv / (self.isp * STANDARD_GRAVITY)) if self.isp else 1.0

    def rates(self, mass: float, elapsed: float) -> tuple[float, float]:
        """Return how a finite burn acts at one moment.

        Parameters
        ----------
        mass : float
            The mass at that moment, in kg.
        elapsed : float
            The seconds since ignition.

        Returns
        -------
        acceleration : float
            In km/s².
        flow : float
            The fraction of that mass which is used in a second.
        """
        exhaust = self.isp * STANDARD_GRAVITY if self.isp else math.inf
        if self.thrust is not None:
            acceleration = self.thrust / (1000 * mass)
            return acceleration, acceleration / exhaust
        if not (self.isp and self.stated_dv):
            return self.stated_dv / self.seconds, 0.0
        flow = -math.expm1(-self.stated_dv / exhaust) / self.seconds
        flow /= 1 - flow * elapsed
        return exhaust * flow, flow

    def off_by_sigma(self, axis: int) -> Burn:
        """Return the burn with one standard deviation added along one of its frame's axes."""
        vector = self.unit_vector + (self.sigma or 0.0) * np.eye(3)[axis]
        if self.thrust is None:
            return replace(self, dv=self.stated_dv * vector)
        return replace(self, direction=vector, thrust=self.thrust * math.hypot(*vector))

    def stated(self) -> dict[str, Any]:
        """Return the arguments that make this burn, without those at their defaults."""
        given = vars(self) | {"place": None, "duration": self.duration or None}
        return {key: value for key, value in given.items() if value is not None}

    def doubt_of_units(self) -> list[str]:
        """Return the warning, if there is one, for a `dv` that was given without a unit."""
        is_round = self.dv is not None and not np.any(np.mod(self.dv, 1))
        if self.stated_dv < (1.0 if is_round else 5.0):
            return []
        return [f"a dv of {self.stated_dv:g} is taken in km/s, but looks like m/s"]

    def __repr__(self) -> str:
        given = (f"{key}={value!r}" for key, value in self.stated().items())
        return f"Burn({', '.join(given)})"


def checked_burns(
    burns: Sequence[Burn], mass: float | None, epoch: Epoch | None, frame: str | None
) -> tuple[Burn, ...]:
    """Check a flight plan for an orbit with this mass (kg), epoch and frame.

    Each burn gets its `place`. If none waits for an apsis or a node, they are put in order of time.
    """
    if isinstance(burns, Burn):
        burns = [burns]
    if not isinstance(burns, list | tuple) or not all(isinstance(burn, Burn) for burn in burns):
        raise InputError("burns: expected a list of Burn")
    plan = []
    for number, burn in enumerate(burns, 1):
        with located(place := burn.place or f"burn {number}"):
            plan.append(replace(burn, place=place, frame=_checked_frame(burn.frame, frame)))
    if not any(burn.event for burn in plan):
        plan.sort(key=lambda burn: (float(earliest_start(burn, epoch).flat[0]), burn.seconds))
    _check_order(plan, epoch)
    _check_fuel(plan, mass, epoch)
    return tuple(plan)


def checked_mass(mass: Any) -> float:
    if not is_bare_number(mass):
        raise InputError(f"mass: {mass!r:.60} is not a bare number of kg")
    cause = "kg is out of range" if mass > 0 else "kg is not positive"
    check_range("mass:", mass, 1e-9, LARGEST_VALUE, cause=cause)
    return float(mass)


def earliest_start(burn: Burn, epoch: Epoch | None) -> Floats:
    """Return the seconds from each epoch to a burn, or to the start of the search for its event."""
    key, when = ("after", burn.after or 0.0) if burn.event else ("at", burn.at)
    if isinstance(when, Epoch):
        if epoch is None:
            raise InputError(f"{burn.place}: {key}: a date needs an orbit with an epoch")
        when = when.since(epoch)
    seconds = np.asarray(when)
    if burn.event and (seconds < 0).any():
        raise InputError(f"{burn.place}: {key}: is before the epoch, where a burn needs its date")
    return seconds


def overlap(later: Burn, earlier: Burn, start: float, stop: float) -> InputError:
    """Return the error for a burn whose `start` is not after the `stop` of the one before."""
    other = earlier.place.rpartition(": ")[2]
    return InputError(
        f"{later.place}: at: it starts at t = {start:,.1f} s, but {other} "
        f"{'lasts until' if earlier.seconds else 'is at'} t = {stop:,.1f} s; burns may not "
        "overlap, and are listed in order of time"
    )


# The checks of a plan


def _checked_frame(name: str, orbit_frame: str | None) -> str:
    """Return the canonical name of a burn's frame, if that can be used with the orbit."""
    if name in (*LOCAL_FRAMES, OWN_AXES):
        return name
    try:
        frame = canonical_frame(name)
    except InputError:
        frame = None
    if frame is None or frame == "ITRF":
        raise InputError(
            f"frame: {name!r:.60} is not RTN, VNB, TNW, GCRF, EME2000, TEME, TOD or {OWN_AXES}"
        )
    if orbit_frame is None:
        raise InputError(
            f"frame: {frame} needs an orbit with an epoch and a frame; for the axes that the orbit "
            f"is given in, write {OWN_AXES}"
        )
    return frame


def _check_order(plan: Sequence[Burn], epoch: Epoch | None) -> None:
    """Refuse burns that overlap, as far as that is known before apsides and nodes are found."""
    stop: Floats = np.array(-np.inf)
    for before, burn in zip([None, *plan], plan, strict=False):
        start = earliest_start(burn, epoch)
        if burn.event:
            start = np.maximum(start, stop)
        elif before is not None and (early := start < stop - TOUCHING).any():
            times = (float(np.broadcast_to(t, early.shape)[early][0]) for t in (start, stop))
            raise overlap(burn, before, *times)
        stop = start + burn.seconds


def _check_fuel(plan: Sequence[Burn], mass: float | None, epoch: Epoch | None) -> None:
    """Refuse a plan that needs a mass and has none, or burns all of it after the epoch."""
    for burn in plan:
        if mass is None and (burn.thrust or burn.isp):
            key = "thrust" if burn.thrust else "isp"
            raise InputError(f"{burn.place}: {key}: needs the mass at the epoch, as mass: 120 kg")
        if mass is None or not burn.isp:
            continue
        stop = float(earliest_start(burn, epoch).max()) + burn.seconds
        if burn.thrust:
            flow = burn.thrust / (1000 * burn.isp * STANDARD_GRAVITY)
            fuel = flow * min(max(stop, 0.0), burn.seconds)
        else:
            fuel = mass * (1 - burn.mass_ratio) if stop >= 0 else 0.0
        if fuel >= mass * (1 - 1e-6) or burn.mass_ratio < 1e-6:
            raise InputError(
                f"{burn.place}: {'thrust' if burn.thrust else 'dv'}: it needs "
                f"{max(fuel, mass):,.4g} kg of fuel, but the whole mass is then only {mass:,.4g} kg"
            )
        mass -= fuel


# The checks of one burn's values


def _event(at: Any) -> str | None:
    """Return the apsis or node that `at` names, or None if it is a time."""
    if not isinstance(at, str) or re.search(r"\d", at) or at.strip().lower() == "now":
        return None
    name = re.sub("[ _]", "-", at.strip().lower())
    name = name.replace("perigee", "periapsis").replace("apogee", "apoapsis")
    if name not in _EVENTS:
        raise InputError(
            f"at: {at!r:.60} is no date, length, apsis or node{suggestion(name, _EVENTS)}"
        )
    return name


def _time(key: str, value: Any) -> float | Epoch:
    """Read one date, or one length of time in seconds."""
    with located(key):
        if isinstance(value, str) and re.search(r"\d\s*(rev|deg|rad)", value):
            raise InputError(f"{value!r:.60} is an angle; give a time, an apsis or a node")
        whole, rest, dated = read_times(value)
        if dated.shape or not abs(rest) < 1e15:
            raise InputError(f"expected one date or length of time, got {value!r:.60}")
    return Epoch(whole, rest) if dated else float(rest)


def _amount(key: str, value: Any) -> float:
    """Check a thrust or an isp, which must be positive, or a duration, which may also be 0."""
    if not is_bare_number(value):
        expected = "a length of time" if key == "duration" else "a bare number"
        raise InputError(f"{key}: {value!r:.60} is not {expected}")
    lowest = 0.0 if key == "duration" else math.ulp(0.0)
    cause = "is too large" if value > 0 else "is not positive"
    check_range(f"{key}:", value, lowest, _LARGEST[key], cause=cause)
    return float(value)


def _share(key: str, value: Any) -> float:
    if not is_bare_number(value):
        raise InputError(f"{key}: {value!r:.60} is not a bare number; 0.02 is 2%")
    check_range(f"{key}:", value, 0, 1, cause="is no share of the Δv from 0 to 1; 0.02 is 2%")
    return float(value)


def _vector(key: str, value: Any) -> tuple[float, ...]:
    try:
        vector = np.array(value, float)
    except (TypeError, ValueError):
        vector = np.empty(0)
    if vector.shape != (3,) or hasattr(value, "unit") or not np.isfinite(vector).all():
        raise InputError(f"{key}: expected three bare numbers, got {value!r:.60}")
    cause = "is too large; it is in km/s" if key == "dv" else "is too large"
    check_range(f"{key}:", np.abs(vector).max(), 0, _LARGEST[key], cause=cause)
    return tuple(vector.tolist())
