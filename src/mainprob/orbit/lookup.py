"""From the names and catalogue numbers in an index to the rows of N orbits."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

if TYPE_CHECKING:
    from mainprob.time.scales import Epoch


class RowLookup(NamedTuple):
    shape: tuple[int, ...]
    name: Any
    number: NDArray[Any] | None
    epoch: Epoch | None

    def rows(self, wanted: Any) -> Any:
        if isinstance(wanted, str):
            if (found := self.row_of(wanted)) is None:
                raise KeyError(wanted)
            return found
        if self.shape and isinstance(wanted, int | np.integer) and wanted >= self.shape[0]:
            if (found := self.row_of(str(wanted), by_name=False)) is None:
                raise IndexError(
                    f"{wanted} is neither one of the {self.shape[0]} rows nor a catalogue number"
                )
            return found
        kind = np.asarray(wanted).dtype.kind if np.ndim(wanted) == 1 else "b"
        if kind in "OUT" or (isinstance(wanted, list) and kind != "b"):
            return np.array([self.rows(one) for one in wanted], np.intp)
        return wanted

    def row_of(self, wanted: str, by_name: bool = True) -> int | None:
        """Of several element sets with that number, the latest."""
        from mainprob.orbit.identity import matching_rows

        if not self.shape:
            return None
        names = np.ravel(self.name) if by_name and self.name is not None else np.array([], str)
        if (named := np.flatnonzero(names == wanted)).size:
            return int(named[0])
        numbers = [] if self.number is None else self.number.tolist()
        if rows := matching_rows(wanted, numbers)[::-1]:
            epoch = self.epoch
            if epoch is None or not epoch.shape:
                return rows[-1]
            return rows[int(epoch[rows].since(epoch[rows[0]]).argmax())]
        return next(iter(matching_rows(wanted, names.tolist())), None)
