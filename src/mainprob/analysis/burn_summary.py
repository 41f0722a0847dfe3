"""When each of an orbit's burns is flown, and what it costs."""

from typing import NamedTuple

import numpy as np

from mainprob.burns import Burn
from mainprob.orbit import Orbit
from mainprob.propagation.manoeuvring import Manoeuvring
from mainprob.propagation.propagator import Propagator


class BurnSummary(NamedTuple):
    """None stands for what is not known, as for a burn that the orbit does not live to fly."""

    utc: str | None
    t_s: float | None
    event: str | None
    duration_s: float
    frame: str
    dv_km_s: float | None
    fuel_kg: float | None


def burn_summaries(orbit: Orbit) -> list[BurnSummary]:
    """Of one orbit, by its own method, or by `perturbed` if that cannot fly them all."""
    method = orbit.default_method
    solver = Propagator(
        orbit, "perturbed" if orbit.has_thrust and method != "numeric" else method
    ).solver
    assert isinstance(solver, Manoeuvring)
    (flown,) = solver.flown(np.array(-np.inf), np.array(np.inf))

    def summary(burn: Burn) -> BurnSummary:
        if not (parts := [part for part in flown if part.burn is burn]):
            return BurnSummary(None, None, burn.event, burn.seconds, burn.frame, None, None)
        start = parts[0].start
        utc = None if orbit.epoch is None else str(orbit.epoch.plus(start))
        return BurnSummary(
            utc, start, burn.event, burn.seconds, burn.frame, sum(part.dv for part in parts),
            sum(part.fuel for part in parts) if burn.isp else None,
        )  # fmt: skip

    return list(map(summary, orbit.burns))
