"""Methods `printed` and `simplified`: time from the integral (44), done numerically."""

from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

from mainprob.base.arrays import Floats, Ints
from mainprob.simd.flow import Values
from mainprob.theory.first_order import thesis
from mainprob.theory.motion import motion_of, state
from mainprob.theory.twobody.angles import TURN
from mainprob.theory.twobody.conic import Conic

_DEGREE = 16
_LONGEST_BATCH = 256  # revolutions
_MOST_HALVINGS = 40
_NEWTON_STEPS = 8
_BLOCK = 8192


class _Batch(NamedTuple):
    """Pieces of the integral, in |x| and |t| away from the epoch."""

    x: Floats  # edges
    t: Floats
    rate: Floats  # Chebyshev coefficients of dt/dx, a column a piece
    turns: int
    last: bool  # u reaches 0 at its end, where r and t grow without bound


@cache
def _interpolation() -> tuple[Floats, Floats]:
    nodes = chebyshev.chebpts2(_DEGREE)
    return nodes, np.linalg.inv(chebyshev.chebvander(nodes, _DEGREE - 1)).astype(np.float64)


@cache
def _integration() -> Floats:
    return np.asarray(chebyshev.chebint(np.eye(_DEGREE), lbnd=-1), np.float64)


def _integral(series: Floats) -> Floats:
    """From −1, of a Chebyshev series in each column."""
    return np.asarray(np.einsum("ij,jn->in", _integration(), series))


class Quadrature:
    """One orbit. It holds one batch of the integral for each direction, and resumes from it."""

    def __init__(
        self, conic: Conic, mu: Floats, oblateness: Floats, simplified: bool, rough: bool = False
    ) -> None:
        """A `rough` integral is good to about 1e-10, and several times as quick."""
        self._pieces_a_turn, self._tolerance = (1, 1e-8) if rough else (8, 1e-13)
        self.motion = motion_of(conic, mu, oblateness)
        self.k = thesis.coefficients(conic, self.motion, printed_node=True)
        self.simplified = simplified
        self._batches: dict[float, _Batch] = {}

    def solution(self, x: Floats) -> thesis.Solution:
        theta = self.motion.theta0 + x
        if self.simplified:
            return thesis.short_arc_solution(self.k, theta, x)
        return thesis.solution(self.k, thesis.slow_terms(self.k, x), theta, x)

    def state_at(self, seconds: Floats) -> Values:
        """NaN at times that the integral does not reach."""
        at = self.solution(self._look_up(seconds * self.motion.frequency, "t", _angle_within))
        r_dot = -at.du / at.g
        return state(self.motion, at.sin_theta, at.cos_theta, 1 / at.u, at.u, r_dot, at.b, at.node)

    def seconds_at(self, x: Floats) -> Floats:
        """NaN beyond the angle at which u reaches 0."""
        return self._look_up(x, "x", _time_within) / self.motion.frequency

    def _look_up(
        self, keys: Floats, axis: str, within: Callable[[_Batch, Ints, Floats], Floats]
    ) -> Floats:
        found = np.where(keys == 0, 0.0, np.nan)
        for sign in (1.0, -1.0):
            places = np.flatnonzero(keys * sign > 0)
            places = places[np.argsort(np.abs(keys[places]), kind="stable")]
            wanted, done = np.abs(keys[places]), 0
            batch = self._batches.get(sign)
            while done < len(places):
                if batch is None or wanted[done] < getattr(batch, axis)[0]:
                    batch = self._integrate(sign, 0.0, 0.0, 1)
                edges = getattr(batch, axis)
                stop = int(np.searchsorted(wanted, edges[-1]))
                for first in range(done, stop, _BLOCK):
                    block = slice(first, min(first + _BLOCK, stop))
                    piece = np.searchsorted(edges, wanted[block], side="right") - 1
                    found[places[block]] = sign * within(batch, piece, wanted[block])
                self._batches[sign], done = batch, stop
                if batch.last:
                    break
                if done < len(places):
                    turns = min(4 * batch.turns, _LONGEST_BATCH)
                    batch = self._integrate(sign, batch.x[-1], batch.t[-1], turns)
        return found

    def _integrate(self, sign: float, x0: float, t0: float, turns: int) -> _Batch:
        """Halve each piece until r² g is a polynomial on it, as far as rounding lets one tell."""
        nodes, to_coefficients = _interpolation()
        width = TURN / self._pieces_a_turn
        left = x0 + width * np.arange(turns * self._pieces_a_turn)
        end, last = x0 + TURN * turns, False
        lefts, rates = [np.empty(0)], [np.empty((_DEGREE, 0))]
        for _ in range(_MOST_HALVINGS):
            x = left + width * (nodes[:, None] + 1) / 2
            at = self.solution(sign * x)
            lowest = at.u.min(axis=0)
            if (at.u <= 0).any():
                end, last = min(end, float(x[at.u <= 0].min())), True
            rate = to_coefficients @ (at.g / (at.u * at.u))
            noise = 2e-15 * (1 + self.k.e) * (1 + left) / lowest
            good = (lowest > 0) & (
                np.abs(rate[-2:]).max(axis=0) <= (self._tolerance + noise) * rate[0]
            )
            good &= at.u.max(axis=0) < 2 * lowest
            lefts.append(left[good])
            rates.append(rate[:, good])
            width /= 2
            left = np.concatenate([left[~good], left[~good] + width])
            left = left[left < end]
            if not left.size:
                break
        else:
            end, last = float(left.min()), True
        left = np.concatenate(lefts)
        order = np.argsort(left)[: np.count_nonzero(left < end)]
        edges, rate = np.append(left[order], end), np.concatenate(rates, axis=1)[:, order]
        gains = np.diff(edges) / 2 * _integral(rate).sum(axis=0)
        return _Batch(edges, t0 + np.append(0.0, np.cumsum(gains)), rate, turns, last)


def _time_within(batch: _Batch, piece: Ints, x: Floats) -> Floats:
    half = (batch.x[piece + 1] - batch.x[piece]) / 2
    integral = _integral(batch.rate[:, piece])
    gain = chebyshev.chebval((x - batch.x[piece]) / half - 1, integral, tensor=False)
    return np.asarray(batch.t[piece] + half * gain)


def _angle_within(batch: _Batch, piece: Ints, t: Floats) -> Floats:
    """Newton's method. On a piece u varies less than twofold, so a straight line starts it well."""
    half, rate = (batch.x[piece + 1] - batch.x[piece]) / 2, batch.rate[:, piece]
    integral, gain = _integral(rate), (t - batch.t[piece]) / half
    place = 2 * gain / integral.sum(axis=0) - 1
    for _ in range(_NEWTON_STEPS):
        miss = chebyshev.chebval(place, integral, tensor=False) - gain
        step = miss / chebyshev.chebval(place, rate, tensor=False)
        place = np.clip(place - step, -1, 1)
        if np.abs(step).max() < 1e-8:
            break
    angle: Floats = batch.x[piece] + half * (place + 1)
    return angle
