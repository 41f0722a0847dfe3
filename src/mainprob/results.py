"""The table that every listing returns, and how a result's quantities are put into words.

`output.listing` writes a table as CSV, as JSON or for a terminal.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mainprob.aliases import Floats, Ints, Mask
from mainprob.bodies import Body
from mainprob.orbit.orbit import Orbit
from mainprob.quantities import DAY, YEAR
from mainprob.time.epoch import Epoch

LENGTHS = ((1e3, "km"), (1.0, "m"), (1e-3, "mm"), (1e-6, "µm"), (1e-9, "nm"))  # of metres
DURATIONS = (
    (YEAR, "years"),
    (DAY, "d"),
    (3600.0, "h"),
    (60.0, "min"),
    (1.0, "s"),
    (1e-3, "ms"),
)
MOST_SHOWN, LAST_SHOWN = 40, 5  # rows on a terminal, and those of them that follow the cut


class Table(dict[str, NDArray[Any]]):
    """A listing: a dictionary of arrays of one length, under the names of its CSV's columns.

    A column named `utc` or `*_utc` is given as seconds since `epoch`, which is one date or one for
    each row, with NaN for a blank. The user finds it as datetime64[us], with NaT. That type has no
    second 60, so the table also keeps the `seconds`, and text is made from those.

    A subclass may add what a terminal's view needs, as attributes. A pickle or a copy is a plain
    dictionary, which needs no mainprob to be read.
    """

    def __init__(self, columns: Mapping[str, NDArray[Any]], epoch: Epoch | None = None) -> None:
        super().__init__(columns)
        self.epoch = epoch
        self.seconds = {key: self[key] for key in self if key == "utc" or key.endswith("_utc")}
        for key, seconds in self.seconds.items():
            dates = self._epochs().plus(np.nan_to_num(seconds)).datetime64()
            self[key] = np.where(np.isnan(seconds), np.datetime64("NaT", "us"), dates)

    def __reduce__(self) -> tuple[Any, ...]:
        return dict, (dict(self),)

    @property
    def size(self) -> int:
        """The number of rows."""
        return len(next(iter(self.values())))

    def take(self, rows: Ints | Mask) -> Table:
        """Return a plain table of some of the rows."""
        columns = {key: values[rows] for key, values in (self | self.seconds).items()}
        return Table(columns, self.epoch[rows] if self.epoch and self.epoch.shape else self.epoch)

    def utc_texts(self, key: str, decimals: int = 6) -> list[str]:
        """Format a column of dates, as `utc_texts` does."""
        return utc_texts(self._epochs(), self.seconds[key], decimals)

    def _epochs(self) -> Epoch:
        assert self.epoch is not None, "a table with dates needs an epoch"
        return self.epoch


class Column(NamedTuple):
    """A column of a view. Names and text are set to the left, and all else to the right."""

    title: str  # it may have a second line, for the unit
    cells: Sequence[str]
    is_name: bool = False  # it may be shortened
    is_text: bool = False
    spare: int = 0  # on a narrow terminal, the columns with the highest go first; 0 stays


def title_of(orbit: Orbit) -> str:
    return counted(orbit.size, "orbit") if orbit.shape else str(orbit.name or "Orbit")


def describe_body(body: Body) -> str:
    return f"{body.name}: mu {body.mu:.12g} km³/s², radius {body.radius:.10g} km, J2 {body.j2:.11g}"


def shown_rows(count: int) -> Ints:
    """Pick the rows that a terminal shows of so many: all of them, or those at either end."""
    rows = np.arange(count)
    cut = slice(MOST_SHOWN - LAST_SHOWN, -LAST_SHOWN)
    return np.delete(rows, cut) if count > MOST_SHOWN else rows


def utc_texts(epoch: Epoch, seconds: Floats, decimals: int = 6) -> list[str]:
    """Format seconds since an epoch as ISO 8601 dates, rounded and without a zone. NaN is ""."""
    if not len(seconds):
        return []
    half = 0.0 if decimals == 6 else 0.5 / 10**decimals
    texts = epoch.plus(np.nan_to_num(seconds) + half).utc_text()
    length = 20 + decimals if decimals else 19
    return list(np.where(np.isnan(seconds), "", texts.astype(f"U{length}")).tolist())


def with_unit(value: float, units: Sequence[tuple[float, str]]) -> str:
    """Format a quantity to two or three digits, in that of `LENGTHS` or `DURATIONS` which suits."""
    size, unit = next((pair for pair in units if abs(value) >= 0.9995 * pair[0]), units[-1])
    figure = value / size
    decimals = 0 if abs(figure) >= 9.95 else 1
    text = f"{figure:.0e}" if abs(figure) >= 1e5 else f"{figure:.{decimals}f}"
    return f"{text} {unit}" if value else "0"


def clock_length(seconds: float) -> str:
    """Format a length of time in its two largest units, as 10 min 52 s or 3 d 4 h."""
    if seconds < 59.5:
        return f"{seconds:.1f} s"
    if seconds < 3599.5:
        (whole, rest), units = divmod(round(seconds), 60), ("min", "s")
    elif seconds < DAY - 30:
        (whole, rest), units = divmod(round(seconds / 60), 60), ("h", "min")
    else:
        (whole, rest), units = divmod(round(seconds / 3600), 24), ("d", "h")
    return f"{whole:,} {units[0]}" + (f" {rest} {units[1]}" if rest else "")


def number(value: float, decimals: int) -> str:
    """Format a number to fixed decimals, never as -0, and with an exponent if it is huge."""
    return f"{value:.6g}" if abs(value) >= 1e10 else f"{round(value, decimals) + 0.0:.{decimals}f}"


def angle(degrees: float, decimals: int) -> str:
    """Format an angle. One that rounds to 360° is 0, and NaN is ""."""
    if np.isnan(degrees):
        return ""
    return number(0.0 if round(degrees, decimals) == 360 else degrees, decimals)


def counted(count: int, noun: str, plural: str = "") -> str:
    """Format a count with its noun, as 1 pass or 1,200 passes."""
    return f"{count:,} {noun if count == 1 else plural or noun + 's'}"
