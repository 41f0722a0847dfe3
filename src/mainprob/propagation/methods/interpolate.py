"""Method `interpolate`: the states of an ephemeris file itself, between its rows."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from typing import Protocol

import numpy as np

from mainprob.base.arrays import Floats, Ints
from mainprob.earth.frames import pole_to_gcrf
from mainprob.errors import InputError, PropagationError, located
from mainprob.orbit import Orbit
from mainprob.propagation import ranges
from mainprob.propagation.interpolation.interpolant import Interpolant
from mainprob.propagation.solver import Solver, own
from mainprob.theory.twobody.angles import wrap
from mainprob.time.scales import Epoch

SLACK = 3e-6  # seconds beyond a file's ends; dates are rounded to the microsecond
LARGEST_ERROR = 0.01  # km, as estimated, without a warning
_SAMPLES_A_ROW = 4  # so that θ gains under half a turn between two
_LEAST_SINE = 0.02  # nearer the equator, the node swings too fast to count θ from


class _ListedStates(Protocol):
    """What a reader leaves in an orbit's `metadata.trajectory`."""

    is_dated: bool
    start: Epoch  # of the orbit, or what stands in for it
    interpolant: Interpolant

    def covariances_at(
        self, seconds: Floats, states: Callable[[Floats], tuple[Floats, Floats]]
    ) -> Floats: ...


class Interpolate(Solver):
    name = "interpolate"
    reach = ranges.Reach(np.inf, "")
    flies_impulses = False

    def __init__(self, orbit: Orbit, threads: int) -> None:
        super().__init__(orbit, threads)
        self.notes(orbit)

    @classmethod
    def notes(cls, orbit: Orbit) -> list[str]:
        if orbit.metadata.trajectory is None:
            raise InputError(
                "method interpolate needs the states of an ephemeris (an OEM, an SP3, an STK or "
                "Starlink file, or a table of dated states), and this orbit came from none"
            )
        return []

    @cached_property
    def _objects(self) -> list[_FileMotion]:
        pairs = enumerate(self._trajectories)
        return [_FileMotion(one, self.orbit, row) for row, one in pairs]

    @property
    def _trajectories(self) -> list[_ListedStates]:
        assert self.orbit.metadata.trajectory is not None
        return list(self.orbit.metadata.trajectory.ravel())

    def model(self) -> str:
        return "the states of an ephemeris file, interpolated"

    def fill(self, seconds: Floats, position: Floats, velocity: Floats) -> None:
        for row, one in enumerate(self._objects):
            position[row], velocity[row] = one.states(own(seconds, row))

    def covariances(self, seconds: Floats) -> Floats:
        """The file's own, in the axes of the pole: shape (orbits, times, 6, 6)."""
        found = []
        for row, (one, listed) in enumerate(zip(self._objects, self._trajectories, strict=True)):
            with located(one.place + one.interpolant.file):
                found.append(listed.covariances_at(own(seconds, row), one.states))
        return np.array(found)

    def coverage(self) -> list[Floats]:
        return [one.timeline.coverage for one in self._objects]

    def breaks(self, earliest: Floats, latest: Floats) -> list[Floats]:
        return [
            one.timeline.breaks[(low <= one.timeline.breaks) & (one.timeline.breaks <= high)]
            for one, low, high in self._spans(earliest, latest)
        ]

    def impulses(self, earliest: Floats, latest: Floats) -> list[Floats]:
        """Two segments seldom agree to the last digit, so each join counts as a jump."""
        return self.breaks(earliest, latest)

    def doubts(self, earliest: Floats, latest: Floats) -> list[ranges.Doubt]:
        spans = self._spans(earliest, latest)
        errors, times = np.transpose([one.largest_error(*span) for one, *span in spans])
        worst = int(np.argmax(errors))
        coarse = (
            f"near {self._objects[worst].date(times[worst])} the file's rows are too far apart, "
            "or too rough, to interpolate to better than about {:,.0f} m; if that is a burn, "
            "an OEM that is cut there would do better"
        )
        stops = np.array([one.resumes_after(high) for one, _, high in spans])
        first = int(np.argmax(np.isfinite(stops)))
        gap = np.isfinite(stops).any() and (
            f"the run ends at a gap in the file, on {self._objects[first].date(spans[first][2])}; "
            f"for the states after it, start at {self._objects[first].date(stops[first])}"
        )
        return [
            ranges.Doubt(errors > LARGEST_ERROR, coarse, 1000 * errors),
            ranges.Doubt(np.isfinite(stops), gap or "", np.zeros(len(stops))),
        ]

    def seconds_at(self, advance: Floats) -> Floats:
        return np.array([one.seconds_at(own(advance, n)) for n, one in enumerate(self._objects)])

    def advance_at(self, seconds: Floats) -> Floats:
        spans = self._spans(seconds, seconds)
        return np.concatenate([one.advance_at(np.array([time]))[0] for one, time, _ in spans])

    def _spans(self, earliest: Floats, latest: Floats) -> list[tuple[_FileMotion, float, float]]:
        ends = (np.broadcast_to(end, self.orbit.size).tolist() for end in (earliest, latest))
        return list(zip(self._objects, *ends, strict=True))


class _FileMotion:
    """An interpolant, with the times and the axes of one of the orbits."""

    def __init__(self, trajectory: _ListedStates, orbit: Orbit, row: int) -> None:
        self.interpolant = interpolant = trajectory.interpolant
        self.place, self.is_dated = orbit.place(row), trajectory.is_dated
        self.epoch = trajectory.start
        self.timeline, self.turn = interpolant.timeline(self.epoch), np.eye(3)
        if orbit.frame is not None:
            self.turn = pole_to_gcrf(interpolant.pole) @ np.linalg.inv(pole_to_gcrf(self.epoch))

    def date(self, seconds: float) -> str:
        if not self.is_dated or abs(seconds) > 1e10:
            return f"t = {seconds:.12g} s"
        return str(self.epoch.plus(seconds)).replace(".000000", "")

    def rows_at(self, seconds: Floats) -> Ints:
        """The row whose piece rules at each time."""
        starts, stops = self.timeline.coverage.T
        stretch = np.maximum(np.searchsorted(starts - SLACK, seconds, "right") - 1, 0)
        inside = np.clip(seconds, starts[stretch], stops[stretch])
        for first in np.flatnonzero(np.abs(seconds - inside) > SLACK)[:1]:
            raise self._refusal(float(seconds[first]), int(stretch[first]))
        return self.timeline.rows[np.searchsorted(self.timeline.edges, inside, "right") - 1]

    def _refusal(self, seconds: float, stretch: int) -> InputError:
        coverage, file = self.timeline.coverage, self.interpolant.file
        when = self.date(seconds)
        if coverage[0, 0] < seconds < coverage[-1, 1]:
            stop, start = map(self.date, (coverage[stretch, 1], coverage[stretch + 1, 0]))
            cause = f"has a gap or a manoeuvre from {stop} to {start}, which is never crossed"
        else:
            start, stop = map(self.date, (coverage[0, 0], coverage[-1, 1]))
            cause = f"runs from {start} to {stop}; to go beyond it, take another method, or fit"
        return InputError(f"{self.place}there is no state at {when} to interpolate: {file} {cause}")

    def states(self, seconds: Floats) -> tuple[Floats, Floats]:
        rows = self.rows_at(seconds)
        position, velocity = self.interpolant.states(rows, seconds - self.timeline.seconds[rows])
        for lost in np.flatnonzero(~np.isfinite(self.interpolant.errors(rows)))[:1]:
            raise PropagationError(
                f"{self.place}no orbit joins the rows around {self.date(seconds[lost])}"
            )
        return position @ self.turn, velocity @ self.turn

    def largest_error(self, earliest: float, latest: float) -> tuple[float, float]:
        """In km, and about when. A run at one of the file's own rows has none."""
        self.rows_at(np.array([earliest, latest]))
        edges = self.timeline.edges
        low = max(int(np.searchsorted(edges, earliest + SLACK, "right")) - 1, 0)
        high = np.searchsorted(edges, latest - SLACK)
        errors = np.append(self.interpolant.errors(self.timeline.rows[low:high]), 0.0)
        return min(errors.max(), 1e6), edges[low + errors.argmax()]

    def resumes_after(self, seconds: float) -> float:
        """Where the states go on, if a gap starts at this time."""
        stops, starts = self.timeline.coverage.ravel()[1:-1].reshape(-1, 2).T
        return float(starts[np.abs(stops - seconds) <= SLACK].min(initial=np.inf))

    @cached_property
    def _advances(self) -> tuple[Floats, Floats, Floats]:
        """Times all along the file, θ within a turn, and its advance since the epoch."""
        seconds, (starts, stops) = self.timeline.edges, self.timeline.coverage.T
        stretch = np.searchsorted(starts, 0.0, "right") - 1
        seconds = seconds[(starts[stretch] <= seconds) & (seconds <= stops[stretch])]
        places = np.arange((len(seconds) - 1) * _SAMPLES_A_ROW + 1) / _SAMPLES_A_ROW
        seconds = np.interp(places, np.arange(len(seconds)), seconds)
        phases = self._phase(seconds)[0]
        advances = np.unwrap(phases)
        return seconds, phases, advances - np.interp(0.0, seconds, advances)

    def advance_at(self, seconds: Floats) -> tuple[Floats, Floats]:
        """Of θ since the epoch, and its rate."""
        times, phases, advances = self._advances
        phase, rate = self._phase(seconds)
        if seconds.min() < times[0] - SLACK or seconds.max() > times[-1] + SLACK:
            raise InputError(f"{self.place}revolutions are not counted across a gap; give a time")
        near = np.minimum(np.searchsorted(times, seconds), len(times) - 1)
        return advances[near] + wrap(phase - phases[near]), rate

    def seconds_at(self, advance: Floats) -> Floats:
        times, _, advances = self._advances
        for beyond in advance[(advance < advances[0] - 1e-9) | (advance > advances[-1] + 1e-9)][:1]:
            low, high, asked = np.degrees([advances[0], advances[-1], beyond])
            raise InputError(
                f"{self.place}an advance of {asked:.6g}° leaves {self.interpolant.file}, whose "
                f"states reach from {low:.6g}° to {high:.6g}° without a gap"
            )
        seconds = np.interp(advance, advances, times)
        for _ in range(5):  # Newton's method, from between two samples
            reached, rate = self.advance_at(seconds)
            seconds = np.clip(seconds + (advance - reached) / rate, times[0], times[-1])
        return np.asarray(seconds)

    @cached_property
    def _fixed_node(self) -> Floats | None:
        momentum = np.cross(*self.states(np.zeros(1)))[0]
        if np.hypot(*momentum[:2]) > _LEAST_SINE * np.linalg.norm(momentum):
            return None
        return np.array([1.0, 0.0, 0.0])

    def _phase(self, seconds: Floats) -> tuple[Floats, Floats]:
        """The argument of latitude θ, and its rate."""
        position, velocity = self.states(seconds)
        momentum = np.cross(position, velocity)
        node = np.cross([0, 0, 1], momentum) if self._fixed_node is None else self._fixed_node
        size = np.linalg.norm(momentum, axis=-1)
        sine = np.vecdot(np.cross(node, position), momentum) / size
        return np.arctan2(sine, np.vecdot(node, position)), size / np.vecdot(position, position)
