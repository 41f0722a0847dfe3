"""Lambert's problem in universal variables, for up to half a revolution of two-body motion."""

import numpy as np

from mainprob.analysis.velocities import length
from mainprob.base.arrays import Floats
from mainprob.theory.twobody.angles import TURN

_HALVINGS = 50
# Of eccentric anomaly: half a period across the periapsis of any ellipse. Wider arcs would take
# positions a whole revolution apart for those of another orbit.
_WIDEST = 0.77 * TURN


def leaving_velocities(first: Floats, second: Floats, seconds: Floats, mu: float) -> Floats:
    """At each `first` position, the short way round and the long way: shape (2, positions, 3)."""
    r1, r2 = length(first), length(second)
    a = np.sqrt(r1 * r2 + np.vecdot(first, second)) * [[1.0], [-1.0]]
    low, high = np.full(a.shape, -(TURN**2)), np.full(a.shape, _WIDEST**2)
    for _ in range(_HALVINGS):
        z = (low + high) / 2 + 1e-9  # the Stumpff functions are 0/0 at z = 0
        root = np.sqrt(z + 0j)
        c, s = (1 - np.cos(root)).real / z, ((root - np.sin(root)) / root).real / z
        y = r1 + r2 + a * (z * s - 1) / np.sqrt(c)
        is_late = (y / c) ** 1.5 * s + a * np.sqrt(y) > np.sqrt(mu) * seconds  # false if y < 0
        low, high = np.where(is_late, low, z), np.where(is_late, z, high)
    f, g = 1 - y / r1, a * np.sqrt(y / mu)
    return np.asarray((second - f[..., None] * first) / g[..., None])
