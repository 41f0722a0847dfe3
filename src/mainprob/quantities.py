"""Numbers, with or without units, as people type them."""

import math
import re
import unicodedata
from collections.abc import Mapping
from fractions import Fraction

from mainprob.errors import InputError, quoted
from mainprob.time.parsing import TIME_UNITS

# What one of each unit is in km, seconds and degrees. The first is the one a bare number has.
Units = Mapping[str, Fraction]


def _units(*groups: tuple[str, float | Fraction]) -> Units:
    return {name: Fraction(size) for names, size in groups for name in names.split()}


_MILLI = Fraction(1, 1000)
NONE: Units = {}
LENGTH = _units(
    ("km kilometre kilometres kilometer kilometers", 1), ("m metre metres meter meters", _MILLI)
)
SPEED = _units(("km/s km_s kms-1 km/sec kps", 1), ("m/s m_s ms-1 m/sec mps", _MILLI))
ANGLE = _units(("deg degree degrees ° o", 1), ("rad radian radians", 180 / math.pi))
GRAVITY = _units(("km3/s2 km3s-2", 1), ("m3/s2 m3s-2", _MILLI**3))
AREA = _units(("m2", 1), ("cm2", Fraction(1, 10**4)), ("km2", 10**6))
MASS = _units(("kg", 1), ("g", _MILLI), ("t", 1000))
AREA_TO_MASS = _units(("m2/kg m2kg-1 m2_kg", 1))
DURATION = _units(*TIME_UNITS)
ADVANCE = _units(
    ("rad radian radians", 1),
    ("deg degree degrees ° o", math.pi / 180),
    ("rev revs revolution revolutions", 2 * math.pi),
)

MINUS_SIGNS = dict.fromkeys(map(ord, "−‐‑‒–﹣－"), "-")
_NUMBER = re.compile(r"([-+]?(?:\d+\.?\d*|\.\d+)(?:[ed][-+]?\d+)?)\s*(.*)", re.ASCII | re.I | re.S)


def unit_name(text: str) -> str:
    """One spelling for km**3/s**2, km³·s⁻², [KM^3/S^2] and the like."""
    plain = unicodedata.normalize("NFKC", text.replace("˚", "°")).translate(MINUS_SIGNS).lower()
    return re.sub(r"[][()*^×·⋅.\s]", "", plain)


def unit_size(unit: str, units: Units) -> Fraction:
    name = unit_name(unit)
    if re.match(r":\d\d", name) and "min" in units:
        raise InputError(
            "a clock time needs its date, as 2026-01-01T12:00, and a length its unit, as 12h"
        )
    if name not in units and name not in ("", "-", "n/a"):
        sizes = {(size, name in ADVANCE): name for name, size in reversed(list(units.items()))}
        expected = f"one of {', '.join(reversed(sizes.values()))}" if units else "none"
        raise InputError(f"unknown unit {quoted(unit)}; expected {expected}")
    return units.get(name, Fraction(1))


def scaled(value: float, size: Fraction) -> float:
    """Metres are divided by 1000, not multiplied by 0.001, so they round as the km would."""
    return value / size.denominator if size.numerator == 1 else value * float(size)


def split_number(text: str) -> tuple[float, str]:
    """The number, and whatever follows it."""
    tidy = text.strip().translate(MINUS_SIGNS)
    if re.match(r"[-+]?[\d.]*\d,\d", tidy):
        raise InputError(
            f"{quoted(text)} is ambiguous: its mark may be for thousands or for decimals; "
            "write numbers without thousands marks, and with a decimal point"
        )
    match = _NUMBER.fullmatch(tidy)
    if re.fullmatch(r"[-+]?\.?(nan|inf|infinity)\b.*", tidy, re.I):
        raise InputError(f"{quoted(text)} is not a finite number")
    if match is None or re.match(r"[\d._']|-.|\.*$(?<=\.)", match[2]):
        raise InputError(f"{quoted(text)} is not a number" if tidy else "has no value")
    value = float(match[1].lower().replace("d", "e"))
    if not math.isfinite(value):
        raise InputError(f"{quoted(text)} is not a finite number")
    return value, match[2]


def quantity(text: str, units: Units = NONE) -> float:
    value, unit = split_number(text)
    if unit == "-":
        raise InputError(f"{quoted(text)} is not a number")
    return scaled(value, unit_size(unit, units))


# --- Numbers as the files of the IERS and CelesTrak have them, also after a spreadsheet.


def number_or_nan(text: str) -> float:
    """With a decimal point or comma. NaN fails any check of a range."""
    try:
        return float(text.replace(",", "."))
    except ValueError:
        return math.nan
