"""What there is to know about an orbit at a glance.

That is its elements and mean rates, for how long each J2 method can be trusted on it, and when its
burns are flown and what they cost.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cache, partial
from typing import NamedTuple

import numpy as np

from mainprob.aliases import Floats
from mainprob.analysis.mean import mean_elements
from mainprob.burns import Burn
from mainprob.errors import InputError, PropagationError, ReentryError
from mainprob.messages import progress
from mainprob.orbit.orbit import Elements, Orbit
from mainprob.propagation import solver_class
from mainprob.propagation.advice import explain
from mainprob.propagation.j2 import Full, Precise
from mainprob.propagation.manoeuvres import FlownBurn, Manoeuvring
from mainprob.propagation.propagator import Propagator
from mainprob.propagation.validity import (
    LARGEST_FIRST_ORDER_J,
    LARGEST_J_ADVANCE,
    SHORT_ARC,
    orbit_warnings,
)
from mainprob.quantities import DAY, YEAR
from mainprob.theory import full
from mainprob.theory.angles import TURN
from mainprob.theory.conic import conic_from_state, state_from_conic
from mainprob.theory.thesis import Quadrature

CRITICAL_INCLINATION = float(np.degrees(np.arctan(2.0)))
_MOST_ORBITS = 500
_DEGREES_A_DAY = DAY * 180 / np.pi

# Of the search for the time at which a method is a kilometre off.
_MOST_TRIED_REVOLUTIONS = 3000
_SAMPLES = 3000
# Revolutions at which to look whether a method has failed yet. Each is just short of where
# `printed` and `simplified` take their time integral four times as far.
_STAGES = np.array([20.5, 84, 338])
_SAFE_KM = 0.5


class Trust(NamedTuple):
    """For how long a method can be trusted on an orbit, in seconds from the epoch.

    Attributes
    ----------
    range_s : float or None
        Beyond this the method warns, or refuses. None means that it has no limit.
    within_1_km_s : float or None
        When it is first a kilometre from method `precise`. None means not within `tried_s`.
    tried_s : float
        How far the two were compared.

    Examples
    --------
    >>> trust = mainprob.info(mainprob.load("configs/leo.yaml")).methods["simplified"]
    >>> round(trust.range_s / 60)
    15
    """

    range_s: float | None
    within_1_km_s: float | None
    tried_s: float


class BurnSummary(NamedTuple):
    """One burn as it is flown. None is what is not known, as if the orbit does not live to it."""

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
    i_deg: float | None = None  # in the orbit's frame


@dataclass(frozen=True)
class Info:
    """What `info` says of an orbit. None stands for what it does not have, and `notes` say why.

    Attributes
    ----------
    J : float
        The small parameter of the J2 theories, 1.5 J2 (R/p)².
    osculating, mean : Elements
        At the epoch, in the orbit's frame.
    periapsis_height_km, apoapsis_height_km : float
        Of the osculating conic, above the equatorial radius.
    nodal_period_s, anomalistic_period_s : float
        The mean periods under J2.
    raan_rate_deg_day, argp_rate_deg_day : float
        The mean rates of the node and the periapsis under J2.
    from_critical_inclination_deg : float
        The inclination less the nearer critical one.
    methods : dict of Trust
        For each J2 method, by name.
    notes : list of str
        What to bear in mind.
    ltan_h : float
        The mean local time of the ascending node at the epoch, in hours.
    burns : list of named tuples
        For each burn: `utc`, `t_s`, `event`, `duration_s`, `frame`, `dv_km_s` and `fuel_kg`, and
        of the orbit after it, `periapsis_height_km`, `apoapsis_height_km` and `i_deg`.
    total_dv_km_s : float
        Of the burns that are flown.
    total_fuel_kg : float
        Of those that have an Isp.

    Examples
    --------
    >>> len(mainprob.info(mainprob.load("configs/hohmann.yaml")).burns)
    2
    """

    J: float
    osculating: Elements
    mean: Elements | None
    periapsis_height_km: float
    apoapsis_height_km: float | None
    nodal_period_s: float | None
    anomalistic_period_s: float | None
    raan_rate_deg_day: float | None
    argp_rate_deg_day: float | None
    from_critical_inclination_deg: float
    methods: dict[str, Trust]
    notes: list[str]
    ltan_h: float | None = None
    burns: list[BurnSummary] = field(default_factory=list)
    total_dv_km_s: float = 0.0
    total_fuel_kg: float | None = None


def info(orbit: Orbit) -> Info:
    """Describe an orbit: its elements, heights, mean periods and rates, methods and burns.

    Parameters
    ----------
    orbit : Orbit
        One orbit. Its burns are flown by the method of its config, if that can fly them.

    Returns
    -------
    Info

    Raises
    ------
    InputError
        If there are N orbits.

    Warns
    -----
    MainprobWarning
        If the periapsis is below the surface, or the orbit looks as if metres were given for km.

    Examples
    --------
    >>> round(mainprob.info(mainprob.load("configs/molniya.yaml")).nodal_period_s / 3600, 1)
    12.0
    """
    if orbit.shape:
        raise InputError("info takes one orbit; pick one, as orbit[0]")
    return info_of_each(orbit)[0]


def info_of_each(orbit: Orbit) -> list[Info]:
    """Do as `info` for one orbit or N, with one warning for all that share a doubt."""
    if orbit.size > _MOST_ORBITS:
        raise InputError(
            f"info describes up to {_MOST_ORBITS} orbits, not {orbit.size:,}; pick one with "
            "--object, or list them with: propagate --span 0 --columns elements,mean"
        )
    if not solver_class(method := orbit.run_method).follows_input:
        explain(orbit, Propagator(orbit.coasting(), method).solver)
        if orbit.burns:  # that method finds the apsides at which they start
            orbit = orbit.with_metadata(method=np.full(orbit.shape, method))
    for warning in orbit_warnings(orbit):
        warning.send(orbit)
    described = []
    with progress(orbit.size) as advance:
        for single in orbit.each():
            described.append(_describe(single.coasting(), burn_summaries(single)))
            advance(1)
    return described


def mean_rates(orbit: Orbit) -> list[float]:
    """Return the nodal and anomalistic periods in s, and the rates of Ω and ω in degrees a day."""
    constants = np.asarray(orbit.body.mu), np.asarray(orbit.body.oblateness)
    theta, anomaly, node = full.mean_rates(orbit.conic, *constants)
    rates = TURN / theta, TURN / anomaly, node * _DEGREES_A_DAY, (theta - anomaly) * _DEGREES_A_DAY
    return [float(rate) + 0.0 for rate in rates]


def _describe(orbit: Orbit, burns: list[BurnSummary]) -> Info:
    conic, notes, mean = orbit.conic, [], None
    if burns:
        notes.append(
            "the elements, periods and rates are those at the epoch, before any burn there"
        )
    try:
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
    apoapsis_height = float(orbit.elements.a * (1 + conic.e) - orbit.body.radius)
    fuels = [burn.fuel_kg for burn in burns if burn.fuel_kg is not None]
    return Info(
        J=float(orbit.J),
        osculating=orbit.elements,
        mean=mean,
        periapsis_height_km=float(orbit.periapsis_height),
        apoapsis_height_km=apoapsis_height if 0 < orbit.elements.a < np.inf else None,
        nodal_period_s=nodal,
        anomalistic_period_s=anomalistic,
        raan_rate_deg_day=node,
        argp_rate_deg_day=periapsis,
        from_critical_inclination_deg=inclination - critical,
        methods=_trust_in_methods(orbit, anomalistic),
        notes=notes,
        ltan_h=_node_time(orbit, mean or orbit.elements),
        burns=burns,
        total_dv_km_s=sum((burn.dv_km_s or 0.0 for burn in burns), 0.0),
        total_fuel_kg=sum(fuels) if fuels else None,
    )


def _node_time(orbit: Orbit, elements: Elements) -> float | None:
    """Return the mean local time of the ascending node in hours, if the orbit has one."""
    if orbit.epoch is None or not orbit.body.is_earth or orbit.conic.s < 1e-9:
        return None
    from mainprob.analysis.design import node_at
    from mainprob.earth.frames import to_true_of_epoch

    i, raan = np.radians([elements.i, elements.raan])
    normal = np.array([np.sin(i) * np.sin(raan), -np.sin(i) * np.cos(raan), np.cos(i)])
    if orbit.frame is not None:
        normal = to_true_of_epoch(orbit.frame, orbit.epoch, normal, normal, orbit.frame_epoch)[0]
    node = float(np.degrees(np.arctan2(normal[0], -normal[1])))
    return (node - node_at(0.0, orbit.epoch)) / 15 % 24


# Burns


def burn_summaries(orbit: Orbit) -> list[BurnSummary]:
    """Fly one orbit's burns by its own method, or by `perturbed` if that cannot fly them all."""
    if not orbit.burns:
        return []
    needs_thrust = orbit.has_thrust and not solver_class(orbit.default_method).flies_thrust
    propagator = Propagator(orbit, "perturbed" if needs_thrust else None)
    assert isinstance(propagator.solver, Manoeuvring)
    (flown,) = propagator.solver.flown(np.array(-np.inf), np.array(np.inf))
    return [
        _summary(propagator, burn, [p for p in flown if p.burn is burn]) for burn in orbit.burns
    ]


def _summary(propagator: Propagator, burn: Burn, parts: list[FlownBurn]) -> BurnSummary:
    """Sum up the parts in which a burn was flown."""
    orbit, planned = propagator.orbit, (burn.event, burn.seconds, burn.frame)
    if not parts:
        return BurnSummary(None, None, *planned, None, None)
    start, conic = parts[0].start, parts[-1].conic_after
    utc = None if orbit.epoch is None else str(orbit.epoch.plus(start))
    fuel = sum(part.fuel for part in parts) if burn.isp else None
    summary = BurnSummary(utc, start, *planned, sum(part.dv for part in parts), fuel)
    if conic is None:
        return summary
    p, e, mu, radius = float(conic.p), float(conic.e), orbit.body.mu, orbit.body.radius
    state = (vector.reshape(1, 1, 3) for vector in state_from_conic(conic, mu))
    in_frame = conic_from_state(*propagator.in_frame(np.array([parts[-1].stop]), *state), mu)
    return summary._replace(
        periapsis_height_km=p / (1 + e) - radius,
        apoapsis_height_km=p / (1 - e) - radius if e < 1 else None,
        i_deg=np.degrees(np.arctan2(in_frame.s, in_frame.c)).item(),
    )


# Trust in the J2 methods


def _trust_in_methods(orbit: Orbit, period: float | None) -> dict[str, Trust]:
    """Find the limits that the methods warn at, and when their error first passes a kilometre."""
    J, precise = abs(float(orbit.J)), Propagator(orbit, "precise")
    first_order = None
    if period and J:
        first_order = period * min(LARGEST_J_ADVANCE / J / TURN, Full.limit.revolutions)
    try:
        short_arc = float(precise.seconds_at(np.array(SHORT_ARC)))
    except InputError:  # the asymptote comes first
        short_arc = None
    tried = min(first_order or np.inf, _MOST_TRIED_REVOLUTIONS * period) if period else YEAR
    tried = min(tried, 100 * YEAR)
    # The times spread out from the epoch. The far ones are costly, so they wait until needed.
    unit = 1 / float(orbit.motion.frequency)
    seconds = np.geomspace(0.01 * unit, tried, _SAMPLES)
    stages = np.split(seconds, np.searchsorted(seconds, _STAGES * (period or TURN * unit)))
    truth = cache(lambda stage: _positions(precise, stages[stage]))

    def first_miss(method: str) -> float | None:
        if method == "full" and period and _stays_close(precise, period, tried):
            return None
        positions = _approximation(orbit, method)
        for stage in np.flatnonzero(list(map(len, stages))):
            try:
                error = positions(stages[stage]) - truth(stage)
            except PropagationError:
                return float(stages[stage][0])
            if (is_far := ~(np.linalg.norm(error, axis=1) <= 1)).any():
                return float(stages[stage][np.argmax(is_far)])
        return None

    limits = {"full": first_order, "simplified": short_arc, "printed": first_order}
    return {
        method: Trust(0.0 if J > LARGEST_FIRST_ORDER_J else limit, first_miss(method), tried)
        for method, limit in limits.items()
    } | {"precise": Trust(period * Precise.limit.revolutions if period else None, None, tried)}


def _stays_close(precise: Propagator, period: float, tried: float) -> bool:
    """Tell if the error of `full` on a near-circle, which grows slowly, is small at a few times."""
    if precise.orbit.conic.e > 0.1:
        return False
    ends = tried * np.array([[0.25], [0.5], [0.75], [1.0]])
    seconds = (ends - period * np.linspace(1, 0, 32)).ravel()
    try:
        error = _approximation(precise.orbit, "full")(seconds) - _positions(precise, seconds)
    except PropagationError:
        return False
    return bool(np.linalg.norm(error, axis=1).max() < _SAFE_KM)


def _approximation(orbit: Orbit, method: str) -> Callable[[Floats], Floats]:
    """Make a quick function for a first-order method's positions: NaN where it does not reach."""
    if method == "full":
        return partial(_positions, Propagator(orbit, method))
    constants = np.asarray(orbit.body.mu), np.asarray(orbit.body.oblateness)
    integral = Quadrature(orbit.conic, *constants, method == "simplified", rough=True)
    return np.errstate(all="ignore")(lambda seconds: np.transpose(integral.state_at(seconds)[:3]))


def _positions(propagator: Propagator, seconds: Floats) -> Floats:
    return np.asarray(propagator.true_of_epoch_states(seconds)[0][0])
