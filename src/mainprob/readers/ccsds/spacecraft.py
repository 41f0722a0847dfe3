"""What a CCSDS message says of its object: its labels, and the mass, areas and coefficients."""

import numpy as np

from mainprob.base.arrays import Floats
from mainprob.base.messages import Messages
from mainprob.errors import InputError
from mainprob.forces import coefficient
from mainprob.orbit.metadata import Metadata
from mainprob.readers.ccsds.segments import Segment
from mainprob.readers.source import labels_of, tidy_name
from mainprob.readers.text.quantities import AREA, MASS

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
    keys = {"number": "NORAD_CAT_ID", "originator": "ORIGINATOR"}
    labels = labels_of({field: segment.text(key, "") for field, key in keys.items()})
    return Metadata(designator, drag=found.get("drag"), radiation=found.get("radiation"), **labels)


def _area_to_mass(segment: Segment, key: str, prefix: str) -> Floats | None:
    if not (segment.text(f"{prefix}_AREA", "") or segment.text(f"{prefix}_COEFF", "")):
        return None
    area, factor = segment.number(f"{prefix}_AREA", AREA), segment.number(f"{prefix}_COEFF")
    if not (area and factor):
        return np.zeros(())
    mass = segment.number("MASS", MASS)
    if mass <= 0 or area < 0:
        place = segment.place("MASS" if mass <= 0 else f"{prefix}_AREA")
        raise InputError(f"{place} is not positive")
    return np.array(coefficient(key, factor * area / mass))
