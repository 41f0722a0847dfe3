"""Method `sgp4`: a TLE or an OMM on the sgp4 package.

The package, like Skyfield and the programs that make the sets, counts time as a difference of UTC
dates. Leap seconds are therefore taken out of the elapsed time, so that a date gives their state.
"""

from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np
from sgp4.api import SGP4_ERRORS

from mainprob import engine
from mainprob.aliases import Floats, Ints
from mainprob.earth.frames import from_teme, to_earth_fixed
from mainprob.errors import InputError, PropagationError
from mainprob.messages import wording
from mainprob.orbit.orbit import Orbit
from mainprob.propagation.solver import Fill, Solver
from mainprob.propagation.validity import FRESH_DAYS, OrbitWarning, ValidityLimit, stale_element_set
from mainprob.quantities import DAY
from mainprob.simd.values import as_array, as_value
from mainprob.theory.angles import TURN
from mainprob.theory.sgp4 import (
    DECAYED,
    KERNEL_TIMES,
    SAMPLES_A_REVOLUTION,
    ElementSet,
    Record,
    Sgp4Angles,
    Sgp4Terms,
    decay_times,
    fill_states,
    is_deep_space,
    period,
    position_at,
    radius_bounds,
    record_of,
    states,
    terms_of,
)
from mainprob.time.epoch import Epoch

_SIDES = (-1, 1)
_SAMPLES_A_BLOCK = 2**18
_POSITION_SECONDS = 2e-7  # that numpy takes for one
_FEW_SETS = 16  # for so few, the search for a decay costs less than bounds that would spare it


class Sgp4(Solver):
    """SGP4 on the element set of each orbit. A set ends where it first decays."""

    name = "sgp4"
    limit = ValidityLimit(1e6, "an element set says nothing")
    ending = "decays under SGP4"
    follows_input = is_closed_form = True
    flies_impulses = False

    def __init__(self, orbit: Orbit, threads: int) -> None:
        super().__init__(orbit, threads)
        self._sets = _element_sets(orbit)
        self._epoch = orbit.require_dated_earth("method sgp4")[..., None]
        # For each side of the epoch: how long each set lasts, and how far that has been searched.
        self._lasts = np.full((2, orbit.size), np.inf)
        self._searched = np.zeros((2, orbit.size))
        self._records: dict[int, Record] = {}  # made when first needed

    def model(self) -> str:
        return "SGP4 with the constants of WGS 72"

    def range_warnings(self, earliest: Floats, latest: Floats) -> list[OrbitWarning]:
        ends = np.transpose(np.broadcast_arrays(earliest, latest, self._searched[0])[:2])
        days, leaps = np.abs(ends).max(axis=1) / DAY, np.abs(self._epoch.leaps(ends)).max(axis=1)
        leaping = (
            "leap seconds ({:.0f} s) lie between the set's epoch and this run; sgp4 leaves them "
            "out, as the sgp4 package does, which moves the object by as much along its orbit"
        )
        return [
            stale_element_set(days),
            OrbitWarning("leap-second", (leaps > 0.5) & (days <= FRESH_DAYS), leaping, leaps),
        ]

    def fill(self, seconds: Floats, position: Floats, velocity: Floats) -> None:
        self._fill_teme(seconds, position, velocity)
        position[:], velocity[:] = from_teme(self._epoch[..., 0], seconds, position, velocity)

    def fill_in(self, frame: str, frozen: Epoch | None) -> Fill | None:
        """Give TEME and ITRF directly, since a detour through the pole would double the cost."""
        fills = {"TEME": self._fill_teme, "ITRF": self._fill_earth_fixed}
        return fills.get(frame) if frozen is None else None

    def _fill_earth_fixed(self, seconds: Floats, position: Floats, velocity: Floats) -> None:
        self._fill_teme(seconds, position, velocity)
        epoch = self._epoch[..., 0]
        position[:], velocity[:] = to_earth_fixed("TEME", epoch, seconds, position, velocity)

    def _fill_teme(self, seconds: Floats, position: Floats, velocity: Floats) -> None:
        """As `fill`, but in the TEME of each date, which is what SGP4 gives."""
        clock, codes = self._clock(seconds), np.empty(position.shape[:2], np.uint8)
        fill_states(self._every_record, clock, codes, position, velocity)
        before, after = self._lasting(-1, -clock.min(axis=1)), self._lasting(1, clock.max(axis=1))
        if codes.any() or np.isfinite([before, after]).any():
            gone = (clock < -before[:, None]) | (clock > after[:, None])
            position[gone] = velocity[gone] = np.nan
            if (failed := np.argwhere(~gone & (codes != 0) & (codes != DECAYED))).size:
                row, column = failed[0]
                raise PropagationError(
                    f"{self.orbit.place(row)}SGP4 has no state at "
                    f"{np.broadcast_to(seconds, gone.shape)[row, column]:g} s: "
                    f"{SGP4_ERRORS[codes[row, column]]}"
                )

    def teme_positions(self, rows: Ints, seconds: Floats) -> Floats:
        """Return positions of shape (rows, 3, times), at a row of times within each set's life.

        They are those of the sgp4 package to a millimetre, at a small part of its cost.
        """
        clock = self._clock(seconds, rows)
        position = np.empty((len(rows), 3, clock.shape[1]))
        suits_kernel = clock.shape[1] == KERNEL_TIMES
        if suits_kernel and engine.use_compiled("sgp4", _POSITION_SECONDS * clock.size, clock.size):
            from mainprob.theory.kernels import sgp4_kernel

            sgp4_kernel()(self._term_table, rows.astype(np.int64), clock, position)
        else:
            for some in engine.slices(len(rows), max(engine.NUMPY_BLOCK // clock.shape[1], 1)):
                terms = Sgp4Terms(*self._term_table[rows[some]].T[..., None])
                found = position_at(terms, as_value(clock[some] / 60))
                position[some] = np.stack([as_array(values) for values in found], axis=1)
        deep = np.flatnonzero(is_deep_space(self._terms.n0)[rows])
        position[deep] = states(self._records_of(rows[deep]), clock[deep])[1].mT
        return position

    def radius_bounds(self, earliest: Floats, latest: Floats) -> tuple[Floats, Floats]:
        """Bound each set's radius over its span, in km. It is 0 to ∞ if SGP4 may fail there."""
        first, last = self._clock(np.stack([earliest, latest], axis=1)).T / 60
        return radius_bounds(self._terms, first, last)

    def ends(self, earliest: Floats, latest: Floats) -> Floats:
        ends = super().ends(earliest, latest)
        for end, side, limit in zip(ends, _SIDES, (earliest, latest), strict=True):
            reach = side * self._clock(np.reshape(limit, (-1, 1)))[:, 0]
            lasts = self._lasting(side, reach)
            if (ended := lasts < reach).any():
                end[ended] = self._elapsed(side * np.where(ended, lasts, 0.0)[:, None])[ended, 0]
        return ends

    def seconds_at(self, advance: Floats) -> Floats:
        clock = np.zeros((self.orbit.size, advance.shape[1]))
        for side in _SIDES:
            wanted = np.broadcast_to(np.maximum(side * advance, 0.0), clock.shape)
            farthest = wanted.max(axis=1)
            # A whole turn more covers an eccentric orbit; a rising one may need more tries.
            reach = np.where(farthest > 0, (farthest / TURN + 1) * self._periods, 0.0)
            while reach.any():
                self.check_reach(reach / 4)
                for rows, angles in self._angles(side, reach):
                    if (angles.farthest >= farthest[rows]).all():
                        clock[rows] += side * angles.seconds_at(wanted[rows])
                        reach[rows] = 0.0
                reach *= 2
        return self._elapsed(clock)

    def advance_at(self, seconds: Floats) -> Floats:
        advance = np.zeros(self.orbit.size)
        clock = advance + self._clock(np.reshape(seconds, (-1, 1)))[:, 0]
        for side in _SIDES:
            for rows, angles in self._angles(side, np.maximum(side * clock, 0.0)):
                advance[rows] = side * angles.advance_at(side * clock[rows])
        return advance

    def __getstate__(self) -> dict[str, Any]:
        kept = {key: value for key, value in vars(self).items() if key != "_every_record"}
        return kept | {"_records": {}}

    def _records_of(self, rows: Ints) -> list[Record]:
        wanted, made = rows.tolist(), self._records
        for row in set(wanted).difference(made):
            made[row] = record_of(self._sets[row].tolist())
        return [made[row] for row in wanted]

    @cached_property
    def _every_record(self) -> list[Record]:
        return self._records_of(np.arange(self.orbit.size))

    @cached_property
    def _terms(self) -> Sgp4Terms[Floats]:
        with np.errstate(all="ignore"):
            return terms_of(ElementSet(*self._sets.T))

    @cached_property
    def _term_table(self) -> Floats:
        """A row for each set."""
        return np.stack(self._terms, axis=1)

    @cached_property
    def _periods(self) -> Floats:
        return np.array([period(record) for record in self._every_record])

    def _clock(self, seconds: Floats, rows: Ints | slice = slice(None)) -> Floats:
        """Convert elapsed time to SGP4's, which has no leap seconds."""
        epoch = self._epoch[rows] if len(self._epoch.shape) > 1 else self._epoch
        return seconds - epoch.leaps(seconds)

    def _elapsed(self, clock: Floats) -> Floats:
        return clock + self._epoch.leaps(clock + self._epoch.leaps(clock))

    def _lasting(self, side: int, reach: Floats) -> Floats:
        """How long each set lasts on a side of its epoch. Beyond `reach`, it may be infinite."""
        lasts, searched = self._lasts[_SIDES.index(side)], self._searched[_SIDES.index(side)]
        reach = np.broadcast_to(reach, lasts.shape)
        is_open = (reach > searched) & np.isinf(lasts)
        if np.count_nonzero(is_open) > _FEW_SETS:
            lowest = radius_bounds(self._terms, 0 * reach, side * reach / 60)[0]
            np.copyto(searched, reach, where=is_open & (lowest > 0))
            is_open &= lowest == 0
        if (rows := np.flatnonzero(is_open)).size:
            lasts[rows], searched[rows] = decay_times(self._records_of(rows), side, reach[rows])
        return np.asarray(lasts)

    def _angles(self, side: int, reach: Floats) -> Iterator[tuple[Ints, Sgp4Angles]]:
        """Yield the rows that have some way to go, in blocks, with their tables of θ."""
        rows = np.flatnonzero(reach > 0)
        if not rows.size:
            return
        # The orbits of a block are all sampled for as many revolutions.
        revolutions = float(np.max(reach / self._periods)) + 1
        lasts = self._lasting(side, np.where(reach > 0, revolutions * self._periods, 0.0))
        size = max(int(_SAMPLES_A_BLOCK / (SAMPLES_A_REVOLUTION * revolutions)), 1)
        for block in engine.slices(len(rows), size):
            some = rows[block]
            yield some, Sgp4Angles(self._records_of(some), side, reach[some], lasts[some])


def _element_sets(orbit: Orbit) -> Floats:
    if orbit.element_set is None:
        raise InputError(
            "method sgp4 needs the mean elements of a TLE or an OMM, and this orbit came from "
            "neither; "
            + wording(
                command="`mainprob fit --format tle` makes a TLE from an ephemeris, such as "
                "the OEM that `mainprob propagate` writes",
                python='fit(ephemeris, "sgp4") makes one from an ephemeris',
            )
        )
    return orbit.element_set.reshape(-1, len(ElementSet._fields))
