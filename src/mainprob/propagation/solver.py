"""What every method offers, and how its work is cut into blocks for numpy or for a kernel.

Times are in seconds since each orbit's epoch, and angles are advances of the argument of latitude θ
in radians. Both come as one row for all the orbits, or as a row for each.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from mainprob import engine
from mainprob.aliases import Floats, Ints
from mainprob.errors import PropagationError
from mainprob.orbit.orbit import Orbit
from mainprob.propagation.validity import OrbitWarning, ValidityLimit, kepler_advance
from mainprob.theory.angles import TURN
from mainprob.theory.conic import Conic, conic_table

if TYPE_CHECKING:
    from mainprob.burns import Burn
    from mainprob.time.epoch import Epoch

Fill = Callable[[Floats, Floats, Floats], None]  # times, and the position and velocity to fill

# Work for one call of a kernel, in states: small enough to share out and to interrupt.
TASK_STATES = 2**17


class Restart(NamedTuple):
    """What a method with forces needs to go on from a burn."""

    row: int  # of the orbit
    mass_ratio: float = 1.0  # the mass at the epoch over the mass now
    thrust: tuple[float, ...] = ()  # the numbers of `theory.perturbed.model.Thrust`, if it burns


class Solver:
    """One method on some orbits. States are in the true-of-date frame of each epoch."""

    name: str
    limit: ValidityLimit
    # What an orbit does at its end, as "re-enters", if the method knows of one. `fill` then leaves
    # NaN for the states beyond it.
    ending: str | None = None
    usual_arc = TURN  # radians of θ in a run that states no span
    has_kernel = False  # one without it goes on from its last block, so its blocks run in turn
    has_forces = False  # whether it takes the orbit's forces, and not J2 alone
    follows_input = False  # whether its states are the input's own: SGP4's, or those of a file
    is_closed_form = False  # whether a state costs the same at any time
    keeps_arcs = False  # whether one orbit's later calls reuse the work of its earlier ones
    flies_impulses = True
    flies_thrust = False

    def __init__(self, orbit: Orbit, threads: int) -> None:
        self.orbit, self.threads = orbit, threads
        self.mu: Any = np.float64(orbit.body.mu)
        self.oblateness: Any = np.float64(orbit.body.oblateness)

    @cached_property
    def conics(self) -> Floats:
        """The conics as a table, with a row for each field. It may be the orbit's own memory."""
        return conic_table(self.orbit.conic)

    def fill(self, seconds: Floats, position: Floats, velocity: Floats) -> None:
        """Write the states into arrays of shape (orbits, times, 3), in km and km/s."""
        raise NotImplementedError

    def fill_in(self, frame: str, frozen: Epoch | None) -> Fill | None:
        """Return a `fill` that gives states in this frame, if that beats rotating them later."""
        return None

    def seconds_at(self, advance: Floats) -> Floats:
        """Return the times of these advances of θ, or NaN where θ never gets so far."""
        raise NotImplementedError

    @property
    def guide(self) -> Solver:
        """The quickest solver of the same motion. It is another only for `numeric`."""
        return self

    def can_fly(self, burn: Burn) -> bool:
        return self.flies_thrust if burn.seconds else self.flies_impulses

    def check_reach(self, seconds: Floats) -> None:
        """Refuse a time for each orbit, if the method cannot go so far."""
        self.limit.check(self.orbit, self.name, self.orbit.mean_motion * np.abs(seconds))
        self.limit.check_span(self.orbit, self.name, seconds)

    def advance_at(self, seconds: Floats) -> Floats:
        """Invert `seconds_at`, for one time an orbit: shape (orbits,).

        Each step along Kepler's arc gains a factor J. A bracket guards the steps near an asymptote.
        """
        target = kepler_advance(self.orbit, seconds)
        x: Floats = np.zeros(self.orbit.size)
        low, high = x - 8 - 2 * np.abs(target), x + 8 + 2 * np.abs(target)
        reached, best = np.zeros_like(x), x
        for attempt in range(120):
            step = target - kepler_advance(self.orbit, reached)
            if (np.fmin(np.abs(step), high - low) <= 4e-15 * (1 + np.abs(x))).all():
                break
            trusted = (low <= x + step) & (x + step <= high) & (attempt < 12 or attempt % 2 == 0)
            x = np.where(trusted, x + step, (low + high) / 2)
            reached = self.seconds_at(x[:, None])[:, 0]
            late = np.where(np.isnan(reached), x > 0, reached > seconds)
            low, high = np.where(late, low, x), np.where(late, x, high)
            best = np.where(np.isnan(reached), best, x)
        return best

    def states_at(self, seconds: Floats) -> tuple[Floats, Floats]:
        """Return the position and the velocity that `fill` gives."""
        position, velocity = np.empty((2, self.orbit.size, seconds.shape[1], 3))
        self.fill(np.ascontiguousarray(seconds, np.float64), position, velocity)
        return position, velocity

    def restarted(self, orbit: Orbit, restart: Restart) -> Solver:
        """Start the same method on one of its orbits from a later state, in the same frame."""
        return type(self)(orbit, self.threads)

    def totals(self, seconds: Floats) -> Floats:
        """Return the Δv so far in km/s, and the mass in kg: shape (2, orbits, times)."""
        constant = np.reshape([0.0, self.orbit.mass or 1.0], (2, 1, 1))
        return np.tile(constant, (1, self.orbit.size, seconds.shape[1]))

    def may_have_ended(self) -> bool:
        """False if `fill` has surely left no NaN, which spares a look at every state."""
        return self.ending is not None

    def ends(self, earliest: Floats, latest: Floats) -> Floats:
        """Return when each orbit ends, before its epoch and after it: shape (2, orbits).

        An end is infinite, with the sign of its side, where the orbit lasts to the given time.
        """
        return np.full((2, self.orbit.size), [[-np.inf], [np.inf]])

    def coverage(self) -> list[Floats] | None:
        """List each orbit's stretches that have states, as (start, stop). None means all time."""
        return None

    def burns(self, earliest: Floats, latest: Floats) -> list[Floats]:
        """List, for each orbit, the start and stop of each burn that it flies in its span."""
        return [np.empty((0, 2))] * self.orbit.size

    def breaks(self, earliest: Floats, latest: Floats) -> list[Floats]:
        """List, for each orbit, the rising times in its span at which its motion is not smooth."""
        return self.impulses(earliest, latest)

    def impulses(self, earliest: Floats, latest: Floats) -> list[Floats]:
        """List those of the `breaks` at which the state itself jumps.

        The state at such a time is the one after the jump. The double before it has the one before.
        """
        return [np.empty(0)] * self.orbit.size

    def model(self) -> str | None:
        """Describe the forces in ASCII, for a header. None means J2 with the body's constants."""
        return None

    def range_warnings(self, earliest: Floats, latest: Floats) -> list[OrbitWarning]:
        """Say where the method is outside its range between these times."""
        return []

    @staticmethod
    def in_ascending_order(fill: Fill, keys: Floats, position: Floats, velocity: Floats) -> None:
        """Call a `fill` that needs each row of its times or angles sorted."""
        if not (keys[:, 1:] < keys[:, :-1]).any():
            return fill(keys, position, velocity)
        order = np.argsort(keys, axis=1)
        results = np.empty_like(position), np.empty_like(velocity)
        fill(np.take_along_axis(keys, order, axis=1), *results)
        rows = np.arange(len(position))[:, None]
        velocity[rows, order], position[rows, order] = results[1], results[0]
        return None

    def _lost(self, row: int, seconds: Floats, position: Floats) -> PropagationError:
        times = own(seconds, row)[np.isnan(position[row, :, 0])]
        return PropagationError(
            f"{self.orbit.place(row)}{self.name} finds no state at {min(times, key=abs):g} s, "
            "which is too far outside its range; use method precise"
        )


def own(keys: Floats, rows: Any) -> Floats:
    """Pick the times or angles of these orbits, from one row for all or a row for each."""
    found: Floats = keys[rows if len(keys) > 1 else 0]
    return found


def tiles(rows: Ints, columns: int, states: int, set_up: int = 0) -> Iterator[tuple[Ints, slice]]:
    """Cut the work into blocks of about so many `states`. Starting an orbit costs `set_up`."""
    for some in engine.slices(len(rows), max(1, states // (columns + set_up))):
        for span in engine.slices(columns, states):
            yield rows[some], span


class OneByOne(Solver):
    """A method that integrates, and so takes one orbit at a time."""

    def _start(self, conic: Conic) -> Any:
        raise NotImplementedError

    def _start_row(self, row: int) -> Any:
        return self._start(Conic(*self.conics[:, row]))

    @cached_property
    def _only(self) -> Any:
        return self._start_row(0)

    def _each(self) -> Iterator[Any]:
        if self.orbit.size == 1:
            return iter([self._only])
        return map(self._start_row, range(self.orbit.size))

    def fill(self, seconds: Floats, position: Floats, velocity: Floats) -> None:
        for row, one in enumerate(self._each()):
            values = np.asarray(one.state_at(own(seconds, row)))
            values[0, ~np.isfinite(values).all(axis=0)] = np.nan
            position[row], velocity[row] = values[:3].T, values[3:].T
            if np.isnan(values[0]).any():
                raise self._lost(row, seconds, position)
