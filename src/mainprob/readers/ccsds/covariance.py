"""The covariance of an OPM's state, turned to the frame of its orbit."""

import re
from fractions import Fraction

import numpy as np

from mainprob.base.arrays import Floats
from mainprob.earth.frames import canonical_frame, from_pole, to_pole
from mainprob.errors import InputError, located
from mainprob.orbit import Orbit
from mainprob.orbit.validation import LARGEST_VALUE, semi_definite
from mainprob.readers.ccsds.segments import STATE_KEYS, Segment
from mainprob.readers.centres import Placement, named_frame

# The lower triangle, in the order of the standard.
ENTRIES = {
    f"C{STATE_KEYS[row]}_{STATE_KEYS[column]}": (row, column)
    for row in range(6)
    for column in range(row + 1)
}
# By how many of the two components are velocities.
_UNITS = [
    {length + time: size for length, size in (("km2", Fraction(1)), ("m2", Fraction(1, 10**6)))
     for time in times}
    for times in ([""], ["/s", "s-1"], ["/s2", "s-2"])
]  # fmt: skip
_RADIAL_FIRST = ("RTN", "RSW", "RIC", "QSW", "UVW", "RSW_INERTIAL", "RSW_ROTATING")
_VELOCITY_FIRST = ("TNW", "TNW_INERTIAL")


def read_covariance(segment: Segment, orbit: Orbit, where: Placement) -> Floats | None:
    if not any(segment.text(key, "") for key in ENTRIES):
        return None
    matrix = np.zeros((6, 6))
    for key, (row, column) in ENTRIES.items():
        value = segment.number(key, _UNITS[row // 3 + column // 3])
        if abs(value) > LARGEST_VALUE:
            raise InputError(f"{segment.place(key)} is too large")
        matrix[row, column] = matrix[column, row] = value
    digits = max(_digits(segment.text(key)) for key in ENTRIES)
    matrix = semi_definite(matrix, 10.0 ** (1 - max(digits, 4)))
    with located(segment.place("COV_REF_FRAME")):
        turn = _to_own_frame(segment, orbit, where)
    turned = turn @ matrix @ turn.T
    return (turned + turned.T) / 2


def _digits(number: str) -> int:
    mantissa = re.split(r"[^-+.\d]", number)[0]
    return len(re.sub(r"\D", "", mantissa).lstrip("0"))


def _to_own_frame(segment: Segment, orbit: Orbit, where: Placement) -> Floats:
    """From a small change of state in the covariance's frame to the same in the orbit's."""
    name, epoch = (
        (segment.text("COV_REF_FRAME", "") or segment.text("REF_FRAME")).upper(),
        orbit.epoch,
    )
    assert epoch is not None
    if name in _RADIAL_FIRST + _VELOCITY_FIRST:
        return _from_local(name, orbit.position, orbit.velocity)
    if orbit.frame is None:
        if (named_frame(name, where.centre) is None) != (not where.from_icrf):
            raise InputError(f"about {where.centre} it must be the state's frame, or RTN")
        return np.asarray(np.kron(np.eye(2), where.turn(epoch).T), np.float64)
    frame = canonical_frame(name)
    if frame == orbit.frame:
        return np.eye(6)
    unit = np.eye(6)
    changes = to_pole(frame, epoch, unit[:, :3], unit[:, 3:])
    return np.hstack(from_pole(orbit.frame, epoch, np.zeros(6), *changes, orbit.frame_epoch)).T


def _from_local(name: str, position: Floats, velocity: Floats) -> Floats:
    """The axes are held still unless their name says that they rotate."""
    momentum = np.cross(position, velocity)
    first = velocity if name in _VELOCITY_FIRST else position
    axes = np.transpose([first, np.cross(momentum, first), momentum])
    axes = axes / np.linalg.norm(axes, axis=0)
    turn = np.kron(np.eye(2), axes)
    if name.endswith("ROTATING"):
        turn[3:, :3] = np.cross(momentum / (position @ position), axes.T).T
    return np.asarray(turn, np.float64)
