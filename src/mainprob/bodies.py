"""The central bodies that mainprob knows by name: their constants, and their poles."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np

from mainprob.aliases import Floats
from mainprob.errors import InputError, suggestion
from mainprob.forces import HIGHEST_DEGREE
from mainprob.quantities import check_range
from mainprob.time.parsing import JULIAN_1970

if TYPE_CHECKING:
    from mainprob.time.epoch import Epoch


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
_J2000 = 2451545.0


@dataclass(frozen=True)
class Body:
    """A central body: an oblate spheroid with a zonal field of gravity.

    `EARTH`, `MOON`, `MARS`, `JUPITER` and `SATURN` are ready made. Wherever a body is asked for,
    the name of one of those serves too.

    Parameters
    ----------
    mu : float
        The gravitational parameter, in km³/s².
    radius : float
        The equatorial radius to which `j2` and `zonals` refer, in km.
    j2 : float
        The second zonal coefficient, unnormalised. It is positive for an oblate body.
    name : str
        What headers and messages call the body.
    zonals : sequence of float
        J3, J4 and so on, up to J70, unnormalised. Only the forces of method "perturbed" use them.

    Raises
    ------
    InputError
        If a value is no number, or is out of range.

    Examples
    --------
    >>> venus = mainprob.Body(324858.592, 6051.8, 4.458e-6, "venus")
    >>> round(venus.oblateness, 1), venus.is_earth
    (244.9, False)
    """

    mu: float
    radius: float
    j2: float
    name: str = "custom"
    zonals: Sequence[float] = field(default=(), kw_only=True)

    def __post_init__(self) -> None:
        for key, lowest in (("mu", 1e-30), ("radius", 1e-30), ("j2", -1e30)):
            given = getattr(self, key)
            try:
                value = float(given)
            except (TypeError, ValueError):
                raise InputError(f"{key}: {given!r} is not a number") from None
            cause = f"is not between {lowest:g} and 1e+30"
            check_range(f"{key}:", value, lowest, 1e30, cause=cause)
            object.__setattr__(self, key, value)
        object.__setattr__(self, "zonals", _checked_zonals(self.zonals))

    @property
    def oblateness(self) -> float:
        """1.5 J2 R² in km², which is J p²."""
        return 1.5 * self.j2 * self.radius**2

    @property
    def is_earth(self) -> bool:
        """Whether the Earth's frames apply: true if `mu` and `radius` are within 1% of its own."""
        return math.isclose(self.mu, EARTH.mu, rel_tol=0.01) and math.isclose(
            self.radius, EARTH.radius, rel_tol=0.01
        )


def _checked_zonals(given: Sequence[float]) -> tuple[float, ...]:
    try:
        if isinstance(given, str | bytes):
            raise TypeError
        zonals = tuple(map(float, given))
    except (TypeError, ValueError):
        raise InputError(f"zonals: expected numbers [J3, J4, ...], got {given!r:.60}") from None
    if len(zonals) + 2 > HIGHEST_DEGREE:
        raise InputError(f"zonals: J{len(zonals) + 2} is beyond the limit of J{HIGHEST_DEGREE}")
    for degree, value in enumerate(zonals, 3):
        if not abs(value) < 1:
            raise InputError(f"zonals: J{degree} = {value:g} is not between -1 and 1")
    return zonals


# μ and radius of WGS 84; J2 of EGM96. Method `perturbed` takes its whole field from EGM2008.
EARTH = Body(398600.4418, 6378.137, 1.08262668e-3, "earth")
# GRAIL's field GRGM1200A.
MOON = Body(4902.8001224, 1738.0, 2.0322356e-4, "moon", zonals=(8.459342e-6, -9.704343e-6))
# The field of Konopliv et al. (2016); the further zonals are those of JPL's solution MAR097.
MARS = Body(
    42828.3736, 3396.0, 1.9566089e-3, "mars",
    zonals=(3.147496e-5, -1.538684e-5, 5.726838e-6, -4.855912e-6, -4.104249e-6, -5.95656e-7),
)  # fmt: skip
# Juno: Durante et al. (2020).
JUPITER = Body(
    126686534.1, 71492.0, 1.46965735e-2, "jupiter",
    zonals=(-4.5e-8, -5.866085e-4, -7.23e-8, 3.42007e-5, 1.2e-7, -2.422e-6, -1.13e-7, 1.81e-7),
)  # fmt: skip
# μ of Jacobson et al. (2006); the zonals and their reference radius from Cassini, Iess et al.
# (2019), without the tiny J7 and J9.
SATURN = Body(
    37931207.7, 60330.0, 1.6290573e-2, "saturn",
    zonals=(5.9e-8, -9.35314e-4, -2.24e-7, 8.634e-5, 0.0, -1.4624e-5, 0.0, 4.672e-6),
)  # fmt: skip

BODIES = {body.name: body for body in (EARTH, MOON, MARS, JUPITER, SATURN)}


def as_body(body: Body | str) -> Body:
    """Return the body itself, or the one of that name in any letter case."""
    if isinstance(body, Body):
        return body
    if isinstance(body, str) and body.strip().lower() in BODIES:
        return BODIES[body.strip().lower()]
    raise InputError(f"unknown body {body!r:.60}{suggestion(str(body).lower(), BODIES)}")


def equator_axes(name: str, date: "Epoch") -> Floats:
    """Return the axes of a body's equator at a date, as the rows of a matrix in the ICRF.

    z is the north pole, and x the equator's ascending node. The Earth's axes are in `earth.frames`.
    """
    days = float(date.tt_days()) + (JULIAN_1970 - _J2000)
    ascension, ascension_rate, declination, declination_rate = _POLES[name]
    ascension += ascension_rate * days / 36525
    declination += declination_rate * days / 36525
    for start, rate, in_ascension, in_declination in _LIBRATIONS if name == "moon" else ():
        ascension += in_ascension * np.sin(np.radians(start + rate * days))
        declination += in_declination * np.cos(np.radians(start + rate * days))
    a, d = np.radians([ascension, declination])
    node = np.array([-np.sin(a), np.cos(a), 0.0])
    pole = np.array([np.cos(d) * np.cos(a), np.cos(d) * np.sin(a), np.sin(d)])
    return np.array([node, np.cross(pole, node), pole])
