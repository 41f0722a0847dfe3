"""The library's way to the command's files."""

from __future__ import annotations

import os
from collections.abc import Sequence
from typing import TYPE_CHECKING

from mainprob.ephemeris import Ephemeris
from mainprob.errors import InputError
from mainprob.jobs.listener import Listener
from mainprob.jobs.runner import write_rows, writer_for
from mainprob.tables.columns import job_of
from mainprob.writers import SUFFIXES
from mainprob.writers.destination import choose_format

if TYPE_CHECKING:
    from mainprob.analysis.events.sites import Sites


def write(
    ephemeris: Ephemeris,
    path: str | os.PathLike[str],
    *,
    format: str | None = None,
    columns: str | Sequence[str] | None = None,
    site: Sites | None = None,
) -> None:
    """Write what `mainprob propagate` would: CSV, OEM, STK or Parquet, by the path's suffix.

    `format`, `columns` and `site` are as the command's options. A file is replaced only once it
    is whole.
    """
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"path: expected the name of a file, got {type(path).__name__}")
    name, job = os.fsdecode(path), job_of(ephemeris, columns, "columns", site)
    kind = choose_format(name, format and str(format).lower(), SUFFIXES, ("path", "format="))
    chosen_by = "columns" if columns is not None else "site" if job.sites else None
    writer, listener = writer_for(job, kind, chosen_by), Listener()
    listener.warn(writer.job.review() + writer.notes)
    write_rows(writer, name, None, listener)
