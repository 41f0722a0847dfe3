"""The times in a table: which columns hold them, how they are written, and lists of times.

A date may be text, a count of days or of seconds, or several cells. `date_columns` finds it by the
headings. A heading such as `time` or `utc` leaves open what a bare number is, and the size of the
numbers then decides. A column of plain counts is converted at once. Any other date is spelt as
text, so that `parse_epochs` parses it and words its faults.

A heading, a row of units or a column may name the time scale, and none of them is ignored. A time
zone is refused, since its abbreviation may stand for several, and its offset changes in summer.

Tables of states and the lists that `--times` takes are dated by the same rules.
"""

from __future__ import annotations

import datetime
import itertools
import re
import time
from collections.abc import Collection, Iterable, Mapping, Sequence
from decimal import Decimal
from typing import Any, Literal, NamedTuple, TypeAlias

import numpy as np

from mainprob.aliases import Floats
from mainprob.errors import LARGEST_VALUE, InputError, located, quoted
from mainprob.formats.table.sheet import Cells, Row, Sheet, as_strings, find_header
from mainprob.formats.text import (
    LARGEST_MESSAGE,
    lines_of,
    numbered_lines,
    open_text,
    plain_numbers,
    slabs_of,
)
from mainprob.messages import note, warn
from mainprob.quantities import (
    ANGLE,
    DAY,
    DURATION,
    LENGTH,
    SPEED,
    YEAR,
    number_or_nan,
    quantity,
    unit_name,
)
from mainprob.time.epoch import SCALES, Epoch, parse_epochs, time_scale
from mainprob.time.parsing import (
    FIRST_DAY,
    LAST_DAY,
    MJD_1970,
    SCALE_NAMES,
    date_in_disguise,
    looks_like_date,
    read_date,
    read_plain_dates,
)
from mainprob.time.span import warn_if_dates

Form: TypeAlias = Literal[
    "text",
    "days",  # from `day_zero`
    "unix",  # seconds, or ms, µs or ns if the number is that large
    "gps",  # likewise, from 1980-01-06
    "digits",  # as 20260304050607
    "elapsed",  # lengths of time, which get made-up dates so that their rows are like any others
    "week",  # two cells: a GPS week, and the time into it
    "clock",  # two cells: a date, and a time of day or its seconds
    "calendar",  # three to six cells, from the year to the second
    "ordinal",  # likewise, with the day of the year in place of the month and the day
]

WEEK = 7 * DAY
WEEKS_AN_ERA = 1024  # GPS broadcasts its week in ten bits
GPS_ZERO = 315_964_800  # 1980-01-06, in seconds since 1970
_MADE_UP_ZERO = 1_300_000_000  # likewise
# As modified Julian dates. GMAT counts its days from noon on 5 January 1941.
_JD_ZERO, _MJD_ZERO, _GMAT_ZERO = Decimal("-2400000.5"), Decimal(0), Decimal("29999.5")
_A1_AHEAD = 0.0343817  # seconds, of TAI
_MOST_SECONDS = 10**10  # a larger count is in ms, µs or ns
_UNIX_TIMES = 3e8, 4.2e9  # those that are likely: from 1979 to 2103
DATE_ADVICE = "head it utc, unix_time, gps_time, tai, jd or mjd, or give gps_week and gps_tow"

# The words of headings. Those of the time scales are in `SCALE_NAMES`.
SCALE_TITLES = ("timesystem", "timescale")  # of a column that names the scale
_ZONE_TITLE = r"timezone|(utc|gmt|tz)offset"
# These name a scale or a zone only if their cells do.
_VAGUE_TITLE = (
    r"(time)?(zone|tz)(name)?|scale"
    r"|(t|.*time|epoch|clock)(sys|system|scale|ref|reference|standard|base|type|frame)"
)
_TIME_WORDS = {"t", "time", "times", "epoch", "elapsed"}
_DATE_WORDS = {"date", "dates", "datetime", "timestamp", "gregorian"}
_PLAIN_WORDS = _DATE_WORDS | {"jd", "mjd", "julian", "modified", "day"}
_UNIT_WORDS = {*DURATION, "w"}  # which is Septentrio's week
# In a catalogue any other heading may be that of a launch or an observation.
_SURE_WORDS = {"unix", "posix", "jd", "mjd", "time", "epoch", "s", "ms"} | {
    word for word, scale in SCALE_NAMES.items() if scale != "UTC"
}
_RUN_TOGETHER = (
    r"(utc|gpst??|gnss|unix|posix|tai|bdt|local)(?=time|date|week|sec|[ts]o[wd])"
    r"|(time|date|epoch|jd|\bt)(?=utc|gps|tai|tdb|local)|(time|date|epoch|jd)(?=\w{1,3}t\b)"
)
# The scales that are not read, and the zones. Most of those are a few letters that end in T.
_OTHER_SCALE = re.compile(
    r"ut\d|tc[bgl]|a1|sclk|glo(nass)?t?|gal(ileo)?|bds|beidou|qzsst?|irnss|navic|local|msk|wib"
    r"|eastern|central|mountain|pacific|africa|america|asia|australia|europe"
)
_ZONE = re.compile(
    r"(?!(s?at|dt|[sg]et|last|next|test|unit|exit|out|host|nist|pkt|[ep]vt)$)\w{1,3}t|gnss"
)
_OFFSET = re.compile(
    r"(?i)(?:(?:utc|gmt|(?<=[(\[]))[ _]*(?:[-+−]|plus|minus)|\+)[ _0:]*[1-9][\d:.]*"
)
_LAYOUT = re.compile(r"[ymdthsfz]+|iso\d*|isot|\d+h?|unix|posix|zulu|text|str(ing)?")  # hh:mm:ss
_LAYOUT_NOTE = re.compile(r"(?i)[(\[](iso[ \d-]*|yyyy[-/ :.ymdthsfz]*|zulu)[)\]]")
_GMAT_DATE = re.compile(r"(?i)\w+\.(utc|tai|tt|tdb|a1)(gregorian|modjulian)")
_WEEK = r"(gpst?|gnss)?(week|wnc?)(number|num|no|w)?(gpst?)?"
_INTO_WEEK = (
    r"(?:gpst?|gnss)?(?:(i)?tow|sow|(?:time|seconds?|secs?)(?:of|in|into)week|weeksec(?:ond)?s?"
    r"|(?<=gps)(?:time|sec(?:ond)?s?))(?:gpst?)?(ms|0001s|s|sec|seconds)?"  # 0001s is Septentrio's
)
_INTO_DAY = re.compile(r"[ts]od|(?:time|seconds?|secs?) ?(?:of|in|into) ?day")
# What is added to a week's or a calendar's time, and its unit in seconds. u-blox's may be negative.
_FRACTIONS = {
    "ftow(ns)?|nanos?(ns)?|nanoseconds?|nsec": 1e-9,
    "microseconds?|usec": 1e-6,
    "milliseconds?|msec": 1e-3,
}
_DAY_PARTS = ("hours?|hr", "minutes?|min", "seconds?|sec")
_CALENDARS: dict[Form, tuple[str, ...]] = {
    "calendar": ("years?|yr", "months?|mon", "days?"),
    "ordinal": ("years?|yr", "doy|yday|day of year"),
}

# The shapes of cells.
_NUMBER = re.compile(r"[-+]?(?:\d{1,20}(?:\.\d*)?|\.\d+)(?:[eE][-+]?\d{1,2})?", re.ASCII)
_COUNT = re.compile(r"\d{1,19}(?:\.\d*)?", re.ASCII)
_CLOCK = re.compile(r"\d\d?:\d\d(:[\d.,]+)?\s*([-+][\d:]+|[A-Z]{1,4}|[ap]m)?")
_DATE_ALONE = re.compile(r"\d+[-/.](\d+|[a-zA-Z]+)[-/.]\d+|\d+[- ][a-zA-Z]+[- ]\d{4}")
# A comment, or a spreadsheet's empty row. Its #N/A or #VALUE! stands where a time was meant.
_NO_TIME = re.compile(r"(?m)^[ \t]*#(?!N/A|[A-Z/0]+[!?]).*|^[,; \t]+$")


class DateFormat(NamedTuple):
    """How a table writes its dates."""

    scale: str = "UTC"
    form: Form = "text"
    day_zero: Decimal = _MJD_ZERO  # as a modified Julian date
    shift: float = 0.0  # seconds to add
    # Of a length of time, or of the time into a week. It is "" under a heading such as `time`,
    # which allows lengths but names no unit, and None under a heading that allows only dates.
    unit: str | None = None

    def date(self, *cells: str) -> str:
        """Spell a row's date as `parse_epoch` takes it, or leave it for that to refuse."""
        text = " ".join(cell.strip() for cell in cells)
        numbers = [Decimal(part) for part in text.split() if _NUMBER.fullmatch(part)]
        if self.form == "clock" and self.unit and numbers and 0 <= numbers[-1] < DAY:
            return f"{cells[0].strip()} {_iso_date(numbers[-1])[11:]}"
        if self.form in ("text", "clock") or not len(numbers) == len(cells) == len(text.split()):
            return text
        if self.form == "elapsed":
            seconds = self._in_seconds(numbers[0])
            return _iso_date(_MADE_UP_ZERO + seconds) if -_MADE_UP_ZERO < seconds < 1e11 else text
        if not all(0 <= number < 10**20 for number in numbers):
            return text
        if self.form == "days":
            is_julian = self.day_zero == _JD_ZERO
            return f"JD {numbers[0]:f}" if is_julian else f"MJD {numbers[0] + self.day_zero:f}"
        if self.form == "digits":
            return date_in_disguise(float(numbers[0]), 0.0, True) or text
        if self.form in _CALENDARS:
            day = "{:04f}-{:02f}-{:02f}" if self.form == "calendar" else "{:04f}-{:03f}"
            parts = [number.normalize() for number in numbers] + [Decimal(0)] * 3
            return (day + "T{:02f}:{:02f}:{:012.9f}").format(*parts)
        if self.form == "week":
            week, into = _full_week(numbers[0]), self._in_seconds(numbers[1])
            is_whole = week % 1 == 0 and week < 10**4 and into <= WEEK + 1
            return _iso_date(GPS_ZERO + week * WEEK + into) if is_whole else text
        return _iso_date(_count_in_seconds(numbers[0]) + (GPS_ZERO if self.form == "gps" else 0))

    def at_once(self, cells: Any) -> Any:
        """Return a column as `DateColumns.parse` takes it, or None if `date` must spell each row.

        Counts of days or of seconds become an `Epoch`, if they are all plain and of our era.
        """
        if are_dates(cells) or (self.form == "text" and not _are_numbers(cells)):
            return cells
        if self.form not in ("days", "unix", "gps") or not (counts := _split_counts(cells)):
            return None
        size, zero = 1, GPS_ZERO if self.form == "gps" else 0
        if self.form == "days":
            size, zero = DAY, int((self.day_zero - MJD_1970) * DAY)
        highest = Decimal(max(int(counts[0].max()), 1))
        parts = round(highest / _count_in_seconds(highest)) if size == 1 else 1  # of a second
        whole, rest = np.divmod(counts[0], parts)
        later, fraction = np.divmod((rest + counts[1]) / parts * size, 1)
        seconds = zero + whole * float(size) + later
        # A smaller count among them may have another unit, and a far date may be a fault.
        if not _UNIX_TIMES[0] < seconds.min() - max(zero, 0) <= seconds.max() < _UNIX_TIMES[1]:
            return None
        day, second = np.divmod(seconds, DAY)
        return Epoch.from_labels(day, second, fraction + self.shift, self.scale)

    def _in_seconds(self, number: Decimal) -> Decimal:
        size = DURATION[self.unit or "s"]
        return number * size.numerator / size.denominator


# By the names that STK gives them, in a report's heading or an ephemeris's TimeFormat.
STK_CLOCKS = {
    **dict.fromkeys(("utcg", "utc", "iso-ymd", "iso-yd"), DateFormat()),
    **{name: DateFormat(SCALE_NAMES[name]) for name in ("taig", "tdtg", "tdbg", "gpsg")},
    "jdate": DateFormat("UTC", "days", _JD_ZERO),
    "modjdate": DateFormat("UTC", "days"),
}


class DateColumns(NamedTuple):
    """The columns that date a table's rows."""

    numbers: list[int]
    format: DateFormat
    title: str  # for messages
    is_loose: bool = False  # whether bare numbers are dates of the kind that their size shows
    is_arbitrary: bool = False  # whether another column has as good a claim
    has_scale: bool = False  # whether the headings name it
    scale_column: int | None = None  # which names the scale or the zone
    fraction: tuple[int, float] | None = None  # a column to add, and its unit in seconds

    @property
    def ends_in_seconds(self) -> bool:
        """Whether they are a week's or a calendar's columns, down to the second."""
        form = self.format.form
        return form == "week" or len(self.numbers) == len(_CALENDARS.get(form, ()) + _DAY_PARTS)

    def on_scale(self, scale: str | None, file: str) -> DateColumns:
        """Take the scale that the `scale_column` names, unless the headings name their own."""
        known = self.format
        if scale in (None, known.scale) or not self.has_scale:
            return self._replace(format=known._replace(scale=scale or known.scale))
        text = f"{file}: {quoted(self.title)} is in {known.scale}, but another column says {scale}"
        if scale == "BDT":  # whose weeks and seconds count from 2006
            raise InputError(f"{text}; give the dates as text under the heading time")
        warn("time-guess", f"{text}; the heading was followed")
        return self

    def settled(self, columns: Sequence[Sequence[str]], file: str) -> DateColumns:
        """Complete the format from the cells of some rows, and report what had to be guessed."""
        known, values = self.format, _bare_numbers(columns[-1])
        place = f"{file}: column {quoted(self.title)}"
        if known.form == "week":
            if any(0 < week < WEEKS_AN_ERA for week in _bare_numbers(set(columns[0]))):
                warn(
                    "week-rollover",
                    f"{file}: a GPS week under {WEEKS_AN_ERA:,} has rolled over, and is taken as "
                    "the latest such week before now; if it is an earlier one, give it in full",
                )
            is_ms = values and values[-1] > 2 * WEEK
            return self._replace(format=known._replace(unit="ms")) if is_ms else self
        is_open = known.form == "gps" or (known.form == "text" and self.is_loose)
        if not is_open or 2 * len(values) <= len(columns[-1]):
            return self
        if known.form == "gps" and values[-1] <= WEEK:
            raise InputError(f"{place}: has seconds of a GPS week, but there is no column gps_week")
        # A clock that was reset has small numbers, and a damaged row may have a large one.
        number = values[-1 - len(values) // 20]
        shown = self.format_of(number)
        if shown is None and known.form == "text":
            raise InputError(f"{place}: has numbers from no known date; {DATE_ADVICE}")
        if shown and shown.form in ("unix", "gps"):
            # Counted from 1980 they are ten years later, which only the future rules out.
            may_be_gps = _count_in_seconds(Decimal(number)) + GPS_ZERO < time.time() + YEAR
            text = f"{place}: read as Unix time; if it counts from 1980, head it gps_time"
            if shown.form == "unix" and may_be_gps and self.scale_column is None:
                warn("time-guess", text)
            elif shown.form == "unix":
                note("unix-time", text)
            elif not (may_be_gps or self.has_scale):
                warn(
                    "time-guess",
                    f"{place}: counted from 1980, as GPS time is, its dates are years ahead; "
                    "if that is right, head it gps_time",
                )
        return self._replace(format=shown or known)

    def format_of(self, number: float, near_day: float | None = None) -> DateFormat | None:
        """Return the format of a bare number under this heading, or None if it is no date.

        `near_day`, in days since 1970, is given if the dates are known to lie within a year of it.
        """
        known = self.format
        if known.form not in ("text", "gps"):
            return known
        if known.unit is None:
            return _by_size(number, known.scale, near_day)
        size = DURATION[known.unit or "s"]
        shown = _by_size(number * size, known.scale, near_day) if self.title != "t_s" else None
        if shown and (not known.unit or (shown.form in ("unix", "gps") and size <= 1)):
            return shown
        is_count = known.scale != "UTC" and number > _UNIX_TIMES[0]  # from no known date
        return None if is_count else DateFormat("TAI", "elapsed", unit=known.unit)

    def parse(self, texts: Cells, fractions: Sequence[str] = ()) -> tuple[Epoch, dict[int, str]]:
        """Parse dates that the format has spelt, and give the cause for each row that has none.

        `fractions` are the cells of the column `fraction`, if there is one.
        """
        if are_dates(texts):
            return _typed_dates(texts, self.format)
        epochs, faults = parse_epochs(texts, self.format.scale)
        if self.fraction:
            added = np.array([number_or_nan(cell or "0") for cell in fractions]) * self.fraction[1]
            for row in np.flatnonzero(~(np.abs(added) <= 1)).tolist():
                faults[row], added[row] = f"{quoted(fractions[row])} is no part of a second", 0.0
            epochs = epochs.plus(added)
        return epochs.plus(self.format.shift) if self.format.shift else epochs, faults


def are_dates(cells: object) -> bool:
    """Tell whether a typed table has handed over a column as dates, which need no parsing."""
    return isinstance(cells, Epoch) or (isinstance(cells, np.ndarray) and cells.dtype.kind == "M")


def _are_numbers(cells: object) -> bool:
    return isinstance(cells, np.ndarray) and cells.dtype.kind in "if"


def _split_counts(cells: Any) -> tuple[Any, Floats] | None:
    """Return the whole parts and the fractions with all their digits, if every cell is plain."""
    if _are_numbers(cells):
        whole, part = np.divmod(cells, 1)
        meant = part.round(int(-np.log10(np.spacing(np.abs(cells).max() + 1.0))))
        return whole, np.where(whole + meant == cells, meant, part)  # 0.1, and not 0.10000000009
    if not all(map(_COUNT.fullmatch, texts := as_strings(cells))):
        return None
    whole, _, decimals = zip(*(text.partition(".") for text in texts), strict=True)
    return np.array(whole, np.uint64), np.array([float(f"0.{digits}") for digits in decimals])


def _typed_dates(dates: Any, known: DateFormat) -> tuple[Epoch, dict[int, str]]:
    """Return what `DateColumns.parse` does. An `Epoch` has its scale, and a datetime64 gets one."""
    if isinstance(dates, Epoch):
        missing = np.isnan(dates.fraction)
        epochs = Epoch(dates.whole, np.nan_to_num(dates.fraction))
    else:
        seconds = dates.astype("datetime64[s]")
        day, second = np.divmod(seconds.view(np.int64), DAY)
        missing = (day < FIRST_DAY) | (day > LAST_DAY)  # NaT is the least of all
        rest = np.where(
            missing, known.shift, known.shift + (dates - seconds) / np.timedelta64(1, "s")
        )
        epochs = Epoch.from_labels(np.where(missing, 0, day), second, rest, known.scale)
    return epochs, dict.fromkeys(
        np.flatnonzero(missing).tolist(), "has no date of the years 1 to 9999"
    )


def _by_size(number: float, scale: str, near_day: float | None) -> DateFormat | None:
    """Return the one kind of date that is so large.

    An MJD looks like a spreadsheet's count of days, so it is known only by being near a given day.
    """
    written = date_in_disguise(number, -np.inf if near_day is None else near_day, True) or ""
    if "JD" in written:
        return DateFormat(scale, "days", _MJD_ZERO if written[0] == "M" else _JD_ZERO)
    if written and not written.endswith("Z"):
        return DateFormat(scale, "digits")
    if scale == "GPS":
        return DateFormat(scale, "gps") if number > 1e8 else None
    seconds = float(_count_in_seconds(Decimal(number)))
    is_likely = scale == "UTC" if near_day is None else abs(seconds - near_day * DAY) < YEAR
    return (
        DateFormat(scale, "unix")
        if is_likely and _UNIX_TIMES[0] < seconds < _UNIX_TIMES[1]
        else None
    )


def _count_in_seconds(count: Decimal) -> Decimal:
    while count > _MOST_SECONDS:
        count /= 1000
    return count


def _iso_date(seconds: Decimal) -> str:
    """Spell seconds since 1970, with no leap seconds, to the nanosecond."""
    whole, part = divmod(round(seconds, 9), 1)
    date = datetime.datetime(1970, 1, 1) + datetime.timedelta(seconds=int(whole))
    return f"{date.isoformat()}.{int(part * 10**9):09}"


def _full_week(week: Decimal) -> Decimal:
    """Take a week of ten bits in the latest era that does not put it in the future."""
    now = int((time.time() - GPS_ZERO) // WEEK)
    return week + (now - week) // WEEKS_AN_ERA * WEEKS_AN_ERA if 0 < week < WEEKS_AN_ERA else week


def _bare_numbers(cells: Iterable[str]) -> list[float]:
    """Return the values of the cells that hold a number and nothing else, from the least."""
    return sorted(float(cell) for cell in cells if _NUMBER.fullmatch(cell.strip()))


# Headings


def date_columns(
    titles: Sequence[str],
    units: Mapping[int, str],
    first_row: Sequence[str],
    stated: int | None,
    loosely: bool,
) -> DateColumns | None:
    """Find the columns that date a table's rows, and refuse a scale or a zone that is not known.

    `units` are those that some columns state apart from their titles. `stated` is the column that
    is headed epoch or utc, which rules. `loosely`, any heading of times will do; otherwise only one
    that cannot be the date of something else.
    """
    counts = {n for n, cell in enumerate(first_row) if _NUMBER.fullmatch(cell.strip())}
    titles = [_with_unit(title, units.get(n, ""), n in counts) for n, title in enumerate(titles)]
    if (found := _dating_columns(titles, first_row, stated, loosely)) is None:
        for title in titles:  # one may have been passed over only for its scale
            words = set(_words(re.split(r"[(\[]", title)[0])) - {*_unknown_scales(title)}
            is_sure = words & (
                {"time", "epoch"} | _PLAIN_WORDS if loosely else {"epoch", "jd", "mjd"}
            )
            if is_sure and words <= _TIME_WORDS | _PLAIN_WORDS | {*SCALE_NAMES}:
                _check_scale(title, is_alone=True)
        return None
    for number in found.numbers:
        _check_scale(titles[number], is_alone=len(found.numbers) == 1)
    # Of several headings, as `date,time (GPST)`, the finest that names a scale rules.
    named = [scale for number in found.numbers for scale in _scales_in(titles[number])]
    known = found.format._replace(scale=named[-1]) if named else found.format
    found = found._replace(
        format=known, has_scale=bool(named) or known.scale != "UTC" or known.form == "unix"
    )
    cells = [cell.strip() for cell in first_row] + [""] * len(titles)
    _warn_of_lost_clock(found, titles, cells)
    clock = titles[found.numbers[-1]]
    if known.form == "clock" and not found.has_scale and _may_name_zone(clock):
        warn("time-guess", f"column {quoted(clock)} is read as UTC; if it is, head it time_utc")
    return found._replace(
        scale_column=_scale_column(found, titles, cells), fraction=_fraction(found, titles)
    )


def scale_in_cell(text: str) -> str:
    """Read a cell of a column such as time_system or time_zone."""
    is_utc = re.fullmatch(r"(?i)z|etc/utc|(utc|gmt)?[-+]?[0:.]*", text.strip())
    return "UTC" if is_utc else SCALE_NAMES.get(text.strip().lower()) or time_scale(text)


def _dating_columns(
    titles: Sequence[str], first_row: Sequence[str], stated: int | None, loosely: bool
) -> DateColumns | None:
    """Choose among one column of dates, a date with its clock, a GPS week and a calendar."""
    calendar = _calendar_columns(titles) if loosely else None
    if stated is None:
        taken = calendar.numbers if calendar else []
        found = _best_column(["" if n in taken else t for n, t in enumerate(titles)], loosely)
    else:
        known = _heading_format(titles[stated]) or DateFormat()
        found = DateColumns([stated], known, titles[stated], loosely)
    is_counted = found and _bare_numbers(first_row[found.numbers[0] :][:1])
    if found and not is_counted and (pair := _date_and_clock(found, titles, first_row)):
        return pair
    # Beside gps_week, gps_time is the time into the week, unless it is a whole date.
    if stated is not None or (
        found and found.format.form == "gps" and first_row and not is_counted
    ):
        return found
    if weeks := _week_columns(titles):
        return weeks
    return calendar if calendar and (calendar.ends_in_seconds or not found) else found


def words_of(title: str) -> list[str]:
    """Split a heading such as rise_utc, Time (UTCG), gpsWeek or UTCGregorian, in lower case."""
    apart = re.sub(r"(?<=[A-Z]{2})(?=[A-Z][a-z])|(?<=[a-z])(?=[A-Z])", " ", title[:200])
    return re.findall(r"[^\W_]+", apart.casefold())  # which makes one letter of both kinds of µ


def _words(title: str) -> list[str]:
    """Split a heading of times, also where its words run together, as in gpstime."""
    return re.sub(_RUN_TOGETHER, r"\g<0> ", " ".join(words_of(title))).split()


def _matches(titles: Sequence[str], pattern: str) -> dict[int, re.Match[str]]:
    """Find the columns whose headings, with their words run together, match a pattern."""
    matches = (re.fullmatch(pattern, "".join(words_of(title))) for title in titles)
    return {number: match for number, match in enumerate(matches) if match}


def _with_unit(title: str, unit: str, is_count: bool) -> str:
    """Put a column's unit in its heading, if it adds to what that says of times.

    Any unit does if the column has numbers under a heading such as `time`, which names none.
    """
    words = set(_words(unit.replace("n/a", ""))) - set(_words(title))
    is_open = is_count and words and _heading_format(title) == DateFormat(unit="")
    is_length = words & _UNIT_WORDS and len(words) == 1 and not _PLAIN_WORDS & {*_words(title)}
    is_scale = words & {*SCALE_NAMES, "jd", "mjd", "unix", "posix"}
    is_foreign = _OFFSET.search(unit) or _unknown_scales(" ".join(words))
    adds = is_open or is_length or is_scale or is_foreign
    return f"{title} ({unit.strip('()[]')})" if adds else title


def _subject(title: str, units: Collection[str] = _UNIT_WORDS) -> str:
    """Return a heading's words but for its scale or zone, and for any of these units at its end."""
    scales = {*SCALE_NAMES, *_unknown_scales(title)}
    words = [word for word in _words(_OFFSET.sub("", title)) if word not in scales]
    has_unit = words[1:] and words[-1] in units and words[-2] not in ("of", "in", "into")
    return " ".join(words[:-1] if has_unit else words)


def _scales_in(title: str) -> list[str]:
    return [SCALE_NAMES[word] for word in _words(title) if word in SCALE_NAMES]


def _unknown_scales(title: str) -> list[str]:
    """Return the words of a heading that name a time zone, or a scale that is not read.

    Unless the heading names a known scale, any strange word in its brackets counts as one.
    """
    if _report_format(title):
        return []
    found = _OFFSET.findall(title) + list(filter(_OTHER_SCALE.fullmatch, _words(title)))
    bracketed = _words(" ".join(re.findall(r"[(\[](.*)", title)))
    if found or _scales_in(title):
        return found + [w for w in bracketed if _ZONE.fullmatch(w) and w not in SCALE_NAMES]
    return list(filter(_ZONE.fullmatch, _words(title))) + [
        word
        for word in bracketed
        if not (word in _PLAIN_WORDS | _UNIT_WORDS or _LAYOUT.fullmatch(word))
    ]


def _check_scale(title: str, is_alone: bool) -> None:
    """Refuse a heading whose scale is not known. Beside a date, gps_time_utc names just one."""
    if unknown := _unknown_scales(title):
        raise InputError(
            f"column {quoted(title)}: {quoted(unknown[0].upper())} is no time scale or unit that "
            f"is read; give the dates in {', '.join(SCALES)}, or head them time and give each its "
            "offset, as in 2026-03-04T05:06:07+09:00"
        )
    if is_alone and len(scales := sorted({*_scales_in(title)})) > 1:
        raise InputError(f"column {quoted(title)} names both {' and '.join(scales)}")


def _scale_column(found: DateColumns, titles: Sequence[str], cells: Sequence[str]) -> int | None:
    """Find the column that names the dates' scale, or the zone of dates that leave theirs open.

    `cells` are those of the first row.
    """
    vague = _matches(titles, _VAGUE_TITLE)
    scales = list(_matches(titles, "|".join(SCALE_TITLES)))
    scales += [n for n in vague if cells[n].lower() in SCALE_NAMES]
    if found.has_scale:  # the column may then belong to other dates
        others = (t for n, t in enumerate(titles) if n not in found.numbers and not _scales_in(t))
        is_theirs = any(_heading_format(title) for title in others if title != "t_s")
        return scales[0] if scales and not is_theirs else None
    date = cells[found.numbers[-1]]
    is_count = found.format.form == "text" and _NUMBER.fullmatch(date)
    if not (is_count or re.search(r"(?i):.*[-+a-z]", date)):
        scales += _matches(titles, _ZONE_TITLE)
        scales += [n for n in vague if _unknown_scales(cells[n]) or re.match(r"[-+]\d+:", cells[n])]
    return next(iter(scales), None)


def _warn_of_lost_clock(found: DateColumns, titles: Sequence[str], cells: Sequence[str]) -> None:
    """Warn if the dates are whole days, and an unread column may have their time of day."""
    form, date = found.format.form, cells[found.numbers[-1]]
    is_calendar_day = len(found.numbers) == len(_CALENDARS.get(form, ()))
    if not (is_calendar_day or _DATE_ALONE.fullmatch(date) or (form == "days" and date.isdigit())):
        return
    for number, title in enumerate(titles):
        is_clock = re.fullmatch(f"{_INTO_DAY.pattern}|hours?|hr|time|seconds", _subject(title))
        if is_clock and number not in found.numbers and not looks_like_date(cells[number]):
            advice = "if it has the time of day, put that in one column with the date"
            warn("unread", f"column {quoted(title)} is not read; {advice}")


def _may_name_zone(title: str) -> bool:
    """Tell a heading such as time_tokyo, whose last word may be a zone that no list knows."""
    last = re.search(r"\btime (?:in )?(?!stamp|tag|fix)(\w+)$", " ".join(_words(title)))
    return bool(last and not (last[1] in _UNIT_WORDS or _LAYOUT.fullmatch(last[1])))


def _fraction(found: DateColumns, titles: Sequence[str]) -> tuple[int, float] | None:
    """Find the column that has the rest of a second, as u-blox's fTOW beside its iTOW."""
    columns = ((n, size) for word, size in _FRACTIONS.items() for n in _matches(titles, word))
    return min(columns, default=None) if found.ends_in_seconds else None


def _best_column(titles: Sequence[str], loosely: bool) -> DateColumns | None:
    """Prefer a report's clock, then a heading that is surely the row's date, then any other date.

    Lengths of time come last, since they may have been counted from another orbit's epoch.
    """
    ranked = []
    for number, title in enumerate(titles):
        if known := _report_format(title):
            # A calendar date has more digits than a count of days.
            ranked.append((int(known.form == "days"), number, known, loosely))
        elif known := _heading_format(title):
            if known.unit is None and known != DateFormat() and {*words_of(title)} <= _SURE_WORDS:
                ranked.append((2, number, known, True))
            elif loosely:
                ranked.append((3 if known.unit is None else 4, number, known, True))
    if not ranked:
        return None
    _, number, best, is_loose = min(ranked)
    alike = sum((known.unit is None) == (best.unit is None) for _, _, known, _ in ranked)
    return DateColumns([number], best, titles[number], is_loose, alike > 1)


def _report_format(title: str) -> DateFormat | None:
    """Read a heading of STK's, as Time (UTCG), or of GMAT's, as Sat.A1ModJulian."""
    if stk := re.fullmatch(r"time\s*\(\s*(.*?)\s*\)", title.lower()):
        return STK_CLOCKS.get(stk[1])
    if not (gmat := _GMAT_DATE.fullmatch(title.upper())):
        return None
    scale, shift = ("TAI", -_A1_AHEAD) if gmat[1] == "A1" else (gmat[1], 0.0)
    return DateFormat(scale, "days" if gmat[2] == "MODJULIAN" else "text", _GMAT_ZERO, shift)


def _heading_format(title: str) -> DateFormat | None:
    """Read a heading such as utc, rise_utc, t_s, mjd_tt or unix_time. Any other gives None."""
    spaced = " ".join(_words(_LAYOUT_NOTE.sub("", title)))
    words = set(spaced.replace("time stamp", "timestamp").replace("mod julian", "gmat").split())
    scales = {SCALE_NAMES[word] for word in words & set(SCALE_NAMES)}
    rest = words - _TIME_WORDS - set(SCALE_NAMES)
    # GMAT's Julian dates have their own day zero.
    if not words or len(scales) > 1 or words & {"gmat", "modjulian", "offset"}:
        return None
    scale = next(iter(scales), "UTC")
    if words & {"unix", "posix"} and words_of(title)[0] != "gps":
        return DateFormat(scale, "unix")
    if scale == "GPS" and rest - _PLAIN_WORDS - _UNIT_WORDS:
        # A receiver's columns are all named so: gps_week, gps_fix, gps_x.
        return DateFormat(scale) if words_of(title)[0] != "gps" else None
    # An unknown word may be a time zone or another scale, unless a known scale is named too.
    is_plain = scales or rest <= _PLAIN_WORDS
    if is_plain and words & {"jd", "mjd", "julian"}:
        return DateFormat(scale, "days", _MJD_ZERO if words & {"mjd", "modified"} else _JD_ZERO)
    is_timestamp = "timestamp" in rest and rest - {"timestamp"} <= _UNIT_WORDS
    if is_timestamp or (is_plain and (scales or words & _DATE_WORDS)):
        return DateFormat(scale, "gps" if scale == "GPS" else "text")
    is_length = len(rest) < 2 and rest <= set(DURATION) and (words & _TIME_WORDS or len(title) > 3)
    return DateFormat(unit="".join(rest)) if is_length else None


def _week_columns(titles: Sequence[str]) -> DateColumns | None:
    """Find a GPS week and the time into it."""
    weeks, times = list(_matches(titles, _WEEK)), _matches(titles, _INTO_WEEK)
    if not (weeks and times):
        return None
    # gps_time may be a date of its own, so it is the last choice.
    column, match = min(times.items(), key=lambda pair: pair[1][0] == "gpstime")
    unit = (match[2] or ("ms" if match[1] else "s")).replace("0001", "m")  # u-blox's iTOW is in ms
    title = f"{titles[weeks[0]]} and {titles[column]}"
    return DateColumns([weeks[0], column], DateFormat("GPS", "week", unit=unit), title)


def _calendar_columns(titles: Sequence[str]) -> DateColumns | None:
    """Find the year and the day, and as many parts of the time as follow them."""
    names = list(map(_subject, titles))
    for form, day in _CALENDARS.items():
        parts = (
            [n for n, name in enumerate(names) if re.fullmatch(part, name)]
            for part in day + _DAY_PARTS
        )
        columns = [numbers[0] for numbers in itertools.takewhile(len, parts)]
        if len(columns) >= len(day):
            title = " and ".join(titles[n] for n in columns[:2])
            return DateColumns(columns, DateFormat(form=form), title)
    return None


def _date_and_clock(
    found: DateColumns, titles: Sequence[str], first_row: Sequence[str]
) -> DateColumns | None:
    """Pair a date with its time of day, if the column that was found holds either."""
    cells = [cell.strip() for cell in first_row[: len(titles)]]
    dates = [n for n, cell in enumerate(cells) if _DATE_ALONE.fullmatch(cell)]
    clocks = [n for n, cell in enumerate(cells) if _CLOCK.fullmatch(cell)]
    seconds = [
        n
        for n, title in enumerate(titles)
        if not clocks and _INTO_DAY.fullmatch(_subject(title, {"s"}))
    ]
    numbers = dates + clocks + seconds
    if not (len(dates) == 1 and len(numbers) == 2 and found.numbers[0] in numbers):
        return None
    known = DateFormat(found.format.scale, "clock", unit="s" if seconds else None)
    return DateColumns(numbers, known, found.title)


# Lists of times


class ListedTimes(NamedTuple):
    """The times of a list, in its order."""

    seconds: Floats  # lengths count from each orbit's epoch, and dates from the first orbit's
    dated: Floats  # 1 for a date, and 0 for a length
    origin: Floats  # the first orbit's epoch, in seconds since that of each


def read_times(path: str, epoch: Epoch | None) -> ListedTimes:
    """Read lengths of time or dates, one a line, alone or in a table, for orbits of this epoch."""
    with open_text(path) as opened:
        file, text = opened.name, opened.read(LARGEST_MESSAGE, "a list of times")
    seconds = plain_numbers(list(filter(None, text.split("\n"))))
    if seconds is not None and seconds.size and np.abs(seconds).max() <= LARGEST_VALUE:
        warn_if_dates(file, seconds, epoch)
        return ListedTimes(seconds, np.zeros_like(seconds), np.zeros(1))
    with located(file):
        sheet = _sheet_of_times(file, text)
    units = (opened.table.units if opened.table else {}) | (_row_of_units(sheet) if sheet else {})
    rows = list(sheet.rows()) if sheet else _first_cells(file, _NO_TIME.sub("", text))
    if not rows:
        raise InputError(f"{file}: has no times")
    lines = [line for line, _ in rows]
    if sheet is None:
        unheaded = DateColumns([0], DateFormat(unit=""), "t_s")  # so bare numbers are seconds
        return _listed_times(file, lines, [row[0] for _, row in rows], unheaded, epoch)
    with located(sheet.place):
        if (dates := _times_column(sheet.header, units, rows[0][1])) is None:
            raise InputError("the row of units does not go with the heading of the times")
    dates = dates.on_scale(_stated_scale(sheet, rows, dates.scale_column), file)
    if dates.is_arbitrary:
        warn("several-times", f"{file}: has several columns of times; took {quoted(dates.title)}")
    columns = [_column(sheet, rows, number) for number in dates.numbers]
    if dates.format.scale == "GPS" and not dates.has_scale:
        dates.settled(columns, file)  # warns of Unix times that would be read ten years ahead
    if len(columns) > 1:
        dates = dates.settled(columns, file)
        columns = [list(map(dates.format.date, *columns))]
    elif _has_clock_apart(rows[0][1]):
        raise InputError(f"{file}:{lines[0]}: give the date and its time of day in one column")
    fractions = _column(sheet, rows, dates.fraction[0]) if dates.fraction else []
    return _listed_times(file, lines, columns[0], dates, epoch, fractions)


def _sheet_of_times(file: str, text: str) -> Sheet | None:
    """Find a header above the first time. That of a wide table may also be a comment."""

    def is_header(titles: list[str]) -> bool:
        return not any(map(_is_time, titles)) and _times_column(titles, {}, []) is not None

    def is_title(line: str) -> bool:
        return not any(_is_time(_bare(cell)) for cell in re.split("[,;\t]", line))

    body = _NO_TIME.sub("", text)
    top = "".join(itertools.takewhile(is_title, lines_of(body)))
    if header := find_header(re.sub(" +#.*", "", top), is_header):
        return Sheet(file, header, slabs_of(body))
    header = find_header(text, lambda titles: len(titles) > 2 and is_header(titles))
    sheet = Sheet(file, header, slabs_of(body)) if header else None
    return sheet if sheet and len(sheet.next_row()) == len(sheet.header) else None


def _row_of_units(sheet: Sheet) -> dict[int, str]:
    """Take a row under the titles into the header, if it has units or dashes and no time."""
    cells = [cell.strip() for cell in sheet.next_row()]
    known = {*DURATION, *LENGTH, *SPEED, *ANGLE, *SCALE_NAMES, *_PLAIN_WORDS, "unix"}
    is_unit = (unit_name(c) in known or re.match(r"(?i)[-=—]+$|\W*(iso|yyyy)", c) for c in cells)
    if any(map(_is_time, cells)) or not any(is_unit):
        return {}
    sheet.line += 1
    return dict(enumerate(cells))


def _times_column(
    titles: list[str], units: dict[int, str], first_row: list[str]
) -> DateColumns | None:
    utc = next((n for n, title in enumerate(titles) if title.lower() == "utc"), None)
    return date_columns(titles, units, first_row, utc, loosely=True)


def _column(sheet: Sheet, rows: list[Row], number: int) -> list[str]:
    """Return a column's cells. After a date in the first column, a remark may have commas."""
    width, cells = len(sheet.header), []
    for line, row in rows:
        if len(row) <= number or (any(row[width:]) and (number or not looks_like_date(row[0]))):
            raise InputError(f"{sheet.file}:{line}: has {len(row)} cells, not {width}")
        cell = _bare(row[number])
        is_decimal = "," in cell and sheet.delimiter == ";" and re.fullmatch(r"[-+]?\d+,\d+", cell)
        cells.append(cell.replace(",", ".") if is_decimal else cell)
    return cells


def _stated_scale(sheet: Sheet, rows: list[Row], number: int | None) -> str | None:
    """Return the scale that a column names, if there is one. It is the same in every row."""
    cells = set() if number is None else set(_column(sheet, rows, number))
    with located(sheet.file):
        scales = sorted(set(map(scale_in_cell, sorted(cells))))
        if len(scales) > 1:
            raise InputError(f"mixes the time scales {' and '.join(scales)}; a table has one")
    return scales[0] if scales else None


def _first_cells(file: str, text: str) -> list[Row]:
    """Return the rows of a list with no headings, each cut to its first cell."""
    lines = list(numbered_lines(text))
    first = lines[0][1].partition(" #")[0] if lines else ""
    delimiter = next((mark for mark in "\t;," if mark in first), "")
    if delimiter and not re.search(r"\d", lines[0][1]):
        raise InputError(
            f"{file}:{lines[0][0]}: no column is headed as times; name it utc, jd, mjd or t_s"
        )
    return [(number, [_first_cell(line, delimiter)]) for number, line in lines]


def _first_cell(line: str, delimiter: str) -> str:
    """Return a line's first cell.

    A comma may also belong to a date, or be the mark in 1,5 or 1,000, which is refused later.
    """
    whole = _bare(line)
    if not delimiter or delimiter not in whole:
        return whole
    if delimiter == "," and (re.match(r"[-+]?[\d.]+,\d", whole) or _is_date(whole)):
        return whole
    if line.startswith('"'):
        return line[1:].partition('"')[0]
    cells = whole.split(delimiter)
    return whole if _has_clock_apart(cells) else _bare(cells[0])


def _listed_times(
    file: str,
    lines: list[int],
    cells: list[str],
    dates: DateColumns,
    epoch: Epoch | None,
    fractions: Sequence[str] = (),
) -> ListedTimes:
    """Read cells that are each a date or a length of time."""
    first = epoch[0] if epoch is not None and epoch.shape else epoch
    near_day = 0.0 if first is None else float(first.whole) / DAY
    dated, seconds, bare = read_plain_dates(cells).plain, np.zeros(len(cells)), []
    for row in np.flatnonzero(~dated).tolist():
        with located(f"{file}:{lines[row]}"):
            cell = cells[row] = _spelt_out(cells[row], dates, near_day)
            if looks_like_date(cell):
                dated[row] = True
                continue
            seconds[row] = quantity(cell, DURATION)
            if abs(seconds[row]) > LARGEST_VALUE:
                raise InputError(f"{quoted(cell)} is too large")
        if _NUMBER.fullmatch(cell):
            bare.append(row)
    if bare and dates.format.unit is None:
        warn(
            "bare-date",
            f"{file}:{lines[bare[0]]}: {cells[bare[0]]} is taken as seconds from the epoch, "
            f"though its heading is {quoted(dates.title)}; head it t_s, jd or mjd",
        )
    elif bare:
        warn_if_dates(f"{file}:{lines[bare[0]]}", seconds[bare], epoch)
    if not (rows := np.flatnonzero(dated).tolist()):
        return ListedTimes(seconds, dated.astype(float), np.zeros(1))
    epochs, faults = dates.parse([cells[row] for row in rows], fractions)
    if faults:
        raise InputError(f"{file}:{lines[rows[min(faults)]]}: {faults[min(faults)]}")
    if first is None or epoch is None:
        raise InputError(f"{file}:{lines[rows[0]]}: a date needs an orbit with an epoch")
    seconds[dated] = epochs.since(first)
    return ListedTimes(seconds, dated.astype(float), first.since(epoch))


def _spelt_out(cell: str, dates: DateColumns, near_day: float) -> str:
    """Spell a bare number as the date or the length that its heading makes it."""
    known = dates.format
    if len(dates.numbers) > 1 and not looks_like_date(cell):
        what = "GPS week and time into it" if known.form == "week" else "date"
        raise InputError(f"{quoted(cell)} is no {what}")
    if not _NUMBER.fullmatch(cell):
        return cell
    # Where lengths are allowed, a Julian date may well be four weeks in seconds.
    may_be_date = known.unit is None or float(cell) > _UNIX_TIMES[0]
    shown = dates.format_of(float(cell), near_day) if may_be_date else None
    if shown and (known.unit is None or shown.form in ("unix", "gps")):
        return shown.date(cell)
    return f"{cell} {known.unit}" if known.unit else cell


def _bare(cell: str) -> str:
    """Strip a cell of its quotes and its comment."""
    return (cell[:1] + cell[1:].partition("#")[0]).strip().strip('"')


def _has_clock_apart(row: list[str]) -> bool:
    """Tell whether a row has a time of day in a cell of its own, and none with its date."""
    clocks = [_CLOCK.fullmatch(cell.strip()) for cell in row if ":" in cell]
    return bool(clocks) and all(clocks) and any(map(looks_like_date, row))


def _is_time(cell: str) -> bool:
    return bool(re.match(r"(?i)[-+−.]*\d|m?jd\W*\d", cell)) or _is_date(cell)


def _is_date(cell: str) -> bool:
    try:
        read_date(cell, "UTC")
    except InputError:
        return False
    return True
