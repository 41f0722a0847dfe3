"""The checks that a list of burns must pass before it is flown."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from mainprob.base.arrays import Floats
from mainprob.burns import LOCAL_FRAMES, OWN_AXES, STANDARD_GRAVITY, Burn, seconds_after
from mainprob.errors import InputError, located
from mainprob.time.scales import Epoch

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
