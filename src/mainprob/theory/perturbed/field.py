"""The body's gravity field."""

from functools import cache
from math import factorial
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from mainprob.simd.values import Value
from mainprob.theory.perturbed.model import ForceInputs, Model
from mainprob.theory.perturbed.nodes import Nodes
from mainprob.theory.perturbed.vectors import Vector

EGM2008_MU, EGM2008_RADIUS = 398600.4415, 6378.1363


@cache
def egm2008() -> NDArray[np.complex128]:
    """C − iS, not normalised, by degree and order."""
    n, m, C, S = np.loadtxt(Path(__file__).with_name("data") / "egm2008.txt").T
    n, m = n.astype(int), m.astype(int)
    factorials = np.array([float(factorial(k)) for k in range(2 * n.max() + 1)])
    norm = np.sqrt(np.where(m == 0, 1, 2) * (2 * n + 1) * factorials[n - m] / factorials[n + m])
    coefficients = np.zeros((n.max() + 1, n.max() + 1), complex)
    coefficients[n, m] = (C - 1j * S) * norm
    return coefficients


def beyond_main_problem(nodes: Nodes, inputs: ForceInputs) -> Vector:
    """The whole field, less the J2 that the main problem has about the pole of the epoch."""
    model, earth, per_r = inputs.model, inputs.celestial.earth, inputs.per_r
    fixed, ratio = inputs.position.along(earth), model.radius * per_r
    inverted = fixed.times(ratio * per_r)
    gradient, weighted = nodes.harmonics(
        inverted, ratio * ratio, inputs.degree, model.order, inputs.is_rough
    )
    inward = (weighted + gradient.dot(inverted)) * per_r
    whole = (gradient.times(ratio) - fixed.times(inward)).times(model.mu * per_r * per_r)
    whole = whole + main_problem(model, fixed, per_r, kepler=0.0)
    return whole.out_of(earth) - main_problem(model, inputs.position, per_r, kepler=0.0)


def main_problem(model: Model, position: Vector, per_r: Value, kepler: float = 1.0) -> Vector:
    """The point mass, and J2 about z."""
    per_r2 = per_r * per_r
    central = -model.mu * per_r * per_r2
    bulge = central * model.oblateness * per_r2
    planar = bulge * (1 - 5 * per_r2 * position.z * position.z)
    planar = planar + central if kepler else planar
    return Vector(planar * position.x, planar * position.y, (planar + bulge + bulge) * position.z)
