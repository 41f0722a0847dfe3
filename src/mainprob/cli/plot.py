"""mainprob plot."""

import click
import numpy as np

from mainprob import plots
from mainprob.aliases import Floats
from mainprob.cli import options
from mainprob.cli.options import site_option
from mainprob.earth.sites import as_sites
from mainprob.inputs.request import Reading, Run, protect_inputs, read_input
from mainprob.messages import Messages, OldListener
from mainprob.plots import canvas
from mainprob.plots.elements import MOST_BINS
from mainprob.propagation.propagator import Propagator
from mainprob.propagation.sampling import span_ends
from mainprob.propagation.validity import BEFORE_ENDING, endings_of, summed_up
from mainprob.quantities import YEAR
from mainprob.theory.angles import TURN

_KINDS = click.Choice(("elements", "orbit", "ground-track"), case_sensitive=False)


@click.command()
@click.argument("path", type=options.INPUT, metavar="INPUT")
@click.option("--kind", type=_KINDS, help="Default: orbit, or ground-track with a --site.")
@click.option("-o", "--output", metavar="FILE", required=True, help="A .png, .svg, .pdf or .jpg.")
@options.run(options.span_options, options.method_option)
@options.frame_option
@site_option("A place to mark on a ground track")
@options.reading
def plot(
    path: str,
    kind: str | None,
    output: str,
    frame: str | None,
    sites: tuple[str, ...],
    reading: Reading,
    run: Run,
) -> None:
    """Draw the orbit in INPUT: its osculating and mean elements against time, its path in space,
    or its ground track, which needs an epoch.

    \b
    Example:
      mainprob plot configs/molniya.yaml --kind ground-track -o molniya.png
    """

    kind = kind or ("ground-track" if sites else "orbit")
    draw(path, kind, frame, sites, output, reading, run, OldListener())


# --- From an input to a picture.


_POINTS_A_REVOLUTION = 360
_FEWEST_POINTS, _MOST_POINTS = 2000, 200_000
_MOST_EVEN_REVOLUTIONS = 1500  # of all the orbits
_LARGEST_TURN, _MOST_HALVINGS = np.radians(6), 30
_LONG_SPAN = 30 * YEAR


def draw(
    path: str, kind: str, frame: str | None, site_texts: tuple[str, ...], picture: str,
    reading: Reading, run: Run, listener: OldListener,
) -> None:  # fmt: skip
    canvas.picture_format(picture)
    sites = as_sites(site_texts)
    messages = Messages()
    protect_inputs([path, *reading.data_files], [picture])
    source = read_input(path, reading, run, listener)
    orbit = source.orbit
    plots.check(orbit, kind, bool(sites))
    propagator = Propagator(orbit, source.method, frame=frame, on_reentry="nan")
    first, last = np.sort(span_ends(propagator, source.settings), axis=0)
    listener.warn(
        [
            *messages.warnings,
            *source.review(propagator, first, last),
            *propagator.review(first, last),
        ]
    )
    with listener.progress(1):
        ends = propagator.solver.ends(first, last)
        first = np.maximum(first, ends[0] + BEFORE_ENDING)
        last = np.maximum(first, np.minimum(last, ends[1] - BEFORE_ENDING))
        seconds = _times(propagator, first, last, kind)
        figure = plots.figure_of(propagator.at(seconds.reshape(*orbit.shape, -1)), kind, sites)
    if propagator.solver.ending:
        listener.warn(summed_up(endings_of(orbit, ends, propagator.solver.ending), "curves"))
    for note in canvas.save(figure, picture):
        listener.note(note)


def _times(propagator: Propagator, first: Floats, last: Floats, kind: str) -> Floats:
    """Shape (orbits, times), and never so many that a long span takes much memory."""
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
        if span.max() > _LONG_SPAN:  # the points are so far apart that each needs its own nutation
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
    """Halve the usual steps in which an orbit turns too far to be drawn as a line."""
    usual, room = 1.5 * np.median(np.diff(seconds[0])), seconds.shape[1] // 2
    position = propagator.pole_states(seconds)[0]
    for _ in range(_MOST_HALVINGS):
        unit = position / np.linalg.norm(position, axis=-1, keepdims=True)
        is_sharp = (np.vecdot(unit[:, :-1], unit[:, 1:]) < np.cos(_LARGEST_TURN)).any(axis=0)
        at = np.flatnonzero(is_sharp & (np.diff(seconds[0]) < usual)) + 1
        if not 0 < len(at) <= room:
            break
        middles, room = (seconds[:, at - 1] + seconds[:, at]) / 2, room - len(at)
        seconds = np.insert(seconds, at, middles, axis=1)
        position = np.insert(position, at, propagator.pole_states(middles)[0], axis=1)
    return seconds
