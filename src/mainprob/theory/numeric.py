"""Method `numeric`: scipy's DOP853 on the Cartesian equations. Km and seconds.

On the J2 problem it shares no formula with the analytic methods, so that it can check them. With
other forces it takes the accelerations of `perturbed`, at one point at a time, and so checks that
method's integrator. scipy is imported only when an integration starts.
"""

import bisect
import copy
import math
from collections import deque
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from mainprob.aliases import Floats
from mainprob.quantities import DAY
from mainprob.simd.values import Condition, Number, Value, as_array, as_value
from mainprob.theory.perturbed.forces import FORCES, celestial_at, main_problem
from mainprob.theory.perturbed.harmonics import harmonic_sums
from mainprob.theory.perturbed.model import ForceInputs, Model, Spacecraft, Tables, Vector
from mainprob.theory.perturbed.nodes import Nodes

TOLERANCE = 4e-16  # relative, of each step
# Looser than for J2, since these runs are days long, not years, and each step costs far more.
FORCED_TOLERANCE = 4e-15
# A search for roots asks again and again about the last few revolutions.
_REMEMBERED_STEPS = 4096


class _Step:
    """The solver as it was after a step. Its interpolant is made only if it is wanted."""

    def __init__(self, solver: Any) -> None:
        self.t_old, self.t, self._solver = solver.t_old, solver.t, copy.copy(solver)
        # Later steps write over some of its arrays.
        arrays = {k: v.copy() for k, v in vars(solver).items() if isinstance(v, np.ndarray)}
        vars(self._solver).update(arrays)

    @cached_property
    def interpolant(self) -> Any:
        return self._solver.dense_output()


class Integration:
    """One orbit under J2 alone. `oblateness` is 1.5 J2 R², in km².

    The steps are the same whatever times are asked for. The latest are remembered, and a later call
    resumes from them if it can.
    """

    def __init__(
        self,
        position: Floats,
        velocity: Floats,
        mu: float,
        oblateness: float,
        tolerance: float = TOLERANCE,
    ) -> None:
        self.start = np.concatenate([position, velocity])
        self.mu, self.oblateness, self.tolerance = mu, oblateness, tolerance
        self._solvers: dict[float, tuple[Any, deque[_Step]]] = {}

    def rates(self, _time: float, state: Floats) -> Floats:
        """Return the velocity and the acceleration of a state of six components."""
        x, y, z, vx, vy, vz = state.tolist()
        r2 = x * x + y * y + z * z
        central = -self.mu / (r2 * math.sqrt(r2))
        bulge = central * self.oblateness / r2
        planar = central + bulge * (1 - 5 * z * z / r2)
        return np.array((vx, vy, vz, planar * x, planar * y, (planar + 2 * bulge) * z))

    def state_at(self, seconds: Floats) -> Floats:
        """Return states of shape (6, times); NaN from where the integrator gave up."""
        states = np.where(seconds == 0, self.start[:, None], np.nan)
        for sign in (1.0, -1.0):
            places = np.flatnonzero(seconds * sign > 0)
            if not places.size:
                continue
            places = places[np.argsort(np.abs(seconds[places]), kind="stable")]
            wanted, done = np.abs(seconds[places]), 0
            solver, recent = self._resumed(sign, wanted[0])
            ends = [abs(step.t) for step in recent]
            while done < len(places):
                if ends and wanted[done] <= ends[-1]:
                    step = recent[bisect.bisect_left(ends, wanted[done]) - len(ends)]
                    stop = int(np.searchsorted(wanted, abs(step.t), side="right"))
                    states[:, places[done:stop]] = step.interpolant(sign * wanted[done:stop])
                    done = stop
                elif solver.status != "running" or solver.step() is not None:
                    break
                else:
                    recent.append(_Step(solver))
                    ends = [abs(solver.t)]
        return states

    def _resumed(self, sign: float, first: float) -> tuple[Any, deque[_Step]]:
        """Return one direction's solver and steps, restarted if `first` lies before them."""
        from scipy.integrate import DOP853

        solver, recent = self._solvers.get(sign, (None, deque(maxlen=_REMEMBERED_STEPS)))
        if solver is None or (recent and first <= abs(recent[0].t_old)):
            recent.clear()
            position, velocity = self.start[:3], self.start[3:]
            p = float(np.sum(np.cross(position, velocity) ** 2)) / self.mu
            scale = np.repeat([p, math.sqrt(self.mu / p)], 3) / 2
            solver = DOP853(self.rates, 0.0, self.start, sign * np.inf, atol=self.tolerance * scale)
            # The constructor allows no less than 2e-14, which leaves a Molniya 5 m off after 1000
            # revolutions; the error goes on falling well below that.
            solver.rtol = self.tolerance
            self._solvers[sign] = solver, recent
        return solver, recent


class ForcedIntegration(Integration):
    """One orbit under the forces of `perturbed`.

    `between` gives the tables and the orbit's row of `Spacecraft` for a span of time.
    """

    def __init__(
        self,
        start: Floats,
        model: Model,
        between: Callable[[Floats, Floats], tuple[Tables, Floats]],
        tolerance: float = FORCED_TOLERANCE,
    ) -> None:
        super().__init__(start[:3], start[3:], model.mu, model.oblateness, tolerance)
        self._model, self._between = model, between
        self._prepare(0.0)

    def _prepare(self, time: float) -> None:
        """Fetch the tables for a day on either side of this time."""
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
            model,
            spacecraft,
            celestial,
            now,
            no_later,
            position,
            velocity,
            per_r,
            model.degree,
            False,
        )
        total = main_problem(model, position, per_r)
        for force in FORCES:
            if force.strength(inputs) > 0:
                total = total + force.acceleration(point, inputs)
        return np.array((*velocity, *total))


class _Point(Nodes):
    """A single point in place of an arc's nodes, in plain numbers, which beat numpy's arrays."""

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
