"""The covariance of a state as CCSDS messages give it, turned to the frame of its orbit."""

import re
from fractions import Fraction

import numpy as np

from mainprob.base.arrays import Floats
from mainprob.earth.frames import canonical_frame, from_pole, to_pole
from mainprob.errors import InputError, located
from mainprob.orbit import Orbit
from mainprob.orbit.validation import LARGEST_VALUE, semi_definite
from mainprob.readers.ccsds.segments import COVARIANCE_KEYS, Segment
from mainprob.readers.centres import Placement, named_frame
from mainprob.time.scales import Epoch

# The lower triangle, in the order of the standard.
ENTRIES = dict(zip(COVARIANCE_KEYS, np.transpose(np.tril_indices(6)).tolist(), strict=True))
# By how many of the two components are velocities.
_UNITS = [
    {length + time: size for length, size in (("km2", Fraction(1)), ("m2", Fraction(1, 10**6)))
     for time in times}
    for times in ([""], ["/s", "s-1"], ["/s2", "s-2"])
]  # fmt: skip
ENTRY_UNITS = [_UNITS[row // 3 + column // 3] for row, column in ENTRIES.values()]
_RADIAL_FIRST = ("RTN", "RSW", "RIC", "QSW", "UVW", "RSW_INERTIAL", "RSW_ROTATING")
_VELOCITY_FIRST = ("TNW", "TNW_INERTIAL")


def read_covariance(segment: Segment, orbit: Orbit, where: Placement) -> Floats | None:
    """That of an OPM."""
    if not any(segment.text(key, "") for key in ENTRIES):
        return None
    values = np.array(list(map(segment.number, ENTRIES, ENTRY_UNITS)))
    for key in np.array(COVARIANCE_KEYS)[np.abs(values) > LARGEST_VALUE]:
        raise InputError(f"{segment.place(key)} is too large")
    matrix = semi_definite(symmetric(values), rounding_of(list(map(segment.text, ENTRIES))))
    with located(segment.place("COV_REF_FRAME")):
        name = segment.text("COV_REF_FRAME", "") or segment.text("REF_FRAME")
        return in_own_frame(matrix, name, orbit, where, orbit.frame_epoch)


def symmetric(triangles: Floats) -> Floats:
    matrices, (rows, columns) = np.zeros((*triangles.shape[:-1], 6, 6)), np.tril_indices(6)
    matrices[..., rows, columns] = matrices[..., columns, rows] = triangles
    return matrices


def rounding_of(numbers: list[str]) -> float:
    """As a share of each, by the most digits that any has."""
    mantissas = (re.split(r"[^-+.\d]", number)[0] for number in numbers)
    digits = max(len(re.sub(r"\D", "", mantissa).lstrip("0")) for mantissa in mantissas)
    return 10.0 ** (1 - max(digits, 4))


def in_own_frame(
    matrix: Floats, name: str, orbit: Orbit, where: Placement, frozen: Epoch | None
) -> Floats:
    """From the frame of this name. `frozen` is the date of the file's own frame, if it has one."""
    assert orbit.epoch is not None
    if is_local(name):
        turn = from_local(name, orbit.position, orbit.velocity)
    elif orbit.frame is not None and (canonical_frame(name), frozen) == (
        orbit.frame,
        orbit.frame_epoch,
    ):
        return matrix
    else:
        turn = to_pole_axes(name, orbit.epoch[None], orbit.epoch, where, frozen)[0]
        if orbit.frame is not None:
            changes = turn.T[:, :3], turn.T[:, 3:]
            turn = np.hstack(
                from_pole(orbit.frame, orbit.epoch, np.zeros(6), *changes, orbit.frame_epoch)
            ).T
    turned = turn @ matrix @ turn.T
    return np.asarray((turned + turned.T) / 2)


def is_local(name: str) -> bool:
    return name.upper() in _RADIAL_FIRST + _VELOCITY_FIRST


def to_pole_axes(
    name: str, epochs: Epoch, pole: Epoch, where: Placement, frozen: Epoch | None
) -> Floats:
    """At each date, from a small change of state in a frame to the same in the axes of a pole."""
    unit = np.broadcast_to(np.eye(6), (*epochs.shape, 6, 6))
    if where.frame is None:
        if (named_frame(name, where.centre) is None) != (not where.from_icrf):
            raise InputError(f"about {where.centre} it must be the state's frame, or RTN")
        return np.asarray(np.kron(np.eye(2), where.turn(pole).T) @ unit, np.float64)
    frame = canonical_frame(name)
    dates = epochs[:, None].plus(np.zeros(6))
    frozen = frozen if frame == where.frame else None
    changes = to_pole(frame, dates, unit[..., :3], unit[..., 3:], frozen, pole)
    return np.swapaxes(np.concatenate(changes, axis=-1), -1, -2)


def from_local(name: str, position: Floats, velocity: Floats) -> Floats:
    """To the axes of each state. The local ones are held still unless their name says otherwise."""
    momentum = np.cross(position, velocity)
    first = velocity if name.upper() in _VELOCITY_FIRST else position
    axes = np.stack([first, np.cross(momentum, first), momentum], axis=-1)
    axes = axes / np.linalg.norm(axes, axis=-2, keepdims=True)
    turn = np.zeros((*axes.shape[:-2], 6, 6))
    turn[..., :3, :3] = turn[..., 3:, 3:] = axes
    if name.upper().endswith("ROTATING"):
        spin = momentum / np.vecdot(position, position)[..., None]
        turn[..., 3:, :3] = np.cross(spin[..., None], axes, axis=-2)
    return turn
