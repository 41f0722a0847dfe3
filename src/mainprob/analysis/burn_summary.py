"""When each of an orbit's burns is flown, and what it costs."""

from typing import NamedTuple

import numpy as np

from mainprob.burns import Burn
from mainprob.orbit import Orbit
from mainprob.propagation.manoeuvring import Manoeuvring
from mainprob.propagation.propagator import Propagator
from mainprob.theory.twobody.conic import Conic


class BurnSummary(NamedTuple):
    """None stands for what is not known, as for a burn that the orbit does not live to fly."""

    utc: str | None
    t_s: float | None
    event: str | None
    duration_s: float
    frame: str
    dv_km_s: float | None
    fuel_kg: float | None
    # Of the osculating conic after it, with heights above the equatorial radius.
    periapsis_height_km: float | None = None
    apoapsis_height_km: float | None = None
    i_deg: float | None = None  # to the equator of the epoch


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
            *_shape(parts[-1].conic_after, orbit.body.radius),
        )  # fmt: skip

    return list(map(summary, orbit.burns))


def _shape(conic: Conic | None, radius: float) -> tuple[float | None, float | None, float | None]:
    if conic is None:
        return None, None, None
    p, e, i = float(conic.p), float(conic.e), float(np.degrees(np.arctan2(conic.s, conic.c)))
    return p / (1 + e) - radius, p / (1 - e) - radius if e < 1 else None, i
