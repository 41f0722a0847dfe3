"""Satellite orbits under J2, in closed form, on every conic and inclination.

Units are km, km/s, seconds and degrees. Elements are osculating unless their name says `mean`.
"""

import importlib
from typing import TYPE_CHECKING, Any

from mainprob._version import __version__

if TYPE_CHECKING:
    from mainprob.analysis.comparison import compare
    from mainprob.analysis.design import repeat_ground_track, sun_synchronous
    from mainprob.analysis.events import find_events
    from mainprob.analysis.mean import mean_elements, orbit_from_mean_elements
    from mainprob.analysis.summary import info
    from mainprob.bodies import EARTH, JUPITER, MARS, MOON, SATURN, Body
    from mainprob.elements import Elements
    from mainprob.ephemeris import Ephemeris
    from mainprob.errors import InputError, MainprobWarning, PropagationError
    from mainprob.formats.plots import plot
    from mainprob.formats.reading import load
    from mainprob.orbit import Orbit
    from mainprob.propagation import propagate, time_at_angle

__all__ = [
    "EARTH", "JUPITER", "MARS", "MOON", "SATURN", "Body", "Elements", "Ephemeris", "InputError",
    "MainprobWarning", "Orbit", "PropagationError", "__version__", "compare", "find_events", "info",
    "load", "mean_elements", "orbit_from_mean_elements", "plot", "propagate", "repeat_ground_track",
    "sun_synchronous", "time_at_angle",
]  # fmt: skip

# Each is imported at first use, so that a short command loads only what it needs.
_HOMES = {
    "analysis.comparison": "compare",
    "analysis.design": "repeat_ground_track sun_synchronous",
    "analysis.events": "find_events",
    "analysis.mean": "mean_elements orbit_from_mean_elements",
    "analysis.summary": "info",
    "bodies": "EARTH JUPITER MARS MOON SATURN Body",
    "elements": "Elements",
    "ephemeris": "Ephemeris",
    "errors": "InputError MainprobWarning PropagationError",
    "formats.plots": "plot",
    "formats.reading": "load",
    "orbit": "Orbit",
    "propagation": "propagate time_at_angle",
}


def _import(name: str) -> Any:
    for home, names in _HOMES.items():
        if name in names.split():
            return globals().setdefault(
                name, getattr(importlib.import_module(f"mainprob.{home}"), name)
            )
    raise AttributeError(f"module 'mainprob' has no attribute {name!r}")


if not TYPE_CHECKING:  # or a type checker would accept any name
    __getattr__ = _import


def __dir__() -> list[str]:
    return __all__
