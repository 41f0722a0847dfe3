"""mainprob lifetime."""

from dataclasses import replace

import click
import numpy as np

from mainprob import engine
from mainprob.aliases import Floats
from mainprob.analysis.lifetime import (
    LONGEST,
    LOW_ORBIT,
    MARGIN,
    LifetimeForecast,
    expected_seconds,
    lacks_drag,
)
from mainprob.analysis.search import Search
from mainprob.analysis.signals import epochs_of
from mainprob.cli import options, searching
from mainprob.cli.options import Output
from mainprob.earth.space_weather import under
from mainprob.engine.cache import has_numba
from mainprob.errors import InputError
from mainprob.forces import DEFAULT_FORCES
from mainprob.formats.table.csv import records_csv
from mainprob.inputs.request import Reading, Run, protect_inputs, read_input, run_settings
from mainprob.lazy import install_command
from mainprob.messages import OldListener
from mainprob.output.destination import is_stdout, write_bytes
from mainprob.output.listing import Column, shown_rows
from mainprob.output.terminal import Screen
from mainprob.propagation.advice import note_large_coefficients
from mainprob.propagation.forces import REENTRY_HEIGHT
from mainprob.propagation.propagator import Propagator
from mainprob.propagation.sampling import span_ends
from mainprob.quantities import DAY, YEAR
from mainprob.results import DURATIONS, counted, utc_texts, with_unit
from mainprob.time.span import RunSettings, Span


@click.command()
@click.argument("path", type=options.INPUT, metavar="INPUT")
@options.run(
    click.option("--span", metavar="X", help="How far to look, as 25y. Default: 100 years."),
    click.option("--stop", metavar="DATE", help="Look up to this date, in place of --span."),
)
@click.option("--plot", metavar="FILE", help="Draw perigee and apogee against the date.")
@options.output("csv", "table")
@options.reading
def lifetime(path: str, plot: str | None, reading: Reading, run: Run, output: Output) -> None:
    """Forecast when the orbit or orbits in INPUT re-enter, at a height of 100 km.

    The drag is the input's own, or a TLE's from its rate of decay, or that of --force drag=. The
    space weather is the measured one, and then a forecast. The range covers the last solar cycles,
    and the errors of the drag. A date beyond the span is empty.

    \b
    Examples:
      mainprob lifetime configs/real-leo.yaml
      mainprob lifetime configs/leo.yaml --force drag=0.02 --plot decay.png
    """

    list_lifetimes(path, plot, reading, run, output, OldListener())


# --- From an input to each orbit's lifetime.


_LONG_SECONDS = 5.0
_SECONDS_A_YEAR, _SECONDS_TO_COMPILE = 0.2, 4.0  # of a low orbit, compiled
_COST_OF_DECAY = 1.6  # strong drag shortens the arcs
_MOST_PLOTTED = 7


def list_lifetimes(
    path: str, plot: str | None, reading: Reading, run: Run, output: Output, listener: OldListener
) -> None:
    kind = searching.report_format(output)
    if plot:
        from mainprob.plots import canvas
        from mainprob.plots.results import lifetime_figure

        canvas.picture_format(plot)
    protect_inputs([path, *reading.data_files], [output.path, plot])
    # What is said of a run's positions does not bear on a lifetime.
    source = read_input(
        path, replace(reading, latest_sets=True), replace(run, method="perturbed"), OldListener()
    )
    orbit = source.orbit
    if plot and orbit.size > _MOST_PLOTTED:
        raise InputError(f"--plot shows up to {_MOST_PLOTTED} orbits; pick some with --object")
    # A config's span is for its ephemeris, and says nothing of how long the orbit lasts.
    span = run_settings(run).span or Span(LONGEST, place="span")
    if span.is_angle:
        raise InputError(f"{span.place}: a lifetime is looked for over a time, such as 25y")
    forecast = LifetimeForecast(
        orbit, span_ends(Propagator(orbit, "perturbed"), RunSettings(span=span))[1]
    )
    for note in source.messages.notes:
        listener.note(note)
    note_large_coefficients(orbit)
    listener.warn([*source.messages.warnings, *forecast.review()])
    seconds = foretell(forecast.search, listener, forecast.expected)
    with engine.planned(seconds), listener.progress(orbit.size) as advance:
        forecast.run(advance)
        figure = lifetime_figure(forecast) if plot else None
    listener.warn(forecast.unflown_burns())
    outlasting = np.isinf(forecast.reentry) & ~lacks_drag(forecast.propagator)
    if kind == "csv" and (count := outlasting.sum()):
        which = f"{count:,} of the orbits outlast" if orbit.shape else "the orbit outlasts"
        listener.note(f"{which} the span of {with_unit(forecast.span.max(), DURATIONS)}")
    for note in canvas.save(figure, plot) if plot else ():
        listener.note(note)
    write_bytes(output.path, lifetime_report(forecast, kind, output.path))


def foretell(search: Search, listener: OldListener, expected: Floats | None = None) -> float:
    """The seconds that numpy would take over a search for re-entry, with a note if it is long."""
    expected = expected_seconds(search.orbit, search.last) if expected is None else expected
    farthest = np.minimum(search.last, expected)
    seconds = _COST_OF_DECAY * search.propagator.numpy_seconds(0, farthest)
    compiled = (
        farthest.sum() / YEAR * _SECONDS_A_YEAR / min(search.orbit.size, engine.thread_count(None))
    )
    if seconds > _LONG_SECONDS and not has_numba():
        slow, fast = (with_unit(t, DURATIONS) for t in (seconds, compiled + _SECONDS_TO_COMPILE))
        listener.note(
            f"this search will take about {slow}, or {fast} after: {install_command('fast')}"
        )
    elif compiled > 12 * _LONG_SECONDS:
        listener.note(
            f"this search will take about {with_unit(compiled, DURATIONS)}; --span shortens it"
        )
    return seconds


# --- The result of lifetime.


RULES = (5, 25)  # years: the FCC's rule and ESA's, and the IADC's guideline
_DATES = {"reentry_utc": "re-entry", "earliest_utc": "earliest", "latest_utc": "latest"}
_HOURS_SHOWN_WITHIN = 30 * DAY


def lifetime_report(forecast: LifetimeForecast, kind: str, path: str | None) -> bytes:
    orbit, columns = forecast.orbit, forecast.columns()
    if kind == "csv":
        cells = {key: values.tolist() for key, values in columns.items()}
        for key in _DATES:
            texts = utc_texts(epochs_of(orbit, np.arange(orbit.size)), columns[key])
            cells[key] = [text and f"{text}Z" for text in texts]
        for key in ("years", "drag_m2_kg"):
            cells[key] = [float(f"{value:.7g}") for value in cells[key]]
        return records_csv(list(cells), zip(*cells.values(), strict=True))
    screen, rows = Screen(is_stdout(path)), shown_rows(orbit.size)
    title = counted(orbit.size, "orbit") if orbit.shape else orbit.name or "Orbit"
    screen.line(f"{title}: lifetime, to a height of {REENTRY_HEIGHT:g} km", "bold")
    screen.line()
    table = [Column("name\n", list(columns["name"][rows]), is_name=True)] if orbit.shape else []
    length = 16 if np.all(forecast.latest < _HOURS_SHOWN_WITHIN) else 10
    for key, heading in _DATES.items():
        dates = [
            text[:length] or "later"
            for text in utc_texts(epochs_of(orbit, rows), columns[key][rows])
        ]
        table.append(Column(f"{heading}\nUTC", dates, is_text=True))
    left = [
        with_unit(seconds, DURATIONS) if seconds <= span else f"over {with_unit(span, DURATIONS)}"
        for seconds, span in zip(forecast.reentry[rows], forecast.span[rows], strict=True)
    ]
    drag = [f"{value:.3g}" for value in columns["drag_m2_kg"][rows]]
    table += [Column("time left\n", left), Column("Cd·A/m\nm²/kg", drag, spare=1)]
    screen.listing(table, orbit.size, counted(orbit.size, "orbit"))
    screen.line()
    since = "the last burn" if forecast.coast.any() else "the epoch"
    for years in RULES:
        verdict = _verdict(forecast, forecast.coast + years * YEAR)
        screen.line(f"Within {years} years of {since}: {verdict}.")
    screen.line()
    for line in _grounds(forecast):
        screen.line(line, "dim")
    return screen.encoded()


def _verdict(forecast: LifetimeForecast, limit: Floats) -> str:
    orbit = forecast.orbit
    lacks_drag = (orbit.coefficient("drag") == 0) & (orbit.periapsis_height < LOW_ORBIT)
    verdicts = np.select(
        [
            np.ravel(lacks_drag) & np.isinf(forecast.reentry),
            np.isinf(forecast.reentry) & (forecast.span < limit),
            forecast.latest <= limit,
            forecast.reentry <= limit,
            forecast.earliest <= limit,
        ],
        ["not without drag", "beyond the span", "yes", "likely, but not over the whole range",
         "unlikely, but within the range"],
        "no",
    )  # fmt: skip
    if not orbit.shape:
        return str(verdicts[0])
    kinds, counts = np.unique(verdicts, return_counts=True)
    return "; ".join(
        f"{kind} ({count:,})" for kind, count in zip(kinds[::-1], counts[::-1], strict=True)
    )


def _grounds(forecast: LifetimeForecast) -> list[str]:
    """What the answer rests on."""
    orbit, forces = forecast.orbit, forecast.orbit.forces or DEFAULT_FORCES
    origin = "from the element set's rate of decay" if orbit.has_drag_from_decay else "as given"
    margin = f"a factor of {MARGIN:g} on the {'drag' if orbit.burns else 'time left'}"
    if forces.has_space_weather:
        weather = f"The density follows {under(forces)}, and then a forecast."
        spread = f"The range covers a repeat of each of the last solar cycles, and {margin}."
    else:
        weather = (
            f"The solar flux is held at {forces.solar_flux:g}, as stated. The real one swings from "
            "70 to 230; --force solar_flux=weather follows it."
        )
        spread = f"The range is only {margin}."
    lines = [
        f"Cd·A/m is {origin}, and is taken to stay so: the attitude is kept, and "
        f"{'only the listed burns are' if orbit.burns else 'no burn is'} flown.",
        weather,
        spread,
        f"The field is EGM2008 to degree {forces.gravity}.",
    ]
    if np.any(orbit.conic.e > 0.3):
        lines.append(
            "On an eccentric orbit the Sun and the Moon move the perigee, and a small change of "
            "the start can put the re-entry far outside the range."
        )
    return lines
