"""The linear problem of one iteration: which coefficients the data show, and the step to take."""

import contextlib
import itertools
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from mainprob.aliases import Floats, Mask
from mainprob.analysis.velocities import length
from mainprob.errors import InputError
from mainprob.estimation.model import ELEMENTS, FitModel, FitSettings, StateModel
from mainprob.estimation.observations import Observations
from mainprob.forces import HIGHEST_DEGREE, LARGEST_COEFFICIENT, Forces, Unstated
from mainprob.orbit.orbit import Orbit
from mainprob.theory.conic import local_axes, local_parts

# A coefficient shows if it is known to this many m²/kg, half a usual satellite's, or to this share.
_USEFUL_SIGMA, _USEFUL_SHARE = 0.01, 0.25
LARGEST = LARGEST_COEFFICIENT - 1  # which leaves room for a step of the partials


class Partials(NamedTuple):
    """`moves[k]` is how each position moves when the values change by `steps[k]`."""

    steps: Floats
    moves: Floats

    def columns(self, used: Mask) -> Floats:
        return self.moves[:, used].reshape(len(self.moves), -1).T


class Linear:
    """Its unknowns count steps. It is reduced to a triangle, with columns of unit length."""

    def __init__(self, partials: Partials, residuals: Floats, used: Mask) -> None:
        self.steps, self.wanted = partials.steps, residuals[used].ravel()
        self.columns = partials.columns(used)
        self.norms = np.maximum(np.linalg.norm(self.columns, axis=0), 1e-300)
        table = np.column_stack([self.columns / self.norms, self.wanted])
        reduced: Floats = np.asarray(np.linalg.qr(table, "r"))
        self.triangle, self.target = reduced[:, :-1], reduced[:, -1]

    def solve(self, free: Mask, fixed: Floats, damping: float = 0.0) -> Floats:
        """The unknowns that are not `free` take their `fixed` values."""
        unknowns = np.where(free, 0.0, fixed)
        target = self.target - self.triangle @ (unknowns * self.norms)
        count = int(free.sum())
        matrix = np.vstack([self.triangle[:, free], np.sqrt(damping) * np.eye(count)])
        found = np.linalg.lstsq(matrix, np.append(target, np.zeros(count)), 1e-12)[0]
        unknowns[free] = found / self.norms[free]
        return unknowns

    def bounded(self, free: Mask, lowest: Floats, damping: float) -> Floats:
        """The best unknowns that are nowhere under `lowest`: each bound is tried on and off."""
        bounds = np.flatnonzero(free & np.isfinite(lowest))
        candidates = []
        for held in itertools.product([False, True], repeat=len(bounds)):
            at_bound = np.isin(np.arange(len(free)), bounds[list(held)])
            unknowns = self.solve(free & ~at_bound, np.where(at_bound, lowest, 0.0), damping)
            if (unknowns >= lowest)[free].all():
                candidates.append(unknowns)
        return min(candidates, key=lambda x: float(np.sum((self._effect(x) - self.target) ** 2)))

    def movement(self, unknowns: Floats) -> float:
        """The root mean square by which they move the positions."""
        return float(np.linalg.norm(self._effect(unknowns)) / np.sqrt(len(self.wanted) / 3))

    def left(self, unknowns: Floats) -> Floats:
        return (self.wanted - self.columns @ unknowns).reshape(-1, 3)

    def root_covariance(self, free: Mask, left: Floats) -> Floats:
        """Independent changes of the unknowns by one deviation, as rows, if `left` were noise."""
        freedom = max(left.size - int(free.sum()), 1)
        _, sizes, axes = np.linalg.svd(self.triangle[:, free], full_matrices=False)
        root = np.zeros((len(sizes), len(free)))
        root[:, free] = axes / np.maximum(sizes, 1e-12)[:, None] / self.norms[free]
        return np.asarray(root * np.sqrt(np.sum(left**2) / freedom))

    def estimates(self, free: Mask, values: Floats) -> tuple[Floats, Floats]:
        """The values without their bounds, and deviations that allow for smooth residuals."""
        unknowns = self.solve(free, np.zeros(len(free)))
        left = self.left(unknowns)
        deviations = np.linalg.norm(self.root_covariance(free, left) @ self.steps, axis=0)
        return values + unknowns @ self.steps, deviations / np.sqrt(independent_share(left))

    def shown(self, free: Mask, optional: Mask, values: Floats) -> Mask:
        """`free`, less those `optional` coefficients that the data cannot tell, the worst first."""
        free = free.copy()
        while (free & optional).any():
            doubt = np.where(free & optional, vagueness(*self.estimates(free, values)), 0.0)
            if len(self.wanted) < 2 * len(free):  # too few numbers are left to show the noise
                return free & ~optional
            if doubt.max() <= 1:
                break
            free[ELEMENTS + np.argmax(doubt[ELEMENTS:])] = False
        return free

    def _effect(self, unknowns: Floats) -> Floats:
        return np.asarray(self.triangle @ (unknowns * self.norms))


def vagueness(values: Floats, deviations: Floats) -> Floats:
    """Over 1 for a coefficient that the data do not show, or that is beyond belief."""
    useful = np.maximum(_USEFUL_SIGMA, _USEFUL_SHARE * np.abs(values))
    return np.asarray(np.maximum(deviations / useful, values / LARGEST))


def independent_share(residuals: Floats) -> float:
    """About what share of the points say something new: noise changes sign at every other one."""
    changes = np.count_nonzero(np.diff(np.signbit(residuals), axis=0))
    return min(2 * max(int(changes), 1) / residuals.size, 1.0)


# --- Outliers: points that leave their neighbours.
#
# A large residual does not make an outlier. The error of a model and the drift after a burn are
# large too, but smooth. So an outlier must be far from the running median, and the residuals must
# jump to reach it and to leave it.


_NEIGHBOURS = 3  # on each side, so that up to three outliers may come together
_STRIDES = (1, 4, 16)  # taking every so many points finds longer runs
_STEP_NEIGHBOURS = 12
_FEWEST_POINTS = 8
# An outlier is this many usual steps from its neighbours, and as many usual residuals. Far
# beyond the steps, the size of the residuals no longer counts.
_STEPS, _RESIDUALS, _MANY_STEPS = 5.0, 3.0, 20.0
_SUDDEN = 3.0  # a jump is this many times the step before it, or the step after
_SMALLEST_KM = 1e-4
_FINE_SWEEP = 0.03  # radians between points, over which no residual changes much
_WIDEST_GAP = 30.0  # in usual intervals; across a longer one a residual changes no more


def outliers(seconds: Floats, residuals: Floats, rates: Floats) -> Mask:
    """`rates` are the radians of orbit a second at each point."""
    found, usual = np.zeros(len(residuals), bool), float(np.median(length(residuals)))
    if len(residuals) < _FEWEST_POINTS:
        return found
    intervals = np.diff(seconds)
    sweeps = rates * np.minimum(np.append(intervals, np.inf), np.append(np.inf, intervals))
    for stride in _STRIDES:
        if stride == 1 or len(residuals) >= 4 * stride * _FEWEST_POINTS:
            # A periapsis passes in a few points, so a smooth residual is a spike there.
            haste = np.maximum(sweeps / max(float(np.median(sweeps)), _FINE_SWEEP / stride), 1.0)
            for first in range(stride):
                some = slice(first, None, stride)
                found[some] |= _apart(residuals[some], usual, haste[some])
    return found & _between_jumps(residuals, intervals) if found.any() else found


def _apart(residuals: Floats, usual: float, haste: Floats) -> Mask:
    away = length(residuals - _running_median(residuals, _NEIGHBOURS))
    step = _usual_steps(length(np.diff(residuals, axis=0)))
    step = np.append(step, step[-1])
    limit = np.clip(_RESIDUALS * usual, _STEPS * step, _MANY_STEPS * step)
    return np.asarray(away > np.maximum(limit * haste, _SMALLEST_KM))


def _between_jumps(residuals: Floats, intervals: Floats) -> Mask:
    """The points of short runs that have a jump, or an end of the data, on each side."""
    gaps = np.clip(intervals / _running_median(intervals, _STEP_NEIGHBOURS), 1.0, _WIDEST_GAP)
    steps = length(np.diff(residuals, axis=0)) / gaps
    beside = np.minimum(np.append(np.inf, steps[:-1]), np.append(steps[1:], np.inf))
    jumps = steps > _SUDDEN * np.maximum(beside, _usual_steps(steps))
    run = np.append(0, np.cumsum(jumps))
    return np.asarray(np.bincount(run)[run] <= min(_NEIGHBOURS * _STRIDES[-1], len(run) // 4))


def _usual_steps(steps: Floats) -> Floats:
    return np.asarray(np.maximum(_running_median(steps, _STEP_NEIGHBOURS), np.median(steps)))


def _running_median(values: Floats, neighbours: int) -> Floats:
    """Near an end, the window stays within the values."""
    width = min(2 * neighbours + 1, len(values))
    medians = np.median(sliding_window_view(values, width, axis=0), axis=-1)
    return np.asarray(medians[np.clip(np.arange(len(values)) - neighbours, 0, len(medians) - 1)])


# --- Damped Gauss-Newton on one arc of positions, with forward differences for the partials.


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


# --- What a fit solves for: the model, its forces, and which coefficients are free.


LOW_ORBIT = 2000.0  # km; below this periapsis height, drag and the highest degrees of the field act


def least_squares_for(like: Orbit, request: FitSettings, state: Floats) -> LeastSquares:
    """For an orbit that has about this state."""
    is_low = Orbit.from_state(state[:3], state[3:], like.body).periapsis_height < LOW_ORBIT
    model, stated = _model(like, request, state, bool(is_low)), request.forces
    solvable = (*model.coefficients, *["empirical"] * (len(model.coefficients) > 1))
    for key in set(request.solve or ()) - set(solvable):
        needs = "method perturbed" if request.method != "perturbed" else "a dated Earth orbit"
        raise InputError(f"{key} cannot be fitted: it needs {needs}")
    names = request.solve
    if names is None:
        names = tuple(
            key
            for key in model.coefficients
            if isinstance(getattr(stated or Forces(), key), Unstated) and (is_low or key != "drag")
        )
    own = like if stated is None else replace(like, forces=stated)
    held = np.array([0.0] * ELEMENTS + [own.coefficient(key) for key in model.coefficients])
    sought = np.array([True] * ELEMENTS + [key in names for key in model.coefficients])
    optional = sought & (np.arange(len(held)) >= ELEMENTS) & (request.solve is None)
    return LeastSquares(model, sought, optional, held, request.is_measured)


def _model(like: Orbit, request: FitSettings, state: Floats, is_low: bool) -> FitModel:
    if request.method != "perturbed" and request.forces is not None:
        raise InputError(f"method {request.method} takes no forces; method perturbed does")
    if request.method == "sgp4":
        from mainprob.estimation.model import ElementSetModel

        like.require_dated_earth("method sgp4")
        return ElementSetModel(replace(like, frame="TEME", frame_epoch=None), state[:3], state[3:])
    if request.method != "perturbed":
        return StateModel(like, request.method, None)
    model = StateModel(like, request.method, forces := request.forces or like.forces or Forces())
    # States that come with forces were worked out here, and not measured.
    is_real = request.is_measured and model.coefficients and like.forces is None
    if is_real and is_low and request.may_raise_degree and not forces.has_stated_gravity:
        model.forces = replace(forces, gravity=HIGHEST_DEGREE)
    return model
