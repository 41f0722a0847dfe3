"""The commands passes, eclipses and events, and their views for a terminal."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from typing import TYPE_CHECKING

import click
import numpy as np

from mainprob.aliases import Floats, Ints
from mainprob.analysis.events import (
    KINDS,
    SearchTable,
    find_eclipses,
    find_events,
    find_passes,
    on_one_clock,
)
from mainprob.analysis.ragged import picked
from mainprob.analysis.signals import SUNLIGHT, epochs_of
from mainprob.cli import options
from mainprob.cli.options import Output
from mainprob.errors import InputError, located
from mainprob.formats.source import ReadOptions
from mainprob.inputs.load import read_orbit
from mainprob.output.listing import Digits, listing_format, said_by_view, write_table
from mainprob.quantities import ANGLE, DAY, quantity
from mainprob.results import (
    DURATIONS,
    Column,
    Table,
    angle,
    clock_length,
    counted,
    number,
    shown_rows,
    title_of,
    utc_texts,
    with_unit,
)
from mainprob.time.span import RunSettings

if TYPE_CHECKING:
    from mainprob.output.terminal import Screen

_MOST_SITES_SHOWN, _MOST_SUMMARIES = 6, 12
_UNDER_WAY = "under way"


@click.command(cls=options.Command)
@click.argument("paths", type=options.INPUT, metavar="INPUT...", nargs=-1, required=True)
@options.site_option("A place to watch from", required=True)
@options.min_elevation_option
@click.option(
    "--visible", is_flag=True, help="Only passes in which the satellite is lit against a dark sky."
)
@options.run_options(options.span_options_with("1 d"), options.method_option)
@options.thread_limit
@options.output("csv", "table", "json")
@options.input_options
def passes(
    paths: tuple[str, ...],
    sites: tuple[str, ...],
    min_elevation: str | None,
    visible: bool,
    reading: ReadOptions,
    run: RunSettings,
    output: Output,
) -> None:
    """List the passes of the orbits in each INPUT, one a row, in order of time.

    A pass is visible if, at some time in it, the satellite is lit while the Sun is at least 6°
    below the site's horizon. A pass under way at an end of the span has that end empty.

    \b
    Examples:
      mainprob passes configs/leo.yaml --site 48.1,11.6 --min-elevation 10
      mainprob passes configs/leo.yaml --site Boulder=40.0N,105.3W,1650m --span 7d --visible
    """
    format, lowest = listing_format(output.path, output.format), _degrees(min_elevation, sites)
    orbits = [read_orbit(path, reading, run) for path in paths]
    orbit, methods = orbits if paths[1:] else orbits[0], [one.settings.method for one in orbits]
    with said_by_view(format, "empty"):
        table = find_passes(
            orbit,
            site=sites,
            min_elevation=lowest,
            visible=visible,
            method=methods,
        )
    write_table(table, output.path, format, partial(_show_passes, only_visible=visible), Digits(6))


@click.command(cls=options.Command)
@click.argument("paths", type=options.INPUT, metavar="INPUT...", nargs=-1, required=True)
@options.run_options(options.span_options_with("1 d"), options.method_option)
@options.thread_limit
@options.output("csv", "table", "json")
@options.input_options
def eclipses(
    paths: tuple[str, ...],
    reading: ReadOptions,
    run: RunSettings,
    output: Output,
) -> None:
    """List the eclipses of the orbits in each INPUT, one a row, in order of time.

    An eclipse lasts while the Earth, as a sphere, hides the Sun's centre. The umbra is the part in
    which it hides the whole Sun. An eclipse under way at an end of the span has that end empty.

    \b
    Examples:
      mainprob eclipses configs/leo.yaml
      mainprob eclipses configs/geostationary.yaml --span 1y
    """
    format = listing_format(output.path, output.format)
    orbits = [read_orbit(path, reading, run) for path in paths]
    orbit, methods = orbits if paths[1:] else orbits[0], [one.settings.method for one in orbits]
    with said_by_view(format, "empty"):
        table = find_eclipses(orbit, method=methods)
    write_table(table, output.path, format, _show_eclipses, Digits(6))


@click.command(cls=options.Command)
@click.argument("path", type=options.INPUT, metavar="INPUT")
@click.option(
    "--kind",
    "kinds",
    type=click.Choice(tuple(KINDS), case_sensitive=False),
    multiple=True,
    help="Repeat for several. Default: all that apply.",
)
@options.site_option("A place to find passes over")
@options.min_elevation_option
@options.run_options(options.span_options, options.method_option)
@options.thread_limit
@options.output("csv", "table", "json")
@options.input_options
def events(
    path: str,
    kinds: Sequence[str],
    sites: tuple[str, ...],
    min_elevation: str | None,
    reading: ReadOptions,
    run: RunSettings,
    output: Output,
) -> None:
    """List the events of the orbit or orbits in INPUT.

    Apsides are the true extremes of the radius. The shadow is where the Earth, as a sphere, hides
    the Sun's centre. Eclipses and passes need an epoch. With no --span or --stop, --kind reentry
    searches as far as the method reaches.

    \b
    Examples:
      mainprob events configs/leo.yaml --kind eclipses
      mainprob events configs/leo.yaml --kind passes --site 48.1,11.6 --min-elevation 10
      mainprob events configs/leo.yaml --kind reentry --method perturbed --force drag=0.01
    """
    format, lowest = listing_format(output.path, output.format), _degrees(min_elevation, sites)
    orbit = read_orbit(path, reading, run)
    found = find_events(
        orbit,
        kinds=kinds,
        span=run.span,
        method=orbit.settings.method,
        site=sites,
        min_elevation=lowest,
    )
    write_table(found.table, output.path, format, _show_events, Digits(9))


def _degrees(min_elevation: str | None, sites: Sequence[str]) -> float:
    if min_elevation is not None and not sites:
        raise InputError("--min-elevation needs --site")
    with located("--min-elevation"):
        return quantity(min_elevation or "0", ANGLE)


def _show_events(screen: Screen, table: SearchTable) -> None:
    legend = ["shadow: the Sun's centre behind a spherical Earth"]
    _show_heading(screen, table, "events", *(legend if SUNLIGHT in table.signals else []))
    if not table.size:
        return
    shown = table.take(shown_rows(table.size))
    columns = [Column("event", shown["event"].tolist(), is_text=True), *_labels(shown, "")]
    if "utc" in shown:
        columns.append(Column("utc", shown.utc_texts("utc", 3), is_text=True))
    columns.append(Column("t\ns", _numbers(shown["t_s"], 3), spare=2 if "utc" in shown else 0))
    if table.sites:
        columns += [
            Column("azimuth\ndeg", [angle(a, 1) for a in shown["azimuth_deg"].tolist()], spare=1),
            Column("elevation\ndeg", [angle(a, 1) for a in shown["elevation_deg"].tolist()]),
        ]
    if not table.signals:  # only re-entries
        columns.append(Column("after", [with_unit(time, DURATIONS) for time in shown["t_s"]]))
    screen.listing(columns, table.size, counted(table.size, "event"))


def _show_passes(screen: Screen, table: SearchTable, only_visible: bool) -> None:
    what = "visible passes" if only_visible else "passes"
    _show_heading(screen, table, what, condition=f" above {table.min_elevation:g}°")
    if not table.size:
        return
    shown = table.take(shown_rows(table.size))
    ends = zip(shown["rise_azimuth_deg"].tolist(), shown["set_azimuth_deg"].tolist(), strict=True)
    columns = [
        *_labels(shown, "\n"),
        Column("rise\nUTC", _start_dates(table), is_text=True),
        Column("highest\nUTC", _clock_times(table, "culmination_utc"), is_text=True, spare=3),
        Column("set\nUTC", _clock_times(table, "set_utc"), is_text=True),
        Column("length\ns", _numbers(shown["duration_s"], 0), spare=1),
        Column("max el.\ndeg", _numbers(shown["max_elevation_deg"], 1)),
        Column("azimuth\ndeg", [f"{angle(a, 0):>3}→{angle(b, 0):>3}" for a, b in ends], spare=2),
        Column("nearest\nkm", _numbers(shown["min_range_km"], 0), spare=4),
    ]
    if not only_visible:
        columns.append(Column("visible\n", ["yes" if lit else "no" for lit in shown["visible"]]))
    screen.listing(columns, table.size, counted(table.size, "pass", "passes"))
    labels = [site.label for site in table.sites]
    _show_summary(screen, table, "passes", "site", labels, table.spans.sites)


def _show_eclipses(screen: Screen, table: SearchTable) -> None:
    legend = "The Earth hides the Sun's centre from entry to exit, and all of it in the umbra."
    _show_heading(screen, table, "eclipses", legend)
    if not table.size:
        return
    shown = table.take(shown_rows(table.size))
    columns = [
        *_labels(shown, "\n"),
        Column("entry\nUTC", _start_dates(table), is_text=True),
        Column("exit\nUTC", _clock_times(table, "exit_utc"), is_text=True),
        Column("length\ns", _numbers(shown["duration_s"], 1)),
        Column("umbra\ns", _numbers(shown["umbra_s"], 1)),
    ]
    screen.listing(columns, table.size, counted(table.size, "eclipse"))
    labels = [table.orbit.label(row) for row in range(table.orbit.size)]
    _show_summary(screen, table, "eclipses", "name", labels, table.spans.rows)


def _show_heading(
    screen: Screen, table: SearchTable, what: str, *legend: str, condition: str = ""
) -> None:
    """Say what was looked for, and if nothing was found, that too."""
    screen.line(f"{title_of(table.orbit)}: {what}{condition} by method {table.method}", "bold")
    sites = table.sites if len(table.sites) <= _MOST_SITES_SHOWN else ()
    screen.lines([*(f"site {site}" for site in sites), *legend, ""])
    if not table.size:
        screen.line(f"No {what} in this span.")


def _labels(shown: Table, second_line: str) -> list[Column]:
    keys = (key for key in ("name", "site") if key in shown)
    return [Column(key + second_line, shown[key].tolist(), is_name=True) for key in keys]


def _numbers(values: Floats, decimals: int) -> list[str]:
    return [number(value, decimals) for value in values.tolist()]


def _start_dates(table: SearchTable) -> list[str]:
    """Format when the shown intervals start. One that was under way has only its day."""
    spans = picked(table.spans, shown_rows(table.size))
    dates = utc_texts(epochs_of(table.orbit, spans.rows), spans.start, 0)
    return [
        date.replace("T", " ") if is_known else f"{date[:10]} {_UNDER_WAY}"
        for date, is_known in zip(dates, spans.has_start, strict=True)
    ]


def _clock_times(table: SearchTable, key: str) -> list[str]:
    """Format the shown times of day, or whole dates if a row's start leaves the day in doubt."""
    rows = shown_rows(table.size)
    cut = 0 if np.any((table.seconds[key] - table.spans.start)[rows] >= DAY - 1) else 11
    dates = table.take(rows).utc_texts(key, 0)
    return [date[cut:].replace("T", " ") or _UNDER_WAY for date in dates]


def _show_summary(
    screen: Screen, table: SearchTable, what: str, title: str, labels: Sequence[str], groups: Ints
) -> None:
    """Sum up the intervals of each site, or of each orbit. Too many of those make one line."""
    spans, lengths = table.spans, table["duration_s"]
    start, stop = on_one_clock(table.orbit, spans.rows, np.array([spans.start, spans.stop]))
    order = np.argsort(groups, kind="stable")
    members = np.split(order, np.searchsorted(groups[order], np.arange(1, len(labels))))
    gaps = [_longest_gap(start[rows], stop[rows]) for rows in members]
    first_column = 1 if len(labels) == 1 else 0  # one site or orbit needs no label
    if len(labels) > _MOST_SUMMARIES:
        title, labels, members, gaps = f"{title}s", [f"all {len(labels):,}"], [order], [max(gaps)]
    cells = [[title, what, "longest", "total", "longest gap"]]
    for label, rows, gap in zip(labels, members, gaps, strict=True):
        figures = lengths[rows].max(initial=0), lengths[rows].sum(), gap
        times = (clock_length(figure) if figure else "none" for figure in figures)
        cells.append([screen.shortened(label, screen.width - 56), f"{len(rows):,}", *times])
    titles, *summaries = (row[first_column:] for row in cells)
    screen.line()
    screen.table(titles, summaries, 1 - first_column)


def _longest_gap(start: Floats, stop: Floats) -> float:
    """Measure from the end of an interval to the next start. They are in order, and may overlap."""
    return float(np.max(start[1:] - np.maximum.accumulate(stop)[:-1], initial=0))
