"""mainprob events."""

from collections.abc import Sequence
from typing import Any

import click
import numpy as np

from mainprob.aliases import Ints
from mainprob.analysis import lifetime
from mainprob.analysis.events import EventFinder, Events, names_of, require_ending
from mainprob.analysis.search import Search
from mainprob.analysis.signals import epochs_of
from mainprob.cli import options, searching
from mainprob.cli.lifetime import foretell
from mainprob.cli.options import Output, min_elevation_option, site_option
from mainprob.formats.table.csv import records_csv
from mainprob.inputs.request import Reading, Run
from mainprob.messages import OldListener
from mainprob.orbit.orbit import Orbit
from mainprob.output.destination import is_stdout, write_bytes
from mainprob.output.listing import Column, shown_rows
from mainprob.output.terminal import Screen
from mainprob.propagation.sampling import span_ends
from mainprob.results import DURATIONS, angle, counted, number, utc_texts, with_unit
from mainprob.time.span import Span

_KINDS = click.Choice(("nodes", "apsides", "eclipses", "passes", "reentry"), case_sensitive=False)


@click.command()
@click.argument("path", type=options.INPUT, metavar="INPUT")
@click.option(
    "--kind",
    "kinds",
    type=_KINDS,
    multiple=True,
    help="Repeat for several. Default: all that apply.",
)
@site_option("A place to find passes over")
@min_elevation_option
@options.run(options.span_options, options.method_option)
@options.output("csv", "table")
@options.reading
def events(
    path: str,
    kinds: Sequence[str],
    sites: tuple[str, ...],
    min_elevation: str | None,
    reading: Reading,
    run: Run,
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

    list_events(path, kinds, sites, min_elevation, reading, run, output, OldListener())


# --- From an input to its events.


def list_events(
    path: str, kinds: Sequence[str], site_texts: tuple[str, ...], min_elevation: str | None,
    reading: Reading, run: Run, output: Output, listener: OldListener,
) -> None:  # fmt: skip
    kind = searching.report_format(output)
    sites, lowest = searching.watchers(site_texts, min_elevation, listener)
    source, propagator = searching.opened(path, reading, run, output, listener)
    only_reentry = set(kinds) == {"reentry"}
    if only_reentry and run.span is None and run.stop is None:
        # A config's span is for its ephemeris, and says nothing of how long the orbit lasts.
        require_ending(propagator)
        start = span_ends(propagator, source.settings._replace(span=Span(0.0)))[0]
        stop = np.maximum(lifetime.horizon(propagator), start)
    else:
        start, stop = span_ends(propagator, source.settings)
    finder = EventFinder(propagator, start, stop, kinds, sites, lowest)
    if not only_reentry:
        listener.warn(searching.review(source, finder.search))
    elif propagator.method == "perturbed":
        foretell(finder.search, listener)
    with searching.running(finder.search, listener) as advance:
        rows, events = finder.run(advance)
    if only_reentry:
        listener.warn(searching.review(source, finder.search))
    listener.warn(finder.cut_short())
    for note, count in (finder.inapplicable + finder.notes).items():
        listener.note(f"{count:,} of the orbits: {note}" if source.orbit.shape else note)
    if "reentry" in kinds:
        _note_survivors(finder.search, listener)
    write_bytes(output.path, events_report(finder, rows, events, kind, output.path))


def _note_survivors(search: Search, listener: OldListener) -> None:
    lasts, lacks_drag = np.isinf(search.ends).all(axis=0), lifetime.lacks_drag(search.propagator)
    why = "its element set gives no" if search.orbit.has_drag_from_decay else "it has no"
    for these, cause in (
        (lasts & ~lacks_drag, ""),
        (lasts & lacks_drag, f"; {why} drag to bring it down (such as --force drag=0.01)"),
    ):
        if these.any():
            reached = with_unit(float(search.last[these].min()), DURATIONS)
            note = f"the orbit outlasts the search, which ends {reached} after the epoch{cause}"
            listener.note(f"{these.sum():,} of the orbits: {note}" if search.orbit.shape else note)


# --- The result of events.


def events_report(
    finder: EventFinder, rows: Ints, events: Events, kind: str, path: str | None
) -> bytes:
    if kind == "csv":
        return _csv(finder.search.orbit, rows, events)
    screen = Screen(is_stdout(path))
    searching.show_heading(screen, finder.search, "events")
    if "eclipses" in finder.kinds:
        screen.line("shadow: the Sun's centre behind a spherical Earth")
    screen.line()
    if len(rows):
        columns = _columns(finder.search.orbit, rows, events)
        if finder.kinds == ["reentry"]:
            times = events.times[shown_rows(len(rows))].tolist()
            columns.append(Column("after", [with_unit(time, DURATIONS) for time in times]))
        screen.listing(columns, len(rows), counted(len(rows), "event"))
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
        cells["utc"] = [f"{text}Z" for text in utc_texts(epochs_of(orbit, rows), events.times)]
    numbers = {
        "t_s": events.times,
        "azimuth_deg": events.azimuth,
        "elevation_deg": events.elevation,
    }
    for key, values in numbers.items():
        if values is not None:
            cells[key] = (values.round(9) + 0.0).tolist()
    return records_csv(list(cells), zip(*cells.values(), strict=True))


def _columns(orbit: Orbit, rows: Ints, events: Events) -> list[Column]:
    shown = shown_rows(len(rows))
    rows, times = rows[shown], events.times[shown]
    columns = [Column("event", events.event[shown].tolist(), is_text=True)]
    if orbit.shape:
        columns.append(Column("name", names_of(orbit, rows).tolist(), is_name=True))
    if events.site is not None:
        columns.append(Column("site", events.site[shown].tolist(), is_name=True))
    if orbit.epoch is not None:
        columns.append(Column("utc", utc_texts(epochs_of(orbit, rows), times, 3), is_text=True))
    seconds = [number(time, 3) for time in times.tolist()]
    columns.append(Column("t\ns", seconds, spare=0 if orbit.epoch is None else 2))
    for title, values, spare in (
        ("azimuth", events.azimuth, 1),
        ("elevation", events.elevation, 0),
    ):
        if values is not None:
            cells = ["" if np.isnan(value) else angle(value, 1) for value in values[shown].tolist()]
            columns.append(Column(f"{title}\ndeg", cells, spare=spare))
    return columns
