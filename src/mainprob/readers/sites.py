"""Sites as the command line gives them: [NAME=]LAT,LON[,HEIGHT]."""

import re
from collections.abc import Sequence

from mainprob.analysis.events.sites import distinct_sites
from mainprob.base.messages import Messages
from mainprob.earth.geodetic import Site
from mainprob.errors import InputError, located, quoted
from mainprob.readers.source import tidy_name
from mainprob.readers.text.quantities import ANGLE, LENGTH, quantity

_FORM = "[NAME=]LAT,LON[,HEIGHT] in degrees with decimal points, such as Boulder=40.0N,105.3W,1650m"
_LETTERED = re.compile(r"([NSEW])\s*(?![A-Z])(.+)|(.*[^A-Z]|.*DEG)\s*([NSEW])", re.IGNORECASE)


def read_sites(texts: Sequence[str], messages: Messages) -> tuple[Site, ...]:
    """With a warning for a height that looks like metres."""
    sites = []
    for text in texts:
        with located(f"--site {quoted(text)}"):
            sites.append(site := _site(text))
        if not site.is_on_the_ground and not text.rstrip()[-1].isalpha():
            messages.warn(
                f"--site: {site.label} is {abs(site.height):g} km "
                f"{'up' if site.height > 0 else 'down'}; for metres, write {site.height:g}m"
            )
    with located("--site"):
        return distinct_sites(sites)


def _site(text: str) -> Site:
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
