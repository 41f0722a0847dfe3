"""Dates as text. Lengths of time are read in quantities.py.

`read_date` takes one date in any form that people and other tools write. `read_plain_dates` takes
plain ISO 8601 by the million. Both give what a clock shows, and time/epoch.py makes an instant of
it.
"""

import datetime
import re
import time
from collections.abc import Sequence
from fractions import Fraction
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mainprob.aliases import Floats, Ints, Mask
from mainprob.errors import InputError, quoted
from mainprob.quantities import DAY, MINUS_SIGNS, has_parts

MONTHS = (
    "january",
    "february",
    "march",
    "april",
    "may",
    "june",
    "july",
    "august",
    "september",
    "october",
    "november",
    "december",
)
ORDINAL_1970 = datetime.date(1970, 1, 1).toordinal()
JULIAN_1970, MJD_1970 = 2440587.5, 40587
FIRST_DAY, LAST_DAY = -719162, 2932896  # of the years 1 and 9999, in days since 1970
# STK adds a G for Gregorian, and calls TT by its old name.
SCALE_NAMES = {
    "utc": "UTC",
    "utcg": "UTC",
    "gmt": "UTC",
    "tai": "TAI",
    "taig": "TAI",
    "tt": "TT",
    "tdt": "TT",
    "tdtg": "TT",
    "gps": "GPS",
    "gpsg": "GPS",
    "gpst": "GPS",
    "tdb": "TDB",
    "tdbg": "TDB",
    "bdt": "BDT",  # BeiDou's
}
_SCALE = rf"(?: \ * (?P<scale>{'|'.join(SCALE_NAMES)}) )?"
_DATE = rf"""(?x)
    (?: (?P<year>\d{{4}})
        (?: [-/.](?P<month>\d\d?|[a-z]{{3}})[-/.](?P<day>\d\d?) | -(?P<yday>\d{{3}}) )
      | (?P<day2>\d\d?) [-\ ] (?P<month2>[a-z]{{3,9}}) [-\ ] (?P<year2>\d{{4}})
      | (?P<month3>[a-z]{{3,9}}) \ (?P<day3>\d\d?) ,?\ (?P<year3>\d{{4}}) )
    (?: (?:t|\ +) (?P<hour>\d\d?) : (?P<minute>\d\d) (?: :(?P<second>\d\d) (?:[.,](?P<part>\d*))? )?
        (?: \ * (?P<sign>[-+]) (?P<zone_hour>[01]\d) (?: :? (?P<zone_minute>[0-5]\d) )? )? )?
    (?P<zulu>\ *z)? {_SCALE}
"""
_COMPACT = r"(\d{4})(\d\d)(\d\d)(?:t(\d\d)(\d\d)(\d\d)?)?(?!\d)"
_JULIAN = rf"(?x) (?P<modified>m)?jd [\ :=]* (?P<days>\d{{1,12}} (?:\.\d{{0,40}})?) {_SCALE}"

# The columns of a plain date: 2026-03-04T05:06:07.
_WIDTH = 36  # more than the longest, with 14 decimals and a Z
_POINT = 19
_SEPARATORS = {4: "-", 7: "-", 13: ":", 16: ":"}
_DIGITS = [column for column in range(_POINT) if column not in (*_SEPARATORS, 10)]
_BLOCK = 2**14
_Bytes = NDArray[np.uint8]


class ClockReading(NamedTuple):
    """What the clock of a time scale shows."""

    day: int  # since 1970
    second: int  # 86,400 in a leap second
    fraction: float
    scale: str


def looks_like_date(text: str) -> bool:
    """Tell a date, good or bad, from a length of time."""
    shapes = (
        r"\d{4}-\d|\d+/\d|\d+\.\d+\.\d|\d\d?-\w+-\d|\d\d? [a-z]{3,9} \d|[a-z]{3,9} \d\d?,? \d"
        r"|\d{4}-[a-z]{3}-|\d{8}t|m?jd|now"
    )
    return re.match(shapes, _tidy(text)) is not None and not has_parts(text)


def _tidy(text: str) -> str:
    return (text if text.isascii() else text.translate(MINUS_SIGNS)).strip().lower()


def read_date(text: str, scale: str) -> ClockReading:
    """Read a date such as 2026-01-01T12:00Z, 2026-001, 1 Jan 2026, 20260101T1200, MJD 61041 or now.

    The `scale` applies unless the text ends in the name of its own.
    """
    tidy = _tidy(text)
    if compact := re.match(_COMPACT, tidy, re.ASCII):
        clock = ":".join(filter(None, compact.groups()[3:]))
        tidy = "-".join(compact.groups()[:3]) + (clock and f"t{clock}") + tidy[compact.end() :]
    if match := re.fullmatch(_DATE, tidy, re.ASCII):
        return _read_calendar(text, match, scale)
    if tidy == "now":
        seconds, micros = divmod(time.time_ns() // 1000, 10**6)
        return ClockReading(*divmod(seconds, DAY), micros / 1e6, "UTC")
    if match := re.fullmatch(_JULIAN, tidy, re.ASCII):
        return _read_julian(text, match, scale)
    raise InputError(f"{quoted(text)} {_why_no_date(tidy)}")


def _read_calendar(text: str, match: re.Match[str], scale: str) -> ClockReading:
    named = SCALE_NAMES.get(match["scale"], "")
    if named not in ("", "UTC") and (match["sign"] or match["zulu"]):
        raise InputError(f"{quoted(text)} names both a time zone of UTC and {named}")
    hour, minute, second = (int(match[key] or 0) for key in ("hour", "minute", "second"))
    zone = 60 * int(match["zone_hour"] or 0) + int(match["zone_minute"] or 0)
    shift, minutes = divmod(60 * hour + minute + (zone if match["sign"] == "-" else -zone), 1440)
    try:
        datetime.time(hour, minute, 59 if second == 60 and minutes == 1439 else second)
        day = _ordinal(match) - ORDINAL_1970 + shift
    except ValueError as error:
        raise InputError(f"{quoted(text)} is not a date: {error}") from None
    return ClockReading(
        day, 60 * minutes + second, float("0." + (match["part"] or "")), named or scale
    )


def _ordinal(match: re.Match[str]) -> int:
    """Return the ordinal of the day in a match of `_DATE`, or raise ValueError."""
    year, month, day = (
        match[key] or match[key + "2"] or match[key + "3"] for key in ("year", "month", "day")
    )
    if match["yday"]:
        ordinal = datetime.date(int(year), 1, 1).toordinal() + int(match["yday"]) - 1
        if datetime.date.fromordinal(ordinal).year != int(year):
            raise ValueError(f"{year} has no day {match['yday']}")
        return ordinal
    named = (n for n, name in enumerate(MONTHS, 1) if name.startswith(month))
    number = int(month) if month.isdigit() else next(named, 0)
    return datetime.date(int(year), number, int(day)).toordinal()


def _read_julian(text: str, match: re.Match[str], scale: str) -> ClockReading:
    """Read a JD or an MJD with all its digits, which a double would cut to 40 µs."""
    days = Fraction(match["days"])
    if match["modified"] and days > 1e6:
        raise InputError(f"{quoted(text)} is too large for an MJD; is it 'JD {match['days']}'?")
    day, part = divmod(days - Fraction(MJD_1970 if match["modified"] else JULIAN_1970), 1)
    if not FIRST_DAY <= day <= LAST_DAY:
        hint = f"; is it 'MJD {match['days']}'?" if days < 1e5 else ""
        raise InputError(f"{quoted(text)} is outside the years 1 to 9999{hint}")
    second, fraction = divmod(part * DAY, 1)
    return ClockReading(day, second, float(fraction), SCALE_NAMES.get(match["scale"], scale))


def _why_no_date(tidy: str) -> str:
    if re.match(r"\d\d?[-/.]\d\d?[-/.]\d{2,4}\b", tidy):
        return "is ambiguous: day or month first? Write YYYY-MM-DD"
    if julian := re.fullmatch(r"(24)?\d{5}(\.\d*)?", tidy):
        prefix = "JD" if julian[1] else "MJD"
        hint = f"is not a date; if it is a Julian date, write {quoted(f'{prefix} {tidy}')}"
        if re.match(r"[0-2]\d[0-3]\d\d\.", tidy):  # as an MJD, that is before any satellite
            return f"{hint}, and if it is a TLE's epoch, give the TLE itself or its calendar date"
        return hint
    return "is not a date such as 2026-01-01T00:00:00Z"


def date_in_disguise(number: float, near_day: float, expected: bool) -> str | None:
    """Return how to write the date that a bare number may have been meant as, if there is one.

    `near_day`, in days since 1970, tells the few MJDs and Unix times that are likely from seconds.
    Unless a date is `expected`, a round number of minutes or hours is no Julian date.
    """
    digits = f"{number:.15g}"
    if (expected or number % 3600) and -7305 <= number - JULIAN_1970 < 47482:  # 1950 to 2100
        return f"JD {digits}"
    if (expected or number % 60) and abs(number - MJD_1970 - near_day) < 366:
        return f"MJD {digits}"
    parts = re.fullmatch(r"(19[5-9]\d|20\d\d)(0[1-9]|1[0-2])(0[1-9]|[12]\d|3[01])(\d{6})?", digits)
    if parts:
        clock = "T{}{}:{}{}:{}{}".format(*parts[4]) if parts[4] else ""
        return "-".join(parts.groups()[:3]) + clock
    if near_day > 3650 and abs(number / DAY - near_day) < 366:
        return f"{np.datetime64(int(number), 's')}Z"
    return None


# Plain dates in bulk


class PlainDates(NamedTuple):
    """Many readings of a clock. They mean nothing in the rows that are not `plain`."""

    day: Ints  # since 1970
    second: Ints
    fraction: Floats
    plain: Mask


def read_plain_dates(texts: Sequence[str] | NDArray[Any]) -> PlainDates:
    """Read the dates of the form 2026-03-04T05:06:07, perhaps with a space, decimals or a Z.

    It is fast because each column of characters is handled in one step, for a block of rows.
    """
    firsts = range(0, max(len(texts), 1), _BLOCK)
    blocks = (_read_block(_columns(texts[first : first + _BLOCK])) for first in firsts)
    return PlainDates(*map(np.concatenate, zip(*blocks, strict=True)))


def _columns(texts: Sequence[str] | NDArray[Any]) -> _Bytes:
    """Return the characters of some texts, as (columns, texts), with zeros after each."""
    try:
        padded = np.array(texts, f"S{_WIDTH}")
    except UnicodeError:
        padded = np.array([text.encode("ascii", "replace") for text in texts], f"S{_WIDTH}")
    width = max(np.strings.str_len(padded).max(initial=0), _POINT + 1) + 1
    return padded.view(np.uint8).reshape(-1, _WIDTH)[:, :width].T.copy()


def _read_block(columns: _Bytes) -> PlainDates:
    digits = columns - np.uint8(ord("0"))  # anything else wraps round to over 9
    plain = (digits[_DIGITS].max(axis=0) <= 9) & np.isin(columns[10], list(b"T "), kind="sort")
    for column, separator in _SEPARATORS.items():
        plain &= columns[column] == ord(separator)
    century, year, month, date, hour, minute, second = (
        (digits[column] * np.uint8(10) + digits[column + 1]).astype(np.int32)
        for column in _DIGITS[::2]
    )
    months = (century * 100 + year - 1900) * 12 + month - 1
    starts = _month_starts()
    start = starts.take(months, mode="clip")
    plain &= (month >= 1) & (month <= 12) & (months >= 0) & (date >= 1)
    plain &= date <= starts.take(months + 1, mode="clip") - start
    plain &= (hour < 24) & (minute < 60) & (second < 60)
    # After the seconds come a point and digits, or none of them, and then nothing but a Z.
    tail, is_decimal = columns[_POINT:], digits[_POINT:] <= 9
    is_decimal[0] = tail[0] == ord(".")
    plain &= (is_decimal | (tail == 0) | (tail == ord("Z"))).all(axis=0)
    plain &= (is_decimal[:-1] | (tail[1:] == 0)).all(axis=0) & (tail[-1] == 0)
    decimals = (digits[_POINT:] * is_decimal)[1:16]
    whole = np.einsum("k,kn->n", 10.0 ** np.arange(len(decimals))[::-1], decimals)
    seconds = hour * 3600 + minute * 60 + second
    return PlainDates(start + date - 1, seconds, whole / 10.0 ** len(decimals), plain)


@cache
def _month_starts() -> Ints:
    """Return the first day of each month from 1900 to 2299, in days since 1970."""
    return (
        np.arange("1900-01", "2300-02", dtype="datetime64[M]")
        .astype("datetime64[D]")
        .view(np.int64)
    )
