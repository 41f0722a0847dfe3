"""How small forces move an orbit, which is all that a fit's errors need to know of it.

A push at any time is stated as the change of the state at the epoch that has the same effect from
then on. Pushes then simply add up, and the state transition matrix carries their sum to any time.
"""

from __future__ import annotations

from functools import cached_property
from typing import NamedTuple

import numpy as np

from mainprob.aliases import Floats, Ints
from mainprob.analysis.velocities import length
from mainprob.bodies import EARTH
from mainprob.estimation.model import ELEMENTS, rough
from mainprob.estimation.transition import Neighbours
from mainprob.forces import COEFFICIENTS
from mainprob.orbit.error_model import (
    MOST_STRETCHES,
    PANEL_TERMS,
    PARAMETERS,
    PERIODIC_TERMS,
    SIZES,
    ErrorModel,
)
from mainprob.orbit.orbit import Orbit
from mainprob.quantities import DAY
from mainprob.theory.conic import local_axes
from mainprob.theory.perturbed.forces import PRESSURE

_USUAL_RADIATION = 0.02  # m²/kg
_CELL_SWEEP, _WANDER_SWEEP = 0.3, 1.5  # radians
_ARC_CELLS, _MOST_CELLS_BEYOND = (30, 1500), 20_000
# White acceleration is sized by its mean over this many seconds, in nm/s². What is left along the
# track is far less than the radial, since the field that a model leaves out does no lasting work.
_WHITE_SECONDS, _WHITE_SHARES = 600.0, np.array([1.0, 0.04, 1.0])
_MEMORY = 2 * DAY  # seconds in which an error of the density, or a push, fades by a factor e


class Process(NamedTuple):
    """A Gauss-Markov process of unit variance, and what it does to the orbit in each cell."""

    pushes: Floats  # (cells, 6, components)
    memory: float  # its correlation time; 0 for white noise

    def remembered(self, values: Floats, seconds: Floats) -> Floats:
        """For each cell, the sum over it and those before it, weighted by their correlation."""
        if not self.memory:
            return values
        sums = values.copy()
        for cell, kept in enumerate(np.exp(-np.abs(np.diff(seconds)) / self.memory).tolist()):
            sums[cell + 1] += kept * sums[cell]
        return sums

    def correlated(self, values: Floats, seconds: Floats) -> Floats:
        """The same over all the cells."""
        later = self.remembered(values[::-1], seconds[::-1])[::-1]
        return self.remembered(values, seconds) + later - values


class Linearisation:
    """About one orbit, over the `arc` that was fitted and the times that it is to `reach`.

    Its unknowns are the state at the epoch in the axes of the pole, and then the `parameters`.
    """

    def __init__(
        self, orbit: Orbit, method: str, arc: tuple[float, float], reach: tuple[float, float],
        apart: bool = False,
    ) -> None:  # fmt: skip
        has_forces = method == "perturbed" and orbit.body == EARTH and orbit.epoch is not None
        self.parameters = PARAMETERS if has_forces else ()
        self._drag = float(orbit.coefficient("drag")) if has_forces else 0.0
        self.radiation = float(orbit.coefficient("radiation")) or _USUAL_RADIATION
        rate = float(orbit.mean_motion) or np.sqrt(orbit.body.mu / length(orbit.position) ** 3)
        self._radian = 1 / float(rate)
        self.nodes, self.first = _nodes(self._radian, arc, reach)
        farthest = np.abs(self.nodes).max(keepdims=True)
        orbit = orbit.with_forces(rough(orbit.forces)) if has_forces else orbit
        self._neighbours = Neighbours(orbit, method, farthest, 1, apart, self.parameters)

    @property
    def sunlight(self) -> float:
        """The acceleration by the radiation, in nm/s²."""
        return 1e12 * PRESSURE * self.radiation

    @property
    def middles(self) -> Floats:
        """Of the cells, which lie between the `nodes`. The arc starts at node `first`."""
        return (self.nodes[1:] + self.nodes[:-1]) / 2

    def columns(self, names: tuple[str, ...]) -> Ints:
        """Of the state and of these parameters, among the unknowns."""
        return np.array([*range(ELEMENTS), *(ELEMENTS + self.parameters.index(n) for n in names)])

    def partials(self, seconds: Floats) -> tuple[Floats, Floats]:
        """The states, and their partials along their own `local_axes`: (times, 6, unknowns)."""
        states, matrices = (values[0] for values in self._neighbours.at(seconds[None]))
        return states, state_axes(states) @ matrices

    @cached_property
    def processes(self) -> dict[str, Process]:
        partials = self.partials(self.nodes)[1]
        known = np.isfinite(partials).all(axis=(1, 2))  # an orbit may end
        back = np.zeros((len(self.nodes), ELEMENTS, ELEMENTS))
        back[known] = np.linalg.inv(partials[known, :, :ELEMENTS])
        per_speed = (back[1:, :, 3:] + back[:-1, :, 3:]) / 2
        seconds = np.diff(self.nodes)[:, None, None]
        steady = 1e-12 * seconds * per_speed  # for 1 nm/s² on each axis
        found = {
            "white": Process(steady * np.sqrt(_WHITE_SECONDS / seconds) * _WHITE_SHARES, 0.0),
            "along": Process(steady[..., 1:2], _MEMORY),
        }
        if self._drag:
            dragged = np.diff(back @ partials[:, :, ELEMENTS, None], axis=0) * self._drag
            found["density"] = Process(np.nan_to_num(dragged), _MEMORY)
        return found

    def position_errors(self, seconds: Floats) -> dict[str, Floats]:
        """The correlations of those errors of measured positions that last for a while."""
        radians = np.abs(seconds[:, None] - seconds) / self._radian
        return {"wander": np.exp(-radians / _WANDER_SWEEP), "smooth": np.exp(-(radians**2) / 2)}

    def felt(self, process: Process, seconds: Floats, readings: Floats, cuts: Ints) -> Floats:
        """What each cell's push adds to sums over some positions: (cells, sums × rows, components).

        `readings` are what a change of the state adds at each time, and `cuts` bound the sums.
        """
        totals = np.cumsum(np.concatenate([np.zeros_like(readings[:1]), readings]), axis=0)
        first_later = np.searchsorted(seconds, self.middles)[:, None].clip(cuts[:-1], cuts[1:])
        later = totals[cuts[1:]] - totals[first_later]
        return np.asarray(later.reshape(len(later), -1, ELEMENTS) @ process.pushes)


def state_axes(states: Floats) -> Floats:
    """The `local_axes` for both the position and the velocity."""
    axes = np.zeros((*states.shape[:-1], 6, 6))
    axes[..., :3, :3] = axes[..., 3:, 3:] = local_axes(states[..., :3], states[..., 3:])
    return axes


def _nodes(
    radian: float, arc: tuple[float, float], reach: tuple[float, float]
) -> tuple[Floats, int]:
    """They count from the ends of the arc, so that a result does not depend on the `reach`."""
    cell = min(_CELL_SWEEP * radian, _MEMORY / 10)
    (first, last), cells = arc, int(np.clip((arc[1] - arc[0]) / cell, *_ARC_CELLS))

    def beyond(seconds: float) -> Floats:
        step = max(cell, seconds / _MOST_CELLS_BEYOND)
        return step * np.arange(1, np.ceil(seconds / step) + 1, dtype=np.float64)

    before, after = first - beyond(first - reach[0])[::-1], last + beyond(reach[1] - last)
    return np.concatenate([before, np.linspace(first, last, cells + 1), after]), len(before)


# --- The errors of a fitted orbit at any time: a consider analysis of its least squares.
#
# Noise, forces that come and go, and forces that are steady all pass through the fit into the
# orbit. The forces then go on acting. So the error at any time is what they have done by then, less
# what the fit took up of it, and the two are strongly correlated.


_STEADY_SIZES = {key: key for key in COEFFICIENTS}  # which of the sizes a parameter has
_STEADY_SIZES |= dict.fromkeys(PERIODIC_TERMS, "periodic") | dict.fromkeys(PANEL_TERMS, "panels")
_GAP, _WEIGHT_PARTS = 2.5, 12  # in usual intervals; and in how many parts weights are kept
_FEWEST_POINTS = 20  # that stand for a stretch; it has one more for each cell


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
        assert orbit.error_model is not None
        model: ErrorModel = orbit.error_model.item()
        arc = float(model.positions[0, 0]), float(model.positions[-1, 1])
        self._linear = linear = Linearisation(orbit, orbit.default_method, arc, reach, apart)
        seconds, weights = _spread(model.positions, linear)
        fitted = tuple(name for name in model.fitted if name in linear.parameters)
        partials, free = linear.partials(seconds)[1][:, :3], linear.columns(fitted)
        gains = np.zeros((len(seconds), partials.shape[-1], 3))
        gains[:, free] = gain(partials[..., free], weights, fitted, model.constraint)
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
