"""Reading the CCSDS orbit ephemeris message."""

from __future__ import annotations

import contextlib
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from mainprob import engine
from mainprob.base.messages import Messages
from mainprob.errors import InputError, located, quoted
from mainprob.orbit.identity import name_key
from mainprob.readers.ccsds.segments import STATE_UNITS, KeywordValue, Segment
from mainprob.readers.ccsds.spacecraft import metadata_of
from mainprob.readers.centres import Placement
from mainprob.readers.ephemerides.cells import date_column, number_table
from mainprob.readers.ephemerides.covariances import (
    CovarianceAxes,
    CovarianceText,
    ListedCovariances,
)
from mainprob.readers.ephemerides.listing import Arc, Listed, Listing
from mainprob.readers.source import BadRows, Options, tidy_name
from mainprob.time.origin import Origin
from mainprob.time.scales import Epoch

_BLOCK_ROWS = 4096


class _Part(NamedTuple):
    segment: Segment
    where: Placement
    arc: Arc


def read_oem(segments: Sequence[Segment], file: str, options: Options) -> Listing:
    groups: dict[tuple[str, ...], list[Segment]] = {}
    for segment in segments:
        key = tuple(name_key(segment.text(key, "")) for key in ("OBJECT_NAME", "OBJECT_ID"))
        groups.setdefault(key, []).append(segment)
    listing = Listing(file, [], BadRows(file), first_only=True)
    if segments[0].states:
        listing.first_line = segments[0].states[0].line
    first = next(iter(groups.values()))
    for own in groups.values():
        name = tidy_name(own[0].text("OBJECT_NAME", "")) or None
        metadata = metadata_of(own[0], file, listing.messages if own is first else Messages())
        arcs = partial(_arcs, own, listing, options)
        covariances = partial(_covariances, own, listing, options)
        listing.objects.append(Listed(name, arcs, metadata, covariances))
    return listing


def _covariances(
    segments: Sequence[Segment], listing: Listing, options: Options
) -> list[ListedCovariances]:
    found = []
    for segment in (segment for segment in segments if segment.covariances):
        with contextlib.suppress(InputError):  # its states have told of that
            where, scale = segment.placement(options, listing.file), segment.time_system()
            frozen = segment.frame_epoch(scale) if where.frame else None
            own = CovarianceAxes(segment.text("REF_FRAME"), where, frozen)
            texts = [
                CovarianceText(m.line, m.date, own._replace(name=m.frame or own.name), m.cells)
                for m in segment.covariances
            ]
            found += ListedCovariances.read(texts, scale, listing.file, listing.messages)
    return found


def _arcs(segments: Sequence[Segment], listing: Listing, options: Options) -> list[Arc]:
    file = listing.file
    parts: list[_Part] = []
    # A run from the first state loses nothing by what is left out of the later segments.
    tell = (
        listing.messages.note
        if options.origin is None and not options.follows_file
        else listing.messages.warn
    )
    for segment in (segment for segment in segments if segment.states):
        try:
            where = segment.placement(options, file)
            arc = _states(segment, where, listing)
        except InputError as error:
            if not parts:
                raise
            tell(f"{error}; that segment is left out")
        else:
            parts += [_Part(segment, where, arc)] if len(arc) else []
    if not parts:
        return []
    centre = _starting_part(parts, options.origin).where.centre
    own = [part for part in parts if part.where.centre == centre]
    if len(own) < len(parts):
        tell(f"{file}: changes its centre; only the states about {centre} are used")
    listing.messages.note(*(note for part in own for note in part.where.notes(file)))
    arcs = [part.arc.turned(part.where, own[0].arc.epochs[0]) for part in own]
    spans = [_useable(part.segment, part.arc, listing) for part in own]
    useable = [replace(arc, useable=span) for arc, span in zip(arcs, spans, strict=True)]
    if any(arc.useable_rows.any() for arc in useable):
        return useable
    listing.messages.warn(
        f"{file}: no state lies between USEABLE_START_TIME and USEABLE_STOP_TIME, "
        "so those outside are used"
    )
    return arcs


def _starting_part(parts: Sequence[_Part], origin: Origin | None) -> _Part:
    if isinstance(origin, Epoch):
        return min(reversed(parts), key=lambda part: np.abs(part.arc.epochs.since(origin)).min())
    return parts[-1 if origin == "last" else 0]


def _states(segment: Segment, where: Placement, listing: Listing) -> Arc:
    with located(listing.file):
        scale = segment.time_system()
        frozen = segment.frame_epoch(scale) if where.frame else None
    blocks = engine.slices(len(segment.states), _BLOCK_ROWS)
    arcs = [_rows(segment.states[block], scale, where, listing.bad) for block in blocks]
    return replace(Arc.joined(arcs), frame_epoch=frozen)


def _rows(entries: Sequence[KeywordValue], scale: str, where: Placement, bad: BadRows) -> Arc:
    dates, rows, lines = [], [], []
    for number, line in entries:
        date, *cells = line.split()
        if cells and ":" in cells[0]:  # a space for the T
            date = f"{date} {cells.pop(0)}"
        if len(cells) in (6, 9):
            dates.append(date)
            rows.append(cells[:6])
            lines.append(number)
        else:
            bad.add(number, f"expected a date and 6 or 9 numbers, got {quoted(line)}")
    states, good = number_table(rows, lines, STATE_UNITS, bad)
    epochs, dated = date_column(dates, lines, scale, bad)
    return Arc(epochs, states[:, :3], states[:, 3:], where.body, where.frame)[good & dated]


def _useable(segment: Segment, arc: Arc, listing: Listing) -> tuple[Epoch | None, Epoch | None]:
    with located(listing.file):
        first, last = (
            segment.epoch(key, segment.time_system()) if segment.text(key, "") else None
            for key in ("USEABLE_START_TIME", "USEABLE_STOP_TIME")
        )
    with contextlib.suppress(InputError):  # nothing else depends on STOP_TIME
        stop = segment.epoch("STOP_TIME", segment.time_system())
        if -arc.epochs.since(stop).max() > np.abs(np.diff(arc.seconds)).max(initial=1.0):
            listing.messages.note(
                f"{listing.file}: its states end at {arc.epochs[-1]}, before "
                f"{segment.place('STOP_TIME')}; it may have been cut short"
            )
    return first, last
