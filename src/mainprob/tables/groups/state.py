"""Position and velocity."""

from collections.abc import Sequence

import numpy as np

from mainprob.base.arrays import Floats
from mainprob.ephemeris import Ephemeris
from mainprob.tables.group import Group


class Position(Group):
    title, columns = "position", ("x_km", "y_km", "z_km")

    def values(self, ephemeris: Ephemeris) -> Sequence[Floats]:
        return list(np.moveaxis(ephemeris.position, -1, 0))


class Velocity(Group):
    title, columns = "velocity", ("vx_km_s", "vy_km_s", "vz_km_s")

    def values(self, ephemeris: Ephemeris) -> Sequence[Floats]:
        return list(np.moveaxis(ephemeris.velocity, -1, 0))
