"""For how long each J2 method can be trusted on an orbit."""

from functools import cache, partial
from typing import NamedTuple

import numpy as np

from mainprob.base.arrays import Floats
from mainprob.errors import InputError, PropagationError
from mainprob.orbit import Orbit
from mainprob.propagation import ranges
from mainprob.propagation.methods.full import Full
from mainprob.propagation.methods.precise import Precise
from mainprob.propagation.propagator import Propagator
from mainprob.propagation.ranges import YEAR
from mainprob.theory.first_order.quadrature import Quadrature
from mainprob.theory.twobody.angles import TURN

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
        first_order = period * min(ranges.LARGEST_J_ADVANCE / J / TURN, Full.reach.revolutions)
    try:
        short_arc = float(precise.seconds_at(np.array(ranges.SHORT_ARC)))
    except InputError:  # the asymptote comes first
        short_arc = None
    longest = min(first_order or np.inf, _MOST_TRIED_REVOLUTIONS * period) if period else YEAR
    samples, trust = _SampleTimes(precise, period, min(longest, 100 * YEAR)), {}
    for method, limit in {
        "full": first_order,
        "simplified": short_arc,
        "printed": first_order,
    }.items():
        limit = 0.0 if J > ranges.LARGEST_FIRST_ORDER_J else limit
        trust[method] = Trust(limit, samples.first_miss(method), samples.longest)
    reach = period * Precise.reach.revolutions if period else None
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
