"""Method `numeric`: scipy's DOP853 on the Cartesian equations. Km and seconds.

It shares no formula with the analytic methods, so that it can check them.
"""

import math
from typing import Any

import numpy as np

from mainprob.arrays import Floats

TOLERANCE = 4e-16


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
        self._solvers: dict[float, Any] = {}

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
            solver = self._solver(sign, wanted[0])
            while done < len(places) and solver.status == "running":
                if abs(solver.t) < wanted[done]:
                    solver.step()
                    continue
                stop = int(np.searchsorted(wanted, abs(solver.t), side="right"))
                states[:, places[done:stop]] = solver.dense_output()(sign * wanted[done:stop])
                done = stop
        return states

    def _solver(self, sign: float, first: float) -> Any:
        from scipy.integrate import DOP853

        solver = self._solvers.get(sign)
        if solver is None or solver.t_old is None or first <= abs(solver.t_old):
            position, velocity = self.start[:3], self.start[3:]
            p = float(np.sum(np.cross(position, velocity) ** 2)) / self.mu
            scale = np.repeat([p, math.sqrt(self.mu / p)], 3) / 2
            solver = DOP853(self.rates, 0.0, self.start, sign * np.inf, atol=self.tolerance * scale)
            # The constructor allows no less than 2e-14, which leaves a Molniya 5 m off after 1000
            # revolutions; the error goes on falling well below that.
            solver.rtol = self.tolerance
            self._solvers[sign] = solver
        return solver
