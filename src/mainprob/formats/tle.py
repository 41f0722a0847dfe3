"""Two-line element sets, with or without name lines.

The sgp4 package's own reader takes any 69 characters on trust, so the fields are read here. Their
columns are fixed, so all the lines are read at once, as a matrix of characters. A catalogue's lines
have only some hundred layouts of digits, letters and signs, and each layout is checked once. A line
that fails is looked at by itself, to say what is wrong with it.
"""

import datetime
import itertools
import re
import string
from collections.abc import Callable
from math import degrees
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray
from sgp4.alpha5 import to_alpha5

from mainprob.aliases import Floats, Ints, Mask
from mainprob.codes import Code
from mainprob.errors import InputError, quoted, tidy_name
from mainprob.formats.element_sets import (
    DEEP_SPACE_REVS_A_DAY,
    SetColumns,
    check_ephemeris_type,
    source_of_sets,
    stated_set,
)
from mainprob.formats.source import BadRows, ReadOptions, Source
from mainprob.formats.text import LARGEST_MESSAGE, TextFile
from mainprob.formats.writer import FileIdentity, OrbitRecord, plain
from mainprob.messages import argument, note, warn
from mainprob.orbit.identity import international_designator
from mainprob.orbit.orbit import Orbit
from mainprob.quantities import MINUS_SIGNS
from mainprob.theory.sgp4 import REVS_A_DAY

# The codes of a field or a line, with a row for each set.
_Characters: TypeAlias = NDArray[np.uint8]

_LENGTH, _ZERO = 69, ord("0")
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
# The layout of a line has 1 for any digit, and A for any capital but the two that Alpha-5 lacks. It
# has a tab, which no field takes, for a small letter or ?. In a few columns a digit's value counts.
_LAYOUT = bytes.maketrans(
    f"{string.digits}{string.ascii_uppercase}{string.ascii_lowercase}?".encode(),
    f"{'1' * 10}AAAAAAAAIAAAAAIAAAAAAAAAAA".encode() + b"\t" * 27,
)
_TELLING_COLUMNS = [0, 33, 50, 59]
# What a line may call for a word on: how that is told, its code, and its text.
_REMARKS: dict[str, tuple[Callable[[Code, str], None], Code, str]] = {
    "prose": (note, "unread", "passed over text that is no part of an element set"),
    "unsummed": (note, "checksum", "no checksum, so damage would go unseen"),
    "missummed": (note, "checksum", "ignored a wrong checksum"),
    "type 3": (warn, "ephemeris-type", "ephemeris type 3 may mean PPT3; read as SGP4"),
}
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
    return re.compile("".join(parts) + r"(?:\d| $)(?:\s|$)", re.ASCII | re.DOTALL)


_PATTERNS = {digit: _pattern(digit) for digit in _FIELDS}


def read(opened: TextFile, options: ReadOptions) -> Source | None:
    """Read a file in which some line looks like that of a TLE, or return None."""
    if not re.search(_MARK, opened.head.lstrip()):
        return None
    reader = _TleReader(opened.read(LARGEST_MESSAGE, "a TLE file"), opened.name, options)
    sets = reader.sets()
    for kind, (tell, code, text) in _REMARKS.items():
        if lines := reader.remarks[kind]:
            others = f" ({len(lines):,} lines in all)" if len(lines) > 1 else ""
            tell(code, f"{opened.name}:{min(lines)}: {text}{others}")
    return source_of_sets(sets, reader.bad, options)


class _TleReader:
    """The lines of one file, and the numbers of those that call for a word to the user."""

    def __init__(self, text: str, file: str, options: ReadOptions) -> None:
        self.bad, self.ignore_checksums = BadRows(file), options.ignore_checksums
        stripped = list(map(str.strip, text.split("\n")))
        is_kept = [line != "" and line[0] != "#" for line in stripped]
        self.lines = list(itertools.compress(stripped, is_kept))
        self.numbers = np.flatnonzero(np.fromiter(is_kept, bool)) + 1
        self.remarks: dict[str, list[int]] = {kind: [] for kind in _REMARKS}

    def sets(self) -> SetColumns:
        """Return the fields of the sets that have no fault."""
        is_sound = _are_sound(self.lines)
        firsts, names = self._paired(is_sound)
        good = np.ones(len(firsts), bool)
        for index in np.flatnonzero(~(is_sound[firsts] & is_sound[firsts + 1])).tolist():
            good[index] = self._mend(firsts[index])
        firsts, names = firsts[good], names[good]
        one, two = (_characters([self.lines[row] for row in (firsts + n).tolist()]) for n in (0, 1))
        year = _integers(one[:, 18:20])
        year += np.where(year < 57, 2000, 1900)
        january = (year - 1970).astype("datetime64[Y]").astype("datetime64[D]").astype(np.int64)
        second, micros = np.divmod(_integers(one[:, 24:32]) * 864, 10**6)
        sets = SetColumns(
            line=self.numbers[firsts + 1],
            name=names,
            number=np.strings.strip(_texts(one[:, 2:7])),
            designator=_designators(one[:, 9:17]),
            day=january + _integers(one[:, 20:23]) - 1,
            second=second,
            fraction=micros / 1e6,
            bstar=_with_exponents(one[:, 53:61]),
            e=_integers(two[:, 26:33]) / 1e7,
            revs_a_day=_integers(two[:, 52:63], point=2) / 1e8,
            angles=np.column_stack(
                [_integers(two[:, n : n + 8], point=3) / 1e4 for n in (8, 17, 34, 43)]
            ),
        )
        good = self._are_possible(sets, firsts, one, two, year)
        is_type_3 = good & (one[:, 62] == ord("3")) & (sets.revs_a_day > DEEP_SPACE_REVS_A_DAY)
        self.remarks["type 3"] = self.numbers[firsts[is_type_3]].tolist()
        return SetColumns(*(column[good] for column in sets))

    def _paired(self, is_sound: Mask) -> tuple[Ints, NDArray[Any]]:
        """Return the row of each line 1 that has its line 2, and the name that stands before it."""
        lines = self.lines
        starts = np.array([*lines, ""], "U2")
        holds = np.append(is_sound, False)
        for row in np.flatnonzero(((starts == "1 ") | (starts == "2 ")) & ~holds).tolist():
            holds[row] = _holds_elements(lines[row])
        is_first = holds & (starts == "1 ") & np.roll(starts == "2 ", -1)
        is_paired = is_first | np.roll(is_first, 1)
        is_lone = holds & ~is_paired
        for row in np.flatnonzero(is_lone).tolist():
            other = "line 2 after" if starts[row] == "1 " else "line 1 before"
            self.bad.add(self.numbers[row], f"line {lines[row][0]} has no {other} it")
        names = [""] * len(starts)  # by the row that follows each
        is_name = np.roll(is_first, -1).tolist()
        is_text = ~(holds | is_paired | np.roll(is_lone, -1))[:-1]
        for row in np.flatnonzero(is_text).tolist():
            if _is_mostly_digits(line := lines[row]):
                cause = f"{quoted(line)} is neither a name nor a line of a TLE"
                self.bad.add(self.numbers[row], cause)
            elif is_name[row]:
                names[row + 1] = tidy_name(line.removeprefix("0 "))
            else:
                self.remarks["prose"].append(self.numbers[row])
        return np.flatnonzero(is_first), np.array(names, object)[is_first]

    def _are_possible(
        self, sets: SetColumns, firsts: Ints, one: _Characters, two: _Characters, year: Ints
    ) -> Mask:
        """Refuse the sets whose fields are well formed but have no meaning, each for one cause."""
        day = _integers(one[:, 20:23])
        is_late = day > 366 + (year % 4 == 0)  # the last days may run into the next year
        is_mixed = (np.maximum(one[:, 2:7], _ZERO) != np.maximum(two[:, 2:7], _ZERO)).any(axis=1)
        is_wild = (sets.angles[:, 0] > 180) | (sets.revs_a_day == 0)
        good = ~((one[:, 62] > ord("3")) | is_late | is_mixed | is_wild)
        for index in np.flatnonzero(~good).tolist():
            row = firsts[index]
            line1, line2 = self.lines[row : row + 2]
            try:
                check_ephemeris_type(line1[62])
                if is_late[index]:
                    raise InputError(f"line 1 has day {day[index]} of the year for its epoch")
                row += 1
                if is_mixed[index]:
                    raise InputError(
                        f"line 2 is of object {line2[2:7]}, but line 1 of {line1[2:7]}"
                    )
                raise InputError("the inclination is over 180°, or the mean motion is 0")
            except InputError as error:
                self.bad.add(self.numbers[row], str(error))
        return np.asarray(good)

    def _mend(self, first: int) -> bool:
        """Bring the two lines of a set to their 69 columns, or record why that cannot be done."""
        mended = []
        for row, other in ((first, first + 1), (first + 1, first)):
            try:
                mended.append(self._checked(row, self.lines[other]))
            except InputError as error:
                self.bad.add(self.numbers[row], str(error))
                return False
        self.lines[first : first + 2] = mended
        return True

    def _checked(self, row: int, other: str) -> str:
        """Return the 69 columns of a line. It may lack its end only if the `other` does too."""
        text = self.lines[row].translate(MINUS_SIGNS).upper()
        digit = text[0]
        is_short = _SHORTEST[digit] <= len(text) < _LENGTH
        padded = text.ljust(_LENGTH) if is_short else text
        if not _PATTERNS[digit].match(padded):
            raise InputError(f"line {digit} {_flaw(text)}")
        if is_short:
            if len(other) >= _LENGTH and not self.ignore_checksums:
                raise InputError(
                    f"line {digit} has {len(text)} characters, not {_LENGTH}; if it lacks nothing "
                    f"but its checksum, {argument('ignore_checksums')} reads it"
                )
            self.remarks["unsummed"].append(self.numbers[row])
        elif _checksum(text) != int(text[_LENGTH - 1]):
            if not self.ignore_checksums:
                raise InputError(
                    f"line {digit} has checksum {text[_LENGTH - 1]}, but sums to "
                    f"{_checksum(text)}; if it was edited on purpose, "
                    f"{argument('ignore_checksums')} reads it"
                )
            self.remarks["missummed"].append(self.numbers[row])
        return padded[:_LENGTH]


def _holds_elements(line: str) -> bool:
    """Tell a line 1 or 2, good or bad, from a name or prose that starts with the same digit."""
    is_numbered = line[:2] in ("1 ", "2 ") and len(line) > 30
    return is_numbered and bool(_START.match(line) or _is_mostly_digits(line))


def _is_mostly_digits(line: str) -> bool:
    return len(line) >= 50 and sum(map(str.isdigit, line)) > 0.5 * len(line)


def _checksum(line: str) -> int:
    return sum(line[: _LENGTH - 1].encode().translate(_CHECKSUM_VALUES)) % 10


def _characters(lines: list[str]) -> _Characters:
    """Return lines of 69 characters as a matrix of their codes, with ? for what is not ASCII."""
    return np.frombuffer("".join(lines).encode("ascii", "replace"), np.uint8).reshape(-1, _LENGTH)


def _texts(field: _Characters) -> NDArray[np.str_]:
    return field.astype(np.uint32, order="C").view(f"U{field.shape[1]}")[:, 0]


def _are_sound(lines: list[str]) -> Mask:
    """Return which lines are a line 1 or 2 just as the format has it, with a right checksum."""
    is_sound = np.fromiter(map(len, lines), np.int64, len(lines)) == _LENGTH
    codes = _characters(list(itertools.compress(lines, is_sound.tolist())))
    values, layouts = (
        np.frombuffer(bytearray(codes).translate(table), np.uint8).reshape(codes.shape)
        for table in (_CHECKSUM_VALUES, _LAYOUT)
    )
    layouts[:, _TELLING_COLUMNS] = codes[:, _TELLING_COLUMNS]
    keys = layouts.view(f"S{_LENGTH}")[:, 0].tolist()
    forms = {
        key for key in set(keys) if _PATTERNS["1" if key[:1] == b"1" else "2"].match(key.decode())
    }
    sums = values[:, :-1].sum(axis=1, dtype=np.uint16) % 10
    is_sound[is_sound] = np.fromiter(map(forms.__contains__, keys), bool) & (
        sums + _ZERO == codes[:, -1]
    )
    return np.asarray(is_sound)


def _integers(field: _Characters, point: int | None = None) -> Ints:
    """Return the digits of a field as a number, without its column `point`. A space is 0."""
    digits = np.maximum(field if point is None else np.delete(field, point, 1), _ZERO) - _ZERO
    return np.asarray(digits @ 10.0 ** np.arange(digits.shape[1])[::-1], np.int64)


def _with_exponents(field: _Characters) -> Floats:
    """Return the values of a field such as -11606-4, which is -0.11606e-4, or 11606-10."""
    is_wide, is_minus = field[:, 0] >= _ZERO, field == ord("-")
    digits = np.where(is_wide, _integers(field[:, :5]), _integers(field[:, 1:6]))
    exponent = _integers(field[:, 6:]) * np.where(is_minus[:, 5] | is_minus[:, 6], -1, 1)
    return np.asarray(np.where(is_minus[:, 0], -digits, digits) / 10.0 ** (5 - exponent))


def _designators(field: _Characters) -> NDArray[np.str_]:
    """Return the international designators of a field such as 98067A, as 1998-067A."""
    written = np.strings.strip(_texts(field))
    spelt = np.insert(field, [0, 0, 2], list(b"20-"), axis=1)
    spelt[_integers(field[:, :2]) >= 57, :2] = list(b"19")
    is_launch = np.strings.isdigit(_texts(field[:, :5]))
    return np.where(is_launch, np.strings.strip(_texts(spelt)), written)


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
