"""The advance of the argument of latitude θ along SGP4's own states, and its inverse."""

from collections.abc import Sequence

import numpy as np

from mainprob import engine
from mainprob.base.arrays import Floats, Ints
from mainprob.theory.element_sets.records import Record, period, states
from mainprob.theory.twobody.angles import TURN, wrap

SAMPLES_A_REVOLUTION = 8  # few, but θ cannot gain a whole turn between two
_BLOCK = 2**17  # states
# The Sun and the Moon swing the node of a high orbit near the equator too fast to count from.
_LEAST_SINE = {"d": 0.3, "n": 1e-6}


class Sgp4Angles:
    """θ on one side of the epoch, with times and angles both counted away from it.

    Beyond `lasts`, where a set has decayed, θ goes on at the rate of the epoch.
    """

    def __init__(self, records: Sequence[Record], side: int, reach: Floats, lasts: Floats) -> None:
        self._records, self._side, self._lasts = records, side, lasts[:, None]
        self._step = np.array([[period(record) / SAMPLES_A_REVOLUTION] for record in records])
        self._rows = np.arange(len(records))
        self._node, self._node_rate, steady = np.transpose(
            [(r.nodeo, r.nodedot / 60, np.sin(r.inclo) < _LEAST_SINE[r.method]) for r in records]
        )[..., None]
        self._steady = steady > 0
        count = int(np.ceil(np.max(reach[:, None] / self._step))) + 2
        self._phases = np.empty((len(records), count))
        for span in engine.slices(count, max(_BLOCK // len(records), 16)):
            times = self._step * np.arange(span.start, span.stop)
            self._phases[:, span] = self._phase(self._rows, times)[0]
        turns = np.cumsum(np.diff(self._phases, prepend=self._phases[:, :1]) < 0, axis=1)
        self._table = (self._phases - self._phases[:, :1]) + TURN * turns

    @property
    def farthest(self) -> Floats:
        """The largest advance that each orbit's samples cover."""
        return self._table[:, -1]

    def advance_at(self, seconds: Floats) -> Floats:
        """For one time an orbit."""
        cell = (seconds[:, None] // self._step).astype(np.int64)
        return self._advance(self._rows, cell, seconds[:, None])[0][:, 0]

    def seconds_at(self, advance: Floats) -> Floats:
        """For a row of angles an orbit: Newton's method, kept between two samples."""
        found = [np.searchsorted(*pair, "right") for pair in zip(self._table, advance, strict=True)]
        cell = np.minimum(found, self._table.shape[1] - 1) - 1
        before, after = (np.take_along_axis(self._table, cell + k, 1) for k in (0, 1))
        low, high = self._step * cell, self._step * (cell + 1)
        times = low + self._step * (advance - before) / (after - before)
        unsettled = advance != before
        for _ in range(80):  # more than halving alone would need
            if not (rows := np.flatnonzero(unsettled.any(axis=1))).size:
                break
            now = times[rows]
            reached, rate = self._advance(rows, cell[rows], now)
            late = reached > advance[rows]
            low[rows], high[rows] = np.where(late, low[rows], now), np.where(late, now, high[rows])
            newton = now + (advance[rows] - reached) / rate
            inside = (low[rows] <= newton) & (newton <= high[rows])
            better = np.where(inside, newton, (low[rows] + high[rows]) / 2)
            times[rows] = np.where(unsettled[rows], better, now)
            unsettled[rows] &= np.abs(better - now) > 1e-6 + 1e-14 * now
        return np.asarray(times)

    def _advance(self, rows: Ints, cell: Ints, seconds: Floats) -> tuple[Floats, Floats]:
        """The advance and its rate, at times that lie between sample `cell` and the next."""
        phase, rate = self._phase(rows, seconds)
        orbit = rows[:, None]
        start, half = self._table[orbit, cell], self._table[orbit, cell + 1]
        half = (half - start) / 2
        return start + half + wrap(phase - self._phases[orbit, cell] - half), rate

    def _phase(self, rows: Ints, seconds: Floats) -> tuple[Floats, Floats]:
        """θ times the side, within one turn, and the rate of θ."""
        alive = np.minimum(seconds, self._lasts[rows])
        _, position, velocity = states([self._records[row] for row in rows], self._side * alive)
        momentum = np.cross(position, velocity)
        node = np.where(
            self._steady[rows],
            self._node[rows] + self._node_rate[rows] * self._side * alive,
            np.arctan2(momentum[..., 0], -momentum[..., 1]),
        )
        line = np.stack([np.cos(node), np.sin(node), np.zeros_like(node)], axis=-1)
        size = np.linalg.norm(momentum, axis=-1)
        theta = np.arctan2(
            np.vecdot(np.cross(line, position), momentum) / size, np.vecdot(line, position)
        )
        mean_rate = TURN / (SAMPLES_A_REVOLUTION * self._step[rows])
        rate = np.where(seconds > alive, mean_rate, size / np.vecdot(position, position))
        return wrap(self._side * theta + mean_rate * (seconds - alive)), rate
