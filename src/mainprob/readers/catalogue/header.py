"""What the header of a catalogue CSV says: which column holds what, in which unit."""

import re
from collections.abc import Iterable
from fractions import Fraction
from typing import NamedTuple

from mainprob.errors import InputError, located, quoted
from mainprob.forces import COEFFICIENTS
from mainprob.readers.catalogue.dates import DATE_ADVICE, DateColumns, date_columns
from mainprob.readers.element_keys import (
    AMBIGUOUS,
    ELEMENT_GROUPS,
    ELEMENT_NAMES,
    ELEMENT_UNITS,
    squeezed,
)
from mainprob.readers.telemetry.headings import Component, component, sigma_column, state_columns
from mainprob.readers.text import quantities
from mainprob.readers.text.quantities import AREA_TO_MASS, LENGTH, SPEED
from mainprob.readers.text.reports import GmatTitle, gmat_title
from mainprob.readers.text.sheet import Sheet

STATE = ("x", "y", "z", "vx", "vy", "vz")
POSITION = STATE[:3]
SIGMAS = ("sigma", "sigmax", "sigmay", "sigmaz")
MEAN_GROUPS = tuple(tuple(f"mean_{key}" for key in group) for group in ELEMENT_GROUPS)
_ORBIT_UNITS = ELEMENT_UNITS | dict(zip(STATE, (LENGTH,) * 3 + (SPEED,) * 3, strict=True))
_MEAN_UNITS = {f"mean_{key}": units for key, units in ELEMENT_UNITS.items()}
UNITS = _ORBIT_UNITS | _MEAN_UNITS | dict.fromkeys(COEFFICIENTS, AREA_TO_MASS)
UNITS |= dict.fromkeys(SIGMAS, LENGTH)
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

Groups = tuple[tuple[str, ...], ...]  # an orbit needs one key of each group


class Column(NamedTuple):
    number: int
    size: Fraction


class Header:
    def __init__(self, titles: list[str], units: dict[int, str], first_row: list[str]) -> None:
        self.titles, self._first_row = titles, first_row
        self.columns: dict[str, Column] = {}
        self.unitless: set[str] = set()  # the keys whose unit is not stated
        self.components: list[Component] = []  # those of the state that have a receiver's headings
        self.dates: DateColumns | None = None
        self._add_known(units)
        if not self._forms():
            self._add_components(units)
        self.forms = self._forms()

    def find_dates(self, states_wanted: bool) -> None:
        """In a list of states, any heading of times is that of their dates."""
        stated = next((self.columns[k].number for k in ("epoch", "utc") if k in self.columns), None)
        loosely = states_wanted or not self.forms or bool(self.components)
        titles = [title.translate(_WIDE_BRACKETS) for title in self.titles]
        self.dates = date_columns(titles, self._first_row, stated, loosely)

    @property
    def is_whole(self) -> bool:
        """Whether it has orbits, or at least dated positions."""
        only_positions = tuple(key for key in STATE if key in self.columns) == POSITION
        return bool(self.forms or (self.dates and only_positions))

    @property
    def is_cartesian(self) -> bool:
        return self.ruling_keys[:3] == POSITION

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
    def spacecraft(self) -> str:
        """The name of the object, if the headings give it."""
        return self.gmat[0].spacecraft if self.gmat else ""

    @property
    def _read(self) -> set[int]:
        dates = self.dates.numbers if self.dates else []
        return {*dates, *(column.number for column in self.columns.values())}

    def ignored(self) -> list[str]:
        rest = [title for n, title in enumerate(self.titles) if n not in self._read]
        return [c for c in rest if _title(c)[0] is None and not re.fullmatch(_OWN_COLUMNS, c)]

    def _forms(self) -> list[Groups]:
        """The ways in which a row can give its orbit. The earlier rules over the later."""
        means = (*MEAN_GROUPS[:-1], (*MEAN_GROUPS[-1], "mean_anomaly"))
        forms = [
            tuple(tuple(key for key in group if key in self.columns) for group in groups)
            for groups in (tuple((key,) for key in STATE), ELEMENT_GROUPS, means)
        ]
        return [form for form in forms if all(form)]

    def _add_known(self, units: dict[int, str]) -> None:
        titles = list(map(_title, self.titles))
        plain = {key for (key, _), cell in zip(titles, self.titles, strict=True) if "." not in cell}
        for number, (key, unit) in enumerate(titles):
            if key is None or (key in plain and gmat_title(self.titles[number])):
                continue
            if key in self.columns:
                raise InputError(
                    f"columns {self.columns[key].number + 1} and {number + 1} both give {key}"
                )
            is_scale = key not in UNITS and unit.lower() in ("utc", "utcg")
            self._add(key, number, units.get(number) or ("" if is_scale else unit))
        for number, title in enumerate(self.titles if "x" in self.columns else ()):
            self._add_sigma(number, title, units)

    def _add_components(self, units: dict[int, str]) -> None:
        has_position = all(key in self.columns for key in POSITION)
        taken = {column.number for column in self.columns.values()}
        free = ["" if n in taken else title for n, title in enumerate(self.titles)]
        for number, part in state_columns(free, has_position).items():
            if part.key not in self.columns:
                self.components.append(part)
                self._add(part.key, number, units.get(number) or part.size)
        for number, title in enumerate(free if self.components else ()):
            self._add_sigma(number, title, units)

    def _add_sigma(self, number: int, title: str, units: dict[int, str]) -> None:
        if (sigma := sigma_column(title)) and sigma[0] not in self.columns:
            self._add(sigma[0], number, units.get(number) or sigma[1])

    def _add(self, key: str, number: int, unit: str | Fraction | None) -> None:
        if not unit:
            self.unitless.add(key)
        if not isinstance(unit, Fraction):
            with located(f"column {quoted(self.titles[number])}"):
                unit = quantities.unit_size(unit or "", UNITS.get(key, {}))
        self.columns[key] = Column(number, unit)

    def lack(self) -> str:
        """Which columns were understood, and which is missing."""
        for cell in self.titles:
            plain = squeezed(re.split(r"[\[(_ ]", cell)[0])
            if plain in AMBIGUOUS:
                return f"column {quoted(cell)} is ambiguous: it {AMBIGUOUS[plain]}"
        known = [self.titles[n] for n in sorted(self._read)]
        parts = [f"the header has no column for {self._missing()}"]
        if any(re.match(r"(?i)lat(itude)?(?![a-z])", title.strip()) for title in self.titles):
            parts.append(
                "latitude, longitude and height are not read, since a receiver's height may be "
                "above the geoid, up to 100 m from the ellipsoid: log its ECEF position"
            )
        for what, titles in (("understood", known), ("not understood", self.ignored())):
            parts += [f"{what}: {', '.join(map(quoted, titles[:8]))}"] if titles else []
        return "; ".join(parts)

    def _missing(self) -> str:
        def absent(groups: Iterable[tuple[str, ...]]) -> list[str]:
            return [" or ".join(group) for group in groups if not set(group) & set(self.columns)]

        position, velocity = (absent((key,) for key in keys) for keys in (POSITION, STATE[3:]))
        elements = min(map(absent, (ELEMENT_GROUPS, MEAN_GROUPS)), key=len)
        if position and len(elements) < len(position + velocity):
            return ", nor for ".join(elements)
        if position:
            return f"{', '.join(position)} of the position, as in x_km, ecef_x or pos_x_m"
        if len(velocity) < 3:
            return ", nor for ".join(velocity)
        return f"the dates of its positions ({DATE_ADVICE})"


def header_of(sheet: Sheet, states_wanted: bool) -> Header:
    units = _row_of_units(sheet)
    header = Header(sheet.header, units, sheet.next_row())
    header.find_dates(states_wanted)
    if not header.is_whole:
        raise InputError(header.lack())
    return header


def what_it_lacks(titles: list[str], first_row: list[str]) -> str:
    header = Header(titles, {}, first_row)
    header.find_dates(True)
    return header.lack()


def _title(cell: str) -> tuple[str | None, str]:
    """The key that a header cell names, and its unit."""
    cell = cell.translate(_WIDE_BRACKETS)
    if squeezed(cell) in _NAMES:
        return _NAMES[squeezed(cell)], ""
    if gmat := gmat_title(cell.strip()):
        key = _NAMES.get(gmat.parameter.lower())
        return (key if key in _ORBIT_UNITS else None), ""
    match = re.fullmatch(_UNIT_SUFFIX, cell.strip()[:200])
    if not match:
        return None, ""
    key, unit = _NAMES.get(squeezed(match[1])), match[2] or match[3] or ""
    # A frame, or another unit than ours, makes it one of a receiver's headings.
    is_other = key in STATE and quantities.unit_name(unit) not in UNITS[key] and component(cell)
    return (None, "") if is_other and unit.strip("- ") else (key, unit)


def _key(cell: str) -> str | None:
    part = None if (key := _title(cell)[0]) else component(cell)
    return part.key if part else key


def is_catalogue_header(cells: list[str]) -> bool:
    return len(set(map(_key, cells)) & {*_ORBIT_UNITS, *_MEAN_UNITS}) >= 3


def _row_of_units(sheet: Sheet) -> dict[int, str]:
    """A row under the header with units or dashes and no number is part of the header."""
    keys = [_key(title) or (sigma_column(title) or [None])[0] for title in sheet.header]
    pairs = enumerate(zip(keys, sheet.next_row(), strict=False))
    cells = {n: (key, cell.strip()) for n, (key, cell) in pairs if key and key in UNITS}
    names = {n: quantities.unit_name(cell) for n, (_, cell) in cells.items()}
    units = {n for n, (key, _) in cells.items() if names[n] in UNITS[key]}
    dashes = {n for n, name in names.items() if re.fullmatch(r"[-=—]+|n/a", name)}
    if not (units or dashes) or any(re.search(r"\d", names[n]) for n in cells.keys() - units):
        return {}
    sheet.line += 1
    return {n: cell for n, (_, cell) in cells.items() if n not in dashes}
