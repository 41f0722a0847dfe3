"""Osculating and mean elements."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from mainprob.base.arrays import Floats
from mainprob.elements import Elements
from mainprob.ephemeris import NUMPY_SECONDS_FOR_ELEMENTS, Ephemeris
from mainprob.errors import InputError
from mainprob.orbit import Orbit
from mainprob.propagation.propagator import Propagator
from mainprob.tables.group import Group, below_360

_STATES_A_MEAN = 41


class Osculating(Group):
    title = "osculating elements"
    columns: tuple[str, ...] = (
        "a_km", "p_km", "e", "i_deg", "raan_deg", "argp_deg", "true_anomaly_deg",
        "arg_latitude_deg",
    )  # fmt: skip

    def check(self) -> None:
        if self.job.axes[0] == "ITRF":
            raise InputError("elements mean nothing in the rotating ITRF; choose other --columns")

    def numpy_seconds(self) -> float:
        return self.job.rows * NUMPY_SECONDS_FOR_ELEMENTS

    def values(self, ephemeris: Ephemeris) -> Sequence[Floats]:
        el = ephemeris.elements
        return [
            el.a,
            el.p,
            el.e,
            el.i,
            *below_360(el.raan, el.argp, el.true_anomaly, el.arg_latitude),
        ]


def _coasting_means(ephemeris: Ephemeris) -> Elements:
    """Of the J2 orbit through each of a file's states, so that no average leaves the file."""
    from mainprob.analysis.mean import mean_values

    orbit, shape = ephemeris.orbit, ephemeris.position.shape[:-1]
    assert orbit.epoch is not None
    dates = orbit.epoch[..., None].plus(np.broadcast_to(ephemeris.times, shape))
    states = Orbit.from_state(
        ephemeris.position.reshape(-1, 3), ephemeris.velocity.reshape(-1, 3), orbit.body,
        epoch=dates[np.ones(shape, bool)], frame=ephemeris.frame, frame_epoch=ephemeris.frame_epoch,
    )  # fmt: skip
    values = mean_values(Propagator(states, "precise", 1), np.zeros((1, 1)))
    return Elements(*(value.reshape(shape) for value in values))


class Mean(Osculating):
    title = "mean elements"
    columns = (
        "mean_a_km", "mean_e", "mean_i_deg", "mean_raan_deg", "mean_argp_deg",
        "mean_mean_anomaly_deg",
    )  # fmt: skip

    @cached_property
    def _averaged(self) -> Propagator:
        from mainprob.analysis.mean import averaged_method

        job = self.job
        method = averaged_method(job.orbit, job.method)
        # The job's own propagator has the arcs already.
        return (
            job.propagator
            if method == job.method != "precise"
            else Propagator(job.orbit, method, 1, job.frame, "nan")
        )

    def check(self) -> None:
        from mainprob.analysis.mean import require_closed

        super().check()
        require_closed(self.job.orbit)
        self._averaged.check_reach(self.job.grid.farthest)

    def numpy_seconds(self) -> float:
        count = self.job.rows // self.job.orbit.size
        return self._averaged.numpy_seconds(_STATES_A_MEAN * count, self.job.grid.farthest)

    def values(self, ephemeris: Ephemeris) -> Sequence[Floats]:
        from mainprob.analysis.mean import mean_values

        if self.job.method in ("file", "interpolate"):
            mean = _coasting_means(ephemeris)
        else:
            mean = Elements(*mean_values(self._averaged, ephemeris.times))
        return [mean.a, mean.e, mean.i, *below_360(mean.raan, mean.argp, mean.mean_anomaly)]
