"""The IERS's daily tables of UT1 and polar motion, which have fixed columns.

Once read, a table has four rows: TT days since 1970, UT1 − TAI, and the pole's x and y in radians.
"""

from functools import cache
from pathlib import Path

import astropy_iers_data
import erfa
import numpy as np
from numpy.typing import NDArray

from mainprob.base.arrays import Floats
from mainprob.errors import InputError
from mainprob.time.dates import MJD_1970
from mainprob.time.leap_seconds import leap_table
from mainprob.time.scales import DAY, TT_MINUS_TAI, Epoch

# A file gives the MJD in UTC, UT1 − UTC in seconds, and the pole's x and y in arcseconds.
_C04 = slice(16, 26), slice(50, 62), slice(26, 38), slice(38, 50)
BULLETIN_A = slice(7, 15), slice(58, 68), slice(18, 27), slice(37, 46)
BULLETIN_B = slice(7, 15), slice(154, 165), slice(134, 144), slice(144, 154)
_DAY_1958 = -4383  # when TAI was set to UT1

Characters = NDArray[np.uint8]


@cache
def packaged_table() -> Floats:
    """From 1962: the C04 series while Bulletin B lasts, then Bulletin A."""
    finals = _equal_lines(Path(astropy_iers_data.IERS_A_FILE).read_bytes())
    series = Path(astropy_iers_data.IERS_B_FILE).read_bytes()
    series = series[series.index(b"\n", series.rindex(b"#", 0, 4096)) + 1 :]
    settled = _columns(_equal_lines(series), _C04)
    recent = finals[-2000:]
    last_final = _columns(recent[_filled(recent, BULLETIN_B)], BULLETIN_B)[0, -1]
    settled = settled[:, settled[0] <= last_final]
    rapid = _columns(recent[_filled(recent, BULLETIN_A)], BULLETIN_A)
    table = np.hstack([settled, rapid[:, rapid[0] > settled[0, -1]]])
    return on_atomic_time(table, "the packaged table of Earth orientation")


def _equal_lines(text: bytes) -> Characters:
    width = text.index(b"\n") + 1
    if len(text) % width == 0:
        lines = np.frombuffer(text, np.uint8).reshape(-1, width)
        if (lines[:, -1] == ord("\n")).all():
            return lines
    padded = np.array(text.splitlines())
    return padded.view(np.uint8).reshape(len(padded), -1)


def _filled(lines: Characters, fields: tuple[slice, ...]) -> NDArray[np.bool_]:
    return np.asarray(np.all([lines[:, field.stop - 1] > ord(" ") for field in fields], axis=0))


def _columns(lines: Characters, fields: tuple[slice, ...]) -> Floats:
    return np.array([_decimals(np.ascontiguousarray(lines[:, field].T)) for field in fields])


def _decimals(places: Characters) -> Floats:
    """Numbers with their points in line, a row for each place. `float` takes five times as long."""
    point = int(np.argmax(places[:, 0] == ord(".")))
    value = np.zeros(places.shape[1])
    for digits in np.delete(np.maximum(places, ord("0")) - ord("0"), point, axis=0):
        value *= 10
        value += digits
    value /= 10.0 ** (len(places) - 1 - point)
    return np.where((places == ord("-")).any(axis=0), -value, value)


def on_atomic_time(table: Floats, source: str) -> Floats:
    """UT1 − UTC jumps at a leap second and cannot be interpolated; UT1 − TAI can."""
    mjd, ut1_minus_utc, x, y = table
    days = np.floor(mjd).astype(np.int64) - MJD_1970
    midnight = Epoch.from_labels(days, 0, 0.0, "UTC")
    tai_minus_utc = midnight.whole - days * DAY + midnight.fraction
    dates = midnight.tt_days() + mjd % 1
    ut1_minus_tai = ut1_minus_utc - tai_minus_utc
    if len(jumps := np.flatnonzero(np.abs(np.diff(ut1_minus_tai)) > 0.1)):
        raise InputError(
            f"{source}: UT1-UTC on {date_of(dates[jumps[0] + 1])} does not follow from the day "
            "before and the known leap seconds; if there is a new one, upgrade astropy-iers-data"
        )
    return np.array([dates, ut1_minus_tai, x * erfa.DAS2R, y * erfa.DAS2R])


def extended(table: Floats) -> Floats:
    """The table, and beyond it what the leap seconds tell: UT1 − UTC was near ±0.5 s at each.

    The pole stays where the table left it, and so does UT1 − TAI after the last leap second.
    """
    leap_days, tai_minus_utc = leap_table()
    days = np.append(_DAY_1958, leap_days[1:]).astype(np.float64)
    ut1 = np.append(0.0, 0.5 * np.diff(tai_minus_utc) - tai_minus_utc[1:])
    rough = np.array([days, ut1, *(np.interp(days, table[0], pole) for pole in table[2:])])
    before, after = days < table[0, 0] - 100, days > table[0, -1] + 100
    return np.hstack([rough[:, before], table, rough[:, after]])


def utc_minus_tai(tt_days: Floats) -> Floats:
    tai = tt_days * DAY - TT_MINUS_TAI
    whole = np.floor(tai).astype(np.int64)
    day, seconds = Epoch(whole, tai - whole).utc()
    return np.asarray((day * DAY - whole) + (seconds - (tai - whole)))


def date_of(tt_days: float) -> str:
    return str(np.datetime64(int(np.floor(tt_days)), "D"))
