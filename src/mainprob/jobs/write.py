"""The library's way to the commands' files."""

from __future__ import annotations

import os
from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

from mainprob.ephemeris import Ephemeris
from mainprob.errors import InputError, suggestion
from mainprob.estimation.result import Fit
from mainprob.jobs.identity import identified
from mainprob.jobs.listener import Listener
from mainprob.jobs.request import Reading
from mainprob.jobs.runner import write_rows, writer_for
from mainprob.orbit import Orbit
from mainprob.tables.columns import job_of
from mainprob.writers import FORMATS, SUFFIXES, fitted
from mainprob.writers.destination import choose_format, write_bytes

if TYPE_CHECKING:
    from mainprob.analysis.events.sites import Sites


def write(
    ephemeris: Ephemeris | Fit | Orbit,
    path: str | os.PathLike[str],
    *,
    format: str | None = None,
    columns: str | Sequence[str] | None = None,
    site: Sites | None = None,
    covariance: bool = False,
    name: str | None = None,
    number: str | int | None = None,
    designator: str | None = None,
    originator: str | None = None,
) -> None:
    """Write what a command would, in the format that the path's suffix names.

    An `Ephemeris` becomes CSV, OEM, STK or Parquet, as from `mainprob propagate`. A `Fit` or an
    `Orbit` becomes a config, OPM, TLE or OMM, as from `mainprob fit`. The keywords are the
    commands' options. A file is replaced only once it is whole.
    """
    if not isinstance(ephemeris, Ephemeris | Fit | Orbit):
        given = type(ephemeris).__name__
        raise InputError(f"ephemeris: expected an Ephemeris, a Fit or an Orbit, got {given}")
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"path: expected the name of a file, got {type(path).__name__}")
    identity = Reading(
        name=name, number=None if number is None else str(number), designator=designator,
        originator=originator,
    )  # fmt: skip
    subject: Ephemeris | Fit | Orbit = (
        identified(ephemeris, identity, "")
        if isinstance(ephemeris, Orbit)
        else replace(ephemeris, orbit=identified(ephemeris.orbit, identity, ""))
    )
    file, listener = os.fsdecode(path), Listener()
    kind = _format_for(isinstance(subject, Ephemeris), file, format and str(format).lower())
    if isinstance(subject, Ephemeris):
        job = replace(job_of(subject, columns, "columns", site), is_named=name is not None)
        chosen_by = "columns" if columns is not None else "site" if job.sites else None
        with job.in_force():
            writer = writer_for(job, kind, chosen_by, "covariance" if covariance else None)
            listener.warn(writer.job.review() + writer.notes)
            write_rows(writer, file, None, listener)
    elif columns is not None or site is not None or covariance:
        raise InputError("columns, site and covariance are for an Ephemeris; propagate the orbit")
    else:
        text, messages = fitted.orbit_text(subject, kind)
        listener.warn(messages.warnings)
        write_bytes(file, text.encode())


def _format_for(is_ephemeris: bool, file: str, named: str | None) -> str:
    suffixes = SUFFIXES | fitted.SUFFIXES if is_ephemeris else fitted.SUFFIXES | SUFFIXES
    kind = choose_format(file, named, suffixes, ("path", "format="))
    if is_ephemeris and kind in fitted.FORMATS:
        raise InputError(f"format {kind} holds an orbit, not its states; write a Fit or an Orbit")
    if not is_ephemeris and kind in FORMATS:
        raise InputError(
            f"format {kind} holds states, so propagate the orbit first; "
            f"an orbit is written as {', '.join(fitted.SUFFIXES)}"
        )
    if kind not in (known := FORMATS if is_ephemeris else fitted.FORMATS):
        raise InputError(f"unknown format {kind!r}{suggestion(kind, known)}")
    return kind
