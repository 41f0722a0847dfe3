"""Dates as people write them."""

import datetime
import re
import time
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from mainprob.errors import InputError, quoted

MONTHS = (
    "january", "february", "march", "april", "may", "june",
    "july", "august", "september", "october", "november", "december",
)  # fmt: skip
ORDINAL_1970 = datetime.date(1970, 1, 1).toordinal()
JULIAN_1970, MJD_1970 = 2440587.5, 40587
FIRST_DAY, LAST_DAY = -719162, 2932896  # of the years 1 and 9999, in days since 1970
# STK adds a G for Gregorian, and calls TT by its old name.
SCALE_NAMES = {
    "utc": "UTC", "utcg": "UTC", "gmt": "UTC", "tai": "TAI", "taig": "TAI", "tt": "TT", "tdt": "TT",
    "tdtg": "TT", "gps": "GPS", "gpsg": "GPS", "gpst": "GPS", "tdb": "TDB", "tdbg": "TDB",
}  # fmt: skip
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
_DASHES = dict.fromkeys(map(ord, "−‐‑–"), "-")


class ClockReading(NamedTuple):
    """What a clock shows."""

    day: int  # since 1970
    second: int  # 86,400 in a leap second
    fraction: float
    scale: str


def looks_like_date(text: str) -> bool:
    """Enough to tell a date, good or bad, from a number with a unit."""
    shapes = (
        r"\d{4}-\d|\d+/\d|\d+\.\d+\.\d|\d\d?-\w+-\d|\d\d? [a-z]{3,9} \d|[a-z]{3,9} \d\d?,? \d"
        r"|\d{4}-[a-z]{3}-|\d{8}t|m?jd|now"
    )
    return re.match(shapes, _tidy(text)) is not None


def _tidy(text: str) -> str:
    return (text if text.isascii() else text.translate(_DASHES)).strip().lower()


def read_date(text: str, scale: str) -> ClockReading:
    tidy = _tidy(text)
    if match := re.fullmatch(_DATE, tidy, re.ASCII):
        return _read_calendar(text, match, scale)
    if tidy == "now":
        seconds, micros = divmod(time.time_ns() // 1000, 10**6)
        return ClockReading(*divmod(seconds, 86400), micros / 1e6, "UTC")
    if match := re.fullmatch(_JULIAN, tidy, re.ASCII):
        return _read_julian(text, match, scale)
    if compact := re.match(_COMPACT, tidy, re.ASCII):
        clock = ":".join(filter(None, compact.groups()[3:]))
        spelt = "-".join(compact.groups()[:3]) + (clock and f"t{clock}") + tidy[compact.end() :]
        if match := re.fullmatch(_DATE, spelt, re.ASCII):
            return _read_calendar(text, match, scale)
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
        day = _day(match) - ORDINAL_1970 + shift
    except ValueError as error:
        raise InputError(f"{quoted(text)} is not a date: {error}") from None
    return ClockReading(
        day, 60 * minutes + second, float("0." + (match["part"] or "")), named or scale
    )


def _day(match: re.Match[str]) -> int:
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
    """With all its digits, which a double would cut to 40 µs."""
    days = Fraction(match["days"])
    if match["modified"] and days > 1e6:
        raise InputError(f"{quoted(text)} is too large for an MJD; is it 'JD {match['days']}'?")
    day, part = divmod(days - Fraction(MJD_1970 if match["modified"] else JULIAN_1970), 1)
    if not FIRST_DAY <= day <= LAST_DAY:
        hint = f"; is it 'MJD {match['days']}'?" if days < 1e5 else ""
        raise InputError(f"{quoted(text)} is outside the years 1 to 9999{hint}")
    second, fraction = divmod(part * 86400, 1)
    return ClockReading(day, second, float(fraction), SCALE_NAMES.get(match["scale"], scale))


def _why_no_date(tidy: str) -> str:
    if re.match(r"\d\d?[-/.]\d\d?[-/.]\d{2,4}\b", tidy):
        return "is ambiguous: day or month first? Write YYYY-MM-DD"
    if julian := re.fullmatch(r"(24)?\d{5}(\.\d*)?", tidy):
        kind = "JD" if julian[1] else "MJD"
        hint = f"is not a date; if it is a Julian date, write {quoted(f'{kind} {tidy}')}"
        if re.match(r"[0-2]\d[0-3]\d\d\.", tidy):  # as an MJD, that is before any satellite
            return f"{hint}, and if it is a TLE's epoch, give the TLE itself or its calendar date"
        return hint
    return "is not a date such as 2026-01-01T00:00:00Z"


def date_in_disguise(number: float, near_day: float, expected: bool) -> str | None:
    """How to write the date that a bare number may have been meant as, if there is one.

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
    if near_day > 3650 and abs(number / 86400 - near_day) < 366:
        return f"{np.datetime64(int(number), 's')}Z"
    return None
