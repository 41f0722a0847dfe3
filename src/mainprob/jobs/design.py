"""From a request to the config of an orbit made to order."""

import re
from typing import Any

from mainprob.analysis import design
from mainprob.analysis.mean import mean_elements
from mainprob.errors import InputError, located
from mainprob.jobs.request import Design
from mainprob.orbit import Orbit
from mainprob.readers.text.quantities import ANGLE, LENGTH, quantity
from mainprob.writers.config import write_config
from mainprob.writers.destination import write_bytes


def write_sun_synchronous(altitude: str, given: Design) -> None:
    with located("--altitude"):
        height = quantity(altitude, LENGTH)
    orbit = design.sun_synchronous(height, **_shared_values(given))
    _write(
        orbit,
        f"Sun-synchronous {height:g} km",
        "The node turns 360 deg in a tropical year.",
        "1 d",
        given,
    )


def write_repeat(
    revs: int, days: int, inclination: str | None, follows_sun: bool, given: Design
) -> None:

    if (inclination is None) != follows_sun:
        raise InputError("give one of --i and --sun-synchronous")
    with located("--i"):
        i = None if inclination is None else quantity(inclination, ANGLE)
    orbit = design.repeat_ground_track(
        revs, days, i=i, sun_synchronous=follows_sun, **_shared_values(given)
    )
    purpose = f"The ground track closes after {revs} revolution{'s' * (revs > 1)} "
    purpose += f"in {days} nodal day{'s' * (days > 1)}."
    _write(
        orbit,
        f"Repeat {revs}/{days}{' sun-synchronous' * follows_sun}",
        purpose,
        f"{revs} rev",
        given,
    )


def _shared_values(given: Design) -> dict[str, Any]:

    hours = None
    if given.ltan is not None:
        clock = re.fullmatch(
            r"([01]?\d|2[0-3]):([0-5]\d)(?::([0-5]\d))?", given.ltan.strip(), re.ASCII
        )
        if clock is None:
            raise InputError(f"--ltan: {given.ltan!r} is not a time of day such as 10:30")
        if given.epoch is None:
            raise InputError("--ltan needs --epoch, to know where the Sun is")
        hours = int(clock[1]) + int(clock[2]) / 60 + int(clock[3] or 0) / 3600
    with located("--e"):
        return {"e": quantity(given.e), "ltan": hours, "epoch": given.epoch}


def _write(orbit: Orbit, name: str, purpose: str, span: str, given: Design) -> None:

    mean = mean_elements(orbit)
    comments = [
        purpose,
        *(
            [f"The ascending node is at {given.ltan.strip()} mean local time."]
            if given.ltan
            else []
        ),
        f"Mean a = {mean.a:.4f} km (altitude {mean.a - orbit.body.radius:z.4f} km), "
        f"e = {mean.e:.6f}, i = {mean.i:.5f} deg.",
        "The elements below are osculating"
        + (", on the true equator of the epoch." if orbit.epoch else "."),
    ]
    write_bytes(given.output, write_config(name, orbit, comments, span).encode())
