"""Sums of spherical harmonics in Cartesian form, which is regular at the poles (Pines, 1973).

At the inverted point (x, y, z), which is the position times R/r², let ρ = R/r and ξ = x + iy. The
potential is μ/r times H, the real part of Σ (C − iS) ξᵐ ρⁿ⁻ᵐ A(n, m), where A is the mth derivative
of Legendre's polynomial at z/ρ. Q(n, m) is (κρ)ⁿ⁻ᵐ A(n, m)/(2n − 1)!!, which stays within a float.
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from mainprob.aliases import Floats

MOST_DEGREES, TERM_SIZE = 71, 4
ALPHA, BETA, GAMMA = range(3)
_KAPPA = 32.0


def recursion_table(coefficients: NDArray[np.complex128]) -> Floats:
    """Tabulate a field, given as C − iS by degree and order, for `harmonic_sums`.

    There are two rows for each order, with a term for each degree. The first has the C and S that
    go with Q in the potential, and in its derivative by z. The second has α and β of

        Q(n) = α z Q(n − 1) − β ρ² Q(n − 2),  from Q(m, m) = 1,

    and the γ of the twin in `kernel`. J2 would swamp single precision, so it is left out.
    """
    degrees, orders = len(coefficients), coefficients.shape[1] + 1
    assert degrees <= MOST_DEGREES, "the kernel has no room for more"
    m, n = np.indices((orders, degrees), float)
    plain, by_z = np.zeros((2, orders, degrees), complex)
    plain[:-1] = coefficients.T
    plain[0, 2] = 0
    by_z[1:] = plain[:-1]
    scale = np.cumprod(np.maximum(2 * n - 1, 1), axis=1) / _KAPPA ** (n - m)
    gamma, steps = _KAPPA**2 / ((2 * n - 1) * (2 * n - 3)) * (n > 0), np.maximum(n - m, 1)
    table = np.zeros((orders, 2, degrees, TERM_SIZE))
    table[:, 0] = (np.dstack([plain, by_z]).conj() * scale[..., None]).view(float)
    table[:, 1, :, :3] = np.dstack([_KAPPA / steps, gamma * (n + m - 1) / steps, gamma])
    return table.reshape(2 * orders, degrees, TERM_SIZE)


def harmonic_sums(
    table: Floats, point: Sequence[Floats], degree: Floats, order: int
) -> list[Floats]:
    """Return H's derivatives by x, y and z at a fixed ρ, and H with each degree n times n + 1.

    `point` is x, y, z and ρ², each of shape (orbits, nodes). All the orders climb the degrees
    together.
    """
    x, y, z, rho2 = point
    degrees = int(np.max(degree)) + 1
    orders = min(degrees, order + 2)
    terms, factors = table[0 : 2 * orders : 2, :degrees], table[1 : 2 * orders : 2, :degrees]
    alpha, beta = (factors[..., k].T[..., None, None] for k in (ALPHA, BETA))
    Q = np.zeros((degrees + 2, orders, *z.shape))  # after two rows of zeros
    for n in range(degrees):
        rising, falling = alpha[n, :n] * z * Q[n + 1, :n], beta[n, :n] * rho2 * Q[n, :n]
        np.subtract(rising, falling, out=Q[n + 2, :n])
        Q[n + 2, n : n + 1] = 1
    if np.min(degree) + 1 < degrees:
        Q[2:] *= np.arange(degrees).reshape(-1, 1, 1, 1) <= degree
    plain, m = terms[..., :2], np.arange(orders)[:, None, None]
    weights = np.dstack([plain * m, terms[..., 2:], plain * np.arange(1, degrees + 1)[:, None]])
    by_order = (Q[2:].transpose(2, 1, 3, 0) @ weights).view(complex)  # each is C + iS
    powers = np.empty((len(z), orders, z.shape[1]), complex)
    powers[:, 0], powers[:, 1:] = 1, (x - 1j * y)[:, None]
    powers = np.cumprod(powers, axis=1)
    by_xy, by_z = ((by_order[:, 1:, :, k] * powers[:, :-1]).sum(axis=1) for k in range(2))
    return [by_xy.real, by_xy.imag, by_z.real, (by_order[..., 2] * powers).real.sum(axis=1)]
