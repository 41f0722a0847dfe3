"""Which of a table's columns date its rows."""

import re
from collections.abc import Sequence
from decimal import Decimal
from typing import NamedTuple

from mainprob.base.messages import Messages
from mainprob.errors import InputError, quoted
from mainprob.readers.text.reports import report_clock
from mainprob.readers.times.formats import (
    MILLISECOND,
    WEEK,
    DateFormat,
    bare_numbers,
    format_of_number,
    rollover_warnings,
)
from mainprob.readers.times.headings import calendar_columns, time_heading, week_columns, words_of
from mainprob.time.durations import SECONDS_IN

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

    def settled(self, cells: Sequence[Sequence[str]], file: str, messages: Messages) -> DateFormat:
        """The format, as the first rows of these columns show it."""
        known, values = self.format, bare_numbers(cells[-1])
        place = f"{file}: column {quoted(self.title)}"
        if known.form == "week":
            messages.warn(*rollover_warnings(file, cells[0]))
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
            messages.note(f"{place}: read as Unix time; if it counts from 1980, head it gps_time")
        return shown or known

    def _format_of(self, number: float) -> DateFormat | None:
        heading = time_heading(self.title)
        if heading is None or heading.format:
            return format_of_number(number, self.format.scale)
        unit = SECONDS_IN[heading.unit or "s"]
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
