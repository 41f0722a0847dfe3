"""SGP4's positions for periods under 225 minutes, on arrays, and bounds on any set's radius.

This is a second copy of the sgp4 package's formulas, for work that needs millions of positions; a
test ties the two. It knows no errors, so it is only for times that the set is known to last.
Symbols are those of Spacetrack Report 3 (Hoots and Roehrich 1980), section 6, with the changes of
Vallado et al. (2006). Lengths are in Earth radii and times in minutes, but the results are in km.
"""

from typing import Generic, NamedTuple, TypeVar

import numpy as np
from sgp4.earth_gravity import wgs72

from mainprob.base.arrays import Floats, Mask
from mainprob.simd.flow import iterate, polynomial
from mainprob.simd.values import Condition, Value, absolute, cos, maximum, minimum, sin, sqrt
from mainprob.theory.element_sets.records import ElementSet

KERNEL_TIMES = 16  # of one set, which the kernel takes together
_RADIUS, _KE, _K2 = wgs72.radiusearthkm, wgs72.xke, wgs72.j2 / 2
_K4, _A30_OVER_K2 = -3 / 8 * wgs72.j4, -2 * wgs72.j3oj2
_DEEP_SPACE_MINUTES = 225.0
# The strength and the mean motion of the Sun and of the Moon in SDP4, in radians a minute.
_THIRD_BODIES = (2.9864797e-6, 1.19459e-5), (4.7968065e-7, 1.5835218e-4)
_RESONANCE_SHARE = 0.02  # of the semimajor axis; the Earth's resonances move it a tenth as far


Term = TypeVar("Term", Floats, Value)


class Sgp4Terms(NamedTuple, Generic[Term]):
    """What SGP4 works out once for a set. The terms that it leaves out for this one are zero."""

    a0: Term
    n0: Term
    e0: Term
    cos_i: Term
    sin_i: Term
    m0: Term
    argp0: Term
    raan0: Term
    m_rate: Term
    argp_rate: Term
    raan_rate: Term
    raan_drag: Term  # times t²
    argp_drag: Term  # δω over t
    m_drag: Term  # the factor of δM
    eta: Term
    m_drag0: Term  # (1 + η cos M0)³
    sin_m0: Term
    bstar_c4: Term
    bstar_c5: Term
    c1: Term
    d2: Term
    d3: Term
    d4: Term
    l3: Term  # of t³ in the mean longitude, over n0; and so on
    l4: Term
    l5: Term
    l_long: Term  # the factor of the long-period term in the longitude


def terms_of(sets: ElementSet) -> Sgp4Terms[Floats]:
    e, bstar, theta, sin_i = sets.e, sets.bstar, np.cos(sets.i), np.sin(sets.i)
    theta2, beta2 = theta**2, 1 - e**2
    beta, zonal = np.sqrt(beta2), 3 * theta2 - 1
    # From Kozai's mean motion to Brouwer's.
    a1, oblate = (_KE / sets.mean_motion) ** (2 / 3), 1.5 * _K2 * zonal / (beta * beta2)
    delta1 = oblate / a1**2
    n = sets.mean_motion / (1 + oblate / (a1 * polynomial(delta1, [1, -1 / 3, -1, -134 / 81])) ** 2)
    a = (_KE / n) ** (2 / 3)

    perigee = (a * (1 - e) - 1) * _RADIUS
    s_height = np.clip(perigee - 78, 20, 78)
    s = 1 + s_height / _RADIUS
    xi = 1 / (a - s)
    eta = a * e * xi
    eta2, e_eta, psi2 = eta**2, e * eta, np.abs(1 - eta**2)
    density = ((120 - s_height) / _RADIUS * xi) ** 4
    drag, bulge = bstar * density / psi2**3.5, _K2 * xi / (a * psi2)
    c1 = 1 + 1.5 * eta2 + e_eta * (4 + eta2) + 0.75 * bulge * zonal * (8 + 3 * eta2 * (8 + eta2))
    c1 = drag * n * a * c1
    c4 = 0.75 * (1 - theta2) * (2 * eta2 - e_eta * (1 + eta2)) * np.cos(2 * sets.argp)
    c4 = c4 - 3 * zonal * (1 - 2 * e_eta + eta2 * (1.5 - 0.5 * e_eta))
    c4 = eta * (2 + 0.5 * eta2) + e * (0.5 + 2 * eta2) - 2 * bulge * c4
    c5 = 1 + 2.75 * (eta2 + e_eta) + e_eta * eta2

    is_whole = (perigee >= 220) & ~_is_deep(n)  # the others keep only the first terms of drag
    over_e = np.where(is_whole & (e > 1e-4), bstar * density / np.maximum(e, 1e-4), 0.0)
    whole_c1 = np.where(is_whole, c1, 0.0)
    d2 = 4 * a * xi * whole_c1**2
    d3 = d2 * xi * (17 * a + s) * c1 / 3
    d4 = d2 * a * xi**2 * (221 * a + 31 * s) * c1**2 / 6

    p2 = (a * beta2) ** 2
    first, second, fourth = n * _K2 / p2, n * (_K2 / p2) ** 2, n * _K4 / p2**2
    return Sgp4Terms(
        a0=a, n0=n, e0=e, cos_i=theta, sin_i=sin_i,
        m0=sets.mean_anomaly, argp0=sets.argp, raan0=sets.raan,
        m_rate=n + beta * (
            1.5 * first * zonal + 3 / 16 * second * polynomial(theta2, [13, -78, 137])
        ),
        argp_rate=1.5 * first * (5 * theta2 - 1)
        + 3 / 16 * second * polynomial(theta2, [7, -114, 395])
        + 1.25 * fourth * polynomial(theta2, [3, -36, 49]),
        raan_rate=theta * (
            1.5 * second * (4 - 19 * theta2) + 2.5 * fourth * (3 - 7 * theta2) - 3 * first
        ),
        raan_drag=-10.5 * beta2 * first * theta * c1,
        argp_drag=over_e * xi * _A30_OVER_K2 * n * sin_i * np.cos(sets.argp),
        m_drag=-2 / 3 * over_e / (a * np.maximum(e, 1e-4) * xi),
        eta=eta, m_drag0=(1 + eta * np.cos(sets.mean_anomaly)) ** 3,
        sin_m0=np.sin(sets.mean_anomaly),
        bstar_c4=2 * drag * n * a * beta2 * c4,
        bstar_c5=np.where(is_whole, 2 * drag * a * beta2 * c5, 0.0),
        c1=c1, d2=d2, d3=d3, d4=d4,
        l3=d2 + 2 * whole_c1**2,
        l4=(3 * d3 + 12 * c1 * d2 + 10 * whole_c1**3) / 4,
        l5=(3 * d4 + 12 * c1 * d3 + 6 * d2**2 + 30 * c1**2 * d2 + 15 * whole_c1**4) / 5,
        l_long=_A30_OVER_K2 / 8 * sin_i * (3 + 5 * theta) / np.maximum(1 + theta, 1.5e-12),
    )  # fmt: skip


def is_deep_space(terms: Sgp4Terms[Floats]) -> Mask:
    return _is_deep(terms.n0)


def _is_deep(mean_motion: Floats) -> Mask:
    return 2 * np.pi / mean_motion >= _DEEP_SPACE_MINUTES


def position_at(k: Sgp4Terms[Value], t: Value) -> tuple[Value, Value, Value]:
    """In the TEME of the date."""
    # Secular effects of gravity and drag.
    m_df, argp_df = k.m0 + k.m_rate * t, k.argp0 + k.argp_rate * t
    shift = k.argp_drag * t + k.m_drag * ((1 + k.eta * cos(m_df)) ** 3 - k.m_drag0)  # δω + δM
    argp, raan = argp_df - shift, polynomial(t, [k.raan0, k.raan_rate, k.raan_drag])
    e = maximum(k.e0 - k.bstar_c4 * t - k.bstar_c5 * (sin(m_df + shift) - k.sin_m0), 1e-6)
    a = k.a0 * (1 - t * polynomial(t, [k.c1, k.d2, k.d3, k.d4])) ** 2
    latitude = m_df + argp_df + k.n0 * t * t * polynomial(t, [1.5 * k.c1, k.l3, k.l4, k.l5])

    # Long-period terms, and Kepler's equation for E + ω.
    over_p = 1 / (a * (1 - e * e))
    axn, ayn = e * cos(argp), e * sin(argp) + _A30_OVER_K2 / 4 * k.sin_i * over_p
    sine, cosine = _kepler(latitude + k.l_long * axn * over_p, axn, ayn)

    r_over_a, beta2 = 1 - axn * cosine - ayn * sine, 1 - axn * axn - ayn * ayn
    beta = sqrt(beta2)
    # One division gives 1 / (1 + β), a / r and 1 / p.
    over_all = 1 / ((1 + beta) * r_over_a * a * beta2)
    a_over_r, over_p = over_all * (1 + beta) * a * beta2, over_all * (1 + beta) * r_over_a
    lean = (axn * sine - ayn * cosine) * over_all * r_over_a * a * beta2
    sin_u, cos_u = a_over_r * (sine - ayn - axn * lean), a_over_r * (cosine - axn + ayn * lean)

    # Short-period terms.
    sin_2u, cos_2u = 2 * sin_u * cos_u, 1 - 2 * sin_u * sin_u
    small, theta2 = _K2 * over_p * over_p, k.cos_i * k.cos_i
    r = a * r_over_a * (1 - 1.5 * small * beta * (3 * theta2 - 1))
    r = _RADIUS * (r + 0.5 * _K2 * over_p * (1 - theta2) * cos_2u)
    sin_u, cos_u = _turned(sin_u, cos_u, -0.25 * small * (7 * theta2 - 1) * sin_2u)
    sin_i, cos_i = _turned(k.sin_i, k.cos_i, 1.5 * small * k.cos_i * k.sin_i * cos_2u)
    raan = raan + 1.5 * small * k.cos_i * sin_2u
    sin_node, cos_node, along, across = sin(raan), cos(raan), r * cos_u, r * sin_u
    return (
        along * cos_node - across * cos_i * sin_node,
        along * sin_node + across * cos_i * cos_node,
        across * sin_i,
    )


def _kepler(mean: Value, axn: Value, ayn: Value) -> tuple[Value, Value]:
    """The sine and cosine of E + ω. Newton's last step only turns those of the one before."""

    def step(angle: Value) -> tuple[list[Value], Condition, tuple[Value, Value]]:
        sine, cosine = sin(angle), cos(angle)
        change = (mean - angle + axn * sine - ayn * cosine) / (1 - axn * cosine - ayn * sine)
        following = angle + minimum(maximum(change, -0.95), 0.95)
        return [following], absolute(change) < 1e-6, _turned(sine, cosine, change)

    return iterate(step, [mean], 10)[0]


def _turned(sine: Value, cosine: Value, small: Value) -> tuple[Value, Value]:
    """The sine and cosine of an angle larger by a thousandth of a radian or less."""
    across, along = small - small**3 / 6, 1 - small * small / 2
    return sine * along + cosine * across, cosine * along - sine * across


def radius_bounds(k: Sgp4Terms[Floats], first: Floats, last: Floats) -> tuple[Floats, Floats]:
    """What the radius stays between from one time to another; 0 and ∞ where SGP4 may fail."""
    middle, reach = (first + last) / 2, np.abs(last - first) / 2
    farthest, is_deep = np.abs(middle) + reach, is_deep_space(k)
    with np.errstate(all="ignore"):
        shrinking = 1 - middle * (k.c1 + middle * (k.d2 + middle * (k.d3 + middle * k.d4)))
        slopes = [np.abs(term) * n for n, term in enumerate((k.c1, k.d2, k.d3, k.d4), 1)]
        shrinking_range = reach * polynomial(farthest, slopes)
        a_low = k.a0 * (shrinking - shrinking_range) ** 2 * (1 - is_deep * _RESONANCE_SHARE)
        a_high = k.a0 * (shrinking + shrinking_range) ** 2 * (1 + is_deep * _RESONANCE_SHARE)

        # SDP4's periodic and secular terms in e are 15 e × strength / n, times factors under 1.
        tides = sum(strength * (1 + rate * farthest) for strength, rate in _THIRD_BODIES)
        e_range = (
            np.abs(k.bstar_c4) * reach + np.abs(k.bstar_c5) + is_deep * 15 * k.e0 * tides / k.n0
        )
        e_middle = k.e0 - k.bstar_c4 * middle + k.bstar_c5 * k.sin_m0
        e_mean = np.maximum(e_middle + e_range, 1e-6)
        e = e_mean + _A30_OVER_K2 / 4 * np.abs(k.sin_i) / (a_low * (1 - e_mean**2))

        p = a_low * (1 - e**2)
        share, wave = 1.5 * _K2 * np.abs(3 * k.cos_i**2 - 1) / p**2, 0.5 * _K2 * k.sin_i**2 / p
        low, high = a_low * (1 - e) * (1 - share) - wave, a_high * (1 + e) * (1 + share) + wave
        is_sound = (shrinking > shrinking_range) & (e_mean < 1) & (e < 1) & (share < 1) & (low > 1)
        is_sound &= e_middle - e_range >= np.where(is_deep, 0.0, -0.001)
    return np.where(is_sound, low * _RADIUS, 0.0), np.where(is_sound, high * _RADIUS, np.inf)
