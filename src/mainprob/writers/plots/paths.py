"""An orbit's path, in space and over the ground."""

from typing import Any

import numpy as np

from mainprob.arrays import Floats
from mainprob.ephemeris import Ephemeris
from mainprob.propagation.propagator import Propagator
from mainprob.writers.plots.canvas import COLOURS, new_figure

_MOST_IN_LEGEND = 8


def _each_orbit(ephemeris: Ephemeris, values: Floats) -> list[tuple[Floats, dict[str, Any]]]:
    orbit = ephemeris.orbit
    return [
        (
            one,
            {
                "color": COLOURS[row % len(COLOURS)],
                "lw": 0.9,
                "label": " " + orbit.label(row).replace("$", r"\$"),
            },
        )
        for row, one in enumerate(values.reshape(orbit.size, -1, values.shape[-1]))
    ]


def _legend(axes: Any, ephemeris: Ephemeris, start: Any) -> None:
    lines = (
        axes.get_legend_handles_labels()[0] if 1 < ephemeris.orbit.size <= _MOST_IN_LEGEND else []
    )
    start.set_label("start")
    axes.figure.legend(handles=[*lines, start], loc="outside lower center", ncols=5, frameon=False)


def orbit_figure(ephemeris: Ephemeris) -> Any:
    figure, radius = new_figure(8, 8), ephemeris.orbit.body.radius
    axes = figure.add_subplot(projection="3d", proj_type="ortho", computed_zorder=False)
    tracks = _each_orbit(ephemeris, ephemeris.position)
    # Look from well off the orbit's plane, and from the north.
    normal = np.cross(tracks[0][0][0], ephemeris.velocity.reshape(-1, 3)[0])
    normal *= np.copysign(1, normal[2])
    azimuth, elevation = np.arctan2(normal[1], normal[0]) + 0.6, np.radians(25)
    eye = np.array([np.cos(azimuth), np.sin(azimuth), np.tan(elevation)]) * np.cos(elevation)
    axes.view_init(np.degrees(elevation), np.degrees(azimuth))
    east, south = np.meshgrid(np.linspace(0, 2 * np.pi, 37), np.linspace(0, np.pi, 19))
    globe = radius * np.array(
        [np.cos(east) * np.sin(south), np.sin(east) * np.sin(south), np.cos(south)]
    )
    axes.plot_surface(*globe, color="#dbe4ea", edgecolor="#b4c0c8", lw=0.3, shade=False, zorder=1)
    for position, style in tracks:
        depth = position @ eye
        hidden = (depth < 0) & (np.vecdot(position, position) - depth**2 < radius**2)
        axes.plot(*np.where(hidden, np.nan, position.T), **style, zorder=3)
        axes.plot(
            *np.where(hidden, position.T, np.nan), color=style["color"], lw=0.6, alpha=0.2, zorder=2
        )
    (start,) = axes.plot(*np.array([position[0] for position, _ in tracks]).T, "ko", ms=4, zorder=4)
    points = np.vstack([ephemeris.position.reshape(-1, 3), radius * np.eye(3), -radius * np.eye(3)])
    middle, half = (points.max(axis=0) + points.min(axis=0)) / 2, np.ptp(points, axis=0).max() / 2
    axes.set(
        **{f"{name}lim": (at - half, at + half) for name, at in zip("xyz", middle, strict=True)}
    )
    axes.set_box_aspect((1, 1, 1), zoom=0.92)
    axes.tick_params(axis="z", pad=9)
    axes.locator_params(nbins=5)
    frame = f", {ephemeris.frame}" if ephemeris.frame else ""
    for name in "xyz":
        getattr(axes, f"set_{name}label")(f"{name} (km{frame})", labelpad=20)
    _legend(axes, ephemeris, start)
    return figure


def ground_track_figure(ephemeris: Ephemeris) -> Any:
    from mainprob.earth.geodetic import geodetic

    fixed = Propagator(ephemeris.orbit, ephemeris.method, frame="ITRF").at(np.sort(ephemeris.times))
    latitude, longitude, _ = geodetic(fixed.position)
    figure = new_figure(11, 6.2)
    axes = figure.subplots()
    tracks = _each_orbit(ephemeris, np.stack([longitude, latitude], axis=-1))
    for track, style in tracks:
        axes.plot(*split_at_date_line(track[:, 0], track[:, 1]), **style)
    (start,) = axes.plot(*np.array([track[0] for track, _ in tracks]).T, "ko", ms=4, clip_on=False)
    axes.set(
        xlim=(-180, 180), ylim=(-90, 90), xticks=range(-180, 181, 30), yticks=range(-90, 91, 30)
    )
    axes.set(xlabel="longitude (deg east)", ylabel="geodetic latitude (deg)", aspect="equal")
    axes.grid(alpha=0.3)
    _legend(axes, ephemeris, start)
    return figure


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
