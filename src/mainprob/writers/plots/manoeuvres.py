"""The marks of the burns in a picture."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from mainprob.base.arrays import Floats
from mainprob.ephemeris import Ephemeris
from mainprob.tables.states import StateJob

_COLOUR = "#C1121F"
_MOST_DOTS = 3000  # months of thrust would hide the path


def mark_times(panels: Sequence[Any], ephemeris: Ephemeris, unit: float) -> dict[str, Any]:
    """On axes of time, for one orbit. Returns what the legend needs."""
    handles = {}
    for start, stop in _burns(StateJob.of(ephemeris))[0] / unit:
        for axes in panels:
            if start == stop:
                handles["impulse"] = axes.axvline(start, color=_COLOUR, lw=0.8, ls="--")
            else:  # its edge shows even the shortest
                handles["thrust"] = axes.axvspan(start, stop, color=_COLOUR, alpha=0.2, lw=0.8)
    return handles


def mark_places(
    axes: Any, ephemeris: Ephemeris, coordinates: Callable[[Ephemeris], Floats]
) -> dict[str, Any]:
    """A star where each starts, and dots along a thrust. Returns what the legend needs.

    `coordinates` gives those of the picture, with the shape (2 or 3, ..., times).
    """
    job, handles = StateJob.of(ephemeris), {}
    burns = _burns(job)
    if not (most := max(map(len, burns))):
        return {}
    starts = np.array([np.resize(spans[:, 0], most) for spans in burns])
    has_burns = np.array([len(spans) > 0 for spans in burns])
    places = coordinates(job.propagator.at(starts)).reshape(-1, len(burns), most)[:, has_burns]
    style = {"color": _COLOUR, "zorder": 6}
    (handles["burn"],) = axes.plot(
        *places.reshape(len(places), -1), "*", ms=10, mec="w", mew=0.5, **style
    )
    times = np.broadcast_to(ephemeris.times, (len(burns), len(ephemeris)))
    is_thrusting = np.zeros(times.shape, bool)
    for row, spans in enumerate(burns):
        for start, stop in spans:
            is_thrusting[row] |= (start < times[row]) & (times[row] < stop)
    if is_thrusting.any():
        dots = coordinates(ephemeris).reshape(-1, *times.shape)[:, is_thrusting]
        dots = dots[:, :: 1 + dots.shape[1] // _MOST_DOTS]
        (handles["thrust"],) = axes.plot(*dots, ".", ms=2, rasterized=True, **style)
    return handles


def _burns(job: StateJob) -> list[Floats]:
    """For each orbit, the start and stop of each, cut to the run."""
    if job.method == "file":
        return [np.empty((0, 2))] * job.orbit.size
    ends = job.grid.earliest, job.grid.latest
    return list(map(np.clip, job.propagator.solver.burns(*ends), *ends))
