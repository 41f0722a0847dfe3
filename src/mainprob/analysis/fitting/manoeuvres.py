"""Burns among the positions, told from the forces that a model leaves out.

The weather of the air can move an orbit as far as a burn does, but only over hours. A burn is a
kink: a change of velocity within minutes, larger than any natural force could make.
"""

from typing import NamedTuple

import numpy as np

from mainprob.analysis.fitting.descent import Solution
from mainprob.analysis.fitting.linear import independent_share
from mainprob.analysis.fitting.model import ELEMENTS
from mainprob.analysis.fitting.observations import Observations
from mainprob.analysis.velocities import joins, length, sweeps
from mainprob.arrays import Floats, Ints
from mainprob.bodies import Body
from mainprob.forces import Forces

# Radians between the positions compared. The finer tells the time, the wider sees through noise.
_SWEEPS = (0.25, 1.2)
_OVER_USUAL = 8.0  # times the median kink
_CLOSE_KM = 5.0  # the fitted orbit feels the same field as the object, if it is this close
_USUAL_COEFFICIENT = 0.02  # m²/kg
# By how much two orbits must fit better than one, if what is left is smooth, and if it is noise.
_SPLIT_GAIN, _SPLIT_GAIN_TO_NOISE = 12.0, 4.0
_SPLIT_SWEEP, _SPLIT_POINTS, _SPLIT_SMALLEST_KM = 9.0, 30, 5e-3


class Manoeuvre(NamedTuple):
    seconds: float
    speed: float | None  # its change in km/s, if the positions show it


def kinks_in(
    points: Observations, fitted: Floats | None = None, forces: Forces | None = None
) -> list[Manoeuvre]:
    """Against the J2 motion, or against the positions that were `fitted` under these forces."""
    if fitted is None or forces is None or length(fitted - points.position).max() > _CLOSE_KM:
        fitted = None
    body = points.like.body
    for sweep in _SWEEPS:
        rows = _spaced(points, sweep)
        seconds, position = points.seconds[rows], points.position[rows]
        kinks = _kinks(seconds, position, body)
        if fitted is not None:
            kinks -= _kinks(seconds, fitted[rows], body)
        if np.count_nonzero(np.isfinite(kinks[:, 0])) < 5:
            continue
        durations = (seconds[2:] - seconds[:-2]) / 2
        natural = _natural(points, rows, forces, fitted is not None) * durations
        # Noise makes the larger kinks where the positions are closer in time.
        sharpness = 1 / np.diff(seconds)[1:] + 1 / np.diff(seconds)[:-1]
        noise = np.nanmedian(length(kinks) / sharpness) * sharpness
        limits = natural + _OVER_USUAL * np.maximum(noise, 1e-6 * sharpness)
        if found := _bursts(seconds[1:-1], np.nan_to_num(kinks), limits):
            return found
    return []


def split_in(points: Observations, solution: Solution) -> list[Manoeuvre]:
    """The time at which a change to another orbit would explain nearly all of the residual.

    This finds a burn in a gap or under noise, where no kink shows.
    """
    points, mu = points[solution.used], points.like.body.mu
    radius = length(points.position)
    swept = np.ptp(points.seconds) * np.sqrt(mu / radius.max() ** 3)
    if swept < _SPLIT_SWEEP or len(points) < _SPLIT_POINTS or solution.rms < _SPLIT_SMALLEST_KM:
        return []
    columns = solution.partials.columns(solution.used)
    whole = np.linalg.qr(columns[:, solution.free]).Q
    left = solution.residuals[solution.used].ravel()
    left = left - whole @ (whole.T @ left)
    own = np.linalg.qr(columns[:, :ELEMENTS]).Q
    # For every point at once: the normal equations of a change of the elements from there on.
    table = np.column_stack([own, whole, left]).reshape(len(points), 3, -1)
    sums = np.cumsum(np.einsum("nci,ncj->nij", table[::-1, :, :ELEMENTS], table[::-1]), 0)[::-1]
    shared, target = sums[..., ELEMENTS:-1], sums[..., -1:]
    normal = sums[..., :ELEMENTS] - shared @ np.swapaxes(shared, 1, 2) + 1e-12 * np.eye(ELEMENTS)
    changes = np.linalg.solve(normal, target)
    row = 3 + int(np.argmax(np.sum(changes * target, axis=(1, 2))[3:-3]))
    moved = (own @ changes[row, :, 0]) * (np.arange(len(left)) >= 3 * row)
    after = left - moved + whole @ (whole.T @ moved)
    is_noise = independent_share(after.reshape(-1, 3)) > 0.5
    needed = _SPLIT_GAIN_TO_NOISE if is_noise else _SPLIT_GAIN
    # On an eccentric orbit the air itself acts as a burn at each periapsis.
    in_air = radius[row] < min(points.like.body.radius + 1500, 0.9 * radius.max())
    if in_air or np.linalg.norm(left) < needed * np.linalg.norm(after):
        return []
    return [Manoeuvre(float(points.seconds[row - 1 : row + 1].mean()), None)]


def _spaced(points: Observations, sweep: float) -> Ints:
    """Rows that are up to `sweep` apart, or else neighbours."""
    position = points.position
    steps = sweeps(position[:-1], position[1:], np.diff(points.seconds), points.like.body.mu)
    angles, rows = np.append(0.0, np.cumsum(steps)), [0]
    while rows[-1] < len(points) - 1:
        rows.append(max(int(np.searchsorted(angles, angles[rows[-1]] + sweep)) - 1, rows[-1] + 1))
    return np.array(rows)


def _kinks(seconds: Floats, position: Floats, body: Body) -> Floats:
    """The change of velocity at each inner position, if the J2 motion joins them."""
    leaving, arriving = joins(position[:-1], position[1:], np.diff(seconds), body)
    return leaving[1:] - arriving[:-1]


def _natural(points: Observations, rows: Ints, forces: Forces | None, modelled: bool) -> Floats:
    """A generous bound in km/s² on the forces left out, around each inner row."""
    body, radius = points.like.body, length(points.position)
    low, high = (
        extreme(each[:-1], each[1:])
        for extreme in (np.minimum, np.maximum)
        for each in [extreme(extreme.reduceat(radius, rows)[:-1], radius[rows[1:]])]
    )
    is_whole = modelled and body.is_earth and points.epoch is not None
    forces = forces or Forces()
    order = forces.gravity if forces.order is None else forces.order
    degrees = np.arange(order + 1 if is_whole and order > 1 else 2, 200)[:, None]
    # Kaula's rule. The fields of the Moon and of Mars are up to 25 times as rough.
    ratio = np.minimum(body.radius / low, 1.0)
    field = 2e-5 * np.sqrt(np.sum(ratio ** (2 * degrees) / degrees, axis=0)) * body.mu / low**2
    has_third_bodies = is_whole and forces.sun and forces.moon
    tides = (1e-15 if has_third_bodies else 5e-13) * high * (1 + (high / 2e5) ** 4)
    if not body.is_earth:
        return np.asarray(150 * field + 40 * tides)
    # Dense air, in kg/m³: that of a storm at the height of the solar cycle.
    height = np.maximum(low - body.radius, 90.0)
    density = 6e-9 * (150 / height) ** 5 + 1e-6 * np.exp((100 - height) / 7)
    drag, light = (max(float(c), _USUAL_COEFFICIENT) for c in (forces.drag, forces.radiation))
    air = 500 * drag * density * body.mu * (2 / low - 2 / (low + radius.max()))
    return np.asarray(6 * field + tides + air + 5e-9 * light)


def _bursts(seconds: Floats, kinks: Floats, limits: Floats) -> list[Manoeuvre]:
    """Runs of kinks over their limits. Those of a step in the positions cancel, and are no burn."""
    over = np.flatnonzero(length(kinks) > limits)
    found = []
    for run in np.split(over, np.flatnonzero(np.diff(over) > 2) + 1) if len(over) else []:
        around = slice(max(run[0] - 1, 0), run[-1] + 2)
        sizes, total = length(kinks[around]), float(length(kinks[around].sum(axis=0)))
        is_long = len(run) > 5  # and its direction turns with the orbit
        if is_long or total > max(limits[run].min(), 0.5 * sizes.sum()):
            speed = float(sizes.sum()) if is_long else total
            found.append(Manoeuvre(float(np.average(seconds[around], weights=sizes)), speed))
    return found
