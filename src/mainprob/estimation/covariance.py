"""An orbit's covariance at any time."""

from __future__ import annotations

from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from mainprob.aliases import Floats
from mainprob.errors import InputError
from mainprob.estimation.error_model import FitErrors, state_axes
from mainprob.estimation.transition import (
    NEIGHBOURS,
    Neighbours,
    check_method,
    frame_turns,
    to_pole_axes,
)
from mainprob.orbit.error_model import PARAMETERS
from mainprob.orbit.orbit import Orbit
from mainprob.propagation.propagator import Propagator
from mainprob.theory.conic import local_axes

if TYPE_CHECKING:
    from mainprob.propagation.interpolate import Interpolate
    from mainprob.time.epoch import Epoch

_LISTED = "file", "interpolate"


def check(orbit: Orbit, method: str, purpose: str) -> None:
    if (listed := _listing_solver(orbit, method)) is not None:
        listed.covariances(np.empty((1, 0)))
        return
    check_method(method, purpose)
    if orbit.covariance is None:
        raise InputError(
            f"{purpose} needs a covariance: from a fit, a config's 'covariance:', an OPM or an OEM"
        )


def numpy_seconds(orbit: Orbit, method: str, count: int, farthest: Floats) -> float:
    if method in _LISTED:
        return 0.0
    if (models := orbit.error_model) is None:
        return NEIGHBOURS * Propagator(orbit, method).numpy_seconds(count, farthest)
    # Whatever the times, the errors are those of the whole arc that was fitted.
    arcs = np.array([np.abs(model.positions[:, :2]).max() for model in models.flat])
    runs = NEIGHBOURS + 2 * len(PARAMETERS)
    return runs * Propagator(orbit, method).numpy_seconds(count, farthest + arcs)


def _listing_solver(orbit: Orbit, method: str) -> Interpolate | None:
    """For states that are a file's own, whose covariances are then the file's too."""
    if method not in _LISTED or orbit.trajectory is None:
        return None
    from mainprob.propagation.interpolate import Interpolate

    return Interpolate(orbit, 1)


class CarriedCovariance:
    """A file's own, a fit's with its error model, or else the 6 × 6 carried linearly.

    Times come as one row for all the orbits, or a row for each, none beyond `farthest`.
    """

    def __init__(self, orbit: Orbit, method: str, farthest: Floats, apart: bool = False) -> None:
        self._orbit, self._farthest, self._apart = orbit, farthest, apart
        self._listed = _listing_solver(orbit, method)
        self._propagator = Propagator(
            orbit, "interpolate" if self._listed else method, 1, None, "nan"
        )
        self._fit_errors: dict[tuple[int, bool], FitErrors] = {}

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
        orbit = self._orbit
        if orbit.error_model is None and self._listed is None:
            assert orbit.covariance is not None
            states, matrices = self._neighbours.at(seconds)
            initial = orbit.covariance.reshape(-1, 1, 6, 6)
            return states, turned(matrices @ to_pole_axes(orbit), initial)
        states = np.concatenate(self._propagator.pole_states(seconds), axis=-1)
        if self._listed is not None:
            return states, self._listed.covariances(seconds)
        rows = np.broadcast_to(seconds, states.shape[:2])
        local = np.array([self._of_fit(row, times) for row, times in enumerate(rows)])
        return states, turned(state_axes(states).mT, local)

    @cached_property
    def _neighbours(self) -> Neighbours:
        return Neighbours(self._orbit, self._propagator.method, self._farthest, 1, self._apart)

    def _of_fit(self, row: int, seconds: Floats) -> Floats:
        """Each side of the epoch is worked out once it is needed."""
        local = np.empty((len(seconds), 6, 6))
        for is_later in np.unique(seconds >= 0).tolist():
            if (row, is_later) not in self._fit_errors:
                orbit = self._orbit[row] if self._orbit.shape else self._orbit
                far = float(np.broadcast_to(self._farthest, self._orbit.size)[row])
                reach = (0.0, far) if is_later else (-far, 0.0)
                self._fit_errors[row, is_later] = FitErrors(orbit, reach, self._apart)
            side = (seconds >= 0) == is_later
            local[side] = self._fit_errors[row, is_later].at(seconds[side])
        return local


def turned(matrices: Floats, covariance: Floats) -> Floats:
    product = matrices @ covariance @ matrices.mT
    return np.asarray((product + product.mT) / 2)
