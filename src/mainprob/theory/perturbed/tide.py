"""The solid tide that the Sun and the Moon raise: degree 2, one Love number, no lag."""

from mainprob.simd.values import Value
from mainprob.theory.perturbed.model import ForceInputs
from mainprob.theory.perturbed.nodes import Nodes
from mainprob.theory.perturbed.third_bodies import MOON_MU, SUN_MU
from mainprob.theory.perturbed.vectors import Vector

LOVE_NUMBER = 0.30


def tide(_nodes: Nodes, inputs: ForceInputs) -> Vector:
    """1.5 k2 μ R⁵ / (s³ r⁴) [(1 − 5 cos²ψ) r̂ + 2 cos ψ ŝ], for each of the two at s."""
    model, up = inputs.model, inputs.position.times(inputs.per_r)

    def raised_by(body: Vector, per_s: Value, mu: float) -> Vector:
        cosine = up.dot(body) * per_s
        shape = up.times(1 - 5 * cosine * cosine) + body.times(2 * cosine * per_s)
        return shape.times(mu * per_s**3)

    _, sun, moon, per_sun, per_moon = inputs.celestial
    both = raised_by(sun, per_sun, SUN_MU) + raised_by(moon, per_moon, MOON_MU)
    return both.times(1.5 * model.love * model.radius * (model.radius * inputs.per_r) ** 4)
