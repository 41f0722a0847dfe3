"""The functions of time whose zeros are events, for any mixture of orbits, times and sites.

A `Signal` is such a function of `States`, which a `Geometry` gives. Each is smooth, so that a
few samples a revolution show all its humps.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mainprob.aliases import Floats, Ints, Mask
from mainprob.analysis.ragged import counted_off
from mainprob.earth.frames import to_earth_fixed, true_of_epoch_to_gcrf
from mainprob.earth.sites import Site
from mainprob.earth.sun_moon import sun_in_gcrf
from mainprob.orbit.orbit import Orbit
from mainprob.propagation.propagator import Propagator
from mainprob.time.epoch import Epoch

_SUN_RADIUS = 695_700.0  # km, the IAU's nominal value
_DUSK_SINE = np.sin(np.radians(-6.0))  # the end of civil twilight
_HALF_STEP = 0.25  # seconds


def epochs_of(orbit: Orbit, rows: Ints) -> Epoch:
    """Return the epoch of the orbit in each of these rows, whether or not they share one."""
    assert orbit.epoch is not None
    whole, fraction = orbit.epoch.whole, orbit.epoch.fraction
    return Epoch(np.broadcast_to(whole, orbit.size), np.broadcast_to(fraction, orbit.size))[rows]


def names_of(orbit: Orbit, rows: Ints) -> NDArray[Any]:
    """Return the name of the orbit in each of these rows."""
    return np.array([orbit.label(row) for row in range(orbit.size)], object)[rows]


class Geometry:
    """Some orbits, and the sites that watch them."""

    def __init__(self, propagator: Propagator, sites: Sequence[Site], min_elevation: float) -> None:
        self.propagator, self.orbit, self.sites = propagator, propagator.orbit, sites
        self.min_sine = np.sin(np.radians(min_elevation))
        self.site_positions = np.array([site.position for site in sites])
        self.site_axes = np.array([site.axes for site in sites])

    @cached_property
    def epochs(self) -> Epoch:
        """The epoch of each orbit."""
        return epochs_of(self.orbit, np.arange(self.orbit.size))

    @cached_property
    def to_gcrf(self) -> Floats:
        """The rotation from each orbit's true-of-date frame to the GCRF."""
        return true_of_epoch_to_gcrf(self.epochs)

    def at(self, rows: Ints, times: Floats) -> States:
        """Return the state of the orbit in each of `rows`, at the time beside it."""
        counts = np.bincount(rows, minlength=self.orbit.size)
        columns = np.empty(len(rows), np.int64)
        columns[np.argsort(rows, kind="stable")] = counted_off(counts)[1]
        padded = np.zeros((self.orbit.size, counts.max()))
        padded[rows, columns] = times
        position, velocity = self._true_of_epoch_states(padded)
        return States(self, rows, times, position[rows, columns], velocity[rows, columns])

    def _true_of_epoch_states(self, times: Floats) -> tuple[Floats, Floats]:
        if self.propagator.method != "sgp4":
            return self.propagator.true_of_epoch_states(times)
        # SGP4's velocity is not quite the rate of its position, which would move a flat peak.
        around = (times[..., None] + [-_HALF_STEP, 0, _HALF_STEP]).reshape(len(times), -1)
        position, velocity = self.propagator.true_of_epoch_states(around)
        rate = (position[:, 2::3] - position[:, ::3]) / (2 * _HALF_STEP)
        return position[:, 1::3], np.where(np.isnan(rate), velocity[:, 1::3], rate)


@dataclass(frozen=True)
class States:
    """A list of states in km and km/s, of shape (states, 3). `rows` say whose each is.

    They are in the true-of-date frame of each orbit's epoch. Other frames are worked out on demand.
    """

    geometry: Geometry
    rows: Ints
    times: Floats
    position: Floats
    velocity: Floats

    def __getitem__(self, some: Ints | Mask) -> States:
        parts = self.times[some], self.position[some], self.velocity[some]
        return States(self.geometry, self.rows[some], *parts)

    def followed_by(self, other: States) -> States:
        keys = "rows", "times", "position", "velocity"
        parts = (np.concatenate([getattr(self, key), getattr(other, key)]) for key in keys)
        return States(self.geometry, *parts)

    @cached_property
    def gcrf(self) -> Floats:
        """The positions in the GCRF."""
        return _rotated(self.position, self.geometry.to_gcrf[self.rows])

    @cached_property
    def sun(self) -> Floats:
        """The Sun's position in the GCRF."""
        return sun_in_gcrf(self.geometry.epochs[self.rows].tt_days(self.times))

    @cached_property
    def fixed(self) -> tuple[Floats, Floats]:
        """The positions and velocities in the ITRF."""
        return self._in_itrf(self.gcrf, _rotated(self.velocity, self.geometry.to_gcrf[self.rows]))

    @cached_property
    def fixed_sun(self) -> Floats:
        return self._in_itrf(self.sun, self.sun)[0]

    def _in_itrf(self, position: Floats, velocity: Floats) -> tuple[Floats, Floats]:
        epochs, times = self.geometry.epochs[self.rows], self.times[:, None]
        fixed = to_earth_fixed("GCRF", epochs, times, position[:, None], velocity[:, None])
        return fixed[0][:, 0], fixed[1][:, 0]

    def sight(self, site: Ints) -> Floats:
        """Return the ITRF vectors from a site, which is one for all the states or one for each."""
        return np.asarray(self.fixed[0] - self.geometry.site_positions[site])

    def local(self, site: Ints) -> tuple[Floats, Floats]:
        """Return the position and velocity as seen from a site: east, north and up."""
        axes = self.geometry.site_axes[site]
        return _rotated(self.sight(site), axes), _rotated(self.fixed[1], axes)


class Signal(NamedTuple):
    """A function whose zeros are events, and the names of those."""

    function: Callable[[States, Ints], Floats]  # of the states and their sites
    rising: str  # the event at which it rises through zero; if there is none, it is not looked for
    falling: str
    needs_site: bool = False


def _latitude(states: States, _site: Ints) -> Floats:
    """Return the latitude's sine over the inclination's, so that a tiny one has nodes too."""
    sine = np.ravel(states.geometry.orbit.conic.s)[states.rows]
    return np.asarray(_unit(states.position)[:, 2] / np.where(sine > 1e-13, sine, 1.0))


def _climb(states: States, _site: Ints) -> Floats:
    """Return the sine of the flight-path angle."""
    return _dot(_unit(states.position), _unit(states.velocity))


def _sunlight(states: States, _site: Ints) -> Floats:
    """Return what is negative while a sphere of the equatorial radius hides the Sun's centre."""
    position, radius = states.gcrf, states.geometry.orbit.body.radius
    limb = np.sqrt(np.maximum(1 - radius**2 / _dot(position, position), 0))
    return np.asarray(limb + _dot(_unit(position), _unit(states.sun - position)))


def _any_sunlight(states: States, _site: Ints) -> Floats:
    """Return an angle that is negative while all of the Sun's disc is behind that sphere."""
    position, to_sun = states.gcrf, states.sun - states.gcrf
    earth = np.arcsin(np.minimum(states.geometry.orbit.body.radius / _length(position), 1))
    apart = np.arctan2(_length(np.cross(position, to_sun)), -_dot(position, to_sun))
    return np.asarray(apart - earth + np.arcsin(np.minimum(_SUN_RADIUS / _length(to_sun), 1)))


def _height_over_mask(states: States, site: Ints) -> Floats:
    """Return the km above the cone of the minimum elevation. The elevation peaks too sharply."""
    sight = states.sight(site)
    return np.asarray(_up(states, site, sight) - states.geometry.min_sine * _length(sight))


def _ascent(states: States, site: Ints) -> Floats:
    """Return the rate of the sine of the elevation, times the range, in km/s."""
    sight, velocity = _unit(states.sight(site)), states.fixed[1]
    return _up(states, site, velocity - sight * _dot(sight, velocity)[:, None])


def _range_rate(states: States, site: Ints) -> Floats:
    return _dot(_unit(states.sight(site)), states.fixed[1])


def _daylight(states: States, site: Ints) -> Floats:
    """Return what is positive while the Sun is less than 6° below the site's horizon."""
    to_sun = _unit(states.fixed_sun - states.geometry.site_positions[site])
    return np.asarray(_up(states, site, to_sun) - _DUSK_SINE)


LATITUDE = Signal(_latitude, "ascending_node", "descending_node")
CLIMB = Signal(_climb, "periapsis", "apoapsis")
SUNLIGHT = Signal(_sunlight, "shadow_exit", "shadow_entry")
ANY_SUNLIGHT = Signal(_any_sunlight, "umbra_exit", "umbra_entry")
IN_VIEW = Signal(_height_over_mask, "rise", "set", True)
ASCENT = Signal(_ascent, "", "culmination", True)
RANGE_RATE = Signal(_range_rate, "closest_approach", "", True)
DAYLIGHT = Signal(_daylight, "dawn", "dusk", True)


def _up(states: States, site: Ints, vectors: Floats) -> Floats:
    return _dot(vectors, states.geometry.site_axes[site, :, 2])


def _rotated(vectors: Floats, matrices: Floats) -> Floats:
    return np.asarray(np.einsum("...i,...ij->...j", vectors, matrices))


def _dot(first: Floats, second: Floats) -> Floats:
    return np.asarray(np.einsum("...i,...i->...", first, second))


def _length(vectors: Floats) -> Floats:
    return np.sqrt(_dot(vectors, vectors))


def _unit(vectors: Floats) -> Floats:
    return vectors / _length(vectors)[:, None]
