"""A user's own files of the Earth's orientation and of space weather.

Orientation is the IERS's finals2000A or C04, or CelesTrak's EOP file. Space weather is CelesTrak's.
Each comes as text in fixed columns or as CSV, and is read into the table that `earth` works with.
"""

from __future__ import annotations

import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import date
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from mainprob.aliases import Floats
from mainprob.earth import orientation
from mainprob.earth.orientation import BULLETIN_A, BULLETIN_B, Orientation
from mainprob.earth.space_weather import CELESTRAK, SpaceWeather, WeatherRecord, using
from mainprob.errors import InputError, located, quoted
from mainprob.formats.table.sheet import Row, sheet_in
from mainprob.formats.text import MEGABYTE, Readable, open_text
from mainprob.quantities import number_or_nan
from mainprob.time.parsing import MONTHS, ORDINAL_1970

_EOP_FILES = "an IERS finals2000A or C04 file, or CelesTrak's EOP file"
# By its heading in a CSV: what each number is called, and its limits.
_EOP_COLUMNS = {
    "MJD": ("the MJD", 37_000, 200_000),
    "UT1-UTC": ("UT1-UTC", -1_000, 1_000),
    "X": ("the pole's x", -2, 2),
    "Y": ("the pole's y", -2, 2),
}
_FINALS_WIDTH = 165
# The year, month and day, and in the newer C04 files the hour, before the MJD.
_SERIES_DATE = re.compile(r"\s*\d{4}(?:\s+\d\d?){2,3}\s+(?=\d{5})")

_WEATHER_COLUMNS = ("DATE", "F10.7_OBS", "F10.7_DATA_TYPE", *(f"AP{n}" for n in range(1, 9)))
_WEATHER_SECTIONS = {"OBS": "OBSERVED", "INT": "OBSERVED", "PRD": "DAILY", "PRM": "MONTHLY"}
_WEATHER_WIDTH = 130  # of a line of the text
_MONTH_NUMBERS = {name[:3]: number for number, name in enumerate(MONTHS, 1)}
_SPREADSHEET_1970 = 25_569
_FLUX_LIMITS, _AP_LIMITS = (30, 2000), (0, 400)
_RADIO_BURST = 1.3  # times the median of five days
_MID_MONTH = 14  # days after the first


@contextmanager
def earth_orientation(source: str | os.PathLike[str] | None) -> Iterator[None]:
    """Take UT1 and polar motion from a file, within a `with` block.

    They set the Earth-fixed frame, and so ground tracks, passes and Earth-fixed inputs.

    Parameters
    ----------
    source : str, path-like or None
        The IERS's finals2000A or C04, or CelesTrak's EOP file, as text or CSV, and perhaps
        gzipped. "none" means UT1 = UTC and no polar motion. None means the packaged table.

    Returns
    -------
    context manager
        It gives no value. The table that was in force returns when the block ends.

    Raises
    ------
    InputError
        If the file cannot be read, is of another kind, or lacks some days.

    Examples
    --------
    >>> states = mainprob.propagate(mainprob.load("configs/leo.yaml"), [0])
    >>> with mainprob.earth_orientation("none"):
    ...     position, velocity = states.earth_fixed()
    >>> position.round()
    array([[3976., 1434., 5319.]])
    """
    with orientation.using(named_orientation(source)):
        yield


@contextmanager
def space_weather(path: Readable | None) -> Iterator[None]:
    """Take the space weather for drag from a file, within a `with` block.

    The file rules from its first day on, and where it ends the forecast starts.

    Parameters
    ----------
    path : str, path-like, open file or None
        CelesTrak's file of space weather, as text or CSV, and perhaps gzipped. None means the
        packaged table.

    Returns
    -------
    context manager
        It gives no value. The table that was in force returns when the block ends.

    Raises
    ------
    InputError
        If the file cannot be read, has no measured days, or lacks some days.

    Examples
    --------
    >>> orbit = mainprob.load("configs/leo.yaml").with_forces(mainprob.Forces(drag=0.02))
    >>> with mainprob.space_weather(None):  # or "SW-All.csv"
    ...     mainprob.propagate(orbit, [60]).method
    'perturbed'
    """
    with using(named_weather(path)):
        yield


def named_orientation(source: str | os.PathLike[str] | None) -> Orientation:
    """Return the table of an EOP file, no table for "none", or the packaged one for None."""
    if source is None:
        return Orientation()
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"expected the path of an EOP file or 'none', not {source!r:.60}")
    if isinstance(source, str) and source.lower() == "none":
        return Orientation("none")
    try:
        with open_text(source) as opened:
            file, text = opened.name, opened.read(64 * MEGABYTE, "an EOP file")
    except InputError as error:
        raise InputError(f"{error}; expected {_EOP_FILES}, or none") from None
    rows: list[list[float]] = []
    for line, cells in _eop_rows(file, re.sub(r"(?m)^[ \t]*#.*", "", text)):
        with located(f"{file}: line {line}"):
            row = [
                _number_within(c, *kind)
                for c, kind in zip(cells, _EOP_COLUMNS.values(), strict=True)
            ]
            if rows and not 0 < row[0] - rows[-1][0] <= 5:
                raise InputError(
                    f"MJD {row[0]:g} does not follow {rows[-1][0]:g}; "
                    "expected a row for each day, in order"
                )
        rows.append(row)
    if len(rows) < 2:
        raise InputError(f"{file}: has fewer than two days of values; expected {_EOP_FILES}")
    return Orientation("file", file, orientation.on_atomic_time(np.array(rows).T, file).tobytes())


def named_weather(path: Readable | None) -> SpaceWeather:
    """Return the space weather of a CelesTrak file, or the packaged table for None."""
    if path is None:
        return SpaceWeather()
    with open_text(path) as opened:
        file, text = opened.name, opened.read(32 * MEGABYTE, "a file of space weather")
    days = list(_weather_days(file, text))
    measured = [entry for entry in days if entry.section == "OBSERVED"]
    if not measured:
        raise InputError(
            f"{file}: has no measured days of space weather; expected a CelesTrak file, such as "
            f"{CELESTRAK}"
        )
    last = measured[-1].day
    daily = measured + [entry for entry in days if entry.section == "DAILY" and entry.day > last]
    for day, entry in enumerate(daily, daily[0].day):
        if entry.day != day:
            raise InputError(
                f"{file}:{entry.line}: expected {np.datetime64(day, 'D')}, the next day, but found "
                f"{np.datetime64(entry.day, 'D')}"
            )
    flux = _daily_flux(daily, [entry for entry in days if entry.section == "MONTHLY"])
    record = WeatherRecord(daily[0].day, last, flux, np.array([entry.ap for entry in daily]))
    return SpaceWeather(file, record.packed())


# Orientation


def _eop_rows(file: str, text: str) -> Iterator[Row]:
    """Yield the cells of each day, in the order of `_EOP_COLUMNS`, whatever the file's layout."""
    lines = {number: line for number, line in enumerate(text.splitlines(), 1) if line.strip()}
    first = next(iter(lines.values()), "")
    is_delimited = re.search(r"(?i)\bmjd\b.*[,;\t]", text[:4096])
    if is_delimited and (sheet := sheet_in(file, text, lambda row: "MJD" in map(str.upper, row))):
        # The IERS's CSV has x_pole for X, and ends in rows that have only their dates.
        rows = sheet.rows_under(list(_EOP_COLUMNS), lambda title: title.removesuffix("_POLE"))
        return (row for row in rows if any(row[1][1:]))
    if any(map(_SERIES_DATE.match, lines.values())):
        return _series_rows(lines)
    if first and not re.fullmatch(r" *\d{5}\.\d\d", first[BULLETIN_A[0]]):
        raise InputError(f"{file}: starts with {quoted(first)}; expected {_EOP_FILES}")
    return _finals_rows(lines)


def _series_rows(lines: dict[int, str]) -> Iterator[Row]:
    """Read C04, or CelesTrak's text. More follows UT1 − UTC, unless the line was cut."""
    for number, line in lines.items():
        if dated := _SERIES_DATE.match(line):
            mjd, x, y, ut1, after, *_ = *line[dated.end() :].split(), *[""] * 4
            yield number, [mjd, ut1 if after else "", x, y]


def _finals_rows(lines: dict[int, str]) -> Iterator[Row]:
    """Read Bulletin B where it is given, else Bulletin A. The last lines have only their dates."""
    for number, line in lines.items():
        if line[15:].strip() or not line[7:15].replace(".", "").isdigit():
            is_final = len(line) >= _FINALS_WIDTH and all(line[f].strip() for f in BULLETIN_B)
            fields = BULLETIN_B if is_final else BULLETIN_A
            yield number, [line[field] if len(line) >= field.stop else "" for field in fields]


# Space weather


class _WeatherDay(NamedTuple):
    line: int
    section: str  # OBSERVED, or the forecast's DAILY or MONTHLY
    day: int  # since 1970
    flux: float  # F10.7, as observed
    ap: list[float]  # for each three hours; a month has none


def _weather_days(file: str, text: str) -> Iterator[_WeatherDay]:
    """Yield the days and months. The last measured day may be unfinished, with blanks."""
    rows = list(_weather_rows(file, text))
    order = _date_order(rows[0][2], rows[1][2]) if len(rows) > 1 else "ymd"
    last = max((line for line, section, *_ in rows if section == "OBSERVED"), default=0)
    flux, ap = np.nan, list[float]()
    for line, section, when, flux_cell, ap_cells in rows:
        with located(f"{file}:{line}"):
            if (day := _day(when, order)) is None:
                raise InputError(f"{quoted(when)} is not a date such as 2026-01-31")
            is_open = line == last and bool(ap)  # what it lacks is as it was last measured
            if flux_cell or not is_open:
                flux = _number_within(flux_cell, "F10.7", *_FLUX_LIMITS)
            cells = [cell for cell in ap_cells if cell or not is_open]
            given = (
                []
                if section == "MONTHLY"
                else [_number_within(c, "ap", *_AP_LIMITS) for c in cells]
            )
            ap = given + [float(np.mean(given or ap))] * (8 - len(given)) if is_open else given
        yield _WeatherDay(line, section, day, flux, ap)


def _weather_rows(file: str, text: str) -> Iterator[tuple[int, str, str, str, list[str]]]:
    """Yield the line, the section, and the cells of the date, the flux and ap of each row."""
    if sheet := sheet_in(file, text, lambda titles: "F10.7_OBS" in "".join(titles).upper()):
        for line, (when, flux, code, *ap) in sheet.rows_under(_WEATHER_COLUMNS):
            if (section := _WEATHER_SECTIONS.get(code.upper())) is None:
                raise InputError(f"{file}:{line}: {quoted(code)} is not OBS, INT, PRD or PRM")
            yield line, section, when, flux.replace(",", "."), ap
        return
    section = None
    for line, row in enumerate(text.splitlines(), 1):
        if mark := re.match(r"\s*(BEGIN|END) +(OBSERVED|DAILY|MONTHLY)", row):
            section = mark[2] if mark[1] == "BEGIN" else None
        elif section and (words := row.split()) and not row.startswith("#"):
            # A forecast's blank fields lie between those that are read, but a day's need columns.
            flux, ap = "".join(words[-3:-2]), words[14:22]
            if section == "OBSERVED" and len(words) < 33 and len(row.rstrip()) == _WEATHER_WIDTH:
                flux, ap = row[112:118].strip(), [row[n : n + 4].strip() for n in range(46, 78, 4)]
            elif len(words) < (12 if section == "MONTHLY" else 32):
                raise InputError(f"{file}:{line}: has only {len(words)} fields; is it cut short?")
            yield line, section, "-".join(words[:3]), flux, ap


def _date_order(first: str, second: str) -> str:
    """Tell from two dates that are a day apart where the year, the month and the day stand."""
    days = {order: (_day(first, order), _day(second, order)) for order in ("ymd", "mdy", "dmy")}
    return next((order for order, (one, two) in days.items() if one and two == one + 1), "ymd")


def _day(text: str, order: str) -> int | None:
    """Return the day since 1970 of a date as a spreadsheet may have left it, or None."""
    if re.fullmatch(r"\d{5}", text):  # its own count of days
        return int(text) - _SPREADSHEET_1970
    parts = dict(zip(order, re.split(r"[-/.T\s,]+", text), strict=False))
    try:
        year, month = int(parts["y"]), _MONTH_NUMBERS.get(parts["m"][:3].lower(), parts["m"])
        year += 0 if year > 99 else 1900 if year >= 57 else 2000
        day = date(year, int(month), int(parts["d"]))
    except (KeyError, ValueError, OverflowError):
        return None
    return day.toordinal() - ORDINAL_1970 if 1900 <= year <= 2200 else None


def _number_within(cell: str, name: str, low: float, high: float) -> float:
    if not low <= (value := number_or_nan(cell)) <= high:
        raise InputError(f"{name}: {quoted(cell.strip())} is not a number from {low} to {high}")
    return value


def _daily_flux(daily: list[_WeatherDay], monthly: list[_WeatherDay]) -> Floats:
    """Return F10.7 for each day: that of the days, and then a line through the months' forecast."""
    flux, last = np.array([entry.flux for entry in daily]), daily[-1].day
    # A flare during the day's one measurement says nothing of the heating of the atmosphere.
    usual = np.median(sliding_window_view(np.pad(flux, 2, "reflect"), 5), axis=1)
    flux = np.where(flux > _RADIO_BURST * usual, usual, flux)
    months = [(entry.day + _MID_MONTH, entry.flux) for entry in monthly]
    later = sorted(month for month in months if month[0] > last)
    days, values = zip((last, flux[-27:].mean()), *later, strict=True)
    return np.append(flux, np.interp(np.arange(last, days[-1]) + 1, days, values).round(1))
