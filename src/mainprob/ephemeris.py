"""The states of one orbit, or of N, at a list of times."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, Literal, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from mainprob import engine
from mainprob.aliases import Floats, Frame, Ints, Mask, Method
from mainprob.earth import space_weather
from mainprob.earth.space_weather import SpaceWeather
from mainprob.errors import InputError
from mainprob.lazy import resolve
from mainprob.orbit.orbit import Elements, Orbit
from mainprob.theory.conic import conic_from_state, element_values

if TYPE_CHECKING:
    from mainprob.time.epoch import Epoch

NUMPY_SECONDS_FOR_ELEMENTS = 120e-9
_HALF_MICROSECOND = 5e-7

# "file" is no method, so a propagator refuses it: such states cannot be worked out again.
Maker: TypeAlias = Method | Literal["file"]


@dataclass(frozen=True, eq=False, repr=False)
class Ephemeris:
    """The states of one orbit, or of N, at a list of times.

    `mainprob.propagate` and `mainprob.load_ephemeris` return one. Its length is its number of
    times. An index gives another `Ephemeris`: rows as of an array, a slice between two times with
    both ends, or one of N orbits by its name or its catalogue number as text.

    Attributes
    ----------
    position, velocity : ndarray, shape (times, 3) or (N, times, 3)
        In `frame`, in km and km/s.
    times : ndarray, shape (times,) or (N, times)
        In seconds since each orbit's epoch, in the order in which they were given.
    utc : ndarray of datetime64[us]
        The date of each state.
    elements : Elements
        The osculating elements of each state.
    covariance : ndarray, shape (times, 6, 6) or (N, times, 6, 6), or None
        Of each state, in `frame`, if the orbit has one.
    frame : str or None
        With None, z is the body's pole.
    method : str
        The method that gave the states, or "file" if they were read from one.
    orbit : Orbit
        What was propagated, or the first state of a file.
    sigma : ndarray or None
        In km, the standard deviation of each measured position, where a file states it.

    Examples
    --------
    >>> day = mainprob.propagate(mainprob.load("configs/leo.yaml"), np.arange(0, 86400, 60))
    >>> day["1 h":"2 h"].position.shape
    (61, 3)
    """

    orbit: Orbit
    method: Maker
    frame: Frame | None
    times: Floats
    position: Floats
    velocity: Floats
    frame_epoch: Epoch | None = None  # at which TOD or TEME is frozen
    sigma: Floats | None = None  # km; of each measured position, where a file states it
    # It was made under this one, so a file written from it later names the right one.
    _weather: SpaceWeather = field(default_factory=space_weather.current)

    def __len__(self) -> int:
        if self.position.ndim < len(self.orbit.shape) + 2:
            raise TypeError("an ephemeris at a single time has no length")
        return int(self.position.shape[-2])

    def __bool__(self) -> bool:
        return True

    def __getitem__(self, index: int | slice | Sequence[int] | Ints | Mask | str) -> Ephemeris:
        """Along the times, as an array; a slice between two times includes both.

        Of N orbits, a name or a catalogue number as text gives the ephemeris of that one.
        """
        if isinstance(index, str) and (row := self.orbit._lookup.row_of(index)) is not None:
            times = self.times[row] if self.times.ndim > 1 else self.times
            return replace(
                self,
                orbit=self.orbit[row],
                times=times,
                position=self.position[row],
                velocity=self.velocity[row],
            )
        steps = self._steps(index)
        position, velocity = self.position[..., steps, :], self.velocity[..., steps, :]
        times = self.times[..., steps if np.ndim(steps) or self.times.ndim < 2 else [steps]]
        sigma = None if self.sigma is None else self.sigma[..., steps]
        return replace(self, times=times, position=position, velocity=velocity, sigma=sigma)

    def _steps(self, index: Any) -> Ints:
        steps = np.arange(len(self))
        if isinstance(index, slice) and _is_step(index.step):
            if _is_step(index.start) and _is_step(index.stop):
                return steps[index]
            return steps[self._between(index.start, index.stop)][:: index.step]
        if index is None or isinstance(index, str | float | tuple | slice):
            raise InputError(
                f"{index!r:.60} is no index of this ephemeris; take a row, a slice such as [:10] "
                "or ['1 h':'2 h'], or one orbit's name. For columns, use mainprob.columns"
            )
        return np.asarray(steps[index])

    def _between(self, start: Any, stop: Any) -> Mask:
        from mainprob.time.python_times import read_times

        inside = np.ones((self.orbit.size, len(self)), bool)
        for bound, sign in ((start, 1), (stop, -1)):
            if bound is not None:
                time = read_times(bound)
                if time.dated.ndim or np.isnan(time.rest):
                    raise InputError(f"{bound!r:.60} is not one time, to end a slice with")
                seconds = time.since(self.orbit.epoch)
                inside &= sign * (self.times - seconds) >= -_HALF_MICROSECOND
        if (inside != inside[0]).any():
            raise InputError("the orbits differ in which of their states lie between those times")
        return np.asarray(inside[0])

    def __repr__(self) -> str:
        orbit, count = self.orbit, self.position.size // (3 * max(self.orbit.size, 1))
        subject = f"{orbit.size:,} orbits" if orbit.shape else orbit.label() if orbit.name else ""
        states = f"{count:,} state" + ("" if count == 1 else "s")
        made = "from a file" if self.method == "file" else f"method {self.method}"
        parts = subject, states + (self._span() if self.position.size else ""), self.frame, made
        return f"<Ephemeris: {', '.join(filter(None, parts))}>"

    def _span(self) -> str:
        epoch, ends = self.orbit.epoch, np.unique([self.times.min(), self.times.max()])
        if epoch is None or epoch.shape:
            texts = [f"{time:,.10g} s" for time in ends]
        else:
            texts = [f"{date.partition('.')[0]}Z" for date in epoch.plus(ends).utc_text()]
        return f" from {texts[0]} to {texts[1]}" if len(texts) > 1 else f" at {texts[0]}"

    @cached_property
    def utc(self) -> NDArray[np.datetime64]:
        """The date of each state, to the microsecond."""
        epoch = self.orbit.epoch
        if epoch is None:
            raise InputError("utc needs an orbit with an epoch")
        rows = np.atleast_2d(self.times)
        rows = np.broadcast_to(rows, (self.orbit.size, rows.shape[1]))
        epoch.check_calendar(rows.T)
        return epoch[..., None].plus(rows).datetime64().reshape(self.position.shape[:-1])

    @cached_property
    def covariance(self) -> Floats | None:
        """The covariance of each state, or None if the orbit has none or the method is `sgp4`.

        It is in `frame`, in km and km/s, and has the shape (times, 6, 6) or (N, times, 6, 6). A
        fit's grows by its error model, a file's own are interpolated, and any other is carried from
        the epoch by the state transition matrix. A burn adds its `sigma`, and one with none warns.
        """
        # The one call from here to a higher layer, which is imported only now.
        with space_weather.using(self._weather, quiet=True):
            found: Floats | None = resolve("estimation.covariance:of_ephemeris")(self)
        return found

    def earth_fixed(self) -> tuple[Floats, Floats]:
        """Turn the states into the ITRF.

        Returns
        -------
        position, velocity : ndarray
            In km and km/s, with the shape of `position`. The velocity is relative to the ground.

        Raises
        ------
        InputError
            If the orbit has no epoch, or is not about the Earth.
        """
        from mainprob.earth.frames import to_earth_fixed

        epoch, shape = self.orbit.require_dated_earth("the ITRF"), self.position.shape
        state = (v.reshape(self.orbit.size, -1, 3) for v in (self.position, self.velocity))
        position, velocity = to_earth_fixed(
            self.frame, epoch, np.atleast_2d(self.times), next(state), next(state), self.frame_epoch
        )
        return position.reshape(shape), velocity.reshape(shape)

    @cached_property
    def elements(self) -> Elements:
        """Osculating elements of each state."""
        if self.frame == "ITRF":
            raise InputError("elements mean nothing in the rotating ITRF; ask for another frame")
        values = _elements(self.position, self.velocity, self.orbit.body.mu)
        return Elements(*values.reshape(len(values), *self.position.shape[:-1]))


class Recorded(NamedTuple):
    """The states that a file lists, in the true-of-date frame of its orbit's epoch."""

    seconds: Floats
    position: Floats
    velocity: Floats


def _is_step(bound: Any) -> bool:
    # To numpy, a timedelta64 is an integer too.
    is_integer = isinstance(bound, int | np.integer) and not isinstance(bound, np.timedelta64)
    return bound is None or is_integer


def _elements(position: Floats, velocity: Floats, mu: float) -> Floats:
    """Return a row for each field of `Elements`, and a column for each state."""
    position, velocity = (np.ascontiguousarray(v).reshape(-1, 3) for v in (position, velocity))
    out = np.empty((len(fields(Elements)), len(position)))
    if engine.use_compiled("elements", len(position) * NUMPY_SECONDS_FOR_ELEMENTS, len(position)):
        from mainprob.theory.kernels import elements_kernel

        elements_kernel()(position, velocity, mu, out)
    else:
        for block in engine.slices(len(position), engine.NUMPY_BLOCK):
            out[:, block] = element_values(conic_from_state(position[block], velocity[block], mu))
    return out
