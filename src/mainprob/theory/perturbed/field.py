"""The body's gravity field, from solid harmonics in Cartesian form, which are regular at the poles.

With Z(n, m) = (R/r)^(n+1) P(n, m) exp(i m λ), each component of the acceleration is a fixed sum of
the harmonics one degree up: Montenbruck and Gill, "Satellite Orbits" (2000), equation (3.33).
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import cache
from math import factorial, prod
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from mainprob.base.arrays import Floats
from mainprob.simd.values import Value
from mainprob.theory.perturbed.model import ForceInputs, Model
from mainprob.theory.perturbed.vectors import Vector

if TYPE_CHECKING:
    from mainprob.theory.perturbed.nodes import Nodes

EGM2008_MU, EGM2008_RADIUS = 398600.4415, 6378.1363
TERM_SIZE = 8  # the factor of the recursion, six coefficients, and one to fill a cache line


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


def recursion_table(coefficients: NDArray[np.complex128]) -> Floats:
    """By order and degree of the harmonic, its factor b and what it adds to each component.

    Z(n, m) is k ξᵐ Q(n, m) R/r, with ξ = (x + iy) R/r², k = (2n − 1)!!/(n − m)!, Q(m, m) = 1 and
    Q(n) = Q(n − 1) z R/r² − b Q(n − 2) R²/r². A component is the real part of Σ coefficient ξᵐ Q.
    """
    size, orders = len(coefficients) + 1, coefficients.shape[1] + 1
    n, m = np.indices(coefficients.shape)
    raised = np.where(m == 0, 1.0, 0.5) * coefficients
    lowered = (0.5 * (n - m + 2) * (n - m + 1) * coefficients)[:, 1:]
    parts = np.zeros((3, size, orders), complex)
    parts[0, 1:, 1:] -= raised
    parts[0, 1:, :-2] += lowered
    parts[1, 1:, 1:] += 1j * raised
    parts[1, 1:, :-2] += 1j * lowered
    parts[2, 1:, :-1] -= (n - m + 1) * coefficients

    n, m = np.indices((size, orders))
    odd_products = np.array([float(prod(range(1, 2 * k, 2))) for k in range(size)])
    parts *= odd_products[n] / np.array([float(factorial(k)) for k in range(size)])[abs(n - m)]
    table = np.zeros((size, orders, TERM_SIZE))
    table[..., 0] = (n + m - 1) * (n - m - 1) / ((2 * n - 1) * (2 * n - 3))
    table[..., 1:7:2], table[..., 2:7:2] = np.moveaxis(np.array([parts.real, -parts.imag]), 1, -1)
    return np.ascontiguousarray(table.swapaxes(0, 1))


def harmonic_sums(
    table: Floats, inverted: Sequence[Floats], ratio2: Floats, degree: Floats, order: int
) -> Floats:
    """The three sums, from `inverted`, the position times R/r², and `ratio2`, R²/r².

    All the orders climb the degrees together. `traced_nodes` has the twin that the kernel needs.
    """
    x, y, z = inverted
    top = int(np.max(degree)) + 1
    orders, shape = min(top, order + 1) + 1, np.shape(ratio2)
    Q = np.zeros((top + 3, orders, *shape))  # after two rows of zeros
    b = table[:orders, : top + 1, 0].T[..., None, None]
    for n in range(top + 1):
        np.subtract(z * Q[n + 1, :n], b[n, :n] * ratio2 * Q[n, :n], out=Q[n + 2, :n])
        Q[n + 2, n : n + 1] = 1
    if np.min(degree) + 1 < top:
        Q[2:] *= np.arange(top + 1).reshape(-1, 1, 1, 1) <= degree + 1
    by_order = table[:orders, : top + 1, 1:7].swapaxes(1, 2) @ Q[2:].transpose(2, 1, 0, 3)
    powers = np.empty((shape[0], orders, shape[1]), complex)
    powers[:, 0], powers[:, 1:] = 1, (x + 1j * y)[:, None]
    powers = np.cumprod(powers, axis=1)[:, :, None]
    terms = by_order[:, :, 0::2] * powers.real + by_order[:, :, 1::2] * powers.imag
    sums: Floats = terms.sum(axis=1)
    return sums.swapaxes(0, 1)


def beyond_main_problem(nodes: Nodes, inputs: ForceInputs) -> Vector:
    """The whole field, less the J2 that the main problem has about the pole of the epoch."""
    model, earth = inputs.model, inputs.celestial.earth
    ratio = model.radius * inputs.per_r
    inverted = inputs.position.along(earth).times(ratio * inputs.per_r)
    sums = nodes.harmonics(inverted, ratio * ratio, inputs.degree, model.order, inputs.is_rough)
    whole = sums.out_of(earth).times(model.mu / model.radius * inputs.per_r)
    return whole - main_problem(model, inputs.position, inputs.per_r, kepler=0.0)


def main_problem(model: Model, position: Vector, per_r: Value, kepler: float = 1.0) -> Vector:
    """The point mass, and J2 about z."""
    per_r2 = per_r * per_r
    central = -model.mu * per_r * per_r2
    bulge = central * model.oblateness * per_r2
    planar = bulge * (1 - 5 * per_r2 * position.z * position.z)
    planar = planar + central if kepler else planar
    return Vector(planar * position.x, planar * position.y, (planar + bulge + bulge) * position.z)
