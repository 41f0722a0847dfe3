"""The sites that the library's functions take."""

import warnings
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import TypeAlias

from numpy.typing import ArrayLike

from mainprob.earth.geodetic import Site
from mainprob.errors import InputError, MainprobWarning, located, printable, quoted
from mainprob.orbit import validation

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
