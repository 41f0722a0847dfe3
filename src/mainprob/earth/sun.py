"""The Sun as seen from the Earth's centre."""

import erfa
import numpy as np

from mainprob.base.arrays import Floats
from mainprob.earth.interpolation import InterpolatedFunction
from mainprob.time.scales import JULIAN_1970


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
