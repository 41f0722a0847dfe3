"""What the header of a catalogue CSV says: which column holds what, in which unit."""

import re
from fractions import Fraction
from typing import NamedTuple

from mainprob.errors import InputError, located, quoted
from mainprob.forces import COEFFICIENTS
from mainprob.readers.element_keys import (
    AMBIGUOUS,
    ELEMENT_GROUPS,
    ELEMENT_NAMES,
    ELEMENT_UNITS,
    squeezed,
)
from mainprob.readers.text import quantities
from mainprob.readers.text.quantities import LENGTH, SPEED
from mainprob.readers.text.reports import DateFormat, GmatTitle, gmat_title, report_clock
from mainprob.readers.text.sheet import Sheet

STATE = ("x", "y", "z", "vx", "vy", "vz")
POSITION = STATE[:3]
MEAN_GROUPS = tuple(tuple(f"mean_{key}" for key in group) for group in ELEMENT_GROUPS)
_AREA_TO_MASS = {"m2/kg": Fraction(1), "m2kg-1": Fraction(1), "m2_kg": Fraction(1)}
_ORBIT_UNITS = ELEMENT_UNITS | dict(zip(STATE, (LENGTH,) * 3 + (SPEED,) * 3, strict=True))
_MEAN_UNITS = {f"mean_{key}": units for key, units in ELEMENT_UNITS.items()}
UNITS = _ORBIT_UNITS | _MEAN_UNITS | dict.fromkeys(COEFFICIENTS, _AREA_TO_MASS)
_NAMES = (
    {f"mean{name}": f"mean_{key}" for name, key in ELEMENT_NAMES.items()}
    | ELEMENT_NAMES
    | {key: key for key in (*STATE, *COEFFICIENTS, "name", "epoch", "utc", "frame", "body")}
    | {"xdot": "vx", "ydot": "vy", "zdot": "vz", "objectname": "name", "epochutc": "epoch"}
    | {"refframe": "frame", "centername": "body", "timesystem": "scale", "timescale": "scale"}
)
_UNIT_SUFFIX = (
    r"(?i)(.+?)(?:\s*[\[(](.*)[\])]|[_ ](m2[_/]kg|k?m[_/]s|k?m|deg|degrees|rad|radians|°))"
)
_WIDE_BRACKETS = str.maketrans("（）［］", "()[]")
# Those of the output that say nothing new, and untitled ones.
_OWN_COLUMNS = (
    r"t_s|mean_\w+|sigma_\w+_km|(latitude|longitude)_deg|altitude_km|\w+\.Elapsed(Secs|Days)|"
    r"(.*_)?(azimuth_deg|elevation_deg|range_km|range_rate_km_s)|"
)
# In a catalogue these may be a launch or an observation; in a list of states they are its dates.
_LOOSE_DATES = ("time", "date", "datetime", "timestamp", "t", "timeutc", "utctime", "dateutc")

Groups = tuple[tuple[str, ...], ...]  # an orbit needs one key of each group


class Column(NamedTuple):
    number: int
    size: Fraction


class Header:
    def __init__(self, sheet: Sheet, states_wanted: bool) -> None:
        self.titles = sheet.header
        self.columns = _columns(sheet)
        self.date_key = next((key for key in ("epoch", "utc") if key in self.columns), None)
        self.clock = DateFormat()
        self._find_date(states_wanted or not self._forms())
        self.forms = self._forms()
        only_positions = tuple(key for key in STATE if key in self.columns) == POSITION
        if not self.forms and not (self.date_key and only_positions):
            raise InputError(_lack(self.titles, self.columns))

    @property
    def ruling_keys(self) -> tuple[str, ...]:
        """Those that make the orbit of a row with no empty cell."""
        return tuple(group[0] for group in self.forms[0]) if self.forms else POSITION

    @property
    def is_mean(self) -> bool:
        """Whether mean elements are all that it offers."""
        return self.ruling_keys[0].startswith("mean_")

    @property
    def gmat(self) -> list[GmatTitle]:
        titles = (gmat_title(self.titles[self.columns[key].number]) for key in self.ruling_keys)
        return [title for title in titles if title]

    @property
    def craft(self) -> str:
        """The name of the object, if the headings give it."""
        return self.gmat[0].craft if self.gmat else ""

    def ignored(self) -> list[str]:
        read = {column.number for column in self.columns.values()}
        return _ignored([title for n, title in enumerate(self.titles) if n not in read])

    def _forms(self) -> list[Groups]:
        """The ways in which a row can give its orbit. The earlier rules over the later."""
        means = (*MEAN_GROUPS[:-1], (*MEAN_GROUPS[-1], "mean_anomaly"))
        forms = [
            tuple(tuple(key for key in group if key in self.columns) for group in groups)
            for groups in (tuple((key,) for key in STATE), ELEMENT_GROUPS, means)
        ]
        return [form for form in forms if all(form)]

    def _find_date(self, loosely: bool) -> None:
        clocks = [
            (n, clock)
            for n, title in enumerate(self.titles)
            if (clock := report_clock(title.translate(_WIDE_BRACKETS)))
        ]
        # A calendar date has more digits than a count of days.
        clocks.sort(key=lambda found: found[1].day_zero is not None)
        for n, title in enumerate(self.titles if loosely else ()):
            if squeezed(title) in _LOOSE_DATES:
                clocks.append((n, DateFormat()))
        if clocks and self.date_key is None:
            self.date_key, (number, self.clock) = "epoch", clocks[0]
            self.columns["epoch"] = Column(number, Fraction(1))


def _title(cell: str) -> tuple[str | None, str]:
    """The key that a header cell names, and its unit."""
    cell = cell.translate(_WIDE_BRACKETS)
    if squeezed(cell) in _NAMES:
        return _NAMES[squeezed(cell)], ""
    if gmat := gmat_title(cell.strip()):
        key = _NAMES.get(gmat.parameter.lower())
        return (key if key in _ORBIT_UNITS else None), ""
    match = re.fullmatch(_UNIT_SUFFIX, cell.strip()[:200])
    return (_NAMES.get(squeezed(match[1])), match[2] or match[3] or "") if match else (None, "")


def is_catalogue_header(cells: list[str]) -> bool:
    return len({_title(cell)[0] for cell in cells} & {*_ORBIT_UNITS, *_MEAN_UNITS}) >= 3


def _ignored(titles: list[str]) -> list[str]:
    return [c for c in titles if _title(c)[0] is None and not re.fullmatch(_OWN_COLUMNS, c)]


def _columns(sheet: Sheet) -> dict[str, Column]:
    titles = list(map(_title, sheet.header))
    plain = {key for (key, _), cell in zip(titles, sheet.header, strict=True) if "." not in cell}
    units_row = _row_of_units(sheet, titles)
    columns: dict[str, Column] = {}
    for number, (key, unit) in enumerate(titles):
        if key is None or (key in plain and gmat_title(sheet.header[number])):
            continue
        if key in columns:
            raise InputError(f"columns {columns[key].number + 1} and {number + 1} both give {key}")
        with located(f"column {quoted(sheet.header[number])}"):
            unit = "" if key not in UNITS and unit.lower() in ("utc", "utcg") else unit
            size = quantities.unit_size(units_row.get(number) or unit, UNITS.get(key, {}))
            columns[key] = Column(number, size)
    return columns


def _row_of_units(sheet: Sheet, titles: list[tuple[str | None, str]]) -> dict[int, str]:
    """A row under the header with units or dashes and no number is part of the header."""
    pairs = enumerate(zip(titles, sheet.next_row(), strict=False))
    cells = {n: (key, cell.strip()) for n, ((key, _), cell) in pairs if key in UNITS and key}
    names = {n: quantities.unit_name(cell) for n, (_, cell) in cells.items()}
    units = {n for n, (key, _) in cells.items() if names[n] in UNITS[key]}
    dashes = {n for n, name in names.items() if re.fullmatch(r"[-=—]+|n/a", name)}
    if not (units or dashes) or any(re.search(r"\d", names[n]) for n in cells.keys() - units):
        return {}
    sheet.line += 1
    return {n: cell for n, (_, cell) in cells.items() if n not in dashes}


def _lack(titles: list[str], columns: dict[str, Column]) -> str:
    for cell in titles:
        plain = squeezed(re.split(r"[\[(_ ]", cell)[0])
        if plain in AMBIGUOUS:
            return f"column {quoted(cell)} is ambiguous: it {AMBIGUOUS[plain]}"
    missing = (
        [" or ".join(group) for group in groups if not set(group) & set(columns)]
        for groups in (ELEMENT_GROUPS, [(key,) for key in STATE], MEAN_GROUPS)
    )
    unread = ", ".join(map(quoted, _ignored(titles)[:5]))
    hint = f"; not understood: {unread}" if unread else ""
    fewest = min(missing, key=len)
    return f"the header has no column for {', nor for '.join(fewest)}{hint}"
