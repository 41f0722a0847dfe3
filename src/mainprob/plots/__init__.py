"""`plot`: which picture to draw, at which times, and under what title."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from mainprob.aliases import Floats
from mainprob.earth.sites import Site, Sites, as_sites
from mainprob.ephemeris import Ephemeris
from mainprob.errors import InputError, suggestion
from mainprob.estimation.report import Fit
from mainprob.messages import progress
from mainprob.orbit.identity import PICK_ONE
from mainprob.orbit.orbit import Orbit
from mainprob.output.terminal import shortened
from mainprob.plots.canvas import as_png, choose_fonts
from mainprob.plots.elements import MOST_BINS, elements_figure
from mainprob.plots.paths import ground_track_figure, orbit_figure
from mainprob.propagation.propagator import Propagator
from mainprob.propagation.sampling import span_ends
from mainprob.propagation.validity import BEFORE_ENDING, warn_of_endings
from mainprob.quantities import YEAR
from mainprob.results import clock_length
from mainprob.theory.angles import TURN
from mainprob.time.span import NO_SETTINGS, RunSettings, run_settings

if TYPE_CHECKING:
    from mainprob.time.epoch import Times

KINDS = ("elements", "orbit", "ground-track")
_MOST_ORBITS = 100
_POINTS_A_REVOLUTION = 360
_FEWEST_POINTS, _MOST_POINTS = 2000, 200_000
_MOST_EVEN_REVOLUTIONS = 1500  # of all the orbits
_LARGEST_ANGLE, _MOST_HALVINGS = np.radians(6), 30  # of a step that is drawn as a straight line


def plot(
    ephemeris: Ephemeris | Fit | Orbit,
    kind: str | None = None,
    *,
    site: Sites | None = None,
    start: Times | None = None,
    span: Times | None = None,
    stop: Times | None = None,
    method: str | None = None,
    frame: str | None = None,
) -> Any:
    """Draw an orbit's path or its elements, or the residuals of a fit. No display is needed.

    Parameters
    ----------
    ephemeris : Ephemeris, Orbit or Fit
        An `Ephemeris` is drawn at its own times. An `Orbit` is propagated to times that suit the
        picture, as by `mainprob plot`. Either may hold up to 100 orbits, but only one for the
        elements. Of a `Fit`, the figure shows the residuals.
    kind : {"orbit", "ground-track", "elements", "residuals"}, optional
        The path in space, the track over the Earth, or the osculating and mean elements against
        time. The default is the ground track if there is a `site`, and otherwise the orbit.
    site : optional
        One place or several to mark on a ground track, as `find_passes` takes them.
    start, span, stop : optional
        The times of an `Orbit`'s run: seconds, a `timedelta`, or text such as "90 min" or "2 rev".
        `start` and `stop` may be dates. The defaults are those of the orbit's config, or else one
        revolution from the epoch.
    method, frame : str, optional
        Of that run, as for `propagate`.

    Returns
    -------
    matplotlib.figure.Figure

    Raises
    ------
    InputError
        If matplotlib is missing, or the picture needs what the orbit lacks, such as an epoch.

    Warns
    -----
    MainprobWarning
        If a run is outside its method's range, or an orbit ends within it.

    Examples
    --------
    >>> figure = mainprob.plot(mainprob.load("configs/leo.yaml"), "ground-track", span="3 h")
    >>> figure.get_suptitle().splitlines()[1]
    'method full, 3 h from 2026-01-01T00:00:00 UTC'
    """
    if not isinstance(ephemeris, Ephemeris | Fit | Orbit):
        given = type(ephemeris).__name__
        raise InputError(f"ephemeris: expected an Ephemeris, a Fit or an Orbit, got {given}")
    run, sites = run_settings(method, start, span, stop), as_sites(site)
    if not isinstance(ephemeris, Orbit) and (run != NO_SETTINGS or frame is not None):
        raise InputError("start, span, stop, method and frame are for an Orbit")
    if isinstance(ephemeris, Fit):
        from mainprob.plots.results import residual_figure

        if kind not in (None, "residuals") or site is not None:
            raise InputError("a Fit's plot shows its residuals; for another, propagate its orbit")
        figure = residual_figure(ephemeris)
    elif isinstance(ephemeris, Orbit):
        kind = _checked_kind(kind, ephemeris, sites)
        figure = _figure_of_run(ephemeris, run.overriding(ephemeris.settings), frame, kind, sites)
    else:
        figure = _figure_of(ephemeris, _checked_kind(kind, ephemeris.orbit, sites), sites)
    choose_fonts(figure)
    figure._repr_png_ = partial(as_png, figure)  # or a notebook shows it only if pyplot is in use
    return figure


def _checked_kind(kind: str | None, orbit: Orbit, sites: Sequence[Site]) -> str:
    """Return the kind or its default, and refuse one that cannot show these orbits and sites."""
    kind = kind or ("ground-track" if sites else "orbit")
    if kind not in KINDS:
        raise InputError(f"unknown kind {kind!r}{suggestion(str(kind), KINDS)}")
    if orbit.size > (1 if kind == "elements" else _MOST_ORBITS):
        most = "one orbit" if kind == "elements" else f"up to {_MOST_ORBITS} orbits"
        raise InputError(f"this plot shows {most}, not {orbit.size:,}; {PICK_ONE}")
    if kind == "ground-track":
        orbit.require_dated_earth("a ground track")
    elif sites:
        raise InputError("only a ground track shows sites")
    return kind


def _figure_of_run(
    orbit: Orbit, run: RunSettings, frame: str | None, kind: str, sites: Sequence[Site]
) -> Any:
    propagator = Propagator(orbit, run.method, frame=frame, on_reentry="nan")
    earliest, latest = np.sort(span_ends(propagator, run), axis=0)
    propagator.review(earliest, latest)
    with progress(1):
        ends = propagator.solver.ends(earliest, latest)
        first = np.maximum(earliest, ends[0] + BEFORE_ENDING)
        last = np.maximum(first, np.minimum(latest, ends[1] - BEFORE_ENDING))
        seconds = _times(propagator, first, last, kind)
        figure = _figure_of(propagator.at(seconds.reshape(*orbit.shape, -1)), kind, sites)
    warn_of_endings(propagator.endings(earliest, latest), "curves")
    return figure


def _figure_of(ephemeris: Ephemeris, kind: str, sites: Sequence[Site]) -> Any:
    if not ephemeris.times.ndim or ephemeris.times.shape[-1] < 2:
        raise InputError("a plot needs at least two times")
    if kind == "ground-track":
        figure = ground_track_figure(ephemeris, sites)
    else:
        figure = elements_figure(ephemeris) if kind == "elements" else orbit_figure(ephemeris)
    orbit = ephemeris.orbit
    name = "Orbit" if orbit.name is None else shortened(orbit.label(), 50)
    title = f"{orbit.size} orbits" if orbit.size > 1 else name
    figure.suptitle(f"{title}\n{_conditions(ephemeris, kind)}", parse_math=False, fontsize=11)
    return figure


def _conditions(ephemeris: Ephemeris, kind: str) -> str:
    """Say under the title how the states were made, in which frame, and when they are."""
    epoch, times = ephemeris.orbit.epoch, ephemeris.times
    parts = ["states from a file" if ephemeris.method == "file" else f"method {ephemeris.method}"]
    if kind != "ground-track":
        is_dated_earth = epoch is not None and ephemeris.orbit.body.is_earth
        unnamed = "frame TOD of the epoch" if is_dated_earth else "z along the pole"
        parts.append(f"frame {ephemeris.frame}" if ephemeris.frame else unnamed)
    if kind != "elements":
        first = times.min(axis=-1)
        length = clock_length(float((times.max(axis=-1) - first).max()))
        starts = set(epoch.plus(first).datetime64().astype("M8[s]").flat) if epoch else set()
        parts.append(f"{length} from {starts.pop()} UTC" if len(starts) == 1 else length)
    elif epoch is not None:
        parts.append(f"epoch {str(epoch[0] if epoch.shape else epoch)[:19]} UTC")
    return ", ".join(parts)


def _times(propagator: Propagator, first: Floats, last: Floats, kind: str) -> Floats:
    """Choose the times to draw, of shape (orbits, times): never so many as to take much memory."""
    orbit = propagator.orbit
    span, most = last - first, max(_MOST_POINTS // orbit.size, _FEWEST_POINTS)
    # As many as would draw the whole span at the pace of the periapsis.
    fastest = orbit.motion.frequency * (1 + orbit.conic.e) ** 2 / TURN
    wanted = float(np.max(_POINTS_A_REVOLUTION * fastest * span))
    count = int(np.clip(wanted, _FEWEST_POINTS, most))
    revolutions = np.maximum(orbit.mean_motion * span / TURN, 1.0)[:, None]
    if kind != "elements" and revolutions.sum() > _MOST_EVEN_REVOLUTIONS:
        # The first revolution is a line. The rest is shading, in which even steps would beat.
        line = np.linspace(0, 1, _FEWEST_POINTS) * np.minimum(1.2 / revolutions, 1)
        if span.max() > 30 * YEAR:  # the points are so far apart that each needs its own nutation
            count //= 4
        scattered = np.sort(np.random.default_rng(0).random(count))
        shares = np.hstack([line, line[:, -1:] + (1 - line[:, -1:]) * np.append(scattered, 1)])
        return np.asarray(first[:, None] + span[:, None] * shares)
    shares = np.linspace(0, 1, count)
    if kind == "elements" and revolutions[0] > 1.1 * MOST_BINS:
        # One whole revolution in each part of the span gives its band a clean edge.
        length = 1.05 / revolutions
        starts = np.linspace(0, 1, MOST_BINS)[:, None] * (1 - length)
        shares = (starts + length * np.linspace(1e-6, 1 - 1e-6, most // MOST_BINS)).ravel()
    seconds = first[:, None] + span[:, None] * shares
    return _closer_at_periapsis(propagator, seconds) if wanted > count else seconds


def _closer_at_periapsis(propagator: Propagator, seconds: Floats) -> Floats:
    """Halve those of the usual steps in which an orbit turns too far to be drawn as a line."""
    usual, room = 1.5 * np.median(np.diff(seconds[0])), seconds.shape[1] // 2
    position = propagator.true_of_epoch_states(seconds)[0]
    for _ in range(_MOST_HALVINGS):
        unit = position / np.linalg.norm(position, axis=-1, keepdims=True)
        is_sharp = (np.vecdot(unit[:, :-1], unit[:, 1:]) < np.cos(_LARGEST_ANGLE)).any(axis=0)
        at = np.flatnonzero(is_sharp & (np.diff(seconds[0]) < usual)) + 1
        if not 0 < len(at) <= room:
            break
        room -= len(at)
        middles = (seconds[:, at - 1] + seconds[:, at]) / 2
        seconds = np.insert(seconds, at, middles, axis=1)
        position = np.insert(position, at, propagator.true_of_epoch_states(middles)[0], axis=1)
    return seconds
