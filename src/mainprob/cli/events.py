"""mainprob events."""

from collections.abc import Sequence

import click

from mainprob.cli import options
from mainprob.cli.console import Console
from mainprob.jobs.request import Output, Reading, Run

_KINDS = click.Choice(("nodes", "apsides", "eclipses", "passes"), case_sensitive=False)


@click.command(short_help="Find nodes, apsides, eclipses and passes.")
@click.argument("path", metavar="INPUT")
@click.option(
    "--kind",
    "kinds",
    type=_KINDS,
    multiple=True,
    help="Repeat for several. Default: all that apply.",
)
@click.option(
    "--site", metavar="LAT,LON[,HEIGHT_KM]", help="For passes: geodetic degrees, east positive."
)
@click.option("--min-elevation", metavar="DEG", help="At which a pass rises and sets. Default: 0.")
@options.run(options.span_options, options.method_option)
@options.output("csv", "table")
@options.reading
def events(
    path: str,
    kinds: Sequence[str],
    site: str | None,
    min_elevation: str | None,
    reading: Reading,
    run: Run,
    output: Output,
) -> None:
    """List the events of the orbit or orbits in INPUT.

    Apsides are the true extremes of the radius. The shadow is where the Earth, as a sphere, hides
    the Sun's centre. Eclipses and passes need an epoch.

    \b
    Examples:
      mainprob events configs/leo.yaml --kind eclipses
      mainprob events configs/leo.yaml --kind passes --site 48.1,11.6 --min-elevation 10
    """
    from mainprob.jobs.events import list_events

    list_events(path, kinds, site, min_elevation, reading, run, output, Console(reading.strict))
