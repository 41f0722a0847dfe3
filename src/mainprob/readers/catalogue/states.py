"""A CSV read as each object's dated states."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from mainprob.base.arrays import Floats, Ints
from mainprob.orbit.metadata import Metadata
from mainprob.orbit.validation import LARGEST_VALUE
from mainprob.readers.catalogue.header import POSITION, STATE
from mainprob.readers.catalogue.orbits import coefficients_of, orbits_of
from mainprob.readers.catalogue.placement import SheetPlacement
from mainprob.readers.catalogue.rows import Chunk
from mainprob.readers.ephemerides.listing import Arc, Listed, Listing
from mainprob.readers.source import BadRows
from mainprob.time.scales import Epoch, joined


def states_of(chunks: Iterator[Chunk], placement: SheetPlacement, bad: BadRows) -> Listing:
    dates, tables, names, metadata = [], [], [], []
    for chunk in chunks:
        placement.read(chunk)
        epochs, rows = chunk.epochs(placement.scale)
        assert epochs is not None
        coefficients, rows = coefficients_of(chunk, rows)
        states, rows = _states(chunk, rows, epochs, placement)
        dates.append(epochs[rows])
        tables.append(states[rows])
        metadata.append(coefficients[rows])
        names.append(chunk.names(chunk.header.craft or "-")[rows])
    if not sum(map(len, tables)):
        bad.settle(0, False)
    states, facts = np.vstack(tables), Metadata.joined(metadata)
    where = placement.body, placement.frame, placement.frame_epoch
    whole = Arc(joined(dates), states[:, :3], states[:, 3:], *where)
    listing = Listing(bad.file, [], bad, placement.messages)
    if placement.one_orbit is False:
        listing.messages.warn(f"{bad.file}: its rows do not follow one orbit")
    named = "name" in placement.header.columns or bool(placement.header.gmat)
    labels, owner = np.unique(np.concatenate(names), return_inverse=True)
    groups = np.split(np.argsort(owner, kind="stable"), np.cumsum(np.bincount(owner))[:-1])
    for rows in sorted(groups, key=lambda rows: int(rows[0])):
        name = labels[owner[rows[0]]].decode() if named else None
        listing.objects.append(Listed(name, partial(_arcs, whole, rows), facts[rows[0]]))
    return listing


def _arcs(whole: Arc, rows: Ints) -> list[Arc]:
    return [whole[rows]]


def _states(
    chunk: Chunk, rows: Ints, epochs: Epoch, placement: SheetPlacement
) -> tuple[Floats, Ints]:
    """Of all rows, in the file's frame; and those of `rows` that are good."""
    states = np.full((len(chunk.lines), 6), np.nan)
    for keys, some in chunk.by_keys(rows):
        if keys in (STATE, POSITION):
            values, good = chunk.table(keys, some)
            states[good, : len(keys)] = values[:, good].T
        else:
            orbit, good = orbits_of(chunk, keys, some, epochs, placement)
            if orbit is not None:
                states[good] = np.hstack([orbit.position, orbit.velocity])
    for row in np.flatnonzero((np.abs(states) > LARGEST_VALUE).any(axis=1)).tolist():
        chunk.bad.add(chunk.lines[row], "a number is too large")
        states[row] = np.nan
    return states, np.flatnonzero(~np.isnan(states[:, 0]))
