"""What a user should know about a run: what its method leaves out, and what its input lacks.

A solver says where it is outside its own range. All other notes and warnings on a run are here.
"""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from mainprob import engine
from mainprob.aliases import Floats
from mainprob.bodies import EARTH
from mainprob.errors import InputError, PropagationError
from mainprob.forces import COEFFICIENTS, DEFAULT_FORCES, FACTORS, Forces
from mainprob.messages import argument, caution, note, warn, wording
from mainprob.orbit.orbit import Orbit
from mainprob.propagation import solver_class
from mainprob.propagation.solver import Solver
from mainprob.propagation.validity import OrbitWarning, orbit_warnings
from mainprob.quantities import DAY
from mainprob.theory.angles import TURN

_LARGEST_DRAG_SHIFT = 50.0  # km that an element set's drag would move a run without it
_FARTHEST_FROM_INPUT = 10.0  # km that a run may be from a file's states, or from the best method's
# The default method is tried against the best one on so many orbits, over such spans in seconds.
_TRIED_ORBITS, _SHORTEST_TRIAL, _LONGEST_TRIAL = 16, 2.0**12, 2.0**18
# A sigma along the track of this share of the radius bends too far for a covariance to describe.
_LARGEST_SIGMA = 0.05
# A rough atmosphere, to that end: its density in kg/m³ at a height, and its scale height, in km.
_DENSITY, _AT_HEIGHT, _SCALE_HEIGHT = 3e-12, 400.0, 60.0
_NEGLIGIBLE_SHIFT = 0.5  # km that a frame would move a run
_SAME_DATE = 1e-7  # seconds
# Perigee heights in km, below which an orbit without drag gets a note.
_DRAG_MATTERS_BELOW = 600.0
_TLE_DRAG_MATTERS_BELOW = 2000.0
# The Cd and the Cr of real satellites lie between these.
_BARE_FACTORS = {"drag": (2.0, 3.0), "radiation": (1.0, 2.0)}


def explain(orbit: Orbit, solver: Solver) -> None:
    """Give the messages on this method for these orbits, which hold whatever the span."""
    warn_if_poor_fit(orbit)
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
    orbit: Orbit,
    solver: Solver,
    earliest: Floats,
    latest: Floats,
    uses_frame: bool,
    is_default: bool,
) -> None:
    """Give every note and warning on a run between two times, in seconds since each epoch.

    A run `uses_frame` if it turns its states to the Earth, the Sun or a frame, or names theirs.
    Its method `is_default` if the user named none.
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
    if not (solver.has_forces or solver.follows_input):
        _warn_of_j2_alone(orbit, solver, np.where(latest > -earliest, latest, earliest), is_default)
    if orbit.error_model is not None:
        _outrun_fit(orbit, farthest).send(orbit)
    if orbit.burns:
        _warn_of_unflown_burns(orbit, solver, earliest, latest)
    if solver.has_forces:
        _warn_of_coefficients(orbit)
    elif orbit.forces is not None:
        text = f"method {solver.name} ignores the forces given; method perturbed uses them"
        warn("forces-ignored", text)
    if solver.name == "sgp4" and orbit.body != EARTH:
        warn("forces-ignored", "method sgp4 ignores the body's constants; it has those of WGS 72")


def _warn_of_j2_alone(orbit: Orbit, solver: Solver, ends: Floats, is_default: bool) -> None:
    """Warn if what the input has beyond J2 would move a run that goes as far as these times."""
    if orbit.element_set is not None:
        dropped = _dropped_drag(orbit, orbit.element_set, np.abs(ends))
        dropped.send(orbit)
        if dropped.concerned.any():
            return
    elif orbit.trajectory is not None or not orbit.has_own_coefficients:
        return
    if not is_default or np.abs(ends).max() < _SHORTEST_TRIAL:
        return
    row, shift = _shift_by_best_method(orbit, solver, np.broadcast_to(ends, orbit.size))
    if shift > _FARTHEST_FROM_INPUT:
        left_out = "drag and forces" if orbit.element_set is None else "SGP4 theory and drag"
        warn(
            "j2-only",
            f"{orbit.place(row)}the default method, {solver.name}, has J2 alone; the input's own "
            f"{left_out} would move this run by about {float(f'{shift:.2g}'):,.0f} km; "
            f"use {argument('method', 'auto')}",
        )


def _dropped_drag(orbit: Orbit, sets: Floats, farthest: Floats) -> OrbitWarning:
    from mainprob.theory.sgp4 import ElementSet, drag_shift

    shift = drag_shift(ElementSet(*sets.T), farthest)
    major_axis = np.abs(2 * orbit.conic.p / orbit.conic.p_over_a)
    text = (
        "the element set's drag, which the J2 motion leaves out, would move the object by about "
        f"{{:,.0f}} km within this run; use {argument('method', 'sgp4')} or "
        f"{argument('method', 'auto')}"
    )
    return OrbitWarning("j2-only", shift > _LARGEST_DRAG_SHIFT, text, np.fmin(shift, major_axis))


def _shift_by_best_method(orbit: Orbit, solver: Solver, ends: Floats) -> tuple[int, float]:
    """Estimate how far the input's best method would move a run: the worst row, and its km.

    The two methods are run on a sample of the orbits: the lowest, and some from all along. The
    trial is cheap, since its field is short and it ends after three days, beyond which the distance
    is taken to grow steadily. It is kept with the orbit, for a program that asks again and again.
    """
    longest = float(ends[np.abs(ends).argmax()])
    length = min(2.0 ** np.ceil(np.log2(abs(longest))), _LONGEST_TRIAL)
    times = np.copysign(np.linspace(0, length, 129), longest)
    trials = vars(orbit).setdefault("_trials", {})
    if times[-1] not in trials:
        lowest = np.argsort(np.ravel(orbit.periapsis_height))[: _TRIED_ORBITS // 2]
        rows = np.union1d(lowest, np.linspace(0, orbit.size - 1, _TRIED_ORBITS // 2).astype(int))
        sample = (orbit[rows] if orbit.shape else orbit).coasting()
        best = solver_class(sample.best_method)(replace(sample, forces=Forces(gravity=8)), 1)
        with engine.decided(False), np.errstate(all="ignore"):
            try:
                apart = best.states_at(times[None])[0]
                apart -= solver_class(solver.name)(sample, 1).states_at(times[None])[0]
            except PropagationError:  # then neither method can be blamed
                apart = np.zeros((len(rows), len(times), 3))
        trials[times[-1]] = rows, np.fmax.accumulate(np.linalg.norm(apart, axis=-1), axis=1)
    rows, distances = trials[times[-1]]
    shares = np.abs(ends[rows]) / length
    reached = distances[np.arange(len(rows)), (shares.clip(0, 1) * (len(times) - 1)).astype(int)]
    shifts = np.minimum(reached * shares.clip(1), 2 * np.ravel(orbit.conic.p)[rows])
    return int(rows[shifts.argmax()]), float(shifts.max())


def warn_if_poor_fit(orbit: Orbit) -> None:
    if orbit.poor_fit is not None:
        warn(
            "poor-fit",
            f"{orbit.file or 'the orbit'} is from a poor fit, with {orbit.poor_fit:.3g} km of "
            "residual, so it may be far off; fit it again, or take its key poor_fit away",
        )


def _outrun_fit(orbit: Orbit, farthest: Floats) -> OrbitWarning:
    """Check that a fitted orbit is not run until its error is too large to mean anything.

    The error along the track is that of the period, which grows with the time, and that of the
    drag, which grows with its square. A rough size does, since it decides only the week.
    """
    assert orbit.error_model is not None
    conic, mu, sizes = orbit.conic, orbit.body.mu, orbit.error_model.flat[0].sizes
    density = _DENSITY * np.exp((_AT_HEIGHT - orbit.periapsis_height) / _SCALE_HEIGHT)
    density /= np.sqrt(1 + TURN * conic.p * conic.e / _SCALE_HEIGHT)  # as a mean over a revolution
    drag = np.hypot(orbit.coefficient("drag") * sizes.get("density", 0.0), sizes.get("drag", 0.0))
    acceleration = 500 * density * drag * mu / conic.p  # ½ ρ B v², in km/s²
    acceleration = np.hypot(acceleration * orbit.body.is_earth, 1e-12 * sizes.get("along", 0.0))
    r, v = orbit.position, orbit.velocity
    gradient = np.concatenate([mu * r / np.vecdot(r, r)[..., None] ** 1.5, v], axis=-1)  # of energy
    variance = np.einsum("...i,...ij,...j", gradient, np.asarray(orbit.covariance), gradient)
    drift = 3 * np.sqrt(np.abs(variance) / np.vecdot(v, v))
    sigma = np.hypot(drift * farthest, 1.5 * acceleration * farthest**2)
    text = (
        "this run reaches {:,.0f} d from the epoch of the fit, where its error along the track is "
        "hundreds of km or more, and its sigma means nothing; fit newer positions"
    )
    return OrbitWarning(
        "old-fit", sigma > _LARGEST_SIGMA * conic.p, text, farthest / DAY + 0 * sigma
    )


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
    worst, count = int(np.argmax(misses)), int(np.sum(misses > _FARTHEST_FROM_INPUT))
    if not count:
        return
    others = f", and {count - 1:,} more objects are over {_FARTHEST_FROM_INPUT:g} km off"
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
