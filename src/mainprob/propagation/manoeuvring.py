"""Any method, on orbits that have burns."""

from collections.abc import Iterator

import numpy as np

from mainprob.base.arrays import Floats, Ints
from mainprob.burns import Burn
from mainprob.errors import InputError
from mainprob.orbit import Orbit
from mainprob.orbit.flight_plan import earliest_start
from mainprob.propagation import ranges
from mainprob.propagation.flight import FlightSegment, FlownBurn, HalfFlight
from mainprob.propagation.solver import Solver, own


def flying(orbit: Orbit, plain: Solver) -> Solver:
    """The solver that flies those of the burns that this method can. `plain` knows of none."""
    burns = [burn for burn in orbit.burns if _can_fly(plain, burn)]
    return Manoeuvring(orbit, plain, burns) if burns else plain


def _can_fly(solver: Solver, burn: Burn) -> bool:
    return solver.flies_thrust if burn.seconds else solver.flies_impulses


def unflown(orbit: Orbit, solver: Solver, earliest: Floats, latest: Floats) -> list[str]:
    """The warning for burns between the epoch and these times that the method leaves out."""
    missed = []
    for burn in (burn for burn in orbit.burns if not _can_fly(solver, burn)):
        start = earliest_start(burn, orbit.epoch)
        stop = start + (np.inf if burn.event else burn.seconds)
        ahead = (latest > start) & (latest > 0) & ((stop > 0) | (start >= 0))
        if np.any(ahead | ((earliest < stop) & (earliest < 0) & (start < 0))):
            missed.append(burn)
    if not missed:
        return []
    is_finite = any(burn.seconds for burn in missed)
    others = f", nor {len(missed) - 1} more" if len(missed) > 1 else ""
    return [
        f"{missed[0].place}: method {solver.name} does not fly this "
        f"{'finite burn' if missed[0].seconds else 'impulse'}{others}, which the run reaches; "
        f"{'--method perturbed does' if is_finite else 'methods full, precise and perturbed do'}"
    ]


class Manoeuvring(Solver):
    def __init__(self, orbit: Orbit, plain: Solver, burns: list[Burn]) -> None:
        super().__init__(orbit, plain.threads)
        self.plain, self.name, self.reach = plain, plain.name, plain.reach
        self.has_kernel, self.flies_thrust = plain.has_kernel, plain.flies_thrust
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
        """For each orbit's row, the columns and the times that lie on each of its segments."""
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
        """For each orbit, in order of time. One that spans the epoch comes in two parts."""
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
        return [own[own[:, 0] == own[:, 1], 0] for own in self.burns(earliest, latest)]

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

    def doubts(self, earliest: Floats, latest: Floats) -> list[ranges.Doubt]:
        """This also meets any fault of the plan before the first row is written."""
        self.flown(np.minimum(earliest, 0.0), np.maximum(latest, 0.0))
        heights = self.orbit.periapsis_height + np.zeros(self.orbit.size)
        lowest = heights.copy()
        for row, (low, high) in enumerate(
            () if self.plain.ending else self._spans(earliest, latest)
        ):
            for segment in (s for f in self._flights[row].values() if f.flown for s in f.segments):
                if min(low, 0.0) <= segment.start <= max(high, 0.0):
                    lowest[row] = min(lowest[row], float(segment.solver.orbit.periapsis_height))
        text = "after a burn, periapsis is {:.1f} km below the surface"
        dives = ranges.Doubt((lowest < 0) & (heights >= 0), text, -lowest)
        return [*self.plain.doubts(earliest, latest), dives]

    def numpy_seconds(self, count: int, farthest: Floats) -> float:
        return self.plain.numpy_seconds(count, farthest)

    def check_reach(self, seconds: Floats) -> None:
        self.plain.check_reach(seconds)

    def model(self) -> str | None:
        return self.plain.model()

    def omissions(self) -> list[str]:
        return self.plain.omissions()

    def surprises(self) -> list[str]:
        return self.plain.surprises()
