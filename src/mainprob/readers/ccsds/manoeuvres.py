"""The burns of an OPM, and its mass.

CCSDS does not say what the Δv of a finite burn is. Here it is the integral of the acceleration's
size, by a steady thrust along a direction that is fixed in the burn's frame.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from mainprob.base.messages import Messages
from mainprob.burns import OWN_AXES, STANDARD_GRAVITY, Burn
from mainprob.errors import InputError, located
from mainprob.orbit import Orbit
from mainprob.readers.ccsds.segments import Segment
from mainprob.readers.centres import Placement
from mainprob.readers.text.quantities import DURATION, MASS, SPEED


class _Manoeuvre(NamedTuple):
    burn: Burn
    start: float  # seconds from the epoch
    fuel: float


def with_manoeuvres(
    orbit: Orbit, segment: Segment, where: Placement, file: str, messages: Messages
) -> Orbit:
    """The state is good without them, so a fault in them is a warning."""
    try:
        mass = segment.number("MASS", MASS, "0")
    except InputError:
        mass = 0.0
    known = mass if 1e-9 <= mass <= 1e18 else None
    try:
        listed = [_manoeuvre(block, segment, orbit, where, file) for block in _blocks(segment)]
        orbit = orbit.planned(_with_isp(sorted(listed, key=lambda one: one.start), known), known)
    except InputError as error:
        messages.warn(
            f"{file}: its manoeuvres are ignored: {str(error).removeprefix(f'{file}:').strip()}"
        )
        return replace(orbit, mass=known)
    # A message names no method, so a finite burn in it does not change the default.
    return orbit.with_metadata(method=np.array("full")) if orbit.has_thrust else orbit


def _blocks(segment: Segment) -> list[Segment]:
    blocks: list[Segment] = []
    for key, entry in segment.manoeuvres:
        if not blocks or key in blocks[-1].entries:
            blocks.append(Segment(segment.kind, entry.line))
        blocks[-1].entries[key] = entry
    return blocks


def _manoeuvre(
    block: Segment, segment: Segment, orbit: Orbit, where: Placement, file: str
) -> _Manoeuvre:
    assert orbit.epoch is not None
    with located(place := f"{file}:{block.line}: manoeuvre"):
        ignition = block.epoch("MAN_EPOCH_IGNITION", segment.time_system())
        dv = np.array([block.number(f"MAN_DV_{axis}", SPEED) for axis in (1, 2, 3)])
        frame = block.text("MAN_REF_FRAME")
        if where.frame is None and frame.upper() == segment.text("REF_FRAME").upper():
            frame, dv = OWN_AXES, dv @ where.turn(orbit.epoch) if where.from_icrf else dv
        duration = block.number("MAN_DURATION", DURATION, "0")
        burn = Burn(at=ignition, dv=dv, frame=frame, duration=duration, place=place)
        fuel = abs(block.number("MAN_DELTA_MASS", MASS, "0"))
    return _Manoeuvre(burn, float(ignition.since(orbit.epoch)), fuel)


def _with_isp(listed: list[_Manoeuvre], mass: float | None) -> list[Burn]:
    """Each with the Isp at which it uses its MAN_DELTA_MASS. MASS is that at the epoch."""
    if mass is None:
        return [one.burn for one in listed]
    for burn, start, fuel in listed:
        mass += fuel * (min(max(-start / burn.seconds, 0.0), 1.0) if burn.seconds else start < 0)
    burns = []
    for burn, _, fuel in listed:
        if fuel >= mass:
            raise InputError(
                f"{burn.place}: MAN_DELTA_MASS is {fuel:g} kg, but the whole mass is then only "
                f"{mass:g} kg"
            )
        isp = burn.stated_dv / (STANDARD_GRAVITY * -math.log1p(-fuel / mass)) if fuel else 0.0
        with located(burn.place):
            burns.append(replace(burn, isp=isp or None))
        mass -= fuel
    return burns
