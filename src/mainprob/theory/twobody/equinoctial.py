"""Equinoctial elements, regular on circular and equatorial ellipses. `sense` is −1 if retrograde.

In order: a; the eccentricity vector; the node vector of length tan(i/2), or cot(i/2) if
retrograde; the mean longitude.
"""

import numpy as np

from mainprob.base.arrays import Floats
from mainprob.theory.twobody import kepler
from mainprob.theory.twobody.angles import wrap
from mainprob.theory.twobody.conic import Conic


def from_conic(conic: Conic, sense: Floats) -> Floats:
    periapsis, tilt = conic.theta - conic.f + sense * conic.raan, conic.s / (1 + sense * conic.c)
    return np.array(
        [
            conic.p / conic.p_over_a,
            conic.e * np.cos(periapsis),
            conic.e * np.sin(periapsis),
            tilt * np.cos(conic.raan),
            tilt * np.sin(conic.raan),
            periapsis + kepler.mean_from_true(conic.f, conic.e),
        ]
    )


def to_conic(elements: Floats, sense: Floats) -> Conic:
    a, e_cos, e_sin, tilt_cos, tilt_sin, longitude = elements
    e, periapsis = np.hypot(e_cos, e_sin), np.arctan2(e_sin, e_cos)
    tilt, raan = np.hypot(tilt_cos, tilt_sin), np.arctan2(tilt_sin, tilt_cos)
    point, p_over_a = (
        kepler.point_at_mean_anomaly(wrap(longitude - periapsis), e),
        (1 - e) * (1 + e),
    )
    return Conic(
        p=a * p_over_a,
        e=e,
        s=2 * tilt / (1 + tilt * tilt),
        c=sense * (1 - tilt * tilt) / (1 + tilt * tilt),
        raan=raan,
        theta=wrap(periapsis - sense * raan + point.f),
        f=point.f,
        u=1 / point.r,
        e_sin_f=point.r_dot,
        p_over_a=p_over_a,
    )
