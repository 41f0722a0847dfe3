"""A pass by the Moon, where the error of the Moon's place becomes a force."""

from typing import NamedTuple

import erfa
import numpy as np

from mainprob.aliases import Floats, Ints
from mainprob.analysis.initial_orbit import evenly
from mainprob.analysis.velocities import joins, length, sweeps
from mainprob.bodies import EARTH, Body
from mainprob.earth.frames import pole_to_gcrf
from mainprob.estimation.least_squares import Estimate, independent_share
from mainprob.estimation.model import ELEMENTS
from mainprob.estimation.observations import Observations
from mainprob.forces import Forces
from mainprob.theory.perturbed.forces import MOON_MU
from mainprob.time.parsing import JULIAN_1970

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


# --- Burns among the positions, told from the forces that a model leaves out.
#
# Space weather can move an orbit as far as a burn does, but only over hours. A burn is a
# kink: a change of velocity within minutes, larger than any natural force could make.


# The positions compared are up to this many radians apart, and this share of the span. Fine
# spacing tells the time, and a wider one sees through noise.
_SWEEP, _SHARE, _WIDER = 0.3, 1 / 30, (1.0, 4.5)
_OVER_USUAL, _FEWEST_KINKS = 8.0, 5  # times the median kink, and how many make a median
_UNDONE = 0.25  # of a kink, by the next: an outlier undoes half, and a step all
_SAME_FORCES = 0.03  # of the distance; further off, the fitted orbit feels other forces
_COEFFICIENTS = 0.02, 0.2  # m²/kg
# By how much two orbits must fit better than one, if what is left is smooth, and if it is noise.
_SPLIT_GAIN, _SPLIT_GAIN_TO_NOISE = 12.0, 4.0
_ATMOSPHERE_KM, _STORM_MARGIN, _MOST_WAVES = 1500.0, 1.2, 100
_SPLIT_SWEEP, _SPLIT_POINTS, _SPLIT_SMALLEST_KM = 9.0, 20, 5e-3


class Manoeuvre(NamedTuple):
    seconds: float
    over: float  # a time by which it has ended
    speed: float | None  # its change in km/s, if the positions show it


def kinks_in(
    points: Observations, fitted: Floats | None = None, forces: Forces | None = None
) -> list[Manoeuvre]:
    """Against the J2 motion, or against the positions that were `fitted` under these forces."""
    body = points.like.body
    for wider in _WIDER:
        rows = _spaced(points, wider)
        seconds, position = points.seconds[rows], points.position[rows]
        kinks = _kinks(seconds, position, body)
        natural = _natural(points, rows, None)
        if fitted is not None and forces is not None:
            kinks -= _kinks(seconds, fitted[rows], body)
            apart = _around(np.maximum, length(fitted - points.position), rows)
            natural *= np.minimum(apart / length(position[1:-1]) / _SAME_FORCES, 2.0)
            natural += _natural(points, rows, forces)
        if np.count_nonzero(np.isfinite(kinks[:, 0])) < _FEWEST_KINKS:
            continue
        # Noise makes the larger kinks where the positions are closer in time.
        sharpness = 1 / np.diff(seconds)[1:] + 1 / np.diff(seconds)[:-1]
        noise = np.nanmedian(length(kinks) / sharpness) * sharpness
        limits = natural * (seconds[2:] - seconds[:-2]) / 2
        limits += _OVER_USUAL * np.maximum(noise, 1e-6 * sharpness)
        if found := _bursts(seconds[1:-1], np.nan_to_num(kinks), limits):
            return found
    return []


def split_in(points: Observations, solution: Estimate, forces: Forces | None) -> list[Manoeuvre]:
    """The time at which a change to another orbit would explain nearly all of the residual.

    This finds a burn in a gap or under noise, where no kink shows.
    """
    weights, points = points.weights[solution.used, None], points[solution.used]
    if not _could_show_a_split(points, solution.rms, forces):
        return []
    columns = solution.partials.columns(solution.used)
    # Either way the orbit may sink steadily, as it does under drag that the method leaves out.
    sinking, *varying = _by_drag(points, solution.states[solution.used], weights)
    one_orbit = np.column_stack([columns[:, solution.free], sinking])
    left = _left_by(one_orbit, solution.residuals[solution.used].ravel())
    row, after = _best_split(one_orbit, columns[:, :ELEMENTS], left)
    is_noise = independent_share(after.reshape(-1, 3)) > 0.5
    if length(left) < (_SPLIT_GAIN_TO_NOISE if is_noise else _SPLIT_GAIN) * length(after):
        return []
    radius = length(points.position)
    if radius[row] < points.like.body.radius + _ATMOSPHERE_KM:
        # On an eccentric orbit drag itself acts as a burn at each periapsis. On a round one a
        # storm changes the period as a burn does, but leaves the eccentricity alone.
        by_storm = _left_by(np.column_stack([one_orbit, *varying]), left)
        if radius[row] < 0.9 * radius.max() or length(by_storm) < _STORM_MARGIN * length(after):
            return []
    return [Manoeuvre(float(points.seconds[row - 1 : row + 1].mean()), points.seconds[row], None)]


def _could_show_a_split(points: Observations, rms: float, forces: Forces | None) -> bool:
    if len(points) < _SPLIT_POINTS or rms < _SPLIT_SMALLEST_KM:
        return False
    if moon_distances(points).min() < SPHERE_OF_INFLUENCE:  # the pass itself acts as a burn
        return False
    # On a short arc two orbits follow any smooth error, so it must also be too large for nature.
    span, highest = np.ptp(points.seconds), length(points.position).max()
    if span * np.sqrt(points.like.body.mu / highest**3) >= _SPLIT_SWEEP:
        return True
    return bool(rms >= _natural(points, evenly(len(points), 100), forces).mean() * span**2 / 30)


def _by_drag(points: Observations, states: Floats, weights: Floats) -> Floats:
    """How a round orbit is moved by steady drag, and by waves of it that last two revolutions."""
    span = np.ptp(points.seconds)
    time = (points.seconds - points.seconds[0]) / span
    count = int(min(points.revolutions, len(points) / 4, _MOST_WAVES))
    rates = np.pi * np.arange(1, count + 1)[:, None]
    ahead = span * np.vstack([time**2, np.cos(rates * time)])[..., None]
    hastening = np.vstack([2 * time, -rates * np.sin(rates * time)])[..., None]
    moves = states[:, 3:] * ahead - 2 / 3 * states[:, :3] * hastening  # Kepler's third law
    return np.asarray(moves * weights).reshape(len(moves), -1)


def _left_by(columns: Floats, residuals: Floats) -> Floats:
    basis = np.linalg.qr(columns).Q
    return np.asarray(residuals - basis @ (basis.T @ residuals))


def _best_split(one_orbit: Floats, by_elements: Floats, left: Floats) -> tuple[int, Floats]:
    """The row from which other elements would explain most of what is `left`, and the rest."""
    whole, own = np.linalg.qr(one_orbit).Q, np.linalg.qr(by_elements).Q
    # For every point at once: the normal equations of a change of the elements from there on.
    table = np.column_stack([own, whole, left]).reshape(len(left) // 3, 3, -1)
    sums = np.cumsum(np.einsum("nci,ncj->nij", table[::-1, :, :ELEMENTS], table[::-1]), 0)[::-1]
    shared, target = sums[..., ELEMENTS:-1], sums[..., -1:]
    normal = sums[..., :ELEMENTS] - shared @ shared.mT + 1e-12 * np.eye(ELEMENTS)
    changes = np.linalg.solve(normal, target)
    row = 3 + int(np.argmax(np.sum(changes * target, axis=(1, 2))[3:-3]))
    moved = (own @ changes[row, :, 0]) * (np.arange(len(left)) >= 3 * row)
    return row, left - _left_by(whole, moved)


def _spaced(points: Observations, wider: float) -> Ints:
    """Rows as far apart as they may be, or else neighbours."""
    position, steps = points.position, np.diff(points.seconds)
    angles = sweeps(position[:-1], position[1:], steps, points.like.body.mu)
    way = np.append(0.0, np.cumsum(np.maximum(angles / _SWEEP, steps / steps.sum() / _SHARE)))
    rows = [0]
    while rows[-1] < len(points) - 1:
        rows.append(max(int(np.searchsorted(way, way[rows[-1]] + wider)) - 1, rows[-1] + 1))
    return np.array(rows)


def _kinks(seconds: Floats, position: Floats, body: Body) -> Floats:
    """The change of velocity at each inner position, if the J2 motion joins them."""
    leaving, arriving = joins(position[:-1], position[1:], np.diff(seconds), body)
    return leaving[1:] - arriving[:-1]


def _around(extreme: np.ufunc, values: Floats, rows: Ints) -> Floats:
    """The least or the largest value from the row before each inner row to the row after it."""
    each = extreme(extreme.reduceat(values, rows)[:-1], values[rows[1:]])
    return np.asarray(extreme(each[:-1], each[1:]))


def _natural(points: Observations, rows: Ints, forces: Forces | None) -> Floats:
    """A generous bound in km/s², around each inner row, on what these forces or J2 leave out."""
    body, radius = points.like.body, length(points.position)
    low, high = _around(np.minimum, radius, rows), _around(np.maximum, radius, rows)
    is_whole = forces is not None and body == EARTH and points.epoch is not None
    forces = forces or Forces()
    order = forces.gravity if forces.order is None else forces.order
    degrees = np.arange(order + 1 if is_whole and order > 1 else 2, 200)[:, None]
    # Kaula's rule. The fields of the Moon and of Mars are up to 25 times as rough.
    ratio = np.minimum(body.radius / low, 1.0)
    field = 2e-5 * np.sqrt(np.sum(ratio ** (2 * degrees) / degrees, axis=0)) * body.mu / low**2
    has_third_bodies = is_whole and forces.sun and forces.moon
    tides = high * (5e-16 if has_third_bodies else 5e-13 * (1 + (high / 2e5) ** 4))
    if not body.is_earth:
        return np.asarray(150 * field + 40 * tides)
    # A density in kg/m³: that of a storm at the height of the solar cycle.
    height = np.maximum(low - body.radius, 90.0)
    density = 6e-9 * (150 / height) ** 5 + 1e-6 * np.exp((100 - height) / 7)
    # A fitted coefficient that is far larger than usual may have swollen to mimic the burn.
    drag, radiation = np.clip([forces.drag, forces.radiation], *_COEFFICIENTS)
    braking = 500 * drag * density * body.mu * (2 / low - 2 / (low + radius.max()))
    # The Moon's whole pull, or its change over the error of the Moon's place.
    moon = _around(np.minimum, moon_distances(points), rows)
    tides += 2 * MOON_MU / moon**2 * (2 * MOON_ERROR / moon if has_third_bodies else 1.0)
    return np.asarray(6 * field + tides + braking + 5e-9 * radiation)


def _bursts(seconds: Floats, kinks: Floats, limits: Floats) -> list[Manoeuvre]:
    """Runs of kinks over their limits, but for those that a bad position makes and undoes."""
    over = np.flatnonzero(length(kinks) > limits)
    found = []
    for run in np.split(over, np.flatnonzero(np.diff(over) > 2) + 1) if len(over) else []:
        peak = int(run[np.argmax(length(kinks[run]))])
        shares = kinks[max(peak - 1, 0) : peak + 2] @ kinks[peak] / (kinks[peak] @ kinks[peak])
        if shares.min() > -_UNDONE:
            around = slice(max(run[0] - 1, 0), run[-1] + 2)
            sizes = length(kinks[around])
            # A long burn turns with the orbit, so its kinks do not add up as vectors.
            speed = max(length(kinks[around].sum(axis=0)), length(kinks[run]).sum())
            middle = float(np.average(seconds[around], weights=sizes))
            found.append(Manoeuvre(middle, seconds[around][-1], float(speed)))
    return found
