"""Pictures, drawn without a display."""

import os
from collections.abc import Sequence
from typing import Any

import numpy as np

from mainprob.analysis.comparison import Contest
from mainprob.analysis.mean import mean_values, require_closed
from mainprob.arrays import Floats
from mainprob.elements import Elements
from mainprob.ephemeris import Ephemeris
from mainprob.errors import InputError, suggestion
from mainprob.extras import require
from mainprob.formats.destination import open_output
from mainprob.orbit import Orbit
from mainprob.propagation import Propagator

KINDS = ("elements", "orbit", "ground-track")
MOST_ORBITS = 100
_MOST_IN_LEGEND = 8
_MOST_MEAN_POINTS = 1000
# Of the panels of elements, so that none magnifies rounding into a wave.
_LEAST_RANGES = (0.01, 1e-6, 1e-3, 1e-3, 1e-3, 0.01)
_SUFFIXES = ("png", "svg", "pdf", "jpg", "jpeg")
# Okabe and Ito's colours, which colour-blind readers tell apart.
_COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#999999")


def plot(ephemeris: Ephemeris, kind: str) -> Any:
    """A matplotlib figure of the `elements` against time, the `orbit`, or the `ground-track`."""
    orbit = ephemeris.orbit
    check(orbit, kind)
    if not ephemeris.times.ndim or ephemeris.times.shape[-1] < 2:
        raise InputError("a plot needs at least two times")
    figure = {"elements": _elements, "orbit": _orbit, "ground-track": _ground_track}[kind](
        ephemeris
    )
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


def picture_format(path: str) -> str:
    """Checks, before the work, that the picture can be drawn and saved."""
    require("matplotlib", "plot", "plotting")
    suffix = os.path.splitext(path)[1][1:].lower() or "png"
    if suffix not in _SUFFIXES:
        raise InputError(f"{path!r}: a picture's name ends in one of .{', .'.join(_SUFFIXES)}")
    return suffix


def save(figure: Any, path: str) -> None:
    import warnings

    with open_output(path) as stream, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")  # a name in a script that the font lacks
        figure.savefig(stream, format=picture_format(path), dpi=130)


def _figure(width: float, height: float) -> Any:
    return require("matplotlib.figure", "plot", "plotting").Figure(
        (width, height), layout="constrained"
    )


def _time_unit(seconds: Floats) -> tuple[float, str]:
    span = float(np.abs(seconds).max())
    units = ((365.25 * 86400, "years"), (86400.0, "days"), (3600.0, "h"), (60.0, "min"))
    size, name = next((unit for unit in units if span >= 3 * unit[0]), (1.0, "s"))
    return size, f"time since epoch ({name})"


def _broken(x: Floats, y: Floats, jumps: Any) -> tuple[Floats, Floats]:
    """With a gap after each point marked in `jumps`."""
    at = np.flatnonzero(jumps) + 1
    return np.insert(x, at, np.nan), np.insert(y, at, np.nan)


def _elements(ephemeris: Ephemeris) -> Any:
    figure, orbit = _figure(10, 7.5), ephemeris.orbit
    seconds = np.ravel(ephemeris.times)
    order = np.argsort(seconds)
    unit, time_label = _time_unit(seconds)
    series = [("osculating", seconds[order], ephemeris.elements, order)]
    try:
        require_closed(orbit)
        few = np.linspace(seconds.min(), seconds.max(), min(len(seconds), _MOST_MEAN_POINTS))
        propagator = Propagator(
            orbit, "precise", frame=None if ephemeris.frame == orbit.frame else ephemeris.frame
        )
        series.append(
            ("mean", few, Elements(*mean_values(propagator, few[None])), np.arange(len(few)))
        )
        size = "a", "semimajor axis (km)"
    except InputError as error:
        figure.supxlabel(str(error), fontsize="small", parse_math=False)
        size = "p", "semilatus rectum (km)"
    panels = [
        size,
        ("e", "eccentricity"),
        ("i", "inclination (deg)"),
        ("raan", "ascending node (deg)"),
        ("argp", "argument of periapsis (deg)"),
    ]
    grid = figure.subplots(3, 2, sharex=True)
    for axes, (key, label) in zip(grid.flat, panels, strict=False):
        for colour, (name, times, elements, pick) in zip(_COLOURS, series, strict=False):
            x, y = times / unit, np.ravel(getattr(elements, key))[pick]
            if key == "argp":  # on a circle it is noise
                y = np.where(np.ravel(elements.e)[pick] > 1e-7, y, np.nan)
            if key in ("raan", "argp"):
                x, y = _angle_line(x, y, np.ravel(getattr(ephemeris.elements, key)))
            axes.plot(x, y, color=colour, lw=1.8 if name == "mean" else 0.7, label=name)
        axes.set_ylabel(label)
    height = np.linalg.norm(ephemeris.position.reshape(-1, 3)[order], axis=1) - orbit.body.radius
    grid[2, 1].plot(seconds[order] / unit, height, color=_COLOURS[0], lw=0.7)
    grid[2, 1].set_ylabel("r − equatorial radius (km)")
    for axes, least in zip(grid.flat, _LEAST_RANGES, strict=True):
        low, high = axes.get_ylim()
        if high - low < least:
            axes.set_ylim((low + high - least) / 2, (low + high + least) / 2)
        axes.grid(alpha=0.3)
        axes.ticklabel_format(axis="y", useOffset=False)
    for axes in grid[2]:
        axes.set_xlabel(time_label)
    figure.legend(
        *grid[0, 0].get_legend_handles_labels(), loc="outside upper right", ncols=2, frameon=False
    )
    return figure


def _angle_line(x: Floats, y: Floats, every: Floats) -> tuple[Floats, Floats]:
    """An angle that stays close to 0° is drawn from −180°, so that it does not leap the panel."""
    if np.ptp((every + 180) % 360) < np.ptp(every) - 90:
        y = (y + 180) % 360 - 180
    return _broken(x, y, np.abs(np.diff(y)) > 180)


def _each_orbit(ephemeris: Ephemeris, values: Floats) -> list[tuple[Floats, dict[str, Any]]]:
    orbit = ephemeris.orbit
    return [
        (
            one,
            {
                "color": _COLOURS[row % len(_COLOURS)],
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


def _orbit(ephemeris: Ephemeris) -> Any:
    figure, radius = _figure(8, 8), ephemeris.orbit.body.radius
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


def _ground_track(ephemeris: Ephemeris) -> Any:
    from mainprob.earth.geodetic import geodetic

    fixed = Propagator(ephemeris.orbit, ephemeris.method, frame="ITRF").at(np.sort(ephemeris.times))
    latitude, longitude, _ = geodetic(fixed.position)
    figure = _figure(11, 6.2)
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


def error_figure(contests: Sequence[tuple[str, str, Contest]]) -> Any:
    """Position error against time: a panel for each orbit's label, reference and contest."""
    columns = min(len(contests), 1 + (len(contests) > 1) + (len(contests) > 4))
    rows = -(-len(contests) // columns)
    figure = _figure(4 + 3.2 * columns, 1.8 + 2.8 * rows)
    colours = dict(
        zip(("full", "simplified", "printed", "precise", "numeric"), _COLOURS, strict=False)
    )
    handles = {}
    for n, (label, reference, contest) in enumerate(contests, 1):
        axes = figure.add_subplot(rows, columns, n, yscale="log")
        unit, time_label = _time_unit(np.hstack(contest.history["reference"])[0])
        for name, blocks in contest.history.items():
            seconds, error = np.hstack(blocks)
            if name == "reference" and error.any():
                style = {"color": "0.5", "alpha": 0.25, "lw": 0}
                handles["the reference's own error"] = axes.fill_between(
                    seconds / unit, 1e-8, error, **style
                )
            elif error.any():
                shown = np.maximum(error, 1e-8)
                (handles[name],) = axes.plot(seconds / unit, shown, color=colours[name], lw=1)
        axes.set_title(f"{label}, against {reference}", parse_math=False, fontsize="medium")
        axes.set(xlabel=time_label, ylabel="position error (m)")
        axes.set_ylim(bottom=max(axes.get_ylim()[0], 1e-8))
        axes.grid(alpha=0.3)
    figure.legend(handles.values(), handles, loc="outside lower center", ncols=5, frameon=False)
    return figure
