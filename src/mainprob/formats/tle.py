"""Two-line element sets, with or without name lines.

The sgp4 package's own reader takes any 69 characters on trust, so the fields are read here.
"""

import calendar
import datetime
import itertools
import re
from collections.abc import Callable
from math import degrees
from typing import NamedTuple

from sgp4.alpha5 import to_alpha5

from mainprob.codes import Code
from mainprob.errors import InputError, quoted
from mainprob.formats.element_sets import (
    DEEP_SPACE_REVS_A_DAY,
    ElementSets,
    check_ephemeris_type,
    stated_set,
)
from mainprob.formats.source import ReadOptions, Source
from mainprob.formats.text import LARGEST_MESSAGE, TextFile, numbered_lines
from mainprob.formats.writer import FileIdentity, OrbitRecord, plain
from mainprob.messages import argument, note, warn
from mainprob.orbit.identity import international_designator
from mainprob.orbit.orbit import Orbit
from mainprob.quantities import MINUS_SIGNS
from mainprob.theory.sgp4 import REVS_A_DAY
from mainprob.time.parsing import ORDINAL_1970

_LENGTH = 69
_SHORTEST = {"1": 61, "2": 63}  # up to the last field that SGP4 needs
_START = re.compile(r"[12] [ \w][ \d]{3}\d[ A-Za-z] ?[ \d]")
_NUMBER = ("catalogue number", 5, r" *\d+|[A-HJ-NP-Z]\d{4}")
_GAP = ("space", 1, " ")
_ANGLE = r" *\d+\.\d{4}"
# The point is implied. The field may be blank, or give up its sign for an exponent of two digits.
_EXPONENT = r"[-+ ] *\d+[-+ 0]\d|\d{5}-\d\d| {8}"
# After the line number and its space: each field's name, width and form.
_FIELDS = {
    "1": (
        _NUMBER,
        ("classification", 1, "[A-Z ]"),
        _GAP,
        ("designator", 8, r"[ -~]*"),
        _GAP,
        ("epoch", 14, r"[ \d]\d *\d+\.\d{8}"),
        _GAP,
        ("mean motion rate", 10, r"[-+ 0]\.\d{8}| {10}"),
        _GAP,
        ("second rate", 8, _EXPONENT),
        _GAP,
        ("drag term", 8, _EXPONENT),
        _GAP,
        ("ephemeris type", 1, r"[\d ]"),
        _GAP,
        ("element set number", 4, r" *\d*"),
    ),
    "2": (
        _NUMBER,
        _GAP,
        ("inclination", 8, _ANGLE),
        _GAP,
        ("node", 8, _ANGLE),
        _GAP,
        ("eccentricity", 7, r" *\d+"),
        _GAP,
        ("argument of perigee", 8, _ANGLE),
        _GAP,
        ("mean anomaly", 8, _ANGLE),
        _GAP,
        ("mean motion", 11, r" *\d+\.\d{8}"),
        ("revolution number", 5, r" *\d*"),
    ),
}
# What each character adds to a checksum: a digit its value, and a minus sign 1.
_CHECKSUM_VALUES = bytes(
    int(chr(c)) if chr(c) in "0123456789" else c == ord("-") for c in range(256)
)
_MARK = r"(?m)^\s*[12] +[0-9A-Za-z]\d{0,4}[A-Za-z]? +\S.{25}"
_LARGEST_NUMBER = 339_999  # in the Alpha-5 form
_YEARS = range(1957, 2057)
_NAME_WIDTH = 24


def _pattern(digit: str) -> re.Pattern[str]:
    """Compile all the fields of line 1 or 2. A look-behind pins the end of each to its column."""
    parts, column = [f"{digit} "], 2
    for _, width, form in _FIELDS[digit]:
        column += width
        parts.append(f"(?:{form})(?<=^.{{{column}}})")
    return re.compile("".join(parts) + r"(?:\d| $)(?:\s|$)", re.ASCII)


_PATTERNS = {digit: _pattern(digit) for digit in _FIELDS}


def read(opened: TextFile, options: ReadOptions) -> Source | None:
    """Read a file in which some line looks like that of a TLE, or return None."""
    if not re.search(_MARK, opened.head.lstrip()):
        return None
    reader = _TleReader(opened.name, options.ignore_checksums)
    reader.read(opened.read(LARGEST_MESSAGE, "a TLE file"))
    findings: tuple[tuple[list[int], Callable[[Code, str], None], Code, str], ...] = (
        (reader.prose, note, "unread", "passed over text that is no part of an element set"),
        (reader.unsummed, note, "checksum", "no checksum, so damage would go unseen"),
        (reader.missummed, note, "checksum", "ignored a wrong checksum"),
        (reader.type_3, warn, "ephemeris-type", "ephemeris type 3 may mean PPT3; read as SGP4"),
    )
    for lines, tell, code, text in findings:
        if lines:
            others = f" ({len(lines):,} lines in all)" if len(lines) > 1 else ""
            tell(code, f"{opened.name}:{lines[0]}: {text}{others}")
    return reader.source(options)


class _Line(NamedTuple):
    number: int
    text: str


class _TleReader(ElementSets):
    """The sets of one file, and the numbers of the lines that call for a word to the user."""

    def __init__(self, file: str, ignore_checksums: bool) -> None:
        super().__init__(file)
        self.ignore_checksums = ignore_checksums
        self.prose: list[int] = []
        self.unsummed: list[int] = []
        self.missummed: list[int] = []
        self.type_3: list[int] = []

    def read(self, text: str) -> None:
        """Pair each line 1 with its line 2, and with the name that may stand before them."""
        name: _Line | None = None
        first: _Line | None = None
        lines = (_Line._make(pair) for pair in numbered_lines(text) if pair[1][0] != "#")
        for line in itertools.chain(lines, [_Line(0, "")]):  # the last ends whatever is open
            if first:
                if line.text.startswith("2 "):
                    self._read_set(name, first, line)
                    name = first = None
                    continue
                self.bad.add(first.number, "line 1 has no line 2 after it")
                name = first = None
            if not _holds_elements(line.text):
                self._pass_over(name)
                name = line
            elif line.text[0] == "1":
                first = line
            else:
                self.bad.add(line.number, "line 2 has no line 1 before it")
                name = None

    def _pass_over(self, line: _Line | None) -> None:
        """Take a line that has turned out not to be the name of a set."""
        if line and _is_mostly_digits(line.text):
            self.bad.add(line.number, f"{quoted(line.text)} is neither a name nor a line of a TLE")
        elif line:
            self.prose.append(line.number)

    def _read_set(self, name: _Line | None, first: _Line, second: _Line) -> None:
        if name and _is_mostly_digits(name.text):
            self._pass_over(name)
            name = None
        blamed = first.number
        try:
            line1 = self._checked(first, second)
            check_ephemeris_type(line1[62])
            utc = _epoch(line1[18:20], line1[20:23], line1[24:32])
            blamed = second.number
            line2 = self._checked(second, first)
            if line1[2:7].replace(" ", "0") != line2[2:7].replace(" ", "0"):
                raise InputError(f"line 2 is of object {line2[2:7]}, but line 1 of {line1[2:7]}")
            angles = [float(line2[start : start + 8]) for start in (8, 17, 34, 43)]
            motion = float(line2[52:63])
            if angles[0] > 180 or motion == 0:
                raise InputError("the inclination is over 180°, or the mean motion is 0")
            e = float("." + line2[26:33].replace(" ", "0"))
            labels = name.text.removeprefix("0 ") if name else "", line1[2:7], _designator(line1)
            self.add(first.number, labels, utc, _with_exponent(line1[53:61]), e, motion, angles)
            if line1[62] == "3" and motion > DEEP_SPACE_REVS_A_DAY:
                self.type_3.append(first.number)
        except InputError as error:
            self.bad.add(blamed, str(error))

    def _checked(self, line: _Line, other: _Line) -> str:
        """Return the 69 columns of a line. It may lack its end only if the `other` does too."""
        text = (line.text if line.text.isascii() else line.text.translate(MINUS_SIGNS)).upper()
        digit = text[0]
        is_short = _SHORTEST[digit] <= len(text) < _LENGTH
        padded = text.ljust(_LENGTH) if is_short else text
        if not _PATTERNS[digit].match(padded):
            raise InputError(f"line {digit} {_flaw(text)}")
        if is_short:
            if len(other.text) >= _LENGTH and not self.ignore_checksums:
                raise InputError(
                    f"line {digit} has {len(text)} characters, not {_LENGTH}; if it lacks nothing "
                    f"but its checksum, {argument('ignore_checksums')} reads it"
                )
            self.unsummed.append(line.number)
        elif _checksum(text) != int(text[_LENGTH - 1]):
            if not self.ignore_checksums:
                raise InputError(
                    f"line {digit} has checksum {text[_LENGTH - 1]}, but sums to "
                    f"{_checksum(text)}; if it was edited on purpose, "
                    f"{argument('ignore_checksums')} reads it"
                )
            self.missummed.append(line.number)
        return padded[:_LENGTH]


def _holds_elements(line: str) -> bool:
    """Tell a line 1 or 2, good or bad, from a name or prose that starts with the same digit."""
    is_numbered = line[:2] in ("1 ", "2 ") and len(line) > 30
    return is_numbered and bool(_START.match(line) or _is_mostly_digits(line))


def _is_mostly_digits(line: str) -> bool:
    return len(line) >= 50 and sum(map(str.isdigit, line)) > 0.5 * len(line)


def _checksum(line: str) -> int:
    return sum(line[: _LENGTH - 1].encode().translate(_CHECKSUM_VALUES)) % 10


def _with_exponent(field: str) -> float:
    """Return the value of a field such as -11606-4, which is -0.11606e-4."""
    if field.isspace():
        return 0.0
    if field[0].isdigit():
        return float(f".{field[:5]}e{field[5:]}")
    digits, exponent = field[1:6].replace(" ", "0"), field[6:].replace(" ", "+")
    return float(f"{field[0].strip()}.{digits}e{exponent}")


def _designator(first_line: str) -> str:
    """Return the international designator of a line 1, as 1998-067A."""
    launch = first_line[9:17].strip()
    return f"{_year(launch[:2])}-{launch[2:]}" if launch[:5].isdigit() else launch


def _flaw(line: str) -> str:
    """Say what is wrong with a line that does not match its pattern."""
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
    """Return the year of two digits, from 1957 to 2056."""
    return 1900 + int(digits) + 100 * (int(digits) < 57)


def _epoch(year_digits: str, day: str, hundred_millionths: str) -> tuple[int, int, float]:
    """Return the day since 1970, its second, and a fraction of that, without rounding."""
    year = _year(year_digits)
    if int(day) > 366 + calendar.isleap(year):  # the last days may run into the next year
        raise InputError(f"line 1 has day {int(day)} of the year for its epoch")
    second, micros = divmod(int(hundred_millionths) * 864, 10**6)
    return datetime.date(year, 1, 1).toordinal() - ORDINAL_1970 + int(day) - 1, second, micros / 1e6


def tle_text(record: OrbitRecord) -> str:
    """Return the TLE of an orbit that has an element set. The format has no place for comments."""
    orbit = record.orbit
    elements, number = stated_set(orbit)
    if number > _LARGEST_NUMBER:
        raise InputError(
            f"a TLE has no room for the number {number}; use {argument('format', 'omm')}"
        )
    identity = FileIdentity.of(orbit)
    designator = (international_designator(identity.designator) or "")[2:].replace("-", "")
    if not designator:
        note(
            "no-designator",
            "the TLE has no international designator, and Orekit needs one; "
            f"give it as in {argument('designator', '2026-001A')}",
        )
    angles = " ".join(f"{degrees(angle):8.4f}" for angle in (elements.argp, elements.mean_anomaly))
    lines = [
        f"1 {to_alpha5(number)}U {designator:8} {_epoch_field(orbit)}  .00000000  00000-0 "
        f"{_exponential(elements.bstar)} 0  999",
        f"2 {to_alpha5(number)} {degrees(elements.i):8.4f} {degrees(elements.raan):8.4f} "
        f"{min(round(elements.e * 1e7), 9_999_999):07d} {angles} "
        f"{elements.mean_motion * REVS_A_DAY:11.8f}    0",
    ]
    name = plain(identity.name)[:_NAME_WIDTH].rstrip()
    # The mark of a name line, where the name could be taken for something else.
    title = [name if re.match(r"[A-Za-z]", name) else f"0 {name}"] if name else []
    return "\n".join(title + [f"{line}{_checksum(line)}" for line in lines]) + "\n"


def _epoch_field(orbit: Orbit) -> str:
    """Format the epoch as the year, the day of the year and its fraction."""
    day, micros = map(int, orbit.require_dated_earth("a TLE").utc_microseconds())
    carried, fraction = divmod(round(micros / 864), 10**8)
    date = datetime.date(1970, 1, 1) + datetime.timedelta(day + carried)
    if date.year not in _YEARS:
        raise InputError(
            f"a TLE has only the years 1957 to 2056, not {date.year}; "
            f"use {argument('format', 'omm')}"
        )
    return f"{date:%y%j}.{fraction:08d}"


def _exponential(value: float) -> str:
    """Format -0.12345e-3 as -12345-3. The exponent has one digit, so a tiny value has fewer."""
    if abs(value) < 1e-10:
        return f"{round(value * 1e14): 06d}-{9 if value else 0}"
    mantissa, exponent = f"{value: .4e}".split("e")
    if int(exponent) > 8:
        raise InputError(f"a TLE has no room for a B* of {value:g}")
    return f"{mantissa.replace('.', '')}{int(exponent) + 1:+d}"
