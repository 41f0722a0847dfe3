"""States of one orbit, or of N, at a list of times."""

from dataclasses import dataclass
from functools import cached_property

from mainprob import engine
from mainprob.arrays import Floats
from mainprob.elements import Elements
from mainprob.errors import InputError
from mainprob.orbit import Orbit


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
        return Elements(*engine.elements(self.position, self.velocity, self.orbit.body.mu))
