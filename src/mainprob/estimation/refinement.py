"""How large each kind of error is, from a fit's residuals, by restricted maximum likelihood.

Residuals often cannot tell a size, so each has a log-normal prior about its usual value.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from mainprob.aliases import Floats
from mainprob.analysis.initial_orbit import evenly
from mainprob.estimation.covariance import turned
from mainprob.estimation.error_model import (
    FitErrors,
    Linearisation,
    Sampling,
    gain,
    state_axes,
    steady_sizes,
    stretches,
)
from mainprob.estimation.least_squares import LOW_ORBIT, Estimate
from mainprob.estimation.model import ELEMENTS, FitModel, FitSettings, StateModel, in_frame
from mainprob.estimation.observations import Observations
from mainprob.forces import COEFFICIENTS, Forces, Unstated
from mainprob.orbit.error_model import PANEL_TERMS, PERIODIC_TERMS, ErrorModel
from mainprob.orbit.orbit import Orbit
from mainprob.theory.angles import TURN
from mainprob.time.epoch import Epoch

# The usual size, in the units of `ErrorModel.sizes`, and the prior's width in its logarithm.
_PRIORS = {
    "smooth": (2e-5, 2.0),
    "white": (10.0, 3.0),
    "periodic": (1.0, 1.5),
    "density": (0.15, 0.4),
    "drag": (0.03, 0.7),
    "radiation": (0.02, 0.7),
}
# These are what a sphere leaves out of the radiation, so their sizes are shares of it.
_OF_RADIATION = {"panels": (0.005, 1.0), "along": (0.002, 2.0)}
_NOISE_WIDTH = 4.0  # about the change from one residual to the next
_WANDER = 0.1, 2.0  # as a share of that
LEAST_NOISE = 2e-5  # km; the best orbits, and the Earth's orientation here, are no better
_NORMAL_POINTS, _WIDEST_CELLS = 80, 3
_MOST_ITERATIONS, _SETTLED, _LONGEST_STEP = 40, 0.03, 1.5
_RANGE = 1e-13  # of the largest variance, under which rounding would be taken for a residual


def error_sizes(
    linear: Linearisation, sampling: Sampling, partials: Floats, residuals: Floats,
    fitted: tuple[str, ...], unknown: tuple[str, ...],
) -> dict[str, float]:  # fmt: skip
    """From the residuals that the `fitted` coefficients leave. Those `unknown` were held at 0.

    It works on normal points, the means of neighbouring residuals. So noise that lasts from one
    position to the next, as a receiver's does, counts for as much as it harms the fit.
    """
    points = _NormalPoints(linear, sampling)
    design = points.means(partials)
    free = design[:, linear.columns(fitted)]
    basis = np.linalg.qr(free / np.linalg.norm(free, axis=0).clip(1e-300), "complete").Q
    unfitted = basis[:, free.shape[1] :].T  # the combinations that the fit cannot change
    kernels = points.kernels(partials)
    for name in ("periodic", "panels", *unknown) if linear.parameters else ():
        effects = design[:, ELEMENTS:] * steady_sizes(linear.parameters, {name: 1.0})
        kernels[name] = effects @ effects.T
    priors = _priors(linear, residuals * np.sqrt(sampling.weights)[:, None])
    usual, widths = np.transpose([priors[name] for name in kernels])
    logs = _likeliest(
        unfitted @ np.array([*kernels.values()]) @ unfitted.T,
        unfitted @ points.means(residuals[..., None])[:, 0],
        np.log(usual), widths, least=np.log([LEAST_NOISE, *usual[1:] * 1e-6]),
    )  # fmt: skip
    return {name: float(f"{size:.3g}") for name, size in zip(kernels, np.exp(logs), strict=True)}


class _NormalPoints:
    """None spans much of a revolution. Each is scaled to the noise of a position of weight 1."""

    def __init__(self, linear: Linearisation, sampling: Sampling) -> None:
        seconds, most = sampling.seconds, -(-len(sampling.seconds) // _NORMAL_POINTS)
        widest = _WIDEST_CELLS * (linear.nodes[1] - linear.nodes[0])
        first = np.arange(0, len(seconds), most)
        stop = np.minimum(first + most, np.searchsorted(seconds, seconds[first] + widest, "right"))
        self._rows = np.concatenate([np.arange(*ends) for ends in zip(first, stop, strict=True)])
        self._cuts = np.append(0, np.cumsum(stop - first))
        self._linear, self._seconds = linear, seconds[self._rows]
        weights = sampling.weights[self._rows]
        totals = np.add.reduceat(weights, self._cuts[:-1])
        self._middles = np.add.reduceat(weights * self._seconds, self._cuts[:-1]) / totals
        self._scales = np.sqrt(totals)
        self._shares = (weights / np.repeat(self._scales, stop - first))[:, None, None]

    def means(self, values: Floats) -> Floats:
        """From (positions, 3, columns) to (normal points × 3, columns)."""
        sums = np.add.reduceat(values[self._rows] * self._shares, self._cuts[:-1])
        return np.asarray(sums.reshape(-1, values.shape[-1]))

    def kernels(self, partials: Floats) -> dict[str, Floats]:
        """The covariance of the means for each random error of unit size; the noise's is first."""
        linear, scales = self._linear, np.outer(self._scales, self._scales)
        found = {"noise": np.eye(3 * len(scales))}
        for name, correlations in linear.position_errors(self._middles).items():
            found[name] = np.asarray(np.kron(correlations * scales, np.eye(3)), np.float64)
        readings = partials[self._rows, :, :ELEMENTS] * self._shares
        for name, process in linear.processes.items():
            felt = linear.felt(process, self._seconds, readings, self._cuts)
            correlated = process.correlated(felt, linear.middles)
            found[name] = np.tensordot(felt, correlated, ((0, 2), (0, 2)))
        return found


def _priors(linear: Linearisation, weighted_residuals: Floats) -> dict[str, tuple[float, float]]:
    jitter = float(np.sqrt(np.mean(np.diff(weighted_residuals, axis=0) ** 2) / 2))
    noise = max(jitter, LEAST_NOISE)
    share, width = _WANDER
    priors = _PRIORS | {"noise": (noise, _NOISE_WIDTH), "wander": (share * noise, width)}
    for name, (share, width) in _OF_RADIATION.items():
        priors[name] = share * linear.sunlight, width
    return priors


def _likeliest(
    kernels: Floats, values: Floats, usual: Floats, widths: Floats, least: Floats
) -> Floats:
    """The logarithms of the sizes, by Newton's method on the average information."""
    # From above, since a size that starts too small may never be found to matter.
    alone = np.log(values @ values + 1e-300) - np.log(np.trace(kernels, axis1=1, axis2=2) + 1e-300)
    logs: Floats = np.clip(alone / 2, usual, usual + 2 * widths**2)
    longest, last = np.full(len(usual), _LONGEST_STEP), np.zeros(len(usual))
    for _ in range(_MOST_ITERATIONS if len(values) else 0):
        parts = np.exp(2 * logs)[:, None, None] * kernels
        total = parts.sum(axis=0)
        inverse = np.linalg.inv(total + _RANGE * np.trace(total) * kernels[0])
        weighted = inverse @ values
        each = parts @ weighted
        expected = np.tensordot(parts, inverse)
        slope = each @ weighted - expected - (logs - usual) / widths**2
        curvature = 2 * each @ inverse @ each.T + np.diag(1 / widths**2 + expected.clip(0, 1))
        free = (logs > least) | (slope > 0)
        step = np.zeros(len(logs))
        step[free] = np.linalg.solve(curvature[np.ix_(free, free)], slope[free])
        longest = np.where(step * last < 0, longest / 2, longest)  # so that none swings for ever
        last = np.maximum(step.clip(-longest, longest), least - logs)
        logs = logs + last
        if np.abs(last).max() < _SETTLED:
            break
    return logs


# --- Which empirical accelerations a fit takes, and their values.
#
# They are small, so the problem is linear about the orbit that was fitted without them.


# By what factor they must lessen the residual. Those of the panels also change the period, so a
# wrong one does more harm.
_GAIN, _GAIN_OF_PANELS = 1.05, 1.3
_FEWEST_REVOLUTIONS = 1.25  # within one, the state itself can mimic them
_DENSE_SPHERE = 0.006  # m²/kg; under that a satellite has no panels
_PRIOR, _MOST_PRIORS = 0.05, 5.0  # as a share of the radiation; and what is too large for nature
_INDEPENDENT_RESIDUALS = 30  # about how many numbers the smooth residuals of an arc are worth


class EmpiricalFit(NamedTuple):
    terms: tuple[str, ...]
    restraint: float  # see `ErrorModel`
    change: Floats  # of all the unknowns of the `Linearisation`
    left: float  # the residual, in km


def choose_terms(
    orbit: Orbit, linear: Linearisation, partials: Floats, residuals: Floats, weights: Floats,
    fitted: tuple[str, ...],
) -> EmpiricalFit:  # fmt: skip
    """The `fitted` coefficients change with the terms, but for one at its bound of 0."""
    coefficients = tuple(key for key in fitted if orbit.coefficient(key))
    prior = _PRIOR * linear.sunlight

    def left_by(change: Floats) -> float:
        squares = np.mean((residuals - partials @ change) ** 2, axis=1)
        return float(np.sqrt(np.average(squares, weights=weights)))

    def with_terms(terms: tuple[str, ...], left: float) -> EmpiricalFit:
        names, change = coefficients + terms, np.zeros(partials.shape[-1])
        free = linear.columns(names)
        for _ in range(2):  # the prior counts against the residual that the terms leave
            restraint = left / prior / np.sqrt(_INDEPENDENT_RESIDUALS)
            gains = gain(partials[..., free], weights, names, restraint)
            change[free] = np.einsum("tuc,tc->u", gains, residuals)
            left = left_by(change)
        return EmpiricalFit(terms, float(restraint), change, left)

    def is_natural(change: Floats) -> bool:
        drag, radiation, *terms = change[ELEMENTS:]
        return bool(
            min(drag + orbit.coefficient("drag"), radiation + orbit.coefficient("radiation")) >= 0
            and np.abs(terms).max() < _MOST_PRIORS * prior
        )

    none = np.zeros(partials.shape[-1])
    best = EmpiricalFit((), 0.0, none, left_by(none))
    if orbit.mean_motion * np.ptp(linear.nodes) < _FEWEST_REVOLUTIONS * TURN:
        return best
    # A steady push forwards takes the part of a drag that would be negative.
    climbs = "drag" in fitted and "drag" not in coefficients
    candidates: list[tuple[tuple[str, ...], float]] = [(("along",), _GAIN)] if climbs else []
    candidates.append((PERIODIC_TERMS, _GAIN))
    if linear.radiation > _DENSE_SPHERE:
        candidates.append((PERIODIC_TERMS + PANEL_TERMS, _GAIN_OF_PANELS))
    for terms, needed in candidates:
        if best.left < LEAST_NOISE / 2:
            break
        more = with_terms(tuple(dict.fromkeys(best.terms + terms)), best.left)
        if best.left > needed * more.left and is_natural(more.change):
            best = more
    return best


# --- What follows the least squares: empirical accelerations, and the model of the orbit's errors.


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
    orbit = replace(orbit, error_model=np.array(errors, object))
    at_epoch = FitErrors(orbit, (0.0, 0.0))
    covariance = turned(state_axes(state).T, at_epoch.at(np.zeros(1))[0])
    deviations = at_epoch.deviations()
    solved = {key: deviations[key] for key in fitted}
    return Refined(replace(orbit, covariance=covariance), state, solved)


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
    return Refined(replace(orbit, covariance=spread.T @ spread), state, solved)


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
