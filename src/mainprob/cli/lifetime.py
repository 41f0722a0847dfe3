"""mainprob lifetime."""

import click

from mainprob.cli import options
from mainprob.cli.console import Console
from mainprob.jobs.request import Output, Reading, Run


@click.command(short_help="Forecast the date of re-entry, with its range.")
@click.argument("path", metavar="INPUT")
@options.run(
    click.option("--span", metavar="X", help="How far to look, as 25y. Default: 100 years."),
    click.option("--stop", metavar="DATE", help="Look up to this date, in place of --span."),
)
@click.option("--plot", metavar="FILE", help="Draw perigee and apogee against the date.")
@options.output("csv", "table")
@options.reading
def lifetime(path: str, plot: str | None, reading: Reading, run: Run, output: Output) -> None:
    """Forecast when the orbit or orbits in INPUT re-enter, at a height of 100 km.

    The drag is the input's own, or a TLE's from its rate of decay, or that of --force drag=. The
    space weather is the measured one, and then a forecast. The range covers the last solar cycles,
    and the errors of the drag. A date beyond the span is empty.

    \b
    Examples:
      mainprob lifetime configs/real-leo.yaml
      mainprob lifetime configs/leo.yaml --force drag=0.02 --plot decay.png
    """
    from mainprob.jobs.lifetime import list_lifetimes

    list_lifetimes(path, plot, reading, run, output, Console(reading.strict))
