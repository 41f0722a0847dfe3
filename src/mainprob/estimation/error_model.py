"""The errors of a fitted orbit at any time: a consider analysis of its least squares.

Noise, forces that come and go, and forces that are steady all pass through the fit into the orbit.
The forces then go on acting. So the error at any time is what they have done by then, less what
the fit took up of it, and the two are strongly correlated.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mainprob.base.arrays import Floats, Ints
from mainprob.estimation.linearisation import PANEL_TERMS, PERIODIC_TERMS, Linearisation, Process
from mainprob.estimation.model import ELEMENTS
from mainprob.forces import COEFFICIENTS
from mainprob.orbit import Orbit

# Each kind of error, and what its standard deviation is of.
SIZES = {
    "noise": "km, of a position of weight 1",
    "wander": "km, of a position error that wanders, as a receiver's does",
    "smooth": "km, of one that is smooth, as a frame's is",
    "white": "nm/s2, as a mean over 10 minutes",
    "periodic": "nm/s2, once a revolution",
    "panels": "nm/s2, of the terms in y and b",
    "along": "nm/s2, along the track for days",
    "density": "as a share of it",
    "drag": "m2/kg, which was held at 0",
    "radiation": "m2/kg, which was held at 0",
}
MOST_STRETCHES = 60
_STEADY_SIZES = {key: key for key in COEFFICIENTS}  # which of the sizes a parameter has
_STEADY_SIZES |= dict.fromkeys(PERIODIC_TERMS, "periodic") | dict.fromkeys(PANEL_TERMS, "panels")
_GAP, _WEIGHT_PARTS = 2.5, 12  # in usual intervals; and in how many parts weights are kept
_FEWEST_POINTS = 20  # that stand for a stretch; it has one more for each cell


@dataclass(frozen=True)
class ErrorModel:
    """How an orbit was fitted, and how large each kind of error was found to be.

    A row of `positions` is a stretch of evenly spaced ones: its first and last time in seconds from
    the epoch, their number, and their mean weight. `sizes` has some of the `SIZES`.
    """

    positions: Floats
    fitted: tuple[str, ...]
    restraint: float  # km of residual for which the fit would take 1 nm/s² of an empirical term
    sizes: dict[str, float]


class Sampling(NamedTuple):
    seconds: Floats
    weights: Floats  # each over its variance


def stretches(seconds: Floats, weights: Floats) -> Floats:
    """Positions as the rows of `ErrorModel.positions`, cut at the longest gaps."""
    steps = np.diff(seconds)
    longest = np.argsort(-steps, kind="stable")[: MOST_STRETCHES - _WEIGHT_PARTS]
    cuts = {0, *(longest[steps[longest] > _GAP * np.quantile(steps, 0.1)] + 1).tolist()}
    if np.ptp(weights):
        cuts |= {part * len(seconds) // _WEIGHT_PARTS for part in range(_WEIGHT_PARTS)}
    first = np.array(sorted(cuts))
    counts = np.diff(first, append=len(seconds))
    means = np.add.reduceat(weights, first) / counts
    return np.column_stack([seconds[first], seconds[first + counts - 1], counts, means])


def gain(partials: Floats, weights: Floats, names: tuple[str, ...], restraint: float) -> Floats:
    """The change of the state and of the named parameters for each residual: (times, unknowns, 3).

    `partials` are those of the positions by the same unknowns.
    """
    shares = np.sqrt(weights / weights.sum() / 3)[:, None, None]
    is_restrained = [False] * ELEMENTS + [name not in COEFFICIENTS for name in names]
    rows = np.vstack([*(partials * shares), restraint * np.diag(is_restrained)])
    norms = np.maximum(np.linalg.norm(rows, axis=0), 1e-300)
    inverse = np.linalg.pinv(rows / norms, 1e-12)[:, : 3 * len(weights)] / norms[:, None]
    return np.asarray(inverse.reshape(len(norms), -1, 3).swapaxes(0, 1) * shares)


def steady_sizes(parameters: tuple[str, ...], sizes: dict[str, float]) -> Floats:
    return np.array([sizes.get(_STEADY_SIZES.get(name, ""), 0.0) for name in parameters])


class FitErrors:
    """The covariances that the `ErrorModel` of an orbit gives, between two times."""

    def __init__(self, orbit: Orbit, reach: tuple[float, float], apart: bool = False) -> None:
        assert orbit.metadata.error_model is not None
        model: ErrorModel = orbit.metadata.error_model.item()
        arc = float(model.positions[0, 0]), float(model.positions[-1, 1])
        self._linear = linear = Linearisation(orbit, orbit.default_method, arc, reach, apart)
        seconds, weights = _spread(model.positions, linear)
        fitted = tuple(name for name in model.fitted if name in linear.parameters)
        partials, free = linear.partials(seconds)[1][:, :3], linear.columns(fitted)
        gains = np.zeros((len(seconds), partials.shape[-1], 3))
        gains[:, free] = gain(partials[..., free], weights, fitted, model.restraint)
        taken_up = gains @ partials

        sizes = dict.fromkeys(SIZES, 0.0) | model.sizes
        correlations = np.diag(sizes["noise"] ** 2 / weights)
        for name, lasting in linear.position_errors(seconds).items():
            correlations += sizes[name] ** 2 * lasting
        of_positions = np.tensordot(gains, np.tensordot(correlations, gains, 1), ((0, 2), (0, 2)))
        missed = np.eye(len(taken_up[0])) - taken_up.sum(axis=0)
        steady = missed[:, ELEMENTS:] * steady_sizes(linear.parameters, sizes)
        # The covariance of the unknowns that would give the error at each node.
        self._at_nodes = np.tile(of_positions + steady @ steady.T, (len(linear.nodes), 1, 1))
        for name, process in linear.processes.items():
            spread = _of_process(linear, process, seconds, taken_up[..., :ELEMENTS])
            self._at_nodes += sizes[name] ** 2 * spread

    def deviations(self) -> dict[str, float]:
        """Of the parameters."""
        variances = np.diag(self._at_nodes[0])[ELEMENTS:].clip(0)
        return dict(zip(self._linear.parameters, np.sqrt(variances).tolist(), strict=True))

    def at(self, seconds: Floats) -> Floats:
        """Of the state at each time, along its own local axes."""
        nodes, partials = self._linear.nodes, self._linear.partials(seconds)[1]
        cell = (np.searchsorted(nodes, seconds) - 1).clip(0, len(nodes) - 2)
        share = ((seconds - nodes[cell]) / (nodes[cell + 1] - nodes[cell]))[:, None, None]
        unknowns = (1 - share) * self._at_nodes[cell] + share * self._at_nodes[cell + 1]
        return np.asarray(partials @ unknowns @ partials.mT)


def _spread(positions: Floats, linear: Linearisation) -> Sampling:
    """Fewer positions that weigh as much, and so give the same fit."""
    cell = linear.nodes[linear.first + 1] - linear.nodes[linear.first]
    seconds, weights = [], []
    for first, last, count, weight in positions:
        fewer = int(min(count, _FEWEST_POINTS + (last - first) / cell))
        # Each stands in the middle of those that it stands for.
        places = ((np.arange(fewer) + 0.5) * count / fewer - 0.5) / max(count - 1, 1)
        seconds.append(first + (last - first) * places)
        weights.append(np.full(fewer, weight * count / fewer))
    return Sampling(np.concatenate(seconds), np.concatenate(weights))


def _of_process(
    linear: Linearisation, process: Process, seconds: Floats, taken_up: Floats
) -> Floats:
    """At each node, the covariance of the pushes since the arc began less the fit's share."""
    first, middles = linear.first, linear.middles
    absorbed = linear.felt(process, seconds, taken_up, np.array([0, len(seconds)]))
    absorbed[:first] = 0.0
    correlated = process.correlated(absorbed, middles)
    pushes = np.zeros_like(absorbed)
    pushes[:, :ELEMENTS] = process.pushes

    def outwards(cells: Ints, sign: float) -> Floats:
        own = sign * pushes[cells]
        so_far = process.remembered(own, middles[cells])
        growth = own @ (so_far - own / 2 - correlated[cells]).mT
        return np.cumsum(growth + growth.mT, axis=0)

    before = outwards(np.arange(first)[::-1], -1.0)[::-1]
    after = outwards(np.arange(first, len(middles)), 1.0)
    at_first = np.sum(absorbed @ correlated.mT, axis=0)
    return np.asarray(at_first + np.concatenate([before, [np.zeros_like(at_first)], after]))
