"""A fit in a few lines, for standard error and for the comments of its file."""

import numpy as np

from mainprob.estimation.least_squares import root_mean_square
from mainprob.estimation.result import Fit
from mainprob.forces import COEFFICIENTS
from mainprob.theory.element_sets.records import ElementSet
from mainprob.writers.reports.figures import DURATIONS, LENGTHS, with_unit

PARTS = "radial", "along-track", "cross-track"


def fit_summary(fit: Fit) -> list[str]:
    """In ASCII."""
    epoch, ends = fit.orbit.epoch, fit.times[[0, -1]]
    first, last = (
        f"t = {time:,.0f} s" if epoch is None else f"{str(epoch.plus(time + 1e-6))[:19]}Z"
        for time in ends
    )
    metres, outliers = 1000 * fit.residuals[fit.used], int(np.sum(~fit.used))
    parts = (f"{name} {_length(root_mean_square(metres[:, [n]]))}" for n, name in enumerate(PARTS))
    return [
        f"method {fit.method}, fitted to {len(metres):,} points over "
        f"{with_unit(float(np.ptp(fit.times)), DURATIONS)}, from {first} to {last}",
        *([f"{outliers:,} outlier{'s' * (outliers > 1)} set aside"] if outliers else []),
        f"residual {_length(1000 * fit.rms)} rms: {', '.join(parts)}; "
        f"largest {_length(np.linalg.norm(metres, axis=1).max())}",
        *_coefficients(fit),
    ]


def _length(metres: float) -> str:
    return with_unit(metres, LENGTHS).replace("µ", "u")


def _coefficients(fit: Fit) -> list[str]:
    if fit.method == "sgp4":
        origin = "fitted" if fit.solved else "not fitted"
        assert fit.orbit.metadata.element_set is not None
        bstar = ElementSet(*fit.orbit.metadata.element_set).bstar
        return [f"B* {bstar:.5g} per Earth radius ({origin})"]
    values = {key: float(fit.orbit.coefficient(key)) for key in COEFFICIENTS}
    if fit.orbit.forces is None or not fit.orbit.body.is_earth:
        return []
    return [
        ", ".join(
            f"{key} {value:.4g} m2/kg ({'fitted' if key in fit.solved else 'not fitted'})"
            for key, value in values.items()
        )
    ]
