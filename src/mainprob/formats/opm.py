"""The CCSDS orbit parameter message: one state, with its covariance, its spacecraft and its burns.

The state vector rules, and the block of Keplerian elements is not read. CCSDS does not say what the
Δv of a finite burn is. Here it is the integral of the acceleration's size, by a steady thrust along
a direction that is fixed in the burn's frame.

CCSDS has keys for drag and radiation, but none for a method or the other forces. Ours are
user-defined parameters, which other tools pass over.
"""

import math
from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from mainprob.aliases import Floats
from mainprob.bodies import BODIES, equator_axes
from mainprob.burns import OWN_AXES, STANDARD_GRAVITY, Burn, checked_mass
from mainprob.errors import LARGEST_VALUE, InputError, located, tidy_name
from mainprob.forces import COEFFICIENTS, Forces, UnstatedDegree
from mainprob.formats.ccsds import (
    COVARIANCE_KEYS,
    STATE_KEYS,
    Segment,
    header_lines,
    metadata_of,
    placement_of,
)
from mainprob.formats.config import overridden
from mainprob.formats.listing import (
    STATE_UNITS,
    TRIANGLE,
    TRIANGLE_RATES,
    TRIANGLE_UNITS,
    Placement,
    in_orbit_frame,
    local_frame,
    rounding_of,
    symmetric,
)
from mainprob.formats.source import ReadOptions, Source
from mainprob.formats.writer import OrbitRecord
from mainprob.messages import argument, warn
from mainprob.orbit.orbit import Orbit
from mainprob.orbit.validation import semi_definite
from mainprob.propagation import method_name
from mainprob.quantities import DURATION, MASS, SPEED, quantity
from mainprob.time.epoch import parse_epoch

_OWN = "USER_DEFINED_MAINPROB_"
_STATE_UNIT_NAMES = ("km",) * 3 + ("km/s",) * 3
_COVARIANCE_UNIT_NAMES = [("km**2", "km**2/s", "km**2/s**2")[rates] for rates in TRIANGLE_RATES]


def read_opm(segments: Iterable[Segment], file: str, options: ReadOptions) -> Source:
    """Read the one orbit of an OPM. A fault in its covariance or its burns is only a warning."""
    segment, *others = segments
    if others:
        raise InputError(f"{file}:{others[0].line}: a second message starts; give one OPM a file")
    where = placement_of(segment, options, file)
    with located(file):
        epoch = segment.epoch("EPOCH")
        state = np.reshape(list(map(segment.number, STATE_KEYS, STATE_UNITS)), (2, 3))
        with np.errstate(all="ignore"):  # a number that is too large is refused next
            position, velocity = state @ where.rotation(epoch)
        orbit = Orbit.from_state(
            position,
            velocity,
            where.body,
            epoch=epoch,
            frame=where.frame,
            name=tidy_name(segment.text("OBJECT_NAME", "")) or None,
            frame_epoch=where.frame_epoch,
        )
    where.explain(file)
    orbit = replace(orbit, metadata=metadata_of(segment, file), mass=_read_mass(segment))
    try:
        orbit = replace(orbit, covariance=_read_covariance(segment, orbit, where))
    except InputError as error:
        warn("covariance", f"{file}: its covariance is refused: {error}")
    try:
        listed = [_read_manoeuvre(block, segment, orbit, where, file) for block in _blocks(segment)]
        orbit = orbit.planned(_with_isp(listed, orbit.mass), orbit.mass)
    except InputError as error:
        cause = str(error).removeprefix(f"{file}:").strip()
        warn("burn-not-flown", f"{file}: its manoeuvres are ignored: {cause}")
    try:
        orbit = _with_own_model(orbit, segment)
    except InputError as error:
        warn("unread", f"{file}: its method and forces are ignored: {error}")
    # A message's method is no default, so a finite burn in it does not change the default.
    return Source(orbit.with_metadata(method=np.array("full")) if orbit.has_thrust else orbit)


def _with_own_model(orbit: Orbit, segment: Segment) -> Orbit:
    """Give the orbit the method and the forces that our own keys state, if there are any."""
    keys = [key for key in segment.entries if key.startswith(_OWN)]
    stated = {key.removeprefix(_OWN).lower(): segment.text(key) for key in keys}
    method = method_name(stated.pop("method")) if "method" in stated else None
    if not stated:
        return replace(orbit, file_method=method)
    terms = [key for key in stated if key.startswith("empirical_")]
    empirical = {key.removeprefix("empirical_"): quantity(stated.pop(key)) for key in terms}
    forces = overridden(Forces(empirical=empirical), list(map("=".join, stated.items())))
    if forces.order is None:  # so that a lifetime or a fit may still choose its own degree
        forces = replace(forces, gravity=UnstatedDegree(forces.gravity))
    return replace(orbit, file_forces=orbit.with_forces(forces).forces)


def _read_mass(segment: Segment) -> float | None:
    """Return the mass at the epoch in kg, or None if the message has none that can be used."""
    try:
        return checked_mass(segment.number("MASS", MASS))
    except InputError:
        return None


def _read_covariance(segment: Segment, orbit: Orbit, where: Placement) -> Floats | None:
    """Return the covariance (6, 6) in the frame of the orbit, if the message has one."""
    if not any(segment.text(key, "") for key in COVARIANCE_KEYS):
        return None
    values = np.array(list(map(segment.number, COVARIANCE_KEYS, TRIANGLE_UNITS)))
    if (is_huge := np.abs(values) > LARGEST_VALUE).any():
        raise InputError(f"{segment.place(COVARIANCE_KEYS[is_huge.argmax()])} is too large")
    matrix = semi_definite(symmetric(values), rounding_of(list(map(segment.text, COVARIANCE_KEYS))))
    with located(segment.place("COV_REF_FRAME")):
        axes = segment.text("COV_REF_FRAME", where.frame or segment.text("REF_FRAME"))
        return in_orbit_frame(matrix, axes, where, orbit)


class _Manoeuvre(NamedTuple):
    burn: Burn
    start: float  # seconds from the epoch
    fuel: float  # kg


def _blocks(segment: Segment) -> list[Segment]:
    """Group the keys of the manoeuvres. A key that comes again starts the next one."""
    blocks: list[Segment] = []
    for key, entry in (pair for pair in segment.repeated if pair[0].startswith("MAN_")):
        if not blocks or key in blocks[-1].entries:
            blocks.append(Segment(segment.kind, entry.line))
        blocks[-1].entries[key] = entry
    return blocks


def _read_manoeuvre(
    block: Segment, segment: Segment, orbit: Orbit, where: Placement, file: str
) -> _Manoeuvre:
    assert orbit.epoch is not None
    with located(place := f"{file}:{block.line}: manoeuvre"):
        ignition = block.value("MAN_EPOCH_IGNITION", parse_epoch, segment.time_system())
        dv = np.array([block.number(f"MAN_DV_{axis}", SPEED) for axis in (1, 2, 3)])
        frame = block.text("MAN_REF_FRAME")
        if local := local_frame(frame):
            frame, dv = local[0], dv @ local[1]
        elif where.frame is None and frame.upper() == segment.text("REF_FRAME").upper():
            frame, dv = OWN_AXES, dv @ where.rotation(orbit.epoch)
        duration = block.number("MAN_DURATION", DURATION, "0")
        burn = Burn(at=ignition, dv=dv, frame=frame, duration=duration, place=place)
        fuel = abs(block.number("MAN_DELTA_MASS", MASS, "0"))
    return _Manoeuvre(burn, float(ignition.since(orbit.epoch)), fuel)


def _with_isp(listed: list[_Manoeuvre], mass: float | None) -> list[Burn]:
    """Return the burns in order of time, each with the Isp at which it uses its fuel.

    `mass` is that at the epoch, so it lacks the fuel that was burnt before then.
    """
    listed = sorted(listed, key=lambda manoeuvre: manoeuvre.start)
    if mass is None:
        return [manoeuvre.burn for manoeuvre in listed]
    for burn, start, fuel in listed:
        burnt = min(max(-start / burn.seconds, 0.0), 1.0) if burn.seconds else float(start < 0)
        mass += burnt * fuel
    burns = []
    for burn, _, fuel in listed:
        with located(burn.place):
            if fuel >= mass:
                raise InputError(
                    f"MAN_DELTA_MASS is {fuel:g} kg, but the whole mass is then only {mass:g} kg"
                )
            isp = burn.stated_dv / (STANDARD_GRAVITY * -math.log1p(-fuel / mass)) if fuel else 0.0
            burns.append(replace(burn, isp=isp or None))
        mass -= fuel
    return burns


def opm_text(record: OrbitRecord) -> str:
    """Return the OPM of an orbit, in keyword form."""
    orbit = record.orbit
    place, rotation = _frame_lines(orbit)
    if orbit.forces is not None and orbit.forces.empirical:
        warn(
            "not-written",
            "other tools cannot read empirical accelerations from an OPM, and the orbit is worse "
            "without them; for those tools, fit with solve='drag,radiation'",
        )
    entry = "{} = {:.15e} [{}]".format
    lines = [
        *header_lines("OPM", record, place),
        "",
        f"EPOCH = {str(orbit.epoch).removesuffix('Z')}",
        *map(entry, STATE_KEYS, rotation @ record.state, _STATE_UNIT_NAMES),
        *_spacecraft_lines(orbit),
    ]
    if orbit.covariance is not None:
        triangle = (rotation @ orbit.covariance @ rotation.T)[TRIANGLE]
        lines += ["", *map(entry, COVARIANCE_KEYS, triangle, _COVARIANCE_UNIT_NAMES)]
    if orbit.burns and orbit.mass is None:
        warn(
            "not-written",
            "CCSDS requires the spacecraft's mass in an OPM with manoeuvres, so other tools may "
            "refuse or misread this one; give the orbit a mass",
        )
    if orbit.burns:
        lines += ["", *_manoeuvre_lines(record)]
    return "\n".join(lines + _model_lines(record)) + "\n"


def _model_lines(record: OrbitRecord) -> list[str]:
    """Return our own keys, for the method and for those forces that CCSDS has no keys for."""
    orbit = record.orbit
    stated: dict[str, object] = {}
    if (forces := orbit.forces or orbit.file_forces) is not None:
        stated = {key: getattr(forces, key) for key in ("gravity", "order", "sun", "moon", "tides")}
        stated["solar_flux"] = None if forces.has_space_weather else _real(forces.solar_flux)
        stated |= {f"empirical_{k}": _real(float(v)) for k, v in (forces.empirical or {}).items()}
    elif record.method != "full" or orbit.file_method:
        stated = {"method": orbit.file_method or record.method}
    lines = [f"{_OWN}{k} = {v}".upper() for k, v in stated.items() if v is not None]
    return ["", *lines] if lines else []


def _frame_lines(orbit: Orbit) -> tuple[list[str], Floats]:
    """Return the lines on the centre and the frame, and the matrix that takes a state there."""
    body, epoch = orbit.body, orbit.epoch
    if epoch is None:
        raise InputError("an OPM needs an orbit with an epoch")
    if body.is_earth:
        # The axes of an orbit with no frame are those of the true equator at its epoch.
        frame, frozen = (orbit.frame, orbit.frame_epoch) if orbit.frame else ("TOD", epoch)
        dated = [f"REF_FRAME_EPOCH = {frozen.utc_text()}"] if frozen else []
        return ["CENTER_NAME = EARTH", f"REF_FRAME = {frame}", *dated], np.eye(6)
    if body.name not in BODIES:
        raise InputError(
            f"an OPM cannot name a body of your own; use {argument('format', 'config')}"
        )
    rotation = np.asarray(np.kron(np.eye(2), equator_axes(body.name, epoch).T), np.float64)
    return [f"CENTER_NAME = {body.name.upper()}", "REF_FRAME = ICRF"], rotation


def _spacecraft_lines(orbit: Orbit) -> list[str]:
    drag, radiation = (float(orbit.coefficient(key)) for key in COEFFICIENTS)
    mass = orbit.mass or 1.0
    if not (drag or radiation):
        return ["", f"MASS = {_real(mass)} [kg]"] if orbit.mass else []
    return [
        "",
        "COMMENT Only coefficient * area / mass is known, so each coefficient is 1.",
        f"MASS = {_real(mass)} [kg]",
        f"SOLAR_RAD_AREA = {radiation * mass:.15e} [m**2]",
        "SOLAR_RAD_COEFF = 1.0",
        f"DRAG_AREA = {drag * mass:.15e} [m**2]",
        "DRAG_COEFF = 1.0",
    ]


def _manoeuvre_lines(record: OrbitRecord) -> Iterator[str]:
    """Write the burns as they are flown: an apsis or a node by its date, and a thrust by its Δv."""
    orbit = record.orbit
    for burn, (utc, dv_km_s, fuel_kg) in zip(orbit.burns, record.flown, strict=True):
        if utc is None or dv_km_s is None:
            raise InputError(f"{burn.place}: the orbit ends before it, so an OPM cannot date it")
        x, y, z = (dv_km_s * burn.unit_vector).tolist()
        # CCSDS has no VNB.
        frame, dv = ("TNW", (x, -z, y)) if burn.frame == "VNB" else (burn.frame, (x, y, z))
        if frame == OWN_AXES and orbit.frame is None:
            raise InputError(f"{burn.place}: an OPM cannot name the axes of an orbit with no frame")
        yield from (
            f"MAN_EPOCH_IGNITION = {utc.removesuffix('Z')}",
            f"MAN_DURATION = {_real(burn.seconds)} [s]",
            f"MAN_DELTA_MASS = {_real(-(fuel_kg or 0.0))} [kg]",
            f"MAN_REF_FRAME = {orbit.frame if frame == OWN_AXES else frame}",
            *(f"MAN_DV_{axis} = {_real(part)} [km/s]" for axis, part in enumerate(dv, 1)),
        )


def _real(value: float) -> str:
    """Spell a number as CCSDS asks: at most 16 digits, with a point that has one on each side."""
    mantissa, e, exponent = f"{value:z.16g}".partition("e")
    if len(mantissa.lstrip("-")) > 17:  # the zeros in front count as digits
        return f"{value:.15e}"
    return f"{mantissa}{'' if '.' in mantissa else '.0'}{e}{exponent}"
