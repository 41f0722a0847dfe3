"""All the grids in one array, for the kernel.

As a tuple of eighty arrays they would be some seven hundred arguments of each compiled function
that they pass through, and most of the time that it takes to compile.
"""

from functools import cache
from typing import Any

import numpy as np

from mainprob.base.arrays import Floats, Ints
from mainprob.simd.parts import part, replaces
from mainprob.theory.precise.grids import ANGLE_COUNTS, FastGrid, SlowGrid, all_grids, grids_at

_FAST_FIELDS, _SLOW_FIELDS = len(FastGrid._fields), len(SlowGrid._fields)
_FIRST_SLOW = _FAST_FIELDS * len(ANGLE_COUNTS)


@cache
def packed_grids() -> tuple[Floats, Ints]:
    """The numbers, and each matrix's start, rows and columns. Each starts on a cache line."""
    matrices = [matrix for kind in all_grids() for grid in kind for matrix in grid]
    starts = np.cumsum([0, *(-(-matrix.size // 8) * 8 for matrix in matrices)])
    numbers = np.zeros(starts[-1] + 8)
    starts += -numbers.ctypes.data // 8 % 8
    for start, matrix in zip(starts, matrices, strict=False):
        numbers[start : start + matrix.size] = matrix.ravel()
    return numbers, np.column_stack([starts[:-1], [matrix.shape for matrix in matrices]])


@part
def _matrix(grids: Any, n: int) -> Any:
    numbers, places = grids
    start, rows, columns = places[n, 0], places[n, 1], places[n, 2]
    return numbers[start : start + rows * columns].reshape(rows, columns)


@replaces(grids_at)
def _grids_at(grids: Any, angle_level: Any, node_level: Any) -> Any:
    fast, slow = _FAST_FIELDS * angle_level, _FIRST_SLOW + _SLOW_FIELDS * node_level
    return FastGrid(
        _matrix(grids, fast), _matrix(grids, fast + 1), _matrix(grids, fast + 2),
        _matrix(grids, fast + 3), _matrix(grids, fast + 4), _matrix(grids, fast + 5),
        _matrix(grids, fast + 6),
    ), SlowGrid(
        _matrix(grids, slow), _matrix(grids, slow + 1), _matrix(grids, slow + 2),
        _matrix(grids, slow + 3), _matrix(grids, slow + 4), _matrix(grids, slow + 5),
    )  # fmt: skip
