"""What least squares needs of a method: from six elements and the coefficients, to states."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from mainprob.analysis.displacement import directions, displaced
from mainprob.base.arrays import Floats
from mainprob.bodies import EARTH
from mainprob.errors import InputError, PropagationError
from mainprob.forces import COEFFICIENTS, Forces
from mainprob.orbit import Orbit
from mainprob.propagation.propagator import Propagator

if TYPE_CHECKING:
    from mainprob.time.scales import Epoch

ELEMENTS = 6
_ROUGH_DEGREE = 8  # a low orbit is then within a few km a day, which partials do not notice


class FitModel:
    """Its values are six elements at an epoch, and then each of `coefficients`, in m²/kg."""

    method: str
    coefficients: tuple[str, ...] = ()
    # By how many standard deviations a coefficient must be negative, to be allowed to be.
    negative_beyond = np.inf

    def __init__(self, like: Orbit) -> None:
        self.like = like

    def nearest_epoch(self, epoch: Epoch) -> Epoch:
        """The nearest that its files can state."""
        from mainprob.time.scales import parse_epoch

        return parse_epoch(str(epoch))

    def through(self, epoch: Epoch | None, state: Floats, coefficients: Floats) -> Floats:
        """The values of the orbit that has this state, in the axes of the pole."""
        raise NotImplementedError

    def states(self, epoch: Epoch | None, values: Floats, seconds: Floats) -> Floats:
        """For rows of values: shape (rows, times, 6), with NaN where there is no state."""
        raise NotImplementedError

    def for_partials(self) -> FitModel:
        """A model that costs less, and changes with its values as this one does."""
        return self

    def directions(self, values: Floats) -> Floats:
        """Six changes of the elements, each about as large as the orbit; the period's first."""
        raise NotImplementedError

    def changed(self, values: Floats, changes: Floats) -> Floats:
        return values + changes

    def rivals(self, values: Floats) -> Floats:
        """Rows of values near which a better fit may lie, where the method is not smooth."""
        return np.empty((0, len(values)))

    def written(self, epoch: Epoch | None, values: Floats) -> tuple[Orbit, Floats]:
        """The orbit as its file will give it, and the numbers for that file."""
        raise NotImplementedError


class StateModel(FitModel):
    """The elements are position and velocity."""

    def __init__(self, like: Orbit, method: str, forces: Forces | None) -> None:
        super().__init__(like)
        self.method, self.forces = method, forces
        if forces is not None and like.epoch is not None and like.body == EARTH:
            self.coefficients = COEFFICIENTS

    def through(self, epoch: Epoch | None, state: Floats, coefficients: Floats) -> Floats:
        return np.append(state, coefficients)

    def states(self, epoch: Epoch | None, values: Floats, seconds: Floats) -> Floats:
        try:
            orbit = Orbit.from_state(
                values[:, :3], values[:, 3:ELEMENTS], self.like.body, epoch=epoch,
                forces=self._forces(values),
            )  # fmt: skip
            propagator = Propagator(orbit, self.method, on_reentry="nan")
            propagator.check_reach(np.abs(seconds).max(keepdims=True))
            return np.concatenate(propagator.pole_states(seconds), axis=-1)
        except (InputError, PropagationError):  # a wild step
            return np.full((len(values), len(seconds), 6), np.nan)

    def for_partials(self) -> FitModel:
        forces = rough(self.forces)
        return self if forces is self.forces else StateModel(self.like, self.method, forces)

    def directions(self, values: Floats) -> Floats:
        return directions(values[:ELEMENTS], self.like.body.mu)

    def changed(self, values: Floats, changes: Floats) -> Floats:
        moved = values + changes
        moved[:, :ELEMENTS] = displaced(values[:ELEMENTS], changes[:, :ELEMENTS], self.like.body.mu)
        return moved

    def written(self, epoch: Epoch | None, values: Floats) -> tuple[Orbit, Floats]:
        like, state = self.like, in_frame(self.like, epoch, values[None, :ELEMENTS])[0]
        orbit = Orbit.from_state(
            state[:3], state[3:], like.body, epoch=epoch, frame=like.frame, name=like.name,
            frame_epoch=like.frame_epoch, forces=self._forces(values),
        )  # fmt: skip
        return orbit, state

    def _forces(self, values: Floats) -> Forces | None:
        if self.forces is None or not self.coefficients:
            return self.forces
        return replace(self.forces, drag=values[..., -2], radiation=values[..., -1])


def rough(forces: Forces | None) -> Forces | None:
    """With as much of the field as partials need."""
    if forces is None or forces.gravity <= _ROUGH_DEGREE:
        return forces
    order = forces.order and min(forces.order, _ROUGH_DEGREE)
    return replace(forces, gravity=_ROUGH_DEGREE, order=order)


def in_frame(like: Orbit, epoch: Epoch | None, states: Floats) -> Floats:
    """Rows of states at the epoch, or of their changes, from the pole's axes to the frame."""
    if like.frame is None or epoch is None:
        return states
    from mainprob.earth.frames import from_pole

    seconds = np.zeros(len(states))
    return np.hstack(
        from_pole(like.frame, epoch, seconds, states[:, :3], states[:, 3:], like.frame_epoch)
    )
