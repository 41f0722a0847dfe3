"""The CCSDS orbit parameter message. Its state vector rules; its element block is not read."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from mainprob.analysis.info import burn_summaries
from mainprob.burns import OWN_AXES, STANDARD_GRAVITY, Burn
from mainprob.errors import InputError, located, tidy_name
from mainprob.formats.ccsds import (
    COVARIANCE_UNITS,
    ENTRIES,
    STATE_KEYS,
    STATE_UNITS,
    Placement,
    Segment,
    frame_lines,
    header_lines,
    metadata_of,
    read_covariance,
    spacecraft_lines,
)
from mainprob.formats.source import ReadOptions, Source
from mainprob.formats.writer import OrbitRecord
from mainprob.messages import warn
from mainprob.orbit.orbit import Orbit
from mainprob.quantities import DURATION, MASS, SPEED


def read_opm(segments: Sequence[Segment], file: str, options: ReadOptions) -> Source:
    segment = segments[0]
    if len(segments) > 1:
        raise InputError(f"{file}:{segments[1].line}: a second message starts; give one OPM a file")
    where = segment.placement(options, file)
    with located(file):
        scale = segment.time_system()
        epoch = segment.epoch("EPOCH", scale)
        state = np.reshape(list(map(segment.number, STATE_KEYS, STATE_UNITS)), (2, 3))
        with np.errstate(all="ignore"):  # a number that is too large is refused next
            position, velocity = state @ where.turn(epoch) if where.from_icrf else state
        orbit = Orbit.from_state(
            position, velocity, where.body, epoch=epoch, frame=where.frame,
            name=tidy_name(segment.text("OBJECT_NAME", "")) or None,
            frame_epoch=segment.frame_epoch(scale) if where.frame else None,
        )  # fmt: skip
    where.explain(file)
    orbit = replace(orbit, metadata=metadata_of(segment, file))
    try:
        orbit = replace(orbit, covariance=read_covariance(segment, orbit, where))
    except InputError as error:  # the state is still good
        warn("covariance", f"{file}: its covariance is refused: {error}")
    orbit = with_manoeuvres(orbit, segment, where, file)
    return Source(orbit)


# --- The burns of an OPM, and its mass.
#
# CCSDS does not say what the Δv of a finite burn is. Here it is the integral of the acceleration's
# size, by a steady thrust along a direction that is fixed in the burn's frame.


class _Manoeuvre(NamedTuple):
    burn: Burn
    start: float  # seconds from the epoch
    fuel: float


def with_manoeuvres(orbit: Orbit, segment: Segment, where: Placement, file: str) -> Orbit:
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
        warn(
            "burn-not-flown",
            f"{file}: its manoeuvres are ignored: {str(error).removeprefix(f'{file}:').strip()}",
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


def opm_text(record: OrbitRecord) -> str:
    orbit = record.orbit
    place, turn = frame_lines(orbit)
    state = turn @ record.state
    if orbit.forces is not None and orbit.forces.empirical:
        warn(
            "not-written",
            "an OPM cannot hold empirical accelerations, and the orbit is worse without them; "
            "write a config, or fit with solve='drag,radiation'",
        )
    lines = [
        *header_lines("OPM", record, place),
        "",
        f"EPOCH = {str(orbit.epoch).removesuffix('Z')}",
        *(
            f"{key} = {value:.15e} [{'km/s' if row > 2 else 'km'}]"
            for row, (key, value) in enumerate(zip(STATE_KEYS, state, strict=True))
        ),
        *spacecraft_lines(orbit),
    ]
    if orbit.covariance is not None:
        covariance = turn @ orbit.covariance @ turn.T
        lines += [""] + [
            f"{key} = {covariance[row, column]:.15e} [{COVARIANCE_UNITS[row // 3 + column // 3]}]"
            for key, (row, column) in ENTRIES.items()
        ]
    if orbit.burns:
        lines += ["", *opm_lines(orbit)]
    return "\n".join(lines) + "\n"


# --- An orbit's mass and burns, as lines of a config or of an OPM.


def opm_lines(orbit: Orbit) -> list[str]:
    """An apsis or a node becomes its date, and a thrust its Δv. They need the message's MASS."""
    lines = []
    for burn, flown in zip(orbit.burns, burn_summaries(orbit) if orbit.burns else [], strict=True):
        if flown.utc is None or flown.dv_km_s is None:
            raise InputError(f"{burn.place}: the orbit ends before it, so an OPM cannot date it")
        x, y, z = (flown.dv_km_s * burn.unit_vector).tolist()
        # CCSDS has no VNB.
        frame, dv = ("TNW", (x, -z, y)) if burn.frame == "VNB" else (burn.frame, (x, y, z))
        if frame == OWN_AXES and orbit.frame is None:
            raise InputError(f"{burn.place}: an OPM cannot name the axes of an orbit with no frame")
        lines += [
            f"MAN_EPOCH_IGNITION = {flown.utc.removesuffix('Z')}",
            f"MAN_DURATION = {burn.seconds!r} [s]",
            f"MAN_DELTA_MASS = {0.0 - (flown.fuel_kg or 0.0)!r} [kg]",
            f"MAN_REF_FRAME = {orbit.frame if frame == OWN_AXES else frame}",
            *(f"MAN_DV_{axis} = {part + 0.0!r} [km/s]" for axis, part in enumerate(dv, 1)),
        ]
    return lines
