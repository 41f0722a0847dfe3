"""The centre and the frame that a file names, as a body and the axes that its orbits take."""

import re
from typing import NamedTuple

import numpy as np

from mainprob.base.arrays import Floats
from mainprob.base.names import Frame
from mainprob.bodies import BODIES, Body
from mainprob.earth.frames import canonical_frame
from mainprob.errors import InputError, quoted
from mainprob.readers.source import Options
from mainprob.time.scales import JULIAN_1970, Epoch

# Right ascension and declination of each north pole in the ICRF, in degrees and degrees a century:
# the IAU working group's report for 2009 (Archinal et al. 2011). Jupiter's nods by 0.002° more.
_POLES = {
    "moon": (269.9949, 0.0031, 66.5392, 0.0130),
    "mars": (317.68143, -0.1061, 52.88650, -0.0609),
    "jupiter": (268.056595, -0.006499, 64.495303, 0.002413),
    "saturn": (40.589, -0.036, 83.537, -0.004),
}
# The Moon's librations, from the same report: an angle and its daily rate, then what its sine adds
# to the right ascension and its cosine to the declination.
_LIBRATIONS = (
    (125.045, -0.0529921, -3.8787, 1.5419),
    (250.089, -0.1059842, -0.1204, 0.0239),
    (260.008, 13.0120009, 0.0700, -0.0278),
    (176.625, 13.3407154, -0.0172, 0.0068),
    (311.589, 26.4057084, 0.0072, -0.0029),
    (134.963, 13.0649930, 0.0, 0.0009),
    (15.134, -0.1589763, -0.0052, 0.0008),
    (25.053, 12.9590088, 0.0043, -0.0009),
)
# Phobos and Deimos move the barycentre of Mars by a fifth of a metre.
_OTHER_NAMES = {"luna": "moon", "mars barycenter": "mars", "mars barycentre": "mars"}
_J2000 = 2451545.0


class Placement(NamedTuple):
    """About another body than the Earth there is no `frame`: z is its pole."""

    body: Body
    frame: Frame | None
    centre: str = "earth"
    from_icrf: bool = False  # whether the file's axes have yet to be turned to the body's equator

    def turn(self, date: Epoch) -> Floats:
        """The matrix that multiplies the file's row vectors."""
        return equator_axes(self.centre, date).T if self.from_icrf else np.eye(3)

    def notes(self, file: str) -> list[str]:
        told = (
            f"{file}: its states were turned to the equator of {self.centre}, and the results "
            "are in those axes: z is the pole, and x the equator's ascending node in the ICRF"
        )
        return [told] if self.from_icrf else []


def named_centre(text: str) -> str:
    name = " ".join(text.replace("_", " ").lower().split())
    name = _OTHER_NAMES.get(name, name)
    if name not in BODIES:
        known = ", ".join(BODIES)
        why = "a barycentre is not a body's centre" if "bary" in name else "its field is not known"
        raise InputError(f"centre {quoted(text)} is not supported: {why}; use {known}")
    return name


def named_frame(text: str, centre: str) -> Frame | None:
    """None for axes that already lie on the equator of another body."""
    if centre == "earth":
        return canonical_frame(text)
    tidy = re.sub(r"[-_ ]", "", text.upper())
    if (centre, tidy) == ("mars", "MCI"):
        return None
    if not re.fullmatch(r"ICRF\d*|GCRF|EME2000|J2000", tidy):
        raise InputError(
            f"frame {quoted(text)} is not supported about {centre}: only in ICRF or EME2000 is "
            "its pole known, and a frame that turns with the body is not read"
        )
    return canonical_frame(text)


def placement(centre: str, frame: Frame | None, options: Options, file: str) -> Placement:
    if centre == "earth" and frame is not None:
        return Placement(options.earth_for(file, frame), frame)
    body, chosen = BODIES[centre], options.body
    if chosen is not None and abs(chosen.mu / body.mu - 1) > 0.01:
        raise InputError(f"{file}: orbits {centre}, so its body cannot be {chosen.name}")
    if options.frame not in (None, frame):
        raise InputError(f"{file}: orbits {centre}, so its frame cannot be {options.frame}")
    return Placement(chosen or body, None, centre, frame is not None)


def equator_axes(centre: str, date: Epoch) -> Floats:
    """Its rows are x, y and z of a body's equator at a date, in the ICRF."""
    days = float(date.tt_days()) + (JULIAN_1970 - _J2000)
    ascension, ascension_rate, declination, declination_rate = _POLES[centre]
    ascension += ascension_rate * days / 36525
    declination += declination_rate * days / 36525
    for start, rate, in_ascension, in_declination in _LIBRATIONS if centre == "moon" else ():
        ascension += in_ascension * np.sin(np.radians(start + rate * days))
        declination += in_declination * np.cos(np.radians(start + rate * days))
    a, d = np.radians([ascension, declination])
    node = np.array([-np.sin(a), np.cos(a), 0.0])
    pole = np.array([np.cos(d) * np.cos(a), np.cos(d) * np.sin(a), np.sin(d)])
    return np.array([node, np.cross(pole, node), pole])
