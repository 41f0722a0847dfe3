"""The Cd·A/m with which the real atmosphere shrinks an orbit as fast as its element set says.

B* is Cd·A/m over 12.74 only in SGP4's own atmosphere, which is far denser at height than the real
one. What an element set does know is its rate of decay over the days that it was fitted to.
"""

import numpy as np

from mainprob import engine
from mainprob.aliases import Floats
from mainprob.bodies import EARTH
from mainprob.earth.sites import geodetic
from mainprob.earth.space_weather import SpaceWeather, indices_at
from mainprob.earth.sun_moon import sun_in_gcrf
from mainprob.forces import LARGEST_COEFFICIENT
from mainprob.simd.values import as_array, as_value
from mainprob.theory.perturbed import atmosphere
from mainprob.theory.perturbed.model import SPIN, Vector
from mainprob.theory.sgp4 import DAY_ZERO, ElementSet, Record, record_of, states

HIGHEST_PERIGEE = 1000.0  # km; above it B* stands for sunlight and noise more than for drag
_DAYS_BEFORE = (np.arange(6) + 0.5) / 2
_ANGLES = (np.arange(32) - 16) * (np.pi / 16)
_SETS_A_BLOCK = 256


def drag_from_decay(sets: Floats, weather: SpaceWeather) -> Floats:
    """Return Cd·A/m in m²/kg for each row of `ElementSet`, or 0 where its decay says nothing."""
    rows = sets.reshape(-1, sets.shape[-1])
    given, drag = ElementSet(*rows.T), np.zeros(len(rows))
    perigee = np.cbrt(EARTH.mu * (60 / given.mean_motion) ** 2) * (1 - given.e) - EARTH.radius
    telling = np.flatnonzero((given.bstar > 0) & (perigee < HIGHEST_PERIGEE))
    for block in engine.slices(len(telling), _SETS_A_BLOCK):
        some = rows[telling[block]]
        still = [record_of(ElementSet(*row)._replace(bstar=0.0)) for row in some.tolist()]
        with np.errstate(all="ignore"):
            drag[telling[block]] = _sgp4_rate(some, still) / _rate_for_unit_drag(
                some, still, weather
            )
    return np.where((drag > 0) & (drag <= LARGEST_COEFFICIENT), drag, 0.0).reshape(sets.shape[:-1])


def _sgp4_rate(sets: Floats, still: list[Record]) -> Floats:
    """Return (da/dt)/a under SGP4, in 1/s.

    A resonance moves the axis too, so the `still` records, which have no drag, are subtracted.
    """
    rates = []
    for row, without in zip(sets.tolist(), still, strict=True):
        record = record_of(row)
        for one in (record, without):
            one.sgp4_tsince(-1.0)
        rates.append((1 - record.am / without.am) / 60)
    return np.array(rates)


def _rate_for_unit_drag(sets: Floats, still: list[Record], weather: SpaceWeather) -> Floats:
    """Return (da/dt)/a = 2 a v·f / μ, averaged over a revolution in the weather of three days."""
    given = ElementSet(*sets.T[..., None])
    motion = np.array([[record.mdot / 60] for record in still])
    # The points crowd round the perigee of an eccentric orbit, where all its drag is.
    crowding = 0.9 * given.e / (given.e + 0.05)
    anomaly = _ANGLES - crowding * np.sin(_ANGLES)
    weight = (1 - crowding * np.cos(_ANGLES)) * (1 - given.e * np.cos(anomaly)) / len(_ANGLES)
    since_perigee = (given.mean_anomaly + np.pi) % (2 * np.pi) - np.pi
    seconds = (anomaly - given.e * np.sin(anomaly) - since_perigee) / motion
    _, position, velocity = states(still, seconds)
    wind = velocity - np.cross([0, 0, SPIN], position)
    density = _mean_density(np.nan_to_num(position, nan=1e6), given.epoch + DAY_ZERO, weather)
    power = -500 * density * np.linalg.norm(wind, axis=-1) * np.vecdot(wind, velocity)
    return np.asarray(
        2 * np.cbrt(EARTH.mu / motion[:, 0] ** 2) / EARTH.mu * (weight * power).sum(1)
    )


def _mean_density(position: Floats, days: Floats, weather: SpaceWeather) -> Floats:
    """At (sets, points, 3) positions, over the days before each set's."""

    def direction(vectors: Floats) -> Vector:
        return Vector(*np.moveaxis(vectors[..., None, :], -1, 0)).unit()

    indices = np.moveaxis(indices_at(weather, days - _DAYS_BEFORE)[:, None], -1, 0)
    up, sun = direction(position), direction(sun_in_gcrf(days[:, 0])[:, None])
    factors = atmosphere.products(up, sun, direction(np.eye(3)[2]), list(indices))
    height = as_value(geodetic(position)[2][..., None])
    return np.asarray(as_array(atmosphere.density(height, factors)).mean(axis=-1))
