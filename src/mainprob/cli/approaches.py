"""mainprob approaches."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import lru_cache
from pathlib import Path

import click
import numpy as np

from mainprob import engine
from mainprob.analysis.approaches.population import (
    Population,
    ScreenedInput,
    best_method,
    doubt_of_start,
    epoch_of,
    latest_epoch,
)
from mainprob.analysis.approaches.screening import Screening, checked_distance, refuse_absurd
from mainprob.analysis.approaches.search import Approaches
from mainprob.analysis.ragged import joined, picked
from mainprob.cli import options
from mainprob.cli.options import Output
from mainprob.engine.cache import has_numba
from mainprob.errors import InputError, located, printable
from mainprob.formats.source import Source
from mainprob.formats.table.csv import cell
from mainprob.inputs.request import Reading, Run, protect_inputs, read_input, run_settings
from mainprob.lazy import install_command
from mainprob.messages import OldListener, collecting, send
from mainprob.output.destination import has_reader, is_stdout, is_terminal, open_output, write_bytes
from mainprob.output.listing import Column, listing_format
from mainprob.output.terminal import Screen
from mainprob.quantities import DAY, LENGTH, quantity
from mainprob.results import DURATIONS, clock_length, counted, number, with_unit
from mainprob.time.epoch import Epoch
from mainprob.time.span import RunSettings, Span


@click.command()
@click.argument("paths", type=options.INPUT, metavar="INPUT...", nargs=-1, required=True)
@click.option(
    "--against",
    metavar="INPUT",
    multiple=True,
    help="Screen INPUT against these objects, and not against itself. Repeat for several.",
)
@click.option("--within", metavar="KM", default="5", help="The distance to report. Default: 5 km.")
@options.run(
    click.option(
        "--start",
        metavar="DATE",
        help="A date, or a length from the latest epoch of the inputs. Default: that epoch.",
    ),
    click.option("--span", metavar="X", help="In s, min, h or d. Default: 1 d."),
    click.option("--stop", metavar="DATE", help="End at this date, in place of --span."),
    click.option(
        "--method",
        type=options.METHOD_CHOICE,
        help="For every input. Default: sgp4 for a TLE, interpolate for an ephemeris, and a "
        "config's own.",
    ),
)
@click.option("--threads", type=click.IntRange(min=1), metavar="N", help="Default: every core.")
@options.output("csv", "table")
@options.reading
def approaches(
    paths: tuple[str, ...],
    against: tuple[str, ...],
    within: str,
    threads: int | None,
    reading: Reading,
    run: Run,
    output: Output,
) -> None:
    """List every close approach among the objects in INPUT, or of them with those --against.

    Rows come in order of time. A pair that flies together has one row, at its closest. Options
    that pick, name or change an object, such as --object and --force, apply to INPUT alone.

    \b
    Examples:
      mainprob approaches catalogue.tle --within 1 -o approaches.csv
      mainprob approaches orbit.yaml --against catalogue.tle --span 7d
      mainprob approaches catalogue.tle --object 25544 --against catalogue.tle
    """

    list_approaches(paths, against, within, threads, reading, run, output, OldListener())


# --- From inputs to their close approaches.


_NOTABLE_SECONDS = 2.0  # that a job takes for want of numba
_NO_PROBABILITY = (
    "TLEs are kilometres off, and so are these distances; this is a screening, not a probability "
    "of collision"
)


def list_approaches(
    paths: Sequence[str], against: Sequence[str], within: str, threads: int | None,
    reading: Reading, run: Run, output: Output, listener: OldListener,
) -> None:  # fmt: skip
    kind, settings = listing_format(output.path, output.format), run_settings(run)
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
    has_sets = any(one.orbit.element_set is not None for one in inputs)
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


class _HeldNotes(OldListener):
    """Of a reading that may yet be done again."""

    def __init__(self) -> None:
        self.held: list[str] = []

    def note(self, message: str) -> None:
        self.held.append(message)


def _read(path: str, reading: Reading, run: Run, listener: OldListener) -> Source:
    with collecting() as found:
        source = read_input(path, reading, run, notes := _HeldNotes(), best_method)
    place = "<stdin>" if path == "-" else printable(path)
    if any(message.code == "one-orbit" for message in found):
        if not Path(path).is_file():
            raise InputError(f"{place}: its rows follow one object; give --from first, or fit them")
        return _read(path, replace(reading, origin="first"), run, listener)  # as an ephemeris
    send(*found)
    source.note = listener.note
    for note in notes.held:
        listener.note(note)
    with located(place):
        epoch_of(source.orbit)
    if not source.orbit.shape and source.orbit.name in (None, "", "UNKNOWN"):
        source.orbit = replace(source.orbit, name=Path(place).stem)
    return source


def _span(settings: RunSettings, latest: Epoch) -> tuple[Epoch, float]:
    """Its earlier end, and its length."""
    first, span = settings.start or Span(0.0), settings.span or Span(DAY)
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
    screening: Screening, threads: int, kind: str, path: str | None, listener: OldListener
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


# --- The result of approaches: its rows as CSV, and the closest of them for a terminal.


_SHOWN = 20
_WIDE = 110  # a terminal with room for the offset's three parts
_ROW = "%s,%s,%s,%s,%sZ,%.6f,%.6f,%.6f,%.6f,%.6f\n"
_cell = lru_cache(2**18)(cell)


def csv_rows(screening: Screening, rows: Approaches, with_header: bool) -> bytes:
    columns = screening.columns(rows)
    *labels, seconds = list(columns.values())[:5]
    cells: list[Iterable[object]] = [
        *(map(_cell, texts) for texts in labels),
        screening.population.start.plus(seconds).utc_text().tolist() if len(seconds) else [],
        *((values.round(6) + 0.0).tolist() for values in list(columns.values())[5:]),
    ]
    header = ",".join(columns) + "\n" if with_header else ""
    return (header + "".join(map(_ROW.__mod__, zip(*cells, strict=True)))).encode()


class ApproachReport:
    """Keeps only the closest rows, and counts of the others."""

    def __init__(self, screening: Screening) -> None:
        self.screening = screening
        self._closest: list[Approaches] = []
        # The limit, and the two powers of ten below it.
        power = np.ceil(np.log10(screening.within)) - 1
        self._limits = np.array([screening.within, 10**power, 10 ** (power - 1)])
        self._counts = np.zeros(len(self._limits), int)

    def add(self, rows: Approaches) -> None:
        rows = picked(rows, ~rows.are_together)
        self._counts += np.count_nonzero(rows.distance <= self._limits[:, None], axis=1)
        rows = joined([*self._closest, rows])
        self._closest = [picked(rows, np.argsort(rows.distance, kind="stable")[:_SHOWN])]

    def text(self, to_stdout: bool, written_to: str | None) -> bytes:
        screen, population = Screen(to_stdout), self.screening.population
        screen.line(f"Approaches within {self.screening.within:g} km: {self._sides()}", "bold")
        screen.line(
            f"{clock_length(population.length)} from {population.date(0.0)}, {self._methods()}"
        )
        screen.line()
        total, together = int(self._counts[0]), len(self.screening.together)
        if total:
            screen.line(f"The closest {_SHOWN}:" if total > _SHOWN else "The closest first:")
            screen.listing(self._columns(screen.width >= _WIDE), min(total, _SHOWN), "")
            closer = zip(self._counts[1:].tolist(), self._limits[1:].tolist(), strict=True)
            counts = ", ".join(f"{count:,} within {limit:g} km" for count, limit in closer)
            screen.line()
            screen.line(f"{counted(total, 'approach', 'approaches')}: {counts}.")
        else:
            screen.line("No approaches in this span.")
        if together:
            screen.line(f"Besides, {counted(together, 'pair')} flying together.")
        if written_to is not None:
            screen.line(f"Every row is in {printable(written_to)}.", "dim")
        elif total or together:
            screen.line("For every row and column, use --format csv or -o FILE.csv.", "dim")
        return screen.encoded()

    def in_brief(self) -> str:
        population, rows = self.screening.population, self._counts[0] + len(self.screening.together)
        span = f"{clock_length(population.length)} from {population.date(0.0)}"
        return f"screened {span}: {counted(int(rows), 'approach', 'approaches')}"

    def _sides(self) -> str:
        population = self.screening.population
        first, other = (
            population.names[side.argmax()]
            if side.sum() == 1
            else counted(int(side.sum()), "object")
            for side in (population.is_first, population.is_other)
        )
        return (
            f"{first}, all against all"
            if population.is_first is population.is_other
            else f"{first} against {other}"
        )

    def _methods(self) -> str:
        methods = dict.fromkeys(
            fleet.propagator.method for fleet in self.screening.population.fleets
        )
        return f"by method{'s' * (len(methods) > 1)} {', '.join(methods)}"

    def _columns(self, is_wide: bool) -> list[Column]:
        values = self.screening.columns(self._closest[0])
        dates = self.screening.population.start.plus(values["utc"] + 0.0005).utc_text()
        columns = [Column(key, values[key].tolist(), is_name=True) for key in ("name", "other")]
        columns.append(Column("utc", [date[:23] for date in dates], is_text=True))
        for key in list(values)[5 : None if is_wide else 7]:
            title = key.replace("_", "\n", 1).replace("_", "/")
            columns.append(Column(title, [number(one, 3) for one in values[key].tolist()]))
        return columns
