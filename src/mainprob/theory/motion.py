"""What every theory shares: the constants of the motion, and the state from u, b and Ω."""

from typing import NamedTuple

import numpy as np

from mainprob.aliases import Floats
from mainprob.simd.values import Values
from mainprob.theory.conic import Conic, to_fixed_axes


class Motion(NamedTuple):
    J: Floats
    s: Floats
    c: Floats
    S: Floats
    raan: Floats
    theta0: Floats
    alpha: Floats  # −2E
    root_alpha: Floats  # 0 on an open orbit
    n: Floats  # 0 on an open orbit
    length: Floats  # p0, km
    speed: Floats  # sqrt(μ/p0), km/s
    frequency: Floats  # sqrt(μ/p0³), 1/s


class Point(NamedTuple):
    """A theory's values at one θ. A and B place it on the conic of constant energy."""

    sin_theta: Floats
    cos_theta: Floats
    u: Floats
    r_dot: Floats
    b: Floats  # h² = 1 + S b
    node: Floats  # Ω − Ω0
    A: Floats
    B: Floats
    k: Floats  # sqrt ρ
    element: Floats  # the time element, Λ or τ


def motion_of(conic: Conic, mu: Floats, oblateness: Floats) -> Motion:
    """`oblateness` is 1.5 J2 R², in km²."""
    J, S = oblateness / (conic.p * conic.p), conic.s * conic.s
    W = 1 - 3 * S * np.sin(conic.theta) ** 2
    alpha = conic.p_over_a + (2 / 3) * J * conic.u * conic.u * conic.u * W
    root, speed = np.sqrt(np.maximum(alpha, 0.0)), np.sqrt(mu / conic.p)
    return Motion(
        J, conic.s, conic.c, S, conic.raan, conic.theta,
        alpha, root, alpha * root, conic.p, speed, speed / conic.p,
    )  # fmt: skip


def on_energy_conic(
    motion: Motion, sin_theta: Floats, u: Floats, r_dot: Floats, b: Floats
) -> tuple[Floats, Floats, Floats]:
    """A, B and k of the Kepler conic that has the orbit's energy, r and dr/dt."""
    h2 = 1 + motion.S * b
    rho = h2 - (2 / 3) * motion.J * u * latitude_factor(motion, sin_theta, b, 1 / h2)
    k = np.sqrt(rho)
    return rho * u - 1, k * r_dot, k


def latitude_factor(motion: Motion, sin_theta: Floats, b: Floats, per_h2: Floats) -> Floats:
    """W = 1 − 3 sin²i sin²θ."""
    return 1 - 3 * motion.S * (1 + b) * per_h2 * sin_theta * sin_theta


def state(
    motion: Motion,
    sin_theta: Floats,
    cos_theta: Floats,
    r: Floats,
    u: Floats,
    r_dot: Floats,
    b: Floats,
    node: Floats,
    late: Floats | None = None,
) -> Values:
    """x, y, z in km and their rates in km/s, a short time `late` after the given point.

    Regular at i = 0°, 90° and 180°, where (9) and (21) are 0/0.
    """
    h2 = 1 + motion.S * b
    per_h = np.sqrt(1 / h2)
    sin_i, cos_i = motion.s * np.sqrt(1 + b) * per_h, motion.c * per_h
    across = h2 * per_h * u
    position: Values = (r,)
    velocity: Values = (r_dot, across)
    if late is not None:
        pole = sin_i * sin_theta, sin_i * cos_theta, cos_i
        position, velocity = _coast(motion.J, r, u, r_dot, across, pole, late)
    raan = motion.raan + node
    turns = (sin_theta, cos_theta), (sin_i, cos_i), (np.sin(raan), np.cos(raan))
    return (
        *to_fixed_axes(position, *turns, motion.length),
        *to_fixed_axes(velocity, *turns, motion.speed),
    )


def _coast(
    J: Floats, r: Floats, u: Floats, r_dot: Floats, across: Floats, pole: Values, dt: Floats
) -> tuple[Values, Values]:
    """A Taylor step of the J2 motion, along B1, B2, B3. Its error is J (θ̇ dt)³."""
    k1, k2, k3 = pole
    g, w, u2 = r_dot * u * dt, across * u * dt, u * u  # ṙ/r and θ̇, each times dt
    kepler = u2 * dt
    m = J * u2 * kepler
    twice = -2 * m
    flat, tilt = m - 3 * m * k1 * k1, twice * k1
    # Acceleration times dt, jerk times dt², and Kepler's part of the next derivative times dt³/6.
    a1, a2, a3 = -kepler - flat, tilt * k2, tilt * k3
    g4, turned = -4 * g, twice * w * k2
    j1 = 2 * g * kepler - g4 * flat - 4 * w * a2
    j2 = g4 * a2 + turned * k2 + w * (a1 - tilt * k1)
    j3 = g4 * a3 + turned * k3
    s1 = kepler * (0.5 * w * w - g * g - (1 / 3) * kepler * u * dt)
    s2 = kepler * g * w
    position = (
        r + dt * (r_dot + 0.5 * a1 + (1 / 6) * j1),
        dt * (across + 0.5 * a2 + (1 / 6) * j2),
        dt * (0.5 * a3 + (1 / 6) * j3),
    )
    return position, (
        r_dot + (a1 + (s1 + 0.5 * j1)),
        across + (a2 + (s2 + 0.5 * j2)),
        a3 + 0.5 * j3,
    )
