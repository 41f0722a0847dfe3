"""The osculating conic: from elements, from a state vector, and back. Km and seconds."""

from typing import NamedTuple

import numpy as np

from mainprob.base.arrays import Floats
from mainprob.theory.twobody.angles import DEGREE, positive_degrees, sincos_degrees, wrap_degrees
from mainprob.theory.twobody.compensated import p_over_r

# An eccentricity or a sine of the inclination this small is rounding noise: no direction is left.
UNDEFINED = 1e-14

Turn = tuple[Floats, Floats]  # sine and cosine


class Conic(NamedTuple):
    """A point on a conic. `u`, `e_sin_f` and `p_over_a` keep digits that e and f would lose."""

    p: Floats
    e: Floats
    s: Floats  # sin i
    c: Floats  # cos i
    raan: Floats
    theta: Floats  # argument of latitude
    f: Floats  # true anomaly
    u: Floats  # p/r
    e_sin_f: Floats
    p_over_a: Floats  # 1 − e²


class _Rows(Conic):
    """A conic whose fields are the rows of one table. One that is made from it has no table."""

    table: Floats


def conic_of_table(table: Floats) -> Conic:
    conic = _Rows(*table)
    conic.table = table
    return conic


def conic_table(conic: Conic) -> Floats:
    """A row for each field, and a column for each orbit."""
    table: Floats | None = getattr(conic, "table", None)
    return np.array(conic).reshape(len(conic), -1) if table is None else table


def conic_from_degrees(
    p: Floats, e: Floats, i: Floats, raan: Floats, theta: Floats, f: Floats
) -> Conic:
    raan, theta, f = map(wrap_degrees, (raan, theta, f))
    conic = conic_from_wrapped(p, e, i, raan, theta, f)
    if np.any(far := (e > 1.01) & (conic.u < 0.1 * e)):  # there it cancels: use every digit
        u = np.array(np.broadcast_to(conic.u, np.shape(far)))
        u[far] = p_over_r(*(np.broadcast_to(part, u.shape)[far] for part in (e, f)))
        return conic._replace(u=u[()])
    return conic


def conic_from_wrapped(
    p: Floats, e: Floats, i: Floats, raan: Floats, theta: Floats, f: Floats
) -> Conic:
    """From angles in [−180°, 180°]."""
    sin_half, cos_half = sincos_degrees(f / 2)
    return Conic(
        p,
        e,
        *sincos_degrees(i),
        raan=raan * DEGREE,
        theta=theta * DEGREE,
        f=f * DEGREE,
        u=(1 - e) + 2 * e * cos_half**2,
        e_sin_f=2 * e * sin_half * cos_half,
        p_over_a=(1 - e) * (1 + e),
    )


def conic_from_components(
    x: Floats,
    y: Floats,
    z: Floats,
    vx: Floats,
    vy: Floats,
    vz: Floats,
    mu: Floats | float,
    undefined: float = UNDEFINED,
) -> Conic:
    """Where an angle is undefined, raan = 0 (equatorial) and f = θ (circular)."""
    hx, hy, hz = y * vz - z * vy, z * vx - x * vz, x * vy - y * vx
    tilt2 = hx * hx + hy * hy
    h2 = tilt2 + hz * hz
    tilt, h, r = np.sqrt(tilt2), np.sqrt(h2), np.sqrt(x * x + y * y + z * z)
    s, c, p = tilt / h, hz / h, h2 / mu
    inclined = s > undefined
    per_tilt = 1 / np.where(inclined, tilt, 1.0)
    cos_raan = np.where(inclined, -hy * per_tilt, 1.0)
    sin_raan = np.where(inclined, hx * per_tilt, 0.0)
    theta = np.arctan2((y * cos_raan - x * sin_raan) * c + z * s, x * cos_raan + y * sin_raan)
    u = p / r
    e_sin_f = (x * vx + y * vy + z * vz) * u / h
    e = np.sqrt((u - 1) * (u - 1) + e_sin_f * e_sin_f)
    f = np.where(e > undefined, np.arctan2(e_sin_f, u - 1), theta)
    p_over_a = u * (2 - u) - e_sin_f * e_sin_f
    return Conic(p, e, s, c, np.arctan2(sin_raan, cos_raan), theta, f, u, e_sin_f, p_over_a)


def components(vector: Floats) -> Floats:
    """With x, y and z first. Those of one vector come out as scalars, which are quicker."""
    return vector.T if vector.ndim <= 2 else np.moveaxis(vector, -1, 0)


def conic_from_state(
    position: Floats, velocity: Floats, mu: float, undefined: float = UNDEFINED
) -> Conic:
    (x, y, z), (vx, vy, vz) = components(position), components(velocity)
    return conic_from_components(x, y, z, vx, vy, vz, mu, undefined)


def to_fixed_axes(
    parts: tuple[Floats, ...], theta: Turn, i: Turn, raan: Turn, unit: Floats
) -> tuple[Floats, Floats, Floats]:
    """x, y and z from the parts along B1, B2 and B3, of which the last may be left out (2)."""
    x, y = _turned(theta, *parts[:2])
    y, z = _turned(i, y, *parts[2:])
    x, y = _turned((unit * raan[0], unit * raan[1]), x, y)
    return x, y, unit * z


def _turned(turn: Turn, first: Floats, second: Floats | None = None) -> tuple[Floats, Floats]:
    sine, cosine = turn
    if second is None:
        return first * cosine, first * sine
    return first * cosine - second * sine, first * sine + second * cosine


def state_from_conic(conic: Conic, mu: float) -> tuple[Floats, Floats]:
    theta, raan = ((np.sin(angle), np.cos(angle)) for angle in (conic.theta, conic.raan))
    i = conic.s, conic.c
    position = to_fixed_axes((1 / conic.u,), theta, i, raan, conic.p)
    velocity = to_fixed_axes((conic.e_sin_f, conic.u), theta, i, raan, np.sqrt(mu / conic.p))
    if np.ndim(position[0]) == 0:
        return np.array(position), np.array(velocity)
    return np.stack(position, axis=-1), np.stack(velocity, axis=-1)


def element_values(conic: Conic) -> tuple[Floats, ...]:
    """a, p, e, and in degrees i, raan, argp, true anomaly and argument of latitude."""
    parabolic = np.abs(conic.p_over_a) <= UNDEFINED * np.minimum(conic.u, 1.0)
    return (
        np.where(parabolic, np.inf, conic.p / np.where(parabolic, 1.0, conic.p_over_a)),
        conic.p,
        conic.e,
        np.arctan2(conic.s, conic.c) * (180 / np.pi),
        positive_degrees(conic.raan),
        positive_degrees(conic.theta - conic.f),
        positive_degrees(conic.f),
        positive_degrees(conic.theta),
    )
