"""mainprob passes."""

import click

from mainprob.cli import options
from mainprob.cli.console import Console
from mainprob.cli.sites import min_elevation_option, site_option
from mainprob.jobs.request import Output, Reading, Run


@click.command(short_help="List the passes over one or more sites.")
@click.argument("path", metavar="INPUT")
@site_option("A place to watch from", required=True)
@min_elevation_option
@click.option(
    "--visible", is_flag=True, help="Only passes in which the satellite is lit against a dark sky."
)
@options.run(options.span_options_with("1 d"), options.method_option)
@options.output("csv", "table")
@options.reading
def passes(
    path: str,
    sites: tuple[str, ...],
    min_elevation: str | None,
    visible: bool,
    reading: Reading,
    run: Run,
    output: Output,
) -> None:
    """List the passes of the orbit or orbits in INPUT, one a row, in order of time.

    A pass is visible if, at some time in it, the satellite is lit while the Sun is at least 6°
    below the site's horizon. A pass under way at an end of the span has that end empty.

    \b
    Examples:
      mainprob passes configs/leo.yaml --site 48.1,11.6 --min-elevation 10
      mainprob passes configs/leo.yaml --site Boulder=40.0N,105.3W,1650m --span 7d --visible
    """
    from mainprob.jobs.intervals import list_passes

    list_passes(path, sites, min_elevation, visible, reading, run, output, Console(reading.strict))
