"""An ephemeris as named columns."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mainprob.ephemeris import Ephemeris
from mainprob.errors import InputError
from mainprob.tables.groups import choose_groups
from mainprob.tables.job import Job


def columns(
    ephemeris: Ephemeris, groups: str | Sequence[str] | None = None
) -> dict[str, NDArray[Any]]:
    """The columns of the command's CSV, by name. pandas and polars take the result as it is.

    `groups` are those of `--columns`. N orbits follow one another, and `utc` is datetime64[us].
    """
    job = job_of(ephemeris, groups, "groups")
    job.review()
    table = job.table(range(job.rows))
    labels: dict[str, NDArray[Any]] = {}
    if table.names is not None:
        labels["name"] = np.array(table.names, object)[table.owner]
    if table.utc is not None:
        from mainprob.earth.time import as_datetime64

        labels["utc"] = as_datetime64(*table.utc)
    return labels | dict(zip(job.number_columns, table.numbers, strict=True))


def job_of(ephemeris: Ephemeris, groups: str | Sequence[str] | None, place: str) -> Job:
    if not isinstance(ephemeris, Ephemeris):
        raise InputError(f"ephemeris: expected an Ephemeris, got {type(ephemeris).__name__}")
    return Job.of(ephemeris, choose_groups(groups, ephemeris.frame, place))
