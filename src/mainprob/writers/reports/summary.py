"""The result of info."""

import dataclasses
import json
import math
from collections.abc import Sequence
from typing import Any

from mainprob.analysis.summary import Info
from mainprob.elements import Elements
from mainprob.orbit import Orbit
from mainprob.readers.element_keys import ELEMENT_UNITS
from mainprob.writers.destination import is_stdout
from mainprob.writers.reports.figures import DURATIONS, with_unit
from mainprob.writers.screen import Screen, describe_body, number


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
        else with_unit(trust.range_s, DURATIONS)
        if trust.range_s
        else "never"
    )
    if method == "precise":
        return [method, reach, "all its range"]
    close = trust.within_1_km_s
    return [
        method,
        reach,
        f"over {with_unit(trust.tried_s, DURATIONS)}"
        if close is None
        else with_unit(close, DURATIONS),
    ]
