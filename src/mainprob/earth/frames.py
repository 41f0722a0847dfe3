"""Rotations between the Earth's frames: IAU 2006/2000A, with the IERS's UT1 and polar motion.

Propagation runs in the axes of the pole: true equator and equinox of the epoch, held fixed.
TOD and TEME follow the date of each state, unless they are frozen at a date.
"""

import re
from collections.abc import Callable
from functools import lru_cache
from typing import get_args

import erfa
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
_OTHER_NAMES = {
    "ICRF": "GCRF", "GCRS": "GCRF", "J2000": "EME2000", "ITRS": "ITRF", "ECEF": "ITRF",
    "ECF": "ITRF",
}  # fmt: skip
EARTH_ROTATION = 2 * np.pi * 1.00273781191135448 / DAY  # rad/s; of the Earth rotation angle


def canonical_frame(name: str) -> Frame:
    if isinstance(name, str) and name in FRAMES:
        return FRAMES[FRAMES.index(name)]
    tidy = re.sub(r"[-_ ]", "", str(name).upper())
    tidy = re.sub(r"^(ITRF|ICRF)\d{1,4}$", r"\1", tidy)  # any realisation
    tidy = _OTHER_NAMES.get(tidy, tidy)
    if tidy not in FRAMES:
        known = "GCRF (ICRF), EME2000 (J2000), TEME, TOD or ITRF (ECEF)"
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


_FROM_GCRF = {"TOD": InterpolatedFunction(_true_of_date), "TEME": InterpolatedFunction(_teme)}
_FROM_GCRF["ITRF"] = _FROM_GCRF["TEME"]  # and then `_spun`


_FIXED = {"GCRF": np.eye(3), "EME2000": erfa.bp06(2451545.0, 0.0)[0]}


def _matrix(frame: str, epoch: Epoch) -> Floats:
    """From GCRF, of shape (..., 3, 3). It may be shared, so it is not to be changed."""
    if frame in _FIXED:
        return np.asarray(_FIXED[frame])
    if not epoch.shape:
        return _matrix_on(frame, float(epoch.tt_days()))
    return np.moveaxis(_FROM_GCRF[frame](epoch.tt_days()), 0, -1).reshape(*epoch.shape, 3, 3)


@lru_cache(64)
def _matrix_on(frame: str, tt_days: float) -> Floats:
    matrix = _FROM_GCRF[frame](np.array(tt_days)).reshape(3, 3)
    matrix.flags.writeable = False
    return matrix


def pole_to_gcrf(epoch: Epoch) -> Floats:
    """The matrix that multiplies row vectors."""
    return _matrix("TOD", epoch)


def _earth_angles(epoch: Epoch) -> tuple[Floats, Floats, Floats]:
    """Greenwich mean sidereal time (1982), and the pole's x and y, in radians."""
    chosen = orientation.current()
    if chosen.kind == "none":
        day, seconds = epoch.utc()
        x = y = np.zeros(())
    else:
        dates = epoch.tt_days()
        orientation.record_use(dates)
        ut1_minus_tai, x, y = chosen.at(dates)
        day = epoch.whole // DAY
        seconds = (epoch.whole - day * DAY) + epoch.fraction + ut1_minus_tai
    return erfa.gmst82(JULIAN_1970 + day, seconds / DAY), x, y


def _spin(cosine: Floats, sine: Floats, x: Floats, y: Floats) -> tuple[Floats, Floats]:
    return cosine * x + sine * y, cosine * y - sine * x


def _tilted(pole_x: Floats, pole_y: Floats, x: Floats, y: Floats, z: Floats) -> Floats:
    """Polar motion as four shears: within 1e-11 of the rotation, and undone exactly."""
    x = x + pole_x * z
    z = z - pole_x * x
    y = y - pole_y * z
    return np.stack([x, y, z + pole_y * y], axis=-1)


def _upright(pole_x: Floats, pole_y: Floats, vectors: Floats) -> tuple[Floats, Floats, Floats]:
    """The inverse of `_tilted`."""
    x, y, z = np.moveaxis(vectors, -1, 0)
    z = z - pole_y * y
    y = y + pole_y * z
    z = z + pole_x * x
    return x - pole_x * z, y, z


def _spun(
    epoch: Epoch, seconds: Floats, position: Floats, velocity: Floats
) -> tuple[Floats, Floats]:
    """From TEME to the ITRF."""
    angle, pole_x, pole_y = _earth_angles(epoch[..., None].plus(seconds))
    cosine, sine = np.cos(angle), np.sin(angle)
    x, y = _spin(cosine, sine, position[..., 0], position[..., 1])
    vx, vy = _spin(cosine, sine, velocity[..., 0], velocity[..., 1])
    vx, vy = vx + EARTH_ROTATION * y, vy - EARTH_ROTATION * x
    return (
        _tilted(pole_x, pole_y, x, y, position[..., 2]),
        _tilted(pole_x, pole_y, vx, vy, velocity[..., 2]),
    )


def _unspun(epoch: Epoch, position: Floats, velocity: Floats) -> tuple[Floats, Floats]:
    """From the ITRF to TEME."""
    angle, pole_x, pole_y = _earth_angles(epoch)
    cosine, sine = np.cos(angle), -np.sin(angle)
    x, y, z = _upright(pole_x, pole_y, position)
    vx, vy, vz = _upright(pole_x, pole_y, velocity)
    vx, vy = _spin(cosine, sine, vx - EARTH_ROTATION * y, vy + EARTH_ROTATION * x)
    x, y = _spin(cosine, sine, x, y)
    return (
        np.stack(np.broadcast_arrays(x, y, z), axis=-1),
        np.stack(np.broadcast_arrays(vx, vy, vz), axis=-1),
    )


def to_pole(
    frame: str, epoch: Epoch, position: Floats, velocity: Floats, frozen: Epoch | None = None,
    pole_epoch: Epoch | None = None,
) -> tuple[Floats, Floats]:  # fmt: skip
    """States of shape (..., 3), each at its epoch, in the axes of that epoch or of `pole_epoch`."""
    if frame == "ITRF":
        position, velocity = _unspun(epoch, position, velocity)
    pole_epoch, date = pole_epoch or epoch, frozen or epoch
    if not (pole_epoch.shape or date.shape):
        turn = _turn(frame, pole_epoch, date)
        return _turned_back(position.T, turn).T, _turned_back(velocity.T, turn).T
    shape = np.broadcast_shapes(position.shape, (*pole_epoch.shape, 3), (*date.shape, 3))
    given = [np.broadcast_to(vectors, shape).reshape(-1, 3) for vectors in (position, velocity)]
    found = np.empty((2, *given[0].shape))
    poles, frames = _in_blocks("TOD", pole_epoch, shape[:-1]), _in_blocks(frame, date, shape[:-1])
    # Each block pays for every day that it touches, so dates far apart go in longer blocks.
    days = int(np.ptp(epoch.whole)) // DAY if np.size(epoch.whole) else 0
    for block in engine.slices(len(given[0]), max(2 * engine.NUMPY_BLOCK, 64 * days)):
        turn = np.einsum("ik...,jk...->ij...", poles(block), frames(block))
        for vectors, out in zip(given, found, strict=True):
            out[block] = _turned_back(np.ascontiguousarray(vectors[block].T), turn).T
    return found[0].reshape(shape), found[1].reshape(shape)


def _in_blocks(frame: str, epoch: Epoch, shape: tuple[int, ...]) -> Callable[[slice], Floats]:
    """`_matrix` for a block of the flattened shape, as (3, 3, rows), or (3, 3) for all of them."""
    if frame in _FIXED or not epoch.shape:
        return lambda _: _matrix(frame, epoch)
    days = np.broadcast_to(epoch.tt_days(), shape).reshape(-1)
    return lambda block: _FROM_GCRF[frame](days[block]).reshape(3, 3, -1)


def _turned_back(vectors: Floats, turn: Floats) -> Floats:
    """Interpolated matrices are orthogonal only to 1e-12, so the transpose needs one correction."""
    back, forth = "ij...,j...->i...", "ij...,i...->j..."
    nearly = np.einsum(back, turn, vectors)
    return np.asarray(nearly + np.einsum(back, turn, vectors - np.einsum(forth, turn, nearly)))


def _turn(frame: str, pole_epoch: Epoch, date: Epoch) -> Floats:
    return pole_to_gcrf(pole_epoch) @ np.swapaxes(_matrix(frame, date), -1, -2)


def fixed_turn(frame: str, epoch: Epoch, frozen: Epoch | None) -> Floats | None:
    """From the axes of the pole to a frame, for row vectors; None if the frame follows the date."""
    is_fixed = frame not in _FROM_GCRF or frozen is not None
    return _turn(frame, epoch, frozen or epoch) if is_fixed else None


def from_pole(
    frame: str, epoch: Epoch, seconds: Floats, position: Floats, velocity: Floats,
    frozen: Epoch | None = None,
) -> tuple[Floats, Floats]:  # fmt: skip
    """States of shape (..., times, 3), `seconds` after their orbits' epochs."""
    if (turn := fixed_turn(frame, epoch, frozen)) is not None:
        return position @ turn, velocity @ turn
    turn = pole_to_gcrf(epoch)
    state = _of_date(frame, epoch, seconds, position @ turn, velocity @ turn)
    return _spun(epoch, seconds, *state) if frame == "ITRF" else state


def from_teme(
    epoch: Epoch, seconds: Floats, position: Floats, velocity: Floats
) -> tuple[Floats, Floats]:
    """States of shape (..., times, 3) in TEME of date, in the axes of their orbits' poles."""
    position, velocity = _of_date(
        "TEME", epoch, seconds, position.copy(), velocity.copy(), back=True
    )
    turn = np.swapaxes(pole_to_gcrf(epoch), -1, -2)
    return position @ turn, velocity @ turn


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
