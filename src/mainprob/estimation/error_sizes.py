"""How large each kind of error is, from a fit's residuals, by restricted maximum likelihood.

Residuals often cannot tell a size, so each has a log-normal prior about its usual value.
"""

import numpy as np

from mainprob.base.arrays import Floats
from mainprob.estimation.error_model import Sampling, steady_sizes
from mainprob.estimation.linearisation import Linearisation
from mainprob.estimation.model import ELEMENTS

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
