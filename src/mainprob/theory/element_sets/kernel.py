"""The kernel of SGP4's near-Earth positions."""

from functools import cache
from typing import Any

import numpy as np

from mainprob.simd.jit import Kernel, vector_code
from mainprob.simd.lanes import Index, Tracer
from mainprob.simd.memory import Memory
from mainprob.simd.values import Value
from mainprob.theory.element_sets.near_earth import KERNEL_TIMES, Sgp4Terms, position_at

_TERMS = len(Sgp4Terms._fields)


@vector_code(KERNEL_TIMES)
def _positions(tracer: Tracer, terms: Memory, rows: Memory, seconds: Memory, out: Memory) -> None:
    def one_set(at: Index) -> None:
        first = rows.index(at) * _TERMS
        given = Sgp4Terms[Value](*(terms.spread(first + field) for field in range(_TERMS)))
        for axis, values in enumerate(position_at(given, seconds.load(at * KERNEL_TIMES) / 60)):
            out.store((at * 3 + axis) * KERNEL_TIMES, values)

    tracer.loop(rows.shape[0], one_set)


@cache
def kernel() -> Kernel:
    """Fills `out`, of shape (rows, 3, KERNEL_TIMES), from those rows of a table of `Sgp4Terms`."""

    def positions(terms: Any, rows: Any, seconds: Any, out: Any) -> None:
        _positions((terms, rows, seconds, out))

    table = np.empty((1, KERNEL_TIMES))
    return Kernel(positions, (table, np.zeros(1, np.int64), table, np.empty((1, 3, KERNEL_TIMES))))
