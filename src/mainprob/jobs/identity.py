"""What an output calls its object, and who it says made it, where the user sets them."""

from dataclasses import replace

import numpy as np

from mainprob.errors import InputError, located
from mainprob.jobs.request import Reading
from mainprob.orbit import Orbit
from mainprob.orbit.identity import IDENTITY_CHECKS, PICK_ONE


def identified(orbit: Orbit, given: Reading, prefix: str = "--") -> Orbit:
    """With what is given in place of the input's own. Messages put `prefix` before a key."""
    for key, check in IDENTITY_CHECKS.items():
        if (value := getattr(given, key)) is None:
            continue
        with located(prefix + key):
            text = check(str(value))
            if orbit.size > 1 and key != "originator":
                raise InputError(f"is for one object, not {orbit.size:,}; {PICK_ONE}")
        texts = np.full(orbit.shape, text)
        if key == "name":
            orbit = replace(orbit, name=texts if orbit.shape else text)
        else:
            orbit = orbit.with_metadata(**{key: texts})
    return orbit
