"""The input of a job, with the request's settings over its own."""

import contextlib
import itertools
import os
from collections.abc import Callable, Iterable

import numpy as np

from mainprob.base.lazy import resolve
from mainprob.errors import InputError, located, printable
from mainprob.jobs.identity import identified
from mainprob.jobs.listener import Listener
from mainprob.jobs.request import Reading, Run
from mainprob.orbit import Orbit
from mainprob.orbit.validation import check_forces
from mainprob.propagation.methods import METHODS, method_name
from mainprob.propagation.sampling import Extent, Settings
from mainprob.propagation.solver import Solver
from mainprob.readers.config.reader import parse_body
from mainprob.readers.dispatch import read
from mainprob.readers.source import Options, Source
from mainprob.readers.text.quantities import extent
from mainprob.time.origin import as_origin

_FROM_SGP4 = (
    "has SGP4 mean elements; the start is SGP4's state at the epoch, in TEME, and --method sgp4 "
    "would follow SGP4 throughout"
)


def protect_inputs(inputs: Iterable[str | None], outputs: Iterable[str | None]) -> None:
    for original, written in itertools.product(filter(None, inputs), filter(None, outputs)):
        with contextlib.suppress(OSError):
            if os.path.isfile(written) and os.path.samefile(written, original):
                raise InputError(f"{written} is an input of this run; write to another file")


def read_input(
    path: str, reading: Reading, run: Run, listener: Listener,
    default_method: Callable[[Orbit], str] | None = None,
) -> Source:  # fmt: skip
    """Its warnings are left to the caller, to give with the job's own."""
    settings = run_settings(run)
    follows_file = run.method == "interpolate"
    options = reading_options(reading, settings.start)._replace(
        follows_file=follows_file, latest_sets=reading.latest_sets
    )
    source = read(path, options)
    source.note = listener.note
    source.orbit = identified(source.orbit, reading)
    source.settings = settings.overriding(source.settings)
    if (start := source.settings.start) and start.is_bare and start.value:
        from mainprob.readers.times.reader import doubt_of_seconds

        source.messages.warn(*doubt_of_seconds(start.place, np.array([start.value]), source.orbit))
    source.messages.note(*_backwards(source))
    forces = source.orbit.forces
    if reading.forces:
        from mainprob.readers.config.forces import overridden

        with located("--force"):
            check_forces(forces := overridden(forces, reading.forces), source.orbit.body, ())
    if default_method and source.settings.method is None:
        method = default_method(source.orbit.with_forces(forces))
        source.settings = source.settings._replace(method=method)
    source.settle(forces)
    solver: type[Solver] = resolve(METHODS[method_name(source.method)])
    if source.orbit.metadata.element_set is not None and solver.name != "sgp4":
        file = "<stdin>" if path == "-" else printable(path)
        source.messages.note(f"{file} {_FROM_SGP4}", topic="sgp4 start")
    for note in (*source.messages.notes, *solver.notes(source.orbit)):
        listener.note(note)
    return source


def _backwards(source: Source) -> list[str]:
    """A negative span is asked for; a stop before the start may be a slip."""
    start, stop, epoch = (
        source.settings.start or Extent(0.0),
        source.settings.span,
        source.orbit.epoch,
    )
    if stop is None or stop.date is None or epoch is None or start.is_angle:
        return []
    early = stop.date.since(start.date or epoch) < start.value
    if not early.any():
        return []
    which = "" if early.all() else f" of {np.count_nonzero(early):,} of the orbits"
    return [f"{stop.place} is before the start{which}, so the run goes backwards"]


def reading_options(reading: Reading, start: Extent | None = None) -> Options:
    with located("--body"):
        body = None if reading.body is None else parse_body(reading.body)
    with located("--from"):
        origin = None if reading.origin is None else as_origin(reading.origin)
    return Options(
        body, reading.input_frame, reading.skip_bad, reading.objects, origin,
        start.date if start else None, reading.ignore_checksums,
    )  # fmt: skip


def run_settings(run: Run) -> Settings:
    if run.span is not None and run.stop is not None:
        raise InputError("--span and --stop both say where the run ends; keep one")
    texts = {"start": run.start, "span": run.span, "stop": run.stop, "step": run.step}
    given = {key: extent(key, text, f"--{key}") for key, text in texts.items() if text is not None}
    end = given.get("span") or given.get("stop")
    return Settings(run.method, given.get("start"), end, given.get("step"))
