"""What the jobs of events, passes and eclipses share."""

from collections.abc import Iterator
from contextlib import contextmanager, nullcontext

import numpy as np

from mainprob import engine
from mainprob.analysis.search import Progress, Search
from mainprob.cli.options import Output
from mainprob.earth.sites import Site, as_sites
from mainprob.errors import InputError, located
from mainprob.formats.source import Source
from mainprob.inputs.request import Reading, Run, protect_inputs, read_input
from mainprob.messages import OldListener
from mainprob.output.destination import choose_format
from mainprob.output.terminal import Screen
from mainprob.propagation.propagator import Propagator
from mainprob.quantities import ANGLE, quantity
from mainprob.results import counted


def report_format(output: Output) -> str:
    return choose_format(output.path, output.format, {".csv": "csv", ".txt": "table"})


def watchers(
    texts: tuple[str, ...], min_elevation: str | None, listener: OldListener
) -> tuple[tuple[Site, ...], float]:
    """The sites, and the minimum elevation."""
    if not texts and min_elevation is not None:
        raise InputError("--min-elevation needs --site")
    sites = as_sites(texts)
    with located("--min-elevation"):
        return sites, quantity(min_elevation or "0", ANGLE)


def opened(
    path: str, reading: Reading, run: Run, output: Output, listener: OldListener
) -> tuple[Source, Propagator]:
    protect_inputs([path, *reading.data_files], [output.path])
    source = read_input(path, reading, run, listener)
    return source, Propagator(source.orbit, source.method, on_reentry="nan")


def review(source: Source, search: Search) -> list[str]:
    """The warnings for the spans, or for as much of them as the orbits are known to last."""
    first, last = np.clip([search.first, search.last], *search.ends)
    return source.review(search.propagator, first, last) + search.propagator.review(first, last)


@contextmanager
def running(search: Search, listener: OldListener) -> Iterator[Progress]:
    # An orbit may end long before its span does, so a search for that alone has no known length.
    plan = engine.planned(search.numpy_seconds()) if search.signals else nullcontext()
    with plan, listener.progress(search.orbit.size) as advance:
        yield advance


def show_heading(screen: Screen, search: Search, what: str) -> None:
    orbit, sites = search.orbit, search.sites
    title = counted(orbit.size, "orbit") if orbit.shape else orbit.name or "Orbit"
    screen.line(f"{title}: {what} by method {search.propagator.method}", "bold")
    for site in sites if len(sites) <= 6 else ():
        screen.line(f"site {site}")
