"""What the header of a catalogue CSV says: which column holds what, in which unit."""

import re
from fractions import Fraction
from typing import NamedTuple

from mainprob.errors import InputError, located, quoted
from mainprob.readers.element_keys import (
    AMBIGUOUS,
    ELEMENT_GROUPS,
    ELEMENT_NAMES,
    ELEMENT_UNITS,
    squeezed,
)
from mainprob.readers.text import quantities
from mainprob.readers.text.quantities import LENGTH, SPEED
from mainprob.readers.text.sheet import Sheet

STATE = ("x", "y", "z", "vx", "vy", "vz")
UNITS = ELEMENT_UNITS | dict(zip(STATE, (LENGTH,) * 3 + (SPEED,) * 3, strict=True))
_NAMES = (
    ELEMENT_NAMES
    | {key: key for key in (*STATE, "name", "epoch", "utc", "frame", "body")}
    | {"xdot": "vx", "ydot": "vy", "zdot": "vz", "objectname": "name", "epochutc": "epoch"}
    | {"refframe": "frame", "centername": "body", "timesystem": "scale", "timescale": "scale"}
)
_UNIT_SUFFIX = r"(?i)(.+?)(?:\s*[\[(](.*)[\])]|[_ ](k?m[_/]s|k?m|deg|degrees|rad|radians|°))"
_OWN_COLUMNS = r"t_s|mean_\w+|(latitude|longitude)_deg|altitude_km|"  # of the output, or untitled


class Column(NamedTuple):
    number: int
    size: Fraction


def _title(cell: str) -> tuple[str | None, str]:
    """The key that a header cell names, and its unit."""
    if squeezed(cell) in _NAMES:
        return _NAMES[squeezed(cell)], ""
    match = re.fullmatch(_UNIT_SUFFIX, cell.strip()[:200])
    return (_NAMES.get(squeezed(match[1])), match[2] or match[3] or "") if match else (None, "")


def is_catalogue_header(cells: list[str]) -> bool:
    return len({_title(cell.removeprefix("mean_"))[0] for cell in cells} & set(UNITS)) >= 3


def ignored(header: list[str]) -> list[str]:
    return [c for c in header if _title(c)[0] is None and not re.fullmatch(_OWN_COLUMNS, c)]


def columns_of(sheet: Sheet) -> dict[str, Column]:
    titles = list(map(_title, sheet.header))
    units_row = _row_of_units(sheet, titles)
    columns: dict[str, Column] = {}
    for number, (key, unit) in enumerate(titles):
        if key is None:
            continue
        if key in columns:
            raise InputError(f"columns {columns[key].number + 1} and {number + 1} both give {key}")
        with located(f"column {quoted(sheet.header[number])}"):
            unit = "" if key not in UNITS and unit.lower() == "utc" else unit
            size = quantities.unit_size(units_row.get(number) or unit, UNITS.get(key, {}))
            columns[key] = Column(number, size)
    _check_complete(sheet.header, columns)
    return columns


def _row_of_units(sheet: Sheet, titles: list[tuple[str | None, str]]) -> dict[int, str]:
    """A row under the header with a unit and no number is taken as part of the header."""
    pairs = enumerate(zip(titles, sheet.next_row(), strict=False))
    cells = {n: (key, cell.strip()) for n, ((key, _), cell) in pairs if key in UNITS and key}
    if any(re.search(r"\d", cell) for _, cell in cells.values()) or not any(
        quantities.unit_name(cell) in UNITS[key] for key, cell in cells.values()
    ):
        return {}
    sheet.line += 1
    return {number: cell for number, (_, cell) in cells.items()}


def _check_complete(header: list[str], columns: dict[str, Column]) -> None:
    missing = [group for group in ELEMENT_GROUPS if not set(group) & set(columns)]
    lacking = [key for key in STATE if key not in columns]
    if not (missing and lacking):
        return
    if "mean_e" in header:
        raise InputError("a catalogue holds osculating elements or states; mean ones are not read")
    for cell in header:
        plain = squeezed(re.split(r"[\[(_ ]", cell)[0])
        if plain in AMBIGUOUS:
            raise InputError(f"column {quoted(cell)} is ambiguous: it {AMBIGUOUS[plain]}")
    wanted = lacking if len(lacking) < len(missing) else [" or ".join(g) for g in missing]
    unread = ", ".join(map(quoted, ignored(header)[:5]))
    hint = f"; not understood: {unread}" if unread else ""
    raise InputError(f"the header has no column for {', nor for '.join(wanted)}{hint}")
