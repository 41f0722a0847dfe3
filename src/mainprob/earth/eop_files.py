"""A user's file of the Earth's orientation: the IERS's finals2000A or C04, or CelesTrak's."""

import codecs
import re
from collections.abc import Iterator

import numpy as np

from mainprob.base.arrays import Floats
from mainprob.base.numerals import number_or_nan
from mainprob.earth import iers
from mainprob.errors import InputError, quoted

_EXPECTED = "an IERS finals2000A or C04 file, or CelesTrak's EOP file"
_NAMES = "the MJD", "UT1-UTC", "the pole's x", "the pole's y"
_LIMITS = (37_000, 200_000), (-1_000, 1_000), (-2, 2), (-2, 2)
_HEADINGS = "mjd", "ut1-utc", "x", "y"
_FINALS_WIDTH = 165
_LARGEST_FILE = 2**26
# The year, month and day, and in the newer C04 files the hour, before the MJD.
_DATE = re.compile(r"\s*\d{4}(?:\s+\d\d?){2,3}\s+(?=\d{5})")

# The number of a line, and the text of each of `_NAMES` in it.
_Rows = Iterator[tuple[int, list[str]]]


def read_eop_file(path: str) -> Floats:
    lines = _lines(path)
    first = next((line for line in lines.values()), "")
    if re.search(r"(?i)\bmjd\b.*[,;\t]", first):
        found = _csv_rows(lines, path)
    elif any(map(_DATE.match, lines.values())):
        found = _series_rows(lines)
    elif re.fullmatch(r" *\d{5}\.\d\d", first[iers.BULLETIN_A[0]]) or not first:
        found = _finals_rows(lines)
    else:
        raise InputError(f"{path}: starts with {quoted(first)}; expected {_EXPECTED}")
    rows: list[list[float]] = []
    for number, cells in found:
        row = _numbers(cells, place := f"{path}: line {number}")
        if rows and not 0 < row[0] - rows[-1][0] <= 5:
            raise InputError(
                f"{place}: MJD {row[0]:g} does not follow {rows[-1][0]:g}; "
                "expected a row for each day, in order"
            )
        rows.append(row)
    if len(rows) < 2:
        raise InputError(f"{path}: has fewer than two days of values; expected {_EXPECTED}")
    return iers.on_atomic_time(np.array(rows).T, path)


def _lines(path: str) -> dict[int, str]:
    """By number, without comments and blank lines."""
    try:
        with open(path, "rb") as file:
            data = file.read(_LARGEST_FILE)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}; expected {_EXPECTED}, or none") from None
    is_wide = data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    lines = data.decode("utf-16" if is_wide else "utf-8-sig", "replace").splitlines()
    return {n: line for n, line in enumerate(lines, 1) if line.strip()[:1] not in ("", "#")}


def _finals_rows(lines: dict[int, str]) -> _Rows:
    """Bulletin B where it is given, else Bulletin A. The last lines have only their dates."""
    for number, line in lines.items():
        if line[15:].strip() or not line[7:15].replace(".", "").isdigit():
            is_final = len(line) >= _FINALS_WIDTH and all(line[f].strip() for f in iers.BULLETIN_B)
            fields = iers.BULLETIN_B if is_final else iers.BULLETIN_A
            yield number, [line[field] if len(line) >= field.stop else "" for field in fields]


def _series_rows(lines: dict[int, str]) -> _Rows:
    """C04 and CelesTrak's text, between headings. More follows UT1 − UTC, unless it was cut."""
    for number, line in lines.items():
        if date := _DATE.match(line):
            mjd, x, y, ut1, after, *_ = *line[date.end() :].split(), *[""] * 4
            yield number, [mjd, ut1 if after else "", x, y]


def _csv_rows(lines: dict[int, str], path: str) -> _Rows:
    """CelesTrak's has commas, and the IERS's has semicolons and ends in rows with only dates."""
    (_, header), *rows = lines.items()
    delimiter = max(",;\t", key=header.count)

    def cells_of(line: str) -> list[str]:
        return [cell.strip(' \t"') for cell in line.split(delimiter)]

    headings = [cell.removesuffix("_pole") for cell in cells_of(header.lower())]
    if missing := [heading.upper() for heading in _HEADINGS if heading not in headings]:
        raise InputError(f"{path}: has no column {missing[0]}; expected {_EXPECTED}")
    columns = list(map(headings.index, _HEADINGS))
    for number, line in rows:
        if len(cells := cells_of(line)) < len(headings):
            raise InputError(f"{path}: line {number}: has fewer columns than the header")
        if any(cells[column] for column in columns[1:]):
            yield number, [cells[column] for column in columns]


def _numbers(cells: list[str], place: str) -> list[float]:
    row = []
    for name, cell, (low, high) in zip(_NAMES, cells, _LIMITS, strict=True):
        value = number_or_nan(cell)
        if not low <= value <= high:
            raise InputError(f"{place}: has {quoted(cell.strip())} where {name} should be")
        row.append(value)
    return row
