"""The SP3 format of precise orbits, versions a to d.

Each epoch is a line that starts with a star. A P record of the position follows for each satellite,
in km, and perhaps a V record of the velocity, in dm/s. Fields may touch, so columns rule.
"""

from __future__ import annotations

import re
from collections.abc import Sequence
from functools import cached_property, partial

import numpy as np

from mainprob.aliases import Floats, Frame, Ints, Mask
from mainprob.bodies import Body
from mainprob.errors import InputError, quoted
from mainprob.formats.listing import Arc, Listed, Listing, date_column, number_table
from mainprob.formats.source import BadRows, ReadOptions
from mainprob.formats.text import LARGEST_MESSAGE, TextFile, numbered_lines
from mainprob.messages import warn
from mainprob.quantities import DAY, NONE
from mainprob.time.epoch import Epoch, parse_epochs

# Each time system as one of our scales, and the seconds that its clock is behind that.
_SYSTEMS = {
    **dict.fromkeys(("GPS", "GAL", "QZS", "IRN"), ("GPS", 0)),
    **dict.fromkeys(("BDT", "BDS"), ("GPS", 14)),
    **{scale: (scale, 0) for scale in ("TAI", "TT", "UTC")},
    "GLO": ("UTC", 0),
}
# Any other coordinate system is a realisation of the ITRF.
_INERTIAL: dict[str, Frame] = {
    **dict.fromkeys(("J2000", "EME00", "EME2K"), "EME2000"),
    **dict.fromkeys(("GCRF", "ICRF", "GCRS"), "GCRF"),
    "TEME": "TEME",
    "TOD": "TOD",
}
_DECIMETRES_A_KM = 10_000
_NO_VALUE = 999_999.0  # and above; zeros mean the same
_MANOEUVRE_COLUMN = 78
_SECONDS_IN_FIELDS = (DAY, 3600, 60, 1)
_EPOCH = re.compile(r"\*\s*(\d{4})\s+(\d\d?)\s+(\d\d?)\s+(\d\d?)\s+(\d\d?)\s+(\d?\d?)\.(\d*)")
_FIELD = r" *[-+]?\d*\.\d+"
_COLUMNS = re.compile("." * 4 + "".join(f"({_FIELD})(?<=^.{{{end}}})" for end in (18, 32, 46)))

_Record = tuple[int, int, str]  # the number of a line, the index of its epoch, and its text


def read(opened: TextFile, options: ReadOptions) -> Listing:
    """Read the satellites of an SP3 file. Its positions are trusted over its velocities."""
    file = opened.name
    sp3 = _Sp3File(opened.read(LARGEST_MESSAGE, "an SP3 file"), file)
    first = sp3.header[0]
    if first[1].lower() not in " abcd":
        raise InputError(f"{file}: SP3 version {first[1]!r} is not supported; a to d are")
    if not sp3.records["P"]:
        raise InputError(f"{file}: has no positions")
    frame = _INERTIAL.get(first[46:51].strip().upper(), "ITRF")
    body = options.earth_for(file, frame)
    promised = first[32:39].strip()
    if promised.isdecimal() and int(promised) > len(sp3.dates):
        warn(
            "cut-short",
            f"{file}: has {len(sp3.dates):,} of the {int(promised):,} epochs that its "
            "first line promises; it may have been cut short",
        )
    if sp3.time_system == "GLO":
        warn(
            "time-guess",
            f"{file}: time system GLO is taken as UTC, as RINEX defines it; "
            "some programs take it as Moscow time, 3 hours ahead",
        )
    objects = [Listed(name, partial(sp3.arcs, name, body, frame)) for name in sp3.records["P"]]
    return Listing(file, objects, sp3.bad, positions_rule=True)


class _Sp3File:
    """The lines of a file, sorted into its header, its dates and each satellite's records."""

    def __init__(self, text: str, file: str) -> None:
        self.file, self.bad = file, BadRows(file)
        self.header: list[str] = []
        self.dates: list[tuple[int, str]] = []  # each line's number and text
        self.records: dict[str, dict[str, list[_Record]]] = {"P": {}, "V": {}}  # by satellite
        for number, line in numbered_lines(text):
            mark = line[0].upper()
            if mark == "*":
                self.dates.append((number, line))
            elif not self.dates:
                self.header.append(line)
            elif mark in self.records and (name := _satellite(line[1:4])):
                self.records[mark].setdefault(name, []).append((number, len(self.dates) - 1, line))
            elif mark == "#" and line[1:2].isalpha():
                raise InputError(f"{file}:{number}: a second SP3 file starts; give each by itself")
            elif not line.upper().startswith(("EOF", "EP", "EV", "/*", "%")):
                self.bad.add(number, f"{quoted(line)} is not a record of an SP3 file")

    def arcs(self, name: str, body: Body, frame: Frame) -> list[Arc]:
        """Return one satellite's states, cut at each manoeuvre that the file flags."""
        (epochs, dated), records = self._epochs, self.records["P"][name]
        position = self._vectors(records)
        velocity = self._vectors(self.records["V"].get(name, [])) / _DECIMETRES_A_KM
        rows = np.flatnonzero(dated & np.isfinite(position[:, 0]))
        flagged = [epoch for _, epoch, text in records if text.startswith("M", _MANOEUVRE_COLUMN)]
        arc = Arc(epochs, position, velocity, body, frame)[rows]
        return list(arc.cut_before(np.searchsorted(rows, flagged)))

    def _vectors(self, records: list[_Record]) -> Floats:
        """Return a vector for each epoch of the file, which is NaN where the records have none."""
        lines = [line for line, _, _ in records]
        epochs = np.array([epoch for _, epoch, _ in records], int)
        rows = [self._cells(line, text) for line, _, text in records]
        values, good = number_table(rows, lines, [NONE] * 3, self.bad)
        for row in (np.flatnonzero(np.diff(epochs) == 0) + 1).tolist():
            self.bad.add(lines[row], "a second record of this satellite at one epoch")
            good[row] = False
        good &= values.any(axis=1) & (np.abs(values) < _NO_VALUE).any(axis=1)
        vectors = np.full((len(self.dates), 3), np.nan)
        vectors[epochs[good]] = values[good]
        return vectors

    def _cells(self, line: int, text: str) -> Sequence[str]:
        """Return the x, y and z of a record, by their columns or else by the spaces."""
        if match := _COLUMNS.match(text):
            return match.groups()
        if len(cells := text[4:].split()) > 3:  # only a clock after it shows that z is whole
            return cells[:3]
        self.bad.add(line, f"{quoted(text)} does not have x, y and z in columns 5 to 46")
        return "0", "0", "0"

    @cached_property
    def time_system(self) -> str:
        """The header's. Versions a and b have a placeholder for it, and are in GPS time."""
        words = next((line.upper().split() for line in self.header if line[:2].lower() == "%c"), [])
        name = words[3] if len(words) > 3 and words[3] != "CCC" else "GPS"
        if name not in _SYSTEMS:
            raise InputError(
                f"{self.file}: time system {quoted(name)} is not one of {', '.join(_SYSTEMS)}"
            )
        return name

    @cached_property
    def _epochs(self) -> tuple[Epoch, Mask]:
        """The dates of the file, and which of them are good."""
        scale, behind = _SYSTEMS[self.time_system]
        texts, uncarried = [], {}
        for row, (number, line) in enumerate(self.dates):
            match = _EPOCH.fullmatch(line)
            if match is None:
                self.bad.add(number, f"{quoted(line)} is not '*', a date and a time of day")
                texts.append("")
                continue
            year, month, *fields = (int(part or 0) for part in match.groups()[:6])
            texts.append(_date(year, month, fields, match[7]))
            if _is_uncarried(fields) and parse_epochs(texts[-1:], scale)[1]:  # so no leap second
                texts[-1] = _date(year, month, [1, 0, 0, 0], match[7])
                uncarried[row] = float(np.dot(fields, _SECONDS_IN_FIELDS)) - DAY
        epochs, good = date_column(texts, [number for number, _ in self.dates], scale, self.bad)
        later = np.full(len(texts), float(behind))
        regular = np.setdiff1d(np.flatnonzero(good), list(uncarried))
        for row in (row for row in uncarried if good[row]):
            found = self._carried(epochs, row, uncarried[row], regular)
            later[row], good[row] = behind + (found or 0.0), found is not None
        return epochs.plus(later), good

    def _carried(self, epochs: Epoch, row: int, seconds: float, regular: Ints) -> float | None:
        """Return the true `seconds` into its month of an epoch with a minute 60 or the like.

        Some programs carry into the next field and leave the overflow too, so that 24 h is the
        start of the day that is named. The epochs beside it and the header's interval decide.
        The result is None if the epoch is out of order.
        """
        # It is the second number with a point. The week before them may touch the line's mark.
        numbers = re.findall(r"\d*\.\d{1,8}", "".join(self.header[1:2]))
        interval = float(numbers[1]) if len(numbers) > 1 else np.nan
        after = int(np.searchsorted(regular, row))
        around = regular[max(after - 1, 0) : after + 1]
        beside = epochs[around].since(epochs[row])
        readings = seconds - np.array([0, *_SECONDS_IN_FIELDS[:3], -DAY])
        for expected in beside + (row - around) * interval:
            if (fitting := readings[np.abs(readings - expected) < 1.5]).size:
                return float(fitting[0])
        if np.all(np.sign(seconds - beside) == np.sign(row - around)):
            return seconds
        number, line = self.dates[row]
        self.bad.add(number, f"{quoted(line)} is no date, and does not follow the one before")
        return None


def _date(year: int, month: int, fields: list[int], decimals: str) -> str:
    day, hour, minute, second = fields
    return f"{year:04}-{month:02}-{day:02}T{hour:02}:{minute:02}:{second:02}.{decimals or 0}"


def _is_uncarried(fields: list[int]) -> bool:
    """Tell a day 0, an hour 24, or a minute or second 60, as laser-ranging centres write them."""
    day, hour, minute, second = fields
    is_near = day <= 31 and hour <= 24 and max(minute, second) <= 60
    return is_near and (day == 0 or hour == 24 or 60 in (minute, second))


def _satellite(field: str) -> str | None:
    """Return a satellite's name, such as G01, or None. One of GPS may go without its letter."""
    letter, number = field[:1].upper(), field[1:].strip()
    if not (field.isascii() and number.isalnum() and (letter == " " or letter.isalnum())):
        return None
    return letter.replace(" ", "G") + number.zfill(2)
