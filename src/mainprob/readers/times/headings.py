"""What the headings of a table say of its times."""

import re
from collections.abc import Sequence
from decimal import Decimal
from typing import NamedTuple

from mainprob.readers.times.formats import JD_ZERO, MILLISECOND, MJD_ZERO, DateFormat
from mainprob.time.dates import SCALE_NAMES
from mainprob.time.durations import SECONDS_IN

_TIME_WORDS = {"t", "time", "times", "epoch", "elapsed"}
_DATE_WORDS = {"date", "dates", "datetime", "timestamp", "gregorian"}
_JULIAN_WORDS = {"jd", "mjd", "julian", "modified", "day"}
_RUN_TOGETHER = r"(utc|gps|gnss|unix|posix|tai)(?=time|date|week|sec|tow|sow)|(time|date)(?=utc)"
_WEEK = re.compile(r"(gps|gnss)?(week|wn)(number|num|no)?")
_INTO_WEEK = re.compile(
    r"(?:gps|gnss)?(?:(i)?tow|sow|(?:time|seconds?|secs?)(?:of|in|into)week|weeksec(?:ond)?s?"
    r"|(?<=gps)(?:time|sec(?:ond)?s?))(ms|s|sec|seconds)?"
)
_CALENDAR = ("years?|yr", "months?|mon", "days?", "hours?|hr", "minutes?|min", "seconds?|sec")


class Heading(NamedTuple):
    """Of dates, if it has their `format`. Lengths of time may have a `unit`."""

    text: str = ""
    format: DateFormat | None = None
    unit: str = ""


def words_of(text: str) -> list[str]:
    """Of rise_utc, Time (UTCG), gpsWeek or UTCGregorian, in lower case."""
    apart = re.sub(r"(?<=[A-Z]{2})(?=[A-Z][a-z])|(?<=[a-z])(?=[A-Z])", " ", text[:200]).lower()
    return re.findall(r"[^\W_]+", apart)


def time_heading(text: str) -> Heading | None:
    """For utc, Time (UTCG), rise_utc, t_s, mjd_tt, unix_time and the like; None for any other."""
    spaced = re.sub(_RUN_TOGETHER, r"\g<0> ", " ".join(words_of(text)))
    words = set(spaced.replace("time stamp", "timestamp").replace("mod julian", "gmat").split())
    scales = {SCALE_NAMES[word] for word in words & set(SCALE_NAMES)}
    rest = words - _TIME_WORDS - set(SCALE_NAMES)
    if len(scales) > 1 or words & {"gmat", "modjulian"}:  # GMAT's counts from another day
        return None
    scale, plain_words = next(iter(scales), "UTC"), _DATE_WORDS | _JULIAN_WORDS
    if words & {"unix", "posix"} and scale == "UTC":
        return Heading(text, DateFormat(form="unix"))
    if scale == "GPS" and (rest - plain_words - {*SECONDS_IN, "us", "ns"}):
        # A receiver's columns are all named so: gps_week, gps_fix, gps_x.
        return Heading(text, DateFormat(scale)) if words_of(text)[0] != "gps" else None
    # An unknown word may be a time zone or another scale, unless a known scale is named too.
    is_plain = bool(scales) or rest <= plain_words
    if is_plain and words & {"jd", "mjd", "julian"}:
        zero = MJD_ZERO if words & {"mjd", "modified"} else JD_ZERO
        return Heading(text, DateFormat(scale, "days", zero))
    if is_plain and (scales or words & _DATE_WORDS):
        return Heading(text, DateFormat(scale, "gps" if scale == "GPS" else "text"))
    if "timestamp" in rest and rest - {"timestamp"} <= {*SECONDS_IN, "us", "ns"}:
        return Heading(text, DateFormat())
    if len(rest) < 2 and rest <= set(SECONDS_IN) and (words & _TIME_WORDS or len(text) > 3):
        return Heading(text, unit="".join(rest)) if words else None
    return None


def week_columns(titles: Sequence[str]) -> tuple[list[int], DateFormat] | None:
    """The GPS week and the time into it, if there are both."""
    names = ["".join(words_of(title)) for title in titles]
    weeks = [n for n, name in enumerate(names) if _WEEK.fullmatch(name)]
    times = [(n, found) for n, name in enumerate(names) if (found := _INTO_WEEK.fullmatch(name))]
    if not (weeks and times):
        return None
    # gps_time may be a date of its own, so it is the last choice.
    column, found = min(times, key=lambda one: one[1][0] == "gpstime")
    is_ms = found[2] == "ms" or (found[1] and not found[2])  # as u-blox's iTOW is
    return [weeks[0], column], DateFormat("GPS", "week", unit=MILLISECOND if is_ms else Decimal(1))


def calendar_columns(titles: Sequence[str]) -> tuple[list[int], DateFormat] | None:
    """The year, month, day, hour, minute and second, if there are all."""
    names = [" ".join(words_of(title)).removeprefix("utc ") for title in titles]
    found = [[n for n, name in enumerate(names) if re.fullmatch(part, name)] for part in _CALENDAR]
    return ([columns[0] for columns in found], DateFormat(form="calendar")) if all(found) else None
