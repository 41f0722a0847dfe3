"""From an input to its events."""

from collections.abc import Sequence

import numpy as np

from mainprob.analysis.events import lifetime
from mainprob.analysis.events.finder import EventFinder, require_ending
from mainprob.analysis.events.search import Search
from mainprob.jobs import searching
from mainprob.jobs.lifetime import foretell
from mainprob.jobs.listener import Listener
from mainprob.jobs.request import Output, Reading, Run
from mainprob.propagation.sampling import Extent, span_ends
from mainprob.writers.destination import write_bytes
from mainprob.writers.reports.events import events_report
from mainprob.writers.reports.figures import DURATIONS, with_unit


def list_events(
    path: str, kinds: Sequence[str], site_texts: tuple[str, ...], min_elevation: str | None,
    reading: Reading, run: Run, output: Output, listener: Listener,
) -> None:  # fmt: skip
    kind = searching.report_format(output)
    sites, lowest = searching.watchers(site_texts, min_elevation, listener)
    source, propagator = searching.opened(path, reading, run, output, listener)
    only_reentry = set(kinds) == {"reentry"}
    if only_reentry and run.span is None and run.stop is None:
        # A config's span is for its ephemeris, and says nothing of how long the orbit lasts.
        require_ending(propagator)
        start = span_ends(propagator, source.settings._replace(span=Extent(0.0)))[0]
        stop = np.maximum(lifetime.horizon(propagator), start)
    else:
        start, stop = span_ends(propagator, source.settings)
    finder = EventFinder(propagator, start, stop, kinds, sites, lowest)
    if not only_reentry:
        listener.warn(searching.review(source, finder.search))
    elif propagator.method == "perturbed":
        foretell(finder.search, listener)
    with searching.running(finder.search, listener) as advance:
        rows, events = finder.run(advance)
    if only_reentry:
        listener.warn(searching.review(source, finder.search))
    listener.warn(finder.cut_short())
    for note, count in (finder.inapplicable + finder.notes).items():
        listener.note(f"{count:,} of the orbits: {note}" if source.orbit.shape else note)
    if "reentry" in kinds:
        _note_survivors(finder.search, listener)
    write_bytes(output.path, events_report(finder, rows, events, kind, output.path))


def _note_survivors(search: Search, listener: Listener) -> None:
    lasts, lacks_drag = np.isinf(search.ends).all(axis=0), lifetime.lacks_drag(search.propagator)
    why = "its element set gives no" if search.orbit.has_drag_from_decay else "it has no"
    for these, cause in (
        (lasts & ~lacks_drag, ""),
        (lasts & lacks_drag, f"; {why} drag to bring it down (such as --force drag=0.01)"),
    ):
        if these.any():
            reached = with_unit(float(search.last[these].min()), DURATIONS)
            note = f"the orbit outlasts the search, which ends {reached} after the epoch{cause}"
            listener.note(f"{these.sum():,} of the orbits: {note}" if search.orbit.shape else note)
