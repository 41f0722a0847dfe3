"""The units of states whose headings name none."""

import itertools
from dataclasses import replace
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from mainprob.analysis.velocities import length
from mainprob.readers.ephemerides.listing import Arc
from mainprob.readers.telemetry.motion import ONE_ORBIT, fitness

_NAMES = {1: "km", 10**3: "metres", 10**4: "dm", 10**5: "cm", 10**6: "mm"}  # by how many make a km
_LOWEST, _FASTEST = 6300.0, 100.0  # km and km/s, about the Earth


class StateUnits(NamedTuple):
    """How many of each make a km, and a km/s."""

    position: int = 1
    velocity: int = 1

    def applied(self, arc: Arc) -> Arc:
        position, velocity = arc.position / self.position, arc.velocity / self.velocity
        return replace(arc, position=position, velocity=velocity)

    def size(self, key: str) -> Fraction:
        return Fraction(1, self.velocity if key.startswith("v") else self.position)

    def __str__(self) -> str:
        parts = [f"positions in {_NAMES[self.position]}"] if self.position > 1 else []
        speed = _NAMES[self.velocity].replace("metres", "m")
        return " and ".join(parts + ([f"velocities in {speed}/s"] if self.velocity > 1 else []))


def shown_units(arc: Arc, free: tuple[bool, bool], by_size_alone: bool) -> StateUnits:
    """For an orbit of the Earth, where the position or the velocity is `free` to be in others.

    They are km unless the numbers are far too large for that. The motion then shows which.
    """
    speeds = length(arc.velocity[np.isfinite(arc.velocity[:, 0])])
    radius, speed = np.median(length(arc.position)), np.median(speeds) if len(speeds) else 0.0
    lengths = [n for n in (10**3, 10**5, 10**6) if free[0] and radius / n > _LOWEST] or [1]
    choices = [
        StateUnits(position, velocity)
        for position, velocity in itertools.product(lengths, _NAMES if free[1] and speed else [1])
        if speed / velocity < _FASTEST or not free[1]
    ]
    # An Earth-fixed velocity may be slow in any unit, so the position's own comes first.
    choices.sort(key=lambda units: (units.velocity != units.position, units))
    if not choices or choices[0] == StateUnits():
        return StateUnits()
    for units in choices:
        if fitness(units.applied(arc), True).best < ONE_ORBIT:
            return units
    return choices[0] if by_size_alone else StateUnits()
