"""The command lifetime, and its view for a terminal."""

from __future__ import annotations

from typing import TYPE_CHECKING

import click
import numpy as np

from mainprob.analysis.lifetime import RULES, LifetimeForecast
from mainprob.analysis.lifetime import lifetime as forecast_lifetime
from mainprob.cli import options
from mainprob.cli.options import Output
from mainprob.errors import InputError
from mainprob.formats.source import ReadOptions
from mainprob.inputs.load import read_orbit
from mainprob.messages import without
from mainprob.output.listing import Digits, listing_format, said_by_view, write_table
from mainprob.propagation.forces import REENTRY_HEIGHT
from mainprob.quantities import DAY
from mainprob.results import DURATIONS, Column, counted, shown_rows, title_of, with_unit
from mainprob.time.span import RunSettings

if TYPE_CHECKING:
    from mainprob.output.terminal import Screen

_MOST_PLOTTED = 7
_DATES = {"reentry_utc": "re-entry", "earliest_utc": "earliest", "latest_utc": "latest"}
_HOURS_SHOWN_WITHIN = 30 * DAY


@click.command(cls=options.Command)
@click.argument("paths", type=options.INPUT, metavar="INPUT...", nargs=-1, required=True)
@options.run_options(
    click.option("--span", metavar="X", help="How far to look, as 25y. Default: 100 years."),
    click.option("--stop", metavar="DATE", help="Look up to this date, in place of --span."),
)
@click.option(
    "--plot", type=options.OUTPUT, metavar="FILE", help="Draw perigee and apogee against the date."
)
@options.thread_limit
@options.output("csv", "table", "json")
@options.input_options
def lifetime(
    paths: tuple[str, ...],
    plot: str | None,
    reading: ReadOptions,
    run: RunSettings,
    output: Output,
) -> None:
    """Forecast when the orbits in each INPUT re-enter, in their last fall through 100 km.

    The drag is the input's own, or a TLE's from its rate of decay, or that of --force drag=. The
    space weather is the measured one, and then a forecast. The range covers the last solar cycles,
    and the errors of the drag. A date beyond the span is empty. An ephemeris file starts from its
    last state.

    \b
    Examples:
      mainprob lifetime configs/real-leo.yaml
      mainprob lifetime configs/leo.yaml --force drag=0.02 --plot decay.png
    """
    format = listing_format(output.path, output.format)
    if plot:
        from mainprob.plots import canvas
        from mainprob.plots.results import lifetime_figure

        canvas.picture_format(plot)  # so that a wrong suffix is refused before the work
    reading = reading._replace(latest_sets=True)
    orbits = [read_orbit(path, reading, RunSettings("perturbed")) for path in paths]
    if plot and sum(orbit.size for orbit in orbits) > _MOST_PLOTTED:
        raise InputError(f"--plot shows up to {_MOST_PLOTTED} orbits; pick some with --object")
    with said_by_view(format, "outlasts"), without("first-state"):  # only --from can ask for that
        given = orbits if paths[1:] else orbits[0]
        forecast = forecast_lifetime(given, run.span, keep_path=bool(plot))
    if plot:
        canvas.save(lifetime_figure(forecast), plot)
    write_table(forecast, output.path, format, _show_forecast, Digits(significant=7))


def _show_forecast(screen: Screen, forecast: LifetimeForecast) -> None:
    orbit, rows = forecast.orbit, shown_rows(forecast.size)
    screen.line(f"{title_of(orbit)}: lifetime, to a height of {REENTRY_HEIGHT:g} km", "bold")
    screen.line()
    shown = forecast.take(rows)
    columns = [Column("name\n", shown["name"].tolist(), is_name=True)] if orbit.shape else []
    length = 16 if np.all(forecast.latest < _HOURS_SHOWN_WITHIN) else 10
    for key, heading in _DATES.items():
        dates = [text[:length] or "later" for text in shown.utc_texts(key)]
        columns.append(Column(f"{heading}\nUTC", dates, is_text=True))
    left = [
        with_unit(seconds, DURATIONS) if seconds <= span else f"over {with_unit(span, DURATIONS)}"
        for seconds, span in zip(forecast.reentry[rows], forecast.span[rows], strict=True)
    ]
    drag = [f"{value:.3g}" for value in shown["drag_m2_kg"]]
    columns += [Column("time left\nfrom epoch", left), Column("Cd·A/m\nm²/kg", drag, spare=1)]
    screen.listing(columns, orbit.size, counted(orbit.size, "orbit"))
    since = "the epoch or the last burn" if forecast.coast.any() else "the epoch"
    since = "the last burn" if forecast.coast.all() else since
    verdicts = (f"Within {years} years of {since}: {forecast.verdict(years)}." for years in RULES)
    screen.lines(["", *verdicts, ""])
    screen.lines(forecast.grounds(), "dim")
