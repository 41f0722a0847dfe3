"""CSV: one header line, then rows."""

import math
import re
from collections.abc import Iterable, Sequence

import numpy as np

from mainprob.tables.job import Job, Table
from mainprob.writers.text.layout import Style
from mainprob.writers.text.lines import format_rows
from mainprob.writers.writer import Writer


def cell(text: str) -> str:
    """Quoted if it must be, and with an apostrophe before what a spreadsheet would calculate."""
    if text.startswith(("=", "+", "-", "@")):
        text = "'" + text
    # Some spreadsheets split at semicolons, which would let a formula start there.
    return '"' + text.replace('"', '""') + '"' if re.search('[",;]', text) else text


def _decimals(column: str) -> int:
    """Enough for 1 µm and 1 nm/s, also from the elements of a large orbit."""
    if column == "t_s":
        return -10
    return (
        9 if column.endswith(("_km", "_kg")) else 12 if column.endswith(("_deg", "_km_s")) else 15
    )


class CsvWriter(Writer):
    def __init__(self, job: Job) -> None:
        super().__init__(job)
        self.header = (",".join(job.columns) + "\n").encode()
        self._style = Style([_decimals(column) for column in job.number_columns])

    def block(self, table: Table) -> bytes | memoryview:
        if table.names and re.search(r'[",;]|\n[-=+@]', "\n".join(["", *table.names])):
            table = table._replace(names=[cell(name) for name in table.names])
        lines = format_rows(table, self._style)
        columns = self.job.columns
        for column, text in self.job.texts.items():
            later = [
                name for name in columns[columns.index(column) :] if name not in self.job.texts
            ]
            lines = _with_text(lines, cell(text), len(later))
        return lines


def _with_text(lines: bytes | memoryview, text: str, numbers_after: int) -> bytes:
    """A cell in every line. It is placed from the end, since a name may hold commas."""
    added = f",{text}".encode()
    if not numbers_after:
        return bytes(lines).replace(b"\n", added + b"\n")
    characters = np.frombuffer(lines, np.uint8).copy()
    commas, ends = (np.flatnonzero(characters == ord(mark)) for mark in ",\n")
    characters[commas[np.searchsorted(commas, ends) - numbers_after]] = 0xFF  # never in UTF-8
    return characters.tobytes().replace(b"\xff", added + b",")


def records_csv(columns: Sequence[str], records: Iterable[Sequence[str | float]]) -> bytes:
    """A short table of text, truth values and numbers. NaN is an empty cell."""
    lines = [",".join(map(_spelt, record)) for record in (columns, *records)]
    return ("\n".join(lines) + "\n").encode()


def _spelt(value: str | float) -> str:
    if isinstance(value, str):
        return cell(value)
    if isinstance(value, bool):
        return "true" if value else "false"
    return "" if math.isnan(value) else repr(float(value))
