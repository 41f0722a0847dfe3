"""What the tables of this package share.

`TableInForce` says which measured table applies, the packaged one or a user's, and notes when a run
goes beyond it. `GridCache` and `InterpolatedFunction` tabulate what ERFA is slow to work out.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from typing import Generic, Protocol, TypeVar

import numpy as np

from mainprob.aliases import Floats, Ints

_NODES_A_DAY = 4  # a cubic through them follows the nutation to 1e-11 rad
_MOST_NODES = 50_000
# From the values at nodes −1, 0, 1, 2 to the powers of the time since node 0.
_TO_POWERS = np.linalg.inv(np.vander([-1.0, 0.0, 1.0, 2.0], increasing=True))


class _MeasuredTable(Protocol):
    def note_use(self, first: float, last: float) -> bool:
        """Give any note that is due to a run between these TT days, and tell whether one was.

        If `first` exceeds `last`, the run never needed the table.
        """


_Table = TypeVar("_Table", bound=_MeasuredTable)


@dataclass
class _TableUse(Generic[_Table]):
    """A table, and the TT days since 1970 between which it has been needed."""

    table: _Table
    first: float = np.inf
    last: float = -np.inf


class TableInForce(Generic[_Table]):
    """The table of one kind that applies: that of the innermost `using`, or the packaged one.

    The engine's threads inherit it. A `with` block gives its table's note once, as it ends. Outside
    all blocks, the packaged table's note comes once in a process, from the first run that earns it.
    """

    def __init__(self, packaged: _Table) -> None:
        self._packaged, self._has_noted = packaged, False
        self._use: ContextVar[_TableUse[_Table] | None] = ContextVar("table", default=None)

    def current(self) -> _Table:
        use = self._use.get()
        return self._packaged if use is None else use.table

    @contextmanager
    def using(self, table: _Table, *, quiet: bool = False) -> Iterator[None]:
        """Apply a table within a block. A `quiet` one, for a mere part of a run, gives no note."""
        token = self._use.set(use := _TableUse(table))
        try:
            yield
        finally:
            self._use.reset(token)
        if not quiet:
            table.note_use(use.first, use.last)

    def record_use(self, tt_days: Floats) -> None:
        """Record that the table in force is needed at these TT days since 1970."""
        if not tt_days.size:
            return
        first, last = float(tt_days.min()), float(tt_days.max())
        if use := self._use.get():
            use.first, use.last = min(use.first, first), max(use.last, last)
        elif not self._has_noted:
            self._has_noted = self._packaged.note_use(first, last)


def short_digest(data: bytes) -> str:
    """Return a table's part of the mark by which a cluster's job knows its own folder."""
    import hashlib  # only now, since a short command never needs it

    return hashlib.sha256(data).hexdigest()[:16]


class GridCache:
    """A function of whole numbers that remembers up to about `most` of its values.

    `work` gives the values for an array of such numbers at once, along its first axis.
    """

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


class InterpolatedFunction:
    """A cubic interpolant of what changes slowly and costs ERFA tens of microseconds a date.

    `exact` is a function of TT days since 1970. The nodes are fixed, so a value depends on its date
    alone, and not on which others were asked for.
    """

    def __init__(self, exact: Callable[[Floats], Floats]) -> None:
        self._at_nodes = GridCache(
            lambda nodes: exact(nodes / _NODES_A_DAY).reshape(len(nodes), -1), _MOST_NODES
        )

    def __call__(self, days: Floats) -> Floats:
        """Return the values, with the shape (components, *days.shape)."""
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
        nodes, places = np.unique(cells[:, None] + np.arange(-1, 3), return_inverse=True)
        powers = np.einsum("pn,cnk->pkc", _TO_POWERS, self._at_nodes(nodes)[places.reshape(-1, 4)])
        part, total = place - cell, powers[3].take(index, axis=1)
        for power in powers[2::-1]:
            total *= part
            total += power.take(index, axis=1)
        return np.asarray(total.reshape(len(total), *np.shape(days)))
