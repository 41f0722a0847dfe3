"""A fit in a few lines, for standard error and for the comments of its file."""

import numpy as np

from mainprob.estimation.least_squares import root_mean_square
from mainprob.estimation.result import Fit
from mainprob.forces import COEFFICIENTS
from mainprob.theory.element_sets.records import BSTAR_TO_DRAG, ElementSet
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
        *_prospect(fit),
    ]


def _prospect(fit: Fit) -> list[str]:
    if fit.sigma_next_day is None:
        return []
    metres = 1000 * fit.sigma_next_day
    parts = ", ".join(f"{name} {_length(size)}" for name, size in zip(PARTS, metres, strict=True))
    return [
        f"a day later, expect an error of {_length(np.hypot.reduce(metres))} (1 sigma): {parts}"
    ]


def _length(metres: float) -> str:
    return with_unit(metres, LENGTHS).replace("µ", "u")


def _coefficients(fit: Fit) -> list[str]:
    def figure(key: str, value: float, unit: str, scale: float = 1.0) -> str:
        if key not in fit.solved:
            return f"{value:.4g}{unit} (not fitted)"
        return f"{value:.4g} +/- {fit.solved[key] * scale:.2g}{unit}{' (fitted)' * bool(unit)}"

    orbit = fit.orbit
    if orbit.metadata.element_set is not None:
        bstar = ElementSet(*orbit.metadata.element_set).bstar
        return [f"B* {figure('drag', bstar, ' per Earth radius', 1 / BSTAR_TO_DRAG)}"]
    if orbit.forces is None or not orbit.body.is_earth:
        return []
    sizes = (
        f"{key} {figure(key, float(orbit.coefficient(key)), ' m2/kg')}" for key in COEFFICIENTS
    )
    terms = [f"{k} {figure(k, float(v), '')}" for k, v in (orbit.forces.empirical or {}).items()]
    return [", ".join(sizes), *[f"empirical, in nm/s2: {', '.join(terms)}"] * bool(terms)]
