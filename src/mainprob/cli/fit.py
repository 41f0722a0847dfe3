"""mainprob fit."""

from collections.abc import Sequence

import click

from mainprob.cli import options
from mainprob.cli.console import Console
from mainprob.jobs.request import Output, Reading, Run


@click.command(short_help="Fit an orbit to measured positions.")
@click.argument("paths", metavar="INPUT...", nargs=-1, required=True)
@options.run(
    click.option(
        "--method",
        type=click.Choice(("perturbed", "full", "precise", "sgp4"), case_sensitive=False),
        help="Default: perturbed, or sgp4 for a TLE or OMM as the output.",
    ),
    click.option("--start", metavar="X", help="From the input's first state (6 h), or a date."),
    click.option(
        "--span",
        metavar="X",
        help="How much to fit; alone, -1d is the last day. Default: all of the input.",
    ),
    click.option("--stop", metavar="DATE", help="End at this date, in place of --span."),
)
@click.option(
    "--solve",
    metavar="drag,radiation,empirical|none",
    help="What to fit besides the state. Default: what the positions show and --force leaves open.",
)
@click.option(
    "--epoch", metavar="first|last|DATE", help="Of the fitted orbit. Default: the last state's."
)
@options.output("config", "opm", "tle", "omm", default="by the suffix of -o, or config")
@click.option("--plot", metavar="FILE", help="Draw the residuals (.png, .svg, .pdf).")
@options.originator_option
@options.reading
def fit(
    paths: Sequence[str],
    solve: str | None,
    epoch: str | None,
    plot: str | None,
    reading: Reading,
    run: Run,
    output: Output,
) -> None:
    """Find the orbit that passes nearest the positions of INPUT, and write its config.

    INPUT is an SP3, OEM, STK or Starlink file or a CSV of dated states, or several that join. A
    TLE or OMM is fitted through SGP4's states around its epoch, and --format tle or omm also takes
    a config or an OPM. The residuals and the error to expect go to standard error.

    \b
    Examples:
      mainprob fit configs/measured.oem --span 1d | mainprob propagate - --span 1d
      mainprob fit monday.sp3 tuesday.sp3 --object G01 --format tle
    """
    from mainprob.jobs.fit_command import fit_files

    fit_files(paths, solve, epoch, plot, reading, run, output, Console(reading.strict))
