"""The flight of an orbit's burns, by any method.

A flight plan becomes a chain of segments, and each segment is a new start of the same method. The
state and the mass at the epoch are those before any burn at the epoch. Forwards the burns are
flown, and backwards they are undone. At the very time of an impulse the state is the one after it.
Segments are laid only as far as they are needed, and where they lie does not depend on that.

All vectors are in the true-of-date frame of the orbit's epoch.
"""

from __future__ import annotations

import math
import threading
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from mainprob.aliases import Floats, Ints
from mainprob.burns import (
    APSIDES,
    LOCAL_FRAMES,
    MEAN_APSIDES,
    OWN_AXES,
    TOUCHING,
    Burn,
    earliest_start,
    overlap,
)
from mainprob.errors import InputError, OrbitError
from mainprob.messages import warn
from mainprob.orbit.orbit import Orbit
from mainprob.propagation.averaging import mean_anomaly_at
from mainprob.propagation.solver import Restart, Solver, own
from mainprob.propagation.validity import OrbitWarning
from mainprob.theory.angles import TURN, wrap
from mainprob.theory.conic import Conic, conic_from_state, local_axes
from mainprob.theory.perturbed.model import INERTIAL, RTN, TNW
from mainprob.theory.roots import zeros_between

_ROUND, _EQUATORIAL = 1e-5, 1e-6  # e and sin i, below which there is no apsis or node
_SAMPLES_A_REVOLUTION = 48
_MEAN_JUST_PASSED = 0.01  # radians; a burn at a mean apsis moves that apsis by less
_LARGEST_RIPPLE = TURN / 10  # from a true apsis to the mean one, without a warning
_JUST_PASSED = 1e-6  # of a revolution; an event so soon is where the orbit already is
# What a solver with burns takes over from the one without.
_INHERITED = (
    "name",
    "limit",
    "usual_arc",
    "has_kernel",
    "has_forces",
    "is_closed_form",
    "keeps_arcs",
    "flies_thrust",
)


def flying(orbit: Orbit, plain: Solver) -> Solver:
    """Wrap `plain`, which knows of no burn, in a solver that flies those that its method can."""
    burns = [burn for burn in orbit.burns if plain.can_fly(burn)]
    return Manoeuvring(orbit, plain, burns) if burns else plain


class Manoeuvring(Solver):
    """A method on orbits that have burns: a `HalfFlight` for each orbit and side of its epoch."""

    def __init__(self, orbit: Orbit, plain: Solver, burns: list[Burn]) -> None:
        super().__init__(orbit, plain.threads)
        self.plain = plain
        for flag in _INHERITED:
            setattr(self, flag, getattr(plain, flag))
        self.ending = plain.ending or (
            "reaches the surface" if any(b.seconds for b in burns) else None
        )
        self._flights = [
            {sign: HalfFlight(one, burns, plain, row, sign) for sign in (-1, 1)}
            for row, one in enumerate(orbit.coasting().each())
        ]

    def _sides(self, row: int, keys: Floats) -> Iterator[tuple[HalfFlight, Ints]]:
        """The epoch belongs to the side after it."""
        for sign, here in ((-1, keys < 0), (1, keys >= 0)):
            if here.any():
                yield self._flights[row][sign], np.flatnonzero(here)

    def pieces(self, seconds: Floats) -> Iterator[tuple[int, Ints, FlightSegment, Floats]]:
        """Yield each orbit's row, with the columns and the times that lie on each segment."""
        for row in range(self.orbit.size):
            times = own(seconds, row)
            for flight, columns in self._sides(row, times):
                for segment, places in flight.pieces(times[columns]):
                    yield row, columns[places], segment, times[columns[places]]

    def fill(self, seconds: Floats, position: Floats, velocity: Floats) -> None:
        for row, columns, segment, times in self.pieces(seconds):
            states = segment.solver.states_at(times[None] - segment.start)
            position[row, columns], velocity[row, columns] = states[0][0], states[1][0]

    def totals(self, seconds: Floats) -> Floats:
        totals = np.empty((2, self.orbit.size, seconds.shape[1]))
        for row, columns, segment, times in self.pieces(seconds):
            totals[:, row, columns] = segment.totals(times)
        return totals

    def _spans(self, earliest: Floats, latest: Floats) -> list[tuple[float, float]]:
        low, high = (np.broadcast_to(end, self.orbit.size).tolist() for end in (earliest, latest))
        return list(zip(low, high, strict=True))

    def flown(self, earliest: Floats, latest: Floats) -> list[list[FlownBurn]]:
        """List each orbit's burns in order of time. One that spans the epoch has two parts."""
        found = []
        for flights, (low, high) in zip(self._flights, self._spans(earliest, latest), strict=True):
            if low < 0:
                flights[-1].fly_to(-low)
            if high >= 0:
                flights[1].fly_to(high)
            every = flights[-1].flown[::-1] + flights[1].flown
            found.append([one for one in every if one.stop >= low and one.start <= high])
        return found

    def burns(self, earliest: Floats, latest: Floats) -> list[Floats]:
        flown = self.flown(earliest, latest)
        return [np.reshape([(one.start, one.stop) for one in own], (-1, 2)) for own in flown]

    def breaks(self, earliest: Floats, latest: Floats) -> list[Floats]:
        pairs = zip(self.burns(earliest, latest), self._spans(earliest, latest), strict=True)
        return [np.unique(edges[(low <= edges) & (edges <= high)]) for edges, (low, high) in pairs]

    def impulses(self, earliest: Floats, latest: Floats) -> list[Floats]:
        return [np.unique(own[own[:, 0] == own[:, 1], 0]) for own in self.burns(earliest, latest)]

    def ends(self, earliest: Floats, latest: Floats) -> Floats:
        ends = super().ends(earliest, latest)
        for row, (low, high) in enumerate(self._spans(earliest, latest) if self.ending else ()):
            if low < 0:
                ends[0, row] = self._flights[row][-1].end(-low)
            if high >= 0:
                ends[1, row] = self._flights[row][1].end(high)
        return ends

    def seconds_at(self, advance: Floats) -> Floats:
        seconds = np.empty((self.orbit.size, advance.shape[1]))
        for row in range(self.orbit.size):
            for flight, columns in self._sides(row, own(advance, row)):
                seconds[row, columns] = flight.seconds_at(own(advance, row)[columns])
            if np.isnan(seconds[row]).any():
                raise InputError(
                    f"{self.orbit.place(row)}with its burns the orbit escapes before it has gone "
                    "so far round; give a time instead"
                )
        return seconds

    def advance_at(self, seconds: Floats) -> Floats:
        times = np.broadcast_to(seconds, self.orbit.size).tolist()
        pairs = zip(self._flights, times, strict=True)
        return np.array([flights[-1 if t < 0 else 1].advance_at(t) for flights, t in pairs])

    def range_warnings(self, earliest: Floats, latest: Floats) -> list[OrbitWarning]:
        """Warn of a burn that lowers periapsis into the ground, and meet any fault of the plan."""
        for flown in self.flown(np.minimum(earliest, 0.0), np.maximum(latest, 0.0))[0]:
            _warn_of_ripple(flown)
        heights = self.orbit.periapsis_height + np.zeros(self.orbit.size)
        lowest = heights.copy()
        spans = [] if self.plain.ending else self._spans(earliest, latest)
        for row, (low, high) in enumerate(spans):
            for segment in (s for f in self._flights[row].values() if f.flown for s in f.segments):
                if min(low, 0.0) <= segment.start <= max(high, 0.0):
                    lowest[row] = min(lowest[row], float(segment.solver.orbit.periapsis_height))
        text = "after a burn, periapsis is {:.1f} km below the surface"
        dives = OrbitWarning("below-surface", (lowest < 0) & (heights >= 0), text, -lowest)
        return [*self.plain.range_warnings(earliest, latest), dives]

    def check_reach(self, seconds: Floats) -> None:
        self.plain.check_reach(seconds)

    def model(self) -> str | None:
        return self.plain.model()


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
    coast: FlightSegment  # from which it was met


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
        self._unburnt = math.nan, np.zeros(3)  # the time of the last impulse, and the velocity then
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
            self._plain.limit.check_span(self.orbit, self._plain.name, np.array(after))
            found = coast.start + time_of_event(burn, coast.solver, after - coast.start)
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
        self.flown.append(FlownBurn(burn, min(near, far), max(near, far), *change, after, coast))
        self.segments.extend(added)
        self._waiting, self._found = [] if last.acceleration else self._waiting[1:], None

    def _impulse(self, burn: Burn, time: float, state: tuple[Floats, Floats]) -> FlightSegment:
        coast, (frame, unit) = self.segments[-1], pointing(burn, self.orbit, time)
        change = after_impulse if self.sign > 0 else before_impulse
        # Impulses at one time add up, so they all take the axes of the state before the first.
        if self.sign < 0 or burn.event or not abs(time - self._unburnt[0]) < TOUCHING:
            self._unburnt = time, state[1]
        before = self._unburnt[1]
        velocity = change(state[0], before, frame, burn.stated_dv * unit) + (state[1] - before)
        if np.isnan(velocity).any():
            raise InputError(f"{burn.place}: dv: no state before it leads to the one at the epoch")
        mass = coast.mass * burn.mass_ratio**self.sign
        solver = self._solver(burn, time, (state[0], velocity), mass)
        return FlightSegment(time, solver, mass, coast.dv + self.sign * burn.stated_dv)

    def _thrust(
        self, burn: Burn, ignition: float, near: float, far: float, state: tuple[Floats, Floats]
    ) -> list[FlightSegment]:
        """Lay the segment of a finite burn, and the coast after it unless the orbit ends first."""
        coast, (frame, unit) = self.segments[-1], pointing(burn, self.orbit, ignition)
        acceleration, flow = burn.rates(coast.mass, near - ignition)
        self._plain.limit.check_span(self.orbit, self._plain.name, np.array(far))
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
        self,
        burn: Burn,
        time: float,
        state: tuple[Floats, Floats],
        mass: float,
        thrust: tuple[float, ...] = (),
    ) -> Solver:
        orbit = self.orbit
        try:
            conic = Orbit.from_state(*state, orbit.body).conic
        except OrbitError as error:
            raise InputError(f"{burn.place}: it leaves no orbit: {error.faults[0].cause}") from None
        later = replace(
            orbit, conic=conic, epoch=orbit.epoch and orbit.epoch.plus(time), is_matched=True
        )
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
        wanted, time = float(np.abs(advance).max()), 0.0
        limit = min(self._plain.limit.seconds, 1e12)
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


def pointing(burn: Burn, orbit: Orbit, start: float) -> tuple[int, Floats]:
    """Return the code of the axes in which the burn is steady, and its unit vector in them."""
    unit = burn.unit_vector
    if burn.frame == "VNB":
        return TNW, np.array([unit[0], -unit[2], unit[1]])
    if burn.frame in LOCAL_FRAMES:
        return RTN if burn.frame == "RTN" else TNW, unit
    if orbit.frame is None or orbit.epoch is None:
        return INERTIAL, unit
    from mainprob.earth.frames import to_true_of_epoch

    frame = orbit.frame if burn.frame == OWN_AXES else burn.frame
    frozen = orbit.frame_epoch if frame == orbit.frame else None
    return INERTIAL, to_true_of_epoch(
        frame, orbit.epoch.plus(start), unit, unit, frozen, orbit.epoch
    )[0]


def after_impulse(position: Floats, velocity: Floats, frame: int, dv: Floats) -> Floats:
    """Return the velocity after an impulse, whose `dv` is along the axes with the code `frame`."""
    if frame == INERTIAL:
        return velocity + dv
    return velocity + dv @ local_axes(position, velocity, along_velocity=frame != RTN)


def before_impulse(position: Floats, velocity: Floats, frame: int, dv: Floats) -> Floats:
    """Invert `after_impulse`, whose axes are those of the velocity before. NaN if none does."""
    if frame == INERTIAL:
        return velocity - dv
    up, ahead, normal = local_axes(position, velocity)
    climb = velocity @ up
    level = np.sqrt((velocity @ ahead) ** 2 - dv[2] ** 2)  # in the plane of the orbit before
    ahead = (level * ahead - dv[2] * normal) / np.hypot(level, dv[2])
    if frame == RTN:
        climb, level = climb - dv[0], level - dv[1]
    else:
        along = np.sqrt(climb**2 + level**2 - dv[1] ** 2)
        slope = np.arctan2(climb, level) + np.arctan2(dv[1], along)
        climb, level = (along - dv[0]) * np.sin(slope), (along - dv[0]) * np.cos(slope)
    return np.asarray(climb * up + (level if level > 0 else np.nan) * ahead)


def time_of_event(burn: Burn, coast: Solver, start: float) -> float:
    """Find the burn's first apsis or node after `start`, or infinity if the orbit ends first.

    J2 can give a nearly round orbit two of one apsis in a revolution. The more extreme one counts.
    """
    if burn.event in MEAN_APSIDES:
        return _time_of_mean_apsis(burn, coast, start)
    is_apsis = burn.event in APSIDES
    sign = 1 if burn.event in ("periapsis", "ascending-node") else -1
    _require_event(burn, coast.orbit)

    def rising(seconds: Floats) -> tuple[Floats, Floats]:
        position, velocity = (vectors[0] for vectors in coast.states_at(np.atleast_2d(seconds)))
        signal = np.vecdot(position, velocity) if is_apsis else position[:, 2]
        return sign * signal, sign * np.linalg.norm(position, axis=1)

    advances = np.append(
        _JUST_PASSED, np.arange(1, 2 * _SAMPLES_A_REVOLUTION) / _SAMPLES_A_REVOLUTION
    )
    advances = coast.advance_at(np.array([start])) + TURN * advances
    times = coast.seconds_at(advances[None])[0]
    times = times[times < coast.limit.seconds]
    values, radii = rising(times) if len(times) else (times, times)
    if is_apsis and len(times) > _SAMPLES_A_REVOLUTION and _is_round(radii):
        raise _no_event(burn, "is a circle, but for the ripple of J2")
    cells = np.flatnonzero((values[:-1] < 0) & (values[1:] >= 0))
    if not len(cells):
        if np.isnan(values).any():
            return np.inf
        raise InputError(
            f"{burn.place}: at: the orbit has no {burn.event} after t = {start:,.1f} s"
        )
    cells = cells[cells < cells[0] + 0.75 * _SAMPLES_A_REVOLUTION] if is_apsis else cells[:1]
    pairs = np.array([cells, cells + 1])
    roots = zeros_between(lambda t, _: rising(t)[0], cells, times[pairs], values[pairs], 1e-9)
    return float(roots[rising(roots)[1].argmin()])


def _time_of_mean_apsis(burn: Burn, coast: Solver, start: float) -> float:
    """Find when the mean anomaly of the mean elements is next 0 or π, by Newton's method."""
    orbit = coast.orbit
    if orbit.motion.alpha <= 0:
        raise _no_event(burn, f"is open (e = {float(orbit.conic.e):.6g})")
    rate, target = float(orbit.mean_motion), np.pi * MEAN_APSIDES.index(str(burn.event))
    anomaly, e = mean_anomaly_at(coast, start)
    if e < _ROUND:
        raise _no_event(burn, f"is a circle (mean e = {e:.1g})")
    margin = _MEAN_JUST_PASSED if start == 0 else TURN * _JUST_PASSED
    time = start + ((target - anomaly - margin) % TURN + margin) / rate
    for _ in range(20):
        if not math.isfinite(time):  # the orbit ends first
            return np.inf
        step = float(wrap(np.array(target - mean_anomaly_at(coast, time)[0]))) / rate
        time += step
        if abs(step) < 1e-6:
            break
    return max(time, start)


def _warn_of_ripple(flown: FlownBurn) -> None:
    """Warn of a burn at an apsis that J2 has put far from the apsis of the mean elements."""
    burn, coast = flown.burn, flown.coast
    orbit = coast.solver.orbit
    if burn.event not in APSIDES or orbit.conic.e > 10 * abs(orbit.J):
        return
    anomaly = mean_anomaly_at(coast.solver, flown.start - coast.start)[0]
    apart = abs(float(wrap(np.array(anomaly - np.pi * APSIDES.index(burn.event)))))
    if apart > _LARGEST_RIPPLE:
        warn(
            "ripple",
            f"{burn.place}: at: the orbit is so round that J2's ripple places its {burn.event}, "
            f"{np.degrees(apart):.0f}° from that of the mean elements; to change the orbit's size "
            f"or shape, write mean-{burn.event}",
        )


def _require_event(burn: Burn, orbit: Orbit) -> None:
    e, cause = float(orbit.conic.e), ""
    if burn.event in APSIDES and e < _ROUND:
        cause = f"is a circle (e = {e:.1g})"
    elif burn.event == "apoapsis" and orbit.motion.alpha <= 0:
        cause = f"is {'a hyperbola' if e > 1 else 'open'} (e = {e:.6g})"
    elif burn.event not in APSIDES and orbit.conic.s < _EQUATORIAL:
        cause = "lies in the equator"
    if cause:
        raise _no_event(burn, cause)


def _is_round(radii: Floats) -> bool:
    """Whether the radius, at equal steps of θ, has no swing once a revolution."""
    mean, swing = np.abs(np.fft.rfft(radii[:_SAMPLES_A_REVOLUTION])[:2])
    return bool(2 * swing < _ROUND * mean)


def _no_event(burn: Burn, cause: str) -> InputError:
    return InputError(
        f"{burn.place}: at: the orbit {cause}, so it has no {burn.event}; give a time"
    )
