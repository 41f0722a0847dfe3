"""Arc extension: from the initial orbit to all the positions, over ever longer arcs.

Each arc predicts the next well enough for least squares, which a guess could not do for days.
"""

from collections.abc import Callable

import numpy as np

from mainprob.analysis.velocities import length
from mainprob.base.arrays import Floats
from mainprob.estimation.least_squares import LeastSquares, LostError
from mainprob.estimation.observations import Observations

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
