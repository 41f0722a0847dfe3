"""mainprob info."""

import dataclasses
import json
import math
from collections.abc import Sequence

import click
import numpy as np

from mainprob.analysis import info as analysis_info
from mainprob.analysis.info import Info, Trust
from mainprob.cli import options
from mainprob.cli.options import Output
from mainprob.errors import InputError
from mainprob.formats.source import ELEMENT_UNITS
from mainprob.inputs.request import Reading, Run, protect_inputs, read_input
from mainprob.messages import OldListener
from mainprob.orbit.orbit import Elements, Orbit
from mainprob.output.destination import choose_format, is_stdout, write_bytes
from mainprob.output.listing import describe_body
from mainprob.output.terminal import Screen
from mainprob.propagation.propagator import Propagator
from mainprob.quantities import DAY
from mainprob.results import DURATIONS, angle, number, with_unit


@click.command()
@click.argument("path", type=options.INPUT, metavar="INPUT")
@options.output("table", "json", default="table")
@options.reading
def info(path: str, reading: Reading, output: Output) -> None:
    """Describe the orbit in INPUT: osculating and mean elements, heights, periods, the rates of
    the node and the periapsis, and for how long each method can be trusted.

    \b
    Examples:
      mainprob info configs/molniya.yaml
      mainprob info configs/leo.yaml --format json
    """

    describe(path, reading, output, OldListener())


# --- From an input to its description.


_MOST_ORBITS = 500


def describe(path: str, reading: Reading, output: Output, listener: OldListener) -> None:
    kind = choose_format(output.path, output.format, {".txt": "table", ".json": "json"})
    protect_inputs([path, *reading.data_files], [output.path])
    source = read_input(path, reading, Run(), listener)
    orbit = source.orbit
    if orbit.burns and source.method not in ("sgp4", "interpolate"):  # which finds the apsides
        orbit = orbit.with_metadata(method=np.array(source.method))
    if orbit.size > _MOST_ORBITS:
        raise InputError(
            f"info describes up to {_MOST_ORBITS} orbits, not {orbit.size:,}; pick one with "
            "--object, or list them with: propagate --span 0 --columns elements,mean"
        )
    # No run is asked for, so no method leaves the forces out.
    plain = Propagator(orbit.with_forces(None).coasting(), "precise")
    listener.warn([*source.messages.warnings, *plain.review(*np.zeros((2, 1)))])
    described = []
    with listener.progress(orbit.size) as advance:
        for one in orbit.each():
            described.append((one, analysis_info.info(one)))
            advance(1)
    if kind == "json":
        return write_bytes(output.path, info_json(described, bool(orbit.shape)))
    return write_bytes(output.path, info_tables(described, output.path))


# --- The result of info.


_AGAINST_J2 = (
    "the methods' errors are from the exact J2 motion, not from the sky: a real satellite leaves "
    "that motion by kilometres a day"
)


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
            "burns": [burn._asdict() for burn in info.burns],
            "methods_note": _AGAINST_J2,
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
    for orbit, info in described:
        title = [str(orbit.name or "Orbit")]
        title += [] if orbit.epoch is None else [f"epoch {orbit.epoch}"]
        title += [] if orbit.frame is None else [f"frame {orbit.frame}"]
        screen.line(", ".join(title), "bold")
        screen.line(describe_body(orbit.body))
        trust = [_trust_row(*item) for item in info.methods.items()]
        for titles, rows, texts in (
            (["element", "unit", "osculating", "mean"], _element_rows(info), 2),
            (["quantity", "unit", "value"], _fact_rows(info), 2),
            (["method", "in its range for", "within 1 km for"], trust, 1),
        ):
            screen.line()
            screen.table(titles, rows, texts)
        if info.burns:
            screen.line()
            titles = ["burn", "starts", "at", "frame", "length\ns", "Δv\nm/s", "fuel\nkg"]
            screen.table(
                [title if "\n" in title else f"{title}\n" for title in titles], _burn_rows(info), 4
            )
            screen.line()
            titles = ["after\nburn", "periapsis height\nkm", "apoapsis height\nkm", "i\ndeg"]
            after = [
                [str(count), *(_optional(value, 3) for value in burn[-3:])]
                for count, burn in enumerate(info.burns, 1)
            ]
            screen.table(titles, after, 1)
        screen.line()
        _show_notes(screen, info.notes)
        if info.notes and len(described) > 1:
            screen.line()
    if any(info.mean for _, info in described):
        _show_notes(screen, ["mean elements are averages over one revolution, not a TLE's"])
    _show_notes(screen, [_AGAINST_J2])
    return screen.encoded()


def _show_notes(screen: Screen, notes: Sequence[str]) -> None:
    for note in notes:
        screen.line(f"{note[0].upper()}{note[1:]}.", "dim")


def _element_rows(info: Info) -> list[list[str]]:
    rows, sets = [], [_element_values(info.osculating) or {}, _element_values(info.mean) or {}]
    for key, units in ELEMENT_UNITS.items():
        unit = next(iter(units), "")
        is_turn = unit == "deg" and (key != "mean_anomaly" or info.osculating.e < 1)
        spell, values = angle if is_turn else number, (values.get(key) for values in sets)
        cells = ["none" if value is None else spell(value, 6 if unit else 8) for value in values]
        rows.append([key, unit, *cells])
    return rows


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


def _burn_rows(info: Info) -> list[list[str]]:
    def cost(dv: float | None, fuel: float | None) -> list[str]:
        return ["" if value is None else number(value, 3) for value in (dv and 1000 * dv, fuel)]

    rows = []
    for count, burn in enumerate(info.burns, 1):
        when = (
            "never" if burn.t_s is None else burn.utc[:19] if burn.utc else f"t = {burn.t_s:.3f} s"
        )
        facts = [str(count), when, burn.event or "", burn.frame, f"{burn.duration_s:g}"]
        rows.append(facts + cost(burn.dv_km_s, burn.fuel_kg))
    return [*rows, ["total", "", "", "", "", *cost(info.total_dv_km_s, info.total_fuel_kg)]]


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
