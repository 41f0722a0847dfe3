"""The library's way to the commands' files."""

from __future__ import annotations

import os
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from mainprob import engine
from mainprob._version import __version__
from mainprob.ephemeris import Ephemeris
from mainprob.errors import InputError, suggestion
from mainprob.estimation.covariance import turned
from mainprob.estimation.fit import Fit, fit_points
from mainprob.estimation.least_squares import root_mean_square
from mainprob.estimation.model import FitSettings
from mainprob.estimation.observations import own_states
from mainprob.estimation.transition import frame_turns, to_pole_axes
from mainprob.forces import COEFFICIENTS
from mainprob.formats import ELEMENT_SETS, FORMATS, ORBIT_FORMATS, ORBIT_SUFFIXES, SUFFIXES
from mainprob.formats.writer import OrbitRecord, Writer
from mainprob.inputs.request import Reading, identified
from mainprob.lazy import resolve
from mainprob.messages import Messages, OldListener
from mainprob.orbit.orbit import Orbit
from mainprob.output.columns import job_of
from mainprob.output.destination import (
    choose_format,
    has_reader,
    is_terminal,
    open_output,
    write_bytes,
)
from mainprob.propagation.rows import BLOCK_ROWS, Job
from mainprob.propagation.validity import DecayOrImpact, summed_up
from mainprob.results import DURATIONS, LENGTHS, with_unit
from mainprob.theory.sgp4 import BSTAR_TO_DRAG, ElementSet
from mainprob.time.span import RunSettings

if TYPE_CHECKING:
    from mainprob.earth.sites import Sites


def write(
    ephemeris: Ephemeris | Fit | Orbit,
    path: str | os.PathLike[str],
    *,
    format: str | None = None,
    columns: str | Sequence[str] | None = None,
    site: Sites | None = None,
    covariance: bool = False,
    name: str | None = None,
    number: str | int | None = None,
    designator: str | None = None,
    originator: str | None = None,
) -> None:
    """Write what a command would, in the format that the path's suffix names.

    An `Ephemeris` becomes CSV, OEM, STK or Parquet, as from `mainprob propagate`. A `Fit` or an
    `Orbit` becomes a config, OPM, TLE or OMM, as from `mainprob fit`. The keywords are the
    commands' options. A file is replaced only once it is whole.
    """
    if not isinstance(ephemeris, Ephemeris | Fit | Orbit):
        given = type(ephemeris).__name__
        raise InputError(f"ephemeris: expected an Ephemeris, a Fit or an Orbit, got {given}")
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"path: expected the name of a file, got {type(path).__name__}")
    identity = Reading(
        name=name, number=None if number is None else str(number), designator=designator,
        originator=originator,
    )  # fmt: skip
    subject: Ephemeris | Fit | Orbit = (
        identified(ephemeris, identity, "")
        if isinstance(ephemeris, Orbit)
        else replace(ephemeris, orbit=identified(ephemeris.orbit, identity, ""))
    )
    file, listener = os.fsdecode(path), OldListener()
    kind = _format_for(isinstance(subject, Ephemeris), file, format and str(format).lower())
    if isinstance(subject, Ephemeris):
        job = replace(job_of(subject, columns, "columns", site), is_named=name is not None)
        chosen_by = "columns" if columns is not None else "site" if job.sites else None
        with job.in_force():
            writer = writer_for(job, kind, chosen_by, "covariance" if covariance else None)
            listener.warn(writer.job.review() + writer.notes)
            write_rows(writer, file, None, listener)
    elif columns is not None or site is not None or covariance:
        raise InputError("columns, site and covariance are for an Ephemeris; propagate the orbit")
    else:
        text, messages = orbit_text(subject, kind)
        listener.warn(messages.warnings)
        write_bytes(file, text.encode())


def _format_for(is_ephemeris: bool, file: str, named: str | None) -> str:
    suffixes = SUFFIXES | ORBIT_SUFFIXES if is_ephemeris else ORBIT_SUFFIXES | SUFFIXES
    kind = choose_format(file, named, suffixes, ("path", "format="))
    if is_ephemeris and kind in ORBIT_FORMATS:
        raise InputError(f"format {kind} holds an orbit, not its states; write a Fit or an Orbit")
    if not is_ephemeris and kind in FORMATS:
        raise InputError(
            f"format {kind} holds states, so propagate the orbit first; "
            f"an orbit is written as {', '.join(ORBIT_SUFFIXES)}"
        )
    if kind not in (known := FORMATS if is_ephemeris else ORBIT_FORMATS):
        raise InputError(f"unknown format {kind!r}{suggestion(kind, known)}")
    return kind


# --- Write a job's rows: choose the path and the threads, and run its blocks in order.


_LONG_SECONDS = 15
_MOST_THREADS = 8  # by default; more would only wait for the one writer, and hold memory
# Of a block: how many rows it was to have, the orbits that end in it, and what to write.
_Result = tuple[int, Sequence[DecayOrImpact], Any]


def writer_for(
    job: Job, kind: str, groups_place: str | None, covariance_place: str | None = None
) -> Writer:
    """The places are where the user chose the columns, or asked for covariances, if at all."""
    make: type[Writer] = resolve(FORMATS[kind].home)
    if groups_place and make.only_groups and set(job.groups) != set(make.only_groups):
        held = " and ".join(make.only_groups)
        raise InputError(f"{groups_place}: format {kind} holds {held}, and nothing else")
    if covariance_place is None:
        return make(job)
    if kind != "oem":
        raise InputError(
            f"{covariance_place}: only format oem holds covariances, not {kind}; "
            "for a table of standard deviations, take the group of columns sigma"
        )
    from mainprob.formats.oem import CovarianceOemWriter

    return CovarianceOemWriter(job, covariance_place)


def write_rows(
    writer: Writer,
    path: str | None,
    threads: int | None,
    listener: OldListener,
    verbose: bool = False,
) -> None:
    job, numpy_seconds = writer.job, writer.numpy_seconds()
    if is_terminal(path) and writer.is_binary:
        raise InputError("Parquet is not for a terminal; name a file with -o")
    has_kernel = bool(job.stored) or job.propagator.solver.has_kernel
    with engine.planned(numpy_seconds, may_stop=has_reader(path)) as compiled:
        if numpy_seconds > _LONG_SECONDS and not compiled:
            _suggest_numba(listener)
        most = min(engine.thread_count(threads), threads or _MOST_THREADS)

        def describe(compiled: bool) -> None:
            if verbose:
                way = "compiled path (numba)" if compiled else "numpy path"
                on_threads = f"{most} threads" if compiled and most > 1 else "1 thread"
                listener.detail(
                    f"{job.rows:,} rows by method {job.method}, on the {way}, {on_threads}"
                )

        def results() -> Iterator[_Result]:
            """On one thread until kernels do the work: numpy's would wait for each other."""
            first = 0
            # Slow rows go in smaller blocks, so that the progress bar moves.
            slow = not has_kernel or numpy_seconds > _LONG_SECONDS
            for rows in job.ranges(min(BLOCK_ROWS, job.rows // 100 + 100) if slow else BLOCK_ROWS):
                result, first = work(rows), rows.stop
                threaded = has_kernel and engine.mostly_compiled()
                if threaded or rows.start == 0:
                    describe(threaded)
                yield result
                if threaded:
                    break
            if first < job.rows:
                yield from engine.in_order(work, job.ranges(first=first), most)

        def work(rows: range) -> _Result:
            table = job.table(rows)
            return len(rows), table.endings, writer.block(table) if len(table.owner) else None

        _write_blocks(writer, results(), path, listener)


def _suggest_numba(listener: OldListener) -> None:
    from importlib.util import find_spec

    from mainprob.lazy import install_command

    if find_spec("numba") is None:
        listener.note(
            f"a job this large runs several times faster after: {install_command('fast')}"
        )


def _write_blocks(
    writer: Writer, results: Iterator[_Result], path: str | None, listener: OldListener
) -> None:
    endings = set(writer.endings)
    with open_output(path) as stream:
        with listener.progress(writer.job.rows, wanted=not is_terminal(path)) as advance:

            def blocks() -> Iterator[Any]:
                for count, ended, block in results:
                    endings.update(ended)
                    if block is not None:
                        yield block
                    advance(count)

            writer.write(stream, blocks())
        stream.flush()
        listener.warn(summed_up(sorted(endings)))  # here, so that --strict leaves no file


# --- One orbit as a file. Each format is a function of an `OrbitRecord`.


def orbit_text(
    subject: Fit | Orbit, kind: str, comments: Sequence[str] | None = None
) -> tuple[str, Messages]:
    """For a TLE or an OMM, an orbit with no element set has one fitted through its own states."""
    record = resolve("output.write:record_of")(subject, kind, comments)
    return resolve(ORBIT_FORMATS[kind])(record), Messages()


# --- What the file of one orbit is written from.


def record_of(subject: Fit | Orbit, kind: str, comments: Sequence[str] | None) -> OrbitRecord:
    fit, orbit = (subject, subject.orbit) if isinstance(subject, Fit) else (None, subject)
    if orbit.size != 1:
        raise InputError(f"format {kind} holds one orbit, not {orbit.size:,}")
    orbit, messages = orbit[0] if orbit.shape else orbit, Messages()
    method = orbit.default_method if fit is None else fit.method
    if kind not in ELEMENT_SETS and method == "sgp4":
        raise InputError(f"format {kind} cannot hold the elements of SGP4; write a TLE or an OMM")
    if kind in ELEMENT_SETS and orbit.element_set is None:
        epoch = orbit.require_dated_earth("an element set")
        points, messages = own_states(orbit, RunSettings(fit.method if fit else None))
        fit, found = fit_points(points, FitSettings("sgp4", epoch=epoch, is_measured=False))
        orbit, method, messages = fit.orbit, fit.method, Messages(messages + found)
    if kind in ELEMENT_SETS and orbit.burns:
        messages.warn(f"format {kind} cannot hold burns; it is the element set from before them")
    state = None if fit is None else fit._state
    if kind == "config" and orbit.frame_epoch is not None:
        orbit, state = _unfrozen(orbit), None
    if state is None:
        state = np.append(orbit.position, orbit.velocity)
    if comments is None:
        comments = [f"Fitted by mainprob {__version__}:", *fit_summary(fit)] if fit else []
    OldListener().tell_later(messages)
    return OrbitRecord(orbit, state, method, fit.solved if fit else {}, comments)


def _unfrozen(orbit: Orbit) -> Orbit:
    """A config cannot freeze a frame, so TOD or TEME follows the date."""
    if orbit.covariance is not None:
        turn = frame_turns(orbit, np.zeros((1, 1)), orbit.frame, None) @ to_pole_axes(orbit)
        orbit = replace(orbit, covariance=turned(turn[0, 0], orbit.covariance))
    return replace(orbit, frame_epoch=None)


# --- A fit in a few lines, for standard error and for the comments of its file.


PARTS = "radial", "along-track", "cross-track"


def fit_summary(fit: Fit) -> list[str]:
    """In ASCII."""
    epoch, ends = fit.orbit.epoch, fit.times[[0, -1]]
    first, last = (
        f"t = {time:,.0f} s" if epoch is None else f"{str(epoch.plus(time + 1e-6))[:19]}Z"
        for time in ends
    )
    metres, outliers = 1000 * fit.residuals[fit.used], int(np.sum(~fit.used))
    parts = (f"{name} {_length(root_mean_square(metres[:, [n]]))}" for n, name in enumerate(PARTS))
    return [
        f"method {fit.method}, fitted to {len(metres):,} points over "
        f"{with_unit(float(np.ptp(fit.times)), DURATIONS)}, from {first} to {last}",
        *([f"{outliers:,} outlier{'s' * (outliers > 1)} set aside"] if outliers else []),
        f"residual {_length(1000 * fit.rms)} rms: {', '.join(parts)}; "
        f"largest {_length(np.linalg.norm(metres, axis=1).max())}",
        *_coefficients(fit),
        *_prospect(fit),
    ]


def _prospect(fit: Fit) -> list[str]:
    if fit.sigma_next_day is None:
        return []
    metres = 1000 * fit.sigma_next_day
    parts = ", ".join(f"{name} {_length(size)}" for name, size in zip(PARTS, metres, strict=True))
    return [
        f"a day later, expect an error of {_length(np.hypot.reduce(metres))} (1 sigma): {parts}"
    ]


def _length(metres: float) -> str:
    return with_unit(metres, LENGTHS).replace("µ", "u")


def _coefficients(fit: Fit) -> list[str]:
    def figure(key: str, value: float, unit: str, scale: float = 1.0) -> str:
        if key not in fit.solved:
            return f"{value:.4g}{unit} (not fitted)"
        return f"{value:.4g} +/- {fit.solved[key] * scale:.2g}{unit}{' (fitted)' * bool(unit)}"

    orbit = fit.orbit
    if orbit.element_set is not None:
        bstar = ElementSet(*orbit.element_set).bstar
        return [f"B* {figure('drag', bstar, ' per Earth radius', 1 / BSTAR_TO_DRAG)}"]
    if orbit.forces is None or not orbit.body.is_earth:
        return []
    sizes = (
        f"{key} {figure(key, float(orbit.coefficient(key)), ' m2/kg')}" for key in COEFFICIENTS
    )
    terms = [f"{k} {figure(k, float(v), '')}" for k, v in (orbit.forces.empirical or {}).items()]
    return [", ".join(sizes), *[f"empirical, in nm/s2: {', '.join(terms)}"] * bool(terms)]
