"""How far to look for an orbit's end, when the user does not say."""

import numpy as np

from mainprob.base.arrays import Floats, Mask
from mainprob.propagation.propagator import Propagator
from mainprob.propagation.ranges import YEAR
from mainprob.theory.twobody.angles import TURN

_LONGEST = 100 * YEAR
_LOW_ORBIT = 2000.0  # km


def horizon(propagator: Propagator) -> Floats:
    """For each orbit, in seconds: as far as the method reaches, or a year if nothing lowers it."""
    reach, motion = propagator.solver.reach, np.ravel(propagator.orbit.mean_motion)
    by_revolutions = 0.999 * reach.revolutions * TURN / np.maximum(motion, 1e-30)
    farthest = np.minimum(min(reach.seconds, _LONGEST), by_revolutions)
    return np.where(lacks_drag(propagator), np.minimum(farthest, YEAR), farthest)


def lacks_drag(propagator: Propagator) -> Mask:
    """Which have no drag or radiation, and are too low for the Sun and Moon to bring down."""
    orbit = propagator.orbit
    if propagator.method == "sgp4" or not orbit.body.is_earth:
        return np.zeros(orbit.size, bool)
    is_low = orbit.conic.p < (orbit.body.radius + _LOW_ORBIT) * (1 - orbit.conic.e)
    is_free = (orbit.coefficient("drag") == 0) & (orbit.coefficient("radiation") == 0)
    return np.ravel(is_low & is_free)
