"""The CCSDS orbit ephemeris message (502.0-B-3)."""

import datetime
from collections.abc import Iterable
from typing import Any, BinaryIO

from mainprob.errors import quoted
from mainprob.tables.job import Job, Table
from mainprob.writers.interchange import StateWriter, plain, provenance, state_decimals
from mainprob.writers.text.layout import Style
from mainprob.writers.text.lines import format_rows


class OemWriter(StateWriter):
    kind, version = "an OEM", "3.0"

    def __init__(self, job: Job) -> None:
        super().__init__(job)
        orbit, designator = self.job.orbit, self.job.orbit.metadata.designator
        self._name = self._held("name", str(orbit.name or ""))
        self._identifier = self._held("designator", "" if designator is None else str(designator))

    def _held(self, what: str, text: str) -> str:
        held = plain(text)
        if held != text.strip():
            self.notes.append(
                f"an OEM holds only ASCII: the {what} {quoted(text)} is written as {quoted(held)}"
            )
        return held or "UNKNOWN"

    def write(self, stream: BinaryIO, blocks: Iterable[Any]) -> None:
        self.header = self._header()
        super().write(stream, blocks)

    def _header(self) -> bytes:
        job, epoch = self.job, self.epoch
        first, last = (
            epoch.plus(job.table(range(row, row + 1)).numbers[0, 0]).utc_text()
            for row in (0, job.rows - 1)
        )
        interpolation = ["INTERPOLATION = LAGRANGE", f"INTERPOLATION_DEGREE = {self.degree}"]
        lines = [
            f"CCSDS_OEM_VERS = {self.version}",
            *provenance(job, "COMMENT"),
            f"CREATION_DATE = {datetime.datetime.now(datetime.UTC):%Y-%m-%dT%H:%M:%S}",
            "ORIGINATOR = MAINPROB",
            "",
            "META_START",
            f"OBJECT_NAME = {self._name}",
            f"OBJECT_ID = {self._identifier}",
            "CENTER_NAME = EARTH",
            f"REF_FRAME = {self.frame}",
            "TIME_SYSTEM = UTC",
            f"START_TIME = {first}",
            f"STOP_TIME = {last}",
            *(interpolation if self.degree else []),
            "META_STOP",
        ]
        return ("\n".join(lines) + "\n\n").encode()

    def block(self, table: Table) -> bytes | memoryview:
        return format_rows(
            table._replace(numbers=table.numbers[1:]), Style(state_decimals(table), " ", "")
        )


class Oem1Writer(OemWriter):
    """Version 1.0 (502.0-B-1), the only one that GMAT reads."""

    version = "1.0"
