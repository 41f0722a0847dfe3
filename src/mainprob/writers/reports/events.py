"""The result of events."""

from collections.abc import Sequence
from typing import Any

from mainprob.analysis.events import Events, Search
from mainprob.orbit import Orbit
from mainprob.writers.csv import records_csv
from mainprob.writers.destination import is_stdout
from mainprob.writers.screen import Screen, number, shortened

_MOST_EVENTS_SHOWN, _LAST_EVENTS_SHOWN = 40, 5


def events_report(
    found: Sequence[tuple[Orbit, Events]], search: Search, many: bool, kind: str, path: str | None
) -> bytes:
    first, sample = found[0]
    dated, sited = first.epoch is not None, sample.azimuth is not None
    columns = [
        "event",
        *["name"] * many,
        *["utc"] * dated,
        "t_s",
        *["azimuth_deg", "elevation_deg"] * sited,
    ]
    records: list[tuple[Any, ...]] = []
    for orbit, some in found:
        cells = [some.event.tolist(), *[[orbit.label()] * len(some.times)] * many]
        if orbit.epoch is not None and len(some.times):
            cells.append([f"{text}Z" for text in orbit.epoch.plus(some.times).utc_text()])
        for values in (some.times, some.azimuth, some.elevation):
            cells += [] if values is None else [(values.round(9) + 0.0).tolist()]
        records += zip(*cells, strict=True)
    if kind == "csv":
        return records_csv(columns, records)
    screen = Screen(is_stdout(path))
    title = f"{len(found):,} orbits" if many else first.name or "Orbit"
    screen.line(f"{title}: events by method {search.propagator.method}", "bold")
    if site := search.site:
        screen.line(f"site {site.latitude:g}° N, {site.longitude:g}° E, {site.height:g} km up")
    if "eclipses" in search.kinds:
        screen.line("shadow: the Sun's centre behind a spherical Earth")
    screen.line()
    return _event_table(columns, records, screen)


def _event_table(columns: list[str], records: Sequence[tuple[Any, ...]], screen: Screen) -> bytes:
    def row(record: tuple[Any, ...]) -> list[str]:
        cells = dict(zip(columns, record, strict=True))
        return [
            value[:21]
            if key == "utc"
            else shortened(value, 15)
            if isinstance(value, str)
            else number(value, 3 if key == "t_s" else 1)
            for key, value in cells.items()
            if key != "t_s" or not {"name", "utc"} <= set(cells)
        ]

    if not records:
        screen.line("No events in this span.")
        return screen.encoded()
    cut = len(records) > _MOST_EVENTS_SHOWN
    titles = [c for c in columns if c != "t_s" or not {"name", "utc"} <= set(columns)]
    rows = list(map(row, records[: _MOST_EVENTS_SHOWN - _LAST_EVENTS_SHOWN * cut]))
    rows += [["⋮"] * len(titles), *map(row, records[-_LAST_EVENTS_SHOWN:])] if cut else []
    screen.table([title.replace("_", "\n") for title in titles], rows, columns.index("t_s"))
    if cut:
        screen.line()
        screen.line(
            f"{len(records):,} events in all; for every one, use --format csv or -o FILE.csv.",
            "dim",
        )
    return screen.encoded()
