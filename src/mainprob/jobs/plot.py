"""From an input to a picture."""

import numpy as np

from mainprob.arrays import Floats
from mainprob.jobs.inputs import protect_inputs, read_input
from mainprob.jobs.listener import Listener
from mainprob.jobs.request import Reading, Run
from mainprob.orbit import Orbit
from mainprob.propagation.endings import endings_of, summed_up
from mainprob.propagation.propagator import Propagator
from mainprob.propagation.sampling import span_ends
from mainprob.readers.sites import read_sites
from mainprob.theory.twobody.angles import TURN
from mainprob.writers import plots
from mainprob.writers.plots import canvas
from mainprob.writers.plots.elements import MOST_BINS

_POINTS_A_REVOLUTION = 360
_FEWEST_POINTS, _MOST_POINTS = 2000, 200_000
_BEFORE_ENDING = 1e-3  # seconds; at its very end an orbit may have no state


def draw(
    path: str, kind: str, frame: str | None, site_texts: tuple[str, ...], picture: str,
    reading: Reading, run: Run, listener: Listener,
) -> None:  # fmt: skip
    canvas.picture_format(picture)
    sites, warnings = read_sites(site_texts)
    protect_inputs([path, reading.eop], [picture])
    source = read_input(path, reading, run, listener)
    orbit = source.orbit
    plots.check(orbit, kind, bool(sites))
    propagator = Propagator(orbit, source.method, frame=frame, on_reentry="nan")
    first, last = np.sort(span_ends(propagator, source.settings), axis=0)
    listener.warn(
        warnings + source.review(propagator, first, last) + propagator.review(first, last)
    )
    with listener.progress(1):
        ends = propagator.solver.ends(first, last)
        first = np.maximum(first, ends[0] + _BEFORE_ENDING)
        last = np.maximum(first, np.minimum(last, ends[1] - _BEFORE_ENDING))
        seconds = _times(orbit, first, last, kind)
        figure = plots.figure_of(propagator.at(seconds.reshape(*orbit.shape, -1)), kind, sites)
    if propagator.solver.ending:
        listener.warn(summed_up(endings_of(orbit, ends, propagator.solver.ending), "curves"))
    for note in canvas.save(figure, picture):
        listener.note(note)


def _times(orbit: Orbit, first: Floats, last: Floats, kind: str) -> Floats:
    """Shape (orbits, times), and never so many that a long span takes much memory."""
    span, most = last - first, max(_MOST_POINTS // orbit.size, _FEWEST_POINTS)
    # As many as would draw the whole span at the pace of the periapsis.
    fastest = orbit.motion.frequency * (1 + orbit.conic.e) ** 2 / TURN
    wanted = float(np.max(_POINTS_A_REVOLUTION * fastest * span))
    count = int(np.clip(wanted, _FEWEST_POINTS, most))
    revolutions = np.maximum(orbit.mean_motion * span / TURN, 1.0)[:, None]
    if kind == "elements" and revolutions[0] > 1.1 * MOST_BINS:
        # One whole revolution in each part of the span gives its band a clean edge.
        length = 1.05 / revolutions
        starts = np.linspace(0, 1, MOST_BINS)[:, None] * (1 - length)
        shares = (starts + length * np.linspace(1e-6, 1 - 1e-6, most // MOST_BINS)).ravel()
    elif kind != "elements" and (revolutions > count / 60).any():
        # The first revolution is a line. The rest is shading, in which even steps would beat.
        line = np.linspace(0, 1, _FEWEST_POINTS // 2) * np.minimum(1.2 / revolutions, 1)
        scattered = np.sort(np.random.default_rng(0).random(count))
        shares = np.hstack([line, line[:, -1:] + (1 - line[:, -1:]) * np.append(scattered, 1)])
    else:
        shares = np.linspace(0, 1, count)
    return np.asarray(first[:, None] + span[:, None] * shares)
