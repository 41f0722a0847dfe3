"""Orbit determination from start to end: the initial orbit, arc extension, least squares."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from mainprob.analysis.displacement import local_parts
from mainprob.analysis.velocities import length
from mainprob.base.arrays import Floats, Mask
from mainprob.base.messages import Messages
from mainprob.errors import InputError, PropagationError
from mainprob.estimation import remarks
from mainprob.estimation.arc_extension import HOPELESS, DivergedError, extend_arc
from mainprob.estimation.initial_orbit import first_guess
from mainprob.estimation.least_squares import Estimate, LeastSquares, LostError
from mainprob.estimation.lunar import SPHERE_OF_INFLUENCE, moon_distances
from mainprob.estimation.manoeuvres import Manoeuvre, kinks_in, split_in
from mainprob.estimation.model import ELEMENTS, FitModel, StateModel
from mainprob.estimation.observations import Observations
from mainprob.estimation.problem import least_squares_for
from mainprob.estimation.refinement import formal, refined
from mainprob.estimation.request import FitSettings
from mainprob.estimation.result import Fit
from mainprob.forces import COEFFICIENTS
from mainprob.orbit import Orbit
from mainprob.propagation.propagator import Propagator
from mainprob.time.scales import Epoch

MOST_POINTS = 50_000  # in the least squares; more would add time and memory, and little else
_RUNS = 20  # of one orbit over the span, which cost about as much as a fit
_FEWEST_AFTER_BURN = 4  # outliers at an end, for them to be searched for its kink
_IDENTITY = "number", "designator", "originator"
_CLOSELY = 1e-3  # of the residual


def fit_points(
    points: Observations, request: FitSettings, progress: Callable[[float], None] = lambda _: None
) -> tuple[Fit, Messages]:
    """`progress` gets shares of the work, which add up to 1."""
    points.require_enough()
    some = points.thinned(MOST_POINTS)
    with np.errstate(all="ignore"):  # a wild step is known by its NaN
        row, state = first_guess(some)
        least_squares = least_squares_for(some.like, request, state)
        at_epoch = _counted_from(least_squares.model, points, _offset(points, request))
        _check_reach(at_epoch, least_squares.model, state)
        at_guess, values = _extended(least_squares, some, row, state, request, progress)
        solution = _converged(least_squares, at_guess, values, at_epoch, request)
        progress(0.5)
        return _outcome(at_epoch, request, least_squares, solution)


def _extended(
    least_squares: LeastSquares, points: Observations, row: int, state: Floats,
    request: FitSettings, progress: Callable[[float], None],
) -> tuple[Observations, Floats]:  # fmt: skip
    """From the state at one row to a rough fit of all the points, which then count from there."""
    model = least_squares.model
    at_guess = _counted_from(model, points, float(points.seconds[row]), exactly=True)
    state = (state.reshape(2, 3) @ points.turn_to(at_guess.epoch)).ravel()
    values = model.through(at_guess.epoch, state, least_squares.held[ELEMENTS:])
    try:
        return at_guess, extend_arc(least_squares, at_guess, values, lambda x: progress(x / 2))
    except DivergedError as error:
        between = f"{at_guess.when(error.earliest)} to {at_guess.when(error.latest)}"
        followed = f"; it follows those from {between}" if error.latest > error.earliest else ""
        cause = f"finds no orbit through all the positions{followed}"
        raise _failure(at_guess, request, cause) from None


def _converged(
    least_squares: LeastSquares, at_guess: Observations, values: Floats, at_epoch: Observations,
    request: FitSettings,
) -> Estimate:  # fmt: skip
    """From the rough fit to the least squares at the epoch that was asked for."""
    points = at_epoch.thinned(MOST_POINTS)
    try:
        values = _carried(least_squares, at_guess, values, points)
        solution = least_squares.run(points, values, least_squares.states(points, values), _CLOSELY)
        solution = least_squares.best_of_rivals(points, solution, _CLOSELY)
    except LostError:
        cause = "loses the orbit, which ends between the positions and the epoch"
        raise _failure(points, request, cause) from None
    # A burn can keep the last digits from settling, and its warning then says more.
    has_settled = solution.converged or (request.is_measured and kinks_in(points[solution.used]))
    if not has_settled or solution.rms > HOPELESS * np.median(length(points.position)):
        cause = f"does not converge, and stays {solution.rms:,.3f} km off"
        raise _failure(points[solution.used], request, cause)
    return solution


def numpy_seconds(points: Observations, request: FitSettings) -> float:
    """About how long numpy would work on the fit, where a kernel could."""
    if request.method == "sgp4":
        return 0.0
    r = float(np.median(length(points.position)))
    circle = Orbit.from_elements(
        p=max(r, points.like.body.radius), e=0, i=0, raan=0, argp=0, true_anomaly=0,
        body=points.like.body, epoch=points.epoch,
    ).with_forces(request.forces)  # fmt: skip
    span = np.ptp(points.seconds, keepdims=True)
    count = min(len(points), MOST_POINTS)
    return _RUNS * Propagator(circle, request.method).numpy_seconds(count, span)


def _offset(points: Observations, request: FitSettings) -> float:
    if not isinstance(request.epoch, Epoch):
        return float(points.seconds[0 if request.epoch == "first" else -1])
    if points.epoch is None:
        raise InputError("epoch: a date needs states with an epoch")
    return float(request.epoch.since(points.epoch))


def _counted_from(
    model: FitModel, points: Observations, seconds: float, exactly: bool = False
) -> Observations:
    if points.epoch is None:
        return points.counted_from(None, seconds)
    if exactly:
        return points.counted_from(points.epoch.plus(seconds), seconds)
    epoch = model.nearest_epoch(points.epoch.plus(seconds))
    return points.counted_from(epoch, float(epoch.since(points.epoch)))


def _check_reach(points: Observations, model: FitModel, state: Floats) -> None:
    """An epoch far from the positions would take long, and the result would mean nothing."""
    outside = max(points.seconds[0], -points.seconds[-1])
    if outside > max(30 * 86400.0, 3 * np.ptp(points.seconds)):
        raise InputError(
            f"the epoch is {outside / 86400:,.0f} d from the positions, which run from "
            f"{points.when(points.seconds[0])} to {points.when(points.seconds[-1])}; take one "
            "within 30 d, and propagate from there"
        )
    orbit = Orbit.from_state(state[:3], state[3:], points.like.body)
    method = "precise" if model.method == "sgp4" else model.method
    Propagator(orbit, method).check_reach(np.abs(points.seconds).max(keepdims=True))


def _carried(
    least_squares: LeastSquares, old: Observations, values: Floats, new: Observations
) -> Floats:
    """The values at the epoch of the `new` points, which are the `old` ones counted from there."""
    seconds = old.seconds[:1] - new.seconds[:1]
    state = least_squares.model.states(old.epoch, values[None], seconds)[0, 0]
    if not np.isfinite(state).all():
        raise LostError
    state = (state.reshape(2, 3) @ old.turn_to(new.epoch)).ravel()
    return least_squares.model.through(new.epoch, state, values[ELEMENTS:])


def _failure(points: Observations, request: FitSettings, cause: str) -> PropagationError:
    body = points.like.body
    if request.is_measured and (burns := kinks_in(points)):
        why = remarks.burns_text(points, burns)
    elif (lowest := np.quantile(length(points.position), 0.02) - body.radius) < (
        120 if body.is_earth else 0
    ):
        why = f"the positions come down to a height of {lowest:,.0f} km, where an orbit ends"
    elif request.method != "perturbed":
        why = "it may leave out too much; try a shorter --span, or method perturbed"
    else:
        why = "check the frame and the body, or try a shorter --span"
    return PropagationError(f"the fit by method {request.method} {cause}: {why}")


def _outcome(
    points: Observations, request: FitSettings, least_squares: LeastSquares, solution: Estimate
) -> tuple[Fit, Messages]:
    """The residuals are those of the orbit as it is written, at every point."""
    model, some = least_squares.model, points.thinned(MOST_POINTS)
    propagator = Propagator(model.written(points.epoch, solution.values)[0], request.method)
    states, residuals = _scored(propagator, points)
    used = solution.used if len(some) == len(points) else least_squares.usable(points, states)
    burns = _manoeuvres(points, used, states, propagator, solution) if request.is_measured else []
    if isinstance(model, StateModel):
        may_add_terms = request.seeks_empirical and not burns
        found = refined(points[used], residuals[used], model, solution, request, may_add_terms)
    else:
        found = formal(points.epoch, model, solution)
    if found.solved.keys() - COEFFICIENTS:
        residuals = _scored(Propagator(found.orbit, request.method), points)[1]
    identity = {key: getattr(points.like.metadata, key) for key in _IDENTITY}
    orbit = found.orbit.with_metadata(method=np.array(request.method), **identity)
    assert orbit.covariance is not None
    result = Fit(
        orbit, request.method, points.seconds, residuals, used, orbit.covariance, found.solved,
        tuple(burn.seconds for burn in burns), found.state,
    )  # fmt: skip
    messages = remarks.on_coefficients(least_squares, solution)
    if points.sigma is not None:
        messages.note("the positions are weighted by their sigmas, but the residuals shown are not")
    if len(points) > len(some):
        messages.note(f"the orbit was fitted to {len(some):,} of the positions, and scored on all")
    messages.warn(*remarks.doubts(points, result, burns, request.is_measured))
    if moon_distances(points).min() > SPHERE_OF_INFLUENCE:  # or the conic says nothing of the path
        messages.warn(*propagator.review(points.seconds[:1], points.seconds[-1:]))
    return result, messages


def _scored(propagator: Propagator, points: Observations) -> tuple[Floats, Floats]:
    """The states at the points, and the residuals along their local axes."""
    position, velocity = (vectors[0] for vectors in propagator.pole_states(points.seconds))
    residuals = local_parts(points.position - position, position, velocity)
    return np.hstack([position, velocity]), residuals


def _manoeuvres(
    points: Observations, used: Mask, states: Floats, propagator: Propagator, solution: Estimate
) -> list[Manoeuvre]:
    forces, seen = propagator.orbit.forces, used | remarks.outlying_ends(used, _FEWEST_AFTER_BURN)
    if burns := kinks_in(points[seen], states[seen, :3], forces):
        return burns
    # SGP4 leaves a leap second out, which looks like a change of orbit.
    epoch = points.epoch if propagator.method == "sgp4" else None
    if epoch is not None and np.ptp(epoch.leaps(points.seconds[[0, -1]])) > 0.5:
        return []
    return split_in(points.thinned(MOST_POINTS), solution, forces)
