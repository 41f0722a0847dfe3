"""mainprob plot."""

import click

from mainprob.cli import options
from mainprob.cli.console import Console
from mainprob.cli.sites import site_option
from mainprob.jobs.request import Reading, Run

_KINDS = click.Choice(("elements", "orbit", "ground-track"), case_sensitive=False)


@click.command(short_help="Draw the elements, the orbit or the ground track.")
@click.argument("path", metavar="INPUT")
@click.option("--kind", type=_KINDS, help="Default: orbit, or ground-track with a --site.")
@click.option("-o", "--output", metavar="FILE", required=True, help="A .png, .svg, .pdf or .jpg.")
@options.run(options.span_options, options.method_option)
@options.frame_option
@site_option("A place to mark on a ground track")
@options.reading
def plot(
    path: str,
    kind: str | None,
    output: str,
    frame: str | None,
    sites: tuple[str, ...],
    reading: Reading,
    run: Run,
) -> None:
    """Draw the orbit in INPUT: its osculating and mean elements against time, its path in space,
    or its ground track, which needs an epoch.

    \b
    Example:
      mainprob plot configs/molniya.yaml --kind ground-track -o molniya.png
    """
    from mainprob.jobs.plot import draw

    kind = kind or ("ground-track" if sites else "orbit")
    draw(path, kind, frame, sites, output, reading, run, Console(reading.strict))
