"""What the residuals of a fit show: noise, the ordinary errors of the forces, or a disturbance.

The noise comes from the residuals themselves, so a poor receiver is no poor fit. Ordinary errors
are those of the gravity field and the density, which no fit can avoid. Anything beyond both is a
disturbance, such as a burn, a thrust, a storm or a jump of the receiver's clock.
"""

from typing import NamedTuple

import numpy as np

from mainprob.aliases import Floats
from mainprob.analysis.outliers import noise
from mainprob.analysis.velocities import length
from mainprob.estimation.least_squares import Estimate, LeastSquares, root_mean_square
from mainprob.estimation.model import ELEMENTS
from mainprob.estimation.observations import Observations
from mainprob.quantities import DAY
from mainprob.theory.conic import local_parts

LEAST_ERROR = 1e-3  # km; of the best forces, and at the joins of daily files
_QUIET, _POOR = 1.6, 5.0  # times the noise
# Ordinary errors are these km for a day in a low orbit, and this share of what drag adds.
_ORDINARY_KM, _DRAG_SHARE = 0.025, 0.05
_SWOLLEN_DRAG = 0.1  # m²/kg
_MOST_WANDER, _WANDER_IF_SWOLLEN = 0.1, 0.01  # km; a swollen drag also acts across the track
_JITTER = 3.0  # times the usual second difference
_NONLINEAR, _DENSITY_CHANGE = 3e-3, 0.1  # as shares of the residual, and of a known coefficient


class Candidate(NamedTuple):
    """A model with its least squares, and where that converged."""

    least_squares: LeastSquares
    estimate: Estimate


def is_poor(points: Observations, solution: Candidate, drag_share: float = _DRAG_SHARE) -> bool:
    """Say whether a fit with the Earth's forces leaves far more than noise and ordinary errors.

    Those include this share of what drag adds to the residual.
    """
    (least_squares, estimate), model = solution, solution.least_squares.model
    if not (points.is_measured and model.method == "perturbed" and model.coefficients):
        return False
    columns, drag = estimate.partials.columns(estimate.used), estimate.values[ELEMENTS]
    # A coefficient far over the usual may have swollen to mimic a thrust.
    drag = min(drag, 2 * least_squares.a_priori[ELEMENTS] or _SWOLLEN_DRAG / 2)
    of_drag = root_mean_square(postfit(columns[:, :ELEMENTS], columns[:, ELEMENTS]))
    of_drag *= drag / estimate.partials.steps[ELEMENTS, ELEMENTS]
    height = np.median(length(points.position)) / model.template.body.radius
    ordinary = _ORDINARY_KM * height * max(np.ptp(points.seconds) / DAY, 1.0)
    allowed = np.hypot(ordinary, drag_share * of_drag)
    return bool(estimate.rms > max(_POOR * noise(estimate.residuals), allowed))


def is_quiet(points: Observations, solution: Candidate) -> bool:
    """Say whether a fit leaves only noise."""
    return solution.estimate.rms < _QUIET * _noise_level(solution) and not is_poor(points, solution)


def quiet_reach(points: Observations, solution: Candidate, end: int) -> float:
    """Return the seconds from the row `end` that are free of disturbances, or infinity if all are.

    The linear problem takes in half a revolution at a time. A disturbance is where that adds more
    than noise to the sum of squares. The rms of the whole would hide it, since a fit bends to its
    ends. A coefficient that is known already may change only as the density does.
    """
    least_squares, estimate = solution
    # A large residual hides the lesser outliers from the fit, but not from its second differences.
    jitter = np.pad(length(np.diff(estimate.residuals, 2, axis=0)), 1, "edge")
    used = estimate.used & (jitter <= _JITTER * np.median(jitter))
    apart = np.abs(points.seconds[used] - points.seconds[end])
    halves = (2 * points.revolutions * apart / apart.max()).astype(int)
    numbers, counts = np.unique(halves, return_counts=True)
    level = np.hypot(_noise_level(solution), _NONLINEAR * estimate.rms)
    of_noise = level**2 * np.maximum(counts, np.median(counts))  # the squares of each half
    known = least_squares.optional & (estimate.a_priori > 0)
    weights = np.sqrt(of_noise.min() / 3) / (_DENSITY_CHANGE * estimate.a_priori[known, None])
    a_priori = np.column_stack([estimate.partials.steps.T, estimate.a_priori - estimate.values])
    table = np.column_stack([estimate.partials.columns(used), estimate.residuals[used].ravel()])
    squares = 0.0
    for number, allowed in zip(numbers, _QUIET**2 * of_noise, strict=True):
        rows = np.vstack([weights * a_priori[known], table[halves.repeat(3) <= number]])
        columns, residuals = rows[:, :-1][:, least_squares.solve_for], rows[:, -1]
        left = residuals - columns @ np.linalg.lstsq(columns, residuals, 1e-9)[0]
        if left @ left > squares + allowed:
            return float(apart[halves < number].max(initial=0.0))
        squares = left @ left
    return np.inf


def _noise_level(solution: Candidate) -> float:
    """Return the rms of the noise, with its slow wander.

    The cross-track residual shows the wander, since a thrust along the track does not add to it.
    """
    estimate = solution.estimate
    most = _WANDER_IF_SWOLLEN if is_swollen(solution) else _MOST_WANDER
    states, residuals = estimate.states[estimate.used], estimate.residuals[estimate.used]
    across = np.sqrt(3) * local_parts(residuals, states[:, :3], states[:, 3:])[:, 2:]
    least = max(1.2 * noise(residuals), LEAST_ERROR)
    return float(np.clip(root_mean_square(across), least, np.hypot(least, most)))


def is_swollen(solution: Candidate) -> bool:
    """Say whether the drag is so far over the usual that it may mimic a thrust."""
    has_drag = "drag" in solution.least_squares.model.coefficients
    return has_drag and solution.estimate.values[ELEMENTS] > _SWOLLEN_DRAG


def postfit(columns: Floats, residuals: Floats) -> Floats:
    """Return what a linear fit of these columns leaves of flat residuals, shaped (points, 3)."""
    basis = np.linalg.qr(columns).Q
    return np.asarray(residuals - basis @ (basis.T @ residuals)).reshape(-1, 3)
