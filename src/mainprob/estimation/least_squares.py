"""Damped Gauss-Newton on one arc of positions, with forward differences for the partials."""

import contextlib
from dataclasses import dataclass

import numpy as np

from mainprob.analysis.displacement import local_axes, local_parts
from mainprob.analysis.velocities import length
from mainprob.base.arrays import Floats, Mask
from mainprob.estimation.model import ELEMENTS, FitModel
from mainprob.estimation.normal_equations import LARGEST, Linear, Partials
from mainprob.estimation.observations import Observations
from mainprob.estimation.outliers import outliers

# As shares of the distance: how far a step for the partials should move the orbit, how far it may,
# and how far the orbit may move before the partials are found again.
_MOVE, _LARGEST_MOVE, _STALE = 1e-5, 1e-3, 1e-4
_LARGEST_STEPS = 1e-4, 0.5  # of an element, and of a coefficient in m²/kg
_ROUGH_APART = 0.01  # of the distance
_ROUNDING = 1e-13  # of the distance
_ROUGHNESS = 2e-8  # of the distance; no method's own error jumps by more between two close orbits
_DAMPINGS = (0.0, 1e-8, 1e-6, 1e-4, 1e-2, 1.0, 1e2)
_MOST_ITERATIONS, _ITERATIONS_OF_CHOICE = 40, 6
_RIVALS_TRIED = 8


class LostError(Exception):
    """The orbit has no state at some of the times."""


@dataclass
class Estimate:
    values: Floats
    states: Floats
    residuals: Floats  # weighted, in the axes of the pole
    used: Mask
    free: Mask
    partials: Partials
    converged: bool = False

    @property
    def rms(self) -> float:
        return root_mean_square(self.residuals[self.used])

    @property
    def linear(self) -> Linear:
        return Linear(self.partials, self.residuals, self.used)


@dataclass
class LeastSquares:
    """Values that are `sought` may change. An `optional` one is `held` unless the data show it."""

    model: FitModel
    sought: Mask
    optional: Mask
    held: Floats
    has_outliers: bool

    def __post_init__(self) -> None:
        # They adapt, since the effect of the period and of drag grows with the arc.
        self._sizes = np.where(np.arange(len(self.held)) < ELEMENTS, _MOVE, 1e-3)

    def states(self, points: Observations, values: Floats) -> Floats:
        return np.asarray(self.model.states(points.epoch, values[None], points.seconds)[0])

    def usable(self, points: Observations, states: Floats) -> Mask:
        """Which points are not outliers."""
        if not self.has_outliers:
            return np.ones(len(states), bool)
        position, velocity = states[:, :3], states[:, 3:]
        parts = local_parts(points.residuals(states), position, velocity)
        return ~outliers(points.seconds, parts, length(velocity) / length(position))

    def run(self, points: Observations, values: Floats, states: Floats, share: float) -> Estimate:
        """From these values and their states, until a step is under this share of the residual."""
        if not np.isfinite(states).all():
            raise LostError
        residuals, size = points.residuals(states), float(np.median(length(states[:, :3])))
        partials, moved = self._partials(points, values, states), 0.0
        now = Estimate(
            values, states, residuals, self.usable(points, states), self.sought, partials
        )
        for iteration in range(_MOST_ITERATIONS):
            if moved > _STALE * size:
                now.partials, moved = self._partials(points, now.values, now.states), 0.0
            if iteration < _ITERATIONS_OF_CHOICE:  # then it stands, so that two cannot alternate
                moved += self._choose(points, now)
            now.free[ELEMENTS:] &= now.values[ELEMENTS:] < LARGEST
            linear = now.linear
            lowest = self._lowest(linear, now)
            promised = linear.movement(linear.bounded(now.free, lowest, 0.0))
            if promised <= max(share * now.rms, _ROUNDING * size):
                now.converged = True
                break
            step = self._step(points, now, lowest, is_small=promised < _ROUGHNESS * size)
            if not step and not moved:  # fresh partials lead nowhere, so this is the least
                now.converged = promised < max(0.3 * now.rms, _ROUGHNESS * size)
                break
            if not step and promised < _ROUGHNESS * size:
                now.converged = True
                break
            moved += step or np.inf
        return now

    def best_of_rivals(self, points: Observations, solution: Estimate, share: float) -> Estimate:
        """Least squares is run again from those of the model's rivals whose plane fits best."""
        rivals, few = self.model.rivals(solution.values), points[solution.used].thinned(20)
        if not len(rivals):
            return solution
        states = self.model.states(few.epoch, rivals, few.seconds)
        parts = local_parts(few.position - states[..., :3], states[..., :3], states[..., 3:])
        solutions = [solution]
        for values in rivals[np.argsort(np.sum(parts[..., 2] ** 2, axis=1))[:_RIVALS_TRIED]]:
            with contextlib.suppress(LostError):
                solutions.append(self.run(points, values, self.states(points, values), share))
        best = min(solutions, key=lambda one: root_mean_square(one.residuals[solution.used]))
        best.converged = True  # as far as it can be, on a surface with creases
        return best

    def _choose(self, points: Observations, now: Estimate) -> float:
        """Which points and coefficients to use. Gives how far that has moved the orbit."""
        now.used = self.usable(points, now.states)
        now.free = now.linear.shown(self.sought, self.optional, now.values)
        values = np.where(now.free, now.values, self.held)
        if (values == now.values).all():
            return 0.0
        states = self.states(points, values)
        if not np.isfinite(states).all():
            raise LostError
        return _move(now, points, values, states)

    def _lowest(self, linear: Linear, now: Estimate) -> Floats:
        """The unknowns that would take each coefficient to zero."""
        estimates, deviations = linear.estimates(now.free, now.values)
        lowest = np.full(len(now.values), -np.inf)
        bounded = -estimates / self.model.negative_beyond <= deviations
        bounded[:ELEMENTS] = False
        lowest[bounded] = -now.values[bounded] / np.diag(linear.steps)[bounded]
        return lowest

    def _step(self, points: Observations, now: Estimate, lowest: Floats, is_small: bool) -> float:
        """Take the least damped step that does good, and give its size; 0 if none does."""
        linear = now.linear
        for damping in _DAMPINGS[:1] if is_small else _DAMPINGS:
            unknowns = linear.bounded(now.free, lowest, damping)
            values = self.model.changed(now.values, (unknowns @ linear.steps)[None])[0]
            values[now.free & (unknowns <= lowest)] = 0.0
            values[ELEMENTS:] = np.minimum(values[ELEMENTS:], LARGEST)
            states = self.states(points, values)
            if root_mean_square(points.residuals(states)[now.used]) < now.rms:
                return _move(now, points, values, states)
        return 0.0

    def _partials(self, points: Observations, values: Floats, states: Floats) -> Partials:
        directions = np.eye(len(values))
        directions[:ELEMENTS, :ELEMENTS] = self.model.directions(values)
        largest = np.where(np.arange(len(values)) < ELEMENTS, *_LARGEST_STEPS)
        moves, distance = np.zeros((len(values), len(points), 3)), length(states[:, :3])
        for _ in range(6):
            steps = directions * self._sizes[:, None]
            rows = self.model.changed(values, steps[self.sought])
            moves[self.sought] = self._moves(points, values, states, rows)
            shares = np.nan_to_num((length(moves) / distance).max(axis=1), nan=1.0)
            self._sizes = np.minimum(self._sizes * _MOVE / np.maximum(shares, 1e-12), largest)
            if shares.max() <= _LARGEST_MOVE:
                break
        if not np.isfinite(moves).all():
            raise LostError
        return Partials(steps, moves * points.weights[:, None])

    def _moves(self, points: Observations, values: Floats, states: Floats, rows: Floats) -> Floats:
        """By the model for partials, unless its orbit is far from these states."""
        if (rough := self.model.for_partials()) is not self.model:
            reached = rough.states(points.epoch, np.vstack([values, rows]), points.seconds)
            position, velocity = reached[0, :, :3], reached[0, :, 3:]
            if np.all(length(position - states[:, :3]) < _ROUGH_APART * length(position)):
                turn = local_axes(states[:, :3], states[:, 3:]).mT @ local_axes(position, velocity)
                return np.asarray(np.einsum("tij,ktj->kti", turn, reached[1:, :, :3] - position))
        return self.model.states(points.epoch, rows, points.seconds)[..., :3] - states[:, :3]


def _move(now: Estimate, points: Observations, values: Floats, states: Floats) -> float:
    distance = root_mean_square(states[:, :3] - now.states[:, :3])
    now.values, now.states, now.residuals = values, states, points.residuals(states)
    return distance


def root_mean_square(vectors: Floats) -> float:
    return float(np.sqrt(np.mean(np.vecdot(vectors, vectors))))
