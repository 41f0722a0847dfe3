"""mainprob compare."""

from collections.abc import Sequence

import click

from mainprob.cli import options
from mainprob.cli.console import Console
from mainprob.jobs.request import Output, Reading, Run


@click.command(short_help="Measure each method's error.")
@click.argument("path", metavar="[INPUT]", required=False)
@click.option(
    "--numeric", is_flag=True, help="Measure against scipy's integration of the same forces."
)
@click.option(
    "--against",
    metavar="EPHEMERIS",
    multiple=True,
    help="Measure against this file's states. Repeat for files that join.",
)
@click.option(
    "--method",
    "methods",
    type=options.METHOD_CHOICE,
    multiple=True,
    help="Repeat for several. Default: the analytic ones, and perturbed if there are forces.",
)
@options.run(options.span_options, options.step_option)
@options.output("csv", "table")
@click.option("--plot", metavar="FILE", help="Draw error against time (.png, .svg, .pdf).")
@options.reading
def compare(
    path: str | None,
    numeric: bool,
    against: Sequence[str],
    methods: Sequence[str],
    plot: str | None,
    reading: Reading,
    run: Run,
    output: Output,
) -> None:
    """Measure each method against a reference, on INPUT or else on the example orbits.

    The reference is precise, or perturbed if INPUT has forces. Those are models: only --against,
    or an ephemeris file as INPUT, shows how far a method is from a real object.

    \b
    Examples:
      mainprob compare --numeric
      mainprob compare configs/molniya.yaml --span 365d --plot errors.png
      mainprob compare fitted.yaml --against configs/measured.oem --span 1d
    """
    from mainprob.jobs.compare import Asked, compare_file

    asked = Asked(methods, numeric, against, plot)
    compare_file(path, asked, reading, run, output, Console(reading.strict))
