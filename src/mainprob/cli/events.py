"""mainprob events."""

from collections.abc import Sequence
from typing import Any

import click

from mainprob import engine
from mainprob.cli import common
from mainprob.errors import InputError, located

_KINDS = click.Choice(("nodes", "apsides", "eclipses", "passes"), case_sensitive=False)
_CALLS_A_KIND = 20  # of the propagator, in the search for tips and roots


@click.command(short_help="Find nodes, apsides, eclipses and passes.")
@click.argument("path", metavar="INPUT")
@click.option(
    "--kind",
    "kinds",
    type=_KINDS,
    multiple=True,
    help="Repeat for several. Default: all that apply.",
)
@click.option(
    "--site", metavar="LAT,LON[,HEIGHT_KM]", help="For passes: geodetic degrees, east positive."
)
@click.option("--min-elevation", metavar="DEG", help="At which a pass rises and sets. Default: 0.")
@common.span_options
@common.method_option
@common.format_option("csv", "table")
@common.output_option
@common.input_options
def events(path: str, kinds: Sequence[str], **given: Any) -> None:
    """List the events of the orbit or orbits in INPUT.

    Apsides are the true extremes of the radius. The shadow is where the Earth, as a sphere, hides
    the Sun's centre. Eclipses and passes need an epoch.

    \b
    Examples:
      mainprob events configs/leo.yaml --kind eclipses
      mainprob events configs/leo.yaml --kind passes --site 48.1,11.6 --min-elevation 10
    """
    import numpy as np

    from mainprob.analysis.events import Search
    from mainprob.formats.quantities import ANGLE, quantity
    from mainprob.formats.reports.events import events_report
    from mainprob.propagation import Propagator
    from mainprob.sampling import span_ends

    kind = common.choose_format(given, {".csv": "csv", ".txt": "table"})
    site = _site(given["site"])
    if site is None and given["min_elevation"] is not None:
        raise InputError("--min-elevation needs --site")
    with located("--min-elevation"):
        lowest = quantity(given["min_elevation"] or "0", ANGLE)
    source = common.read_input(path, given)
    orbit, method = source.orbit, source.settings.method or "full"
    whole = Propagator(orbit, method)
    spans = np.sort(np.transpose(span_ends(whole, source.settings)))
    searches = [
        Search(Propagator(one, method), kinds, site, lowest)
        for one in (orbit if orbit.shape else [orbit])
    ]
    samples = sum(search.check(*span) for search, span in zip(searches, spans, strict=True))
    common.report(source.warnings + whole.review(spans[:, 0], spans[:, 1]), given["strict"])
    calls = _CALLS_A_KIND * len(searches[0].kinds)
    engine.plan(
        calls * whole.numpy_seconds(int(samples / orbit.size / 8) + 1000, np.abs(spans).max(axis=1))
    )
    with common.progress_bar(orbit.size) as advance:
        found = [
            (s.orbit, s.run(span[0], span[1], advance))
            for s, span in zip(searches, spans, strict=True)
        ]
    notes = [note for search in searches for note in search.inapplicable + search.notes]
    for note in dict.fromkeys(notes):
        common.say("note", f"{notes.count(note):,} of the orbits: {note}" if orbit.shape else note)
    common.write(
        given["output"], events_report(found, searches[0], bool(orbit.shape), kind, given["output"])
    )


def _site(text: str | None) -> list[float] | None:
    from mainprob.formats.quantities import ANGLE, LENGTH, quantity

    if text is None:
        return None
    with located("--site"):
        if text.count(",") not in (1, 2):
            raise InputError(
                f"expected LAT,LON or LAT,LON,HEIGHT_KM, with decimal points; got {text!r}"
            )
        return list(map(quantity, text.split(","), (ANGLE, ANGLE, LENGTH)))
