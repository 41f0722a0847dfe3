"""The advance of θ along a track, for spans in revolutions.

θ is the argument of latitude, so a revolution runs from node to node. Within 3° of the equator the
Moon moves the node about too freely for that, and θ advances as it does there under J2 alone.
Beyond an orbit's end θ goes on at its last rate, so that a long span just stops there.
"""

import bisect

import numpy as np

from mainprob.base.arrays import Floats
from mainprob.propagation.solver import Solver
from mainprob.propagation.track import StateRequest, Track, Walk
from mainprob.theory.perturbed.arc import ENDED, FLYING, POSITION, START
from mainprob.theory.perturbed.arcs import STATUS, TIME
from mainprob.theory.twobody.angles import TURN, wrap
from mainprob.theory.twobody.conic import conic_from_state

_EQUATORIAL = 0.05  # sin i
_MOST_STEPS = 50
# A corner is where two arcs meet: its time, position, velocity and advance.
_STATE, _ADVANCE = slice(1, 7), 7


class ArcAngles:
    """Times and advances have a row for each orbit, and lie on the track's side of the epoch."""

    def __init__(self, walk: Walk, track: Track) -> None:
        self.walk, self.track, self.sign = walk, track, track.sign
        track.keep = True

    def advance_at(self, seconds: Floats) -> Floats:
        self.track.follow(self.walk, self.sign * np.abs(seconds).max(axis=1))
        before, after = self._corners_around(seconds, TIME)
        found = after[..., TIME] != before[..., TIME]
        within = self._advance(before, self._states(np.where(found, seconds, 0.0)))
        beyond = (seconds - before[..., TIME]) * _rate(before)
        return np.asarray(before[..., _ADVANCE] + np.where(found, within, beyond))

    def seconds_at(self, advance: Floats, limit: float) -> Floats:
        """NaN where θ does not get so far within `limit` seconds."""
        self._follow_to(np.abs(advance).max(axis=1), limit)
        before, after = self._corners_around(advance, _ADVANCE)
        low, high = before[..., TIME], after[..., TIME]
        found, wanted = low != high, advance - before[..., _ADVANCE]
        share = wanted / (after[..., _ADVANCE] - before[..., _ADVANCE])
        seconds, done = np.where(found, low + (high - low) * share, 0.0), ~found | (wanted == 0)
        for _ in range(_MOST_STEPS):
            states = self._states(seconds)
            step = (wanted - self._advance(before, states)) / _rate(states)
            ahead = self.sign * step > 0
            low, high = np.where(ahead, seconds, low), np.where(ahead, high, seconds)
            close = np.abs(step) <= 1e-8 + 1e-15 * np.abs(seconds)
            trusted = close | ((seconds + step - low) * (high - seconds - step) > 0)
            seconds = np.where(done, seconds, np.where(trusted, seconds + step, (low + high) / 2))
            if (done := done | close).all():
                break
        has_ended = self.track.integrator_states[:, STATUS, None] != FLYING
        beyond = np.where(has_ended, before[..., TIME] + wanted / _rate(before), np.nan)
        return np.where(found, seconds, beyond)

    def _follow_to(self, advance: Floats, limit: float) -> None:
        track, mu = self.track, self.track.forces.model.mu
        while True:
            left = advance - self.sign * self._advance_before(len(track.legs))
            reached = self.sign * track.integrator_states[:, TIME]
            going = (
                (left >= 0) & (track.integrator_states[:, STATUS] == FLYING) & (reached <= limit)
            )
            if not going.any():
                return
            # No more than it would take on a circle here, or at the orbit's mean pace.
            r = np.linalg.norm(track.integrator_states[:, 1:4], axis=1)
            per_a = 2 / r - np.sum(track.integrator_states[:, 4:7] ** 2, axis=1) / mu
            more = 0.9 * left / np.sqrt(mu * np.maximum(1 / r, per_a) ** 3)
            stops = np.where(going, np.minimum(reached + more, limit), -1.0)
            track.follow(self.walk, self.sign * stops)

    def _advance_before(self, leg: int) -> Floats:
        advances = self.track.advances
        while len(advances) <= leg:
            advances.append(self._corners(len(advances) - 1)[:, -1, _ADVANCE].copy())
        return advances[leg]

    def _corners(self, number: int) -> Floats:
        """Those of one leg. An orbit with fewer arcs than the others repeats its last."""
        leg = self.track.legs[number]
        arcs, end = self.track.arcs_of(self.walk, leg), leg.end[:, :_ADVANCE].copy()
        if (ended := leg.end[:, STATUS] == ENDED).any():  # its state is that of a whole arc
            last = np.where(ended, end[:, TIME] * (1 - 1e-14), leg.start[:, TIME] / 2)
            end[ended] = self._states(last[:, None])[ended, 0]
        corners = np.zeros((len(end), leg.counts.max() + 1, _ADVANCE + 1))
        corners[..., :_ADVANCE] = end[:, None]
        rows, places = np.nonzero(np.arange(corners.shape[1]) < leg.counts[:, None])
        corners[rows, places, TIME] = arcs[rows, places, START]
        corners[rows, places, _STATE] = arcs[rows, places, POSITION : POSITION + 6]
        corners[:, 0, _ADVANCE] = self._advance_before(number)
        corners[:, 1:, _ADVANCE] = self._advance(corners[:, :-1], corners[:, 1:])
        corners[..., _ADVANCE] = np.cumsum(corners[..., _ADVANCE], axis=1)
        return corners

    def _corners_around(self, keys: Floats, field: int) -> tuple[Floats, Floats]:
        """Before and after each time or advance; the last corner twice, for one beyond it."""
        legs, far = self.track.legs, np.abs(keys)
        before, after = np.zeros((2, *keys.shape, _ADVANCE + 1))

        def at_start(leg: int) -> Floats:
            values = self._advance_before(leg) if field == _ADVANCE else legs[leg].start[:, TIME]
            return self.sign * values[:, None]

        first = bisect.bisect_left(
            range(1, len(legs)), True, key=lambda n: bool((at_start(n) > far).any())
        )
        for number in range(first, len(legs)):
            if (at_start(number) > far).all():
                break
            for row, own in enumerate(self._corners(number)):
                places = np.searchsorted(self.sign * own[:, field], far[row], "right")
                here, places = places > 0, places[places > 0]
                before[row, here] = own[places - 1]
                after[row, here] = own[np.minimum(places, len(own) - 1)]
        return before, after

    def _states(self, seconds: Floats) -> Floats:
        """As corners without an advance; NaN at times that the track does not hold."""
        position, velocity = np.empty((2, *seconds.shape, 3))

        def fill(keys: Floats, position: Floats, velocity: Floats) -> None:
            position[:] = velocity[:] = np.nan
            unturned = np.tile(np.eye(3), (len(keys), 1, 1))
            self.track.fill(self.walk, StateRequest(keys, unturned, position, velocity))

        # The epoch itself belongs to the track that runs forwards.
        Solver.in_ascending_order(
            fill, np.where(seconds == 0, self.sign * 1e-300, seconds), position, velocity
        )
        return np.concatenate([seconds[..., None], position, velocity], axis=-1)

    def _advance(self, one: Floats, other: Floats) -> Floats:
        """From one state to another that is at most an arc further on."""
        model, sign = self.track.forces.model, self.sign
        (r0, v0), (r1, v1) = ((state[..., 1:4], state[..., 4:7]) for state in (one, other))
        first, second = conic_from_state(r0, v0, model.mu), conic_from_state(r1, v1, model.mu)
        normal = np.cross(r0, v0) / np.sqrt(model.mu * first.p)[..., None]
        swept = np.arctan2(sign * np.vecdot(np.cross(r0, r1), normal), np.vecdot(r0, r1))
        swept = sign * np.where(swept < -1, swept + TURN, swept)
        swept = swept * (1 + model.oblateness / first.p**2 * first.c**2)
        exact = swept + wrap(second.theta - first.theta - swept)
        return np.asarray(np.where(np.minimum(first.s, second.s) > _EQUATORIAL, exact, swept))


def _rate(states: Floats) -> Floats:
    """Of θ, nearly."""
    r, v = states[..., 1:4], states[..., 4:7]
    return np.asarray(np.linalg.norm(np.cross(r, v), axis=-1) / np.vecdot(r, r))
