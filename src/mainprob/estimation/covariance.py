"""An orbit's covariance at any time."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from mainprob.analysis.displacement import local_axes
from mainprob.base.arrays import Floats
from mainprob.errors import InputError
from mainprob.estimation.transition import (
    NEIGHBOURS,
    Neighbours,
    check_method,
    frame_turns,
    to_pole_axes,
)
from mainprob.orbit import Orbit
from mainprob.propagation.propagator import Propagator

if TYPE_CHECKING:
    from mainprob.time.scales import Epoch


def check(orbit: Orbit, method: str, purpose: str) -> None:
    check_method(method, purpose)
    if orbit.covariance is None:
        raise InputError(
            f"{purpose} needs a covariance: from a fit, a config's 'covariance:', an OPM or an OEM"
        )


def numpy_seconds(orbit: Orbit, method: str, count: int, farthest: Floats) -> float:
    return NEIGHBOURS * Propagator(orbit, method).numpy_seconds(count, farthest)


class CarriedCovariance:
    """Times come as one row for all the orbits, or a row for each, none beyond `farthest`."""

    def __init__(self, orbit: Orbit, method: str, farthest: Floats, apart: bool = False) -> None:
        assert orbit.covariance is not None
        self._orbit, self._neighbours = orbit, Neighbours(orbit, method, farthest, 1, apart)
        self._initial = turned(to_pole_axes(orbit), orbit.covariance.reshape(-1, 1, 6, 6))

    def at(self, seconds: Floats, frame: str | None = None, frozen: Epoch | None = None) -> Floats:
        """Of shape (orbits, times, 6, 6), in a frame or else in the axes of the pole."""
        turns = frame_turns(self._orbit, seconds, frame, frozen)
        return turned(turns, self._with_states(seconds)[1])

    def sigmas(self, seconds: Floats) -> Floats:
        """Radial, along-track and cross-track, of shape (orbits, times, 3)."""
        states, covariance = self._with_states(seconds)
        axes = local_axes(states[..., :3], states[..., 3:])
        return np.asarray(np.sqrt(np.maximum(np.vecdot(axes @ covariance[..., :3, :3], axes), 0.0)))

    def _with_states(self, seconds: Floats) -> tuple[Floats, Floats]:
        states, matrices = self._neighbours.at(seconds)
        return states, turned(matrices, self._initial)


def turned(matrices: Floats, covariance: Floats) -> Floats:
    product = matrices @ covariance @ matrices.mT
    return np.asarray((product + product.mT) / 2)
