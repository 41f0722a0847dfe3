"""The leap seconds that pyerfa or astropy-iers-data knows. The second is renewed far more often."""

import os
import sys
from functools import cache
from importlib.util import find_spec

import erfa
import numpy as np

from mainprob.base.arrays import Ints
from mainprob.errors import InputError
from mainprob.time.dates import MJD_1970


@cache
def leap_table() -> tuple[Ints, Ints]:
    """The days since 1970 on which TAI − UTC took a new whole value, and the values."""
    days, values = zip(*sorted((_of_erfa() | _of_the_iers()).items()), strict=True)
    return np.array(days), np.array(values)


def _of_erfa() -> dict[int, int]:
    table = erfa.leap_seconds.get()
    table = table[table["year"] >= 1972]
    months = ((table["year"] - 1970) * 12 + table["month"] - 1).astype("datetime64[M]")
    days = months.astype("datetime64[D]").astype(np.int64)
    return dict(zip(days.tolist(), map(int, table["tai_utc"]), strict=True))


def _of_the_iers() -> dict[int, int]:
    """A row of its file has the MJD, the date, and TAI − UTC."""
    path = _iers_file()
    try:
        with open(path, "rb") as file:
            rows = [cells for line in file if (cells := line.partition(b"#")[0].split())]
        return {int(float(mjd)) - MJD_1970: int(value) for mjd, _, _, _, value in rows}
    except (OSError, ValueError):
        raise InputError(
            f"{path}: is not the IERS's table of leap seconds; reinstall astropy-iers-data"
        ) from None


def _iers_file() -> str:
    """Importing the package brings in pathlib, which would slow every short command."""
    spec = None if "astropy_iers_data" in sys.modules else find_spec("astropy_iers_data")
    if spec and spec.origin:
        path = os.path.join(os.path.dirname(spec.origin), "data", "Leap_Second.dat")
        if os.path.isfile(path):
            return path
    import astropy_iers_data

    return str(astropy_iers_data.IERS_LEAP_SECOND_FILE)
