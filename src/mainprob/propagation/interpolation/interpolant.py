"""One object's states at any time between the rows of its ephemeris."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from mainprob import engine
from mainprob.base.arrays import Floats, Ints
from mainprob.bodies import Body
from mainprob.propagation.interpolation import hermite
from mainprob.propagation.interpolation.gravity import j2_gravity
from mainprob.time.scales import Epoch, joined

# A segment's last state is carried so many seconds on, to meet a segment that starts a tick later.
LONGEST_SEAM = 1.0
NO_ROW = -1
_BLOCK = 512
_MARGIN = 2.0  # on an estimate of the error, which cannot see what happens wholly between two rows


class SmoothArc(NamedTuple):
    """States in the axes of a pole, with no manoeuvre or gap among them."""

    epochs: Epoch
    position: Floats
    velocity: Floats  # agrees with the positions
    velocity_error: Floats  # where it had to come from the positions, and else 0
    stated_velocity: Floats
    start: Epoch  # of the time that it is good for; rows outside only help to interpolate
    stop: Epoch


class Timeline(NamedTuple):
    """In seconds since some epoch. From each of `edges` to the next, one row's piece rules."""

    seconds: Floats  # of the rows
    edges: Floats
    rows: Ints
    coverage: Floats  # (stretches, 2)
    breaks: Floats  # where one arc takes over from another, within a stretch


class Interpolant:
    """Where arcs overlap, the later in the list rules. Pieces are worked out as they are needed."""

    def __init__(self, file: str, arcs: Sequence[SmoothArc], body: Body, pole: Epoch) -> None:
        self.file, self.arcs, self.body, self.pole = file, arcs, body, pole
        self.epochs = joined([arc.epochs for arc in arcs])
        self._counts = np.array([len(arc.position) for arc in arcs])
        self._firsts = np.cumsum(self._counts) - self._counts
        self._arc_of = np.repeat(np.arange(len(arcs)), self._counts)
        self._is_last = np.diff(self._arc_of, append=len(arcs)) > 0
        steps = np.append(self.epochs[1:].since(self.epochs[:-1]), 0.0)
        self._widths = np.where(self._is_last, LONGEST_SEAM, steps)
        self._position = np.vstack([arc.position for arc in arcs])
        self._velocity = np.vstack([arc.velocity for arc in arcs])
        self._excess = np.vstack([arc.stated_velocity for arc in arcs]) - self._velocity
        self._velocity_error = np.concatenate([arc.velocity_error for arc in arcs])
        count = len(self._position)
        self._pieces = hermite.Pieces(np.empty((count, hermite.TERMS, 3)), np.zeros(count))
        self._is_ready = np.zeros(-(-count // _BLOCK), bool)

    def timeline(self, epoch: Epoch) -> Timeline:
        seconds = self.epochs.since(epoch)
        spans = np.array([[arc.start.since(epoch), arc.stop.since(epoch)] for arc in self.arcs])
        edges = np.unique(np.append(seconds, spans))
        edges = edges[(spans.min() <= edges) & (edges <= spans.max())]
        rows, onward = np.full(len(edges), NO_ROW), np.zeros(len(edges), bool)
        for first, count, span in zip(self._firsts, self._counts, spans, strict=True):
            low, high = np.searchsorted(edges, span)
            own = np.searchsorted(seconds[first : first + count], edges[low : high + 1], "right")
            own = first + np.maximum(own - 1, 0)
            rows[low:high], onward[low:high] = own[:-1], True
            if not onward[high]:  # or else an earlier arc goes on from there
                rows[high] = own[-1]
        edges, rows, onward = (part[rows != NO_ROW] for part in (edges, rows, onward))
        ends = ~onward & (np.diff(edges, append=np.inf) > LONGEST_SEAM)
        coverage = np.column_stack([edges[np.roll(ends, 1)], edges[ends]])
        changes = (np.diff(self._arc_of[rows]) != 0) & ~ends[:-1]
        return Timeline(seconds, edges, rows, coverage, edges[1:][changes])

    def states(self, rows: Ints, later: Floats) -> tuple[Floats, Floats]:
        """So many seconds `later` than these rows."""
        self._prepare(rows)
        position, velocity = np.empty((2, len(rows), 3))
        for block in engine.slices(len(rows), engine.NUMPY_BLOCK):
            some, width = rows[block], self._widths[rows[block]]
            share = later[block] / width
            weights = np.stack(hermite.basis(2 * share - 1, hermite.TERMS), axis=1)
            moved, slope = np.moveaxis(weights @ self._pieces.series[some], 1, 0)
            position[block] = self._position[some] + moved
            velocity[block] = slope * (2 / width[:, None])
            # Velocities that the positions do not bear out are still the file's own.
            velocity[block] += self.blended(self._excess, some, later[block])
        return position, velocity

    def blended(self, values: Floats, rows: Ints, later: Floats) -> Floats:
        """A vector for each row, along the straight line to the next."""
        step = values[rows + ~self._is_last[rows]] - values[rows]
        return np.asarray(values[rows] + (later / self._widths[rows])[:, None] * step)

    def errors(self, rows: Ints) -> Floats:
        """In km, as estimated, between each of these rows and the next."""
        self._prepare(rows)
        from_velocity = self._velocity_error[rows] * self._widths[rows] / 4
        return np.asarray(_MARGIN * (self._pieces.error[rows] + from_velocity))

    @cached_property
    def _rows(self) -> hermite.StateRows:
        """On a clock that runs on from each arc to the next, even if they overlap."""
        since = self.epochs.since(self.epochs[self._firsts[self._arc_of]])
        lengths = since[self._is_last] + LONGEST_SEAM
        seconds = since + (np.cumsum(lengths) - lengths)[self._arc_of]
        return hermite.StateRows(seconds, self._position, self._velocity)

    def _gravity(self, position: Floats) -> Floats:
        return j2_gravity(position, self.body.mu, self.body.oblateness)

    def _prepare(self, wanted: Ints) -> None:
        """In fixed blocks, so that a state does not depend on which others are asked for."""
        for block in np.unique(wanted[~self._is_ready[wanted // _BLOCK]] // _BLOCK).tolist():
            rows = np.arange(block * _BLOCK, min((block + 1) * _BLOCK, len(self._position)))
            with np.errstate(all="ignore"):
                for row in rows[self._is_last[rows]].tolist():
                    self._pieces.series[row] = hermite.taylor_piece(
                        self._velocity[row], self._gravity(self._position[row]), LONGEST_SEAM
                    )
                if (rows := rows[~self._is_last[rows]]).size:
                    first, count = (of[self._arc_of[rows]] for of in (self._firsts, self._counts))
                    self._pieces.series[rows], self._pieces.error[rows] = hermite.pieces(
                        self._rows, rows, first, first + count - 1, self._gravity
                    )
            self._is_ready[block] = True
