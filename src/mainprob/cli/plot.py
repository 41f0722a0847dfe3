"""mainprob plot."""

import click

from mainprob import plots
from mainprob.cli import options
from mainprob.formats.source import ReadOptions
from mainprob.inputs.load import read_orbit
from mainprob.plots import canvas
from mainprob.time.span import RunSettings


@click.command(cls=options.Command)
@click.argument("path", type=options.INPUT, metavar="INPUT")
@click.option(
    "--kind",
    type=click.Choice(plots.KINDS, case_sensitive=False),
    help="Default: orbit, or ground-track with a --site.",
)
@click.option(
    "-o",
    "--output",
    type=options.OUTPUT,
    metavar="FILE",
    required=True,
    help="A .png, .svg, .pdf or .jpg.",
)
@options.run_options(options.span_options, options.method_option)
@options.frame_option
@options.site_option("A place to mark on a ground track")
@options.thread_limit
@options.input_options
def plot(
    path: str,
    kind: str | None,
    output: str,
    frame: str | None,
    sites: tuple[str, ...],
    reading: ReadOptions,
    run: RunSettings,
) -> None:
    """Draw the orbit in INPUT: its osculating and mean elements against time, its path in space,
    or its ground track, which needs an epoch.

    \b
    Example:
      mainprob plot configs/molniya.yaml --kind ground-track -o molniya.png
    """
    canvas.picture_format(output)
    figure = plots.plot(read_orbit(path, reading, run), kind, site=sites, frame=frame)
    canvas.save(figure, output, despite_warnings=False)
