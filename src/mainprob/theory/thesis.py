"""The first-order solution (40)-(44) as a function of θ, in one form for every inclination.

The thesis divides by D = 5 sin²i − 4 and gives the limit (45)-(49) apart. Here D appears only in
the functions G, L and H, which are smooth through D = 0. docs/theory.md lists each departure.
"""

from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

from mainprob.aliases import Floats, Ints
from mainprob.simd.values import Values, polynomial
from mainprob.theory.angles import TURN
from mainprob.theory.conic import Conic, Turn
from mainprob.theory.kepler import STUMPFF_C3
from mainprob.theory.motion import Motion, motion_of, state


class Coefficients(NamedTuple):
    """Constants of one orbit. `u_p` multiplies cos(y + 2θ) in u, `u_2m` cos(2y − 2θ), and so on."""

    e: Floats
    omega: Floats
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
    lag: Floats
    y_rate: Floats  # dy/dθ


class Solution(NamedTuple):
    u: Floats
    du: Floats  # du/dθ
    b: Floats  # 2 J a, where (42) is i = i0 + s c J a
    g: Floats  # dt/dθ = r² g
    node: Floats  # Ω − Ω0
    sin_theta: Floats
    cos_theta: Floats
    sin_y: Floats
    v: Floats  # sin(y + 2θ)/6 − sin(y − 2θ)/2


def coefficients(conic: Conic, motion: Motion, printed_node: bool = False) -> Coefficients:
    J, S, e, theta0 = motion.J, motion.S, conic.e, conic.theta
    omega, e2, S2, cJ = theta0 - conic.f, e * e, S * S, motion.c * J
    D = 5 * S - 4
    # Off zero by far less than a rounding of S, sin φ / D is its limit J x / 2 to the last digit.
    D = np.where(D == 0, 1e-30, D)
    turn = _combinations(theta0, omega)
    (sin_omega, cos_omega), (sin_2omega, cos_2omega) = turn(0, 1), turn(0, 2)
    start = zip(turn(2, 0), turn(3, -1), turn(1, 1), strict=True)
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
    free_cos, free_sin = _free_oscillation(e, S, turn)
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


def _combinations(theta0: Floats, omega: Floats) -> Callable[[int, int], Turn]:
    """The sine and cosine of m θ0 + n ω, by the addition formulas: those of θ0 and ω serve all."""
    known = {(1, 0): (np.sin(theta0), np.cos(theta0)), (0, 1): (np.sin(omega), np.cos(omega))}
    for m in (1, 2, 3, 4):
        known[m + 1, 0] = _added(known[m, 0], known[1, 0])
    for n in (1, 2):
        known[0, n + 1] = _added(known[0, n], known[0, 1])

    def multiple(m: int, n: int) -> Turn:
        sine, cosine = known[abs(m), abs(n)]
        return (-sine if m + n < 0 else sine), cosine

    return lambda m, n: _added(multiple(m, 0), multiple(0, n)) if m and n else multiple(m, n)


def _added(one: Turn, other: Turn) -> Turn:
    return one[0] * other[1] + one[1] * other[0], one[1] * other[1] - one[0] * other[0]


def _free_oscillation(
    e: Floats, S: Floats, turn: Callable[[int, int], Turn]
) -> tuple[Floats, Floats]:
    """The fifteen terms of (40) in cos(y + m θ0 + n ω), folded into cos y and sin y."""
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
        sin_phase, cos_phase = turn(m, n)
        cosine, sine = cosine + size * cos_phase, sine - size * sin_phase
    return cosine, sine


def slow_terms(k: Coefficients, x: Floats) -> Slow:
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
    y = theta - slow.lag
    sin_theta, cos_theta, sin_y, cos_y = np.sin(theta), np.cos(theta), np.sin(y), np.cos(y)
    sin_2theta, cos_2theta = _doubled(sin_theta, cos_theta)
    sin_2y, cos_2y = _doubled(sin_y, cos_y)
    sin_p, cos_p, sin_m, cos_m = _sum_and_difference(sin_y, cos_y, sin_2theta, cos_2theta)
    sin_2p, cos_2p, sin_2m, cos_2m = _sum_and_difference(sin_2y, cos_2y, sin_2theta, cos_2theta)
    sin_turned = sin_theta * k.cos_omega + cos_theta * k.sin_omega  # of θ + ω
    cos_turned = cos_theta * k.cos_omega - sin_theta * k.sin_omega
    resonant = k.u_G * sin_turned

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
    by_theta = k.u_G * slow.G * cos_turned - 2 * (k.u_2theta * sin_2theta + p + p2 - m2)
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
    """The thesis's Conclusions: no long-period or J² x terms, and y = θ − ω in the J terms."""
    zero = np.zeros_like(x)
    frozen = Slow(zero, zero, zero, zero, zero, zero, lag=k.omega, y_rate=zero + 1)
    rest = solution(k._replace(u_cos=k.u_cos - k.e, node_rate=zero), frozen, theta, x)
    y = theta - k.omega + k.kappa * x
    return rest._replace(u=rest.u + k.e * np.cos(y), du=rest.du - k.e * (1 + k.kappa) * np.sin(y))


def _doubled(sine: Floats, cosine: Floats) -> tuple[Floats, Floats]:
    twice = sine + sine
    return twice * cosine, 1 - twice * sine


def _sum_and_difference(
    sin_a: Floats, cos_a: Floats, sin_b: Floats, cos_b: Floats
) -> tuple[Floats, Floats, Floats, Floats]:
    sc, cs, cc, ss = sin_a * cos_b, cos_a * sin_b, cos_a * cos_b, sin_a * sin_b
    return sc + cs, cc - ss, sc - cs, cc + ss


# --- Methods `printed` and `simplified`: time from the integral (44), done numerically.


_DEGREE = 16
_LONGEST_BATCH = 256  # revolutions
_MOST_HALVINGS = 40
_NEWTON_STEPS = 8
_BLOCK = 8192


class _Batch(NamedTuple):
    """Pieces of the integral, in |x| and |t| away from the epoch."""

    x: Floats  # edges
    t: Floats
    rate: Floats  # Chebyshev coefficients of dt/dx, a column a piece
    turns: int
    last: bool  # u reaches 0 at its end, where r and t grow without bound


@cache
def _interpolation() -> tuple[Floats, Floats]:
    nodes = chebyshev.chebpts2(_DEGREE)
    return nodes, np.linalg.inv(chebyshev.chebvander(nodes, _DEGREE - 1)).astype(np.float64)


@cache
def _integration() -> Floats:
    return np.asarray(chebyshev.chebint(np.eye(_DEGREE), lbnd=-1), np.float64)


def _integral(series: Floats) -> Floats:
    """From −1, of a Chebyshev series in each column."""
    return np.asarray(np.einsum("ij,jn->in", _integration(), series))


class Quadrature:
    """One orbit. It holds one batch of the integral for each direction, and resumes from it."""

    def __init__(
        self, conic: Conic, mu: Floats, oblateness: Floats, simplified: bool, rough: bool = False
    ) -> None:
        """A `rough` integral is good to about 1e-10, and several times as quick."""
        self._pieces_a_turn, self._tolerance = (1, 1e-8) if rough else (8, 1e-13)
        self.motion = motion_of(conic, mu, oblateness)
        self.k = coefficients(conic, self.motion, printed_node=True)
        self.simplified = simplified
        self._batches: dict[float, _Batch] = {}

    def solution(self, x: Floats) -> Solution:
        theta = self.motion.theta0 + x
        if self.simplified:
            return short_arc_solution(self.k, theta, x)
        return solution(self.k, slow_terms(self.k, x), theta, x)

    def state_at(self, seconds: Floats) -> Values:
        """NaN at times that the integral does not reach."""
        at = self.solution(self._look_up(seconds * self.motion.frequency, "t", _angle_within))
        r_dot = -at.du / at.g
        return state(self.motion, at.sin_theta, at.cos_theta, 1 / at.u, at.u, r_dot, at.b, at.node)

    def seconds_at(self, x: Floats) -> Floats:
        """NaN beyond the angle at which u reaches 0."""
        return self._look_up(x, "x", _time_within) / self.motion.frequency

    def _look_up(
        self, keys: Floats, axis: str, within: Callable[[_Batch, Ints, Floats], Floats]
    ) -> Floats:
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
                    turns = min(4 * batch.turns, _LONGEST_BATCH)
                    batch = self._integrate(sign, batch.x[-1], batch.t[-1], turns)
        return found

    def _integrate(self, sign: float, x0: float, t0: float, turns: int) -> _Batch:
        """Halve each piece until r² g is a polynomial on it, as far as rounding lets one tell."""
        nodes, to_coefficients = _interpolation()
        width = TURN / self._pieces_a_turn
        left = x0 + width * np.arange(turns * self._pieces_a_turn)
        end, last = x0 + TURN * turns, False
        lefts, rates = [np.empty(0)], [np.empty((_DEGREE, 0))]
        for _ in range(_MOST_HALVINGS):
            x = left + width * (nodes[:, None] + 1) / 2
            at = self.solution(sign * x)
            lowest = at.u.min(axis=0)
            if (at.u <= 0).any():
                end, last = min(end, float(x[at.u <= 0].min())), True
            rate = to_coefficients @ (at.g / (at.u * at.u))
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
        return _Batch(edges, t0 + np.append(0.0, np.cumsum(gains)), rate, turns, last)


def _time_within(batch: _Batch, piece: Ints, x: Floats) -> Floats:
    half = (batch.x[piece + 1] - batch.x[piece]) / 2
    integral = _integral(batch.rate[:, piece])
    gain = chebyshev.chebval((x - batch.x[piece]) / half - 1, integral, tensor=False)
    return np.asarray(batch.t[piece] + half * gain)


def _angle_within(batch: _Batch, piece: Ints, t: Floats) -> Floats:
    """Newton's method. On a piece u varies less than twofold, so a straight line starts it well."""
    half, rate = (batch.x[piece + 1] - batch.x[piece]) / 2, batch.rate[:, piece]
    integral, gain = _integral(rate), (t - batch.t[piece]) / half
    place = 2 * gain / integral.sum(axis=0) - 1
    for _ in range(_NEWTON_STEPS):
        miss = chebyshev.chebval(place, integral, tensor=False) - gain
        step = miss / chebyshev.chebval(place, rate, tensor=False)
        place = np.clip(place - step, -1, 1)
        if np.abs(step).max() < 1e-8:
            break
    angle: Floats = batch.x[piece] + half * (place + 1)
    return angle
