"""The CCSDS orbit ephemeris message (502.0-B-3)."""

import itertools
import shutil
import tempfile
from collections.abc import Iterable
from typing import BinaryIO, NamedTuple

import numpy as np

from mainprob.tables.job import Job, Table
from mainprob.tables.segments import SmoothSpan, snapped
from mainprob.writers.interchange import StateWriter, provenance, state_decimals
from mainprob.writers.text.layout import Style
from mainprob.writers.text.lines import format_rows

_GMAT_FRAMES = "EME2000", "TOD"
_MOST_BYTES_HELD = 2**26


class _Lines(NamedTuple):
    """Of some rows of one segment."""

    segment: int
    states: bytes | memoryview
    covariances: bytes


class OemWriter(StateWriter):
    kind, version = "an OEM", "3.0"

    def block(self, table: Table) -> list[_Lines]:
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

    def covariance_lines(self, table: Table) -> bytes:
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
            self.notes.append(f"GMAT does not read {self.frame}; for it, take --frame EME2000")

    def cause_for_eme2000(self, job: Job) -> str | None:
        frame = job.axes[0]
        if job.frame is None and frame not in (None, *_GMAT_FRAMES):
            return f"GMAT does not read {frame}"
        return super().cause_for_eme2000(job)
