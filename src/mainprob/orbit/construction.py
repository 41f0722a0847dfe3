"""From the elements, the epoch and the frame that a user gives, to those that an orbit holds."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from mainprob.base.arrays import Floats
from mainprob.base.names import Frame
from mainprob.bodies import Body
from mainprob.errors import InputError
from mainprob.theory.start import conic_from_anomaly
from mainprob.theory.twobody import kepler
from mainprob.theory.twobody.angles import wrap_degrees
from mainprob.theory.twobody.conic import Conic, conic_from_degrees

if TYPE_CHECKING:
    from mainprob.time.scales import Dates, Epoch


def conic_from_given(given: dict[str, Floats]) -> Conic:
    e, argp = given["e"], given["argp"]
    p = given["p"] if "p" in given else given["a"] * ((1 - e) * (1 + e))
    if "arg_latitude" in given:
        theta = wrap_degrees(given["arg_latitude"])
        f = theta - wrap_degrees(argp)
        return conic_from_degrees(p, e, given["i"], given["raan"], theta, f)
    if "true_anomaly" in given:
        return conic_from_anomaly(p, e, given["i"], given["raan"], argp, given["true_anomaly"])
    anomaly = np.where(e < 1, wrap_degrees(given["mean_anomaly"]), given["mean_anomaly"])
    point = kepler.point_at_mean_anomaly(np.radians(anomaly), e)
    conic = conic_from_anomaly(p, e, given["i"], given["raan"], argp, np.degrees(point.f))
    return conic._replace(u=1 / point.r, e_sin_f=point.r_dot)


def epoch_and_frame(
    body: Body, epoch: Dates | None, frame: str | None, shape: tuple[int, ...]
) -> tuple[Epoch | None, Frame | None]:
    if epoch is None:
        if frame is not None:
            raise InputError("frame: needs an epoch, to find the Earth's pole")
        return None, None
    from mainprob.time.python_times import as_epoch

    epoch = as_epoch(epoch)
    if epoch.shape == (1,) != shape:
        epoch = epoch[0]
    if epoch.shape not in ((), shape):
        raise InputError(f"epoch: has shape {epoch.shape}, but the orbits have {shape}")
    if frame is None:
        return epoch, None
    from mainprob.earth.frames import canonical_frame

    if not body.is_earth:
        raise InputError("frame: only the Earth has frames; without one, z is the body's pole")
    return epoch, canonical_frame(frame)


def in_pole_axes(
    frame: str, epoch: Epoch | None, position: Floats, velocity: Floats, frozen: Epoch | None = None
) -> tuple[Floats, Floats]:
    from mainprob.earth.frames import to_pole

    assert epoch is not None
    return to_pole(frame, epoch, position, velocity, frozen)
