"""How the kernels of the J2 methods write their states."""

from typing import Any

import numpy as np

from mainprob.simd.lanes import Index, Lanes, Tracer
from mainprob.simd.memory import Memory


def store_states(
    tracer: Tracer, seconds: Memory, position: Memory, velocity: Memory, solve: Any
) -> Lanes:
    """Apply `solve` along the times. A state not found has x = NaN, and makes the result 1."""

    def block(first: Index, missed: Lanes) -> Any:
        count = seconds.shape[0] - first
        for out in (position, velocity):
            out.prefetch(first * 3, 3 * tracer.width)
        values, found = solve(seconds.load_some(first, count))
        position.store_some(first, count, (tracer.where(found, values[0], np.nan), *values[1:3]))
        velocity.store_some(first, count, values[3:])
        return [tracer.where(found, missed, 1.0)]

    return tracer.loop(seconds.shape[0], block, [0.0], step=tracer.width)[0]
