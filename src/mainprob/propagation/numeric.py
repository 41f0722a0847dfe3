"""Method `numeric`: scipy's integration of the orbit's forces if it has any, and else of J2."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property, partial
from typing import TYPE_CHECKING

import numpy as np

from mainprob.aliases import Floats
from mainprob.bodies import Body
from mainprob.forces import DEFAULT_FORCES
from mainprob.orbit.orbit import Orbit
from mainprob.propagation.j2 import Precise
from mainprob.propagation.solver import OneByOne, Restart, Solver
from mainprob.propagation.validity import SLOW, OrbitWarning, ValidityLimit
from mainprob.quantities import YEAR
from mainprob.theory.conic import Conic, state_from_conic
from mainprob.theory.numeric import TOLERANCE, Integration

if TYPE_CHECKING:
    from mainprob.propagation.perturbed import Perturbed


class Numeric(OneByOne):
    """An integration of J2. Angles, and so spans in revolutions, come from its `guide`."""

    name = "numeric"
    limit = ValidityLimit(1e5, SLOW)

    flies_thrust = True

    def __new__(cls, orbit: Orbit, threads: int, looser: float = 1.0) -> Numeric:
        return super().__new__(cls if orbit.forces is None else _Forced)

    def __init__(self, orbit: Orbit, threads: int, looser: float = 1.0) -> None:
        """The tolerance is `looser` times the usual one, to estimate the error."""
        super().__init__(orbit, threads)
        self.looser = looser

    def restarted(self, orbit: Orbit, restart: Restart) -> Solver:
        if not restart.thrust:
            return Numeric(orbit, 1, self.looser)
        # J2 alone is the field of a body of one's own with the same constants.
        own = replace(orbit, body=Body(orbit.body.mu, orbit.body.radius, orbit.body.j2))
        own = own.with_forces(DEFAULT_FORCES)
        return Numeric(own, 1, self.looser).restarted(own, restart._replace(row=0))

    def _start_row(self, row: int) -> Integration:
        mu, start = float(self.mu), state_from_conic(Conic(*self.conics[:, row]), float(self.mu))
        return Integration(*start, mu, float(self.oblateness), self.looser * TOLERANCE)

    @cached_property
    def guide(self) -> Solver:
        return Precise(self.orbit, self.threads)

    def seconds_at(self, advance: Floats) -> Floats:
        return self.guide.seconds_at(advance)


class _Forced(Numeric):
    """An integration of every force. It takes from `perturbed` where an orbit ends."""

    limit = ValidityLimit(1e3, "it would run for many minutes; use method perturbed", 10 * YEAR)
    has_forces = True

    def __init__(self, orbit: Orbit, threads: int, looser: float = 1.0) -> None:
        super().__init__(orbit, threads, looser)
        self.ending = self.guide.ending

    def restarted(self, orbit: Orbit, restart: Restart) -> Solver:
        later = _Forced(orbit, 1, self.looser)
        later.guide = self.guide.restarted(orbit, restart)
        return later

    @cached_property
    def guide(self) -> Perturbed:
        from mainprob.propagation.perturbed import Perturbed

        return Perturbed(self.orbit, self.threads)

    def _start_row(self, row: int) -> Integration:
        from mainprob.theory.numeric import FORCED_TOLERANCE, ForcedIntegration

        forces, start = self.guide.forces, self.guide.states[row]
        between = partial(forces.between, slice(row, row + 1))
        return ForcedIntegration(start, forces.model, between, self.looser * FORCED_TOLERANCE)

    def fill(self, seconds: Floats, position: Floats, velocity: Floats) -> None:
        before, after = self.ends(seconds.min(axis=1), seconds.max(axis=1))[..., None]
        beyond = (seconds < before) | (seconds >= after)
        super().fill(np.where(beyond, 0.0, seconds), position, velocity)
        position[beyond] = velocity[beyond] = np.nan

    def ends(self, earliest: Floats, latest: Floats) -> Floats:
        return self.guide.ends(earliest, latest)

    def advance_at(self, seconds: Floats) -> Floats:
        return self.guide.advance_at(seconds)

    def model(self) -> str:
        return self.guide.model()

    def range_warnings(self, earliest: Floats, latest: Floats) -> list[OrbitWarning]:
        return self.guide.range_warnings(earliest, latest)
