"""What the paths in space and over the ground share."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from rich.cells import cell_len

from mainprob.aliases import Floats, Mask
from mainprob.ephemeris import Ephemeris
from mainprob.errors import InputError
from mainprob.lazy import require
from mainprob.output.terminal import shortened
from mainprob.plots.canvas import COLOURS, mark_places, new_figure
from mainprob.theory.angles import TURN

if TYPE_CHECKING:
    from mainprob.earth.sites import Site

MOST_TURNS = 400  # in all; more lines than this fill the picture
_COARSEST_STEP = np.radians(30)
_MOST_POINTS = 400_000
_LONGEST_NAME = 22


class PlottedOrbit(NamedTuple):
    name: str
    colour: str
    position: Floats  # in order of time
    swept: Floats  # the angle so far, seen from the centre

    def first_turn(self) -> Floats:
        """Or as much of it as has points close enough to be joined."""
        beyond = (self.swept[:-1] > TURN) | (np.diff(self.swept) > _COARSEST_STEP)
        return self.position[: np.argmax(np.append(beyond, True)) + 1]


def tracks_of(ephemeris: Ephemeris, position: Floats) -> list[PlottedOrbit]:
    """Without the states beyond an orbit's end."""
    orbit, tracks = ephemeris.orbit, []
    position = position.reshape(orbit.size, -1, 3)
    orders = np.broadcast_to(np.argsort(ephemeris.times), position.shape[:2])
    stride = 1 + orders.size // _MOST_POINTS
    for row, order in enumerate(orders):
        points = position[row, order[::stride]]
        points = points[~np.isnan(points[:, 0])]
        if len(points):
            across = np.linalg.norm(np.cross(points[:-1], points[1:]), axis=1)
            swept = np.append(0, np.arctan2(across, np.vecdot(points[:-1], points[1:])).cumsum())
            name = shortened(orbit.label(row), _LONGEST_NAME)
            tracks.append(PlottedOrbit(name, COLOURS[row % len(COLOURS)], points, swept))
    if not tracks:
        raise InputError("there is nothing to draw: the orbit has ended before these times")
    return tracks


def turns_of(tracks: Sequence[PlottedOrbit]) -> float:
    return float(sum(track.swept[-1] for track in tracks) / TURN)


def line_width(turns: float) -> float:
    return float(np.interp(turns, [20, 80, 200, MOST_TURNS], [1.0, 0.5, 0.2, 0.12]))


def add_legend(
    figure: Any, tracks: Sequence[PlottedOrbit], lines: Sequence[Any], others: dict[str, Any]
) -> None:
    """It names the orbits if their colours tell them apart."""
    is_named = 1 < len(tracks) <= len(COLOURS)
    entries = [(track.name, line) for track, line in zip(tracks, lines, strict=True) if is_named]
    labels, handles = zip(*entries, *others.items(), strict=True)
    columns = int(figure.get_figwidth() // 2.4)
    legend = figure.legend(
        handles, ["-"] * len(labels), loc="outside lower center", ncols=columns, frameon=False
    )
    # Set afterwards, since matplotlib would drop a name that starts with _ and typeset one with $.
    for text, label in zip(legend.get_texts(), labels, strict=True):
        text.set(text=label, parse_math=False, fontsize="small")


# --- An orbit's path in space.


_MOST_REVOLUTIONS_IN_SPACE = 120  # in all; more lines than this hide each other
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

    is_dense, lines, others = turns > max(_MOST_REVOLUTIONS_IN_SPACE, 2 * len(tracks)), [], {}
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
    others |= mark_places(axes, ephemeris, lambda states: np.moveaxis(states.position, -1, 0))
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


# --- An orbit's track over the ground.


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
    others |= mark_places(axes, ephemeris, _below_states)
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
    from mainprob.earth.sites import geodetic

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
