"""Rows of states as JSON: an array with an object on each line, in the CSV's names and digits."""

import csv
import io
import json
from collections.abc import Iterable
from typing import Any, BinaryIO

from mainprob.formats.table.csv import CsvWriter
from mainprob.propagation.rows import Job, RowBlock


class JsonWriter(CsvWriter):
    """Writes the cells of the CSV, with the texts quoted and null for a blank."""

    def __init__(self, job: Job) -> None:
        super().__init__(job)
        self.header, self.footer = b"[", b"\n]\n"
        self._text_columns = {"name", "utc", *job.texts}

    def block(self, table: RowBlock) -> bytes:
        lines = io.StringIO(bytes(super().block(table)).decode())
        objects = []
        for row, owner in zip(csv.DictReader(lines, self.job.columns), table.owner, strict=True):
            if table.names:
                row["name"] = table.names[owner]  # without a spreadsheet's apostrophe
            members = ", ".join(self._member(key, cell) for key, cell in row.items())
            objects.append(f"\n{{{members}}}")
        return ",".join(objects).encode()

    def write(self, stream: BinaryIO, blocks: Iterable[Any]) -> None:
        super().write(stream, (b"," + block if n else block for n, block in enumerate(blocks)))

    def _member(self, key: str, cell: str) -> str:
        value = json.dumps(cell) if key in self._text_columns else cell
        return f"{json.dumps(key)}: {value if cell else 'null'}"
