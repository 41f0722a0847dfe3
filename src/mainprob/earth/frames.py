"""The Earth's frames, and the rotations between them: IAU 2006/2000A, with the IERS's measurements.

GCRF     Inertial, with the axes of the ICRF. Every rotation here passes through it.
EME2000  Inertial: the mean equator and equinox of J2000. It is 23 mas from the GCRF.
TOD      The true equator and equinox of a date. It follows precession and nutation.
TEME     The true equator and mean equinox of a date, in which SGP4 works.
ITRF     Earth-fixed. It is TEME turned by the sidereal time of 1982, and then by polar motion.

TOD and TEME follow the date of each state, unless they are `frozen` at one date. They turn so
slowly that velocities are merely rotated. Only the ITRF adds the velocity of its own rotation.

The theory of J2 needs an inertial frame whose z axis is the Earth's pole. So every orbit is held
and propagated in the true-of-date frame frozen at its epoch, which is called *true of epoch*. A
state comes in through `to_true_of_epoch`, and the results leave through `from_true_of_epoch`.

Positions are in km and velocities in km/s, with their three components along the last axis. ERFA is
imported where it is used, since a run with no date imports this module but never needs it.
"""

import re
from collections.abc import Callable
from functools import cache, lru_cache
from typing import TypeAlias, get_args

import numpy as np

from mainprob import engine
from mainprob.aliases import Floats, Frame
from mainprob.earth import orientation
from mainprob.earth.tables import InterpolatedFunction
from mainprob.errors import InputError, quoted
from mainprob.quantities import DAY
from mainprob.time.epoch import Epoch
from mainprob.time.parsing import JULIAN_1970

FRAMES: tuple[Frame, ...] = get_args(Frame)
REVOLUTIONS_A_DAY = 1.00273781191135448  # of the Earth rotation angle, in a day of UT1
EARTH_ROTATION = 2 * np.pi * REVOLUTIONS_A_DAY / DAY  # rad/s
_NAMES: dict[str, Frame] = {
    **{frame: frame for frame in FRAMES},
    "ICRF": "GCRF",
    "GCRS": "GCRF",
    **dict.fromkeys(("J2000", "J2K", "EME2K", "EMEJ2000", "MJ2000EQ", "MEME2000"), "EME2000"),
    **dict.fromkeys(("ITRS", "ECEF", "ECF"), "ITRF"),
    **dict.fromkeys(("TRUEOFDATE", "TODEARTH"), "TOD"),
    "TEMEOFDATE": "TEME",
}
_INERTIAL = ("GCRF", "EME2000")

_States: TypeAlias = tuple[Floats, Floats]  # positions and velocities


def canonical_frame(name: str) -> Frame:
    """Return the frame that a name stands for, such as J2000, ecef or ITRF-2014."""
    tidy = str(name)
    if tidy not in _NAMES:
        tidy = re.sub(r"[-_ ]", "", tidy.upper())
        tidy = re.sub(r"^(ITRF|ICRF|GCRF)\d{1,4}$", r"\1", tidy)  # any realisation
        tidy = re.sub(r"^IG[SBC]\d\d$", "ITRF", tidy)  # the IGS's
    if tidy not in _NAMES:
        known = "GCRF (ICRF), EME2000 (J2000), TEME, TOD or ITRF (ECEF)"
        raise InputError(f"frame {quoted(str(name))} is not supported; use {known}")
    return _NAMES[tidy]


def to_true_of_epoch(
    frame: str,
    epoch: Epoch,
    position: Floats,
    velocity: Floats,
    frozen: Epoch | None = None,
    orbit_epoch: Epoch | None = None,
) -> _States:
    """Take states (..., 3), each at its `epoch`, from a frame to true of epoch.

    That is the true-of-date frame frozen at `orbit_epoch`, or else at each state's own epoch.
    """
    if frame == "ITRF":
        position, velocity = _itrf_to_teme(epoch, position, velocity)
    orbit_epoch, date = orbit_epoch or epoch, frozen or epoch
    if not (orbit_epoch.shape or date.shape):
        rotation = _true_of_epoch_to(frame, orbit_epoch, date)
        return _rotated_back(position.T, rotation).T, _rotated_back(velocity.T, rotation).T
    shape = np.broadcast_shapes(position.shape, (*orbit_epoch.shape, 3), (*date.shape, 3))
    given = [np.broadcast_to(vectors, shape).reshape(-1, 3) for vectors in (position, velocity)]
    found = np.empty((2, *given[0].shape))
    targets = _in_blocks("TOD", orbit_epoch, shape[:-1])
    sources = _in_blocks(frame, date, shape[:-1])
    # Each block pays for every day that it touches, so dates far apart go in longer blocks.
    days = int(np.ptp(epoch.whole)) // DAY if np.size(epoch.whole) else 0
    for block in engine.slices(len(given[0]), max(2 * engine.NUMPY_BLOCK, 64 * days)):
        rotation = np.einsum("ik...,jk...->ij...", targets(block), sources(block))
        for vectors, out in zip(given, found, strict=True):
            out[block] = _rotated_back(np.ascontiguousarray(vectors[block].T), rotation).T
    return found[0].reshape(shape), found[1].reshape(shape)


def from_true_of_epoch(
    frame: str,
    epoch: Epoch,
    seconds: Floats,
    position: Floats,
    velocity: Floats,
    frozen: Epoch | None = None,
) -> _States:
    """Take states (..., times, 3) from the true-of-date frame frozen at `epoch` to a frame.

    There is one epoch for each orbit, and the states are `seconds` after it.
    """
    if (rotation := fixed_rotation(frame, epoch, frozen)) is not None:
        return position @ rotation, velocity @ rotation
    rotation = true_of_epoch_to_gcrf(epoch)
    states = _rotate_of_date(frame, epoch, seconds, position @ rotation, velocity @ rotation)
    return _teme_to_itrf(epoch, seconds, *states) if frame == "ITRF" else states


def from_teme(epoch: Epoch, seconds: Floats, position: Floats, velocity: Floats) -> _States:
    """Take SGP4's states (..., times, 3) from TEME of date to true of epoch."""
    states = _rotate_of_date("TEME", epoch, seconds, position.copy(), velocity.copy(), back=True)
    rotation = true_of_epoch_to_gcrf(epoch).mT
    return states[0] @ rotation, states[1] @ rotation


def to_earth_fixed(
    frame: str | None,
    epoch: Epoch,
    seconds: Floats,
    position: Floats,
    velocity: Floats,
    frozen: Epoch | None = None,
) -> _States:
    """Take states (..., times, 3) from a frame to the ITRF. None stands for true of epoch."""
    if frame == "ITRF":
        return position, velocity
    if frame == "TEME" and frozen is None:
        return _teme_to_itrf(epoch, seconds, position, velocity)
    if frame == "TOD" and frozen is None:
        gcrf = _rotate_of_date(frame, epoch, seconds, position.copy(), velocity.copy(), back=True)
    else:
        rotation = (
            true_of_epoch_to_gcrf(epoch) if frame is None else _matrix(frame, frozen or epoch)
        )
        gcrf = position @ rotation, velocity @ rotation
    return _teme_to_itrf(epoch, seconds, *_rotate_of_date("TEME", epoch, seconds, *gcrf))


def true_of_epoch_to_gcrf(epoch: Epoch) -> Floats:
    """Return the matrices (..., 3, 3) that take row vectors from true of epoch to the GCRF."""
    return _matrix("TOD", epoch)


def fixed_rotation(frame: str, epoch: Epoch, frozen: Epoch | None) -> Floats | None:
    """Return the matrices from true of epoch to a frame, or None if that follows the date.

    They multiply row vectors.
    """
    is_fixed = frame in _INERTIAL or frozen is not None
    return _true_of_epoch_to(frame, epoch, frozen or epoch) if is_fixed else None


# Frame bias, precession and nutation


@cache
def _gcrf_to_inertial(frame: str) -> Floats:
    import erfa

    return np.asarray(erfa.bp06(2451545.0, 0.0)[0] if frame == "EME2000" else np.eye(3))


def _gcrf_to_tod(tt_days: Floats) -> Floats:
    import erfa

    return np.asarray(erfa.pnm06a(JULIAN_1970, tt_days))


def _gcrf_to_teme(tt_days: Floats) -> Floats:
    """Return the matrices to TEME: whatever the 1982 sidereal time makes Earth-fixed."""
    import erfa

    true = _gcrf_to_tod(tt_days)
    # Both angles take TT for UT1, which cancels from their difference to 1e-9 rad.
    ut1 = tt_days - 69.184 / DAY
    apparent = erfa.gst06(JULIAN_1970, ut1, JULIAN_1970, tt_days, true)
    return np.asarray(erfa.rz(apparent - erfa.gmst82(JULIAN_1970, ut1), true))


# The ITRF is reached through TEME.
_OF_DATE = {
    "TOD": InterpolatedFunction(_gcrf_to_tod),
    **dict.fromkeys(("TEME", "ITRF"), InterpolatedFunction(_gcrf_to_teme)),
}


def _matrix(frame: str, epoch: Epoch) -> Floats:
    """Return the matrices (..., 3, 3) from the GCRF, for column vectors. Do not write to them."""
    if frame in _INERTIAL:
        return _gcrf_to_inertial(frame)
    if not epoch.shape:
        return _matrix_on(frame, float(epoch.tt_days()))
    return np.moveaxis(_OF_DATE[frame](epoch.tt_days()), 0, -1).reshape(*epoch.shape, 3, 3)


@lru_cache(64)
def _matrix_on(frame: str, tt_days: float) -> Floats:
    matrix = _OF_DATE[frame](np.array(tt_days)).reshape(3, 3)
    matrix.flags.writeable = False
    return matrix


def _true_of_epoch_to(frame: str, orbit_epoch: Epoch, date: Epoch) -> Floats:
    """Return the matrices, for row vectors, from true of epoch to a frame as it is on a date."""
    return true_of_epoch_to_gcrf(orbit_epoch) @ _matrix(frame, date).mT


def _in_blocks(frame: str, epoch: Epoch, shape: tuple[int, ...]) -> Callable[[slice], Floats]:
    """Return `_matrix` as a function of a block of the flattened shape.

    It gives (3, 3, rows), or (3, 3) if one matrix serves all rows.
    """
    if frame in _INERTIAL or not epoch.shape:
        return lambda _: _matrix(frame, epoch)
    days = np.broadcast_to(epoch.tt_days(), shape).reshape(-1)
    return lambda block: _OF_DATE[frame](days[block]).reshape(3, 3, -1)


def _rotated_back(vectors: Floats, rotation: Floats) -> Floats:
    """Undo a rotation of vectors (3, ...).

    Interpolated matrices are orthogonal only to 1e-12, so the transpose needs one correction.
    """
    back, forth = "ij...,j...->i...", "ij...,i...->j..."
    nearly = np.einsum(back, rotation, vectors)
    miss = vectors - np.einsum(forth, rotation, nearly)
    return np.asarray(nearly + np.einsum(back, rotation, miss))


def _rotate_of_date(
    frame: str,
    epoch: Epoch,
    seconds: Floats,
    position: Floats,
    velocity: Floats,
    back: bool = False,
) -> _States:
    """Rotate states from the GCRF to a frame that follows the date, or `back`, in place."""
    days = np.broadcast_to(epoch[..., None].tt_days(seconds), position.shape[:-1]).reshape(-1)
    product = "jin,jn->in" if back else "ijn,jn->in"
    for block in engine.slices(len(days), 2 * engine.NUMPY_BLOCK):
        matrix = _OF_DATE[frame](days[block]).reshape(3, 3, -1)
        for vectors in (position.reshape(-1, 3)[block], velocity.reshape(-1, 3)[block]):
            vectors.T[:] = np.einsum(product, matrix, np.ascontiguousarray(vectors.T))
    return position, velocity


# The Earth's rotation and polar motion


def _teme_to_itrf(epoch: Epoch, seconds: Floats, position: Floats, velocity: Floats) -> _States:
    angle, pole_x, pole_y = _earth_angles(epoch[..., None].plus(seconds))
    cosine, sine = np.cos(angle), np.sin(angle)
    x, y = _about_z(cosine, sine, position[..., 0], position[..., 1])
    vx, vy = _about_z(cosine, sine, velocity[..., 0], velocity[..., 1])
    vx, vy = vx + EARTH_ROTATION * y, vy - EARTH_ROTATION * x
    return (
        _with_polar_motion(pole_x, pole_y, x, y, position[..., 2]),
        _with_polar_motion(pole_x, pole_y, vx, vy, velocity[..., 2]),
    )


def _itrf_to_teme(epoch: Epoch, position: Floats, velocity: Floats) -> _States:
    angle, pole_x, pole_y = _earth_angles(epoch)
    cosine, sine = np.cos(angle), -np.sin(angle)
    x, y, z = _without_polar_motion(pole_x, pole_y, position)
    vx, vy, vz = _without_polar_motion(pole_x, pole_y, velocity)
    vx, vy = _about_z(cosine, sine, vx - EARTH_ROTATION * y, vy + EARTH_ROTATION * x)
    return (
        np.stack(np.broadcast_arrays(*_about_z(cosine, sine, x, y), z), axis=-1),
        np.stack(np.broadcast_arrays(vx, vy, vz), axis=-1),
    )


def _earth_angles(epoch: Epoch) -> tuple[Floats, Floats, Floats]:
    """Return Greenwich mean sidereal time (1982), and the pole's x and y, in radians."""
    import erfa

    table = orientation.current()
    if table.kind == "none":
        day, seconds = epoch.utc()
        x = y = np.zeros(())
    else:
        dates = epoch.tt_days()
        ut1_minus_tai, x, y = table.at(dates)
        orientation.record_use(dates)
        day = epoch.whole // DAY
        seconds = (epoch.whole - day * DAY) + epoch.fraction + ut1_minus_tai
    return erfa.gmst82(JULIAN_1970 + day, seconds / DAY), x, y


def _about_z(cosine: Floats, sine: Floats, x: Floats, y: Floats) -> tuple[Floats, Floats]:
    return cosine * x + sine * y, cosine * y - sine * x


def _with_polar_motion(pole_x: Floats, pole_y: Floats, x: Floats, y: Floats, z: Floats) -> Floats:
    """Apply polar motion as four shears: within 1e-11 of the rotation, and undone exactly."""
    x = x + pole_x * z
    z = z - pole_x * x
    y = y - pole_y * z
    return np.stack([x, y, z + pole_y * y], axis=-1)


def _without_polar_motion(
    pole_x: Floats, pole_y: Floats, vectors: Floats
) -> tuple[Floats, Floats, Floats]:
    x, y, z = np.moveaxis(vectors, -1, 0)
    z = z - pole_y * y
    y = y + pole_y * z
    z = z + pole_x * x
    return x - pole_x * z, y, z
