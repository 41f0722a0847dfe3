"""When each of an orbit's burns is flown, and what it costs."""

from dataclasses import dataclass, field
from functools import cache, partial
from typing import NamedTuple

import numpy as np

from mainprob.aliases import Floats
from mainprob.analysis.mean import mean_elements, require_closed
from mainprob.burns import Burn
from mainprob.errors import InputError, PropagationError, ReentryError
from mainprob.orbit.orbit import Elements, Orbit
from mainprob.propagation.j2 import Full, Precise
from mainprob.propagation.manoeuvres import Manoeuvring
from mainprob.propagation.propagator import Propagator
from mainprob.propagation.validity import LARGEST_FIRST_ORDER_J, LARGEST_J_ADVANCE, SHORT_ARC
from mainprob.quantities import DAY, YEAR
from mainprob.theory import full
from mainprob.theory.angles import TURN
from mainprob.theory.conic import Conic
from mainprob.theory.thesis import Quadrature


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


# --- For how long each J2 method can be trusted on an orbit.


_MOST_TRIED_REVOLUTIONS = 3000
_SAMPLES = 3000
# Revolutions at which to look whether a method has failed yet. Each is just short of where
# `printed` and `simplified` take their time integral four times as far.
_STAGES = np.array([20.5, 84, 338])
_SAFE_KM = 0.5


class Trust(NamedTuple):
    """Seconds from the epoch. None means no limit was met."""

    range_s: float | None  # beyond it the method warns, or refuses
    within_1_km_s: float | None  # measured against `precise`, up to `tried_s`
    tried_s: float


def trust_in_methods(orbit: Orbit, period: float | None) -> dict[str, Trust]:
    """The limits that the methods warn at, and when their error first passes a kilometre."""
    orbit = orbit.coasting()
    J, precise = abs(float(orbit.J)), Propagator(orbit, "precise")
    first_order = None
    if period and J:
        first_order = period * min(LARGEST_J_ADVANCE / J / TURN, Full.limit.revolutions)
    try:
        short_arc = float(precise.seconds_at(np.array(SHORT_ARC)))
    except InputError:  # the asymptote comes first
        short_arc = None
    longest = min(first_order or np.inf, _MOST_TRIED_REVOLUTIONS * period) if period else YEAR
    samples, trust = _SampleTimes(precise, period, min(longest, 100 * YEAR)), {}
    for method, limit in {
        "full": first_order,
        "simplified": short_arc,
        "printed": first_order,
    }.items():
        limit = 0.0 if J > LARGEST_FIRST_ORDER_J else limit
        trust[method] = Trust(limit, samples.first_miss(method), samples.longest)
    reach = period * Precise.limit.revolutions if period else None
    return trust | {"precise": Trust(reach, None, samples.longest)}


class _SampleTimes:
    """Times that spread out from the epoch. The far ones are costly, so they wait until needed."""

    def __init__(self, precise: Propagator, period: float | None, longest: float) -> None:
        self.precise, self.period, self.longest = precise, period, longest
        unit = 1 / float(precise.orbit.motion.frequency)
        seconds = np.geomspace(0.01 * unit, longest, _SAMPLES)
        stages = np.split(seconds, np.searchsorted(seconds, _STAGES * (period or TURN * unit)))
        self.stages = [stage for stage in stages if len(stage)]
        self._truth = cache(lambda stage: _positions(precise, self.stages[stage]))

    def first_miss(self, method: str) -> float | None:
        orbit = self.precise.orbit
        if method == "full":
            positions = partial(_positions, full := Propagator(orbit, method))
            if self._stays_close(full):
                return None
        else:
            body = np.asarray(orbit.body.mu), np.asarray(orbit.body.oblateness)
            integral = Quadrature(orbit.conic, *body, method == "simplified", rough=True)
            positions = partial(_integrated, integral)
        for stage, seconds in enumerate(self.stages):
            try:
                error = positions(seconds) - self._truth(stage)
            except PropagationError:
                return float(seconds[0])
            if (is_far := ~(np.linalg.norm(error, axis=1) <= 1)).any():
                return float(seconds[np.argmax(is_far)])
        return None

    def _stays_close(self, method: Propagator) -> bool:
        """Whether a near-circle's error, which grows slowly, is small on a few revolutions."""
        if self.period is None or self.precise.orbit.conic.e > 0.1:
            return False
        ends = self.longest * np.array([[0.25], [0.5], [0.75], [1.0]])
        seconds = (ends - self.period * np.linspace(1, 0, 32)).ravel()
        try:
            error = _positions(method, seconds) - _positions(self.precise, seconds)
        except PropagationError:
            return False
        return bool(np.linalg.norm(error, axis=1).max() < _SAFE_KM)


def _positions(propagator: Propagator, seconds: Floats) -> Floats:
    return np.asarray(propagator.pole_states(seconds)[0][0])


def _integrated(integral: Quadrature, seconds: Floats) -> Floats:
    """NaN at the times that it does not reach."""
    with np.errstate(all="ignore"):
        return np.transpose(integral.state_at(seconds)[:3])


# --- What there is to know about an orbit at a glance.


CRITICAL_INCLINATION = float(np.degrees(np.arctan(2.0)))
_DEGREES_A_DAY = DAY * 180 / np.pi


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
    from mainprob.analysis.design import local_time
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
