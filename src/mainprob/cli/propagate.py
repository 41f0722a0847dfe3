"""mainprob propagate."""

import os
from contextlib import nullcontext

import click

from mainprob import engine
from mainprob.cli import options
from mainprob.cli.options import Output
from mainprob.errors import InputError
from mainprob.formats import FORMATS, SUFFIXES
from mainprob.formats.source import ReadOptions
from mainprob.inputs.load import read_orbit
from mainprob.output.columns import GROUPS
from mainprob.output.write import states_format, write_rows, writer_for
from mainprob.propagation.sampling import listed_grid
from mainprob.time.span import RunSettings


@click.command(cls=options.Command)
@click.argument("path", type=options.INPUT, metavar="INPUT")
@options.run_options(options.method_option, options.span_options, options.step_option)
@click.option(
    "--times",
    type=options.INPUT,
    metavar="FILE",
    help="Seconds or dates, one a line; - is standard input.",
)
@click.option(
    "--columns", metavar="LIST", help=f"Of {', '.join(GROUPS)}. Default: the first three."
)
@click.option("--covariance", is_flag=True, help="Write an OEM with each state's covariance.")
@options.site_option("A place for the group look")
@options.frame_option
@click.option(
    "--threads", type=click.IntRange(min=1), metavar="N", help="Default: every core, up to 8."
)
@click.option(
    "--scheduler",
    metavar="ADDRESS",
    help="Run on this Dask cluster, or on a 'local' one; -o names a folder.",
)
@click.option("-v", "--verbose", is_flag=True, help="Say which path runs: numpy or compiled.")
@options.output(*FORMATS)
@options.originator_option
@options.input_options
def propagate(
    path: str,
    reading: ReadOptions,
    run: RunSettings,
    output: Output,
    times: str | None,
    columns: str | None,
    covariance: bool,
    sites: tuple[str, ...],
    frame: str | None,
    threads: int | None,
    scheduler: str | None,
    verbose: bool,
) -> None:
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
    if times is not None and (clash := run.start or run.span or run.step):
        raise InputError(f"--times gives every time, so it cannot go with {clash.place}")
    folder = _folder_of_parts(output) if scheduler else ""
    format = "parquet" if scheduler else states_format(output.path, output.format, covariance)
    # A cluster's folder is marked with the job's every digit, which must not depend on the kernels.
    with engine.decided(False) if scheduler else nullcontext():
        orbit = read_orbit(path, reading, run)
        grid = None
        if times is not None:
            from mainprob.formats.table.times import read_times

            grid = listed_grid(orbit.size, *read_times(times, orbit.epoch))
        writer = writer_for(
            orbit,
            format,
            columns=columns,
            site=sites or None,
            covariance=covariance,
            is_named=reading.labels["name"] is not None,
            frame=frame,
            threads=threads,
            grid=grid,
        )
    if scheduler:
        from mainprob.output.cluster import write_parts

        write_parts(writer.job, scheduler, folder, threads)
    else:
        write_rows(writer, output.path, threads, verbose)


def _folder_of_parts(output: Output) -> str:
    """Return the folder that -o names for a cluster's parts."""
    by_suffix = SUFFIXES.get(os.path.splitext(output.path or "")[1].lower(), "parquet")
    if not output.path or output.path == "-" or (output.format or by_suffix) != "parquet":
        raise InputError("--scheduler writes Parquet parts: name their folder with -o")
    return output.path
