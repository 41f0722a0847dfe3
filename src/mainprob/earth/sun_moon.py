"""The Sun as seen from the Earth's centre."""

from functools import cache, lru_cache

import erfa
import numpy as np

from mainprob.aliases import Floats, Ints
from mainprob.earth.orientation import Orientation
from mainprob.earth.tables import GridCache, InterpolatedFunction
from mainprob.quantities import DAY
from mainprob.theory.perturbed.forces import CELESTIAL_POWERS, CELESTIAL_SIZE
from mainprob.time.epoch import TT_MINUS_TAI
from mainprob.time.parsing import JULIAN_1970


def _apparent(days: Floats) -> Floats:
    """With aberration: the direction that its light comes from. GCRF, km."""
    # The bare ufunc does not warn outside 1900-2100, where the series only fades slowly.
    earth = erfa.ufunc.epv00(JULIAN_1970, days)[0]
    light_days = np.linalg.norm(earth["p"], axis=-1, keepdims=True) / erfa.DC
    return np.asarray((earth["v"] * light_days - earth["p"]) * (erfa.DAU / 1000))


_SUN = InterpolatedFunction(_apparent)


def sun_in_gcrf(tt_days: Floats) -> Floats:
    """Shape (times, 3)."""
    return _SUN(tt_days).T


# --- The table of the Earth's rotation, the Sun and the Moon. `theory.perturbed.celestial` reads
# it.
#
# ERFA takes longer over one date than the method does over a revolution, so each day is worked out
# once, for all orbits. A row depends on its day alone.


_KM_AN_AU = erfa.DAU / 1000
_TURNS_A_DAY = 1.00273781191135448
_MOST_KEPT = 2048  # days
# In x, which is days from noon. Midnights follow the nutation to 1e-11 rad and the Sun to a metre.
# The Moon needs points within the row's own two days, and is cheap enough to have them.
_MIDNIGHTS = np.arange(CELESTIAL_POWERS) - (CELESTIAL_POWERS - 1) / 2
_OWN_POINTS = np.polynomial.chebyshev.chebpts1(CELESTIAL_POWERS).astype(np.float64)


def undated_table() -> Floats:
    """For an orbit with no date: fixed axes, and a Sun and a Moon that no force looks at."""
    table = np.zeros((1, CELESTIAL_SIZE, CELESTIAL_POWERS))
    table[0, :, 0] = [*np.eye(3).flat, 0, 0, 0, *[1e30] * 6]
    return table


def celestial_table(days: Ints, orientation: Orientation) -> Floats:
    """The rows of these TT days since 1970."""
    return _rows_of(orientation)(days)


@lru_cache(4)
def _rows_of(orientation: Orientation) -> GridCache:
    return GridCache(lambda days: _rows(days, orientation), _MOST_KEPT)


def _rows(days: Ints, orientation: Orientation) -> Floats:
    midnights = days[:, None] + (_MIDNIGHTS + 0.5).astype(np.int64)
    slowest = _polynomials(_at_midnight(midnights), False)
    dates = np.asarray(days[:, None] + 0.5 + _OWN_POINTS, np.float64)
    ut1_minus_tai, x, y = orientation.at(dates)
    if orientation.kind == "none":  # a leap second is a step, which no polynomial follows
        ut1_minus_tai = np.broadcast_to(orientation.at(dates[:, :1])[0], dates.shape)
    lag = 2 * np.pi * _TURNS_A_DAY * (ut1_minus_tai - TT_MINUS_TAI) / DAY
    moon = erfa.moon98(JULIAN_1970 + days[:, None], 0.5 + _OWN_POINTS)["p"] * _KM_AN_AU
    own = _polynomials(np.concatenate([np.stack([lag, x, y], axis=-1), moon], axis=-1), True)
    own[:, 0, 0] += erfa.era00(JULIAN_1970 + days, 0.5)
    own[:, 0, 1] += 2 * np.pi * _TURNS_A_DAY
    return np.concatenate([slowest[:, :9], own[:, :3], slowest[:, 9:], own[:, 3:]], axis=1)


def _polynomials(values: Floats, at_own_points: bool) -> Floats:
    """From (days, points, components) to (days, components, powers)."""
    return np.ascontiguousarray(values.swapaxes(1, 2)) @ _to_powers(at_own_points)


@cache
def _to_powers(at_own_points: bool) -> Floats:
    points = _OWN_POINTS if at_own_points else _MIDNIGHTS
    return np.asarray(np.linalg.inv(np.vander(points, increasing=True)).T, np.float64)


def _axes_and_sun(days: Ints) -> Floats:
    # The bare ufunc does not warn outside 1900-2100, where the series only fades slowly.
    sun = erfa.ufunc.epv00(JULIAN_1970, days)[0]["p"] * -_KM_AN_AU
    return np.hstack([erfa.c2i06a(JULIAN_1970, days).reshape(-1, 9), sun])


_at_midnight = GridCache(_axes_and_sun, _MOST_KEPT)
