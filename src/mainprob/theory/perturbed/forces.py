"""The forces of `perturbed`: the main problem, and each acceleration beyond it, in km/s².

The main problem is the point mass and J2 about the pole of the epoch. It is cheap, and the
integrator iterates on it. Every other force is a function of the `Nodes` and the `ForceInputs`,
with a row in the table `FORCES` at the end of this file; `perturbations` sums those that a job has.
They are the rest of the gravity field, the Sun and the Moon, the solid tide, drag, sunlight with
the empirical terms, and thrust. Vectors are in the axes of the arcs.

Whatever depends on the date comes from two tables of polynomials, so that the kernel needs nothing
else.

In the celestial table, a day's row serves from half a day before it to half a day after, in x from
−1 to 1. It holds the three intermediate axes in GCRF, the Earth's rotation angle, the pole's x and
y, the Sun and the Moon. So an arc of up to half a day, in either direction, needs only the row of
its start.

In the weather table a row is for three hours, with x from 0 to 1. It holds the cubics in x of the
`atmosphere`'s F, D and A for the three hours before, for its own, and for those after. An arc that
reaches beyond them is far above the atmosphere.
"""

from collections.abc import Callable, Sequence
from functools import cache, partial
from math import factorial
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mainprob.quantities import DAY
from mainprob.simd.values import (
    Condition,
    Number,
    Value,
    absolute,
    cos,
    floor,
    iterate,
    maximum,
    minimum,
    sin,
    sqrt,
    when,
    where,
)
from mainprob.theory.perturbed import atmosphere
from mainprob.theory.perturbed.model import (
    CELESTIAL_SIZE,
    INERTIAL,
    RTN,
    SPIN,
    Celestial,
    ForceInputs,
    Model,
    Spacecraft,
    Thrust,
    Vector,
)
from mainprob.theory.perturbed.nodes import NOWHERE, Crossings, Nodes, lagrange_basis

LONGEST_ARC = DAY / 2  # so that one row of the celestial table serves it
_ANGLES, _SUN, _MOON = 9, 12, 15  # where they start in that row

EGM2008_MU, EGM2008_RADIUS = 398600.4415, 6378.1363  # km³/s², km

SUN_MU, MOON_MU = 1.32712440041e11, 4902.800118  # km³/s²
MOON_RADIUS = 1737.4  # km

LOVE_NUMBER = 0.30  # k2

WEATHER_ROWS_A_DAY = 8

_TINY = 1e-30  # keeps a direction finite where the Sun is in line with the radius, or the normal

PRESSURE = 4.54e-9  # at 1 au, in km/s² for each m²/kg
_AU = 149597870.7  # km
_MOST_EDGES = 8  # of the shadow, on one arc
_SMALL_DISPLACEMENT_KM = 5e-4  # the pressure times the square of an arc's length


class Force(NamedTuple):
    """A row of `FORCES`."""

    acceleration: Callable[[Nodes, ForceInputs], Vector]
    strength: Callable[[ForceInputs], Number]  # positive unless it is left out
    is_smooth: bool  # if so, an arc is done again unless its polynomial resolves the force


def main_problem(model: Model, position: Vector, per_r: Value, kepler: float = 1.0) -> Vector:
    """Return the acceleration of the point mass and of J2 about z; J2's alone if `kepler` is 0."""
    per_r2 = per_r * per_r
    central = -model.mu * per_r * per_r2
    bulge = central * model.oblateness * per_r2
    planar = bulge * (1 - 5 * per_r2 * position.z * position.z)
    planar = planar + central if kepler else planar
    return Vector(planar * position.x, planar * position.y, (planar + bulge + bulge) * position.z)


def perturbations(nodes: Nodes, inputs: ForceInputs) -> tuple[Vector, Vector]:
    """Sum the forces beyond the main problem. Returns the sum, and its smooth part."""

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


# The Earth's axes, the Sun and the Moon.


def celestial_at(
    nodes: Nodes, model: Model, spacecraft: Spacecraft, start: Number, later: Number
) -> Celestial:
    """Return the Earth's axes, the Sun and the Moon, `later` seconds after an arc's `start`."""
    values = nodes.polynomials(
        "celestial", *_row_and_place(model, spacecraft, start, later), range(CELESTIAL_SIZE)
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
    """Return the Moon's position in km at the `start` of an arc."""
    values = nodes.polynomials(
        "celestial", *_row_and_place(model, spacecraft, start, 0.0), range(_MOON, CELESTIAL_SIZE)
    )
    return Vector(*values).along(spacecraft.axes)


def _row_and_place(
    model: Model, spacecraft: Spacecraft, start: Number, later: Number
) -> tuple[Value, Value]:
    """Return the celestial table's row for an arc, and x in it at `later` seconds on."""
    pace = model.is_dated * (1 / DAY)
    days = spacecraft.time_of_day + start * pace
    whole = floor(days)
    return spacecraft.celestial_row + whole, (days - whole - 0.5) + later * pace


# Gravity.


def beyond_main_problem(nodes: Nodes, inputs: ForceInputs) -> Vector:
    """Return the pull of the whole field, less the main problem's J2 about the epoch's pole."""
    model, earth, per_r = inputs.model, inputs.celestial.earth, inputs.per_r
    fixed, ratio = inputs.position.along(earth), model.radius * per_r
    inverted = fixed.times(ratio * per_r)
    gradient, weighted = nodes.harmonics(
        inverted, ratio * ratio, inputs.degree, model.order, inputs.is_rough
    )
    inward = (weighted + gradient.dot(inverted)) * per_r
    whole = (gradient.times(ratio) - fixed.times(inward)).times(model.mu * per_r * per_r)
    whole = whole + main_problem(model, fixed, per_r, kepler=0.0)
    return whole.out_of(earth) - main_problem(model, inputs.position, per_r, kepler=0.0)


@cache
def egm2008() -> NDArray[np.complex128]:
    """Read the Earth's field, as C − iS, not normalised, by degree and order."""
    n, m, C, S = np.loadtxt(Path(__file__).with_name("data") / "egm2008.txt").T
    n, m = n.astype(int), m.astype(int)
    factorials = np.array([float(factorial(k)) for k in range(2 * n.max() + 1)])
    norm = np.sqrt(np.where(m == 0, 1, 2) * (2 * n + 1) * factorials[n - m] / factorials[n + m])
    coefficients = np.zeros((n.max() + 1, n.max() + 1), complex)
    coefficients[n, m] = (C - 1j * S) * norm
    return coefficients


def sun(_nodes: Nodes, inputs: ForceInputs) -> Vector:
    return _pull(
        inputs.model.sun_mu, inputs.celestial.sun, inputs.celestial.per_sun, inputs.position
    )


def moon(_nodes: Nodes, inputs: ForceInputs) -> Vector:
    return _pull(
        inputs.model.moon_mu, inputs.celestial.moon, inputs.celestial.per_moon, inputs.position
    )


def _pull(mu: Number, body: Vector, per_distance: Value, position: Vector) -> Vector:
    """Return a point mass's pull on the satellite, less its pull on the Earth."""
    toward = body - position
    distance2 = toward.dot(toward)
    return toward.times(mu / (distance2 * sqrt(distance2))) - body.times(mu * per_distance**3)


def tide(_nodes: Nodes, inputs: ForceInputs) -> Vector:
    """Return the pull of the solid tide of the Sun and the Moon: degree 2, with no lag.

    For each of the two, at the distance s and the angle ψ from the satellite, it is

        1.5 k2 μ R⁵ / (s³ r⁴) [(1 − 5 cos²ψ) r̂ + 2 cos ψ ŝ]
    """
    model, up = inputs.model, inputs.position.times(inputs.per_r)

    def raised_by(body: Vector, per_s: Value, mu: float) -> Vector:
        cosine = up.dot(body) * per_s
        shape = up.times(1 - 5 * cosine * cosine) + body.times(2 * cosine * per_s)
        return shape.times(mu * per_s**3)

    _, sun, moon, per_sun, per_moon = inputs.celestial
    both = raised_by(sun, per_sun, SUN_MU) + raised_by(moon, per_moon, MOON_MU)
    return both.times(1.5 * model.love * model.radius * (model.radius * inputs.per_r) ** 4)


# Drag.


def drag(nodes: Nodes, inputs: ForceInputs) -> Vector:
    """Return −½ ρ B |w| w, where w is the velocity through air that rotates with the Earth.

    B is Cd·A/m, so ρ B is in 1/m.
    """
    up, pole = inputs.position.times(inputs.per_r), inputs.celestial.earth[2]
    factors = atmosphere.products(
        up, inputs.celestial.sunward, pole, _weather_indices(nodes, inputs)
    )
    height = height_above_surface(inputs.model, inputs.per_r, up.dot(pole))
    density = atmosphere.density(height, factors, partial(nodes.log_density, rough=inputs.is_rough))
    wind = inputs.velocity - pole.cross(inputs.position).times(SPIN)
    return wind.times(-500 * per_mass(inputs, inputs.spacecraft.drag) * density * wind.length())


def height_above_surface(model: Model, per_r: Value, sin_latitude: Value) -> Value:
    """Return the geodetic height in km, to a metre, from the geocentric distance and latitude."""
    f, sin2 = model.flattening, sin_latitude * sin_latitude
    second_order = 2 * f * (1 - sin2) * (model.equator * per_r - 0.25)
    return 1 / per_r - model.equator * (1 - f * sin2 * (1 + second_order))


def _weather_indices(nodes: Nodes, inputs: ForceInputs) -> tuple[Value, ...]:
    """Return the atmosphere's F, D and A at each node."""
    spacecraft = inputs.spacecraft
    start = (spacecraft.time_of_day + inputs.start * (1 / DAY)) * WEATHER_ROWS_A_DAY
    whole = floor(start)
    x = minimum(maximum(start - whole + inputs.later * (WEATHER_ROWS_A_DAY / DAY), -1.0), 2.0)
    row = spacecraft.celestial_row * WEATHER_ROWS_A_DAY + whole

    def cubics(first: int) -> list[Value]:
        return nodes.polynomials("weather", row, x, range(first, first + 3))

    return when(x > 1, partial(cubics, 6), when(x < 0, partial(cubics, 0), cubics(3)))


# Sunlight.


def radiation(nodes: Nodes, inputs: ForceInputs) -> Vector:
    """Return the acceleration of sunlight on a sphere, outside a cylindrical shadow.

    It includes the empirical accelerations, since some of them need the same shadow.
    """
    spacecraft, away = inputs.spacecraft, inputs.position - inputs.celestial.sun
    distance2, lit = away.dot(away), _sunlit(nodes, inputs)
    pressure = (PRESSURE * _AU * _AU) / (distance2 * sqrt(distance2))
    direct = away.times(pressure * per_mass(inputs, spacecraft.radiation) * lit)

    def with_empirical() -> Sequence[Value]:
        in_sunlight, always = empirical(inputs)
        return tuple(direct + in_sunlight.times(lit) + always)

    return Vector(*when(spacecraft.has_empirical > 0, with_empirical, tuple(direct)))


def empirical(inputs: ForceInputs) -> tuple[Vector, Vector]:
    """Return the empirical accelerations: those that act only in sunlight, and the others.

    A fit uses them for what the other forces leave out. D points away from the Sun, Y = D × r and
    B = D × Y, and the sines and cosines are of the angle along the orbit from noon. The terms in Y
    and B are those of the ECOM model (Springer, Beutler and Rothacher, 1999).
    """
    y, b, b_cos, b_sin, along, along_cos, along_sin, cross_cos, cross_sin = (
        inputs.spacecraft.empirical
    )
    up, sun = inputs.position.times(inputs.per_r), inputs.celestial.sun
    normal = up.cross(inputs.velocity).unit()
    ahead, away = normal.cross(up), (inputs.position - sun).unit()
    y_axis = away.cross(up)
    y_axis = y_axis.times(1 / sqrt(maximum(y_axis.dot(y_axis), _TINY)))
    cosine, sine = up.dot(sun), -ahead.dot(sun)
    per_size = 1 / sqrt(maximum(cosine * cosine + sine * sine, _TINY))
    cosine, sine = cosine * per_size, sine * per_size
    return (
        y_axis.times(y) + away.cross(y_axis).times(b + b_cos * cosine + b_sin * sine),
        ahead.times(along + along_cos * cosine + along_sin * sine)
        + normal.times(cross_cos * cosine + cross_sin * sine),
    )


def _sunlit(nodes: Nodes, inputs: ForceInputs) -> Value:
    """Return how far each node is lit: 0 or 1, or on an arc with an edge its `lit_share`."""
    # The cosine of the angle from the Sun, less that at the edge of the shadow.
    ratio = inputs.model.equator * inputs.per_r
    clear = inputs.position.dot(inputs.celestial.sunward) * inputs.per_r
    clear = clear + sqrt(maximum(1 - ratio * ratio, 0.0))
    at_nodes = where(clear > 0, 1.0, 0.0)
    if not nodes.span_an_arc:
        return at_nodes
    # A rough pass may put an edge at a node, if that moves the arc by only a centimetre or so.
    displacement = (
        PRESSURE * inputs.spacecraft.radiation * nodes.largest(inputs.later * inputs.later)
    )
    is_enough = (displacement < _SMALL_DISPLACEMENT_KM) & inputs.is_rough
    return when(~is_enough, lambda: [lit_share(nodes, clear)], [at_nodes])[0]


def lit_share(nodes: Nodes, clear: Value) -> Value:
    """Return the part of each node's weight that comes from where `clear` is positive.

    With these shares Gauss's rule integrates the lit part of the arc exactly, so no arc has to end
    at an edge. They overshoot 0 and 1 a little on either side of one.
    """

    def near_the_shadow() -> Sequence[Value]:
        edges = Crossings(nodes, clear)

        def next_edge(
            falls: Value, rises: Value, total: Value
        ) -> tuple[Sequence[Value], Condition, Value]:
            fall, rise = nodes.smallest(falls), nodes.smallest(rises)
            first = minimum(fall, rise)
            tau = edges.polished(minimum(first, 1.0))
            signed = where(first < NOWHERE, where(fall <= rise, tau, -tau), 0.0)
            total = total + signed * lagrange_basis(nodes, tau)
            falls = where((falls <= first) & (fall <= rise), NOWHERE, falls)
            rises = where((rises <= first) & (fall > rise), NOWHERE, rises)
            return (falls, rises, total), nodes.everywhere(falls + rises >= 2 * NOWHERE), total

        total, _ = iterate(next_edge, (edges.falls, edges.rises, clear * 0), _MOST_EDGES)
        return (nodes.apply("shares", total)[0] + where(edges.at_end >= 0, 1.0, 0.0),)

    # Between two nodes it dips by less than 0.01.
    return when(~nodes.everywhere(clear > 0.02), near_the_shadow, (clear * 0 + 1,))[0]


# A finite burn.


def thrust(_nodes: Nodes, inputs: ForceInputs) -> Vector:
    """Return the acceleration of a steady force on a mass that falls steadily.

    RTN and TNW differ only in whether their first axis is the position or the velocity.
    """
    _, _, frame, acceleration = inputs.spacecraft.thrust
    position, velocity = inputs.position, inputs.velocity
    first = Vector(*(where(frame > RTN, v, r) for r, v in zip(position, velocity, strict=True)))
    first, normal = first.unit(), position.cross(velocity).unit()
    rotated = acceleration.out_of((first, normal.cross(first), normal))
    pairs = zip(rotated, acceleration, strict=True)
    return Vector(*(per_mass(inputs, where(frame > INERTIAL, *pair)) for pair in pairs))


def per_mass(inputs: ForceInputs, value: Value) -> Value:
    """Scale a value that varies inversely as the mass, from the epoch to each node."""
    cutoff, flow, _, _ = inputs.spacecraft.thrust

    def lightened() -> tuple[Value]:
        burnt = maximum(minimum(inputs.start + inputs.later, cutoff), -cutoff)
        return (value / (1 - flow * burnt),)

    return when(flow > 0, lightened, (value,))[0]


def time_to_cutoff(inputs: ForceInputs) -> Value:
    """Return the seconds from an arc's start to the cutoff, which are positive during the burn."""
    return inputs.spacecraft.thrust.cutoff - absolute(inputs.start)


def within_burn(thrust: Thrust, start: Value, end: Value, sign: Value) -> Value:
    """Return the end of an arc, brought back to the burn's cutoff if it would cross that."""
    crosses = (absolute(start) < thrust.cutoff) & (absolute(end) > thrust.cutoff)
    return where(crosses, sign * thrust.cutoff, end)


# Every force beyond the main problem, in the order in which they are summed.
FORCES = (
    Force(sun, lambda inputs: inputs.model.sun_mu, True),
    Force(moon, lambda inputs: inputs.model.moon_mu, True),
    Force(tide, lambda inputs: inputs.model.love, True),
    Force(drag, lambda inputs: inputs.spacecraft.drag, True),
    Force(thrust, time_to_cutoff, True),
    Force(
        radiation,
        lambda inputs: inputs.spacecraft.radiation + inputs.spacecraft.has_empirical,
        False,
    ),
    Force(beyond_main_problem, lambda inputs: inputs.model.degree, False),
)
