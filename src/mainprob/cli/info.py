"""mainprob info."""

import click

from mainprob.cli import options
from mainprob.cli.console import Console
from mainprob.jobs.request import Output, Reading


@click.command(short_help="Describe an orbit.")
@click.argument("path", metavar="INPUT")
@options.output("table", "json", default="table")
@options.reading
def info(path: str, reading: Reading, output: Output) -> None:
    """Describe the orbit in INPUT: osculating and mean elements, heights, periods, the rates of
    the node and the periapsis, and for how long each method can be trusted.

    \b
    Examples:
      mainprob info configs/molniya.yaml
      mainprob info configs/leo.yaml --format json
    """
    from mainprob.jobs.info import describe

    describe(path, reading, output, Console(reading.strict))
