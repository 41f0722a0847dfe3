"""The methods' errors against time."""

import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np

from mainprob.analysis.comparison.run import ComparedOrbit
from mainprob.propagation.methods import METHODS
from mainprob.writers.plots.canvas import COLOURS, new_figure, time_unit
from mainprob.writers.screen import shortened

_OFTEN_COVERED = ("full", "simplified")  # by precise and by printed


def error_figure(entries: Sequence[ComparedOrbit]) -> Any:
    """A panel for each entry."""
    columns = min(len(entries), 1 + (len(entries) > 1) + (len(entries) > 4))
    rows = -(-len(entries) // columns)
    figure = new_figure(4 + 3.2 * columns, 1.8 + 2.8 * rows)
    colours: dict[str, str] = dict(zip(METHODS, itertools.cycle(COLOURS)))
    colours["perturbed"], colours["sgp4"] = colours["sgp4"], colours["perturbed"]  # not two blues
    handles = {}
    for n, (label, reference, run, _) in enumerate(entries, 1):
        axes = figure.add_subplot(rows, columns, n, yscale="log")
        unit, time_label = time_unit(np.hstack(run.history["reference"])[0])
        for name, blocks in run.history.items():
            seconds, error = np.hstack(blocks)
            if name == "reference" and error.any():
                style = {"color": "0.5", "alpha": 0.25, "lw": 0}
                handles["the reference's own error"] = axes.fill_between(
                    seconds / unit, 1e-8, error, **style
                )
            elif error.any():
                shown = np.maximum(error, 1e-8)
                (handles[name],) = axes.plot(
                    seconds / unit,
                    shown,
                    color=colours[name],
                    lw=2.2 if name in _OFTEN_COVERED else 1,
                )
        axes.set_title(
            f"{shortened(label, 30)}, against {reference}", parse_math=False, fontsize="medium"
        )
        axes.set(xlabel=time_label, ylabel="position error (m)")
        axes.set_ylim(bottom=max(axes.get_ylim()[0], 1e-8))
        axes.grid(alpha=0.3)
    figure.legend(handles.values(), handles, loc="outside lower center", ncols=5, frameon=False)
    return figure
