"""The mean local time at a node, which says how an orbit's plane stands to the mean Sun."""

import math
import re

import numpy as np

from mainprob.earth.frames import from_pole
from mainprob.earth.orientation import Orientation, using
from mainprob.errors import InputError, quoted
from mainprob.time.scales import Epoch


def clock_hours(text: str) -> float:
    clock = re.fullmatch(r"([01]?\d|2[0-3]):([0-5]\d)(?::([0-5]\d))?", text.strip(), re.ASCII)
    if clock is None:
        raise InputError(f"{quoted(text)} is not a time of day such as 10:30")
    return int(clock[1]) + int(clock[2]) / 60 + int(clock[3] or 0) / 3600


def node_at(hours: float, epoch: Epoch) -> float:
    """The right ascension, in degrees from the true equinox, at which it is this local time."""
    equinox = np.array([[1.0, 0.0, 0.0]])
    # Local time is UT1 plus longitude. UT1 cancels if the clock and the Earth take the same one.
    with using(Orientation("none")):
        x, y, _ = from_pole("ITRF", epoch, np.zeros(1), equinox, equinox)[0][0]
    return 15 * (hours - float(epoch.utc()[1]) / 3600) - math.degrees(math.atan2(y, x))


def local_time(node: float, epoch: Epoch) -> float:
    """The inverse of `node_at`, from 0 to 24 h."""
    return (node - node_at(0.0, epoch)) / 15 % 24
