"""The results of compare, info and events, as CSV, JSON or tables."""

from __future__ import annotations

import dataclasses
import json
import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

from mainprob.analysis.comparison import Comparison, Contest
from mainprob.elements import Elements
from mainprob.formats.csv_out import records_csv
from mainprob.formats.destination import is_stdout
from mainprob.formats.keys import ELEMENT_UNITS
from mainprob.formats.terminal import Screen, describe_body, number, shortened
from mainprob.orbit import Orbit

if TYPE_CHECKING:
    from mainprob.analysis.events import Events
    from mainprob.analysis.summary import Info

_MOST_EVENTS_SHOWN, _LAST_EVENTS_SHOWN = 40, 5
_LENGTHS = ((1e3, "km"), (1.0, "m"), (1e-3, "mm"), (1e-6, "µm"), (1e-9, "nm"))
_DURATIONS = (
    (365.25 * 86400, "years"),
    (86400.0, "d"),
    (3600.0, "h"),
    (60.0, "min"),
    (1.0, "s"),
    (1e-3, "ms"),
)


def _with_unit(value: float, units: Sequence[tuple[float, str]]) -> str:
    size, unit = next((pair for pair in units if abs(value) >= 0.9995 * pair[0]), units[-1])
    figure = value / size
    text = (
        f"{figure:.0e}" if abs(figure) >= 1e5 else f"{figure:.{0 if abs(figure) >= 9.95 else 1}f}"
    )
    return f"{text} {unit}" if value else "0"


class Entry(NamedTuple):
    """One orbit against one reference."""

    label: str
    reference: str
    contest: Contest
    beyond_range: set[str]  # methods
    span: float


def comparison(entries: Sequence[Entry], kind: str, path: str | None) -> bytes:
    if kind == "csv":
        columns = ["orbit", *(field.name for field in dataclasses.fields(Comparison))]
        records = (
            (e.label, *dataclasses.astuple(r)) for e in entries for r in e.contest.results.values()
        )
        return records_csv(columns, records)
    screen, remarks = Screen(is_stdout(path)), set()
    titles = ["method", "position", "velocity", "radial", "along", "cross", "energy", "time"]
    for entry in entries:
        results = list(entry.contest.results.values())
        own = max((result.reference_error_m for result in results), default=0.0)
        screen.line(f"{entry.label}, over {_with_unit(entry.span, _DURATIONS)}", "bold")
        screen.line(
            f"largest errors against {entry.reference}"
            + (f", itself good to {_with_unit(own, _LENGTHS)}" if own else "")
        )
        rows = [_comparison_row(entry, result) for result in results]
        remarks |= {mark for row in rows for mark in "*<" if mark in row[0] + row[1]}
        screen.table(titles, rows, text_columns=1)
        screen.line()
    screen.line("energy: its largest drift, over mu/p.", "dim")
    if "*" in remarks:
        screen.line("* outside the method's range on this span; precise is not.", "dim")
    if "<" in remarks:
        screen.line("< closer to the reference than the reference's own error can tell.", "dim")
    return screen.encoded()


def _comparison_row(entry: Entry, result: Comparison) -> list[str]:
    parts = result.max_radial_m, result.max_along_m, result.max_cross_m
    errors = [
        _with_unit(result.max_position_error_m, _LENGTHS),
        _with_unit(result.max_velocity_error_m_s, _LENGTHS)
        + "/s" * bool(result.max_velocity_error_m_s),
        *(_with_unit(part, _LENGTHS) for part in parts),
    ]
    if result.method == entry.reference:
        errors = ["reference", *[""] * 4]
    elif result.max_position_error_m < result.reference_error_m:
        errors = ["< " + _with_unit(result.reference_error_m, _LENGTHS), *[""] * 4]
    name = result.method + " *" * (result.method in entry.beyond_range)
    return [name, *errors, f"{result.energy_drift:.0e}", _with_unit(result.seconds, _DURATIONS)]


def _element_values(elements: Elements | None) -> dict[str, float | None] | None:
    if elements is None:
        return None
    values = {key: float(getattr(elements, key)) for key in ELEMENT_UNITS}
    if math.isinf(values["a"]):  # a parabola
        return {**values, "a": None, "mean_anomaly": None}
    return dict(values)


def info_json(described: Sequence[tuple[Orbit, Info]], many: bool) -> bytes:
    documents = [
        {
            "name": orbit.name,
            "body": dataclasses.asdict(orbit.body),
            "epoch": orbit.epoch and str(orbit.epoch),
            "frame": orbit.frame,
            **vars(info),
            "osculating": _element_values(info.osculating),
            "mean": _element_values(info.mean),
            "methods": {method: trust._asdict() for method, trust in info.methods.items()},
        }
        for orbit, info in described
    ]
    return (
        json.dumps(documents if many else documents[0], indent=2, allow_nan=False).encode() + b"\n"
    )


def _optional(value: float | None, decimals: int) -> str:
    return "none" if value is None else number(value, decimals)


def info_tables(described: Sequence[tuple[Orbit, Info]], path: str | None) -> bytes:
    screen = Screen(is_stdout(path))
    for n, (orbit, info) in enumerate(described):
        if n:
            screen.line()
        where = [f"epoch {orbit.epoch}"] * (orbit.epoch is not None) + [
            f"frame {orbit.frame}"
        ] * bool(orbit.frame)
        screen.line(", ".join([str(orbit.name or "Orbit"), *where]), "bold")
        screen.line(describe_body(orbit.body))
        screen.line()
        sets = [_element_values(info.osculating) or {}, _element_values(info.mean) or {}]
        rows = [
            [
                key,
                next(iter(units), ""),
                *(_optional(values.get(key), 6 if units else 8) for values in sets),
            ]
            for key, units in ELEMENT_UNITS.items()
        ]
        screen.table(["element", "unit", "osculating", "mean"], rows, text_columns=2)
        screen.line()
        facts = [
            ["periapsis height (osculating)", "km", number(info.periapsis_height_km, 3)],
            ["apoapsis height (osculating)", "km", _optional(info.apoapsis_height_km, 3)],
            ["nodal period", "s", _optional(info.nodal_period_s, 3)],
            ["anomalistic period", "s", _optional(info.anomalistic_period_s, 3)],
            ["rate of the node", "deg/day", _optional(info.raan_rate_deg_day, 5)],
            ["rate of the periapsis", "deg/day", _optional(info.argp_rate_deg_day, 5)],
            [
                "i less the critical inclination",
                "deg",
                number(info.from_critical_inclination_deg, 4),
            ],
            ["J = 1.5 J2 (R/p)²", "", f"{info.J:.4e}"],
        ]
        screen.table(["quantity", "unit", "value"], facts, text_columns=2)
        screen.line()
        screen.table(
            ["method", "in its range for", "within 1 km for"],
            map(_trust_row, info.methods.items()),
            1,
        )
        screen.line()
        averaged = ["mean elements are averages over one revolution, not a TLE's"] * (
            info.mean is not None
        )
        for note in averaged + info.notes:
            screen.line(f"{note[0].upper()}{note[1:]}.", "dim")
    return screen.encoded()


def _trust_row(item: tuple[str, Any]) -> list[str]:
    method, trust = item
    reach = (
        "any time"
        if trust.range_s is None
        else _with_unit(trust.range_s, _DURATIONS)
        if trust.range_s
        else "never"
    )
    if method == "precise":
        return [method, reach, "all its range"]
    close = trust.within_1_km_s
    return [
        method,
        reach,
        f"over {_with_unit(trust.tried_s, _DURATIONS)}"
        if close is None
        else _with_unit(close, _DURATIONS),
    ]


def events(found: Sequence[tuple[Orbit, Events]], many: bool, kind: str, path: str | None) -> bytes:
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
    return _event_table(columns, records, Screen(is_stdout(path)))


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
