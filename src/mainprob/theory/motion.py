"""What every J2 theory shares: the constants of the motion, and the state from u, b and Ω.

A theory gives u = 1/r, dr/dt, b and the node at an argument of latitude θ. b measures the change of
the angular momentum, and with it that of the inclination:

    h² = 1 + S b        cos i = c/h        sin i = s sqrt(1 + b)/h

So the polar angular momentum is conserved exactly, and the state is regular at i = 0°, 90° and
180°, where (9) and (21) are 0/0.

The total energy E is constant too. At each instant the radial motion lies on a Kepler conic of that
energy, with the semilatus rectum ρ and the parts A and B of its eccentricity:

    W = 1 − 3 sin²i sin²θ        ρ = h² − (2J/3) u W        k = sqrt ρ
    A = ρ u − 1                  B = k dr/dt
"""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from mainprob.aliases import Floats
from mainprob.simd.values import Values
from mainprob.theory.conic import Conic, to_fixed_axes

if TYPE_CHECKING:
    from mainprob.simd.lanes import Index, Lanes, Memory, Tracer


class Motion(NamedTuple):
    """The constants of an orbit's motion under J2, and the units that make μ = p0 = 1."""

    J: Floats  # 1.5 J2 (R/p0)²
    s: Floats  # sin i0
    c: Floats  # cos i0
    S: Floats  # s²
    raan: Floats  # Ω0
    theta0: Floats  # argument of latitude at the epoch
    alpha: Floats  # −2E, where E is the total energy
    root_alpha: Floats  # 0 on an open orbit
    n: Floats  # (−2E)^(3/2), or 0 on an open orbit
    length: Floats  # p0, km
    speed: Floats  # sqrt(μ/p0), km/s
    frequency: Floats  # sqrt(μ/p0³), 1/s


class Point(NamedTuple):
    """A theory's values at one θ. A and B place it on the conic of constant energy."""

    sin_theta: Floats
    cos_theta: Floats
    u: Floats  # 1/r
    r_dot: Floats
    b: Floats  # h² = 1 + S b
    node: Floats  # Ω − Ω0
    A: Floats
    B: Floats
    k: Floats  # sqrt ρ
    element: Floats  # the time element, Λ or τ


def motion_of(conic: Conic, mu: Floats, oblateness: Floats) -> Motion:
    """Return the constants. `mu` is in km³/s², and `oblateness` is 1.5 J2 R² in km²."""
    J, S = oblateness / (conic.p * conic.p), conic.s * conic.s
    W = 1 - 3 * S * np.sin(conic.theta) ** 2
    alpha = conic.p_over_a + (2 / 3) * J * conic.u * conic.u * conic.u * W
    root, speed = np.sqrt(np.maximum(alpha, 0.0)), np.sqrt(mu / conic.p)
    return Motion(
        J,
        conic.s,
        conic.c,
        S,
        conic.raan,
        conic.theta,
        alpha,
        root,
        alpha * root,
        conic.p,
        speed,
        speed / conic.p,
    )


def on_energy_conic(
    motion: Motion, sin_theta: Floats, u: Floats, r_dot: Floats, b: Floats
) -> tuple[Floats, Floats, Floats]:
    """Return A, B and k of the Kepler conic that has the orbit's energy, r and dr/dt."""
    h2 = 1 + motion.S * b
    rho = h2 - (2 / 3) * motion.J * u * latitude_factor(motion, sin_theta, b, 1 / h2)
    k = np.sqrt(rho)
    return rho * u - 1, k * r_dot, k


def latitude_factor(motion: Motion, sin_theta: Floats, b: Floats, per_h2: Floats) -> Floats:
    """Return W = 1 − 3 sin²i sin²θ."""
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
    """Return x, y and z in km and their rates in km/s, a short time `late` after a point.

    The arguments are in the theory's units, and `node` is Ω − Ω0.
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
    angles = (sin_theta, cos_theta), (sin_i, cos_i), (np.sin(raan), np.cos(raan))
    return (
        *to_fixed_axes(position, *angles, motion.length),
        *to_fixed_axes(velocity, *angles, motion.speed),
    )


def _coast(
    J: Floats, r: Floats, u: Floats, r_dot: Floats, across: Floats, pole: Values, dt: Floats
) -> tuple[Values, Values]:
    """Take a Taylor step of the J2 motion. Its error is J (θ̇ dt)³.

    `across` is the transverse speed. `pole`, and the position and velocity that are returned, are
    along B1, B2 and B3 of (2).
    """
    k1, k2, k3 = pole
    step = u * dt
    g, w, kepler = r_dot * step, across * step, u * step  # ṙ/r, θ̇ and 1/r², each times dt
    # J2 gives the kick that it has halfway, where the radius is along (1, w/2, 0).
    half, turned = 0.5 * w, kepler * w
    m = (J * u) * (u * kepler) * (2 * g - 1)
    height = k1 + half * k2
    polar = (m + m) * height
    radial = m - 2.5 * polar * height
    a1, a2, a3 = radial + polar * k1, radial * half + polar * k2, polar * k3
    # The rest is Lagrange's f and g series.
    return (
        r + dt * (r_dot + 0.5 * a1 + kepler * ((1 / 3) * g - 0.5)),
        dt * (across + 0.5 * a2 - (1 / 6) * turned),
        (0.5 * dt) * a3,
    ), (
        r_dot + (a1 + kepler * (g - g * g + half * w - ((1 / 3) * kepler * step + 1))),
        across + (a2 + turned * (g - 0.5)),
        a3,
    )


def store_states(
    tracer: Tracer, seconds: Memory, position: Memory, velocity: Memory, solve: Any
) -> Lanes:
    """Trace a kernel's loop over times, which stores the states that `solve` gives.

    `solve` takes seconds, and returns the six components and where they were found. A state that is
    not found has x = NaN, and makes the result 1 instead of 0.
    """

    def block(first: Index, missed: Lanes) -> Any:
        count = seconds.shape[0] - first
        for out in (position, velocity):
            out.prefetch(first * 3, 3 * tracer.width)
        values, found = solve(seconds.load_some(first, count))
        position.store_some(first, count, (tracer.where(found, values[0], np.nan), *values[1:3]))
        velocity.store_some(first, count, values[3:])
        return [tracer.where(found, missed, 1.0)]

    return tracer.loop(seconds.shape[0], block, [0.0], step=tracer.width)[0]
