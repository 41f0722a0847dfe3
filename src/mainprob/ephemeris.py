"""States of one orbit, or of N, at a list of times."""

from __future__ import annotations

from dataclasses import dataclass, fields
from functools import cached_property
from typing import TYPE_CHECKING, Literal, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from mainprob import engine
from mainprob.base.arrays import Floats
from mainprob.base.names import Frame, Method
from mainprob.elements import Elements
from mainprob.errors import InputError
from mainprob.orbit import Orbit
from mainprob.theory.twobody.conic import conic_from_state, element_values

if TYPE_CHECKING:
    from mainprob.time.scales import Epoch

NUMPY_SECONDS_FOR_ELEMENTS = 120e-9

# "file" is no method, so a propagator refuses it: such states cannot be worked out again.
Maker: TypeAlias = Method | Literal["file"]


@dataclass(frozen=True, eq=False)
class Ephemeris:
    """`position` (km) and `velocity` (km/s) have shape (times, 3), or (N, times, 3) for N orbits.

    `times` are seconds since each orbit's epoch, as they were given. States that were
    read from a file have the `method` "file", and their `orbit` is the first of them.
    """

    orbit: Orbit
    method: Maker
    frame: Frame | None
    times: Floats
    position: Floats
    velocity: Floats
    frame_epoch: Epoch | None = None  # at which TOD or TEME is frozen

    @cached_property
    def utc(self) -> NDArray[np.datetime64]:
        """The date of each state, to the microsecond."""
        epoch = self.orbit.epoch
        if epoch is None:
            raise InputError("utc needs an orbit with an epoch")
        rows = np.atleast_2d(self.times)
        rows = np.broadcast_to(rows, (self.orbit.size, rows.shape[1]))
        epoch.check_calendar(rows.T)
        return epoch[..., None].plus(rows).datetime64().reshape(self.position.shape[:-1])

    def earth_fixed(self) -> tuple[Floats, Floats]:
        """Position and velocity in the ITRF."""
        from mainprob.earth.frames import to_earth_fixed

        epoch, shape = self.orbit.require_dated_earth("the ITRF"), self.position.shape
        state = (v.reshape(self.orbit.size, -1, 3) for v in (self.position, self.velocity))
        position, velocity = to_earth_fixed(
            self.frame, epoch, np.atleast_2d(self.times), next(state), next(state), self.frame_epoch
        )
        return position.reshape(shape), velocity.reshape(shape)

    @cached_property
    def elements(self) -> Elements:
        """Osculating elements of each state."""
        if self.frame == "ITRF":
            raise InputError("elements mean nothing in the rotating ITRF; ask for another frame")
        values = _elements(self.position, self.velocity, self.orbit.body.mu)
        return Elements(*values.reshape(len(values), *self.position.shape[:-1]))


class Recorded(NamedTuple):
    """The states that a file lists, in the axes of its orbit's pole."""

    seconds: Floats
    position: Floats
    velocity: Floats


def _elements(position: Floats, velocity: Floats, mu: float) -> Floats:
    position, velocity = (np.ascontiguousarray(v).reshape(-1, 3) for v in (position, velocity))
    out = np.empty((len(fields(Elements)), len(position)))
    if engine.use_compiled("elements", len(position) * NUMPY_SECONDS_FOR_ELEMENTS, len(position)):
        from mainprob.theory.twobody.kernel import kernel

        kernel()(position, velocity, mu, out)
    else:
        for block in engine.slices(len(position), engine.NUMPY_BLOCK):
            out[:, block] = element_values(conic_from_state(position[block], velocity[block], mu))
    return out
