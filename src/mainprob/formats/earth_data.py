"""CelesTrak's file of space weather, as text in fixed columns or as CSV."""

from __future__ import annotations

import csv
import re
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import date
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from mainprob.aliases import Floats
from mainprob.earth.space_weather import CELESTRAK, SpaceWeather, WeatherRecord, using
from mainprob.errors import InputError, located, quoted
from mainprob.formats.text import MEGABYTE, Readable, open_text
from mainprob.quantities import number_or_nan

_CSV_COLUMNS = ("DATE", "F10.7_OBS", "F10.7_DATA_TYPE", *(f"AP{n}" for n in range(1, 9)))
_CSV_KINDS = {"OBS": "OBSERVED", "INT": "OBSERVED", "PRD": "DAILY", "PRM": "MONTHLY"}
_FLUX_LIMITS, _AP_LIMITS = (30, 2000), (0, 400)
_RADIO_BURST = 1.3  # times the median of five days
_MID_MONTH = 14
_DAY_1970 = date(1970, 1, 1).toordinal()


class _Day(NamedTuple):
    line: int
    kind: str  # OBSERVED, DAILY or MONTHLY
    day: int
    flux: float
    ap: list[float]


@contextmanager
def space_weather(path: Readable | None) -> Iterator[None]:
    """Within the `with` block, drag takes the space weather of this CelesTrak file, text or CSV.

    The file rules from its first day on, and where it ends the forecast starts. None means the
    packaged table.
    """
    with using(named_weather(path)):
        yield


def named_weather(path: Readable | None) -> SpaceWeather:
    if path is None:
        return SpaceWeather()
    with open_text(path) as opened:
        file, text = opened.name, opened.read(32 * MEGABYTE, "a file of space weather")
    return SpaceWeather(file, read_record(text, file).packed())


def read_record(text: str, file: str) -> WeatherRecord:
    lines = text.splitlines()
    is_csv = "F10.7_OBS" in text[:4096].upper()
    days = list((_csv_days if is_csv else _text_days)(lines, file))
    measured = [one for one in days if one.kind == "OBSERVED"]
    if not measured:
        raise InputError(
            f"{file}: has no measured days of space weather; expected a CelesTrak file, such as "
            f"{CELESTRAK}"
        )
    daily = measured + [one for one in days if one.kind == "DAILY" and one.day > measured[-1].day]
    for day, one in enumerate(daily, first := daily[0].day):
        if one.day != day:
            raise InputError(
                f"{file}:{one.line}: expected {np.datetime64(day, 'D')}, the next day, but found "
                f"{np.datetime64(one.day, 'D')}"
            )
    months = sorted(
        (one.day + _MID_MONTH, one.flux)
        for one in days
        if one.kind == "MONTHLY" and one.day + _MID_MONTH > daily[-1].day
    )
    flux = _without_radio_bursts(np.array([one.flux for one in daily]))
    dates, values = zip((daily[-1].day, flux[-27:].mean()), *months, strict=True)
    flux = np.append(flux, np.interp(np.arange(dates[0], dates[-1]) + 1, dates, values).round(1))
    return WeatherRecord(first, measured[-1].day, flux, np.array([one.ap for one in daily]))


def _without_radio_bursts(flux: Floats) -> Floats:
    """A flare during the day's one measurement says nothing of the heating of the atmosphere."""
    usual = np.median(sliding_window_view(np.pad(flux, 2, "reflect"), 5), axis=1)
    return np.where(flux > _RADIO_BURST * usual, usual, flux)


def _text_days(lines: list[str], file: str) -> Iterator[_Day]:
    kind = None
    for number, line in enumerate(lines, 1):
        if begun := re.match(r"\s*(BEGIN|END) +(OBSERVED|DAILY|MONTHLY)", line):
            kind = begun[2] if begun[1] == "BEGIN" else None
        elif kind and line.strip() and not line.startswith("#"):
            words = line.split()
            # Only a forecast has blank fields, and they lie between these.
            if len(words) < (12 if kind == "MONTHLY" else 32):
                raise InputError(f"{file}:{number}: has only {len(words)} fields; is it cut short?")
            yield _day(file, number, kind, words[:3], words[-3], words[14:22])


def _csv_days(lines: list[str], file: str) -> Iterator[_Day]:
    top = next(number for number, line in enumerate(lines) if "F10.7_OBS" in line.upper())
    try:
        titles, *rows = csv.reader(lines[top:], delimiter=max(",;\t", key=lines[top].count))
    except csv.Error as error:
        raise InputError(f"{file}: is not a table: {error}") from None
    titles = [title.strip().upper() for title in titles]
    if missing := [title for title in _CSV_COLUMNS if title not in titles]:
        raise InputError(f"{file}:{top + 1}: has no column {missing[0]}")
    columns = list(map(titles.index, _CSV_COLUMNS))
    for number, cells in enumerate(rows, top + 2):
        if not "".join(cells).strip():
            continue
        if len(cells) <= max(columns):
            raise InputError(f"{file}:{number}: has only {len(cells)} fields; is it cut short?")
        when, flux, code, *ap = (cells[column].strip() for column in columns)
        if (kind := _CSV_KINDS.get(code.upper())) is None:
            raise InputError(f"{file}:{number}: {quoted(code)} is not OBS, INT, PRD or PRM")
        yield _day(file, number, kind, re.split("[-/]", when), flux, ap)


def _day(file: str, line: int, kind: str, when: list[str], flux: str, ap: list[str]) -> _Day:
    with located(f"{file}:{line}"):
        try:
            day = date(*map(int, when))
        except (TypeError, ValueError, OverflowError):
            day = date.min
        if not 1900 <= day.year <= 2200:
            raise InputError(f"{quoted('-'.join(when))} is not a date such as 2026-01-31")
        values = [] if kind == "MONTHLY" else [_number("ap", text, *_AP_LIMITS) for text in ap]
        return _Day(
            line, kind, day.toordinal() - _DAY_1970, _number("F10.7", flux, *_FLUX_LIMITS), values
        )


def _number(name: str, text: str, low: float, high: float) -> float:
    value = number_or_nan(text)
    if not low <= value <= high:
        raise InputError(f"{name}: {quoted(text)} is not a number from {low} to {high}")
    return value
