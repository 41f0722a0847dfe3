"""Orbit determination from start to end. `_estimate` lists the steps.

1. Initial orbit determination gives a state near the middle of the positions.
2. Arc extension fits ever longer arcs around that state. Each predicts the next well enough for
   least squares, which a guess could not do for days.
3. Least squares converges on all the positions, at the epoch that was asked for.
4. Unlisted burns and a steady thrust are estimated, if they explain the residuals. If the fit is
   poor even so, or there is none, it starts again on the positions after the last disturbance.
5. Refinement adds empirical accelerations, and finds the errors and so the covariance.
6. `report.review` judges the result, and the `Fit` keeps what it says.
"""

from __future__ import annotations

import contextlib
from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any, Literal, NamedTuple

import numpy as np

from mainprob.aliases import Floats, Method
from mainprob.analysis.initial_orbit import initial_state
from mainprob.analysis.velocities import length
from mainprob.burns import Burn
from mainprob.ephemeris import Ephemeris
from mainprob.errors import InputError, PropagationError, located
from mainprob.estimation import manoeuvres, report
from mainprob.estimation.least_squares import Estimate, LeastSquares, NoStateError, require_finite
from mainprob.estimation.model import (
    ELEMENTS,
    FitModel,
    FitSettings,
    StateModel,
    fit_settings,
    model_for,
)
from mainprob.estimation.observations import (
    Observations,
    circular_orbit,
    of_ephemeris,
    one_orbit,
    own_states,
    read_prior,
    read_subject,
)
from mainprob.estimation.refinement import refined
from mainprob.estimation.report import Fit
from mainprob.estimation.residuals import Candidate, is_poor, quiet_reach
from mainprob.forces import COEFFICIENTS, Forces
from mainprob.formats.source import ReadOptions
from mainprob.messages import Advance, collecting, detail, progress, send, wording
from mainprob.orbit.orbit import Orbit
from mainprob.propagation import method_name
from mainprob.propagation.cost import announced
from mainprob.propagation.propagator import Propagator
from mainprob.quantities import DAY
from mainprob.theory.conic import local_parts
from mainprob.time.epoch import Epoch
from mainprob.time.python_times import read_times
from mainprob.time.span import Origin, RunSettings, Span, run_settings

if TYPE_CHECKING:
    from mainprob.formats.text import Readable, Table
    from mainprob.time.epoch import Date, Time

_MOST_POINTS = 50_000  # in the least squares; more would add time and memory, and little else
_RUNS = 20  # of one orbit over the span, which cost about as much as a fit
_FARTHEST_EPOCH = 30  # days from the positions, or else three times their span
# Arc extension: the radians of the first arc on each side, and how many positions an arc has.
_FIRST_SWEEP = 1.0
_FEWEST_IN_ARC, _MOST_IN_ARC = 10, 600
_GROWTH, _LEAST_GROWTH = 5.0, 1.3  # from one arc to the next
# As shares of the distance: a prediction that least squares can mend, and a fit that is none.
_NEAR, _HOPELESS = 0.05, 0.05
# Least squares stops at a step under this share of the residual: for an arc, and at the end.
_ROUGHLY, _CLOSELY = 0.3, 1e-3
# The revolutions of an undisturbed part: the fewest that give an orbit, and that also show drag.
_FEWEST_REVOLUTIONS, _FEWEST_FOR_DRAG = 0.9, 2.5
_SHRINK = 0.7  # the share that is tried next, of a part that no orbit follows
_SAME_DRAG = 1.4  # a factor by which the density of some hours may differ from that of their day


def fit(
    ephemeris: Ephemeris | Orbit | Table | Readable | Sequence[Table | Readable] | Observations,
    method: Method | str | None = None,
    *,
    start: Time | Span | None = None,
    span: Time | Span | None = None,
    stop: Time | Span | None = None,
    forces: Forces | None = None,
    solve: str | Sequence[str] | None = None,
    epoch: Literal["first", "last"] | Date | None = None,
    empirical: bool = True,
    format: str | None = None,
    verbose: bool = False,
    prior: Orbit | Fit | Readable | None = None,
) -> Fit:
    """Find the orbit that passes nearest some positions, and its covariance.

    The method is batch least squares, and it needs no first guess. Outliers are set aside. A burn
    or a steady thrust is solved for with the orbit, if that explains the residuals.

    Parameters
    ----------
    ephemeris : Ephemeris, Orbit, path, file, table, or list of paths, files or tables
        The positions: an `Ephemeris`, or what `load_ephemeris` takes, such as a DataFrame or files
        that join. A TLE or an OMM is fitted through SGP4's states around its epoch. Any other
        orbit can be fitted as an element set, through its own states after its epoch.
    method : {"perturbed", "full", "precise", "sgp4"}, optional
        The method that is to propagate the fitted orbit. The default is `perturbed`. With the
        `format` "tle" or "omm" that is always SGP4, and `method` gives an orbit's own states.
    start : time or date, optional
        The first position to use, as a date or as a time since the first state or the orbit's
        epoch: seconds, a `timedelta`, or text such as "6 h" or "2 rev".
    span : time, optional
        How much to fit. Without a `start`, "-1 d" is the last day. The default is all of the
        positions, or of an orbit's own states, a day or two revolutions, whichever is longer.
    stop : time or date, optional
        The last position to use, in place of `span`. It counts as `start` does.
    forces : Forces, optional
        The forces of method `perturbed`. A coefficient that they state is held. By default a low
        orbit gets the whole gravity field. For an element set, they give the orbit's own states.
    solve : str or sequence of str, optional
        What to fit besides the state: some of "drag", "radiation" and "empirical", or "none".
        The default is what the positions show and `forces` leaves open.
    epoch : {"first", "last"} or date, optional
        The epoch of the fitted orbit. The default is the last position's, or an orbit's own.
    empirical : bool, default True
        Whether the default of `solve` may take empirical accelerations.
    format : {"config", "opm", "tle", "omm"}, optional
        The file that the fit is meant for, so that it uses only what that can hold. An OPM has
        neither the degree of the field nor empirical accelerations.
    verbose : bool, default False
        Whether to send the summary that the command prints to the logger `mainprob`, at DEBUG.
    prior : Orbit, Fit or path, optional
        An earlier fit or any config of the same object. It gives the names, the mass, the planned
        burns, and the forces unless `forces` does. Its coefficients stand unless the positions know
        better. The Δv of its burns within the arc is estimated, and later ones are passed on.

    Returns
    -------
    Fit
        The orbit with its covariance, and the residuals in km. `write` saves it.

    Raises
    ------
    InputError
        If there are under three positions, if they lie on no orbit, or if the method cannot fit
        what is asked for.
    PropagationError
        If no orbit follows all of the positions. The message gives the likely cause.

    Warns
    -----
    MainprobWarning
        Of an unlisted burn or thrust, a burn that missed its plan, a poor fit, a short arc, many
        outliers, or a coefficient that means little.

    Examples
    --------
    >>> result = mainprob.fit("configs/measured.oem", "precise", span="2 h")
    >>> result.residuals.shape, round(result.rms, 1)
    ((25, 3), 0.1)
    >>> mainprob.fit(result.orbit, format="tle", span="2 rev").method
    'sgp4'
    """
    if stop is None and _is_date(span):
        span, stop = None, span
    run = run_settings(None if method is None else method_name(method), start, span, stop)
    prior = None if prior is None else read_prior(prior.orbit if isinstance(prior, Fit) else prior)
    settings = fit_settings(run.method, forces, solve, epoch, empirical, format, prior)
    subject = _subject(ephemeris, run)
    if isinstance(subject, Orbit):
        points, settings = _through_own_states(one_orbit(subject), run, settings)
    elif settings.method == "sgp4" and run.method not in (None, "sgp4"):
        raise InputError(f"a TLE or OMM holds the elements of SGP4, not those of method {method}")
    else:
        with located(subject.files[0] if subject.files else ""):
            points = subject.within(run.start, run.span)
    points = points if prior is None else points.named_after(prior)
    points.template.with_forces(settings.forces)  # which checks them
    points.require_one_arc()
    report.note_length(points, settings)
    with announced(_numpy_seconds(points, settings), work="this fit"), progress(1.0) as advance:
        with np.errstate(all="ignore"):  # a wild step is known by its NaN
            result = _estimate(points, settings, advance)
        summary = report.summary(result) if verbose else []
    for line in summary:
        detail(line)
    send(*result._messages)
    return result


def _is_date(span: Any) -> bool:
    """Say whether a span is a date, which stands for a stop."""
    with contextlib.suppress(InputError):
        return not isinstance(span, Span | None) and bool(read_times(span).dated.all())
    return False


def _subject(given: Any, run: RunSettings) -> Observations | Orbit:
    if isinstance(given, Observations | Orbit):
        return given
    if isinstance(given, Ephemeris):
        return of_ephemeris(given)
    if isinstance(given, Fit):
        raise InputError("ephemeris: expected an Ephemeris, a table or an orbit, not a Fit")
    return read_subject(given if isinstance(given, list | tuple) else [given], ReadOptions(), run)


def _through_own_states(
    orbit: Orbit, run: RunSettings, settings: FitSettings
) -> tuple[Observations, FitSettings]:
    """Give an orbit's own states as positions. The forces belong to the side that is not SGP4."""
    forces = settings.forces or orbit.forces
    if settings.method == "sgp4":
        with located(orbit.file or ""):
            orbit.require_dated_earth("an element set")
        source_method = None if run.method == "sgp4" else run.method
        points = own_states(orbit.with_forces(forces), run._replace(method=source_method))
    elif orbit.element_set is not None:
        points = own_states(orbit.with_forces(None), run._replace(method="sgp4"))
    else:
        raise InputError(
            wording(
                command=f"{orbit.file}: gives an orbit, not positions; a fit takes an ephemeris, a "
                "table with a date in each row, or a TLE or OMM; --format alone converts an orbit",
                python="ephemeris: expected an Ephemeris, a table or an element set; any other "
                "orbit is fitted only by method sgp4",
            )
        )
    # The orbit's own epoch, unless a burn may lie between that and the states.
    usual: Origin = "first" if orbit.burns or orbit.epoch is None else orbit.epoch
    forces = None if settings.method == "sgp4" else forces
    return points, replace(settings, forces=forces, epoch=settings.epoch or usual)


def _numpy_seconds(points: Observations, settings: FitSettings) -> float:
    """Guess how long numpy would work on the fit, where a kernel could."""
    if settings.method == "sgp4":
        return 0.0
    with np.errstate(over="ignore"):  # an outlier may be of any size
        radius = float(np.median(length(points.position)).clip(points.template.body.radius, 1e12))
    circle = circular_orbit(radius, points.template.body, points.epoch).with_forces(settings.forces)
    count, span = min(len(points), _MOST_POINTS), np.ptp(points.seconds, keepdims=True)
    return _RUNS * Propagator(circle, settings.method).numpy_seconds(count, span)


# The steps


def _estimate(
    given: Observations, settings: FitSettings, advance: Advance, may_cut: bool = True
) -> Fit:
    """Take the steps of a fit. `advance` gets shares of the work, which add up to 1."""
    try:
        points, plain, later_burns = _plain_fit(given, settings, advance)
    except PropagationError:  # as after a burn that no fit can cross
        may_cut &= given.is_measured and settings.method == "perturbed"
        if may_cut and (result := _fit_after_disturbance(given, settings, None)):
            return result
        raise
    sample = points.thinned(_MOST_POINTS)
    least_squares, estimate = solution = manoeuvres.explained(sample, plain)
    model, is_unexplained = least_squares.model, manoeuvres.is_unexplained(sample, solution)
    may_cut &= is_unexplained or (solution is plain and is_poor(sample, plain, drag_share=0.0))
    result = _fit_after_disturbance(given, settings, estimate.rms) if may_cut else None
    # Where drag is strong, a large residual may be ordinary, unless the part has another drag.
    if result and (is_unexplained or _drags_differ(result, estimate)):
        return result
    if solution is plain and not (estimate.converged or is_unexplained):
        cause = f"does not converge, and stays {estimate.rms:,.3f} km off"
        raise report.failure(sample[estimate.used], model.method, cause)
    advance(0.5)

    # From here on the residuals are those of the orbit as it is written, at every point.
    orbit = model.written(points.epoch, estimate.values)[0]
    states, residuals = _scored(orbit, model.method, points)
    used = estimate.used if len(sample) == len(points) else least_squares.usable(points, states)
    burns = manoeuvres.manoeuvres_of(points, solution)
    estimated = tuple(burn.estimated for burn in burns)
    found = refined(points[used], residuals[used], model, estimate, settings, estimated)
    if found.solved.keys() - COEFFICIENTS:
        residuals = _scored(found.orbit, model.method, points)[1]
    burns = [burn._replace(sigma=s) for burn, s in zip(burns, found.burn_sigmas, strict=True)]
    burns.sort(key=lambda burn: burn.estimated.start)
    times = [burn.estimated.start for burn in burns]
    if model.method == "sgp4":
        times = manoeuvres.suspected_burns(sample, solution)

    labels = {
        key: getattr(given.template.metadata, key) for key in ("number", "designator", "originator")
    }
    orbit = found.orbit.with_metadata(method=np.array(settings.method), **labels)
    assert orbit.covariance is not None
    result = Fit(
        orbit.planned([*orbit.burns, *later_burns], None),
        settings.method,
        points.seconds,
        residuals,
        used,
        orbit.covariance,
        found.solved,
        tuple(times),
        found.state,
        _files=points.files,
        _earth_data=report.earth_data_options(),
        _burns=tuple(burns),
    )
    with collecting() as messages:
        report.review(result, points, solution, is_poor(sample, solution))
    if any(message.code == "poor-fit" for message in messages):
        result = replace(result, orbit=replace(result.orbit, poor_fit=result.rms))
    return replace(result, _messages=tuple(messages))


def _plain_fit(
    given: Observations, settings: FitSettings, advance: Advance
) -> tuple[Observations, Candidate, tuple[Burn, ...]]:
    """Fit the state, the coefficients and the planned burns.

    Returns the points as counted from the fit's epoch, the solution, and the burns still to come.
    """
    sample = given.thinned(_MOST_POINTS)
    row, state = initial_state(
        sample.seconds, sample.position, sample.velocity, given.template.body
    )
    model, plan = model_for(sample, settings, state), manoeuvres.FlightPlan()
    points = _at_epoch(given, model, settings.epoch or "last")
    _check_reach(points, model, state)
    if isinstance(model, StateModel):
        plan = manoeuvres.flight_plan(settings.prior, points, model.method)
        model = replace(model, planned=plan.within, mass=plan.mass)
    least_squares = LeastSquares(model, settings)
    at_guess, values = _extend_arc(least_squares, sample, row, state, advance)
    estimate = _converge(least_squares, at_guess, values, points.thinned(_MOST_POINTS))
    return points, Candidate(least_squares, estimate), plan.later


def _fit_after_disturbance(
    given: Observations, settings: FitSettings, rms: float | None
) -> Fit | None:
    """Fit the positions after the last disturbance, if there are enough.

    `rms` is that of the fit to all the positions, or None if that fit failed.
    """
    if not (part := _after_disturbance(given, settings)) or len(part[0]) == len(given):
        return None
    result = _estimate(*part, lambda _: None, may_cut=False)
    with collecting() as messages:
        report.warn_of_disturbance(given, part[0], rms)
    return replace(result, _messages=(*messages, *result._messages))


def _drags_differ(part: Fit, whole: Estimate) -> bool:
    less, more = sorted([float(part.orbit.coefficient("drag")), whole.values[ELEMENTS]])
    return bool(more > _SAME_DRAG * less)


def _after_disturbance(
    given: Observations, settings: FitSettings
) -> tuple[Observations, FitSettings] | None:
    """Find the positions after the last disturbance, and the settings that suit them.

    They may be too few to show the coefficients. Those then come from the prior, or else from the
    positions before the first disturbance, and are held. They also show where a weak thrust ends.
    """
    last, known = _undisturbed(given, settings, -1), settings
    if not any(settings.a_priori.values()):
        first = _undisturbed(given, settings, 0)
        if last.revolutions > max(first.revolutions, _FEWEST_FOR_DRAG):
            return last.points, settings
        if first.revolutions > _FEWEST_FOR_DRAG:
            known = replace(settings, a_priori=first.coefficients)
            last = _undisturbed(given, known, -1)
    if last.revolutions < _FEWEST_FOR_DRAG:  # as it is if a thrust has not ended
        thrusting = _undisturbed(given, known, -1, has_thrust=True)
        if thrusting.revolutions > 1.5 * (last.revolutions + 1):
            return thrusting.points, known
    if not (last.revolutions and any(known.a_priori.values())):
        return None
    is_short = last.revolutions < 2 * _FEWEST_FOR_DRAG
    return last.points, replace(known, solve=known.solve or ()) if is_short else known


class _Undisturbed(NamedTuple):
    """Positions that one orbit follows, and its coefficients. No revolutions means none do."""

    points: Observations
    revolutions: float
    coefficients: dict[str, float]


def _undisturbed(
    given: Observations, settings: FitSettings, end: int, has_thrust: bool = False
) -> _Undisturbed:
    """Find the longest part that one orbit follows, from the row `end` inwards."""
    part, settings = given, replace(settings, epoch=None)
    while len(part) >= _FEWEST_IN_ARC and part.revolutions > _FEWEST_REVOLUTIONS:
        reach = float(np.ptp(part.seconds)) * _SHRINK  # unless there is a fit to say
        with contextlib.suppress(InputError, PropagationError):
            points, plain, _ = _plain_fit(part.thinned(_MOST_IN_ARC), settings, lambda _: None)
            if not (solution := manoeuvres.with_thrust(points, plain) if has_thrust else plain):
                break
            if (reach := quiet_reach(points, solution, end)) == np.inf:
                values = solution.estimate.values[ELEMENTS:].tolist()
                return _Undisturbed(
                    part, part.revolutions, dict(zip(COEFFICIENTS, values, strict=False))
                )
        part = part[np.abs(part.seconds - part.seconds[end]) <= reach]
    return _Undisturbed(part, 0.0, {})


def _at_epoch(points: Observations, model: FitModel, origin: Origin) -> Observations:
    """Count the points from the epoch that was asked for, as nearly as a file can state it."""
    if not isinstance(origin, Epoch):
        seconds = float(points.seconds[0 if origin == "first" else -1])
    elif points.epoch is None:
        raise InputError("epoch: a date needs states with an epoch")
    else:
        seconds = float(origin.since(points.epoch))
    if points.epoch is None:
        return points.counted_from(None, seconds)
    epoch = model.nearest_epoch(points.epoch.plus(seconds))
    return points.counted_from(epoch, float(epoch.since(points.epoch)))


def _check_reach(points: Observations, model: FitModel, state: Floats) -> None:
    """Refuse an epoch far from the positions. It would take long, and mean nothing."""
    outside = max(points.seconds[0], -points.seconds[-1])
    if outside > max(_FARTHEST_EPOCH * DAY, 3 * np.ptp(points.seconds)):
        raise InputError(
            f"the epoch is {outside / DAY:,.0f} d from the positions, which run from "
            f"{points.when(points.seconds[0])} to {points.when(points.seconds[-1])}; take one "
            f"within {_FARTHEST_EPOCH} d, and propagate from there"
        )
    orbit = Orbit.from_state(state[:3], state[3:], points.template.body)
    method = "precise" if model.method == "sgp4" else model.method
    Propagator(orbit, method).check_reach(np.abs(points.seconds).max(keepdims=True))


def _extend_arc(
    least_squares: LeastSquares, given: Observations, row: int, state: Floats, advance: Advance
) -> tuple[Observations, Floats]:
    """Go from the state at one row to a rough fit of all the points, over ever longer arcs.

    Returns the points as counted from that row, and the model's values there.
    """
    seconds, model = float(given.seconds[row]), least_squares.model
    points = given.counted_from(None if given.epoch is None else given.epoch.plus(seconds), seconds)
    values = _values_at(points.epoch, model, given, state, least_squares.a_priori)
    apart = np.abs(points.seconds)
    ranked = np.sort(apart)
    wanted = _FIRST_SWEEP * np.sqrt(
        float(length(points.position[row])) ** 3 / model.template.body.mu
    )
    least, reached = ranked[min(_FEWEST_IN_ARC, len(ranked)) - 1], 0.0
    while reached < ranked[-1]:
        arc = points[apart <= max(wanted, least)].thinned(_MOST_IN_ARC)
        states = least_squares.states(arc, values)
        near = np.abs(arc.seconds) <= max(_predicted_to(least_squares, arc, states), least)
        try:
            solution = least_squares.run(arc[near], values, states[near], _ROUGHLY)
        except NoStateError:
            solution = None
        if solution is None or solution.rms > _HOPELESS * np.median(length(states[near, :3])):
            first, last = points.seconds[apart <= reached][[0, -1]]
            followed = f"; it follows those from {points.when(first)} to {points.when(last)}"
            cause = f"finds no orbit through all the positions{followed if last > first else ''}"
            raise report.failure(points, model.method, cause)
        farthest = float(np.abs(arc.seconds[near]).max())
        advance((farthest - reached) / ranked[-1] / 2)
        values, reached = solution.values, farthest
        # Across a gap, a few points beyond it, so that one outlier cannot lead the orbit off.
        beyond = ranked[min(int(np.sum(ranked <= reached)) + 3, len(ranked) - 1)]
        wanted, least = _GROWTH * reached, max(_LEAST_GROWTH * reached, beyond)
    return points, values


def _predicted_to(least_squares: LeastSquares, arc: Observations, states: Floats) -> float:
    """Return how many seconds from the epoch the states stay near the positions."""
    far = ~np.isfinite(states[:, 0])
    if not far.any():
        is_off = length(arc.position - states[:, :3]) > _NEAR * length(states[:, :3])
        far = least_squares.usable(arc, states) & is_off
    return 0.99 * float(np.abs(arc.seconds[far]).min(initial=np.inf))


def _converge(
    least_squares: LeastSquares, at_guess: Observations, values: Floats, points: Observations
) -> Estimate:
    """Carry the rough fit from the epoch of `at_guess` to that of `points`, and converge there."""
    model, seconds = least_squares.model, at_guess.seconds[:1] - points.seconds[:1]
    try:
        state = model.states(at_guess.epoch, values[None], seconds)[0, 0]
        values = _values_at(points.epoch, model, at_guess, require_finite(state), values)
        solution = least_squares.run(points, values, least_squares.states(points, values), _CLOSELY)
        solution = least_squares.best_minimum(points, solution, _CLOSELY)
    except NoStateError:
        cause = "loses the orbit, which ends between the positions and the epoch"
        raise report.failure(points, model.method, cause) from None
    if solution.rms > _HOPELESS * np.median(length(points.position)):
        cause = f"does not converge, and stays {solution.rms:,.3f} km off"
        raise report.failure(points[solution.used], model.method, cause)
    return solution


def _values_at(
    epoch: Epoch | None, model: FitModel, points: Observations, state: Floats, values: Floats
) -> Floats:
    """Return the values for a state at `epoch`, which is given in the frame of the `points`.

    The coefficients are those of `values`.
    """
    state = (state.reshape(2, 3) @ points.rotation_to(epoch)).ravel()
    return model.values_for(epoch, state, values[ELEMENTS:])


def _scored(orbit: Orbit, method: str, points: Observations) -> tuple[Floats, Floats]:
    """Return the orbit's states at the points, and the residuals along their RTN axes."""
    position, velocity = (
        vectors[0] for vectors in Propagator(orbit, method).true_of_epoch_states(points.seconds)
    )
    residuals = local_parts(points.position - position, position, velocity)
    return np.hstack([position, velocity]), residuals
