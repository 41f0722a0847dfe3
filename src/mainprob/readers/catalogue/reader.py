"""The CSV of one orbit a row, as a state, as elements or as mean elements.

When a state is to be picked from it, the same file is read as each object's dated states.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from mainprob.bodies import BODIES, Body
from mainprob.errors import located, quoted
from mainprob.orbit import Names, Orbit, concatenate, validation
from mainprob.orbit.metadata import Metadata
from mainprob.readers.catalogue.header import header_of, is_catalogue_header
from mainprob.readers.catalogue.orbits import coefficients_of, orbits_of
from mainprob.readers.catalogue.placement import SheetPlacement
from mainprob.readers.catalogue.rows import Chunk, chunks_of, distinct_names
from mainprob.readers.source import BadRows, Options, Source, labels_of, tidy_name
from mainprob.readers.text.decoding import TextFile
from mainprob.readers.text.quantities import quantity
from mainprob.readers.text.sheet import open_sheet
from mainprob.theory.twobody.conic import Conic
from mainprob.time.scales import Epoch

if TYPE_CHECKING:
    from mainprob.readers.ephemerides.listing import Listing


def read(opened: TextFile, options: Options) -> Source | Listing | None:
    sheet = open_sheet(opened, is_catalogue_header)
    if sheet is None:
        return None
    file, bad = sheet.file, BadRows(sheet.file)
    states_wanted = options.origin is not None or options.follows_file
    with located(f"{file}:{sheet.line}"):
        header = header_of(sheet, states_wanted)
    facts = opened.parquet.facts if opened.parquet else {}
    placement = SheetPlacement(header, options._replace(body=options.body or _body(facts)), file)
    if opened.parquet and opened.parquet.is_unfinished:
        placement.messages.warn(f"{file}: its job has not finished, so rows may be missing")
    if unread := header.ignored():
        placement.messages.note(f"{file}: columns not read: {', '.join(map(quoted, unread[:10]))}")
    chunks = chunks_of(sheet, header, bad)
    # Positions alone make no catalogue.
    if header.dates and (states_wanted or not header.forms):
        from mainprob.readers.catalogue.states import states_of

        listing = states_of(chunks, placement, bad)
        for listed in listing.objects if len(listing.objects) == 1 else ():
            listed.name = listed.name or tidy_name(facts.get("name", "")) or None
            listed.metadata = replace(listed.metadata, **labels_of(facts))
        return listing
    return _catalogue(chunks, placement, bad)


def _body(facts: dict[str, str]) -> Body | None:
    """As our own Parquet states it."""
    if not {"body", "mu", "radius", "j2"} <= facts.keys():
        return None
    mu, radius, j2 = (quantity(facts[key]) for key in ("mu", "radius", "j2"))
    known = (one for one in BODIES.values() if (one.mu, one.radius, one.j2) == (mu, radius, j2))
    return next(known, None) or Body(mu, radius, j2, tidy_name(facts["body"]))


def _catalogue(chunks: Iterator[Chunk], placement: SheetPlacement, bad: BadRows) -> Source:
    gathered, names = _Gathered(), []
    for chunk in chunks:
        placement.read(chunk)
        epochs, rows = placement.epochs(chunk, np.arange(len(chunk.lines)))
        placement.judge_rows(chunk, epochs, rows)
        epochs = epochs if placement.is_dated else None
        coefficients, rows = coefficients_of(chunk, rows)
        found = [orbits_of(chunk, *group, epochs, placement) for group in chunk.by_keys(rows)]
        orbits = [orbit for orbit, _ in found if orbit is not None]
        if not orbits:
            continue
        orbit, rows = orbits[0], np.concatenate([rows for _, rows in found])
        if len(orbits) > 1:
            orbit, rows = concatenate(orbits)[np.argsort(rows)], np.sort(rows)
        gathered.add(replace(orbit, metadata=coefficients[rows]))
        names.append(chunk.names(chunk.header.spacecraft)[rows])
    placement.messages.warn(*bad.settle(len(names), placement.options.skip_bad))
    if placement.one_orbit:
        placement.messages.note(
            f"{bad.file}: each row is taken as an orbit of its own, though they follow one; "
            "--from first, last or a date takes one of them, and --method interpolate all",
            topic="one orbit",
        )
    return Source(
        gathered.orbit(distinct_names(names)),
        messages=placement.messages,
        is_mean=placement.header.is_mean,
        lacks_frame=bad.file if placement.lacks_frame else None,
    )


class _Gathered:
    """As `concatenate`, but each column grows in place, so that no row is held twice."""

    def __init__(self) -> None:
        self._last: Orbit | None = None
        self._columns: dict[str, bytearray] = defaultdict(bytearray)

    def add(self, orbit: Orbit) -> None:
        self._last = orbit
        dates = {} if orbit.epoch is None else vars(orbit.epoch)
        for key, column in (orbit.conic._asdict() | dates | vars(orbit.metadata)).items():
            if column is not None:
                self._columns[key] += np.ascontiguousarray(column).data

    def orbit(self, names: Names) -> Orbit:
        assert self._last is not None
        columns: Any = {
            key: np.frombuffer(data, np.int64 if key == "whole" else np.float64)
            for key, data in self._columns.items()
        }
        conic = Conic(*(columns[key] for key in Conic._fields))
        return replace(
            self._last,
            conic=conic,
            epoch=Epoch(columns["whole"], columns["fraction"]) if "whole" in columns else None,
            name=validation.names(names, conic.p.shape),
            metadata=Metadata(drag=columns.get("drag"), radiation=columns.get("radiation")),
        )
