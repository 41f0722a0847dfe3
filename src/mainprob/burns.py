"""A burn of a flight plan: an impulse, or a steady thrust for a time."""

from __future__ import annotations

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from mainprob.aliases import Floats
from mainprob.errors import InputError, located, suggestion
from mainprob.time.epoch import Epoch

if TYPE_CHECKING:
    from mainprob.time.epoch import Time

STANDARD_GRAVITY = 9.80665e-3  # km/s²
APSIDES, NODES = ("periapsis", "apoapsis"), ("ascending-node", "descending-node")
LOCAL_FRAMES = ("RTN", "VNB", "TNW")
OWN_AXES = "inertial"  # those in which the orbit was given
_FRAME_NAMES = {"RSW": "RTN", "RIC": "RTN", "QSW": "RTN", "VNC": "VNB", "INERTIAL": OWN_AXES}
_EVENT_NAMES = {"perigee": "periapsis", "apogee": "apoapsis"}
_LARGEST = {"dv": 1e3, "duration": 1e10, "thrust": 1e9, "isp": 1e6}


@dataclass(frozen=True, kw_only=True, repr=False)
class Burn:
    """An impulse `dv` in km/s, or a finite burn that lasts `duration` seconds.

    `at` is when it starts: a date, a length since the epoch, or the next "periapsis", "apoapsis",
    "ascending-node" or "descending-node" after the burn before, or after `after`. A finite burn has
    a `thrust` in N with a `direction`, or else a `dv` that is spread over it. `frame` is RTN, VNB,
    TNW or an inertial frame. With an `isp` in seconds, the burn uses up mass.
    """

    at: Time
    frame: str = ""
    dv: ArrayLike | None = None
    duration: Time = 0.0
    thrust: float | None = None
    direction: ArrayLike | None = None
    isp: float | None = None
    after: Time | None = None
    place: str = field(default="", compare=False)  # in its file, for messages

    def __post_init__(self) -> None:
        checked: dict[str, Any] = {
            "at": _event(self.at) or _time("at", self.at),
            "frame": _frame(self.frame),
        }
        checked["duration"] = _amount("duration", _time("duration", self.duration), True)
        for key in ("dv", "direction", "thrust", "isp", "after"):
            check = {"dv": _vector, "direction": _vector, "after": _time}.get(key, _amount)
            checked[key] = None if (value := getattr(self, key)) is None else check(key, value)
        for key, value in checked.items():
            object.__setattr__(self, key, value)
        self._check_keys()

    def _check_keys(self) -> None:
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
        return self.at if isinstance(self.at, str) else None

    @property
    def seconds(self) -> float:
        """The duration."""
        return float(np.asarray(self.duration))

    @property
    def unit_vector(self) -> Floats:
        vector = np.array(self.direction if self.dv is None else self.dv, float)
        return np.asarray(vector / (math.hypot(*vector) or 1.0))

    @property
    def stated_dv(self) -> float:
        return 0.0 if self.dv is None else math.hypot(*np.asarray(self.dv))

    @property
    def mass_ratio(self) -> float:
        """After its `dv` over before it, by the rocket equation."""
        return math.exp(-self.stated_dv / (self.isp * STANDARD_GRAVITY)) if self.isp else 1.0

    def rates(self, mass: float, elapsed: float) -> tuple[float, float]:
        """So long after its ignition: the acceleration, and the share of the mass used a second."""
        exhaust = self.isp * STANDARD_GRAVITY if self.isp else math.inf
        if self.thrust is not None:
            acceleration = self.thrust / (1000 * mass)
            return acceleration, acceleration / exhaust
        if not (self.isp and self.stated_dv):
            return self.stated_dv / self.seconds, 0.0
        flow = -math.expm1(-self.stated_dv / exhaust) / self.seconds
        flow /= 1 - flow * elapsed
        return exhaust * flow, flow

    def doubt_of_units(self) -> list[str]:
        """The warning for a `dv` that was given without a unit."""
        is_round = self.dv is not None and not np.any(np.mod(self.dv, 1))
        if self.stated_dv < (1.0 if is_round else 5.0):
            return []
        return [f"a dv of {self.stated_dv:g} is taken in km/s, but looks like m/s"]

    def __repr__(self) -> str:
        given = (f"{k}={v!r}" for k, v in vars(self).items() if k != "place" and (v or k == "at"))
        return f"Burn({', '.join(given)})"


def seconds_after(when: Any, epoch: Epoch | None) -> Floats:
    """Of a burn's checked `at` or `after`."""
    if isinstance(when, float):
        return np.array(when)
    if epoch is None:
        raise InputError("a date needs an orbit with an epoch")
    return np.asarray(when.since(epoch))


def _event(at: Any) -> str | None:
    if not isinstance(at, str) or re.search(r"\d", at) or at.strip().lower() == "now":
        return None
    name = re.sub("[ _]", "-", at.strip().lower())
    if (name := _EVENT_NAMES.get(name, name)) not in APSIDES + NODES:
        raise InputError(
            f"at: {at!r:.60} is no date, length, apsis or node{suggestion(name, APSIDES + NODES)}"
        )
    return name


def _time(key: str, value: Any) -> float | Epoch:
    from mainprob.time.python_times import read_times

    with located(key):
        if isinstance(value, str) and re.search(r"\d\s*(rev|deg|rad)", value):
            raise InputError(f"{value!r:.60} is an angle; give a time, an apsis or a node")
        whole, rest, dated = read_times(value)
        if dated.shape or not abs(rest) < 1e15:
            raise InputError(f"expected one date or length of time, got {value!r:.60}")
    return Epoch(whole, rest) if dated else float(rest)


def _frame(name: Any) -> str:
    """An inertial frame's name is checked with its orbit."""
    if not isinstance(name, str) or not name.strip():
        raise InputError(
            "frame is missing, and has no default; give RTN, VNB, TNW or an inertial frame"
        )
    return _FRAME_NAMES.get(tidy := name.strip().upper(), tidy)


def _amount(key: str, value: Any, may_be_zero: bool = False) -> float:
    if isinstance(value, bool) or not isinstance(value, int | float | np.integer | np.floating):
        raise InputError(
            f"{key}: {value!r:.60} is not {'a length of time' if may_be_zero else 'a bare number'}"
        )
    if not (0 < value <= _LARGEST[key] or (may_be_zero and value == 0)):
        raise InputError(f"{key}: {value:g} is {'too large' if value > 0 else 'not positive'}")
    return float(value)


def _vector(key: str, value: Any) -> tuple[float, ...]:
    try:
        vector = np.array(value, float)
    except (TypeError, ValueError):
        vector = np.empty(0)
    if vector.shape != (3,) or hasattr(value, "unit") or not np.isfinite(vector).all():
        raise InputError(f"{key}: expected three bare numbers, got {value!r:.60}")
    if np.abs(vector).max() > _LARGEST.get(key, 1e18):
        raise InputError(
            f"{key}: {np.abs(vector).max():g} is too large{'; it is in km/s' * (key == 'dv')}"
        )
    return tuple(vector.tolist())


# --- The checks that a list of burns must pass before it is flown.


TOUCHING = 2e-6  # seconds; dates are written to the microsecond


def checked_mass(mass: Any) -> float:
    if isinstance(mass, bool) or not isinstance(mass, int | float | np.integer | np.floating):
        raise InputError(f"mass: {mass!r:.60} is not a bare number of kg")
    if not 1e-9 <= mass <= 1e18:
        raise InputError(f"mass: {mass:g} kg is {'out of range' if mass > 0 else 'not positive'}")
    return float(mass)


def checked_burns(
    burns: Sequence[Burn], mass: float | None, epoch: Epoch | None, frame: str | None
) -> tuple[Burn, ...]:
    """Each with its place. If all have their times, they are put in that order."""
    if isinstance(burns, Burn):
        burns = [burns]
    if not isinstance(burns, list | tuple) or not all(isinstance(one, Burn) for one in burns):
        raise InputError("burns: expected a list of Burn")
    plan = [
        replace(one, place=one.place or f"burn {number}") for number, one in enumerate(burns, 1)
    ]
    plan = [replace(one, frame=_checked_frame(one, frame)) for one in plan]
    if not any(one.event for one in plan):
        plan.sort(key=lambda one: (float(earliest_start(one, epoch).flat[0]), one.seconds))
    _check_order(plan, epoch)
    _check_fuel(plan, mass, epoch)
    return tuple(plan)


def earliest_start(burn: Burn, epoch: Epoch | None) -> Floats:
    """In seconds, for each epoch. An apsis or a node is looked for from the epoch on."""
    key, when = ("after", burn.after or 0.0) if burn.event else ("at", burn.at)
    with located(f"{burn.place}: {key}"):
        seconds = seconds_after(when, epoch)
        if burn.event and (seconds < 0).any():
            raise InputError("is before the epoch, where a burn needs its date")
    return seconds


def overlap(later: Burn, earlier: Burn, start: float, stop: float) -> InputError:
    other = earlier.place.rpartition(": ")[2]
    if not (later.seconds or earlier.seconds) and abs(start - stop) < TOUCHING:
        return InputError(f"{later.place}: at: is the time of {other} too; give their sum as one")
    return InputError(
        f"{later.place}: at: it starts at t = {start:,.1f} s, but {other} "
        f"{'lasts until' if earlier.seconds else 'is at'} t = {stop:,.1f} s; burns may not "
        "overlap, and are listed in order of time"
    )


def _checked_frame(burn: Burn, frame: str | None) -> str:
    if burn.frame in (*LOCAL_FRAMES, OWN_AXES):
        return burn.frame
    from mainprob.earth.frames import canonical_frame

    try:
        name: str = canonical_frame(burn.frame)
    except InputError:
        name = ""
    if name in ("", "ITRF"):
        raise InputError(
            f"{burn.place}: frame: {burn.frame!r:.60} is not RTN, VNB, TNW, GCRF, EME2000, TEME, "
            f"TOD or {OWN_AXES}"
        )
    if frame is None:
        raise InputError(
            f"{burn.place}: frame: {name} needs an orbit with an epoch and a frame; for the axes "
            f"that the orbit is given in, write {OWN_AXES}"
        )
    return name


def _check_order(plan: Sequence[Burn], epoch: Epoch | None) -> None:
    """As far as it can be known before the apsides and nodes are found."""
    stop: Floats = np.array(-np.inf)
    for before, burn in zip([None, *plan], plan, strict=False):
        start = earliest_start(burn, epoch)
        if burn.event:
            start = np.maximum(start, stop)
        elif before is not None:
            slack = -TOUCHING if burn.seconds or before.seconds else TOUCHING
            if (early := start < stop + slack).any():
                times = (float(np.broadcast_to(t, early.shape)[early][0]) for t in (start, stop))
                raise overlap(burn, before, *times)
        stop = start + burn.seconds


def _check_fuel(plan: Sequence[Burn], mass: float | None, epoch: Epoch | None) -> None:
    for burn in plan:
        if mass is None and (key := "thrust" if burn.thrust else "isp" if burn.isp else None):
            raise InputError(f"{burn.place}: {key}: needs the mass at the epoch, as mass: 120 kg")
        if mass is None or not burn.isp:
            continue
        start = float(earliest_start(burn, epoch).max())
        ahead = min(max(start + burn.seconds, 0.0), burn.seconds)
        if burn.thrust:
            fuel = burn.thrust / (1000 * burn.isp * STANDARD_GRAVITY) * ahead
        else:
            fuel = mass * (1 - burn.mass_ratio) * (start + burn.seconds >= 0)
        if fuel >= mass * (1 - 1e-6) or burn.mass_ratio < 1e-6:
            key = "thrust" if burn.thrust else "dv"
            raise InputError(
                f"{burn.place}: {key}: it needs {max(fuel, mass):,.4g} kg of fuel, but the whole "
                f"mass is then only {mass:,.4g} kg"
            )
        mass -= fuel
