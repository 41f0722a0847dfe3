"""The result of events."""

from typing import Any

import numpy as np

from mainprob.analysis.events.finder import EventFinder, Events
from mainprob.analysis.events.records import names_of
from mainprob.base.arrays import Ints
from mainprob.orbit import Orbit
from mainprob.writers.csv import records_csv
from mainprob.writers.destination import is_stdout
from mainprob.writers.reports.figures import DURATIONS, with_unit
from mainprob.writers.reports.listing import (
    ReportColumn,
    show_heading,
    show_rows,
    shown_rows,
    utc_texts,
)
from mainprob.writers.screen import Screen, angle, counted, number


def events_report(
    finder: EventFinder, rows: Ints, events: Events, kind: str, path: str | None
) -> bytes:
    if kind == "csv":
        return _csv(finder.search.orbit, rows, events)
    screen = Screen(is_stdout(path))
    show_heading(screen, finder.search, "events")
    if "eclipses" in finder.kinds:
        screen.line("shadow: the Sun's centre behind a spherical Earth")
    screen.line()
    if len(rows):
        columns = _columns(finder.search.orbit, rows, events)
        if finder.kinds == ["reentry"]:
            times = events.times[shown_rows(len(rows))].tolist()
            columns.append(ReportColumn("after", [with_unit(time, DURATIONS) for time in times]))
        show_rows(screen, columns, len(rows), counted(len(rows), "event"))
    else:
        screen.line("No events in this span.")
    return screen.encoded()


def _csv(orbit: Orbit, rows: Ints, events: Events) -> bytes:
    cells: dict[str, list[Any]] = {"event": events.event.tolist()}
    if orbit.shape:
        cells["name"] = names_of(orbit, rows).tolist()
    if events.site is not None:
        cells["site"] = events.site.tolist()
    if orbit.epoch is not None:
        cells["utc"] = [f"{text}Z" for text in utc_texts(orbit, rows, events.times)]
    numbers = {
        "t_s": events.times,
        "azimuth_deg": events.azimuth,
        "elevation_deg": events.elevation,
    }
    for key, values in numbers.items():
        if values is not None:
            cells[key] = (values.round(9) + 0.0).tolist()
    return records_csv(list(cells), zip(*cells.values(), strict=True))


def _columns(orbit: Orbit, rows: Ints, events: Events) -> list[ReportColumn]:
    shown = shown_rows(len(rows))
    rows, times = rows[shown], events.times[shown]
    columns = [ReportColumn("event", events.event[shown].tolist(), is_text=True)]
    if orbit.shape:
        columns.append(ReportColumn("name", names_of(orbit, rows).tolist(), is_name=True))
    if events.site is not None:
        columns.append(ReportColumn("site", events.site[shown].tolist(), is_name=True))
    if orbit.epoch is not None:
        columns.append(ReportColumn("utc", utc_texts(orbit, rows, times, 3), is_text=True))
    seconds = [number(time, 3) for time in times.tolist()]
    columns.append(ReportColumn("t\ns", seconds, spare=0 if orbit.epoch is None else 2))
    for title, values, spare in (
        ("azimuth", events.azimuth, 1),
        ("elevation", events.elevation, 0),
    ):
        if values is not None:
            cells = ["" if np.isnan(value) else angle(value, 1) for value in values[shown].tolist()]
            columns.append(ReportColumn(f"{title}\ndeg", cells, spare=spare))
    return columns
