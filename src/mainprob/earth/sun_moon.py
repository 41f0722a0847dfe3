"""The Sun and the Moon as seen from the Earth's centre, in the GCRF and in km.

`sun_in_gcrf` serves shadows and lighting. `celestial_table` serves the forces: it has a row for
each day, with polynomials for the Earth's rotation, the Sun and the Moon, which the kernels of
theory/perturbed read. ERFA takes longer over one date than a kernel does over a revolution, so each
day is worked out once, for all orbits. A row depends on its day alone.
"""

from functools import lru_cache, partial

import erfa
import numpy as np

from mainprob.aliases import Floats, Ints
from mainprob.earth.frames import REVOLUTIONS_A_DAY
from mainprob.earth.orientation import Orientation
from mainprob.earth.tables import GridCache, InterpolatedFunction
from mainprob.quantities import DAY
from mainprob.theory.perturbed.model import CELESTIAL_POWERS, CELESTIAL_SIZE
from mainprob.time.epoch import TT_MINUS_TAI
from mainprob.time.parsing import JULIAN_1970

_KM_AN_AU = erfa.DAU / 1000
_MOST_KEPT = 8192  # days, so that the searches of a lifetime share their rows
# The points that a row's polynomials pass through, in days from its noon. Midnights follow the
# nutation to 1e-11 rad and the Sun to a metre. The Moon needs points within the row's own two days,
# and is cheap enough to have them.
_MIDNIGHTS = np.arange(CELESTIAL_POWERS) - (CELESTIAL_POWERS - 1) / 2
_CHEBYSHEV_POINTS = np.sin(np.pi / CELESTIAL_POWERS * _MIDNIGHTS)
# From the values at those points to the coefficients of the powers.
_FIT_MIDNIGHTS, _FIT_CHEBYSHEV = (
    np.linalg.inv(np.vander(points, increasing=True)).T
    for points in (_MIDNIGHTS, _CHEBYSHEV_POINTS)
)


def sun_in_gcrf(tt_days: Floats) -> Floats:
    """Return the Sun's apparent position (times, 3), which is where its light comes from."""
    return _SUN(tt_days).T


def celestial_table(days: Ints, orientation: Orientation) -> Floats:
    """Return the rows (days, CELESTIAL_SIZE, CELESTIAL_POWERS) of these TT days since 1970.

    The components are the nine of the matrix from the GCRF to the intermediate frame, the Earth
    rotation angle, the pole's x and y, the Sun's geometric position, and the Moon's.
    """
    return _cached_rows(orientation)(days)


def undated_table() -> Floats:
    """Return the row for an orbit with no date: fixed axes, and a Sun and a Moon out of reach."""
    table = np.zeros((1, CELESTIAL_SIZE, CELESTIAL_POWERS))
    table[0, :, 0] = [*np.eye(3).flat, 0, 0, 0, *[1e30] * 6]
    return table


def _apparent_sun(tt_days: Floats) -> Floats:
    # The bare ufunc does not warn outside 1900-2100, where the series only fades slowly.
    earth = erfa.ufunc.epv00(JULIAN_1970, tt_days)[0]
    light_days = np.linalg.norm(earth["p"], axis=-1, keepdims=True) / erfa.DC
    return np.asarray((earth["v"] * light_days - earth["p"]) * _KM_AN_AU)


def _axes_and_sun(days: Ints) -> Floats:
    sun = erfa.ufunc.epv00(JULIAN_1970, days)[0]["p"] * -_KM_AN_AU
    return np.hstack([erfa.c2i06a(JULIAN_1970, days).reshape(-1, 9), sun])


_SUN = InterpolatedFunction(_apparent_sun)
_AT_MIDNIGHT = GridCache(_axes_and_sun, _MOST_KEPT)


@lru_cache(4)
def _cached_rows(orientation: Orientation) -> GridCache:
    return GridCache(partial(_rows, orientation), _MOST_KEPT)


def _rows(orientation: Orientation, days: Ints) -> Floats:
    midnights = days[:, None] + (_MIDNIGHTS + 0.5).astype(np.int64)
    slow = np.ascontiguousarray(_AT_MIDNIGHT(midnights).mT) @ _FIT_MIDNIGHTS
    dates = days[:, None] + 0.5 + _CHEBYSHEV_POINTS
    ut1_minus_tai, x, y = orientation.at(dates)
    if orientation.kind == "none":  # a leap second is a step, which no polynomial follows
        ut1_minus_tai = np.broadcast_to(orientation.at(dates[:, :1])[0], dates.shape)
    lag = 2 * np.pi * REVOLUTIONS_A_DAY * (ut1_minus_tai - TT_MINUS_TAI) / DAY
    moon = erfa.moon98(JULIAN_1970 + days[:, None], 0.5 + _CHEBYSHEV_POINTS)["p"] * _KM_AN_AU
    fast = np.stack([lag, x, y, *np.moveaxis(moon, -1, 0)], axis=1) @ _FIT_CHEBYSHEV
    fast[:, 0, 0] += erfa.era00(JULIAN_1970 + days, 0.5)
    fast[:, 0, 1] += 2 * np.pi * REVOLUTIONS_A_DAY
    return np.concatenate([slow[:, :9], fast[:, :3], slow[:, 9:], fast[:, 3:]], axis=1)
