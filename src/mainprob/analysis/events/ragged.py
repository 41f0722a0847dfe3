"""Groups of different sizes, laid end to end in one array."""

from typing import Any, TypeVar

import numpy as np

from mainprob.base.arrays import Ints, Mask

Table = TypeVar("Table", bound=tuple[Any, ...])


def counted_off(counts: Ints) -> tuple[Ints, Ints]:
    """For groups of these sizes: each member's group, and its place in it."""
    owner = np.repeat(np.arange(len(counts)), counts)
    return owner, np.arange(len(owner)) - (np.cumsum(counts) - counts)[owner]


def picked(table: Table, rows: Ints | Mask) -> Table:
    """Some rows of a named tuple of columns."""
    return type(table)(*(column[rows] for column in table))
