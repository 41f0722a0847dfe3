"""The exact equations of motion with θ for time. Nothing divides by e, sin i or 5 sin²i − 4."""

import math
from typing import NamedTuple

import numpy as np

from mainprob.aliases import Floats
from mainprob.simd.values import Values, when
from mainprob.theory import timelaw
from mainprob.theory.angles import TURN
from mainprob.theory.conic import Conic
from mainprob.theory.motion import Motion, Point, latitude_factor, motion_of, on_energy_conic
from mainprob.theory.precise.grids import (
    ANGLE_COUNTS,
    B_FIELD,
    COS_PART,
    ELEMENT,
    FIELDS,
    MEAN_ROWS,
    NODE,
    SIN_PART,
    FastGrid,
    SlowGrid,
)
from mainprob.theory.timelaw import Clock


def _radial(motion: Motion, sin_theta: Floats, b: Floats, A: Floats) -> Values:
    """h², 1/h², W, m and ρ."""
    h2 = 1 + motion.S * b
    per_h2 = 1 / h2
    W = latitude_factor(motion, sin_theta, b, per_h2)
    m = (2 / 3) * motion.J * (1 + A) * W
    return h2, per_h2, W, m, 0.5 * (h2 + np.sqrt(h2 * h2 - 4 * m))


def point_of(motion: Motion, sin_theta: Floats, cos_theta: Floats, unknowns: Values) -> Point:
    b, node, element, A, B = unknowns
    rho = _radial(motion, sin_theta, b, A)[-1]
    k, per_rho = np.sqrt(rho), 1 / rho
    u, r_dot = (1 + A) * per_rho, B * k * per_rho
    return Point(sin_theta, cos_theta, u, r_dot, b, node, A, B, k, element)


def rates(
    motion: Motion,
    long: Floats,
    sin_theta: Floats,
    cos_theta: Floats,
    b: Floats,
    A: Floats,
    B: Floats,
) -> Values:
    """b′, Ω′, Λ′ or τ′, and A′ + B and B′ − A: all of order J."""
    J, c = motion.J, motion.c
    h2, per_h2, W, m, rho = _radial(motion, sin_theta, b, A)
    h, k, per_rho = np.sqrt(h2), np.sqrt(rho), 1 / rho
    u, per_k = (1 + A) * per_rho, k * per_rho
    pull = 2 * J * u * sin_theta * per_h2
    turning = pull * c * sin_theta  # −Ω′ h N
    per_hN = 1 / (h + h * turning * c * per_h2)
    # δ = k/(h N) − 1, arranged so that nothing cancels
    delta = -(m * per_rho / (k + h) + h * turning * c * per_h2) * per_hN
    P = (-1 / 3) * J * W * per_hN
    per_k3 = per_k * per_rho

    eta = k * motion.root_alpha
    round_rate = -delta - P * per_k3 * (2 + A * (2 + eta * eta / (1 + eta)))
    (element_rate,) = when(long > 0, lambda: (-P * A / (A * A + B * B),), (round_rate,))
    return (
        -2 * pull * cos_theta * (1 + b) * h * per_hN,
        -turning * per_hN,
        element_rate,
        -B * (delta + 2 * P * u * per_k),
        delta * A + P * (k * u * u - B * B * per_k3),
    )


# --- The constants of one orbit for `precise`: its start, its tolerance and its layout.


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


# --- One stretch of `precise`: the thesis's "iterate on n", done on a grid until nothing changes.
#
# This file is both run by Python and compiled by numba, so it keeps to loops over a few numbers and
# to a few array operations, which `kernel` replaces with vector code.


MOST_TURNS = 60


def workspace(count: int, rows: int, columns: int) -> Floats:
    return np.empty((count, rows, columns))


def multiply(out: Floats, left: Floats, right: Floats) -> None:
    np.matmul(left, right[:, : out.shape[1]], out=out)


def multiply_add(out: Floats, base: Floats, left: Floats, right: Floats) -> None:
    np.add(base, left @ right, out=out)


def take_means(means: Floats, grid: Floats, fast: FastGrid) -> None:
    np.matmul(fast.average, grid, out=means)


def spread_means(out: Floats, grid: Floats, means: Floats, fast: FastGrid) -> None:
    multiply_add(out, grid, fast.spread, means[:FIELDS])


def integrate_periodic(out: Floats, forcing: Floats, fast: FastGrid) -> None:
    pair = COS_PART * len(fast.integral)
    out[:pair] = (fast.integral @ forcing[:pair].reshape(COS_PART, -1, out.shape[1])).reshape(
        pair, -1
    )
    np.matmul(fast.oscillator, forcing[pair:], out=out[pair:])


def largest_difference(one: Floats, other: Floats) -> float:
    """NaN counts as the largest."""
    return float(np.abs(one - other).max())


def fill_rates(out: Floats, unknowns: Floats, trig: Floats, motion: Motion, long: float) -> None:
    b, _, _, A, B = unknowns.reshape(FIELDS, *trig.shape[1:])
    np.concatenate(rates(motion, np.asarray(long), trig[0], trig[1], b, A, B), out=out)


def solve(
    motion: Motion,
    plan: Plan,
    fast: FastGrid,
    slow: SlowGrid,
    start: Floats,
    length: float,
    tolerance: float,
) -> tuple[Floats, bool]:
    """The unknowns on the grid of a stretch of whole revolutions, and whether they converged.

    With ψ and x taken as independent, each equation reads ∂X/∂ψ + ∂X/∂x = F. The small ∂X/∂x is
    taken from the turn before, as F is, which leaves one fixed matrix to apply along ψ. The
    harmonics it cannot solve for are integrated along x from the `start` values.
    """
    angles, nodes = fast.integral.shape[0], slow.nodes.shape[1]
    trig = _theta_on_grid(motion.theta0, fast, nodes)
    derivative, integral = slow.derivative * (-2 / length), slow.integral * (length / 2)
    spin = np.empty((2, nodes))
    for node in range(nodes):
        phase = plan.kappa * length * (slow.nodes[0, node] + 1) / 2
        spin[0, node], spin[1, node] = math.cos(phase), math.sin(phase)

    work = workspace(4, FIELDS * angles, nodes)
    old, new, periodic, forcing = work[0], work[1], work[2], work[3]
    periodic.fill(0.0)
    means, drift = np.zeros((MEAN_ROWS, nodes)), np.zeros((MEAN_ROWS, nodes))
    _add_means(old, periodic, means, fast, start, spin)
    last_change = 0.0
    for _ in range(MOST_TURNS):
        fill_rates(forcing, old, trig, motion, plan.long)
        take_means(drift, forcing, fast)
        multiply_add(forcing, forcing, periodic, derivative)
        integrate_periodic(periodic, forcing, fast)
        # In axes that turn with the periapsis, the eccentricity drifts only at order J².
        for node in range(nodes):
            real = drift[COS_PART, node] + plan.kappa * means[SIN_PART, node]
            imaginary = drift[SIN_PART, node] - plan.kappa * means[COS_PART, node]
            drift[COS_PART, node] = real * spin[0, node] + imaginary * spin[1, node]
            drift[SIN_PART, node] = imaginary * spin[0, node] - real * spin[1, node]
        multiply(means, drift, integral)
        _add_means(new, periodic, means, fast, start, spin)
        change = largest_difference(new, old)
        if not change < 1e6:
            break
        # Turns gain unevenly, so one good gain is not trusted beyond a factor of ten.
        if change <= tolerance or max(4 * remainder(change, last_change), change / 10) <= tolerance:
            return new, True
        old, new, last_change = new, old, change
    return new, False


def remainder(last: float, before: float) -> float:
    """What follows the last term of a falling series."""
    return last if last >= before else last * last / before


def _theta_on_grid(theta0: Floats, fast: FastGrid, nodes: int) -> Floats:
    angles = fast.integral.shape[0]
    trig = workspace(2, angles, nodes)
    sine, cosine = math.sin(theta0), math.cos(theta0)
    for row in range(angles):
        trig[0, row] = sine * fast.cos_sin[0, row] + cosine * fast.cos_sin[1, row]
        trig[1, row] = cosine * fast.cos_sin[0, row] - sine * fast.cos_sin[1, row]
    return trig


def _add_means(
    out: Floats, grid: Floats, means: Floats, fast: FastGrid, start: Floats, spin: Floats
) -> None:
    """Add the slow harmonics to the periodic ones in `grid`, so that they meet the start.

    Ω and the time element count from the start of the stretch, to keep their digits.
    """
    angles = fast.integral.shape[0]
    b = start[B_FIELD] - grid[B_FIELD * angles, 0]
    node, element = -grid[NODE * angles, 0], -grid[ELEMENT * angles, 0]
    A, B = (
        start[COS_PART] - grid[COS_PART * angles, 0],
        start[SIN_PART] - grid[SIN_PART * angles, 0],
    )
    for column in range(means.shape[1]):
        means[B_FIELD, column] += b
        means[NODE, column] += node
        means[ELEMENT, column] += element
        real, imaginary = means[COS_PART, column] + A, means[SIN_PART, column] + B
        means[COS_PART, column] = real * spin[0, column] - imaginary * spin[1, column]
        means[SIN_PART, column] = imaginary * spin[0, column] + real * spin[1, column]
    spread_means(out, grid, means, fast)


def coefficients_of(grid: Floats, fast: FastGrid, slow: SlowGrid) -> Floats:
    """A row for each field and harmonic, a column for each Chebyshev degree."""
    angles = fast.integral.shape[0]
    work = workspace(2, FIELDS * angles, grid.shape[1])
    harmonics, coefficients = work[0], work[1]
    for row in range(0, FIELDS * angles, angles):
        multiply(harmonics[row : row + angles], fast.fourier, grid[row : row + angles])
    multiply(coefficients, harmonics, slow.chebyshev)
    return np.asarray(coefficients)


def truncation(coefficients: Floats) -> tuple[float, float]:
    """Estimates of what the Fourier series and the Chebyshev series leave out.

    Each order of J reaches three harmonics further, so they are compared in threes.
    """
    by_field = coefficients.reshape(FIELDS, -1, coefficients.shape[1])
    fourier = remainder(largest(by_field[:, -7:-1, :3]), largest(by_field[:, -13:-7, :3]))
    return fourier, remainder(largest(by_field[:, :9, -2:]), largest(by_field[:, :9, -4:-2]))


def largest(values: Floats) -> float:
    return float(np.abs(values).max())
