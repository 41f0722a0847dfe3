"""mainprob passes."""

from collections.abc import Sequence
from typing import Any

import click
import numpy as np

from mainprob.aliases import Floats, Ints
from mainprob.analysis.events import (
    Records,
    eclipse_records,
    eclipse_search,
    pass_records,
    pass_search,
)
from mainprob.analysis.search import Search
from mainprob.analysis.signals import epochs_of
from mainprob.cli import options, searching
from mainprob.cli.options import Output, min_elevation_option, site_option
from mainprob.formats.source import Source
from mainprob.formats.table.csv import records_csv
from mainprob.inputs.request import Reading, Run
from mainprob.messages import OldListener
from mainprob.output.destination import is_stdout, write_bytes
from mainprob.output.listing import Column, shown_rows
from mainprob.output.terminal import Screen, shortened
from mainprob.propagation.propagator import Propagator
from mainprob.propagation.sampling import span_ends
from mainprob.quantities import DAY
from mainprob.results import DURATIONS, angle, clock_length, counted, number, utc_texts, with_unit
from mainprob.time.span import RunSettings, Span


@click.command()
@click.argument("path", type=options.INPUT, metavar="INPUT")
@site_option("A place to watch from", required=True)
@min_elevation_option
@click.option(
    "--visible", is_flag=True, help="Only passes in which the satellite is lit against a dark sky."
)
@options.run(options.span_options_with("1 d"), options.method_option)
@options.output("csv", "table")
@options.reading
def passes(
    path: str,
    sites: tuple[str, ...],
    min_elevation: str | None,
    visible: bool,
    reading: Reading,
    run: Run,
    output: Output,
) -> None:
    """List the passes of the orbit or orbits in INPUT, one a row, in order of time.

    A pass is visible if, at some time in it, the satellite is lit while the Sun is at least 6°
    below the site's horizon. A pass under way at an end of the span has that end empty.

    \b
    Examples:
      mainprob passes configs/leo.yaml --site 48.1,11.6 --min-elevation 10
      mainprob passes configs/leo.yaml --site Boulder=40.0N,105.3W,1650m --span 7d --visible
    """

    list_passes(path, sites, min_elevation, visible, reading, run, output, OldListener())


# --- From an input to its table of passes, or of eclipses.


_USUAL = RunSettings(span=Span(DAY, place="span"))
_SAME_START = 60.0  # seconds


def list_passes(
    path: str, site_texts: tuple[str, ...], min_elevation: str | None, only_visible: bool,
    reading: Reading, run: Run, output: Output, listener: OldListener,
) -> None:  # fmt: skip
    kind = searching.report_format(output)
    sites, lowest = searching.watchers(site_texts, min_elevation, listener)
    source, propagator = searching.opened(path, reading, run, output, listener)
    search = pass_search(propagator, *_span(source, propagator), sites, lowest)
    _review(source, search, listener)
    with searching.running(search, listener) as advance:
        found = pass_records(search, only_visible, advance)
    listener.warn(search.cut_short("passes"))
    _note_none(len(found), "passes", kind, listener)
    write_bytes(output.path, passes_report(found, only_visible, kind, output.path))


def list_eclipses(
    path: str, reading: Reading, run: Run, output: Output, listener: OldListener
) -> None:
    kind = searching.report_format(output)
    source, propagator = searching.opened(path, reading, run, output, listener)
    search = eclipse_search(propagator, *_span(source, propagator))
    _review(source, search, listener)
    with searching.running(search, listener) as advance:
        found = eclipse_records(search, advance)
    listener.warn(search.cut_short("eclipses"))
    _note_none(len(found), "eclipses", kind, listener)
    write_bytes(output.path, eclipses_report(found, kind, output.path))


def _note_none(count: int, what: str, kind: str, listener: OldListener) -> None:
    if not count and kind == "csv":  # a table says so itself
        listener.note(f"there are no such {what} in this span")


def _span(source: Source, propagator: Propagator) -> tuple[Floats, Floats]:
    has_own_span = propagator.solver.coverage() is not None
    return span_ends(
        propagator, source.settings.overriding(RunSettings() if has_own_span else _USUAL)
    )


def _review(source: Source, search: Search, listener: OldListener) -> None:
    listener.warn(searching.review(source, search))
    epoch, start = source.orbit.epoch, source.settings.start
    if epoch is not None and epoch.shape and (start is None or start.date is None):
        spread = float(np.ptp(epoch.since(epoch[0])))
        if spread > _SAME_START:
            listener.note(
                f"each orbit's span counts from its own epoch, and those are up to "
                f"{with_unit(spread, DURATIONS)} apart; for one span, give --start a date, or now"
            )


# --- The results of passes and eclipses.


_MOST_SUMMARIES = 12
_UNDER_WAY = "under way"


def passes_report(found: Records, only_visible: bool, kind: str, path: str | None) -> bytes:
    if kind == "csv":
        return _csv(found)
    screen, search = Screen(is_stdout(path)), found.search
    what = "visible passes" if only_visible else "passes"
    searching.show_heading(screen, search, f"{what} above {search.min_elevation:g}°")
    screen.line()
    if not len(found):
        screen.line(f"No {what} in this span.")
        return screen.encoded()
    shown = found[shown_rows(len(found))]
    columns = [
        *_leading(shown, "rise"),
        Column("highest\nUTC", _clock(shown, "culmination"), is_text=True, spare=3),
        Column("set\nUTC", _clock(shown, "set"), is_text=True),
        Column("length\ns", _numbers(shown, "duration_s", 0), spare=1),
        Column("max el.\ndeg", _numbers(shown, "max_elevation_deg", 1)),
        Column("azimuth\ndeg", _azimuths(shown), spare=2),
        Column("nearest\nkm", _numbers(shown, "min_range_km", 0), spare=4),
        Column("visible\n", ["yes" if lit else "no" for lit in shown.values["visible"]]),
    ]
    columns = columns[:-1] if only_visible else columns
    screen.listing(columns, len(found), counted(len(found), "pass", "passes"))
    labels = [site.label for site in search.sites]
    _show_summary(screen, found, "passes", "site", labels, found.spans.sites)
    return screen.encoded()


def eclipses_report(found: Records, kind: str, path: str | None) -> bytes:
    if kind == "csv":
        return _csv(found)
    screen, orbit = Screen(is_stdout(path)), found.search.orbit
    searching.show_heading(screen, found.search, "eclipses")
    screen.line("The Earth hides the Sun's centre from entry to exit, and all of it in the umbra.")
    screen.line()
    if not len(found):
        screen.line("No eclipses in this span.")
        return screen.encoded()
    shown = found[shown_rows(len(found))]
    columns = [
        *_leading(shown, "entry"),
        Column("exit\nUTC", _clock(shown, "exit"), is_text=True),
        Column("length\ns", _numbers(shown, "duration_s", 1)),
        Column("umbra\ns", _numbers(shown, "umbra_s", 1)),
    ]
    screen.listing(columns, len(found), counted(len(found), "eclipse"))
    labels = [orbit.label(row) for row in range(orbit.size)]
    _show_summary(screen, found, "eclipses", "name", labels, found.spans.rows)
    return screen.encoded()


def _csv(found: Records) -> bytes:
    cells: dict[str, list[Any]] = {key: texts.tolist() for key, texts in found.labels().items()}
    for key, values in found.values.items():
        if key.endswith("_utc"):
            texts = utc_texts(epochs_of(found.search.orbit, found.spans.rows), values)
            cells[key] = [text and f"{text}Z" for text in texts]
        else:
            cells[key] = (values if values.dtype == bool else values.round(6) + 0.0).tolist()
    return records_csv(list(cells), zip(*cells.values(), strict=True))


def _leading(shown: Records, start: str) -> list[Column]:
    """Whose each row is, and when it starts."""
    names = [Column(f"{key}\n", texts.tolist(), True) for key, texts in shown.labels().items()]
    dates = utc_texts(epochs_of(shown.search.orbit, shown.spans.rows), shown.spans.start, 0)
    cells = [
        date.replace("T", " ") if known else f"{date[:10]} {_UNDER_WAY}"
        for date, known in zip(dates, shown.spans.has_start, strict=True)
    ]
    return [*names, Column(f"{start}\nUTC", cells, is_text=True)]


def _clock(shown: Records, event: str) -> list[str]:
    """The time of day, or the whole date where the row's start would leave the day in doubt."""
    seconds = shown.values[f"{event}_utc"]
    dates = utc_texts(epochs_of(shown.search.orbit, shown.spans.rows), seconds, 0)
    cut = 0 if np.any(seconds - shown.spans.start >= 86399) else 11
    return [date[cut:].replace("T", " ") or _UNDER_WAY for date in dates]


def _numbers(shown: Records, key: str, decimals: int) -> list[str]:
    return [number(value, decimals) for value in shown.values[key].tolist()]


def _azimuths(shown: Records) -> list[str]:
    rise, end = (
        ["" if np.isnan(value) else angle(value, 0) for value in shown.values[key].tolist()]
        for key in ("rise_azimuth_deg", "set_azimuth_deg")
    )
    return [f"{one:>3}→{other:>3}" for one, other in zip(rise, end, strict=True)]


def _show_summary(
    screen: Screen, found: Records, what: str, title: str, labels: Sequence[str], groups: Ints
) -> None:
    """For each site, or each orbit. Too many of them make one line."""
    spans, lengths = found.spans, found.values["duration_s"]
    start, stop = (found.on_one_clock(spans.rows, times) for times in (spans.start, spans.stop))
    order = np.argsort(groups, kind="stable")
    members = np.split(order, np.searchsorted(groups[order], np.arange(1, len(labels))))
    gaps = [_longest_gap(start[own], stop[own]) for own in members]
    if len(labels) > _MOST_SUMMARIES:
        labels, members, gaps = [f"all {len(labels):,}"], [order], [max(gaps)]
        title = f"{title}s"
    elif len(labels) == 1:
        title = ""
    rows = []
    for label, own, gap in zip(labels, members, gaps, strict=True):
        figures = lengths[own].max(initial=0), lengths[own].sum(), gap
        cells = [clock_length(figure) if figure else "none" for figure in figures]
        rows.append([shortened(label, screen.width - 56), f"{len(own):,}", *cells])
    titles, skipped = [title, what, "longest", "total", "longest gap"], 0 if title else 1
    screen.line()
    screen.table(titles[skipped:], (row[skipped:] for row in rows), 1 - skipped)


def _longest_gap(start: Floats, stop: Floats) -> float:
    """From the end of one to the start of the next. They are in order, and may overlap."""
    return float(np.max(start[1:] - np.maximum.accumulate(stop)[:-1], initial=0))
