"""Pictures of results: a comparison's errors, a fit's residuals, a lifetime, and a collision."""

import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np

from mainprob.aliases import Floats
from mainprob.analysis.collision import encounter_plane
from mainprob.analysis.compare import ComparedOrbit
from mainprob.analysis.initial_orbit import evenly
from mainprob.analysis.lifetime import RULES, LifetimeForecast
from mainprob.analysis.signals import epochs_of
from mainprob.errors import InputError
from mainprob.estimation.report import RTN_NAMES, Fit
from mainprob.inputs.collision import Avoidance, Collisions
from mainprob.output.terminal import shortened
from mainprob.plots.canvas import COLOURS, add_legend, new_panels, time_unit
from mainprob.propagation import METHODS
from mainprob.propagation.propagator import Propagator
from mainprob.quantities import YEAR
from mainprob.results import LENGTHS, with_unit
from mainprob.theory.angles import TURN
from mainprob.theory.conic import conic_from_state
from mainprob.time.epoch import Epoch

_OFTEN_COVERED = ("full", "simplified")  # by precise and by printed
_MOST_POINTS = 10_000  # of the residuals
_DATES, _POINTS_A_REVOLUTION = 600, 12  # of a lifetime
_MOST_PLANES = 9


def error_figure(entries: Sequence[ComparedOrbit]) -> Any:
    """Draw each method's error against time, in a panel for each orbit."""
    figure, panels = _panels_for(len(entries), (4, 3.2), (1.8, 2.8))
    colours: dict[str, str] = dict(zip(METHODS, itertools.cycle(COLOURS)))
    colours["perturbed"], colours["sgp4"] = colours["sgp4"], colours["perturbed"]  # not two blues
    for axes, entry in zip(panels, entries, strict=True):
        axes.set_yscale("log")
        unit, time_label = time_unit(np.hstack(entry.history["reference"])[0])
        for name, blocks in entry.history.items():
            seconds, error = np.hstack(blocks)
            if name == "reference" and error.any():
                style = {
                    "color": "0.5",
                    "alpha": 0.25,
                    "lw": 0,
                    "label": "the reference's own error",
                }
                axes.fill_between(seconds / unit, 1e-8, error, **style)
            elif error.any():
                width = 2.2 if name in _OFTEN_COVERED else 1
                axes.plot(
                    seconds / unit, error.clip(1e-8), color=colours[name], lw=width, label=name
                )
        axes.set_title(
            f"{shortened(entry.label, 30)}, against {entry.reference}",
            parse_math=False,
            fontsize="medium",
        )
        axes.set(xlabel=time_label, ylabel="position error (m)")
        axes.set_ylim(bottom=max(axes.get_ylim()[0], 1e-8))
    add_legend(figure, 5)
    return figure


def _panels_for(
    count: int, width: tuple[float, float], height: tuple[float, float]
) -> tuple[Any, list[Any]]:
    """Lay out up to three panels in a row. Each size is of the margin and of a panel, in inches."""
    columns = min(count, 2 if count <= 4 else 3)
    rows = -(-count // columns)
    figure, panels = new_panels(
        width[0] + width[1] * columns, height[0] + height[1] * rows, rows, columns
    )
    for spare in panels[count:]:
        spare.remove()
    return figure, panels[:count]


def residual_figure(fit: Fit) -> Any:
    """Draw the three residuals against time. An outlier off the scale is marked at its edge."""
    (figure, panels), orbit = new_panels(9, 7, len(RTN_NAMES), sharex=True), fit.orbit
    unit, time_label = time_unit(fit.times)
    times, metres = fit.times / unit, 1000 * fit.residuals
    used, outliers = np.flatnonzero(fit.used), np.flatnonzero(~fit.used)
    used = used[evenly(len(used), _MOST_POINTS)]
    for axes, name, values in zip(panels, RTN_NAMES, metres.T, strict=True):
        size = 2 if len(used) > 500 else 5
        axes.plot(times[used], values[used], ".", color=COLOURS[0], ms=size, label="used")
        axes.set(ylabel=f"{name} (m)", ylim=axes.get_ylim())
        if len(outliers):
            shown = np.clip(values[outliers], *axes.get_ylim())
            axes.plot(times[outliers], shown, "x", color=COLOURS[1], clip_on=False, label="outlier")
        for time in fit.manoeuvres:
            axes.axvline(time / unit, color=COLOURS[2], ls="--", label="manoeuvre")
    panels[-1].set_xlabel(f"{time_label}; the epoch is {str(orbit.epoch)[:19]} UTC")
    if len(outliers) or len(fit.manoeuvres):
        add_legend(figure, 3)
    name = f"{shortened(orbit.label(), 30)}: " if orbit.name else ""
    rms = with_unit(1000 * fit.rms, LENGTHS)
    figure.suptitle(f"{name}measured less fitted, method {fit.method}, {rms} rms", parse_math=False)
    return figure


def lifetime_figure(forecast: LifetimeForecast) -> Any:
    """Draw the perigee and the apogee against the date, down to re-entry."""
    figure, (axes,) = new_panels(9, 5)
    orbit = forecast.orbit
    for row, propagator in enumerate(forecast.paths()):
        epoch, colour, span = epochs_of(orbit, np.array([row])), COLOURS[row], forecast.span[row]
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
    if not orbit.shape:
        _mark_deadlines(axes, forecast, epoch)
    axes.set(xlabel="date (UTC)", ylabel="mean height above the equatorial radius (km)")
    if axes.get_ylim()[1] > 5000:
        axes.set_yscale("log")
    for text in axes.legend(frameon=False).get_texts():
        text.set_parse_math(False)
    name = f"{shortened(orbit.label(), 30)}: " if not orbit.shape and orbit.name else ""
    figure.suptitle(f"{name}perigee and apogee", parse_math=False)
    figure.autofmt_xdate()
    return figure


def _mark_deadlines(axes: Any, forecast: LifetimeForecast, epoch: Epoch) -> None:
    """Mark one orbit's last burn, and the dates by which the disposal rules want it down."""
    coast = forecast.coast[0]
    times = {f"{years} years": coast + years * YEAR for years in RULES}
    for label, time in (times | {"last burn": coast}).items():
        if 0 < time < min(forecast.latest[0], forecast.span[0]):
            date = epoch.plus([time]).datetime64()[0]
            axes.axvline(date, color="0.4", ls=":")
            axes.text(date, 0.02, f" {label}", transform=axes.get_xaxis_transform())


def _heights(propagator: Propagator, end: float) -> tuple[Floats, Floats, Floats]:
    """Return times that crowd towards the `end`, and the heights of perigee and apogee in km.

    They are those of the mean ellipse over a revolution.
    """
    orbit, mu = propagator.orbit, propagator.orbit.body.mu
    seconds = end * np.sin(np.linspace(0, np.pi / 2, _DATES, endpoint=False))
    # Of a nearly round orbit; on an eccentric one J2's ripples are too small to see.
    period = TURN * np.sqrt(min(float(orbit.conic.p), 2 * orbit.body.radius) ** 3 / mu)
    seconds = seconds[seconds < max(end - period, end / 2)] if end > 0 else seconds
    times = seconds[:, None] + np.linspace(0, period, _POINTS_A_REVOLUTION, endpoint=False)
    (position,), (velocity,) = propagator.true_of_epoch_states(
        np.minimum(times, end - 1e-3).clip(0).ravel()
    )
    conic, radius = conic_from_state(position, velocity, mu), np.linalg.norm(position, axis=1)
    e_vectors = np.cross(velocity, np.cross(position, velocity)) / mu - position / radius[:, None]
    e = np.linalg.norm(e_vectors.reshape(*times.shape, 3).mean(axis=1), axis=1)
    p = conic.p.reshape(times.shape).mean(axis=1)
    apogee = np.where(e < 1, p / np.maximum(1 - e, 1e-9), np.nan)
    return seconds, p / (1 + e) - orbit.body.radius, apogee - orbit.body.radius


def encounter_figure(risks: Collisions) -> Any:
    """Draw each message's encounter plane: the hard body, the miss, and the error's ellipses."""
    if risks.size > _MOST_PLANES:
        raise InputError(f"--plot shows up to {_MOST_PLANES} messages, not {risks.size:,}")
    figure, panels = _panels_for(risks.size, (3.5, 4), (1.8, 3.2))
    circle = np.array([np.sin(angles := np.linspace(0, TURN, 200)), np.cos(angles)])
    for row, (axes, (message, encounter, *_)) in enumerate(
        zip(panels, risks.assessments, strict=True)
    ):
        miss, sigmas = (1000 * part[::-1, None] for part in encounter_plane(encounter))
        for count, style in enumerate(("-", "--", ":"), 1):
            ellipse = miss + count * sigmas * circle
            axes.plot(*ellipse, style, color=COLOURS[0], lw=1, label=f"{count} σ")
        axes.plot(*miss, "+", color=COLOURS[0], ms=10, label="miss")
        axes.fill(
            *1000 * encounter.radius * circle,
            color=COLOURS[1],
            label="hard body",
            ec=COLOURS[1],
            lw=2,
        )
        first, second = (shortened(name, 20) for name in encounter.names)
        in_3d, in_2d = risks["probability"][row], risks["probability_2d"][row]
        figures = f"probability {in_3d:.1e}, and {in_2d:.1e} in this plane"
        title = f"{first} and {second}\n{str(message.epoch)[:19]} UTC\n{figures}"
        axes.set_title(title, parse_math=False, fontsize="medium")
        axes.set(xlabel="along the major axis (m)", ylabel="along the minor axis (m)")
    add_legend(figure, 5)
    return figure


def avoidance_figure(burns: Avoidance) -> Any:
    """Draw the size of the smallest burn against its time."""
    from matplotlib.ticker import LogLocator

    figure, (axes,) = new_panels(9, 5)
    message, encounter, own, _ = burns.assessment
    hours, dv = burns.seconds["burn_utc"] / 3600, 1e6 * burns["dv_km_s"]
    if (best := burns.cheapest) is not None:
        axes.semilogy(hours, np.abs(dv), color="0.8", lw=1)
        axes.yaxis.set(
            major_locator=LogLocator(subs=(1, 2, 5)), major_formatter="{x:g}", minor_formatter=""
        )
        for sign, mark, colour, label in ((1, "^", 0, "along"), (-1, "v", 1, "against")):
            sizes = np.where(sign * dv > 0, sign * dv, np.nan)
            axes.plot(hours, sizes, mark, color=COLOURS[colour], label=f"{label} the velocity")
        axes.plot(hours[best], abs(dv[best]), "ko", ms=14, mfc="none", label="cheapest")
        add_legend(figure, 3)
    axes.set(xlabel=f"time of the burn (h from {str(message.epoch)[:19]} UTC)", ylabel="Δv (mm/s)")
    axes.grid(alpha=0.3, which="both")
    aim = f"from {burns.before:.1e} to {burns.limit:g}" if burns.size else "no burn is needed"
    figure.suptitle(
        f"{shortened(encounter.names[own], 30)}: the smallest burn, {aim}", parse_math=False
    )
    return figure
