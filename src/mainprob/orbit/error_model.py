"""What a fitted orbit knows of its own errors, as a config stores it under `error_model:`.

This is only the record. `estimation.refinement` finds it, and `estimation.covariance` turns it into
a covariance at any time.
"""

from dataclasses import dataclass
from typing import NamedTuple

from mainprob.aliases import Floats
from mainprob.forces import COEFFICIENTS

PERIODIC_TERMS = "along_cos", "along_sin", "cross_cos", "cross_sin"  # once a revolution
PANEL_TERMS = "y", "b", "b_cos", "b_sin"  # of solar panels that follow the Sun
# The parameters of the forces that a fit may solve for.
PARAMETERS = (*COEFFICIENTS, "along", *PERIODIC_TERMS, *PANEL_TERMS)
# Each source of error, and what its standard deviation is of.
SIZES = {
    "noise": "km, of a position of weight 1",
    "wander": "km, of a position error that wanders, as a receiver's does",
    "smooth": "km, of one that is smooth, as a frame's is",
    "white": "nm/s2, as a mean over 10 minutes",
    "periodic": "nm/s2, once a revolution",
    "panels": "nm/s2, of the terms in y and b",
    "along": "nm/s2, along the track for days",
    "density": "as a share of it",
    "drag": "m2/kg, which was not known",
    "radiation": "m2/kg, which was not known",
}
MOST_STRETCHES = 60  # rows of `ErrorModel.positions`


class EstimatedBurn(NamedTuple):
    """A burn whose Δv was solved for with the orbit. Times are in seconds, and speeds in km/s."""

    start: float  # since the epoch
    duration: float
    radial: float
    transverse: float
    normal: float
    a_priori_sigma: float  # of each component
    is_unlisted: float  # 1 if its time was solved for too, and its transverse part had no a priori

    @property
    def dv(self) -> tuple[float, float, float]:
        return self.radial, self.transverse, self.normal


@dataclass(frozen=True)
class ErrorModel:
    """How an orbit was fitted, and how large each source of error was found to be."""

    # A row for each stretch of evenly spaced positions: its first and last time in seconds from the
    # epoch, the number of positions, and their mean weight.
    positions: Floats
    fitted: tuple[str, ...]  # which of the `PARAMETERS` were solved for
    # The a priori constraint on the empirical terms, which a config calls `restraint`: the km of
    # residual for which the fit would take 1 nm/s² of one.
    constraint: float
    sizes: dict[str, float]  # the standard deviations of some of the `SIZES`
    burns: tuple[EstimatedBurn, ...] = ()
