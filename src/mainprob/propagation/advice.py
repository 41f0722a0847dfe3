"""What a user should know about a run: what its method leaves out, and what its input lacks.

A solver says where it is outside its own range. All other notes and warnings on a run are here.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from mainprob.aliases import Floats
from mainprob.bodies import EARTH
from mainprob.errors import InputError, PropagationError
from mainprob.forces import COEFFICIENTS, DEFAULT_FORCES, FACTORS
from mainprob.messages import argument, caution, note, warn, wording
from mainprob.orbit.orbit import Orbit
from mainprob.propagation.solver import Solver
from mainprob.propagation.validity import OrbitWarning, orbit_warnings

_LARGEST_DRAG_SHIFT = 50.0  # km that an element set's drag would move a run without it
_FARTHEST_FROM_FILE = 10.0  # km
_NEGLIGIBLE_SHIFT = 0.5  # km that a frame would move a run
_SAME_DATE = 1e-7  # seconds
# Perigee heights in km, below which an orbit without drag gets a note.
_DRAG_MATTERS_BELOW = 600.0
_TLE_DRAG_MATTERS_BELOW = 2000.0
# The Cd and the Cr of real satellites lie between these.
_BARE_FACTORS = {"drag": (2.0, 3.0), "radiation": (1.0, 2.0)}


def explain(orbit: Orbit, solver: Solver) -> None:
    """Give the notes on this method for these orbits, which hold whatever the span."""
    if solver.follows_input:
        return
    if orbit.element_set is not None:
        note(
            "sgp4-start",
            f"{orbit.file or 'the orbit'} has SGP4 mean elements; the start is SGP4's state at the "
            f"epoch, in TEME, and {argument('method', 'sgp4')} would follow SGP4 throughout",
        )
    if solver.has_forces:
        _explain_forces(orbit)
    elif orbit.element_set is None and orbit.forces is None:  # those have warnings of their own
        given = [key for key in COEFFICIENTS if _is_given(getattr(orbit.metadata, key))]
        if given:
            note(
                "j2-only",
                f"the input gives {' and '.join(given)}, which method {solver.name} leaves out; "
                f"{argument('method', 'perturbed')} includes the real forces",
            )


def _is_given(coefficient: Floats | None) -> bool:
    return coefficient is not None and bool(coefficient.any())


def review(
    orbit: Orbit, solver: Solver, earliest: Floats, latest: Floats, uses_frame: bool
) -> None:
    """Give every note and warning on a run between two times, in seconds since each epoch.

    A run `uses_frame` if it turns its states to the Earth, the Sun or a frame, or names theirs.
    """
    farthest = np.maximum(np.abs(earliest), np.abs(latest))
    explain(orbit, solver)
    if orbit.trajectory is not None and not solver.follows_input and not orbit.burns:
        _compare_with_file(orbit, solver, earliest, latest)
    if orbit.lacks_frame:
        warn_of_lost_frame(orbit, None if uses_frame else farthest)
    follows_conic = solver.coverage() is None  # and not a file's own states
    found = orbit_warnings(orbit) if follows_conic else []
    for warning in found + solver.range_warnings(earliest, latest):
        warning.send(orbit)
    if orbit.element_set is not None and not (solver.has_forces or solver.follows_input):
        _dropped_drag(orbit, orbit.element_set, farthest).send(orbit)
    if orbit.burns:
        _warn_of_unflown_burns(orbit, solver, earliest, latest)
    if solver.has_forces:
        _warn_of_coefficients(orbit)
    elif orbit.forces is not None:
        text = f"method {solver.name} ignores the forces given; method perturbed uses them"
        warn("forces-ignored", text)
    if solver.name == "sgp4" and orbit.body != EARTH:
        warn("forces-ignored", "method sgp4 ignores the body's constants; it has those of WGS 72")


def _dropped_drag(orbit: Orbit, sets: Floats, farthest: Floats) -> OrbitWarning:
    from mainprob.theory.sgp4 import ElementSet, drag_shift

    shift = drag_shift(ElementSet(*sets.T), farthest)
    major_axis = np.abs(2 * orbit.conic.p / orbit.conic.p_over_a)
    text = (
        "the element set's drag, which the J2 motion leaves out, would move the object by "
        f"about {{:,.0f}} km within this run; use {argument('method', 'sgp4')}"
    )
    return OrbitWarning("j2-only", shift > _LARGEST_DRAG_SHIFT, text, np.fmin(shift, major_axis))


def _warn_of_unflown_burns(orbit: Orbit, solver: Solver, earliest: Floats, latest: Floats) -> None:
    """Name the burns between the epoch and these times that the method cannot fly."""
    from mainprob.burns import earliest_start

    missed = []
    for burn in (burn for burn in orbit.burns if not solver.can_fly(burn)):
        start = earliest_start(burn, orbit.epoch)
        stop = start + (np.inf if burn.event else burn.seconds)
        ahead = (latest > start) & (latest > 0) & ((stop > 0) | (start >= 0))
        if np.any(ahead | ((earliest < stop) & (earliest < 0) & (start < 0))):
            missed.append(burn)
    if not missed:
        return
    kind = "finite burn" if missed[0].seconds else "impulse"
    others = f", nor {len(missed) - 1} more" if len(missed) > 1 else ""
    remedy = "methods full, precise and perturbed do"
    if any(burn.seconds for burn in missed):
        remedy = f"{argument('method', 'perturbed')} does"
    warn(
        "burn-not-flown",
        f"{missed[0].place}: method {solver.name} does not fly this {kind}{others}, "
        f"which the run reaches; {remedy}",
    )


# The input's file


def warn_of_lost_frame(orbit: Orbit, farthest: Floats | None = None) -> None:
    """Warn of states that surely had a frame, if the lack of its name moves the results.

    `farthest` is for a run whose only use of the frame is the pole that J2 acts about.
    """
    from mainprob.earth.frames import true_of_epoch_to_gcrf

    assert orbit.epoch is not None
    rotation = true_of_epoch_to_gcrf(orbit.epoch[0] if orbit.epoch.shape else orbit.epoch)
    shifts = np.linalg.norm(rotation - np.eye(3), 2) * orbit.conic.p / orbit.conic.u
    if farthest is not None:
        shifts = shifts * np.minimum(np.abs(orbit.J) * orbit.mean_motion * farthest, 1)
    if (shift := np.max(shifts)) >= _NEGLIGIBLE_SHIFT:
        warn(
            "no-frame",
            f"{orbit.file}: names no frame, so z is taken as the pole; if its rows are in GCRF or "
            f"EME2000, that moves these results by up to {shift:,.{0 if shift >= 10 else 1}f} km. "
            f"Give {wording(command='--input-frame', python='frame=')}, "
            "or write the table with the column group frame",
        )


def _compare_with_file(orbit: Orbit, solver: Solver, earliest: Floats, latest: Floats) -> None:
    """Review a run from one state of each object, where the file lists others."""
    assert orbit.trajectory is not None
    trajectories = orbit.trajectory.ravel()
    earliest, latest = (np.broadcast_to(end, orbit.size) for end in (earliest, latest))
    if orbit.epoch is not None:
        ends = np.where(np.abs(earliest) > np.abs(latest), earliest, latest)
        _warn_of_divergence(orbit, solver.guide, trajectories, ends)
    for trajectory, low, high in zip(trajectories, earliest, latest, strict=True):
        first, last = trajectory.extent
        if (low or high) and first - _SAME_DATE <= low and high <= last + _SAME_DATE:
            note(
                "within-file",
                f"{trajectory.file}: this run lies within the file's dates, but goes from one of "
                f"its states; {argument('method', 'interpolate')} gives the file's own",
            )
            return


def _warn_of_divergence(orbit: Orbit, solver: Solver, trajectories: Any, ends: Floats) -> None:
    """Warn if the run is far from the state that the file has nearest its end."""
    nearest = [one.nearest_position(end) for one, end in zip(trajectories, ends, strict=True)]
    seconds, listed = map(np.array, zip(*nearest, strict=True))
    try:
        solver.check_reach(seconds)
        with np.errstate(all="ignore"):
            reached = solver.states_at(seconds[:, None])[0][:, 0]
    except (InputError, PropagationError):
        return  # the run meets that itself, if it goes so far
    misses = np.nan_to_num(np.linalg.norm(reached - listed, axis=1))
    worst, count = int(np.argmax(misses)), int(np.sum(misses > _FARTHEST_FROM_FILE))
    if not count:
        return
    others = f", and {count - 1:,} more objects are over {_FARTHEST_FROM_FILE:g} km off"
    date = str(trajectories[worst].start.plus(seconds[worst]))[:19]
    warn(
        "leaves-file",
        f"{trajectories[worst].file}: {orbit.place(worst)}at {date} the run is "
        f"{misses[worst]:,.0f} km from the file's own state{others if count > 1 else ''}, through "
        f"a manoeuvre or forces that are left out; {argument('from_', date)} starts from that "
        f"state, and {argument('method', 'interpolate')} follows the file",
    )


# The forces


def _has_every_force(orbit: Orbit) -> bool:
    return orbit.body == EARTH and orbit.epoch is not None


def _explain_forces(orbit: Orbit) -> None:
    body, forces = orbit.body, orbit.forces or DEFAULT_FORCES
    has_tesserals = forces.gravity > 1 and forces.order != 0
    if _has_every_force(orbit):
        note_large_coefficients(orbit)
        if (text := missing_drag(orbit)) is not None:
            note("no-drag", text)
    elif has_tesserals or forces.sun or forces.moon or forces.tides:
        if body == EARTH:
            caution(
                "zonals-only",
                "without an epoch the Earth has its zonals only: no tesserals, Sun, Moon, tide, "
                "drag or radiation; give an epoch for those",
            )
        elif body.is_earth and orbit.forces is not None and orbit.epoch is not None:
            text = "a body of your own has its zonals only; for the real forces, use earth"
            caution("zonals-only", text)
    if body != EARTH:
        degree = min(forces.gravity, 2 + len(body.zonals))
        more = "; a real orbit there needs more" if body.name in ("moon", "mars") else ""
        text = f"the body {body.name} has zonals to degree {degree}, and no other force{more}"
        note("zonals-only", text)
    if orbit.element_set is not None:
        note(
            "tle-accuracy",
            "a run from a TLE is no better than the TLE, which is kilometres off; for metres, "
            f"give measured positions to: {wording(command='mainprob fit', python='fit')}",
        )


def _warn_of_coefficients(orbit: Orbit) -> None:
    """Warn of a coefficient that cannot be used, or that was most likely not meant."""
    if _has_every_force(orbit):
        for key in COEFFICIENTS:
            if _looks_bare(orbit, key):
                warn("large-coefficient", _too_large(orbit, key))
        return
    given = [key for key in COEFFICIENTS if orbit.coefficient(key).any()]
    if orbit.forces is not None and orbit.forces.empirical:
        given.append("empirical")
    if given:
        needs = "an epoch" if orbit.body == EARTH else "the body earth"
        text = f"{' and '.join(given)} left out: the atmosphere and the Sun need {needs}"
        warn("forces-ignored", text)


def note_large_coefficients(orbit: Orbit) -> None:
    for key in COEFFICIENTS:
        if _largest(orbit, key) > 1 and not _looks_bare(orbit, key):
            note("large-coefficient", _too_large(orbit, key))
    if orbit.has_drag_from_decay and (drag := orbit.coefficient("drag")).max() > 1:
        others = f", and {more:,} more sets over 1" if (more := np.sum(drag > 1) - 1) else ""
        note(
            "large-coefficient",
            f"{orbit.place(int(drag.argmax()))}the element set's decay gives a Cd·A/m of "
            f"{drag.max():.2g} m²/kg{others}: a foil, or else a manoeuvre or noise in its B*",
        )


def _largest(orbit: Orbit, key: str) -> float:
    """Return the largest coefficient that a person wrote. That of a TLE is worked out."""
    stated = getattr(orbit.forces or DEFAULT_FORCES, key)
    given = orbit.given_coefficient(key) if orbit.element_set is None else stated
    return float(given if isinstance(given, float) else np.max(given, initial=0.0))


def _looks_bare(orbit: Orbit, key: str) -> bool:
    """Whether Cd or Cr seems to have been given without its A/m."""
    low, high = _BARE_FACTORS[key]
    return low < _largest(orbit, key) < high


def _too_large(orbit: Orbit, key: str) -> str:
    factor = FACTORS[key].title()
    return (
        f"{key} is {_largest(orbit, key):g} m²/kg, as for a foil; it is {factor}·A/m, about 0.02 "
        f"for a satellite, and not {factor} alone or m/({factor}·A)"
    )


def missing_drag(orbit: Orbit, below: float | None = None) -> str | None:
    """Describe the orbits that have no drag, and a perigee under this height in km."""
    is_tle = orbit.has_drag_from_decay
    below = below or (_TLE_DRAG_MATTERS_BELOW if is_tle else _DRAG_MATTERS_BELOW)
    lacks_drag = (orbit.periapsis_height < below) & (orbit.coefficient("drag") == 0)
    if not (count := np.count_nonzero(lacks_drag)):
        return None
    first = int(lacks_drag.argmax())
    example = wording(command="--force drag=0.02", python="Forces(drag=0.02)")
    remedy = f"give Cd·A/m in m²/kg, as in {example}"
    if not is_tle:
        which = f"{orbit.label(first)} dips" if orbit.shape else "the orbit dips"
        which = f"{count:,} orbits dip" if count > 1 else which
        return f"{which} below {below:,g} km with no drag; {remedy}"
    cause = _why_no_decay(orbit, first)
    if count > 1:
        cause = f"for {orbit.label(first)}, {cause}"
        return f"{count:,} element sets say nothing of drag ({cause}); {remedy}"
    return f"{orbit.place(first)}the element set says nothing of drag ({cause}); {remedy}"


def _why_no_decay(orbit: Orbit, row: int) -> str:
    from mainprob.orbit.decay_rate import HIGHEST_PERIGEE
    from mainprob.theory.sgp4 import ElementSet

    assert orbit.element_set is not None
    if (bstar := ElementSet(*np.atleast_2d(orbit.element_set)[row]).bstar) <= 0:
        return f"B* is {'negative' if bstar else 'zero'}"
    if np.ravel(orbit.periapsis_height)[row] > 0.95 * HIGHEST_PERIGEE:
        return f"above {HIGHEST_PERIGEE:,g} km an orbit is too high for B* to measure it"
    return "B* is too large to be drag"
