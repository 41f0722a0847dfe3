"""The CCSDS orbit ephemeris message (502.0-B-3): segments of dated states and covariances.

A segment has one object, centre, frame and time system, and no manoeuvre within it. States before
its useable span, or after it, only pad an interpolation.
"""

from __future__ import annotations

import contextlib
import itertools
import shutil
import tempfile
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import BinaryIO, NamedTuple, Protocol

import numpy as np

from mainprob import engine
from mainprob.aliases import Floats, Frame
from mainprob.errors import InputError, located, quoted, tidy_name
from mainprob.formats.ccsds import Segment, metadata_of, placement_of
from mainprob.formats.listing import (
    TRIANGLE,
    Arc,
    Listed,
    ListedCovariances,
    Listing,
    Placement,
    RowText,
    read_arc,
    read_covariances,
)
from mainprob.formats.source import BadRows, ReadOptions
from mainprob.formats.table.csv import Style, format_rows
from mainprob.formats.writer import SmoothSpan, StateWriter, provenance, snapped, state_decimals
from mainprob.messages import argument, caution, note, warn, without
from mainprob.orbit.identity import name_key
from mainprob.propagation.rows import Job, RowBlock
from mainprob.time.epoch import Epoch
from mainprob.time.span import Origin

_BLOCK_ROWS = 4096  # that are converted at once; a bad cell slows only its own block
_GMAT_FRAMES = "EME2000", "TOD"
_MOST_BYTES_HELD = 2**26
# Every digit that the format allows, or a nearly singular matrix would not stay positive.
_TRIANGLE_LINES = "".join(" ".join(["%.15e"] * length) + "\n" for length in range(1, 7))


def read_oem(segments: Iterable[Segment], file: str, options: ReadOptions) -> Listing:
    """Group an OEM's segments by their object. Unless asked, only the first is read."""
    objects: dict[tuple[str, ...], list[Segment]] = {}
    for segment in segments:
        labels = tuple(name_key(segment.text(key, "")) for key in ("OBJECT_NAME", "OBJECT_ID"))
        objects.setdefault(labels, []).append(segment)
    first = next(iter(objects.values()))[0]
    first_only = not options.every_object
    first_line = first.states[0][0] if first.states and first_only else np.inf
    listing = Listing(file, [], BadRows(file), first_only=first_only, first_line=first_line)
    for group in objects.values():
        with without("no-coefficient") if listing.objects else contextlib.nullcontext():
            metadata = metadata_of(group[0], file)
        name = tidy_name(group[0].text("OBJECT_NAME", "")) or None
        arcs = partial(_read_arcs, group, listing.bad, options)
        covariances = partial(_read_covariances, group, file, options)
        listing.objects.append(Listed(name, arcs, metadata, covariances))
    return listing


class _Part(NamedTuple):
    """A segment whose states have been read, in the file's own axes."""

    segment: Segment
    where: Placement
    arc: Arc


def _read_arcs(segments: Sequence[Segment], bad: BadRows, options: ReadOptions) -> list[Arc]:
    """Return an arc for each segment that is about the centre of the run's first state."""
    file, options = bad.file, options.for_states()
    # A run from the first state loses nothing by what is left out of the later segments.
    tell = note if options.origin is None and not options.follows_file else warn
    parts: list[_Part] = []
    for segment in (segment for segment in segments if segment.states):
        try:
            where = placement_of(segment, options, file)
            if len(arc := _read_states(segment, where, bad)):
                parts.append(_Part(segment, where, arc))
        except InputError as error:
            if not parts:
                raise
            tell("segment-left-out", f"{error}; that segment is left out")
    if not parts:
        return []
    centre = _starting_part(parts, options.origin).where.centre
    if any(part.where.centre != centre for part in parts):
        tell(
            "segment-left-out",
            f"{file}: changes its centre; only the states about {centre} are used",
        )
        parts = [part for part in parts if part.where.centre == centre]
    max((part.where for part in parts), key=lambda where: where.from_icrf).explain(file)
    arcs = [
        replace(where.rotated(arc, parts[0].arc.epochs[0]), useable=_useable(segment, arc, file))
        for segment, where, arc in parts
    ]
    if any(arc.useable_rows.any() for arc in arcs):
        return arcs
    warn(
        "padding",
        f"{file}: no state lies between USEABLE_START_TIME and USEABLE_STOP_TIME, "
        "so those outside are used",
    )
    return [replace(arc, useable=(None, None)) for arc in arcs]


def _starting_part(parts: Sequence[_Part], origin: Origin | None) -> _Part:
    if isinstance(origin, Epoch):
        return min(reversed(parts), key=lambda part: np.abs(part.arc.epochs.since(origin)).min())
    return parts[-1 if origin == "last" else 0]


def _read_states(segment: Segment, where: Placement, bad: BadRows) -> Arc:
    blocks = engine.slices(len(segment.states), _BLOCK_ROWS)
    split = (list(_split_rows(segment.states[block], bad)) for block in blocks)
    return Arc.joined([read_arc(rows, segment.time_system(), where, bad) for rows in split])


def _split_rows(lines: Sequence[tuple[int, str]], bad: BadRows) -> Iterator[RowText]:
    for number, line in lines:
        date, *cells = line.split()
        if cells and ":" in cells[0]:  # a space for the T
            date = f"{date} {cells.pop(0)}"
        if len(cells) in (6, 9):  # the acceleration is not used
            yield RowText(number, date, cells[:6])
        else:
            bad.add(number, f"expected a date and 6 or 9 numbers, got {quoted(line)}")


def _useable(segment: Segment, arc: Arc, file: str) -> tuple[Epoch | None, Epoch | None]:
    """Return the ends of a segment's useable span, and note it if the states stop early."""
    with located(file):
        first, last = (
            segment.epoch(key) if segment.text(key, "") else None
            for key in ("USEABLE_START_TIME", "USEABLE_STOP_TIME")
        )
    with contextlib.suppress(InputError):  # nothing else depends on STOP_TIME
        shortfall = -arc.epochs.since(segment.epoch("STOP_TIME")).max()
        if shortfall > np.abs(np.diff(arc.seconds)).max(initial=1.0):
            note(
                "cut-short",
                f"{file}: its states end at {arc.epochs[-1]}, before "
                f"{segment.place('STOP_TIME')}; it may have been cut short",
            )
    return first, last


def _read_covariances(
    segments: Sequence[Segment], file: str, options: ReadOptions
) -> list[ListedCovariances]:
    found = []
    for segment in (segment for segment in segments if segment.covariances):
        with contextlib.suppress(InputError):  # reading its states has reported that
            where = placement_of(segment, options, file)
            axes, scale = where.frame or segment.text("REF_FRAME"), segment.time_system()
            found += read_covariances(segment.covariances, axes, scale, where, file)
    return found


class _Lines(NamedTuple):
    """The text of some rows of one segment."""

    segment: int
    states: bytes | memoryview
    covariances: bytes


class OemWriter(StateWriter):
    """Writes an OEM in keyword form, with a new segment at each manoeuvre."""

    format_name, version = "an OEM", "3.0"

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
        """Return the covariances of some rows of one segment. A plain OEM has none."""
        return b""

    def write(self, stream: BinaryIO, blocks: Iterable[list[_Lines]]) -> None:
        head = [
            f"CCSDS_OEM_VERS = {self.version}",
            *provenance(self.job, "COMMENT"),
            *self.identity.header_lines(),
        ]
        parts = itertools.chain.from_iterable(blocks)
        for segment, group in itertools.groupby(parts, lambda lines: lines.segment):
            stream.write("\n".join([*head, "", *self._metadata(self.segments[segment])]).encode())
            head = []
            # A segment's covariances come after all of its states.
            with tempfile.SpooledTemporaryFile(_MOST_BYTES_HELD) as waiting:
                for lines in group:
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
    """Writes version 1.0 (502.0-B-1), the only one that GMAT reads."""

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


class Covariances(Protocol):
    """What works out the covariances of a job's states, which is no task for a format."""

    def numpy_seconds(self) -> float: ...

    def matrices(self, seconds: Floats, frame: Frame) -> Floats: ...


class CovarianceOemWriter(OemWriter):
    """Writes an OEM with a covariance at every state, as screening services ask for.

    They are in the frame of the states, since readers differ on whether RTN axes rotate.
    """

    def __init__(self, job: Job, covariances_of: Callable[[Job], Covariances]) -> None:
        super().__init__(job)
        self._covariances = covariances_of(self.job)

    def numpy_seconds(self) -> float:
        return super().numpy_seconds() + self._covariances.numpy_seconds()

    def covariance_lines(self, table: RowBlock) -> bytes:
        seconds = table.numbers[0]
        triangles = self._covariances.matrices(seconds, self.frame)[:, *TRIANGLE]
        dates = self.epoch.plus(snapped(seconds, self.epoch)).utc_text()
        # In its last moments before re-entry an orbit has no covariance.
        known = np.isfinite(triangles).all(axis=1)
        entry = f"EPOCH = %s\nCOV_REF_FRAME = {self.frame}\n{_TRIANGLE_LINES}"
        rows = zip(dates[known].tolist(), triangles[known].tolist(), strict=True)
        return "".join(entry % (date, *triangle) for date, triangle in rows).encode()
