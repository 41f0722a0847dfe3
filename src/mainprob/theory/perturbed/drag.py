"""Drag in an atmosphere that turns with the Earth.

A row of the weather table is for three hours, with x from 0 to 1. It holds the cubics in x of F, D
and A for the three hours before, for its own, and for those after. An arc that reaches beyond them
is far above the atmosphere.
"""

from functools import partial

from mainprob.simd.flow import when
from mainprob.simd.values import Value, floor, maximum, minimum
from mainprob.theory.perturbed import atmosphere
from mainprob.theory.perturbed.model import DAY, SPIN, ForceInputs, Model
from mainprob.theory.perturbed.nodes import Nodes
from mainprob.theory.perturbed.thrust import per_mass
from mainprob.theory.perturbed.vectors import Vector

WEATHER_ROWS_A_DAY = 8


def height_above_surface(model: Model, per_r: Value, sin_latitude: Value) -> Value:
    """Geodetic, to a metre, from the geocentric distance and latitude."""
    f, sin2 = model.flattening, sin_latitude * sin_latitude
    second_order = 2 * f * (1 - sin2) * (model.equator * per_r - 0.25)
    return 1 / per_r - model.equator * (1 - f * sin2 * (1 + second_order))


def _indices(nodes: Nodes, inputs: ForceInputs) -> tuple[Value, ...]:
    spacecraft = inputs.spacecraft
    start = (spacecraft.time_of_day + inputs.start * (1 / DAY)) * WEATHER_ROWS_A_DAY
    whole = floor(start)
    x = minimum(maximum(start - whole + inputs.later * (WEATHER_ROWS_A_DAY / DAY), -1.0), 2.0)
    row = spacecraft.celestial_row * WEATHER_ROWS_A_DAY + whole

    def cubics(first: int) -> list[Value]:
        return nodes.polynomials("weather", row, x, range(first, first + 3))

    return when(x > 1, partial(cubics, 6), when(x < 0, partial(cubics, 0), cubics(3)))


def drag(nodes: Nodes, inputs: ForceInputs) -> Vector:
    """−½ ρ B |w| w, where ρ B is in 1/m."""
    up, pole = inputs.position.times(inputs.per_r), inputs.celestial.earth[2]
    factors = atmosphere.products(up, inputs.celestial.sunward, pole, _indices(nodes, inputs))
    height = height_above_surface(inputs.model, inputs.per_r, up.dot(pole))
    density = atmosphere.density(height, factors, partial(nodes.log_density, rough=inputs.is_rough))
    wind = inputs.velocity - pole.cross(inputs.position).times(SPIN)
    return wind.times(-500 * per_mass(inputs, inputs.spacecraft.drag) * density * wind.length())
