"""A state as receivers and people head it: ecef_x, r_ITRF_x, pos_x_m, Vel X (m/s)."""

import csv
import itertools
import re
from collections.abc import Iterable, Sequence
from fractions import Fraction
from typing import NamedTuple

from mainprob import quantities
from mainprob.aliases import Frame
from mainprob.errors import InputError, located, quoted
from mainprob.forces import COEFFICIENTS
from mainprob.formats.source import (
    AMBIGUOUS,
    ELEMENT_GROUPS,
    ELEMENT_NAMES,
    ELEMENT_UNITS,
    ReadOptions,
    squeezed,
)
from mainprob.formats.table.sheet import Sheet
from mainprob.formats.table.times import (
    DATE_ADVICE,
    DateColumns,
    GmatTitle,
    date_columns,
    gmat_title,
    words_of,
)
from mainprob.formats.text import TextFile, numbered_lines
from mainprob.quantities import AREA_TO_MASS, LENGTH, SPEED

_FRAMES: dict[str, Frame | None] = {
    "ecef": "ITRF", "ecf": "ITRF", "ecr": "ITRF", "itrf": "ITRF", "itrs": "ITRF", "wgs": "ITRF",
    "fixed": "ITRF", "gcrf": "GCRF", "gcrs": "GCRF", "icrf": "GCRF", "j2000": "EME2000",
    "j2k": "EME2000", "eme2000": "EME2000", "teme": "TEME", "tod": "TOD",
    "eci": None, "inertial": None,  # some inertial frame
}  # fmt: skip
_KINDS = {"position": "", "pos": "", "r": "", "p": "", "velocity": "v", "vel": "v", "v": "v"}
_KINDS |= {"dot": "v"}
_LENGTHS = {"km": Fraction(1), "m": Fraction(1, 10**3), "cm": Fraction(1, 10**5)}
_LENGTHS |= {"mm": Fraction(1, 10**6), "dm": Fraction(1, 10**4)}
_UNIT = re.compile(r"(?<= )(km|[cmd]?m)( ?(?:per |p)?s(?:ec)?(?: 1)?)?$")
_PART = re.compile("|".join([*sorted([*_FRAMES, *_KINDS], key=len, reverse=True), "[xyz]"]))
_WHOSE = {"gps", "gnss", "nav", "sat", "satellite", "sc", "spacecraft", "earth", "fix", "orbit"}
# Words that make it another vector than the spacecraft's own state.
_OTHERS = re.compile(
    r"sig|std|sd$|var|cov|err|unc|res|acc|delta|diff|rel|sun|moon|mag|gyr|ang|rate|tar|site|sta$"
    r"|station|body|lvlh|rtn|ned|enu|quat|dop|unit|dir"
)
_SIGMA = re.compile(
    r"(?:gps |gnss )?(?:pos(?:ition)? )?(?:([xyz]) )?(?:sigma|std)(?: pos(?:ition)?)?(?: ([xyz]))?"
)


class Component(NamedTuple):
    key: str  # as vx
    size: Fraction | None  # of the unit, if one is named
    frame_word: str
    source: tuple[str, ...]  # the other words, which tell one vector from another

    @property
    def frame(self) -> Frame | None:
        return _FRAMES.get(self.frame_word)


def state_columns(titles: Sequence[str], has_position: bool) -> dict[int, Component]:
    """Of the first whole position, unless there is one already, and of a velocity in its frame."""
    vectors: dict[tuple[object, ...], dict[int, Component]] = {}
    for number, title in enumerate(titles):
        if found := component(title):
            vectors.setdefault((len(found.key), *found[2:]), {})[number] = found
    whole = [
        (next(iter(one.values())), one)
        for one in vectors.values()
        if sorted(part.key[-1] for part in one.values()) == ["x", "y", "z"]
    ]
    whole.sort(key=lambda pair: len({*pair[0].source} - _WHOSE))
    position = next((pair for pair in whole if len(pair[0].key) == 1), None)
    if position is None and not has_position:
        return {}
    own = Component("x", None, "", ()) if has_position or position is None else position[0]
    velocities = [
        pair
        for pair in whole
        if len(pair[0].key) == 2
        and (not (pair[0].frame_word and own.frame_word) or pair[0].frame == own.frame)
    ]
    velocities.sort(
        key=lambda pair: (pair[0].frame_word != own.frame_word, pair[0].source != own.source)
    )
    chosen = ([] if has_position or position is None else [position]) + velocities[:1]
    return {number: part for _, one in chosen for number, part in one.items()}


def component(title: str) -> Component | None:
    text, size, per_second = _without_unit(title)
    parts, source = [], []
    for word in re.sub(r"(itr[fs]|icrf|wgs) ?\d+", r"\1", text).split():
        pieces = _PART.findall(word)
        if "".join(pieces) == word:
            parts += pieces
        else:
            source.append(word)
    axes, frames = [p for p in parts if p in "xyz"], [p for p in parts if p in _FRAMES]
    kinds = {_KINDS[p] for p in parts if p in _KINDS}
    is_named = bool(frames) or any(p.startswith(("pos", "vel")) for p in parts)
    if len(axes) != 1 or len(frames) > 1 or any(map(_OTHERS.match, source)):
        return None
    # A last word that is unknown may be a unit.
    if {*source} - _WHOSE and (not is_named or text.split()[-1] in {*source} - _WHOSE):
        return None
    is_velocity = "v" in kinds or (per_second and not kinds)
    if size is not None and per_second != is_velocity:
        return None
    return Component("v" * is_velocity + axes[0], size, "".join(frames), tuple(source))


def sigma_column(title: str) -> tuple[str, Fraction | None] | None:
    """The key and the unit of sigma_m, pos_std (km) or sigma_x_m."""
    text, size, per_second = _without_unit(title)
    match = None if per_second else _SIGMA.fullmatch(text)
    return (f"sigma{match[1] or match[2] or ''}", size) if match else None


def _without_unit(title: str) -> tuple[str, Fraction | None, bool]:
    """Its other words, the size of its unit of length, and whether that is for each second."""
    text = " ".join(words_of(title))
    text = re.sub(r"(?<= )(k)?(ilo)?met(er|re)s?\b", r"\1m", text).replace(" second", " s")
    if not (unit := _UNIT.search(text)):
        return text, None, False
    return text[: unit.start()].strip(), _LENGTHS[unit[1]], bool(unit[2])


# --- What the header of a catalogue CSV says: which column holds what, in which unit.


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


# --- A table that no reader took, so that the user hears of its columns and not of YAML.


_MOST_LINES = 100
_NUMERIC = re.compile(r"\s*[-+−]?\.?\d")
_YAML_KEY = re.compile(r"[-{\s\"']*[A-Za-z_][\w -]*[\"']?:(\s|$)|- ")


def refuse(opened: TextFile, _options: ReadOptions) -> None:
    lines = list(itertools.islice(numbered_lines(opened.head), _MOST_LINES))
    lines = [(number, line) for number, line in lines if not _YAML_KEY.match(line)]
    for delimiter in (",", ";", "\t", "|", " "):
        rows = [(number, _cells(line, delimiter)) for number, line in lines]
        for (number, first), (_, second) in itertools.pairwise(rows):
            if len(first) != len(second) or sum(map(_is_numeric, second)) < 2 + (delimiter == " "):
                continue
            place = f"{opened.name}:{number}"
            if 2 * sum(map(_is_numeric, first)) > len(first):
                raise InputError(
                    f"{place}: is a table with no headings; put some above, as utc,x_m,y_m,z_m"
                )
            if delimiter == " ":
                raise InputError(f"{place}: put commas, tabs or two spaces between a table's cells")
            raise InputError(f"{place}: {what_it_lacks(first, second)}")


def _is_numeric(cell: str) -> bool:
    return _NUMERIC.match(cell) is not None


def _cells(line: str, delimiter: str) -> list[str]:
    line = re.sub(" {2,}", "\t", line) if delimiter == "\t" and "\t" not in line else line
    rows = csv.reader([line.lstrip("#")], delimiter=delimiter, skipinitialspace=True)
    return [cell.strip() for cell in next(rows, [])]
