"""What a fit gives."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Literal

import numpy as np

from mainprob.aliases import Floats, Mask, Method
from mainprob.analysis.initial_orbit import initial_state
from mainprob.analysis.velocities import length
from mainprob.ephemeris import Ephemeris
from mainprob.errors import InputError, PropagationError, located
from mainprob.estimation.error_model import FitErrors
from mainprob.estimation.least_squares import (
    LOW_ORBIT,
    Estimate,
    LeastSquares,
    LostError,
    least_squares_for,
    root_mean_square,
    vagueness,
)
from mainprob.estimation.manoeuvres import (
    SPHERE_OF_INFLUENCE,
    Manoeuvre,
    kinks_in,
    moon_distances,
    split_in,
)
from mainprob.estimation.model import (
    ELEMENTS,
    FitModel,
    FitSettings,
    StateModel,
    coefficients_named,
    fitted_method,
)
from mainprob.estimation.observations import Observations
from mainprob.estimation.refinement import formal, refined
from mainprob.forces import COEFFICIENTS, Forces
from mainprob.messages import Messages, old_warn
from mainprob.orbit.orbit import Orbit
from mainprob.propagation.propagator import Propagator
from mainprob.quantities import DAY
from mainprob.theory.angles import TURN
from mainprob.theory.conic import local_parts
from mainprob.time.epoch import Epoch
from mainprob.time.span import Span, as_origin

if TYPE_CHECKING:
    from mainprob.formats.text import Readable, Table
    from mainprob.time.epoch import Date, Time

_SAMPLES = 24  # over the last revolution of that day


@dataclass(frozen=True, eq=False, repr=False)
class Fit:
    """The `orbit` that passes nearest the positions when it is propagated by `method`.

    `residuals` are measured less fitted, in km: a radial, an along-track and a cross-track part for
    each of `times`, which are seconds since the orbit's epoch. `used` is false for outliers.
    `covariance` is that of the state, in the orbit's frame. `solved` has the standard deviation of
    each coefficient and empirical acceleration that was fitted. Both allow for the errors of the
    forces, but for method sgp4, where they take the residuals for independent noise.
    `manoeuvres` are the times of the burns that the positions show.
    """

    orbit: Orbit
    method: Method
    times: Floats
    residuals: Floats
    used: Mask
    covariance: Floats
    solved: dict[str, float] = field(default_factory=dict)
    manoeuvres: tuple[float, ...] = ()
    _state: Floats | None = None  # the very numbers that make the orbit, for its file

    @property
    def rms(self) -> float:
        """The root mean square distance of the points used, in km."""
        return float(np.sqrt(np.mean(np.sum(self.residuals[self.used] ** 2, axis=1))))

    @cached_property
    def sigma_next_day(self) -> Floats | None:
        """The largest radial, along-track and cross-track deviations in km, a day after the arc.

        None for method sgp4, or if the orbit does not last so long.
        """
        if self.orbit.error_model is None:
            return None
        later = self.times[-1] + DAY
        turn = TURN / max(float(self.orbit.mean_motion), TURN / DAY)
        errors = FitErrors(self.orbit, (0.0, later)).at(later - np.linspace(turn, 0, _SAMPLES))
        variances = np.diagonal(errors, axis1=1, axis2=2)[:, :3].max(axis=0)
        return np.sqrt(variances) if np.isfinite(variances).all() else None

    def __repr__(self) -> str:
        count, hours = np.count_nonzero(self.used), np.ptp(self.times) / 3600
        parts = [f"{self.method} to {count:,} positions over {hours:.3g} h"]
        parts.append(f"rms {float(f'{1000 * self.rms:.3g}'):,g} m")
        for kind, some in (
            ("outlier", len(self.used) - count),
            ("manoeuvre", len(self.manoeuvres)),
        ):
            parts += [f"{some:,} {kind}{'s' * int(some > 1)}"] if some else []
        return f"<Fit{f' of {self.orbit.label()}' if self.orbit.name else ''}: {', '.join(parts)}>"


# --- Arc extension: from the initial orbit to all the positions, over ever longer arcs.
#
# Each arc predicts the next well enough for least squares, which a guess could not do for days.


_FIRST_SWEEP = 1.0  # radians, on each side
_GROWTH, _LEAST_GROWTH = 5.0, 1.3
_FEWEST_POINTS, _MOST_POINTS = 10, 600
_ROUGHLY = 0.3  # of the residual
# As shares of the distance: a prediction that least squares can mend, and a fit that is none.
_NEAR, HOPELESS = 0.05, 0.05


class DivergedError(Exception):
    """No orbit follows the positions beyond these times."""

    def __init__(self, earliest: float, latest: float) -> None:
        self.earliest, self.latest = earliest, latest


def extend_arc(
    least_squares: LeastSquares,
    points: Observations,
    values: Floats,
    progress: Callable[[float], None],
) -> Floats:
    """`values` are a guess at the epoch of the points, which is one of their times."""
    apart = np.abs(points.seconds)
    ranked = np.sort(apart)
    r = float(length(points.position[np.argmin(apart)]))
    wanted = _FIRST_SWEEP * np.sqrt(r**3 / points.like.body.mu)
    least, reached = ranked[min(_FEWEST_POINTS, len(ranked)) - 1], 0.0
    while reached < ranked[-1]:
        arc = points[apart <= max(wanted, least)].thinned(_MOST_POINTS)
        states = least_squares.states(arc, values)
        near = np.abs(arc.seconds) <= max(_predicted_to(least_squares, arc, states), least)
        try:
            solution = least_squares.run(arc[near], values, states[near], _ROUGHLY)
        except LostError:
            solution = None
        if solution is None or solution.rms > HOPELESS * np.median(length(states[near, :3])):
            good = points.seconds[apart <= reached]
            raise DivergedError(good[0], good[-1])
        farthest = float(np.abs(arc.seconds[near]).max())
        progress((farthest - reached) / ranked[-1])
        values, reached = solution.values, farthest
        # Across a gap, a few points beyond it, so that one outlier cannot lead the orbit off.
        beyond = ranked[min(int(np.sum(ranked <= reached)) + 3, len(ranked) - 1)]
        wanted, least = _GROWTH * reached, max(_LEAST_GROWTH * reached, beyond)
    return values


def _predicted_to(least_squares: LeastSquares, arc: Observations, states: Floats) -> float:
    """How far from the epoch the orbit stays near the positions."""
    far = ~np.isfinite(states[:, 0])
    if not far.any():
        residuals = arc.position - states[:, :3]
        far = least_squares.usable(arc, states) & (
            length(residuals) > _NEAR * length(states[:, :3])
        )
    return 0.99 * float(np.abs(arc.seconds[far]).min(initial=np.inf))


# --- What a user should be told of a fit.


# A poor fit, as a share of the distance: in general, and with all the Earth's forces, where
# drag acts and above that.
_POOR, _POOR_WITH_DRAG, _POOR_ABOVE_DRAG = 1e-3, 3e-4, 2e-5
_POOR_TLE_KM = 15.0  # at any height, since a published set is within a few
_SHORT_SWEEP = 1.0  # radians
_MANY_OUTLIERS = 0.1
_MOST_LISTED = 3
_LONG_ARC, _LONG_ARC_IN_J2 = 250, 5000  # revolutions


def on_length(points: Observations, request: FitSettings) -> Messages:
    """To be told before the work starts."""
    points.require_one_arc()
    messages = Messages()
    if points.revolutions > (_LONG_ARC if request.method == "perturbed" else _LONG_ARC_IN_J2):
        messages.note(
            f"the positions span {points.revolutions:,.0f} revolutions, so the fit may take "
            "minutes; a day or two usually predicts better, and --span -1d takes the last day"
        )
    return messages


def burns_text(points: Observations, burns: Sequence[Manoeuvre]) -> str:
    listed = [
        f"at about {points.when(burn.seconds)}"
        + ("" if burn.speed is None else f" (some {float(f'{1000 * burn.speed:.2g}'):g} m/s)")
        for burn in burns[:_MOST_LISTED]
    ]
    more = f", and {len(burns) - len(listed)} more" if len(burns) > len(listed) else ""
    other = "" if all(burn.speed for burn in burns) else ", or else a jump of their clock"
    count = "a manoeuvre" if len(burns) == 1 else "manoeuvres"
    return (
        f"the positions show {count} {', '.join(listed)}{more}{other}, which no one orbit can "
        "follow; "
        f"fit the part after {points.when(burns[-1].over)} with --start, or an earlier one "
        "with --span"
    )


def outlying_ends(used: Mask, fewest: int) -> Mask:
    """The outliers before the first one used and after the last, where there are so many."""
    before, after = np.cumsum(used) == 0, np.cumsum(used[::-1])[::-1] == 0
    return np.asarray((before & (before.sum() >= fewest)) | (after & (after.sum() >= fewest)))


def doubts(
    points: Observations, fit: Fit, burns: Sequence[Manoeuvre], is_measured: bool
) -> list[str]:
    moon = _passes_the_moon(points[fit.used], fit) if is_measured else []
    misfit = [burns_text(points, burns)] if burns else _poor(points, fit, is_measured and not moon)
    return [*misfit, *moon, *_short(points, fit), *_set_aside(points, fit)]


def _poor(points: Observations, fit: Fit, knows_every_force: bool) -> list[str]:
    radius, body = length(points.position[fit.used]), points.like.body
    weighted = fit.residuals[fit.used] * points[fit.used].weights[:, None]
    share, rms, largest = _POOR, root_mean_square(weighted), length(weighted).max()
    if knows_every_force and fit.method == "perturbed" and body.is_earth:
        share = _POOR_WITH_DRAG if radius.min() < body.radius + LOW_ORBIT else _POOR_ABOVE_DRAG
    if rms <= share * np.median(radius) and (fit.method != "sgp4" or largest < _POOR_TLE_KM):
        return []
    lacks = "thrust, or a force" if fit.method == "perturbed" else "a force"
    return [
        f"the fit is poor, at {rms:,.1f} km rms and {largest:,.1f} km at most: the positions "
        f"show {lacks} that method {fit.method} leaves out, or their frame is not the one stated; "
        "try a shorter span"
    ]


def _passes_the_moon(points: Observations, fit: Fit) -> list[str]:
    distances, forces = moon_distances(points), fit.orbit.forces
    row = int(np.argmin(distances))
    if distances[row] > SPHERE_OF_INFLUENCE:
        return []
    flaw = "the Moon here is a point mass whose place is some km off, and so is the orbit after it"
    if forces is None or not forces.moon:
        flaw = "this fit leaves the Moon out"
    return [
        f"the orbit passes {distances[row]:,.0f} km from the Moon's centre at "
        f"{points.when(points.seconds[row])}; {flaw}"
    ]


def _short(points: Observations, fit: Fit) -> list[str]:
    lowest = length(points.position[fit.used]).min()
    swept = float(np.ptp(points.seconds) * np.sqrt(points.like.body.mu / lowest**3))
    if swept >= _SHORT_SWEEP:
        return []
    return [
        f"the positions cover only {swept / (2 * np.pi):.2g} of a revolution, so the orbit "
        "may be far off outside them"
    ]


def _set_aside(points: Observations, fit: Fit) -> list[str]:
    kept = np.flatnonzero(fit.used)
    ends = ("first", kept[0], kept[0]), ("last", len(points) - 1 - kept[-1], kept[-1])
    found = [
        f"the {end} {count} positions leave the orbit and were set aside; they may be "
        f"good, with a manoeuvre at about {points.when(points.seconds[row])}"
        for end, count, row in ends
        if count > 1
    ]
    if (share := 1 - len(kept) / len(points)) > _MANY_OUTLIERS:
        found.append(f"{share:.0%} of the positions were set aside as outliers")
    return found


def on_coefficients(least_squares: LeastSquares, solution: Estimate) -> Messages:
    messages = Messages()
    vague = vagueness(*solution.linear.estimates(solution.free, solution.values)) > 1
    for column, key in enumerate(least_squares.model.coefficients, ELEMENTS):
        name = "B*" if least_squares.model.method == "sgp4" else key
        if not least_squares.sought[column]:
            continue
        if not solution.free[column]:
            messages.note(f"these positions do not show {name}, so it was not fitted")
        elif vague[column] and not least_squares.optional[column]:
            messages.warn(f"these positions hardly show {name}, so its value means little")
        elif solution.values[column] == 0:
            messages.note(f"{name} would come out negative, so it is 0")
    return messages


# --- Orbit determination from start to end: the initial orbit, arc extension, least squares.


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
        row, state = initial_state(some.seconds, some.position, some.velocity, some.like.body)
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
    if outside > max(30 * DAY, 3 * np.ptp(points.seconds)):
        raise InputError(
            f"the epoch is {outside / DAY:,.0f} d from the positions, which run from "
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
        why = burns_text(points, burns)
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
    messages = on_coefficients(least_squares, solution)
    if points.sigma is not None:
        messages.note("the positions are weighted by their sigmas, but the residuals shown are not")
    if len(points) > len(some):
        messages.note(f"the orbit was fitted to {len(some):,} of the positions, and scored on all")
    messages.warn(*doubts(points, result, burns, request.is_measured))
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
    forces, seen = propagator.orbit.forces, used | outlying_ends(used, _FEWEST_AFTER_BURN)
    if burns := kinks_in(points[seen], states[seen, :3], forces):
        return burns
    # SGP4 leaves a leap second out, which looks like a change of orbit.
    epoch = points.epoch if propagator.method == "sgp4" else None
    if epoch is not None and np.ptp(epoch.leaps(points.seconds[[0, -1]])) > 0.5:
        return []
    return split_in(points.thinned(MOST_POINTS), solution, forces)


# --- The library's way to a fit.


def fit(
    ephemeris: Ephemeris | Table | Readable,
    method: Method | str | None = None,
    *,
    start: Time | None = None,
    span: Time | None = None,
    forces: Forces | None = None,
    solve: str | Sequence[str] | None = None,
    epoch: Literal["first", "last"] | Date = "last",
) -> Fit:
    """The orbit that passes nearest some positions, with its covariance. It needs no first guess.

    They are those of an `Ephemeris`, or of what `load_ephemeris` takes, such as a DataFrame. The
    method is `perturbed` by default, or `full`, `precise` or `sgp4`. `start`, a date or a time
    since the first state, and `span` choose the positions. `solve` names what to fit of "drag",
    "radiation" and "empirical", or is "none"; by default it is what the positions show and `forces`
    does not state. Warns with `MainprobWarning` of a manoeuvre or a poor fit.
    """
    points = _positions(ephemeris).within(_extent("start", start), _extent("span", span))
    if forces is not None:
        points.like.with_forces(forces)  # which checks them
    with located("epoch"):
        origin = as_origin(epoch)
    settings = FitSettings(
        fitted_method(method), forces, coefficients_named(solve, "solve"), origin
    )
    old_warn(on_length(points, settings).notes)
    result, messages = fit_points(points, settings)
    old_warn(messages.warnings)
    return result


def _positions(given: Ephemeris | Table | Readable) -> Observations:
    if isinstance(given, Ephemeris):
        return Observations.of(given)
    if isinstance(given, Orbit | Fit):
        raise InputError(
            "ephemeris: expected an Ephemeris, as load_ephemeris or propagate gives, or a table; "
            f"not {type(given).__name__}"
        )
    from mainprob.formats.source import ReadOptions
    from mainprob.inputs.load import measured
    from mainprob.inputs.request import positions_of

    points, messages = positions_of(measured(given, ReadOptions()))
    old_warn(messages.warnings)
    return points


def _extent(key: str, given: Time | None) -> Span | None:
    if given is None:
        return None
    from mainprob.time.python_times import as_epoch, read_times

    with located(key):
        times = read_times(given)
        if times.dated.ndim:
            raise InputError("expected one time")
        if not times.dated:
            return Span(float(times.since(None)), place=key)
    return Span(0.0, place=key, date=as_epoch(given, key))
