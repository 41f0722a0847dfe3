"""Finding the times in a list or a table, and what their heading says of them."""

import csv
import re
from collections.abc import Iterator
from functools import partial

from mainprob.base.messages import Messages
from mainprob.errors import InputError, quoted
from mainprob.readers.text.decoding import numbered_lines
from mainprob.readers.times.formats import DateFormat, rollover_warnings
from mainprob.readers.times.headings import Heading, time_heading, week_columns
from mainprob.time.dates import read_date

Line = tuple[int, str]  # with its number

_MOST_TITLE_LINES = 10
# A comment, or a spreadsheet's empty row. Its #N/A or #VALUE! stands where a time was meant.
_SKIPPED = re.compile(r"#(?!N/A|[A-Z/0]+[!?])|[,;\s]*$")


def time_column(file: str, text: str, messages: Messages) -> tuple[Heading, list[Line]]:
    """The heading of the times, and their cells. Without headings, they are the first column."""
    lines = [line for line in numbered_lines(text) if not _SKIPPED.match(line[1])]
    for top, (number, line) in enumerate(lines[:_MOST_TITLE_LINES]):
        delimiter = _delimiter(line)
        names = [_bare(name) for name in next(_rows(file, [(number, line)], delimiter))[1]]
        if any(map(_has_time, names)):
            break
        headings = {n: found for n, name in enumerate(names) if (found := time_heading(name))}
        body = partial(_rows, file, lines[top + 1 :], delimiter)
        if (weeks := week_columns(names)) and "utc" not in map(str.lower, names):
            week, into = (list(_cells(file, body(), n, len(names), delimiter)) for n in weeks[0])
            messages.warn(*rollover_warnings(file, (cell for _, cell in week)))
            cells = list(_week_dates(file, week, into, weeks[1]))
            return Heading(names[weeks[0][0]], DateFormat("GPS")), cells
        if headings:
            column = _best(headings, file, messages)
            return headings[column], list(_cells(file, body(), column, len(names), delimiter))
    if lines and _delimiter(lines[0][1]) and not any(map(str.isdigit, lines[0][1])):
        raise InputError(
            f"{file}:{lines[0][0]}: no column is headed as times; name it utc, jd, mjd or t_s"
        )
    delimiter = _delimiter(lines[0][1]) if lines else ""
    return Heading(), [(number, _first_cell(line, delimiter)) for number, line in lines]


def _week_dates(file: str, weeks: list[Line], into: list[Line], form: DateFormat) -> Iterator[Line]:
    for (number, week), (_, time) in zip(weeks, into, strict=True):
        if not _is_date(date := form.date(week, time)):
            raise InputError(f"{file}:{number}: {quoted(date)} is no GPS week and time into it")
        yield number, date


def _best(headings: dict[int, Heading], file: str, messages: Messages) -> int:
    """Dates hold for any orbit, while seconds may have been counted from another's epoch."""
    columns = [column for column in headings if headings[column].format] or list(headings)
    for column in columns:
        if headings[column].text.lower() == "utc":
            return column
    if len(columns) > 1:
        messages.warn(
            f"{file}: has several columns of times; took {quoted(headings[columns[0]].text)}"
        )
    return columns[0]


def _cells(
    file: str, rows: Iterator[tuple[int, list[str]]], column: int, width: int, delimiter: str
) -> Iterator[Line]:
    for count, (number, row) in enumerate(rows):
        if len(row) <= column or (any(row[width:]) and (column or not _is_date(row[0]))):
            raise InputError(f"{file}:{number}: has {len(row)} cells, not {width}")
        if not count and _has_clock_apart(row):
            raise InputError(f"{file}:{number}: give the date and its time of day in one column")
        cell = _bare(row[column])
        is_decimal = delimiter == ";" and re.fullmatch(r"[-+]?\d+,\d+", cell)
        yield number, cell.replace(",", ".") if is_decimal else cell


def _delimiter(line: str) -> str:
    return next((mark for mark in "\t;," if mark in line.partition(" #")[0]), "")


def _rows(file: str, lines: list[Line], delimiter: str) -> Iterator[tuple[int, list[str]]]:
    if not delimiter:
        yield from ((number, [line]) for number, line in lines)
        return
    reader = csv.reader((line for _, line in lines), delimiter=delimiter, skipinitialspace=True)
    first = 0
    try:
        for row in reader:
            yield lines[first][0], row
            first = reader.line_num
    except csv.Error as error:
        raise InputError(f"{file}:{lines[first][0]}: {error}") from None


def _first_cell(line: str, delimiter: str) -> str:
    """A comma may also belong to a date, or be the mark in 1,5 or 1,000, which is refused later."""
    whole = _bare(line)
    if not delimiter or delimiter not in whole:
        return whole
    if delimiter == "," and (re.match(r"[-+]?[\d.]+,\d", whole) or _is_date(whole)):
        return whole
    if line.startswith('"'):
        return line[1:].partition('"')[0]
    cells = whole.split(delimiter)
    return whole if _has_clock_apart(cells) else _bare(cells[0])


def _bare(cell: str) -> str:
    """Without quotes or a comment."""
    return (cell[:1] + cell[1:].partition("#")[0]).strip().strip('"')


def _has_clock_apart(row: list[str]) -> bool:
    """Whether a row has a time of day in a cell of its own, and none with its date."""
    clocks = [re.fullmatch(r"\d\d?:\d\d(:[\d.]+)?Z?", cell.strip()) for cell in row if ":" in cell]
    return bool(clocks) and all(clocks) and any(map(_is_date, row))


def _has_time(cell: str) -> bool:
    return bool(re.match(r"[-+−.]*\d|m?jd\W*\d", cell, re.I)) or _is_date(cell)


def _is_date(cell: str) -> bool:
    try:
        read_date(cell, "UTC")
    except InputError:
        return False
    return True
