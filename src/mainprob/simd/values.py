"""What a formula may use, if it is to run both on numpy arrays and on vector registers.

The formulas are plain numpy. The compiled path calls the same functions with `lanes.Lanes` for
arrays, and they emit machine code instead of numbers. That works for anything but `if` and `while`
on the data, so those are spelt `when` and `iterate`.

To mypy, a `Value` offers only what the tracer can compile, and a `Condition` is no number. When the
code runs they are arrays, plain numbers or `Lanes`, and the functions are numpy's own.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any, TypeAlias, TypeVar, cast, overload

import numpy as np

from mainprob.aliases import Floats, Mask

_CACHE_LINE, _HUGE_PAGE = 8, 2**18  # in doubles


class Condition:
    """A mask: true or false at every lane."""

    if TYPE_CHECKING:

        def __and__(self, other: Condition | bool) -> Condition: ...
        def __rand__(self, other: bool) -> Condition: ...
        def __or__(self, other: Condition | bool) -> Condition: ...
        def __ror__(self, other: bool) -> Condition: ...
        def __invert__(self) -> Condition: ...


class Value:
    """A number at every lane."""

    if TYPE_CHECKING:

        def __add__(self, other: Number) -> Value: ...
        def __radd__(self, other: float) -> Value: ...
        def __sub__(self, other: Number) -> Value: ...
        def __rsub__(self, other: float) -> Value: ...
        def __mul__(self, other: Number) -> Value: ...
        def __rmul__(self, other: float) -> Value: ...
        def __truediv__(self, other: Number) -> Value: ...
        def __rtruediv__(self, other: float) -> Value: ...
        def __pow__(self, power: int) -> Value: ...
        def __neg__(self) -> Value: ...
        def __lt__(self, other: Number) -> Condition: ...
        def __le__(self, other: Number) -> Condition: ...
        def __gt__(self, other: Number) -> Condition: ...
        def __ge__(self, other: Number) -> Condition: ...


Number: TypeAlias = Value | float  # where a plain number will do as well

_Unary: TypeAlias = Callable[[Number], Value]
_Binary: TypeAlias = Callable[[Number, Number], Value]

absolute = cast(_Unary, np.absolute)
sqrt = cast(_Unary, np.sqrt)
floor = cast(_Unary, np.floor)
exp = cast(_Unary, np.exp)
log = cast(_Unary, np.log)
sin = cast(_Unary, np.sin)
cos = cast(_Unary, np.cos)
arctan2 = cast(_Binary, np.arctan2)
minimum = cast(_Binary, np.minimum)
maximum = cast(_Binary, np.maximum)
where = cast(Callable[[Condition | bool, Number, Number], Value], np.where)


def as_value(array: Floats | Number) -> Value:
    """Tell mypy that an array is going into a formula. Nothing is converted."""
    return cast(Value, array)


def as_array(value: Number) -> Floats:
    """Tell mypy that a formula ran in numpy, and so gave an array. Nothing is converted."""
    return cast(Floats, value)


def aligned(size: int) -> Floats:
    """Return room for doubles that starts on a cache line, so that no load straddles two.

    A large array lies on whole huge pages, since the small ones at its ends would cost as much to
    touch as all the rest.
    """
    unit = _HUGE_PAGE if size >= 2 * _HUGE_PAGE else _CACHE_LINE
    room = np.empty(size + 2 * unit)
    return room[-np.int64(room.ctypes.data) // 8 % unit :][:size]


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
    Returns the last `result` and `done`.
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
    """Choose as `np.where` does, but call `compute` only if some element wants it."""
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
    """Evaluate Σ coefficients[n]·zⁿ by Horner's rule. There must be two coefficients or more."""
    total = z * coefficients[-1] + coefficients[-2]
    for coefficient in coefficients[-3::-1]:
        total = total * z + coefficient
    return total
