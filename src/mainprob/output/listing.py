"""The one renderer of a result `Table`: as CSV, as JSON, or through a command's view.

A view is a function that draws a result on a `terminal.Screen`. That module imports rich, so it is
loaded only once a view is drawn. A view needs it for types alone.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager, nullcontext
from functools import lru_cache
from typing import TYPE_CHECKING, Any, NamedTuple, TypeVar

from mainprob.aliases import Floats
from mainprob.codes import Code
from mainprob.formats.table.csv import cell
from mainprob.messages import without
from mainprob.output.destination import choose_format, is_stdout, open_output, write_bytes
from mainprob.results import Table

if TYPE_CHECKING:
    from mainprob.output.terminal import Screen

Result = TypeVar("Result")
Rows = TypeVar("Rows", bound=Table | Iterable[Table])

_SUFFIXES = {".csv": "csv", ".txt": "table", ".json": "json"}


class Digits(NamedTuple):
    """How CSV and JSON round a table's floats. By default they keep every digit."""

    decimals: int | None = None
    padded: bool = False  # with trailing zeros, up to the decimals
    significant: int | None = None
    small: tuple[str, ...] = ()  # columns that get six significant digits instead

    def texts(self, values: Floats, blank: str) -> list[str]:
        """Format a column, with `blank` for whatever is not finite."""
        numbers = (values if self.decimals is None else values.round(self.decimals) + 0.0).tolist()
        if self.significant:
            numbers = [float(f"{value:.{self.significant}g}") for value in numbers]
        form = f"%.{self.decimals}f" if self.padded else "%r"
        return [form % value if math.isfinite(value) else blank for value in numbers]


def listing_format(path: str | None, named: str | None) -> str:
    """Choose csv, json or table. Call it before the work, since it refuses an unknown suffix."""
    return choose_format(path, named, _SUFFIXES)


def write_table(
    rows: Rows,
    path: str | None,
    format: str,
    view: Callable[[Screen, Rows], None],
    digits: Digits = Digits(),  # noqa: B008  (it is immutable)
) -> None:
    """Write a table to a file or to standard output, in a format from `listing_format`.

    `rows` may also be one or more blocks of a table, each of which is written as it comes. For a
    terminal, `view` gets `rows` as they are.
    """
    if format == "table":
        show(rows, path, view)
        return
    blocks: Iterable[Any] = [rows] if isinstance(rows, Table) else rows
    with open_output(path) as stream:
        for text in (_csv if format == "csv" else _json)(blocks, digits):
            stream.write(text.encode())
            stream.flush()


def show(result: Result, path: str | None, view: Callable[[Screen, Result], None]) -> None:
    """Draw a result for a terminal, and write that to a file or to standard output."""
    from mainprob.output.terminal import Screen

    screen = Screen(is_stdout(path))
    view(screen, result)
    write_bytes(path, screen.encoded())


def said_by_view(format: str, code: Code) -> AbstractContextManager[None]:
    """Drop the notes of a block that have this code if a view is drawn, since that says as much."""
    return without(code) if format == "table" else nullcontext()


def _csv(blocks: Iterable[Table], digits: Digits) -> Iterator[str]:
    quote = lru_cache(2**18)(cell)  # a screening names each object many times
    for count, table in enumerate(blocks):
        lines = [] if count else [",".join(table)]
        lines += map(",".join, _cells(table, digits, quote, "{}Z", ""))
        yield "\n".join([*lines, ""])


def _json(blocks: Iterable[Table], digits: Digits) -> Iterator[str]:
    """Yield an array with an object on each line."""
    import json

    opening = "["
    for table in blocks:
        form = "\n{" + ", ".join(f'"{key}": %s' for key in table) + "}"
        if table.size:
            rows = _cells(table, digits, json.dumps, '"{}Z"', "null")
            yield opening + ",".join(form % row for row in rows)
            opening = ","
    yield "[]\n" if opening == "[" else "\n]\n"


def _cells(
    table: Table, digits: Digits, quote: Callable[[str], str], date_form: str, blank: str
) -> Iterator[tuple[str, ...]]:
    """Format each row's cells. The arguments after `digits` are all that CSV and JSON differ in."""

    def texts(key: str) -> list[str]:
        values = table[key]
        if key in table.seconds:
            return [date_form.format(date) if date else blank for date in table.utc_texts(key)]
        if values.dtype.kind == "f":
            return (Digits(significant=6) if key in digits.small else digits).texts(values, blank)
        if values.dtype.kind in "biu":
            return [str(value).lower() for value in values.tolist()]
        return [quote(text) if text else blank for text in values.tolist()]

    return zip(*map(texts, table), strict=True)
