"""The types of a formula that runs both on numpy arrays and on vector registers.

To mypy, a `Value` offers only what the tracer can compile, and a `Condition` is no number. When
the code runs they are arrays, plain numbers or `lanes.Lanes`, and the functions are numpy's own.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, TypeAlias, cast

import numpy as np

from mainprob.base.arrays import Floats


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
    """On the way into a formula."""
    return cast(Value, array)


def as_array(value: Number) -> Floats:
    """On the way out of a formula that ran in numpy."""
    return cast(Floats, value)
