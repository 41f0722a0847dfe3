"""Reading the CCSDS orbit ephemeris message."""

import contextlib
from collections.abc import Sequence
from functools import partial

import numpy as np

from mainprob.arrays import Mask
from mainprob.errors import InputError, located, quoted
from mainprob.identity import name_key
from mainprob.readers.ccsds import STATE_UNITS, Segment
from mainprob.readers.centres import Placement
from mainprob.readers.ephemerides.listing import Arc, Listed, Listing, date_column, number_table
from mainprob.readers.source import BadRows, Options, tidy_name
from mainprob.readers.spacecraft import details_of

_SLACK = 1e-3  # seconds; the dates of a header often have fewer digits than those of the states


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
        details = details_of(own[0], file, listing.notes if own is first else [])
        listing.objects.append(Listed(name, partial(_arcs, own, listing, options), details))
    return listing


def _arcs(segments: Sequence[Segment], listing: Listing, options: Options) -> list[Arc]:
    file, useable = listing.file, []
    arcs: list[Arc] = []
    for segment in (segment for segment in segments if segment.states):
        where = segment.placement(options, file)
        listing.notes += where.notes(file)
        arc = _states(segment, where, listing)
        if not len(arc):
            continue
        arcs.append(arc.turned(where, (arcs[0] if arcs else arc).epochs[0]))
        useable.append(_useable(segment, arc, listing))
    if arcs and not any(rows.any() for rows in useable):
        listing.warnings.append(
            f"{file}: no state lies between USEABLE_START_TIME and USEABLE_STOP_TIME, "
            "so those outside are used"
        )
        return arcs
    return [arc[rows] for arc, rows in zip(arcs, useable, strict=True)]


def _states(segment: Segment, where: Placement, listing: Listing) -> Arc:
    with located(listing.file):
        scale = segment.time_system()
        frozen = segment.frame_epoch(scale) if where.frame else None
    dates, rows, lines = [], [], []
    for number, line in segment.states:
        date, *cells = line.split()
        if cells and ":" in cells[0]:  # a space for the T
            date = f"{date} {cells.pop(0)}"
        if len(cells) in (6, 9):
            dates.append(date)
            rows.append(cells[:6])
            lines.append(number)
        else:
            listing.bad.add(number, f"expected a date and 6 or 9 numbers, got {quoted(line)}")
    states, good = number_table(rows, lines, STATE_UNITS, listing.bad)
    epochs, dated = date_column(dates, lines, scale, listing.bad)
    return Arc(epochs, states[:, :3], states[:, 3:], where.body, where.frame, frozen)[good & dated]


def _useable(segment: Segment, arc: Arc, listing: Listing) -> Mask:
    """The states outside are padding for an interpolator, and need not be true."""
    rows = np.ones(len(arc), bool)
    for key, sign in (("USEABLE_START_TIME", 1), ("USEABLE_STOP_TIME", -1)):
        if segment.text(key, ""):
            with located(listing.file):
                rows &= sign * arc.epochs.since(segment.epoch(key, segment.time_system())) > -_SLACK
    with contextlib.suppress(InputError):  # nothing else depends on STOP_TIME
        stop = segment.epoch("STOP_TIME", segment.time_system())
        if -arc.epochs.since(stop).max() > np.abs(np.diff(arc.seconds)).max(initial=1.0):
            listing.notes.append(
                f"{listing.file}: its states end at {arc.epochs[-1]}, before "
                f"{segment.place('STOP_TIME')}; it may have been cut short"
            )
    return rows
