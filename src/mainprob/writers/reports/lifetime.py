"""The result of lifetime."""

import numpy as np

from mainprob.analysis.events.lifetime import LOW_ORBIT, MARGIN, LifetimeForecast
from mainprob.base.arrays import Floats
from mainprob.earth.space_weather import under
from mainprob.forces import DEFAULT_FORCES
from mainprob.propagation.force_model import REENTRY_HEIGHT
from mainprob.propagation.ranges import YEAR
from mainprob.writers.csv import records_csv
from mainprob.writers.destination import is_stdout
from mainprob.writers.reports.figures import DURATIONS, with_unit
from mainprob.writers.reports.listing import ReportColumn, show_rows, shown_rows, utc_texts
from mainprob.writers.screen import Screen, counted

RULES = (5, 25)  # years: the FCC's rule and ESA's, and the IADC's guideline
_DATES = {"reentry_utc": "re-entry", "earliest_utc": "earliest", "latest_utc": "latest"}
_HOURS_SHOWN_WITHIN = 30 * 86400.0


def lifetime_report(forecast: LifetimeForecast, kind: str, path: str | None) -> bytes:
    orbit, columns = forecast.orbit, forecast.columns()
    if kind == "csv":
        cells = {key: values.tolist() for key, values in columns.items()}
        for key in _DATES:
            texts = utc_texts(orbit, np.arange(orbit.size), columns[key])
            cells[key] = [text and f"{text}Z" for text in texts]
        for key in ("years", "drag_m2_kg"):
            cells[key] = [float(f"{value:.7g}") for value in cells[key]]
        return records_csv(list(cells), zip(*cells.values(), strict=True))
    screen, rows = Screen(is_stdout(path)), shown_rows(orbit.size)
    title = counted(orbit.size, "orbit") if orbit.shape else orbit.name or "Orbit"
    screen.line(f"{title}: lifetime, to a height of {REENTRY_HEIGHT:g} km", "bold")
    screen.line()
    table = (
        [ReportColumn("name\n", list(columns["name"][rows]), is_name=True)] if orbit.shape else []
    )
    length = 16 if np.all(forecast.latest < _HOURS_SHOWN_WITHIN) else 10
    for key, heading in _DATES.items():
        dates = [text[:length] or "later" for text in utc_texts(orbit, rows, columns[key][rows])]
        table.append(ReportColumn(f"{heading}\nUTC", dates, is_text=True))
    left = [
        with_unit(seconds, DURATIONS) if seconds <= span else f"over {with_unit(span, DURATIONS)}"
        for seconds, span in zip(forecast.reentry[rows], forecast.span[rows], strict=True)
    ]
    drag = [f"{value:.3g}" for value in columns["drag_m2_kg"][rows]]
    table += [ReportColumn("time left\n", left), ReportColumn("Cd·A/m\nm²/kg", drag, spare=1)]
    show_rows(screen, table, orbit.size, counted(orbit.size, "orbit"))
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
