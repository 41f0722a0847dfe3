"""`mainprob fit`: fit an orbit to positions, or convert an orbit, and write its file."""

from collections.abc import Sequence

import click
import numpy as np

from mainprob.cli import options
from mainprob.cli.options import Output
from mainprob.errors import located
from mainprob.estimation import fit as fitting
from mainprob.estimation.model import METHODS
from mainprob.estimation.observations import read_subject
from mainprob.formats import ELEMENT_SETS, ORBIT_FORMATS, ORBIT_SUFFIXES
from mainprob.formats.config import overridden
from mainprob.formats.source import ReadOptions, squeezed
from mainprob.messages import note
from mainprob.orbit.orbit import Orbit
from mainprob.output.destination import choose_format
from mainprob.output.write import write
from mainprob.time.span import NO_SETTINGS, RunSettings


@click.command(cls=options.Command)
@click.argument("paths", type=options.INPUT, metavar="INPUT...", nargs=-1, required=True)
@options.run_options(
    click.option(
        "--method",
        type=click.Choice(METHODS, case_sensitive=False),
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
@options.output(*ORBIT_FORMATS, default="by the suffix of -o, or config")
@click.option(
    "--plot", type=options.OUTPUT, metavar="FILE", help="Draw the residuals (.png, .svg, .pdf)."
)
@options.originator_option
@options.thread_limit
@options.input_options
def fit(
    paths: Sequence[str],
    solve: str | None,
    epoch: str | None,
    plot: str | None,
    reading: ReadOptions,
    run: RunSettings,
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
    path = "-" if output.path is None else output.path
    usual = "tle" if run.method == "sgp4" else "config"
    format = choose_format(path, output.format, {".txt": usual} | ORBIT_SUFFIXES)
    if plot:
        from mainprob.plots import canvas
        from mainprob.plots.results import residual_figure

        canvas.picture_format(plot)  # so that a wrong suffix is refused before the work
    with located("--force"):
        forces = overridden(None, reading.forces) if reading.forces else None
    subject = read_subject(paths, reading, run)
    if isinstance(subject, Orbit):
        forces = None  # it has them already, over its own
        asks_for_fit = solve or epoch or plot or run != NO_SETTINGS
        only_format = (output.format or output.path) and not asks_for_fit
        if only_format and subject.element_set is None and format not in ELEMENT_SETS:
            return _convert(subject, path, format)
    result = fitting.fit(
        subject,
        run.method,
        start=run.start,
        span=run.span,
        forces=forces,
        solve=solve,
        epoch=epoch or None,
        empirical=all(squeezed(text.partition("=")[0]) != "empirical" for text in reading.forces),
        format=format,
        verbose=True,
    )
    if plot:  # before --strict can stop the run, since the picture shows the cause
        canvas.save(residual_figure(result), plot)
    return write(result, path, format=format)


def _convert(orbit: Orbit, path: str, format: str) -> None:
    """Write a config or an OPM as either, which needs no fit."""
    method = orbit.run_method
    note(
        "converted",
        "the input gives an orbit, so it is written as it stands, and nothing was fitted",
    )
    if format == "opm":
        note("opm-method", f"to run the OPM by method {method}, propagate it with --method auto")
    else:
        orbit = orbit.with_metadata(method=np.array(method))
    write(orbit, path, format=format)
