"""Pictures of an ephemeris."""

from typing import Any

from mainprob.ephemeris import Ephemeris
from mainprob.errors import InputError, suggestion
from mainprob.orbit import Orbit
from mainprob.writers.plots.elements import elements_figure
from mainprob.writers.plots.paths import ground_track_figure, orbit_figure

KINDS = ("elements", "orbit", "ground-track")
MOST_ORBITS = 100


def plot(ephemeris: Ephemeris, kind: str) -> Any:
    """A matplotlib figure of the `elements` against time, the `orbit`, or the `ground-track`."""
    orbit = ephemeris.orbit
    check(orbit, kind)
    if not ephemeris.times.ndim or ephemeris.times.shape[-1] < 2:
        raise InputError("a plot needs at least two times")
    figure = {
        "elements": elements_figure,
        "orbit": orbit_figure,
        "ground-track": ground_track_figure,
    }[kind](ephemeris)
    name = (
        f"{orbit.size} orbits"
        if orbit.size > 1
        else orbit.label()
        if orbit.name is not None
        else "Orbit"
    )
    epoch = (
        f", epoch {str(orbit.epoch)[:19]} UTC"
        if orbit.epoch is not None and not orbit.epoch.shape
        else ""
    )
    figure.suptitle(f"{name}: method {ephemeris.method}{epoch}", parse_math=False)
    return figure


def check(orbit: Orbit, kind: str) -> None:
    if kind not in KINDS:
        raise InputError(f"unknown kind {kind!r}{suggestion(str(kind), KINDS)}")
    if orbit.size > (1 if kind == "elements" else MOST_ORBITS):
        most = "one orbit" if kind == "elements" else f"up to {MOST_ORBITS} orbits"
        raise InputError(f"this plot shows {most}, not {orbit.size:,}; pick one with --object")
    if kind == "ground-track":
        orbit.require_dated_earth("a ground track")
