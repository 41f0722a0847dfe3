"""mainprob fit."""

import os
from collections.abc import Sequence
from dataclasses import replace

import click
import numpy as np

from mainprob import engine
from mainprob._version import __version__
from mainprob.cli import options
from mainprob.cli.options import Output
from mainprob.errors import InputError, located, printable
from mainprob.estimation.fit import Fit, fit_points, numpy_seconds, on_length
from mainprob.estimation.model import FitSettings, coefficients_named, fitted_method
from mainprob.formats import ELEMENT_SETS, ORBIT_SUFFIXES
from mainprob.formats.config import overridden
from mainprob.formats.source import Source, squeezed
from mainprob.inputs.request import (
    Given,
    Reading,
    Run,
    identified,
    protect_inputs,
    read_points,
    run_settings,
)
from mainprob.messages import Messages, OldListener
from mainprob.output.destination import choose_format, write_bytes
from mainprob.output.write import fit_summary, orbit_text
from mainprob.propagation.propagator import Propagator
from mainprob.time.span import Origin, as_origin


@click.command()
@click.argument("paths", type=options.INPUT, metavar="INPUT...", nargs=-1, required=True)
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

    fit_files(paths, solve, epoch, plot, reading, run, output, OldListener())


# --- From measured positions to the file of an orbit.


_NEAR_BREAK = 3600.0  # seconds


def fit_files(
    paths: Sequence[str], solve: str | None, epoch: str | None, plot: str | None,
    reading: Reading, run: Run, output: Output, listener: OldListener,
) -> None:  # fmt: skip
    kind = _format(output, run.method)
    request = _request(kind, run.method, reading, solve, epoch)
    if plot:
        from mainprob.plots import canvas
        from mainprob.plots.results import residual_figure

        canvas.picture_format(plot)
    protect_inputs([*paths, *reading.data_files], (output.path, plot))
    given = read_points(paths, reading, run_settings(run), kind in ELEMENT_SETS)
    if isinstance(given, Source):
        asks_for_a_fit = solve or epoch or plot or run != Run()
        if asks_for_a_fit or not (output.format or output.path):
            raise InputError(
                f"{printable(paths[0])}: gives an orbit, not positions; a fit takes an ephemeris, "
                "a table with a date in each row, or a TLE or OMM; --format alone converts an orbit"
            )
        return _convert(given, kind, reading, output, listener)
    points = replace(given.points, like=identified(given.points.like, reading))
    if not given.is_measured:
        # The orbit's own epoch, unless a burn may lie between that and the states.
        own: Origin = "first" if points.like.burns or points.epoch is None else points.epoch
        request = replace(request, is_measured=False, epoch=request.epoch if epoch else own)
    listener.tell(Messages(given.messages + on_length(points, request)))
    with engine.planned(numpy_seconds(points, request)), listener.progress(1.0) as advance:
        fit, messages = fit_points(points, request, advance)
        summary = fit_summary(fit)
    comments = [_origin(paths), *summary, *_model(fit, kind, reading)]
    text, of_format = orbit_text(fit, kind, comments + [f"Warning: {w}" for w in messages.warnings])
    messages += of_format
    for line in summary:
        listener.detail(line)
    for note in (*messages.notes, *_notes(given, fit, kind, reading)):
        listener.note(note)
    if plot:  # before --strict can stop the run, since the picture shows the cause
        canvas.save(residual_figure(fit), plot)
    listener.warn(messages.warnings)
    return write_bytes(output.path, text.encode())


def _convert(
    source: Source, kind: str, reading: Reading, output: Output, listener: OldListener
) -> None:
    orbit = identified(source.orbit, reading)
    if kind == "config":
        orbit = orbit.with_metadata(method=np.full(orbit.shape, source.method))
    text, messages = orbit_text(orbit, kind)
    messages.note("the input gives an orbit, so it is written as it stands, and nothing was fitted")
    if kind == "opm":
        messages.note(
            f"an OPM names no method or field; propagate it with --method {source.method}"
        )
    listener.tell(Messages(source.messages + messages))
    write_bytes(output.path, text.encode())


def _format(output: Output, method: str | None) -> str:
    usual = "tle" if method == "sgp4" else "config"
    kind = choose_format(output.path, output.format, {".txt": usual} | ORBIT_SUFFIXES)
    kind = usual if kind == "table" else kind
    if kind not in ELEMENT_SETS and method == "sgp4":
        raise InputError(f"format {kind} cannot hold the elements of SGP4; use --format tle or omm")
    return kind


def _request(
    kind: str, method: str | None, reading: Reading, solve: str | None, epoch: str | None
) -> FitSettings:
    with located("--epoch"):
        origin = as_origin(epoch or "last")
    names = coefficients_named(solve, "--solve")
    if kind in ELEMENT_SETS:  # --method and --force are then for the orbit that gives the states
        return FitSettings("sgp4", None, names, origin)
    if kind == "opm" and "empirical" in (names or ()):
        raise InputError("an OPM cannot hold empirical accelerations; use --format config")
    with located("--force"):
        forces = overridden(None, reading.forces) if reading.forces else None
    is_off = any(squeezed(setting.partition("=")[0]) == "empirical" for setting in reading.forces)
    return FitSettings(
        fitted_method(method), forces, names, origin, may_raise_degree=kind != "opm",
        may_add_terms=kind != "opm" and not is_off,
    )  # fmt: skip


def _origin(paths: Sequence[str]) -> str:
    first = "standard input" if paths[0] == "-" else os.path.basename(paths[0])
    others = f" and {len(paths) - 1} more" if len(paths) > 1 else ""
    return f"Fitted by mainprob {__version__} to {first}{others}:"


def _model(fit: Fit, kind: str, reading: Reading) -> list[str]:
    """What the file itself cannot state."""
    data = {"--eop": reading.eop, "--weather": reading.weather}
    options = " ".join(f"{flag} {path}" for flag, path in data.items() if path is not None)
    lines = [f"Propagate it with {options}, as it was fitted."] if options else []
    if kind == "opm":
        forces = Propagator(fit.orbit, fit.method).solver.model() or "J2 only"
        lines.append(f"Forces: {forces}.")
    return lines


def _notes(given: Given, fit: Fit, kind: str, reading: Reading) -> list[str]:
    notes, points = [], given.points
    burns = np.array(fit.manoeuvres) + (points.seconds[0] - fit.times[0])
    unseen = [time for time in given.breaks if not np.any(np.abs(burns - time) < _NEAR_BREAK)]
    if unseen:
        more = f", and {len(unseen) - 1} more times" if len(unseen) > 1 else ""
        notes.append(
            f"the input starts a new segment or flags a manoeuvre at {points.when(unseen[0])}"
            f"{more}; the fit goes on across it"
        )
    if kind == "opm":
        notes.append(
            f"an OPM does not name its method; propagate it with --method {fit.method}"
            + (" and the same --force" if reading.forces else "")
        )
        notes.append(
            "an OPM holds the errors of the state but not of the forces, so its sigma grows too "
            "slowly; a config holds both"
        )
    return notes
