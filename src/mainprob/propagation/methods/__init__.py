"""The table of methods. It imports none of them, so the command line can list them cheaply."""

from mainprob.base.names import Method
from mainprob.errors import InputError, suggestion

METHODS: dict[Method, str] = {
    "full": "propagation.methods.full:Full",
    "precise": "propagation.methods.precise:Precise",
    "simplified": "propagation.methods.printed:Simplified",
    "printed": "propagation.methods.printed:Printed",
    "numeric": "propagation.methods.numeric:Numeric",
    "perturbed": "propagation.methods.perturbed:Perturbed",
    "sgp4": "propagation.methods.sgp4:Sgp4",
    "interpolate": "propagation.methods.interpolate:Interpolate",
}


def method_name(text: str) -> Method:
    tidy = str(text).strip().lower()
    for name in METHODS:
        if name == tidy:
            return name
    raise InputError(f"unknown method {text!r}{suggestion(tidy, METHODS)}")
