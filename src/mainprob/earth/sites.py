"""Places on the WGS 84 ellipsoid."""

import math
import re
import warnings
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TypeAlias

import erfa
import numpy as np
from numpy.typing import ArrayLike

from mainprob.aliases import Floats
from mainprob.errors import InputError, MainprobWarning, located, printable, quoted
from mainprob.formats.source import tidy_name
from mainprob.messages import Messages
from mainprob.orbit import validation
from mainprob.quantities import ANGLE, LENGTH, quantity
from mainprob.theory.angles import positive_degrees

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


# --- The sites that the library's functions take.


# (latitude, longitude[, height]), a list of such places, or places by name.
Sites: TypeAlias = ArrayLike | Sequence[Sequence[float]] | Mapping[str, ArrayLike]


def as_sites(given: Sites | None) -> tuple[Site, ...]:
    """Warns of a height that looks like metres."""
    if given is None:
        return ()
    if isinstance(given, Mapping):
        sites = [_site(place, printable(str(name))) for name, place in given.items()]
    elif isinstance(given, Sequence) and all(hasattr(part, "__len__") for part in given):
        sites = [_site(place) for place in given] if not isinstance(given, str) else [_site(given)]
    elif (array := validation.numbers("site", given)).ndim == 2:
        sites = [_site(place) for place in array]
    else:
        sites = [_site(array)]
    for site in sites:
        if not site.is_on_the_ground:
            message = f"site {site.label} is {site.height:g} km up; heights are in km, not metres"
            warnings.warn(message, MainprobWarning, stacklevel=3)
    with located("site"):
        return distinct_sites(sites)


def distinct_sites(sites: Sequence[Site]) -> tuple[Site, ...]:
    """Each once, with labels that tell them apart."""
    sites = list(dict.fromkeys(sites))
    uses = Counter(site.label for site in sites)
    for site in sites:
        if site.name and uses[site.label] > 1:
            raise InputError(f"two sites are named {quoted(site.name)}")
    return tuple(
        replace(site, name=f"{site.label} {site.height * 1000:g}m")
        if uses[site.label] > 1
        else site
        for site in sites
    )


def are_labelled(sites: Sequence[Site]) -> bool:
    """Whether a table needs a column to say which site a row is for."""
    return len(sites) > 1 or any(site.name for site in sites)


def _site(place: ArrayLike, name: str = "") -> Site:
    if isinstance(place, str) or validation.numbers("site", place).shape not in ((2,), (3,)):
        raise InputError("site: expected numbers: latitude, longitude and perhaps a height in km")
    latitude, longitude, *height = map(float, validation.numbers("site", place))
    with located(f"site {name}".strip()):
        return Site(latitude, longitude, height[0] if height else 0.0, name)


# --- Sites as the command line gives them: [NAME=]LAT,LON[,HEIGHT].


_FORM = "[NAME=]LAT,LON[,HEIGHT] in degrees with decimal points, such as Boulder=40.0N,105.3W,1650m"
_LETTERED = re.compile(r"([NSEW])\s*(?![A-Z])(.+)|(.*[^A-Z]|.*DEG)\s*([NSEW])", re.IGNORECASE)


def read_sites(texts: Sequence[str], messages: Messages) -> tuple[Site, ...]:
    """With a warning for a height that looks like metres."""
    sites = []
    for text in texts:
        with located(f"--site {quoted(text)}"):
            sites.append(site := _parse_site(text))
        if not site.is_on_the_ground and not text.rstrip()[-1].isalpha():
            messages.warn(
                f"--site: {site.label} is {abs(site.height):g} km "
                f"{'up' if site.height > 0 else 'down'}; for metres, write {site.height:g}m"
            )
    with located("--site"):
        return distinct_sites(sites)


def _parse_site(text: str) -> Site:
    name, _, place = text.rpartition("=")
    parts = [part.strip() for part in place.split(",")]
    if len(parts) not in (2, 3) or ":" in place or _is_word(parts[0]):
        raise InputError(f"expected {_FORM}")
    (latitude, first), (longitude, second) = _angle(parts[0]), _angle(parts[1])
    if first in ("E", "W") and second in ("N", "S"):
        latitude, longitude = longitude, latitude
    elif first in ("E", "W") or second in ("N", "S"):
        raise InputError("expected a latitude (N or S), and then a longitude (E or W)")
    height = quantity(parts[2], LENGTH) if len(parts) == 3 else 0.0
    if not -12 <= height <= 100 and not parts[2][-1].isalpha():
        raise InputError(f"a height is in km; for metres, write {height:g}m")
    return Site(latitude, longitude, height, tidy_name(name))


def _is_word(text: str) -> bool:
    return not any(character.isdigit() for character in text)


def _angle(text: str) -> tuple[float, str]:
    """Degrees north or east, and the letter of the hemisphere if it has one."""
    if not (match := _LETTERED.fullmatch(text)):
        return quantity(text, ANGLE), ""
    letter, value = (match[1] or match[4]).upper(), quantity(match[2] or match[3], ANGLE)
    if value < 0:
        raise InputError(f"{quoted(text)} has both a sign and a hemisphere; keep one")
    return -value if letter in "SW" else value, letter
