"""How the cells of a table give their dates: as text, as a count, or in several columns."""

import csv
import datetime
import re
import time
from collections.abc import Iterable, Iterator, Sequence
from decimal import Decimal
from functools import partial
from typing import Literal, NamedTuple, TypeAlias

import numpy as np

from mainprob.aliases import Floats, Frame
from mainprob.errors import LARGEST_VALUE, InputError, located, quoted
from mainprob.formats.text import MEGABYTE, numbered_lines, open_text
from mainprob.messages import note, warn
from mainprob.orbit.orbit import Orbit
from mainprob.propagation.sampling import Grid, listed_grid
from mainprob.quantities import DAY, DURATION, quantity
from mainprob.time.parsing import (
    SCALE_NAMES,
    date_in_disguise,
    looks_like_date,
    read_date,
)
from mainprob.time.span import warn_if_dates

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


def warn_of_rollover(file: str, weeks: Iterable[str]) -> None:
    if any(0 < week < WEEKS_AN_ERA for week in bare_numbers(set(weeks))):
        warn(
            "week-rollover",
            f"{file}: a GPS week under {WEEKS_AN_ERA:,} has rolled over, and is taken as the "
            "latest such week before now; if it is an earlier one, give it in full",
        )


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


# --- The headings of the reports that STK and GMAT write.


_A1_AHEAD = 0.0343817  # of TAI
_GMAT_DAY_ZERO = Decimal("29999.5")  # GMAT counts its days from noon on 5 January 1941
_STK_CLOCKS = {
    "utcg": DateFormat(), "iso-ymd": DateFormat(), "iso-yd": DateFormat(), "utc": DateFormat(),
    "taig": DateFormat("TAI"), "tdtg": DateFormat("TT"), "tdbg": DateFormat("TDB"),
    "gpsg": DateFormat("GPS"),
    "jdate": DateFormat("UTC", "days", JD_ZERO), "modjdate": DateFormat("UTC", "days"),
}  # fmt: skip
_GMAT_DATE = re.compile(r"(?i)\w+\.(utc|tai|tt|tdb|a1)(gregorian|modjulian)")
_GMAT_TITLE = re.compile(r"([A-Za-z]\w*)\.(?:([A-Za-z]\w*)\.)?([A-Za-z]+)")
_GMAT_FRAMES: dict[str, Frame] = {
    "": "EME2000", "earthmj2000eq": "EME2000", "earthicrf": "GCRF", "earthfixed": "ITRF",
}  # fmt: skip


class GmatTitle(NamedTuple):
    """As Sat.EarthICRF.VX."""

    spacecraft: str
    system: str
    parameter: str


def stk_clock(name: str) -> DateFormat | None:
    return _STK_CLOCKS.get(name.strip().lower())


def report_clock(title: str) -> DateFormat | None:
    if match := re.fullmatch(r"(?i)time\s*\((.*)\)", title):
        return stk_clock(match[1])
    if not (match := _GMAT_DATE.fullmatch(title)):
        return None
    scale, shift = ("TAI", -_A1_AHEAD) if match[1].upper() == "A1" else (match[1].upper(), 0.0)
    is_count = match[2].lower() == "modjulian"
    return DateFormat(scale, "days" if is_count else "text", _GMAT_DAY_ZERO, shift)


def gmat_title(title: str) -> GmatTitle | None:
    match = _GMAT_TITLE.fullmatch(title)
    return GmatTitle(match[1], match[2] or "", match[3]) if match else None


def gmat_frame(systems: set[str]) -> Frame:
    """Of the coordinate systems in the headings. SMA, ECC and TA name only the central body."""
    frames = set()
    for system in sorted(systems):
        if system.lower() in _GMAT_FRAMES:
            frames.add(_GMAT_FRAMES[system.lower()])
        elif system.lower() != "earth":
            raise InputError(
                f"the headings name {quoted(system)}, which only the GMAT script defines; report "
                "in EarthMJ2000Eq, EarthICRF or EarthFixed, or give --input-frame or --body"
            )
    if len(frames) > 1:
        raise InputError(f"the headings mix the frames {' and '.join(sorted(frames))}")
    return frames.pop() if frames else "EME2000"


# --- What the headings of a table say of its times.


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
    if scale == "GPS" and (rest - plain_words - {*DURATION, "us", "ns"}):
        # A receiver's columns are all named so: gps_week, gps_fix, gps_x.
        return Heading(text, DateFormat(scale)) if words_of(text)[0] != "gps" else None
    # An unknown word may be a time zone or another scale, unless a known scale is named too.
    is_plain = bool(scales) or rest <= plain_words
    if is_plain and words & {"jd", "mjd", "julian"}:
        zero = MJD_ZERO if words & {"mjd", "modified"} else JD_ZERO
        return Heading(text, DateFormat(scale, "days", zero))
    if is_plain and (scales or words & _DATE_WORDS):
        return Heading(text, DateFormat(scale, "gps" if scale == "GPS" else "text"))
    if "timestamp" in rest and rest - {"timestamp"} <= {*DURATION, "us", "ns"}:
        return Heading(text, DateFormat())
    if len(rest) < 2 and rest <= set(DURATION) and (words & _TIME_WORDS or len(text) > 3):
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


# --- Which of a table's columns date its rows.


DATE_ADVICE = "head it utc, unix_time, gps_time, tai, jd or mjd, or give gps_week and gps_tow"
_CLOCK = re.compile(r"\d\d?:\d\d(:[\d.,]+)?\s*Z?")
_DATE_ALONE = re.compile(r"\d{4}[-/.]\w+[-/.]\d+|\d+[- ][a-zA-Z]+[- ]\d{4}")
# In a catalogue any other heading may be that of a launch or an observation.
_SURE_WORDS = {"unix", "posix", "gps", "tai", "tt", "tdb", "jd", "mjd", "time", "epoch", "s", "ms"}


class DateColumns(NamedTuple):
    numbers: list[int]
    format: DateFormat
    title: str  # for messages
    is_loose: bool = False  # whether bare numbers are dates of the kind that their size shows

    def settled(self, cells: Sequence[Sequence[str]], file: str) -> DateFormat:
        """The format, as the first rows of these columns show it."""
        known, values = self.format, bare_numbers(cells[-1])
        place = f"{file}: column {quoted(self.title)}"
        if known.form == "week":
            warn_of_rollover(file, cells[0])
            return known._replace(unit=MILLISECOND) if values and values[-1] > 2 * WEEK else known
        if 2 * len(values) <= len(cells[-1]) or not (self.is_loose or known.form == "gps"):
            return known
        if known.form == "gps" and values[-1] <= WEEK:
            raise InputError(f"{place}: has seconds of a GPS week, but there is no column gps_week")
        if known.form not in ("text", "gps"):
            return known
        # A clock that was reset has small numbers, and a damaged row may have a large one.
        shown = self._format_of(values[-1 - len(values) // 20])
        if shown is None and known.form == "text":
            raise InputError(f"{place}: has numbers from no known date; {DATE_ADVICE}")
        if shown and shown.form == "unix":
            note(
                "time-guess",
                f"{place}: read as Unix time; if it counts from 1980, head it gps_time",
            )
        return shown or known

    def _format_of(self, number: float) -> DateFormat | None:
        heading = time_heading(self.title)
        if heading is None or heading.format:
            return format_of_number(number, self.format.scale)
        unit = DURATION[heading.unit or "s"]
        shown = format_of_number(number * unit, "UTC") if self.title != "t_s" else None
        if shown and (not heading.unit or (shown.form == "unix" and unit <= 1)):
            return shown
        return DateFormat("TAI", "elapsed", unit=Decimal(unit.numerator) / unit.denominator)


def date_columns(
    titles: Sequence[str], first_row: Sequence[str], stated: int | None, loosely: bool
) -> DateColumns | None:
    """`stated` is the column headed epoch or utc. `loosely`, any heading of times will do."""
    found = _single(titles, stated, loosely)
    is_counted = bool(found and bare_numbers(first_row[found.numbers[0] :][:1]))
    if found and not is_counted and (clock := _clock_apart(found, first_row)) is not None:
        return found._replace(numbers=clock, format=found.format._replace(form="clock"))
    several = week_columns(titles) or (calendar_columns(titles) if loosely else None)
    is_own_date = found and found.format.form == "gps" and first_row and not is_counted
    if several and stated is None and not is_own_date:
        return DateColumns(*several, " and ".join(titles[n] for n in several[0][:2]))
    return found


def _single(titles: Sequence[str], stated: int | None, loosely: bool) -> DateColumns | None:
    if stated is not None:
        return DateColumns([stated], DateFormat(), titles[stated], loosely)
    ranked = []
    for number, title in enumerate(titles):
        if clock := report_clock(title):
            # A calendar date has more digits than a count of days.
            ranked.append((int(clock.form == "days"), number, clock))
        elif heading := time_heading(title):
            is_sure = (
                heading.format not in (None, DateFormat()) and {*words_of(title)} <= _SURE_WORDS
            )
            if is_sure or loosely:
                rank = 2 if is_sure else 3 if heading.format else 4
                ranked.append((rank, number, heading.format or DateFormat()))
    if not ranked:
        return None
    rank, number, found = min(ranked)
    return DateColumns([number], found, titles[number], loosely or rank == 2)


def _clock_apart(found: DateColumns, first_row: Sequence[str]) -> list[int] | None:
    """The columns of a date and of its time of day, if the one that was found is either."""
    cells = [cell.strip() for cell in first_row]
    dates, clocks = (
        [n for n, cell in enumerate(cells) if kind.fullmatch(cell)]
        for kind in (_DATE_ALONE, _CLOCK)
    )
    is_pair = len(dates) == len(clocks) == 1 and found.numbers[0] in dates + clocks
    return dates + clocks if is_pair else None


# --- Finding the times in a list or a table, and what their heading says of them.


Line = tuple[int, str]  # with its number

_MOST_TITLE_LINES = 10
# A comment, or a spreadsheet's empty row. Its #N/A or #VALUE! stands where a time was meant.
_SKIPPED = re.compile(r"#(?!N/A|[A-Z/0]+[!?])|[,;\s]*$")


def time_column(file: str, text: str) -> tuple[Heading, list[Line]]:
    """The heading of the times, and their cells. Without headings, they are the first column."""
    lines = [line for line in numbered_lines(text) if not _SKIPPED.match(line[1])]
    for top, (number, line) in enumerate(lines[:_MOST_TITLE_LINES]):
        delimiter = _delimiter(line)
        names = [_bare(name) for name in next(_rows(file, [(number, line)], delimiter))[1]]
        if any(map(_has_time, names)):
            break
        headings = {n: found for n, name in enumerate(names) if (found := time_heading(name))}
        body = partial(_rows, file, lines[top + 1 :], delimiter)
        if (weeks := week_columns(names)) and "utc" not in map(str.lower, names):
            week, into = (list(_cells(file, body(), n, len(names), delimiter)) for n in weeks[0])
            warn_of_rollover(file, (cell for _, cell in week))
            cells = list(_week_dates(file, week, into, weeks[1]))
            return Heading(names[weeks[0][0]], DateFormat("GPS")), cells
        if headings:
            column = _best(headings, file)
            return headings[column], list(_cells(file, body(), column, len(names), delimiter))
    if lines and _delimiter(lines[0][1]) and not any(map(str.isdigit, lines[0][1])):
        raise InputError(
            f"{file}:{lines[0][0]}: no column is headed as times; name it utc, jd, mjd or t_s"
        )
    delimiter = _delimiter(lines[0][1]) if lines else ""
    return Heading(), [(number, _first_cell(line, delimiter)) for number, line in lines]


def _week_dates(file: str, weeks: list[Line], into: list[Line], form: DateFormat) -> Iterator[Line]:
    for (number, week), (_, seconds) in zip(weeks, into, strict=True):
        if not _is_date(date := form.date(week, seconds)):
            raise InputError(f"{file}:{number}: {quoted(date)} is no GPS week and time into it")
        yield number, date


def _best(headings: dict[int, Heading], file: str) -> int:
    """Dates hold for any orbit, while seconds may have been counted from another's epoch."""
    columns = [column for column in headings if headings[column].format] or list(headings)
    for column in columns:
        if headings[column].text.lower() == "utc":
            return column
    if len(columns) > 1:
        warn(
            "several-times",
            f"{file}: has several columns of times; took {quoted(headings[columns[0]].text)}",
        )
    return columns[0]


def _cells(
    file: str, rows: Iterator[tuple[int, list[str]]], column: int, width: int, delimiter: str
) -> Iterator[Line]:
    for count, (number, row) in enumerate(rows):
        if len(row) <= column or (any(row[width:]) and (column or not _is_date(row[0]))):
            raise InputError(f"{file}:{number}: has {len(row)} cells, not {width}")
        if not count and _has_clock_apart(row):
            raise InputError(f"{file}:{number}: give the date and its time of day in one column")
        cell = _bare(row[column])
        is_decimal = delimiter == ";" and re.fullmatch(r"[-+]?\d+,\d+", cell)
        yield number, cell.replace(",", ".") if is_decimal else cell


def _delimiter(line: str) -> str:
    return next((mark for mark in "\t;," if mark in line.partition(" #")[0]), "")


def _rows(file: str, lines: list[Line], delimiter: str) -> Iterator[tuple[int, list[str]]]:
    if not delimiter:
        yield from ((number, [line]) for number, line in lines)
        return
    reader = csv.reader((line for _, line in lines), delimiter=delimiter, skipinitialspace=True)
    first = 0
    try:
        for row in reader:
            yield lines[first][0], row
            first = reader.line_num
    except csv.Error as error:
        raise InputError(f"{file}:{lines[first][0]}: {error}") from None


def _first_cell(line: str, delimiter: str) -> str:
    """A comma may also belong to a date, or be the mark in 1,5 or 1,000, which is refused later."""
    whole = _bare(line)
    if not delimiter or delimiter not in whole:
        return whole
    if delimiter == "," and (re.match(r"[-+]?[\d.]+,\d", whole) or _is_date(whole)):
        return whole
    if line.startswith('"'):
        return line[1:].partition('"')[0]
    cells = whole.split(delimiter)
    return whole if _has_clock_apart(cells) else _bare(cells[0])


def _bare(cell: str) -> str:
    """Without quotes or a comment."""
    return (cell[:1] + cell[1:].partition("#")[0]).strip().strip('"')


def _has_clock_apart(row: list[str]) -> bool:
    """Whether a row has a time of day in a cell of its own, and none with its date."""
    clocks = [re.fullmatch(r"\d\d?:\d\d(:[\d.]+)?Z?", cell.strip()) for cell in row if ":" in cell]
    return bool(clocks) and all(clocks) and any(map(_is_date, row))


def _has_time(cell: str) -> bool:
    return bool(re.match(r"[-+−.]*\d|m?jd\W*\d", cell, re.I)) or _is_date(cell)


def _is_date(cell: str) -> bool:
    try:
        read_date(cell, "UTC")
    except InputError:
        return False
    return True


# --- A list of times: seconds or dates, one a line, alone or in one column of a table.


LARGEST_FILE = 256 * MEGABYTE
_BARE_NUMBER = re.compile(r"[-+]?[\d.]+(?:[eE][-+]?\d+)?", re.ASCII)


def read_times(path: str, orbit: Orbit) -> Grid:
    with open_text(path) as opened:
        file, text = opened.name, opened.read(LARGEST_FILE, "a list of times")
    seconds = _plain_seconds(text)
    if seconds is not None:
        warn_if_dates(file, seconds, orbit.epoch)
        return listed_grid(orbit.size, seconds, np.zeros_like(seconds), np.zeros(1))
    heading, cells = time_column(file, text)
    if not cells:
        raise InputError(f"{file}: has no times")
    return _grid(file, cells, heading, orbit)


def _as_date(number: float, orbit: Orbit, expected: bool = False) -> str | None:
    near_day = float(np.ravel(orbit.epoch.whole)[0]) / DAY if orbit.epoch else 0.0
    return date_in_disguise(number, near_day, expected)


def _plain_seconds(text: str) -> Floats | None:
    if re.search(r"[^-+.eE0-9\n]", text):
        return None
    try:
        seconds = np.array(list(map(float, text.split())))
    except ValueError:
        return None
    return seconds if seconds.size and np.abs(seconds).max() <= LARGEST_VALUE else None


def _grid(file: str, lines: list[Line], heading: Heading, orbit: Orbit) -> Grid:
    from mainprob.time.epoch import parse_epochs
    from mainprob.time.parsing import read_plain_dates

    numbers, cells = [number for number, _ in lines], [cell for _, cell in lines]
    dated, seconds, bare = read_plain_dates(cells).plain, np.zeros(len(cells)), []
    for row in np.flatnonzero(~dated).tolist():
        with located(f"{file}:{numbers[row]}"):
            cell = cells[row] = _spelt_out(cells[row], heading, orbit)
            if looks_like_date(cell):
                dated[row] = True
                continue
            seconds[row] = quantity(cell, DURATION)
            if abs(seconds[row]) > LARGEST_VALUE:
                raise InputError(f"{quoted(cell)} is too large")
        if _BARE_NUMBER.fullmatch(cell):
            bare.append(row)
    if bare and heading.format:
        warn(
            "bare-date",
            f"{file}:{numbers[bare[0]]}: {cells[bare[0]]} is taken as seconds from the epoch, "
            f"though its heading is {quoted(heading.text)}; head it t_s, jd or mjd",
        )
    elif bare:
        warn_if_dates(f"{file}:{numbers[bare[0]]}", seconds[bare], orbit.epoch)
    origin: Floats = np.zeros(1)
    scale = heading.format.scale if heading.format else "UTC"
    if rows := np.flatnonzero(dated).tolist():
        epochs, faults = parse_epochs([cells[row] for row in rows], scale)
        if faults:
            raise InputError(f"{file}:{numbers[rows[min(faults)]]}: {faults[min(faults)]}")
        if orbit.epoch is None:
            raise InputError(f"{file}:{numbers[rows[0]]}: a date needs an orbit with an epoch")
        first = orbit.epoch[0] if orbit.epoch.shape else orbit.epoch
        seconds[dated], origin = epochs.since(first), first.since(orbit.epoch)
    return listed_grid(orbit.size, seconds, dated.astype(float), origin)


def _spelt_out(cell: str, heading: Heading, orbit: Orbit) -> str:
    """A bare number with what its heading says of it."""
    if not _BARE_NUMBER.fullmatch(cell) or looks_like_date(cell):
        return cell
    form = heading.format.form if heading.format else None
    date = _as_date(quantity(cell), orbit, expected=True) if form else None
    is_gps_count = form == "gps" and quantity(cell) > 1e8 and (not date or date.endswith("Z"))
    if heading.format and (form in ("days", "unix") or is_gps_count):
        return heading.format.date(cell)
    if date:
        if date.endswith("Z"):  # Unix time, which has no other scale and may have decimals
            return date.removesuffix("Z") + "".join(cell.partition(".")[1:]) + "Z"
        return f"{date.split()[0]} {cell}" if "JD" in date else date
    return f"{cell} {heading.unit}".strip()
