"""mainprob propagate."""

import click

from mainprob.cli import options
from mainprob.cli.console import Console
from mainprob.cli.sites import site_option
from mainprob.jobs.request import Output, Reading, Rows, Run
from mainprob.tables.groups import GROUPS
from mainprob.writers import FORMATS


@click.command(short_help="Write an ephemeris.")
@click.argument("path", metavar="INPUT")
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
    from mainprob.jobs.propagate import propagate_file

    propagate_file(path, reading, run, rows, output, Console(reading.strict))
