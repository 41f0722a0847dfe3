"""One orbit's flight plan, as a chain of segments. Each is a new start of the same method.

The state and the mass at the epoch are those before any burn at the epoch. Forwards the burns are
flown, and backwards they are undone. At the very time of an impulse the state is the one after it.
Segments are laid only as far as they are needed, and where they lie does not depend on that.
"""

from __future__ import annotations

import math
import threading
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from mainprob.base.arrays import Floats, Ints
from mainprob.burns import Burn
from mainprob.errors import InputError, OrbitError
from mainprob.orbit import Orbit
from mainprob.orbit.flight_plan import TOUCHING, earliest_start, overlap
from mainprob.propagation import burn_geometry
from mainprob.propagation.solver import Restart, Solver
from mainprob.theory.twobody.angles import TURN
from mainprob.theory.twobody.conic import Conic, conic_from_state


@dataclass(frozen=True)
class FlightSegment:
    """A coast or a finite burn. Its solver's times count from its end nearer the epoch."""

    start: float
    solver: Solver
    mass: float  # 1 if it is not known
    dv: float  # so far; negative for what has been undone
    acceleration: float = 0.0
    flow: float = 0.0  # the share of its mass that goes in a second

    def totals(self, seconds: Floats) -> tuple[Floats, Floats]:
        """Δv and mass."""
        elapsed = seconds - self.start
        burnt = -np.log1p(-self.flow * elapsed) / self.flow if self.flow else elapsed
        return self.dv + self.acceleration * burnt, self.mass * (1 - self.flow * elapsed)

    def end(self, sign: int, far: float) -> float:
        """When the orbit ends, if it does before this time of the flight; or else infinite."""
        span = np.array([[min(far - self.start, 0.0)], [max(far - self.start, 0.0)]])
        return self.start + float(self.solver.ends(*span)[int(sign > 0), 0])


@dataclass(frozen=True)
class FlownBurn:
    """The part of a burn that lies on one side of the epoch."""

    burn: Burn
    start: float
    stop: float
    dv: float
    fuel: float
    conic_after: Conic | None  # None if the orbit ends within it


class HalfFlight:
    """The segments on one side of the epoch. Distances are times without their sign."""

    def __init__(
        self, orbit: Orbit, burns: Sequence[Burn], plain: Solver, row: int, sign: int
    ) -> None:
        """`orbit` is this `row` of those that `plain` moves without burns."""
        self.orbit, self.sign, self._plain, self._row = orbit, sign, plain, row
        starts = [(burn, float(earliest_start(burn, orbit.epoch))) for burn in burns]
        if sign > 0:
            self._waiting = [(b, t) for b, t in starts if t >= 0 or t + b.seconds > 0]
        else:
            self._waiting = [(b, t) for b, t in reversed(starts) if t < 0]
        self._found: float | None = None  # the time of the next burn's apsis or node
        self._lock = threading.RLock()
        self.flown: list[FlownBurn] = []
        self._advances = [0.0]  # of θ at the start of each segment, once asked for

    @cached_property
    def segments(self) -> list[FlightSegment]:
        solver = self._plain.restarted(self.orbit, Restart(self._row))
        return [FlightSegment(0.0, solver, self.orbit.mass or 1.0, 0.0)]

    def fly_to(self, distance: float) -> None:
        with self._lock, np.errstate(all="ignore"):
            while self._waiting and (near := self._next_edge(distance)) is not None:
                if math.isfinite(self.segments[-1].end(self.sign, near)):
                    self._waiting = []
                else:
                    self._fly(near)

    def _next_edge(self, distance: float) -> float | None:
        """The time at which the next burn is met, if that is within this distance."""
        (burn, start), coast, sign = self._waiting[0], self.segments[-1], self.sign
        near = sign * max(start if sign > 0 else -start - burn.seconds, sign * coast.start)
        if burn.event and near <= distance:
            near = self._time_of_event(burn, coast, near)
        return near if sign * near <= distance and math.isfinite(near) else None

    def _time_of_event(self, burn: Burn, coast: FlightSegment, after: float) -> float:
        if self._found is None:
            self._plain.reach.check_span(self.orbit, self._plain.name, np.array(after))
            found = coast.start + burn_geometry.time_of_event(
                burn, coast.solver, after - coast.start
            )
            stop = found + burn.seconds
            for later, start in self._waiting[1:] if math.isfinite(found) else ():
                if not later.event and start < stop - TOUCHING:
                    raise overlap(later, burn, start, stop)
            self._found = found
        return self._found

    def _fly(self, near: float) -> None:
        (burn, start), coast = self._waiting[0], self.segments[-1]
        start = near if burn.event else start
        state = self._state(coast, near)
        if burn.seconds:
            far = start + burn.seconds if self.sign > 0 else start
            added = self._thrust(burn, start, near, far, state)
        else:
            far, added = near, [self._impulse(burn, near, state)]
        last = added[-1]
        dv, mass = last.totals(np.array(far))
        change = abs(float(dv) - coast.dv), abs(float(mass) - coast.mass)
        after = None if last.acceleration else last.solver.orbit.conic
        if self.sign < 0:
            after = conic_from_state(*state, self.orbit.body.mu)
        self.flown.append(FlownBurn(burn, min(near, far), max(near, far), *change, after))
        self.segments.extend(added)
        self._waiting, self._found = [] if last.acceleration else self._waiting[1:], None

    def _impulse(self, burn: Burn, time: float, state: tuple[Floats, Floats]) -> FlightSegment:
        coast, (frame, unit) = self.segments[-1], burn_geometry.pointing(burn, self.orbit, time)
        change = burn_geometry.after_impulse if self.sign > 0 else burn_geometry.before_impulse
        velocity = change(*state, frame, burn.stated_dv * unit)
        if np.isnan(velocity).any():
            raise InputError(f"{burn.place}: dv: no state before it leads to the one at the epoch")
        mass = coast.mass * burn.mass_ratio**self.sign
        solver = self._solver(burn, time, (state[0], velocity), mass)
        return FlightSegment(time, solver, mass, coast.dv + self.sign * burn.stated_dv)

    def _thrust(
        self, burn: Burn, ignition: float, near: float, far: float, state: tuple[Floats, Floats]
    ) -> list[FlightSegment]:
        """The burn, and the coast after it unless the orbit ends first."""
        coast, (frame, unit) = self.segments[-1], burn_geometry.pointing(burn, self.orbit, ignition)
        acceleration, flow = burn.rates(coast.mass, near - ignition)
        self._plain.reach.check_span(self.orbit, self._plain.name, np.array(far))
        # A hair beyond its end, so that the state there is still the burn's own.
        cutoff = abs(far - near) * (1 + 1e-12) + 1e-9
        solver = self._solver(
            burn, near, state, coast.mass, (cutoff, flow, frame, *acceleration * unit)
        )
        burning = FlightSegment(near, solver, coast.mass, coast.dv, acceleration, flow)
        if math.isfinite(burning.end(self.sign, far)):
            return [burning]
        dv, mass = map(float, burning.totals(np.array(far)))
        return [
            burning,
            FlightSegment(far, self._solver(burn, far, self._state(burning, far), mass), mass, dv),
        ]

    @staticmethod
    def _state(segment: FlightSegment, time: float) -> tuple[Floats, Floats]:
        position, velocity = segment.solver.states_at(np.array([[time - segment.start]]))
        return position[0, 0], velocity[0, 0]

    def _solver(
        self, burn: Burn, time: float, state: tuple[Floats, Floats], mass: float,
        thrust: tuple[float, ...] = (),
    ) -> Solver:  # fmt: skip
        orbit = self.orbit
        try:
            conic = Orbit.from_state(*state, orbit.body).conic
        except OrbitError as error:
            raise InputError(f"{burn.place}: it leaves no orbit: {error.faults[0].cause}") from None
        later = replace(orbit, conic=conic, epoch=orbit.epoch and orbit.epoch.plus(time))
        return self._plain.restarted(later, Restart(self._row, (orbit.mass or 1.0) / mass, thrust))

    def pieces(self, seconds: Floats) -> Iterator[tuple[FlightSegment, Ints]]:
        """Each segment that has some of these times, and their places. All are on this side."""
        self.fly_to(float(np.abs(seconds).max()))
        segments = self.segments[:]
        edges = self.sign * np.array([segment.start for segment in segments[1:]])
        numbers = np.searchsorted(edges, self.sign * seconds, "right" if self.sign > 0 else "left")
        for number in np.unique(numbers).tolist():
            yield segments[number], np.flatnonzero(numbers == number)

    def end(self, distance: float) -> float:
        """When the orbit ends, if it does within this distance; or else infinite."""
        self.fly_to(distance)
        last = self.segments[-1]
        if self.sign * last.start > distance:
            return self.sign * math.inf
        return last.end(self.sign, self.sign * distance)

    def _advance_before(self, number: int) -> float:
        """θ is counted on across a burn, whatever that does to the node."""
        with self._lock:
            while (known := len(self._advances)) <= number:
                before, segment = self.segments[known - 1 : known + 1]
                gained = before.solver.advance_at(np.array([segment.start - before.start]))
                self._advances.append(self._advances[-1] + float(gained[0]))
            return self._advances[number]

    def advance_at(self, time: float) -> float:
        ((segment, _),) = self.pieces(np.array([time]))
        before = self._advance_before(
            next(n for n, one in enumerate(self.segments) if one is segment)
        )
        return before + float(segment.solver.advance_at(np.array([time - segment.start]))[0])

    def seconds_at(self, advance: Floats) -> Floats:
        """NaN where θ never gets so far."""
        wanted, time, limit = (
            float(np.abs(advance).max()),
            0.0,
            min(self._plain.reach.seconds, 1e12),
        )
        while (
            self._waiting
            and time < limit
            and (left := wanted - self.sign * self.advance_at(self.sign * time)) >= 0
        ):
            motion = float(self.segments[-1].solver.orbit.mean_motion)
            time = min(time + 1 + (max(left, TURN / 16) / motion if motion else time), limit)
            self.fly_to(time)
        segments = self.segments[:]
        edges = self.sign * np.array(list(map(self._advance_before, range(len(segments)))))
        numbers, seconds = np.searchsorted(edges, self.sign * advance, "right") - 1, advance * 0
        for number in np.unique(numbers).tolist():
            own, segment = numbers == number, segments[number]
            within = advance[own] - self.sign * edges[number]
            seconds[own] = segment.start + segment.solver.seconds_at(within[None])[0]
        return seconds
