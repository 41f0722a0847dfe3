"""Values on a grid of dates that are costly to work out, kept for the next time."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from mainprob.aliases import Floats, Ints


class GridCache:
    """A function of whole numbers, which `work` gives for an array of them at once."""

    def __init__(self, work: Callable[[Ints], Floats], most: int) -> None:
        self._work, self._most = work, most
        self._kept: dict[int, Floats] = {}

    def __call__(self, places: Ints) -> Floats:
        if len(self._kept) > self._most:
            self._kept = {}
        kept, wanted = self._kept, places.ravel().tolist()  # another thread may replace it
        if missing := sorted({place for place in wanted if place not in kept}):
            kept.update(zip(missing, self._work(np.array(missing)), strict=True))
        values = np.array([kept[place] for place in wanted])
        return values.reshape(*places.shape, *values.shape[1:])


# --- Interpolation of what changes slowly and costs ERFA tens of microseconds: nutation, the Sun.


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


# --- The dates at which a run has needed a table, for the note that the table does not reach them.


@dataclass(kw_only=True)
class TableUse:
    """In TT days since 1970."""

    first: float = np.inf
    last: float = -np.inf

    def record(self, tt_days: Floats) -> None:
        if np.size(tt_days):
            first, last = float(np.min(tt_days)), float(np.max(tt_days))
            self.first, self.last = min(self.first, first), max(self.last, last)


_Use = TypeVar("_Use", bound=TableUse)


@contextmanager
def in_force(variable: ContextVar[_Use | None], use: _Use) -> Iterator[_Use]:
    token = variable.set(use)
    try:
        yield use
    finally:
        variable.reset(token)
