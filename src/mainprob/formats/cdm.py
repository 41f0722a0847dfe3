"""Conjunction data messages (CDM) of CCSDS 508.0, in keyword form or in XML.

A message has a header with the time of closest approach, and then two objects. Each has a state in
km, and a covariance in metres along its own RTN axes. Those axes come from the inertial velocity,
even where the state is in the ITRF. The covariance's rows for drag, radiation and thrust are passed
over, and so are the keys that version 2.0 adds, but for `HBR`.
"""

from __future__ import annotations

import math
import re
from collections.abc import Iterator, Sequence
from itertools import takewhile
from typing import NamedTuple

import numpy as np

from mainprob.aliases import Floats
from mainprob.bodies import EARTH
from mainprob.earth.frames import canonical_frame, to_true_of_epoch
from mainprob.errors import LARGEST_VALUE, InputError, located, quoted, tidy_name
from mainprob.formats.ccsds import STATE_KEYS, Segment, parse_segments
from mainprob.formats.source import squeezed
from mainprob.formats.text import LARGEST_MESSAGE, Readable, open_text
from mainprob.messages import argument
from mainprob.orbit.identity import Identity
from mainprob.quantities import (
    LENGTH,
    SPEED,
    check_range,
    number_or_nan,
    quantity,
    split_number,
    unit_name,
)
from mainprob.time.epoch import Epoch, parse_epoch

_AXES = ("R", "T", "N", "RDOT", "TDOT", "NDOT")
_COVARIANCE_KEYS = [f"C{a}_{b}" for n, a in enumerate(_AXES) for b in _AXES[: n + 1]]
# Where an object may state its own radius, the best first. AREA_PC is no radius.
_RADIUS_KEYS = (
    "HBR",
    "COMMENT HBR",
    "COMMENT Operator Hard Body Radius",
    "COMMENT Exclusion Volume Radius",
)
_RADIUS_COMMENTS = {squeezed(key): key for key in _RADIUS_KEYS}
_MISS_ROUNDING, _MISS_SHARE = 0.002, 0.01  # by which MISS_DISTANCE may be off: km, and of itself
_FARTHEST = 2e6  # km; beyond this nothing orbits the Earth


class Conjunction(NamedTuple):
    """What one message says."""

    place: str  # its file, and its line if the file has several
    created: Epoch | None
    epoch: Epoch  # of the closest approach, and of the states
    identities: tuple[Identity, ...]
    states: Floats  # (2, 6), true of epoch, in km and km/s
    covariances: Floats  # (2, 6, 6), in each object's RTN axes; 0 for a velocity that has none
    radius: float  # km; of the two hard bodies together
    radius_source: str
    probability: float  # NaN if it states none


def read_messages(path: Readable) -> Iterator[tuple[str, Segment]]:
    """List the file's name with each of its messages, which are not yet understood."""
    with open_text(path) as opened:
        file, text = opened.name, opened.read(LARGEST_MESSAGE, "a CCSDS message")
    if re.search(r"\bMIN_RNG\b", opened.head):
        raise InputError(
            f"{file}: is one of Space-Track's public summaries (cdm_public), which have no states "
            "or covariances; an object's operator can fetch the whole CDM"
        )
    if not re.search(r"(?im)^[ \t]*CCSDS_CDM_VERS[ \t]*=|<(\w+:)?cdm[\s>]", text):
        raise InputError(f"{file}: is not a conjunction data message (CDM), in keyword form or XML")
    return ((file, message) for message in parse_segments(text, file))


def read_conjunction(message: Segment, file: str, radius: float | None) -> Conjunction:
    """Understand one message. A `radius` in km takes the place of its own."""
    with located(f"{file}:{message.line}"):
        header, *objects = _sections(message)
        epoch = header.value("TCA", parse_epoch)
        created = (
            header.value("CREATION_DATE", parse_epoch) if _has(header, "CREATION_DATE") else None
        )
    states, covariances = np.empty((2, 6)), np.empty((2, 6, 6))
    for row, section in enumerate(objects):
        with located(f"{file}:{section.line}: OBJECT{row + 1}"):
            states[row], covariances[row] = _state(section, epoch), _covariance(section)
    with located(f"{file}:{message.line}"):
        _check_miss(header, states[1] - states[0])
        size = (radius, argument("radius")) if radius else _radius(header, objects)
    place = file if message.line <= 2 else f"{file}:{message.line}"
    stated = number_or_nan(header.text("COLLISION_PROBABILITY", ""))
    identities = tuple(map(_identity, objects))
    return Conjunction(place, created, epoch, identities, states, covariances, *size, stated)


def _sections(message: Segment) -> list[Segment]:
    """Split a message into its header and its two objects. A comment on a radius becomes a key.

    A comment belongs to the key after it, so one that comes just before OBJECT is that object's.
    """
    if message.kind != "CDM":
        raise InputError(f"an {message.kind} among CDMs")
    sections = [Segment("header", message.line, fault=message.fault)]
    waiting: list[tuple[str, int, str]] = []
    for key, (line, value) in message.repeated:
        if key == "OBJECT":
            sections.append(Segment("object", line))
        label, _, text = value.partition("=")
        if key != "COMMENT":
            for entry in [*waiting, (key, line, value)]:
                sections[-1].put(*entry)
            waiting.clear()
        elif found := _RADIUS_COMMENTS.get(squeezed(key + label)):
            waiting.append((found, line, text.strip()))
    if fault := next(filter(None, (section.fault for section in sections)), None):
        raise InputError(fault)
    if [section.text("OBJECT").upper() for section in sections[1:]] != ["OBJECT1", "OBJECT2"]:
        last = max((entry.line for _, entry in message.repeated), default=message.line)
        raise InputError(
            f"expected OBJECT1 and then OBJECT2, by the message's end on line {last}; "
            "is it cut short?"
        )
    return sections


def _has(section: Segment, key: str) -> bool:
    """Tell whether a key has a value. Messages write NaN, or only the unit, for none."""
    return not re.match(r"(?i)$|\[|nan\b|null\b|n/a\b", section.text(key, ""))


def _identity(section: Segment) -> Identity:
    keys = "OBJECT_NAME", "OBJECT_DESIGNATOR", "INTERNATIONAL_DESIGNATOR"
    name, number, designator = (tidy_name(section.text(key, "")) for key in keys)
    number = re.sub(r"^0+(?=\d)", "", number)
    return Identity(name or number or section.text("OBJECT"), number, designator)


def _state(section: Segment, epoch: Epoch) -> Floats:
    """Return an object's position and velocity in true of epoch, which is inertial."""
    if (centre := section.text("ORBIT_CENTER", "EARTH")).upper() != "EARTH":
        raise InputError(f"{section.place('ORBIT_CENTER')}: {quoted(centre)} is not the Earth")
    frame = section.value("REF_FRAME", canonical_frame)
    given = np.array([section.number(key, SPEED if "DOT" in key else LENGTH) for key in STATE_KEYS])
    with located(section.place("X")):
        distance, speed = math.hypot(*given[:3]), math.hypot(*given[3:])
        check_range("a distance from the centre of", distance, EARTH.radius - 25, _FARTHEST, " km")
        check_range("a speed of", speed, 0, 200, " km/s")
        position, velocity = to_true_of_epoch(frame, epoch, given[:3], given[3:])
        if math.hypot(*np.cross(position, velocity)) < 0.01 * distance:
            raise InputError("the state moves straight up or down, so it has no RTN axes")
    return np.hstack([position, velocity])


def _covariance(section: Segment) -> Floats:
    """Return an object's covariance in km and km/s. It may lack all that bears on the velocity."""
    has_velocity = any(_has(section, key) for key in _COVARIANCE_KEYS[6:])
    keys = _COVARIANCE_KEYS if has_velocity else _COVARIANCE_KEYS[:6]
    lower, (rows, columns) = np.zeros((6, 6)), np.tril_indices(6 if has_velocity else 3)
    lower[rows, columns] = [section.value(key, _square_km) for key in keys]
    if "[" in section.text(keys[-2]) and "[" not in section.text(keys[-1]):
        raise InputError(f"{section.place(keys[-1])} alone has no unit; is its number cut short?")
    return lower + np.tril(lower, -1).T


def _square_km(text: str) -> float:
    """Read a term of a covariance. Its power of seconds is free, since real messages mistake it."""
    value, unit = split_number(text)
    if not re.fullmatch(r"(k?m2.*)?", name := unit_name(unit)):
        raise InputError(f"unknown unit {quoted(unit)}; expected m**2, or that over s or s**2")
    check_range("a value of", value, -LARGEST_VALUE, LARGEST_VALUE)
    return value if name.startswith("km") else value / 1e6


def _km(text: str) -> float:
    """Read a length that is in metres unless it has a unit."""
    value, unit = split_number(text)
    check_range("a length of", value, 0, LARGEST_VALUE, cause="is negative, or too large")
    return quantity(text, LENGTH) if unit else value / 1000


def _check_miss(header: Segment, relative: Floats) -> None:
    """Refuse states that contradict MISS_DISTANCE, which may be for a time that TCA rounds."""
    stated = header.value("MISS_DISTANCE", _km)
    distance, speed = math.hypot(*relative[:3]), math.hypot(*relative[3:])
    if abs(distance - stated) > _MISS_ROUNDING + _MISS_SHARE * stated + 0.0005 * speed:
        raise InputError(
            f"{header.place('MISS_DISTANCE')} is {1000 * stated:,.1f} m, but the two states are "
            f"{1000 * distance:,.1f} m apart"
        )


def _radius(header: Segment, objects: list[Segment]) -> tuple[float, str]:
    """Return the combined hard-body radius in km, and where it is from. A radius of 0 is none."""

    def stated(section: Segment, keys: Sequence[str] = _RADIUS_KEYS) -> tuple[float, str] | None:
        radii = ((section.value(key, _km), key) for key in keys if _has(section, key))
        return next((found for found in radii if found[0]), None)

    # CARA's combined radius comes just before OBJECT1. It is that object's if OBJECT2 has the like.
    is_led = [
        "COMMENT HBR" in takewhile(lambda key: key != "OBJECT", section.entries)
        for section in objects
    ]
    leading = stated(objects[0], ["COMMENT HBR"]) if is_led == [True, False] else None
    if not (combined := stated(header, _RADIUS_KEYS[:2]) or leading):
        first, second = map(stated, objects)
        if not (first and second):
            lacking = objects[bool(first)]
            raise InputError(
                f"{lacking.text('OBJECT')} (line {lacking.line}) has no hard-body radius; give "
                f"that of the two objects together, as {argument('radius', '20m')}"
            )
        combined = first[0] + second[0], f"OBJECT1's {first[1]} plus OBJECT2's {second[1]}"
    check_range(f"{combined[1]}:", 1000 * combined[0], 0.001, 10_000, " m")
    return combined
