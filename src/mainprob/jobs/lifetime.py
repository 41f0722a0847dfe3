"""From an input to each orbit's lifetime."""

from dataclasses import replace

import numpy as np

from mainprob import engine
from mainprob.analysis.events.lifetime import (
    LONGEST,
    LifetimeForecast,
    expected_seconds,
    lacks_drag,
)
from mainprob.analysis.events.search import Search
from mainprob.base.arrays import Floats
from mainprob.base.extras import install_command
from mainprob.engine.loading import has_numba
from mainprob.errors import InputError
from mainprob.jobs import searching
from mainprob.jobs.inputs import protect_inputs, read_input, run_settings
from mainprob.jobs.listener import Listener
from mainprob.jobs.request import Output, Reading, Run
from mainprob.propagation.force_advice import Advice
from mainprob.propagation.propagator import Propagator
from mainprob.propagation.ranges import YEAR
from mainprob.propagation.sampling import Extent, Settings, span_ends
from mainprob.writers.destination import write_bytes
from mainprob.writers.reports.figures import DURATIONS, with_unit
from mainprob.writers.reports.lifetime import lifetime_report

_LONG_SECONDS = 5.0
_SECONDS_A_YEAR, _SECONDS_TO_COMPILE = 0.2, 4.0  # of a low orbit, compiled
_COST_OF_DECAY = 1.6  # strong drag shortens the arcs
_MOST_PLOTTED = 7


def list_lifetimes(
    path: str, plot: str | None, reading: Reading, run: Run, output: Output, listener: Listener
) -> None:
    kind = searching.report_format(output)
    if plot:
        from mainprob.writers.plots import canvas
        from mainprob.writers.plots.lifetime import lifetime_figure

        canvas.picture_format(plot)
    protect_inputs([path, *reading.data_files], [output.path, plot])
    # What is said of a run's positions does not bear on a lifetime.
    source = read_input(
        path, replace(reading, latest_sets=True), replace(run, method="perturbed"), Listener()
    )
    orbit = source.orbit
    if plot and orbit.size > _MOST_PLOTTED:
        raise InputError(f"--plot shows up to {_MOST_PLOTTED} orbits; pick some with --object")
    # A config's span is for its ephemeris, and says nothing of how long the orbit lasts.
    span = run_settings(run).span or Extent(LONGEST, place="span")
    if span.is_angle:
        raise InputError(f"{span.place}: a lifetime is looked for over a time, such as 25y")
    forecast = LifetimeForecast(
        orbit, span_ends(Propagator(orbit, "perturbed"), Settings(span=span))[1]
    )
    for note in (*source.messages.without("sgp4 start").notes, *Advice(orbit).large_coefficients()):
        listener.note(note)
    listener.warn([*source.messages.warnings, *forecast.review()])
    seconds = foretell(forecast.search, listener, forecast.expected)
    with engine.planned(seconds), listener.progress(orbit.size) as advance:
        forecast.run(advance)
        figure = lifetime_figure(forecast) if plot else None
    listener.warn(forecast.unflown_burns())
    outlasting = np.isinf(forecast.reentry) & ~lacks_drag(forecast.propagator)
    if kind == "csv" and (count := outlasting.sum()):
        which = f"{count:,} of the orbits outlast" if orbit.shape else "the orbit outlasts"
        listener.note(f"{which} the span of {with_unit(forecast.span.max(), DURATIONS)}")
    for note in canvas.save(figure, plot) if plot else ():
        listener.note(note)
    write_bytes(output.path, lifetime_report(forecast, kind, output.path))


def foretell(search: Search, listener: Listener, expected: Floats | None = None) -> float:
    """The seconds that numpy would take over a search for re-entry, with a note if it is long."""
    expected = expected_seconds(search.orbit, search.last) if expected is None else expected
    farthest = np.minimum(search.last, expected)
    seconds = _COST_OF_DECAY * search.propagator.numpy_seconds(0, farthest)
    compiled = (
        farthest.sum() / YEAR * _SECONDS_A_YEAR / min(search.orbit.size, engine.thread_count(None))
    )
    if seconds > _LONG_SECONDS and not has_numba():
        slow, fast = (with_unit(t, DURATIONS) for t in (seconds, compiled + _SECONDS_TO_COMPILE))
        listener.note(
            f"this search will take about {slow}, or {fast} after: {install_command('fast')}"
        )
    elif compiled > 12 * _LONG_SECONDS:
        listener.note(
            f"this search will take about {with_unit(compiled, DURATIONS)}; --span shortens it"
        )
    return seconds
