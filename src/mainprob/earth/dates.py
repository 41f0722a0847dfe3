"""Dates as people write them."""

import datetime
import re
from typing import NamedTuple

import numpy as np

from mainprob.arrays import Floats, Ints
from mainprob.errors import InputError, quoted

MONTHS = (
    "january", "february", "march", "april", "may", "june",
    "july", "august", "september", "october", "november", "december",
)  # fmt: skip
ORDINAL_1970 = datetime.date(1970, 1, 1).toordinal()
_DATE = r"""(?x)
    (?: (?P<year>\d{4}) (?: [-/.](?P<month>\d\d?|[a-z]{3})[-/.](?P<day>\d\d?) | -(?P<yday>\d{3}) )
      | (?P<day2>\d\d?) [-\ ] (?P<month2>[a-z]{3,9}) [-\ ] (?P<year2>\d{4})
      | (?P<month3>[a-z]{3,9}) \ (?P<day3>\d\d?) ,?\ (?P<year3>\d{4}) )
    (?: (?:t|\ +) (?P<hour>\d\d?) : (?P<minute>\d\d) (?: :(?P<second>\d\d) (?:[.,](?P<part>\d*))? )?
        (?: \ * (?P<sign>[-+]) (?P<zone_hour>[01]\d) (?: :? (?P<zone_minute>[0-5]\d) )? )? )?
    (?P<zulu>\ *z)? (?: \ * (?P<scale>utc|gmt|tai|tt|gps|tdb) )?
"""
_PLAIN_DATES = r"(?:(?:19|20|21)\d\d-\d\d-\d\d[T ]\d\d:\d\d:[0-5]\d(?:\.\d{1,9})?\n)++"
_DASHES = dict.fromkeys(map(ord, "−‐‑–"), "-")


class Reading(NamedTuple):
    """What a clock shows."""

    day: int  # since 1970
    second: int  # 86,400 in a leap second
    fraction: float
    scale: str


def looks_like_date(text: str) -> bool:
    """Enough to tell a date, good or bad, from a number with a unit."""
    shapes = r"\d{4}-\d|\d+/\d|\d+\.\d+\.\d|\d\d?-\w+-\d|\d\d? [a-z]{3,9} \d|[a-z]{3,9} \d\d?,? \d"
    return re.match(shapes, text.strip().lower().translate(_DASHES)) is not None


def read_date(text: str, scale: str) -> Reading:
    tidy = text.strip().lower().translate(_DASHES)
    match = re.fullmatch(_DATE, tidy, re.ASCII)
    if match is None:
        if re.match(r"\d\d?[-/.]\d\d?[-/.]\d{2,4}\b", tidy):
            raise InputError(f"{quoted(text)} is ambiguous: day or month first? Write YYYY-MM-DD")
        raise InputError(f"{quoted(text)} is not a date such as 2026-01-01T00:00:00Z")
    named = (match["scale"] or "").upper().replace("GMT", "UTC")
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
    return Reading(day, 60 * minutes + second, float("0." + (match["part"] or "")), named or scale)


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


def read_plain_dates(texts: list[str]) -> tuple[Ints, Ints, Floats] | None:
    """Days, seconds and fractions without a Python loop, if all the dates are plain ISO 8601."""
    lines = ("\n".join(texts) + "\n").replace("Z\n", "\n")
    if lines.count("\n") != len(texts) or not re.fullmatch(_PLAIN_DATES, lines, re.ASCII):
        return None
    try:
        nanoseconds = np.array(lines.splitlines(), "datetime64[ns]").astype(np.int64)
    except ValueError:
        return None
    seconds, rest = np.divmod(nanoseconds, 10**9)
    return seconds // 86400, seconds % 86400, rest / 1e9
