"""Pictures of an ephemeris."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from typing import TYPE_CHECKING, Any

from mainprob.ephemeris import Ephemeris
from mainprob.errors import InputError, suggestion
from mainprob.estimation.fit import Fit
from mainprob.orbit.identity import PICK_ONE
from mainprob.orbit.orbit import Orbit
from mainprob.output.terminal import shortened
from mainprob.plots.canvas import as_png, choose_fonts
from mainprob.plots.elements import elements_figure
from mainprob.plots.paths import ground_track_figure, orbit_figure
from mainprob.results import clock_length

if TYPE_CHECKING:
    from mainprob.earth.sites import Site, Sites

KINDS = ("elements", "orbit", "ground-track")
MOST_ORBITS = 100
_LONGEST_TITLE = 50


def plot(ephemeris: Ephemeris | Fit, kind: str | None = None, *, site: Sites | None = None) -> Any:
    """A matplotlib figure of the `elements` against time, the `orbit`, or the `ground-track`.

    A ground track marks each `site`, given as for `find_passes`. It is the default if there is a
    site, and otherwise `orbit` is. Of a `Fit`, the figure shows the `residuals`.
    """
    from mainprob.earth.sites import as_sites

    if isinstance(ephemeris, Fit):
        from mainprob.plots.results import residual_figure

        if kind not in (None, "residuals") or site is not None:
            raise InputError("a Fit's plot shows its residuals; for another, propagate its orbit")
        figure = residual_figure(ephemeris)
    elif isinstance(ephemeris, Ephemeris):
        sites = as_sites(site)
        figure = figure_of(ephemeris, kind or ("ground-track" if sites else "orbit"), sites)
    else:
        advice = "; propagate it first" if isinstance(ephemeris, Orbit) else ""
        given = type(ephemeris).__name__
        raise InputError(f"ephemeris: expected an Ephemeris or a Fit, got {given}{advice}")
    choose_fonts(figure)
    figure._repr_png_ = partial(as_png, figure)  # or a notebook shows it only if pyplot is in use
    return figure


def figure_of(ephemeris: Ephemeris, kind: str, sites: Sequence[Site]) -> Any:
    orbit = ephemeris.orbit
    check(orbit, kind, bool(sites))
    if not ephemeris.times.ndim or ephemeris.times.shape[-1] < 2:
        raise InputError("a plot needs at least two times")
    if kind == "ground-track":
        figure = ground_track_figure(ephemeris, sites)
    else:
        figure = elements_figure(ephemeris) if kind == "elements" else orbit_figure(ephemeris)
    name = "Orbit" if orbit.name is None else shortened(orbit.label(), _LONGEST_TITLE)
    title = f"{orbit.size} orbits" if orbit.size > 1 else name
    figure.suptitle(f"{title}\n{_conditions(ephemeris, kind)}", parse_math=False, fontsize=11)
    return figure


def check(orbit: Orbit, kind: str, has_sites: bool = False) -> None:
    if kind not in KINDS:
        raise InputError(f"unknown kind {kind!r}{suggestion(str(kind), KINDS)}")
    if orbit.size > (1 if kind == "elements" else MOST_ORBITS):
        most = "one orbit" if kind == "elements" else f"up to {MOST_ORBITS} orbits"
        raise InputError(f"this plot shows {most}, not {orbit.size:,}; {PICK_ONE}")
    if kind == "ground-track":
        orbit.require_dated_earth("a ground track")
    elif has_sites:
        raise InputError("only a ground track shows sites")


def _conditions(ephemeris: Ephemeris, kind: str) -> str:
    epoch, times = ephemeris.orbit.epoch, ephemeris.times
    parts = ["states from a file" if ephemeris.method == "file" else f"method {ephemeris.method}"]
    if kind != "ground-track":
        is_dated_earth = epoch is not None and ephemeris.orbit.body.is_earth
        own = "frame TOD of the epoch" if is_dated_earth else "z along the pole"
        parts.append(f"frame {ephemeris.frame}" if ephemeris.frame else own)
    if kind == "elements":
        parts += (
            [] if epoch is None else [f"epoch {str(epoch[0] if epoch.shape else epoch)[:19]} UTC"]
        )
        return ", ".join(parts)
    first = times.min(axis=-1)
    parts.append(clock_length(float((times.max(axis=-1) - first).max())))
    if (
        epoch is not None
        and len(starts := set(epoch.plus(first).datetime64().astype("M8[s]").flat)) == 1
    ):
        parts[-1] += f" from {starts.pop()} UTC"
    return ", ".join(parts)
