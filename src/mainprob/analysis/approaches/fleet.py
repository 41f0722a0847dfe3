"""The orbits of one input on their method, in the frame and on the clock of a screening."""

import threading
from typing import NamedTuple

import numpy as np

from mainprob.analysis.events.ragged import joined, picked
from mainprob.base.arrays import Floats, Ints
from mainprob.errors import InputError
from mainprob.orbit import Orbit
from mainprob.propagation.endings import BEFORE_ENDING, Ending
from mainprob.propagation.methods.sgp4 import Sgp4
from mainprob.propagation.propagator import Propagator
from mainprob.time.scales import Epoch

_BESIDE_BREAK = 1e-6  # seconds, so that rounding puts no sample on the wrong side of one


class Stretches(NamedTuple):
    """Spans of time in which an object has states and moves smoothly."""

    objects: Ints
    start: Floats
    stop: Floats


def best_method(orbit: Orbit) -> str:
    """The one that an input was made for, unless it has been given forces or burns since."""
    is_set = orbit.metadata.element_set is not None
    is_ephemeris = orbit.metadata.trajectory is not None
    if orbit.forces is not None or orbit.has_thrust or (orbit.burns and (is_set or is_ephemeris)):
        return "perturbed"
    return "sgp4" if is_set else "interpolate" if is_ephemeris else orbit.default_method


def epoch_of(orbit: Orbit) -> Epoch:
    if orbit.epoch is None:
        raise InputError("a screening needs an epoch, such as 'epoch: 2026-01-01T00:00:00Z'")
    return orbit.epoch


class Fleet:
    """Times are seconds since `start`, and objects are the orbit's rows."""

    def __init__(self, orbit: Orbit, method: str, frame: str | None, start: Epoch) -> None:
        self.orbit, self.frame = orbit, frame
        self.propagator = self._propagator(orbit, method)
        self.solver = self.propagator.solver
        self.since_epoch = np.zeros(orbit.size) + start.since(epoch_of(orbit))
        self._lock = threading.Lock()  # a solver may go on from its last call

    def _propagator(self, orbit: Orbit, method: str) -> Propagator:
        return Propagator(orbit, method, threads=1, frame=self.frame, on_reentry="nan")

    def stretches(self, length: float) -> Stretches:
        """Those within so many seconds."""
        first, last = self.since_epoch, self.since_epoch + length
        rows: Ints = np.arange(self.orbit.size)
        ends = self.solver.ends(first, last)
        first = np.maximum(first, ends[0] + BEFORE_ENDING)
        last = np.minimum(last, ends[1] - BEFORE_ENDING)
        breaks = self.solver.breaks(first, np.maximum(first, last))
        if (covered := self.solver.coverage()) is not None:
            rows = np.repeat(rows, list(map(len, covered)))
            start, stop = np.concatenate(covered).T
            first, last = np.maximum(first[rows], start), np.minimum(last[rows], stop)
        rows, first, last = _cut_at(breaks, Stretches(rows, first, last))
        return Stretches(rows, first - self.since_epoch[rows], last - self.since_epoch[rows])

    def endings(self, length: float) -> list[Ending]:
        return self.propagator.endings(self.since_epoch, self.since_epoch + length)

    def positions(self, rows: Ints, seconds: Floats) -> Floats:
        """Of shape (rows, 3, times), for a row of times each. A row may come more than once."""
        seconds = seconds + self.since_epoch[rows, None]
        if isinstance(self.solver, Sgp4):
            return self.solver.teme_positions(rows, seconds)
        position = np.empty((len(rows), 3, seconds.shape[1]))
        order = np.lexsort((seconds[:, 0], rows))
        objects, firsts, counts = np.unique(rows[order], return_index=True, return_counts=True)
        # A propagator takes as many times for each orbit, so like counts go together, padded.
        sizes = np.ceil(np.log2(counts))
        for alike in (sizes == size for size in np.unique(sizes)):
            places = np.minimum(np.arange(counts[alike].max()), counts[alike, None] - 1)
            picks = order[firsts[alike, None] + places]
            found = self._positions_of(objects[alike], seconds[picks].reshape(len(picks), -1))
            position[picks] = found.reshape(*picks.shape, -1, 3).mT
        return position

    def _positions_of(self, objects: Ints, seconds: Floats) -> Floats:
        if self.orbit.size > 1:
            return self._propagator(self.orbit[objects], self.propagator.method).states(seconds)[0]
        with self._lock:
            return self.propagator.states(seconds)[0]

    def radius_bounds(self, start: float, stop: float) -> tuple[Floats, Floats]:
        """What each radius stays between, as far as is known without its positions."""
        if isinstance(self.solver, Sgp4):
            return self.solver.radius_bounds(self.since_epoch + start, self.since_epoch + stop)
        return np.zeros(self.orbit.size), np.full(self.orbit.size, np.inf)


def _cut_at(breaks: list[Floats], whole: Stretches) -> Stretches:
    """With a list of times for each object. Empty stretches are left out."""
    is_broken = np.array(list(map(len, breaks)), bool)[whole.objects]
    parts = [picked(whole, ~is_broken)]
    for row, start, stop in zip(*picked(whole, is_broken), strict=True):
        inside = breaks[row][(start <= breaks[row]) & (breaks[row] <= stop)]
        starts = np.append(start, inside + _BESIDE_BREAK)
        stops = np.append(inside - _BESIDE_BREAK, stop)
        parts.append(Stretches(np.full(len(starts), row), starts, stops))
    cut = joined(parts)
    return picked(cut, cut.start < cut.stop)
