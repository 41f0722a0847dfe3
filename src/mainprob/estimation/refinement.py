"""What follows the least squares: the sizes of the errors, and empirical accelerations.

The sizes are those of `ErrorModel`, and come from the residuals by restricted maximum likelihood.
The residuals are averaged into normal points and projected onto what the fit cannot change. Their
covariance is then a sum of known matrices, one for each source of error, times the unknown
variances. Residuals often cannot tell a size, so each has a log-normal prior about its usual value.

Empirical accelerations are small, so the problem is linear about the orbit that was fitted without
them. They are tried in groups, under an a priori constraint. A group is kept if it lessens the
residual enough, and if it is small enough to be natural.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from mainprob.aliases import Floats
from mainprob.analysis.initial_orbit import evenly
from mainprob.estimation.covariance import (
    ConsiderAnalysis,
    Linearisation,
    gain,
    steady_sizes,
    stretches,
    term_constraints,
    transformed,
)
from mainprob.estimation.least_squares import Estimate, column_scales
from mainprob.estimation.model import ELEMENTS, LOW_ORBIT, FitModel, FitSettings, StateModel
from mainprob.estimation.observations import Observations
from mainprob.forces import Forces, Unstated, as_fitted
from mainprob.orbit.error_model import PANEL_TERMS, PERIODIC_TERMS, ErrorModel, EstimatedBurn
from mainprob.orbit.orbit import Orbit
from mainprob.theory.angles import TURN
from mainprob.theory.conic import state_axes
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
_LEAST_NOISE = 2e-5  # km; the best orbits, and the Earth's orientation here, are no better
_NORMAL_POINTS, _WIDEST_STEPS = 80, 3  # their number, and the most time steps that one spans
# Newton's method: its iterations, and its last and its longest step in the logarithm of a size.
_MOST_ITERATIONS, _SETTLED, _LONGEST_STEP = 40, 0.03, 1.5
_RANGE = 1e-13  # of the largest variance, under which rounding would be taken for a residual
# By what factor empirical terms must lessen the residual. Those of the panels also change the
# period, so a wrong one does more harm.
_GAIN, _GAIN_OF_PANELS = 1.05, 1.3
_FEWEST_REVOLUTIONS = 1.25  # within one, the state itself can mimic them
_DENSE_SPHERE = 0.006  # m²/kg; under that a satellite has no panels
# The a priori sigma of a term, as a share of the radiation's acceleration. A term of over so many
# sigmas is thrust, and then none is taken.
_PRIOR, _MOST_PRIORS = 0.05, 5.0
_INDEPENDENT_RESIDUALS = 30  # about how many numbers the smooth residuals of an arc are worth
_MOST_POINTS = 5000  # more are no more independent, if they come from a receiver


class Refined(NamedTuple):
    """The final orbit of a fit, and its errors at the epoch in its own frame."""

    orbit: Orbit  # with its covariance
    state: Floats  # the very numbers that make it
    solved: dict[str, float]  # the standard deviation of each parameter that was fitted
    burn_sigmas: Floats  # km/s, of each burn's Δv along the RTN axes: (burns, 3)


def refined(
    points: Observations,
    residuals: Floats,
    model: FitModel,
    solution: Estimate,
    settings: FitSettings,
    burns: tuple[EstimatedBurn, ...],
) -> Refined:
    """Find the error model of a converged fit, and add the empirical accelerations that it needs.

    The `points` are those that were used, and their `residuals` are along the RTN axes, in km.
    """
    if not isinstance(model, StateModel):
        return _formal(points.epoch, model, solution)
    rows = evenly(len(points), _MOST_POINTS)
    points, residuals, values = points[rows], residuals[rows], solution.values
    orbit, state = model.written(points.epoch, values)
    weights, arc = points.weights**2, tuple(points.seconds[[0, -1]])
    linear = Linearisation(orbit, model.method, arc, arc, burns=burns)
    partials = linear.partials(points.seconds)[:, :3]
    if not np.isfinite(linear.partials(np.append(arc, 0.0))).all():  # minutes from re-entry
        return _formal(points.epoch, model, solution)
    fitted = tuple(key for n, key in enumerate(model.coefficients, ELEMENTS) if solution.free[n])
    fitted += ("along",) * model.has_thrust
    # The coefficients that nobody gave, and that are held at 0 or at a usual value.
    stated = settings.forces or model.template.forces or Forces()
    unknown = tuple(
        key
        for key in model.coefficients
        if key not in fitted
        and isinstance(getattr(stated, key), Unstated)
        and not (settings.a_priori.get(key) or model.template.coefficient(key))
        and (key != "drag" or orbit.periapsis_height < LOW_ORBIT)
    )
    sizes = _error_sizes(linear, points, partials, residuals, fitted, unknown)
    constraint = 0.0
    is_coasting = not (burns or model.has_thrust)
    if settings.seeks_empirical(points.is_measured) and linear.parameters and is_coasting:
        found = _choose_terms(orbit, linear, partials, residuals, weights, fitted)
        if found.terms:
            orbit, state = _with_terms(
                model, points.epoch, values, found.change, linear, found.terms
            )
            fitted, constraint = fitted + found.terms, found.constraint
    errors = ErrorModel(stretches(points.seconds, weights), fitted, constraint, sizes, burns)
    orbit = replace(orbit, error_model=np.array(errors, object), forces=as_fitted(orbit.forces))
    at_epoch = ConsiderAnalysis(orbit, (0.0, 0.0))
    covariance = transformed(state_axes(state).T, at_epoch.at(np.zeros(1))[0])
    return Refined(replace(orbit, covariance=covariance), state, *at_epoch.sigmas(fitted))


def _formal(epoch: Epoch | None, model: FitModel, solution: Estimate) -> Refined:
    """Find the formal errors, which take the residuals for independent noise.

    They serve for SGP4, whose residuals are its own periodic error, and just before re-entry.
    """
    linear, values, free = solution.linear, solution.values, solution.free
    root = linear.root_covariance(free, solution.residuals[solution.used])
    rows = np.vstack([values, model.changed(values, linear.steps)])
    states = model.states(epoch, rows, np.zeros(1))[:, 0]
    spread = model.in_frame(epoch, root @ (states[1:] - states[0]))
    sigmas = np.linalg.norm(root @ linear.steps, axis=0)
    orbit, state = model.written(epoch, values)
    solved = {
        key: float(sigmas[n]) for n, key in enumerate(model.coefficients, ELEMENTS) if free[n]
    }
    of_burns = sigmas[ELEMENTS + len(model.coefficients) + 1 :].reshape(-1, 4)[:, :3] / 1000
    return Refined(replace(orbit, covariance=spread.T @ spread), state, solved, of_burns)


def _with_terms(
    model: StateModel,
    epoch: Epoch | None,
    values: Floats,
    change: Floats,
    linear: Linearisation,
    terms: tuple[str, ...],
) -> tuple[Orbit, Floats]:
    """Return the orbit and its state as written, after a change of the linear unknowns."""
    assert model.forces is not None
    empirical = dict(model.forces.empirical or {})
    for term, column in zip(terms, linear.columns(terms)[ELEMENTS:], strict=True):
        empirical[term] = empirical.get(term, 0.0) + float(change[column])
    model = replace(model, forces=replace(model.forces, empirical=empirical))
    return model.written(epoch, values + np.append(change[: model.thrust_column], 0.0))


# The sizes of the errors


def _error_sizes(
    linear: Linearisation,
    points: Observations,
    partials: Floats,
    residuals: Floats,
    fitted: tuple[str, ...],
    unknown: tuple[str, ...],
) -> dict[str, float]:
    """Estimate the size of each source of error, from the residuals of the `fitted` coefficients.

    Those `unknown` were held. It works on normal points, so noise that lasts from one position
    to the next, as a receiver's does, counts for as much as it harms the fit.
    """
    normal_points = _NormalPoints(linear, points)
    design = normal_points.means(partials)
    free = design[:, linear.columns(fitted)]
    basis = np.linalg.qr(free / column_scales(free), "complete").Q
    unfitted = basis[:, free.shape[1] :].T  # the combinations that the fit cannot change
    kernels = normal_points.kernels(partials)
    for name in ("periodic", "panels", *unknown) if linear.parameters else ():
        effects = design[:, ELEMENTS : ELEMENTS + len(linear.parameters)] * steady_sizes(
            linear.parameters, {name: 1.0}
        )
        kernels[name] = effects @ effects.T
    priors = _priors(linear, residuals * points.weights[:, None])
    usual, widths = np.transpose([priors[name] for name in kernels])
    logs = _likeliest(
        unfitted @ np.array([*kernels.values()]) @ unfitted.T,
        unfitted @ normal_points.means(residuals[..., None])[:, 0],
        np.log(usual),
        widths,
        least=np.log([_LEAST_NOISE, *usual[1:] * 1e-6]),
    )
    return {name: float(f"{size:.3g}") for name, size in zip(kernels, np.exp(logs), strict=True)}


class _NormalPoints:
    """The weighted means of neighbouring residuals, of which none spans much of a revolution.

    Each is scaled to have the noise of a position of weight 1.
    """

    def __init__(self, linear: Linearisation, points: Observations) -> None:
        seconds, most = points.seconds, -(-len(points.seconds) // _NORMAL_POINTS)
        widest = _WIDEST_STEPS * (linear.nodes[1] - linear.nodes[0])
        first = np.arange(0, len(seconds), most)
        stop = np.minimum(first + most, np.searchsorted(seconds, seconds[first] + widest, "right"))
        self._rows = np.concatenate([np.arange(*ends) for ends in zip(first, stop, strict=True)])
        self._cuts = np.append(0, np.cumsum(stop - first))
        self._linear, self._seconds = linear, seconds[self._rows]
        weights = points.weights[self._rows] ** 2
        totals = np.add.reduceat(weights, self._cuts[:-1])
        self._middles = np.add.reduceat(weights * self._seconds, self._cuts[:-1]) / totals
        self._scales = np.sqrt(totals)
        self._shares = (weights / np.repeat(self._scales, stop - first))[:, None, None]

    def means(self, values: Floats) -> Floats:
        """Average the shape (positions, 3, columns) into (normal points × 3, columns)."""
        sums = np.add.reduceat(values[self._rows] * self._shares, self._cuts[:-1])
        return np.asarray(sums.reshape(-1, values.shape[-1]))

    def kernels(self, partials: Floats) -> dict[str, Floats]:
        """Return the means' covariance for each random error of unit size, the noise first."""
        linear, scales = self._linear, np.outer(self._scales, self._scales)
        found = {"noise": np.eye(3 * len(scales))}
        for name, correlations in linear.position_errors(self._middles).items():
            found[name] = np.asarray(np.kron(correlations * scales, np.eye(3)), np.float64)
        sensitivity = partials[self._rows, :, :ELEMENTS] * self._shares
        for name, process in linear.processes.items():
            effects = linear.noise_sensitivity(process, self._seconds, sensitivity, self._cuts)
            correlated = process.correlated(effects, linear.middles)
            found[name] = np.tensordot(effects, correlated, ((0, 2), (0, 2)))
        return found


def _priors(linear: Linearisation, weighted_residuals: Floats) -> dict[str, tuple[float, float]]:
    """Return the usual value of each size, and the width of its prior in the logarithm."""
    jitter = float(np.sqrt(np.mean(np.diff(weighted_residuals, axis=0) ** 2) / 2))
    noise = max(jitter, _LEAST_NOISE)
    share, width = _WANDER
    priors = _PRIORS | {"noise": (noise, _NOISE_WIDTH), "wander": (share * noise, width)}
    for name, (share, width) in _OF_RADIATION.items():
        priors[name] = share * linear.radiation_acceleration, width
    return priors


def _likeliest(
    kernels: Floats, values: Floats, usual: Floats, widths: Floats, least: Floats
) -> Floats:
    """Return the sizes' likeliest logarithms, by Newton's method on the average information.

    `kernels` are the covariances of `values` for each size of 1. `usual` and `least` are the
    priors' centres and the lower bounds, as logarithms.
    """
    # From above, since a size that starts too small may never be found to matter.
    alone = np.log(values @ values + 1e-300) - np.log(np.trace(kernels, axis1=1, axis2=2) + 1e-300)
    logs: Floats = np.clip(alone / 2, usual, usual + 2 * widths**2)
    longest, last = np.full(len(usual), _LONGEST_STEP), np.zeros(len(usual))
    for _ in range(_MOST_ITERATIONS if len(values) else 0):
        parts = np.exp(2 * logs)[:, None, None] * kernels
        total = parts.sum(axis=0)
        inverse = np.linalg.inv(total + _RANGE * np.trace(total) * kernels[0])
        weighted = inverse @ values
        by_part = parts @ weighted
        expected = np.tensordot(parts, inverse)
        slope = by_part @ weighted - expected - (logs - usual) / widths**2
        curvature = 2 * by_part @ inverse @ by_part.T + np.diag(1 / widths**2 + expected.clip(0, 1))
        free = (logs > least) | (slope > 0)
        step = np.zeros(len(logs))
        step[free] = np.linalg.solve(curvature[np.ix_(free, free)], slope[free])
        longest = np.where(step * last < 0, longest / 2, longest)  # so that none swings for ever
        last = np.maximum(step.clip(-longest, longest), least - logs)
        logs = logs + last
        if np.abs(last).max() < _SETTLED:
            break
    return logs


# Empirical accelerations


class _EmpiricalFit(NamedTuple):
    """A linear fit of some empirical terms, together with the state and the coefficients."""

    terms: tuple[str, ...]
    constraint: float  # see `ErrorModel`
    change: Floats  # of all the unknowns of the `Linearisation`
    rms: float  # the residual, in km


def _choose_terms(
    orbit: Orbit,
    linear: Linearisation,
    partials: Floats,
    residuals: Floats,
    weights: Floats,
    fitted: tuple[str, ...],
) -> _EmpiricalFit:
    """Choose the empirical accelerations that the residuals call for, and solve for them.

    The `fitted` coefficients change with the terms, but for one at its bound of 0.
    """
    coefficients = tuple(key for key in fitted if orbit.coefficient(key))
    prior = _PRIOR * linear.radiation_acceleration

    def rms_after(change: Floats) -> float:
        squares = np.mean((residuals - partials @ change) ** 2, axis=1)
        return float(np.sqrt(np.average(squares, weights=weights)))

    def solve(terms: tuple[str, ...], rms: float) -> _EmpiricalFit:
        names, change = coefficients + terms, np.zeros(partials.shape[-1])
        free = linear.columns(names)
        for _ in range(2):  # the prior counts against the residual that the terms leave
            constraint = rms / prior / np.sqrt(_INDEPENDENT_RESIDUALS)
            gains = gain(partials[..., free], weights, term_constraints(names, constraint))
            change[free] = np.einsum("tuc,tc->u", gains, residuals)
            rms = rms_after(change)
        return _EmpiricalFit(terms, float(constraint), change, rms)

    def is_natural(change: Floats) -> bool:
        drag, radiation, *terms = change[ELEMENTS:]
        return bool(
            min(drag + orbit.coefficient("drag"), radiation + orbit.coefficient("radiation")) >= 0
            and np.abs(terms).max() < _MOST_PRIORS * prior
        )

    none = np.zeros(partials.shape[-1])
    best = _EmpiricalFit((), 0.0, none, rms_after(none))
    if orbit.mean_motion * np.ptp(linear.nodes) < _FEWEST_REVOLUTIONS * TURN:
        return best
    # A steady acceleration forwards takes the part of a drag that would be negative.
    climbs = "drag" in fitted and "drag" not in coefficients
    candidates: list[tuple[tuple[str, ...], float]] = [(("along",), _GAIN)] if climbs else []
    candidates.append((PERIODIC_TERMS, _GAIN))
    if linear.radiation > _DENSE_SPHERE:
        candidates.append((PERIODIC_TERMS + PANEL_TERMS, _GAIN_OF_PANELS))
    for terms, needed in candidates:
        if best.rms < _LEAST_NOISE / 2:
            break
        more = solve(tuple(dict.fromkeys(best.terms + terms)), best.rms)
        if best.rms > needed * more.rms and is_natural(more.change):
            best = more
    return best
