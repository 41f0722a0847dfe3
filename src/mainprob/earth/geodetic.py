"""Places on the WGS 84 ellipsoid."""

import math
from dataclasses import dataclass

import erfa
import numpy as np

from mainprob.arrays import Floats
from mainprob.errors import InputError

_RADIUS, _FLATTENING = 6378.137, 1 / 298.257223563


def geodetic(position: Floats) -> tuple[Floats, Floats, Floats]:
    """Latitude and longitude (−180 to 180) in degrees and height in km, from ITRF positions."""
    longitude, latitude, height = erfa.gc2gde(_RADIUS, _FLATTENING, position)
    return np.degrees(latitude), np.degrees(longitude), height


@dataclass(frozen=True)
class Site:
    """Geodetic degrees, east positive, and km above the ellipsoid."""

    latitude: float
    longitude: float
    height: float = 0.0

    def __post_init__(self) -> None:
        for key, low, high, unit in (
            ("latitude", -90, 90, "°"),
            ("longitude", -180, 360, "°"),
            ("height", -12, 100, " km"),
        ):
            if not low <= getattr(self, key) <= high:
                raise InputError(
                    f"site: {key} {getattr(self, key):g} is outside {low} to {high}{unit}"
                )

    def local(self, position: Floats, velocity: Floats) -> tuple[Floats, Floats]:
        """ITRF states as seen from here: east, north and up."""
        latitude, longitude = math.radians(self.latitude), math.radians(self.longitude)
        axes = erfa.rx(math.pi / 2 - latitude, erfa.rz(math.pi / 2 + longitude, np.eye(3))).T
        here = erfa.gd2gce(_RADIUS, _FLATTENING, longitude, latitude, self.height)
        return (position - here) @ axes, velocity @ axes
