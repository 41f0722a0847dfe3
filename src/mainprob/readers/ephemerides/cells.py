"""The numbers and the dates in the rows of an ephemeris file."""

from collections.abc import Sequence

import numpy as np

from mainprob.base.arrays import Floats, Mask
from mainprob.errors import InputError
from mainprob.orbit.validation import LARGEST_VALUE
from mainprob.readers.source import BadRows
from mainprob.readers.text.quantities import Units, quantity
from mainprob.time.scales import Epoch, parse_epochs

SAME_DATE = 1e-7  # seconds


def number_table(
    rows: Sequence[Sequence[str]], lines: Sequence[int], units: Sequence[Units], bad: BadRows
) -> tuple[Floats, Mask]:
    """The numbers of rows that have one cell for each of `units`, and which rows are good."""
    text = "".join(map("".join, rows))
    try:
        if text.encode(errors="replace").translate(None, b"-+.eE0123456789 "):
            raise ValueError
        values = np.array(rows, float).reshape(len(rows), len(units))
    except ValueError:
        values = np.full((len(rows), len(units)), np.nan)
        for row, cells in enumerate(rows):
            try:
                values[row] = list(map(quantity, cells, units))
            except InputError as error:
                bad.add(lines[row], str(error))
    good = (np.abs(values) <= LARGEST_VALUE).all(axis=1)
    for row in np.flatnonzero(~good).tolist():
        bad.add(lines[row], "a number is too large")
    return values, np.asarray(good)


def date_column(
    texts: list[str], lines: Sequence[int], scale: str, bad: BadRows
) -> tuple[Epoch, Mask]:
    """The dates of rows, and which rows are good."""
    if not texts:
        return Epoch(np.empty(0, np.int64), np.empty(0)), np.empty(0, bool)
    epochs, faults = parse_epochs(texts, scale)
    good = np.ones(len(texts), bool)
    for row, cause in faults.items():
        bad.add(lines[row], cause)
        good[row] = False
    return epochs, good
