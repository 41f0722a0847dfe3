"""What the formulas are told: the forces, the orbit's own numbers, and the tables."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mainprob.base.arrays import Floats
from mainprob.simd.values import Condition, Number, Value
from mainprob.theory.perturbed.vectors import Axes, Vector

DAY = 86400.0
SPIN = 7.292115146706979e-5  # of the Earth, in rad/s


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
    is_dated: float  # 0 if the sky stands still
    fineness: float  # 1, or more to test the method against shorter arcs


class Spacecraft(NamedTuple):
    """One orbit's own numbers."""

    drag: Value  # Cd·A/m, m²/kg
    radiation: Value  # Cr·A/m
    time_of_day: Value  # of the epoch, in TT days
    celestial_row: Value  # of the epoch's day
    axes: Axes  # those of the arcs, in GCRF

    @staticmethod
    def of(values: Iterable[Value]) -> "Spacecraft":
        drag, radiation, time_of_day, celestial_row, *matrix = values
        x, y, z = (Vector(*matrix[first : first + 3]) for first in (0, 3, 6))
        return Spacecraft(drag, radiation, time_of_day, celestial_row, (x, y, z))


SPACECRAFT_SIZE, TIME_OF_DAY, CELESTIAL_ROW = 13, 2, 3


class Tables(NamedTuple):
    field: Floats  # see `field.recursion_table`
    rough_field: NDArray[np.float32]  # the same in floats
    air: Floats  # polynomials, of shape (1, factors, powers)
    celestial: (
        Floats  # polynomials, of shape (days, CELESTIAL_SIZE, CELESTIAL_POWERS); see `celestial`
    )


# For a walk that only reads arcs.
NO_TABLES = Tables(*(np.empty((0, 0, 0), kind) for kind in "dfdd"))


class Celestial(NamedTuple):
    """What moves slowly, in the axes of the arcs."""

    earth: Axes  # the ITRF's
    sun: Vector
    moon: Vector


class ForceInputs(NamedTuple):
    """All that a force may depend on."""

    model: Model
    spacecraft: Spacecraft
    celestial: Celestial
    position: Vector
    velocity: Vector
    per_r: Value
    degree: Number  # the highest that matters here
    is_rough: Condition | bool  # whether the forces will be worked out again, at better positions
