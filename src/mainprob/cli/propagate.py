"""mainprob propagate."""

import os
from contextlib import nullcontext
from typing import TYPE_CHECKING

import click

from mainprob import engine
from mainprob.cli import options
from mainprob.cli.options import Output, site_option
from mainprob.errors import InputError, located
from mainprob.formats import FORMATS, SUFFIXES
from mainprob.formats.source import Source
from mainprob.inputs.request import Reading, Rows, Run, protect_inputs, read_input
from mainprob.messages import OldListener
from mainprob.output.columns import choose_groups
from mainprob.output.destination import choose_format
from mainprob.output.write import write_rows, writer_for
from mainprob.propagation.propagator import Propagator
from mainprob.propagation.rows import GROUPS, Job
from mainprob.propagation.sampling import regular_grid

if TYPE_CHECKING:
    from mainprob.earth.sites import Site


@click.command()
@click.argument("path", type=options.INPUT, metavar="INPUT")
@options.run(options.method_option, options.span_options, options.step_option)
@options.gathered(
    "rows",
    Rows,
    click.option(
        "--times", metavar="FILE", help="Seconds or dates, one a line; - is standard input."
    ),
    click.option(
        "--columns", metavar="LIST", help=f"Of {', '.join(GROUPS)}. Default: the first three."
    ),
    click.option("--covariance", is_flag=True, help="Write an OEM with each state's covariance."),
    site_option("A place for the group look"),
    options.frame_option,
    click.option(
        "--threads", type=click.IntRange(min=1), metavar="N", help="Default: every core, up to 8."
    ),
    click.option(
        "--scheduler",
        metavar="ADDRESS",
        help="Run on this Dask cluster, or on a 'local' one; -o names a folder.",
    ),
    click.option("-v", "--verbose", is_flag=True, help="Say which path runs: numpy or compiled."),
)
@options.output(*FORMATS)
@options.originator_option
@options.reading
def propagate(path: str, reading: Reading, run: Run, rows: Rows, output: Output) -> None:
    """Write the states of the orbit or orbits in INPUT.

    INPUT is a YAML config, a catalogue CSV, a TLE or OMM, an OPM, or an ephemeris file (OEM, SP3,
    STK, Starlink); - is standard input.

    \b
    Examples:
      mainprob propagate configs/leo.yaml
      mainprob propagate configs/leo.yaml --method precise --span 7d -o leo.oem
      mainprob propagate configs/real-leo.yaml --force solar_flux=200
      mainprob propagate configs/constellation.csv --columns geodetic > tracks.csv
    """

    propagate_file(path, reading, run, rows, output, OldListener())


# --- From an input file to an ephemeris file.


def propagate_file(
    path: str, reading: Reading, run: Run, rows: Rows, output: Output, listener: OldListener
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
        from mainprob.output import cluster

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
        from mainprob.formats.table.times import read_times

        grid = read_times(rows.times, orbit)
    sites: tuple[Site, ...] = ()
    if rows.sites:
        from mainprob.earth.sites import as_sites

        sites = as_sites(rows.sites)
    return Job.propagating(
        propagator, grid, frame=rows.frame, groups=groups, sites=sites, is_named=is_named
    )
