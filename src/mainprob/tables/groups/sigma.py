"""The orbit's covariance, carried along: standard deviations of the position."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from mainprob.base.arrays import Floats
from mainprob.ephemeris import Ephemeris
from mainprob.errors import InputError
from mainprob.estimation.transition import NEIGHBOURS, Neighbours, check_method
from mainprob.tables.group import Group
from mainprob.tables.job import BLOCK_ROWS


class Sigma(Group):
    title = "standard deviation of the position"
    columns = ("sigma_radial_km", "sigma_along_km", "sigma_cross_km")

    def check(self) -> None:
        check_method(self.job.method, "the sigma group")
        self._covariance()

    def numpy_seconds(self) -> float:
        job = self.job
        count = job.rows // job.orbit.size
        return NEIGHBOURS * job.propagator.numpy_seconds(count, job.grid.farthest)

    def values(self, ephemeris: Ephemeris) -> Sequence[Floats]:
        return list(np.moveaxis(self._neighbours.sigmas(ephemeris.times, self._covariance()), 2, 0))

    def _covariance(self) -> Floats:
        covariance = self.job.orbit.metadata.covariance
        if covariance is None:
            raise InputError(
                "the sigma group needs a covariance: from a config's 'covariance:', an OPM or a fit"
            )
        return covariance

    @cached_property
    def _neighbours(self) -> Neighbours:
        job = self.job
        is_long = job.orbit.size == 1 and job.rows > 4 * BLOCK_ROWS
        return Neighbours(job.orbit, job.method, job.grid.farthest, 1, apart=is_long)
