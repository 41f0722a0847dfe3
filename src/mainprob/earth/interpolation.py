"""Interpolation of what changes slowly and costs ERFA tens of microseconds: nutation, the Sun."""

from collections.abc import Callable

import numpy as np

from mainprob.base.arrays import Floats, Ints
from mainprob.earth.cache import GridCache

_NODES_A_DAY = 4  # a cubic through them follows the nutation to 1e-11 rad
_MOST_KEPT = 50_000
# From the values at nodes −1, 0, 1, 2 to the powers of the time since node 0.
_TO_POWERS = np.linalg.inv(np.vander([-1.0, 0.0, 1.0, 2.0], increasing=True))


class InterpolatedFunction:
    """A function of TT days since 1970. With fixed nodes, a value depends on its date alone."""

    def __init__(self, exact: Callable[[Floats], Floats]) -> None:
        def at_nodes(nodes: Ints) -> Floats:
            return exact(nodes / _NODES_A_DAY).reshape(len(nodes), -1)

        self._remembered = GridCache(at_nodes, _MOST_KEPT)

    def __call__(self, days: Floats) -> Floats:
        """One row for each component, over the shape of `days`."""
        place = np.ravel(days) * _NODES_A_DAY
        cell = np.floor(place).astype(np.int64)
        first, last = (int(cell.min()), int(cell.max())) if cell.size else (0, 0)
        if last - first < 64:
            cells, index = np.arange(first, last + 1), cell - first
        elif last - first < len(cell):  # quicker than sorting
            is_used = np.bincount(cell - first) > 0
            cells, index = first + np.flatnonzero(is_used), (np.cumsum(is_used) - 1)[cell - first]
        else:
            cells, index = np.unique(cell, return_inverse=True)
        powers = np.einsum("pn,cnk->pkc", _TO_POWERS, self._at(cells[:, None] + np.arange(-1, 3)))
        part, total = place - cell, powers[3].take(index, axis=1)
        for power in powers[2::-1]:
            total *= part
            total += power.take(index, axis=1)
        values: Floats = total.reshape(len(total), *np.shape(days))
        return values

    def _at(self, nodes: Ints) -> Floats:
        wanted, index = np.unique(nodes, return_inverse=True)
        return self._remembered(wanted)[index.reshape(nodes.shape)]
