"""The methods behind one interface, their ranges, and the times of a run."""

from mainprob.aliases import Method
from mainprob.errors import InputError, suggestion

# --- The table of methods. It imports none of them, so the command line can list them cheaply.


METHODS: dict[Method, str] = {
    "full": "propagation.j2:Full",
    "precise": "propagation.j2:Precise",
    "simplified": "propagation.j2:Simplified",
    "printed": "propagation.j2:Printed",
    "numeric": "propagation.numeric:Numeric",
    "perturbed": "propagation.perturbed:Perturbed",
    "sgp4": "propagation.sgp4:Sgp4",
    "interpolate": "propagation.interpolate:Interpolate",
}


def method_name(text: str) -> Method:
    tidy = str(text).strip().lower()
    for name in METHODS:
        if name == tidy:
            return name
    raise InputError(f"unknown method {text!r}{suggestion(tidy, METHODS)}")
