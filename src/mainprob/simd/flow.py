"""Loops and branches for formulas that run both on numpy arrays and on vector registers.

The formulas are plain numpy. The compiled path calls the same functions with
`lanes.Lanes` for arrays, and they emit machine code instead of numbers. That works for
anything but `if` and `while` on the data, so those are spelt `when` and `iterate`.
"""

from collections.abc import Callable, Sequence
from typing import Any, TypeVar, overload

import numpy as np

from mainprob.base.arrays import Floats, Mask
from mainprob.simd.values import Condition, Number, Value

Result = TypeVar("Result")
Values = tuple[Floats, ...]


@overload
def iterate(
    step: Callable[..., tuple[Values, Mask, Result]], start: Values, limit: int
) -> tuple[Result, Mask]: ...
@overload
def iterate(
    step: Callable[..., tuple[Sequence[Value], Condition, Result]],
    start: Sequence[Value],
    limit: int,
) -> tuple[Result, Condition]: ...
def iterate(step: Callable[..., Any], start: Sequence[Any], limit: int) -> Any:
    """Repeat `following, done, result = step(*values)` until all are done, at most `limit` times.

    An element that is done keeps its values, so its result does not depend on its neighbours.
    """
    tracer = getattr(start[0], "tracer", None)
    if tracer is not None:
        return tracer.iterate(step, start, limit)
    values = start
    for _ in range(limit):
        following, done, result = step(*values)
        if np.all(done):
            break
        values = tuple(np.where(done, old, new) for old, new in zip(values, following, strict=True))
    return result, done


@overload
def when(wanted: Mask, compute: Callable[[], Values], otherwise: Values) -> Values: ...
@overload
def when(
    wanted: Condition | bool, compute: Callable[[], Sequence[Value]], otherwise: Sequence[Value]
) -> tuple[Value, ...]: ...
def when(wanted: Any, compute: Callable[[], Sequence[Any]], otherwise: Sequence[Any]) -> Any:
    """`np.where` that calls `compute` only if some element wants it."""
    tracer = getattr(wanted, "tracer", None)
    if tracer is not None:
        return tuple(tracer.when(wanted, compute, otherwise))
    if not np.any(wanted):
        return otherwise
    return tuple(np.where(wanted, new, old) for new, old in zip(compute(), otherwise, strict=True))


@overload
def polynomial(z: Floats, coefficients: Sequence[float]) -> Floats: ...
@overload
def polynomial(z: Value, coefficients: Sequence[Number]) -> Value: ...
def polynomial(z: Any, coefficients: Sequence[Any]) -> Any:
    """Σ coefficients[n]·zⁿ."""
    total = z * coefficients[-1] + coefficients[-2]
    for coefficient in coefficients[-3::-1]:
        total = total * z + coefficient
    return total
