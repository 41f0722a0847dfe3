"""`mainprob fit`: fit an orbit to positions, or convert an orbit, and write its file."""

import contextlib
import json
import os
from collections.abc import Iterator, Sequence
from typing import Any

import click
import numpy as np

from mainprob.cli import options
from mainprob.cli.console import STOPPED, Console
from mainprob.cli.options import Output
from mainprob.errors import InputError, PropagationError, located
from mainprob.estimation import fit as fitting
from mainprob.estimation.model import METHODS, inherited_forces
from mainprob.estimation.observations import read_prior, read_subject
from mainprob.estimation.report import REPORT_KEYS, reported
from mainprob.formats import ELEMENT_SETS, ORBIT_FORMATS, ORBIT_SUFFIXES
from mainprob.formats.config import overridden
from mainprob.formats.source import ReadOptions, squeezed
from mainprob.messages import checkpoint, note
from mainprob.orbit.orbit import Orbit
from mainprob.output.destination import choose_format, open_output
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
@click.option(
    "--prior",
    type=options.INPUT,
    metavar="CONFIG",
    help="An earlier fit or a plan: its names, forces, coefficients, mass and burns.",
)
@click.option(
    "--report",
    type=options.OUTPUT,
    metavar="FILE.json",
    help="Describe the fit for a script, even if --strict stops the run.",
)
@options.originator_option
@options.thread_limit
@options.input_options
def fit(
    paths: Sequence[str],
    solve: str | None,
    epoch: str | None,
    plot: str | None,
    prior: str | None,
    report: str | None,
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
      mainprob fit log.csv --prior yesterday.yaml --strict --report fit.json -o today.yaml
      mainprob fit monday.sp3 tuesday.sp3 --object G01 --format tle
    """
    path = "-" if output.path is None else output.path
    usual = "tle" if run.method == "sgp4" else "config"
    format = choose_format(path, output.format, {".txt": usual} | ORBIT_SUFFIXES)
    if plot:
        from mainprob.plots import canvas
        from mainprob.plots.results import residual_figure

        canvas.picture_format(plot)  # so that a wrong suffix is refused before the work
    if report and os.path.abspath(report) == os.path.abspath(path):
        raise InputError("--report and the orbit cannot go to the same place")
    console: Console = click.get_current_context().obj
    with _reporting(report, console) as facts:
        earlier = None if prior is None else read_prior(prior)
        with located("--force"):
            forces = (
                overridden(inherited_forces(earlier), reading.forces) if reading.forces else None
            )
        subject = read_subject(paths, reading, run)
        if isinstance(subject, Orbit):
            forces = None  # it has them already, over its own
            asks_for_fit = solve or epoch or plot or prior or report or run != NO_SETTINGS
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
            empirical=all(
                squeezed(text.partition("=")[0]) != "empirical" for text in reading.forces
            ),
            format=format,
            verbose=True,
            prior=earlier,
        )
        facts |= result.report() if report else {}
        if plot:  # before --strict can stop the run, since the picture shows the cause
            canvas.save(residual_figure(result), plot)
        console.is_patient = False
        return write(result, path, format=format)


@contextlib.contextmanager
def _reporting(path: str | None, console: Console) -> Iterator[dict[str, Any]]:
    """Write the report of a run however that ends, so that no script reads yesterday's.

    The block fills in the facts. Until it says otherwise, --strict waits, so that there are some.
    """
    facts: dict[str, Any] = dict.fromkeys(REPORT_KEYS) | {"burns": []}
    console.is_patient, errors = path is not None, []
    try:
        yield facts
        checkpoint()
    except (InputError, PropagationError, OSError) as error:
        if str(error) != STOPPED:
            errors.append({"code": "failed", "level": "error", "text": str(error)})
        raise
    finally:
        if path is not None:
            with open_output(path, despite_warnings=True) as stream:
                facts["messages"] = reported(console.said) + errors
                stream.write(json.dumps(facts, indent=2).encode() + b"\n")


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
