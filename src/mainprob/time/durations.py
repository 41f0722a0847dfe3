"""Units of time, and lengths of time as text."""

import re
from fractions import Fraction

from mainprob.errors import InputError, quoted

# The names of each unit, and its seconds.
TIME_UNITS: tuple[tuple[str, int | Fraction], ...] = (
    ("s sec secs second seconds", 1),
    ("ms", Fraction(1, 1000)),
    ("min mins minute minutes", 60),
    ("h hr hrs hour hours", 3600),
    ("d day days", 86400),
    ("y yr yrs year years", 31_557_600),
)
SECONDS_IN = {name: size for names, size in TIME_UNITS for name in names.split()}


def read_duration(text: str) -> float:
    """Seconds, from a number that may have a unit."""
    tidy = text.strip().lower().replace("−", "-")
    match = re.fullmatch(r"(.*[\d.])\s*([a-z]*)", tidy)
    number, unit = match.groups() if match else (tidy, "")
    if re.match("rev|deg|rad", unit):
        raise InputError(f"{quoted(text)} is an angle; time_at_angle gives the time for one")
    try:
        return float(float(number) * SECONDS_IN[unit or "s"])
    except (KeyError, ValueError):
        raise InputError(
            f"{quoted(text)} is neither a length, such as '90 min', nor a date, "
            "such as '2026-01-01T00:00:00Z'"
        ) from None
