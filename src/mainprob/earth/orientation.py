"""How far the Earth has turned, and where its pole is: UT1 and polar motion, as measured.

The packaged table is the IERS's, from astropy-iers-data. Once read, any table has four rows with a
column for each day: TT days since 1970, UT1 − TAI in seconds, and the pole's x and y in radians.

Every command imports this module, so the table is read only when a state enters or leaves the ITRF.
"""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cache, lru_cache
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from mainprob.aliases import Floats
from mainprob.earth.tables import TableInForce, short_digest
from mainprob.errors import InputError
from mainprob.messages import note, wording
from mainprob.quantities import DAY
from mainprob.time.epoch import TT_MINUS_TAI, Epoch, leap_table
from mainprob.time.parsing import MJD_1970

# Where the IERS's files have the MJD in UTC, UT1 − UTC in seconds, and x and y in arcseconds.
_C04 = slice(16, 26), slice(50, 62), slice(26, 38), slice(38, 50)
BULLETIN_A = slice(7, 15), slice(58, 68), slice(18, 27), slice(37, 46)
BULLETIN_B = slice(7, 15), slice(154, 165), slice(134, 144), slice(144, 154)
_DAY_1958 = -4383  # when TAI was set to UT1
_ARCSECOND = np.pi / 648_000

_Characters = NDArray[np.uint8]


@dataclass(frozen=True)
class Orientation:
    """A table of Earth orientation: the packaged one, a user's, or none.

    None means UT1 = UTC and no polar motion. A user's table travels with the object, so that a
    cluster's workers do not need the file.
    """

    kind: Literal["packaged", "file", "none"] = "packaged"
    path: str = field(default="", compare=False)
    table: bytes = field(default=b"", repr=False)

    @property
    def mark(self) -> str:
        """A short text that differs whenever the values do."""
        return "none" if self.kind == "none" else short_digest(self._rows.tobytes())

    def at(self, tt_days: Floats) -> tuple[Floats, Floats, Floats]:
        """Return UT1 − TAI in seconds, and the pole's x and y in radians, at TT days since 1970.

        They are linear between the days of the table, and continuous beyond it.
        """
        days = np.asarray(tt_days, np.float64)
        if self.kind == "none" or not days.size:
            return _utc_minus_tai(days), np.zeros(days.shape), np.zeros(days.shape)
        table = _extended(self)
        first, last = np.searchsorted(table[0], [days.min(), days.max()])
        dates, *columns = table[:, max(first - 1, 0) : last + 1]
        ut1, x, y = (np.asarray(np.interp(days, dates, column)) for column in columns)
        return ut1, x, y

    def note_use(self, first: float, last: float) -> bool:
        """Say what Earth-fixed results lose between these TT days, if the table lacks them."""
        if self.kind == "none" or first > last:
            return False
        start, end = self._rows[0, [0, -1]]
        if start - 1 <= first and last <= end + 1:
            return False
        other_file = wording(command="--eop FILE", python="earth_orientation(path)")
        advice = f"; a newer astropy-iers-data, or {other_file}, may reach further"
        note(
            "old-orientation",
            f"{self.path or 'the table of Earth orientation'} runs from {_date(start)} to "
            f"{_date(end)}; outside it the Earth's turn is uncertain by about a second, which is "
            "0.5 km on the ground and 3 km at geostationary height"
            f"{advice if self.kind == 'packaged' and last > end else ''}",
        )
        return True

    @property
    def _rows(self) -> Floats:
        return np.frombuffer(self.table).reshape(4, -1) if self.table else packaged_table()


_IN_FORCE = TableInForce(Orientation())
current, using, record_use = _IN_FORCE.current, _IN_FORCE.using, _IN_FORCE.record_use


def on_atomic_time(table: Floats, source: str) -> Floats:
    """Convert rows of MJD, UT1 − UTC, x and y, as a file has them, to a table.

    UT1 − UTC jumps at a leap second and cannot be interpolated, but UT1 − TAI can.
    """
    mjd, ut1_minus_utc, x, y = table
    days = np.floor(mjd).astype(np.int64) - MJD_1970
    midnight = Epoch.from_labels(days, 0, 0.0, "UTC")
    tai_minus_utc = midnight.whole - days * DAY + midnight.fraction
    dates = midnight.tt_days() + mjd % 1
    ut1_minus_tai = ut1_minus_utc - tai_minus_utc
    if len(jumps := np.flatnonzero(np.abs(np.diff(ut1_minus_tai)) > 0.1)):
        raise InputError(
            f"{source}: UT1-UTC on {_date(dates[jumps[0] + 1])} does not follow from the day "
            "before and the known leap seconds; if there is a new one, upgrade astropy-iers-data"
        )
    return np.array([dates, ut1_minus_tai, x * _ARCSECOND, y * _ARCSECOND])


@lru_cache(4)
def _extended(orientation: Orientation) -> Floats:
    """Return the table, with what the leap seconds tell beyond it: UT1 − UTC was near ±0.5 s.

    The pole stays where the table left it, and so does UT1 − TAI after the last leap second.
    """
    table = orientation._rows
    leap_days, tai_minus_utc = leap_table()
    days = np.append(_DAY_1958, leap_days[1:]).astype(np.float64)
    ut1 = np.append(0.0, 0.5 * np.diff(tai_minus_utc) - tai_minus_utc[1:])
    rough = np.array([days, ut1, *(np.interp(days, table[0], pole) for pole in table[2:])])
    before, after = days < table[0, 0] - 100, days > table[0, -1] + 100
    return np.hstack([rough[:, before], table, rough[:, after]])


def _utc_minus_tai(tt_days: Floats) -> Floats:
    tai = tt_days * DAY - TT_MINUS_TAI
    whole = np.floor(tai).astype(np.int64)
    day, seconds = Epoch(whole, tai - whole).utc()
    return np.asarray((day * DAY - whole) + (seconds - (tai - whole)))


def _date(tt_days: float) -> str:
    return str(np.datetime64(int(np.floor(tt_days)), "D"))


# The packaged table


@cache
def packaged_table() -> Floats:
    """Read the table from 1962 on: the C04 series while Bulletin B lasts, and then Bulletin A."""
    from pathlib import Path  # both only now, since they slow the start of a command

    import astropy_iers_data

    recent = _equal_lines(Path(astropy_iers_data.IERS_A_FILE).read_bytes())[-2000:]
    series = Path(astropy_iers_data.IERS_B_FILE).read_bytes()
    series = series[series.index(b"\n", series.rindex(b"#", 0, 4096)) + 1 :]
    settled = _columns(_equal_lines(series), _C04)
    settled = settled[:, settled[0] <= _columns(recent, BULLETIN_B)[0, -1]]
    rapid = _columns(recent, BULLETIN_A)
    table = np.hstack([settled, rapid[:, rapid[0] > settled[0, -1]]])
    return on_atomic_time(table, "the packaged table of Earth orientation")


def _equal_lines(text: bytes) -> _Characters:
    """Return the characters of a text, padded to the shape (lines, width)."""
    width = text.index(b"\n") + 1
    if len(text) % width == 0:
        lines = np.frombuffer(text, np.uint8).reshape(-1, width)
        if (lines[:, -1] == ord("\n")).all():
            return lines
    padded = np.array(text.splitlines())
    return padded.view(np.uint8).reshape(len(padded), -1)


def _columns(lines: _Characters, fields: tuple[slice, ...]) -> Floats:
    """Return the numbers (fields, lines) of those lines that have all these fields."""
    is_filled = np.all([lines[:, field.stop - 1] > ord(" ") for field in fields], axis=0)
    filled = lines if is_filled.all() else lines[is_filled]
    return np.array([_decimals(np.ascontiguousarray(filled[:, field].T)) for field in fields])


def _decimals(places: _Characters) -> Floats:
    """Read numbers whose points are in line, from characters of shape (width, numbers).

    `float` takes five times as long.
    """
    point = int(np.argmax(places[:, 0] == ord(".")))
    value = np.zeros(places.shape[1])
    for digits in np.delete(np.maximum(places, ord("0")) - ord("0"), point, axis=0):
        value *= 10
        value += digits
    value /= 10.0 ** (len(places) - 1 - point)
    return np.where((places == ord("-")).any(axis=0), -value, value)
