"""Methods `printed` and `simplified`."""

from typing import Any

import numpy as np

from mainprob.base.arrays import Floats
from mainprob.propagation import ranges
from mainprob.propagation.solver import OneByOne, own
from mainprob.theory.twobody.conic import Conic


class Printed(OneByOne):
    name = "printed"
    reach = ranges.Reach(1e6, ranges.SLOW)

    def doubts(self, earliest: Floats, latest: Floats) -> list[ranges.Doubt]:
        return ranges.first_order_doubts(self.orbit, self.name, earliest, latest)

    def _start(self, conic: Conic) -> Any:
        from mainprob.theory.first_order.quadrature import Quadrature

        return Quadrature(conic, self.mu, self.oblateness, simplified=self.name == "simplified")

    def seconds_at(self, advance: Floats) -> Floats:
        return np.array([one.seconds_at(own(advance, row)) for row, one in enumerate(self._each())])


class Simplified(Printed):
    name = "simplified"

    def doubts(self, earliest: Floats, latest: Floats) -> list[ranges.Doubt]:
        return ranges.short_arc_doubts(self.orbit, earliest, latest)
