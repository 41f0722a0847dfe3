"""Rows of states as JSON: an array with an object on each line, in the CSV's names and digits."""

import json
from collections.abc import Iterable
from typing import Any, BinaryIO

from mainprob.formats.table.csv import CsvWriter, format_rows
from mainprob.propagation.rows import Job, RowBlock


class JsonWriter(CsvWriter):
    """Puts the dates and the numbers of the CSV into a template of an object."""

    def __init__(self, job: Job) -> None:
        super().__init__(job)
        self.header, self.footer = b"[", b"\n]\n"
        forms = {"utc": '"%s"'} | {key: json.dumps(text or None) for key, text in job.texts.items()}
        members = (f"{json.dumps(key)}: {forms.get(key, '%s')}" for key in job.columns)
        self._template = "\n{" + ", ".join(members) + "}"

    def block(self, table: RowBlock) -> bytes:
        text = str(format_rows(table._replace(names=None), self.style), "ascii")
        lines = text.replace("inf", "null").splitlines()  # JSON has none, for a parabola's axis
        names = [[json.dumps(name or None)] for name in table.names or ()] or [[]]
        rows = zip(table.owner.tolist(), lines, strict=True)
        return ",".join(self._template % (*names[n], *line.split(",")) for n, line in rows).encode()

    def write(self, stream: BinaryIO, blocks: Iterable[Any]) -> None:
        super().write(stream, (b"," + block if n else block for n, block in enumerate(blocks)))
