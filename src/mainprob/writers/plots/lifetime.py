"""Perigee and apogee against the date, down to re-entry."""

from typing import Any

import numpy as np

from mainprob.analysis.events.lifetime import LifetimeForecast
from mainprob.analysis.events.signals import epochs_of
from mainprob.base.arrays import Floats
from mainprob.orbit import Orbit
from mainprob.propagation.propagator import Propagator
from mainprob.propagation.ranges import YEAR
from mainprob.theory.twobody.angles import TURN
from mainprob.theory.twobody.conic import conic_from_state
from mainprob.writers.plots.canvas import COLOURS, new_figure
from mainprob.writers.reports.lifetime import RULES
from mainprob.writers.screen import shortened

_DATES, _POINTS_A_REVOLUTION = 600, 12


def lifetime_figure(forecast: LifetimeForecast) -> Any:
    figure, orbit = new_figure(9, 5), forecast.orbit
    axes = figure.subplots()
    for row, one in enumerate(orbit.each()):
        epoch, colour, span = epochs_of(orbit, np.array([row])), COLOURS[row], forecast.span[row]
        propagator = (
            Propagator(one, "perturbed", on_reentry="nan") if orbit.shape else forecast.propagator
        )
        end = min(forecast.reentry[row], span)
        seconds, perigee, apogee = _heights(propagator, end)
        dates, name = epoch.plus(seconds).datetime64(), shortened(orbit.label(row), 24)
        axes.plot(dates, apogee, color=colour, label=name if orbit.shape else "apogee")
        axes.plot(dates, perigee, "--", color=colour, label=None if orbit.shape else "perigee")
        if forecast.earliest[row] <= span:
            ends = epoch.plus(
                [forecast.earliest[row], min(forecast.latest[row], span)]
            ).datetime64()
            shading = None if orbit.shape else "range of the re-entry"
            axes.axvspan(*ends, color=colour, alpha=0.12, lw=0, label=shading)
        lines = {f"{years} years": forecast.coast[row] + years * YEAR for years in RULES}
        lines |= {"last burn": forecast.coast[row]} if forecast.coast[row] else {}
        for label, later in () if orbit.shape else lines.items():
            if later < min(forecast.latest[row], span):
                date = epoch.plus([later]).datetime64()[0]
                axes.axvline(date, color="0.4", ls=":")
                axes.text(date, 0.02, f" {label}", transform=axes.get_xaxis_transform())
    axes.set(xlabel="date (UTC)", ylabel="mean height above the equatorial radius (km)")
    if axes.get_ylim()[1] > 5000:
        axes.set_yscale("log")
    axes.grid(alpha=0.3)
    for text in axes.legend(frameon=False).get_texts():
        text.set_parse_math(False)
    name = f"{shortened(orbit.label(), 30)}: " if not orbit.shape and orbit.name else ""
    figure.suptitle(f"{name}perigee and apogee", parse_math=False)
    figure.autofmt_xdate()
    return figure


def _heights(propagator: Propagator, end: float) -> tuple[Floats, Floats, Floats]:
    """Of the mean ellipse over a revolution, at dates that crowd towards the end."""
    orbit: Orbit = propagator.orbit
    mu, seconds = orbit.body.mu, end * np.sin(np.linspace(0, np.pi / 2, _DATES, endpoint=False))
    # Of a nearly round orbit; on an eccentric one J2's ripples are too small to see.
    period = TURN * np.sqrt(min(float(orbit.conic.p), 2 * orbit.body.radius) ** 3 / mu)
    seconds = seconds[seconds < max(end - period, end / 2)] if end > 0 else seconds
    times = seconds[:, None] + np.linspace(0, period, _POINTS_A_REVOLUTION, endpoint=False)
    (position,), (velocity,) = propagator.pole_states(np.minimum(times, end - 1e-3).clip(0).ravel())
    conic, radius = conic_from_state(position, velocity, mu), np.linalg.norm(position, axis=1)
    towards = np.cross(velocity, np.cross(position, velocity)) / mu - position / radius[:, None]
    e = np.linalg.norm(towards.reshape(*times.shape, 3).mean(axis=1), axis=1)
    p = conic.p.reshape(times.shape).mean(axis=1)
    apogee = np.where(e < 1, p / np.maximum(1 - e, 1e-9), np.nan)
    return seconds, p / (1 + e) - orbit.body.radius, apogee - orbit.body.radius
