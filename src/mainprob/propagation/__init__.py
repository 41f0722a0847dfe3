"""The methods behind one interface, their ranges, and the times of a run.

This table of the methods imports none of them. What sets a method apart is a flag of its `Solver`.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

from mainprob.aliases import Method
from mainprob.errors import InputError, suggestion
from mainprob.lazy import resolve
from mainprob.messages import wording

if TYPE_CHECKING:
    from mainprob.propagation.solver import Solver


class MethodEntry(NamedTuple):
    home: str  # of its solver
    summary: str


METHODS: dict[Method, MethodEntry] = {
    "full": MethodEntry("propagation.j2:Full", "J2, by the thesis's solution in closed form."),
    "precise": MethodEntry(
        "propagation.j2:Precise", "J2, exact to micrometres, and nearly as fast."
    ),
    "simplified": MethodEntry(
        "propagation.j2:Simplified", "J2, by the thesis's short form, for one radian."
    ),
    "printed": MethodEntry(
        "propagation.j2:Printed", "J2, by the thesis's formulas as they are published."
    ),
    "numeric": MethodEntry(
        "propagation.numeric:Numeric", "An integration by scipy, as a slow check."
    ),
    "perturbed": MethodEntry(
        "propagation.perturbed:Perturbed",
        "The real forces: the field, Sun, Moon, drag and sunlight.",
    ),
    "sgp4": MethodEntry("propagation.sgp4:Sgp4", "The theory that a TLE or an OMM is made for."),
    "interpolate": MethodEntry(
        "propagation.interpolate:Interpolate", "An ephemeris file's own states, between its rows."
    ),
}
_TWO_BODY = ("kepler", "keplerian", "two-body", "twobody", "two_body", "2body", "2-body")


def method_name(text: str) -> Method:
    """Return the name of a method in its one spelling, or refuse it."""
    tidy = str(text).strip().lower()
    for name in METHODS:
        if name == tidy:
            return name
    if tidy == "auto":
        raise InputError("method auto chooses how to run an orbit, and has no place here; name one")
    if tidy in _TWO_BODY:
        raise InputError(
            f"unknown method {text!r}; for two-body motion, give the body a J2 of 0, as in "
            + wording(
                command="--body 398600.4418,6378.137,0", python="Body(398600.4418, 6378.137, 0)"
            )
        )
    raise InputError(f"unknown method {text!r}{suggestion(tidy, METHODS)}")


def solver_class(method: str) -> type[Solver]:
    found: type[Solver] = resolve(METHODS[method_name(method)].home)
    return found
