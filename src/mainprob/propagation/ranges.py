"""Where each method can be trusted, and where it is refused."""

import numpy as np

from mainprob.arrays import Floats, Mask
from mainprob.errors import InputError
from mainprob.orbit import Orbit
from mainprob.theory import kepler
from mainprob.theory.angles import TURN, nearest_turns

FIRST_ORDER = ("full", "simplified", "printed")
LARGEST_FIRST_ORDER_J = 0.005
LARGEST_J_ADVANCE = 10.0
SHORT_ARC = 1.0  # radians

_ROUNDING = "rounding has eaten the answer"
_SLOW = "it would run for many minutes; use method precise"
MOST_REVOLUTIONS = {
    "full": (1e9, _ROUNDING),
    "precise": (1e7, _ROUNDING),
    "printed": (1e6, _SLOW),
    "simplified": (1e6, _SLOW),
    "numeric": (1e5, _SLOW),
}


def review(orbit: Orbit, method: str, earliest: Floats, latest: Floats) -> list[str]:
    """Warnings for times between these two, each once for all the orbits. Raises if too far."""
    conic, motion = orbit._conic, orbit._motion
    advance = check_reach(orbit, method, np.maximum(np.abs(earliest), np.abs(latest)))
    J, height = np.abs(motion.J), conic.p / (1 + conic.e) - orbit.body.radius
    found = [(height < 0, "periapsis is {:.1f} km below the surface", -height)]
    # Metres for km give a faultless orbit, only not the one that was meant.
    absurd = (conic.e > 1000) | (orbit.body.mu > 1e12) | (orbit.body.is_earth & (height > 2e6))
    found.append(
        (
            absurd,
            "this orbit, with its periapsis {:.3g} km up, looks as if m were given for km",
            height,
        )
    )
    if method in FIRST_ORDER:
        text = f"J = {{:.3g}} is over {LARGEST_FIRST_ORDER_J}, too large for first-order {method}"
        found.append((J > LARGEST_FIRST_ORDER_J, text + "; use method precise", J))
    if method == "simplified":
        arc = np.maximum(-kepler_advance(orbit, earliest), kepler_advance(orbit, latest))
        text = f"simplified holds for {SHORT_ARC:g} rad of θ, but this run reaches {{:.3g}} rad"
        # Kepler's arc differs from the method's own at order J.
        beyond = arc > SHORT_ARC + 1e-9 + 4 * J * (1 + conic.e) ** 2
        found.append((beyond, text + "; use method full or precise", arc))
    elif method in FIRST_ORDER:
        text = f"{method} holds to J|θ − θ0| = {LARGEST_J_ADVANCE:g}, but this run reaches {{:.3g}}"
        found.append((J * advance > LARGEST_J_ADVANCE, text + "; use method precise", J * advance))
    return [_summary(orbit, *finding) for finding in found if np.any(finding[0])]


def check_reach(orbit: Orbit, method: str, seconds: Floats) -> Floats:
    """The mean advance of θ by these times, unless it is beyond the method's limit."""
    advance = orbit._motion.n * orbit._motion.frequency * np.abs(seconds)
    _check_revolutions(orbit, method, advance / TURN)
    return advance


def check_advance(orbit: Orbit, method: str, advance: Floats) -> None:
    """Refuse advances of θ beyond an asymptote, or too far round."""
    conic, escapes = orbit._conic, np.atleast_1d(orbit._motion.alpha <= 0)
    for extreme in (advance.min(axis=1), advance.max(axis=1)):
        _refuse_beyond(orbit, escapes & (np.abs(conic.f + extreme) >= np.pi + 0.2), extreme)
        _check_revolutions(orbit, method, np.abs(extreme) / TURN)


def check_reached(orbit: Orbit, method: str, advance: Floats, seconds: Floats) -> None:
    missed = ~np.isfinite(seconds)
    if missed.any():
        first = np.broadcast_to(advance, missed.shape)[
            np.arange(len(missed)), missed.argmax(axis=1)
        ]
        _refuse_beyond(orbit, np.asarray(missed.any(axis=1)), first)


def _refuse_beyond(orbit: Orbit, beyond: Mask, advance: Floats) -> None:
    if beyond.any():
        row = int(beyond.argmax())
        e, f = (float(np.ravel(value)[row]) for value in (orbit._conic.e, orbit._conic.f))
        asked = np.broadcast_to(advance, beyond.shape)[row]
        limit = np.copysign(np.arccos(-1 / max(e, 1.0)), asked) - f
        raise InputError(
            f"{orbit.place(row)}an advance of {np.degrees(asked):.6g}° from the epoch is beyond "
            f"the asymptote, which lies at about {np.degrees(limit):.4g}°; give a time instead"
        )


def _check_revolutions(orbit: Orbit, method: str, revolutions: Floats) -> None:
    limit, reason = MOST_REVOLUTIONS[method]
    if np.any(revolutions > limit):
        raise InputError(
            f"{orbit.place(int(np.argmax(revolutions)))}{np.max(revolutions):.3g} revolutions from "
            f"the epoch is over the limit of {limit:,.0f} for {method}, beyond which {reason}"
        )


def kepler_advance(orbit: Orbit, seconds: Floats) -> Floats:
    """The advance of θ in so many seconds, were there no J2."""
    conic, motion = orbit._conic, orbit._motion
    shape = kepler.unit_conic(conic.e, conic.p_over_a)
    with np.errstate(all="ignore"):
        n = np.maximum(shape.alpha, 0) ** 1.5
        start = np.where(
            conic.e < 0.5,
            kepler.mean_from_true(conic.f, conic.e) / n,
            kepler.time_since_periapsis(1 / conic.u, conic.e_sin_f, shape),
        )
        time = start + seconds * motion.frequency
        laps = nearest_turns(time * n)
        time = time - np.where(laps == 0, 0.0, laps * TURN / n)
        f = kepler.point_at_time(time, shape, kepler.first_guess(time, shape))[0].f
    return f + TURN * laps - conic.f


def _summary(orbit: Orbit, concerned: Mask, text: str, values: Floats) -> str:
    worst = int(np.argmax(np.where(concerned, values, -np.inf)))
    message, count = text.format(np.ravel(values)[worst]), np.count_nonzero(concerned)
    if count > 1:
        return f"{count:,} orbits, of which the worst is {orbit.place(worst)}{message}"
    return f"1 orbit ({orbit.label(worst)}): {message}" if orbit.shape else message
