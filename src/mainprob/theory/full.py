"""Method `full`: the first-order solution with its node corrected and time in closed form.

It is (40)-(43) from `thesis`, with three changes:

- The node has the factor cos³i / c³ that (27) drops. Without it the node drifts as J² x.
- Time comes from the energy integral, in `timelaw`. The quadrature (44) drifts as J² x too.
- A term of order J² in u meets the initial dr/dt, so that the orbit starts from its own state.

This module supplies what `timelaw` needs of a theory: the point at any θ, with the time element to
first order, and a mean conic from which to guess θ. The error at a given time is of order J²;
docs/accuracy.md has the measurements.

`constants` is called once for an orbit, and `state_at` for its times. The argument `long` chooses
the time law. It is one flag for all the orbits of a call, which `is_long` sorts beforehand.
"""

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
    """The coefficients of Λ − (θ − y) in the round time law, or of τ in the long one.

    Each is named for the term that it multiplies. docs/theory.md has the two series.
    """

    sin_2theta: Floats
    sin_y: Floats
    v: Floats
    x: Floats
    K: Floats


class Constants(NamedTuple):
    """All that `full` works out once for an orbit."""

    motion: Motion
    k: thesis.Coefficients
    element: TimeElement
    clock: Clock
    guide: Guide


def is_long(conic: Conic) -> Mask:
    """Return where the long time law serves.

    Its τ divides by e, and the errors of the round law's Λ grow with the period.
    """
    return conic.e >= 0.5


def constants(conic: Conic, mu: Floats, oblateness: Floats, long: bool) -> Constants:
    """Work out an orbit's constants. `mu` is in km³/s², and `oblateness` is 1.5 J2 R² in km²."""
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
        periapsis_shift = np.arctan2(k.u_sin, k.u_cos)
        e = np.sqrt(k.u_cos * k.u_cos + k.u_sin * k.u_sin) / k.u_0
        x = (periapsis_shift - conic.f) * x_rate
        guide = Guide(clock.origin - periapsis_shift, motion.n * (1 + drift), e, x, x_rate)
    return Constants(motion, k, element, clock, guide)


def state_at(orbit: Constants, seconds: Floats, long: bool) -> tuple[Values, Mask]:
    """Return x, y, z in km and their rates in km/s at the times, and where they were found."""
    motion, k, element, clock, guide = orbit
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


def seconds_at(orbit: Constants, x: Floats, long: bool) -> Floats:
    """Return the time at which θ has advanced by x; NaN beyond an asymptote."""
    motion, k, element, clock, _ = orbit
    point, lag = _point(motion, k, element, motion.theta0 + x, x, long)
    return timelaw.seconds_at(motion, clock, point, x, motion.theta0 + x - lag, long)


def mean_rates(conic: Conic, mu: Floats, oblateness: Floats) -> Values:
    """Return the secular rates of θ, the anomaly and Ω of a bound orbit in rad/s, to order J²."""
    motion = motion_of(conic, mu, oblateness)
    k, long = thesis.coefficients(conic, motion), bool(is_long(conic))
    element = _time_element(conic, motion, long)
    per_theta = 1 + k.kappa + k.y_rate
    drift = element.x + element.K * k.J * k.cos_2omega / 2
    theta = motion.n * motion.frequency / (per_theta + (motion.n * drift if long else -drift))
    return theta, theta * per_theta, theta * (k.node_rate - k.node_w)


def _meeting_initial_rate(k: thesis.Coefficients, conic: Conic) -> thesis.Coefficients:
    """Add d sin(y − y0) to (40), which alone meets the initial dr/dt only to order J²."""
    zero = conic.e * 0
    slow = thesis.slow_terms(k, zero)
    start = thesis.solution(k, slow, conic.theta, zero)
    d = (-start.g * conic.e_sin_f - start.du) / slow.y_rate
    return k._replace(u_cos=k.u_cos - d * np.sin(conic.f), u_sin=k.u_sin + d * np.cos(conic.f))


def _time_element(conic: Conic, motion: Motion, long: bool) -> TimeElement:
    """Work out the time element: periodic terms to order J, and secular ones to order J²."""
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
    """Return the point at θ, and θ − y there."""
    slow = thesis.slow_terms(k, x)
    at = thesis.solution(k, slow, theta, x)
    r_dot = -at.du / at.g
    A, B, root_rho = on_energy_conic(motion, at.sin_theta, at.u, r_dot, at.b)
    element = terms.sin_y * at.sin_y + terms.v * at.v + terms.x * x + terms.K * slow.K
    if not long:
        element = slow.lag + (element + 2 * terms.sin_2theta * at.sin_theta * at.cos_theta)
    point = Point(at.sin_theta, at.cos_theta, at.u, r_dot, at.b, at.node, A, B, root_rho, element)
    return point, slow.lag
