"""The CSV of one orbit a row, as a state, as elements or as mean elements.

When a state is to be picked from it, the same file is read as each object's dated states.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from mainprob.errors import located, quoted
from mainprob.orbit import concatenate
from mainprob.readers.catalogue.header import Header, is_catalogue_header
from mainprob.readers.catalogue.orbits import coefficients_of, orbits_of
from mainprob.readers.catalogue.placement import Placement
from mainprob.readers.catalogue.rows import Chunk, chunks_of, distinct_names
from mainprob.readers.source import BadRows, Options, Source
from mainprob.readers.text.decoding import TextFile
from mainprob.readers.text.sheet import open_sheet

if TYPE_CHECKING:
    from mainprob.readers.ephemerides.listing import Listing


def read(opened: TextFile, options: Options) -> Source | Listing | None:
    sheet = open_sheet(opened, is_catalogue_header)
    if sheet is None:
        return None
    file, bad = sheet.file, BadRows(sheet.file)
    with located(f"{file}:{sheet.line}"):
        header = Header(sheet, options.origin is not None)
    placement = Placement(header, options, file)
    if unread := header.ignored():
        placement.notes.append(f"{file}: columns not read: {', '.join(map(quoted, unread[:10]))}")
    chunks = chunks_of(sheet, header, bad)
    # Positions alone make no catalogue.
    if header.date_key is not None and (options.origin is not None or not header.forms):
        from mainprob.readers.catalogue.states import listing_of

        return listing_of(chunks, placement, bad)
    return _catalogue(chunks, placement, bad)


def _catalogue(chunks: Iterator[Chunk], placement: Placement, bad: BadRows) -> Source:
    parts, names = [], []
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
        parts.append(replace(orbit, details=coefficients[rows]))
        names.append(chunk.names(chunk.header.craft)[rows])
    warnings = bad.settle(len(parts), placement.options.skip_bad) + placement.warnings
    if placement.one_orbit:
        placement.notes.append(
            f"{bad.file}: each row is taken as an orbit of its own, though they follow one; "
            "--from first, last or a date takes one of them"
        )
    return Source(
        concatenate(parts, distinct_names(names)), warnings=warnings, notes=placement.notes
    )
