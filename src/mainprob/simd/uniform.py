"""Lanes that are known to hold one value, so that a formula works it out once and not for each."""

from __future__ import annotations

import operator
from collections.abc import Callable, Sequence
from typing import Any

from llvmlite import ir

from mainprob.simd.lanes import Lanes, Tracer


class Uniform(Lanes):
    """Among themselves these stay a single lane; beside other `Lanes` they are spread."""

    def __init__(self, tracer: Tracer, single: Lanes) -> None:
        self.tracer, self.single = tracer, single

    @classmethod
    def first_of(cls, tracer: Tracer, vector: Any) -> Uniform:
        """From the first lane of an LLVM vector."""
        return cls(tracer, Lanes(Tracer(tracer.builder, 1), tracer.shuffle(vector, vector, [0])))

    @property
    def value(self) -> Any:
        return self.tracer.shuffle(self.single.value, self.single.value, [0] * self.tracer.width)

    @property
    def scalar(self) -> Any:
        return self.tracer.builder.extract_element(self.single.value, ir.IntType(32)(0))

    def _applied(self, function: Callable[..., Any], inputs: Sequence[Any]) -> Any:
        if all(isinstance(one, Uniform) or not isinstance(one, Lanes) for one in inputs):
            return Uniform(self.tracer, function(*(getattr(one, "single", one) for one in inputs)))
        spread = (Lanes(one.tracer, one.value) if isinstance(one, Lanes) else one for one in inputs)
        return function(*spread)

    def __array_ufunc__(self, ufunc: Any, _method: str, *inputs: Any) -> Any:
        return self._applied(ufunc, inputs)

    def __array_function__(self, function: Any, _types: Any, inputs: Any, _options: Any) -> Any:
        return self._applied(function, inputs)


def _operator(function: Callable[..., Any], order: int = 1) -> Callable[..., Any]:
    return lambda self, *others: self._applied(function, (self, *others)[::order])


for _name in ("add", "sub", "mul", "truediv", "lt", "le", "gt", "ge", "and", "or", "neg", "invert"):
    setattr(Uniform, f"__{_name}__", _operator(getattr(operator, f"__{_name}__")))
for _name in ("add", "sub", "mul", "truediv"):
    setattr(Uniform, f"__r{_name}__", _operator(getattr(operator, _name), -1))
