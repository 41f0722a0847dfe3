"""The first-order solution (40)-(44) as a function of θ, in one form for every inclination.

The thesis takes the argument of latitude θ in place of time, and expands in J = 1.5 J2 (R/p0)².
With e, ω, i0 and θ0 the osculating values at the epoch, the symbols are

    S = sin²i0        D = 5S − 4        x = θ − θ0        φ = J D x / 2

and y, the anomaly of (41), which is θ − ω + φ to first order. The thesis divides by D, and gives
the limit (45)-(49) at the critical inclination apart. Here D appears only in three functions, which
are smooth through D = 0:

    G = sin φ / D        L = G sin(2ω − φ)        H = G² sin 2ω − cos 2ω (φ − sin φ cos φ)/D²

`coefficients` works out once what is constant for an orbit. `slow_terms` gives G, L, H and y at
some x, and `solution` gives u (40), the inclination (42), the node (43) and dt/dθ (44) there.
docs/theory.md lists each departure from the printed text.

Methods `printed` and `simplified` integrate (44) numerically, as the thesis does, in `Quadrature`.
Method `full` has time in closed form instead.
"""

from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np

from mainprob.aliases import Floats, Ints
from mainprob.simd.values import Values, polynomial
from mainprob.theory.angles import TURN
from mainprob.theory.conic import Conic, SinCos
from mainprob.theory.kepler import STUMPFF_C3
from mainprob.theory.motion import Motion, motion_of, state

# Of the quadrature.
_TERMS = 16  # of the Chebyshev series on each piece
_LONGEST_BATCH = 256  # revolutions
_MOST_HALVINGS = 40
_NEWTON_STEPS = 8
_BLOCK = 8192  # keys that are looked up together


class Coefficients(NamedTuple):
    """The constants of (40)-(44) for one orbit, each with its power of J.

    A name gives the quantity and then the term. In u, `u_p` multiplies cos(y + 2θ), `u_2m`
    multiplies cos(2y − 2θ), `u_L` multiplies L, and so on.
    """

    e: Floats
    omega: Floats  # ω, the argument of periapsis at the epoch
    sin_omega: Floats
    cos_omega: Floats
    sin_2omega: Floats
    cos_2omega: Floats
    J: Floats
    kappa: Floats  # φ = κ x
    per_D: Floats
    y_rate: Floats  # the J² x term of (41)
    y_H: Floats
    u_0: Floats
    u_cos: Floats
    u_sin: Floats
    u_2theta: Floats
    u_2y: Floats
    u_p: Floats
    u_2p: Floats
    u_2m: Floats
    u_G: Floats
    u_L: Floats
    b_0: Floats
    b_L: Floats
    g_0: Floats
    g_2theta: Floats
    g_y: Floats
    g_p: Floats
    g_m: Floats
    g_L: Floats
    node_0: Floats
    node_w: Floats
    node_rate: Floats  # the J² x term of (43)
    node_H: Floats


class Slow(NamedTuple):
    """The long-period functions of x, and θ − y."""

    G: Floats
    L: Floats
    H: Floats
    K: Floats  # G cos(2ω − φ)
    G_rate: Floats  # dG/dx over J
    L_rate: Floats  # dL/dx over J
    lag: Floats  # θ − y, from (41)
    y_rate: Floats  # dy/dθ


class Solution(NamedTuple):
    """The first-order solution at some θ, and the sines that the time element also needs."""

    u: Floats  # 1/r, the brace of (40)
    du: Floats  # du/dθ
    b: Floats  # 2 J a, where (42) is i = i0 + s c J a
    g: Floats  # dt/dθ = r² g, the brace of (44)
    node: Floats  # Ω − Ω0, from (43)
    sin_theta: Floats
    cos_theta: Floats
    sin_y: Floats
    v: Floats  # sin(y + 2θ)/6 − sin(y − 2θ)/2


def coefficients(conic: Conic, motion: Motion, printed_node: bool = False) -> Coefficients:
    """Work out the constants of (40)-(44).

    `printed_node` keeps the node (43) as the thesis prints it, with the error that comes from (27).
    """
    J, S, e, theta0 = motion.J, motion.S, conic.e, conic.theta
    omega, e2, S2, cJ = theta0 - conic.f, e * e, S * S, motion.c * J
    D = 5 * S - 4
    # Off zero by far less than a rounding of S, sin φ / D is its limit J x / 2 to the last digit.
    D = np.where(D == 0, 1e-30, D)
    sincos = _combinations(theta0, omega)
    (sin_omega, cos_omega), (sin_2omega, cos_2omega) = sincos(0, 1), sincos(0, 2)
    start = zip(sincos(2, 0), sincos(3, -1), sincos(1, 1), strict=True)
    w0, A0 = (twice / 2 + e * (plus * (1 / 6) + minus / 2) for twice, plus, minus in start)
    w0 = w0 - conic.e_sin_f
    y_rate = (  # (41), (46)
        e2 * (-105 * S2 + 130 * S - 28) * cos_2omega / 48
        + S * (15 * S - 13) * A0
        + (5 * (9 * e2 + 34) * S2 + 4 * (9 * e2 - 34) * S - 56 * e2) / 96
    )
    if printed_node:  # (43), (48)
        node_H = e2 * (15 * S2 - 45 * S + 28) / 6
        node_rate = (
            e2 * (6 * S - 7) * cos_2omega / 12 - 2 * S * A0 + e2 * (7 * S - 4) / 24 + (6 - S) / 12
        )
    else:  # from (8) and (25), with the factor cos³i / c³ that (27) drops
        node_H = e2 * (75 * S2 - 120 * S + 56) / 12
        node_rate = (
            e2 * (15 * S - 7) * cos_2omega / 12
            - 5 * S * A0
            - e2 * (5 * S + 4) / 24
            + (3 - 5 * S) / 6
        )
    free_cos, free_sin = _free_oscillation(e, S, sincos)
    return Coefficients(
        e=e,
        omega=omega,
        sin_omega=sin_omega,
        cos_omega=cos_omega,
        sin_2omega=sin_2omega,
        cos_2omega=cos_2omega,
        J=J,
        kappa=J * D / 2,
        per_D=1 / D,
        y_rate=J * J * y_rate,
        y_H=J * e2 * (-75 * S2 * S + 260 * S2 - 296 * S + 112) / 24,  # (41)
        u_0=1 + J * (1 - 1.5 * S + e2 * (1 - 1.25 * S) + 2 * S * A0),  # (40)
        u_cos=e + J * free_cos,
        u_sin=J * free_sin,
        u_2theta=J * (2 * e2 - (2 + 5 * e2) * S) / 12,  # as in (38)
        u_2y=J * e2 * (9 * S - 8) / 12,
        u_p=J * e * (6 - 11 * S) / 24,
        u_2p=J * e2 * (2 - 3 * S) / 24,
        u_2m=J * e2 * (3 * S - 2) / 8,
        u_G=J * e * (15 * (2 + e2) * S2 - 14 * (4 + e2) * S + 24) / 12,
        u_L=J * e2 * S * (15 * S - 14) / 6,
        b_0=-2 * J * A0,  # (42)
        b_L=J * e2 * (14 - 15 * S) / 6,
        g_0=1 + J * (S - 1 + S * A0),  # (44)
        g_2theta=J * (2 - 3 * S) / 2,
        g_y=J * e * (S - 1),
        g_p=J * e * (3 - 4 * S) / 6,
        g_m=J * e * (1 - 2 * S) / 2,
        g_L=J * e2 * S * (15 * S - 14) / 12,
        node_0=-cJ * w0,  # (43)
        node_w=cJ,
        node_rate=cJ * J * node_rate,
        node_H=cJ * node_H,
    )


def _free_oscillation(
    e: Floats, S: Floats, sincos: Callable[[int, int], SinCos]
) -> tuple[Floats, Floats]:
    """Fold the fifteen terms of (40) in cos(y + m θ0 + n ω) into factors of cos y and sin y."""
    e2 = e * e
    terms = (
        (-e2 * S / 16, -1, 3),
        (e2 * (3 * S - 2) / 24, -3, 3),
        (-e2 * S / 16, -5, 3),
        (e * (3 * S - 2) / 4, -2, 2),
        (-3 * e * S / 8, -4, 2),
        (-e * (S + 1) / 4, 0, 2),
        (((5 * e2 - 2) * S - 2 * e2) / 8, 1, 1),
        (((6 + 5 * e2) * S - 4 * (1 + e2)) / 4, -1, 1),
        ((2 * e2 - (14 + 5 * e2) * S) / 24, -3, 1),
        (e2 * (9 * S - 4) / 48, 3, -1),
        (e2 * (6 - 7 * S) / 8, 1, -1),
        (e2 * (4 - 5 * S) / 16, -1, -1),
        (e * (2 * S - 1) / 4, 2, 0),
        (e * (1 - 3 * S) / 4, -2, 0),
    )
    cosine, sine = e * (2 - 3 * S) / 4, e * 0
    for size, m, n in terms:
        sin_phase, cos_phase = sincos(m, n)
        cosine, sine = cosine + size * cos_phase, sine - size * sin_phase
    return cosine, sine


def slow_terms(k: Coefficients, x: Floats) -> Slow:
    """Evaluate the long-period functions, and the anomaly (41), at x = θ − θ0."""
    phi = k.kappa * x
    sin_phi, cos_phi = np.sin(phi), np.cos(phi)
    sin_rest = k.sin_2omega * cos_phi - k.cos_2omega * sin_phi  # of 2ω − φ
    cos_rest = k.cos_2omega * cos_phi + k.sin_2omega * sin_phi
    G = sin_phi * k.per_D
    L, z = G * sin_rest, 4 * phi * phi
    # φ − sin φ cos φ, by series where it cancels
    excess = np.where(z < 0.04, phi * z * polynomial(z, STUMPFF_C3[:4]), phi - sin_phi * cos_phi)
    H = G * G * k.sin_2omega - excess * (k.per_D * k.per_D * k.cos_2omega)
    return Slow(
        G=G,
        L=L,
        H=H,
        K=G * cos_rest,
        G_rate=0.5 * cos_phi,
        L_rate=0.5 * (sin_rest * cos_phi - cos_rest * sin_phi),
        lag=k.omega - phi - k.y_H * H - k.y_rate * x,  # (41)
        y_rate=1 + k.kappa + k.y_rate + k.y_H * k.J * L,  # dH/dx = J L
    )


def solution(k: Coefficients, slow: Slow, theta: Floats, x: Floats) -> Solution:
    """Evaluate (40) and (42)-(44) at θ. `theta` may lack its whole revolutions, but `x` may not."""
    y = theta - slow.lag
    sin_theta, cos_theta, sin_y, cos_y = np.sin(theta), np.cos(theta), np.sin(y), np.cos(y)
    sin_2theta, cos_2theta = _doubled(sin_theta, cos_theta)
    sin_2y, cos_2y = _doubled(sin_y, cos_y)
    sin_p, cos_p, sin_m, cos_m = _sum_and_difference(sin_y, cos_y, sin_2theta, cos_2theta)
    sin_2p, cos_2p, sin_2m, cos_2m = _sum_and_difference(sin_2y, cos_2y, sin_2theta, cos_2theta)
    sin_sum = sin_theta * k.cos_omega + cos_theta * k.sin_omega  # of θ + ω
    cos_sum = cos_theta * k.cos_omega - sin_theta * k.sin_omega
    resonant = k.u_G * sin_sum

    u = k.u_0 + (  # (40)
        k.u_2theta * cos_2theta
        + k.u_2y * cos_2y
        + k.u_p * cos_p
        + k.u_2p * cos_2p
        + k.u_2m * cos_2m
        + resonant * slow.G
        + k.u_L * slow.L
        + k.u_sin * sin_y
        + k.u_cos * cos_y
    )
    p, p2, m2 = k.u_p * sin_p, k.u_2p * sin_2p, k.u_2m * sin_2m
    by_y = k.u_sin * cos_y - k.u_cos * sin_y - p - 2 * (k.u_2y * sin_2y + p2 + m2)
    by_theta = k.u_G * slow.G * cos_sum - 2 * (k.u_2theta * sin_2theta + p + p2 - m2)
    by_x = k.J * (resonant * slow.G_rate + k.u_L * slow.L_rate)

    b = k.b_0 + k.J * (cos_2theta + k.e * (cos_m + (1 / 3) * cos_p)) + k.b_L * slow.L  # (42)
    v = (1 / 6) * sin_p - 0.5 * sin_m
    w = 0.5 * sin_2theta + k.e * (v - sin_y)
    node = k.node_0 + k.node_w * (w - x) + k.node_rate * x + k.node_H * slow.H  # (43)
    g = k.g_0 + (  # (44)
        k.g_2theta * cos_2theta + k.g_y * cos_y + k.g_p * cos_p + k.g_m * cos_m + k.g_L * slow.L
    )
    du = by_y * slow.y_rate + by_theta + by_x
    return Solution(u, du, b, g, node, sin_theta, cos_theta, sin_y, v)


def short_arc_solution(k: Coefficients, theta: Floats, x: Floats) -> Solution:
    """Evaluate the simplified solution of the thesis's Conclusions.

    It has no long-period or J² x terms, and y = θ − ω in every term that J multiplies.
    """
    zero = np.zeros_like(x)
    frozen = Slow(zero, zero, zero, zero, zero, zero, lag=k.omega, y_rate=zero + 1)
    rest = solution(k._replace(u_cos=k.u_cos - k.e, node_rate=zero), frozen, theta, x)
    y = theta - k.omega + k.kappa * x
    return rest._replace(u=rest.u + k.e * np.cos(y), du=rest.du - k.e * (1 + k.kappa) * np.sin(y))


def _combinations(theta0: Floats, omega: Floats) -> Callable[[int, int], SinCos]:
    """Return a function of m and n that gives the sine and cosine of m θ0 + n ω.

    It uses the addition formulas, so the sines and cosines of θ0 and ω serve for all.
    """
    known = {(1, 0): (np.sin(theta0), np.cos(theta0)), (0, 1): (np.sin(omega), np.cos(omega))}
    for m in (1, 2, 3, 4):
        known[m + 1, 0] = _added(known[m, 0], known[1, 0])
    for n in (1, 2):
        known[0, n + 1] = _added(known[0, n], known[0, 1])

    def multiple(m: int, n: int) -> SinCos:
        sine, cosine = known[abs(m), abs(n)]
        return (-sine if m + n < 0 else sine), cosine

    return lambda m, n: _added(multiple(m, 0), multiple(0, n)) if m and n else multiple(m, n)


def _added(first: SinCos, second: SinCos) -> SinCos:
    """Return the sine and cosine of the sum of two angles."""
    return first[0] * second[1] + first[1] * second[0], first[1] * second[1] - first[0] * second[0]


def _doubled(sine: Floats, cosine: Floats) -> tuple[Floats, Floats]:
    """Return the sine and cosine of twice an angle."""
    twice = sine + sine
    return twice * cosine, 1 - twice * sine


def _sum_and_difference(
    sin_a: Floats, cos_a: Floats, sin_b: Floats, cos_b: Floats
) -> tuple[Floats, Floats, Floats, Floats]:
    """Return the sine and cosine of a + b, and then those of a − b."""
    sc, cs, cc, ss = sin_a * cos_b, cos_a * sin_b, cos_a * cos_b, sin_a * sin_b
    return sc + cs, cc - ss, sc - cs, cc + ss


# Time as the thesis finds it, for methods `printed` and `simplified`.


class _Batch(NamedTuple):
    """Pieces of the integral, in |x| and |t| away from the epoch."""

    x: Floats  # edges
    t: Floats
    rate: Floats  # Chebyshev coefficients of dt/dx, a column a piece
    revolutions: int
    last: bool  # u reaches 0 at its end, where r and t grow without bound


class Quadrature:
    """One orbit of method `printed` or `simplified`, with time from the integral (44).

    The integrand r² g is fitted by a Chebyshev series on each of many pieces of x. The pieces are
    laid out from the epoch in batches. One batch is held for each direction, and a later call
    resumes from it. Near e = 1, u can reach 0 on a bound orbit, and the integral ends there.
    """

    def __init__(
        self, conic: Conic, mu: Floats, oblateness: Floats, simplified: bool, rough: bool = False
    ) -> None:
        """Start an orbit. A `rough` integral is good to about 1e-10, and much quicker."""
        self._pieces_a_revolution, self._tolerance = (1, 1e-8) if rough else (8, 1e-13)
        self.motion = motion_of(conic, mu, oblateness)
        self.k = coefficients(conic, self.motion, printed_node=True)
        self.simplified = simplified
        self._batches: dict[float, _Batch] = {}

    def solution(self, x: Floats) -> Solution:
        """Evaluate this method's solution at x = θ − θ0."""
        theta = self.motion.theta0 + x
        if self.simplified:
            return short_arc_solution(self.k, theta, x)
        return solution(self.k, slow_terms(self.k, x), theta, x)

    def state_at(self, seconds: Floats) -> Values:
        """Return x, y, z in km and their rates; NaN where the integral does not reach."""
        at = self.solution(self._look_up(seconds * self.motion.frequency, "t", _angle_within))
        r_dot = -at.du / at.g
        return state(self.motion, at.sin_theta, at.cos_theta, 1 / at.u, at.u, r_dot, at.b, at.node)

    def seconds_at(self, x: Floats) -> Floats:
        """Return when θ has advanced by x; NaN beyond the angle at which u reaches 0."""
        return self._look_up(x, "x", _time_within) / self.motion.frequency

    def _look_up(
        self, keys: Floats, axis: str, within: Callable[[_Batch, Ints, Floats], Floats]
    ) -> Floats:
        """Find x from t, or t from x. `axis` names which of the two the keys are.

        `within` does so on given pieces of a batch.
        """
        found = np.where(keys == 0, 0.0, np.nan)
        for sign in (1.0, -1.0):
            places = np.flatnonzero(keys * sign > 0)
            places = places[np.argsort(np.abs(keys[places]), kind="stable")]
            wanted, done = np.abs(keys[places]), 0
            batch = self._batches.get(sign)
            while done < len(places):
                if batch is None or wanted[done] < getattr(batch, axis)[0]:
                    batch = self._integrate(sign, 0.0, 0.0, 1)
                edges = getattr(batch, axis)
                stop = int(np.searchsorted(wanted, edges[-1]))
                for first in range(done, stop, _BLOCK):
                    block = slice(first, min(first + _BLOCK, stop))
                    piece = np.searchsorted(edges, wanted[block], side="right") - 1
                    found[places[block]] = sign * within(batch, piece, wanted[block])
                self._batches[sign], done = batch, stop
                if batch.last:
                    break
                if done < len(places):
                    revolutions = min(4 * batch.revolutions, _LONGEST_BATCH)
                    batch = self._integrate(sign, batch.x[-1], batch.t[-1], revolutions)
        return found

    def _integrate(self, sign: float, x0: float, t0: float, revolutions: int) -> _Batch:
        """Integrate a batch of revolutions, from |x| = x0 and |t| = t0.

        Each piece is halved until r² g is a polynomial on it, as far as rounding lets one tell.
        """
        nodes, to_coefficients = _interpolation()
        width = TURN / self._pieces_a_revolution
        left = x0 + width * np.arange(revolutions * self._pieces_a_revolution)
        end, last = x0 + TURN * revolutions, False
        lefts, rates = [np.empty(0)], [np.empty((_TERMS, 0))]
        for _ in range(_MOST_HALVINGS):
            x = left + width * (nodes[:, None] + 1) / 2
            at = self.solution(sign * x)
            lowest = at.u.min(axis=0)
            if (at.u <= 0).any():
                end, last = min(end, float(x[at.u <= 0].min())), True
            rate = to_coefficients @ (at.g / (at.u * at.u))  # (44)
            noise = 2e-15 * (1 + self.k.e) * (1 + left) / lowest
            good = (lowest > 0) & (
                np.abs(rate[-2:]).max(axis=0) <= (self._tolerance + noise) * rate[0]
            )
            good &= at.u.max(axis=0) < 2 * lowest
            lefts.append(left[good])
            rates.append(rate[:, good])
            width /= 2
            left = np.concatenate([left[~good], left[~good] + width])
            left = left[left < end]
            if not left.size:
                break
        else:
            end, last = float(left.min()), True
        left = np.concatenate(lefts)
        order = np.argsort(left)[: np.count_nonzero(left < end)]
        edges, rate = np.append(left[order], end), np.concatenate(rates, axis=1)[:, order]
        gains = np.diff(edges) / 2 * _integral(rate).sum(axis=0)
        return _Batch(edges, t0 + np.append(0.0, np.cumsum(gains)), rate, revolutions, last)


def _time_within(batch: _Batch, piece: Ints, x: Floats) -> Floats:
    """Return |t| at each |x|, which lies on the given piece."""
    half = (batch.x[piece + 1] - batch.x[piece]) / 2
    integral = _integral(batch.rate[:, piece])
    gain = np.polynomial.chebyshev.chebval((x - batch.x[piece]) / half - 1, integral, tensor=False)
    return np.asarray(batch.t[piece] + half * gain)


def _angle_within(batch: _Batch, piece: Ints, t: Floats) -> Floats:
    """Return |x| at each |t|, which lies on the given piece, by Newton's method.

    On a piece u varies less than twofold, so a straight line starts it well.
    """
    half, rate = (batch.x[piece + 1] - batch.x[piece]) / 2, batch.rate[:, piece]
    integral, gain = _integral(rate), (t - batch.t[piece]) / half
    place = 2 * gain / integral.sum(axis=0) - 1
    for _ in range(_NEWTON_STEPS):
        miss = np.polynomial.chebyshev.chebval(place, integral, tensor=False) - gain
        step = miss / np.polynomial.chebyshev.chebval(place, rate, tensor=False)
        place = np.clip(place - step, -1, 1)
        if np.abs(step).max() < 1e-8:
            break
    angle: Floats = batch.x[piece] + half * (place + 1)
    return angle


def _integral(series: Floats) -> Floats:
    """Integrate the Chebyshev series in each column, from −1."""
    return np.asarray(np.einsum("ij,jn->in", _integration(), series))


@cache
def _integration() -> Floats:
    """Return the matrix that integrates a Chebyshev series from −1."""
    return np.asarray(np.polynomial.chebyshev.chebint(np.eye(_TERMS), lbnd=-1), np.float64)


@cache
def _interpolation() -> tuple[Floats, Floats]:
    """Return the nodes of a piece, and the matrix from values there to Chebyshev coefficients."""
    nodes = np.polynomial.chebyshev.chebpts2(_TERMS)
    return nodes, np.linalg.inv(np.polynomial.chebyshev.chebvander(nodes, _TERMS - 1)).astype(
        np.float64
    )
