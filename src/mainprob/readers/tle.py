"""Two-line element sets, with or without name lines.

The sgp4 package takes any 69 characters on trust, so each field is checked here first.
"""

import calendar
import datetime
import re

from sgp4.api import WGS72, Satrec

from mainprob.earth.dates import ORDINAL_1970
from mainprob.errors import InputError, quoted
from mainprob.readers.sgp4_sets import ElementSets
from mainprob.readers.source import Options, Source
from mainprob.readers.text.decoding import LARGEST_MESSAGE, TextFile, numbered_lines
from mainprob.readers.text.quantities import MINUS_SIGNS

_LENGTH = 69
_NUMBER = ("catalogue number", 5, r" *\d+|[A-HJ-NP-Z]\d{4}")
_GAP = ("space", 1, " ")
_ANGLE = r" *\d+\.\d{4}"
_EXPONENT = r"[-+ ] *\d+[-+ 0]\d"
# After the line number and its space: each field's name, width and form.
_FIELDS = {
    "1": (
        _NUMBER, ("classification", 1, "[A-Z ]"), _GAP, ("designator", 8, r"[ -~]*"), _GAP,
        ("epoch", 14, r"[ \d]\d *\d+\.\d{8}"), _GAP,
        ("mean motion rate", 10, r"[-+ 0]\.\d{8}"), _GAP,
        ("second rate", 8, _EXPONENT), _GAP, ("drag term", 8, _EXPONENT), _GAP,
        ("ephemeris type", 1, "[0-3 ]"), _GAP, ("element set number", 4, r" *\d*"),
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


def _pattern(kind: str) -> re.Pattern[str]:
    """All the fields in one pass; a look-behind pins the end of each to its column."""
    parts, column = [f"{kind} "], 2
    for _, width, form in _FIELDS[kind]:
        column += width
        parts.append(f"(?:{form})(?<=^.{{{column}}})")
    return re.compile("".join(parts) + r"\d(?:\s|$)", re.ASCII)


_PATTERNS = {kind: _pattern(kind) for kind in _FIELDS}


def looks_like_tle(head: str) -> bool:
    return re.search(r"(?m)^\s*[12] +[0-9A-Za-z]\d{0,4}[A-Za-z]? +\S.{25}", head) is not None


def read(opened: TextFile, options: Options) -> Source | None:
    if not looks_like_tle(opened.head.lstrip()):
        return None
    return read_tle(opened.read(LARGEST_MESSAGE, "a TLE file"), opened.name, options)


def read_tle(text: str, file: str, options: Options) -> Source:
    sets = ElementSets(file)
    name: tuple[int, str] | None = None
    first: tuple[int, str] | None = None
    for number, line in numbered_lines(text):
        if line.startswith("#"):
            continue
        kind = line[0] if line[:2] in ("1 ", "2 ") and (len(line) > 30 or first) else ""
        if first and kind != "2":
            sets.bad.add(first[0], "line 1 has no line 2 after it")
            name = first = None
        if kind == "1":
            first = number, line
        elif kind == "2":
            if first is None:
                sets.bad.add(number, "line 2 has no line 1 before it")
            else:
                _add(sets, name[1].removeprefix("0 ") if name else "", first, (number, line))
            name = first = None
        else:
            if name and len(name[1]) >= _LENGTH - 9:  # no name is that long: a broken line
                sets.bad.add(name[0], f"{quoted(name[1])} is neither a name nor a line of a TLE")
            name = number, line
    if first:
        sets.bad.add(first[0], "line 1 has no line 2 after it")
    elif name:
        sets.bad.add(name[0], f"{quoted(name[1])} has no element lines after it")
    return sets.source(options)


def _add(sets: ElementSets, name: str, first: tuple[int, str], second: tuple[int, str]) -> None:
    at = first[0]
    try:
        one = _checked(first[1])
        utc = _epoch(one[18:20], one[20:23], one[24:32])
        at = second[0]
        two = _checked(second[1])
        if one[2:7].replace(" ", "0") != two[2:7].replace(" ", "0"):
            raise InputError(f"line 2 is of object {two[2:7]}, but line 1 of {one[2:7]}")
        if float(two[8:16]) > 180 or float(two[52:63]) == 0:
            raise InputError("the inclination is over 180°, or the mean motion is 0")
        launch = one[9:17].strip()
        if launch[:5].isdigit():
            launch = f"{_year(launch[:2])}-{launch[2:]}"
        sets.add(first[0], name, one[2:7], launch, utc, Satrec.twoline2rv(one, two, WGS72))
    except ValueError as error:  # InputError, or the sgp4 package's own
        sets.bad.add(at, str(error).split("\n")[0])


def _checked(line: str) -> str:
    line = (line if line.isascii() else line.translate(MINUS_SIGNS)).upper()
    if not _PATTERNS[line[0]].match(line):
        raise InputError(f"line {line[0]} {_flaw(line)}")
    total = sum(line[: _LENGTH - 1].encode().translate(_CHECKSUM_VALUES)) % 10
    if total != int(line[_LENGTH - 1]):
        raise InputError(f"line {line[0]} has checksum {line[_LENGTH - 1]}, but sums to {total}")
    return line[:_LENGTH]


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
