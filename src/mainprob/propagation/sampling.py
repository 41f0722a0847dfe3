"""The times of a run: start, span and step turned into rows, for every orbit."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from mainprob.aliases import Floats, Ints, Mask
from mainprob.errors import InputError, located
from mainprob.messages import note
from mainprob.propagation.propagator import Propagator
from mainprob.time.span import RunSettings, Span, warn_if_dates

if TYPE_CHECKING:
    from mainprob.time.epoch import Epoch

MOST_ROWS_AN_ORBIT = 10**9
MOST_ROWS = 10**11
_LONG_ORBIT_E, _LONG_ORBIT_SPAN = 0.99, 6 * 3600.0


@dataclass(frozen=True)
class Grid:
    """The times of a run's rows. Each array has a value for each orbit; its last row is `end`."""

    counts: Ints
    start: Floats  # seconds
    end: Floats
    origin: Floats  # of the steps: seconds, or an angle
    step: Floats
    by_angle: bool = False
    listed: tuple[Floats, Floats] | None = None  # seconds, and 1 where they count from `origin`
    reversed: bool = False

    def __getitem__(self, rows: slice | Ints) -> Grid:
        keys = ("counts", "start", "end", "origin", "step")
        return replace(self, **{key: getattr(self, key)[rows] for key in keys})

    @property
    def earliest(self) -> Floats:
        return np.minimum(self.start, self.end)

    @property
    def latest(self) -> Floats:
        return np.maximum(self.start, self.end)

    @property
    def farthest(self) -> Floats:
        return np.maximum(np.abs(self.start), np.abs(self.end))

    def seconds(self, propagator: Propagator, columns: Ints) -> Floats:
        """Return the times of the given rows of each orbit: shape (orbits, rows)."""
        if self.listed is not None:
            return self.listed[0][columns] + self.listed[1][columns] * self.origin[:, None]
        last = self.counts[:, None] - 1
        columns = last - columns if self.reversed else columns
        if self.by_angle:
            angles = self.origin[:, None] + self.step[:, None] * np.where(
                columns < last, columns, 0
            )
            times = propagator.seconds_at(angles).reshape(angles.shape)
            np.copyto(times, self.start[:, None], where=columns == 0)
        else:
            times = self.origin[:, None] + self.step[:, None] * columns
        np.copyto(times, self.end[:, None], where=columns == last)
        return times


def span_ends(
    propagator: Propagator, settings: RunSettings, default: float | None = None
) -> tuple[Floats, Floats]:
    """Return the start and the end of the run, in seconds since each orbit's epoch.

    Without a span, a run by `interpolate` goes to the end of its file. Any other lasts `default`
    seconds, or else a revolution.
    """
    start, end = _ends(propagator, settings, default)
    return start.seconds, end.seconds


def _ends(
    propagator: Propagator, settings: RunSettings, default: float | None = None
) -> tuple[_SpanEnd, _SpanEnd]:
    orbit = propagator.orbit
    _review(settings, orbit.epoch)
    if (coverage := propagator.solver.coverage()) is not None:
        return _covered_ends(propagator, settings, coverage)
    start = _SpanEnd(propagator, settings.start or Span(0.0))
    if settings.span is not None:
        return start, _SpanEnd(propagator, settings.span, start)
    if default is not None:
        return start, _SpanEnd(propagator, Span(default, place="span"), start)
    angle = Span(propagator.solver.usual_arc, True, "span")
    long = np.atleast_1d((orbit.conic.e >= _LONG_ORBIT_E - 1e-12) | (orbit.motion.alpha <= 0))
    return start, _SpanEnd(propagator, angle, start, short=~long)


def _review(settings: RunSettings, epoch: Epoch | None) -> None:
    """A negative span is asked for, but a stop before the start may be a slip."""
    start, stop = settings.start or Span(0.0), settings.span
    if start.is_bare and start.value:
        warn_if_dates(start.place, np.array([start.value]), epoch)
    if stop is None or stop.date is None or epoch is None or start.is_angle:
        return
    if (early := stop.date.since(start.date or epoch) < start.value).any():
        which = "" if early.all() else f" of {np.count_nonzero(early):,} of the orbits"
        note("backwards", f"{stop.place} is before the start{which}, so the run goes backwards")


def _covered_ends(
    propagator: Propagator, settings: RunSettings, coverage: list[Floats]
) -> tuple[_SpanEnd, _SpanEnd]:
    """Find the ends of a run within a file. From the file's last state, it takes them all."""
    start = _SpanEnd(propagator, settings.start or Span(0.0))
    if settings.span is None:
        pairs = zip(coverage, start.seconds, strict=True)
        first, last = np.transpose([own[_stretch(own, time)] for own, time in pairs])
        if settings.start is None:
            start.seconds = np.where([own[-1, 1] <= 0 for own in coverage], first, start.seconds)
        end = _SpanEnd(propagator, Span(0.0))
        end.seconds = last
    else:
        end = _SpanEnd(propagator, settings.span, start)
    low, high = np.sort([start.seconds, end.seconds], axis=0)
    # The method refuses a time that it has no state for, and says why.
    gaps = [own.ravel()[1:-1].reshape(-1, 2).mean(axis=1) for own in coverage]
    crossed = [own[own > time].min(initial=np.inf) for own, time in zip(gaps, low, strict=True)]
    propagator.true_of_epoch_states(np.transpose([low, high, np.minimum(crossed, high)]))
    return start, end


def _stretch(coverage: Floats, seconds: float) -> int:
    """Return the row of the stretch of `coverage` that is nearest this time."""
    return int(np.argmin(np.abs(np.clip(seconds, *coverage.T) - seconds)))


def regular_grid(propagator: Propagator, settings: RunSettings) -> Grid:
    """Lay rows from the start to the end, a step of time or of θ apart, and 60 s by default."""
    start, end = _ends(propagator, settings)
    step = settings.step or Span(60.0, place="step")
    first, last = (start.angle(), end.angle()) if step.is_angle else (start.seconds, end.seconds)
    # A step that lands on the end, to within rounding, is the end.
    slack = 1e-9 * step.value + 1e-15 * (np.abs(first) + np.abs(last))
    with np.errstate(over="ignore"):
        steps = np.ceil((np.abs(last - first) - slack) / step.value)
    counts = np.maximum(steps, last != first) + 1
    with located(step.place):
        check_rows(float(counts.max()), float(counts.sum()))
        if np.any((counts > 1) & (step.value < 4e-15 * np.maximum(np.abs(first), np.abs(last)))):
            raise InputError("is too small to tell the rows apart so far from the epoch")
    steps = np.copysign(step.value, last - first)
    return Grid(counts.astype(np.int64), start.seconds, end.seconds, first, steps, step.is_angle)


def listed_grid(orbits: int, seconds: Floats, dated: Floats, origin: Floats) -> Grid:
    """Lay rows at given times. Those that are `dated` count from `origin`, which each orbit has."""
    check_rows(len(seconds), len(seconds) * orbits)
    origin = np.broadcast_to(origin, orbits)
    ends = [
        extreme(seconds[dated == kind]) + kind * origin
        for kind in np.unique(dated)
        for extreme in (np.min, np.max)
    ]
    counts, earliest, latest = np.full(orbits, len(seconds)), np.min(ends, 0), np.max(ends, 0)
    return Grid(counts, earliest, latest, origin, np.zeros(orbits), listed=(seconds, dated))


def check_rows(longest: float, total: float) -> None:
    for count, limit, what in (
        (longest, MOST_ROWS_AN_ORBIT, "an orbit"),
        (total, MOST_ROWS, "a run"),
    ):
        if count > limit:
            raise InputError(
                f"{count:.3g} rows is over the limit of {limit:,} for {what}; "
                "take a longer step or a shorter span"
            )


class _SpanEnd:
    """A point of each orbit, known by its time and, when that is needed, by its angle."""

    def __init__(
        self,
        propagator: Propagator,
        span: Span,
        after: _SpanEnd | None = None,
        short: Mask | None = None,
    ) -> None:
        """Orbits that are not `short` take six hours in place of the angle."""
        self._propagator, self._angle, self._place = propagator, None, span.place
        orbit, zero = propagator.orbit, np.zeros(propagator.orbit.size)
        after = None if span.from_epoch else after
        before = zero if after is None else after.seconds
        with located(span.place):
            if span.date is not None:
                if orbit.epoch is None:
                    raise InputError("a date needs an orbit with an epoch")
                self.seconds: Floats = zero + span.date.since(orbit.epoch)
            elif not span.is_angle or span.value == 0:
                self.seconds = before + span.value
            elif short is not None and not short.any():
                self.seconds = before + _LONG_ORBIT_SPAN
            else:
                advance = span.value if short is None else span.value * short
                self._angle = (zero if after is None else after.angle()) + advance
                self.seconds = propagator.seconds_at(self._angle[:, None]).reshape(-1)
                if short is not None and not short.all():
                    self._angle = None
                    self.seconds = np.where(short, self.seconds, before + _LONG_ORBIT_SPAN)
            propagator.check_reach(self.seconds)

    def angle(self) -> Floats:
        if self._angle is None:
            self._angle = self._propagator.advance_at(self.seconds)
        return self._angle
