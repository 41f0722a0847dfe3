"""From a request to the config of an orbit made to order."""

from typing import TypedDict

from mainprob.analysis.design import orbits
from mainprob.analysis.design.local_time import clock_hours
from mainprob.analysis.mean import mean_elements
from mainprob.errors import InputError, located
from mainprob.jobs.request import Design
from mainprob.orbit import Orbit
from mainprob.readers.text.quantities import ANGLE, LENGTH, quantity
from mainprob.writers.config import write_config
from mainprob.writers.destination import write_bytes

_ROUND = 4e-5  # a mean e ripples by a tenth of this within a revolution


class _Shared(TypedDict):
    e: float
    ltan: float | None
    ltdn: float | None
    epoch: str | None
    frozen: bool


def write_sun_synchronous(altitude: str, given: Design) -> None:
    with located("--altitude"):
        height = quantity(altitude, LENGTH)
    orbit = orbits.sun_synchronous(height, **_shared_values(given))
    purpose = "The node turns 360 deg in a tropical year."
    _write(orbit, f"Sun-synchronous {height:g} km", purpose, "1 d", given)


def write_repeat(
    revs: int, days: int, inclination: str | None, follows_sun: bool, given: Design
) -> None:
    if (inclination is None) != follows_sun:
        raise InputError("give one of --i and --sun-synchronous")
    with located("--i"):
        i = None if inclination is None else quantity(inclination, ANGLE)
    orbit = orbits.repeat_ground_track(
        revs, days, i=i, sun_synchronous=follows_sun, **_shared_values(given)
    )
    name = f"Repeat {revs}/{days}" + (" sun-synchronous" if follows_sun else "")
    turns = f"{revs} revolution" + ("s" if revs > 1 else "")
    cycle = f"{days} nodal day" + ("s" if days > 1 else "")
    _write(orbit, name, f"The ground track closes after {turns} in {cycle}.", f"{revs} rev", given)


def _shared_values(given: Design) -> _Shared:
    if given.ltan is not None and given.ltdn is not None:
        raise InputError("--ltan and --ltdn both place the node; keep one")
    with located("--e"):
        e = quantity(given.e)
    ltan, ltdn = _hours("--ltan", given.ltan, given), _hours("--ltdn", given.ltdn, given)
    return _Shared(e=e, ltan=ltan, ltdn=ltdn, epoch=given.epoch, frozen=given.frozen)


def _hours(option: str, text: str | None, given: Design) -> float | None:
    if text is None:
        return None
    with located(option):
        hours = clock_hours(text)
    if given.epoch is None:
        raise InputError(f"{option} needs --epoch, to know where the Sun is")
    return hours


def _write(orbit: Orbit, name: str, purpose: str, span: str, given: Design) -> None:
    mean, comments = mean_elements(orbit), [purpose]
    for node, clock in (("ascending", given.ltan), ("descending", given.ltdn)):
        if clock is not None:
            comments.append(f"The {node} node is at {clock.strip()} mean local time.")
    if given.frozen:
        name += " frozen"
        held = f"the mean periapsis stays at {mean.argp:.0f} deg"
        held = (
            held if mean.e > _ROUND else "it keeps its shape, too round to have a steady periapsis"
        )
        comments.append(f"Under the forces below, {held}.")
    axes = ", on the true equator of the epoch" if orbit.epoch else ""
    comments += [
        f"Mean a = {mean.a:.4f} km (altitude {mean.a - orbit.body.radius:z.4f} km), "
        f"e = {mean.e:.6f}, i = {mean.i:.5f} deg.",
        f"The elements below are osculating{axes}.",
    ]
    write_bytes(given.output, write_config(name, orbit, comments, span).encode())
