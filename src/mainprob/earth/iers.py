"""The IERS's daily tables of UT1 and polar motion, which have fixed columns.

Once read, a table has four rows: TT days since 1970, UT1 − TAI, and the pole's x and y in radians.
"""

import codecs
from functools import cache
from pathlib import Path

import erfa
import numpy as np
from numpy.typing import NDArray

from mainprob.base.arrays import Floats
from mainprob.errors import InputError, quoted
from mainprob.time.dates import MJD_1970
from mainprob.time.scales import DAY, TT_MINUS_TAI, Epoch

# A file gives the MJD in UTC, UT1 − UTC in seconds, and the pole's x and y in arcseconds.
_NAMES = "the MJD", "UT1-UTC", "the pole's x", "the pole's y"
_LIMITS = (37_000, 200_000), (-1_000, 1_000), (-2, 2), (-2, 2)
_C04 = slice(16, 26), slice(50, 62), slice(26, 38), slice(38, 50)
_BULLETIN_A = slice(7, 15), slice(58, 68), slice(18, 27), slice(37, 46)
_BULLETIN_B = slice(7, 15), slice(154, 165), slice(134, 144), slice(144, 154)
_FINALS_WIDTH = 165
_LARGEST_FILE = 2**26
_DAY_1958 = -4383  # when TAI was set to UT1

Characters = NDArray[np.uint8]


@cache
def packaged_table() -> Floats:
    """From 1962: the C04 series while Bulletin B lasts, then Bulletin A."""
    import astropy_iers_data

    finals = _equal_lines(Path(astropy_iers_data.IERS_A_FILE).read_bytes())
    series = Path(astropy_iers_data.IERS_B_FILE).read_bytes()
    series = series[series.index(b"\n", series.rindex(b"#", 0, 4096)) + 1 :]
    settled = _columns(_equal_lines(series), _C04)
    recent = finals[-2000:]
    last_final = _columns(recent[_filled(recent, _BULLETIN_B)], _BULLETIN_B)[0, -1]
    settled = settled[:, settled[0] <= last_final]
    rapid = _columns(recent[_filled(recent, _BULLETIN_A)], _BULLETIN_A)
    return _on_atomic_time(np.hstack([settled, rapid[:, rapid[0] > settled[0, -1]]]))


def read_finals(path: str) -> Floats:
    """From a finals2000A file: Bulletin B where it is given, else Bulletin A."""
    try:
        with open(path, "rb") as file:
            data = file.read(_LARGEST_FILE)
    except OSError as error:
        raise InputError(
            f"{path}: {error.strerror}; expected a finals2000A file, or none"
        ) from None
    is_wide = data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    text = data.decode("utf-16" if is_wide else "utf-8-sig", "replace")
    lines = text.encode("ascii", "replace").splitlines()
    rows: list[list[float]] = []
    for number, line in enumerate(lines, 1):
        dated_only = line[7:15].replace(b".", b"").isdigit() and not line[15:].strip()
        if dated_only or not line.strip() or line.startswith(b"#"):
            continue
        has_final = len(line) >= _FINALS_WIDTH and all(line[part].strip() for part in _BULLETIN_B)
        row = _row(line, _BULLETIN_B if has_final else _BULLETIN_A, f"{path}: line {number}")
        if rows and not 0 < row[0] - rows[-1][0] <= 5:
            raise InputError(
                f"{path}: line {number}: MJD {row[0]:g} does not follow {rows[-1][0]:g}; "
                "expected a row for each day, in order"
            )
        rows.append(row)
    if len(rows) < 2:
        raise InputError(f"{path}: has fewer than two days of values; expected a finals2000A file")
    table = _on_atomic_time(np.array(rows).T)
    _refuse_jumps(table, path)
    return table


def _row(line: bytes, fields: tuple[slice, ...], place: str) -> list[float]:
    row = []
    for name, field, (low, high) in zip(_NAMES, fields, _LIMITS, strict=True):
        try:
            value = float(line[field]) if len(line) >= field.stop else np.nan
        except ValueError:
            value = np.nan
        if not low <= value <= high:
            raise InputError(
                f"{place}: has {quoted(line[field].decode())} in columns "
                f"{field.start + 1} to {field.stop}, where a finals2000A file has {name}"
            )
        row.append(value)
    return row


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


def _on_atomic_time(table: Floats) -> Floats:
    """UT1 − UTC jumps at a leap second and cannot be interpolated; UT1 − TAI can."""
    mjd, ut1_minus_utc, x, y = table
    days = np.floor(mjd).astype(np.int64) - MJD_1970
    midnight = Epoch.from_labels(days, 0, 0.0, "UTC")
    tai_minus_utc = midnight.whole - days * DAY + midnight.fraction
    dates = midnight.tt_days() + mjd % 1
    return np.array([dates, ut1_minus_utc - tai_minus_utc, x * erfa.DAS2R, y * erfa.DAS2R])


def _refuse_jumps(table: Floats, path: str) -> None:
    if len(jumps := np.flatnonzero(np.abs(np.diff(table[1])) > 0.1)):
        raise InputError(
            f"{path}: UT1-UTC on {date_of(table[0, jumps[0] + 1])} does not follow from the day "
            "before and the known leap seconds; if there is a new one, upgrade pyerfa"
        )


def extended(table: Floats) -> Floats:
    """The table, and beyond it what the leap seconds tell: UT1 − UTC was near ±0.5 s at each.

    The pole stays where the table left it, and so does UT1 − TAI after the last leap second.
    """
    leaps = erfa.leap_seconds.get()
    leaps = leaps[leaps["tai_utc"] > 10]
    months = ((leaps["year"] - 1970) * 12 + leaps["month"] - 1).astype("datetime64[M]")
    days = np.append(_DAY_1958, months.astype("datetime64[D]").astype(np.float64))
    ut1 = np.append(0.0, 0.5 - leaps["tai_utc"])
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
