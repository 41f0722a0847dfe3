"""The two-line element set."""

import datetime
import re
from math import degrees

from sgp4.alpha5 import to_alpha5
from sgp4.io import compute_checksum

from mainprob.errors import InputError
from mainprob.orbit import Orbit
from mainprob.orbit.identity import catalogue_number, international_designator
from mainprob.theory.element_sets.records import REVS_A_DAY, ElementSet
from mainprob.writers.fitted.record import OrbitRecord
from mainprob.writers.identity import Identity, plain

UNKNOWN_NUMBER = 99999
_LARGEST_NUMBER = 339_999
_YEARS = range(1957, 2057)
_NAME_WIDTH = 24


def tle_text(record: OrbitRecord) -> str:
    """The format has no place for comments."""
    orbit = record.orbit
    elements, number = elements_of(orbit), number_of(orbit)
    if number > _LARGEST_NUMBER:
        raise InputError(f"a TLE has no room for the number {number}; use --format omm")
    identity = Identity.of(orbit)
    designator = (international_designator(identity.designator) or "")[2:].replace("-", "")
    if not designator:
        record.messages.note(
            "the TLE has no international designator, and Orekit needs one; "
            "give it as in --designator 2026-001A"
        )
    angles = elements.argp, elements.mean_anomaly
    lines = [
        f"1 {to_alpha5(number)}U {designator:8} {_epoch(orbit)}  .00000000  00000-0 "
        f"{_exponential(elements.bstar)} 0  999",
        f"2 {to_alpha5(number)} {degrees(elements.i):8.4f} {degrees(elements.raan):8.4f} "
        f"{round(elements.e * 1e7):07d} {' '.join(f'{degrees(angle):8.4f}' for angle in angles)} "
        f"{elements.mean_motion * REVS_A_DAY:11.8f}    0",
    ]
    name = plain(identity.name)[:_NAME_WIDTH].rstrip()
    # The mark of a name line, where the name could be taken for something else.
    title = [name if re.match(r"[A-Za-z]", name) else f"0 {name}"] if name else []
    return "\n".join(title + [f"{line}{compute_checksum(line)}" for line in lines]) + "\n"


def elements_of(orbit: Orbit) -> ElementSet:
    assert orbit.metadata.element_set is not None
    return ElementSet(*orbit.metadata.element_set.tolist())


def number_of(orbit: Orbit) -> int:
    number = catalogue_number("" if orbit.metadata.number is None else str(orbit.metadata.number))
    return UNKNOWN_NUMBER if number is None else number


def _epoch(orbit: Orbit) -> str:
    day, micros = map(int, orbit.require_dated_earth("a TLE").utc_microseconds())
    date = datetime.date(1970, 1, 1) + datetime.timedelta(day)
    if date.year not in _YEARS:
        raise InputError(
            f"a TLE has only the years 1957 to 2056, not {date.year}; use --format omm"
        )
    return f"{date:%y%j}.{round(micros / 864):08d}"


def _exponential(value: float) -> str:
    """-0.12345e-3 as -12345-3."""
    if not value:
        return " 00000-0"
    mantissa, exponent = f"{value: .4e}".split("e")
    return f"{mantissa.replace('.', '')}{int(exponent) + 1:+d}"
