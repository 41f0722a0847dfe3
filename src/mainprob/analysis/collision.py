"""The probability that two objects collide, from their states and covariances near an encounter.

The usual **2D** formula takes the relative motion as a straight line, and the position's error as
a fixed ellipsoid. It integrates that error over the hard body's disc in the encounter plane. It can
be many powers of ten too low, since a long error along the track follows the orbit's curve.

The **3D** method, after Hall (2021), has neither assumption. Each object is Gaussian in equinoctial
elements, and moves by two-body motion. The result is the expected number of entries into the hard
body's sphere, within half the shorter period on each side of the states' time.

1. The elements are `mean + root @ z`, where z is a standard normal of 12 dimensions for the pair.
2. For a time t, Gauss-Newton steps find the least z that brings the objects together. About that
   contact the relative state is linear in z, and so Gaussian.
3. The times that matter are found by splitting cells of the window. A contact may slide within its
   cell, so a cell of minutes shows an encounter of milliseconds.
4. At each of those times, the inward flux of probability is summed over the sphere.

The search in time is the danger, because a wrong one gives a tiny probability and no error. These
all lost real or altered events: zooming on the best time alone, a window that ends at the nearest
maxima of the distance, and one start alone for a cell's contact. From the cell's own time it misses
fast encounters with long errors, and from the states' time it misses a second meeting.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtr

from mainprob import engine
from mainprob.aliases import Floats, Ints, Mask
from mainprob.bodies import EARTH
from mainprob.codes import Code
from mainprob.errors import InputError, PropagationError, located, quoted
from mainprob.messages import argument, warn
from mainprob.quantities import LENGTH, check_range, is_bare_number, quantity, split_number
from mainprob.theory.conic import state_axes

COVARIANCE_WARNINGS: tuple[Code, ...] = ("zero-covariance", "only-2d", "indefinite-covariance")
_FIRST_CELLS, _MOST_PARTS, _MOST_CELLS, _MOST_STEPS = 48, 8, 600, 30
# A χ² this far above the least: is not refined; adds nothing; matters at the window's edge.
_HOPELESS, _NEGLIGIBLE, _NOTABLE = 200.0, 30.0, 14.0
_UNDERFLOW = 1600.0  # the χ² at which a density is 0 in double precision
_THINNEST_2D, _THINNEST_3D = 1e-4, 1 / 30  # the least sigmas, in hard-body radii
_ROUNDING = 1e-9  # a negative eigenvalue of the correlations that is not worth a warning
_DIFFERENCE = 1e-6  # the step in each element; that in the mean motion is relative
_OFFSETS = np.vstack([np.zeros(6), np.eye(6), -np.eye(6)])


class Encounter(NamedTuple):
    """Two objects at one time, which is near their closest approach."""

    states: Floats  # (2, 6), in km and km/s, in any one inertial frame
    covariances: Floats  # (2, 6, 6), each in its object's RTN axes, held still
    radius: float  # km; of the two hard bodies together
    mu: float = EARTH.mu
    names: tuple[str, str] = ("the first object", "the second object")
    place: str = "the encounter"  # what a warning or an error starts with


def hard_body_radius(value: str | float) -> float:
    """Read the user's combined radius, in km. Text needs its unit, and a number is in km."""
    with located(argument("radius")):
        text = f"{value} km" if is_bare_number(value) and float(value) < 1 else str(value)
        if not split_number(text)[1]:
            raise InputError(f"{quoted(text)} needs its unit, as in 20m")
        radius = quantity(text, LENGTH)
        check_range(
            "a radius of", 1000 * radius, 0.001, 10_000, cause="m is not from 1 mm to 10 km"
        )
    return radius


def local_covariances(states: Floats, covariances: Floats) -> Floats:
    """Turn covariances (..., 6, 6) from the frame of their states (..., 6) into RTN axes."""
    rotation = state_axes(states)
    return rotation @ covariances @ rotation.mT


def probability(encounter: Encounter) -> float:
    """Return the probability of collision, and warn of each reason to doubt it.

    It is by the 3D method, unless a covariance lacks its velocity or an orbit is not closed.
    A search that fails raises a PropagationError.
    """
    doubts = list(_doubts(encounter))
    for code, text in doubts:
        warn(code, f"{encounter.place}: {text}")
    if "only-2d" in dict(doubts) or not encounter.covariances.any():
        return probability_2d(encounter)
    with np.errstate(all="ignore"):  # a hopeless contact may leave the ellipses
        return _probability_3d(_Pair(encounter))


def _doubts(encounter: Encounter) -> Iterator[tuple[Code, str]]:
    """Yield the code and the text of each warning that the states and covariances call for."""
    for name, state, covariance in zip(encounter.names, *encounter[:2], strict=True):
        if not (sigma := math.sqrt(np.abs(covariance[:3, :3]).max())):
            yield (
                "zero-covariance",
                f"the covariance of the position of {name} is all zeros, so that is taken as "
                "exact, and the probability may be far off",
            )
        elif sigma > math.hypot(*state[:3]):
            yield (
                "only-2d",
                f"{name} has a sigma of {sigma:,.0f} km, which stands for an unknown position, so "
                "the probability says nothing of the risk",
            )
        elif not covariance[3:, 3:].any():
            yield (
                "only-2d",
                f"{name} has no covariance of its velocity, so the probability is the 2D value, "
                "which can be far too low",
            )
        if np.linalg.eigvalsh(_correlations(covariance)[0])[0] < -_ROUNDING:
            yield (
                "indefinite-covariance",
                f"the covariance of {name} is not positive definite; its negative variances are "
                "taken as 0, and the probability may be far off",
            )
    if _has_open_orbit(encounter):
        yield "only-2d", "an orbit is open, so the probability is the 2D value"


def closest_approach(encounter: Encounter) -> tuple[float, float, float]:
    """Return the seconds to the nearest minimum of the distance, that distance, and the speed.

    Each step goes to the closest point of a straight line, and is halved until it gains.
    """
    pair = None if _has_open_orbit(encounter) else _Pair(encounter)
    seconds, relative, share = 0.0, encounter.states[1] - encounter.states[0], 1.0
    for _ in range(_MOST_STEPS):
        position, velocity = relative[:3], relative[3:]
        step = -share * float(position @ velocity) / max(float(velocity @ velocity), 1e-30)
        if abs(step) * math.hypot(*velocity) < 1e-7:  # km
            break
        if pair is None:
            moved = np.hstack([position + step * velocity, velocity])
        else:
            step = float(np.clip(step, -pair.half_window / 8, pair.half_window / 8))
            moved = pair.relative(np.zeros((1, 12)), np.array([seconds + step]))[0][0]
        if math.hypot(*moved[:3]) < math.hypot(*position):
            seconds, relative = seconds + step, moved
        else:
            share /= 2
    return seconds, math.hypot(*relative[:3]), math.hypot(*relative[3:])


def _has_open_orbit(encounter: Encounter) -> bool:
    distance, speed = np.linalg.norm(encounter.states.reshape(2, 2, 3), axis=-1).T
    return bool((distance * speed**2 >= 2 * encounter.mu).any())


# In two dimensions


def encounter_plane(encounter: Encounter) -> tuple[Floats, Floats]:
    """Return the miss and the sigmas, in km, in the plane normal to the relative velocity.

    Each has two parts: along the minor axis of the pair's error, and along its major axis.
    """
    relative = encounter.states[1] - encounter.states[0]
    plane = np.linalg.svd(relative[None, 3:])[2][1:]
    projection = plane @ state_axes(encounter.states)[:, :3, :3].mT
    covariance = (projection @ encounter.covariances[:, :3, :3] @ projection.mT).sum(axis=0)
    variances, axes = np.linalg.eigh(covariance)
    sigmas = np.sqrt(np.maximum(variances, (_THINNEST_2D * encounter.radius) ** 2))
    return np.abs(plane @ relative[:3] @ axes), sigmas


def probability_2d(encounter: Encounter) -> float:
    """Integrate the error over the disc: exactly along each chord, and by Chebyshev's rule across.

    The chords lie along the minor axis.
    """
    (miss_y, miss_x), (sigma_y, sigma_x) = encounter_plane(encounter)
    count = 16 + int(8 * encounter.radius / sigma_y)
    angles = (np.arange(count) + 0.5) * (np.pi / count)
    x, half_chord = encounter.radius * np.cos(angles), encounter.radius * np.sin(angles)
    along = ndtr((half_chord - miss_y) / sigma_y) - ndtr((-half_chord - miss_y) / sigma_y)
    across = _normal_density((x - miss_x) / sigma_x) / sigma_x
    return min(float(np.pi * np.mean(half_chord * across * along)), 1.0)


def _normal_density(x: Floats) -> Floats:
    return np.exp(-0.5 * x * x) / math.sqrt(2 * math.pi)


# In three dimensions


class _Contacts(NamedTuple):
    """The likeliest contact near each of some times, and the relative state linearised about it."""

    times: Floats
    chi2: Floats  # infinite where none was found
    z: Floats  # (times, 12)
    when: Floats  # the contact's own time, if it slid
    mean: Floats  # (times, 6)
    covariance: Floats  # (times, 6, 6)
    velocity: Floats  # (times, 3); the relative velocity at the contact

    def take(self, rows: Ints | Mask) -> _Contacts:
        return _Contacts(*(part[rows] for part in self))


class _Pair:
    """Both objects as Gaussians in equinoctial elements.

    Each has its elements about its own RTN axes at time 0, so that no orbit is singular.
    """

    def __init__(self, encounter: Encounter) -> None:
        self.radius, self.mu, self.place = encounter.radius, encounter.mu, encounter.place
        rotation = state_axes(encounter.states)
        self.to_inertial = rotation.mT
        self.mean = _planar_elements(np.vecdot(rotation, encounter.states[:, None]), self.mu)
        self.half_window = float(np.pi / self.mean[:, 0].max())
        self.steps = np.full((2, 6), _DIFFERENCE)
        self.steps[:, 0] *= self.mean[:, 0]
        correlations, sigmas = _correlations(encounter.covariances)
        values, vectors = np.linalg.eigh(correlations)
        root = sigmas[..., None] * vectors * np.sqrt(np.maximum(values, 0))[:, None]
        self.root = np.linalg.solve(self._local(self.mean, np.zeros(()))[1], root)

    def _local(self, elements: Floats, times: Floats) -> tuple[Floats, Floats]:
        """Return the states (..., 2, 6) of elements, and their partials (..., 2, 6, 6) by those."""
        varied = elements[..., None, :] + _OFFSETS * self.steps[:, None]
        states = _two_body_states(varied, times[..., None, None], self.mu)
        partials = (states[..., 1:7, :] - states[..., 7:, :]) / (2 * self.steps[..., None])
        return states[..., 0, :], partials.mT

    def relative(self, z: Floats, times: Floats) -> tuple[Floats, Floats]:
        """Return the second state less the first (times, 6), and its partials by z (times, 12)."""
        states, partials = self._local(
            self.mean + np.vecdot(self.root, z.reshape(-1, 2, 1, 6)), times
        )
        states = np.vecdot(self.to_inertial, states[..., None, :])
        partials = self.to_inertial @ partials @ self.root
        return states[:, 1] - states[:, 0], np.concatenate([-partials[:, 0], partials[:, 1]], -1)

    def contacts(self, times: Floats, slack: float, z: Floats, when: Floats) -> _Contacts:
        """Find the likeliest contact near each time, from a guess of its `z` and `when` it is.

        It may slide from that time, with a sigma of `slack` seconds.
        """
        softening, before = self.radius**2 / 3 * np.eye(3), np.full(len(times), np.inf)
        for _ in range(_MOST_STEPS):
            state, partials = self.relative(z, when)
            mean, velocity = state - np.vecdot(partials, z[:, None]), state[:, 3:]
            covariance = partials @ partials.mT
            miss = mean[:, :3] + velocity * (times - when)[:, None]
            spread = covariance[:, :3, :3] + slack**2 * velocity[:, None] * velocity[..., None]
            multiplier = _solve(spread + softening, miss)
            chi2 = np.vecdot(multiplier, miss)
            chi2[~(chi2 >= 0)] = np.inf
            z = -np.vecdot(partials[:, :3].mT, multiplier[:, None])
            when = times - slack**2 * np.vecdot(velocity, multiplier)
            is_moving, before = np.abs(chi2 - before) >= 0.01, chi2
            if not (is_moving & (chi2 < chi2.min() + _HOPELESS)).any():
                break
        is_unsettled = (is_moving & (chi2 < min(chi2.min() + _NOTABLE, _UNDERFLOW))).any()
        if np.isinf(chi2.min()) or (is_unsettled and not slack):
            raise PropagationError(f"{self.place}: the search for the time of a collision failed")
        return _Contacts(times, chi2, z, when, mean, covariance, velocity)


def _probability_3d(pair: _Pair) -> float:
    """Split the window's cells until they resolve the rate of entry, and sum that over them."""
    width, cells = 2 * pair.half_window / _FIRST_CELLS, np.arange(_FIRST_CELLS)
    times = width * (cells + 0.5) - pair.half_window
    # Each cell's contact is sought both from time 0 and from the cell's own, and the better kept.
    z, when = np.zeros((2 * _FIRST_CELLS, 12)), np.hstack([0 * times, times])
    found = pair.contacts(np.tile(times, 2), width / 4, z, when)
    found = found.take(cells + _FIRST_CELLS * found.chi2.reshape(2, -1).argmin(axis=0))
    thinnest = (_THINNEST_3D * pair.radius) ** 2 * np.eye(3)
    while True:
        if found.chi2.min() > _UNDERFLOW:
            return 0.0
        found = found.take(found.chi2 < found.chi2.min() + _NEGLIGIBLE)
        if len(found.times) > _MOST_CELLS:
            raise PropagationError(f"{pair.place}: the time of a collision cannot be narrowed down")
        # The pace is how many sigmas the mean crosses in a second.
        scaled = _solve(found.covariance[:, :3, :3] + thinnest, found.velocity)
        pace = math.sqrt(np.vecdot(found.velocity, scaled).max())
        if (parts := min(math.ceil(width * pace), _MOST_PARTS)) <= 1:
            break
        width /= parts
        times = (found.times[:, None] + width * (np.arange(parts) - (parts - 1) / 2)).ravel()
        found = pair.contacts(times, width / 4, found.z.repeat(parts, 0), found.when.repeat(parts))
    notable = found.times[found.chi2 < found.chi2.min() + _NOTABLE]
    if np.abs(notable).max() > pair.half_window - width:
        warn(
            "long-encounter",
            f"{pair.place}: the objects fly together, or meet again half a revolution away, but "
            f"the probability covers only {pair.half_window / 60:,.0f} min on each side",
        )
    found = pair.contacts(found.times, 0.0, found.z, found.when)
    return min(width * float(_entry_rates(found, pair.radius).sum()), 1.0)


def _entry_rates(contacts: _Contacts, radius: float) -> Floats:
    """Return the probability per second of entering the sphere, at each contact that was found."""
    *_, mean, covariance, _ = contacts.take(np.isfinite(contacts.chi2))
    variances, axes = np.linalg.eigh(covariance[:, :3, :3])
    sigmas = np.sqrt(np.maximum(variances, (_THINNEST_3D * radius) ** 2))
    whitening = axes.mT / sigmas[..., None]
    # The velocity, given the position in sigmas, has this slope and this covariance.
    slope = covariance[:, 3:, :3] @ whitening.mT
    remaining = covariance[:, 3:, 3:] - slope @ slope.mT
    normals = _sphere_lattice(500 + int(30 * (radius / sigmas.min()) ** 2))
    rates = np.empty(len(mean))
    for rows in engine.slices(len(mean), 1 + engine.NUMPY_BLOCK // normals.shape[1]):
        offset = whitening[rows] @ (radius * normals - mean[rows, :3, None])
        inward = -(normals * (mean[rows, 3:, None] + slope[rows] @ offset)).sum(axis=1)
        spread = np.sqrt(np.maximum((normals * (remaining[rows] @ normals)).sum(axis=1), 1e-40))
        flux = inward * ndtr(inward / spread) + spread * _normal_density(inward / spread)
        rates[rows] = np.mean(np.exp(-0.5 * (offset * offset).sum(axis=1)) * flux, axis=1)
    return np.asarray(4 * np.pi * radius**2 * rates / ((2 * np.pi) ** 1.5 * sigmas.prod(axis=1)))


def _sphere_lattice(count: int) -> Floats:
    """Return Fibonacci's lattice of unit vectors, (3, count), which stand for equal areas."""
    z = 1 - (2 * np.arange(count) + 1) / count
    around = np.sqrt(1 - z * z) * np.exp(1j * np.pi * (3 - math.sqrt(5)) * np.arange(count))
    return np.array([around.real, around.imag, z])


def _correlations(covariances: Floats) -> tuple[Floats, Floats]:
    """Split covariances (..., 6, 6) into correlations and sigmas."""
    sigmas = np.sqrt(np.abs(np.diagonal(covariances, 0, -2, -1)))
    scale = sigmas[..., None] * sigmas[..., None, :]
    return covariances / np.where(scale > 0, scale, 1), sigmas


def _solve(matrices: Floats, vectors: Floats) -> Floats:
    """Solve with covariances (..., 3, 3). A little is added, so that none is singular."""
    rounding = 1e-14 * np.trace(matrices, axis1=-2, axis2=-1)[..., None, None] * np.eye(3)
    return np.asarray(np.linalg.solve(matrices + rounding, vectors[..., None])[..., 0], float)


# Two-body motion. A vector in the orbit's plane is a complex number, and k + ih is that of the
# eccentricity. The search calls this some thirty times on small arrays, so it is kept short.


def _planar_elements(states: Floats, mu: float) -> Floats:
    """Return n, k, h, p, q and the mean longitude, (2, 6), of states in their own RTN axes."""
    r, _, _, radial, transverse, _ = states.T
    a = 1 / (2 / r - (radial**2 + transverse**2) / mu)
    e = r * transverse * (transverse - 1j * radial) / mu - 1
    e_sin = r * radial / np.sqrt(mu * a)
    eccentric = np.angle(r / a + e + 1j * e * e_sin / (1 + np.sqrt(1 - np.abs(e) ** 2)))
    return np.array([np.sqrt(mu / a**3), e.real, e.imag, 0 * r, 0 * r, eccentric - e_sin]).T


def _two_body_states(elements: Floats, times: Floats, mu: float) -> Floats:
    """Return the states (..., k, 6) of equinoctial elements (..., k, 6), `times` seconds later.

    Each k sets of elements lie so close that one step from the first's anomaly serves for them all.
    """
    n, k, h, p, q, longitude = np.moveaxis(elements, -1, 0)
    e, longitude = k + 1j * h, longitude + n * times
    eccentric = longitude[..., :1]
    for _ in range(_MOST_STEPS):
        step = _kepler_step(e[..., :1], longitude[..., :1], eccentric)
        eccentric = eccentric + step / np.maximum(np.abs(step), 1)
        if not (np.abs(step) > 1e-6).any():
            break
    unit = np.exp(1j * (eccentric + _kepler_step(e, longitude, eccentric)))
    anomaly = e.conj() * unit  # e cos E + i e sin E
    a, flattened = np.cbrt(mu / (n * n)), e / (1 + np.sqrt(1 - k * k - h * h))
    position = a * (unit - e - 1j * flattened * anomaly.imag)
    velocity = 1j * a * n * (unit - flattened * anomaly.real) / (1 - anomaly.real)
    components = []
    for vector in (position, velocity):
        z = 2 * (q * vector.imag - p * vector.real) / (1 + p * p + q * q)
        components += [vector.real + p * z, vector.imag - q * z, z]
    return np.stack(components, axis=-1)


def _kepler_step(e: NDArray[np.complex128], longitude: Floats, eccentric: Floats) -> Floats:
    """Return Newton's correction to an eccentric longitude, for this mean longitude."""
    anomaly = e.conj() * np.exp(1j * eccentric)
    return np.asarray((longitude - eccentric + anomaly.imag) / (1 - anomaly.real))
