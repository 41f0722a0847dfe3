"""The frame and the units in which a table's rows follow an orbit."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from mainprob.analysis.velocities import WIDEST_SWEEP, joins, length, sweeps
from mainprob.base.arrays import Floats, Ints
from mainprob.errors import InputError, PropagationError
from mainprob.orbit import Orbit
from mainprob.propagation.propagator import Propagator
from mainprob.readers.ephemerides.checks import in_pole_axes
from mainprob.readers.ephemerides.listing import Arc

ONE_ORBIT = 0.02  # a miss below this share of the distance covered
_TIMES_BETTER = 10
_STARTS = 32
# Radians to the row that a state has to reach. Over a short way the Earth's turn is lost in the
# noise, and over a long one, a burn or the Moon may come between.
_NEAR, _FAR = 0.1, 0.8
_LONGEST_NEAR = 600.0  # seconds


class Fitness(NamedTuple):
    """How far the rows' orbits pass from later rows, near and far. NaN if they are too few."""

    inertial: Floats
    earth_fixed: Floats

    @property
    def best(self) -> float:
        return float(np.min(self))

    @property
    def looks_fixed(self) -> bool:
        return _is_plainly_better(self.earth_fixed, self.inertial)

    @property
    def looks_inertial(self) -> bool:
        return _is_plainly_better(self.inertial, self.earth_fixed)


def fitness(arc: Arc, may_turn: bool) -> Fitness:
    """Of one object's rows, as inertial and as Earth-fixed."""
    arc = arc[np.unique(arc.seconds, return_index=True)[1]] if len(arc) else arc
    has_velocity = np.isfinite(arc.velocity[:, 0])
    if 2 * np.count_nonzero(has_velocity) > len(arc):
        arc = arc[has_velocity]
    else:
        arc = replace(arc, velocity=np.full_like(arc.position, np.nan))
    if len(arc) < (2 if np.isfinite(arc.velocity).all() else 3):
        return Fitness(*np.full((2, 2), np.nan))
    with np.errstate(all="ignore"):
        inertial = _misses(replace(arc, frame=None))
        fixed = _misses(replace(arc, frame="ITRF")) if may_turn else np.full(2, np.inf)
    return Fitness(inertial, fixed)


def _is_plainly_better(one: Floats, other: Floats) -> bool:
    return bool(np.any((one < ONE_ORBIT) & (_TIMES_BETTER * one < other)))


def _misses(arc: Arc) -> Floats:
    """As a share of the distance covered, for the median of some states from all along."""
    seconds, body = arc.seconds, arc.body
    rate = sweeps(arc.position, arc.position, np.ones(1), body.mu)

    def near(rows: Ints) -> Ints:
        wait = np.minimum(_NEAR / rate[rows], _LONGEST_NEAR)
        last = np.searchsorted(seconds, seconds[rows] + wait) - 1
        return np.asarray(np.clip(last, rows + 1, len(arc) - 1))

    def position(rows: Ints) -> Floats:
        return in_pole_axes(arc[rows], arc.epochs[0])[0]

    if np.isfinite(arc.velocity).all():
        rows = used = _spread(np.arange(len(arc) - 1))
        velocity = in_pole_axes(arc[rows], arc.epochs[0])[1]
    elif (rows := np.flatnonzero((np.diff(seconds) * rate[:-1])[:-1] < WIDEST_SWEEP)).size:
        used = np.minimum(near(rows := _spread(rows)), len(arc) - 2)
        ends = position(rows), position(used)
        velocity = joins(*ends, seconds[used] - seconds[rows], body).leaving
    else:
        rows = used = _spread(np.arange(1, len(arc) - 1))
        velocity = _gibbs(position(rows - 1), position(rows), position(rows + 1), body.mu)
    far = np.searchsorted(seconds, seconds[used] + _FAR / rate[used])
    later = np.column_stack([near(used), np.clip(far, used + 1, len(arc) - 1)])
    waits = seconds[later] - seconds[rows, None]
    reached = _reached(position(rows), velocity, waits, arc)
    covered = np.minimum(length(velocity)[:, None] * waits, length(reached))
    shares = length(reached - position(later.ravel()).reshape(reached.shape)) / covered
    return np.asarray(np.median(np.where(np.isnan(shares), np.inf, shares), axis=0))


def _spread(rows: Ints) -> Ints:
    return np.unique(rows[np.linspace(0, len(rows) - 1, _STARTS).astype(np.int64)])


def _reached(position: Floats, velocity: Floats, seconds: Floats, arc: Arc) -> Floats:
    """NaN for a state that is no orbit, which must not spoil the others."""
    reached = np.full((*seconds.shape, 3), np.nan)
    escape = np.sqrt(2 * arc.body.mu / length(position))
    sideways = length(np.cross(position, velocity)) / length(position)
    sane = (length(velocity) < 100 * escape) & (sideways > 0.02 * escape)
    sane &= length(position) > arc.body.radius / 2
    try:
        orbit = Orbit.from_state(position[sane], velocity[sane], arc.body)
        reached[sane] = Propagator(orbit, "full", 1).pole_states(seconds[sane])[0]
    except (InputError, PropagationError):
        pass
    return reached


def _gibbs(first: Floats, middle: Floats, last: Floats, mu: float) -> Floats:
    """The velocity in the middle, on the conic through three positions (Vallado, algorithm 54)."""
    a, b, c = (length(position)[:, None] for position in (first, middle, last))
    crosses = np.cross(middle, last), np.cross(last, first), np.cross(first, middle)
    N, D = a * crosses[0] + b * crosses[1] + c * crosses[2], sum(crosses[1:], crosses[0])
    S = (b - c) * first + (c - a) * middle + (a - b) * last
    return np.asarray(
        np.sqrt(mu / (length(N) * length(D)))[:, None] * (np.cross(D, middle) / b + S)
    )
