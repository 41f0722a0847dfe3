"""How small forces move an orbit, which is all that a fit's errors need to know of it.

A push at any time is stated as the change of the state at the epoch that has the same effect from
then on. Pushes then simply add up, and the state transition matrix carries their sum to any time.
"""

from __future__ import annotations

from functools import cached_property
from typing import NamedTuple

import numpy as np

from mainprob.analysis.displacement import local_axes
from mainprob.analysis.velocities import length
from mainprob.base.arrays import Floats, Ints
from mainprob.bodies import EARTH
from mainprob.estimation.model import ELEMENTS, rough
from mainprob.estimation.transition import Neighbours
from mainprob.forces import COEFFICIENTS
from mainprob.orbit import Orbit
from mainprob.theory.perturbed.radiation import PRESSURE

PERIODIC_TERMS = "along_cos", "along_sin", "cross_cos", "cross_sin"  # once a revolution
PANEL_TERMS = "y", "b", "b_cos", "b_sin"  # of solar panels that follow the Sun
PARAMETERS = (*COEFFICIENTS, "along", *PERIODIC_TERMS, *PANEL_TERMS)
_USUAL_RADIATION = 0.02  # m²/kg
_CELL_SWEEP, _WANDER_SWEEP = 0.3, 1.5  # radians
_ARC_CELLS, _MOST_CELLS_BEYOND = (30, 1500), 20_000
# White acceleration is sized by its mean over this many seconds, in nm/s². What is left along the
# track is far less than the radial, since the field that a model leaves out does no lasting work.
_WHITE_SECONDS, _WHITE_SHARES = 600.0, np.array([1.0, 0.04, 1.0])
_MEMORY = 2 * 86400.0  # seconds in which an error of the density, or a push, fades by a factor e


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
