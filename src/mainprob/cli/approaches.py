"""mainprob approaches."""

import click

from mainprob.cli import options
from mainprob.cli.console import Console
from mainprob.jobs.request import Output, Reading, Run


@click.command(short_help="Screen objects for close approaches.")
@click.argument("paths", metavar="INPUT...", nargs=-1, required=True)
@click.option(
    "--against",
    metavar="INPUT",
    multiple=True,
    help="Screen INPUT against these objects, and not against itself. Repeat for several.",
)
@click.option("--within", metavar="KM", default="5", help="The distance to report. Default: 5 km.")
@options.run(
    click.option(
        "--start",
        metavar="DATE",
        help="A date, or a length from the latest epoch of the inputs. Default: that epoch.",
    ),
    click.option("--span", metavar="X", help="In s, min, h or d. Default: 1 d."),
    click.option("--stop", metavar="DATE", help="End at this date, in place of --span."),
    click.option(
        "--method",
        type=options.METHOD_CHOICE,
        help="For every input. Default: sgp4 for a TLE, interpolate for an ephemeris, and a "
        "config's own.",
    ),
)
@click.option("--threads", type=click.IntRange(min=1), metavar="N", help="Default: every core.")
@options.output("csv", "table")
@options.reading
def approaches(
    paths: tuple[str, ...],
    against: tuple[str, ...],
    within: str,
    threads: int | None,
    reading: Reading,
    run: Run,
    output: Output,
) -> None:
    """List every close approach among the objects in INPUT, or of them with those --against.

    Rows come in order of time. A pair that flies together has one row, at its closest. Options
    that pick, name or change an object, such as --object and --force, apply to INPUT alone.

    \b
    Examples:
      mainprob approaches catalogue.tle --within 1 -o approaches.csv
      mainprob approaches orbit.yaml --against catalogue.tle --span 7d
      mainprob approaches catalogue.tle --object 25544 --against catalogue.tle
    """
    from mainprob.jobs.approaches import list_approaches

    list_approaches(paths, against, within, threads, reading, run, output, Console(reading.strict))
