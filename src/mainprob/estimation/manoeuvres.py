"""Burns among the positions, told from the forces that a model leaves out.

Space weather can move an orbit as far as a burn does, but only over hours. There are two tests.

The first looks for a velocity discontinuity, or jump: a change of velocity within minutes, larger
than any natural force could make. Neighbouring positions are joined by the J2 motion, and the jump
at a position is the velocity that leaves it less the one that arrives. The fitted orbit's own jumps
are taken off, and the rest is held against the noise and a bound on the unmodelled forces.

The second finds a burn in a gap or under noise, where no jump shows. It asks whether a change to
other elements at some time explains nearly all of the residual, and more than a storm would.

Near the Moon, the error of the Moon's place acts as a force, so both tests allow for it.
"""

from typing import NamedTuple

import erfa
import numpy as np

from mainprob.aliases import Floats, Ints, Mask
from mainprob.analysis.initial_orbit import evenly
from mainprob.analysis.velocities import joins, length, sweeps
from mainprob.bodies import EARTH, Body
from mainprob.earth.frames import true_of_epoch_to_gcrf
from mainprob.estimation.least_squares import Estimate, independent_share
from mainprob.estimation.model import ELEMENTS
from mainprob.estimation.observations import Observations
from mainprob.forces import Forces
from mainprob.orbit.orbit import Orbit
from mainprob.theory.perturbed.forces import MOON_MU
from mainprob.time.parsing import JULIAN_1970

_MOON_ERROR = 32.0  # km; about the most by which ERFA's Moon is off
SPHERE_OF_INFLUENCE = 66_000.0  # km
_FAR_FROM_THE_MOON = 150_000.0  # km from the Earth, under which no orbit is near it
# The positions compared are up to this many radians apart, and this share of the span. Fine
# spacing tells the time, and a wider one sees through noise.
_SWEEP, _SHARE, _WIDER = 0.3, 1 / 30, (1.0, 4.5)
_OVER_USUAL, _FEWEST_JUMPS = 8.0, 5  # times the median jump, and how many make a median
_UNDONE = 0.25  # of a jump, by the next: an outlier undoes half, and a step all
_SAME_FORCES = 0.03  # of the distance; further off, the fitted orbit has other forces
_COEFFICIENTS = 0.02, 0.2  # m²/kg; the range in which a bound on drag or radiation takes them
_FEWEST_AFTER_BURN = 4  # outliers at an end, for them to be searched
# By how much two orbits must fit better than one, if what remains is smooth, and if it is noise.
_SPLIT_GAIN, _SPLIT_GAIN_TO_NOISE = 12.0, 4.0
# A storm: up to what height it acts, by what factor a burn must fit better, and its most waves.
_ATMOSPHERE_KM, _STORM_MARGIN, _MOST_WAVES = 1500.0, 1.2, 100
# What a split needs: the radians of the arc, its positions, and its residual.
_SPLIT_SWEEP, _SPLIT_POINTS, _SPLIT_SMALLEST_KM = 9.0, 20, 5e-3


class Manoeuvre(NamedTuple):
    """A burn that the positions show. Its times are in seconds since their epoch."""

    seconds: float
    ended_by: float
    dv: float | None  # km/s, if the positions show it


def find_manoeuvres(
    points: Observations, used: Mask, states: Floats, orbit: Orbit, solution: Estimate
) -> list[Manoeuvre]:
    """Search for burns, given the fitted orbit and its states at every point."""
    if not points.is_measured:
        return []
    searched = used | _outlying_ends(used)
    if burns := velocity_jumps(points[searched], states[searched, :3], orbit.forces):
        return burns
    # SGP4 leaves a leap second out, which looks like a change of orbit.
    epoch = None if orbit.element_set is None else points.epoch
    if epoch is not None and np.ptp(epoch.leaps(points.seconds[[0, -1]])) > 0.5:
        return []
    return _change_of_orbit(points.thinned(len(solution.used)), solution, orbit.forces)


def _outlying_ends(used: Mask) -> Mask:
    """Find the runs of outliers at either end that are long enough to follow a burn."""
    before, after = np.cumsum(used) == 0, np.cumsum(used[::-1])[::-1] == 0
    return np.asarray(
        (before & (before.sum() >= _FEWEST_AFTER_BURN))
        | (after & (after.sum() >= _FEWEST_AFTER_BURN))
    )


# Velocity discontinuities


def velocity_jumps(
    points: Observations, fitted: Floats | None = None, forces: Forces | None = None
) -> list[Manoeuvre]:
    """Find the burns that show as velocity discontinuities.

    They are held against the J2 motion, or against the positions `fitted` under these forces.
    """
    if not points.is_measured:
        return []
    body = points.template.body
    for wider in _WIDER:
        rows = _spaced_rows(points, wider)
        seconds, position = points.seconds[rows], points.position[rows]
        jumps = _discontinuities(seconds, position, body)
        natural = _natural_bound(points, rows, None)
        if fitted is not None and forces is not None:
            jumps -= _discontinuities(seconds, fitted[rows], body)
            apart = _extreme_around(np.maximum, length(fitted - points.position), rows)
            natural *= np.minimum(apart / length(position[1:-1]) / _SAME_FORCES, 2.0)
            natural += _natural_bound(points, rows, forces)
        if np.count_nonzero(np.isfinite(jumps[:, 0])) < _FEWEST_JUMPS:
            continue
        # Noise makes the larger jumps where the positions are closer in time.
        sharpness = 1 / np.diff(seconds)[1:] + 1 / np.diff(seconds)[:-1]
        noise = np.nanmedian(length(jumps) / sharpness) * sharpness
        limits = natural * (seconds[2:] - seconds[:-2]) / 2
        limits += _OVER_USUAL * np.maximum(noise, 1e-6 * sharpness)
        if found := _burns_among(seconds[1:-1], np.nan_to_num(jumps), limits):
            return found
    return []


def _spaced_rows(points: Observations, wider: float) -> Ints:
    """Choose rows as far apart as they may be for this multiple of the spacing, or neighbours."""
    position, steps = points.position, np.diff(points.seconds)
    angles = sweeps(position[:-1], position[1:], steps, points.template.body.mu)
    progress = np.append(0.0, np.cumsum(np.maximum(angles / _SWEEP, steps / steps.sum() / _SHARE)))
    rows = [0]
    while rows[-1] < len(points) - 1:
        rows.append(
            max(int(np.searchsorted(progress, progress[rows[-1]] + wider)) - 1, rows[-1] + 1)
        )
    return np.array(rows)


def _discontinuities(seconds: Floats, position: Floats, body: Body) -> Floats:
    """Return the change of velocity at each inner position, if the J2 motion joins them."""
    leaving, arriving = joins(position[:-1], position[1:], np.diff(seconds), body)
    return leaving[1:] - arriving[:-1]


def _burns_among(seconds: Floats, jumps: Floats, limits: Floats) -> list[Manoeuvre]:
    """Make a burn of each run of jumps over their limits, unless a bad position undoes it."""
    over = np.flatnonzero(length(jumps) > limits)
    found = []
    for run in np.split(over, np.flatnonzero(np.diff(over) > 2) + 1) if len(over) else []:
        peak = int(run[np.argmax(length(jumps[run]))])
        shares = jumps[max(peak - 1, 0) : peak + 2] @ jumps[peak] / (jumps[peak] @ jumps[peak])
        if shares.min() > -_UNDONE:
            around = slice(max(run[0] - 1, 0), run[-1] + 2)
            sizes = length(jumps[around])
            # A long burn turns with the orbit, so its jumps do not add up as vectors.
            dv = max(length(jumps[around].sum(axis=0)), length(jumps[run]).sum())
            middle = float(np.average(seconds[around], weights=sizes))
            found.append(Manoeuvre(middle, seconds[around][-1], float(dv)))
    return found


# A change of orbit


def _change_of_orbit(
    points: Observations, solution: Estimate, forces: Forces | None
) -> list[Manoeuvre]:
    """Find a time at which a change to another orbit would explain nearly all of the residual."""
    weights, points = points.weights[solution.used, None], points[solution.used]
    if not _could_show_a_split(points, solution.rms, forces):
        return []
    columns = solution.partials.columns(solution.used)
    # Either way the orbit may sink steadily, as it does under drag that the method leaves out.
    sinking, *varying = _drag_signatures(points, solution.states[solution.used], weights)
    one_orbit = np.column_stack([columns[:, solution.free], sinking])
    residuals = _postfit(one_orbit, solution.residuals[solution.used].ravel())
    row, after = _best_split(one_orbit, columns[:, :ELEMENTS], residuals)
    is_noise = independent_share(after.reshape(-1, 3)) > 0.5
    if length(residuals) < (_SPLIT_GAIN_TO_NOISE if is_noise else _SPLIT_GAIN) * length(after):
        return []
    radius = length(points.position)
    if radius[row] < points.template.body.radius + _ATMOSPHERE_KM:
        # On an eccentric orbit drag itself acts as a burn at each periapsis. On a round one a
        # storm changes the period as a burn does, but leaves the eccentricity alone.
        by_storm = _postfit(np.column_stack([one_orbit, *varying]), residuals)
        if radius[row] < 0.9 * radius.max() or length(by_storm) < _STORM_MARGIN * length(after):
            return []
    return [Manoeuvre(float(points.seconds[row - 1 : row + 1].mean()), points.seconds[row], None)]


def _could_show_a_split(points: Observations, rms: float, forces: Forces | None) -> bool:
    """Say whether the arc and its residual are large enough for a change of orbit to be told."""
    if len(points) < _SPLIT_POINTS or rms < _SPLIT_SMALLEST_KM:
        return False
    if moon_distances(points).min() < SPHERE_OF_INFLUENCE:  # the pass itself acts as a burn
        return False
    # On a short arc two orbits follow any smooth error, so it must also be too large for nature.
    span, highest = np.ptp(points.seconds), length(points.position).max()
    if span * np.sqrt(points.template.body.mu / highest**3) >= _SPLIT_SWEEP:
        return True
    return bool(
        rms >= _natural_bound(points, evenly(len(points), 100), forces).mean() * span**2 / 30
    )


def _drag_signatures(points: Observations, states: Floats, weights: Floats) -> Floats:
    """Return how steady drag moves a round orbit, and how waves of it that last two revolutions do.

    The shape is (1 + waves, points × 3), weighted as the residuals are.
    """
    span = np.ptp(points.seconds)
    time = (points.seconds - points.seconds[0]) / span
    count = int(min(points.revolutions, len(points) / 4, _MOST_WAVES))
    rates = np.pi * np.arange(1, count + 1)[:, None]
    ahead = span * np.vstack([time**2, np.cos(rates * time)])[..., None]
    rate_ahead = np.vstack([2 * time, -rates * np.sin(rates * time)])[..., None]
    moves = states[:, 3:] * ahead - 2 / 3 * states[:, :3] * rate_ahead  # Kepler's third law
    return np.asarray(moves * weights).reshape(len(moves), -1)


def _best_split(one_orbit: Floats, by_elements: Floats, residuals: Floats) -> tuple[int, Floats]:
    """Find the row from which other elements would explain most of the residuals.

    The two matrices are the design of the whole fit, and that of its elements alone. Returns the
    row, and the residuals that remain.
    """
    basis, of_elements = np.linalg.qr(one_orbit).Q, np.linalg.qr(by_elements).Q
    # For every point at once: the normal equations of a change of the elements from there on.
    table = np.column_stack([of_elements, basis, residuals]).reshape(len(residuals) // 3, 3, -1)
    sums = np.cumsum(np.einsum("nci,ncj->nij", table[::-1, :, :ELEMENTS], table[::-1]), 0)[::-1]
    shared, target = sums[..., ELEMENTS:-1], sums[..., -1:]
    normal = sums[..., :ELEMENTS] - shared @ shared.mT + 1e-12 * np.eye(ELEMENTS)
    changes = np.linalg.solve(normal, target)
    row = 3 + int(np.argmax(np.sum(changes * target, axis=(1, 2))[3:-3]))
    moved = (of_elements @ changes[row, :, 0]) * (np.arange(len(residuals)) >= 3 * row)
    return row, residuals - _postfit(basis, moved)


def _postfit(columns: Floats, residuals: Floats) -> Floats:
    """Return the residuals that a linear fit of these columns leaves."""
    basis = np.linalg.qr(columns).Q
    return np.asarray(residuals - basis @ (basis.T @ residuals))


# What nature could do


def _natural_bound(points: Observations, rows: Ints, forces: Forces | None) -> Floats:
    """Bound generously, in km/s² around each inner row, what these forces or else J2 leave out."""
    body, radius = points.template.body, length(points.position)
    low, high = _extreme_around(np.minimum, radius, rows), _extreme_around(np.maximum, radius, rows)
    has_real_forces = forces is not None and body == EARTH and points.epoch is not None
    forces = forces or Forces()
    order = forces.gravity if forces.order is None else forces.order
    degrees = np.arange(order + 1 if has_real_forces and order > 1 else 2, 200)[:, None]
    # Kaula's rule. The fields of the Moon and of Mars are up to 25 times as rough.
    ratio = np.minimum(body.radius / low, 1.0)
    field = 2e-5 * np.sqrt(np.sum(ratio ** (2 * degrees) / degrees, axis=0)) * body.mu / low**2
    has_third_bodies = has_real_forces and forces.sun and forces.moon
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
    moon = _extreme_around(np.minimum, moon_distances(points), rows)
    tides += 2 * MOON_MU / moon**2 * (2 * _MOON_ERROR / moon if has_third_bodies else 1.0)
    return np.asarray(6 * field + tides + braking + 5e-9 * radiation)


def _extreme_around(extreme: np.ufunc, values: Floats, rows: Ints) -> Floats:
    """Return the least or the largest value from the row before each inner row to the row after."""
    each = extreme(extreme.reduceat(values, rows)[:-1], values[rows[1:]])
    return np.asarray(extreme(each[:-1], each[1:]))


@np.errstate(over="ignore")  # an outlier may be of any size
def moon_distances(points: Observations) -> Floats:
    """Return the km from each position to the Moon's centre, or infinity if it cannot be near."""
    distances, high = np.full(len(points), np.inf), length(points.position) > _FAR_FROM_THE_MOON
    if points.epoch is not None and points.template.body.is_earth and high.any():
        moon = erfa.moon98(JULIAN_1970, points.epoch.tt_days(points.seconds[high]))["p"]
        in_gcrf = points.position[high] @ true_of_epoch_to_gcrf(points.epoch)
        distances[high] = length(in_gcrf - moon * (erfa.DAU / 1000))
    return distances
