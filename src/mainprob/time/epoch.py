"""The leap seconds that pyerfa or astropy-iers-data knows. The second is renewed far more often."""

from __future__ import annotations

import datetime
import os
import sys
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, lru_cache
from importlib.util import find_spec
from typing import Any, Protocol, TypeAlias

import erfa
import numpy as np
from numpy.typing import ArrayLike, NDArray

from mainprob.aliases import Floats, Ints, Mask
from mainprob.errors import InputError, quoted
from mainprob.quantities import DAY
from mainprob.time.parsing import (
    FIRST_DAY,
    JULIAN_1970,
    LAST_DAY,
    MJD_1970,
    ClockReading,
    read_date,
)


@cache
def leap_table() -> tuple[Ints, Ints]:
    """The days since 1970 on which TAI − UTC took a new whole value, and the values."""
    days, values = zip(*sorted((_of_erfa() | _of_the_iers()).items()), strict=True)
    return np.array(days), np.array(values)


def _of_erfa() -> dict[int, int]:
    table = erfa.leap_seconds.get()
    table = table[table["year"] >= 1972]
    months = ((table["year"] - 1970) * 12 + table["month"] - 1).astype("datetime64[M]")
    days = months.astype("datetime64[D]").astype(np.int64)
    return dict(zip(days.tolist(), map(int, table["tai_utc"]), strict=True))


def _of_the_iers() -> dict[int, int]:
    """A row of its file has the MJD, the date, and TAI − UTC."""
    path = _iers_file()
    try:
        with open(path, "rb") as file:
            rows = [cells for line in file if (cells := line.partition(b"#")[0].split())]
        return {int(float(mjd)) - MJD_1970: int(value) for mjd, _, _, _, value in rows}
    except (OSError, ValueError):
        raise InputError(
            f"{path}: is not the IERS's table of leap seconds; reinstall astropy-iers-data"
        ) from None


def _iers_file() -> str:
    """Importing the package brings in pathlib, which would slow every short command."""
    spec = None if "astropy_iers_data" in sys.modules else find_spec("astropy_iers_data")
    if spec and spec.origin:
        path = os.path.join(os.path.dirname(spec.origin), "data", "Leap_Second.dat")
        if os.path.isfile(path):
            return path
    import astropy_iers_data

    return str(astropy_iers_data.IERS_LEAP_SECOND_FILE)


# --- Instants and time scales. Elapsed time is SI seconds; only UTC's labels know leap seconds.


MICRO = 10**6
TT_MINUS_TAI = 32.184
_AHEAD_OF_TAI = {"TAI": 0.0, "TT": TT_MINUS_TAI, "TDB": TT_MINUS_TAI, "GPS": -19.0}
SCALES = ("UTC", *_AHEAD_OF_TAI)
_DAY_1972 = 730  # before it, UTC drifted against TAI instead of leaping


@dataclass(frozen=True, eq=False, repr=False)
class Epoch:
    """An instant, or an array of them, as TAI since 1970: whole seconds, and a fraction."""

    whole: Ints
    fraction: Floats

    @classmethod
    def from_labels(
        cls, day: ArrayLike, second: ArrayLike, fraction: ArrayLike, scale: str
    ) -> Epoch:
        """From days since 1970 and the time of day on the clock of a time scale."""
        days, seconds = np.asarray(day, np.int64), np.asarray(second, np.int64)
        labels = cls(days * DAY + seconds, np.asarray(fraction, np.float64))
        if scale == "UTC":
            return labels.plus(_tai_minus_utc(days, np.minimum(seconds / DAY, 1.0)))
        epoch = labels.plus(-_AHEAD_OF_TAI[scale])
        if scale == "TDB":
            return epoch.plus(-erfa.dtdb(JULIAN_1970, epoch.tt_days(), 0.0, 0.0, 0.0, 0.0))
        return epoch

    @property
    def shape(self) -> tuple[int, ...]:
        return np.shape(self.whole)

    def __getitem__(self, index: Any) -> Epoch:
        return Epoch(np.asarray(self.whole)[index], np.asarray(self.fraction)[index])

    def __str__(self) -> str:
        return f"{self.whole.size} epochs" if self.shape else str(self.utc_text()) + "Z"

    def __repr__(self) -> str:
        return f"<Epoch: {self}>"

    def plus(self, seconds: ArrayLike) -> Epoch:
        whole = np.floor(seconds)
        fraction = self.fraction + (seconds - whole)
        carry = np.floor(fraction)
        return Epoch(self.whole + (whole + carry).astype(np.int64), fraction - carry)

    def since(self, other: Epoch) -> Floats:
        return np.asarray((self.whole - other.whole) + (self.fraction - other.fraction))

    def tt_days(self, later: Floats | float = 0.0) -> Floats:
        """Days of TT since 1970, to a microsecond: enough for what moves slowly."""
        return (self.whole + self.fraction + _AHEAD_OF_TAI["TT"] + later) * (1 / DAY)

    def utc(self) -> tuple[Ints, Floats]:
        """Days since 1970, and seconds of the day, which pass 86,400 in a leap second."""
        day, second = _utc_of_whole(self.whole)
        seconds = second + self.fraction
        if np.any(day < _DAY_1972):
            drifting = self
            for _ in range(3):
                old_day, old_second = np.divmod(drifting.whole, DAY)
                drifting = self.plus(-_tai_minus_utc(old_day, old_second / DAY))
            old_day, old_second = np.divmod(drifting.whole, DAY)
            seconds = np.where(day < _DAY_1972, old_second + drifting.fraction, seconds)
            day = np.where(day < _DAY_1972, old_day, day)
        return day, seconds

    def leaps(self, seconds: Floats) -> Floats:
        """By how much the `seconds` after this epoch exceed the difference of the UTC dates."""
        days, values = leap_table()
        starts = days * DAY + values
        # An offset of zero joins each time to its epoch.
        lowest = np.min(self.whole, initial=2**62) + np.min(seconds, initial=0.0) - 1
        highest = np.max(self.whole, initial=-(2**62)) + np.max(seconds, initial=0.0) + 2
        first, last = np.searchsorted(starts, [lowest, highest], "right")
        if first == last > 0:
            return np.zeros(np.shape(seconds))
        (day, second), (later_day, later_second) = self.utc(), self.plus(seconds).utc()
        return np.round(seconds - ((later_day - day) * DAY + (later_second - second)), 5)

    def utc_microseconds(self) -> tuple[Ints, Ints]:
        """`utc`, to the nearest microsecond."""
        micros = np.rint(self.fraction * MICRO).astype(np.int64)
        carry = micros == MICRO
        day, second = _utc_of_whole(self.whole + carry)
        micros = second * MICRO + micros * ~carry
        if np.any(day < _DAY_1972):
            old_day, seconds = self.utc()
            extra, rounded = np.divmod(np.rint(seconds * MICRO).astype(np.int64), DAY * MICRO)
            micros = np.where(day < _DAY_1972, rounded, micros)
            day = np.where(day < _DAY_1972, old_day + extra, day)
        return day, micros

    def utc_text(self) -> Any:
        """ISO 8601 to the microsecond, without a zone: a string, or an array of them."""
        day, micros = self.utc_microseconds()
        leap = micros >= DAY * MICRO
        text = np.datetime_as_string(
            np.asarray((day * DAY - leap) * MICRO + micros, "datetime64[us]")
        )
        return np.where(leap, np.strings.replace(text, ":59:59", ":59:60"), text)[()]

    def datetime64(self) -> NDArray[np.datetime64]:
        """UTC. The type has no second 60, so a leap second stays at the day's last microsecond."""
        return as_datetime64(*self.utc_microseconds())

    def check_calendar(self, seconds: Floats) -> None:
        """Refuse times after this epoch that no four-digit year can label."""
        days = self.tt_days(seconds)
        if np.any((days < FIRST_DAY + 0.01) | (days > LAST_DAY + 1)):
            raise InputError("the times asked for leave the years 1 to 9999")


def as_datetime64(day: Ints, micros: Ints) -> NDArray[np.datetime64]:
    return np.asarray(day * DAY * MICRO + np.minimum(micros, DAY * MICRO - 1), "datetime64[us]")


class _AstropyTime(Protocol):
    @property
    def jd2(self) -> Any: ...


class _SkyfieldTime(Protocol):
    @property
    def tt_fraction(self) -> Any: ...


class _Column(Protocol):
    """An array, or a column of pandas, polars or pyarrow."""

    def __array__(self) -> NDArray[Any]: ...


Date: TypeAlias = Epoch | str | datetime.date | np.datetime64 | _AstropyTime | _SkyfieldTime
Dates: TypeAlias = Date | Sequence[Date] | _Column
# Seconds or a length of time since an epoch, or a date.
Time: TypeAlias = Date | float | np.number[Any] | datetime.timedelta | np.timedelta64 | _Column
# A type checker takes a list that mixes kinds of time for a list of objects.
Times: TypeAlias = Time | Sequence[Time | Sequence[Time]] | ArrayLike | list[object]


def _tai_minus_utc(day: Ints, part: Floats) -> Floats:
    """The last known value holds for ever; before 1960 it is 0."""
    days, values = leap_table()
    if np.size(day) > 1000:
        first, last = np.searchsorted(days, [day.min(), day.max()], "right")
        if first == last > 0:
            return np.asarray(values[first - 1], float)
    offset = np.asarray(values[np.maximum(np.searchsorted(days, day, "right") - 1, 0)], float)
    if np.any(day < _DAY_1972):
        # The bare ufuncs return ERFA's "dubious year" as a status, not as a warning.
        year, month, date, _, _ = erfa.ufunc.jd2cal(JULIAN_1970, np.clip(day, -4000, _DAY_1972))
        offset = np.where(day < _DAY_1972, erfa.ufunc.dat(year, month, date, part)[0], offset)
    return offset


def _utc_of_whole(tai: Ints) -> tuple[Ints, Ints]:
    days, values = leap_table()
    starts = days * DAY + values
    ends = np.searchsorted(
        starts, [np.min(tai, initial=2**62), np.max(tai, initial=-(2**62))], "right"
    )
    era = np.maximum(
        (ends[0] if ends[0] == ends[1] else np.searchsorted(starts, tai, "right")) - 1, 0
    )
    label = tai - values[era]
    # A leap second belongs to the day before the next era.
    day = np.minimum(label // DAY, np.append(days[1:] - 1, 2**62)[era])
    return day, label - day * DAY


def _ends_in_leap_second(day: int) -> bool:
    days, values = leap_table()
    return bool(day + 1 in days[1:][np.diff(values) > 0])


def checked_reading(text: str, scale: str) -> ClockReading:
    reading = read_date(text, scale)
    if reading.second == DAY and not (reading.scale == "UTC" and _ends_in_leap_second(reading.day)):
        raise InputError(f"{text!r}: there was no leap second then")
    return reading


def time_scale(text: str) -> str:
    if text.strip().upper() not in SCALES:
        raise InputError(f"time system {quoted(text)} is not supported; use {', '.join(SCALES)}")
    return text.strip().upper()


def parse_epoch(text: str, scale: str = "UTC") -> Epoch:
    """`scale` applies unless the text names its own."""
    return _instant(checked_reading(text, scale))


@lru_cache(maxsize=256)
def _instant(reading: ClockReading) -> Epoch:
    """Remembered, since a script often builds many orbits at one epoch."""
    return Epoch.from_labels(*reading)


def parse_epochs(
    texts: Sequence[str] | NDArray[Any], scale: str = "UTC"
) -> tuple[Epoch, dict[int, str]]:
    """Many dates at once, and the cause for each row that is not one. An array may hold bytes."""
    from mainprob.time.parsing import read_plain_dates

    day, second, fraction, plain = read_plain_dates(texts)
    if plain.all():
        return Epoch.from_labels(day, second, fraction, scale), {}
    rows = np.flatnonzero(~plain).tolist()
    day[rows], second[rows], fraction[rows] = _DAY_1972, 0, 0.0
    epoch = Epoch.from_labels(day, second, fraction, scale)
    others = [texts[row] for row in rows]
    rest, faults = _one_by_one(
        [
            text.decode(errors="replace") if isinstance(text, bytes) else str(text)
            for text in others
        ],
        scale,
    )
    epoch.whole[rows], epoch.fraction[rows] = rest.whole, rest.fraction
    return epoch, {rows[row]: cause for row, cause in faults.items()}


def _one_by_one(texts: list[str], scale: str) -> tuple[Epoch, dict[int, str]]:
    known: dict[str, ClockReading] = {}
    faults, readings = {}, []
    for row, text in enumerate(texts):
        try:
            known[text] = known.get(text) or checked_reading(text, scale)
        except InputError as error:
            faults[row] = str(error)
        readings.append(known.get(text) or ClockReading(_DAY_1972, 0, 0.0, "TAI"))
    day, second, fraction, scales = map(np.array, zip(*readings, strict=True))
    epoch = Epoch(np.empty(len(texts), np.int64), np.empty(len(texts)))
    for name in set(scales.tolist()):
        rows: Mask = scales == name
        part = Epoch.from_labels(day[rows], second[rows], fraction[rows], name)
        epoch.whole[rows], epoch.fraction[rows] = part.whole, part.fraction
    return epoch, faults


def joined_epochs(epochs: list[Epoch]) -> Epoch:
    return Epoch(np.hstack([e.whole for e in epochs]), np.hstack([e.fraction for e in epochs]))
