"""Method `full`: the first-order solution with its node corrected and time in closed form."""

from typing import NamedTuple

import numpy as np

from mainprob.aliases import Floats, Mask
from mainprob.simd.values import Values, when
from mainprob.theory import thesis, timelaw
from mainprob.theory.conic import Conic
from mainprob.theory.motion import Motion, Point, motion_of, on_energy_conic
from mainprob.theory.timelaw import Clock, Guide

# The closing step disagrees with the theory by J² (round) or J (long) times these mismatches of θ.
_ROUND_REACH = 1e-4
_LONG_REACH = 1e-8
# Once e² J x passes this, the first guess has to follow the long-period terms.
_LONG_PERIOD_MATTERS = 0.01


class TimeElement(NamedTuple):
    """Coefficients of Λ − (θ − y) in the round time law, or of τ in the long one."""

    sin_2theta: Floats
    sin_y: Floats
    v: Floats
    x: Floats
    K: Floats


class Constants(NamedTuple):
    motion: Motion
    k: thesis.Coefficients
    element: TimeElement
    clock: Clock
    guide: Guide


def is_long(conic: Conic) -> Mask:
    """Which time law: τ divides by e, and Λ's errors grow with the period."""
    return conic.e >= 0.5


def constants(conic: Conic, mu: Floats, oblateness: Floats, long: bool) -> Constants:
    motion = motion_of(conic, mu, oblateness)
    k = _meeting_initial_rate(thesis.coefficients(conic, motion), conic)
    element = _time_element(conic, motion, long)
    zero = conic.e * 0
    # The conic's own u and dr/dt keep digits that (40) loses near a far apoapsis.
    A, B, root_rho = on_energy_conic(motion, np.sin(conic.theta), conic.u, conic.e_sin_f, zero)
    start = _point(motion, k, element, conic.theta, zero, long)[0]._replace(
        u=conic.u, r_dot=conic.e_sin_f, A=A, B=B, k=root_rho
    )
    clock = timelaw.start_clock(motion, start, long, zero + (_LONG_REACH if long else _ROUND_REACH))
    x_rate = 1 / (1 + k.kappa + k.y_rate)
    drift = element.x * x_rate
    if long:
        rho = root_rho * root_rho
        guide = Guide(clock.origin, 1 - drift * motion.n, rho, -conic.f * x_rate, x_rate)
    else:
        turned = np.arctan2(k.u_sin, k.u_cos)
        e = np.sqrt(k.u_cos * k.u_cos + k.u_sin * k.u_sin) / k.u_0
        x = (turned - conic.f) * x_rate
        guide = Guide(clock.origin - turned, motion.n * (1 + drift), e, x, x_rate)
    return Constants(motion, k, element, clock, guide)


def state_at(given: Constants, seconds: Floats, long: bool) -> tuple[Values, Mask]:
    motion, k, element, clock, guide = given
    x = guide.x_rate * motion.n * motion.frequency * seconds

    def with_long_period_terms() -> Values:
        slow = thesis.slow_terms(k, x)
        shift = element.K * slow.K
        phase = guide.phase - shift if long else guide.phase + shift
        return phase, guide.x - guide.x_rate * k.y_H * slow.H

    matters = np.abs(k.J * x) * k.e * k.e > _LONG_PERIOD_MATTERS
    phase, first_x = when(matters, with_long_period_terms, (guide.phase, guide.x))

    def theory(theta: Floats, x: Floats) -> Point:
        return _point(motion, k, element, theta, x, long)[0]

    guide = guide._replace(phase=phase, x=first_x)
    return timelaw.state_at(motion, clock, guide, theory, seconds, long)


def seconds_at(given: Constants, x: Floats, long: bool) -> Floats:
    """When θ has advanced by x; NaN beyond an asymptote."""
    motion, k, element, clock, _ = given
    point, lag = _point(motion, k, element, motion.theta0 + x, x, long)
    return timelaw.seconds_at(motion, clock, point, x, motion.theta0 + x - lag, long)


def _meeting_initial_rate(k: thesis.Coefficients, conic: Conic) -> thesis.Coefficients:
    """(40) meets the initial dr/dt only to order J². Add d sin(y − y0) so that it does exactly."""
    zero = conic.e * 0
    slow = thesis.slow_terms(k, zero)
    start = thesis.solution(k, slow, conic.theta, zero)
    d = (-start.g * conic.e_sin_f - start.du) / slow.y_rate
    return k._replace(u_cos=k.u_cos - d * np.sin(conic.f), u_sin=k.u_sin + d * np.cos(conic.f))


def _time_element(conic: Conic, motion: Motion, long: bool) -> TimeElement:
    J, S, e = motion.J, motion.S, conic.e
    secular = J * J * (5 * S * S + 8 * S - 8) / 48
    long_period = J * S * (15 * S - 14) / 12  # J² x C = 2 J K
    if long:
        return TimeElement(e * 0, J / e * (1 / 3 - S / 2), J / e * S / 2, -secular, long_period)
    eta = np.sqrt(conic.p_over_a)
    gamma = conic.p_over_a / (1 + eta)
    return TimeElement(
        sin_2theta=J * (5 * S - 2) / 4,
        sin_y=J * e * (2 - 2.5 * S + gamma * (1 / 3 - S / 2)),
        v=J * e * (2.5 * S - 1 + gamma * S / 2),
        x=secular * eta * conic.p_over_a,
        K=long_period * e * e * (2 + gamma),
    )


def _point(
    motion: Motion,
    k: thesis.Coefficients,
    terms: TimeElement,
    theta: Floats,
    x: Floats,
    long: bool,
) -> tuple[Point, Floats]:
    """The point at θ, and θ − y there."""
    slow = thesis.slow_terms(k, x)
    at = thesis.solution(k, slow, theta, x)
    r_dot = -at.du / at.g
    A, B, root_rho = on_energy_conic(motion, at.sin_theta, at.u, r_dot, at.b)
    element = terms.sin_y * at.sin_y + terms.v * at.v + terms.x * x + terms.K * slow.K
    if not long:
        element = slow.lag + (element + 2 * terms.sin_2theta * at.sin_theta * at.cos_theta)
    point = Point(at.sin_theta, at.cos_theta, at.u, r_dot, at.b, at.node, A, B, root_rho, element)
    return point, slow.lag


def mean_rates(conic: Conic, mu: Floats, oblateness: Floats) -> Values:
    """Of θ, the anomaly and Ω on a bound orbit, in rad/s: the secular terms, to order J²."""
    motion = motion_of(conic, mu, oblateness)
    k, long = thesis.coefficients(conic, motion), bool(is_long(conic))
    element = _time_element(conic, motion, long)
    per_theta = 1 + k.kappa + k.y_rate
    drift = element.x + element.K * k.J * k.cos_2omega / 2
    theta = motion.n * motion.frequency / (per_theta + (motion.n * drift if long else -drift))
    return theta, theta * per_theta, theta * (k.node_rate - k.node_w)
