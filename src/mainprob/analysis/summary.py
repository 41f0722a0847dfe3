"""What there is to know about an orbit at a glance."""

from dataclasses import dataclass, field

import numpy as np

from mainprob.analysis.burn_summary import BurnSummary, burn_summaries
from mainprob.analysis.comparison.validity import Trust as Trust
from mainprob.analysis.comparison.validity import trust_in_methods
from mainprob.analysis.mean import mean_elements, require_closed
from mainprob.elements import Elements
from mainprob.errors import InputError, ReentryError
from mainprob.orbit import Orbit
from mainprob.theory.first_order import full
from mainprob.theory.twobody.angles import TURN

CRITICAL_INCLINATION = float(np.degrees(np.arctan(2.0)))
_DEGREES_A_DAY = 86400 * 180 / np.pi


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
    ltan_h: float | None = None  # the mean local time of the ascending node, at the epoch
    burns: list[BurnSummary] = field(default_factory=list)
    total_dv_km_s: float = 0.0
    total_fuel_kg: float | None = None  # of the burns that have an Isp


def info(orbit: Orbit) -> Info:
    """Elements, heights, mean periods and rates, and the reach of each method, for one orbit."""
    if orbit.shape:
        raise InputError("info takes one orbit; pick one, as orbit[0]")
    burns, orbit = burn_summaries(orbit) if orbit.burns else [], orbit.coasting()
    fuels = [burn.fuel_kg for burn in burns if burn.fuel_kg is not None]
    conic, notes, mean = orbit.conic, [], None
    if burns:
        notes.append(
            "the elements, periods and rates are those at the epoch, before any burn there"
        )
    try:
        require_closed(orbit)
        mean = mean_elements(orbit)
    except (InputError, ReentryError) as error:
        notes.append(str(error))
    nodal, anomalistic, node, periapsis = (
        mean_rates(orbit) if orbit.motion.alpha > 0 else [None] * 4
    )
    if conic.e >= 1 and nodal:
        notes.append("with J2 its energy is just below escape, so it does return, at these periods")
    if mean is not None and (conic.s < 1e-9 or mean.e < 1e-9):
        notes.append("an angle that is undefined on this orbit has the rate of orbits close to it")
    if orbit.forces is not None:
        notes.append("the periods and rates are those of J2 alone, without the orbit's forces")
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
        methods=trust_in_methods(orbit, anomalistic),
        notes=notes,
        ltan_h=_node_time(orbit, mean or orbit.elements),
        burns=burns,
        total_dv_km_s=sum((burn.dv_km_s or 0.0 for burn in burns), 0.0),
        total_fuel_kg=sum(fuels) if fuels else None,
    )


def _node_time(orbit: Orbit, elements: Elements) -> float | None:
    if orbit.epoch is None or not orbit.body.is_earth or orbit.conic.s < 1e-9:
        return None
    from mainprob.analysis.design.local_time import local_time
    from mainprob.earth.frames import to_pole

    i, raan = np.radians([elements.i, elements.raan])
    normal = np.array([np.sin(i) * np.sin(raan), -np.sin(i) * np.cos(raan), np.cos(i)])
    if orbit.frame is not None:
        normal = to_pole(orbit.frame, orbit.epoch, normal, normal, orbit.frame_epoch)[0]
    return local_time(float(np.degrees(np.arctan2(normal[0], -normal[1]))), orbit.epoch)


def mean_rates(orbit: Orbit) -> list[float]:
    """The nodal and anomalistic periods, and the degrees a day of the node and the periapsis."""
    body = orbit.body
    theta, anomaly, node = full.mean_rates(
        orbit.conic, np.asarray(body.mu), np.asarray(body.oblateness)
    )
    rates = TURN / theta, TURN / anomaly, node * _DEGREES_A_DAY, (theta - anomaly) * _DEGREES_A_DAY
    return [float(rate) + 0.0 for rate in rates]
