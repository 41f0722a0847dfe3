"""Rotations between the Earth's frames: IAU 2006/2000A, with UT1 = UTC and no polar motion.

Propagation runs in the axes of the pole: true equator and equinox of the epoch, held fixed.
TOD and TEME follow the date of each state, unless they are frozen at a date.
"""

import re
from typing import get_args

import erfa
import numpy as np

from mainprob import engine
from mainprob.arrays import Floats
from mainprob.earth.slow import SlowFunction
from mainprob.earth.time import DAY, JULIAN_1970, Epoch
from mainprob.errors import InputError, quoted
from mainprob.names import Frame

FRAMES: tuple[Frame, ...] = get_args(Frame)
_OTHER_NAMES = {"ICRF": "GCRF", "GCRS": "GCRF", "J2000": "EME2000", "ITRS": "ITRF"}
EARTH_ROTATION = 2 * np.pi * 1.00273781191135448 / DAY  # rad/s; of the Earth rotation angle


def canonical_frame(name: str) -> Frame:
    tidy = re.sub(r"[-_ ]", "", str(name).upper())
    tidy = re.sub(r"^(ITRF|ICRF)\d{1,4}$", r"\1", tidy)  # any realisation
    tidy = _OTHER_NAMES.get(tidy, tidy)
    if tidy not in FRAMES:
        known = "GCRF (ICRF), EME2000 (J2000), TEME, TOD or ITRF"
        raise InputError(f"frame {quoted(str(name))} is not supported; use {known}")
    return FRAMES[FRAMES.index(tidy)]


def _true_of_date(days: Floats) -> Floats:
    matrix: Floats = erfa.pnm06a(JULIAN_1970, days)
    return matrix


def _teme(days: Floats) -> Floats:
    """TEME is whatever the 1982 sidereal time turns into the Earth-fixed frame."""
    true = _true_of_date(days)
    # Both angles take TT for UT1, which cancels from their difference to 1e-9 rad.
    ut1 = days - 69.184 / DAY
    angle = erfa.gst06(JULIAN_1970, ut1, JULIAN_1970, days, true) - erfa.gmst82(JULIAN_1970, ut1)
    matrix: Floats = erfa.rz(angle, true)
    return matrix


_FROM_GCRF = {"TOD": SlowFunction(_true_of_date), "TEME": SlowFunction(_teme)}
_FROM_GCRF["ITRF"] = _FROM_GCRF["TEME"]  # and then `_spin`


def _matrix(frame: str, epoch: Epoch) -> Floats:
    """From GCRF, of shape (..., 3, 3)."""
    if frame not in _FROM_GCRF:
        return np.eye(3) if frame == "GCRF" else np.asarray(erfa.bp06(2451545.0, 0.0)[0])
    return np.moveaxis(_FROM_GCRF[frame](epoch.tt_days()), 0, -1).reshape(*epoch.shape, 3, 3)


def pole_to_gcrf(epoch: Epoch) -> Floats:
    """The matrix that multiplies row vectors."""
    return _matrix("TOD", epoch)


def sidereal_angle(epoch: Epoch) -> Floats:
    """Greenwich mean sidereal time (1982), in radians."""
    day, seconds = epoch.utc()
    return np.asarray(erfa.gmst82(JULIAN_1970 + day, seconds / DAY))


def _spin(angle: Floats, vectors: Floats) -> Floats:
    cosine, sine = np.cos(angle), np.sin(angle)
    x, y, z = np.moveaxis(vectors, -1, 0)
    return np.stack([cosine * x + sine * y, cosine * y - sine * x, z], axis=-1)


def _carried(position: Floats) -> Floats:
    """ω × r."""
    return np.asarray(position[..., (1, 0, 2)] * [-EARTH_ROTATION, EARTH_ROTATION, 0.0])


def to_pole(
    frame: str, epoch: Epoch, position: Floats, velocity: Floats, frozen: Epoch | None = None,
    pole_epoch: Epoch | None = None,
) -> tuple[Floats, Floats]:  # fmt: skip
    """States of shape (..., 3), each at its epoch, in the axes of that epoch or of `pole_epoch`."""
    if frame == "ITRF":
        back = -sidereal_angle(epoch)
        position, velocity = _spin(back, position), _spin(back, velocity + _carried(position))
    # Interpolated matrices are orthogonal only to 1e-12, so a round trip needs true inverses.
    turn = np.linalg.inv(_turn(frame, pole_epoch or epoch, frozen or epoch))
    return (position[..., None, :] @ turn)[..., 0, :], (velocity[..., None, :] @ turn)[..., 0, :]


def _turn(frame: str, pole_epoch: Epoch, date: Epoch) -> Floats:
    return pole_to_gcrf(pole_epoch) @ np.swapaxes(_matrix(frame, date), -1, -2)


def from_pole(
    frame: str, epoch: Epoch, seconds: Floats, position: Floats, velocity: Floats,
    frozen: Epoch | None = None,
) -> tuple[Floats, Floats]:  # fmt: skip
    """States of shape (..., times, 3), `seconds` after their orbits' epochs."""
    if frame not in _FROM_GCRF or frozen is not None:
        turn = _turn(frame, epoch, frozen or epoch)
        return position @ turn, velocity @ turn
    turn = pole_to_gcrf(epoch)
    state = _of_date(frame, epoch, seconds, position @ turn, velocity @ turn)
    return _spun(epoch, seconds, *state) if frame == "ITRF" else state


def to_earth_fixed(
    frame: str | None, epoch: Epoch, seconds: Floats, position: Floats, velocity: Floats,
    frozen: Epoch | None = None,
) -> tuple[Floats, Floats]:  # fmt: skip
    """What `from_pole` gave in a frame, or with None the axes of the pole, in the ITRF."""
    if frame == "ITRF":
        return position, velocity
    if frame is None:
        return from_pole("ITRF", epoch, seconds, position, velocity)
    if frame == "TEME" and frozen is None:
        return _spun(epoch, seconds, position, velocity)
    if frame == "TOD" and frozen is None:
        state = _of_date(frame, epoch, seconds, position.copy(), velocity.copy(), back=True)
    else:
        turn = _matrix(frame, frozen or epoch)
        state = position @ turn, velocity @ turn
    return _spun(epoch, seconds, *_of_date("ITRF", epoch, seconds, *state))


def _of_date(
    frame: str, epoch: Epoch, seconds: Floats, position: Floats, velocity: Floats,
    back: bool = False,
) -> tuple[Floats, Floats]:  # fmt: skip
    """From GCRF to a frame that follows the date, or back, in place."""
    days = np.broadcast_to(epoch[..., None].tt_days(seconds), position.shape[:-1]).reshape(-1)
    product = "jin,jn->in" if back else "ijn,jn->in"
    for block in engine.slices(len(days), 2 * engine.NUMPY_BLOCK):
        matrix = _FROM_GCRF[frame](days[block]).reshape(3, 3, -1)
        for vectors in (position.reshape(-1, 3)[block], velocity.reshape(-1, 3)[block]):
            vectors.T[:] = np.einsum(product, matrix, np.ascontiguousarray(vectors.T))
    return position, velocity


def _spun(
    epoch: Epoch, seconds: Floats, position: Floats, velocity: Floats
) -> tuple[Floats, Floats]:
    """From TEME to the ITRF."""
    angle = sidereal_angle(epoch[..., None].plus(seconds))
    position = _spin(angle, position)
    return position, _spin(angle, velocity) - _carried(position)
