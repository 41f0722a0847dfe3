"""Numbers and their units: as people type them, and as a script passes them.

`quantity` reads all text that is a number with or without a unit, lengths of time included. Its
result is in km, seconds and degrees. The checks at the end are for numbers that come from Python.
"""

import math
import re
import unicodedata
from collections.abc import Mapping
from fractions import Fraction

import numpy as np

from mainprob.aliases import Floats
from mainprob.errors import InputError, quoted

DAY = 86400  # seconds; an int, so that whole seconds stay exact
YEAR = 365.25 * DAY  # Julian

# The size of each unit, by its names. The first unit is the one that a bare number has.
Units = Mapping[str, Fraction]


def _units(*groups: tuple[str, float | Fraction]) -> Units:
    return {name: Fraction(size) for names, size in groups for name in names.split()}


_MILLI = Fraction(1, 1000)
NONE: Units = {}
LENGTH = _units(
    ("km kilometre kilometres kilometer kilometers", 1), ("m metre metres meter meters", _MILLI)
)
SPEED = _units(("km/s km_s kms-1 km/sec kps", 1), ("m/s m_s ms-1 m/sec mps", _MILLI))
DELTA_V: Units = {**SPEED, "cm/s": _MILLI / 100, "mm/s": _MILLI**2}
ANGLE = _units(("deg degree degrees ° o", 1), ("rad radian radians", 180 / math.pi))
GRAVITY = _units(("km3/s2 km3s-2", 1), ("m3/s2 m3s-2", _MILLI**3))
AREA = _units(("m2", 1), ("cm2", Fraction(1, 10**4)), ("km2", 10**6))
MASS = _units(("kg", 1), ("g", _MILLI), ("t", 1000))
AREA_TO_MASS = _units(("m2/kg m2kg-1 m2_kg", 1))
DURATION = _units(
    ("s sec secs second seconds", 1),
    ("ms", _MILLI),
    ("us μs", _MILLI**2),
    ("ns", _MILLI**3),
    ("min mins minute minutes", 60),
    ("h hr hrs hour hours", 3600),
    ("d day days", DAY),
    ("y yr yrs year years", YEAR),
)
# Of the argument of latitude, in radians.
ADVANCE = _units(
    ("rad radian radians", 1),
    ("deg degree degrees ° o", math.pi / 180),
    ("rev revs revolution revolutions", 2 * math.pi),
)

MINUS_SIGNS = dict.fromkeys(map(ord, "−‐‑‒–﹣－"), "-")
_NUMBER = re.compile(r"([-+]?(?:\d+\.?\d*|\.\d+)(?:[ed][-+]?\d+)?)\s*(.*)", re.ASCII | re.I | re.S)

# Patterns of lengths of time. They are left as text, since few runs need them compiled.
_PART = r"((?:\d+(?:\.\d*)?|\.\d+)(?:e[-+]?\d+)?)\s*(?!e[-+]?\d)([a-z]+)\s*"  # 30 min
# Where a d is surely an exponent: 8.64d4, 8.64d4 s, 1d-3, 1.5D+02 min, 1d2 rev.
_FORTRAN = r"\.\d*[dD][-+]?\d+($|[\s[]+s)|[dD][-+]\d+$|D[-+]\d\d|^[-+\d.dD]+\s*(?i:rev|deg|rad)"


def quantity(text: str, units: Units = NONE) -> float:
    """Read a number that may have one of these `units`, and convert it to the first of them.

    A length of time may have several parts, which add up: `1d2h`, or `1 h 30 min`. A sign in front
    applies to the whole.
    """
    if "min" in units:
        text = re.sub(r"(?<=\d)_(?=\d)", "", text) if "_" in text else text  # Python's 86_400
        if has_parts(text):
            return _sum_of_parts(text)
    value, unit = split_number(text)
    if unit == "-":
        raise InputError(f"{quoted(text)} is not a number")
    return scaled(value, unit_size(unit, units))


def has_parts(text: str) -> bool:
    """Tell whether text starts as a length of time in several parts does, well written or not."""
    start = re.match(r"\s*[-+−–]?[\d.]+(?:e[-+]?\d+)?\s*([a-z]+)\s*[-+−–]?\s*\.?\d", text, re.I)
    return bool(start and start[1].lower() in DURATION and not re.search(_FORTRAN, text.strip()))


def _sum_of_parts(text: str) -> float:
    """Return the seconds in a length of time that `has_parts`."""
    tidy = text.strip().translate(MINUS_SIGNS).lower()
    unsigned = tidy[1:] if tidy[0] in "+-" else tidy
    if re.match(r"\d*\.\d*d\d|[\d.]+d[-+]\d|\d+d\d+$", unsigned):
        raise InputError(
            f"{quoted(text)} is ambiguous: its d may be days or an exponent; "
            "write parts as '1 d 2 h', and an exponent with e"
        )
    if not re.fullmatch(f"(?:{_PART})+", unsigned, re.ASCII):
        raise InputError(
            f"{quoted(text)} is not a length such as '1 h 30 min': "
            "each part needs its unit, and only the whole may have a sign"
        )
    parts = re.findall(_PART, unsigned)
    seconds = sum(scaled(float(number), unit_size(unit, DURATION)) for number, unit in parts)
    if not math.isfinite(seconds):
        raise InputError(f"{quoted(text)} is not a finite number")
    return -seconds if tidy[0] == "-" else seconds


def split_number(text: str) -> tuple[float, str]:
    """Return the finite number that starts the text, and whatever follows it."""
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


def unit_name(text: str) -> str:
    """Return one spelling for km**3/s**2, km³·s⁻², [KM^3/S^2] and the like."""
    plain = unicodedata.normalize("NFKC", text.replace("˚", "°")).translate(MINUS_SIGNS).lower()
    return re.sub(r"[][()*^×·⋅.\s]", "", plain)


def unit_size(unit: str, units: Units) -> Fraction:
    """Look up a unit in any spelling. No unit at all has the size 1."""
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
    """Multiply by a unit's size. Metres are divided by 1000, so they round as the km would."""
    return value / size.denominator if size.numerator == 1 else value * float(size)


def number_or_nan(text: str) -> float:
    """Read a cell with a decimal point or comma. If it is no number, NaN fails any range check."""
    try:
        return float(text.replace(",", "."))
    except ValueError:
        return math.nan


# Numbers from Python


def is_bare_number(value: object) -> bool:
    """Tell whether a value is one real number: no bool, no text, and nothing with a unit."""
    return isinstance(value, int | float | np.integer | np.floating) and not isinstance(value, bool)


def real_numbers(key: str, value: object) -> Floats:
    """Convert the argument `key` to an array of floats, refusing units, times and the like."""
    if hasattr(value, "unit") or hasattr(value, "units"):  # numpy would drop it silently
        raise InputError(
            f"{key}: give bare numbers in km, km/s, seconds and degrees, without a unit"
        )
    try:
        array = np.asarray(value)
        # Among numbers, a timedelta64 would pass for a count of its own unit.
        mixed = array.dtype == object and any(
            isinstance(item, np.timedelta64 | np.datetime64) for item in array.flat
        )
        if mixed or array.dtype.kind in "cmM":
            raise TypeError
        return array.astype(np.float64, copy=False)
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"{key}: expected real numbers, got {value!r:.60}") from None


def check_range(
    subject: str, values: float | Floats, low: float, high: float, unit: str = "", cause: str = ""
) -> None:
    """Refuse the first of the values that is NaN, or outside `low` to `high`.

    The message starts with the `subject` and the value. A `cause` replaces "is outside ...".
    """
    is_inside = (low <= values) & (values <= high)
    if is_inside is not True and not np.all(is_inside):  # numpy is slow on one number
        cause = cause or f"is outside {low:g} to {high:g}{unit}"
        raise InputError(f"{subject} {np.ravel(values)[np.argmin(is_inside)]:g} {cause}")
