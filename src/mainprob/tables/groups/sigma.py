"""The orbit's covariance, carried along: standard deviations of the position."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from mainprob.base.arrays import Floats
from mainprob.ephemeris import Ephemeris
from mainprob.estimation import covariance
from mainprob.tables.group import Group
from mainprob.tables.states import BLOCK_ROWS


class Sigma(Group):
    title = "standard deviation of the position"
    columns = ("sigma_radial_km", "sigma_along_km", "sigma_cross_km")

    def check(self) -> None:
        covariance.check(self.job.orbit, self.job.method, "the sigma group")

    def numpy_seconds(self) -> float:
        job = self.job
        count = job.rows // job.orbit.size
        return covariance.numpy_seconds(job.orbit, job.method, count, job.grid.farthest)

    def values(self, ephemeris: Ephemeris) -> Sequence[Floats]:
        return list(np.moveaxis(self._carried.sigmas(ephemeris.times), 2, 0))

    @cached_property
    def _carried(self) -> covariance.CarriedCovariance:
        job = self.job
        is_long = job.orbit.size == 1 and job.rows > 4 * BLOCK_ROWS
        return covariance.CarriedCovariance(job.orbit, job.method, job.grid.farthest, apart=is_long)
