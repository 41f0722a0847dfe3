"""Loops and branches for formulas that run both on numpy arrays and on vector registers.

The formulas are plain numpy. The compiled path calls the same functions with
`lanes.Lanes` for arrays, and they emit machine code instead of numbers. That works for
anything but `if` and `while` on the data, so those are spelt `when` and `iterate`.
"""

from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import numpy as np

from mainprob.base.arrays import Floats, Mask

Result = TypeVar("Result")
Values = tuple[Floats, ...]


def iterate(
    step: Callable[..., tuple[Values, Mask, Result]], start: Values, limit: int
) -> tuple[Result, Mask]:
    """Repeat `following, done, result = step(*values)` until all are done, at most `limit` times.

    An element that is done keeps its values, so its result does not depend on its neighbours.
    """
    tracer: Any = getattr(start[0], "tracer", None)
    if tracer is not None:
        traced: tuple[Result, Mask] = tracer.iterate(step, start, limit)
        return traced
    values = start
    for _ in range(limit):
        following, done, result = step(*values)
        if np.all(done):
            break
        values = tuple(np.where(done, old, new) for old, new in zip(values, following, strict=True))
    return result, done


def when(wanted: Mask, compute: Callable[[], Values], otherwise: Values) -> Values:
    """`np.where` that calls `compute` only if some element wants it."""
    tracer: Any = getattr(wanted, "tracer", None)
    if tracer is not None:
        return tuple(tracer.when(wanted, compute, otherwise))
    if not np.any(wanted):
        return otherwise
    return tuple(np.where(wanted, new, old) for new, old in zip(compute(), otherwise, strict=True))


def polynomial(z: Floats, coefficients: Sequence[float]) -> Floats:
    """Σ coefficients[n]·zⁿ."""
    total = z * coefficients[-1] + coefficients[-2]
    for coefficient in coefficients[-3::-1]:
        total = total * z + coefficient
    return total
