"""A CSV read as each object's dated states."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from mainprob.base.arrays import Floats, Ints
from mainprob.errors import InputError
from mainprob.orbit.metadata import Metadata
from mainprob.orbit.validation import LARGEST_VALUE
from mainprob.readers.catalogue.header import POSITION, SIGMAS, STATE
from mainprob.readers.catalogue.orbits import coefficients_of, orbits_of
from mainprob.readers.catalogue.placement import SheetPlacement
from mainprob.readers.catalogue.rows import Chunk
from mainprob.readers.ephemerides.listing import Arc, Listed, Listing
from mainprob.readers.source import BadRows
from mainprob.readers.telemetry.fixes import SetAside, fixes_of, outside_body
from mainprob.readers.text.plain import Texts
from mainprob.time.scales import Epoch, joined

_UNNAMED = "\t"  # which no name can be


def states_of(chunks: Iterator[Chunk], placement: SheetPlacement, bad: BadRows) -> Listing:
    set_aside = SetAside()
    whole, names, facts = _all_rows(chunks, placement, bad, set_aside)
    objects = [(name, rows, fixes_of(whole[rows], set_aside)) for name, rows in _by_name(names)]
    units = placement.judge(objects[0][2], is_log=True)
    listing = Listing(bad.file, [], bad, placement.messages)
    if placement.one_orbit is False:
        listing.messages.warn(f"{bad.file}: its rows do not follow one orbit")
    listing.lacks_frame, listing.is_dated = placement.lacks_frame, placement.is_dated
    if 2 * len(np.unique(objects[0][2].seconds)) < len(objects[0][2]):
        listing.messages.warn(
            f"{bad.file}: most of its rows share their date with another, and only the last of "
            "those is used; have the dates lost their seconds or their time of day?"
        )
    for name, rows, arc in objects:
        arc = replace(units.applied(arc), frame=placement.frame)
        arc = _weighted(outside_body(arc, set_aside), placement, units.position, set_aside)
        listing.objects.append(Listed(name, partial(list, [arc]), facts[rows[0]]))
    listing.messages.warn(*set_aside.warnings(bad.file))
    return listing


def _all_rows(
    chunks: Iterator[Chunk], placement: SheetPlacement, bad: BadRows, set_aside: SetAside
) -> tuple[Arc, Texts, Metadata]:
    """The good ones, in the units that their headings state; with their names and coefficients."""
    dates, tables, names, metadata = [], [], [], []
    for chunk in chunks:
        placement.read(chunk)
        rows: Ints = np.arange(len(chunk.lines))
        if chunk.header.is_cartesian and len(chunk.header.forms) < 2:
            # Before their dates are read, since a receiver with no fix may have no time either.
            is_blank, is_zero = chunk.blank(POSITION), chunk.zeros(POSITION)
            set_aside["with no position (no fix)"] += int(is_blank.sum())
            set_aside["with zeros for a position (no fix)"] += int(is_zero.sum())
            rows = rows[~(is_blank | is_zero)]
        epochs, rows = placement.epochs(chunk, rows)
        assert epochs is not None
        coefficients, rows = coefficients_of(chunk, rows)
        states, rows = _states(chunk, rows, epochs, placement)
        dates.append(epochs[rows])
        tables.append(np.column_stack([states[rows], _sigmas(chunk, rows)]))
        metadata.append(coefficients[rows])
        names.append(chunk.names(chunk.header.spacecraft or _UNNAMED)[rows])
    if not sum(map(len, tables)):
        if set_aside.total() and not bad.causes:
            raise InputError(f"{set_aside.warnings(bad.file)[0]}, which leaves none")
        bad.settle(0, False)
    table, where = np.vstack(tables), (placement.body, placement.frame, placement.frame_epoch)
    whole = Arc(joined(dates), table[:, :3], table[:, 3:6], *where, table[:, 6])
    return whole, np.concatenate(names), Metadata.joined(metadata)


def _by_name(names: Texts) -> list[tuple[str | None, Ints]]:
    """In the order of the file. Rows with no name are one object, or the one that is named."""
    labels, owner = np.unique(names, return_inverse=True)
    if len(labels) == 2 and labels[0].decode() == _UNNAMED:
        labels, owner = labels[1:], 0 * owner
    groups = np.split(np.argsort(owner, kind="stable"), np.cumsum(np.bincount(owner))[:-1])
    named = zip((label.decode().strip() or None for label in labels), groups, strict=True)
    return sorted(named, key=lambda one: int(one[1][0]))


def _states(
    chunk: Chunk, rows: Ints, epochs: Epoch, placement: SheetPlacement
) -> tuple[Floats, Ints]:
    """Of all rows, in the file's frame; and those of `rows` that are good."""
    states, groups = np.full((len(chunk.lines), 6), np.nan), []
    if chunk.header.forms == [tuple((key,) for key in STATE)]:
        lacks_velocity = chunk.blank(STATE[3:])[rows]
        groups, rows = [(POSITION, rows[lacks_velocity])], rows[~lacks_velocity]
    for keys, some in (*groups, *chunk.by_keys(rows)):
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


def _sigmas(chunk: Chunk, rows: Ints) -> Floats:
    """On one axis, or the rms of those on each. NaN where there is none."""
    keys = [key for key in SIGMAS if key in chunk.header.columns]
    keys, values = keys[:1] if "sigma" in keys else keys, np.full(len(rows), np.nan)
    if keys:
        given = ~np.any([chunk.blank([key])[rows] for key in keys], axis=0)
        parts = np.array([chunk.numbers(key, rows[given]) for key in keys])
        parts[(parts <= 0) | (parts > LARGEST_VALUE)] = np.nan
        values[given] = np.sqrt(np.mean(parts**2, axis=0))
    return values


def _weighted(arc: Arc, placement: SheetPlacement, per_km: int, set_aside: SetAside) -> Arc:
    """With its sigmas in km, if it has any. Those that name no unit have the position's."""
    assert arc.sigma is not None
    header, lacking = placement.header, ~(arc.sigma > 0)
    keys = [key for key in SIGMAS if key in header.columns]
    if 2 * np.count_nonzero(lacking) > len(arc):
        if keys:
            placement.messages.warn(
                f"{placement.file}: most rows have no positive sigma, so all count the same"
            )
        return replace(arc, sigma=None)
    if keys[0] in header.unitless:
        arc = replace(arc, sigma=arc.sigma * float(header.columns["x"].size) / per_km)
    return set_aside.without(arc, lacking, "with no positive sigma")
