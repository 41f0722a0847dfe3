"""Places on the WGS 84 ellipsoid."""

import math
from dataclasses import dataclass
from functools import cached_property

import erfa
import numpy as np

from mainprob.base.arrays import Floats
from mainprob.errors import InputError
from mainprob.theory.twobody.angles import positive_degrees

_RADIUS, FLATTENING = 6378.137, 1 / 298.257223563


def geodetic(position: Floats) -> tuple[Floats, Floats, Floats]:
    """Latitude and longitude (−180 to 180) in degrees and height in km, from ITRF positions."""
    longitude, latitude, height = erfa.gc2gde(_RADIUS, FLATTENING, position)
    return np.degrees(latitude), np.degrees(longitude), height


@dataclass(frozen=True)
class Site:
    """Geodetic degrees, east positive, and km above the ellipsoid."""

    latitude: float
    longitude: float
    height: float = 0.0
    name: str = ""

    def __post_init__(self) -> None:
        for key, low, high, unit in (
            ("latitude", -90, 90, "°"),
            ("longitude", -180, 360, "°"),
            ("height", -12, 100, " km"),
        ):
            if not low <= (value := getattr(self, key)) <= high:
                hint = "; a height is in km, not metres" if key == "height" else ""
                raise InputError(f"{key} {value:g} is outside {low} to {high}{unit}{hint}")

    def __str__(self) -> str:
        place = "{}° {}, {}° {}".format(*self._hemispheres())
        place += f", {self.height * 1000:g} m up" if self.height else ""
        return f"{self.name} ({place})" if self.name else place

    @property
    def label(self) -> str:
        """Its name, or else its place in a form that needs no quotes in a table."""
        return self.name or "{}{} {}{}".format(*self._hemispheres())

    @property
    def is_on_the_ground(self) -> bool:
        """If it is not, its height was probably meant in metres."""
        return -0.5 <= self.height <= 9

    def _hemispheres(self) -> tuple[str, str, str, str]:
        east = self.longitude - 360 if self.longitude > 180 else self.longitude
        return (
            f"{abs(self.latitude):.9g}", "S" if self.latitude < 0 else "N",
            f"{abs(east):.9g}", "W" if east < 0 else "E",
        )  # fmt: skip

    @cached_property
    def axes(self) -> Floats:
        """Its columns are east, north and up in the ITRF."""
        latitude, longitude = math.radians(self.latitude), math.radians(self.longitude)
        turn = erfa.rx(math.pi / 2 - latitude, erfa.rz(math.pi / 2 + longitude, np.eye(3)))
        return np.ascontiguousarray(turn.T)

    @cached_property
    def position(self) -> Floats:
        latitude, longitude = math.radians(self.latitude), math.radians(self.longitude)
        return np.asarray(erfa.gd2gce(_RADIUS, FLATTENING, longitude, latitude, self.height))

    def local(self, position: Floats, velocity: Floats) -> tuple[Floats, Floats]:
        """ITRF states as seen from here: east, north and up."""
        return (position - self.position) @ self.axes, velocity @ self.axes


def look_angles(position: Floats, velocity: Floats) -> tuple[Floats, Floats, Floats, Floats]:
    """From `Site.local`: azimuth and elevation in degrees, range, and its rate. No refraction."""
    east, north, up = np.moveaxis(position, -1, 0)
    level = np.hypot(east, north)
    distance = np.hypot(level, up)
    azimuth, elevation = (
        positive_degrees(np.arctan2(east, north)),
        np.degrees(np.arctan2(up, level)),
    )
    return azimuth, elevation, distance, np.vecdot(position, velocity) / distance
