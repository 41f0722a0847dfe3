"""Method `numeric`."""

from functools import cached_property
from typing import Any

from mainprob.arrays import Floats
from mainprob.propagation import ranges
from mainprob.propagation.methods.precise import Precise
from mainprob.propagation.solver import OneByOne
from mainprob.theory.twobody.conic import Conic, state_from_conic


class Numeric(OneByOne):
    name = "numeric"
    reach = ranges.Reach(1e5, ranges.SLOW)

    def _start(self, conic: Conic) -> Any:
        from mainprob.theory.numeric import Integration

        mu = float(self.mu)
        return Integration(*state_from_conic(conic, mu), mu, float(self.oblateness))

    @cached_property
    def _clock(self) -> Precise:
        return Precise(self.orbit, self.threads)

    def seconds_at(self, advance: Floats) -> Floats:
        return self._clock.seconds_at(advance)
