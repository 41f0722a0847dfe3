"""From an input to its table of passes, or of eclipses."""

import numpy as np

from mainprob.analysis.events.eclipses import eclipse_records, eclipse_search
from mainprob.analysis.events.passes import pass_records, pass_search
from mainprob.analysis.events.search import Search
from mainprob.base.arrays import Floats
from mainprob.jobs import searching
from mainprob.jobs.listener import Listener
from mainprob.jobs.request import Output, Reading, Run
from mainprob.propagation.propagator import Propagator
from mainprob.propagation.sampling import Extent, Settings, span_ends
from mainprob.readers.source import Source
from mainprob.time.scales import DAY
from mainprob.writers.destination import write_bytes
from mainprob.writers.reports.figures import DURATIONS, with_unit
from mainprob.writers.reports.intervals import eclipses_report, passes_report

_USUAL = Settings(span=Extent(DAY, place="span"))
_SAME_START = 60.0  # seconds


def list_passes(
    path: str, site_texts: tuple[str, ...], min_elevation: str | None, only_visible: bool,
    reading: Reading, run: Run, output: Output, listener: Listener,
) -> None:  # fmt: skip
    kind = searching.report_format(output)
    sites, lowest = searching.watchers(site_texts, min_elevation, listener)
    source, propagator = searching.opened(path, reading, run, output, listener)
    search = pass_search(propagator, *_span(source, propagator), sites, lowest)
    _review(source, search, listener)
    with searching.running(search, listener) as advance:
        found = pass_records(search, only_visible, advance)
    listener.warn(search.cut_short("passes"))
    _note_none(len(found), "passes", kind, listener)
    write_bytes(output.path, passes_report(found, only_visible, kind, output.path))


def list_eclipses(
    path: str, reading: Reading, run: Run, output: Output, listener: Listener
) -> None:
    kind = searching.report_format(output)
    source, propagator = searching.opened(path, reading, run, output, listener)
    search = eclipse_search(propagator, *_span(source, propagator))
    _review(source, search, listener)
    with searching.running(search, listener) as advance:
        found = eclipse_records(search, advance)
    listener.warn(search.cut_short("eclipses"))
    _note_none(len(found), "eclipses", kind, listener)
    write_bytes(output.path, eclipses_report(found, kind, output.path))


def _note_none(count: int, what: str, kind: str, listener: Listener) -> None:
    if not count and kind == "csv":  # a table says so itself
        listener.note(f"there are no such {what} in this span")


def _span(source: Source, propagator: Propagator) -> tuple[Floats, Floats]:
    has_own_span = propagator.solver.coverage() is not None
    return span_ends(propagator, source.settings.overriding(Settings() if has_own_span else _USUAL))


def _review(source: Source, search: Search, listener: Listener) -> None:
    listener.warn(searching.review(source, search))
    epoch, start = source.orbit.epoch, source.settings.start
    if epoch is not None and epoch.shape and (start is None or start.date is None):
        spread = float(np.ptp(epoch.since(epoch[0])))
        if spread > _SAME_START:
            listener.note(
                f"each orbit's span counts from its own epoch, and those are up to "
                f"{with_unit(spread, DURATIONS)} apart; for one span, give --start a date, or now"
            )
