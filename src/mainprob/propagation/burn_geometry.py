"""Where a burn points, and where along an orbit it starts. All is in the axes of the pole."""

import numpy as np

from mainprob.base.arrays import Floats
from mainprob.burns import APSIDES, LOCAL_FRAMES, OWN_AXES, Burn
from mainprob.errors import InputError
from mainprob.orbit import Orbit
from mainprob.propagation.solver import Solver
from mainprob.theory.perturbed.model import INERTIAL, RTN, TNW
from mainprob.theory.twobody.angles import TURN

_ROUND, _EQUATORIAL = 1e-5, 1e-6  # e and sin i, below which there is no apsis or node
_SAMPLES_A_REVOLUTION = 48
_JUST_PASSED = 1e-6  # of a revolution; an event so soon is where the orbit already is


def pointing(burn: Burn, orbit: Orbit, start: float) -> tuple[int, Floats]:
    """The axes of `theory.perturbed.thrust` in which the burn is steady, and its unit vector."""
    unit = burn.unit_vector
    if burn.frame == "VNB":
        return TNW, np.array([unit[0], -unit[2], unit[1]])
    if burn.frame in LOCAL_FRAMES:
        return RTN if burn.frame == "RTN" else TNW, unit
    if orbit.frame is None or orbit.epoch is None:
        return INERTIAL, unit
    from mainprob.earth.frames import to_pole

    frame = orbit.frame if burn.frame == OWN_AXES else burn.frame
    frozen = orbit.frame_epoch if frame == orbit.frame else None
    return INERTIAL, to_pole(frame, orbit.epoch.plus(start), unit, unit, frozen, orbit.epoch)[0]


def _local_axes(first: Floats, position: Floats, velocity: Floats) -> Floats:
    normal = np.cross(position, velocity)
    first, normal = first / np.linalg.norm(first), normal / np.linalg.norm(normal)
    return np.array([first, np.cross(normal, first), normal])


def after_impulse(position: Floats, velocity: Floats, frame: int, dv: Floats) -> Floats:
    if frame == INERTIAL:
        return velocity + dv
    return velocity + dv @ _local_axes(position if frame == RTN else velocity, position, velocity)


def before_impulse(position: Floats, velocity: Floats, frame: int, dv: Floats) -> Floats:
    """The inverse of `after_impulse`, whose axes are those of the velocity before; or NaN."""
    if frame == INERTIAL:
        return velocity - dv
    up, ahead, normal = _local_axes(position, position, velocity)
    climb = velocity @ up
    level = np.sqrt((velocity @ ahead) ** 2 - dv[2] ** 2)  # in the plane of the orbit before
    ahead = (level * ahead - dv[2] * normal) / np.hypot(level, dv[2])
    if frame == RTN:
        climb, level = climb - dv[0], level - dv[1]
    else:
        along = np.sqrt(climb**2 + level**2 - dv[1] ** 2)
        slope = np.arctan2(climb, level) + np.arctan2(dv[1], along)
        climb, level = (along - dv[0]) * np.sin(slope), (along - dv[0]) * np.cos(slope)
    return np.asarray(climb * up + (level if level > 0 else np.nan) * ahead)


def time_of_event(burn: Burn, coast: Solver, start: float) -> float:
    """The first of the burn's apsides or nodes after this time; infinite if the orbit ends first.

    J2 can give a nearly round orbit two of one apsis in a revolution. Then it is the more extreme.
    """
    from scipy.optimize import brentq

    is_apsis, sign = (
        burn.event in APSIDES,
        1 if burn.event in ("periapsis", "ascending-node") else -1,
    )
    _require_event(burn, coast.orbit)

    def rising(seconds: Floats) -> tuple[Floats, Floats]:
        position, velocity = (vectors[0] for vectors in coast.states_at(np.atleast_2d(seconds)))
        signal = np.vecdot(position, velocity) if is_apsis else position[:, 2]
        return sign * signal, sign * np.linalg.norm(position, axis=1)

    advances = np.append(
        _JUST_PASSED, np.arange(1, 2 * _SAMPLES_A_REVOLUTION) / _SAMPLES_A_REVOLUTION
    )
    advances = coast.advance_at(np.array([start])) + TURN * advances
    times = coast.seconds_at(advances[None])[0]
    times = times[times < coast.reach.seconds]
    values, radii = rising(times) if len(times) else (times, times)
    if is_apsis and len(times) > _SAMPLES_A_REVOLUTION and _is_round(radii):
        raise _no_event(burn, "is a circle, but for the ripple of J2")
    cells = np.flatnonzero((values[:-1] < 0) & (values[1:] >= 0))
    if not len(cells):
        if np.isnan(values).any():
            return np.inf
        raise InputError(
            f"{burn.place}: at: the orbit has no {burn.event} after t = {start:,.1f} s"
        )
    cells = cells[cells < cells[0] + 0.75 * _SAMPLES_A_REVOLUTION] if is_apsis else cells[:1]
    roots = np.array(
        [brentq(lambda t: rising(t)[0][0], *times[n : n + 2], xtol=1e-9) for n in cells]
    )
    return float(roots[rising(roots)[1].argmin()])


def _require_event(burn: Burn, orbit: Orbit) -> None:
    e, cause = float(orbit.conic.e), ""
    if burn.event in APSIDES and e < _ROUND:
        cause = f"is a circle (e = {e:.1g})"
    elif burn.event == "apoapsis" and orbit.motion.alpha <= 0:
        cause = f"is {'a hyperbola' if e > 1 else 'open'} (e = {e:.6g})"
    elif burn.event not in APSIDES and orbit.conic.s < _EQUATORIAL:
        cause = "lies in the equator"
    if cause:
        raise _no_event(burn, cause)


def _is_round(radii: Floats) -> bool:
    """Whether the radius, at equal steps of θ, has no swing once a revolution."""
    mean, swing = np.abs(np.fft.rfft(radii[:_SAMPLES_A_REVOLUTION])[:2])
    return bool(2 * swing < _ROUND * mean)


def _no_event(burn: Burn, cause: str) -> InputError:
    return InputError(
        f"{burn.place}: at: the orbit {cause}, so it has no {burn.event}; give a time"
    )
