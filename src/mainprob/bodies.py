"""Central bodies and their constants."""

import math
from dataclasses import dataclass

from mainprob.errors import InputError, suggestion


@dataclass(frozen=True)
class Body:
    """An oblate body: `mu` in km³/s², and the equatorial `radius` in km to which `j2` refers."""

    mu: float
    radius: float
    j2: float
    name: str = "custom"

    def __post_init__(self) -> None:
        for key, lowest in (("mu", 1e-30), ("radius", 1e-30), ("j2", -1e30)):
            given = getattr(self, key)
            try:
                value = float(given)
            except (TypeError, ValueError):
                raise InputError(f"{key}: {given!r} is not a number") from None
            if not lowest <= value <= 1e30:
                raise InputError(f"{key}: {value:g} is not between {lowest:g} and 1e+30")
            object.__setattr__(self, key, value)

    @property
    def oblateness(self) -> float:
        """1.5 J2 R² in km², which is J p²."""
        return 1.5 * self.j2 * self.radius**2

    @property
    def is_earth(self) -> bool:
        """Whether the Earth's frames apply: true for any set of its constants."""
        return math.isclose(self.mu, EARTH.mu, rel_tol=0.01) and math.isclose(
            self.radius, EARTH.radius, rel_tol=0.01
        )


# μ and radius of WGS 84; J2 of EGM96.
EARTH = Body(398600.4418, 6378.137, 1.08262668e-3, "earth")
# GRAIL's field GRGM1200A.
MOON = Body(4902.8001224, 1738.0, 2.0322356e-4, "moon")
# The field of Konopliv et al. (2016).
MARS = Body(42828.3736, 3396.0, 1.9566089e-3, "mars")
# Juno: Durante et al. (2020).
JUPITER = Body(126686534.1, 71492.0, 1.46965735e-2, "jupiter")
# μ of Jacobson et al. (2006); J2 and its reference radius from Cassini, Iess et al. (2019).
SATURN = Body(37931207.7, 60330.0, 1.6290573e-2, "saturn")

BODIES = {body.name: body for body in (EARTH, MOON, MARS, JUPITER, SATURN)}


def as_body(body: Body | str) -> Body:
    """The body itself, or the one of that name in any letter case."""
    if isinstance(body, Body):
        return body
    if isinstance(body, str) and body.strip().lower() in BODIES:
        return BODIES[body.strip().lower()]
    raise InputError(f"unknown body {body!r:.60}{suggestion(str(body).lower(), BODIES)}")
