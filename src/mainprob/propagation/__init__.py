"""The methods behind one interface, their ranges, and the times of a run.

This table of the methods imports none of them. What sets a method apart is a flag of its `Solver`.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

from mainprob.aliases import Method
from mainprob.errors import InputError, suggestion
from mainprob.lazy import resolve

if TYPE_CHECKING:
    from mainprob.propagation.solver import Solver

METHODS: dict[Method, str] = {
    "full": "propagation.j2:Full",
    "precise": "propagation.j2:Precise",
    "simplified": "propagation.j2:Simplified",
    "printed": "propagation.j2:Printed",
    "numeric": "propagation.numeric:Numeric",
    "perturbed": "propagation.perturbed:Perturbed",
    "sgp4": "propagation.sgp4:Sgp4",
    "interpolate": "propagation.interpolate:Interpolate",
}


def method_name(text: str) -> Method:
    tidy = str(text).strip().lower()
    for name in METHODS:
        if name == tidy:
            return name
    raise InputError(f"unknown method {text!r}{suggestion(tidy, METHODS)}")


def solver_class(method: str) -> type[Solver]:
    found: type[Solver] = resolve(METHODS[method_name(method)])
    return found
