"""The command info, with its view for a terminal and its JSON."""

from __future__ import annotations

import dataclasses
import json
import math
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any

import click

from mainprob.analysis.info import Info, Trust, info_of_each
from mainprob.cli import options
from mainprob.cli.options import Output
from mainprob.formats.config import ELEMENT_UNITS
from mainprob.formats.source import ReadOptions
from mainprob.inputs.load import read_orbit
from mainprob.orbit.orbit import Elements, Orbit
from mainprob.output.destination import choose_format, write_bytes
from mainprob.output.listing import show
from mainprob.quantities import DAY
from mainprob.results import DURATIONS, angle, describe_body, number, with_unit

if TYPE_CHECKING:
    from mainprob.output.terminal import Screen

_AGAINST_J2 = (
    "the methods' errors are from the exact J2 motion, not from the sky: a real satellite leaves "
    "that motion by kilometres a day"
)


@click.command(cls=options.Command)
@click.argument("path", type=options.INPUT, metavar="INPUT")
@options.output("table", "json", default="table")
@options.input_options
def info(path: str, reading: ReadOptions, output: Output) -> None:
    """Describe the orbit in INPUT: osculating and mean elements, heights, periods, the rates of
    the node and the periapsis, and for how long each method can be trusted.

    \b
    Examples:
      mainprob info configs/molniya.yaml
      mainprob info configs/leo.yaml --format json
    """
    format = choose_format(output.path, output.format, {".txt": "table", ".json": "json"})
    orbit = read_orbit(path, reading)
    described = list(zip(orbit.each(), info_of_each(orbit), strict=True))
    if format == "table":
        show(described, output.path, _show_orbits)
    else:
        documents = [_document(*pair) for pair in described]
        text = json.dumps(documents if orbit.shape else documents[0], indent=2, allow_nan=False)
        write_bytes(output.path, f"{text}\n".encode())


def _document(orbit: Orbit, info: Info) -> dict[str, Any]:
    return {
        "name": orbit.name,
        "body": dataclasses.asdict(orbit.body),
        "epoch": orbit.epoch and str(orbit.epoch),
        "frame": orbit.frame,
        **vars(info),
        "osculating": _element_values(info.osculating),
        "mean": info.mean and _element_values(info.mean),
        "methods": {method: trust._asdict() for method, trust in info.methods.items()},
        "burns": [burn._asdict() for burn in info.burns],
        "methods_note": _AGAINST_J2,
    }


def _element_values(elements: Elements) -> dict[str, float | None]:
    """List the elements by name. A parabola has no `a` and no mean anomaly."""
    missing = ("a", "mean_anomaly") if math.isinf(elements.a) else ()
    return {key: None if key in missing else float(getattr(elements, key)) for key in ELEMENT_UNITS}


def _show_orbits(screen: Screen, described: Sequence[tuple[Orbit, Info]]) -> None:
    for orbit, info in described:
        known = {"epoch": orbit.epoch, "frame": orbit.frame}
        details = "".join(f", {key} {value}" for key, value in known.items() if value is not None)
        screen.line(f"{orbit.name or 'Orbit'}{details}", "bold")
        screen.lines([describe_body(orbit.body), ""])
        for table in _tables(info):
            screen.table(*table)
            screen.line()
        _show_notes(screen, info.notes)
        if info.notes and len(described) > 1:
            screen.line()
    if any(info.mean for _, info in described):
        _show_notes(screen, ["mean elements are averages over one revolution, not a TLE's"])
    _show_notes(screen, [_AGAINST_J2])


def _show_notes(screen: Screen, notes: Sequence[str]) -> None:
    screen.lines((f"{note[0].upper()}{note[1:]}." for note in notes), "dim")


def _tables(info: Info) -> Iterable[tuple[list[str], Iterable[list[str]], int]]:
    """Yield each table's titles, its rows, and how many of its columns are text."""
    yield ["element", "unit", "osculating", "mean"], _element_rows(info), 2
    yield ["quantity", "unit", "value"], _fact_rows(info), 2
    trust = [_trust_row(*item) for item in info.methods.items()]
    yield ["method", "in its range for", "within 1 km for"], trust, 1
    if info.burns:
        titles = ["burn\n", "starts\n", "at\n", "frame\n", "length\ns", "Δv\nm/s", "fuel\nkg"]
        yield titles, _burn_rows(info), 4
        after = [
            [str(count), *(_optional(value, 3) for value in burn[-3:])]
            for count, burn in enumerate(info.burns, 1)
        ]
        yield ["after\nburn", "periapsis height\nkm", "apoapsis height\nkm", "i\ndeg"], after, 1


def _optional(value: float | None, decimals: int, blank: str = "none") -> str:
    return blank if value is None else number(value, decimals)


def _element_rows(info: Info) -> Iterable[list[str]]:
    sets = _element_values(info.osculating), _element_values(info.mean) if info.mean else {}
    for key, units in ELEMENT_UNITS.items():
        unit = next(iter(units), "")
        goes_round = unit == "deg" and (key != "mean_anomaly" or info.osculating.e < 1)
        text_of, decimals = angle if goes_round else number, 6 if unit else 8
        values = (elements.get(key) for elements in sets)
        yield [key, unit, *("none" if v is None else text_of(v, decimals) for v in values)]


def _fact_rows(info: Info) -> list[list[str]]:
    rows = [
        ["periapsis height (osculating)", "km", number(info.periapsis_height_km, 3)],
        ["apoapsis height (osculating)", "km", _optional(info.apoapsis_height_km, 3)],
        ["nodal period", "s", _optional(info.nodal_period_s, 3)],
        ["anomalistic period", "s", _optional(info.anomalistic_period_s, 3)],
        ["rate of the node", "deg/day", _optional(info.raan_rate_deg_day, 5)],
        ["rate of the periapsis", "deg/day", _optional(info.argp_rate_deg_day, 5)],
        ["i less the critical inclination", "deg", number(info.from_critical_inclination_deg, 4)],
        ["J = 1.5 J2 (R/p)²", "", f"{info.J:.4e}"],
    ]
    if info.ltan_h is not None:
        rows += [
            ["mean local time, ascending node", "", _time_of_day(info.ltan_h)],
            ["mean local time, descending node", "", _time_of_day(info.ltan_h + 12)],
        ]
    return rows


def _time_of_day(hours: float) -> str:
    minutes, seconds = divmod(round(hours * 3600) % DAY, 60)
    return f"{minutes // 60:02}:{minutes % 60:02}:{seconds:02}"


def _trust_row(method: str, trust: Trust) -> list[str]:
    if trust.range_s is None:
        reach = "any time"
    else:
        reach = with_unit(trust.range_s, DURATIONS) if trust.range_s else "never"
    if method == "precise":
        return [method, reach, "all its range"]
    if trust.within_1_km_s is None:
        return [method, reach, f"over {with_unit(trust.tried_s, DURATIONS)}"]
    return [method, reach, with_unit(trust.within_1_km_s, DURATIONS)]


def _burn_rows(info: Info) -> Iterable[list[str]]:
    def cost(dv: float | None, fuel: float | None) -> list[str]:
        return [_optional(dv and 1000 * dv, 3, ""), _optional(fuel, 3, "")]

    for count, burn in enumerate(info.burns, 1):
        when = "never" if burn.t_s is None else (burn.utc or "")[:19] or f"t = {burn.t_s:.3f} s"
        facts = [str(count), when, burn.event or "", burn.frame, f"{burn.duration_s:g}"]
        yield facts + cost(burn.dv_km_s, burn.fuel_kg)
    yield ["total", "", "", "", "", *cost(info.total_dv_km_s, info.total_fuel_kg)]
