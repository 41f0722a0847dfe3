"""States of one orbit, or of N, at a list of times."""

from dataclasses import dataclass, fields
from functools import cached_property
from typing import NamedTuple

import numpy as np

from mainprob import engine
from mainprob.arrays import Floats
from mainprob.elements import Elements
from mainprob.errors import InputError
from mainprob.orbit import Orbit
from mainprob.theory.conic import conic_from_state, element_values

NUMPY_SECONDS_FOR_ELEMENTS = 120e-9


@dataclass(frozen=True, eq=False)
class Ephemeris:
    """`position` (km) and `velocity` (km/s) have shape (times, 3), or (N, times, 3) for N orbits.

    `times` are seconds since each orbit's epoch, as they were given.
    """

    orbit: Orbit
    method: str
    frame: str | None
    times: Floats
    position: Floats
    velocity: Floats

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
        from mainprob.theory.compiled import osculating

        osculating.kernel()(position, velocity, mu, out)
    else:
        for block in engine.slices(len(position), engine.NUMPY_BLOCK):
            out[:, block] = element_values(conic_from_state(position[block], velocity[block], mu))
    return out
