"""The constants of one orbit for `precise`: its start, its tolerance and its layout."""

from typing import NamedTuple

import numpy as np

from mainprob.base.arrays import Floats
from mainprob.theory import timelaw
from mainprob.theory.motion import Motion, Point, motion_of, on_energy_conic
from mainprob.theory.precise.grids import ANGLE_COUNTS
from mainprob.theory.timelaw import Clock
from mainprob.theory.twobody.angles import TURN
from mainprob.theory.twobody.conic import Conic

_ERROR_BUDGET_KM = 4e-9
_LOOSEST_TOLERANCE = 3e-13
ROUNDING = 1e-15
_PANEL_PRECESSION = 0.1  # radians that the periapsis may turn in one panel
SHORTEST_STRETCH = 8  # revolutions; on a shorter one ∂/∂x swamps ∂/∂ψ and the iteration stalls
_ROUND_ALPHA = 0.3  # the round time law, the faster one, serves down to this −2E: e ≈ 0.84


class Plan(NamedTuple):
    """Where one orbit starts, and how finely it is to be solved."""

    long: float  # 1 for the long time law, else 0
    kappa: float  # the first-order rate of the true anomaly, less 1
    tolerance: float
    A: float
    B: float
    panel_turns: float  # revolutions in a panel
    first_panels: float  # panels in the first stretch
    angle_level: float  # the first grids to try
    node_level: float


def constants(conic: Conic, mu: Floats, oblateness: Floats) -> tuple[Motion, Clock, Plan]:
    motion = motion_of(conic, mu, oblateness)
    J, e, zero = np.abs(motion.J), conic.e, np.zeros_like(conic.e)
    sine, long = np.sin(conic.theta), motion.alpha < _ROUND_ALPHA
    A, B, k = on_energy_conic(motion, sine, conic.u, conic.e_sin_f, zero)
    start = Point(sine, np.cos(conic.theta), conic.u, conic.e_sin_f, zero, zero, A, B, k, zero)

    # An error in the unknowns moves the apoapsis by p/(1 − e)² times as much.
    tolerance = _ERROR_BUDGET_KM / conic.p * np.maximum(1 - e, 0) ** 2
    tolerance = np.maximum(np.minimum(tolerance, _LOOSEST_TOLERANCE), ROUNDING * np.maximum(e, 1))
    strength = J * (1 + e) ** 2 + 1e-30
    round_reach = np.minimum(np.cbrt(tolerance / strength / 4), 5e-4)
    long_reach = np.minimum(tolerance / strength, 1e-6)
    clocks = (
        timelaw.start_clock(motion, start, True, long_reach),
        timelaw.start_clock(motion, start, False, round_reach),
    )
    clock = Clock(*(np.where(long, one, other) for one, other in zip(*clocks, strict=True)))

    kappa = motion.J * (2.5 * motion.S - 2)
    fastest = np.maximum(np.abs(kappa), 0.75 * J) + 1e-12
    turns = np.where(motion.alpha > 0, np.ceil(_PANEL_PRECESSION / TURN / fastest - 0.5), 1)
    turns = np.maximum(turns, 1)
    # The first stretch is short, for a quick answer near the epoch.
    first = np.maximum(2 ** np.ceil(np.log2(SHORTEST_STRETCH / turns)), 4)
    # Good first tries at the grid save time; `truncation` has the last word. A harmonic is smaller
    # than the one before by a factor that is √J on a circle and ∛(J e) otherwise.
    fall = np.maximum(np.sqrt(0.3 * J), np.cbrt(0.3 * J * e)) + 1e-30
    harmonic = 2 + np.log(tolerance / strength) / np.log(fall)
    angle_level = np.searchsorted(ANGLE_COUNTS[:-1], 2 * harmonic)
    node_level = 5e-5 * (e + J) * (kappa * TURN * turns * first / 4) ** 8 > tolerance / 4
    plan = (long, kappa, tolerance, A, B, turns, first, angle_level, node_level)
    return motion, clock, Plan._make(value.astype(float) for value in plan)
