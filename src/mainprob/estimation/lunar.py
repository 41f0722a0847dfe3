"""A pass by the Moon, where the error of the Moon's place becomes a force."""

import erfa
import numpy as np

from mainprob.analysis.velocities import length
from mainprob.base.arrays import Floats
from mainprob.earth.frames import pole_to_gcrf
from mainprob.estimation.observations import Observations
from mainprob.time.scales import JULIAN_1970

MOON_ERROR = 32.0  # km; about the most by which ERFA's Moon is off
SPHERE_OF_INFLUENCE = 66_000.0  # km
_FAR_FROM_THE_MOON = 150_000.0  # km from the Earth, under which no orbit is near it


@np.errstate(over="ignore")  # an outlier may be of any size
def moon_distances(points: Observations) -> Floats:
    """Infinite where the Moon cannot be near."""
    distances, high = np.full(len(points), np.inf), length(points.position) > _FAR_FROM_THE_MOON
    if points.epoch is not None and points.like.body.is_earth and high.any():
        moon = erfa.moon98(JULIAN_1970, points.epoch.tt_days(points.seconds[high]))["p"]
        in_gcrf = points.position[high] @ pole_to_gcrf(points.epoch)
        distances[high] = length(in_gcrf - moon * (erfa.DAU / 1000))
    return distances
