"""The SP3 format of precise orbits, versions a to d. Its fields may touch, so columns rule."""

from __future__ import annotations

import re
from dataclasses import dataclass, field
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
from mainprob.time.epoch import Epoch, checked_reading

# Each time system as one of our scales, and the seconds that its clock is behind that.
_SYSTEMS = {
    "GPS": ("GPS", 0), "GAL": ("GPS", 0), "QZS": ("GPS", 0), "IRN": ("GPS", 0), "BDT": ("GPS", 14),
    "BDS": ("GPS", 14), "TAI": ("TAI", 0), "TT": ("TT", 0), "UTC": ("UTC", 0), "GLO": ("UTC", 0),
}  # fmt: skip
# Any other coordinate system is a realisation of the ITRF.
_INERTIAL: dict[str, Frame] = {
    "J2000": "EME2000", "EME00": "EME2000", "EME2K": "EME2000", "GCRF": "GCRF", "ICRF": "GCRF",
    "GCRS": "GCRF", "TEME": "TEME", "TOD": "TOD",
}  # fmt: skip
_DECIMETRES_A_KM = 10_000
_NO_VALUE = 999_999.0  # and above; zeros mean the same
_MANOEUVRE_COLUMN = 78
_SECONDS_IN_FIELDS = (DAY, 3600, 60, 1)
_EPOCH = re.compile(r"\*\s*(\d{4})\s+(\d\d?)\s+(\d\d?)\s+(\d\d?)\s+(\d\d?)\s+(\d?\d?)\.(\d*)")
_FIELD = r" *[-+]?\d*\.\d+"
_COLUMNS = re.compile("." * 4 + "".join(f"({_FIELD})(?<=^.{{{end}}})" for end in (18, 32, 46)))


def read(opened: TextFile, options: ReadOptions) -> Listing:
    return _Sp3File(opened.read(LARGEST_MESSAGE, "an SP3 file"), opened.name).listing(options)


@dataclass
class _Records:
    """One satellite's lines of one kind, each with its number and the count of its epoch."""

    texts: list[str] = field(default_factory=list)
    lines: list[int] = field(default_factory=list)
    epochs: list[int] = field(default_factory=list)


class _Sp3File:
    def __init__(self, text: str, file: str) -> None:
        self.file, self.bad = file, BadRows(file)
        self.header: list[str] = []
        self.dates: list[tuple[int, str]] = []
        self.records: dict[str, dict[str, _Records]] = {"P": {}, "V": {}}
        for number, line in numbered_lines(text):
            kind = line[0].upper()
            if kind == "*":
                self.dates.append((number, line))
            elif not self.dates:
                self.header.append(line)
            elif kind in self.records and (name := _satellite(line[1:4])):
                records = self.records[kind].get(name) or _Records()
                self.records[kind][name] = records
                records.texts.append(line)
                records.lines.append(number)
                records.epochs.append(len(self.dates) - 1)
            elif kind == "#" and line[1:2].isalpha():
                raise InputError(f"{file}:{number}: a second SP3 file starts; give each by itself")
            elif not line.upper().startswith(("EOF", "EP", "EV", "/*", "%")):
                self.bad.add(number, f"{quoted(line)} is not a record of an SP3 file")

    def listing(self, options: ReadOptions) -> Listing:
        first = self.header[0]
        if first[1].lower() not in " abcd":
            raise InputError(f"{self.file}: SP3 version {first[1]!r} is not supported; a to d are")
        if not self.records["P"]:
            raise InputError(f"{self.file}: has no positions")
        frame = _INERTIAL.get(first[46:51].strip().upper(), "ITRF")
        body = options.earth_for(self.file, frame)
        objects = [
            Listed(name, partial(self._arcs, name, body, frame)) for name in self.records["P"]
        ]
        listing = Listing(self.file, objects, self.bad, positions_rule=True)
        promised = first[32:39].strip()
        if promised.isdecimal() and int(promised) > len(self.dates):
            warn(
                "cut-short",
                f"{self.file}: has {len(self.dates):,} of the {int(promised):,} epochs that its "
                "first line promises; it may have been cut short",
            )
        if self._system == "GLO":
            warn(
                "time-guess",
                f"{self.file}: time system GLO is taken as UTC, as RINEX defines it; "
                "some programs take it as Moscow time, 3 hours ahead",
            )
        return listing

    @cached_property
    def _system(self) -> str:
        """Versions a and b have a placeholder there, and are in GPS time."""
        words = next((line.upper().split() for line in self.header if line[:2].lower() == "%c"), [])
        name = words[3] if len(words) > 3 and words[3] != "CCC" else "GPS"
        if name not in _SYSTEMS:
            known = ", ".join(_SYSTEMS)
            raise InputError(f"{self.file}: time system {quoted(name)} is not one of {known}")
        return name

    @cached_property
    def _epochs(self) -> tuple[Epoch, Mask]:
        scale, behind = _SYSTEMS[self._system]
        texts, uncarried = [], {}
        for row, (number, line) in enumerate(self.dates):
            match = _EPOCH.fullmatch(line)
            if match is None:
                self.bad.add(number, f"{quoted(line)} is not '*', a date and a time of day")
                texts.append("")
                continue
            year, month, *fields = (int(part or 0) for part in match.groups()[:6])
            texts.append(_date(year, month, fields, match[7]))
            if _is_uncarried(fields) and not _is_date(texts[-1], scale):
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
        """The `seconds` into its month of an epoch with a minute 60 or the like, put right.

        Some programs carry into the next field and leave the overflow too, so that 24 h is the
        start of the day that is named. The epochs beside it and the header's interval decide.
        """
        if not regular.size:
            return seconds
        words = self.header[1].split() if len(self.header) > 1 else []
        interval = float(words[3]) if len(words) > 3 and re.fullmatch(_FIELD, words[3]) else np.nan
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

    def _arcs(self, name: str, body: Body, frame: Frame) -> list[Arc]:
        (epochs, dated), records = self._epochs, self.records["P"][name]
        position = self._vectors(records)
        velocity = self._vectors(self.records["V"].get(name, _Records())) / _DECIMETRES_A_KM
        rows = np.flatnonzero(dated & np.isfinite(position[:, 0]))
        flagged = [
            epoch
            for epoch, text in zip(records.epochs, records.texts, strict=True)
            if text[_MANOEUVRE_COLUMN : _MANOEUVRE_COLUMN + 1] == "M"
        ]
        arc = Arc(epochs, position, velocity, body, frame)[rows]
        return list(arc.cut_before(np.searchsorted(rows, flagged)))

    def _vectors(self, records: _Records) -> Floats:
        """One for each epoch of the file; NaN where the satellite has none."""
        rows = []
        for text, line in zip(records.texts, records.lines, strict=True):
            match = _COLUMNS.match(text)
            cells = match.groups() if match else text[4:].split()
            if match is None and len(cells) < 4:  # only a clock after it shows that z is whole
                self.bad.add(line, f"{quoted(text)} does not have x, y and z in columns 5 to 46")
                cells = ("0", "0", "0")
            rows.append(cells[:3])
        values, good = number_table(rows, records.lines, [NONE] * 3, self.bad)
        for row in np.flatnonzero(np.diff(records.epochs) == 0).tolist():
            self.bad.add(records.lines[row + 1], "a second record of this satellite at one epoch")
            good[row + 1] = False
        absent = (np.abs(values) >= _NO_VALUE).all(axis=1) | ~values.any(axis=1)
        vectors = np.full((len(self.dates), 3), np.nan)
        vectors[np.array(records.epochs, int)[good & ~absent]] = values[good & ~absent]
        return vectors


def _date(year: int, month: int, fields: list[int], decimals: str) -> str:
    day, hour, minute, second = fields
    return f"{year:04}-{month:02}-{day:02}T{hour:02}:{minute:02}:{second:02}.{decimals or 0}"


def _is_uncarried(fields: list[int]) -> bool:
    """Laser-ranging centres write a day 0, an hour 24, and a minute or a second 60."""
    day, hour, minute, second = fields
    is_near = day <= 31 and hour <= 24 and max(minute, second) <= 60
    return is_near and (day == 0 or hour == 24 or 60 in (minute, second))


def _is_date(text: str, scale: str) -> bool:
    try:
        checked_reading(text, scale)
    except InputError:
        return False
    return True


def _satellite(field: str) -> str | None:
    """A GPS satellite may go without its letter."""
    letter, number = field[:1].upper(), field[1:].strip()
    if not (field.isascii() and number.isalnum() and (letter == " " or letter.isalnum())):
        return None
    return letter.replace(" ", "G") + number.zfill(2)
