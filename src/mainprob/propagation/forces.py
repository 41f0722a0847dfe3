"""From an orbit and its `Forces` to the numbers that the formulas of `perturbed` take."""

from __future__ import annotations

import copy
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from mainprob.aliases import Floats, Ints
from mainprob.bodies import EARTH, Body
from mainprob.earth import orientation, space_weather
from mainprob.earth.frames import true_of_epoch_to_gcrf
from mainprob.earth.sites import FLATTENING
from mainprob.earth.sun_moon import celestial_table, undated_table
from mainprob.forces import COEFFICIENTS, DEFAULT_FORCES
from mainprob.orbit.orbit import Orbit
from mainprob.propagation.solver import Restart
from mainprob.quantities import DAY
from mainprob.theory.perturbed import atmosphere, harmonics
from mainprob.theory.perturbed.forces import (
    EGM2008_MU,
    EGM2008_RADIUS,
    LOVE_NUMBER,
    MOON_MU,
    SUN_MU,
    egm2008,
)
from mainprob.theory.perturbed.model import (
    AXES,
    CELESTIAL_ROW,
    DRAG,
    EMPIRICAL_TERMS,
    HAS_EMPIRICAL,
    NO_TABLES,
    RADIATION,
    SPACECRAFT_SIZE,
    THRUST,
    TIME_OF_DAY,
    Model,
    Tables,
)
from mainprob.time.epoch import TT_MINUS_TAI, Epoch

REENTRY_HEIGHT = 100.0  # km
_WEATHER_BELOW = 1000.0  # km
_KM_A_NM = 1e-12
# Where (R/r)ⁿ is below exp(−17), a degree of the Earth's field moves an orbit under 1 mm a day.
# Of another body's coefficients nothing is known, so they all count at any height.
_EARTH_FADE, _NO_FADE = 17.0, 1e12


class ForceModel:
    """The constants and the tables of the forces on some orbits.

    Only the Earth with an epoch has every force. Another body, or an undated Earth, has its zonals.
    The arcs are `fineness` times shorter than they need be, which serves to estimate their error.
    """

    def __init__(self, orbit: Orbit, fineness: float = 1.0) -> None:
        self.orbit, self.forces = orbit, orbit.forces or DEFAULT_FORCES
        body, forces = orbit.body, self.forces
        self.is_earth = earth = body == EARTH
        self.is_dated = dated = earth and orbit.epoch is not None
        self.degree = forces.gravity if earth else min(forces.gravity, 2 + len(body.zonals))
        self.order = (self.degree if forces.order is None else forces.order) if dated else 0
        self._field, j2 = _field(body, self.degree, self.order)
        mu, radius = (EGM2008_MU, EGM2008_RADIUS) if earth else (body.mu, body.radius)
        self.model = Model(
            mu=mu,
            radius=radius,
            oblateness=1.5 * j2 * radius**2,
            degree=float(self.degree if self.degree > (1 if dated else 2) else 0),
            order=float(self.order),
            fade=_EARTH_FADE if earth else _NO_FADE,
            sun_mu=SUN_MU if dated and forces.sun else 0.0,
            moon_mu=MOON_MU if dated and forces.moon else 0.0,
            love=LOVE_NUMBER if dated and forces.tides else 0.0,
            equator=body.radius,
            flattening=FLATTENING if earth else 0.0,
            floor=REENTRY_HEIGHT if earth else 0.0,
            is_dated=float(dated),
            fineness=fineness,
        )
        self._orientation, self.weather = orientation.current(), space_weather.under(forces)

    @cached_property
    def _spacecraft(self) -> tuple[Floats, Ints]:
        """A row of `Spacecraft` for each orbit, and the TT day of its epoch."""
        orbit, rows = self.orbit, np.zeros((self.orbit.size, SPACECRAFT_SIZE))
        if not self.is_dated or orbit.epoch is None:
            rows[:, AXES] = np.eye(3).flat
            return _dated(rows, None)
        rows[:, DRAG] = orbit.given_coefficient("drag", self.weather)
        rows[:, RADIATION] = orbit.given_coefficient("radiation")
        rows[:, AXES] = true_of_epoch_to_gcrf(orbit.epoch).reshape(-1, 9)
        if empirical := self.forces.empirical:
            for column, term in enumerate(EMPIRICAL_TERMS, HAS_EMPIRICAL + 1):
                rows[:, column] = empirical.get(term, 0.0) * _KM_A_NM
            rows[:, HAS_EMPIRICAL] = rows[:, HAS_EMPIRICAL:].any(axis=1)
        return _dated(rows, orbit.epoch)

    def restarted(self, orbit: Orbit, restart: Restart) -> ForceModel:
        """Return the model of one orbit from a later epoch, in the frame that it began in."""
        model, rows = copy.copy(self), self._spacecraft[0][[restart.row]]
        rows[:, [DRAG, RADIATION]] *= restart.mass_ratio
        rows[:, THRUST] = restart.thrust or 0.0
        model.orbit = orbit
        model._spacecraft = _dated(rows, orbit.epoch if self.is_dated else None)
        return model

    def between(self, rows: slice, one: Floats, other: Floats) -> tuple[Tables, Floats]:
        """Return the tables and the rows of `Spacecraft` for arcs that start between two times."""
        spacecraft, atmospheric = self._spacecraft[0][rows].copy(), NO_TABLES[2:4]
        if not self.is_dated:
            return Tables(*self._field, *atmospheric, undated_table()), spacecraft
        # The kernel may round a time at midnight to either side, and has no check of bounds.
        epoch_day, time_of_day = self._spacecraft[1][rows], spacecraft[:, TIME_OF_DAY]
        first = np.floor(time_of_day + np.minimum(one, other) / DAY - 1e-9) + epoch_day
        last = np.floor(time_of_day + np.maximum(one, other) / DAY + 1e-9) + epoch_day
        spans = set(zip(first.tolist(), last.tolist(), strict=True))
        days = np.array(sorted({day for a, b in spans for day in range(int(a), int(b) + 1)}))
        spacecraft[:, CELESTIAL_ROW] = days.searchsorted(first) - (first - epoch_day)
        if spacecraft[:, DRAG].any():
            from mainprob.earth.space_weather import weather_table

            atmospheric = atmosphere.height_polynomials(), weather_table(self.weather, days)
        celestial = celestial_table(days, self._orientation)
        return Tables(*self._field, *atmospheric, celestial), spacecraft

    def record_use(self, earliest: Floats, latest: Floats) -> None:
        """Tell the space weather which dates a run needs, for the note on a stale table."""
        orbit = self.orbit
        if self.is_dated and self.forces.has_space_weather and orbit.epoch is not None:
            feels = (orbit.coefficient("drag") > 0) & (orbit.periapsis_height < _WEATHER_BELOW)
            if feels.any():
                days = [
                    np.broadcast_to(orbit.epoch.tt_days(seconds), orbit.size)
                    for seconds in (earliest, latest)
                ]
                space_weather.record_use(np.array(days)[:, np.ravel(feels)])

    def description(self) -> str:
        """Describe the forces in ASCII, for a header."""
        model, forces, body = self.model, self.forces, self.orbit.body
        source = "EGM2008" if self.is_earth else f"{body.name} with J2 {body.j2!r} and"
        shape = f"{self.degree} x {self.order}" if self.order else f"zonals to degree {self.degree}"
        parts = [f"{source} {shape} (mu {model.mu!r} km**3/s**2, radius {model.radius!r} km)"]
        named = ("Sun", model.sun_mu), ("Moon", model.moon_mu), ("solid tide", model.love)
        parts += [name for name, strength in named if strength]
        for key in COEFFICIENTS if self.is_dated else ():
            if size := self._size_of(key):
                weather = f" {'in' if forces.has_space_weather else 'at'} {self.weather}"
                parts.append(f"{key} {size}{weather if key == 'drag' else ''}")
        parts += ["empirical accelerations"] if self.is_dated and forces.empirical else []
        return ", ".join(parts)

    def _size_of(self, key: str) -> str:
        """Word a coefficient alike for a catalogue and any part of it, since a cluster cuts it."""
        if key == "drag" and self.orbit.has_drag_from_decay:
            return "from the element set's decay"
        value = self.orbit.given_coefficient(key)
        return "by orbit" if np.ndim(value) else f"{value:.6g} m**2/kg" if value else ""


def _dated(rows: Floats, epoch: Epoch | None) -> tuple[Floats, Ints]:
    """Put the time of day into rows of `Spacecraft`, and return them with the TT day of each."""
    days = np.zeros(len(rows), np.int64)
    if epoch is None:
        return rows, days
    day, second = np.divmod(epoch.whole, DAY)
    rows[:, TIME_OF_DAY] = (second + epoch.fraction + TT_MINUS_TAI) / DAY
    return rows, days + day


@lru_cache(8)
def _field(body: Body, degree: int, order: int) -> tuple[tuple[Floats, Any], float]:
    """Return the table of the recursion, in doubles and in floats, and J2."""
    coefficients: Any = np.zeros((max(degree, 2) + 1, order + 1), complex)
    if body == EARTH:
        coefficients[: degree + 1] = egm2008()[: degree + 1, : order + 1]
    else:
        coefficients[: degree + 1, 0] = [0, 0, -body.j2, *np.negative(body.zonals)][: degree + 1]
    table = harmonics.recursion_table(coefficients)
    return (table, table.astype(np.float32)), float(-coefficients[2, 0].real)
