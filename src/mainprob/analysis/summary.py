"""What there is to know about an orbit at a glance."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mainprob.analysis.mean import mean_elements, require_closed
from mainprob.elements import Elements
from mainprob.errors import InputError, PropagationError
from mainprob.orbit import Orbit
from mainprob.propagation import ranges
from mainprob.propagation.methods.full import Full
from mainprob.propagation.methods.precise import Precise
from mainprob.propagation.propagator import Propagator
from mainprob.theory.first_order import full
from mainprob.theory.twobody.angles import TURN

CRITICAL_INCLINATION = float(np.degrees(np.arctan(2.0)))
_DEGREES_A_DAY = 86400 * 180 / np.pi
_YEAR = 365.25 * 86400
_MOST_TRIED_REVOLUTIONS = 3000


class Trust(NamedTuple):
    """Seconds from the epoch. None means no limit was met."""

    range_s: float | None  # beyond it the method warns, or refuses
    within_1_km_s: float | None  # measured against `precise`, up to `tried_s`
    tried_s: float


@dataclass(frozen=True)
class Info:
    """None stands for what the orbit does not have, and `notes` say why."""

    J: float
    osculating: Elements
    mean: Elements | None
    periapsis_height_km: float  # of the osculating conic, above the equatorial radius
    apoapsis_height_km: float | None
    nodal_period_s: float | None
    anomalistic_period_s: float | None
    raan_rate_deg_day: float | None
    argp_rate_deg_day: float | None
    from_critical_inclination_deg: float
    methods: dict[str, Trust]
    notes: list[str]


def info(orbit: Orbit) -> Info:
    """Elements, heights, mean periods and rates, and the reach of each method, for one orbit."""
    if orbit.shape:
        raise InputError("info takes one orbit; pick one, as orbit[0]")
    conic, notes, mean = orbit.conic, [], None
    try:
        require_closed(orbit)
        mean = mean_elements(orbit)
    except InputError as error:
        notes.append(str(error))
    nodal, anomalistic, node, periapsis = (
        mean_rates(orbit) if orbit.motion.alpha > 0 else [None] * 4
    )
    if conic.e >= 1 and nodal:
        notes.append("with J2 its energy is just below escape, so it does return, at these periods")
    if mean is not None and (conic.s < 1e-9 or mean.e < 1e-9):
        notes.append("an angle that is undefined on this orbit has the rate of orbits close to it")
    inclination = float(np.degrees(np.arctan2(conic.s, conic.c)))
    critical = CRITICAL_INCLINATION if inclination <= 90 else 180 - CRITICAL_INCLINATION
    radius, closed = orbit.body.radius, np.isfinite(orbit.elements.a) and conic.p_over_a > 0
    return Info(
        J=float(orbit.J),
        osculating=orbit.elements,
        mean=mean,
        periapsis_height_km=float(orbit.periapsis_height),
        apoapsis_height_km=float(orbit.elements.a * (1 + conic.e) - radius) if closed else None,
        nodal_period_s=nodal,
        anomalistic_period_s=anomalistic,
        raan_rate_deg_day=node,
        argp_rate_deg_day=periapsis,
        from_critical_inclination_deg=inclination - critical,
        methods=_trust(orbit, anomalistic),
        notes=notes,
    )


def mean_rates(orbit: Orbit) -> list[float]:
    """The nodal and anomalistic periods, and the degrees a day of the node and the periapsis."""
    body = orbit.body
    theta, anomaly, node = full.mean_rates(
        orbit.conic, np.asarray(body.mu), np.asarray(body.oblateness)
    )
    rates = TURN / theta, TURN / anomaly, node * _DEGREES_A_DAY, (theta - anomaly) * _DEGREES_A_DAY
    return [float(rate) + 0.0 for rate in rates]


def _trust(orbit: Orbit, period: float | None) -> dict[str, Trust]:
    """The limits that the methods warn at, and when their error first passes a kilometre."""
    J = abs(float(orbit.J))
    first_order = None
    if period and J:
        first_order = period * min(ranges.LARGEST_J_ADVANCE / J / TURN, Full.reach.revolutions)
    try:
        short_arc = float(Propagator(orbit, "precise").seconds_at(np.array(ranges.SHORT_ARC)))
    except InputError:  # the asymptote comes first
        short_arc = None
    limits = {"full": first_order, "simplified": short_arc, "printed": first_order}
    longest = min(first_order or np.inf, _MOST_TRIED_REVOLUTIONS * period) if period else _YEAR
    seconds = np.geomspace(0.01 / float(orbit.motion.frequency), min(longest, 100 * _YEAR), 3000)
    truth = Propagator(orbit, "precise").pole_states(seconds)[0][0]
    trust = {}
    for method, limit in limits.items():
        failed = _first_miss(Propagator(orbit, method), seconds, truth)
        limit = 0.0 if J > ranges.LARGEST_FIRST_ORDER_J else limit
        trust[method] = Trust(limit, failed, float(seconds[-1]))
    reach = period * Precise.reach.revolutions if period else None
    return trust | {"precise": Trust(reach, None, float(seconds[-1]))}


def _first_miss(propagator: Propagator, seconds: np.ndarray, truth: np.ndarray) -> float | None:
    for block in np.array_split(np.arange(len(seconds)), 6):
        try:
            error = np.linalg.norm(
                propagator.pole_states(seconds[block])[0][0] - truth[block], axis=1
            )
        except PropagationError:
            return float(seconds[block[0]])
        if (error > 1).any():
            return float(seconds[block][np.argmax(error > 1)])
    return None
