"""Osculating and mean elements."""

from collections.abc import Sequence
from functools import cached_property

from mainprob.base.arrays import Floats
from mainprob.elements import Elements
from mainprob.ephemeris import NUMPY_SECONDS_FOR_ELEMENTS, Ephemeris
from mainprob.errors import InputError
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
        if self.job.method == "file":
            raise InputError(
                "mean elements are averages of a method's motion; fit these states first"
            )
        require_closed(self.job.orbit)
        self._averaged.check_reach(self.job.grid.farthest)

    def numpy_seconds(self) -> float:
        count = self.job.rows // self.job.orbit.size
        return self._averaged.numpy_seconds(_STATES_A_MEAN * count, self.job.grid.farthest)

    def values(self, ephemeris: Ephemeris) -> Sequence[Floats]:
        from mainprob.analysis.mean import mean_values

        mean = Elements(*mean_values(self._averaged, ephemeris.times))
        return [mean.a, mean.e, mean.i, *below_360(mean.raan, mean.argp, mean.mean_anomaly)]
