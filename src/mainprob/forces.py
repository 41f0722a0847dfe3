"""The forces that method `perturbed` adds to J2."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, fields, replace
from typing import Any

import numpy as np

from mainprob.aliases import Floats
from mainprob.errors import InputError, located, suggestion

HIGHEST_DEGREE = 70
SOLAR_FLUX_RANGE = (60.0, 300.0)
# In m²/kg. A sheet of foil has 100; more is most likely a ballistic coefficient, in kg/m².
LARGEST_COEFFICIENT = 100.0
_LARGEST_EMPIRICAL = 1e6  # nm/s²; more is a thrust
COEFFICIENTS = ("drag", "radiation")
FACTORS = {"drag": "cd", "radiation": "cr"}


class Unstated:
    """A default, which gives way to what an orbit's file, its dates or a job call for."""


class _UnstatedDegree(Unstated, int):
    pass


class _UnstatedFlux(Unstated, float):
    pass


class _UnstatedCoefficient(Unstated, float):
    def __repr__(self) -> str:
        return "<the orbit's own, or 0>"


_DEGREE, _FLUX, _COEFFICIENT = _UnstatedDegree(40), _UnstatedFlux(150), _UnstatedCoefficient(0)


@dataclass(frozen=True, kw_only=True, repr=False)
class Forces:
    """The field to degree `gravity` and `order` (by default the degree), and the other forces.

    `drag` is Cd·A/m and `radiation` Cr·A/m, in m²/kg: one value, or one for each orbit. Left out,
    each is what the orbit's file gave, or else 0. A `solar_flux` is a constant F10.7; without one,
    drag has the space weather of its dates. `empirical` has a fit's accelerations, in nm/s².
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
    has_space_weather: bool = field(init=False)  # a field, so that it counts in a comparison

    def __post_init__(self) -> None:
        checked: dict[str, Any] = {"has_space_weather": isinstance(self.solar_flux, Unstated)}
        if self.has_stated_gravity:
            checked["gravity"] = _whole("gravity", self.gravity, HIGHEST_DEGREE)
        if self.order is not None:
            checked["order"] = _whole("order", self.order, int(self.gravity), ", the degree")
        for key in ("sun", "moon", "tides"):
            if not isinstance(value := getattr(self, key), bool | np.bool_):
                raise InputError(f"{key}: {value!r:.60} is not true or false")
            checked[key] = bool(value)
        if not checked["has_space_weather"]:
            checked["solar_flux"] = _within("solar_flux", self.solar_flux, *SOLAR_FLUX_RANGE, "")
            if np.ndim(checked["solar_flux"]):
                raise InputError("solar_flux: expected one number")
        for key in COEFFICIENTS:
            if not isinstance(value := getattr(self, key), Unstated):
                checked[key] = coefficient(key, value)
        if self.empirical is not None:
            checked["empirical"] = _empirical(self.empirical)
        for key, value in checked.items():
            object.__setattr__(self, key, value)

    def __repr__(self) -> str:
        shown = {key: repr(getattr(self, key)) for key in KEYS}
        shown |= {"solar_flux": "<the space weather>"} if self.has_space_weather else {}
        return f"Forces({', '.join(f'{key}={text}' for key, text in shown.items())})"

    @property
    def has_stated_gravity(self) -> bool:
        return not isinstance(self.gravity, Unstated)

    def __getitem__(self, rows: Any) -> Forces:
        """For some of the orbits."""
        own = {key: value[rows] for key in COEFFICIENTS if np.ndim(value := getattr(self, key))}
        if self.empirical:
            terms = self.empirical.items()
            own["empirical"] = {k: np.asarray(v)[rows] if np.ndim(v) else v for k, v in terms}
        return replace(self, **own) if own else self


KEYS = tuple(one.name for one in fields(Forces) if one.init)


def coefficient(key: str, value: Any) -> Any:
    """A checked `drag` or `radiation`, from a number or from its parts by name."""
    if isinstance(value, Mapping):
        names = (FACTORS[key], "area", "mass")
        if set(value) != set(names):
            raise InputError(f"{key}: expected the keys {', '.join(names)}")
        with located(key):
            value = from_parts({name: _within(name, value[name], 0, 1e18, "") for name in names})
    return _within(key, value, 0.0, LARGEST_COEFFICIENT, " m²/kg")


def from_parts(parts: Mapping[str, float]) -> float:
    for name, value in parts.items():
        if value < 0 or (name == "mass" and value == 0):
            raise InputError(f"{name}: {value:g} is not positive")
    factor, area, mass = parts.values()
    return factor * area / mass


def _empirical(given: Any) -> dict[str, float | Floats] | None:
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


def _whole(key: str, value: Any, highest: int, limit: str = "") -> int:
    is_number = isinstance(value, int | float | np.integer) and not isinstance(value, bool)
    if not (is_number and 0 <= value <= highest and value == int(value)):
        shown = f"{value:g}" if isinstance(value, float) else f"{value!r:.60}"
        raise InputError(f"{key}: {shown} is not a whole number from 0 to {highest}{limit}")
    return int(value)


def _within(key: str, value: Any, low: float, high: float, unit: str) -> Any:
    if type(value) in (int, float) and low <= value <= high:
        return float(value)
    array = np.asarray(value) if isinstance(value, np.ndarray) else np.array(value, object)
    plain = all(
        isinstance(item, int | float | np.integer | np.floating) and not isinstance(item, bool)
        for item in (array.flat if array.dtype == object else array.flat[:1])
    )
    if not plain or array.ndim > 1 or hasattr(value, "unit"):
        raise InputError(f"{key}: {value!r:.60} is not a bare number")
    array = array.astype(np.float64)
    if (outside := ~((low <= array) & (array <= high))).any():
        raise InputError(f"{key}: {array[outside].flat[0]:g} is outside {low:g} to {high:g}{unit}")
    return array if array.ndim else float(array)


DEFAULT_FORCES = Forces()
