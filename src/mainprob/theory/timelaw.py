"""Time from θ and θ from time, through the energy integral. `full` and `precise` share it.

The radial motion lies at each instant on a Kepler conic of the orbit's constant energy (see
`motion`), so time is Kepler's equation on that conic plus a time element that moves at order J.
There are two forms:

    round   n t + origin = λ − Λ, with λ the mean argument of latitude on the conic;
    long    t + origin = T + τ, with T the time since the first periapsis. It holds on any conic
            but a near-circle.

To go from a time to θ, a precessing mean conic, the `Guide`, gives a first guess. In the round form
Halley's method improves it if need be, and a Taylor step of the J2 motion closes the rest; one
evaluation of the theory serves a low orbit. In the long form each step solves Kepler's equation
with the conic and τ held.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from mainprob.aliases import Floats, Mask
from mainprob.simd.values import Values, iterate, polynomial, when
from mainprob.theory import kepler
from mainprob.theory.angles import TURN, less_revolutions, nearest_revolutions, wrap
from mainprob.theory.motion import Motion, Point, state

# A theory: its point at θ (less whole revolutions) and x = θ − θ0 (with them).
Theory = Callable[[Floats, Floats], Point]

_MOST_STEPS = 16
# Above this the equation of the centre is better solved than summed.
_LARGEST_SERIES_E = 0.4
# The arctangent's series, and up to where it reaches the rounding: e = 0.08.
_ARCTAN, _SMALL_TANGENT = (1, -1 / 3, 1 / 5, -1 / 7, 1 / 9), 0.04
# Up to this advance of θ, the start itself is the best guess.
_NEAR_START = 0.01
# Least-squares fits of sin(2πx)/x and cos(2πx) in x², for |x| ≤ 1/2.
_ROUGH_SIN = (6.2830541, -41.3311211, 81.3654677, -74.4707894, 32.7685261)
_ROUGH_COS = (0.999959, -19.7309408, 64.671404, -82.3905244, 45.6204067)


class Clock(NamedTuple):
    """The constant of the time law, and how closely to invert it."""

    origin: Floats  # the constant of the time law
    reach: Floats  # a mismatch of θ that the closing step may bridge
    start_rate: Floats  # dθ/dt at the epoch


class Guide(NamedTuple):
    """A precessing conic close to the orbit, which gives the first guess of θ."""

    phase: Floats  # at t = 0: mean anomaly (round), or time since periapsis (long)
    phase_rate: Floats
    size: Floats  # e (round), or ρ (long)
    x: Floats  # x at the first periapsis
    x_rate: Floats  # dx/df


# From θ to time.


def start_clock(motion: Motion, point: Point, long: bool, reach: Floats) -> Clock:
    """Return the clock that reads t = 0 at `point`, which is at θ0."""
    if long:
        shape = kepler.shape_of(point.k * point.k, motion.alpha)
        origin = kepler.time_since_periapsis(1 / point.u, point.r_dot, shape) + point.element
    else:
        origin = _round_reading(motion, point, motion.theta0)
    return Clock(origin, reach, _areal_rate(motion, point) * point.u * point.u)


def seconds_at(
    motion: Motion, clock: Clock, point: Point, x: Floats, anomaly: Floats, long: bool
) -> Floats:
    """Return the time in seconds at `point`, where θ has advanced by x.

    `anomaly` is the true anomaly with its whole revolutions, to within π. Only the long form uses
    it.
    """
    if long:
        t = _long_reading(motion, point, anomaly) - clock.origin
    else:
        t = (_round_reading(motion, point, motion.theta0 + x) - clock.origin) / motion.n
    return np.where(x == 0, 0.0, t / motion.frequency)


def _round_reading(motion: Motion, point: Point, theta: Floats) -> Floats:
    """Return λ − Λ, which is n t + origin."""
    return theta + _centre(motion, point, 1 / point.u) - point.element


def _long_reading(motion: Motion, point: Point, anomaly: Floats) -> Floats:
    """Return T + τ, which is t + origin; NaN at or beyond an asymptote.

    `anomaly` is the true anomaly with its whole revolutions, to within π.
    """
    f = np.arctan2(point.B, point.A)
    revolutions = nearest_revolutions(anomaly - f)
    whole = np.where(
        revolutions == 0, 0.0, TURN * revolutions / np.where(motion.n > 0, motion.n, np.nan)
    )
    shape = kepler.shape_of(point.k * point.k, motion.alpha)
    return kepler.time_at_anomaly(f, shape) + whole + point.element


def _centre(motion: Motion, point: Point, r: Floats) -> Floats:
    """Return λ − θ, the equation of the centre with its sign changed."""
    along = 1 + point.k * motion.root_alpha + point.A
    tangent = point.B / along
    series = tangent * polynomial(tangent * tangent, _ARCTAN)
    is_large = np.abs(tangent) > _SMALL_TANGENT
    (half,) = when(is_large, lambda: (np.arctan2(point.B, along),), (series,))
    return -2 * half - motion.root_alpha * r * point.r_dot


def _areal_rate(motion: Motion, point: Point) -> Floats:
    """Return r² dθ/dt = h N, to order J."""
    swing = motion.c * point.sin_theta
    return 1 + 0.5 * motion.S * point.b + 2 * motion.J * point.u * swing * swing


# From time to θ, and so to the state.


def state_at(
    motion: Motion, clock: Clock, guide: Guide, theory: Theory, seconds: Floats, long: bool
) -> tuple[Values, Mask]:
    """Return x, y, z in km and their rates in km/s at the times, and where they were found."""
    invert = _long_state if long else _round_state
    values, found = invert(motion, clock, guide, theory, seconds * motion.frequency)
    return values, found & (np.abs(values[0] + values[3]) < np.inf)


def _round_state(
    motion: Motion, clock: Clock, guide: Guide, theory: Theory, t: Floats
) -> tuple[Values, Mask]:
    """Invert the round time law by Halley's method, and close with a Taylor step in time."""
    x, theta, revolutions = _first_angle(motion, clock, t, _round_guess(motion, guide, t))
    target = less_revolutions(motion.n * t, revolutions) + clock.origin
    per_n = 1 / motion.n

    def halley(theta: Floats, x: Floats) -> tuple[Values, Mask, tuple[Point, Floats, Floats]]:
        point = theory(theta, x)
        r = 1 / point.u
        late = (target - theta - _centre(motion, point, r) + point.element) * per_n
        swept = late * point.u * point.u
        # Far from the body the fall towards it, not the sweep, limits the closing step.
        done = (swept * swept * np.maximum(r, 1.0) <= clock.reach * clock.reach) & (r > 0)

        def corrected() -> Values:
            step = swept * _areal_rate(motion, point)
            step = step / np.maximum(1 + step * r * point.r_dot, 0.5)
            return theta + step, x + step

        return when(~done, corrected, (theta, x)), done, (point, r, late)

    (at, r, late), found = iterate(halley, (theta, x), _MOST_STEPS)
    return state(motion, at.sin_theta, at.cos_theta, r, at.u, at.r_dot, at.b, at.node, late), found


def _long_state(
    motion: Motion, clock: Clock, guide: Guide, theory: Theory, t: Floats
) -> tuple[Values, Mask]:
    """Invert the long time law.

    Near an asymptote or a far apoapsis θ cannot resolve the time, so r comes from Kepler's equation
    on the held conic.
    """
    since = guide.phase + guide.phase_rate * t
    revolutions = nearest_revolutions(since * motion.n)
    whole = np.where(revolutions == 0, 0.0, revolutions * (TURN / motion.n))
    shape = kepler.shape_of(guide.size, motion.alpha)
    guess, _ = kepler.point_at_time(
        since - whole, shape, kepler.first_guess(since - whole, shape), 0.02
    )
    x, theta, _ = _first_angle(
        motion, clock, t, guide.x + guide.x_rate * (guess.f + TURN * revolutions)
    )
    target = (t - whole) + clock.origin
    reach = clock.reach + 1e-15 * np.abs(motion.J * x)  # the rounding of the slow angles

    def on_held_conic(
        theta: Floats, x: Floats, chi: Floats
    ) -> tuple[Values, Mask, tuple[Point, kepler.ConicPoint, Floats]]:
        point = theory(theta, x)
        held = kepler.shape_of(point.k * point.k, motion.alpha)
        wanted, solved = kepler.point_at_time(target - point.element, held, chi)
        step = wrap(wanted.f - np.arctan2(point.B, point.A)) * _areal_rate(motion, point) / point.k
        done = solved & (np.abs(step) <= reach)
        return (theta + step, x + step, wanted.chi), done, (point, wanted, step)

    (at, wanted, step), found = iterate(on_held_conic, (theta, x, guess.chi), _MOST_STEPS)
    sine = at.sin_theta + step * (at.cos_theta - 0.5 * step * at.sin_theta)
    cosine = at.cos_theta - step * (at.sin_theta + 0.5 * step * at.cos_theta)
    return state(motion, sine, cosine, wanted.r, 1 / wanted.r, wanted.r_dot, at.b, at.node), found


def _first_angle(motion: Motion, clock: Clock, t: Floats, x: Floats) -> Values:
    """Turn a guess of x into x, θ less its whole revolutions, and their number.

    At t = 0 the result is θ0 exactly.
    """
    early = t * clock.start_rate
    x = np.where((np.abs(early) < _NEAR_START) & (np.abs(x) < 1), early, x)
    theta = motion.theta0 + x
    revolutions = nearest_revolutions(theta)
    return x, less_revolutions(theta, revolutions), revolutions


def _round_guess(motion: Motion, guide: Guide, t: Floats) -> Floats:
    """Guess x at the time t, from the guide's equation of the centre."""
    M, e = guide.phase + guide.phase_rate * t, guide.size
    sine, cosine = _rough_sincos(M * (1 / TURN))
    series = sine * (
        e * (2 - (4 / 3) * e * e) + cosine * (2.5 * e * e + (13 / 3) * e * e * e * cosine)
    )

    def solved() -> Values:
        reduced, shape = wrap(M), kepler.unit_ellipse(e)
        point, _ = kepler.point_at_time(reduced, shape, kepler.first_guess(reduced, shape), 0.02)
        return (point.f - reduced,)

    x = guide.x + guide.x_rate * (M + when(e > _LARGEST_SERIES_E, solved, (series,))[0])
    # With the main short-period term, one evaluation of the theory serves a low orbit.
    return (
        x
        + motion.J * (7 / 12 * motion.S - 0.5) * _rough_sincos((motion.theta0 + x) * (2 / TURN))[0]
    )


def _rough_sincos(revolutions: Floats) -> tuple[Floats, Floats]:
    """Return a sine and a cosine to 5e-5, which is all that a guess needs, at half the cost."""
    part = revolutions - np.rint(revolutions)
    return part * polynomial(part * part, _ROUGH_SIN), polynomial(part * part, _ROUGH_COS)
