"""The positions that an orbit is fitted to."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from mainprob.aliases import Floats, Ints, Mask
from mainprob.analysis.initial_orbit import evenly
from mainprob.analysis.velocities import length
from mainprob.earth.frames import pole_to_gcrf, to_pole
from mainprob.ephemeris import Ephemeris
from mainprob.errors import InputError
from mainprob.forces import COEFFICIENTS
from mainprob.messages import Messages
from mainprob.orbit.orbit import Orbit
from mainprob.propagation.propagator import Propagator
from mainprob.propagation.sampling import span_ends
from mainprob.quantities import DAY
from mainprob.theory.angles import TURN
from mainprob.time.epoch import Epoch
from mainprob.time.span import RunSettings, Span

FEWEST_POINTS = 3
_WIDEST_WEIGHTS = 1e4  # either way from the median
_LONGEST_GAP, _LONGEST_GAP_SHARE = 1000, 0.3  # in revolutions, and of the span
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
    sigma: Floats | None = None  # km, of each position, where the input states it
    origin: float = 0.0  # the input's own time at which `seconds` is 0

    @classmethod
    def of(cls, ephemeris: Ephemeris) -> Observations:
        """Without the states beyond an orbit's end, which are NaN."""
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
        return cls(like, orbit.epoch, seconds, position, velocity, _sigma_of(ephemeris, rows))

    def __len__(self) -> int:
        return len(self.seconds)

    def __getitem__(self, rows: slice | Ints | Mask) -> Observations:
        return replace(
            self, seconds=self.seconds[rows], position=self.position[rows],
            velocity=self.velocity[rows], sigma=None if self.sigma is None else self.sigma[rows],
        )  # fmt: skip

    @cached_property
    def weights(self) -> Floats:
        """Of the residuals, with a mean square of 1."""
        if self.sigma is None:
            return np.ones(len(self))
        usual = np.median(self.sigma)
        weights = usual / self.sigma.clip(usual / _WIDEST_WEIGHTS, usual * _WIDEST_WEIGHTS)
        return np.asarray(weights / np.sqrt(np.mean(weights**2)))

    def residuals(self, states: Floats) -> Floats:
        """Measured less fitted, and weighted."""
        return (self.position - states[:, :3]) * self.weights[:, None]

    def thinned(self, most: int) -> Observations:
        return self[evenly(len(self), most)]

    def counted_from(self, epoch: Epoch | None, seconds: float) -> Observations:
        """With another epoch, which is so many `seconds` after this one."""
        position, velocity = np.array([self.position, self.velocity]) @ self.turn_to(epoch)
        return replace(
            self, epoch=epoch, seconds=self.seconds - seconds, position=position,
            velocity=velocity, origin=self.origin + seconds,
        )  # fmt: skip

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

    def within(self, start: Span | None, span: Span | None) -> Observations:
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

    @cached_property
    def revolutions(self) -> float:
        """About how many the positions span."""
        with np.errstate(over="ignore"):  # an outlier may be of any size
            radius = np.median(length(self.position)).clip(self.like.body.radius, 1e12)
        return float(np.ptp(self.seconds) * np.sqrt(self.like.body.mu / radius**3) / TURN)

    def require_one_arc(self) -> None:
        """A gap that dwarfs the rest is a wrong date, and a fit across it would run for hours."""
        steps = np.diff(self.seconds)
        row = int(np.argmax(steps))
        share = steps[row] / steps.sum()
        if share > _LONGEST_GAP_SHARE and share * self.revolutions > _LONGEST_GAP:
            raise InputError(
                f"there is no position from {self.when(self.seconds[row])} to "
                f"{self.when(self.seconds[row + 1])}, and no fit can bridge that; check the dates, "
                "or choose one side with --start or --span"
            )

    def _after(self, seconds: float, extent: Span) -> float:
        if extent.date is not None:
            if self.epoch is None:
                raise InputError(f"{extent.place}: a date needs states with an epoch")
            return float(extent.date.since(self.epoch))
        if not extent.is_angle:
            return seconds + extent.value
        row = int(np.argmin(np.abs(self.seconds - seconds)))
        orbit = Orbit.from_state(self.position[row], self.velocity[row], self.like.body)
        return seconds + float(Propagator(orbit, "precise").seconds_at(np.array(extent.value)))


def _sigma_of(ephemeris: Ephemeris, rows: Ints) -> Floats | None:
    if ephemeris.sigma is None:
        return None
    sigma = np.ravel(ephemeris.sigma)
    if len(sigma) != np.size(ephemeris.times) or not np.all((sigma > 0) & (sigma < np.inf)):
        raise InputError("ephemeris: expected a positive sigma for each of its times")
    return sigma[rows]


# --- An orbit's own states as the positions of a fit: from an element set to a state, and back.


_POINTS_A_REVOLUTION, _POINTS = 72, (100, 20_000)
_LONGEST_PERIOD = 30.0 * DAY  # that sets the span, since an open orbit has none


def own_states(orbit: Orbit, settings: RunSettings) -> tuple[Observations, Messages]:
    """By default over a day or two revolutions: around an element set's epoch, after another's."""
    method = settings.method or _own_method(orbit)
    propagator = Propagator(orbit, method, on_reentry="nan")
    period = TURN / max(float(orbit.mean_motion), TURN / _LONGEST_PERIOD)
    start, span = settings.start, settings.span or Span(max(DAY, 2 * period))
    if method == "sgp4" and start is None and span.date is None:
        start = span._replace(value=-span.value / 2)
    low, high = np.sort(np.ravel(span_ends(propagator, RunSettings(start=start, span=span))))
    messages = Messages()
    messages.warn(*propagator.review(np.array([low]), np.array([high])))
    count = int(np.clip(_POINTS_A_REVOLUTION * (high - low) / period, *_POINTS))
    points = Observations.of(propagator.at(np.linspace(low, high, count)))
    points.require_enough()
    if len(burning := propagator.solver.breaks(np.array([low]), np.array([high]))[0]):
        raise InputError(
            f"the orbit has burns until {points.when(burning[-1] + 1)}, which no element set can "
            "follow; fit the part after that date with --start, or an earlier one with --span"
        )
    dates = f"from {points.when(points.seconds[0])} to {points.when(points.seconds[-1])}"
    if method == "sgp4":
        told = f"SGP4's own states {dates}, so it is no better than the element set"
    else:
        told = f"the orbit's own states by method {method}, {dates}"
        told += "" if method == "perturbed" else "; a real satellite follows method perturbed"
    messages.note(f"the fit is to {told}")
    return points, messages


def _own_method(orbit: Orbit) -> str:
    if orbit.element_set is not None and orbit.forces is None:
        return "sgp4"
    # A file that states drag means it to act, and without it B* would be 0.
    if orbit.has_thrust or any(map(orbit.coefficient, COEFFICIENTS)):
        return "perturbed"
    return orbit.default_method
