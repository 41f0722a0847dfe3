"""Satellite orbits under J2 in closed form, and under the real forces at the cost of SGP4.

Units are km, km/s, seconds and degrees. Elements are osculating unless their name says `mean`.
"""

import importlib
from typing import TYPE_CHECKING, Any

from mainprob._version import __version__

if TYPE_CHECKING:
    from mainprob.aliases import Frame, Method
    from mainprob.analysis.approaches import find_approaches
    from mainprob.analysis.compare import Comparison
    from mainprob.analysis.design import repeat_ground_track, sun_synchronous
    from mainprob.analysis.events import Events, find_eclipses, find_events, find_passes
    from mainprob.analysis.info import Info, Trust, info
    from mainprob.analysis.lifetime import lifetime
    from mainprob.analysis.mean import mean_elements, orbit_from_mean_elements
    from mainprob.bodies import EARTH, JUPITER, MARS, MOON, SATURN, Body
    from mainprob.burns import Burn
    from mainprob.ephemeris import Ephemeris
    from mainprob.errors import InputError, MainprobWarning, PropagationError, ReentryError
    from mainprob.estimation.fit import fit
    from mainprob.estimation.report import Fit
    from mainprob.estimation.transition import transition_matrix
    from mainprob.forces import Forces
    from mainprob.formats.earth_data import earth_orientation, space_weather
    from mainprob.inputs.collision import avoidance, collision
    from mainprob.inputs.compare import compare
    from mainprob.inputs.load import load, load_ephemeris
    from mainprob.orbit.orbit import Elements, Orbit
    from mainprob.output.columns import columns
    from mainprob.output.write import write
    from mainprob.plots import plot
    from mainprob.propagation.propagator import propagate, time_at_angle
    from mainprob.time.epoch import Epoch

__all__ = [
    "EARTH",
    "JUPITER",
    "MARS",
    "MOON",
    "SATURN",
    "Body",
    "Burn",
    "Comparison",
    "Elements",
    "Ephemeris",
    "Epoch",
    "Events",
    "Fit",
    "Forces",
    "Frame",
    "Info",
    "InputError",
    "MainprobWarning",
    "Method",
    "Orbit",
    "PropagationError",
    "ReentryError",
    "Trust",
    "__version__",
    "avoidance",
    "collision",
    "columns",
    "compare",
    "earth_orientation",
    "find_approaches",
    "find_eclipses",
    "find_events",
    "find_passes",
    "fit",
    "info",
    "lifetime",
    "load",
    "load_ephemeris",
    "mean_elements",
    "orbit_from_mean_elements",
    "plot",
    "propagate",
    "repeat_ground_track",
    "space_weather",
    "sun_synchronous",
    "time_at_angle",
    "transition_matrix",
    "write",
]

# Each is imported at first use, so that a short command loads only what it needs.
_HOMES = {
    "aliases": "Frame Method",
    "analysis.approaches": "find_approaches",
    "analysis.compare": "Comparison",
    "analysis.design": "repeat_ground_track sun_synchronous",
    "analysis.events": "find_eclipses Events find_events find_passes",
    "analysis.info": "Info Trust info",
    "analysis.lifetime": "lifetime",
    "analysis.mean": "mean_elements orbit_from_mean_elements",
    "bodies": "EARTH JUPITER MARS MOON SATURN Body",
    "burns": "Burn",
    "ephemeris": "Ephemeris",
    "errors": "InputError MainprobWarning PropagationError ReentryError",
    "estimation.fit": "fit",
    "estimation.report": "Fit",
    "estimation.transition": "transition_matrix",
    "forces": "Forces",
    "formats.earth_data": "earth_orientation space_weather",
    "inputs.collision": "avoidance collision",
    "inputs.compare": "compare",
    "inputs.load": "load load_ephemeris",
    "orbit.orbit": "Elements Orbit",
    "output.columns": "columns",
    "output.write": "write",
    "plots": "plot",
    "propagation.propagator": "propagate time_at_angle",
    "time.epoch": "Epoch",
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
