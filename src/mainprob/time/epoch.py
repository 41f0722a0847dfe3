"""`Epoch`, an instant or an array of them, with the time scales and the leap seconds.

An instant is held as TAI, so elapsed time is always SI seconds. Only the labels of UTC know leap
seconds. Before 1972 UTC drifted against TAI instead of leaping, and ERFA has those rates.

ERFA is imported where it is used, since a run with no date imports this module but never needs it.
"""

from __future__ import annotations

import datetime
import os
import sys
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, lru_cache
from importlib.util import find_spec
from typing import Any, Protocol, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from mainprob.aliases import Floats, Ints
from mainprob.errors import InputError, quoted
from mainprob.quantities import DAY
from mainprob.time.parsing import (
    FIRST_DAY,
    JULIAN_1970,
    LAST_DAY,
    MJD_1970,
    ClockReading,
    read_date,
    read_plain_dates,
)

MICRO = 10**6  # microseconds in a second
TT_MINUS_TAI = 32.184
_AHEAD_OF_TAI = {"TAI": 0.0, "TT": TT_MINUS_TAI, "TDB": TT_MINUS_TAI, "GPS": -19.0, "BDT": -33.0}
SCALES = ("UTC", *_AHEAD_OF_TAI)
_DAY_1972 = 730  # before it, UTC drifted against TAI instead of leaping


@dataclass(frozen=True, eq=False, repr=False)
class Epoch:
    """An instant, or an array of them, as an orbit's `epoch` holds it.

    Wherever the library asks for a date, it takes an `Epoch`, and also text, a `datetime`, a
    `numpy.datetime64`, or a time of astropy or Skyfield. An array of epochs is indexed as any
    array.

    Attributes
    ----------
    whole : ndarray of int
        The whole seconds of TAI since 1970-01-01T00:00:00 TAI.
    fraction : ndarray of float
        The rest of the second, from 0 to 1. It has the same shape.

    Examples
    --------
    >>> epoch = mainprob.load("configs/leo.yaml").epoch
    >>> epoch.plus(90.5)
    <Epoch: 2026-01-01T00:01:30.500000Z>
    >>> float(epoch.plus(90.5).since(epoch))
    90.5
    """

    whole: Ints
    fraction: Floats

    @classmethod
    def from_labels(
        cls, day: ArrayLike, second: ArrayLike, fraction: ArrayLike, scale: str
    ) -> Epoch:
        """Return the instants at which the clock of a time scale shows these readings.

        Parameters
        ----------
        day : array_like of int
            Days since 1970-01-01.
        second : array_like of int
            Whole seconds of the day. A leap second of UTC is 86,400.
        fraction : array_like of float
            The rest of the second.
        scale : {"UTC", "TAI", "TT", "TDB", "GPS", "BDT"}
            The time scale.

        Returns
        -------
        Epoch
        """
        days, seconds = np.asarray(day, np.int64), np.asarray(second, np.int64)
        labels = cls(*np.broadcast_arrays(days * DAY + seconds, np.asarray(fraction, np.float64)))
        if scale == "UTC":
            return labels.plus(_tai_minus_utc(days, np.minimum(seconds / DAY, 1.0)))
        epoch = labels.plus(-_AHEAD_OF_TAI[scale])
        if scale == "TDB":
            import erfa

            return epoch.plus(-erfa.dtdb(JULIAN_1970, epoch.tt_days(), 0.0, 0.0, 0.0, 0.0))
        return epoch

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of the array, which is () for one instant."""
        return np.shape(self.whole)

    def __getitem__(self, index: Any) -> Epoch:
        return Epoch(np.asarray(self.whole)[index], np.asarray(self.fraction)[index])

    def __str__(self) -> str:
        return f"{self.whole.size} epochs" if self.shape else str(self.utc_text()) + "Z"

    def __repr__(self) -> str:
        return f"<Epoch: {self}>"

    def plus(self, seconds: ArrayLike) -> Epoch:
        """Return the instants some seconds later.

        Parameters
        ----------
        seconds : array_like
            SI seconds after this epoch. They broadcast against it.

        Returns
        -------
        Epoch
        """
        whole = np.floor(seconds)
        fraction = self.fraction + (seconds - whole)
        carry = np.floor(fraction)
        return Epoch(self.whole + (whole + carry).astype(np.int64), fraction - carry)

    def since(self, other: Epoch) -> Floats:
        """Return the time that has passed since another epoch.

        Parameters
        ----------
        other : Epoch
            It broadcasts against this one.

        Returns
        -------
        ndarray
            SI seconds, leap seconds included. They are negative if `other` is the later.
        """
        return np.asarray((self.whole - other.whole) + (self.fraction - other.fraction))

    def tt_days(self, later: Floats | float = 0.0) -> Floats:
        """Return the date as one number, to a microsecond. That is enough for what moves slowly.

        Parameters
        ----------
        later : float or ndarray
            Seconds to add.

        Returns
        -------
        ndarray
            Days of TT since 1970-01-01.
        """
        return (self.whole + self.fraction + TT_MINUS_TAI + later) * (1 / DAY)

    def utc(self) -> tuple[Ints, Floats]:
        """Return the date in UTC.

        Returns
        -------
        day : ndarray of int
            Days since 1970-01-01.
        seconds : ndarray of float
            Seconds of that day. They pass 86,400 in a leap second.
        """
        day, second = _utc_of_whole(self.whole)
        seconds = second + self.fraction
        if np.any(day < _DAY_1972):
            old_day, old_second = np.divmod(self.whole, DAY)
            for _ in range(3):  # the offset depends on the UTC that is being sought
                drifting = self.plus(-_tai_minus_utc(old_day, old_second / DAY))
                old_day, old_second = np.divmod(drifting.whole, DAY)
            seconds = np.where(day < _DAY_1972, old_second + drifting.fraction, seconds)
            day = np.where(day < _DAY_1972, old_day, day)
        return day, seconds

    def leaps(self, seconds: Floats) -> Floats:
        """Return the leap seconds between this epoch and some later or earlier times.

        Parameters
        ----------
        seconds : array_like
            SI seconds after this epoch. They broadcast against it.

        Returns
        -------
        ndarray
            By how much `seconds` exceed the difference of the two dates in UTC.
        """
        days, offsets = leap_table()
        # An offset of zero joins each time to its epoch.
        lowest = np.min(self.whole, initial=2**62) + np.min(seconds, initial=0.0) - 1
        highest = np.max(self.whole, initial=-(2**62)) + np.max(seconds, initial=0.0) + 2
        first, last = np.searchsorted(days * DAY + offsets, [lowest, highest], "right")
        if first == last > 0:
            return np.zeros(np.shape(seconds))
        day, second = self.utc()
        later_day, later_second = self.plus(seconds).utc()
        return np.round(seconds - ((later_day - day) * DAY + (later_second - second)), 5)

    def utc_microseconds(self) -> tuple[Ints, Ints]:
        """Return the date in UTC, to the nearest microsecond.

        Returns
        -------
        day, microseconds : ndarray of int
            Days since 1970-01-01, and microseconds of that day.
        """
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
        """Return the date in UTC as ISO 8601, to the microsecond and without a zone.

        Returns
        -------
        str or ndarray of str
            A leap second has the second 60.
        """
        return as_text(*self.utc_microseconds())

    def datetime64(self) -> NDArray[np.datetime64]:
        """Return the date in UTC as numpy holds it.

        Returns
        -------
        ndarray of datetime64[us]
            The type has no second 60, so a leap second stays at its day's last microsecond.
        """
        return as_datetime64(*self.utc_microseconds())

    def check_calendar(self, seconds: Floats) -> None:
        """Refuse times that no year of four digits can label.

        Parameters
        ----------
        seconds : array_like
            SI seconds after this epoch. They broadcast against it.

        Raises
        ------
        InputError
            If one of the times is outside the years 1 to 9999.
        """
        days = self.tt_days(seconds)
        if np.any((days < FIRST_DAY + 0.01) | (days > LAST_DAY + 1)):
            raise InputError("the times asked for leave the years 1 to 9999")


def as_text(day: Ints, micros: Ints) -> Any:
    """Convert what `Epoch.utc_microseconds` gives, as `Epoch.utc_text` does."""
    leap = micros >= DAY * MICRO
    text = np.datetime_as_string(np.asarray((day * DAY - leap) * MICRO + micros, "datetime64[us]"))
    return np.where(leap, np.strings.replace(text, ":59:59", ":59:60"), text)[()]


def as_datetime64(day: Ints, micros: Ints) -> NDArray[np.datetime64]:
    """Convert what `Epoch.utc_microseconds` gives, as `Epoch.datetime64` does."""
    return np.asarray(day * DAY * MICRO + np.minimum(micros, DAY * MICRO - 1), "datetime64[us]")


# What the library takes as dates and times. time/python_times.py reads them.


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


def joined_epochs(epochs: list[Epoch]) -> Epoch:
    """Join epochs, each one instant or an array of shape (N,), into one array."""
    return Epoch(np.hstack([e.whole for e in epochs]), np.hstack([e.fraction for e in epochs]))


# From text


def time_scale(text: str) -> str:
    """Return the name of a supported time scale in capitals."""
    if (scale := text.strip().upper()) not in SCALES:
        raise InputError(f"time system {quoted(text)} is not supported; use {', '.join(SCALES)}")
    return scale


def parse_epoch(text: str, scale: str = "UTC") -> Epoch:
    """Read one date. The `scale` applies unless the text names its own."""
    return _instant(checked_reading(text, scale))


@lru_cache(maxsize=256)
def _instant(reading: ClockReading) -> Epoch:
    """Convert a reading and remember it, since a script often builds many orbits at one epoch."""
    return Epoch.from_labels(*reading)


def checked_reading(text: str, scale: str) -> ClockReading:
    """Read a date as `read_date` does, but refuse a second 60 that was no leap second."""
    reading = read_date(text, scale)
    if reading.second == DAY:
        days, offsets = leap_table()
        if reading.scale != "UTC" or reading.day + 1 not in days[1:][np.diff(offsets) > 0]:
            raise InputError(f"{text!r}: there was no leap second then")
    return reading


def parse_epochs(
    texts: Sequence[str] | NDArray[Any], scale: str = "UTC"
) -> tuple[Epoch, dict[int, str]]:
    """Read many dates at once. An array may hold bytes.

    Returns the epochs, and by row the cause for each text that is no date. Those rows hold 1972.
    """
    day, second, fraction, plain = read_plain_dates(texts)
    read_once = cache(checked_reading)  # the rows of a catalogue often share their dates
    faults: dict[int, str] = {}
    rows_by_scale: dict[str, list[int]] = {}
    for row in np.flatnonzero(~plain).tolist():
        text = texts[row]
        try:
            reading = read_once(
                text.decode(errors="replace") if isinstance(text, bytes) else str(text), scale
            )
        except InputError as error:
            faults[row] = str(error)
            reading = ClockReading(_DAY_1972, 0, 0.0, "TAI")
        day[row], second[row], fraction[row], named_scale = reading
        rows_by_scale.setdefault(named_scale, []).append(row)
    epoch = Epoch.from_labels(day, second, fraction, scale)
    for name in rows_by_scale.keys() - {scale}:
        rows = rows_by_scale[name]
        part = Epoch.from_labels(day[rows], second[rows], fraction[rows], name)
        epoch.whole[rows], epoch.fraction[rows] = part.whole, part.fraction
    return epoch, faults


# Leap seconds


@cache
def leap_table() -> tuple[Ints, Ints]:
    """Return the days since 1970 on which TAI − UTC took a new whole value, and those values.

    They are all that pyerfa or astropy-iers-data knows. The second is renewed far more often.
    """
    import erfa

    table = erfa.leap_seconds.get()
    table = table[table["year"] >= 1972]
    months = ((table["year"] - 1970) * 12 + table["month"] - 1).astype("datetime64[M]")
    first_days = months.astype("datetime64[D]").astype(np.int64).tolist()
    known = dict(zip(first_days, map(int, table["tai_utc"]), strict=True)) | _iers_leap_seconds()
    days, offsets = zip(*sorted(known.items()), strict=True)
    return np.array(days), np.array(offsets)


def _iers_leap_seconds() -> dict[int, int]:
    """Read TAI − UTC by day. A row of the IERS's file has the MJD, the date, and that value."""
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
    """Find that file, if possible without importing its package, whose pathlib slows a command."""
    spec = None if "astropy_iers_data" in sys.modules else find_spec("astropy_iers_data")
    if spec and spec.origin:
        path = os.path.join(os.path.dirname(spec.origin), "data", "Leap_Second.dat")
        if os.path.isfile(path):
            return path
    import astropy_iers_data

    return str(astropy_iers_data.IERS_LEAP_SECOND_FILE)


def _eras(starts: Ints, times: Ints) -> Ints:
    """Return the row of the leap table for each time, or just one row if all share it.

    `starts` says when each row begins. A time before the first row gets that row.
    """
    extremes = np.min(times, initial=2**62), np.max(times, initial=-(2**62))
    first, last = starts[1:].searchsorted(extremes, "right")
    return np.asarray(first if first == last else starts[1:].searchsorted(times, "right"))


def _tai_minus_utc(day: Ints, part: Floats) -> Floats:
    """Return TAI − UTC at this `part` of a UTC day: 0 before 1960, and the last value for ever."""
    days, offsets = leap_table()
    offset = np.asarray(offsets[_eras(days, day)], float)
    if np.any(day < _DAY_1972):
        import erfa

        # The bare ufuncs return ERFA's "dubious year" as a status, not as a warning.
        year, month, date, _, _ = erfa.ufunc.jd2cal(JULIAN_1970, np.clip(day, -4000, _DAY_1972))
        offset = np.where(day < _DAY_1972, erfa.ufunc.dat(year, month, date, part)[0], offset)
    return offset


def _utc_of_whole(tai: Ints) -> tuple[Ints, Ints]:
    """Return the UTC day and second of whole seconds of TAI. It is right from 1972 on."""
    days, offsets = leap_table()
    era = _eras(days * DAY + offsets, tai)
    label = tai - offsets[era]
    # A leap second belongs to the day before the next era.
    day = np.minimum(label // DAY, np.append(days[1:] - 1, 2**62)[era])
    return day, label - day * DAY
