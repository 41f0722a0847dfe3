"""States from the series of `precise` on one panel.

A panel is a short part of a stretch. There a few Chebyshev degrees do the work of the stretch's
many, and a precessing conic is a good guess of θ.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from mainprob.base.arrays import Floats, Mask
from mainprob.simd.flow import Values
from mainprob.theory import timelaw
from mainprob.theory.motion import Motion, Point
from mainprob.theory.precise import equations
from mainprob.theory.precise.grids import FIELDS
from mainprob.theory.timelaw import Clock, Guide

# The five unknowns from cos ψ, sin ψ and the place on the panel, from −1 to 1.
Series = Callable[[Floats, Floats, Floats], Values]


class Panel(NamedTuple):
    middle: float  # x
    per_half: float  # 1 over half its signed length
    sin_theta0: float
    cos_theta0: float


class Context(NamedTuple):
    """All that a state needs beside the coefficients."""

    motion: Motion
    clock: Clock
    guide: Guide
    panel: Panel


def _point(context: Context, series: Series, theta: Floats, x: Floats) -> Point:
    panel, sine, cosine = context.panel, np.sin(theta), np.cos(theta)
    unknowns = series(
        cosine * panel.cos_theta0 + sine * panel.sin_theta0,
        sine * panel.cos_theta0 - cosine * panel.sin_theta0,
        (x - panel.middle) * panel.per_half,
    )
    return equations.point_of(context.motion, sine, cosine, unknowns)


def state_at(context: Context, series: Series, seconds: Floats, long: bool) -> tuple[Values, Mask]:
    def theory(theta: Floats, x: Floats) -> Point:
        return _point(context, series, theta, x)

    return timelaw.state_at(context.motion, context.clock, context.guide, theory, seconds, long)


def seconds_at(context: Context, series: Series, x: Floats, long: bool) -> Floats:
    motion, clock, guide, _ = context
    point = _point(context, series, motion.theta0 + x, x)
    return timelaw.seconds_at(motion, clock, point, x, (x - guide.x) / guide.x_rate, long)


def edge_seconds(
    motion: Motion, clock: Clock, unknowns: Values, x: Floats, anomaly: Floats, long: bool
) -> Floats:
    """The time at a whole number of revolutions from the start."""
    point = equations.point_of(motion, np.sin(motion.theta0), np.cos(motion.theta0), unknowns)
    return timelaw.seconds_at(motion, clock, point, x, anomaly, long)


def summed(coefficients: Floats) -> Series:
    """The series with these coefficients, in numpy. `kernel` has its vector twin."""
    rows, degrees = coefficients.shape[0] // FIELDS, coefficients.shape[1]

    def series(cos_psi: Floats, sin_psi: Floats, place: Floats) -> Values:
        waves = np.zeros((rows, len(place)))
        waves[0], waves[1], waves[2] = 1, cos_psi, sin_psi
        for row in range(3, rows - 1, 2):
            waves[row] = waves[row - 2] * cos_psi - waves[row - 1] * sin_psi
            waves[row + 1] = waves[row - 1] * cos_psi + waves[row - 2] * sin_psi
        chebyshev = np.polynomial.chebyshev.chebvander(place, degrees - 1).T
        by_degree = coefficients.reshape(FIELDS, rows, degrees).transpose(0, 2, 1) @ waves
        return tuple(np.einsum("fdn,dn->fn", by_degree, chebyshev))

    return series
