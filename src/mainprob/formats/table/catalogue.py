"""A table of orbits or of dated states: what its headings mean, and its cells as numbers.

A row gives its orbit as a state, as elements or as mean elements. Each quantity has a key, such as
`x` or `mean_a`. The `Header` finds each key's column and unit, first by the names in `_NAMES`, and
then by the free wording of receivers and people: ecef_x, r_ITRF_x, pos_x_m, Vel X (m/s). A `Chunk`
gives the values of some thousand rows by those keys. What the table leaves unsaid, such as its
frame, is inferred in `inputs.tables`.
"""

import itertools
import re
from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from mainprob import quantities
from mainprob.aliases import Floats, Frame, Ints, Mask
from mainprob.errors import LONGEST_NAME, InputError, located, quoted, tidy_name
from mainprob.forces import COEFFICIENTS
from mainprob.formats.config import AMBIGUOUS, ELEMENT_GROUPS, ELEMENT_NAMES, ELEMENT_UNITS
from mainprob.formats.receivers import geodetic_columns, geodetic_heading
from mainprob.formats.source import BadRows, ReadOptions, distinct, squeezed
from mainprob.formats.table.sheet import (
    ALIGNED,
    Cells,
    Sheet,
    Texts,
    as_bytes,
    as_strings,
    split_line,
)
from mainprob.formats.table.times import (
    DATE_ADVICE,
    SCALE_TITLES,
    are_dates,
    date_columns,
    words_of,
)
from mainprob.formats.text import TextFile, numbered_lines, plain_numbers
from mainprob.messages import warn, wording
from mainprob.quantities import AREA_TO_MASS, LENGTH, SPEED
from mainprob.time.epoch import Epoch

Keys: TypeAlias = tuple[str, ...]

POSITION, VELOCITY = ("x", "y", "z"), ("vx", "vy", "vz")
STATE = POSITION + VELOCITY
SIGMAS = ("sigma", "sigmax", "sigmay", "sigmaz")
_MEAN_GROUPS = tuple(tuple(f"mean_{key}" for key in group) for group in ELEMENT_GROUPS)
# The ways to give an orbit. Each needs one key of every group, and the earlier rules.
_FORMS = (
    tuple((key,) for key in STATE),
    ELEMENT_GROUPS,
    (*_MEAN_GROUPS[:-1], (*_MEAN_GROUPS[-1], "mean_anomaly")),
)
_ORBIT_UNITS = {
    **dict.fromkeys(POSITION, LENGTH),
    **dict.fromkeys(VELOCITY, SPEED),
    **ELEMENT_UNITS,
    **{f"mean_{key}": units for key, units in ELEMENT_UNITS.items()},
}
_UNITS = _ORBIT_UNITS | dict.fromkeys(COEFFICIENTS, AREA_TO_MASS) | dict.fromkeys(SIGMAS, LENGTH)
_UNITS["geoid"] = LENGTH

# The key of each heading, once that is `squeezed` and has lost its unit.
_NAMES = {
    **{f"mean{name}": f"mean_{key}" for name, key in ELEMENT_NAMES.items()},
    **ELEMENT_NAMES,
    **{key: key for key in (*STATE, *COEFFICIENTS, "name", "epoch", "utc", "frame", "body")},
    **{f"{axis}dot": f"v{axis}" for axis in POSITION},
    **dict.fromkeys(SCALE_TITLES, "scale"),
    "objectname": "name",
    "epochutc": "epoch",
    "refframe": "frame",
    "centername": "body",
}
_UNIT_SUFFIX = (
    r"(?i)(.+?)(?:\s*[\[(](.*)[\])]|[_ ](m2[_/]kg|k?m[_/]s|k?m|deg|degrees|rad|radians|°))"
)
_WIDE_BRACKETS = str.maketrans("（）［］", "()[]")
# Headings of our own output that say nothing new, and the empty one.
_DERIVED = (
    r"t_s|mean_\w+|sigma_\w+_km|(latitude|longitude)_deg|altitude_km|\w+\.Elapsed(Secs|Days)|"
    r"(.*_)?(azimuth_deg|elevation_deg|range_km|range_rate_km_s)|"
)
# As Sat.EarthICRF.VX, but not as velocity.x.
_GMAT_TITLE = re.compile(
    r"(?!(?i:pos|position|vel|velocity)\.)"
    r"(?P<spacecraft>[A-Za-z]\w*)\.(?:(?P<system>[A-Za-z]\w*)\.)?(?P<parameter>[A-Za-z]+)"
)
_GMAT_FRAMES: dict[str, Frame] = {
    "": "EME2000",
    "earthmj2000eq": "EME2000",
    "earthicrf": "GCRF",
    "earthfixed": "ITRF",
}

# The words in a receiver's headings.
_FRAME_WORDS: dict[str, Frame | None] = {
    **dict.fromkeys(("ecef", "ecf", "ecr", "itrf", "itrs", "wgs", "fixed"), "ITRF"),
    **dict.fromkeys(("gcrf", "gcrs", "icrf"), "GCRF"),
    **dict.fromkeys(("j2000", "j2k", "eme2000"), "EME2000"),
    **dict.fromkeys(("eci", "inertial"), None),  # some inertial frame
    "teme": "TEME",
    "tod": "TOD",
}
_POSITION_WORDS, _VELOCITY_WORDS = {"position", "pos", "r", "p"}, {"velocity", "vel", "v", "dot"}
_OWNER_WORDS = {
    "gps",
    "gnss",
    "nav",
    "sat",
    "satellite",
    "sc",
    "spacecraft",
    "earth",
    "fix",
    "orbit",
}
# These may run together, as in ecefvx. The longest is tried first.
_PIECE = re.compile(
    "|".join(sorted([*_FRAME_WORDS, *_POSITION_WORDS, *_VELOCITY_WORDS, *"xyz"], key=len)[::-1])
)
# Words that make it another vector than the spacecraft's own state.
_OTHER_VECTOR = re.compile(
    r"sig|std|sd$|var|cov|err|unc|res|acc|delta|diff|rel|sun|moon|mag|gyr|ang|rate|tar|site|sta$"
    r"|station|body|lvlh|rtn|ned|enu|quat|dop|unit|dir"
)
_SIGMA = re.compile(
    r"(?:gps |gnss )?(?:pos(?:ition)? )?(?:([xyz]) )?(?:sigma|std)(?: pos(?:ition)?)?(?: ([xyz]))?"
)
_UNIT_WORDS = re.compile(r"(?<= )(km|[cmd]?m)( ?(?:per |p)?s(?:ec)?(?: 1)?)?$")
_UNITS_A_KM = {"km": 1, "m": 10**3, "dm": 10**4, "cm": 10**5, "mm": 10**6}

_NO_NUMBER = {"", "nan", "-nan", "na", "n/a", "#n/a", "null", "none", "-"}
_NUMERIC = re.compile(r"\s*[-+−]?\.?\d")
_YAML_KEY = re.compile(r"[-{\s\"']*[A-Za-z_][\w -]*[\"']?:(\s|$)|- ")
_HASH_FACTOR = np.uint64(0x9E3779B97F4A7C15)


class Component(NamedTuple):
    """What a receiver's heading says of one component of a position or a velocity."""

    key: str  # as vx
    size: Fraction | None  # of its unit in km or km/s, if it names one
    frame_word: str
    owner: tuple[str, ...]  # the other words, which tell one vector from another

    @property
    def frame(self) -> Frame | None:
        return _FRAME_WORDS.get(self.frame_word)


class Header:
    """Which column of a table holds each key, and in which unit.

    `units` are those of a row under the titles, by column. If `states_wanted`, the table is a list
    of dated states, in which any heading of times is that of their dates.
    """

    def __init__(
        self, titles: list[str], units: dict[int, str], first_row: list[str], states_wanted: bool
    ) -> None:
        self.titles, self._stated_units = titles, units
        self.columns: dict[str, int] = {}
        self.sizes: dict[str, Fraction] = {}  # of the units that are stated, in km, km/s or degrees
        self._add_named()
        self.components = [] if self.forms else self._add_components()
        self.geodetic = {} if self.forms or "x" in self.columns else self._add_place()
        self.flags: dict[int, str] = {}  # of the fix, by column, once the table may be a log
        for number, title in enumerate(titles):
            if "x" in self.columns and (sigma := _sigma(title)) and sigma[0] not in self.columns:
                self._add(number, *sigma)
        self.dates = date_columns(
            [title.translate(_WIDE_BRACKETS) for title in titles],
            units,
            first_row,
            stated=self.columns.get("epoch", self.columns.get("utc")),
            loosely=states_wanted or not self.forms or bool(self.components),
        )
        if self.dates:
            self.columns.pop("scale", None)
            if self.dates.scale_column is not None:
                self.columns["scale"] = self.dates.scale_column

    @property
    def forms(self) -> list[tuple[Keys, ...]]:
        """The ways in which a row can give its orbit, with the keys that the table has."""
        forms = (
            tuple(tuple(key for key in group if key in self.columns) for group in groups)
            for groups in _FORMS
        )
        return [form for form in forms if all(form)]

    @property
    def ruling_keys(self) -> Keys:
        """The keys that make the orbit of a row with no empty cell."""
        return self.keys_for(self.columns)

    @property
    def is_cartesian(self) -> bool:
        return self.ruling_keys[0] == "x"

    @property
    def has_only_states(self) -> bool:
        """Whether it has states or positions, and no elements beside them."""
        return self.is_cartesian and len(self.forms) < 2

    @property
    def gmat(self) -> list[dict[str, str]]:
        """The spacecraft and the system in each of the orbit's headings, if they are GMAT's."""
        titles = (self.titles[self.columns[key]] for key in self.ruling_keys)
        return [match.groupdict("") for match in map(_GMAT_TITLE.fullmatch, titles) if match]

    def keys_for(self, filled: Collection[str]) -> Keys:
        """Return the keys that make the orbit of a row in which only these are filled.

        A row that is whole in no form has its faults reported in the last.
        """
        if not (forms := self.forms):
            return POSITION
        whole = (form for form in forms if all(set(group).intersection(filled) for group in form))
        groups = next(whole, forms[-1])
        return tuple(next((key for key in group if key in filled), group[0]) for group in groups)

    def unread(self) -> list[str]:
        """Return the titles of the columns that are not read, and that might have mattered."""
        read = self.read_columns()
        rest = [title for n, title in enumerate(self.titles) if n not in read]
        return [title for title in rest if not (_named(title)[0] or re.fullmatch(_DERIVED, title))]

    def lack(self) -> str:
        """Say which column is missing, and which were understood."""
        for title in self.titles:
            if advice := AMBIGUOUS.get(squeezed(re.split(r"[\[(_ ]", title)[0])):
                return f"column {quoted(title)} is ambiguous: it {advice}"
        parts = [f"the header has no column for {self._missing()}"]
        known = [self.titles[n] for n in sorted(self.read_columns())]
        for what, titles in (("understood", known), ("not understood", self.unread())):
            if titles:
                parts.append(f"{what}: {', '.join(map(quoted, titles[:8]))}")
        return "; ".join(parts)

    def _missing(self) -> str:
        def absent(groups: Iterable[Keys]) -> list[str]:
            return [" or ".join(group) for group in groups if not set(group) & set(self.columns)]

        position, velocity = absent(_FORMS[0][:3]), absent(_FORMS[0][3:])
        elements = min(absent(ELEMENT_GROUPS), absent(_MEAN_GROUPS), key=len)
        if position and len(elements) < len(position + velocity):
            return ", nor for ".join(elements)
        if position:
            return f"{', '.join(position)} of the position, as in x_km, ecef_x or pos_x_m"
        if len(velocity) < 3:
            return ", nor for ".join(velocity)
        return f"the dates of its positions ({DATE_ADVICE})"

    def read_columns(self) -> set[int]:
        dates = [*self.dates.numbers, *(self.dates.fraction or ())[:1]] if self.dates else []
        return {*self.columns.values(), *self.flags, *dates}

    def _add_named(self) -> None:
        """Take the columns that `_NAMES` knows. GMAT's Sat.X yields to a plain x."""
        plain = {_named(title)[0] for title in self.titles if "." not in title}
        for number, (key, unit) in enumerate(map(_named, self.titles)):
            if key is None or (key in plain and _GMAT_TITLE.fullmatch(self.titles[number])):
                continue
            if key in self.columns:
                raise InputError(
                    f"columns {self.columns[key] + 1} and {number + 1} both give {key}"
                )
            self._add(number, key, unit)

    def _add_components(self) -> list[Component]:
        """Take what is still missing of a state from a receiver's headings, and return those."""
        free = {n: title for n, title in enumerate(self.titles) if n not in self.columns.values()}
        found = _state_columns(free, has_position=all(key in self.columns for key in POSITION))
        found = {number: part for number, part in found.items() if part.key not in self.columns}
        for number, part in found.items():
            self._add(number, part.key, part.size)
        return list(found.values())

    def _add_place(self) -> dict[str, tuple[str, str]]:
        """Let a latitude, a longitude and a height stand in for x, y and z, if the table has them.

        Return the title and the stated unit of each. A length with a unit is read in km.
        """
        place = {}
        for key, (number, unit) in geodetic_columns(self.titles).items():
            unit = quantities.unit_name(self._stated_units.pop(number, unit))
            unit = unit or ("m" if key == "geoid" else "")
            self._add(number, key, Fraction(1, _UNITS_A_KM[unit]) if unit in _UNITS_A_KM else None)
            place[key] = self.titles[number], unit
        return place

    def _add(self, number: int, key: str, unit: str | Fraction | None) -> None:
        self.columns[key] = number
        if key not in _UNITS:
            return
        title, stated = quoted(self.titles[number]), self._stated_units.get(number)
        with located(f"column {title}"):
            sizes = [_unit_size(key, one) for one in (unit, stated) if one]
        if len(set(sizes)) > 1:
            warn(
                "unit-guess",
                f"column {title} states the unit {quoted(stated or '')}, which was taken",
            )
        if sizes:
            self.sizes[key] = sizes[-1]


def is_catalogue_header(titles: list[str]) -> bool:
    return len(set(map(_key, titles)) & set(_ORBIT_UNITS)) >= 3


def header_of(sheet: Sheet, states_wanted: bool) -> Header:
    """Read the header of a sheet, which must offer orbits, or at least dated positions."""
    units = sheet.units | _row_of_units(sheet)
    header = Header(sheet.header, units, sheet.next_row(), states_wanted)
    has_only_positions = tuple(key for key in STATE if key in header.columns) == POSITION
    if not (header.forms or (header.dates and has_only_positions)):
        raise InputError(header.lack())
    return header


def gmat_frame(systems: set[str]) -> Frame:
    """Return the frame of GMAT's coordinate systems. SMA, ECC and TA name only the central body."""
    for system in sorted(systems):
        if system.lower() not in (*_GMAT_FRAMES, "earth"):
            options = wording(command="--input-frame or --body", python="frame= or body=")
            raise InputError(
                f"the headings name {quoted(system)}, which only the GMAT script defines; report "
                f"in EarthMJ2000Eq, EarthICRF or EarthFixed, or give {options}"
            )
    frames = {_GMAT_FRAMES[name] for name in map(str.lower, systems) if name != "earth"}
    if len(frames) > 1:
        raise InputError(f"the headings mix the frames {' and '.join(sorted(frames))}")
    return frames.pop() if frames else "EME2000"


def refuse(opened: TextFile, _options: ReadOptions) -> None:
    """Refuse a table that no reader took, so that the user hears of its columns and not of YAML."""
    if opened.table:
        with located(opened.name):
            raise InputError(Header(opened.table.titles, {}, [], states_wanted=True).lack())
    top = itertools.islice(numbered_lines(opened.head), 100)
    lines = [(number, line) for number, line in top if not _YAML_KEY.match(line)]
    for delimiter in (",", ";", "\t", ALIGNED, "|", " "):
        rows = [(number, split_line(line, delimiter)) for number, line in lines]
        for (number, first), (_, second) in itertools.pairwise(rows):
            if len(first) != len(second) or _count_numbers(second) < (3 if delimiter == " " else 2):
                continue
            with located(f"{opened.name}:{number}"):
                if 2 * _count_numbers(first) > len(first):
                    raise InputError(
                        "is a table with no headings; put some above, as utc,x_m,y_m,z_m"
                    )
                if delimiter == " ":
                    raise InputError("put commas, tabs or two spaces between a table's cells")
                raise InputError(Header(first, {}, second, states_wanted=True).lack())


def _count_numbers(cells: list[str]) -> int:
    return sum(1 for cell in cells if _NUMERIC.match(cell))


def _row_of_units(sheet: Sheet) -> dict[int, str]:
    """Take a row under the titles into the header, if it has units or dashes and no number."""
    keys = [_key(title) or "" for title in sheet.header]
    cells = {n: cell.strip() for n, cell in enumerate(sheet.next_row()[: len(keys)])}
    names = {n: quantities.unit_name(cell) for n, cell in cells.items() if keys[n] in _UNITS}
    units = {n for n, name in names.items() if name in _UNITS[keys[n]]}
    dashes = {n for n, name in names.items() if re.fullmatch(r"[-=—]+|n/a", name)}
    if not (units or dashes) or any(re.search(r"\d", names[n]) for n in names.keys() - units):
        return {}
    sheet.line += 1
    return {n: cells[n] for n in cells.keys() - dashes}


def _unit_size(key: str, unit: str | Fraction) -> Fraction:
    """Return the size of a column's unit. Only in lower case is mm a millimetre."""
    if not isinstance(unit, str):
        return unit
    small = re.fullmatch(r"\W*([cdm]m) ?(/ ?s|s-1)?\W*", unit)
    if small and _UNITS[key] is (SPEED if small[2] else LENGTH):
        return Fraction(1, _UNITS_A_KM[small[1]])
    return quantities.unit_size(unit, _UNITS[key])


def _key(title: str) -> str | None:
    """Return the key that a heading gives, in any wording."""
    found = _component(title) or _sigma(title) or geodetic_heading(title)
    return _named(title)[0] or (found[0] if found else None)


def _named(title: str) -> tuple[str | None, str]:
    """Return the key of a heading that `_NAMES` knows, and the unit that it names."""
    title = title.translate(_WIDE_BRACKETS)
    if squeezed(title) in _NAMES:
        return _NAMES[squeezed(title)], ""
    if gmat := _GMAT_TITLE.fullmatch(title):
        key = _NAMES.get(gmat["parameter"].lower(), "")
        return (key if key in STATE or key in ELEMENT_UNITS else None), ""
    if not (match := re.fullmatch(_UNIT_SUFFIX, title[:200])):
        return None, ""
    key, unit = _NAMES.get(squeezed(match[1]), ""), match[2] or match[3] or ""
    # A frame, or another unit than ours, makes it one of a receiver's headings.
    is_other = key in STATE and quantities.unit_name(unit) not in _UNITS[key] and _component(title)
    return (None, "") if is_other and unit.strip("- ") else (key or None, unit)


def _state_columns(titles: dict[int, str], has_position: bool) -> dict[int, Component]:
    """Find the first whole position, unless there is one already, and a velocity in its frame."""
    # A vector is known by what its components share, so its key is "" or "v".
    vectors: dict[Component, dict[int, Component]] = defaultdict(dict)
    for number, title in titles.items():
        if part := _component(title):
            vectors[part._replace(key=part.key[:-1], size=None)][number] = part
    whole = [
        v for v, parts in vectors.items() if sorted(p.key[-1] for p in parts.values()) == [*"xyz"]
    ]
    whole.sort(key=lambda vector: len({*vector.owner} - _OWNER_WORDS))
    positions = (vector for vector in whole if not vector.key)
    if (position := Component("", None, "", ()) if has_position else next(positions, None)) is None:
        return {}
    velocities = [
        vector
        for vector in whole
        if vector.key
        and (not (vector.frame_word and position.frame_word) or vector.frame == position.frame)
    ]
    velocities.sort(key=lambda v: (v.frame_word != position.frame_word, v.owner != position.owner))
    chosen = velocities[:1] if has_position else [position, *velocities[:1]]
    return {number: part for vector in chosen for number, part in vectors[vector].items()}


def _component(title: str) -> Component | None:
    """Read a heading such as ecef_x, r_ITRF_x, pos_x_m or Vel X (m/s)."""
    text, size, per_second = _without_unit(title)
    words = re.sub(r"(itr[fs]|icrf|wgs) ?\d+", r"\1", text).split()
    owner = tuple(word for word in words if "".join(_PIECE.findall(word)) != word)
    pieces = [piece for word in words if word not in owner for piece in _PIECE.findall(word)]
    axes = [piece for piece in pieces if piece in POSITION]
    frames = [piece for piece in pieces if piece in _FRAME_WORDS]
    if len(axes) != 1 or len(frames) > 1 or any(map(_OTHER_VECTOR.match, owner)):
        return None
    unknown = {*owner} - _OWNER_WORDS
    is_named = frames or any(piece.startswith(("pos", "vel")) for piece in pieces)
    if unknown and (not is_named or text.split()[-1] in unknown):  # a last word may be a unit
        return None
    is_velocity = bool(_VELOCITY_WORDS & {*pieces}) or (
        per_second and not _POSITION_WORDS & {*pieces}
    )
    if size is not None and per_second != is_velocity:
        return None
    return Component(f"v{axes[0]}" if is_velocity else axes[0], size, "".join(frames), owner)


def _sigma(title: str) -> tuple[str, Fraction | None] | None:
    """Return the key and the unit's size of a heading such as sigma_m or pos_std_x (km)."""
    text, size, per_second = _without_unit(title)
    match = None if per_second else _SIGMA.fullmatch(text)
    return (f"sigma{match[1] or match[2] or ''}", size) if match else None


def _without_unit(title: str) -> tuple[str, Fraction | None, bool]:
    """Return a heading's other words, the size of its unit of length, and whether it is a speed."""
    text = " ".join(words_of(title))
    text = re.sub(r"(?<= )(k)?(ilo)?met(er|re)s?\b", r"\1m", text).replace(" second", " s")
    if not (unit := _UNIT_WORDS.search(text)):
        return text, None, False
    return text[: unit.start()].strip(), Fraction(1, _UNITS_A_KM[unit[1]]), bool(unit[2])


# Cells


def chunks_of(sheet: Sheet, header: Header, bad: BadRows) -> Iterator["Chunk"]:
    """Go through a sheet's rows. Where all are plain, only the columns that rule are parsed."""
    columns, before = header.columns, 0
    numeric = [number for key, number in columns.items() if key in _UNITS]
    wanted = (*header.ruling_keys, *COEFFICIENTS, *SIGMAS, "geoid")
    kinds = dict.fromkeys(sorted(header.read_columns() - {*numeric}), "S")
    kinds |= {columns[key]: "f" for key in wanted if key in columns}
    if header.dates and len(header.dates.numbers) == 1:
        kinds[header.dates.numbers[0]] = "SM"
    for lines, cells in sheet.chunks(numeric, bad, kinds):
        yield Chunk(sheet, header, cells, lines, before, bad)
        before += len(lines)


@dataclass
class Chunk:
    """Some rows of a table. A cell is parsed only if its row uses it: the a of a parabola is inf.

    Methods that take `rows`, which count from 0 within the chunk, report their faults to `bad`.
    """

    sheet: Sheet
    header: Header
    columns: Sequence[Cells]
    lines: Ints
    before: int  # how many rows the earlier chunks had
    bad: BadRows

    def cells(self, key: str) -> Cells:
        return self.columns[self.header.columns[key]]

    def first_lines(self, key: str) -> dict[str, int]:
        """Return the different texts of a column, each with the line where it first comes."""
        cells = self.cells(key)
        is_uniform = isinstance(cells, np.ndarray) and (cells == cells[0]).all()
        texts = as_strings(cells[:1] if is_uniform else cells)
        first = dict(zip(reversed(texts), self.lines[: len(texts)][::-1].tolist(), strict=True))
        return {text: first[text] for text in dict.fromkeys(texts)}

    def names(self, default: str = "") -> Texts:
        """Return each row's name, or else the default, or else its number."""
        numbers = np.arange(self.before, self.before + len(self.lines)) + 1
        if "name" not in self.header.columns:
            if default:
                return np.full(len(numbers), default.encode())
            return numbers.astype(f"S{len(str(numbers[-1]))}")
        if isinstance(cells := self.cells("name"), np.ndarray) and _are_tidy(cells):
            return cells
        names = list(map(str.strip, as_strings(cells)))
        whole = "".join(names)
        if "'" in whole or not whole.isprintable() or max(map(len, names)) > LONGEST_NAME:
            # An apostrophe keeps a spreadsheet from taking a name for a formula.
            names = [tidy_name(re.sub(r"^'(?=[-=+@])", "", name)) for name in names]
        pairs = zip(names, numbers.tolist(), strict=True)
        return np.array([(name or default or str(number)).encode() for name, number in pairs])

    def epochs(self, rows: Ints) -> tuple[Epoch | None, Ints]:
        """Return the dates of all rows, if the table has any, and the good ones among `rows`."""
        if (dates := self.header.dates) is None:
            return None, rows
        texts = dates.format.at_once(self.columns[dates.numbers[0]])
        if texts is None:
            texts = list(map(dates.format.date, *self.date_cells()))
        fractions = as_strings(self.columns[dates.fraction[0]]) if dates.fraction else ()
        epochs, faults = dates.parse(texts, list(map(self.sheet.with_point, fractions)))
        is_bad = np.isin(rows, list(faults))
        for row in rows[is_bad].tolist():
            cause = faults[row] if are_dates(texts) or texts[row].strip() else "has no value"
            self.bad.add(self.lines[row], f"{dates.title}: {cause}")
        return epochs, rows[~is_bad]

    def date_cells(self, rows: Ints | None = None) -> list[Sequence[str]]:
        """Return the cells of each column of the dates, or some `rows`, with decimal points."""
        assert self.header.dates is not None
        given = (self.columns[number] for number in self.header.dates.numbers)
        columns = [() if are_dates(cells) else as_strings(cells, rows) for cells in given]
        if self.sheet.thousands:
            return [list(map(self.sheet.with_point, cells)) for cells in columns]
        if self.sheet.decimal_comma:
            return [[cell.replace(",", ".") for cell in cells] for cells in columns]
        return columns

    def by_keys(self, rows: Ints) -> list[tuple[Keys, Ints]]:
        """Group rows by the keys that make their orbits."""
        ruling = self.header.ruling_keys
        if all(self.filled(key).all() for key in ruling):
            return [(ruling, rows)]
        keys = np.array([key for key in self.header.columns if key in _ORBIT_UNITS])
        filled = np.column_stack([self.filled(key)[rows] for key in keys.tolist()])
        patterns, owner = np.unique(filled, axis=0, return_inverse=True)
        chosen = [self.header.keys_for(keys[pattern].tolist()) for pattern in patterns]
        return [
            (group, rows[np.array([other == group for other in chosen])[owner.ravel()]])
            for group in dict.fromkeys(chosen)
        ]

    def filled(self, key: str) -> Mask:
        """Tell which cells of a column are not empty."""
        if isinstance(cells := self.cells(key), np.ndarray):
            return ~np.isnan(cells)
        return np.ones(len(self.lines), bool) if all(cells) else np.array(list(map(bool, cells)))

    def blank(self, keys: Sequence[str]) -> Mask:
        """Tell in which rows these cells are all empty, or say that they have no number."""
        return self._all(keys, np.isnan, lambda cell: cell.strip().lower() in _NO_NUMBER)

    def zeros(self, keys: Sequence[str]) -> Mask:
        """Tell in which rows these cells are all 0."""
        return self._all(keys, np.logical_not, lambda c: "0" in c and not c.strip(" +-0.,eE"))

    def _all(self, keys: Sequence[str], of_array: Any, of_text: Callable[[str], bool]) -> Mask:
        rows = np.ones(len(self.lines), bool)
        for cells in map(self.cells, keys):
            if rows.any():
                rows &= of_array(cells) if isinstance(cells, np.ndarray) else [*map(of_text, cells)]
        return rows

    def table(self, keys: Sequence[str], rows: Ints) -> tuple[Floats, Ints]:
        """Return values of shape (keys, all the chunk's rows), and the good ones among `rows`."""
        values = np.full((len(keys), len(self.lines)), np.nan)
        some = slice(None) if len(rows) == len(self.lines) else rows
        for n, key in enumerate(keys):
            values[n, some] = self.numbers(key, rows)
        return values, rows[~np.isnan(values[:, some]).any(axis=0)]

    def numbers(self, key: str, rows: Ints) -> Floats:
        """Return the values in some rows, in km, km/s or degrees, with NaN for a bad cell."""
        cells, size = self.cells(key), self.header.sizes.get(key, Fraction(1))
        if isinstance(cells, np.ndarray):
            values: Any = cells[rows]
            for n in np.flatnonzero(~np.isfinite(values)).tolist():
                cause = "has no value" if np.isnan(values[n]) else "is not a finite number"
                self.bad.add(self.lines[rows[n]], f"{key}: {cause}")
                values[n] = np.nan
        else:
            cells = as_strings(cells, None if len(rows) == len(cells) else rows)
            if self.sheet.decimal_comma:  # a point then makes the cell no plain number
                cells = [cell.replace(".", "?").replace(",", ".") for cell in cells]
            values = plain_numbers(cells)
        if values is None:
            return np.array([self._number(key, row, size) for row in rows.tolist()])
        return np.asarray(quantities.scaled(values, size))

    def _number(self, key: str, row: int, size: Fraction) -> float:
        """Read a cell that may have a unit of its own, or marks of thousands, or a fault."""
        text = self.sheet.with_point(cell := self.cells(key)[row])
        try:
            value, unit = quantities.split_number(text)
            return (
                quantities.quantity(text, _UNITS[key]) if unit else quantities.scaled(value, size)
            )
        except InputError as error:
            cause = str(error).replace(quoted(text), quoted(cell.strip()))
            self.bad.add(self.lines[row], f"{key}: {cause}")
            return np.nan


def distinct_names(parts: Sequence[Texts]) -> NDArray[Any] | list[str]:
    """Join the names of chunks as `distinct` would, but make no strings if all names differ."""
    hashes = np.sort(np.concatenate([_hashes(part) for part in parts]))
    if np.any(hashes[1:] == hashes[:-1]):
        return distinct([name for part in parts for name in as_strings(part)])
    names, start = np.empty(len(hashes), np.dtypes.StringDType()), 0
    for part in parts:
        names[start : start + len(part)] = part
        start += len(part)
    return names


def _hashes(names: Texts) -> NDArray[np.uint64]:
    """Hash each name. Its padding counts for nothing, so equal names of two chunks agree."""
    words = names.astype(f"S{-(-names.itemsize // 8) * 8}").view(np.uint64).reshape(len(names), -1)
    total = np.zeros(len(names), np.uint64)
    for word in words.T[::-1]:
        total = (total ^ (total >> np.uint64(29)) ^ word) * _HASH_FACTOR
    return total


def _are_tidy(names: Texts) -> bool:
    """Tell whether all are printable ASCII, with no apostrophe, and no space at either end."""
    letters = as_bytes(names)
    ends = letters[np.arange(len(names)), np.strings.str_len(names) - 1]
    odd = (letters > ord("~")) | (letters == ord("'")) | ((letters < ord(" ")) & (letters > 0))
    return bool(min(letters[:, 0].min(), ends.min()) > ord(" ") and not odd.any())
