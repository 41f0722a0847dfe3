"""What follows the least squares: empirical accelerations, and the model of the orbit's errors."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from mainprob.base.arrays import Floats
from mainprob.estimation.covariance import turned
from mainprob.estimation.empirical import choose_terms
from mainprob.estimation.error_model import ErrorModel, FitErrors, Sampling, stretches
from mainprob.estimation.error_sizes import error_sizes
from mainprob.estimation.least_squares import Estimate
from mainprob.estimation.linearisation import Linearisation, state_axes
from mainprob.estimation.model import ELEMENTS, FitModel, StateModel, in_frame
from mainprob.estimation.observations import Observations, evenly
from mainprob.estimation.problem import LOW_ORBIT
from mainprob.estimation.request import FitSettings
from mainprob.forces import COEFFICIENTS, Forces, Unstated
from mainprob.orbit import Orbit
from mainprob.time.scales import Epoch

_MOST_POINTS = 5000  # more are no more independent, if they come from a receiver


class Refined(NamedTuple):
    orbit: Orbit  # with its covariance
    state: Floats  # the very numbers that make it
    solved: dict[str, float]


def refined(
    points: Observations, residuals: Floats, model: StateModel, solution: Estimate,
    request: FitSettings, may_add_terms: bool,
) -> Refined:  # fmt: skip
    """From the `points` that were used, and their residuals along the local axes."""
    rows = evenly(len(points), _MOST_POINTS)
    points, residuals, values = points[rows], residuals[rows], solution.values
    orbit, state = model.written(points.epoch, values)
    sampling, arc = Sampling(points.seconds, points.weights**2), tuple(points.seconds[[0, -1]])
    linear = Linearisation(orbit, model.method, arc, arc)
    partials = linear.partials(points.seconds)[1][:, :3]
    if not np.isfinite(linear.partials(np.append(arc, 0.0))[1]).all():  # minutes from re-entry
        return formal(points.epoch, model, solution)
    free = zip(model.coefficients, solution.free[ELEMENTS:], strict=True)
    fitted = tuple(key for key, is_free in free if is_free)
    unknown = tuple(key for key in _unknown(model, request.forces, orbit) if key not in fitted)
    sizes = error_sizes(linear, sampling, partials, residuals, fitted, unknown)
    restraint = 0.0
    if may_add_terms and linear.parameters:
        found = choose_terms(orbit, linear, partials, residuals, sampling.weights, fitted)
        if found.terms:
            orbit, state = _changed(model, points.epoch, values, found.change, linear, found.terms)
            fitted, restraint = fitted + found.terms, found.restraint
    errors = ErrorModel(stretches(*sampling), fitted, restraint, sizes)
    orbit = orbit.with_metadata(error_model=np.array(errors, object))
    at_epoch = FitErrors(orbit, (0.0, 0.0))
    covariance = turned(state_axes(state).T, at_epoch.at(np.zeros(1))[0])
    deviations = at_epoch.deviations()
    solved = {key: deviations[key] for key in fitted}
    return Refined(orbit.with_metadata(covariance=covariance), state, solved)


def formal(epoch: Epoch | None, model: FitModel, solution: Estimate) -> Refined:
    """With the residuals taken for noise: for SGP4, where they are its own periodic error."""
    linear, values, free = solution.linear, solution.values, solution.free
    root = linear.root_covariance(free, solution.residuals[solution.used])
    rows = np.vstack([values, model.changed(values, linear.steps)])
    states = model.states(epoch, rows, np.zeros(1))[:, 0]
    spread = in_frame(model.like, epoch, root @ (states[1:] - states[0]))
    deviations = np.linalg.norm(root @ linear.steps, axis=0).tolist()
    orbit, state = model.written(epoch, values)
    solved = {key: deviations[n] for n, key in enumerate(model.coefficients, ELEMENTS) if free[n]}
    return Refined(orbit.with_metadata(covariance=spread.T @ spread), state, solved)


def _unknown(model: StateModel, stated: Forces | None, orbit: Orbit) -> list[str]:
    """The coefficients that are 0 only because nobody gave them."""
    given = stated or model.like.forces or Forces()
    return [
        key
        for key in model.coefficients
        if isinstance(getattr(given, key), Unstated)
        and not orbit.coefficient(key)
        and (key != "drag" or orbit.periapsis_height < LOW_ORBIT)
    ]


def _changed(
    model: StateModel, epoch: Epoch | None, values: Floats, change: Floats, linear: Linearisation,
    terms: tuple[str, ...],
) -> tuple[Orbit, Floats]:  # fmt: skip
    assert model.forces is not None
    empirical = dict(model.forces.empirical or {})
    for term, column in zip(terms, linear.columns(terms)[ELEMENTS:], strict=True):
        empirical[term] = empirical.get(term, 0.0) + float(change[column])
    model = StateModel(model.like, model.method, replace(model.forces, empirical=empirical))
    return model.written(epoch, values + change[: ELEMENTS + len(COEFFICIENTS)])
