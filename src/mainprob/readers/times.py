"""A list of times: seconds or dates, one a line."""

import re

import numpy as np

from mainprob.arrays import Floats
from mainprob.errors import InputError, located, quoted
from mainprob.orbit import Orbit
from mainprob.propagation.sampling import Grid, listed_grid
from mainprob.readers.text.decoding import MEGABYTE, numbered_lines, open_text
from mainprob.readers.text.quantities import DURATION, quantity
from mainprob.validation import LARGEST_VALUE

LARGEST_FILE = 256 * MEGABYTE
_HEADERS = ("t_s", "t", "time", "times", "seconds", "utc", "date", "epoch")


def read_times(path: str, orbit: Orbit, warnings: list[str] | None = None) -> Grid:
    """What is doubtful about the times is added to `warnings`."""
    with open_text(path) as opened:
        file, text = opened.name, opened.read(LARGEST_FILE, "a list of times")
    seconds = _plain_seconds(text)
    if seconds is not None:
        return listed_grid(orbit.size, seconds, np.zeros_like(seconds), np.zeros(1))

    from mainprob.earth.dates import looks_like_date

    lines = [(n, line.partition("#")[0].strip().strip('"')) for n, line in numbered_lines(text)]
    lines = [(n, line) for n, line in lines if line]
    if lines and lines[0][1].lower() in _HEADERS:
        del lines[0]
    if not lines:
        raise InputError(f"{file}: has no times")
    dated = np.array([looks_like_date(line) for _, line in lines])
    seconds = np.zeros(len(lines))
    origin: Floats = np.zeros(1)
    for row in np.flatnonzero(~dated).tolist():
        with located(f"{file}:{lines[row][0]}"):
            seconds[row] = quantity(lines[row][1], DURATION)
            if abs(seconds[row]) > LARGEST_VALUE:
                raise InputError(f"{quoted(lines[row][1])} is too large")
    if dates := [lines[row] for row in np.flatnonzero(dated).tolist()]:
        from mainprob.earth.time import parse_epochs

        epochs, faults = parse_epochs([line for _, line in dates])
        if faults:
            raise InputError(f"{file}:{dates[min(faults)][0]}: {faults[min(faults)]}")
        if orbit.epoch is None:
            raise InputError(f"{file}:{dates[0][0]}: a date needs an orbit with an epoch")
        first = orbit.epoch[0] if orbit.epoch.shape else orbit.epoch
        seconds[dated], origin = epochs.since(first), first.since(orbit.epoch)
    return listed_grid(orbit.size, seconds, dated.astype(float), origin)


def _plain_seconds(text: str) -> Floats | None:
    if re.search(r"[^-+.eE0-9\n]", text):
        return None
    try:
        seconds = np.array(list(map(float, text.split())))
    except ValueError:
        return None
    return seconds if seconds.size and np.abs(seconds).max() <= LARGEST_VALUE else None
