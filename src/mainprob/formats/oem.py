"""Reading the CCSDS orbit ephemeris message."""

from __future__ import annotations

import contextlib
import itertools
import shutil
import tempfile
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from functools import partial
from typing import BinaryIO, NamedTuple, Protocol

import numpy as np

from mainprob import engine
from mainprob.aliases import Floats, Frame
from mainprob.errors import InputError, located, quoted, tidy_name
from mainprob.formats.ccsds import STATE_UNITS, KeywordValue, Placement, Segment, metadata_of
from mainprob.formats.listing import (
    Arc,
    CovarianceAxes,
    CovarianceText,
    Listed,
    ListedCovariances,
    Listing,
    date_column,
    number_table,
)
from mainprob.formats.source import BadRows, ReadOptions
from mainprob.formats.table.csv import Style, format_rows
from mainprob.formats.writer import SmoothSpan, StateWriter, provenance, snapped, state_decimals
from mainprob.messages import argument, caution, note, warn, without
from mainprob.orbit.identity import name_key
from mainprob.propagation.rows import Job, RowBlock
from mainprob.time.epoch import Epoch
from mainprob.time.span import Origin

_BLOCK_ROWS = 4096


class _Part(NamedTuple):
    segment: Segment
    where: Placement
    arc: Arc


def read_oem(segments: Sequence[Segment], file: str, options: ReadOptions) -> Listing:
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
        with without() if own is first else without("no-coefficient"):
            metadata = metadata_of(own[0], file)
        arcs = partial(_arcs, own, listing, options)
        covariances = partial(_covariances, own, listing, options)
        listing.objects.append(Listed(name, arcs, metadata, covariances))
    return listing


def _covariances(
    segments: Sequence[Segment], listing: Listing, options: ReadOptions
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
            found += ListedCovariances.read(texts, scale, listing.file)
    return found


def _arcs(segments: Sequence[Segment], listing: Listing, options: ReadOptions) -> list[Arc]:
    file = listing.file
    parts: list[_Part] = []
    # A run from the first state loses nothing by what is left out of the later segments.
    tell = note if options.origin is None and not options.follows_file else warn
    for segment in (segment for segment in segments if segment.states):
        try:
            where = segment.placement(options, file)
            arc = _states(segment, where, listing)
        except InputError as error:
            if not parts:
                raise
            tell("segment-left-out", f"{error}; that segment is left out")
        else:
            parts += [_Part(segment, where, arc)] if len(arc) else []
    if not parts:
        return []
    centre = _starting_part(parts, options.origin).where.centre
    own = [part for part in parts if part.where.centre == centre]
    if len(own) < len(parts):
        tell(
            "segment-left-out",
            f"{file}: changes its centre; only the states about {centre} are used",
        )
    max((part.where for part in own), key=lambda where: where.from_icrf).explain(file)
    arcs = [part.arc.turned(part.where, own[0].arc.epochs[0]) for part in own]
    spans = [_useable(part.segment, part.arc, listing) for part in own]
    useable = [replace(arc, useable=span) for arc, span in zip(arcs, spans, strict=True)]
    if any(arc.useable_rows.any() for arc in useable):
        return useable
    warn(
        "padding",
        f"{file}: no state lies between USEABLE_START_TIME and USEABLE_STOP_TIME, "
        "so those outside are used",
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
            note(
                "cut-short",
                f"{listing.file}: its states end at {arc.epochs[-1]}, before "
                f"{segment.place('STOP_TIME')}; it may have been cut short",
            )
    return first, last


# --- The CCSDS orbit ephemeris message (502.0-B-3).


_GMAT_FRAMES = "EME2000", "TOD"
_MOST_BYTES_HELD = 2**26


class _Lines(NamedTuple):
    """Of some rows of one segment."""

    segment: int
    states: bytes | memoryview
    covariances: bytes


class OemWriter(StateWriter):
    kind, version = "an OEM", "3.0"

    def block(self, table: RowBlock) -> list[_Lines]:
        segments = np.searchsorted(
            [span.first for span in self.segments], table.numbers[0], "right"
        )
        found = []
        for segment in np.unique(segments).tolist():
            part = table.sliced(slice(*np.searchsorted(segments, [segment, segment + 1])))
            dated = self.at_written_dates(part)
            style = Style(state_decimals(dated), " ", "")
            states = format_rows(dated._replace(numbers=dated.numbers[1:]), style)
            found.append(_Lines(segment - 1, states, self.covariance_lines(part)))
        return found

    def covariance_lines(self, table: RowBlock) -> bytes:
        return b""

    def write(self, stream: BinaryIO, blocks: Iterable[list[_Lines]]) -> None:
        head = [
            f"CCSDS_OEM_VERS = {self.version}",
            *provenance(self.job, "COMMENT"),
            *self.identity.header_lines(),
        ]
        parts = itertools.chain.from_iterable(blocks)
        for segment, some in itertools.groupby(parts, lambda lines: lines.segment):
            stream.write("\n".join([*head, "", *self._metadata(self.segments[segment])]).encode())
            head = []
            # A segment's covariances come after all of its states.
            with tempfile.SpooledTemporaryFile(_MOST_BYTES_HELD) as waiting:
                for lines in some:
                    stream.write(lines.states)
                    waiting.write(lines.covariances)
                if waiting.tell():
                    waiting.seek(0)
                    stream.write(b"\nCOVARIANCE_START\n")
                    shutil.copyfileobj(waiting, stream)
                    stream.write(b"COVARIANCE_STOP\n")

    def _metadata(self, span: SmoothSpan) -> list[str]:
        first, last = self.epoch.plus(snapped(np.array(span[:2]), self.epoch)).utc_text()
        interpolation = ["INTERPOLATION = LAGRANGE", f"INTERPOLATION_DEGREE = {span.degree}"]
        return [
            "META_START",
            *self.identity.object_lines(),
            "CENTER_NAME = EARTH",
            f"REF_FRAME = {self.frame}",
            "TIME_SYSTEM = UTC",
            f"START_TIME = {first}",
            f"STOP_TIME = {last}",
            *(interpolation if span.degree else []),
            "META_STOP\n\n",
        ]


class Oem1Writer(OemWriter):
    """Version 1.0 (502.0-B-1), the only one that GMAT reads."""

    version = "1.0"

    def __init__(self, job: Job) -> None:
        super().__init__(job)
        if self.frame not in _GMAT_FRAMES:
            remedy = f"for it, take {argument('frame', 'EME2000')}"
            caution("gmat-frame", f"GMAT does not read {self.frame}; {remedy}")

    def cause_for_eme2000(self, job: Job) -> str | None:
        frame = job.axes[0]
        if job.frame is None and frame not in (None, *_GMAT_FRAMES):
            return f"GMAT does not read {frame}"
        return super().cause_for_eme2000(job)


# --- An OEM with a covariance at every state, as screening services ask for.


# Every digit that the format allows, or a nearly singular matrix would not stay positive.
_TRIANGLE = "".join(" ".join(["%.15e"] * length) + "\n" for length in range(1, 7))


class Covariances(Protocol):
    """What works out the covariances of a job's states, which is no task for a format."""

    def numpy_seconds(self) -> float: ...

    def matrices(self, seconds: Floats, frame: Frame) -> Floats: ...


class CovarianceOemWriter(OemWriter):
    """In the frame of the states, since readers differ on whether RTN axes rotate."""

    def __init__(self, job: Job, covariances_of: Callable[[Job], Covariances]) -> None:
        super().__init__(job)
        self._covariances = covariances_of(self.job)

    def numpy_seconds(self) -> float:
        return super().numpy_seconds() + self._covariances.numpy_seconds()

    def covariance_lines(self, table: RowBlock) -> bytes:
        seconds = table.numbers[0]
        triangles = self._covariances.matrices(seconds, self.frame)[:, *np.tril_indices(6)]
        dates = self.epoch.plus(snapped(seconds, self.epoch)).utc_text()
        # In its last moments before re-entry an orbit has no covariance.
        known = np.isfinite(triangles).all(axis=1)
        entry = f"EPOCH = %s\nCOV_REF_FRAME = {self.frame}\n{_TRIANGLE}"
        rows = zip(dates[known].tolist(), triangles[known].tolist(), strict=True)
        return "".join(entry % (date, *triangle) for date, triangle in rows).encode()
