"""Hermite interpolation of an orbit's states, helped by gravity. Inertial axes; km and seconds.

Gravity, integrated twice along the curve, accounts for nearly all of its bend. The polynomial
through the positions and velocities of four rows then has only the other forces to follow.
"""

from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

from mainprob.base.arrays import Floats, Ints

TERMS = 14  # of the Chebyshev series between two rows
_NODES = 22  # at which gravity is taken, over all four rows
_CONDITIONS = 8  # a position and a velocity at each
_MOST_ITERATIONS, _CONVERGED = 40, 1e-9  # km
# A row's distance from the interval, in lengths of that. A nearer one would amplify rounding.
_NEAREST, _FARTHEST = 0.4, 4.0
_ROUGH, _TIMES_SMOOTHER = 1e-5, 10  # km; when the rows on one side are preferred, as at a burn
_NONE = -1

Gravity = Callable[[Floats], Floats]


class StateRows(NamedTuple):
    seconds: Floats
    position: Floats
    velocity: Floats


class Pieces(NamedTuple):
    """The motion from some rows to the next of each."""

    series: Floats  # (rows, TERMS, 3): the displacement from the row, over [−1, 1]
    error: Floats  # as estimated; infinite where no motion was found


def pieces(states: StateRows, rows: Ints, first: Ints, last: Ints, gravity: Gravity) -> Pieces:
    """Each of `rows` may draw on those from its `first` to its `last`."""
    before, after = (_neighbours(states.seconds, rows, first, last, side) for side in (-1, 1))
    nearest_first = np.stack([before, after], axis=-1).reshape(len(rows), -1)
    centred = np.take_along_axis(
        nearest_first, np.argsort(nearest_first == _NONE, axis=1, kind="stable")[:, :2], axis=1
    )
    best = _through(states, rows, centred, gravity)
    for others in (before, after, np.full_like(before, _NONE)):
        if (rough := np.flatnonzero(best.error > _ROUGH)).size:
            tried = _through(states, rows[rough], others[rough], gravity)
            better = _TIMES_SMOOTHER * tried.error < best.error[rough]
            best.series[rough[better]] = tried.series[better]
            best.error[rough[better]] = tried.error[better]
    return best


def taylor_piece(velocity: Floats, acceleration: Floats, seconds: float) -> Floats:
    """The series for a short time after a row that has no next one."""
    points, from_values = _interval_points()
    times = (points[:, None] + 1) * (seconds / 2)
    return np.asarray(from_values @ (times * (velocity + times / 2 * acceleration)))


def basis(points: Floats, terms: int) -> tuple[Floats, Floats]:
    """The Chebyshev polynomials and their slopes, along a new last axis."""
    values = chebyshev.chebvander(points, terms - 1)
    return np.asarray(values), np.asarray(values[..., :-1] @ _slopes(terms))


def _neighbours(seconds: Floats, rows: Ints, first: Ints, last: Ints, side: int) -> Ints:
    """The next two useful rows on one side of each interval."""
    width, found = seconds[rows + 1] - seconds[rows], []
    edge, lost = rows + (side > 0), np.zeros(len(rows), bool)
    for _ in range(2):
        beyond = np.searchsorted(seconds, seconds[edge] + side * _NEAREST * width) - (side < 0)
        lost |= (beyond < first) | (beyond > last)
        beyond = np.clip(beyond, first, last)
        lost |= np.abs(seconds[beyond] - seconds[edge]) > _FARTHEST * width
        found.append(np.where(lost, _NONE, edge := beyond))
    return np.stack(found, axis=1)


def _through(states: StateRows, rows: Ints, others: Ints, gravity: Gravity) -> Pieces:
    """Through each row, the next, and two `others`, of which the missing ones come last."""
    used = np.column_stack([rows, rows + 1, others])
    given = np.repeat(used != _NONE, 2, axis=1)[..., None]
    used = np.where(used == _NONE, rows[:, None], used)
    seconds, origin = states.seconds[used], states.position[rows, None]
    half = np.ptp(seconds, axis=1, keepdims=True) / 2
    knots = (seconds - seconds.min(axis=1, keepdims=True)) / half - 1
    stated = _interleaved(states.position[used] - origin, states.velocity[used] * half[..., None])
    at_knots = _interleaved(*basis(knots, _NODES + 2))
    # With fewer rows, the terms that are left over are held at zero.
    fitting = np.linalg.inv(np.where(given, at_knots[..., :_CONDITIONS], np.eye(_CONDITIONS)))
    at_nodes, twice_integrated = _collocation()
    series = np.zeros((len(rows), _NODES + 2, 3))
    path = np.zeros((len(rows), _NODES, 3))
    for _ in range(_MOST_ITERATIONS):
        remainder = fitting @ ((stated - at_knots @ series) * given)
        series[:, :_CONDITIONS] += remainder
        before, path = path, at_nodes @ series
        change = np.abs(path - before).max(axis=(1, 2))
        found = series
        if not np.any(change > _CONVERGED):
            break
        series = twice_integrated @ gravity(origin + path) * half[..., None] ** 2
    unresolved = change + np.abs(found[:, -2:]).sum(axis=(1, 2))
    error = _last_terms(remainder, knots, given[..., 0].sum(axis=1)) + unresolved
    points, from_values = _interval_points()
    inside = knots[:, :1] + (points + 1) / 2 * (knots[:, 1:2] - knots[:, :1])
    own = from_values @ (chebyshev.chebvander(inside, _NODES + 1) @ found)
    return Pieces(own, np.where(np.isfinite(error), error, np.inf))


def _last_terms(series: Floats, knots: Floats, terms: Ints) -> Floats:
    """The larger of the last two terms of Newton's form, in the middle of the interval."""
    each, repeated = np.arange(len(terms)), np.repeat(knots, 2, axis=1)
    products = np.abs(np.cumprod(knots[:, :2].mean(axis=1, keepdims=True) - repeated, axis=1))
    last = series[each, terms - 1] * 2.0 ** (terms - 2)[:, None]
    before = series[each, terms - 2] * 2.0 ** (terms - 3)[:, None]
    before += last * np.cumsum(repeated, axis=1)[each, terms - 2, None]
    return np.asarray(
        np.maximum(
            np.linalg.norm(last, axis=1) * products[each, terms - 2],
            np.linalg.norm(before, axis=1) * products[each, terms - 3],
        )
    )


def _interleaved(values: Floats, slopes: Floats) -> Floats:
    return np.stack([values, slopes], axis=2).reshape(len(values), _CONDITIONS, -1)


@cache
def _slopes(terms: int) -> Floats:
    return np.asarray(chebyshev.chebder(np.eye(terms)), np.float64)


@cache
def _collocation() -> tuple[Floats, Floats]:
    """From a series to its values at the nodes, and from such values to their double integral."""
    values = np.asarray(chebyshev.chebvander(chebyshev.chebpts1(_NODES), _NODES + 1), np.float64)
    return values, np.asarray(chebyshev.chebint(np.linalg.inv(values[:, :_NODES]), 2), np.float64)


@cache
def _interval_points() -> tuple[Floats, Floats]:
    """They include both ends. Also the matrix from the values there to their series."""
    points = chebyshev.chebpts2(TERMS)
    return points, np.asarray(np.linalg.inv(chebyshev.chebvander(points, TERMS - 1)), np.float64)
