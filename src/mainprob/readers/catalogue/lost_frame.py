"""The warning for states whose frame was lost on the way, where the run depends on it."""

import numpy as np

from mainprob.base.arrays import Floats
from mainprob.earth.frames import pole_to_gcrf
from mainprob.orbit import Orbit

_NEGLIGIBLE = 0.5  # km


def lost_frame_warnings(file: str, orbit: Orbit, farthest: Floats | None = None) -> list[str]:
    """`farthest` is for a run whose only use of the frame is the pole that J2 acts about."""
    assert orbit.epoch is not None
    turn = pole_to_gcrf(orbit.epoch[0] if orbit.epoch.shape else orbit.epoch)
    shift = np.linalg.norm(turn - np.eye(3), 2) * orbit.conic.p / orbit.conic.u
    if farthest is not None:
        shift = shift * np.minimum(np.abs(orbit.J) * orbit.mean_motion * farthest, 1)
    if np.max(shift) < _NEGLIGIBLE:
        return []
    size = f"{np.max(shift):,.0f}" if np.max(shift) >= 10 else f"{np.max(shift):.1f}"
    return [
        f"{file}: names no frame, so z is taken as the pole; if its rows are in GCRF or EME2000, "
        f"that moves these results by up to {size} km. Give --input-frame (in Python, frame=), "
        "or write the table with the column group frame"
    ]
