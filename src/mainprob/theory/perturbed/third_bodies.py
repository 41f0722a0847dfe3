"""The Sun and the Moon as point masses."""

from mainprob.simd.values import Number, Value, sqrt
from mainprob.theory.perturbed.model import ForceInputs
from mainprob.theory.perturbed.nodes import Nodes
from mainprob.theory.perturbed.vectors import Vector

SUN_MU, MOON_MU = 1.32712440041e11, 4902.800118
MOON_RADIUS = 1737.4


def sun(_nodes: Nodes, inputs: ForceInputs) -> Vector:
    return _pull(
        inputs.model.sun_mu, inputs.celestial.sun, inputs.celestial.per_sun, inputs.position
    )


def moon(_nodes: Nodes, inputs: ForceInputs) -> Vector:
    return _pull(
        inputs.model.moon_mu, inputs.celestial.moon, inputs.celestial.per_moon, inputs.position
    )


def _pull(mu: Number, body: Vector, per_distance: Value, position: Vector) -> Vector:
    """On the satellite, less that on the Earth."""
    toward = body - position
    distance2 = toward.dot(toward)
    return toward.times(mu / (distance2 * sqrt(distance2))) - body.times(mu * per_distance**3)
