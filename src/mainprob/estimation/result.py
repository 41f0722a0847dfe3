"""What a fit gives."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from mainprob.base.arrays import Floats, Mask
from mainprob.base.names import Method
from mainprob.estimation.error_model import FitErrors
from mainprob.orbit import Orbit
from mainprob.theory.twobody.angles import TURN
from mainprob.time.scales import DAY

_SAMPLES = 24  # over the last revolution of that day


@dataclass(frozen=True, eq=False, repr=False)
class Fit:
    """The `orbit` that passes nearest the positions when it is propagated by `method`.

    `residuals` are measured less fitted, in km: a radial, an along-track and a cross-track part for
    each of `times`, which are seconds since the orbit's epoch. `used` is false for outliers.
    `covariance` is that of the state, in the orbit's frame. `solved` has the standard deviation of
    each coefficient and empirical acceleration that was fitted. Both allow for the errors of the
    forces, but for method sgp4, where they take the residuals for independent noise.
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

    @cached_property
    def sigma_next_day(self) -> Floats | None:
        """The largest radial, along-track and cross-track deviations in km, a day after the arc.

        None for method sgp4, or if the orbit does not last so long.
        """
        if self.orbit.metadata.error_model is None:
            return None
        later = self.times[-1] + DAY
        turn = TURN / max(float(self.orbit.mean_motion), TURN / DAY)
        errors = FitErrors(self.orbit, (0.0, later)).at(later - np.linspace(turn, 0, _SAMPLES))
        variances = np.diagonal(errors, axis1=1, axis2=2)[:, :3].max(axis=0)
        return np.sqrt(variances) if np.isfinite(variances).all() else None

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
