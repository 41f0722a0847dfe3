"""The input of a job, with the request's settings over its own."""

import contextlib
import itertools
import os
from collections.abc import Iterable

from mainprob.errors import InputError, located, suggestion
from mainprob.jobs.listener import Listener
from mainprob.jobs.request import Reading, Run
from mainprob.lazy import resolve
from mainprob.propagation.methods import METHODS, method_name
from mainprob.propagation.sampling import Settings
from mainprob.propagation.solver import Solver
from mainprob.readers.config import parse_body
from mainprob.readers.dispatch import read
from mainprob.readers.source import Options, Source
from mainprob.readers.text.quantities import extent


def protect_inputs(inputs: Iterable[str | None], outputs: Iterable[str | None]) -> None:
    for original, written in itertools.product(filter(None, inputs), filter(None, outputs)):
        with contextlib.suppress(OSError):
            if os.path.isfile(written) and os.path.samefile(written, original):
                raise InputError(f"{written} is an input of this run; write to another file")


def read_input(path: str, reading: Reading, run: Run, listener: Listener) -> Source:
    """Its warnings are left to the caller, to give with the job's own."""
    settings = _settings(run)
    with located("--body"):
        body = None if reading.body is None else parse_body(reading.body)
    source = read(path, Options(body, reading.input_frame, reading.skip_bad))
    source.settings = settings.overriding(source.settings)
    if reading.chosen is not None:
        _choose(source, reading.chosen)
    if reading.forces:
        from mainprob.readers.forces import overridden

        with located("--force"):
            source.orbit = source.orbit.with_forces(overridden(source.orbit.forces, reading.forces))
    solver: type[Solver] = resolve(METHODS[method_name(source.method)])
    for note in source.notes + solver.notes(source.orbit):
        listener.note(note)
    return source


def _settings(run: Run) -> Settings:
    texts = {"start": run.start, "span": run.span, "step": run.step}
    extents = {
        key: extent(key, text, f"--{key}") for key, text in texts.items() if text is not None
    }
    return Settings(run.method, **extents)


def _choose(source: Source, wanted: str) -> None:
    orbit = source.orbit
    names = [orbit.label(row) for row in range(orbit.size)]
    rows = [row for row, name in enumerate(names) if name == wanted] or [
        row for row, name in enumerate(names) if name.lower() == wanted.lower()
    ]
    numbers = [] if orbit.details.number is None else orbit.details.number.ravel().tolist()
    rows = rows or [
        row for row, number in enumerate(numbers) if number.lstrip("0") == wanted.lstrip("0")
    ]
    if not rows:
        begun = [name for name in names if name.lower().startswith(wanted.lower())][:1]
        hint = f"; did you mean {begun[0]!r}?" if begun else suggestion(wanted, names)
        raise InputError(f"--object: no orbit is named {wanted!r}{hint if len(hint) < 200 else ''}")
    source.orbit = orbit[rows[0]] if orbit.shape else orbit
