"""What a fit gives."""

from dataclasses import dataclass, field

import numpy as np

from mainprob.base.arrays import Floats, Mask
from mainprob.base.names import Method
from mainprob.orbit import Orbit


@dataclass(frozen=True, eq=False, repr=False)
class Fit:
    """The `orbit` that passes nearest the positions when it is propagated by `method`.

    `residuals` are measured less fitted, in km: a radial, an along-track and a cross-track part for
    each of `times`, which are seconds since the orbit's epoch. `used` is false for outliers.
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
    _state: Floats | None = None  # the very numbers that make the orbit, for its file

    @property
    def rms(self) -> float:
        """The root mean square distance of the points used, in km."""
        return float(np.sqrt(np.mean(np.sum(self.residuals[self.used] ** 2, axis=1))))

    def __repr__(self) -> str:
        count, hours = np.count_nonzero(self.used), np.ptp(self.times) / 3600
        parts = [f"{self.method} to {count:,} positions over {hours:.3g} h"]
        parts.append(f"rms {float(f'{1000 * self.rms:.3g}'):,g} m")
        for kind, some in (
            ("outlier", len(self.used) - count),
            ("manoeuvre", len(self.manoeuvres)),
        ):
            parts += [f"{some:,} {kind}{'s' * int(some > 1)}"] if some else []
        return f"<Fit{f' of {self.orbit.label()}' if self.orbit.name else ''}: {', '.join(parts)}>"
