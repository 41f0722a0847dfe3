"""An orbit's path in space."""

from typing import Any

import numpy as np

from mainprob.base.arrays import Floats, Mask
from mainprob.ephemeris import Ephemeris
from mainprob.writers.plots import manoeuvres
from mainprob.writers.plots.canvas import new_figure
from mainprob.writers.plots.tracks import PlottedOrbit, add_legend, line_width, tracks_of, turns_of

MOST_TURNS = 120  # in all; more lines than this hide each other
_CLOUD_POINTS = 30_000


def orbit_figure(ephemeris: Ephemeris) -> Any:
    figure, radius = new_figure(8, 8), ephemeris.orbit.body.radius
    axes = figure.add_subplot(projection="3d", proj_type="ortho", computed_zorder=False)
    tracks = tracks_of(ephemeris, ephemeris.position)
    eye, turns = _look_at(axes, tracks[0]), turns_of(tracks)
    _draw_globe(axes, radius)

    def are_hidden(position: Floats) -> Mask:
        depth = position @ eye
        return np.asarray((depth < 0) & (np.vecdot(position, position) - depth**2 < radius**2))

    is_dense, lines, others = turns > max(MOST_TURNS, 2 * len(tracks)), [], {}
    for track in tracks:
        position = track.first_turn() if is_dense else track.position
        hidden, width = are_hidden(position), 1.2 if is_dense else line_width(turns)
        style = {"color": track.colour, "lw": width}
        lines += axes.plot(*np.where(hidden, np.nan, position.T), **style, zorder=4)
        axes.plot(*np.where(hidden, position.T, np.nan), **style, alpha=0.15, zorder=2)
        if is_dense:
            cloud = track.position[:: 1 + len(track.position) * len(tracks) // _CLOUD_POINTS]
            dots = {"ms": 2, "mew": 0, "alpha": 0.15, "zorder": 3, "rasterized": True}
            axes.plot(*cloud[~are_hidden(cloud)].T, ".", color=track.colour, **dots)
    starts = np.array([track.position[0] for track in tracks]).T
    (others["start"],) = axes.plot(*starts, "ko", ms=4, zorder=5)
    if is_dense:
        (others["first revolution"],) = axes.plot([], [], [], color=tracks[0].colour)
        (others["later positions"],) = axes.plot([], [], [], ".", color=tracks[0].colour, alpha=0.4)
    others |= manoeuvres.mark_places(
        axes, ephemeris, lambda states: np.moveaxis(states.position, -1, 0)
    )
    _fit_box(axes, np.vstack([track.position for track in tracks]), radius)
    add_legend(figure, tracks, lines, others)
    return figure


def _look_at(axes: Any, track: PlottedOrbit) -> Floats:
    """From well off the orbit's plane, and from the north. Returns the direction of the eye."""
    normal = np.cross(track.position[0], track.position[:2][-1])
    normal *= np.copysign(1, normal[2])
    azimuth, elevation = np.arctan2(normal[1], normal[0]) + 0.6, np.radians(25)
    axes.view_init(np.degrees(elevation), np.degrees(azimuth))
    eye = np.array([np.cos(azimuth), np.sin(azimuth), np.tan(elevation)])
    return np.asarray(eye * np.cos(elevation))


def _draw_globe(axes: Any, radius: float) -> None:
    east, south = np.meshgrid(np.linspace(0, 2 * np.pi, 37), np.linspace(0, np.pi, 19))
    globe = radius * np.array(
        [np.cos(east) * np.sin(south), np.sin(east) * np.sin(south), np.cos(south)]
    )
    axes.plot_surface(*globe, color="#dbe4ea", edgecolor="#b4c0c8", lw=0.3, shade=False, zorder=1)


def _fit_box(axes: Any, points: Floats, radius: float) -> None:
    low, high = np.minimum(points.min(axis=0), -radius), np.maximum(points.max(axis=0), radius)
    half = (high - low).max() / 2
    for name, middle in zip("xyz", (low + high) / 2, strict=True):
        axes.set(**{f"{name}lim": (middle - half, middle + half)})
        getattr(axes, f"set_{name}label")(f"{name} (km)", labelpad=20)
    axes.set_box_aspect((1, 1, 1), zoom=0.92)
    axes.tick_params(axis="z", pad=9)
    axes.locator_params(nbins=4)
