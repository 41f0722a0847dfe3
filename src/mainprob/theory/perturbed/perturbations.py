"""The table of forces beyond the main problem, and their sum."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

from mainprob.simd.flow import when
from mainprob.simd.values import Number, Value
from mainprob.theory.perturbed import drag, field, radiation, third_bodies, thrust, tide
from mainprob.theory.perturbed.model import ForceInputs
from mainprob.theory.perturbed.nodes import Nodes
from mainprob.theory.perturbed.vectors import Vector


class Force(NamedTuple):
    acceleration: Callable[[Nodes, ForceInputs], Vector]
    strength: Callable[[ForceInputs], Number]  # positive unless it is left out
    is_smooth: bool  # if so, an arc is done again unless its polynomial resolves the force


FORCES = (
    Force(third_bodies.sun, lambda inputs: inputs.model.sun_mu, True),
    Force(third_bodies.moon, lambda inputs: inputs.model.moon_mu, True),
    Force(tide.tide, lambda inputs: inputs.model.love, True),
    Force(drag.drag, lambda inputs: inputs.spacecraft.drag, True),
    Force(thrust.thrust, thrust.time_to_cutoff, True),
    Force(
        radiation.radiation,
        lambda inputs: inputs.spacecraft.radiation + inputs.spacecraft.has_empirical,
        False,
    ),
    Force(field.beyond_main_problem, lambda inputs: inputs.model.degree, False),
)


def perturbations(nodes: Nodes, inputs: ForceInputs) -> tuple[Vector, Vector]:
    """The acceleration, and its smooth part."""

    def added(force: Force, total: Vector) -> Sequence[Value]:
        return tuple(total + force.acceleration(nodes, inputs))

    def summed(total: Vector, smooth: bool) -> Vector:
        for force in (force for force in FORCES if force.is_smooth == smooth):
            wanted = force.strength(inputs) > 0
            total = Vector(*when(wanted, partial(added, force, total), tuple(total)))
        return total

    zero = inputs.per_r * 0
    smooth = summed(Vector(zero, zero, zero), True)
    return summed(smooth, False), smooth
