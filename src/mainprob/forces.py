"""`Forces`: which forces act on an orbit beyond J2, and how strongly.

This is only the user's statement, checked. propagation/forces.py makes a model of it for the
methods "perturbed" and "numeric", and theory/perturbed/ has the accelerations.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, fields, replace
from functools import partial
from typing import Any

import numpy as np

from mainprob.aliases import Floats
from mainprob.errors import LARGEST_VALUE, InputError, located, suggestion
from mainprob.quantities import check_range, is_bare_number

HIGHEST_DEGREE = 70
SOLAR_FLUX_RANGE = (60.0, 300.0)
# In m²/kg. A sheet of foil has 100; more is most likely a ballistic coefficient, in kg/m².
LARGEST_COEFFICIENT = 100.0
_LARGEST_EMPIRICAL = 1e6  # nm/s²; more is a thrust
COEFFICIENTS = ("drag", "radiation")
FACTORS = {"drag": "cd", "radiation": "cr"}  # the name of the factor of A/m in each


class Unstated:
    """Marks a number as a default, which gives way to an orbit's file, its dates or a job's needs.

    The defaults of `Forces` are subclasses of int and float, so that they compute as plain numbers.
    """


class UnstatedDegree(Unstated, int):
    pass


class FittedDegree(int):
    """The degree that an orbit was fitted with. A lifetime has no need of so high a one."""


class _UnstatedFlux(Unstated, float):
    pass


class _UnstatedCoefficient(Unstated, float):
    def __repr__(self) -> str:
        return "<the orbit's own, or 0>"


_DEGREE, _FLUX, _COEFFICIENT = UnstatedDegree(40), _UnstatedFlux(150), _UnstatedCoefficient(0)


@dataclass(frozen=True, kw_only=True, repr=False)
class Forces:
    """The forces that method "perturbed" adds to J2. Give them to `Orbit.with_forces`.

    Parameters
    ----------
    gravity : int
        The degree of the field, up to 70. The Earth has EGM2008, and another body its `zonals`.
    order : int, optional
        The order of the field. By default it equals the degree, and 0 keeps only the zonals.
    sun, moon : bool
        Whether the gravity of each acts.
    tides : bool
        Whether the tides of the solid Earth act.
    drag : float, array of shape (N,) or mapping
        Cd·A/m in m²/kg, for all orbits or for each. A mapping gives its parts: "cd", "area" in m²
        and "mass" in kg. By default it is what the orbit's file gave, or else 0.
    solar_flux : float
        A constant F10.7, from 60 to 300. By default, drag has the space weather of its dates.
    radiation : float, array of shape (N,) or mapping
        Cr·A/m in m²/kg, in the same ways as `drag`. The parts are "cr", "area" and "mass".
    empirical : mapping, optional
        The small accelerations that a fit has solved for, by name, in nm/s².

    Raises
    ------
    InputError
        If a value is of the wrong type, has a unit attached, or is out of range.

    Examples
    --------
    >>> forces = mainprob.Forces(gravity=8, drag={"cd": 2.2, "area": 1.0, "mass": 100.0})
    >>> round(forces.drag, 3)
    0.022
    >>> mainprob.load("configs/leo.yaml").with_forces(forces).forces.gravity
    8
    """

    gravity: int = _DEGREE
    order: int | None = None
    sun: bool = True
    moon: bool = True
    tides: bool = True
    drag: float | Floats = _COEFFICIENT
    solar_flux: float = _FLUX
    radiation: float | Floats = _COEFFICIENT
    empirical: Mapping[str, float | Floats] | None = None
    # These two are fields, so that a default differs from the same number when that is stated.
    has_space_weather: bool = field(init=False)
    stated_coefficients: tuple[str, ...] = field(init=False)

    def __post_init__(self) -> None:
        store = partial(object.__setattr__, self)  # since the class is frozen
        store("has_space_weather", isinstance(self.solar_flux, Unstated))
        if self.has_stated_gravity and not isinstance(self.gravity, FittedDegree):
            store("gravity", _whole_number("gravity", self.gravity, HIGHEST_DEGREE))
        if self.order is not None:
            store("order", _whole_number("order", self.order, int(self.gravity), ", the degree"))
        for key in ("sun", "moon", "tides"):
            if not isinstance(value := getattr(self, key), bool | np.bool_):
                raise InputError(f"{key}: {value!r:.60} is not true or false")
            store(key, bool(value))
        if not self.has_space_weather:
            store("solar_flux", _within("solar_flux", self.solar_flux, *SOLAR_FLUX_RANGE))
            if np.ndim(self.solar_flux):
                raise InputError("solar_flux: expected one number")
        stated = tuple(key for key in COEFFICIENTS if not isinstance(getattr(self, key), Unstated))
        store("stated_coefficients", stated)
        for key in stated:
            store(key, coefficient(key, getattr(self, key)))
        if self.empirical is not None:
            store("empirical", _checked_empirical(self.empirical))

    def __repr__(self) -> str:
        texts = {key: repr(getattr(self, key)) for key in KEYS}
        if self.has_space_weather:
            texts["solar_flux"] = "<the space weather>"
        return f"Forces({', '.join(f'{key}={text}' for key, text in texts.items())})"

    @property
    def has_stated_gravity(self) -> bool:
        """Whether the degree was given, so that no fit or lifetime may choose another."""
        return not isinstance(self.gravity, Unstated)

    def __getitem__(self, rows: Any) -> Forces:
        """Return the forces of some of N orbits."""
        chosen = {key: value[rows] for key in COEFFICIENTS if np.ndim(value := getattr(self, key))}
        if self.empirical:
            chosen["empirical"] = {
                term: np.asarray(size)[rows] if np.ndim(size) else size
                for term, size in self.empirical.items()
            }
        return replace(self, **chosen) if chosen else self


def as_fitted(forces: Forces | None) -> Forces | None:
    """Mark the degree of these forces as a fit's."""
    if forces is None or not forces.has_stated_gravity:
        return forces
    return replace(forces, gravity=FittedDegree(forces.gravity))


KEYS = tuple(entry.name for entry in fields(Forces) if entry.init)


def coefficient(key: str, value: Any) -> Any:
    """Check a `drag` or a `radiation`, given in m²/kg or as its parts by name."""
    if isinstance(value, Mapping):
        names = (FACTORS[key], "area", "mass")
        if set(value) != set(names):
            raise InputError(f"{key}: expected the keys {', '.join(names)}")
        with located(key):
            value = from_parts(
                {name: _within(name, value[name], 0, LARGEST_VALUE) for name in names}
            )
    return _within(key, value, 0.0, LARGEST_COEFFICIENT, " m²/kg")


def from_parts(parts: Mapping[str, float]) -> float:
    """Return Cd·A/m or Cr·A/m in m²/kg, from the factor, the area and the mass in that order."""
    for name, value in parts.items():
        if value < 0 or (name == "mass" and value == 0):
            raise InputError(f"{name}: {value:g} is not positive")
    factor, area, mass = parts.values()
    return factor * area / mass


def _checked_empirical(given: Any) -> dict[str, float | Floats] | None:
    from mainprob.theory.perturbed.model import EMPIRICAL_TERMS

    with located("empirical"):
        if not isinstance(given, Mapping):
            raise InputError(f"expected accelerations by name, of {', '.join(EMPIRICAL_TERMS)}")
        for term in given:
            if term not in EMPIRICAL_TERMS:
                raise InputError(
                    f"unknown term {term!r:.60}{suggestion(str(term), EMPIRICAL_TERMS)}"
                )
        limit = _LARGEST_EMPIRICAL
        return {k: _within(k, v, -limit, limit, " nm/s²") for k, v in given.items()} or None


def _whole_number(key: str, value: Any, highest: int, limit: str = "") -> int:
    if not (is_bare_number(value) and 0 <= value <= highest and value == int(value)):
        text = f"{value:g}" if isinstance(value, float) else f"{value!r:.60}"
        raise InputError(f"{key}: {text} is not a whole number from 0 to {highest}{limit}")
    return int(value)


def _within(key: str, value: Any, low: float, high: float, unit: str = "") -> Any:
    """Check one number, or one for each orbit, and return a float or an array of them."""
    if type(value) in (int, float) and low <= value <= high:  # the usual case, without numpy
        return float(value)
    array = np.asarray(value) if isinstance(value, np.ndarray) else np.array(value, object)
    items = array.flat if array.dtype == object else array.flat[:1]
    if not all(map(is_bare_number, items)) or array.ndim > 1 or hasattr(value, "unit"):
        raise InputError(f"{key}: {value!r:.60} is not a bare number")
    array = array.astype(np.float64)
    check_range(f"{key}:", array, low, high, unit)
    return array if array.ndim else float(array)


DEFAULT_FORCES = Forces()
