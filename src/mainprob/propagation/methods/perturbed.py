"""Method `perturbed`."""

import threading
from collections.abc import Callable
from functools import cached_property, partial

import numpy as np

from mainprob import engine
from mainprob.base.arrays import Floats
from mainprob.earth.frames import fixed_turn
from mainprob.errors import PropagationError
from mainprob.orbit import Orbit
from mainprob.propagation import ranges
from mainprob.propagation.force_advice import Advice
from mainprob.propagation.force_model import ForceModel
from mainprob.propagation.solver import Fill, Restart, Solver, own
from mainprob.propagation.track import StateRequest, Track, Walk
from mainprob.propagation.track_angles import ArcAngles
from mainprob.theory.perturbed import arc, arcs
from mainprob.theory.perturbed.arcs import STATUS, TIME
from mainprob.theory.twobody.conic import state_from_conic
from mainprob.time.scales import Epoch

# Orbits that go together. For one call of the kernel; and for numpy, which spreads the cost of a
# call over them.
_KERNEL_BATCH, _NUMPY_BATCH = 50, 64
_SAME_AXES = np.eye(3)
_FAILURES = {
    arc.STUCK: "perturbed finds no arc short enough at t = {:.9g} s: the forces are too violent",
    arc.HIT_MOON: "the orbit strikes the Moon at about t = {:,.0f} s",
}


class Perturbed(Solver):
    name = "perturbed"
    reach = ranges.Reach(1e7, "it would run for many minutes, and mean little", 100 * ranges.YEAR)
    has_kernel = flies_thrust = True

    def __init__(self, orbit: Orbit, threads: int, fineness: float = 1.0) -> None:
        """The arcs are `fineness` times shorter than they need be, to estimate the error."""
        super().__init__(orbit, threads)
        self.forces = ForceModel(orbit, fineness)
        self.ending = "re-enters" if orbit.body.is_earth else "reaches the surface"
        self._tracks: dict[float, Track] = {}
        self._lock = threading.Lock()
        # By side of the epoch and by orbit: how far it has been followed, and where it ended.
        self._followed = np.full((2, orbit.size), -1.0)
        self._ended = np.full((2, orbit.size), np.inf)

    def restarted(self, orbit: Orbit, restart: Restart) -> "Perturbed":
        later = Perturbed(orbit, 1)
        later.forces = self.forces.restarted(orbit, restart)
        return later

    @classmethod
    def notes(cls, orbit: Orbit) -> list[str]:
        return Advice(orbit).notes()

    def doubts(self, earliest: Floats, latest: Floats) -> list[ranges.Doubt]:
        self.forces.record_use(earliest, latest)
        if self.orbit.metadata.element_set is None:
            return []
        days = np.zeros(self.orbit.size) + np.maximum(-earliest, latest) / 86400
        return [ranges.stale_element_set(days)]

    def omissions(self) -> list[str]:
        return Advice(self.orbit).omissions()

    def surprises(self) -> list[str]:
        return Advice(self.orbit).surprises()

    def model(self) -> str:
        return self.forces.description()

    @cached_property
    def states(self) -> Floats:
        return np.hstack(state_from_conic(self.orbit.conic, self.orbit.body.mu)).reshape(-1, 6)

    def numpy_seconds(self, count: int, farthest: Floats) -> float:
        orbit, model = self.orbit, self.forces.model
        # Roughly: an eccentric orbit takes more arcs a revolution, and a high one fewer degrees.
        a_radian = np.maximum(
            1 / 3 + 1.5 * orbit.conic.e, (model.degree / 70) * model.radius / orbit.conic.p
        )
        laid = 2 + (a_radian * orbit.mean_motion + model.is_dated / 43200) * np.abs(farthest)
        calls = laid.max() * -(-orbit.size // _NUMPY_BATCH) * (3e-3 + 1e-5 * model.degree)
        each = 1.5e-4 + 3e-7 * model.degree * (model.order + 2)
        return float(
            calls + laid.sum() * (orbit.size / laid.size) * each + 1.2e-6 * orbit.size * count
        )

    def fill(self, seconds: Floats, position: Floats, velocity: Floats) -> None:
        self.in_ascending_order(partial(self._fill, _SAME_AXES), seconds, position, velocity)

    def fill_in(self, frame: str, frozen: Epoch | None) -> Fill | None:
        """In axes that stand still, an arc is turned once for all its rows."""
        turn = fixed_turn(frame, self.orbit.require_dated_earth(f"frame {frame}"), frozen)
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
        rough = np.clip(advance / np.where(n > 0, n, 1e-4), -self.reach.seconds, self.reach.seconds)
        seconds = self._by_angles(
            lambda angles, keys: angles.seconds_at(keys, self.reach.seconds), advance, rough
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
                track = track or Track(self.forces, rows, self.states[rows], sign, keep=size == 1)
                if size == 1:
                    self._tracks[sign] = track
                with np.errstate(all="ignore"):  # an arc that fails is done again
                    work(walk, track)
                self._learn(track, sides[sign])

        with self._lock:  # the threads of a job share one orbit's tracks
            walk, batch, threads = self._path(earliest, latest, count)
            # As many batches for each thread.
            batch = -(-size // (threads * -(-size // (threads * batch))))
            engine.run_all(task, list(engine.slices(size, batch)), threads)

    def _path(self, earliest: Floats, latest: Floats, count: int) -> tuple[Walk, int, int]:
        """The walk, the most orbits in a batch, and the threads."""
        if not engine.is_in_use(self.name):
            new = np.maximum(-earliest, latest)
            if self._tracks:
                new = np.maximum(-earliest - self._followed[0], latest - self._followed[1]).clip(0)
            cost = self.numpy_seconds(count, new)
            if not engine.use_compiled(self.name, cost, self.orbit.size * count):
                return arcs.walk, _NUMPY_BATCH, 1
        from mainprob.theory.perturbed import kernel

        return kernel.walk, _KERNEL_BATCH, self.threads

    def _learn(self, track: Track, wanted: Floats) -> None:
        side, rows = int(track.sign > 0), track.rows
        reached, status = (
            track.sign * track.integrator_states[:, TIME],
            track.integrator_states[:, STATUS],
        )
        self._followed[side, rows] = np.maximum(self._followed[side, rows], reached)
        for row in np.flatnonzero(status).tolist():
            at = rows.start + row
            if status[row] == arc.ENDED:
                self._ended[side, at] = reached[row]
            elif reached[row] <= track.sign * np.broadcast_to(wanted, self.orbit.size)[at]:
                cause = _FAILURES[int(status[row])].format(track.sign * reached[row])
                raise PropagationError(self.orbit.place(at) + cause)
