"""From an input to its events."""

from collections.abc import Sequence

import numpy as np

from mainprob import engine
from mainprob.analysis.events import Search
from mainprob.errors import InputError, located
from mainprob.jobs.inputs import protect_inputs, read_input
from mainprob.jobs.listener import Listener
from mainprob.jobs.request import Output, Reading, Run
from mainprob.propagation.propagator import Propagator
from mainprob.propagation.sampling import span_ends
from mainprob.readers.text.quantities import ANGLE, LENGTH, quantity
from mainprob.writers.destination import choose_format, write_bytes
from mainprob.writers.reports.events import events_report

_CALLS_A_KIND = 20  # of the propagator, in the search for tips and roots


def list_events(
    path: str, kinds: Sequence[str], site_text: str | None, min_elevation: str | None,
    reading: Reading, run: Run, output: Output, listener: Listener,
) -> None:  # fmt: skip
    kind = choose_format(output.path, output.format, {".csv": "csv", ".txt": "table"})
    site = _site(site_text)
    if site is None and min_elevation is not None:
        raise InputError("--min-elevation needs --site")
    with located("--min-elevation"):
        lowest = quantity(min_elevation or "0", ANGLE)
    protect_inputs([path], [output.path])
    source = read_input(path, reading, run, listener)
    orbit, method = source.orbit, source.method
    whole = Propagator(orbit, method)
    spans = np.sort(np.transpose(span_ends(whole, source.settings)))
    searches = [Search(Propagator(one, method), kinds, site, lowest) for one in (orbit.each())]
    samples = sum(search.check(*span) for search, span in zip(searches, spans, strict=True))
    listener.warn(source.warnings + whole.review(spans[:, 0], spans[:, 1]))
    calls = _CALLS_A_KIND * len(searches[0].kinds)
    planned = engine.planned(
        calls * whole.numpy_seconds(int(samples / orbit.size / 8) + 1000, np.abs(spans).max(axis=1))
    )
    with planned, listener.progress(orbit.size) as advance:
        found = [
            (s.orbit, s.run(span[0], span[1], advance))
            for s, span in zip(searches, spans, strict=True)
        ]
    notes = [note for search in searches for note in search.inapplicable + search.notes]
    for note in dict.fromkeys(notes):
        listener.note(f"{notes.count(note):,} of the orbits: {note}" if orbit.shape else note)
    write_bytes(
        output.path, events_report(found, searches[0], bool(orbit.shape), kind, output.path)
    )


def _site(text: str | None) -> list[float] | None:

    if text is None:
        return None
    with located("--site"):
        if text.count(",") not in (1, 2):
            raise InputError(
                f"expected LAT,LON or LAT,LON,HEIGHT_KM, with decimal points; got {text!r}"
            )
        return list(map(quantity, text.split(","), (ANGLE, ANGLE, LENGTH)))
