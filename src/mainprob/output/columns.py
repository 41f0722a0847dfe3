"""The table of column groups. It imports none of them."""

from __future__ import annotations

import re
from collections.abc import Iterable, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from mainprob.aliases import Floats
from mainprob.earth.sites import geodetic, look_angles
from mainprob.ephemeris import NUMPY_SECONDS_FOR_ELEMENTS, Ephemeris
from mainprob.errors import InputError, located, suggestion
from mainprob.estimation import covariance
from mainprob.orbit.orbit import Elements, Orbit
from mainprob.propagation.propagator import Propagator
from mainprob.propagation.rows import BLOCK_ROWS, GROUPS, Group, Job, StateJob, below_360

if TYPE_CHECKING:
    from mainprob.earth.sites import Sites


def choose_groups(
    asked: str | Sequence[str] | None, frame: str | None, place: str, has_site: bool = False
) -> tuple[str, ...]:
    """From names, in a list or between commas. By default, the state and its elements.

    A site is there for the group `look` alone, which then is the default.
    """
    if asked is None and has_site:
        return ("look",)
    if asked is None:
        return ("position", "velocity") if frame == "ITRF" else ("position", "velocity", "elements")
    parts = (
        asked
        if isinstance(asked, Iterable) and not isinstance(asked, str)
        else str(asked).split(",")
    )
    groups = tuple(dict.fromkeys(str(part).strip().lower() for part in parts))
    with located(place):
        for group in groups:
            if group not in GROUPS:
                raise InputError(f"unknown group {group!r}{suggestion(group, GROUPS)}")
        if has_site and "look" not in groups:
            raise InputError("a site is given, but not the group that uses it: look")
    return groups


# --- Position and velocity.


class Position(Group):
    title, columns = "position", ("x_km", "y_km", "z_km")

    def values(self, ephemeris: Ephemeris) -> Sequence[Floats]:
        return list(np.moveaxis(ephemeris.position, -1, 0))


class Velocity(Group):
    title, columns = "velocity", ("vx_km_s", "vy_km_s", "vz_km_s")

    def values(self, ephemeris: Ephemeris) -> Sequence[Floats]:
        return list(np.moveaxis(ephemeris.velocity, -1, 0))


# --- Osculating and mean elements.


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


# --- The point below the satellite, and its height.


class Geodetic(Group):
    title, columns = "WGS 84", ("latitude_deg", "longitude_deg", "altitude_km")
    is_earth_fixed = True

    def check(self) -> None:
        self.job.orbit.require_dated_earth("the geodetic group")

    def values(self, ephemeris: Ephemeris) -> Sequence[Floats]:
        position = ephemeris.earth_fixed()[0]
        # ERFA gives a pole for NaN, where this keeps it.
        return [value + 0 * position[..., 0] for value in geodetic(position)]


# --- Where to point from a site, and how fast the range changes.


_COLUMNS = "azimuth_deg", "elevation_deg", "range_km", "range_rate_km_s"


class Look(Group):
    """With several sites, each has the four columns after its name, or after site1, site2..."""

    is_earth_fixed = True

    def __init__(self, job: StateJob) -> None:
        super().__init__(job)
        self.title = "seen from " + "; ".join(map(str, job.sites))
        prefixes = [
            re.sub(r"\W+", "_", site.name or f"site{number}") + "_"
            for number, site in enumerate(job.sites, 1)
        ]
        prefixes = prefixes if len(prefixes) > 1 else [""]
        self.columns = tuple(prefix + column for prefix in prefixes for column in _COLUMNS)

    def check(self) -> None:
        self.job.orbit.require_dated_earth("the look group")
        if not self.job.sites:
            raise InputError("the look group needs a site: --site LAT,LON[,HEIGHT], or site=")
        if len(set(self.columns)) < len(self.columns):
            raise InputError("the names of two sites make the same column; rename one")

    def values(self, ephemeris: Ephemeris) -> Sequence[Floats]:
        state = ephemeris.earth_fixed()
        values = []
        for site in self.job.sites:
            azimuth, *others = look_angles(*site.local(*state))
            values += [*below_360(azimuth), *others]
        return values


# --- The orbit's covariance, carried along: standard deviations of the position.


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


# --- What the burns have cost so far.


class BurnTotals(Group):
    title, columns = "burns", ("dv_km_s", "mass_kg")

    def check(self) -> None:
        if self.job.method in ("file", "interpolate"):
            raise InputError(
                "the burns group needs a flight plan, which a file's states do not have"
            )

    def texts(self) -> dict[str, str]:
        return {"mass_kg": ""} if self.job.orbit.mass is None else {}

    def values(self, ephemeris: Ephemeris) -> Sequence[Floats]:
        with np.errstate(all="ignore"):
            dv, mass = self.job.propagator.solver.totals(ephemeris.times)
        return [dv] if self.job.orbit.mass is None else [dv, mass]


# --- The frame, in every row, so that a table says what its axes are wherever it goes.


class FrameName(Group):
    title, columns = "frame", ("frame",)

    def texts(self) -> dict[str, str]:
        frame, frozen = self.job.axes
        # A bare TOD or TEME would be read back as following the date.
        is_frozen = frozen is not None and frame in ("TOD", "TEME")
        return {"frame": f"{frame} {frozen}" if is_frozen else frame or "none"}

    def values(self, ephemeris: Ephemeris) -> Sequence[Floats]:
        return []


# --- An ephemeris as named columns.


def columns(
    ephemeris: Ephemeris, groups: str | Sequence[str] | None = None, *, site: Sites | None = None
) -> dict[str, NDArray[Any]]:
    """The columns of the command's CSV, by name. pandas and polars take the result as it is.

    `groups` are those of `--columns`. N orbits follow one another, and `utc` is datetime64[us].
    The group `look` needs a `site`: latitude and longitude in degrees, and perhaps a height in km.
    """
    job = job_of(ephemeris, groups, "groups", site)
    with job.in_force():
        job.review()
    table = job.table(range(job.rows))
    labels: dict[str, NDArray[Any]] = {}
    if table.names is not None:
        labels["name"] = np.array(table.names, object)[table.owner]
    if table.utc is not None:
        from mainprob.time.epoch import as_datetime64

        labels["utc"] = as_datetime64(*table.utc)
    for key, text in job.texts.items():
        labels[key] = np.full(len(table.owner), text or np.nan, object if text else float)
    found = labels | dict(zip(job.number_columns, table.numbers, strict=True))
    return {column: found[column] for column in job.columns}


def job_of(
    ephemeris: Ephemeris, groups: str | Sequence[str] | None, place: str, site: Sites | None = None
) -> Job:
    if not isinstance(ephemeris, Ephemeris):
        given = type(ephemeris).__name__
        raise InputError(f"ephemeris: expected an Ephemeris, as propagate gives, got {given}")
    chosen = choose_groups(groups, ephemeris.frame, place, site is not None)
    if site is None:
        return Job.of(ephemeris, groups=chosen)
    from mainprob.earth.sites import as_sites

    return Job.of(ephemeris, groups=chosen, sites=as_sites(site))
