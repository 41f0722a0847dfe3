"""An ephemeris as named columns."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from mainprob.ephemeris import Ephemeris
from mainprob.errors import InputError
from mainprob.tables.groups import choose_groups
from mainprob.tables.job import Job

if TYPE_CHECKING:
    from mainprob.analysis.events.sites import Sites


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
        from mainprob.time.scales import as_datetime64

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
    from mainprob.analysis.events.sites import as_sites

    return Job.of(ephemeris, groups=chosen, sites=as_sites(site))
