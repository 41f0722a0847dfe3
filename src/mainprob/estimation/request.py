"""What a user asks of a fit, checked."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

from mainprob.base.names import Method
from mainprob.errors import InputError, located, quoted, suggestion
from mainprob.forces import COEFFICIENTS, Forces
from mainprob.propagation.methods import method_name
from mainprob.time.origin import Origin

METHODS: tuple[Method, ...] = ("perturbed", "full", "precise", "sgp4")
SOLVABLE = (*COEFFICIENTS, "empirical")


@dataclass(frozen=True)
class FitSettings:
    method: Method = "perturbed"
    forces: Forces | None = None
    solve: tuple[str, ...] | None = None  # None leaves it to the data
    epoch: Origin = "last"
    is_measured: bool = True  # an orbit's own states have no outliers and no burns
    may_raise_degree: bool = True  # an OPM can hold neither the degree nor empirical terms
    may_add_terms: bool = True

    @property
    def seeks_empirical(self) -> bool:
        if self.solve is not None:
            return "empirical" in self.solve
        are_stated = self.forces is not None and self.forces.empirical
        return self.may_add_terms and self.is_measured and not are_stated


def fitted_method(name: str | None) -> Method:
    method = "perturbed" if name is None else method_name(name)
    if method not in METHODS:
        raise InputError(f"a fit takes the method {', '.join(METHODS[:-1])} or sgp4, not {method}")
    return method


def coefficients_named(given: str | Sequence[str] | None, place: str) -> tuple[str, ...] | None:
    if given is None:
        return None
    if not isinstance(given, str | list | tuple):
        raise InputError(f"{place}: expected names such as 'drag,radiation', or 'none'")
    parts = given.split(",") if isinstance(given, str) else given
    names = tuple(dict.fromkeys(str(part).strip().lower() for part in parts))
    with located(place):
        for name in () if names == ("none",) else names:
            if name == "none":
                raise InputError("none cannot stand beside a coefficient")
            if name not in SOLVABLE:
                hint = suggestion(name, (*SOLVABLE, "none"))
                raise InputError(f"unknown coefficient {quoted(name)}{hint}")
    return () if names == ("none",) else names
