"""Osculating and mean elements against time, in six panels.

Over many revolutions an osculating curve is too dense to follow. It then becomes a band, from its
lowest value to its highest in each part of the span.
"""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from mainprob.aliases import Floats
from mainprob.analysis.info import mean_rates
from mainprob.analysis.mean import averaged_method, mean_values, require_closed
from mainprob.ephemeris import Ephemeris
from mainprob.errors import InputError
from mainprob.forces import COEFFICIENTS, Forces
from mainprob.orbit.orbit import Elements, Orbit
from mainprob.plots.canvas import (
    COLOURS,
    NOTHING_TO_DRAW,
    add_legend,
    burns_of,
    mark_burn_times,
    matplotlib,
    new_panels,
    time_unit,
)
from mainprob.propagation.propagator import Propagator
from mainprob.propagation.rows import Job
from mainprob.propagation.validity import LARGEST_FIRST_ORDER_J
from mainprob.quantities import DAY
from mainprob.theory.angles import TURN, wrap_degrees

_MOST_REVOLUTIONS = 40  # that are drawn as lines
MOST_BINS, _FEW_BINS = 400, 20
_MEAN_POINTS = 800
# Below these an angle follows what is left of the perturbations, and not the orbit.
_LEAST_E, _LEAST_TILT = 1e-5, 1e-6
_FOLLOW_THE_POLE = "sgp4", "interpolate", "file"


class _Curve(NamedTuple):
    times: Floats
    values: Floats


class _Panel(NamedTuple):
    label: str
    least_range: float  # so that rounding is not magnified into a wave
    osculating: _Curve | None
    mean: _Curve | None = None
    note: str = ""
    is_angle: bool = False


def elements_figure(ephemeris: Ephemeris) -> Any:
    """Draw the elements of one orbit. If it has no mean elements, the figure says why."""
    figure, grid = new_panels(10, 7.8, 3, 2, sharex=True)
    ephemeris = _in_order(ephemeris)
    orbit, seconds = ephemeris.orbit, ephemeris.times
    if ephemeris.frame == "ITRF":
        raise InputError("elements mean nothing in the rotating ITRF; ask for another frame")
    try:
        mean = _mean_series(ephemeris)
    except InputError as error:
        mean = None
        figure.supxlabel(str(error), fontsize="small", parse_math=False)
    bins = _bins(orbit, seconds)
    may_beat = bool(bins and mean) and _slow_cycles(orbit, seconds) > MOST_BINS / 4
    unit, time_label = time_unit(seconds)
    burns = burns_of(Job.of(ephemeris))[0] / unit
    label = "osculating, lowest to highest" if bins else "osculating"
    for axes, panel in zip(grid, _panels(ephemeris, mean), strict=True):
        if panel.osculating is not None:
            beats = may_beat and _swings(_band(panel.osculating, bins)[2], panel) > 2
            bands = min(bins, _FEW_BINS) if beats else bins
            _draw(axes, panel.osculating, unit, bands, COLOURS[0], 0.7, label if mean else "")
        if panel.mean is not None:
            swings = _swings(panel.mean.values, panel)
            width = 1.6 if swings < 30 else 0.6
            _draw(
                axes, panel.mean, unit, _FEW_BINS if swings > 120 else 0, COLOURS[1], width, "mean"
            )
        _finish(axes, panel)
        mark_burn_times(axes, burns)
    matplotlib("artist").setp(grid[-2:], xlabel=time_label)
    add_legend(figure, 4)
    return figure


def _bins(orbit: Orbit, seconds: Floats) -> int:
    """Return into how many parts to cut the span for a band, or 0 for a line."""
    revolutions = float(np.ravel(orbit.mean_motion)[0] * np.ptp(seconds) / TURN)
    bins = int(min(revolutions / 1.05, MOST_BINS, len(seconds) / 8))
    return bins if revolutions > _MOST_REVOLUTIONS and bins > 10 else 0


def _slow_cycles(orbit: Orbit, seconds: Floats) -> float:
    """Count the cycles of the node or the periapsis. Too many show as false beats on a band."""
    node, periapsis = np.abs(mean_rates(orbit)[2:])
    return float(max(node, 2 * periapsis) * np.ptp(seconds) / DAY / 360)


def _swings(values: Floats, panel: _Panel) -> float:
    """Count how many times over a curve crosses the panel."""
    height = np.ptp(values if panel.osculating is None else panel.osculating.values)
    return float(np.abs(np.diff(values)).sum() / max(height, panel.least_range))


def _draw(
    axes: Any, curve: _Curve, unit: float, bins: int, colour: str, width: float, label: str
) -> None:
    """Draw a curve as a line, or as a band if it has `bins`."""
    if bins:
        times, low, high = _band(curve, bins)
        style = {"facecolor": (colour, 0.12), "edgecolor": (colour, 0.7), "lw": 0.6}
        axes.fill_between(times / unit, low, high, **style, label=label)
    else:
        axes.plot(curve.times / unit, curve.values, color=colour, lw=width, label=label)


def _in_order(ephemeris: Ephemeris) -> Ephemeris:
    """Return the states of one orbit in order of time, without those beyond its end."""
    orbit, seconds = next(ephemeris.orbit.each()), np.ravel(ephemeris.times)
    position, velocity = ephemeris.position.reshape(-1, 3), ephemeris.velocity.reshape(-1, 3)
    order = np.argsort(seconds)
    order = order[~np.isnan(position[order, 0])]
    if not order.size:
        raise InputError(NOTHING_TO_DRAW)
    return replace(
        ephemeris,
        orbit=orbit,
        times=seconds[order],
        position=position[order],
        velocity=velocity[order],
    )


def _mean_series(ephemeris: Ephemeris) -> tuple[Floats, Elements]:
    """Return times and mean elements, each from a plotted state, whatever method made that."""
    orbit, seconds = ephemeris.orbit, ephemeris.times
    some = np.unique(np.searchsorted(seconds, np.linspace(seconds[0], seconds[-1], _MEAN_POINTS)))
    require_closed(orbit)
    # The J2 methods keep the pole of the epoch, where the others follow the Earth's.
    method = averaged_method(orbit, ephemeris.method)
    is_of_date = ephemeris.frame in ("TOD", "TEME") and ephemeris.frame_epoch is None
    moves = is_of_date or method == "perturbed" or ephemeris.method in _FOLLOW_THE_POLE
    states = Orbit.from_state(
        ephemeris.position[some],
        ephemeris.velocity[some],
        orbit.body,
        epoch=orbit.epoch.plus(seconds[some]) if orbit.epoch and moves else orbit.epoch,
        frame=ephemeris.frame,
        frame_epoch=ephemeris.frame_epoch,
    )
    if method == "precise" and np.abs(states.J).max() < LARGEST_FIRST_ORDER_J:
        method = "full"  # over one revolution the picture is the same, and it is far quicker
    elif method == "perturbed":
        coefficients: dict[str, Any] = {key: float(orbit.coefficient(key)) for key in COEFFICIENTS}
        states = states.with_forces(replace(orbit.forces or Forces(), **coefficients))
    with np.errstate(invalid="ignore"):  # within half a revolution of its end there is no mean
        propagator = Propagator(states, method, on_reentry="nan")
        values = np.array(mean_values(propagator, np.zeros((1, 1))))[..., 0]
    if not (known := ~np.isnan(values[0])).any():
        raise InputError("the orbit ends too soon to have mean elements")
    return seconds[some][known], Elements(*values[:, known])


def _panels(ephemeris: Ephemeris, mean: tuple[Floats, Elements] | None) -> list[_Panel]:
    """Choose the six panels, and leave an angle blank where it is undefined."""
    seconds, osculating, orbit = ephemeris.times, ephemeris.elements, ephemeris.orbit

    def panel(key: str, label: str, least_range: float) -> _Panel:
        averaged = mean and _Curve(mean[0], getattr(mean[1], key))
        return _Panel(label, least_range, _Curve(seconds, getattr(osculating, key)), averaged)

    steady = mean[1] if mean else osculating
    node_rate, periapsis_rate = mean_rates(orbit)[2:] if mean else (0.0, 0.0)
    node = _unwrapped(panel("raan", "ascending node (deg)", 1e-3), node_rate)
    periapsis = _unwrapped(panel("argp", "argument of periapsis (deg)", 1e-3), periapsis_rate)
    if np.sin(np.radians(steady.i)).max() < _LEAST_TILT:
        node = _Panel(node.label, 0, None, note="undefined in the equator")
        periapsis = periapsis._replace(label="periapsis from the x axis (deg)")
    if np.median(steady.e) < _LEAST_E:
        periapsis = _Panel(periapsis.label, 0, None, note="undefined on a circle")
    size = ("a", "semimajor axis (km)") if mean else ("p", "semilatus rectum (km)")
    height = np.linalg.norm(ephemeris.position, axis=1) - orbit.body.radius
    return [
        panel(*size, 0.01),
        panel("e", "eccentricity", 1e-6),
        panel("i", "inclination (deg)", 1e-3),
        node,
        periapsis,
        _Panel("r − equatorial radius (km)", 0.01, _Curve(seconds, height)),
    ]


def _unwrapped(panel: _Panel, degrees_a_day: float) -> _Panel:
    """Make an angle a curve without leaps. The rate tells how often it turned between points."""
    assert panel.osculating is not None
    times, values = panel.mean or panel.osculating
    drift = degrees_a_day * (times - times[0]) / DAY
    steady = _Curve(times, np.unwrap(values - drift, period=360) + drift)
    if panel.mean is None:
        return panel._replace(osculating=steady, is_angle=True)
    times, values = panel.osculating
    middle = np.interp(times, *steady)
    swing = wrap_degrees(values - middle)
    if np.mean(np.abs(swing) > 120) > 0.02:
        note = "the osculating angle takes every value"
        return _Panel(panel.label, 2.0, None, steady, note, is_angle=True)
    return panel._replace(osculating=_Curve(times, middle + swing), mean=steady, is_angle=True)


def _band(curve: _Curve, bins: int) -> tuple[Floats, Floats, Floats]:
    """Return the times, the lowest values and the highest in so many equal parts of the span."""
    times, values = curve
    firsts = np.unique(np.searchsorted(times, np.linspace(times[0], times[-1], bins + 1)[:-1]))
    middles = (times[firsts] + np.maximum.reduceat(times, firsts)) / 2
    middles[[0, -1]] = times[[0, -1]]
    return middles, np.minimum.reduceat(values, firsts), np.maximum.reduceat(values, firsts)


def _finish(axes: Any, panel: _Panel) -> None:
    """Set a panel's labels, range and ticks."""
    axes.set_ylabel(panel.label)
    if panel.osculating is None and panel.mean is None:
        axes.text(0.5, 0.5, panel.note, ha="center", color="0.4", transform=axes.transAxes)
        axes.set_yticks([])
        return
    axes.set_title(panel.note, loc="right", fontsize="small", color="0.4")
    axes.margins(x=0.01, y=0.12)
    low, high = axes.get_ylim()
    if high - low < panel.least_range:
        axes.set_ylim((low + high - panel.least_range) / 2, (low + high + panel.least_range) / 2)
    axes.ticklabel_format(axis="y", useOffset=False)
    if panel.is_angle and high - low > 720:
        axes.set_ylabel(panel.label.replace("(deg)", "\n(deg, counting whole turns)"))
    elif panel.is_angle:
        if high - low > 60:
            step = next(step for step in (15, 30, 60, 90, 180) if high - low < 7 * step)
            axes.set_yticks(step * np.arange(np.ceil(low / step), high / step))
        axes.yaxis.set_major_formatter(lambda value, _: f"{round(value, 7) % 360:.10g}")
