"""A list of times: seconds or dates, one a line, alone or in one column of a table."""

import csv
import re
from typing import NamedTuple

import numpy as np

from mainprob.arrays import Floats
from mainprob.earth.dates import SCALE_NAMES, date_in_disguise, looks_like_date, read_date
from mainprob.earth.durations import SECONDS_IN
from mainprob.errors import InputError, located, quoted
from mainprob.orbit import Orbit
from mainprob.propagation.sampling import Grid, listed_grid
from mainprob.readers.text.decoding import MEGABYTE, numbered_lines, open_text
from mainprob.readers.text.quantities import DURATION, quantity
from mainprob.validation import LARGEST_VALUE

LARGEST_FILE = 256 * MEGABYTE
_TIME_WORDS = {"t", "time", "times", "epoch", "elapsed"}
_DATE_WORDS = {"date", "dates", "datetime", "timestamp", "gregorian", *SCALE_NAMES}
_BARE_NUMBER = re.compile(r"[-+]?[\d.]+(?:[eE][-+]?\d+)?", re.ASCII)


class _Heading(NamedTuple):
    """What the name of a column says about its values."""

    text: str = ""
    is_dated: bool = False
    scale: str = "UTC"
    julian: str = ""  # JD or MJD
    unit: str = ""


def read_times(path: str, orbit: Orbit, warnings: list[str]) -> Grid:
    """What is doubtful about the times is added to `warnings`."""
    with open_text(path) as opened:
        file, text = opened.name, opened.read(LARGEST_FILE, "a list of times")
    seconds = _plain_seconds(text)
    if seconds is not None:
        warnings += doubt_of_seconds(file, seconds, orbit)
        return listed_grid(orbit.size, seconds, np.zeros_like(seconds), np.zeros(1))
    lines = [(number, line) for number, line in numbered_lines(text) if line[0] != "#"]
    heading, cells = _column(file, lines, warnings) if lines else (_Heading(), [])
    if not cells:
        raise InputError(f"{file}: has no times")
    return _grid(file, [n for n, _ in lines[-len(cells) :]], cells, heading, orbit, warnings)


def doubt_of_seconds(place: str, seconds: Floats, orbit: Orbit) -> list[str]:
    """A warning, if these numbers without a unit all look more like dates than like seconds."""
    if orbit.epoch is None:
        return []
    first = float(seconds[0])
    forms = [_as_date(float(v), orbit, True) for v in (first, seconds.min(), seconds.max())]
    if not all(forms) or not any(_as_date(value, orbit) for value in seconds[:100].tolist()):
        return []
    return [
        f"{place}: {first:.15g} is taken as seconds from the epoch; "
        f"if it is a date, write '{forms[0]}', and if not, '{first:.15g} s'"
    ]


def _as_date(number: float, orbit: Orbit, expected: bool = False) -> str | None:
    near_day = float(np.ravel(orbit.epoch.whole)[0]) / 86400 if orbit.epoch else 0.0
    return date_in_disguise(number, near_day, expected)


def _plain_seconds(text: str) -> Floats | None:
    if re.search(r"[^-+.eE0-9\n]", text):
        return None
    try:
        seconds = np.array(list(map(float, text.split())))
    except ValueError:
        return None
    return seconds if seconds.size and np.abs(seconds).max() <= LARGEST_VALUE else None


def _heading(text: str) -> _Heading | None:
    """For utc, Time (UTCG), rise_utc, t_s, mjd_tt and the like; None for any other column."""
    words = re.findall(r"[a-z]+|\d+", re.sub(r"(?<=[A-Z]{2})(?=[A-Z][a-z])", " ", text).lower())
    if not words or _is_time(text):
        return None
    scale = next((SCALE_NAMES[word] for word in words if word in SCALE_NAMES), "UTC")
    if "mod" in words:  # GMAT's ModJulian counts from another day than the MJD does
        return None
    if "mjd" in words or "jd" in words or "julian" in words:
        return _Heading(text, True, scale, "MJD" if {"mjd", "modified"} & set(words) else "JD")
    if _DATE_WORDS & set(words):
        return _Heading(text, True, scale)
    units = [word for word in words if word in SECONDS_IN]
    named = _TIME_WORDS & set(words) or len(words[0]) > 2
    if named and len(units) < 2 and set(words) <= _TIME_WORDS | set(units):
        return _Heading(text, unit="".join(units))
    return None


def _column(
    file: str, lines: list[tuple[int, str]], warnings: list[str]
) -> tuple[_Heading, list[str]]:
    """The heading of the times, and their cells. Without headings, they are the first column."""
    top = lines[0][1].partition("#")[0]
    delimiter = next((mark for mark in "\t;," if mark in top), "")
    names = _split(file, lines[:1], delimiter)[0] if delimiter else [top]
    known = {n: found for n, name in enumerate(names) if (found := _heading(_bare(name)))}
    if not known or _is_time(_bare(names[0])):
        if len(names) > 1 and not any(map(str.isdigit, top)):
            raise InputError(
                f"{file}:{lines[0][0]}: no column is headed as times; name it utc, jd, mjd or t_s"
            )
        return _Heading(), [_first_cell(line, delimiter) for _, line in lines]
    # Dates hold for any orbit, while seconds may have been counted from another's epoch.
    best = [n for n in known if known[n].is_dated] or list(known)
    column = next((n for n in best if known[n].text.lower() == "utc"), best[0])
    heading = known[column]
    if len(best) > 1 and heading.text.lower() != "utc":
        warnings.append(f"{file}: has several columns of times; took {quoted(heading.text)}")
    if not delimiter:
        return heading, [_bare(line) for _, line in lines[1:]]
    cells = []
    for (number, _), row in zip(lines[1:], _split(file, lines[1:], delimiter), strict=True):
        if len(row) <= column or (column and any(row[len(names) :])):
            raise InputError(f"{file}:{number}: has {len(row)} cells, not {len(names)}")
        cell = _bare(row[column])
        is_decimal = delimiter == ";" and re.fullmatch(r"[-+]?\d+,\d+", cell)
        cells.append(cell.replace(",", ".") if is_decimal else cell)
    if heading.is_dated and any(_is_clock(row) for row in _split(file, lines[1:2], delimiter)):
        raise InputError(f"{file}: has the time of day apart from the date; put both in one column")
    return heading, cells


def _is_clock(row: list[str]) -> bool:
    """Whether a row has a time of day in a cell of its own, and none with its date."""
    clocks = [re.fullmatch(r"\d\d?:\d\d(:[\d.]+)?Z?", cell.strip()) for cell in row if ":" in cell]
    return bool(clocks) and all(clocks)


def _split(file: str, lines: list[tuple[int, str]], delimiter: str) -> list[list[str]]:
    rows = []
    for number, line in lines:
        try:
            quoting = '"' in line
            rows.append(
                next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
                if quoting
                else line.split(delimiter)
            )
        except csv.Error as error:
            raise InputError(f"{file}:{number}: {error}") from None
    return rows


def _bare(cell: str) -> str:
    return cell.partition("#")[0].strip().strip('"')


def _is_time(cell: str) -> bool:
    return bool(re.match(r"[-+.\d]|m?jd\W*\d", cell, re.I)) or _is_date(cell)


def _is_date(cell: str) -> bool:
    try:
        read_date(cell, "UTC")
    except InputError:
        return False
    return True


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
    return whole if _is_clock(cells) else _bare(cells[0])


def _grid(
    file: str, numbers: list[int], cells: list[str], heading: _Heading, orbit: Orbit,
    warnings: list[str],
) -> Grid:  # fmt: skip
    from mainprob.earth.plain_dates import read_plain_dates
    from mainprob.earth.time import parse_epochs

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
    if bare and heading.is_dated:
        warnings.append(
            f"{file}:{numbers[bare[0]]}: {cells[bare[0]]} is taken as seconds from the epoch, "
            f"though its heading is {quoted(heading.text)}; head it t_s, jd or mjd"
        )
    elif bare:
        warnings += doubt_of_seconds(f"{file}:{numbers[bare[0]]}", seconds[bare], orbit)
    origin: Floats = np.zeros(1)
    if rows := np.flatnonzero(dated).tolist():
        epochs, faults = parse_epochs([cells[row] for row in rows], heading.scale)
        if faults:
            raise InputError(f"{file}:{numbers[rows[min(faults)]]}: {faults[min(faults)]}")
        if orbit.epoch is None:
            raise InputError(f"{file}:{numbers[rows[0]]}: a date needs an orbit with an epoch")
        first = orbit.epoch[0] if orbit.epoch.shape else orbit.epoch
        seconds[dated], origin = epochs.since(first), first.since(orbit.epoch)
    return listed_grid(orbit.size, seconds, dated.astype(float), origin)


def _spelt_out(cell: str, heading: _Heading, orbit: Orbit) -> str:
    """A bare number with what its heading says of it."""
    if not _BARE_NUMBER.fullmatch(cell) or looks_like_date(cell):
        return cell
    if heading.julian:
        return f"{heading.julian} {cell}"
    if heading.is_dated and (date := _as_date(quantity(cell), orbit, expected=True)):
        if date.endswith("Z"):  # Unix time, which has no other scale and may have decimals
            return date.removesuffix("Z") + "".join(cell.partition(".")[1:]) + "Z"
        return f"{date.split()[0]} {cell}" if "JD" in date else date
    return f"{cell} {heading.unit}".strip()
