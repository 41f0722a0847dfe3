"""A fit from start to end."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Literal

import numpy as np

from mainprob.analysis.displacement import local_parts
from mainprob.analysis.velocities import length
from mainprob.base.arrays import Floats
from mainprob.base.names import Method
from mainprob.ephemeris import Ephemeris
from mainprob.errors import InputError, PropagationError, located, warn
from mainprob.estimation import remarks
from mainprob.estimation.arc_extension import HOPELESS, DivergedError, grow
from mainprob.estimation.initial_orbit import first_guess
from mainprob.estimation.least_squares import Estimate, LeastSquares, LostError
from mainprob.estimation.manoeuvres import Manoeuvre, kinks_in, split_in
from mainprob.estimation.model import ELEMENTS, FitModel, StateModel, in_frame
from mainprob.estimation.observations import Observations
from mainprob.estimation.request import (
    FitSettings,
    coefficients_named,
    epoch_choice,
    fitted_method,
)
from mainprob.estimation.result import Fit, FitOutcome
from mainprob.forces import Forces, Unstated
from mainprob.orbit import Orbit
from mainprob.propagation.propagator import Propagator
from mainprob.propagation.sampling import Extent
from mainprob.time.scales import Epoch

if TYPE_CHECKING:
    from mainprob.time.scales import Date, Time

MOST_POINTS = 50_000  # in the least squares; more would add time and memory, and little else
_RUNS = 12  # of one orbit over the span, which cost about as much as a fit
_FEWEST_AFTER_BURN = 4  # stray points at an end, for them to be searched for its kink
_CLOSELY = 1e-3  # of the residual


def fit(
    ephemeris: Ephemeris,
    method: Method | str | None = None,
    *,
    start: Time | None = None,
    span: Time | None = None,
    forces: Forces | None = None,
    solve: str | Sequence[str] | None = None,
    epoch: Literal["first", "last"] | Date = "last",
) -> Fit:
    """The orbit that passes nearest the positions of an ephemeris. It needs no first guess.

    The method is `perturbed` by default, or `full`, `precise` or `sgp4`. `start`, a date or a time
    since the first state, and `span` choose the positions. `solve` names the coefficients to fit,
    or is "none"; by default they are those that the positions show and `forces` does not state.
    Warns with `MainprobWarning` of a manoeuvre or a poor fit.
    """
    points = Observations.of(ephemeris).within(_extent("start", start), _extent("span", span))
    if forces is not None:
        points.like.with_forces(forces)  # which checks them
    request = FitSettings(
        fitted_method(method), forces, coefficients_named(solve, "solve"),
        epoch_choice(epoch, "epoch"),
    )  # fmt: skip
    outcome = fit_points(points, request)
    warn(outcome.messages.warnings)
    return outcome.fit


def _extent(key: str, given: Time | None) -> Extent | None:
    if given is None:
        return None
    from mainprob.time.python_times import as_epoch, read_times

    with located(key):
        moments = read_times(given)
        if moments.dated.ndim:
            raise InputError("expected one time")
        if not moments.dated:
            return Extent(float(moments.since(None)), place=key)
    return Extent(0.0, place=key, date=as_epoch(given, key))


def fit_points(
    points: Observations, request: FitSettings, progress: Callable[[float], None] = lambda _: None
) -> FitOutcome:
    """`progress` gets shares of the work, which add up to 1."""
    points.require_enough()
    some = points.thinned(MOST_POINTS)
    row, state = first_guess(some)
    least_squares = _descent(some, request, state)
    model = least_squares.model
    final = _counted_from(model, points, _offset(points, request))
    _check_reach(final, model, state)
    try:
        with np.errstate(all="ignore"):  # a wild trial is known by its NaN
            middle = _counted_from(model, some, float(some.seconds[row]), exactly=True)
            state = (state.reshape(2, 3) @ some.turn_to(middle.epoch)).ravel()
            values = model.through(middle.epoch, state, least_squares.held[ELEMENTS:])
            values = grow(least_squares, middle, values, lambda share: progress(share / 2))
            some = final.thinned(MOST_POINTS)
            values = _carried(least_squares, middle, values, some)
            solution = least_squares.run(some, values, least_squares.states(some, values), _CLOSELY)
            solution = least_squares.best_of_rivals(some, solution, _CLOSELY)
    except DivergedError as error:
        between = f"{middle.when(error.earliest)} to {middle.when(error.latest)}"
        followed = f"; it follows those from {between}" if error.latest > error.earliest else ""
        raise _failure(
            middle, request, f"finds no orbit through all the positions{followed}"
        ) from None
    except LostError:
        cause = "loses the orbit, which ends between the positions and the epoch"
        raise _failure(some, request, cause) from None
    # A burn can keep the last digits from settling, and its warning then says more.
    has_settled = solution.converged or (request.is_measured and kinks_in(some[solution.used]))
    if not has_settled or solution.rms > HOPELESS * np.median(length(some.position)):
        cause = f"does not converge, and stays {solution.rms:,.3f} km off"
        raise _failure(some[solution.used], request, cause)
    progress(0.5)
    return _outcome(final, request, least_squares, solution)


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


def _descent(points: Observations, request: FitSettings, state: Floats) -> LeastSquares:
    like, stated = points.like, request.forces
    if request.method != "perturbed" and stated is not None:
        raise InputError(f"method {request.method} takes no forces; method perturbed does")
    model: FitModel
    if request.method == "sgp4":
        from mainprob.estimation.element_set import ElementSetModel

        like.require_dated_earth("method sgp4")
        model = ElementSetModel(replace(like, frame="TEME", frame_epoch=None), state[:3], state[3:])
    else:
        forces = (stated or like.forces or Forces()) if request.method == "perturbed" else None
        model = StateModel(like, request.method, forces)
    for key in set(request.solve or ()) - set(model.coefficients):
        needs = "method perturbed" if request.method != "perturbed" else "a dated Earth orbit"
        raise InputError(f"{key} cannot be fitted: it needs {needs}")
    names = request.solve
    if names is None:
        height = Orbit.from_state(state[:3], state[3:], like.body).periapsis_height
        names = tuple(
            key
            for key in model.coefficients
            if isinstance(getattr(stated or Forces(), key), Unstated)
            and (key != "drag" or height < remarks.AIR_BELOW)
        )
    own = like if stated is None else replace(like, forces=stated)
    held = np.array([0.0] * ELEMENTS + [own.coefficient(key) for key in model.coefficients])
    sought = np.array([True] * ELEMENTS + [key in names for key in model.coefficients])
    optional = sought & (np.arange(len(held)) >= ELEMENTS) & (request.solve is None)
    return LeastSquares(model, sought, optional, held, request.is_measured)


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
) -> FitOutcome:
    """The residuals are those of the orbit as it is written, at every point."""
    model, some = least_squares.model, points.thinned(MOST_POINTS)
    orbit, state = model.written(points.epoch, solution.values)
    propagator = Propagator(orbit, request.method)
    position, velocity = (vectors[0] for vectors in propagator.pole_states(points.seconds))
    residuals, used = points.position - position, solution.used
    if len(points) > len(some):
        used = least_squares.usable(points, np.hstack([position, velocity]))
    covariance, solved = _uncertainty(points.epoch, model, solution)
    known = points.like.metadata
    metadata = replace(
        orbit.metadata, designator=known.designator, number=known.number, covariance=covariance
    )
    burns: list[Manoeuvre] = []
    if request.is_measured:
        seen = used | remarks.stray_ends(used, _FEWEST_AFTER_BURN)
        burns = kinks_in(points[seen], position[seen], orbit.forces)
        if not burns and not _skips_a_second(points, request):
            burns = split_in(some, solution, orbit.forces)
    result = Fit(
        replace(orbit, metadata=metadata), request.method, points.seconds,
        local_parts(residuals, position, velocity), used, covariance, solved,
        tuple(burn.seconds for burn in burns),
    )  # fmt: skip
    messages = remarks.on_coefficients(least_squares, solution)
    if len(points) > len(some):
        messages.note(f"the orbit was fitted to {len(some):,} of the positions, and scored on all")
    messages.warn(*remarks.doubts(points, result, burns, request.is_measured))
    messages.warn(*propagator.review(points.seconds[:1], points.seconds[-1:]))
    return FitOutcome(result, state, messages)


def _skips_a_second(points: Observations, request: FitSettings) -> bool:
    """SGP4 leaves a leap second out, which looks like a change of orbit."""
    if request.method != "sgp4" or points.epoch is None:
        return False
    return bool(np.ptp(points.epoch.leaps(points.seconds[[0, -1]])) > 0.5)


def _uncertainty(
    epoch: Epoch | None, model: FitModel, solution: Estimate
) -> tuple[Floats, dict[str, float]]:
    """The covariance of the state, and the deviation of each coefficient that was fitted."""
    linear, values, free = solution.linear, solution.values, solution.free
    root = linear.root_covariance(free, solution.residuals[solution.used])
    rows = np.vstack([values, model.changed(values, linear.steps)])
    states = model.states(epoch, rows, np.zeros(1))[:, 0]
    spread = in_frame(model.like, epoch, root @ (states[1:] - states[0]))
    deviations = np.linalg.norm(root @ linear.steps, axis=0)
    solved = {
        key: float(deviations[column])
        for column, key in enumerate(model.coefficients, ELEMENTS)
        if free[column]
    }
    return spread.T @ spread, solved
