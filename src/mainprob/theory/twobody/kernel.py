"""The kernel that turns states into elements."""

from functools import cache
from typing import Any

import numpy as np

from mainprob.simd.jit import LANES, Kernel, vector_code
from mainprob.simd.lanes import Index, Tracer
from mainprob.simd.memory import Memory
from mainprob.theory.twobody.conic import conic_from_components, element_values


@vector_code()
def _elements(tracer: Tracer, position: Memory, velocity: Memory, mu: Any, out: Memory) -> None:
    rows = position.shape[0]

    def block(first: Index) -> None:
        count = rows - first
        state: Any = [
            vector.load_some(first * 3 + axis, count, stride=3)
            for vector in (position, velocity)
            for axis in range(3)
        ] + [mu]
        for field, value in enumerate(element_values(conic_from_components(*state))):
            out.store_some(rows * field + first, count, [value])

    tracer.loop(rows, block, step=LANES)


@cache
def kernel() -> Kernel:
    """Fills a row of `out` for each field of `element_values`."""

    def elements(position: Any, velocity: Any, mu: Any, out: Any) -> None:
        _elements((position, velocity, mu, out))

    table = np.empty((1, 3))
    return Kernel(elements, (table, table, 1.0, table))
