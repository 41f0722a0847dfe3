"""Method `perturbed`: the real forces, integrated in arcs by `theory.perturbed`.

A `Track` holds the arcs of some orbits, from their epochs in one direction of time. It lays them in
legs, as far as they are needed. Every leg's start is kept, and so are the arcs of the latest legs.
Memory therefore stays flat, and a search that asks again and again about one stretch of time costs
little. An arc depends only on the one before, so how the legs are cut changes no state.
"""

from __future__ import annotations

import bisect
import threading
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from mainprob import engine
from mainprob.aliases import Floats, Ints, Mask
from mainprob.bodies import EARTH
from mainprob.earth.frames import fixed_rotation
from mainprob.errors import PropagationError
from mainprob.forces import DEFAULT_FORCES, Forces
from mainprob.orbit.orbit import Orbit
from mainprob.propagation import cost, solver_class
from mainprob.propagation.forces import ForceModel
from mainprob.propagation.solver import Fill, Restart, Solver, own
from mainprob.propagation.validity import OrbitWarning, ValidityLimit, stale_element_set
from mainprob.quantities import DAY, YEAR
from mainprob.theory.angles import TURN, wrap
from mainprob.theory.conic import conic_from_state, state_from_conic
from mainprob.theory.perturbed import arc
from mainprob.theory.perturbed.arc import (
    ARC_SIZE,
    ENDED,
    FLYING,
    POSITION,
    START,
    STATUS,
    TIME,
    IntegratorState,
    walk,
)
from mainprob.theory.perturbed.model import NO_TABLES
from mainprob.time.epoch import Epoch

Walk = Callable[..., None]  # `arc.walk`, or the kernel's
# Room for an orbit's arcs in a leg: at first, and at most for all of a track's orbits.
_FIRST_ROOM, _ARCS_A_LEG = 96, 2048
_LONGEST_LEG = 64 * DAY  # for which the tables are worked out ahead
_MOST_KEPT_BYTES = 24 * 2**20
_EQUATORIAL = 0.05  # sin i
_MOST_STEPS = 50
# A corner is where two arcs meet: its time, position, velocity and advance.
_STATE, _ADVANCE = slice(1, 7), 7
# The trial run of `matched_to_sgp4`. Its times are uneven, to keep step with no orbit, and
# one day in place of three would double the error. Its field has every order that a low orbit
# resonates with.
_MATCHING_TIMES = np.sort(-3 * DAY * (np.arange(1, 33) * 0.618034 % 1))
_MATCHING_DEGREE = 16
_LARGEST_MATCHING = 1e-4  # of the speed; more means that SGP4 fails on this orbit
_KERNEL_BATCH = 50  # orbits in one call of the kernel
_SAME_AXES = np.eye(3)
_FAILURES = {
    arc.STUCK: "perturbed finds no arc short enough at t = {:.9g} s: the forces are too violent",
    arc.HIT_MOON: "the orbit strikes the Moon at about t = {:,.0f} s",
}


class Perturbed(Solver):
    """Every force of the orbit, on a track for each batch of orbits and each side of the epoch."""

    name = "perturbed"
    limit = ValidityLimit(1e7, "it would run for many minutes, and mean little", 100 * YEAR)
    has_kernel = has_forces = keeps_arcs = flies_thrust = True

    def __init__(self, orbit: Orbit, threads: int, fineness: float = 1.0) -> None:
        """The arcs are `fineness` times shorter than they need be, to estimate the error."""
        super().__init__(orbit, threads)
        self.forces = ForceModel(orbit, fineness)
        self.ending = "re-enters" if orbit.body.is_earth else "reaches the surface"
        self._states: Floats | None = None
        # Of arcs, for later calls. With any, all the orbits share one track on each side.
        self.kept_bytes = _MOST_KEPT_BYTES if orbit.size == 1 else 0
        self._tracks: dict[float, Track] = {}
        self._lock = threading.Lock()
        # By side of the epoch and by orbit: how far it has been followed, and where it ended.
        self._followed = np.full((2, orbit.size), -1.0)
        self._ended = np.full((2, orbit.size), np.inf)

    def restarted(self, orbit: Orbit, restart: Restart) -> Perturbed:
        later = Perturbed(orbit, 1)
        later.forces = self.forces.restarted(orbit, restart)
        return later

    def range_warnings(self, earliest: Floats, latest: Floats) -> list[OrbitWarning]:
        self.forces.record_use(earliest, latest)
        if self.orbit.element_set is None:
            return []
        days = np.zeros(self.orbit.size) + np.maximum(-earliest, latest) / DAY
        return [stale_element_set(days)]

    def model(self) -> str:
        return self.forces.description()

    @property
    def states(self) -> Floats:
        """The position and velocity that each orbit starts from: shape (orbits, 6)."""
        if self._states is None:  # no cached_property, whose lock Python 3.11 shares among objects
            conic = matched_to_sgp4(self.orbit, self.threads).conic
            self._states = np.hstack(state_from_conic(conic, self.orbit.body.mu)).reshape(-1, 6)
        return self._states

    def fill(self, seconds: Floats, position: Floats, velocity: Floats) -> None:
        self.in_ascending_order(partial(self._fill, _SAME_AXES), seconds, position, velocity)

    def fill_in(self, frame: str, frozen: Epoch | None) -> Fill | None:
        """In axes that stand still, an arc is turned once for all its rows."""
        turn = fixed_rotation(frame, self.orbit.require_dated_earth(f"frame {frame}"), frozen)
        if turn is None:
            return None
        return partial(self.in_ascending_order, partial(self._fill, turn))

    def _fill(self, turn: Floats, keys: Floats, position: Floats, velocity: Floats) -> None:
        turns = np.empty((self.orbit.size, 3, 3))
        turns[:] = turn

        def fill(walk: Walk, track: Track) -> None:
            rows = track.rows
            times = keys[rows] if len(keys) > 1 else keys
            track.fill(walk, StateRequest(times, turns[rows], position[rows], velocity[rows]))

        self._on_tracks(fill, keys[:, 0], keys[:, -1], keys.shape[1])
        for side, row in zip(*np.nonzero(self._ended < np.inf), strict=True):
            times, end = own(keys, row), self._ended[side, row]
            beyond = times >= end if side else times < -end
            position[row, beyond] = velocity[row, beyond] = np.nan

    def keep_only(self, earliest: Floats, latest: Floats) -> None:
        """Free the arcs of the legs that hold nothing between these times."""
        for track in self._tracks.values():
            track.keep_only(earliest, latest)

    def may_have_ended(self) -> bool:
        return bool((self._ended < np.inf).any())

    def ends(self, earliest: Floats, latest: Floats) -> Floats:
        far = np.array([np.zeros(self.orbit.size) - earliest, np.zeros(self.orbit.size) + latest])

        def follow(walk: Walk, track: Track) -> None:
            side, rows = int(track.sign > 0), track.rows
            unknown = (self._followed[side, rows] <= far[side, rows]) & np.isinf(
                self._ended[side, rows]
            )
            track.follow(walk, track.sign * np.where(unknown, far[side, rows], -1.0))

        self._on_tracks(follow, earliest, latest, 0)
        return np.where(self._ended <= far, self._ended, np.inf) * [[-1.0], [1.0]]

    def seconds_at(self, advance: Floats) -> Floats:
        conic, n = self.orbit.conic, np.reshape(self.orbit.mean_motion, (-1, 1))
        # Past the asymptote there is nothing to find, however long the search.
        asymptote = np.arccos(-1 / np.maximum(np.reshape(conic.e, (-1, 1)), 1))
        escaped = (n == 0) & (np.abs(np.reshape(conic.f, (-1, 1)) + advance) >= asymptote)
        advance = np.where(escaped, 0.0, advance)
        rough = np.clip(advance / np.where(n > 0, n, 1e-4), -self.limit.seconds, self.limit.seconds)
        seconds = self._by_angles(
            lambda angles, keys: angles.seconds_at(keys, self.limit.seconds), advance, rough
        )
        return np.where(escaped, np.nan, seconds)

    def advance_at(self, seconds: Floats) -> Floats:
        rows = np.broadcast_to(seconds, self.orbit.size)[:, None]
        return self._by_angles(ArcAngles.advance_at, rows, rows)[:, 0]

    def _by_angles(
        self, convert: Callable[[ArcAngles, Floats], Floats], keys: Floats, seconds: Floats
    ) -> Floats:
        """Convert times or advances, which lie at about these `seconds`. Zero stays zero."""
        out = np.zeros(keys.shape)

        def work(walk: Walk, track: Track) -> None:
            if (here := track.sign * keys[track.rows] > 0).any():
                found = convert(ArcAngles(walk, track), np.where(here, keys[track.rows], 0.0))
                out[track.rows][here] = found[here]

        self._on_tracks(work, seconds.min(axis=1), seconds.max(axis=1), keys.shape[1])
        return out

    def _on_tracks(
        self, work: Callable[[Walk, Track], None], earliest: Floats, latest: Floats, count: int
    ) -> None:
        """Work on the track of each batch, on each side of the epoch that these times need."""
        size, sides = self.orbit.size, {-1.0: earliest, 1.0: latest}
        signs = [sign for sign, used in ((-1.0, earliest < 0), (1.0, latest >= 0)) if used.any()]

        def task(rows: slice) -> None:
            for sign in signs:
                track = self._tracks.get(sign)
                track = track or Track(self.forces, rows, starts[rows], sign, self.kept_bytes)
                if self.kept_bytes:
                    self._tracks[sign] = track
                with np.errstate(all="ignore"):  # an arc that fails is done again
                    work(walk, track)
                self._learn(track, sides[sign])

        with self._lock:  # the threads of a job share one orbit's tracks
            starts = self.states
            walk, batch, threads = self._path(earliest, latest, count)
            # As many batches for each thread.
            batch = -(-size // (threads * -(-size // (threads * batch))))
            engine.run_all(
                task, list(engine.slices(size, size if self.kept_bytes else batch)), threads
            )

    def _path(self, earliest: Floats, latest: Floats, count: int) -> tuple[Walk, int, int]:
        """Choose numpy or the kernel: return the walk, the orbits in a batch, and the threads."""
        if not engine.is_in_use(self.name):
            new = np.maximum(-earliest, latest)
            if self._tracks:
                new = np.maximum(-earliest - self._followed[0], latest - self._followed[1]).clip(0)
            seconds = cost.of_perturbed(self.orbit, self.forces.model, count, np.nan_to_num(new))
            if not engine.use_compiled(self.name, seconds, self.orbit.size * count):
                return walk, cost.NUMPY_BATCH, 1
        from mainprob.theory.perturbed import kernel

        return kernel.walk, _KERNEL_BATCH, self.threads

    def _learn(self, track: Track, wanted: Floats) -> None:
        """Record how far a track got and which orbits ended, and raise if a wanted arc failed."""
        side, rows = int(track.sign > 0), track.rows
        reached, status = track.sign * track.fronts[:, TIME], track.fronts[:, STATUS]
        self._followed[side, rows] = np.maximum(self._followed[side, rows], reached)
        for row in np.flatnonzero(status).tolist():
            at = rows.start + row
            if status[row] == arc.ENDED:
                # An orbit that starts under the floor still has its state at the epoch.
                self._ended[side, at] = max(abs(track.fronts[row, arc.ALOFT]), 1e-9)
            elif reached[row] <= track.sign * np.broadcast_to(wanted, self.orbit.size)[at]:
                cause = _FAILURES[int(status[row])].format(track.sign * reached[row])
                raise PropagationError(self.orbit.place(at) + cause)


def matched_to_sgp4(orbit: Orbit, threads: int) -> Orbit:
    """Scale the speed of orbits from element sets, so that they keep SGP4's pace under the forces.

    SGP4's state lacks the short waves of the tesserals, the Sun and the Moon. As an osculating
    state its period is therefore wrong, by kilometres a day. What the set does know is where the
    object was in the days that it was fitted to. So the orbit is run back over those, and the slope
    of SGP4's lead along the track gives the error of the mean motion: δn/n = −3 a v δv / μ.
    """
    if orbit.element_set is None or orbit.is_matched or orbit.body != EARTH:
        return orbit
    from mainprob.theory.sgp4 import ElementSet

    forces = orbit.forces or DEFAULT_FORCES
    degree = min(forces.gravity, _MATCHING_DEGREE)
    order = forces.order and min(forces.order, degree)
    # Both run without drag, since a difference in that would be taken for one in the period.
    forces = Forces(
        gravity=degree,
        order=order,
        sun=forces.sun,
        moon=forces.moon,
        tides=False,
        drag=0.0,
        radiation=0.0,
    )
    sets = ElementSet(*orbit.element_set.T)
    sets = sets._replace(bstar=0 * sets.bstar)
    trial = replace(orbit, forces=forces, element_set=np.transpose(sets), is_matched=True)
    try:
        leading = solver_class("sgp4")(trial, threads).states_at(_MATCHING_TIMES[None])[0]
        position, velocity = Perturbed(trial, threads).states_at(_MATCHING_TIMES[None])
    except PropagationError:
        return orbit
    lead = np.vecdot(leading - position, velocity) / np.vecdot(velocity, velocity)  # seconds
    centred = _MATCHING_TIMES - _MATCHING_TIMES.mean()
    slope = (lead @ centred / (centred @ centred)).reshape(orbit.shape)
    conic, mu = orbit.conic, orbit.body.mu
    position, velocity = state_from_conic(conic, mu)
    change = -slope * mu * conic.p_over_a / (3 * conic.p * np.vecdot(velocity, velocity))
    change = np.where(np.abs(change) < _LARGEST_MATCHING, change, 0.0)  # and 0 for NaN
    conic = conic_from_state(position, velocity * (1 + change[..., None]), mu)
    return replace(orbit, conic=conic, is_matched=True)


class StateRequest(NamedTuple):
    """The times to read from the arcs, each orbit's rotation, and the arrays to fill."""

    keys: Floats
    turns: Floats
    position: Floats
    velocity: Floats


_NO_STATES = StateRequest(np.empty((1, 0)), *np.empty((3, 0, 0, 0)))


@dataclass(eq=False)
class Leg:
    """The arcs that one call of the walk laid. `arcs` is None once they have been dropped."""

    start: Floats  # a row of `IntegratorState` for each orbit
    stops: Floats
    going: Mask
    room: int
    end: Floats
    counts: Ints
    arcs: Floats | None

    def holds(self, earliest: Floats, latest: Floats) -> bool:
        """Whether an orbit has an arc here between its two times."""
        low, high = np.sort([self.start[:, TIME], self.end[:, TIME]], axis=0)
        return bool((self.going & (low <= latest) & (earliest <= high)).any())


class Track:
    """The arcs of a batch of orbits, forwards from their epochs if `sign` is 1, or backwards."""

    def __init__(
        self, forces: ForceModel, rows: slice, states: Floats, sign: float, keep: int
    ) -> None:
        """The latest `keep` bytes of arcs are kept, and others are dropped once they are read."""
        self.forces, self.rows, self.sign, self.keep = forces, rows, sign, keep
        # How far each orbit has been laid: a row of `IntegratorState` for each.
        self.fronts = np.zeros((len(states), len(IntegratorState._fields)))
        self.fronts[:, _STATE] = states
        self.fronts[:, IntegratorState._fields.index("share")] = 1
        self.legs: list[Leg] = []
        self.advances = [np.zeros(len(states))]  # of θ at the start of each leg, once asked for
        self._kept: deque[Leg] = deque()
        self._kept_bytes, self._room = 0, _FIRST_ROOM

    def fill(self, walk: Walk, request: StateRequest) -> None:
        """Write the states at the times on this side of the epoch, up to each orbit's end.

        An orbit whose times are NaN is left out.
        """
        ends = request.keys[:, 0], request.keys[:, -1]
        near, far = ends if self.sign > 0 else (-ends[1], -ends[0])
        first = bisect.bisect_left(self.legs, True, key=lambda leg: self._reaches(leg.end, near))
        for leg in self.legs[first:]:
            if (self.sign * leg.start[:, TIME] > far).all():
                return
            if leg.holds(*ends):
                self._read(walk, leg, request)
        self.follow(walk, self.sign * far, request)

    def _reaches(self, fronts: Floats, distance: Floats) -> bool:
        return bool((self.sign * fronts[:, TIME] >= distance).any())

    def follow(self, walk: Walk, stops: Floats, request: StateRequest = _NO_STATES) -> None:
        """Lay legs until every orbit is past its stop or has ended."""
        sign, ahead = self.sign, _LONGEST_LEG if self.forces.is_dated else np.inf
        while True:
            reached = sign * self.fronts[:, TIME]
            going = (self.fronts[:, STATUS] == FLYING) & (reached <= sign * stops)
            if not going.any():
                return
            last = np.where(going, np.minimum(sign * stops, reached + ahead), reached)
            leg = Leg(
                self.fronts,
                sign * last,
                going,
                self._room,
                self.fronts,
                np.empty(0, np.int64),
                None,
            )
            self._lay(walk, leg, request)
            self.legs.append(leg)
            self.fronts = leg.end
            if self._room in leg.counts:
                self._room = max(self._room, min(4 * self._room, _ARCS_A_LEG // len(leg.end)))

    def arcs_of(self, walk: Walk, leg: Leg) -> Floats:
        return self._lay(walk, leg, _NO_STATES) if leg.arcs is None else leg.arcs

    def _read(self, walk: Walk, leg: Leg, request: StateRequest) -> None:
        if leg.arcs is None:
            self._lay(walk, leg, request)
        else:
            spacecraft = np.empty((len(leg.end), 0))
            behind = np.full(len(leg.end), -self.sign * np.inf)  # so that no arc is laid
            walk(
                self.forces.model,
                NO_TABLES,
                spacecraft,
                self.sign,
                behind,
                leg.end,
                leg.arcs,
                leg.counts,
                *request,
            )

    def _lay(self, walk: Walk, leg: Leg, request: StateRequest) -> Floats:
        fronts, sign = leg.start.copy(), self.sign
        counts = np.zeros(len(fronts), np.int64)
        tables, spacecraft = self.forces.between(self.rows, fronts[:, TIME], leg.stops)
        stops = np.where(leg.going, leg.stops, -sign * np.inf)
        arcs = np.empty((len(fronts), leg.room, ARC_SIZE))
        walk(self.forces.model, tables, spacecraft, sign, stops, fronts, arcs, counts, *request)
        leg.end, leg.counts = fronts, counts
        if self.keep:
            leg.arcs = arcs[:, : counts.max()].copy()
            self._kept.append(leg)
            self._kept_bytes += leg.arcs.nbytes
            while self._kept_bytes > self.keep:
                self._drop(self._kept[0])
        return arcs

    def keep_only(self, earliest: Floats, latest: Floats) -> None:
        for leg in [leg for leg in self._kept if not leg.holds(earliest, latest)]:
            self._drop(leg)

    def _drop(self, leg: Leg) -> None:
        assert leg.arcs is not None
        self._kept.remove(leg)
        self._kept_bytes, leg.arcs = self._kept_bytes - leg.arcs.nbytes, None


class ArcAngles:
    """The advance of θ along a track, for spans in revolutions.

    θ is the argument of latitude, so a revolution runs from node to node. Within 3° of the equator
    the Moon moves the node about too freely for that, and θ advances as it does there under J2
    alone. Beyond an orbit's end θ goes on at its last rate, so that a long span just stops there.

    Times and advances have a row for each orbit, and lie on the track's side of the epoch.
    """

    def __init__(self, walk: Walk, track: Track) -> None:
        self.walk, self.track, self.sign = walk, track, track.sign
        track.keep = _MOST_KEPT_BYTES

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
        has_ended = self.track.fronts[:, STATUS, None] != FLYING
        beyond = np.where(has_ended, before[..., TIME] + wanted / _rate(before), np.nan)
        return np.where(found, seconds, beyond)

    def _follow_to(self, advance: Floats, limit: float) -> None:
        track, mu = self.track, self.track.forces.model.mu
        while True:
            left = advance - self.sign * self._advance_before(len(track.legs))
            reached = self.sign * track.fronts[:, TIME]
            going = (left >= 0) & (track.fronts[:, STATUS] == FLYING) & (reached <= limit)
            if not going.any():
                return
            # No more than it would take on a circle here, or at the orbit's mean pace.
            r = np.linalg.norm(track.fronts[:, 1:4], axis=1)
            per_a = 2 / r - np.sum(track.fronts[:, 4:7] ** 2, axis=1) / mu
            more = 0.9 * left / np.sqrt(mu * np.maximum(1 / r, per_a) ** 3)
            stops = np.where(going, np.minimum(reached + more, limit), -1.0)
            track.follow(self.walk, self.sign * stops)

    def _advance_before(self, leg: int) -> Floats:
        advances = self.track.advances
        while len(advances) <= leg:
            advances.append(self._corners(len(advances) - 1)[:, -1, _ADVANCE].copy())
        return advances[leg]

    def _corners(self, number: int) -> Floats:
        """Return the corners of one leg. An orbit with fewer arcs repeats its last."""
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
        """Return the corners before and after each time or advance; beyond the last, it twice."""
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
            for row, corners in enumerate(self._corners(number)):
                places = np.searchsorted(self.sign * corners[:, field], far[row], "right")
                here, places = places > 0, places[places > 0]
                before[row, here] = corners[places - 1]
                after[row, here] = corners[np.minimum(places, len(corners) - 1)]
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
        """Return the advance of θ from one state to another, at most an arc further on."""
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
    """Return the angular rate of the position, which is nearly that of θ."""
    r, v = states[..., 1:4], states[..., 4:7]
    return np.asarray(np.linalg.norm(np.cross(r, v), axis=-1) / np.vecdot(r, r))
