"""What the formulas do across the nodes of an arc, in numpy. `traced_nodes` is the kernel's twin.

A value that is the same at every node has shape (orbits, 1).
"""

from collections.abc import Sequence
from typing import cast

import numpy as np

from mainprob.base.arrays import Mask
from mainprob.simd.values import Condition, Number, Value, as_array, as_value
from mainprob.theory.perturbed.atmosphere import sum_of_terms
from mainprob.theory.perturbed.harmonics import harmonic_sums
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

    def apply(self, matrix: str, *values: Value) -> list[Value]:
        """Each value times one of `rules.Matrices`."""
        # A product for each orbit, so that its rounding does not depend on the other orbits.
        stacked = np.empty((len(as_array(values[0])), len(values), NODES))
        for row, value in enumerate(values):
            stacked[:, row] = as_array(value)
        return list((stacked @ getattr(rules()[1], matrix)).swapaxes(0, 1))

    def roughly_twice(self, *values: Value) -> list[Value]:
        """`apply` for the matrix `twice`, where six digits are enough."""
        return self.apply("twice", *values)

    def total(self, value: Value) -> Value:
        return as_value(as_array(value).sum(axis=1, keepdims=True))

    def largest(self, value: Value) -> Value:
        return as_value(as_array(value).max(axis=1, keepdims=True))

    def everywhere(self, mask: Condition) -> Condition:
        return cast(Condition, cast(Mask, mask).all(axis=1, keepdims=True))

    def same(self, value: Value) -> Value:
        """Says that a value is the same at every node, which spares the kernel some work."""
        return value

    def polynomials(self, table: str, row: Number, x: Value, which: range) -> list[Value]:
        """Some of the polynomials in one row of a table."""
        coefficients = getattr(self.tables, table)[
            np.ravel(as_array(row)).astype(np.intp), which.start : which.stop
        ]
        places = as_array(x)
        powers = np.empty((len(places), coefficients.shape[2], places.shape[1]))
        powers[:, 0], powers[:, 1:] = 1, places[:, None]
        return list((coefficients @ np.cumprod(powers, axis=1)).swapaxes(0, 1))

    def log_density(self, x: Value, factors: Sequence[Number], rough: Condition | bool) -> Value:
        """See `atmosphere.sum_of_terms`. Where it is `rough`, four digits are enough."""
        return sum_of_terms(x, factors)

    def harmonics(
        self,
        inverted: Vector,
        ratio2: Value,
        degree: Number,
        order: Number,
        rough: Condition | bool,
    ) -> tuple[Vector, Value]:
        """See `harmonic_sums`. Where it is `rough`, six digits are enough."""
        *point, degrees, orders = map(as_array, (*inverted, ratio2, degree, order))
        sums = harmonic_sums(self.tables.field, point, degrees, int(orders))
        *gradient, weighted = map(as_value, sums)
        return Vector(*gradient), weighted

    def smallest(self, value: Value) -> Value:
        return -self.largest(-value)
