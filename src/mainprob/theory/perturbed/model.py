"""What the formulas of `perturbed` are told: the forces, each orbit's numbers, and the tables.

A `Model` is shared by all the orbits of a job, a `Spacecraft` belongs to one, and the `Tables`
cover a span of time. They hold only numbers, flags included, so that the kernel can take them as
plain arrays. For each arc they are gathered with the nodes' states into the `ForceInputs`.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mainprob.aliases import Floats
from mainprob.simd.values import Condition, Number, Value, absolute, sqrt

SPIN = 7.292115146706979e-5  # of the Earth, in rad/s

# The keys of the force `empirical`, in the order in which a spacecraft holds them.
EMPIRICAL_TERMS = (
    "y",
    "b",
    "b_cos",
    "b_sin",
    "along",
    "along_cos",
    "along_sin",
    "cross_cos",
    "cross_sin",
)
# The axes in which a thrust is steady.
INERTIAL, RTN, TNW = range(3)

# Where a spacecraft's row holds what.
DRAG, RADIATION, TIME_OF_DAY, CELESTIAL_ROW = range(4)
AXES, THRUST, HAS_EMPIRICAL = slice(4, 13), slice(13, 19), 19
SPACECRAFT_SIZE = HAS_EMPIRICAL + 1 + len(EMPIRICAL_TERMS)

# The number of coefficients in each polynomial of a table, and the quantities in a celestial row.
POWERS = {"atmosphere": 13, "weather": 4, "celestial": 10}
CELESTIAL_SIZE, CELESTIAL_POWERS = 18, POWERS["celestial"]


class Vector:
    """Three components, each a number, an array or traced lanes."""

    __slots__ = ("x", "y", "z")

    def __init__(self, x: Value, y: Value, z: Value) -> None:
        self.x, self.y, self.z = x, y, z

    def __iter__(self) -> Iterator[Value]:
        return iter((self.x, self.y, self.z))

    def __add__(self, other: Vector) -> Vector:
        return Vector(self.x + other.x, self.y + other.y, self.z + other.z)

    def __sub__(self, other: Vector) -> Vector:
        return Vector(self.x - other.x, self.y - other.y, self.z - other.z)

    def times(self, factor: Number) -> Vector:
        return Vector(self.x * factor, self.y * factor, self.z * factor)

    def dot(self, other: Vector) -> Value:
        return self.x * other.x + self.y * other.y + self.z * other.z

    def cross(self, other: Vector) -> Vector:
        (x, y, z), (u, v, w) = self, other
        return Vector(y * w - z * v, z * u - x * w, x * v - y * u)

    def length(self) -> Value:
        return sqrt(self.dot(self))

    def unit(self) -> Vector:
        return self.times(1 / self.length())

    def size(self) -> Value:
        """Sum the components' absolute values, which is a cheap measure of an error."""
        return absolute(self.x) + absolute(self.y) + absolute(self.z)

    def along(self, axes: Axes) -> Vector:
        """Resolve the vector along three orthonormal axes."""
        return Vector(*(self.dot(axis) for axis in axes))

    def out_of(self, axes: Axes) -> Vector:
        """Take the components as parts along three axes, and add them up. It undoes `along`."""
        return axes[0].times(self.x) + axes[1].times(self.y) + axes[2].times(self.z)


Axes = tuple[Vector, Vector, Vector]


class Model(NamedTuple):
    """What all the orbits of a job share. A force that is left out has a strength of 0."""

    mu: float
    radius: float
    oblateness: float  # 1.5 J2 R²
    degree: float
    order: float
    fade: float  # a degree n counts up to where (R/r)ⁿ is exp(−fade)
    sun_mu: float
    moon_mu: float
    love: float  # k2 of the solid tide
    equator: float  # radius and flattening of the surface from which heights count
    flattening: float
    floor: float  # the height at which an orbit ends
    is_dated: float  # 0 if the Earth's axes, the Sun and the Moon stand still
    fineness: float  # 1, or more to test the method against shorter arcs
    dips: float = 0.0  # 1 if an orbit with drag lives on under the floor, while it may rise again


class Thrust(NamedTuple):
    """A burn that is under way at the epoch."""

    cutoff: Value  # seconds from the epoch, in either direction; 0 for no burn
    flow: Value  # the share of the epoch's mass that goes in a second
    frame: Value  # INERTIAL, RTN or TNW
    acceleration: Vector  # at the epoch's mass, in km/s²


class Spacecraft(NamedTuple):
    """The numbers that belong to one orbit."""

    drag: Value  # Cd·A/m at the epoch, in m²/kg
    radiation: Value  # Cr·A/m
    time_of_day: Value  # of the epoch, in TT days
    celestial_row: Value  # of the epoch's day
    axes: Axes  # of the true-of-date frame frozen at the epoch, in GCRF
    thrust: Thrust
    has_empirical: Value
    empirical: Sequence[Value]  # km/s²

    @staticmethod
    def of(values: Iterable[Value]) -> Spacecraft:
        """Unpack a row of `SPACECRAFT_SIZE` numbers."""
        row = list(values)
        drag, radiation, time_of_day, celestial_row = row[: AXES.start]
        x, y, z = (Vector(*row[first : first + 3]) for first in range(AXES.start, AXES.stop, 3))
        cutoff, flow, frame, *acceleration = row[THRUST]
        thrust = Thrust(cutoff, flow, frame, Vector(*acceleration))
        return Spacecraft(
            drag,
            radiation,
            time_of_day,
            celestial_row,
            (x, y, z),
            thrust,
            row[HAS_EMPIRICAL],
            row[HAS_EMPIRICAL + 1 :],
        )

    @property
    def needs_velocity(self) -> Condition:
        """Whether a force depends on the velocity."""
        return self.drag + self.thrust.cutoff + self.has_empirical > 0


class Tables(NamedTuple):
    """The gravity field, and three tables of polynomials, by row, quantity and power."""

    field: Floats  # see `harmonics.recursion_table`
    rough_field: NDArray[np.float32]  # the same in floats
    atmosphere: Floats  # one row, in the height
    weather: Floats  # a row for each three hours, in time
    celestial: Floats  # a row for each day, in time


# For a walk that only reads arcs.
NO_TABLES = Tables(*(np.empty((0, 0, 0), dtype) for dtype in "dfddd"))


class Celestial(NamedTuple):
    """The Earth's axes, the Sun and the Moon, in the axes of the arcs."""

    earth: Axes  # the ITRF's
    sun: Vector
    moon: Vector
    per_sun: Value  # 1 over its distance
    per_moon: Value

    @property
    def sunward(self) -> Vector:
        return self.sun.times(self.per_sun)


class ForceInputs(NamedTuple):
    """All that a force may depend on."""

    model: Model
    spacecraft: Spacecraft
    celestial: Celestial
    start: Value  # of the arc, in seconds from the epoch
    later: Value  # seconds from there to each node
    position: Vector
    velocity: Vector
    per_r: Value  # 1/r
    degree: Number  # the highest that matters here
    is_rough: Condition | bool  # whether the forces will be worked out again, at better positions
