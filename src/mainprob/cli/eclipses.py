"""mainprob eclipses."""

import click

from mainprob.cli import options
from mainprob.cli.options import Output
from mainprob.inputs.request import Reading, Run
from mainprob.messages import OldListener


@click.command()
@click.argument("path", type=options.INPUT, metavar="INPUT")
@options.run(options.span_options_with("1 d"), options.method_option)
@options.output("csv", "table")
@options.reading
def eclipses(path: str, reading: Reading, run: Run, output: Output) -> None:
    """List the eclipses of the orbit or orbits in INPUT, one a row, in order of time.

    An eclipse lasts while the Earth, as a sphere, hides the Sun's centre. The umbra is the part in
    which it hides the whole Sun. An eclipse under way at an end of the span has that end empty.

    \b
    Examples:
      mainprob eclipses configs/leo.yaml
      mainprob eclipses configs/geostationary.yaml --span 1y
    """
    from mainprob.cli.passes import list_eclipses

    list_eclipses(path, reading, run, output, OldListener())
