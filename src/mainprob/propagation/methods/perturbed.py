"""Method `perturbed`."""

import threading
from collections.abc import Callable
from functools import cached_property, partial

import numpy as np

from mainprob import engine
from mainprob.arrays import Floats
from mainprob.earth.frames import from_pole
from mainprob.earth.time import Epoch
from mainprob.errors import PropagationError
from mainprob.orbit import Orbit
from mainprob.propagation import ranges
from mainprob.propagation.force_advice import Advice
from mainprob.propagation.force_model import ForceModel
from mainprob.propagation.solver import Fill, Solver, own
from mainprob.propagation.track import Request, Track, Walk
from mainprob.propagation.track_angles import Angles
from mainprob.theory.perturbed import arc, arcs, sizing
from mainprob.theory.perturbed.arcs import STATUS, TIME
from mainprob.theory.twobody.conic import state_from_conic

# Orbits that go together. For one call of the kernel; and for numpy, which spreads the cost of a
# call over them.
_KERNEL_BATCH, _NUMPY_BATCH = 16, 64
_FAILURES = {
    arc.STUCK: "perturbed finds no arc short enough at t = {:.9g} s: the forces are too violent",
    arc.HIT_MOON: "the orbit strikes the Moon at about t = {:,.0f} s",
}


class Perturbed(Solver):
    name = "perturbed"
    reach = ranges.Reach(1e7, "it would run for many minutes, and mean little", 100 * ranges.YEAR)
    has_kernel = True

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

    @classmethod
    def notes(cls, orbit: Orbit) -> list[str]:
        return Advice(orbit).notes()

    def omissions(self) -> list[str]:
        return Advice(self.orbit).omissions()

    def surprises(self) -> list[str]:
        return Advice(self.orbit).surprises()

    def model(self) -> str:
        return self.forces.description()

    @cached_property
    def states(self) -> Floats:
        return np.hstack(state_from_conic(self.orbit.conic, self.orbit.body.mu)).reshape(-1, 6)

    @cached_property
    def _arcs_a_second(self) -> Floats:
        """Roughly, on average: as on the circle of the same period, or an arc in half a day."""
        model, n = self.forces.model, np.atleast_1d(self.orbit.mean_motion)
        r = np.cbrt(model.mu / np.maximum(n, 1e-12) ** 2)
        e = np.minimum(self.orbit.conic.e, 1)
        return np.asarray(sizing.pace(model, r, 0.0) * (1 + 3 * e) + model.is_dated / 43200)

    def numpy_seconds(self, count: int, farthest: Floats) -> float:
        orbits, model = self.orbit.size, self.forces.model
        each = 1 + self._arcs_a_second * np.abs(farthest)
        calls = float(np.max(each)) * -(-orbits // _NUMPY_BATCH) * (1.6e-3 + 1e-5 * model.degree)
        terms = model.degree * (model.order + 2)
        return float(calls + np.sum(each) * (1e-4 + 2e-7 * terms) + 1.2e-6 * orbits * count)

    def fill(self, seconds: Floats, position: Floats, velocity: Floats) -> None:
        self.in_ascending_order(self._fill, seconds, position, velocity)

    def fill_in(self, frame: str, frozen: Epoch | None) -> Fill:
        """Each batch is turned on its own thread, while it is still in the cache."""
        epoch = self.orbit.require_dated_earth(f"frame {frame}")

        def turn(rows: slice, keys: Floats, position: Floats, velocity: Floats) -> None:
            start = epoch[rows] if epoch.shape else epoch
            position[:], velocity[:] = from_pole(frame, start, keys, position, velocity, frozen)

        return partial(self.in_ascending_order, partial(self._fill, finish=turn))

    def _fill(
        self, keys: Floats, position: Floats, velocity: Floats,
        finish: Callable[[slice, Floats, Floats, Floats], None] | None = None,
    ) -> None:  # fmt: skip
        def request(rows: slice) -> Request:
            return keys[rows] if len(keys) > 1 else keys, position[rows], velocity[rows]

        def finished(rows: slice) -> None:
            for row in rows.start + np.flatnonzero(np.isfinite(self._ended[:, rows]).any(axis=0)):
                times, (before, after) = own(keys, row), self._ended[:, row]
                beyond = (times < -before) | (times >= after)
                position[row, beyond] = velocity[row, beyond] = np.nan
            if finish:
                finish(rows, *request(rows))

        def fill(walk: Walk, track: Track) -> None:
            track.fill(walk, request(track.rows))

        self._on_tracks(fill, keys[:, 0], keys[:, -1], keys.shape[1], finished)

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
        return self._by_angles(Angles.advance_at, rows, rows)[:, 0]

    def _by_angles(
        self, convert: Callable[[Angles, Floats], Floats], keys: Floats, seconds: Floats
    ) -> Floats:
        """Convert times or advances, which lie at about these `seconds`. Zero stays zero."""
        out = np.zeros(keys.shape)

        def work(walk: Walk, track: Track) -> None:
            if (here := track.sign * keys[track.rows] > 0).any():
                found = convert(Angles(walk, track), np.where(here, keys[track.rows], 0.0))
                out[track.rows][here] = found[here]

        self._on_tracks(work, seconds.min(axis=1), seconds.max(axis=1), keys.shape[1])
        return out

    def _on_tracks(
        self, work: Callable[[Walk, Track], None], earliest: Floats, latest: Floats, count: int,
        finished: Callable[[slice], None] | None = None,
    ) -> None:  # fmt: skip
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
            if finished:
                finished(rows)

        with self._lock:  # the threads of a job share one orbit's tracks
            walk, batch, threads = self._path(earliest, latest, count)
            # As many batches for each thread.
            batch = -(-size // (threads * -(-size // (threads * batch))))
            engine.run_all(task, list(engine.slices(size, batch)), threads)

    def _path(self, earliest: Floats, latest: Floats, count: int) -> tuple[Walk, int, int]:
        """The walk, the most orbits in a batch, and the threads."""
        done = np.maximum(self._followed, 0) if self.orbit.size == 1 else np.zeros((2, 1))
        new = np.maximum(-earliest - done[0], 0) + np.maximum(latest - done[1], 0)
        if not engine.use_compiled(
            self.name, self.numpy_seconds(count, new), self.orbit.size * count
        ):
            return arcs.walk, _NUMPY_BATCH, 1
        from mainprob.theory.perturbed import kernel

        return kernel.walk, _KERNEL_BATCH, self.threads

    def _learn(self, track: Track, wanted: Floats) -> None:
        side, rows = int(track.sign > 0), track.rows
        reached, status = track.sign * track.marks[:, TIME], track.marks[:, STATUS]
        self._followed[side, rows] = np.maximum(self._followed[side, rows], reached)
        for row in np.flatnonzero(status).tolist():
            at = rows.start + row
            if status[row] == arc.ENDED:
                self._ended[side, at] = reached[row]
            elif reached[row] <= track.sign * np.broadcast_to(wanted, self.orbit.size)[at]:
                cause = _FAILURES[int(status[row])].format(track.sign * reached[row])
                raise PropagationError(self.orbit.place(at) + cause)
