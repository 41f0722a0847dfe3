"""Kepler's problem on any conic, with μ = 1, in the universal anomaly χ from periapsis.

With α = 1/a, the periapsis distance q and Battin's universal functions U of χ,

    t = q χ + e U3(χ)        r = q + 2 e U1(χ/2)²

hold alike on an ellipse, a parabola and a hyperbola, and nothing in them cancels near e = 1.
Laguerre's method inverts the first. The U come from Stumpff's series, with no branch on the kind of
conic but far out on a hyperbola, so the kernels can trace these formulas.
"""

from math import factorial
from typing import NamedTuple

import numpy as np

from mainprob.aliases import Floats, Mask
from mainprob.simd.values import Values, iterate, polynomial, when

# Stumpff's series reach rounding for |αχ²| up to this, which is past the apoapsis of an ellipse.
_SERIES_RANGE = 16.0
_C0_OF_HALF = [(-0.25) ** n / factorial(2 * n) for n in range(12)]
_C1_OF_HALF = [0.5 * (-0.25) ** n / factorial(2 * n + 1) for n in range(12)]
STUMPFF_C3 = [(-1) ** n / factorial(2 * n + 3) for n in range(14)]
_MOST_STEPS = 12


class Shape(NamedTuple):
    """A conic in its plane."""

    rho: Floats  # semilatus rectum
    e: Floats
    alpha: Floats  # 1/a
    q: Floats  # periapsis distance


class ConicPoint(NamedTuple):
    """A point on a conic."""

    f: Floats  # true anomaly
    r: Floats
    r_dot: Floats
    chi: Floats  # universal anomaly


def shape_of(rho: Floats, alpha: Floats) -> Shape:
    """Return the conic with this ρ and 1/a. Not for near-circles: e comes from a difference."""
    e = np.sqrt(1 - alpha * rho)
    return Shape(rho, e, alpha, rho / (1 + e))


def unit_ellipse(e: Floats) -> Shape:
    """Return the ellipse with a = 1, on which time is mean anomaly."""
    return Shape((1 - e) * (1 + e), e, e * 0 + 1, 1 - e)


def unit_conic(e: Floats, p_over_a: Floats) -> Shape:
    """Return the conic with p = 1."""
    return Shape(np.ones_like(e), e, p_over_a, 1 / (1 + e))


def point_at_time(
    time: Floats, shape: Shape, chi: Floats, tolerance: float = 1e-8
) -> tuple[ConicPoint, Mask]:
    """Find the point `time` after periapsis (within half a period), from a guess of χ.

    Its relative error is the square of `tolerance`. Also returns where the iteration converged.
    """
    rho, e, alpha, q = shape

    def laguerre(chi: Floats) -> tuple[Values, Mask, Values]:
        u0, u1, u3 = _universal(chi, alpha)
        r, sigma = q + 2 * e * u1 * u1, 2 * e * u0 * u1
        late = time - (q * chi + e * u3)
        step = 5 * late / (r + np.sqrt(np.abs(16 * r * r + 20 * late * sigma)))
        done = step * step * (2 + np.abs(alpha) * r) <= tolerance**2 * r
        return (chi + step,), done, (chi + step, u0, u1, r, sigma, late)

    (chi, u0, u1, r, sigma, late), done = iterate(laguerre, (chi,), _MOST_STEPS)
    k, u = np.sqrt(rho), 1 / r
    f = 2 * np.arctan2(k * u1, q * u0)
    r_dot, swept = sigma * u, late * u * u
    return ConicPoint(f + k * swept, r + r_dot * late, r_dot + (rho * u - 1) * swept, chi), done


def first_guess(time: Floats, shape: Shape) -> Floats:
    """Guess χ from Barker's cubic, and on a hyperbola from one step of e sinh H = M + H."""
    linear = time / shape.q
    m = 1.5 * np.abs(linear) * np.sqrt(0.5 * shape.e / shape.q)
    w = np.exp(np.log(m + np.sqrt(m * m + 1)) * (2 / 3))
    cubic = 3 * linear * w / (w * w + w + 1)

    def hyperbolic() -> Values:
        root = np.sqrt(-shape.alpha)
        return (np.arcsinh(root * (cubic - shape.alpha * time) / shape.e) / root,)

    return when(shape.alpha * cubic * cubic < -1, hyperbolic, (cubic,))[0]


def point_at_mean_anomaly(mean_anomaly: Floats, e: Floats) -> ConicPoint:
    """Find the point on the conic with p = 1. On an ellipse the anomaly must lie in [−π, π]."""
    shape = unit_conic(e, (1 - e) * (1 + e))
    time = mean_anomaly / np.abs(shape.alpha) ** 1.5
    return point_at_time(time, shape, first_guess(time, shape))[0]


def time_since_periapsis(r: Floats, r_dot: Floats, shape: Shape) -> Floats:
    """Return the time since periapsis at this r and dr/dt, within half a period of zero.

    It is not for near-circles, whose periapsis r cannot locate.
    """
    _, e, alpha, q = shape
    root = np.sqrt(np.maximum(np.abs(alpha), 1e-200))
    sine = r * r_dot * root
    anomaly = np.where(alpha > 0, np.arctan2(sine, 1 - alpha * r), np.arcsinh(sine / e))
    chi = anomaly / root
    time: Floats = q * chi + e * _universal(chi, alpha)[2]
    return time


def time_at_anomaly(f: Floats, shape: Shape) -> Floats:
    """Return the time since periapsis at true anomaly f in [−π, π]; NaN past an asymptote."""
    rho, e, alpha, q = shape
    sine, cosine = np.sin(0.5 * f), np.abs(np.cos(0.5 * f))
    one_plus_a = alpha * q + 2 * e * cosine * cosine  # 1 + e cos f, without the cancellation
    r = rho / np.where(one_plus_a > 0, one_plus_a, np.nan)
    return time_since_periapsis(r, 2 * e * sine * cosine / np.sqrt(rho), shape)


def mean_from_true(f: Floats, e: Floats) -> Floats:
    """Return the mean anomaly at the true anomaly f, on an ellipse or a hyperbola."""
    root = np.sqrt(np.abs((1 - e) * (1 + e)))
    eccentric = np.arctan2(root * np.sin(f), e + np.cos(f))
    sinh = root * np.sin(f) / np.maximum(1 + e * np.cos(f), 1e-100)
    anomaly: Floats = np.where(
        e < 1, eccentric - e * np.sin(eccentric), e * sinh - np.arcsinh(sinh)
    )
    return anomaly


def _universal(chi: Floats, alpha: Floats) -> Values:
    """Return Battin's U0(χ/2), U1(χ/2) and U3(χ)."""
    z = alpha * chi * chi

    def far_on_hyperbola() -> Values:
        root = np.sqrt(-alpha)
        grown = np.exp(0.5 * root * chi)
        shrunk = 1 / grown
        u0, u1 = 0.5 * (grown + shrunk), 0.5 * (grown - shrunk) / root
        return u0, u1, (chi - 2 * u0 * u1) / alpha

    series = (
        polynomial(z, _C0_OF_HALF),
        chi * polynomial(z, _C1_OF_HALF),
        chi * chi * chi * polynomial(z, STUMPFF_C3),
    )
    return when(z < -_SERIES_RANGE, far_on_hyperbola, series)
