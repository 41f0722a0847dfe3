"""From measured positions to the file of an orbit."""

import os
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from mainprob import engine
from mainprob._version import __version__
from mainprob.base.names import Method
from mainprob.errors import InputError, located
from mainprob.estimation.orbit_determination import fit_points, numpy_seconds
from mainprob.estimation.request import FitSettings, coefficients_named, fitted_method
from mainprob.estimation.result import Fit
from mainprob.forces import Forces
from mainprob.jobs.fit_input import Given, read_points
from mainprob.jobs.inputs import protect_inputs, reading_options, run_settings
from mainprob.jobs.listener import Listener
from mainprob.jobs.request import Output, Reading, Run
from mainprob.propagation.propagator import Propagator
from mainprob.readers.config.forces import overridden
from mainprob.time.origin import as_origin
from mainprob.writers.destination import choose_format, write_bytes
from mainprob.writers.fitted import ELEMENT_SETS, SUFFIXES, orbit_text
from mainprob.writers.reports.fit import fit_summary

_NEAR_BREAK = 3600.0  # seconds


def fit_files(
    paths: Sequence[str], solve: str | None, epoch: str | None, plot: str | None,
    reading: Reading, run: Run, output: Output, listener: Listener,
) -> None:  # fmt: skip
    kind, method = _format_and_method(output, run.method)
    with located("--force"):
        forces = overridden(None, reading.forces) if reading.forces else None
    with located("--epoch"):
        origin = as_origin(epoch or "last")
    request = FitSettings(method, forces, coefficients_named(solve, "--solve"), origin)
    if plot:
        from mainprob.writers.plots import canvas, residuals

        canvas.picture_format(plot)
    protect_inputs([*paths, reading.eop], (output.path, plot))
    settings = run_settings(run)
    given = read_points(
        paths,
        reading_options(reading, settings.start),
        settings._replace(method=None),
        kind in ELEMENT_SETS,
    )
    points = given.points
    if not given.is_measured:
        own = points.epoch if epoch is None else None
        request = replace(request, is_measured=False, epoch=own or request.epoch)
    listener.tell(given.messages)
    with engine.planned(numpy_seconds(points, request)), listener.progress(1.0) as advance:
        fit, messages = fit_points(points, request, advance)
    summary = fit_summary(fit)
    comments = [_origin(paths), *summary, *_model(fit, kind, reading)]
    text, of_format = orbit_text(fit, kind, comments + [f"Warning: {w}" for w in messages.warnings])
    messages += of_format
    for line in summary:
        listener.detail(line)
    for note in (*messages.notes, *_notes(given, fit, kind)):
        listener.note(note)
    if plot:  # before --strict can stop the run, since the picture shows the cause
        for note in canvas.save(residuals.residual_figure(fit), plot):
            listener.note(note)
    listener.warn(messages.warnings)
    write_bytes(output.path, text.encode())


def _format_and_method(output: Output, name: str | None) -> tuple[str, Method]:
    usual = "tle" if name == "sgp4" else "config"
    kind = choose_format(output.path, output.format, {".txt": usual} | SUFFIXES)
    kind = usual if kind == "table" else kind
    method = fitted_method(name or ("sgp4" if kind in ELEMENT_SETS else None))
    if kind in ELEMENT_SETS and method != "sgp4":
        raise InputError(f"format {kind} holds the elements of SGP4, not those of method {method}")
    if kind not in ELEMENT_SETS and method == "sgp4":
        raise InputError(f"format {kind} cannot hold the elements of SGP4; use --format tle or omm")
    return kind, method


def _origin(paths: Sequence[str]) -> str:
    first = "standard input" if paths[0] == "-" else os.path.basename(paths[0])
    others = f" and {len(paths) - 1} more" if len(paths) > 1 else ""
    return f"Fitted by mainprob {__version__} to {first}{others}:"


def _model(fit: Fit, kind: str, reading: Reading) -> list[str]:
    """What the file itself cannot state."""
    lines = (
        [] if reading.eop is None else [f"Propagate it with --eop {reading.eop}, as it was fitted."]
    )
    if kind == "opm":
        forces = Propagator(fit.orbit, fit.method).solver.model() or "J2 only"
        lines.append(f"Forces: {forces}.")
    return lines


def _notes(given: Given, fit: Fit, kind: str) -> list[str]:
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
        forces = fit.orbit.forces
        is_usual = forces is None or replace(forces, drag=0.0, radiation=0.0) == Forces()
        notes.append(
            f"an OPM does not name its method; propagate it with --method {fit.method}"
            + ("" if is_usual else " and the same --force")
        )
    return notes
