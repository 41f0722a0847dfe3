"""The positions that an orbit is fitted to."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from mainprob.base.arrays import Floats, Ints, Mask
from mainprob.earth.frames import pole_to_gcrf, to_pole
from mainprob.ephemeris import Ephemeris
from mainprob.errors import InputError
from mainprob.orbit import Orbit
from mainprob.propagation.propagator import Propagator
from mainprob.propagation.sampling import Extent
from mainprob.time.scales import Epoch

FEWEST_POINTS = 3
_SAME_TIME = 2e-6  # seconds


@dataclass(frozen=True)
class Observations:
    """States at rising `seconds` since `epoch`, in the axes of the pole at that epoch.

    The velocities serve only as first guesses, and may be NaN. `like` is an orbit with the body,
    frame, name and metadata that the fitted one is to have.
    """

    like: Orbit
    epoch: Epoch | None
    seconds: Floats
    position: Floats
    velocity: Floats
    origin: float = 0.0  # the input's own time at which `seconds` is 0

    @classmethod
    def of(cls, ephemeris: Ephemeris) -> Observations:
        """Without the states beyond an orbit's end, which are NaN."""
        if not isinstance(ephemeris, Ephemeris):
            raise InputError(
                f"ephemeris: expected an Ephemeris, as load_ephemeris gives, "
                f"not {type(ephemeris).__name__}"
            )
        orbit, frame, frozen = ephemeris.orbit, ephemeris.frame, ephemeris.frame_epoch
        if orbit.size != 1:
            raise InputError(f"ephemeris: a fit is of one orbit, not {orbit.size:,}")
        orbit = orbit[0] if orbit.shape else orbit
        seconds = np.ravel(ephemeris.times)
        if not np.size(ephemeris.position) == np.size(ephemeris.velocity) == 3 * len(seconds):
            raise InputError("ephemeris: expected a position and a velocity for each of its times")
        position, velocity = np.reshape([ephemeris.position, ephemeris.velocity], (2, -1, 3))
        known = np.flatnonzero(np.isfinite(position).all(axis=1) & np.isfinite(seconds))
        rows = known[np.unique(seconds[known], return_index=True)[1]]
        seconds, position, velocity = seconds[rows], position[rows], velocity[rows]
        if frame is not None and orbit.epoch is not None and len(rows):
            dates = orbit.epoch.plus(seconds)
            position, velocity = to_pole(frame, dates, position, velocity, frozen, orbit.epoch)
        like = replace(orbit, frame="GCRF" if frame == "ITRF" else frame, frame_epoch=frozen)
        return cls(like, orbit.epoch, seconds, position, velocity)

    def __len__(self) -> int:
        return len(self.seconds)

    def __getitem__(self, rows: slice | Ints | Mask) -> Observations:
        position, velocity = self.position[rows], self.velocity[rows]
        return replace(self, seconds=self.seconds[rows], position=position, velocity=velocity)

    def thinned(self, most: int) -> Observations:
        return self[evenly(len(self), most)]

    def counted_from(self, epoch: Epoch | None, seconds: float) -> Observations:
        """With another epoch, which is so many `seconds` after this one."""
        position, velocity = np.array([self.position, self.velocity]) @ self.turn_to(epoch)
        return Observations(
            self.like, epoch, self.seconds - seconds, position, velocity, self.origin + seconds
        )

    def turn_to(self, epoch: Epoch | None) -> Floats:
        """From these axes to those of another epoch, for row vectors."""
        if self.like.frame is None or self.epoch is None or epoch is None:
            return np.eye(3)
        return np.asarray(pole_to_gcrf(self.epoch) @ np.linalg.inv(pole_to_gcrf(epoch)))

    def when(self, seconds: float) -> str:
        """For a message."""
        if self.epoch is None:
            return f"t = {self.origin + seconds:,.0f} s"
        return f"{str(self.epoch.plus(seconds + 1e-6))[:19]}Z"

    def within(self, start: Extent | None, span: Extent | None) -> Observations:
        """`start` counts from the first state. Alone, a negative span counts back from the last."""
        self.require_enough()
        first, last = self.seconds[[0, -1]].tolist()
        begin = last if start is None and span is not None and span.value < 0 else first
        begin = begin if start is None else self._after(first, start)
        end = max(last, begin) if span is None else self._after(begin, span)
        low, high = min(begin, end) - _SAME_TIME, max(begin, end) + _SAME_TIME
        chosen = self[(low <= self.seconds) & (self.seconds <= high)]
        if len(chosen) < FEWEST_POINTS:
            raise InputError(
                f"a fit needs at least {FEWEST_POINTS} positions, and the span asked for holds "
                f"{len(chosen)}; the states run from {self.when(first)} to {self.when(last)}"
            )
        return chosen

    def require_enough(self) -> None:
        if len(self) < FEWEST_POINTS:
            raise InputError(f"a fit needs at least {FEWEST_POINTS} positions, not {len(self)}")

    def _after(self, seconds: float, extent: Extent) -> float:
        if extent.date is not None:
            if self.epoch is None:
                raise InputError(f"{extent.place}: a date needs states with an epoch")
            return float(extent.date.since(self.epoch))
        if not extent.is_angle:
            return seconds + extent.value
        row = int(np.argmin(np.abs(self.seconds - seconds)))
        orbit = Orbit.from_state(self.position[row], self.velocity[row], self.like.body)
        return seconds + float(Propagator(orbit, "precise").seconds_at(np.array(extent.value)))


def evenly(count: int, most: int) -> Ints:
    """Up to `most` rows from all along, with both ends."""
    return np.linspace(0, count - 1, min(count, most)).round().astype(np.int64)
