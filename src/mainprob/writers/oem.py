"""The CCSDS orbit ephemeris message (502.0-B-3)."""

import datetime
from collections.abc import Iterable
from typing import Any, BinaryIO

from mainprob.tables.job import Table
from mainprob.writers.interchange import StateWriter, plain, provenance, state_decimals
from mainprob.writers.text.layout import Style
from mainprob.writers.text.lines import format_rows


class OemWriter(StateWriter):
    kind = "an OEM"

    def write(self, stream: BinaryIO, blocks: Iterable[Any]) -> None:
        self.header = self._header()
        super().write(stream, blocks)

    def _header(self) -> bytes:
        job, epoch, (frame, frozen) = self.job, self.epoch, self.axes
        designator = job.orbit.details.designator
        identifier = "" if designator is None else str(designator)
        first, last = (
            epoch.plus(job.table(range(row, row + 1)).numbers[0, 0]).utc_text()
            for row in (0, job.rows - 1)
        )
        lines = [
            "CCSDS_OEM_VERS = 3.0",
            f"COMMENT {provenance(job)}",
            f"CREATION_DATE = {datetime.datetime.now(datetime.UTC):%Y-%m-%dT%H:%M:%S}",
            "ORIGINATOR = MAINPROB",
            "",
            "META_START",
            f"OBJECT_NAME = {plain(str(job.orbit.name or '')) or 'UNKNOWN'}",
            f"OBJECT_ID = {plain(identifier) or 'UNKNOWN'}",
            "CENTER_NAME = EARTH",
            f"REF_FRAME = {frame}",
            *([f"REF_FRAME_EPOCH = {frozen.utc_text()}"] if frozen else []),
            "TIME_SYSTEM = UTC",
            f"START_TIME = {first}",
            f"STOP_TIME = {last}",
            "META_STOP",
        ]
        return ("\n".join(lines) + "\n\n").encode()

    def block(self, table: Table) -> bytes | memoryview:
        return format_rows(
            table._replace(numbers=table.numbers[1:]), Style(state_decimals(table), " ", "")
        )
