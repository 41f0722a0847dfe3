"""The same forces at one point at a time, for method `numeric`."""

from collections.abc import Callable

import numpy as np

from mainprob.base.arrays import Floats
from mainprob.simd.values import Condition, Number, Value, as_array, as_value
from mainprob.theory.numeric import Integration
from mainprob.theory.perturbed.celestial import celestial_at
from mainprob.theory.perturbed.field import main_problem
from mainprob.theory.perturbed.harmonics import harmonic_sums
from mainprob.theory.perturbed.model import DAY, ForceInputs, Model, Spacecraft, Tables
from mainprob.theory.perturbed.nodes import Nodes
from mainprob.theory.perturbed.perturbations import FORCES
from mainprob.theory.perturbed.vectors import Vector

# Looser than for J2, since these runs are days long, not years, and each step costs far more.
TOLERANCE = 4e-15


class _Point(Nodes):
    """Plain numbers in place of arrays, which numpy is several times slower with."""

    span_an_arc = False

    def polynomials(self, table: str, row: Number, x: Value, which: range) -> list[Value]:
        coefficients = getattr(self.tables, table)[int(as_array(row)), which.start : which.stop]
        return list((coefficients @ as_array(x) ** np.arange(coefficients.shape[1])).tolist())

    def harmonics(
        self,
        inverted: Vector,
        ratio2: Value,
        degree: Number,
        order: Number,
        rough: Condition | bool,
    ) -> tuple[Vector, Value]:
        point = np.array([*inverted, ratio2]).reshape(4, 1, 1)
        sums = harmonic_sums(self.tables.field, list(point), as_array(degree), int(as_array(order)))
        *gradient, weighted = (as_value(total.item()) for total in sums)
        return Vector(*gradient), weighted


class ForcedIntegration(Integration):
    """`between` gives the tables and the orbit's row of `Spacecraft` for a span of time."""

    def __init__(
        self,
        start: Floats,
        model: Model,
        between: Callable[[Floats, Floats], tuple[Tables, Floats]],
        tolerance: float = TOLERANCE,
    ) -> None:
        super().__init__(start[:3], start[3:], model.mu, model.oblateness, tolerance)
        self._model, self._between = model, between
        self._prepare(0.0)

    def _prepare(self, time: float) -> None:
        tables, spacecraft_rows = self._between(np.array([time - DAY]), np.array([time + DAY]))
        self._middle, self._point = time, _Point(tables)
        self._spacecraft = Spacecraft.of(spacecraft_rows[0].tolist())

    def rates(self, time: float, state: Floats) -> Floats:
        if abs(time - self._middle) > DAY:
            self._prepare(time)
        model, point, spacecraft = self._model, self._point, self._spacecraft
        values, now, no_later = state.tolist(), as_value(time), as_value(0.0)
        position, velocity = Vector(*values[:3]), Vector(*values[3:])
        celestial = celestial_at(point, model, spacecraft, now, no_later)
        per_r = 1 / as_value(as_array(position.length()).item())
        inputs = ForceInputs(
            model, spacecraft, celestial, now, no_later, position, velocity, per_r, model.degree,
            False,
        )  # fmt: skip
        total = main_problem(model, position, per_r)
        for force in FORCES:
            if force.strength(inputs) > 0:
                total = total + force.acceleration(point, inputs)
        return np.array((*velocity, *total))
