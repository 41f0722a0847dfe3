"""mainprob compare."""

from collections.abc import Sequence

import click

from mainprob.cli import options
from mainprob.cli.console import Console
from mainprob.jobs.request import Output, Reading, Run


@click.command(short_help="Measure each method's error.")
@click.argument("path", metavar="[INPUT]", required=False)
@click.option(
    "--numeric", is_flag=True, help="Measure against scipy's integration, not against precise."
)
@click.option(
    "--method",
    "methods",
    type=options.METHOD_CHOICE,
    multiple=True,
    help="Repeat for several. Default: all the analytic ones.",
)
@options.run(options.span_options, options.step_option)
@options.output("csv", "table")
@click.option("--plot", metavar="FILE", help="Draw error against time (.png, .svg, .pdf).")
@options.reading
def compare(
    path: str | None,
    numeric: bool,
    methods: Sequence[str],
    plot: str | None,
    reading: Reading,
    run: Run,
    output: Output,
) -> None:
    """Measure each method against a reference, on INPUT or else on the example orbits.

    An OEM is also compared with its own states.

    \b
    Examples:
      mainprob compare --numeric
      mainprob compare configs/molniya.yaml --span 365d --plot errors.png
    """
    from mainprob.jobs.compare import compare_file

    compare_file(path, methods, numeric, plot, reading, run, output, Console(reading.strict))
