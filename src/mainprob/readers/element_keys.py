"""The names that configs and catalogues give to the elements."""

import re

from mainprob.readers.text.quantities import ANGLE, LENGTH, NONE, Units

ELEMENT_UNITS: dict[str, Units] = {
    "p": LENGTH,
    "a": LENGTH,
    "e": NONE,
    "i": ANGLE,
    "raan": ANGLE,
    "argp": ANGLE,
    "true_anomaly": ANGLE,
    "mean_anomaly": ANGLE,
    "arg_latitude": ANGLE,
}
# Each group needs one of its keys. In a catalogue the earlier rules over the later.
ELEMENT_GROUPS = (
    ("p", "a"),
    ("e",),
    ("i",),
    ("raan",),
    ("argp",),
    ("true_anomaly", "mean_anomaly", "arg_latitude"),
)
_LONG_NAMES = {
    "p": "semilatus_rectum semi_parameter",
    "a": "semi_major_axis sma",
    "e": "eccentricity ecc",
    "i": "inclination inc incl",
    "raan": "right_ascension_of_ascending_node longitude_of_ascending_node ra_of_asc_node lan",
    "argp": "argument_of_periapsis argument_of_perigee argument_of_pericenter arg_of_pericenter "
    "arg_of_perigee arg_of_periapsis arg_perigee arg_periapsis aop",
    "true_anomaly": "nu ta",
    "mean_anomaly": "ma",
    "arg_latitude": "argument_of_latitude arg_of_latitude arg_lat",
}
_OMEGA = "may mean the node or the periapsis; write raan or argp"
_THETA = "may mean either angle; write true_anomaly or arg_latitude"
AMBIGUOUS = {"omega": _OMEGA, "ω": _OMEGA, "theta": _THETA, "θ": _THETA}


def squeezed(key: str) -> str:
    """Without letter case, spaces, hyphens, underscores or "the"."""
    return re.sub(r"[-_\s]the(?=[-_\s])|[-_\s]", "", key.lower())


ELEMENT_NAMES = {
    squeezed(name): key for key, names in _LONG_NAMES.items() for name in (key, *names.split())
}
