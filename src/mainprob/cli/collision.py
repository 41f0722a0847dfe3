"""The command collision, and its views for a terminal: of the events, or of the burns."""

from __future__ import annotations

from typing import TYPE_CHECKING

import click
import numpy as np

from mainprob.aliases import Floats
from mainprob.cli import options
from mainprob.cli.options import Output
from mainprob.errors import InputError
from mainprob.formats.source import ReadOptions
from mainprob.inputs.collision import LARGEST_BURN, Avoidance, Collisions, avoidance
from mainprob.inputs.collision import collision as find_collisions
from mainprob.inputs.load import read_orbit
from mainprob.orbit.identity import are_one
from mainprob.output.listing import Digits, listing_format, write_table
from mainprob.results import Column, Table, clock_length, counted, number, shown_rows
from mainprob.time.span import RunSettings

if TYPE_CHECKING:
    from mainprob.output.terminal import Screen

_ONE_EVENT = 900.0  # seconds by which the messages of one event may differ in its time


@click.command(cls=options.Command)
@click.argument("paths", type=options.INPUT, metavar="CDM...", nargs=-1, required=True)
@click.option(
    "--radius",
    metavar="LENGTH",
    help="The hard-body radius of both objects together, such as 20m. Default: the message's.",
)
@click.option(
    "--orbit",
    type=options.INPUT,
    metavar="INPUT",
    help="Put this fit or ephemeris, with its burns and covariance, in the place of its object.",
)
@click.option(
    "--avoid",
    metavar="PROBABILITY",
    help="List the smallest burns that bring the probability under this limit, such as 1e-6.",
)
@click.option(
    "--start",
    metavar="DATE",
    help="The earliest time for a burn. Default: a day before, or the message's creation if later.",
)
@click.option(
    "--plot", type=options.OUTPUT, metavar="FILE", help="Draw the encounter plane, or the burns."
)
@options.output("csv", "table", "json")
@options.input_options
def collision(
    paths: tuple[str, ...],
    radius: str | None,
    orbit: str | None,
    avoid: str | None,
    start: str | None,
    plot: str | None,
    reading: ReadOptions,
    output: Output,
) -> None:
    """Find the probability of collision for each conjunction data message in CDM.

    Act on `probability`, which is by the 3D method. The usual 2D value and the message's own stand
    beside it. Options that pick, name or change an object, such as --number, apply to --orbit.

    \b
    Examples:
      mainprob collision configs/conjunction.cdm --plot encounter.png
      mainprob collision inbox/*.cdm --radius 20m --skip-bad -o risks.csv
      mainprob collision configs/conjunction.cdm --orbit orbit.yaml --avoid 1e-6
    """
    format, digits = listing_format(output.path, output.format), Digits(significant=9)
    if start is not None and avoid is None:
        raise InputError("--start is the earliest time for a burn, so it goes with --avoid")
    changes = reading.objects, reading.forces, reading.frame, reading.body, reading.origin
    if orbit is None and any((*changes, *reading.labels.values())):
        raise InputError("an option that picks, names or changes an object needs --orbit")
    if plot:
        from mainprob.plots import canvas
        from mainprob.plots.results import avoidance_figure, encounter_figure

        canvas.picture_format(plot)  # so that a wrong suffix is refused before the work
    own = None if orbit is None else read_orbit(orbit, reading, RunSettings("auto"))
    if avoid is None:
        risks = find_collisions(paths, radius, own, skip_bad=reading.skip_bad)
        if plot:
            canvas.save(encounter_figure(risks), plot)
        write_table(risks, output.path, format, _show_events, digits)
    else:
        burns = avoidance(paths, avoid, radius, own, start)
        if plot:
            canvas.save(avoidance_figure(burns), plot)
        write_table(burns, output.path, format, _show_burns, digits)


def _show_events(screen: Screen, risks: Collisions) -> None:
    """Show each event's latest message, the riskiest first, and then how each event has moved."""
    events = sorted(_events(risks), key=lambda rows: -risks["probability"][rows[-1]])
    latest = risks.take(np.array([rows[-1] for rows in events])[shown_rows(len(events))])
    counts = f"{counted(len(events), 'event')}, from {counted(risks.size, 'message')}"
    screen.line(f"Probability of collision: {counts}", "bold")
    screen.line()
    columns = [Column(f"{key}\n", latest[key].tolist(), is_name=True) for key in ("name", "other")]
    columns.append(Column("closest at\nUTC", latest.utc_texts("utc", 0), is_text=True))
    screen.listing([*columns, *_figures(latest)], len(events), counted(len(events), "event"))
    for rows in (rows for rows in events if len(rows) > 1):
        history = risks.take(np.array(rows))
        title = (
            f"{history['name'][-1]} and {history['other'][-1]} at {history.utc_texts('utc', 0)[-1]}"
        )
        screen.line()
        screen.line(f"{title}, message by message", "bold")
        dates = [str(risks.assessments[row].message.created or "")[:19] for row in rows]
        screen.listing([Column("created\nUTC", dates, is_text=True), *_figures(history)])


def _events(risks: Collisions) -> list[list[int]]:
    """Group the rows by event, each in the order in which its messages were created."""
    messages, times = [one.message for one in risks.assessments], risks.seconds["utc"]
    created = [float((one.created or one.epoch).tt_days()) for one in messages]
    events: list[list[int]] = []
    for row in np.argsort(created, kind="stable").tolist():
        pair = messages[row].identities
        for rows in (rows for rows in events if abs(times[rows[-1]] - times[row]) < _ONE_EVENT):
            known = messages[rows[-1]].identities
            if any(all(map(are_one, pair, order)) for order in (known, known[::-1])):
                rows.append(row)
                break
        else:
            events.append([row])
    return events


def _figures(risks: Table) -> list[Column]:
    return [
        Column("miss\nm", _cells(1000 * risks["distance_km"], ",.0f")),
        Column("radius\nm", _cells(1000 * risks["radius_km"], "g"), spare=3),
        Column("probability\n", _cells(risks["probability"], ".1e")),
        Column("by 2D\n", _cells(risks["probability_2d"], ".1e"), spare=1),
        Column("stated\n", _cells(risks["probability_stated"], ".1e"), spare=2),
    ]


def _cells(values: Floats, form: str) -> list[str]:
    return ["" if np.isnan(value) else format(value, form) for value in values]


def _show_burns(screen: Screen, burns: Avoidance) -> None:
    """Show the burns, and end with the cheapest as a line for a config."""
    message, encounter, own, _ = burns.assessment
    name, other = encounter.names[own], encounter.names[1 - own]
    screen.line(
        f"{name} and {other} at {str(message.epoch)[:19]}: probability {burns.before:.1e}", "bold"
    )
    if not burns.size:
        return
    screen.line(
        f"The smallest burns of {name}, along its velocity, that bring it to {burns.limit:g}"
    )
    screen.line()
    rows, best = shown_rows(burns.size), burns.cheapest
    shown = burns.take(rows)
    none = f"over {1e6 * LARGEST_BURN:,.0f}"
    columns = [
        Column("burn at\nUTC", shown.utc_texts("burn_utc", 0), is_text=True),
        Column("ahead by\n", [clock_length(-seconds) for seconds in shown.seconds["burn_utc"]]),
        Column("Δv\nmm/s", [cell or none for cell in _cells(1e6 * shown["dv_km_s"], "+,.1f")]),
        Column("miss\nm", _cells(1000 * shown["distance_km"], ",.0f")),
        Column("probability\n", _cells(shown["probability"], ".1e")),
        Column("\n", ["cheapest" if row == best else "" for row in rows]),
    ]
    screen.listing(columns, burns.size, counted(burns.size, "burn"))
    if best is not None:
        at, dv = burns.utc_texts("burn_utc", 0)[best], number(1000 * burns["dv_km_s"][best], 8)
        screen.lines(
            ["", "Add the cheapest to the config, give it a sigma, and check it with --orbit:"]
        )
        screen.line(f"burns: [{{at: {at}Z, frame: VNB, dv: [{dv} m/s, 0, 0]}}]")
