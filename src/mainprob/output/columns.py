"""The groups of columns that a table of states may have, and `columns`, which returns such a table.

A group imports what it needs only when it is used, so that the usual table starts quickly.
"""

from __future__ import annotations

import re
from collections.abc import Iterable, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from mainprob.aliases import Floats, Frame
from mainprob.ephemeris import NUMPY_SECONDS_FOR_ELEMENTS, Ephemeris
from mainprob.errors import InputError, located, suggestion
from mainprob.messages import argument, wording
from mainprob.orbit.orbit import Elements, Orbit
from mainprob.propagation.propagator import Propagator
from mainprob.propagation.rows import BLOCK_ROWS, Group, Job, Position, Velocity

if TYPE_CHECKING:
    from mainprob.earth.sites import Site, Sites
    from mainprob.estimation.covariance import CarriedCovariance

_FROM_FILE = ("file", "interpolate")  # the makers of states that are a file's own
_STATES_A_MEAN = 41


def columns(
    ephemeris: Ephemeris, groups: str | Sequence[str] | None = None, *, site: Sites | None = None
) -> dict[str, NDArray[Any]]:
    """Return an ephemeris as the columns of the command's CSV.

    Parameters
    ----------
    ephemeris : Ephemeris
        The states of one orbit or of N.
    groups : str or sequence of str, optional
        Any of position, velocity, elements, mean, geodetic, look, sigma, burns and frame, in a list
        or between commas. The default is the first three, without the elements in the ITRF. With a
        `site` it is look.
    site : optional
        One place or several for the group look, as `find_passes` takes them: geodetic latitude and
        longitude in degrees, and perhaps a height in km.

    Returns
    -------
    dict of str to ndarray
        Arrays of one length, which pandas and polars take as they are. Each name ends in its unit,
        and `utc` is datetime64[us]. The rows of N orbits follow one another. States beyond an
        orbit's end are left out.

    Raises
    ------
    InputError
        If a group is unknown, or needs what the orbit lacks, such as an epoch or a covariance.

    Examples
    --------
    >>> ephemeris = mainprob.propagate(mainprob.load("configs/leo.yaml"), [0, 60])
    >>> list(mainprob.columns(ephemeris, "geodetic"))
    ['utc', 't_s', 'latitude_deg', 'longitude_deg', 'altitude_km']
    """
    if not isinstance(ephemeris, Ephemeris):
        given = type(ephemeris).__name__
        raise InputError(f"ephemeris: expected an Ephemeris, as propagate gives, got {given}")
    job = Job.of(ephemeris, **choose_columns(groups, site, ephemeris.frame, "groups"))
    with job.in_force():
        job.review()
    table = job.table(range(job.rows))
    found = dict(zip(job.number_columns, table.numbers, strict=True))
    if table.names is not None:
        found["name"] = np.array(table.names, object)[table.owner]
    if table.utc is not None:
        from mainprob.time.epoch import as_datetime64

        found["utc"] = as_datetime64(*table.utc)
    for key, text in job.texts.items():
        found[key] = np.full(len(table.owner), text or np.nan, object if text else float)
    return {column: found[column] for column in job.columns}


def choose_columns(
    asked: str | Sequence[str] | None, site: Sites | None, frame: str | None, keyword: str
) -> dict[str, Any]:
    """Return the `groups` and the `sites` of a `Job`. The user gave `asked` as this `keyword`."""
    if asked is None and site is not None:
        asked = "look"
    elif asked is None:
        asked = "position,velocity" if frame == "ITRF" else "position,velocity,elements"
    is_list = isinstance(asked, Iterable) and not isinstance(asked, str)
    names = [str(name).strip().lower() for name in (asked if is_list else str(asked).split(","))]
    with located(argument(keyword)):
        for name in names:
            if name not in GROUPS:
                raise InputError(f"unknown group {name!r}{suggestion(name, GROUPS)}")
        if site is not None and "look" not in names:
            raise InputError("a site is given, but not the group that uses it: look")
    sites: tuple[Site, ...] = ()
    if site is not None:
        from mainprob.earth.sites import as_sites

        sites = as_sites(site)
    return {"groups": tuple(GROUPS[name] for name in dict.fromkeys(names)), "sites": sites}


class Osculating(Group):
    title = "osculating elements"
    columns: tuple[str, ...] = (
        *("a_km", "p_km", "e", "i_deg"),
        *("raan_deg", "argp_deg", "true_anomaly_deg", "arg_latitude_deg"),
    )

    def check(self) -> None:
        if self.job.axes[0] == "ITRF":
            remedy = f"choose other {argument('columns')}"
            raise InputError(f"elements mean nothing in the rotating ITRF; {remedy}")

    def numpy_seconds(self) -> float:
        return self.job.rows * NUMPY_SECONDS_FOR_ELEMENTS

    def values(self, ephemeris: Ephemeris) -> Sequence[Floats]:
        el = ephemeris.elements
        angles = el.raan, el.argp, el.true_anomaly, el.arg_latitude
        return [el.a, el.p, el.e, el.i, *map(_below_360, angles)]


class Mean(Osculating):
    """The elements averaged over the revolution about each row."""

    title = "mean elements"
    columns = (
        *("mean_a_km", "mean_e", "mean_i_deg"),
        *("mean_raan_deg", "mean_argp_deg", "mean_mean_anomaly_deg"),
    )

    @cached_property
    def _averaged(self) -> Propagator:
        """The propagator of the motion that is averaged."""
        from mainprob.analysis.mean import averaged_method

        job = self.job
        method = averaged_method(job.orbit, job.method)
        if method == job.method != "precise":
            return job.propagator  # it has the arcs already
        return Propagator(job.orbit, method, 1, job.frame, "nan")

    def check(self) -> None:
        from mainprob.analysis.mean import require_closed

        super().check()
        require_closed(self.job.orbit)
        self._averaged.check_reach(self.job.grid.farthest)

    def numpy_seconds(self) -> float:
        count = _STATES_A_MEAN * self.job.rows_an_orbit
        return self._averaged.numpy_seconds(count, self.job.grid.farthest)

    def values(self, ephemeris: Ephemeris) -> Sequence[Floats]:
        from mainprob.analysis.mean import mean_values

        if self.job.method in _FROM_FILE:
            # Average the J2 orbit through each state, so that no revolution leaves the file.
            coasting = Propagator(_orbits_through(ephemeris), "precise", 1)
            values = mean_values(coasting, np.zeros((1, 1)))
        else:
            values = mean_values(self._averaged, ephemeris.times)
        el = Elements(*(value.reshape(ephemeris.times.shape) for value in values))
        return [el.a, el.e, el.i, *map(_below_360, (el.raan, el.argp, el.mean_anomaly))]


class Geodetic(Group):
    """The point below the satellite, and the height above it."""

    title, columns = "WGS 84", ("latitude_deg", "longitude_deg", "altitude_km")
    is_earth_fixed = True

    def check(self) -> None:
        self.job.orbit.require_dated_earth("the geodetic group")

    def values(self, ephemeris: Ephemeris) -> Sequence[Floats]:
        from mainprob.earth.sites import geodetic

        position = ephemeris.earth_fixed()[0]
        # ERFA gives a pole for NaN, where this keeps it.
        return [value + 0 * position[..., 0] for value in geodetic(position)]


class Look(Group):
    """Where to point from a site, and how fast the range changes.

    With several sites, each has the four columns after its name, or after site1, site2 and so on.
    """

    is_earth_fixed = True

    def __init__(self, job: Job) -> None:
        super().__init__(job)
        self.title = "seen from " + "; ".join(map(str, job.sites))
        names = [site.name or f"site{number}" for number, site in enumerate(job.sites, 1)]
        prefixes = [re.sub(r"\W+", "_", name) + "_" for name in names] if len(names) > 1 else [""]
        self.columns = tuple(
            prefix + column
            for prefix in prefixes
            for column in ("azimuth_deg", "elevation_deg", "range_km", "range_rate_km_s")
        )

    def check(self) -> None:
        self.job.orbit.require_dated_earth("the look group")
        if not self.job.sites:
            how = wording(command="--site LAT,LON[,HEIGHT], or site=", python="site=(LAT, LON)")
            raise InputError(f"the look group needs a site: {how}")
        if len(set(self.columns)) < len(self.columns):
            raise InputError("the names of two sites make the same column; rename one")

    def values(self, ephemeris: Ephemeris) -> Sequence[Floats]:
        from mainprob.earth.sites import look_angles

        state = ephemeris.earth_fixed()
        looks = (look_angles(*site.local(*state)) for site in self.job.sites)
        return [column for azimuth, *others in looks for column in (_below_360(azimuth), *others)]


class Sigma(Group):
    """The orbit's covariance, carried to each row."""

    title = "standard deviation of the position"
    columns = ("sigma_radial_km", "sigma_along_km", "sigma_cross_km")

    @cached_property
    def _carried(self) -> CarriedCovariance:
        from mainprob.estimation.covariance import CarriedCovariance

        job = self.job
        is_long = job.orbit.size == 1 and job.rows > 4 * BLOCK_ROWS
        return CarriedCovariance(job.orbit, job.source_method, job.grid.farthest, apart=is_long)

    def check(self, purpose: str = "the sigma group") -> None:
        from mainprob.estimation import covariance

        job = self.job
        covariance.check(job.orbit, job.source_method, purpose)
        covariance.warn_of_exact_burns(
            job.orbit, job.source_method, job.grid.earliest, job.grid.latest
        )

    def numpy_seconds(self) -> float:
        from mainprob.estimation.covariance import numpy_seconds

        job = self.job
        return numpy_seconds(job.orbit, job.source_method, job.rows_an_orbit, job.grid.farthest)

    def values(self, ephemeris: Ephemeris) -> Sequence[Floats]:
        return list(np.moveaxis(self._carried.sigmas(ephemeris.times), 2, 0))

    def matrices(self, seconds: Floats, frame: Frame) -> Floats:
        """Return the whole covariances of one orbit, for an OEM: shape (times, 6, 6)."""
        return np.asarray(self._carried.at(seconds[None], frame)[0])


class BurnTotals(Group):
    """The Δv that the burns have spent so far, and the mass that is left."""

    title, columns = "burns", ("dv_km_s", "mass_kg")

    def check(self) -> None:
        if self.job.method in _FROM_FILE:
            raise InputError(
                "the burns group needs a flight plan, which a file's states do not have"
            )

    def texts(self) -> dict[str, str]:
        return {"mass_kg": ""} if self.job.orbit.mass is None else {}

    def values(self, ephemeris: Ephemeris) -> Sequence[Floats]:
        with np.errstate(all="ignore"):
            dv, mass = self.job.propagator.solver.totals(ephemeris.times)
        return [dv] if self.job.orbit.mass is None else [dv, mass]


class FrameName(Group):
    """The frame, in every row, so that a table says what its axes are wherever it goes."""

    title, columns = "frame", ("frame",)

    def texts(self) -> dict[str, str]:
        frame, frozen = self.job.axes
        # A bare TOD or TEME would be read back as following the date.
        is_frozen = frozen is not None and frame in ("TOD", "TEME")
        return {"frame": f"{frame} {frozen}" if is_frozen else frame or "none"}


GROUPS: dict[str, type[Group]] = {
    "position": Position,
    "velocity": Velocity,
    "elements": Osculating,
    "mean": Mean,
    "geodetic": Geodetic,
    "look": Look,
    "sigma": Sigma,
    "burns": BurnTotals,
    "frame": FrameName,
}


def _below_360(degrees: Floats) -> Floats:
    """Turn an angle that would be printed as 360 into 0."""
    return np.where(degrees < 360 - 1e-12, degrees, 0.0)


def _orbits_through(ephemeris: Ephemeris) -> Orbit:
    """Make an orbit of each state, for a dated ephemeris of shape (orbits, times)."""
    orbit = ephemeris.orbit
    assert orbit.epoch is not None
    return Orbit.from_state(
        ephemeris.position.reshape(-1, 3),
        ephemeris.velocity.reshape(-1, 3),
        orbit.body,
        epoch=orbit.epoch[..., None].plus(ephemeris.times)[np.ones(ephemeris.times.shape, bool)],
        frame=ephemeris.frame,
        frame_epoch=ephemeris.frame_epoch,
    )
