"""Which empirical accelerations a fit takes, and their values.

They are small, so the problem is linear about the orbit that was fitted without them.
"""

from typing import NamedTuple

import numpy as np

from mainprob.base.arrays import Floats
from mainprob.estimation.error_model import gain
from mainprob.estimation.error_sizes import LEAST_NOISE
from mainprob.estimation.linearisation import PANEL_TERMS, PERIODIC_TERMS, Linearisation
from mainprob.estimation.model import ELEMENTS
from mainprob.orbit import Orbit
from mainprob.theory.twobody.angles import TURN

# By what factor they must lessen the residual. Those of the panels also change the period, so a
# wrong one does more harm.
_GAIN, _GAIN_OF_PANELS = 1.05, 1.3
_FEWEST_REVOLUTIONS = 1.25  # within one, the state itself can mimic them
_DENSE_SPHERE = 0.006  # m²/kg; under that a satellite has no panels
_PRIOR, _MOST_PRIORS = 0.05, 5.0  # as a share of the radiation; and what is too large for nature
_INDEPENDENT_RESIDUALS = 30  # about how many numbers the smooth residuals of an arc are worth


class EmpiricalFit(NamedTuple):
    terms: tuple[str, ...]
    restraint: float  # see `ErrorModel`
    change: Floats  # of all the unknowns of the `Linearisation`
    left: float  # the residual, in km


def choose_terms(
    orbit: Orbit, linear: Linearisation, partials: Floats, residuals: Floats, weights: Floats,
    fitted: tuple[str, ...],
) -> EmpiricalFit:  # fmt: skip
    """The `fitted` coefficients change with the terms, but for one at its bound of 0."""
    coefficients = tuple(key for key in fitted if orbit.coefficient(key))
    prior = _PRIOR * linear.sunlight

    def left_by(change: Floats) -> float:
        squares = np.mean((residuals - partials @ change) ** 2, axis=1)
        return float(np.sqrt(np.average(squares, weights=weights)))

    def with_terms(terms: tuple[str, ...], left: float) -> EmpiricalFit:
        names, change = coefficients + terms, np.zeros(partials.shape[-1])
        free = linear.columns(names)
        for _ in range(2):  # the prior counts against the residual that the terms leave
            restraint = left / prior / np.sqrt(_INDEPENDENT_RESIDUALS)
            gains = gain(partials[..., free], weights, names, restraint)
            change[free] = np.einsum("tuc,tc->u", gains, residuals)
            left = left_by(change)
        return EmpiricalFit(terms, float(restraint), change, left)

    def is_natural(change: Floats) -> bool:
        drag, radiation, *terms = change[ELEMENTS:]
        return bool(
            min(drag + orbit.coefficient("drag"), radiation + orbit.coefficient("radiation")) >= 0
            and np.abs(terms).max() < _MOST_PRIORS * prior
        )

    none = np.zeros(partials.shape[-1])
    best = EmpiricalFit((), 0.0, none, left_by(none))
    if orbit.mean_motion * np.ptp(linear.nodes) < _FEWEST_REVOLUTIONS * TURN:
        return best
    # A steady push forwards takes the part of a drag that would be negative.
    climbs = "drag" in fitted and "drag" not in coefficients
    candidates: list[tuple[tuple[str, ...], float]] = [(("along",), _GAIN)] if climbs else []
    candidates.append((PERIODIC_TERMS, _GAIN))
    if linear.radiation > _DENSE_SPHERE:
        candidates.append((PERIODIC_TERMS + PANEL_TERMS, _GAIN_OF_PANELS))
    for terms, needed in candidates:
        if best.left < LEAST_NOISE / 2:
            break
        more = with_terms(tuple(dict.fromkeys(best.terms + terms)), best.left)
        if best.left > needed * more.left and is_natural(more.change):
            best = more
    return best
