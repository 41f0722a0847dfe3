"""The CSV of one orbit a row, as a state, as elements or as mean elements.

When a state is to be picked from it, the same file is read as each object's dated states.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from mainprob.errors import located, quoted
from mainprob.orbit import Names, Orbit, concatenate, validation
from mainprob.orbit.metadata import Metadata
from mainprob.readers.catalogue.header import Header, is_catalogue_header
from mainprob.readers.catalogue.orbits import coefficients_of, orbits_of
from mainprob.readers.catalogue.placement import SheetPlacement
from mainprob.readers.catalogue.rows import Chunk, chunks_of, distinct_names
from mainprob.readers.source import BadRows, Options, Source
from mainprob.readers.text.decoding import TextFile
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
    with located(f"{file}:{sheet.line}"):
        header = Header(sheet, states_wanted := options.origin is not None or options.follows_file)
    placement = SheetPlacement(header, options, file)
    if unread := header.ignored():
        placement.messages.note(f"{file}: columns not read: {', '.join(map(quoted, unread[:10]))}")
    chunks = chunks_of(sheet, header, bad)
    # Positions alone make no catalogue.
    if header.date_key is not None and (states_wanted or not header.forms):
        from mainprob.readers.catalogue.states import states_of

        return states_of(chunks, placement, bad)
    return _catalogue(chunks, placement, bad)


def _catalogue(chunks: Iterator[Chunk], placement: SheetPlacement, bad: BadRows) -> Source:
    gathered, names = _Gathered(), []
    for chunk in chunks:
        placement.read(chunk)
        epochs, rows = chunk.epochs(placement.scale)
        coefficients, rows = coefficients_of(chunk, rows)
        found = [orbits_of(chunk, *group, epochs, placement) for group in chunk.by_keys(rows)]
        orbits = [orbit for orbit, _ in found if orbit is not None]
        if not orbits:
            continue
        orbit, rows = orbits[0], np.concatenate([rows for _, rows in found])
        if len(orbits) > 1:
            orbit, rows = concatenate(orbits)[np.argsort(rows)], np.sort(rows)
        gathered.add(replace(orbit, metadata=coefficients[rows]))
        names.append(chunk.names(chunk.header.craft)[rows])
    placement.messages.warn(*bad.settle(len(names), placement.options.skip_bad))
    if placement.one_orbit:
        placement.messages.note(
            f"{bad.file}: each row is taken as an orbit of its own, though they follow one; "
            "--from first, last or a date takes one of them"
        )
    return Source(
        gathered.orbit(distinct_names(names)),
        messages=placement.messages,
        is_mean=placement.header.is_mean,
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
