"""The osculating conic: from elements, from a state vector, and back. Km and seconds.

A `Conic` is the form in which an orbit's elements are held. It has p and not a, so a parabola is no
special case, and the argument of latitude θ and not ω, as the thesis does. Each field is a number
or an array with a value for each orbit.

Near a far apoapsis or an asymptote, 1/a and 1 + e cos f are small differences of large numbers.
Those two are summed in double-double arithmetic, with the error-free sums and products of Knuth and
Dekker.
"""

from typing import NamedTuple

import numpy as np

from mainprob.aliases import Floats
from mainprob.theory import kepler
from mainprob.theory.angles import DEGREE, positive_degrees, sincos_degrees, wrap, wrap_degrees

# An eccentricity or a sine of the inclination this small is rounding noise: no direction is left.
UNDEFINED = 1e-14

SinCos = tuple[Floats, Floats]  # of one angle

Pair = tuple[Floats, Floats]  # a double-double number: the rounded value, and its error
_DEGREE_PAIR = (0.017453292519943295, 2.9486522708701687e-19)  # π/180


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


class _TabledConic(Conic):
    """A conic whose fields are the rows of one table. A copy from `_replace` has no table."""

    table: Floats


def conic_table(conic: Conic) -> Floats:
    """Return a table with a row for each field, and a column for each orbit."""
    table: Floats | None = getattr(conic, "table", None)
    return np.array(conic).reshape(len(conic), -1) if table is None else table


def conic_of_table(table: Floats) -> Conic:
    """Make a conic from the rows of a table, which `conic_table` gives back without a copy."""
    conic = _TabledConic(*table)
    conic.table = table
    return conic


# Classical elements.


def conic_from_degrees(
    p: Floats, e: Floats, i: Floats, raan: Floats, theta: Floats, f: Floats
) -> Conic:
    """Make a conic from p in km, e, and i, Ω, θ and the true anomaly in degrees."""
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
    """Make a conic from angles in [−180°, 180°], in a form that a kernel can trace."""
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


def element_values(conic: Conic) -> tuple[Floats, ...]:
    """Return a, p, e, and in degrees i, raan, argp, true anomaly and argument of latitude."""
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


# State vectors and local axes.


def conic_from_state(
    position: Floats, velocity: Floats, mu: float, undefined: float = UNDEFINED
) -> Conic:
    """Make a conic from positions in km and velocities in km/s, of shape (..., 3)."""
    (x, y, z), (vx, vy, vz) = components(position), components(velocity)
    return conic_from_components(x, y, z, vx, vy, vz, mu, undefined)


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
    """Make a conic from the six components of a state, in a form that a kernel can trace.

    An angle is undefined where sin i or e is under `undefined`. Then Ω = 0 on an equatorial orbit,
    and f = θ on a circular one.
    """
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
    """Put x, y and z first. Those of a single vector come out as scalars, which are quicker."""
    return vector.T if vector.ndim <= 2 else np.moveaxis(vector, -1, 0)


def state_from_conic(conic: Conic, mu: float) -> tuple[Floats, Floats]:
    """Return the position in km and the velocity in km/s, each of shape (..., 3)."""
    theta, raan = ((np.sin(angle), np.cos(angle)) for angle in (conic.theta, conic.raan))
    i = conic.s, conic.c
    position = to_fixed_axes((1 / conic.u,), theta, i, raan, conic.p)
    velocity = to_fixed_axes((conic.e_sin_f, conic.u), theta, i, raan, np.sqrt(mu / conic.p))
    if np.ndim(position[0]) == 0:
        return np.array(position), np.array(velocity)
    return np.stack(position, axis=-1), np.stack(velocity, axis=-1)


def to_fixed_axes(
    parts: tuple[Floats, ...], theta: SinCos, i: SinCos, raan: SinCos, unit: Floats
) -> tuple[Floats, Floats, Floats]:
    """Return x, y and z, times `unit`, of a vector given along B1, B2 and B3 of (2).

    Those are the radial, transverse and normal axes. Trailing `parts` that are zero may be left
    out.
    """
    x, y = _rotated(theta, *parts[:2])
    y, z = _rotated(i, y, *parts[2:])
    x, y = _rotated((unit * raan[0], unit * raan[1]), x, y)
    return x, y, unit * z


def _rotated(angle: SinCos, first: Floats, second: Floats | None = None) -> tuple[Floats, Floats]:
    """Rotate a vector in a plane through an angle. A missing `second` component is zero."""
    sine, cosine = angle
    if second is None:
        return first * cosine, first * sine
    return first * cosine - second * sine, first * sine + second * cosine


def local_axes(position: Floats, velocity: Floats, along_velocity: bool = False) -> Floats:
    """Return the local orbital axes of states (..., 3), as the rows of matrices (..., 3, 3).

    They are RTN: radial, transverse and normal. If `along_velocity` they are TNW: along the
    velocity, inward within the plane, and normal. A state with no plane has only its first axis.
    """
    first, normal = (
        vector / np.maximum(np.sqrt(np.vecdot(vector, vector)), 1e-300)[..., None]
        for vector in (velocity if along_velocity else position, np.cross(position, velocity))
    )
    return np.stack([first, np.cross(normal, first), normal], axis=-2)


def state_axes(states: Floats) -> Floats:
    """Return the matrices (..., 6, 6) that rotate each state (..., 6) to its own RTN axes."""
    axes = np.zeros((*states.shape, 6))
    axes[..., :3, :3] = axes[..., 3:, 3:] = local_axes(states[..., :3], states[..., 3:])
    return axes


def local_parts(vectors: Floats, position: Floats, velocity: Floats) -> Floats:
    """Resolve vectors (..., 3) along the radial, transverse and normal axes of their states."""
    return np.asarray(np.vecdot(local_axes(position, velocity), vectors[..., None, :]))


# Equinoctial elements.


def equinoctial_from_conic(conic: Conic, sense: Floats) -> Floats:
    """Return the equinoctial elements, which are regular on circular and equatorial ellipses.

    The six rows are a; the eccentricity vector; the node vector, of length tan(i/2), or cot(i/2) if
    retrograde; and the mean longitude. `sense` is −1 for a retrograde orbit, and otherwise 1.
    """
    periapsis, tilt = conic.theta - conic.f + sense * conic.raan, conic.s / (1 + sense * conic.c)
    return np.array(
        [
            conic.p / conic.p_over_a,
            conic.e * np.cos(periapsis),
            conic.e * np.sin(periapsis),
            tilt * np.cos(conic.raan),
            tilt * np.sin(conic.raan),
            periapsis + kepler.mean_from_true(conic.f, conic.e),
        ]
    )


def conic_from_equinoctial(elements: Floats, sense: Floats) -> Conic:
    """Make a conic from the six rows of `equinoctial_from_conic`, with the same `sense`."""
    a, e_cos, e_sin, tilt_cos, tilt_sin, longitude = elements
    e, periapsis = np.hypot(e_cos, e_sin), np.arctan2(e_sin, e_cos)
    tilt, raan = np.hypot(tilt_cos, tilt_sin), np.arctan2(tilt_sin, tilt_cos)
    point, p_over_a = (
        kepler.point_at_mean_anomaly(wrap(longitude - periapsis), e),
        (1 - e) * (1 + e),
    )
    return Conic(
        p=a * p_over_a,
        e=e,
        s=2 * tilt / (1 + tilt * tilt),
        c=sense * (1 - tilt * tilt) / (1 + tilt * tilt),
        raan=raan,
        theta=wrap(periapsis - sense * raan + point.f),
        f=point.f,
        u=1 / point.r,
        e_sin_f=point.r_dot,
        p_over_a=p_over_a,
    )


# Two sums that cancel, in double-double arithmetic.


def inverse_axis(position: Floats, velocity: Floats, mu: float) -> Floats:
    """Return 1/a = 2/r − v²/μ, good to the last digit of the result.

    Near periapsis at e = 0.9999, plain doubles lose four digits of the period.
    """
    r2, r2_low = _square_norm(position)
    r = np.sqrt(r2)
    back, error = _product(r, r)
    zero = 0 * r
    potential = _quotient((zero + 2, zero), (r, ((r2 - back) - error + r2_low) / (2 * r)))
    kinetic = _quotient(_square_norm(velocity), (zero + mu, zero))
    return (potential[0] - kinetic[0]) + (potential[1] - kinetic[1])


def p_over_r(e: Floats, f: Floats) -> Floats:
    """Return 1 + e cos f, for f in [−180°, 180°]. It cancels towards a hyperbola's asymptote."""
    zero = 0 * f
    angle = _times((f, zero), (zero + _DEGREE_PAIR[0], zero + _DEGREE_PAIR[1]))
    square, cosine = _times(angle, angle), (zero + 1, zero)
    for n in range(40, 0, -2):  # Taylor's series, by Horner's rule
        term = _quotient(_times(square, cosine), (zero + n * (1 - n), zero))
        high, low = _sum(zero + 1, term[0])
        cosine = _sum(high, low + term[1])
    high, low = _times((e, zero), cosine)
    return (1 + high) + low


def _square_norm(vector: Floats) -> Pair:
    x, *others = np.moveaxis(vector, -1, 0)
    high, low = _product(x, x)
    for other in others:
        square, square_error = _product(other, other)
        high, sum_error = _sum(high, square)
        low = low + square_error + sum_error
    return high, low


def _times(a: Pair, b: Pair) -> Pair:
    high, low = _product(a[0], b[0])
    return high, low + a[0] * b[1] + a[1] * b[0]


def _quotient(top: Pair, bottom: Pair) -> Pair:
    high = top[0] / bottom[0]
    back, error = _product(high, bottom[0])
    return high, ((top[0] - back) - error + top[1] - high * bottom[1]) / bottom[0]


def _sum(a: Floats, b: Floats) -> Pair:
    """Return a + b and its rounding error (Knuth)."""
    total = a + b
    part = total - a
    return total, (a - (total - part)) + (b - part)


def _product(a: Floats, b: Floats) -> Pair:
    """Return a × b and its rounding error (Dekker)."""
    (a1, a2), (b1, b2), rounded = _halves(a), _halves(b), a * b
    return rounded, ((a1 * b1 - rounded) + a1 * b2 + a2 * b1) + a2 * b2


def _halves(a: Floats) -> Pair:
    """Split a double into two of 26 bits, whose products are exact (Dekker)."""
    scaled = a * (2.0**27 + 1)
    high = scaled - (scaled - a)
    return high, a - high
