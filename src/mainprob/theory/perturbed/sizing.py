"""How long an arc may be, and the first guess of its nodes. Both come from the Kepler conic.

The polynomial cannot show that the field is sampled too coarsely, since it aliases without a
trace. So the length follows from rules about the orbit, and is a continuous function of its state.
"""

from collections.abc import Sequence
from functools import partial
from math import factorial

import numpy as np

from mainprob.simd.flow import iterate, polynomial, when
from mainprob.simd.values import Condition, Number, Value, absolute, maximum, minimum, sqrt, where
from mainprob.theory.perturbed import celestial
from mainprob.theory.perturbed.model import SPIN, Model, Spacecraft
from mainprob.theory.perturbed.nodes import Nodes
from mainprob.theory.perturbed.radiation import PRESSURE
from mainprob.theory.perturbed.rules import NODES
from mainprob.theory.perturbed.vectors import Vector

# The most that an arc may span of each thing that changes.
_RADIANS = 3.0  # at speed/r
_FIELD_RADIANS = 2.8 * NODES  # of the shortest wave of the field
_SCALE_HEIGHTS = 12.0  # of the atmosphere
_WAY_TO_MOON = 0.6
_SHADOW_RIPPLE_KM = 3e-6  # which an edge of the shadow leaves in the positions beside it
_DENSE = 70.0  # km: the scale height under which drag is strong for a Cd·A/m of 1 m²/kg
_MOON_SPEED = 1.1  # km/s
_SHARES_OF_FADE = (0.17, 0.65)  # within which a degree is strong, and within which it can alias

_C2 = [(-1) ** n / factorial(2 * n + 2) for n in range(9)]
_C3 = [(-1) ** n / factorial(2 * n + 3) for n in range(9)]
_MOST_STEPS = 8


class UniversalConic:
    """The conic through a state, by the universal anomaly χ with μ = 1, for |αχ²| up to 12."""

    def __init__(self, model: Model, position: Vector, velocity: Vector) -> None:
        self.root_mu, self.r = sqrt(model.mu), position.length()
        self.position, self.velocity = position, velocity.times(1 / self.root_mu)
        self.sigma = position.dot(self.velocity)
        self.alpha = 2 / self.r - self.velocity.dot(self.velocity)
        momentum = position.cross(self.velocity)
        self.p = momentum.dot(momentum)
        self.cos_i = momentum.z / sqrt(maximum(self.p, 1e-30))

    def at(self, chi: Value) -> tuple[Value, Value, Value, Value]:
        """The time times √μ, the distance, and Battin's U1 and U2."""
        chi2 = chi * chi
        z = self.alpha * chi2
        u2, u3 = chi2 * polynomial(z, _C2), chi2 * chi * polynomial(z, _C3)
        u1 = chi - self.alpha * u3
        r = self.r + self.sigma * u1 + (1 - self.alpha * self.r) * u2
        return self.r * u1 + self.sigma * u2 + u3, r, u1, u2

    def positions(self, nodes: Nodes, seconds: Value) -> Vector:
        wanted = seconds * self.root_mu

        def newton(chi: Value) -> tuple[Sequence[Value], Condition, Sequence[Value]]:
            time, r, u1, u2 = self.at(chi)
            done = nodes.everywhere(absolute(wanted - time) <= 1e-3 * absolute(wanted))
            return (chi + (wanted - time) / r,), done, (u1, u2)

        (u1, u2), _ = iterate(newton, (wanted * (1 / self.r),), _MOST_STEPS)
        f, g = 1 - u2 * (1 / self.r), self.r * u1 + self.sigma * u2
        return self.position.times(f) + self.velocity.times(g)


def degree_that_matters(model: Model, r: Value, fade: Number) -> Value:
    height = maximum(r - model.radius, 1e-3 * model.radius)
    return minimum(model.degree, 2 + fade * (model.radius / height + 0.5))  # over ln(r/R)


def pace(model: Model, conic: UniversalConic, r: Value, speed2: Value) -> Value:
    """Arcs a second, as the main problem and the field demand at one point."""
    per_r = 1 / r
    rate = sqrt(maximum(speed2, model.mu * per_r)) * per_r
    # The weaker the highest degrees are, the more coarsely they may be sampled.
    strong, weak = (degree_that_matters(model, r, share * model.fade) for share in _SHARES_OF_FADE)
    waves = 2 + 0.2 * strong + 0.8 * weak
    spin = where(model.order > 0, SPIN, 0.0)
    over_ground = sqrt(absolute(rate * (rate - 2 * spin * conic.cos_i) + spin * spin))
    return maximum(rate * (1 / _RADIANS), waves * over_ground * (1 / _FIELD_RADIANS))


def arc_length(
    nodes: Nodes,
    model: Model,
    spacecraft: Spacecraft,
    conic: UniversalConic,
    start: Value,
    sign: Value,
) -> Value:
    """In seconds: the longest arc within which no point demands a shorter one."""
    reach = 1.1 * _RADIANS / sqrt(maximum(1 / conic.r, absolute(conic.alpha)))
    time, r, _, _ = conic.at(sign * reach * nodes.rows.even)
    seconds = time * (sign / conic.root_mu)
    # A sample speaks for the stretch that leads up to it.
    before = seconds - r * (reach / (conic.root_mu * (NODES - 1)))
    speed2 = model.mu * (2 * (1 / r) - conic.alpha)
    needed = pace(model, conic, r, speed2)
    with_drag = partial(_pace_with_drag, model, spacecraft, conic, r, speed2, needed)
    (needed,) = when(spacecraft.drag > 0, with_drag, (needed,))
    here = 1 / needed
    allowed = maximum(before, here)
    # An arc ends soon after it has gone under the surface, where the field grows without bound.
    allowed = where(
        r < 0.995 * model.radius, minimum(allowed, maximum(seconds, 0.02 * here)), allowed
    )
    length = minimum(nodes.smallest(allowed), nodes.largest(seconds))

    def dated() -> Sequence[Value]:
        distance = (celestial.moon_at(nodes, model, spacecraft, start) - conic.position).length()
        closing = conic.root_mu * conic.velocity.length() + _MOON_SPEED
        closing = closing + sqrt(2 * model.moon_mu / distance)
        by_moon = where(model.moon_mu > 0, _WAY_TO_MOON * distance / closing, np.inf)
        by_shadow = 2 * NODES * sqrt((10 * _SHADOW_RIPPLE_KM / PRESSURE) / spacecraft.radiation)
        return (minimum(minimum(length, celestial.LONGEST_ARC), minimum(by_moon, by_shadow)),)

    return nodes.same(when(model.is_dated > 0, dated, (length,))[0])


def _pace_with_drag(
    model: Model,
    spacecraft: Spacecraft,
    conic: UniversalConic,
    r: Value,
    speed2: Value,
    bare: Value,
) -> Sequence[Value]:
    """From the rate at which the height changes, and a low estimate of the scale height.

    Strong drag turns an error of height into one of drag, so there every arc is shorter.
    """
    per_r, scale_height = 1 / r, _scale_height(model, r)
    momentum2 = model.mu * conic.p
    climb2 = absolute(speed2 - momentum2 * per_r * per_r)
    bend = absolute(momentum2 * per_r - model.mu) * per_r * per_r
    crossing = sqrt(climb2 + bend * scale_height) / (_SCALE_HEIGHTS * scale_height)
    strong = maximum(drag_importance(model, spacecraft, r) - 0.05, 0.0)
    return (maximum(bare, crossing) * (1 + 0.63 * strong),)


def _scale_height(model: Model, r: Value) -> Value:
    return 5 + 0.15 * maximum(r - model.equator - 90, 0.0)


def drag_importance(model: Model, spacecraft: Spacecraft, r: Value) -> Value:
    """How much drag matters here, from 0 to 1."""
    drag = spacecraft.drag * (_DENSE / _scale_height(model, r)) ** 6
    return drag / (1 + drag)
