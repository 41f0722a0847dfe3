"""From an input to a picture."""

import numpy as np

from mainprob.jobs.inputs import protect_inputs, read_input
from mainprob.jobs.listener import Listener
from mainprob.jobs.request import Reading, Run
from mainprob.propagation.propagator import Propagator
from mainprob.propagation.sampling import span_ends
from mainprob.writers import plots
from mainprob.writers.plots import canvas

_POINTS_A_REVOLUTION = 360
_FEWEST_POINTS, _MOST_POINTS = 2000, 200_000


def draw(
    path: str, kind: str, frame: str | None, picture: str,
    reading: Reading, run: Run, listener: Listener,
) -> None:  # fmt: skip
    canvas.picture_format(picture)
    protect_inputs([path], [picture])
    source = read_input(path, reading, run, listener)
    orbit = source.orbit
    plots.check(orbit, kind)
    propagator = Propagator(orbit, source.method, frame=frame)
    start, end = span_ends(propagator, source.settings)
    warnings = source.warnings + propagator.review(np.minimum(start, end), np.maximum(start, end))
    # As many as would draw the whole span at the pace of the periapsis.
    fastest = orbit.motion.frequency * (1 + orbit.conic.e) ** 2 / (2 * np.pi)
    wanted = float(np.max(_POINTS_A_REVOLUTION * fastest * np.abs(end - start)))
    count = int(np.clip(wanted, _FEWEST_POINTS, max(_MOST_POINTS // orbit.size, _FEWEST_POINTS)))
    if wanted > 30 * count and kind != "elements" and np.any(orbit.motion.n > 0):
        warnings.append("the span is too long to draw smoothly; take a shorter --span")
    listener.warn(warnings)
    seconds = np.linspace(start, end, count, axis=1).reshape(*orbit.shape, count)
    canvas.save(plots.plot(propagator.at(seconds), kind), picture)
