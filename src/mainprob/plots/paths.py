"""An orbit's path in space, and its track over the ground.

A few revolutions are drawn as lines. Too many would hide each other, so then only the first is a
line, and the rest become a cloud of points or a shading.
"""

from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from rich.cells import cell_len

from mainprob.aliases import Floats, Mask
from mainprob.earth.sites import Site, geodetic
from mainprob.ephemeris import Ephemeris
from mainprob.errors import InputError
from mainprob.output.terminal import shortened
from mainprob.plots.canvas import (
    COLOURS,
    NOTHING_TO_DRAW,
    add_legend,
    mark_burn_places,
    matplotlib,
    new_figure,
    new_panels,
)
from mainprob.theory.angles import TURN

_MOST_LINES_IN_SPACE, _MOST_LINES_ON_MAP = 120, 400  # revolutions, of all the orbits
_MOST_POINTS, _CLOUD_POINTS = 400_000, 30_000
_COARSEST_STEP = np.radians(30)
_LONGEST_NAME = 22
# On the map, in degrees.
_CELL = 2  # of the shading
_LETTER = 2.6, 5.5  # about the width and height of a name's letter
_NAME_GAP = 3.0


class _Track(NamedTuple):
    """One orbit's points in order of time, without those beyond its end."""

    name: str
    colour: str
    position: Floats  # km, of shape (points, 3)
    swept: Floats  # the angle so far in radians, seen from the centre

    def first_revolution(self) -> Floats:
        """Return its positions, as far as they are close enough to be joined."""
        beyond = (self.swept[:-1] > TURN) | (np.diff(self.swept) > _COARSEST_STEP)
        return self.position[: np.argmax(np.append(beyond, True)) + 1]


def orbit_figure(ephemeris: Ephemeris) -> Any:
    """Draw the paths about the body, faintly where it hides them."""
    figure, radius = new_figure(8, 8), ephemeris.orbit.body.radius
    axes = figure.add_subplot(projection="3d", proj_type="ortho", computed_zorder=False)
    tracks, revolutions = _tracks(ephemeris, ephemeris.position)
    eye = _look_at(axes, tracks[0])
    _draw_globe(axes, radius)

    def are_hidden(position: Floats) -> Mask:
        depth = position @ eye
        return np.asarray((depth < 0) & (np.vecdot(position, position) - depth**2 < radius**2))

    is_dense = revolutions > max(_MOST_LINES_IN_SPACE, 2 * len(tracks))
    lines = []
    for track in tracks:
        position = track.first_revolution() if is_dense else track.position
        hidden = are_hidden(position)
        style = {"color": track.colour, "lw": 1.2 if is_dense else _line_width(revolutions)}
        lines += axes.plot(*np.where(hidden, np.nan, position.T), **style, zorder=4)
        axes.plot(*np.where(hidden, position.T, np.nan), **style, alpha=0.15, zorder=2)
        if is_dense:
            cloud = track.position[:: 1 + len(track.position) * len(tracks) // _CLOUD_POINTS]
            dots = {"ms": 2, "mew": 0, "alpha": 0.15, "zorder": 3, "rasterized": True}
            axes.plot(*cloud[~are_hidden(cloud)].T, ".", color=track.colour, **dots)
    starts = np.array([track.position[0] for track in tracks]).T
    axes.plot(*starts, "ko", ms=4, zorder=5, label="start")
    if is_dense:
        axes.plot([], [], [], color=tracks[0].colour, label="first revolution")
        axes.plot([], [], [], ".", color=tracks[0].colour, alpha=0.4, label="later positions")
    mark_burn_places(axes, ephemeris, lambda states: np.moveaxis(states.position, -1, 0))
    _fit_box(axes, np.vstack([track.position for track in tracks]), radius)
    _add_legend(figure, tracks, lines)
    return figure


def ground_track_figure(ephemeris: Ephemeris, sites: Sequence[Site]) -> Any:
    """Draw the points below the satellites on a map, and mark the sites."""
    figure, (axes,) = new_panels(11, 6.55)
    _draw_map(axes)
    tracks, revolutions = _tracks(ephemeris, ephemeris.earth_fixed()[0])
    is_dense = revolutions > _MOST_LINES_ON_MAP
    width = _line_width(len(tracks) if is_dense else revolutions)
    lines = []
    for track in tracks:
        points = _below(track.first_revolution() if is_dense else track.position)
        lines += axes.plot(*_split_at_date_line(*points), color=track.colour, lw=width)
    starts = _below(np.array([track.position[0] for track in tracks]))
    axes.plot(*starts, "ko", ms=4, clip_on=False, zorder=4, label="start")
    if is_dense:
        axes.plot([], [], color=tracks[0].colour, label="first revolution")
        _shade(axes, tracks)
    mark_burn_places(axes, ephemeris, lambda states: _below(states.earth_fixed()[0]))
    places = [((site.longitude + 180) % 360 - 180, site.latitude) for site in sites]
    if sites:
        axes.plot(
            *np.transpose(places),
            "^",
            color=COLOURS[1],
            mec="k",
            mew=0.6,
            ms=8,
            clip_on=False,
            zorder=4,
            label="site",
        )
    names = [shortened(site.name, _LONGEST_NAME) for site in sites]
    names += [track.name if len(tracks) > 1 else "" for track in tracks]
    _write_names(axes, names, np.array([*places, *starts.T]), len(sites))
    _add_legend(figure, tracks, lines)
    return figure


def _tracks(ephemeris: Ephemeris, position: Floats) -> tuple[list[_Track], float]:
    """Return the tracks through these positions, and how many revolutions they make in all."""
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
            tracks.append(_Track(name, COLOURS[row % len(COLOURS)], points, swept))
    if not tracks:
        raise InputError(NOTHING_TO_DRAW)
    return tracks, float(sum(track.swept[-1] for track in tracks) / TURN)


def _line_width(revolutions: float) -> float:
    return float(np.interp(revolutions, [20, 80, 200, _MOST_LINES_ON_MAP], [1.0, 0.5, 0.2, 0.12]))


def _add_legend(figure: Any, tracks: Sequence[_Track], lines: Sequence[Any]) -> None:
    """List the marks, and before them the orbits if their colours tell them apart."""
    is_named = 1 < len(tracks) <= len(COLOURS)
    named = [(track.name, line) for track, line in zip(tracks, lines, strict=True) if is_named]
    add_legend(figure, int(figure.get_figwidth() // 2.4), named, "small")


# In space


def _look_at(axes: Any, track: _Track) -> Floats:
    """Look from the north, and from well off the orbit's plane. Return the eye's direction."""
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
    """Make the axes a cube that holds the points and the body."""
    low, high = np.minimum(points.min(axis=0), -radius), np.maximum(points.max(axis=0), radius)
    half = (high - low).max() / 2
    for name, middle in zip("xyz", (low + high) / 2, strict=True):
        axes.set(**{f"{name}lim": (middle - half, middle + half)})
        getattr(axes, f"set_{name}label")(f"{name} (km)", labelpad=20)
    axes.set_box_aspect((1, 1, 1), zoom=0.92)
    axes.tick_params(axis="z", pad=9)
    axes.locator_params(nbins=4)


# On the map


def _below(position: Floats) -> Floats:
    """Return the longitudes and latitudes in degrees of Earth-fixed positions: shape (2, ...)."""
    latitude, longitude, _ = geodetic(position)
    return np.array([longitude, latitude])


def land_outlines() -> list[Floats]:
    """Return closed rings of longitude and latitude. Those on the date line come at both edges."""
    lines = Path(__file__).with_name("land.txt").read_text(encoding="utf-8").splitlines()
    rings = [np.array(line.split(), float).reshape(-1, 2) / 10 for line in lines if line[0] != "#"]
    moved = (ring + np.array([shift, 0]) for ring in rings for shift in (-360, 0, 360))
    return [ring for ring in moved if np.abs(ring[:, 0]).min() < 180]


def _draw_map(axes: Any) -> None:
    path, patch = matplotlib("path").Path, matplotlib("patches").PathPatch
    land = path.make_compound_path(*(path(ring, closed=True) for ring in land_outlines()))
    axes.add_artist(patch(land, facecolor="#ece9e1", edgecolor="#a5a29a", lw=0.5, zorder=0))
    axes.set(xlim=(-180, 180), xticks=range(-180, 181, 30), xlabel="longitude (deg east)")
    axes.set(ylim=(-90, 90), yticks=range(-90, 91, 30), ylabel="geodetic latitude (deg)")
    axes.set_aspect("equal")
    axes.text(178, -88, "Made with Natural Earth", ha="right", fontsize=6, color="0.45")


def _shade(axes: Any, tracks: Sequence[_Track]) -> None:
    """Shade each cell by its share of the later points."""
    from scipy.ndimage import gaussian_filter

    later = [track.position[len(track.first_revolution()) - 1 :] for track in tracks]
    longitude, latitude = _below(np.vstack(later))
    edges = np.arange(-90, 91, _CELL), np.arange(-180, 181, _CELL)
    counts = np.histogram2d(latitude, longitude, edges)[0]
    smooth = gaussian_filter(counts, (0.3, 1.5), mode=("nearest", "wrap"))
    depth = np.sqrt(np.minimum(smooth / np.percentile(smooth[counts > 0], 98), 1))
    colour = matplotlib("colors").to_rgb(COLOURS[0])
    image = np.dstack([np.broadcast_to(colour, (*depth.shape, 3)), 0.4 * depth])
    axes.imshow(
        image, extent=(-180, 180, -90, 90), origin="lower", interpolation="bilinear", zorder=1
    )
    axes.fill(
        [], [], color=colour, alpha=0.3, lw=0, label="all of the span, darker where it lingers"
    )


def _write_names(axes: Any, names: Sequence[str], places: Floats, sites: int) -> None:
    """Write each name beside its mark, on a side that is clear of the others and of the edge.

    The first are the `sites`. An orbit that starts in a crowd gets no name, which would mislead.
    """
    taken = [(place, np.full(2, _NAME_GAP / 2)) for place in places]  # middles and half sizes
    for n, (name, place) in enumerate(zip(names, places, strict=True)):
        is_alone = np.sum(np.abs(places - place).max(axis=1) < _NAME_GAP) == 1
        if not name or not (is_alone or n < sites):
            continue
        half = np.array([cell_len(name), 1]) * _LETTER / 2
        for side in ((1, 0), (-1, 0), (0, 1), (0, -1)):
            middle = place + side * (half + _NAME_GAP)
            is_clear = all((np.abs(middle - other) > half + size).any() for other, size in taken)
            if is_clear and (np.abs(middle) + half < (180, 90)).all():
                taken.append((middle, half))
                axes.text(
                    *(middle - half * (side[0], 0)),
                    name,
                    ha=("center", "left", "right")[side[0]],
                    va="center",
                    fontsize=8,
                    bbox={"boxstyle": "round,pad=0.15", "color": "white", "alpha": 0.8, "lw": 0},
                    parse_math=False,
                    zorder=5,
                )
                break


def _split_at_date_line(longitude: Floats, latitude: Floats) -> tuple[Floats, Floats]:
    """Run a track to the map's edge, and bring it in at the other. Over a pole it just breaks."""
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
