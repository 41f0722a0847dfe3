"""Places on the WGS 84 ellipsoid: how users give them, and how a satellite looks from them."""

import math
import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, TypeAlias

import erfa
import numpy as np
from numpy.typing import ArrayLike

from mainprob.aliases import Floats
from mainprob.errors import InputError, located, printable, quoted, tidy_name
from mainprob.messages import argument, warn, wording
from mainprob.quantities import ANGLE, LENGTH, check_range, quantity, real_numbers
from mainprob.theory.angles import positive_degrees

_RADIUS, FLATTENING = 6378.137, 1 / 298.257223563
_LOWEST, _HIGHEST = -12, 100  # km
_FORM = "[NAME=]LAT,LON[,HEIGHT] in degrees with decimal points, such as Boulder=40.0N,105.3W,1650m"
_LETTERED = re.compile(r"([NSEW])\s*(?![A-Z])(.+)|(.*[^A-Z]|.*DEG)\s*([NSEW])", re.IGNORECASE)


@dataclass(frozen=True)
class Site:
    """A place, in geodetic degrees with east positive, and in km above the ellipsoid."""

    latitude: float
    longitude: float
    height: float = 0.0
    name: str = ""

    def __post_init__(self) -> None:
        check_range("latitude", self.latitude, -90, 90, "°")
        check_range("longitude", self.longitude, -180, 360, "°")
        check_range("height", self.height, _LOWEST, _HIGHEST, " km; a height is in km, not metres")

    def __str__(self) -> str:
        place = self._coordinates("{}° {}, {}° {}")
        place += f", {self.height * 1000:g} m up" if self.height else ""
        return f"{self.name} ({place})" if self.name else place

    @property
    def label(self) -> str:
        """The name, or else the place in a form that needs no quotes in a table."""
        return self.name or self._coordinates("{}{} {}{}")

    def _coordinates(self, template: str) -> str:
        """Fill in the latitude, N or S, the longitude, and E or W."""
        east = self.longitude - 360 if self.longitude > 180 else self.longitude
        return template.format(
            f"{abs(self.latitude):.9g}",
            "S" if self.latitude < 0 else "N",
            f"{abs(east):.9g}",
            "W" if east < 0 else "E",
        )

    @cached_property
    def axes(self) -> Floats:
        """The matrix whose columns are east, north and up in the ITRF."""
        latitude, longitude = math.radians(self.latitude), math.radians(self.longitude)
        rotation = erfa.rx(math.pi / 2 - latitude, erfa.rz(math.pi / 2 + longitude, np.eye(3)))
        return np.ascontiguousarray(rotation.T)

    @cached_property
    def position(self) -> Floats:
        """The position in the ITRF, in km."""
        return earth_fixed(np.array([self.latitude, self.longitude, self.height]))

    def local(self, position: Floats, velocity: Floats) -> tuple[Floats, Floats]:
        """Return ITRF states (..., 3) relative to this site, along east, north and up."""
        return (position - self.position) @ self.axes, velocity @ self.axes


# A place is (latitude, longitude[, height]), or text such as "Boulder=40.0N,105.3W,1650m".
Place: TypeAlias = Site | str | ArrayLike
Sites: TypeAlias = Place | Sequence[Place | Sequence[float]] | Mapping[str, Place]


def geodetic(position: Floats) -> tuple[Floats, Floats, Floats]:
    """Return the latitude, longitude (−180° to 180°) and height (km) of ITRF positions (..., 3)."""
    longitude, latitude, height = erfa.gc2gde(_RADIUS, FLATTENING, position)
    return np.degrees(latitude), np.degrees(longitude), height


def earth_fixed(places: Floats) -> Floats:
    """Return the ITRF positions of places (..., 3): latitude, longitude and height (km)."""
    latitude, longitude = np.radians(places[..., 0]), np.radians(places[..., 1])
    return np.asarray(erfa.gd2gce(_RADIUS, FLATTENING, longitude, latitude, places[..., 2]))


def look_angles(position: Floats, velocity: Floats) -> tuple[Floats, Floats, Floats, Floats]:
    """Return the azimuth, elevation, range and range rate of states from `Site.local`.

    They are in degrees, km and km/s. There is no refraction.
    """
    east, north, up = np.moveaxis(position, -1, 0)
    horizontal = np.hypot(east, north)
    distance = np.hypot(horizontal, up)
    azimuth = positive_degrees(np.arctan2(east, north))
    elevation = np.degrees(np.arctan2(up, horizontal))
    return azimuth, elevation, distance, np.vecdot(position, velocity) / distance


def are_labelled(sites: Sequence[Site]) -> bool:
    """Tell whether a table needs a column to say which site a row is for."""
    return len(sites) > 1 or any(site.name for site in sites)


def as_sites(given: Sites | None) -> tuple[Site, ...]:
    """Read one place, a list of places, or places by name. Their labels will tell them apart.

    This warns of a height that looks like metres. A `Site` passes as it is, with no new warning.
    """
    if given is None:
        return ()
    if isinstance(given, Mapping):
        return _distinct([_as_site(place, printable(str(name))) for name, place in given.items()])
    if isinstance(given, str | Site):
        places: Any = [given]
    elif isinstance(given, Sequence) and all(
        isinstance(place, Site) or hasattr(place, "__len__") for place in given
    ):
        places = given
    else:
        numbers = real_numbers("site", given)
        places = numbers if numbers.ndim == 2 else [numbers]
    return _distinct([_as_site(place) for place in places])


def _distinct(sites: list[Site]) -> tuple[Site, ...]:
    """Drop repeats, and add their heights to the labels of sites that differ in nothing else."""
    sites = list(dict.fromkeys(sites))
    uses = Counter(site.label for site in sites)
    for site in sites:
        if site.name and uses[site.label] > 1:
            raise InputError(f"{argument('site')}: two sites are named {quoted(site.name)}")
    return tuple(
        replace(site, name=f"{site.label} {site.height * 1000:g}m")
        if uses[site.label] > 1
        else site
        for site in sites
    )


def _as_site(place: Place, name: str = "") -> Site:
    if isinstance(place, Site):
        return replace(place, name=name) if name else place
    if isinstance(place, str):
        with located(f"{argument('site')} {quoted(place)}"):
            site = _parse_site(place, name)
    else:
        if (numbers := real_numbers("site", place)).shape not in ((2,), (3,)):
            raise InputError(
                "site: expected numbers: latitude, longitude and perhaps a height in km"
            )
        with located(f"site {name}".strip()):
            site = replace(Site(*numbers.tolist()), name=name)
    has_unit = isinstance(place, str) and place.rstrip()[-1].isalpha()
    if not (has_unit or -0.5 <= site.height <= 9):  # the ground is nowhere lower or higher
        height = f"{site.label} is {abs(site.height):g} km {'up' if site.height > 0 else 'down'}"
        text = wording(
            command=f"--site: {height}; for metres, write {site.height:g}m",
            python=f"site {height}; heights are in km, not metres",
        )
        warn("site", text)
    return site


def _parse_site(text: str, name: str) -> Site:
    """Read [NAME=]LAT,LON[,HEIGHT]. A `name` from elsewhere replaces that of the text."""
    stated_name, _, place = text.rpartition("=")
    parts = [part.strip() for part in place.split(",")]
    if len(parts) not in (2, 3) or ":" in place or not re.search(r"\d", parts[0]):
        raise InputError(f"expected {_FORM}")
    latitude, first_letter = _parse_angle(parts[0])
    longitude, second_letter = _parse_angle(parts[1])
    if first_letter in ("E", "W") and second_letter in ("N", "S"):
        latitude, longitude = longitude, latitude
    elif first_letter in ("E", "W") or second_letter in ("N", "S"):
        raise InputError("expected a latitude (N or S), and then a longitude (E or W)")
    height = quantity(parts[2], LENGTH) if len(parts) == 3 else 0.0
    if not _LOWEST <= height <= _HIGHEST and not parts[2][-1].isalpha():
        raise InputError(f"a height is in km; for metres, write {height:g}m")
    return Site(latitude, longitude, height, name or tidy_name(stated_name))


def _parse_angle(text: str) -> tuple[float, str]:
    """Return the degrees north or east, and the letter of the hemisphere if there is one."""
    if not (match := _LETTERED.fullmatch(text)):
        return quantity(text, ANGLE), ""
    letter, value = (match[1] or match[4]).upper(), quantity(match[2] or match[3], ANGLE)
    if value < 0:
        raise InputError(f"{quoted(text)} has both a sign and a hemisphere; keep one")
    return -value if letter in "SW" else value, letter
