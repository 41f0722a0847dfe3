"""Forces as a config or the command line gives them."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from fractions import Fraction
from typing import Any

from mainprob.errors import InputError, located, quoted, suggestion
from mainprob.forces import COEFFICIENTS, DEFAULT_FORCES, FACTORS, KEYS, Forces, from_parts
from mainprob.readers.element_keys import squeezed
from mainprob.readers.text.quantities import AREA, AREA_TO_MASS, MASS, NONE, Units, quantity

NAMES = {squeezed(key): key for key in KEYS} | {
    "degree": "gravity",
    "tide": "tides",
    "f107": "solar_flux",
    "f10.7": "solar_flux",
    "srp": "radiation",
}
ACCELERATION: Units = {"nm/s2": Fraction(1), "m/s2": Fraction(10**9)}
_TRUTH = dict.fromkeys(("true", "yes", "on", "1"), True)
_TRUTH |= dict.fromkeys(("false", "no", "off", "0"), False)


def force_value(key: str, text: str) -> Any:
    if key == "empirical":
        if _TRUTH.get(text.strip().lower(), True):
            raise InputError("its terms are given in a config; empirical=off leaves them out")
        return None
    if key == "solar_flux" and text.strip().lower() in ("weather", "measured"):
        return DEFAULT_FORCES.solar_flux
    if key in ("sun", "moon", "tides"):
        if text.strip().lower() not in _TRUTH:
            raise InputError(f"{quoted(text)} is not true or false")
        return _TRUTH[text.strip().lower()]
    if key in COEFFICIENTS and text.strip().lower() in ("true", "yes", "on"):
        raise InputError(f"expected a number in m²/kg, such as 0.02, not {quoted(text)}")
    if key in COEFFICIENTS and not _TRUTH.get(text.strip().lower(), True):
        return 0.0
    if key == "gravity" and re.fullmatch(r"\s*\d+\s*[x×]\s*\d+\s*", text):
        raise InputError(f"{quoted(text)} is not one degree; the order has its own key, order")
    return quantity(text, AREA_TO_MASS if key in COEFFICIENTS else NONE)


def parts_of(key: str) -> Mapping[str, Units]:
    """What a coefficient may be given as."""
    return {FACTORS[key]: NONE, "area": AREA, "mass": MASS}


def overridden(forces: Forces | None, settings: Sequence[str]) -> Forces:
    """With each KEY=VALUE applied. A lower degree takes the order down with it."""
    forces, changes = forces or Forces(), dict(map(_setting, settings))
    if "order" not in changes and (forces.order or 0) > changes.get("gravity", forces.gravity):
        changes["order"] = None
    return replace(forces, **changes)


def _setting(setting: str) -> tuple[str, Any]:
    written, equals, text = setting.partition("=")
    if not equals:
        raise InputError(f"expected KEY=VALUE, such as drag=0.02; got {quoted(setting)}")
    if (key := NAMES.get(squeezed(written))) is None:
        raise InputError(f"unknown key {quoted(written)}{suggestion(written.strip(), KEYS)}")
    with located(key):
        if key not in COEFFICIENTS or not text.strip().startswith("{"):
            return key, force_value(key, text)
        pairs = re.findall(r"(\w+)\s*[:=]\s*([^,}]*)", text.lower())
        units, given = parts_of(key), dict(pairs)
        if sorted(name for name, _ in pairs) != sorted(units):
            raise InputError(f"expected {', '.join(units)}, once each; got {quoted(text)}")
        return key, from_parts({name: quantity(given[name], units[name]) for name in units})
