"""From an orbit and some times to an `Ephemeris`.

A `Propagator` stands between the user and a method's `Solver`. It checks the times, flies the
orbit's burns, sees to orbits that end, and turns the states into the frame that is asked for.
"""

from __future__ import annotations

import math
from dataclasses import replace
from typing import TYPE_CHECKING, Any, Literal, TypeAlias, get_args

import numpy as np
from numpy.typing import ArrayLike

from mainprob import engine
from mainprob.aliases import Floats, Frame, Method
from mainprob.ephemeris import Ephemeris
from mainprob.errors import LARGEST_VALUE, InputError, ReentryError, located
from mainprob.messages import warn
from mainprob.orbit import validation
from mainprob.orbit.orbit import Orbit
from mainprob.propagation import advice, cost, method_name, solver_class
from mainprob.propagation.solver import Fill, Solver
from mainprob.propagation.validity import (
    DecayOrImpact,
    check_asymptote,
    check_reached,
    ending_of,
    endings_of,
)
from mainprob.quantities import DAY, real_numbers
from mainprob.simd.values import aligned
from mainprob.time.span import is_auto

if TYPE_CHECKING:
    from mainprob.time.epoch import Times

OnReentry: TypeAlias = Literal["raise", "nan"]


def propagate(
    orbit: Orbit,
    times: Times,
    method: Method | str | None = None,
    threads: int | None = None,
    *,
    frame: Frame | str | None = None,
    on_reentry: OnReentry = "raise",
) -> Ephemeris:
    """Find the states of an orbit, or of N, at given times.

    Parameters
    ----------
    orbit : Orbit
    times : time or array_like of times
        Before or after the epoch, and in any order. A time is seconds since the epoch, a length
        such as a `timedelta` or "90 min", or a date: text, a `datetime`, a `datetime64`, or a
        pandas, astropy or Skyfield time. A date that names no zone is in UTC. For N orbits, give
        one list for all, or an array of shape (N, times).
    method : str, optional
        "full", "precise", "simplified", "printed", "numeric", "perturbed", "sgp4" or "interpolate".
        The default is "perturbed" if the orbit has forces or a finite burn, or else the method that
        it was fitted with, or else "full". "auto" takes the one that suits the input best: "sgp4"
        for an element set, "interpolate" for an ephemeris, "perturbed" if it has forces, drag or
        thrust, and otherwise its config's method.
    threads : int, optional
        The default is every core.
    frame : {"GCRF", "EME2000", "TEME", "TOD", "ITRF"}, optional
        Of the result. The default is the orbit's.
    on_reentry : {"raise", "nan"}
        What to do at a time beyond an orbit's end.

    Returns
    -------
    Ephemeris
        With positions in km and velocities in km/s, of shape (times, 3) or (N, times, 3).

    Raises
    ------
    InputError
        If a time is malformed or beyond the method's limit, or the method does not suit the orbit.
    ReentryError
        If an orbit ends before one of its times.
    PropagationError
        If the method cannot reach its accuracy.

    Warns
    -----
    MainprobWarning
        Outside the method's range, and where the method leaves out something that the orbit states.

    Examples
    --------
    >>> orbit = mainprob.Orbit.from_state([7000, 0, 0], [0, 4.7, 5.9])
    >>> mainprob.propagate(orbit, [0, "90 min"]).position[1].round(1).tolist()
    [6315.2, -1899.9, -2342.7]
    """
    propagator = Propagator(orbit, method, threads, frame, on_reentry)
    seconds, is_single = _seconds("times", times, orbit)
    if seconds.size:
        rows = np.atleast_2d(seconds)
        earliest, latest = _finite("times", np.array([rows.min(axis=1), rows.max(axis=1)]))
        propagator.review(earliest, latest)
        _warn_if_julian_dates(times, orbit, earliest, latest)
    ephemeris = propagator.at(seconds)
    if is_single and seconds.ndim:  # one date, which is another time for each orbit
        position, velocity = ephemeris.position[:, 0], ephemeris.velocity[:, 0]
        return replace(ephemeris, position=position, velocity=velocity)
    return ephemeris


def time_at_angle(orbit: Orbit, advance: ArrayLike, method: Method | str | None = None) -> Floats:
    """Find when the argument of latitude θ has advanced by given angles.

    Propagating to these times gives the solution as a function of θ, as the thesis states it.

    Parameters
    ----------
    orbit : Orbit
    advance : array_like
        θ − θ0 in degrees, of either sign. For N orbits, give one list for all, or an array of shape
        (N, angles).
    method : str, optional
        As for `propagate`.

    Returns
    -------
    ndarray, shape (angles,) or (N, angles)
        Seconds since the epoch.

    Raises
    ------
    InputError
        If an advance lies beyond the asymptote of an open orbit, or beyond the method's limit.

    Examples
    --------
    >>> orbit = mainprob.Orbit.from_state([7000, 0, 0], [0, 4.7, 5.9])
    >>> print(f"{mainprob.time_at_angle(orbit, 360):.1f}")
    5810.4
    """
    propagator = Propagator(orbit, method)
    degrees = _finite("advance", _shaped("advance", real_numbers("advance", advance), orbit))
    return propagator.seconds_at(np.radians(degrees))


class Propagator:
    """One method on given orbits, for callers that ask again and again.

    It gives no message until `review` is called. Times are in seconds since each orbit's epoch, as
    one row for all the orbits or a row for each.
    """

    def __init__(
        self,
        orbit: Orbit,
        method: str | None,
        threads: int | None = None,
        frame: str | None = None,
        on_reentry: OnReentry = "raise",
    ) -> None:
        if not isinstance(orbit, Orbit):
            raise InputError(f"orbit: expected an Orbit, got {type(orbit).__name__}")
        if on_reentry not in get_args(OnReentry):
            raise InputError(f"on_reentry: {on_reentry!r:.60} is not 'raise' or 'nan'")
        self.is_default = method is None
        method = orbit.best_method if is_auto(method) else method
        self.method = orbit.default_method if method is None else method_name(method)
        orbit = orbit.under(self.method)
        self.orbit, self.on_reentry = orbit, on_reentry
        self.frame = orbit.frame if frame is None else output_frame(orbit, frame)
        self.frame_epoch = orbit.frame_epoch if frame is None else None
        self.solve_with(solver_class(self.method)(orbit.coasting(), engine.thread_count(threads)))

    def solve_with(self, plain: Solver) -> None:
        """Take this solver of the orbits without their burns, and fly the burns with it."""
        self.solver = plain
        if self.orbit.burns:
            from mainprob.propagation.manoeuvres import flying

            self.solver = flying(self.orbit, plain)

    def review(self, earliest: Floats, latest: Floats, *, uses_frame: bool = True) -> None:
        """Refuse times that the method cannot reach, and give the messages on a run between them.

        See `advice.review`.
        """
        self.check_reach(np.maximum(np.abs(earliest), np.abs(latest)))
        advice.review(self.orbit, self.solver, earliest, latest, uses_frame, self.is_default)

    def check_reach(self, seconds: Floats) -> None:
        """Refuse a time for each orbit, if the method cannot go so far."""
        self.solver.check_reach(seconds)

    def numpy_seconds(self, count: int, farthest: Floats) -> float:
        """Estimate how long numpy would work on `count` times an orbit, where a kernel could."""
        return cost.of_run(self.orbit, self.method, count, farthest)

    def true_of_epoch_states(self, seconds: Floats) -> tuple[Floats, Floats]:
        """Return position and velocity, of shape (orbits, times, 3), in the solver's own frame."""
        return self._filled(self.solver.fill, seconds)

    def states(self, seconds: Floats) -> tuple[Floats, Floats]:
        """Return position and velocity, of shape (orbits, times, 3), in the output frame."""
        dated = self.orbit.epoch is not None
        fill = self.solver.fill_in(self.frame, self.frame_epoch) if self.frame and dated else None
        if fill is None:
            return self.in_frame(seconds, *self.true_of_epoch_states(seconds))
        return self._filled(fill, seconds)

    def _filled(self, fill: Fill, seconds: Floats) -> tuple[Floats, Floats]:
        rows = np.require(np.atleast_2d(seconds), np.float64, ("C", "A", "W"))
        shape = (self.orbit.size, rows.shape[1], 3)
        position, velocity = (aligned(math.prod(shape)).reshape(shape) for _ in range(2))
        if position.size:
            with np.errstate(all="ignore"):  # a solver raises for a state that it did not find
                fill(rows, position, velocity)
            if self.solver.ending and self.on_reentry == "raise":
                self._refuse_ended(rows, position, self.solver.ending)
        return position, velocity

    def endings(self, earliest: Floats, latest: Floats) -> list[DecayOrImpact]:
        """List the orbits that end between their epoch and these times."""
        event = self.solver.ending
        return endings_of(self.orbit, self.solver.ends(earliest, latest), event) if event else []

    def _refuse_ended(self, seconds: Floats, position: Floats, event: str) -> None:
        if not (self.solver.may_have_ended() and np.isnan(position[..., 0].sum())):
            return
        ends = self.solver.ends(seconds.min(axis=1), seconds.max(axis=1))
        row, side = np.argwhere(np.isfinite(ends.T))[0].tolist()
        ending = ending_of(self.orbit, row, float(ends[side, row]), event)
        raise ReentryError(f"{ending}, so it has no state beyond", ending.seconds, ending.utc, row)

    def in_frame(
        self, seconds: Floats, position: Floats, velocity: Floats
    ) -> tuple[Floats, Floats]:
        """Turn `true_of_epoch_states` into the output frame."""
        if self.frame is None or self.orbit.epoch is None or not position.size:
            return position, velocity
        from mainprob.earth.frames import from_true_of_epoch

        times = np.atleast_2d(seconds)
        return from_true_of_epoch(
            self.frame, self.orbit.epoch, times, position, velocity, self.frame_epoch
        )

    def at(self, seconds: Floats) -> Ephemeris:
        position, velocity = self.states(seconds)
        shape = (*self.orbit.shape, *seconds.shape[-1:], 3)
        position, velocity = position.reshape(shape), velocity.reshape(shape)
        return Ephemeris(
            self.orbit, self.method, self.frame, seconds, position, velocity, self.frame_epoch
        )

    def seconds_at(self, advance: Floats) -> Floats:
        """Return the times of advances of θ in radians, shaped as times are."""
        rows = np.require(np.atleast_2d(advance), np.float64, ("C", "A", "W"))
        shape = (*self.orbit.shape, *advance.shape[-1:])
        if not rows.size or not self.orbit.size:
            return np.empty(shape)
        if not self.orbit.burns:
            check_asymptote(self.orbit, rows)
        self.solver.limit.check(self.orbit, self.method, np.abs(rows).max(axis=1))
        with np.errstate(all="ignore"):
            seconds = self.solver.seconds_at(rows)
        check_reached(self.orbit, rows, seconds)
        return seconds.reshape(shape)[()]

    def advance_at(self, seconds: Floats) -> Floats:
        """Invert `seconds_at`, for one time an orbit: shape (orbits,)."""
        with np.errstate(all="ignore"):
            return self.solver.advance_at(seconds)


def _warn_if_julian_dates(times: Any, orbit: Orbit, earliest: Floats, latest: Floats) -> None:
    """Warn if bare numbers are all Julian dates within a year of the epoch."""
    if (
        orbit.epoch is None
        or not 2.4e6 < earliest[0] < 2.5e6
        or not validation.are_plain_numbers(times)
    ):
        return
    near = 2440587.5 + np.ravel(orbit.epoch.whole)[0] / DAY
    if max(abs(earliest.min() - near), abs(latest.max() - near)) > 366 or not earliest[0] % 60:
        return
    first = f"{earliest[0]:.15g}"
    warn(
        "bare-date",
        f"times: {first} is taken as seconds from the epoch; if it is a date, write 'JD {first}'",
    )


def output_frame(orbit: Orbit, frame: str) -> Frame:
    from mainprob.earth.frames import canonical_frame

    name = canonical_frame(frame)
    orbit.require_dated_earth(f"frame {name}")
    return name


def checked_times(key: str, values: Times, orbit: Orbit) -> Floats:
    """Convert times to seconds since the epoch. Dates give a row for each of several epochs."""
    return _finite(key, _seconds(key, values, orbit)[0])


def _seconds(key: str, values: Any, orbit: Orbit) -> tuple[Floats, bool]:
    """Return the seconds, and whether the user gave a single time and no list."""
    if validation.are_plain_numbers(values):
        seconds = real_numbers(key, values)
        return _shaped(key, seconds, orbit), not seconds.ndim
    from mainprob.time.python_times import read_times

    with located(key):
        given = read_times(values)
        seconds = given.since(orbit.epoch)
    return _shaped(key, seconds, orbit), not given.dated.ndim


def _shaped(key: str, array: Floats, orbit: Orbit) -> Floats:
    if array.ndim > 1 and array.shape[:-1] != orbit.shape:
        expected = f"one list, or shape ({orbit.size}, {key})" if orbit.shape else "one list"
        raise InputError(f"{key}: expected {expected}, got shape {array.shape}")
    return array


def _finite(key: str, array: Floats) -> Floats:
    limit = LARGEST_VALUE
    if array.size and not (-limit <= array.min() and array.max() <= limit):
        bad = array[~(np.abs(array) <= limit)].flat[0]
        raise InputError(f"{key}: {bad} is not a finite number within ±{limit:g}")
    return array
