"""Groups of different sizes laid end to end in one array, and named tuples of such arrays."""

from collections.abc import Sequence
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from mainprob.aliases import Ints, Mask

Table = TypeVar("Table", bound=tuple[Any, ...])


def counted_off(counts: Ints) -> tuple[Ints, Ints]:
    """For groups of these sizes, return each member's group and its index within that."""
    owner = np.repeat(np.arange(len(counts)), counts)
    return owner, np.arange(len(owner)) - (np.cumsum(counts) - counts)[owner]


def picked(table: Table, some: Ints | Mask | slice) -> Table:
    """Take some of a named tuple of arrays, along their last axis. Indexing would be slower."""
    places = np.arange(table[0].shape[-1])[some]
    return type(table)(*(column.take(places, axis=-1) for column in table))


def joined(parts: Sequence[Table]) -> Table:
    """Join named tuples of arrays, along their last axis."""
    return type(parts[0])(*(np.concatenate(same, axis=-1) for same in zip(*parts, strict=True)))


def least_of_each(groups: Ints, *keys: NDArray[Any]) -> Ints:
    """Find the member of each group that comes first by these keys, in the order of the groups."""
    order = np.lexsort((*keys[::-1], groups))
    return order[np.unique(groups[order], return_index=True)[1]]
