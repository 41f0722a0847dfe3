"""Two-line element sets, with or without name lines.

The sgp4 package's own reader takes any 69 characters on trust, so the fields are read here.
"""

import calendar
import datetime
import re
from math import degrees
from typing import NamedTuple

from sgp4.alpha5 import to_alpha5
from sgp4.io import compute_checksum

from mainprob.errors import InputError, quoted
from mainprob.formats.element_sets import (
    DEEP_SPACE_REVS_A_DAY,
    ElementSets,
    SetLabels,
    check_ephemeris_type,
    element_set,
)
from mainprob.formats.source import ReadOptions, Source
from mainprob.formats.text import LARGEST_MESSAGE, TextFile, numbered_lines
from mainprob.formats.writer import Identity, OrbitRecord, plain
from mainprob.messages import note, warn
from mainprob.orbit.identity import UNKNOWN_NUMBER, catalogue_number, international_designator
from mainprob.orbit.orbit import Orbit
from mainprob.quantities import MINUS_SIGNS
from mainprob.theory.sgp4 import REVS_A_DAY, ElementSet
from mainprob.time.parsing import ORDINAL_1970

_LENGTH = 69
_SHORTEST = 61, 63  # lines 1 and 2, up to the last field that SGP4 needs
_START = re.compile(r"[12] [ \w][ \d]{3}\d[ A-Za-z] ?[ \d]")
_NUMBER = ("catalogue number", 5, r" *\d+|[A-HJ-NP-Z]\d{4}")
_GAP = ("space", 1, " ")
_ANGLE = r" *\d+\.\d{4}"
# The point is implied. The field may be blank, or give up its sign for an exponent of two digits.
_EXPONENT = r"[-+ ] *\d+[-+ 0]\d|\d{5}-\d\d| {8}"
# After the line number and its space: each field's name, width and form.
_FIELDS = {
    "1": (
        _NUMBER, ("classification", 1, "[A-Z ]"), _GAP, ("designator", 8, r"[ -~]*"), _GAP,
        ("epoch", 14, r"[ \d]\d *\d+\.\d{8}"), _GAP,
        ("mean motion rate", 10, r"[-+ 0]\.\d{8}| {10}"), _GAP,
        ("second rate", 8, _EXPONENT), _GAP, ("drag term", 8, _EXPONENT), _GAP,
        ("ephemeris type", 1, r"[\d ]"), _GAP, ("element set number", 4, r" *\d*"),
    ),
    "2": (
        _NUMBER, _GAP, ("inclination", 8, _ANGLE), _GAP, ("node", 8, _ANGLE), _GAP,
        ("eccentricity", 7, r" *\d+"), _GAP, ("argument of perigee", 8, _ANGLE), _GAP,
        ("mean anomaly", 8, _ANGLE), _GAP, ("mean motion", 11, r" *\d+\.\d{8}"),
        ("revolution number", 5, r" *\d*"),
    ),
}  # fmt: skip
_CHECKSUM_VALUES = bytes(
    int(chr(c)) if chr(c) in "0123456789" else c == ord("-") for c in range(256)
)


class _Line(NamedTuple):
    number: int
    text: str


def _pattern(kind: str) -> re.Pattern[str]:
    """All the fields in one pass; a look-behind pins the end of each to its column."""
    parts, column = [f"{kind} "], 2
    for _, width, form in _FIELDS[kind]:
        column += width
        parts.append(f"(?:{form})(?<=^.{{{column}}})")
    return re.compile("".join(parts) + r"(?:\d| $)(?:\s|$)", re.ASCII)


_PATTERNS = {kind: _pattern(kind) for kind in _FIELDS}


def looks_like_tle(head: str) -> bool:
    return re.search(r"(?m)^\s*[12] +[0-9A-Za-z]\d{0,4}[A-Za-z]? +\S.{25}", head) is not None


def read(opened: TextFile, options: ReadOptions) -> Source | None:
    if not looks_like_tle(opened.head.lstrip()):
        return None
    return read_tle(opened.read(LARGEST_MESSAGE, "a TLE file"), opened.name, options)


def read_tle(text: str, file: str, options: ReadOptions) -> Source:
    reader = _TleReader(file, options.ignore_checksums)
    name: _Line | None = None
    first: _Line | None = None
    for line in map(_Line._make, numbered_lines(text)):
        if line.text.startswith("#"):
            continue
        kind = "2" if first and line.text.startswith("2 ") else _kind(line.text)
        if first and kind != "2":
            reader.bad.add(first.number, "line 1 has no line 2 after it")
            name = first = None
        if kind == "1":
            first = line
        elif kind == "2":
            if first is None:
                reader.bad.add(line.number, "line 2 has no line 1 before it")
            else:
                reader.add(name, first, line)
            name = first = None
        else:
            reader.pass_over(name)
            name = line
    if first:
        reader.bad.add(first.number, "line 1 has no line 2 after it")
    else:
        reader.pass_over(name)
    return reader.source(options)


def _kind(line: str) -> str:
    """1 or 2 for a line of elements, good or bad, but not for prose that starts with the digit."""
    if line[:2] not in ("1 ", "2 ") or len(line) <= 30:
        return ""
    return line[0] if _START.match(line) or _is_mostly_digits(line) else ""


def _is_mostly_digits(line: str) -> bool:
    return len(line) >= 50 and sum(map(str.isdigit, line)) > 0.5 * len(line)


class _TleReader:
    """The sets of one file, and the lines that call for a word to the user."""

    def __init__(self, file: str, ignore_checksums: bool) -> None:
        self._sets, self._ignore_checksums = ElementSets(file), ignore_checksums
        self.bad = self._sets.bad
        self._prose: list[int] = []
        self._unsummed: list[int] = []
        self._missummed: list[int] = []
        self._type_3: list[int] = []

    def pass_over(self, line: _Line | None) -> None:
        """For a line that is not the name of a set."""
        if line and _is_mostly_digits(line.text):
            self.bad.add(line.number, f"{quoted(line.text)} is neither a name nor a line of a TLE")
        elif line:
            self._prose.append(line.number)

    def add(self, name: _Line | None, first: _Line, second: _Line) -> None:
        if name and _is_mostly_digits(name.text):
            self.pass_over(name)
            name = None
        at = first.number
        try:
            one = self._checked(first, second)
            check_ephemeris_type(one[62])
            utc = _epoch(one[18:20], one[20:23], one[24:32])
            at = second.number
            two = self._checked(second, first)
            if one[2:7].replace(" ", "0") != two[2:7].replace(" ", "0"):
                raise InputError(f"line 2 is of object {two[2:7]}, but line 1 of {one[2:7]}")
            i, motion = float(two[8:16]), float(two[52:63])
            if i > 180 or motion == 0:
                raise InputError("the inclination is over 180°, or the mean motion is 0")
            angles = float(two[17:25]), float(two[34:42]), float(two[43:51])
            e = float("." + two[26:33].replace(" ", "0"))
            elements = element_set(utc, _with_exponent(one[53:61]), e, motion, i, *angles)
            label = name.text.removeprefix("0 ") if name else ""
            self._sets.add(first.number, SetLabels(label, one[2:7], _launch(one)), utc, elements)
        except InputError as error:
            return self.bad.add(at, str(error))
        if one[62] == "3" and motion > DEEP_SPACE_REVS_A_DAY:
            self._type_3.append(first.number)
        return None

    def _checked(self, line: _Line, other: _Line) -> str:
        """The 69 columns. A line may lack its end only if the `other` does too."""
        text = (line.text if line.text.isascii() else line.text.translate(MINUS_SIGNS)).upper()
        kind, is_short = text[0], _SHORTEST[text[0] == "2"] <= len(text) < _LENGTH
        padded = text.ljust(_LENGTH) if is_short else text
        if not _PATTERNS[kind].match(padded):
            raise InputError(f"line {kind} {_flaw(text)}")
        total = sum(padded[: _LENGTH - 1].encode().translate(_CHECKSUM_VALUES)) % 10
        if is_short and (len(other.text) < _LENGTH or self._ignore_checksums):
            self._unsummed.append(line.number)
        elif is_short:
            raise InputError(
                f"line {kind} has {len(text)} characters, not {_LENGTH}; if it lacks nothing but "
                "its checksum, --ignore-checksums reads it"
            )
        elif total != int(text[_LENGTH - 1]):
            if not self._ignore_checksums:
                raise InputError(
                    f"line {kind} has checksum {text[_LENGTH - 1]}, but sums to {total}; "
                    "if it was edited on purpose, --ignore-checksums reads it"
                )
            self._missummed.append(line.number)
        return padded[:_LENGTH]

    def source(self, options: ReadOptions) -> Source:
        for lines, tell, code, text in (
            (self._prose, note, "unread", "passed over text that is no part of an element set"),
            (self._unsummed, note, "checksum", "no checksum, so damage would go unseen"),
            (self._missummed, note, "checksum", "ignored a wrong checksum"),
            (self._type_3, warn, "ephemeris-type", "ephemeris type 3 may mean PPT3; read as SGP4"),
        ):
            if lines:
                others = f" ({len(lines):,} lines in all)" if len(lines) > 1 else ""
                tell(code, f"{self.bad.file}:{lines[0]}: {text}{others}")
        return self._sets.source(options)


def _with_exponent(field: str) -> float:
    """As -11606-4, which is -0.11606e-4."""
    if field.isspace():
        return 0.0
    if field[0].isdigit():
        return float(f".{field[:5]}e{field[5:]}")
    digits, exponent = field[1:6].replace(" ", "0"), field[6:].replace(" ", "+")
    return float(f"{field[0].strip()}.{digits}e{exponent}")


def _launch(first_line: str) -> str:
    """The international designator, as 1998-067A."""
    launch = first_line[9:17].strip()
    return f"{_year(launch[:2])}-{launch[2:]}" if launch[:5].isdigit() else launch


def _flaw(line: str) -> str:
    if len(line) < _LENGTH or line[_LENGTH : _LENGTH + 1].strip():
        return f"has {len(line)} characters, not {_LENGTH}; the columns of a TLE are fixed"
    column = 2
    for name, width, form in _FIELDS[line[0]]:
        field = line[column : column + width]
        if not re.fullmatch(form, field, re.ASCII):
            return f"has {field!r} for the {name}, at column {column + 1}"
        column += width
    return f"has {line[column]!r} for the checksum"


def _year(digits: str) -> int:
    return 1900 + int(digits) + 100 * (int(digits) < 57)


def _epoch(year_digits: str, day: str, hundred_millionths: str) -> tuple[int, int, float]:
    year = _year(year_digits)
    if int(day) > 366 + calendar.isleap(year):  # the last days may run into the next year
        raise InputError(f"line 1 has day {int(day)} of the year for its epoch")
    second, micros = divmod(int(hundred_millionths) * 864, 10**6)
    return datetime.date(year, 1, 1).toordinal() - ORDINAL_1970 + int(day) - 1, second, micros / 1e6


# --- The two-line element set.


_LARGEST_NUMBER = 339_999
_YEARS = range(1957, 2057)
_NAME_WIDTH = 24


def tle_text(record: OrbitRecord) -> str:
    """The format has no place for comments."""
    orbit = record.orbit
    elements, number = elements_of(orbit), number_of(orbit)
    if number > _LARGEST_NUMBER:
        raise InputError(f"a TLE has no room for the number {number}; use --format omm")
    identity = Identity.of(orbit)
    designator = (international_designator(identity.designator) or "")[2:].replace("-", "")
    if not designator:
        note(
            "no-designator",
            "the TLE has no international designator, and Orekit needs one; "
            "give it as in --designator 2026-001A",
        )
    angles = elements.argp, elements.mean_anomaly
    lines = [
        f"1 {to_alpha5(number)}U {designator:8} {_epoch_field(orbit)}  .00000000  00000-0 "
        f"{_exponential(elements.bstar)} 0  999",
        f"2 {to_alpha5(number)} {degrees(elements.i):8.4f} {degrees(elements.raan):8.4f} "
        f"{round(elements.e * 1e7):07d} {' '.join(f'{degrees(angle):8.4f}' for angle in angles)} "
        f"{elements.mean_motion * REVS_A_DAY:11.8f}    0",
    ]
    name = plain(identity.name)[:_NAME_WIDTH].rstrip()
    # The mark of a name line, where the name could be taken for something else.
    title = [name if re.match(r"[A-Za-z]", name) else f"0 {name}"] if name else []
    return "\n".join(title + [f"{line}{compute_checksum(line)}" for line in lines]) + "\n"


def elements_of(orbit: Orbit) -> ElementSet:
    assert orbit.element_set is not None
    return ElementSet(*orbit.element_set.tolist())


def number_of(orbit: Orbit) -> int:
    number = catalogue_number("" if orbit.metadata.number is None else str(orbit.metadata.number))
    return UNKNOWN_NUMBER if number is None else number


def _epoch_field(orbit: Orbit) -> str:
    day, micros = map(int, orbit.require_dated_earth("a TLE").utc_microseconds())
    date = datetime.date(1970, 1, 1) + datetime.timedelta(day)
    if date.year not in _YEARS:
        raise InputError(
            f"a TLE has only the years 1957 to 2056, not {date.year}; use --format omm"
        )
    return f"{date:%y%j}.{round(micros / 864):08d}"


def _exponential(value: float) -> str:
    """-0.12345e-3 as -12345-3."""
    if not value:
        return " 00000-0"
    mantissa, exponent = f"{value: .4e}".split("e")
    return f"{mantissa.replace('.', '')}{int(exponent) + 1:+d}"
