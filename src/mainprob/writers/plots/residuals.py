"""The residuals of a fit against time."""

from typing import Any

import numpy as np

from mainprob.estimation.observations import evenly
from mainprob.estimation.result import Fit
from mainprob.writers.plots.canvas import COLOURS, new_figure, time_unit
from mainprob.writers.reports.figures import LENGTHS, with_unit
from mainprob.writers.reports.fit import PARTS
from mainprob.writers.screen import shortened

_MOST_POINTS = 10_000


def residual_figure(fit: Fit) -> Any:
    """An outlier that is off the scale is marked at its edge."""
    figure, orbit = new_figure(9, 7), fit.orbit
    unit, time_label = time_unit(fit.times)
    times, metres = fit.times / unit, 1000 * fit.residuals
    used, outliers = np.flatnonzero(fit.used), np.flatnonzero(~fit.used)
    used = used[evenly(len(used), _MOST_POINTS)]
    panels = figure.subplots(len(PARTS), sharex=True)
    for axes, name, values in zip(panels, PARTS, metres.T, strict=True):
        size = 2 if len(used) > 500 else 5
        axes.plot(times[used], values[used], ".", color=COLOURS[0], ms=size, label="used")
        axes.set(ylabel=f"{name} (m)", ylim=axes.get_ylim())
        if len(outliers):
            shown = np.clip(values[outliers], *axes.get_ylim())
            axes.plot(times[outliers], shown, "x", color=COLOURS[1], clip_on=False, label="outlier")
        for time in fit.manoeuvres:
            axes.axvline(time / unit, color=COLOURS[2], ls="--", label="manoeuvre")
        axes.grid(alpha=0.3)
    panels[-1].set_xlabel(f"{time_label}; the epoch is {str(orbit.epoch)[:19]} UTC")
    handles = dict(zip(*panels[0].get_legend_handles_labels()[::-1], strict=True))
    if len(handles) > 1:
        figure.legend(handles.values(), handles, loc="outside lower center", ncols=3, frameon=False)
    name = f"{shortened(orbit.label(), 30)}: " if orbit.name else ""
    rms = with_unit(1000 * fit.rms, LENGTHS)
    figure.suptitle(f"{name}measured less fitted, method {fit.method}, {rms} rms", parse_math=False)
    return figure
