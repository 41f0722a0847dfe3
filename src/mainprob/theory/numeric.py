"""Method `numeric`: scipy's DOP853 on the Cartesian equations. Km and seconds.

It shares no formula with the analytic methods, so that it can check them.
"""

import bisect
import copy
import math
from collections import deque
from functools import cached_property
from typing import Any

import numpy as np

from mainprob.base.arrays import Floats

TOLERANCE = 4e-16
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
    """One orbit. The steps are the same whatever times are asked for, and resume if they can."""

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
        x, y, z, vx, vy, vz = state.tolist()
        r2 = x * x + y * y + z * z
        central = -self.mu / (r2 * math.sqrt(r2))
        bulge = central * self.oblateness / r2
        planar = central + bulge * (1 - 5 * z * z / r2)
        return np.array((vx, vy, vz, planar * x, planar * y, (planar + 2 * bulge) * z))

    def state_at(self, seconds: Floats) -> Floats:
        """Six rows; NaN from where the integrator gave up."""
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
