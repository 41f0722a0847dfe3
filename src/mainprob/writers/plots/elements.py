"""Osculating and mean elements against time."""

from typing import Any

import numpy as np

from mainprob.analysis.mean import mean_values, require_closed
from mainprob.arrays import Floats
from mainprob.elements import Elements
from mainprob.ephemeris import Ephemeris
from mainprob.errors import InputError
from mainprob.propagation.propagator import Propagator
from mainprob.writers.plots.canvas import COLOURS, new_figure, time_unit

_MOST_MEAN_POINTS = 1000
# Of the panels of elements, so that none magnifies rounding into a wave.
_LEAST_RANGES = (0.01, 1e-6, 1e-3, 1e-3, 1e-3, 0.01)


def elements_figure(ephemeris: Ephemeris) -> Any:
    figure, orbit = new_figure(10, 7.5), ephemeris.orbit
    seconds = np.ravel(ephemeris.times)
    order = np.argsort(seconds)
    unit, time_label = time_unit(seconds)
    series = [("osculating", seconds[order], ephemeris.elements, order)]
    try:
        require_closed(orbit)
        few = np.linspace(seconds.min(), seconds.max(), min(len(seconds), _MOST_MEAN_POINTS))
        propagator = Propagator(
            orbit, "precise", frame=None if ephemeris.frame == orbit.frame else ephemeris.frame
        )
        series.append(
            ("mean", few, Elements(*mean_values(propagator, few[None])), np.arange(len(few)))
        )
        size = "a", "semimajor axis (km)"
    except InputError as error:
        figure.supxlabel(str(error), fontsize="small", parse_math=False)
        size = "p", "semilatus rectum (km)"
    panels = [
        size,
        ("e", "eccentricity"),
        ("i", "inclination (deg)"),
        ("raan", "ascending node (deg)"),
        ("argp", "argument of periapsis (deg)"),
    ]
    grid = figure.subplots(3, 2, sharex=True)
    for axes, (key, label) in zip(grid.flat, panels, strict=False):
        for colour, (name, times, elements, pick) in zip(COLOURS, series, strict=False):
            x, y = times / unit, np.ravel(getattr(elements, key))[pick]
            if key == "argp":  # on a circle it is noise
                y = np.where(np.ravel(elements.e)[pick] > 1e-7, y, np.nan)
            if key in ("raan", "argp"):
                x, y = _angle_line(x, y, np.ravel(getattr(ephemeris.elements, key)))
            axes.plot(x, y, color=colour, lw=1.8 if name == "mean" else 0.7, label=name)
        axes.set_ylabel(label)
        if all(np.isnan(line.get_ydata()).all() for line in axes.lines):
            axes.text(0.5, 0.5, "undefined on a circle", ha="center", transform=axes.transAxes)
    height = np.linalg.norm(ephemeris.position.reshape(-1, 3)[order], axis=1) - orbit.body.radius
    grid[2, 1].plot(seconds[order] / unit, height, color=COLOURS[0], lw=0.7)
    grid[2, 1].set_ylabel("r − equatorial radius (km)")
    for axes, least in zip(grid.flat, _LEAST_RANGES, strict=True):
        low, high = axes.get_ylim()
        if high - low < least:
            axes.set_ylim((low + high - least) / 2, (low + high + least) / 2)
        axes.grid(alpha=0.3)
        axes.ticklabel_format(axis="y", useOffset=False)
    for axes in grid[2]:
        axes.set_xlabel(time_label)
    figure.legend(
        *grid[0, 0].get_legend_handles_labels(), loc="outside upper right", ncols=2, frameon=False
    )
    return figure


def _angle_line(x: Floats, y: Floats, every: Floats) -> tuple[Floats, Floats]:
    """An angle that stays close to 0° is drawn from −180°, so that it does not leap the panel."""
    if np.ptp((every + 180) % 360) < np.ptp(every) - 90:
        y = (y + 180) % 360 - 180
    return _broken(x, y, np.abs(np.diff(y)) > 180)


def _broken(x: Floats, y: Floats, jumps: Any) -> tuple[Floats, Floats]:
    """With a gap after each point marked in `jumps`."""
    at = np.flatnonzero(jumps) + 1
    return np.insert(x, at, np.nan), np.insert(y, at, np.nan)
