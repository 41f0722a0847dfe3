"""What the formulas do across the nodes of an arc, in numpy. `traced_nodes` is the kernel's twin.

A value that is the same at every node has shape (orbits, 1).
"""

from typing import Any

import numpy as np

from mainprob.theory.perturbed import field
from mainprob.theory.perturbed.model import Tables
from mainprob.theory.perturbed.rules import NODES, NodeValues, rules
from mainprob.theory.perturbed.vectors import Vector


class Nodes:
    span_an_arc = True  # or else each stands alone, as for a step-by-step integrator

    def __init__(self, tables: Tables) -> None:
        self.tables = tables

    @property
    def rows(self) -> NodeValues:
        return rules()[0]

    def apply(self, matrix: str, *values: Any) -> list[Any]:
        """Each value times one of `rules.Matrices`."""
        # A product for each orbit, so that its rounding does not depend on the other orbits.
        stacked = np.empty((len(values[0]), len(values), NODES))
        for row, value in enumerate(values):
            stacked[:, row] = value
        return list((stacked @ getattr(rules()[1], matrix)).swapaxes(0, 1))

    def roughly_twice(self, *values: Any) -> list[Any]:
        """`apply` for the matrix `twice`, where six digits are enough."""
        return self.apply("twice", *values)

    def total(self, value: Any) -> Any:
        return value.sum(axis=1, keepdims=True)

    def largest(self, value: Any) -> Any:
        return value.max(axis=1, keepdims=True)

    def everywhere(self, mask: Any) -> Any:
        return mask.all(axis=1, keepdims=True)

    def same(self, value: Any) -> Any:
        """Says that a value is the same at every node, which spares the kernel some work."""
        return value

    def polynomials(self, table: str, row: Any, x: Any, which: range) -> list[Any]:
        """Some of the polynomials in one row of a table."""
        coefficients = getattr(self.tables, table)[
            np.ravel(row).astype(np.intp), which.start : which.stop
        ]
        powers = np.empty((len(x), coefficients.shape[2], x.shape[1]))
        powers[:, 0], powers[:, 1:] = 1, x[:, None]
        return list((coefficients @ np.cumprod(powers, axis=1)).swapaxes(0, 1))

    def harmonics(
        self, inverted: Vector, ratio2: Any, degree: Any, order: Any, rough: Any
    ) -> Vector:
        """Where it is `rough`, six digits are enough."""
        return field.harmonic_sums(self.tables.field, inverted, ratio2, degree, order)

    def smallest(self, value: Any) -> Any:
        return -self.largest(-value)
