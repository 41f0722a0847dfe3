"""How far an element set's drag term moves its object, for whole catalogues at once."""

import numpy as np
from sgp4.earth_gravity import wgs72

from mainprob.base.arrays import Floats
from mainprob.theory.element_sets.records import ElementSet


def drag_shift(sets: ElementSet, seconds: Floats) -> Floats:
    """The distance along the orbit in km, at the speed of the periapsis, after so many seconds.

    This is SGP4's leading term, 1.5 n C1 t² in the mean anomaly (Spacetrack Report 3, section 6),
    without C1's small part in J2. The package computes C1 but does not show it.
    """
    n, e, radius = sets.mean_motion, sets.e, wgs72.radiusearthkm
    a = (wgs72.xke / n) ** (2 / 3)
    # The density falls as the fourth power of the height over s, which gives way to a low perigee.
    s = np.clip((a * (1 - e) - 1) * radius - 78, 20, 78) / radius
    xi = 1 / (a - 1 - s)
    eta = a * e * xi
    with np.errstate(all="ignore"):
        density = ((120 / radius - s) * xi) ** 4 / np.abs(1 - eta**2) ** 3.5
    c1 = sets.bstar * density * n * a * (1 + 1.5 * eta**2 + e * eta * (4 + eta**2))
    lead = 1.5 * n * np.abs(c1) * (seconds / 60) ** 2
    return np.asarray(lead * a * radius * np.sqrt((1 + e) / (1 - e)))
