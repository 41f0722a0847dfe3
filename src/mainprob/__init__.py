"""Satellite orbits under J2 in closed form, and under the real forces at the cost of SGP4.

Units are km, km/s, seconds and degrees. Elements are osculating unless their name says `mean`.
"""

import importlib
from typing import TYPE_CHECKING, Any

from mainprob._version import __version__

if TYPE_CHECKING:
    from mainprob.analysis.approaches.finder import find_approaches
    from mainprob.analysis.comparison.methods import Comparison, compare
    from mainprob.analysis.design.orbits import repeat_ground_track, sun_synchronous
    from mainprob.analysis.events.eclipses import find_eclipses
    from mainprob.analysis.events.finder import Events, find_events
    from mainprob.analysis.events.lifetime import lifetime
    from mainprob.analysis.events.passes import find_passes
    from mainprob.analysis.mean import mean_elements, orbit_from_mean_elements
    from mainprob.analysis.summary import Info, Trust, info
    from mainprob.base.names import Frame, Method
    from mainprob.bodies import EARTH, JUPITER, MARS, MOON, SATURN, Body
    from mainprob.burns import Burn
    from mainprob.earth.orientation import earth_orientation
    from mainprob.elements import Elements
    from mainprob.ephemeris import Ephemeris
    from mainprob.errors import InputError, MainprobWarning, PropagationError, ReentryError
    from mainprob.estimation.result import Fit
    from mainprob.estimation.transition import transition_matrix
    from mainprob.forces import Forces
    from mainprob.jobs.fit import fit
    from mainprob.jobs.write import write
    from mainprob.orbit import Orbit
    from mainprob.propagation.propagator import propagate, time_at_angle
    from mainprob.readers.dispatch import load
    from mainprob.readers.ephemerides.measured import load_ephemeris
    from mainprob.readers.space_weather import space_weather
    from mainprob.tables.columns import columns
    from mainprob.time.scales import Epoch
    from mainprob.writers.plots import plot

__all__ = [
    "EARTH", "JUPITER", "MARS", "MOON", "SATURN", "Body", "Burn", "Comparison", "Elements",
    "Ephemeris", "Epoch", "Events", "Fit", "Forces", "Frame", "Info", "InputError",
    "MainprobWarning", "Method", "Orbit", "PropagationError", "ReentryError", "Trust",
    "__version__", "columns", "compare", "earth_orientation", "find_approaches", "find_eclipses",
    "find_events", "find_passes", "fit", "info", "lifetime", "load", "load_ephemeris",
    "mean_elements", "orbit_from_mean_elements", "plot", "propagate", "repeat_ground_track",
    "space_weather", "sun_synchronous", "time_at_angle", "transition_matrix", "write",
]  # fmt: skip

# Each is imported at first use, so that a short command loads only what it needs.
_HOMES = {
    "analysis.comparison.methods": "Comparison compare",
    "analysis.design.orbits": "repeat_ground_track sun_synchronous",
    "analysis.events.eclipses": "find_eclipses",
    "analysis.events.finder": "Events find_events",
    "jobs.fit": "fit",
    "estimation.result": "Fit",
    "analysis.events.lifetime": "lifetime",
    "analysis.approaches.finder": "find_approaches",
    "analysis.mean": "mean_elements orbit_from_mean_elements",
    "analysis.events.passes": "find_passes",
    "analysis.summary": "Info Trust info",
    "estimation.transition": "transition_matrix",
    "burns": "Burn",
    "bodies": "EARTH JUPITER MARS MOON SATURN Body",
    "earth.orientation": "earth_orientation",
    "time.scales": "Epoch",
    "elements": "Elements",
    "ephemeris": "Ephemeris",
    "errors": "InputError MainprobWarning PropagationError ReentryError",
    "forces": "Forces",
    "jobs.write": "write",
    "base.names": "Frame Method",
    "orbit": "Orbit",
    "propagation.propagator": "propagate time_at_angle",
    "readers.dispatch": "load",
    "readers.ephemerides.measured": "load_ephemeris",
    "readers.space_weather": "space_weather",
    "tables.columns": "columns",
    "writers.plots": "plot",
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
