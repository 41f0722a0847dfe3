"""From states or an orbit to a file: `write`, and the steps that it shares with the commands.

States go in two steps. `writer_for` plans the job and gives every message on it, and `write_rows`
streams its blocks into the file, so that memory stays flat however long the run.
"""

from __future__ import annotations

import os
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from mainprob import engine
from mainprob.ephemeris import Ephemeris
from mainprob.errors import InputError, located, suggestion
from mainprob.formats import ELEMENT_SETS, FORMATS, ORBIT_FORMATS, ORBIT_SUFFIXES, SUFFIXES
from mainprob.formats.writer import STATE_GROUPS, OrbitRecord, StateWriter, Writer
from mainprob.inputs.load import relabelled
from mainprob.lazy import resolve
from mainprob.messages import (
    Advance,
    argument,
    checkpoint,
    collecting,
    detail,
    progress,
    send,
    warn,
    wording,
)
from mainprob.orbit.orbit import Orbit
from mainprob.output.columns import Sigma, choose_columns
from mainprob.output.destination import (
    choose_format,
    has_reader,
    is_terminal,
    open_output,
    write_bytes,
)
from mainprob.propagation import cost
from mainprob.propagation.advice import warn_if_poor_fit
from mainprob.propagation.propagator import output_frame
from mainprob.propagation.rows import BLOCK_ROWS, Job
from mainprob.propagation.validity import warn_of_endings
from mainprob.results import counted
from mainprob.time.span import NO_SETTINGS, run_settings

if TYPE_CHECKING:
    from mainprob.earth.sites import Sites
    from mainprob.estimation.report import Fit
    from mainprob.propagation.sampling import Grid
    from mainprob.time.epoch import Times


# Of the kernels over numpy: in writing text, and in propagating one orbit and many.
_GAIN_IN_TEXT, _GAIN_FOR_ONE, _GAIN_FOR_MANY = 4, 400, 30
_MOST_THREADS = 8  # by default; more would only wait for the one writer, and hold memory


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
    start: Times | None = None,
    span: Times | None = None,
    stop: Times | None = None,
    step: Times | None = None,
    method: str | None = None,
    frame: str | None = None,
    threads: int | None = None,
) -> None:
    """Write states or an orbit to a file, as a command would. A file is replaced only once whole.

    Parameters
    ----------
    ephemeris : Ephemeris, Fit or Orbit
        An `Ephemeris` becomes CSV, OEM, STK or Parquet, as from `mainprob propagate`. So does an
        `Orbit` that is given a `start`, `span`, `stop` or `step`. Its states are worked out as they
        are written, so the run may be larger than memory. A `Fit` or any other `Orbit` becomes a
        config, OPM, TLE or OMM, as from `mainprob fit`.
    path : str or path
        The file, whose suffix names the format, or "-" for standard output.
    format : str, optional
        In place of the suffix: csv, table, oem, oem1, stk or parquet for states, and config, opm,
        tle or omm for an orbit.
    columns, site : optional
        The groups of columns, and the places for the group look. See `columns`.
    covariance : bool
        Write an OEM with the covariance of each state.
    name, number, designator, originator : optional
        What the file calls the object and its maker, in place of the orbit's own.
    start, span, stop, step : optional
        The times of an `Orbit`'s run: seconds, a `timedelta`, or text such as "90 min" or "2 rev".
        `start` and `stop` may be dates. The defaults are those of the orbit's config, or else one
        revolution from the epoch in steps of 60 s.
    method, frame : str, optional
        Of that run, as for `propagate`.
    threads : int, optional
        The default is every core, up to 8.

    Raises
    ------
    InputError
        If the format cannot hold what it is given, or the file cannot be opened.

    Warns
    -----
    MainprobWarning
        If the format changes or drops something, if a run is outside its method's range, or if an
        orbit ends within the run. Its rows then stop there.

    Examples
    --------
    >>> orbit = mainprob.load("configs/leo.yaml")
    >>> mainprob.write(orbit, "leo.oem", span="1 h", step=60, frame="EME2000")
    >>> len(mainprob.load_ephemeris("leo.oem"))
    61
    """
    from mainprob.estimation.report import Fit

    if not isinstance(ephemeris, Ephemeris | Fit | Orbit):
        given = type(ephemeris).__name__
        raise InputError(f"ephemeris: expected an Ephemeris, a Fit or an Orbit, got {given}")
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"path: expected the name of a file, got {type(path).__name__}")
    file, run = os.fsdecode(path), run_settings(method, start, span, stop, step)
    is_run = isinstance(ephemeris, Orbit) and any((run.start, run.span, run.step))
    if not is_run and (run != NO_SETTINGS or frame is not None):
        raise InputError(
            "start, span, stop, step, method and frame are for an Orbit that is written as states, "
            "which needs one of the first four"
        )
    labels = {"name": name, "number": number, "designator": designator, "originator": originator}
    subject: Ephemeris | Fit | Orbit
    if isinstance(ephemeris, Orbit):
        subject = relabelled(ephemeris, labels).with_run(run)
    else:  # a copy of a Fit would have to work its next day's sigma out again
        orbit = relabelled(ephemeris.orbit, labels)
        subject = ephemeris if orbit is ephemeris.orbit else replace(ephemeris, orbit=orbit)
    as_states = is_run or isinstance(subject, Ephemeris)
    format = _format_for(as_states, file, format and str(format).lower(), covariance)
    if isinstance(subject, Ephemeris) or (is_run and isinstance(subject, Orbit)):
        writer = writer_for(
            subject,
            format,
            columns=columns,
            site=site,
            covariance=covariance,
            is_named=name is not None,
            frame=frame,
            threads=threads,
        )
        write_rows(writer, file, threads)
    elif columns is not None or site is not None or covariance:
        raise InputError("columns, site and covariance are for an Ephemeris; propagate the orbit")
    else:
        write_bytes(file, resolve(ORBIT_FORMATS[format])(_orbit_record(subject, format)).encode())


def _format_for(as_states: bool, file: str, named: str | None, covariance: bool) -> str:
    """Choose the format for `write`, and refuse one that is for the other kind of content."""
    if as_states:
        format = states_format(file, named, covariance, SUFFIXES | ORBIT_SUFFIXES)
    else:
        format = choose_format(file, named, ORBIT_SUFFIXES | SUFFIXES)
    if as_states and format in ORBIT_FORMATS:
        raise InputError(f"format {format} holds an orbit, not its states; write a Fit or an Orbit")
    if not as_states and format in FORMATS:
        raise InputError(
            f"format {format} holds states, so propagate the orbit first, or give a span; "
            f"an orbit is written as {', '.join(ORBIT_SUFFIXES)}"
        )
    if format not in (known := FORMATS if as_states else ORBIT_FORMATS):
        raise InputError(f"unknown format {format!r}{suggestion(format, known)}")
    return format


def states_format(
    path: str | None, named: str | None, covariance: bool, suffixes: dict[str, str] = SUFFIXES
) -> str:
    """Choose the format of states. With covariances the default is an OEM, even on a terminal."""
    if covariance:
        return choose_format(path or "-", named, {".oem": "oem"} | suffixes)
    return choose_format(path, named, suffixes)


def writer_for(
    subject: Ephemeris | Orbit,
    format: str,
    *,
    columns: str | Sequence[str] | None,
    site: Sites | None,
    covariance: bool,
    is_named: bool,
    frame: str | None,
    threads: int | None,
    grid: Grid | None = None,
) -> Writer:
    """Plan a file of states, and give the messages on it before any row is worked out.

    An orbit runs as its `settings` say, unless a `grid` lists the times. The other arguments are
    those of `write`; `is_named` gives even a single orbit the column `name`.
    """
    if isinstance(subject, Ephemeris):
        chosen = choose_columns(columns, site, subject.frame, "columns")
        job = Job.of(subject, is_named=is_named, **chosen)
    else:
        with located(argument("frame")):
            frame = None if frame is None else output_frame(subject, frame)
        chosen = choose_columns(columns, site, frame or subject.frame, "columns")
        job = Job.of_run(subject, frame, grid, threads, is_named=is_named, **chosen)
    make: type[Writer] = resolve(FORMATS[format].home)
    is_chosen = columns is not None or site is not None
    if is_chosen and issubclass(make, StateWriter) and set(job.groups) != set(STATE_GROUPS):
        keyword = argument("site" if columns is None else "columns")
        raise InputError(
            f"{keyword}: format {format} holds position and velocity, and nothing else"
        )
    with job.in_force():
        # The writer may change the job, so it comes first. Its notes matter least, and come last.
        with collecting() as on_the_format:
            writer = _covariance_writer(job, format) if covariance else make(job)
        writer.job.review()
    checkpoint()
    send(*on_the_format)
    return writer


def _covariance_writer(job: Job, format: str) -> Writer:
    from mainprob.formats.oem import CovarianceOemWriter

    if format != "oem":
        raise InputError(
            f"{argument('covariance')}: only format oem holds covariances, not {format}; "
            "for a table of standard deviations, take the group of columns sigma"
        )
    Sigma(job).check(argument("covariance"))
    return CovarianceOemWriter(job, Sigma)


def write_rows(
    writer: Writer, path: str | None, threads: int | None, verbose: bool = False
) -> None:
    """Stream a job into a file, or into standard output. If `verbose`, say which path runs."""
    if is_terminal(path) and writer.is_binary:
        remedy = wording(command="name a file with -o", python="name a file")
        raise InputError(f"Parquet is not for a terminal; {remedy}")
    most_threads = min(engine.thread_count(threads), threads or _MOST_THREADS)
    numpy_seconds = writer.numpy_seconds()
    is_long = numpy_seconds > engine.LONG_SECONDS
    moving = writer.job.numpy_seconds() if is_long else 0.0
    gain = _GAIN_FOR_ONE if writer.job.orbit.size == 1 else _GAIN_FOR_MANY
    compiled = (
        moving / gain + (numpy_seconds - moving) / _GAIN_IN_TEXT
    ) / most_threads**cost.SCALING
    with (
        writer.job.in_force(),
        cost.announced(numpy_seconds, compiled, "this run", has_reader(path)),
        open_output(path) as stream,
    ):
        with progress(writer.job.rows, wanted=not is_terminal(path)) as advance:
            writer.write(stream, _blocks(writer, most_threads, is_long, verbose, advance))
        stream.flush()
        warn_of_endings(sorted(writer.endings))  # here, so that --strict leaves no file


def _blocks(
    writer: Writer, threads: int, is_long: bool, verbose: bool, advance: Advance
) -> Iterator[Any]:
    """Yield the blocks in order: on one thread until kernels do the work, and then on several.

    numpy's threads would only wait for each other.
    """
    job = writer.job
    has_kernel = bool(job.stored) or job.propagator.solver.has_kernel
    # Slow rows go in smaller blocks, so that the progress bar moves, but numpy needs its batch.
    batch = job.rows_an_orbit * min(cost.NUMPY_BATCH, job.orbit.size // 4) * has_kernel
    small = min(max(job.rows // 100 + 100, batch), BLOCK_ROWS)
    size = small if is_long or not has_kernel else BLOCK_ROWS
    for rows in job.ranges(size):
        blocks = writer.blocks_of(rows)
        compiled = has_kernel and engine.mostly_compiled()
        if verbose and (compiled or rows.start == 0):
            way = "compiled path (numba)" if compiled else "numpy path"
            on_threads = counted(threads if compiled else 1, "thread")
            detail(f"{job.rows:,} rows by method {job.method}, on the {way}, {on_threads}")
        yield from blocks
        advance(len(rows))
        if compiled:
            break
    if (first := rows.stop) < job.rows:
        results = engine.in_order(writer.blocks_of, job.ranges(first=first), threads)
        for blocks, rows in zip(results, job.ranges(first=first), strict=True):
            yield from blocks
            advance(len(rows))


def _orbit_record(subject: Fit | Orbit, format: str) -> OrbitRecord:
    """Gather what the file of one orbit holds.

    For a TLE or an OMM, an orbit with no element set has one fitted through its own states.
    """
    from mainprob.estimation import fit as fitting
    from mainprob.estimation.report import comments

    fit, orbit = (None, subject) if isinstance(subject, Orbit) else (subject, subject.orbit)
    if orbit.size != 1:
        raise InputError(f"format {format} holds one orbit, not {orbit.size:,}")
    orbit = orbit[0] if orbit.shape else orbit
    if format in ELEMENT_SETS and orbit.element_set is None:
        fit = fitting.fit(orbit, fit.method if fit else None, format=format)
        orbit = fit.orbit
    method = orbit.run_method if fit is None else fit.method
    if method == "interpolate":  # the file holds one state, and not the others
        method = orbit.default_method
    if fit is None and format != "config":  # no other format has a key for it
        warn_if_poor_fit(orbit)
    if format not in ELEMENT_SETS and method == "sgp4":
        raise InputError(f"format {format} cannot hold the elements of SGP4; write a TLE or an OMM")
    if format in ELEMENT_SETS and orbit.burns:
        text = f"format {format} cannot hold burns; it is the element set from before them"
        warn("not-written", text)
    state = None if fit is None else fit._state
    if format == "config" and orbit.frame_epoch is not None:
        orbit, state = _unfrozen(orbit), None
    if state is None:
        state = np.append(orbit.position, orbit.velocity)
    record = OrbitRecord(orbit, state, method, {}, [])
    if fit is not None:
        record = record._replace(solved=fit.solved, comments=comments(fit, format))
    if format != "opm" or not orbit.burns:
        return record
    from mainprob.analysis.info import burn_summaries

    return record._replace(flown=[(b.utc, b.dv_km_s, b.fuel_kg) for b in burn_summaries(orbit)])


def _unfrozen(orbit: Orbit) -> Orbit:
    """Let TOD or TEME follow the date, since a config cannot freeze a frame."""
    from mainprob.estimation.covariance import transformed
    from mainprob.estimation.transition import frame_rotations, to_true_of_date

    if orbit.covariance is not None:
        to_frame = frame_rotations(orbit, np.zeros((1, 1)), orbit.frame, None)
        rotation = (to_frame @ to_true_of_date(orbit))[0, 0]
        orbit = replace(orbit, covariance=transformed(rotation, orbit.covariance))
    return replace(orbit, frame_epoch=None)
