"""A list of times: seconds or dates, one a line, alone or in one column of a table."""

import re

import numpy as np

from mainprob.base.arrays import Floats
from mainprob.base.messages import Messages
from mainprob.errors import InputError, located, quoted
from mainprob.orbit import Orbit
from mainprob.orbit.validation import LARGEST_VALUE
from mainprob.propagation.sampling import Grid, listed_grid
from mainprob.readers.text.decoding import MEGABYTE, open_text
from mainprob.readers.text.quantities import DURATION, quantity
from mainprob.readers.times.column import Line, time_column
from mainprob.readers.times.headings import Heading
from mainprob.time.dates import date_in_disguise, looks_like_date

LARGEST_FILE = 256 * MEGABYTE
_BARE_NUMBER = re.compile(r"[-+]?[\d.]+(?:[eE][-+]?\d+)?", re.ASCII)


def read_times(path: str, orbit: Orbit, messages: Messages) -> Grid:
    """What is doubtful about the times is added to `messages`."""
    with open_text(path) as opened:
        file, text = opened.name, opened.read(LARGEST_FILE, "a list of times")
    seconds = _plain_seconds(text)
    if seconds is not None:
        messages.warn(*doubt_of_seconds(file, seconds, orbit))
        return listed_grid(orbit.size, seconds, np.zeros_like(seconds), np.zeros(1))
    heading, cells = time_column(file, text, messages)
    if not cells:
        raise InputError(f"{file}: has no times")
    return _grid(file, cells, heading, orbit, messages)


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


def _grid(file: str, lines: list[Line], heading: Heading, orbit: Orbit, messages: Messages) -> Grid:
    from mainprob.time.plain_dates import read_plain_dates
    from mainprob.time.scales import parse_epochs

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
        messages.warn(
            f"{file}:{numbers[bare[0]]}: {cells[bare[0]]} is taken as seconds from the epoch, "
            f"though its heading is {quoted(heading.text)}; head it t_s, jd or mjd"
        )
    elif bare:
        messages.warn(*doubt_of_seconds(f"{file}:{numbers[bare[0]]}", seconds[bare], orbit))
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
