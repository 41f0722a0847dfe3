"""What a CCSDS message says of its object: the designator, and the mass, areas and coefficients."""

from fractions import Fraction

import numpy as np

from mainprob.base.arrays import Floats
from mainprob.base.messages import Messages
from mainprob.errors import InputError
from mainprob.forces import coefficient
from mainprob.orbit.metadata import Metadata
from mainprob.readers.ccsds.segments import Segment
from mainprob.readers.source import tidy_name

_MASS = {"kg": Fraction(1), "g": Fraction(1, 1000)}
_AREA = {"m2": Fraction(1), "cm2": Fraction(1, 10**4), "km2": Fraction(10**6)}
_PREFIXES = {"drag": "DRAG", "radiation": "SOLAR_RAD"}


def metadata_of(segment: Segment, file: str, messages: Messages) -> Metadata:
    """The state is good without these, so a fault in them is a note."""
    found = {}
    about_earth = segment.text("CENTER_NAME", "").upper() == "EARTH"
    for key, prefix in _PREFIXES.items() if about_earth else ():
        try:
            found[key] = _area_to_mass(segment, key, prefix)
        except InputError as error:
            messages.note(f"{file}: gives no {key} for method perturbed: {error}")
    designator = np.array(tidy_name(segment.text("OBJECT_ID", "")))
    return Metadata(designator, drag=found.get("drag"), radiation=found.get("radiation"))


def _area_to_mass(segment: Segment, key: str, prefix: str) -> Floats | None:
    if not (segment.text(f"{prefix}_AREA", "") or segment.text(f"{prefix}_COEFF", "")):
        return None
    area, factor = segment.number(f"{prefix}_AREA", _AREA), segment.number(f"{prefix}_COEFF")
    if not (area and factor):
        return np.zeros(())
    mass = segment.number("MASS", _MASS)
    if mass <= 0 or area < 0:
        place = segment.place("MASS" if mass <= 0 else f"{prefix}_AREA")
        raise InputError(f"{place} is not positive")
    return np.array(coefficient(key, factor * area / mass))
