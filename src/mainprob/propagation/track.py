"""The arcs of some orbits, from their epochs in one direction, laid out as far as they are needed.

They are laid in legs. Every leg's start is kept, and the arcs of the latest legs, so that memory
stays flat and a search that asks again and again about one stretch of time costs little. An arc
depends only on the one before, so how the legs are cut changes no state.
"""

import bisect
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mainprob.base.arrays import Floats, Ints, Mask
from mainprob.propagation.force_model import ForceModel
from mainprob.theory.perturbed.arc import ARC_SIZE, FLYING, IntegratorState
from mainprob.theory.perturbed.arcs import STATUS, TIME
from mainprob.theory.perturbed.model import DAY, NO_TABLES

Walk = Callable[..., None]  # `arcs.walk`, or the kernel's


class StateRequest(NamedTuple):
    """See `arcs.walk`."""

    keys: Floats
    turns: Floats
    position: Floats
    velocity: Floats


_NO_STATES = StateRequest(np.empty((1, 0)), *np.empty((3, 0, 0, 0)))
# Room for an orbit's arcs in a leg: at first, and at most for all of a track's orbits.
_FIRST_ROOM, _ARCS_A_LEG = 96, 2048
_LONGEST_LEG = 64 * DAY  # for which the tables are worked out ahead
_MOST_KEPT_BYTES = 24 * 2**20


@dataclass
class Leg:
    start: Floats  # a row of `IntegratorState` for each orbit
    stops: Floats
    going: Mask
    room: int
    end: Floats
    counts: Ints
    arcs: Floats | None


class Track:
    def __init__(
        self, forces: ForceModel, rows: slice, states: Floats, sign: float, keep: bool
    ) -> None:
        """Without `keep`, the arcs are dropped as soon as they have been read."""
        self.forces, self.rows, self.sign, self.keep = forces, rows, sign, keep
        self.integrator_states = np.zeros((len(states), len(IntegratorState._fields)))
        (
            self.integrator_states[:, 1:7],
            self.integrator_states[:, IntegratorState._fields.index("share")],
        ) = states, 1
        self.legs: list[Leg] = []
        self.advances = [np.zeros(len(states))]  # of θ at the start of each leg, once asked for
        self._kept: deque[Leg] = deque()
        self._kept_bytes, self._room = 0, _FIRST_ROOM

    def fill(self, walk: Walk, request: StateRequest) -> None:
        """The states at the times on this side of the epoch, up to each orbit's end."""
        ends = request.keys[:, 0], request.keys[:, -1]
        near, far = ends if self.sign > 0 else (-ends[1], -ends[0])
        first = bisect.bisect_left(self.legs, True, key=lambda leg: self._reaches(leg.end, near))
        for leg in self.legs[first:]:
            if (self.sign * leg.start[:, TIME] > far).all():
                return
            self._read(walk, leg, request)
        self.follow(walk, self.sign * far, request)

    def _reaches(self, integrator_states: Floats, distance: Floats) -> bool:
        return bool((self.sign * integrator_states[:, TIME] >= distance).any())

    def follow(self, walk: Walk, stops: Floats, request: StateRequest = _NO_STATES) -> None:
        """Lay legs until every orbit is past its stop or has ended."""
        sign, ahead = self.sign, _LONGEST_LEG if self.forces.is_dated else np.inf
        while True:
            reached = sign * self.integrator_states[:, TIME]
            going = (self.integrator_states[:, STATUS] == FLYING) & (reached <= sign * stops)
            if not going.any():
                return
            last = np.where(going, np.minimum(sign * stops, reached + ahead), reached)
            leg = Leg(
                self.integrator_states,
                sign * last,
                going,
                self._room,
                self.integrator_states,
                np.empty(0, np.int64),
                None,
            )
            self._lay(walk, leg, request)
            self.legs.append(leg)
            self.integrator_states = leg.end
            if self._room in leg.counts:
                self._room = max(self._room, min(4 * self._room, _ARCS_A_LEG // len(leg.end)))

    def arcs_of(self, walk: Walk, leg: Leg) -> Floats:
        return self._lay(walk, leg, _NO_STATES) if leg.arcs is None else leg.arcs

    def _read(self, walk: Walk, leg: Leg, request: StateRequest) -> None:
        if leg.arcs is None:
            self._lay(walk, leg, request)
        else:
            spacecraft_rows, behind = (
                np.empty((len(leg.end), 0)),
                np.full(len(leg.end), -self.sign * np.inf),
            )
            walk(
                self.forces.model,
                NO_TABLES,
                spacecraft_rows,
                self.sign,
                behind,
                leg.end,
                leg.arcs,
                leg.counts,
                *request,
            )

    def _lay(self, walk: Walk, leg: Leg, request: StateRequest) -> Floats:
        integrator_states, counts, sign = (
            leg.start.copy(),
            np.zeros(len(leg.start), np.int64),
            self.sign,
        )
        tables, spacecraft_rows = self.forces.between(
            self.rows, integrator_states[:, TIME], leg.stops
        )
        stops = np.where(leg.going, leg.stops, -sign * np.inf)
        arcs = np.empty((len(integrator_states), leg.room, ARC_SIZE))
        walk(
            self.forces.model,
            tables,
            spacecraft_rows,
            sign,
            stops,
            integrator_states,
            arcs,
            counts,
            *request,
        )
        leg.end, leg.counts = integrator_states, counts
        if self.keep:
            leg.arcs = arcs
            self._kept.append(leg)
            self._kept_bytes += leg.arcs.nbytes
            while self._kept_bytes > _MOST_KEPT_BYTES:
                oldest = self._kept.popleft()
                assert oldest.arcs is not None
                self._kept_bytes, oldest.arcs = self._kept_bytes - oldest.arcs.nbytes, None
        return arcs
