"""What `lines` and its kernel are told about a table."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mainprob.base.arrays import Ints


class Style(NamedTuple):
    decimals: Sequence[int]  # for each column; negative to drop trailing zeros
    separator: str = ","
    zone: str = "Z"  # what ends a date


class Labels(NamedTuple):
    """Strings as rows of bytes, padded with zeros, and which one each line takes."""

    padded: NDArray[np.uint8]
    choice: Ints
