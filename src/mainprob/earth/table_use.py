"""The dates at which a run has needed a table, for the note that the table does not reach them."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from mainprob.base.arrays import Floats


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
