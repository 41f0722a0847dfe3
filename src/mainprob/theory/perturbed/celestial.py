"""The Earth's axes, the Sun and the Moon at the nodes, from polynomials in time.

A day's row serves from half a day before it to half a day after, in x from −1 to 1. It holds the
three intermediate axes in GCRF, the Earth's rotation angle, the pole's x and y, the Sun and the
Moon. So an arc of up to half a day, in either direction, needs only the row of its start.
"""

from mainprob.simd.values import Number, Value, cos, floor, sin
from mainprob.theory.perturbed.model import DAY, POWERS, Celestial, Model, Spacecraft
from mainprob.theory.perturbed.nodes import Nodes
from mainprob.theory.perturbed.vectors import Vector

CELESTIAL_SIZE, CELESTIAL_POWERS = 18, POWERS["celestial"]
LONGEST_ARC = DAY / 2
_ANGLES, _SUN, _MOON = 9, 12, 15


def _place(
    model: Model, spacecraft: Spacecraft, start: Number, later: Number
) -> tuple[Value, Value]:
    pace = model.is_dated * (1 / DAY)
    days = spacecraft.time_of_day + start * pace
    whole = floor(days)
    return spacecraft.celestial_row + whole, (days - whole - 0.5) + later * pace


def celestial_at(
    nodes: Nodes, model: Model, spacecraft: Spacecraft, start: Number, later: Number
) -> Celestial:
    """At `later` seconds after the `start` of an arc."""
    values = nodes.polynomials(
        "celestial", *_place(model, spacecraft, start, later), range(CELESTIAL_SIZE)
    )
    x, y, z, sun, moon = (
        Vector(*values[first : first + 3]).along(spacecraft.axes)
        for first in (0, 3, 6, _SUN, _MOON)
    )
    angle, pole_x, pole_y = values[_ANGLES:_SUN]
    sine, cosine = sin(angle), cos(angle)
    x, y = x.times(cosine) + y.times(sine), y.times(cosine) - x.times(sine)
    # Polar motion is 2e-6 rad, so its square does not count.
    earth = x + z.times(pole_x), y - z.times(pole_y), z - x.times(pole_x) + y.times(pole_y)
    return Celestial(earth, sun, moon, 1 / sun.length(), 1 / moon.length())


def moon_at(nodes: Nodes, model: Model, spacecraft: Spacecraft, start: Number) -> Vector:
    values = nodes.polynomials(
        "celestial", *_place(model, spacecraft, start, 0.0), range(_MOON, CELESTIAL_SIZE)
    )
    return Vector(*values).along(spacecraft.axes)
