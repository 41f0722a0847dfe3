"""From inputs to their close approaches."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from mainprob import engine
from mainprob.analysis.approaches.fleet import best_method, epoch_of
from mainprob.analysis.approaches.limits import checked_distance, refuse_absurd
from mainprob.analysis.approaches.population import (
    Population,
    ScreenedInput,
    doubt_of_start,
    latest_epoch,
)
from mainprob.analysis.approaches.screening import Screening
from mainprob.base.extras import install_command
from mainprob.engine.loading import has_numba
from mainprob.errors import InputError, located, printable
from mainprob.jobs.inputs import protect_inputs, read_input, run_settings
from mainprob.jobs.listener import Listener
from mainprob.jobs.request import Output, Reading, Run
from mainprob.jobs.searching import report_format
from mainprob.propagation.sampling import Extent, Settings
from mainprob.readers.source import Source
from mainprob.readers.text.quantities import LENGTH, quantity
from mainprob.time.scales import DAY, Epoch
from mainprob.writers.destination import (
    has_reader,
    is_stdout,
    is_terminal,
    open_output,
    write_bytes,
)
from mainprob.writers.reports.approaches import ApproachReport, csv_rows
from mainprob.writers.reports.figures import DURATIONS, with_unit

_NOTABLE_SECONDS = 2.0  # that a job takes for want of numba
_NO_PROBABILITY = (
    "TLEs are kilometres off, and so are these distances; this is a screening, not a probability "
    "of collision"
)


def list_approaches(
    paths: Sequence[str], against: Sequence[str], within: str, threads: int | None,
    reading: Reading, run: Run, output: Output, listener: Listener,
) -> None:  # fmt: skip
    kind, settings = report_format(output), run_settings(run)
    protect_inputs([*paths, *against, *reading.data_files], [output.path])
    if [*paths, *against].count("-") > 1:
        raise InputError("standard input can be read only once")
    with located("--within"):
        distance = checked_distance(quantity(within, LENGTH))
    plain = Reading(
        body=reading.body, skip_bad=reading.skip_bad, ignore_checksums=reading.ignore_checksums
    )
    sources = [_read(path, reading, run, listener) for path in paths]
    sources += [_read(path, plain, run, listener) for path in against]
    inputs = [
        ScreenedInput(one.orbit, one.method, n >= len(paths)) for n, one in enumerate(sources)
    ]
    population = Population(inputs, *_span(settings, latest_epoch(inputs)))
    refuse_absurd(population, distance)
    has_sets = any(one.orbit.metadata.element_set is not None for one in inputs)
    for note in [_NO_PROBABILITY] * has_sets + population.notes:
        listener.note(note)
    doubts = population.review()
    if settings.start is None or settings.start.date is None:
        doubts += doubt_of_start(inputs)
    for source, (fleet, *span) in zip(sources, population.spans(), strict=True):
        doubts += source.review(fleet.propagator, *span)
    listener.warn(doubts)

    screening = Screening(population, distance)
    seconds = screening.search.numpy_seconds()
    with engine.planned(seconds, may_stop=kind == "csv" and has_reader(output.path)):
        if seconds > _NOTABLE_SECONDS and not has_numba():
            listener.note(
                f"this takes about {with_unit(seconds, DURATIONS)} without numba, and the extra "
                f"`fast` makes it some 20 times as fast: {install_command('fast')}"
            )
        _write(screening, engine.thread_count(threads), kind, output.path, listener)


class _HeldNotes(Listener):
    """Of a reading that may yet be done again."""

    def __init__(self) -> None:
        self.held: list[str] = []

    def note(self, message: str) -> None:
        self.held.append(message)


def _read(path: str, reading: Reading, run: Run, listener: Listener) -> Source:
    source = read_input(path, reading, run, notes := _HeldNotes(), best_method)
    place = "<stdin>" if path == "-" else printable(path)
    if any(message.topic == "one orbit" for message in source.messages):
        if not Path(path).is_file():
            raise InputError(f"{place}: its rows follow one object; give --from first, or fit them")
        return _read(path, replace(reading, origin="first"), run, listener)  # as an ephemeris
    source.note = listener.note
    for note in notes.held:
        listener.note(note)
    with located(place):
        epoch_of(source.orbit)
    if not source.orbit.shape and source.orbit.name in (None, "", "UNKNOWN"):
        source.orbit = replace(source.orbit, name=Path(place).stem)
    return source


def _span(settings: Settings, latest: Epoch) -> tuple[Epoch, float]:
    """Its earlier end, and its length."""
    first, span = settings.start or Extent(0.0), settings.span or Extent(DAY)
    for extent in (first, span):
        if extent.is_angle:
            raise InputError(
                f"{extent.place}: the objects have no revolution in common; give a time"
            )
    with located(first.place):
        latest.check_calendar(np.array(first.value))
    start = first.date or latest.plus(first.value)
    length = span.value if span.date is None else float(span.date.since(start))
    if span.date is not None and length < 0:
        raise InputError(f"{span.place} is before the start, which is {start}; give --start too")
    if not length:
        raise InputError(f"{span.place}: the span is empty")
    with located(span.place):
        start.check_calendar(np.array(length))
    return start.plus(min(length, 0.0)), abs(length)


def _write(
    screening: Screening, threads: int, kind: str, path: str | None, listener: Listener
) -> None:
    report, done = ApproachReport(screening), 0.0
    shows_rows = kind == "csv" and is_terminal(path)
    with open_output(path) as stream:
        with listener.progress(screening.population.length, not shows_rows) as advance:
            for reached, rows in screening.blocks(threads):
                if kind == "csv":
                    stream.write(csv_rows(screening, rows, with_header=not done))
                    stream.flush()
                report.add(rows)
                advance(reached - done)
                done = reached
        listener.tell(screening.remarks())
        if kind == "table":
            stream.write(report.text(is_stdout(path), None))
    if kind == "csv" and not is_stdout(path) and is_terminal(None):
        write_bytes(None, report.text(True, path))
    elif kind == "csv":
        listener.note(report.in_brief())
