"""How the cells of a table give their dates: as text, as a count, or in several columns."""

import datetime
import re
import time
from collections.abc import Iterable
from decimal import Decimal
from typing import Literal, NamedTuple, TypeAlias

from mainprob.time.dates import date_in_disguise

WEEK = 604_800
WEEKS_AN_ERA = 1024  # GPS broadcasts its week in ten bits
GPS_ZERO = 315_964_800  # 1980-01-06, in seconds since 1970
MILLISECOND = Decimal("0.001")
JD_ZERO, MJD_ZERO = Decimal("-2400000.5"), Decimal(0)

# `days` count from `day_zero`, `unix` and `gps` are seconds, and `digits` is as 20260304050607.
# `elapsed` times have no dates, and get made-up ones so that the rows are held like any others.
# The rest take several cells: a GPS week and its seconds, a date and a time, or year to second.
Form: TypeAlias = Literal[
    "text", "days", "unix", "gps", "digits", "elapsed", "week", "clock", "calendar"
]

_NUMBER = re.compile(r"[-+]?\d{1,20}(?:\.\d*)?(?:[eE][-+]?\d{1,2})?", re.ASCII)
_MADE_UP_ZERO = 1_300_000_000  # in seconds since 1970
_MOST_SECONDS = 10**10  # a larger count is in ms, µs or ns
_UNIX_ZERO = datetime.datetime(1970, 1, 1)


class DateFormat(NamedTuple):
    scale: str = "UTC"
    form: Form = "text"
    day_zero: Decimal = MJD_ZERO  # as a modified Julian date
    shift: float = 0.0  # seconds to add
    unit: Decimal = Decimal(1)  # in seconds, of an elapsed time or a time into the week

    def date(self, *cells: str) -> str:
        """As `parse_epoch` takes it. What is not of this form is left for that to refuse."""
        text = " ".join(cell.strip() for cell in cells)
        numbers = [Decimal(part) for part in text.split() if _NUMBER.fullmatch(part)]
        if self.form in ("text", "clock") or not len(numbers) == len(cells) == len(text.split()):
            return text
        if self.form == "elapsed":
            seconds = numbers[0] * self.unit
            return _calendar(_MADE_UP_ZERO + seconds) if -_MADE_UP_ZERO < seconds < 1e11 else text
        if not all(0 <= number < 10**20 for number in numbers):
            return text
        if self.form == "days":
            is_julian = self.day_zero == JD_ZERO
            return f"JD {numbers[0]:f}" if is_julian else f"MJD {numbers[0] + self.day_zero:f}"
        if self.form == "digits":
            return date_in_disguise(float(numbers[0]), 0.0, True) or text
        if self.form == "calendar":
            return "{:04f}-{:02f}-{:02f}T{:02f}:{:02f}:{:012.9f}".format(
                *(number.normalize() for number in numbers)
            )
        if self.form == "week":
            week, into = _full_week(numbers[0]), numbers[1] * self.unit
            is_whole = week % 1 == 0 and week < 10**4 and into <= WEEK + 1
            return _calendar(GPS_ZERO + week * WEEK + into) if is_whole else text
        seconds = numbers[0]
        while seconds > _MOST_SECONDS:
            seconds /= 1000
        return _calendar(seconds + (GPS_ZERO if self.form == "gps" else 0))


def _full_week(week: Decimal) -> Decimal:
    """A week of ten bits is taken in the latest era that does not put it in the future."""
    now = int(time.time() - GPS_ZERO) // WEEK
    return week + (now - week) // WEEKS_AN_ERA * WEEKS_AN_ERA if 0 < week < WEEKS_AN_ERA else week


def rollover_warnings(file: str, weeks: Iterable[str]) -> list[str]:
    if not any(0 < week < WEEKS_AN_ERA for week in bare_numbers(set(weeks))):
        return []
    return [
        f"{file}: a GPS week under {WEEKS_AN_ERA:,} has rolled over, and is taken as the latest "
        "such week before now; if it is an earlier one, give it in full"
    ]


def bare_numbers(cells: Iterable[str]) -> list[float]:
    """Those of the cells that are nothing else, from the least."""
    return sorted(float(cell) for cell in cells if _NUMBER.fullmatch(cell.strip()))


def format_of_number(number: float, scale: str) -> DateFormat | None:
    """The one kind of date that is so large. An MJD is not, beside a spreadsheet's days."""
    written = date_in_disguise(number, 0.0, True) or ""
    if written.startswith("JD"):
        return DateFormat(scale, "days", JD_ZERO)
    if written[:1].isdigit():
        return DateFormat(scale, "digits")
    is_unix = any(3e8 < number / 1000**power < 4.2e9 for power in range(4))
    return DateFormat(scale, "unix") if is_unix and scale == "UTC" else None


def _calendar(seconds: Decimal) -> str:
    whole, part = divmod(round(seconds, 9), 1)
    date = _UNIX_ZERO + datetime.timedelta(seconds=int(whole))
    return f"{date.isoformat()}.{int(part * 10**9):09}"
