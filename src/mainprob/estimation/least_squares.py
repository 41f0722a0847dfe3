"""Batch least squares on one arc of positions: damped Gauss-Newton, with outliers set aside.

Each iteration linearises the model by forward differences, reduces the weighted residuals to a
triangle by QR, and takes the least damped Levenberg-Marquardt step that lessens them. A coefficient
is bounded below by 0. The partials are kept until the orbit has moved enough to make them stale.

The first iterations also choose the outliers and the coefficients, and that choice then stands. A
coefficient that the user did not ask for is solved for only if it is observable. Its standard
deviation allows for smooth residuals, which say less than their number suggests.
"""

from __future__ import annotations

import contextlib
import itertools
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from mainprob.aliases import Floats, Mask
from mainprob.analysis.outliers import noise, outliers
from mainprob.analysis.velocities import length
from mainprob.errors import InputError
from mainprob.estimation.model import ELEMENTS, FitModel, FitSettings
from mainprob.estimation.observations import Observations
from mainprob.forces import LARGEST_COEFFICIENT, Forces, Unstated
from mainprob.theory.conic import local_axes, local_parts

# A coefficient is observable if it is known to this many m²/kg, which is half a usual satellite's,
# or to this share of its value.
_USEFUL_SIGMA, _USEFUL_SHARE = 0.01, 0.25
# An earlier fit's coefficient gives way to one that is known to this share, or so many sigmas off.
# Both are strict, since the wander of a receiver's noise makes a sigma up to four times too small.
_BETTER_SHARE, _CLEARLY = 0.025, 12.0
# An a priori sigma counts as a residual of so many times the noise, since noise also wanders.
A_PRIORI_WEIGHT = 2.0
_LARGEST = LARGEST_COEFFICIENT - 1  # which leaves room for a step of the partials
# As shares of the distance: how far a step for the partials should move the orbit, how far it may,
# and how far the orbit may move before the partials are found again.
_MOVE, _LARGEST_MOVE, _STALE = 1e-5, 1e-3, 1e-4
_LARGEST_STEPS = 1e-4, 0.5  # of an element, and of any other value in its own unit
_ROUGH_APART = 0.01  # of the distance; further off, the model for partials will not do
_ROUNDING = 1e-13  # of the distance
_ROUGHNESS = 2e-8  # of the distance; no method's own error jumps by more between two close orbits
_DAMPINGS = (0.0, 1e-8, 1e-6, 1e-4, 1e-2, 1.0, 1e2)
_MOST_ITERATIONS, _ITERATIONS_OF_CHOICE = 40, 6
_MINIMA_TRIED = 8


class NoStateError(Exception):
    """The orbit has no state at some of the times."""


@dataclass
class Estimate:
    """Where the iteration stands: the model's values, and their states and residuals."""

    values: Floats
    states: Floats  # (points, 6), in the true-of-date frame
    residuals: Floats  # (points, 3), weighted, in the same frame
    used: Mask  # the points that are no outliers
    free: Mask  # the values that are being solved for
    partials: Partials
    a_priori: Floats
    constraints: Floats  # the km of residual that are worth a unit of each value's departure
    converged: bool = False

    @property
    def rms(self) -> float:
        return root_mean_square(self.residuals[self.used])

    @property
    def linear(self) -> LinearProblem:
        return LinearProblem(self)

    def misfit(self, values: Floats, residuals: Floats) -> float:
        """Return the sum of squares that is to be least."""
        departures = self.constraints * (values - self.a_priori)
        return float(np.sum(residuals[self.used] ** 2) + departures @ departures)

    def move(self, points: Observations, values: Floats, states: Floats) -> float:
        """Take these values and their states, and return by how many km the positions moved."""
        distance = root_mean_square(states[:, :3] - self.states[:, :3])
        self.values, self.states, self.residuals = values, states, points.residuals(states)
        return distance


class LeastSquares:
    """The iteration for one model, and the choice of which values it may change.

    Each mask has an entry for each value. Those in `solve_for` may change. One that is `optional`
    stays at its `a_priori` value unless the positions make it observable.
    """

    def __init__(self, model: FitModel, settings: FitSettings) -> None:
        self.model, self.settings = model, settings
        keys, names = model.coefficients, _coefficients_wanted(model, settings)
        stated = replace(model.template, forces=settings.forces or model.template.forces)
        earlier = [settings.a_priori.get(key, 0.0) * _is_open(key, settings) for key in keys]
        known = [value or stated.coefficient(key) for key, value in zip(keys, earlier, strict=True)]
        disturbances, sigmas = model.disturbances()
        self.a_priori = np.concatenate([np.zeros(ELEMENTS), known, disturbances])
        solved = [np.inf if key in names else 0.0 for key in keys]
        self._sigmas = np.concatenate([np.full(ELEMENTS, np.inf), solved, sigmas])
        self.solve_for, columns = self._sigmas > 0, np.arange(len(self.a_priori))
        self._is_coefficient = (columns >= ELEMENTS) & (columns < ELEMENTS + len(keys))
        self.optional = self.solve_for & self._is_coefficient & (settings.solve is None)
        self._earlier = np.concatenate([np.zeros(ELEMENTS), earlier, 0 * disturbances])
        # They adapt, since the effect of the period and of drag grows with the arc.
        self._step_sizes = np.where(columns < ELEMENTS, _MOVE, 1e-3)

    def states(self, points: Observations, values: Floats) -> Floats:
        """Return the model's states at the times of the points, of shape (points, 6)."""
        return np.asarray(self.model.states(points.epoch, values[None], points.seconds)[0])

    def usable(self, points: Observations, states: Floats) -> Mask:
        """Find the points that are no outliers against these states."""
        if not points.is_measured:
            return np.ones(len(states), bool)
        position, velocity = states[:, :3], states[:, 3:]
        parts = local_parts(points.residuals(states), position, velocity)
        rates, late = length(velocity) / length(position), points.seconds > self.model.last_unlisted
        found = outliers(points.seconds, parts, rates)
        if late.any() and found[late].all():  # they alone show that burn, which may yet be far off
            found[late] = outliers(points.seconds[late], parts[late], rates[late])
        return ~found

    def run(
        self,
        points: Observations,
        values: Floats,
        states: Floats,
        share: float,
        most: int = _MOST_ITERATIONS,
    ) -> Estimate:
        """Iterate from these values and states, until a step is under this share of the rms."""
        size = float(np.median(length(require_finite(states)[:, :3])))
        partials, moved = self._partials(points, values, states), 0.0
        residuals, used = points.residuals(states), self.usable(points, states)
        constraints = np.where(self.solve_for, A_PRIORI_WEIGHT * noise(residuals) / self._sigmas, 0)
        estimate = Estimate(
            values, states, residuals, used, self.solve_for, partials, self.a_priori, constraints
        )
        for iteration in range(most):
            if moved > _STALE * size:
                estimate.partials = self._partials(points, estimate.values, estimate.states)
                moved = 0.0
            if iteration < _ITERATIONS_OF_CHOICE:  # then it stands, so that two cannot alternate
                moved += self._choose(points, estimate)
            estimate.free &= ~self._is_coefficient | (estimate.values < _LARGEST)
            linear = estimate.linear
            lowest = self._lowest(linear, estimate)
            predicted = linear.movement(linear.bounded(estimate.free, lowest, 0.0))
            if predicted <= max(share * estimate.rms, _ROUNDING * size):
                estimate.converged = True
                break
            is_small = predicted < _ROUGHNESS * size
            step = self._step(points, estimate, lowest, is_small)
            # If fresh partials lead nowhere, or only the method's roughness is left, this is it.
            if not step and (is_small or not moved):
                estimate.converged = is_small or predicted < 0.3 * estimate.rms
                break
            moved += step or np.inf
        return estimate

    def best_minimum(self, points: Observations, solution: Estimate, share: float) -> Estimate:
        """Run again from the likeliest of the model's alternative minima, and keep the best."""
        starts = self.model.alternative_minima(solution.values)
        if not len(starts):
            return solution
        few = points[solution.used].thinned(20)
        states = self.model.states(few.epoch, starts, few.seconds)
        parts = local_parts(few.position - states[..., :3], states[..., :3], states[..., 3:])
        solutions = [solution]
        for values in starts[np.argsort(np.sum(parts[..., 2] ** 2, axis=1))[:_MINIMA_TRIED]]:
            with contextlib.suppress(NoStateError):
                solutions.append(self.run(points, values, self.states(points, values), share))
        best = min(solutions, key=lambda found: root_mean_square(found.residuals[solution.used]))
        best.converged = True  # as far as it can be, on a surface with creases
        return best

    def _choose(self, points: Observations, estimate: Estimate) -> float:
        """Choose the points and coefficients to use. Return how many km that moved the orbit."""
        estimate.used = self.usable(points, estimate.states)
        estimate.free = self._observable(estimate)
        values = np.where(estimate.free, estimate.values, self.a_priori)
        if (values == estimate.values).all():
            return 0.0
        return estimate.move(points, values, require_finite(self.states(points, values)))

    def _observable(self, estimate: Estimate) -> Mask:
        """Drop from `solve_for` the optional coefficients that are not observable, the worst first.

        An earlier fit's coefficient gives way only to one that is well known, or clearly another.
        """
        free, linear, earlier = self.solve_for.copy(), estimate.linear, self._earlier
        if len(linear.residuals) < 2 * free.sum():  # too few numbers remain to show the noise
            return free & ~self.optional
        while (free & self.optional).any():
            values, deviations = linear.estimates(free, estimate.values)
            uncertainty = relative_uncertainty(values, deviations)
            useful = np.maximum(_BETTER_SHARE * earlier, np.abs(values - earlier) / _CLEARLY)
            uncertainty = np.maximum(uncertainty, np.where(earlier, deviations / useful, 0.0))
            uncertainty[~(free & self.optional)] = 0.0
            if uncertainty.max() <= 1:
                break
            free[np.argmax(uncertainty)] = False
        return free

    def _lowest(self, linear: LinearProblem, estimate: Estimate) -> Floats:
        """Return the lower bounds of the unknowns, which would take each coefficient to 0."""
        estimates, deviations = linear.estimates(estimate.free, estimate.values)
        lowest = np.full(len(estimate.values), -np.inf)
        bounded = self._is_coefficient & (-estimates / self.model.negative_beyond <= deviations)
        lowest[bounded] = -estimate.values[bounded] / np.diag(linear.steps)[bounded]
        return lowest

    def _step(
        self, points: Observations, estimate: Estimate, lowest: Floats, is_small: bool
    ) -> float:
        """Take the least damped step that does good. Return its size in km, or 0 if none does."""
        linear, misfit = estimate.linear, estimate.misfit(estimate.values, estimate.residuals)
        for damping in _DAMPINGS[:1] if is_small else _DAMPINGS:
            unknowns = linear.bounded(estimate.free, lowest, damping)
            values = self.model.changed(estimate.values, (unknowns @ linear.steps)[None])[0]
            values[estimate.free & (unknowns <= lowest)] = 0.0
            values[self._is_coefficient & (values > _LARGEST)] = _LARGEST
            states = self.states(points, values)
            if estimate.misfit(values, points.residuals(states)) < misfit:
                return estimate.move(points, values, states)
        return 0.0

    def _partials(self, points: Observations, values: Floats, states: Floats) -> Partials:
        """Find the partials by forward differences, with steps that do not move too far."""
        directions = np.eye(len(values))
        directions[:ELEMENTS, :ELEMENTS] = self.model.directions(values)
        largest = np.where(np.arange(len(values)) < ELEMENTS, *_LARGEST_STEPS)
        moves, distance = np.zeros((len(values), len(points), 3)), length(states[:, :3])
        for _ in range(6):
            steps = directions * self._step_sizes[:, None]
            rows = self.model.changed(values, steps[self.solve_for])
            moves[self.solve_for] = self._moves(points, values, states, rows)
            shares = np.nan_to_num((length(moves) / distance).max(axis=1), nan=1.0)
            self._step_sizes = np.minimum(
                self._step_sizes * _MOVE / np.maximum(shares, 1e-12), largest
            )
            if shares.max() <= _LARGEST_MOVE:
                break
        return Partials(steps, require_finite(moves) * points.weights[:, None])

    def _moves(self, points: Observations, values: Floats, states: Floats, rows: Floats) -> Floats:
        """Return how each row of values moves the positions, of shape (rows, points, 3).

        It takes the cheaper model for partials, unless that orbit is far from these states.
        """
        if (rough := self.model.for_partials()) is not self.model:
            reached = rough.states(points.epoch, np.vstack([values, rows]), points.seconds)
            position, velocity = reached[0, :, :3], reached[0, :, 3:]
            if np.all(length(position - states[:, :3]) < _ROUGH_APART * length(position)):
                # The same moves along the RTN axes, where the true orbit is at each time.
                axes = local_axes(states[:, :3], states[:, 3:]).mT @ local_axes(position, velocity)
                return np.asarray(np.einsum("tij,ktj->kti", axes, reached[1:, :, :3] - position))
        return self.model.states(points.epoch, rows, points.seconds)[..., :3] - states[:, :3]


def _coefficients_wanted(model: FitModel, settings: FitSettings) -> Sequence[str]:
    """Return those that the user names, or else those that may act and that no force states."""
    if settings.solve is None:
        unstated = [key for key in model.coefficients if _is_open(key, settings)]
        return [key for key in unstated if model.is_low or key != "drag"]
    for key in settings.solve:
        # Empirical accelerations need the real forces, as radiation does.
        if ("radiation" if key == "empirical" else key) not in model.coefficients:
            needs = "method perturbed" if model.method != "perturbed" else "a dated Earth orbit"
            raise InputError(f"{key} cannot be fitted: it needs {needs}")
    return settings.solve


def _is_open(key: str, settings: FitSettings) -> bool:
    """Say whether the user's forces leave a coefficient unstated."""
    return isinstance(getattr(settings.forces or Forces(), key), Unstated)


def require_finite(states: Floats) -> Floats:
    """Return states or their changes, unless one of them is missing."""
    if not np.isfinite(states).all():
        raise NoStateError
    return states


def column_scales(matrix: Floats) -> Floats:
    """Return the length of each column, or 1 for that of an unknown which has no effect."""
    lengths = np.linalg.norm(matrix, axis=0)
    return np.where(lengths > 0, lengths, 1.0)


def root_mean_square(vectors: Floats) -> float:
    """Return the root mean square of the vectors' lengths."""
    return float(np.sqrt(np.mean(np.vecdot(vectors, vectors))))


# The linear problem of one iteration


class Partials(NamedTuple):
    """Finite differences: `moves[k]` is how the weighted positions move for the step `steps[k]`.

    The shapes are (values, values) for the steps, and (values, points, 3) for the moves, in km.
    """

    steps: Floats
    moves: Floats

    def columns(self, used: Mask) -> Floats:
        """Return the design matrix of these points, of shape (points × 3, values)."""
        return self.moves[:, used].reshape(len(self.moves), -1).T


class LinearProblem:
    """The linear least squares of one iteration. Its unknowns count the steps of the `Partials`.

    It has a row for each residual and each a priori constraint. It is reduced to a triangle by QR,
    after its columns are scaled to unit length.
    """

    def __init__(self, estimate: Estimate) -> None:
        partials, used, constraints = estimate.partials, estimate.used, estimate.constraints
        self.steps, self.residuals = partials.steps, estimate.residuals[used].ravel()
        self.columns = partials.columns(used)
        rows = np.vstack([self.columns, constraints[:, None] * self.steps.T])
        self.norms = column_scales(rows)
        wanted = np.append(self.residuals, constraints * (estimate.a_priori - estimate.values))
        table = np.column_stack([rows / self.norms, wanted])
        reduced: Floats = np.asarray(np.linalg.qr(table, "r"))
        self.triangle, self.target = reduced[:, :-1], reduced[:, -1]

    def solve(self, free: Mask, fixed: Floats, damping: float = 0.0) -> Floats:
        """Return the best unknowns, where those that are not `free` take their `fixed` values."""
        unknowns = np.where(free, 0.0, fixed)
        target = self.target - self.triangle @ (unknowns * self.norms)
        count = int(free.sum())
        matrix = np.vstack([self.triangle[:, free], np.sqrt(damping) * np.eye(count)])
        found = np.linalg.lstsq(matrix, np.append(target, np.zeros(count)), 1e-12)[0]
        unknowns[free] = found / self.norms[free]
        return unknowns

    def bounded(self, free: Mask, lowest: Floats, damping: float) -> Floats:
        """Return the best unknowns that are nowhere under `lowest`, trying each bound in turn."""
        bounds = np.flatnonzero(free & np.isfinite(lowest))
        candidates = []
        for held in itertools.product([False, True], repeat=len(bounds)):
            at_bound = np.isin(np.arange(len(free)), bounds[list(held)])
            unknowns = self.solve(free & ~at_bound, np.where(at_bound, lowest, 0.0), damping)
            if (unknowns >= lowest)[free].all():
                candidates.append(unknowns)
        return min(candidates, key=lambda x: float(np.sum((self._effect(x) - self.target) ** 2)))

    def movement(self, unknowns: Floats) -> float:
        """Return the root mean square by which these unknowns move the positions, in km."""
        return float(np.linalg.norm(self._effect(unknowns)) / np.sqrt(len(self.residuals) / 3))

    def residuals_after(self, unknowns: Floats) -> Floats:
        """Return the residuals that these unknowns would leave, of shape (points, 3)."""
        return (self.residuals - self.columns @ unknowns).reshape(-1, 3)

    def root_covariance(self, free: Mask, postfit: Floats) -> Floats:
        """Return a square root of the unknowns' covariance, with the `postfit` residuals as noise.

        Its rows are independent changes of the unknowns, each by one standard deviation.
        """
        freedom = max(postfit.size - int(free.sum()), 1)
        _, sizes, axes = np.linalg.svd(self.triangle[:, free], full_matrices=False)
        root = np.zeros((len(sizes), len(free)))
        root[:, free] = axes / np.maximum(sizes, 1e-12)[:, None] / self.norms[free]
        return np.asarray(root * np.sqrt(np.sum(postfit**2) / freedom))

    def estimates(self, free: Mask, values: Floats) -> tuple[Floats, Floats]:
        """Return the values without their bounds, and sigmas that allow for smooth residuals."""
        unknowns = self.solve(free, np.zeros(len(free)))
        postfit = self.residuals_after(unknowns)
        deviations = np.linalg.norm(self.root_covariance(free, postfit) @ self.steps, axis=0)
        return values + unknowns @ self.steps, deviations / np.sqrt(independent_share(postfit))

    def _effect(self, unknowns: Floats) -> Floats:
        return np.asarray(self.triangle @ (unknowns * self.norms))


def relative_uncertainty(values: Floats, deviations: Floats) -> Floats:
    """Return a ratio that is over 1 for a coefficient that is unobservable, or beyond belief."""
    useful = np.maximum(_USEFUL_SIGMA, _USEFUL_SHARE * np.abs(values))
    return np.asarray(np.maximum(deviations / useful, values / _LARGEST))


def independent_share(residuals: Floats) -> float:
    """Estimate the share of the residuals that are independent, from their changes of sign.

    Noise changes sign at every other point. The shape of the residuals is (points, 3).
    """
    changes = np.count_nonzero(np.diff(np.signbit(residuals), axis=0))
    return min(2 * max(int(changes), 1) / residuals.size, 1.0)
