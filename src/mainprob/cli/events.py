"""mainprob events."""

from collections.abc import Sequence

import click

from mainprob.cli import options
from mainprob.cli.console import Console
from mainprob.cli.sites import min_elevation_option, site_option
from mainprob.jobs.request import Output, Reading, Run

_KINDS = click.Choice(("nodes", "apsides", "eclipses", "passes", "reentry"), case_sensitive=False)


@click.command(short_help="Find nodes, apsides, shadows, rises and sets, and re-entry.")
@click.argument("path", metavar="INPUT")
@click.option(
    "--kind",
    "kinds",
    type=_KINDS,
    multiple=True,
    help="Repeat for several. Default: all that apply.",
)
@site_option("A place to find passes over")
@min_elevation_option
@options.run(options.span_options, options.method_option)
@options.output("csv", "table")
@options.reading
def events(
    path: str,
    kinds: Sequence[str],
    sites: tuple[str, ...],
    min_elevation: str | None,
    reading: Reading,
    run: Run,
    output: Output,
) -> None:
    """List the events of the orbit or orbits in INPUT.

    Apsides are the true extremes of the radius. The shadow is where the Earth, as a sphere, hides
    the Sun's centre. Eclipses and passes need an epoch. With no --span or --stop, --kind reentry
    searches as far as the method reaches.

    \b
    Examples:
      mainprob events configs/leo.yaml --kind eclipses
      mainprob events configs/leo.yaml --kind passes --site 48.1,11.6 --min-elevation 10
      mainprob events configs/leo.yaml --kind reentry --method perturbed --force drag=0.01
    """
    from mainprob.jobs.events import list_events

    list_events(path, kinds, sites, min_elevation, reading, run, output, Console(reading.strict))
