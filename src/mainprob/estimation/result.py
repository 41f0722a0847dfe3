"""What a fit gives."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from mainprob.base.arrays import Floats, Mask
from mainprob.base.messages import Messages
from mainprob.base.names import Method
from mainprob.orbit import Orbit


@dataclass(frozen=True, eq=False, repr=False)
class Fit:
    """The `orbit` that passes nearest the positions when it is propagated by `method`.

    `residuals` are measured less fitted, in km: a radial, an along-track and a cross-track part for
    each of `times`, which are seconds since the orbit's epoch. `used` is false for stray points.
    `covariance` is that of the state, in the orbit's frame. It is formal: it takes the residuals
    for independent noise. `solved` has the formal deviation of each coefficient that was fitted.
    `manoeuvres` are the times of the burns that the positions show.
    """

    orbit: Orbit
    method: Method
    times: Floats
    residuals: Floats
    used: Mask
    covariance: Floats
    solved: dict[str, float] = field(default_factory=dict)
    manoeuvres: tuple[float, ...] = ()

    @property
    def rms(self) -> float:
        """The root mean square distance of the points used, in km."""
        return float(np.sqrt(np.mean(np.sum(self.residuals[self.used] ** 2, axis=1))))

    def __repr__(self) -> str:
        count = np.count_nonzero(self.used)
        return f"<Fit: {self.method} to {count} positions, rms {1000 * self.rms:.3g} m>"


class FitOutcome(NamedTuple):
    fit: Fit
    state: Floats  # the very numbers that make the orbit
    messages: Messages
