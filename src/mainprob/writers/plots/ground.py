"""An orbit's track over the ground."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from rich.cells import cell_len

from mainprob.base.arrays import Floats
from mainprob.base.extras import require
from mainprob.ephemeris import Ephemeris
from mainprob.writers.plots import manoeuvres
from mainprob.writers.plots.canvas import COLOURS, new_figure
from mainprob.writers.plots.tracks import (
    MOST_TURNS,
    PlottedOrbit,
    add_legend,
    line_width,
    tracks_of,
    turns_of,
)
from mainprob.writers.screen import shortened

if TYPE_CHECKING:
    from mainprob.earth.geodetic import Site

_LAND, _COAST = "#ece9e1", "#a5a29a"
_CELL = 2  # degrees, of the shading
_LETTER = 2.6, 5.5  # about the width and height of a name's letter, in degrees
_NAME_GAP = 3.0


def ground_track_figure(ephemeris: Ephemeris, sites: Sequence[Site]) -> Any:
    figure = new_figure(11, 6.55)
    axes = figure.subplots()
    _draw_map(axes)
    tracks = tracks_of(ephemeris, ephemeris.earth_fixed()[0])
    turns, lines, others = turns_of(tracks), [], {}
    is_dense = turns > MOST_TURNS
    for track in tracks:
        points = _below(track.first_turn() if is_dense else track.position)
        width = line_width(len(tracks) if is_dense else turns)
        lines += axes.plot(*split_at_date_line(*points), color=track.colour, lw=width)
    starts = _below(np.array([track.position[0] for track in tracks]))
    (others["start"],) = axes.plot(*starts, "ko", ms=4, clip_on=False, zorder=4)
    if is_dense:
        (others["first revolution"],) = axes.plot([], [], color=tracks[0].colour)
        others["all of the span, darker where it lingers"] = _shade(axes, tracks)
    others |= manoeuvres.mark_places(axes, ephemeris, _below_states)
    places = [((site.longitude + 180) % 360 - 180, site.latitude) for site in sites]
    if sites:
        style = {
            "color": COLOURS[1],
            "mec": "k",
            "mew": 0.6,
            "ms": 8,
            "clip_on": False,
            "zorder": 4,
        }
        (others["site"],) = axes.plot(*np.transpose(places), "^", **style)
    names = [shortened(site.name, 22) for site in sites]
    names += [track.name if len(tracks) > 1 else "" for track in tracks]
    _write_names(axes, names, np.array([*places, *zip(*starts, strict=True)]), len(sites))
    add_legend(figure, tracks, lines, others)
    return figure


def _below(position: Floats) -> tuple[Floats, Floats]:
    from mainprob.earth.geodetic import geodetic

    latitude, longitude, _ = geodetic(position)
    return longitude, latitude


def _below_states(ephemeris: Ephemeris) -> Floats:
    return np.array(_below(ephemeris.earth_fixed()[0]))


def land_outlines() -> list[Floats]:
    """Closed, in degrees of longitude and latitude. Those on the date line come at both edges."""
    lines = Path(__file__).with_name("land.txt").read_text(encoding="utf-8").splitlines()
    rings = [np.array(line.split(), float).reshape(-1, 2) / 10 for line in lines if line[0] != "#"]
    moved = (ring + np.array([turn, 0]) for ring in rings for turn in (-360, 0, 360))
    return [ring for ring in moved if np.abs(ring[:, 0]).min() < 180]


def _draw_map(axes: Any) -> None:
    path = require("matplotlib.path", "plot", "plotting").Path
    patches = require("matplotlib.patches", "plot", "plotting")
    land = path.make_compound_path(*(path(ring, closed=True) for ring in land_outlines()))
    axes.add_artist(patches.PathPatch(land, facecolor=_LAND, edgecolor=_COAST, lw=0.5, zorder=0))
    axes.set(xlim=(-180, 180), ylim=(-90, 90), aspect="equal")
    axes.set(xticks=range(-180, 181, 30), yticks=range(-90, 91, 30))
    axes.set(xlabel="longitude (deg east)", ylabel="geodetic latitude (deg)")
    axes.grid(alpha=0.3)
    credit = {"ha": "right", "fontsize": 6, "color": "0.45"}
    axes.text(178, -88, "Made with Natural Earth", **credit)


def _shade(axes: Any, tracks: Sequence[PlottedOrbit]) -> Any:
    """By the share of the points in each cell. Returns a patch for the legend."""
    from scipy.ndimage import gaussian_filter

    later = [track.position[len(track.first_turn()) - 1 :] for track in tracks]
    longitude, latitude = _below(np.vstack(later))
    edges = np.arange(-90, 91, _CELL), np.arange(-180, 181, _CELL)
    counts = np.histogram2d(latitude, longitude, edges)[0]
    smooth = gaussian_filter(counts, (0.3, 1.5), mode=("nearest", "wrap"))
    depth = np.sqrt(np.minimum(smooth / np.percentile(smooth[counts > 0], 98), 1))
    colour = require("matplotlib.colors", "plot", "plotting").to_rgb(COLOURS[0])
    image = np.dstack([np.broadcast_to(colour, (*depth.shape, 3)), 0.4 * depth])
    axes.imshow(
        image, extent=(-180, 180, -90, 90), origin="lower", interpolation="bilinear", zorder=1
    )
    return require("matplotlib.patches", "plot", "plotting").Patch(color=colour, alpha=0.3, lw=0)


def _write_names(axes: Any, names: Sequence[str], places: Floats, sites: int) -> None:
    """Each beside its mark, if some side is clear of the other marks and names and the edge.

    The first are the `sites`. An orbit that starts in a crowd gets no name, which would mislead.
    """
    taken = [(place, np.full(2, _NAME_GAP / 2)) for place in places]  # middles and half sizes
    for n, (name, place) in enumerate(zip(names, places, strict=True)):
        half = np.array([cell_len(name), 1]) * _LETTER / 2
        is_alone = np.sum(np.abs(places - place).max(axis=1) < _NAME_GAP) == 1
        for side in ((1, 0), (-1, 0), (0, 1), (0, -1)) if name and (is_alone or n < sites) else ():
            middle = place + side * (half + _NAME_GAP)
            is_clear = all((np.abs(middle - other) > half + size).any() for other, size in taken)
            if is_clear and (np.abs(middle) + half < (180, 90)).all():
                taken.append((middle, half))
                box = {"boxstyle": "round,pad=0.15", "color": "white", "alpha": 0.8, "lw": 0}
                axes.text(
                    *(middle - half * (side[0], 0)), name, ha=("center", "left", "right")[side[0]],
                    va="center", fontsize=8, bbox=box, parse_math=False, zorder=5,
                )  # fmt: skip
                break


def split_at_date_line(longitude: Floats, latitude: Floats) -> tuple[Floats, Floats]:
    """The track runs to the map's edge and comes in at the other. Over a pole it just breaks."""
    step = (np.diff(longitude) + 180) % 360 - 180
    over_pole = np.abs(step) > 150
    at = np.flatnonzero((np.abs(np.diff(longitude)) > 180) | over_pole)
    edge = np.where(over_pole[at], np.nan, np.copysign(180, longitude[at]))
    share = (edge - longitude[at]) / np.where(step[at] == 0, 1, step[at])
    height, gap = latitude[at] + share * (latitude[at + 1] - latitude[at]), np.full(len(at), np.nan)
    places = np.repeat(at + 1, 3)
    return (
        np.insert(longitude, places, np.ravel([edge, gap, -edge], "F")),
        np.insert(latitude, places, np.ravel([height, gap, height], "F")),
    )
