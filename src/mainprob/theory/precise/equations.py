"""The exact equations of motion with θ for time. Nothing divides by e, sin i or 5 sin²i − 4."""

import numpy as np

from mainprob.base.arrays import Floats
from mainprob.simd.flow import Values, when
from mainprob.theory.motion import Motion, Point, latitude_factor


def _radial(motion: Motion, sin_theta: Floats, b: Floats, A: Floats) -> Values:
    """h², 1/h², W, m and ρ."""
    h2 = 1 + motion.S * b
    per_h2 = 1 / h2
    W = latitude_factor(motion, sin_theta, b, per_h2)
    m = (2 / 3) * motion.J * (1 + A) * W
    return h2, per_h2, W, m, 0.5 * (h2 + np.sqrt(h2 * h2 - 4 * m))


def point_of(motion: Motion, sin_theta: Floats, cos_theta: Floats, unknowns: Values) -> Point:
    b, node, element, A, B = unknowns
    rho = _radial(motion, sin_theta, b, A)[-1]
    k, per_rho = np.sqrt(rho), 1 / rho
    u, r_dot = (1 + A) * per_rho, B * k * per_rho
    return Point(sin_theta, cos_theta, u, r_dot, b, node, A, B, k, element)


def rates(
    motion: Motion,
    long: Floats,
    sin_theta: Floats,
    cos_theta: Floats,
    b: Floats,
    A: Floats,
    B: Floats,
) -> Values:
    """b′, Ω′, Λ′ or τ′, and A′ + B and B′ − A: all of order J."""
    J, c = motion.J, motion.c
    h2, per_h2, W, m, rho = _radial(motion, sin_theta, b, A)
    h, k, per_rho = np.sqrt(h2), np.sqrt(rho), 1 / rho
    u, per_k = (1 + A) * per_rho, k * per_rho
    pull = 2 * J * u * sin_theta * per_h2
    turning = pull * c * sin_theta  # −Ω′ h N
    per_hN = 1 / (h + h * turning * c * per_h2)
    # δ = k/(h N) − 1, arranged so that nothing cancels
    delta = -(m * per_rho / (k + h) + h * turning * c * per_h2) * per_hN
    P = (-1 / 3) * J * W * per_hN
    per_k3 = per_k * per_rho

    eta = k * motion.root_alpha
    round_rate = -delta - P * per_k3 * (2 + A * (2 + eta * eta / (1 + eta)))
    (element_rate,) = when(long > 0, lambda: (-P * A / (A * A + B * B),), (round_rate,))
    return (
        -2 * pull * cos_theta * (1 + b) * h * per_hN,
        -turning * per_hN,
        element_rate,
        -B * (delta + 2 * P * u * per_k),
        delta * A + P * (k * u * u - B * B * per_k3),
    )
