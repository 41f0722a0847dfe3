"""The table of column groups. It imports none of them."""

from collections.abc import Iterable, Sequence

from mainprob.errors import InputError, located, suggestion

GROUPS = {
    "position": "tables.groups.state:Position",
    "velocity": "tables.groups.state:Velocity",
    "elements": "tables.groups.elements:Osculating",
    "mean": "tables.groups.elements:Mean",
    "geodetic": "tables.groups.geodetic:Geodetic",
    "look": "tables.groups.look:Look",
    "sigma": "tables.groups.sigma:Sigma",
    "burns": "tables.groups.burns:BurnTotals",
    "frame": "tables.groups.frame:FrameName",
}


def choose_groups(
    asked: str | Sequence[str] | None, frame: str | None, place: str, has_site: bool = False
) -> tuple[str, ...]:
    """From names, in a list or between commas. By default, the state and its elements.

    A site is there for the group `look` alone, which then is the default.
    """
    if asked is None and has_site:
        return ("look",)
    if asked is None:
        return ("position", "velocity") if frame == "ITRF" else ("position", "velocity", "elements")
    parts = (
        asked
        if isinstance(asked, Iterable) and not isinstance(asked, str)
        else str(asked).split(",")
    )
    groups = tuple(dict.fromkeys(str(part).strip().lower() for part in parts))
    with located(place):
        for group in groups:
            if group not in GROUPS:
                raise InputError(f"unknown group {group!r}{suggestion(group, GROUPS)}")
        if has_site and "look" not in groups:
            raise InputError("a site is given, but not the group that uses it: look")
    return groups
