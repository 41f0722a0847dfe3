"""From an input file to an ephemeris file."""

import os
from contextlib import nullcontext
from typing import TYPE_CHECKING

from mainprob import engine
from mainprob.errors import InputError, located
from mainprob.jobs.inputs import protect_inputs, read_input
from mainprob.jobs.listener import Listener
from mainprob.jobs.request import Output, Reading, Rows, Run
from mainprob.jobs.runner import write_rows, writer_for
from mainprob.propagation.propagator import Propagator
from mainprob.propagation.sampling import regular_grid
from mainprob.readers.source import Source
from mainprob.tables.groups import choose_groups
from mainprob.tables.job import Job
from mainprob.writers import SUFFIXES
from mainprob.writers.destination import choose_format

if TYPE_CHECKING:
    from mainprob.earth.geodetic import Site


def propagate_file(
    path: str, reading: Reading, run: Run, rows: Rows, output: Output, listener: Listener
) -> None:
    _check_usage(path, run, rows, output)
    kind = "parquet" if rows.scheduler else _format(output, rows.covariance)
    protect_inputs((path, rows.times, *reading.data_files), [output.path])
    # A cluster's folder is marked with the job's every digit, which must not depend on the kernels.
    with engine.decided(False) if rows.scheduler else nullcontext():
        source = read_input(path, reading, run, listener)
        job = _job(source, rows, reading.name is not None)
    chosen_by = "--columns" if rows.columns is not None else "--site" if job.sites else None
    writer = writer_for(job, kind, chosen_by, "--covariance" if rows.covariance else None)
    warnings = writer.job.review()
    uses_frame = bool(writer.job.frame or writer.job.is_earth_fixed or writer.job.model)
    ends = job.grid.earliest, job.grid.latest
    listener.warn(source.review(job.propagator, *ends, uses_frame=uses_frame) + warnings)
    for note in writer.notes:
        listener.note(note)
    if rows.scheduler and output.path:
        from mainprob.jobs import cluster

        cluster.write_parts(writer.job, rows.scheduler, output.path, rows.threads, listener)
    else:
        write_rows(writer, output.path, rows.threads, listener, rows.verbose)


def _format(output: Output, with_covariance: bool) -> str:
    if with_covariance:  # the OEM comes first, and so is the default
        return choose_format(output.path or "-", output.format, {".oem": "oem"} | SUFFIXES)
    return choose_format(output.path, output.format, SUFFIXES)


def _check_usage(path: str, run: Run, rows: Rows, output: Output) -> None:
    if rows.times is not None:
        for key in ("start", "span", "stop", "step"):
            if getattr(run, key) is not None:
                raise InputError(f"--times gives every time, so it cannot go with --{key}")
        if rows.times == path == "-":
            raise InputError("INPUT and --times cannot both be standard input")
    by_suffix = SUFFIXES.get(os.path.splitext(output.path or "")[1].lower(), "parquet")
    if rows.scheduler and (
        output.path in (None, "", "-") or (output.format or by_suffix) != "parquet"
    ):
        raise InputError("--scheduler writes Parquet parts: name their folder with -o")


def _job(source: Source, rows: Rows, is_named: bool) -> Job:
    orbit = source.orbit
    # The blocks of one orbit share its propagator, and have a thread each.
    threads = rows.threads if orbit.size > 1 else 1
    with located("--frame"):
        propagator = Propagator(orbit, source.method, threads, rows.frame, "nan")
    groups = choose_groups(rows.columns, propagator.frame, "--columns", bool(rows.sites))
    if rows.times is None:
        grid = regular_grid(propagator, source.settings)
    else:
        from mainprob.readers.times.reader import read_times

        grid = read_times(rows.times, orbit, source.messages)
    sites: tuple[Site, ...] = ()
    if rows.sites:
        from mainprob.readers.sites import read_sites

        sites = read_sites(rows.sites, source.messages)
    return Job.propagating(
        propagator, grid, frame=rows.frame, groups=groups, sites=sites, is_named=is_named
    )
