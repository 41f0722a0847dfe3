"""A finite burn: a steady force on a mass that falls steadily, and after its cutoff a coast."""

from mainprob.simd.flow import when
from mainprob.simd.values import Value, absolute, maximum, minimum, where
from mainprob.theory.perturbed.model import INERTIAL, RTN, ForceInputs, Thrust
from mainprob.theory.perturbed.nodes import Nodes
from mainprob.theory.perturbed.vectors import Vector


def within_burn(thrust: Thrust, start: Value, end: Value, sign: Value) -> Value:
    """The end of an arc, which does not cross the cutoff."""
    crosses = (absolute(start) < thrust.cutoff) & (absolute(end) > thrust.cutoff)
    return where(crosses, sign * thrust.cutoff, end)


def time_to_cutoff(inputs: ForceInputs) -> Value:
    """Positive on an arc of the burn."""
    return inputs.spacecraft.thrust.cutoff - absolute(inputs.start)


def per_mass(inputs: ForceInputs, value: Value) -> Value:
    """Something that is inversely as the mass, from its value at the epoch."""
    cutoff, flow, _, _ = inputs.spacecraft.thrust

    def lightened() -> tuple[Value]:
        burnt = maximum(minimum(inputs.start + inputs.later, cutoff), -cutoff)
        return (value / (1 - flow * burnt),)

    return when(flow > 0, lightened, (value,))[0]


def thrust(_nodes: Nodes, inputs: ForceInputs) -> Vector:
    """RTN and TNW differ only in whether their first axis is the position or the velocity."""
    _, _, frame, acceleration = inputs.spacecraft.thrust
    position, velocity = inputs.position, inputs.velocity
    first = Vector(*(where(frame > RTN, v, r) for r, v in zip(position, velocity, strict=True)))
    first, normal = first.unit(), position.cross(velocity).unit()
    turned = acceleration.out_of((first, normal.cross(first), normal))
    pairs = zip(turned, acceleration, strict=True)
    return Vector(*(per_mass(inputs, where(frame > INERTIAL, *pair)) for pair in pairs))
