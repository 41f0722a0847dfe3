"""One stretch of `precise`: the thesis's "iterate on n", done on a grid until nothing changes.

The five unknowns are b, Ω, the time element Λ or τ, and A and B, as `motion` and `timelaw` define
them. With θ for time and ′ for d/dθ, their exact equations are

    N = 1 + 2 J u c² sin²θ / h⁴        δ = k/(h N) − 1        P = −J W/(3 h N)

    b′ = −2 J u (1 + b) sin 2θ / (h² N)
    Ω′ = −2 J u c sin²θ / (h³ N)
    Λ′ = −δ − (P/k³) [2 + A (2 + η²/(1 + η))],  where η = k sqrt(−2E)
    τ′ = −P A/(A² + B²)
    A′ + B = −B (δ + 2 P u/k)
    B′ − A = δ A + P (k u² − B²/k³)

On a stretch of whole revolutions, each unknown is a Fourier series in the fast angle ψ = θ − θ0,
whose coefficients are Chebyshev series in the slow variable x. An iteration evaluates the right
sides on a grid of the two and integrates them. At the Earth it gains two or three digits.

On the grid ψ runs down the rows, one unknown under another, and x along the columns, from the start
of the stretch (−1) to its end (+1). So Fourier matrices act from the left, and Chebyshev matrices
from the right.

The iteration is both run by Python and compiled by numba. So it keeps to loops over a few numbers
and to a few array operations, which `kernel` replaces with vector code.
"""

import math
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

from mainprob.aliases import Floats
from mainprob.simd.values import Values, aligned, when
from mainprob.theory import timelaw
from mainprob.theory.angles import TURN
from mainprob.theory.conic import Conic
from mainprob.theory.motion import Motion, Point, latitude_factor, motion_of, on_energy_conic
from mainprob.theory.timelaw import Clock

# The unknowns, in the order they are stacked.
B_FIELD, NODE, ELEMENT, COS_PART, SIN_PART = range(5)  # b, Ω, Λ or τ, A, B
FIELDS = 5
# Matrices have rows in fours and columns in eights, to fill vector registers.
MEAN_ROWS = 8
ANGLE_COUNTS = (16, 20, 24, 28, 32, 40, 48, 64)  # values of ψ, at each level of refinement
NODE_COUNTS = (8, 16, 24, 32)  # values of x
MOST_PANELS = 32  # in a stretch
PANEL_DEGREES = 16  # the most Chebyshev terms on a panel
EDGE_COLUMNS = 40  # room for the edges of that many panels

# Of the `Plan`.
_ERROR_BUDGET_KM = 4e-9
_LOOSEST_TOLERANCE = 3e-13
ROUNDING = 1e-15
_PANEL_PRECESSION = 0.1  # radians that the periapsis may advance in one panel
SHORTEST_STRETCH = 8  # revolutions; on a shorter one ∂/∂x swamps ∂/∂ψ and the iteration stalls
_ROUND_ALPHA = 0.3  # the round time law, the faster one, serves down to this −2E: e ≈ 0.84

MOST_ITERATIONS = 60


class Plan(NamedTuple):
    """Where one orbit starts, and how finely it is to be solved."""

    long: float  # 1 for the long time law, else 0
    kappa: float  # the first-order rate of the true anomaly, less 1
    tolerance: float
    A: float  # at the epoch
    B: float
    panel_revolutions: float  # in a panel
    first_panels: float  # panels in the first stretch
    angle_level: float  # the first grids to try
    node_level: float


class FastGrid(NamedTuple):
    """The constant matrices for one number of values of ψ."""

    cos_sin: Floats  # of ψ, a row each
    integral: Floats  # solves X′ = F for every harmonic but the mean
    oscillator: Floats  # solves w′ − i w = G for w = A + iB, but for the harmonic exp(iψ)
    average: Floats  # picks out the harmonics left over by those two
    spread: Floats  # puts them back on the grid
    folded: Floats  # `integral` and the two parts of `oscillator`, each as `_folded`, in rows
    fourier: Floats  # to the coefficients of 1, cos ψ, sin ψ, cos 2ψ, ...


class SlowGrid(NamedTuple):
    """The constant matrices for one number of values of x."""

    nodes: Floats  # one row
    derivative: Floats
    integral: Floats  # from −1
    chebyshev: Floats  # to coefficients
    edges: Floats  # from coefficients to the values at the edges of the finest panels
    panels: Floats  # from coefficients to those on panel p of P, the (P − 1 + p)th block of rows


class Grids(NamedTuple):
    """The matrices at every level of refinement."""

    fast: tuple[FastGrid, ...]
    slow: tuple[SlowGrid, ...]


def constants(conic: Conic, mu: Floats, oblateness: Floats) -> tuple[Motion, Clock, Plan]:
    """Work out an orbit's constants. `mu` is in km³/s², and `oblateness` is 1.5 J2 R² in km²."""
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
    clock = Clock(
        *(np.where(long, of_long, of_round) for of_long, of_round in zip(*clocks, strict=True))
    )

    kappa = motion.J * (2.5 * motion.S - 2)
    fastest = np.maximum(np.abs(kappa), 0.75 * J) + 1e-12
    revolutions = np.where(motion.alpha > 0, np.ceil(_PANEL_PRECESSION / TURN / fastest - 0.5), 1)
    revolutions = np.maximum(revolutions, 1)
    # The first stretch is short, for a quick answer near the epoch.
    first = np.maximum(2 ** np.ceil(np.log2(SHORTEST_STRETCH / revolutions)), 4)
    # Good first tries at the grid save time; `truncation` has the last word. A harmonic is smaller
    # than the one before by a factor that is √J on a circle and ∛(J e) otherwise.
    fall = np.maximum(np.sqrt(0.3 * J), np.cbrt(0.3 * J * e)) + 1e-30
    harmonic = 2 + np.log(tolerance / strength) / np.log(fall)
    angle_level = np.searchsorted(ANGLE_COUNTS[:-1], 2 * harmonic)
    node_level = 5e-5 * (e + J) * (kappa * TURN * revolutions * first / 4) ** 8 > tolerance / 4
    plan = (long, kappa, tolerance, A, B, revolutions, first, angle_level, node_level)
    return motion, clock, Plan._make(value.astype(float) for value in plan)


# The exact equations.


def rates(
    motion: Motion,
    long: Floats,
    sin_theta: Floats,
    cos_theta: Floats,
    b: Floats,
    A: Floats,
    B: Floats,
) -> Values:
    """Return b′, Ω′, Λ′ or τ′, A′ + B and B′ − A. All are of order J."""
    J, c = motion.J, motion.c
    h2, per_h2, W, m, rho = _radial(motion, sin_theta, b, A)
    h, k, per_rho = np.sqrt(h2), np.sqrt(rho), 1 / rho
    u, per_k = (1 + A) * per_rho, k * per_rho
    pull = 2 * J * u * sin_theta * per_h2
    regression = pull * c * sin_theta  # −Ω′ h N
    per_hN = 1 / (h + h * regression * c * per_h2)
    # δ = k/(h N) − 1, arranged so that nothing cancels
    delta = -(m * per_rho / (k + h) + h * regression * c * per_h2) * per_hN
    P = (-1 / 3) * J * W * per_hN
    per_k3 = per_k * per_rho

    eta = k * motion.root_alpha
    round_rate = -delta - P * per_k3 * (2 + A * (2 + eta * eta / (1 + eta)))
    (element_rate,) = when(long > 0, lambda: (-P * A / (A * A + B * B),), (round_rate,))
    return (
        -2 * pull * cos_theta * (1 + b) * h * per_hN,
        -regression * per_hN,
        element_rate,
        -B * (delta + 2 * P * u * per_k),
        delta * A + P * (k * u * u - B * B * per_k3),
    )


def point_of(
    motion: Motion, sin_theta: Floats, cos_theta: Floats, unknowns: Values, long: bool
) -> Point:
    """Return the point that the five unknowns give at some θ.

    The conic has the orbit's energy, so ρ = (1 − A² − B²)/(−2E). That cancels on a `long` orbit.
    """
    b, node, element, A, B = unknowns
    rho = _radial(motion, sin_theta, b, A)[-1] if long else (1 - A * A - B * B) * (1 / motion.alpha)
    k, per_rho = np.sqrt(rho), 1 / rho
    u, r_dot = (1 + A) * per_rho, B * k * per_rho
    return Point(sin_theta, cos_theta, u, r_dot, b, node, A, B, k, element)


def _radial(motion: Motion, sin_theta: Floats, b: Floats, A: Floats) -> Values:
    """Return h², 1/h², W, m and ρ, where m = (2J/3)(1 + A) W and ρ² − h² ρ + m = 0."""
    h2 = 1 + motion.S * b
    per_h2 = 1 / h2
    W = latitude_factor(motion, sin_theta, b, per_h2)
    m = (2 / 3) * motion.J * (1 + A) * W
    return h2, per_h2, W, m, 0.5 * (h2 + np.sqrt(h2 * h2 - 4 * m))


# The iteration on one stretch. numba compiles these as they stand.


def solve(
    motion: Motion,
    plan: Plan,
    fast: FastGrid,
    slow: SlowGrid,
    start: Floats,
    length: float,
    tolerance: float,
) -> tuple[Floats, bool]:
    """Return the unknowns on the grid of a stretch, and whether they converged.

    The stretch is `length` radians of θ, a whole number of revolutions, and negative if it runs
    backwards.

    With ψ and x taken as independent, each equation reads ∂X/∂ψ + ∂X/∂x = F. The small ∂X/∂x is
    taken from the iteration before, as F is, which leaves one fixed matrix to apply along ψ. The
    harmonics it cannot solve for are integrated along x from the `start` values.
    """
    angles, nodes = fast.integral.shape[0], slow.nodes.shape[1]
    trig = _theta_on_grid(motion.theta0, fast, nodes)
    derivative, integral = slow.derivative * (-2 / length), slow.integral * (length / 2)
    spin = np.empty((2, nodes))
    for node in range(nodes):
        phase = plan.kappa * length * (slow.nodes[0, node] + 1) / 2
        spin[0, node], spin[1, node] = math.cos(phase), math.sin(phase)

    work = aligned(4 * FIELDS * angles * nodes).reshape(4, -1, nodes)
    old, new, periodic, forcing = work[0], work[1], work[2], work[3]
    periodic.fill(0.0)
    means, drift = np.zeros((MEAN_ROWS, nodes)), np.zeros((MEAN_ROWS, nodes))
    _add_means(old, periodic, means, fast, start, spin)
    last_change = 0.0
    for _ in range(MOST_ITERATIONS):
        fill_rates(forcing, old, trig, motion, plan.long)
        take_means(drift, forcing, fast)
        multiply_add(forcing, forcing, periodic, derivative)
        integrate_periodic(periodic, forcing, fast)
        # In axes that rotate with the periapsis, the eccentricity drifts only at order J².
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
        # Iterations gain unevenly, so one good gain is not trusted beyond a factor of ten.
        if change <= tolerance or max(4 * remainder(change, last_change), change / 10) <= tolerance:
            return new, True
        old, new, last_change = new, old, change
    return new, False


def _theta_on_grid(theta0: Floats, fast: FastGrid, nodes: int) -> Floats:
    """Return sin θ and cos θ, in an array of shape (2, angles, nodes)."""
    angles = fast.integral.shape[0]
    trig = np.empty((2, angles, nodes))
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
    A = start[COS_PART] - grid[COS_PART * angles, 0]
    B = start[SIN_PART] - grid[SIN_PART * angles, 0]
    for column in range(means.shape[1]):
        means[B_FIELD, column] += b
        means[NODE, column] += node
        means[ELEMENT, column] += element
        real, imaginary = means[COS_PART, column] + A, means[SIN_PART, column] + B
        means[COS_PART, column] = real * spin[0, column] - imaginary * spin[1, column]
        means[SIN_PART, column] = imaginary * spin[0, column] + real * spin[1, column]
    spread_means(out, grid, means, fast)


def coefficients_of(grid: Floats, fast: FastGrid, slow: SlowGrid) -> Floats:
    """Transform a grid: a row for each field and harmonic, a column for each Chebyshev degree."""
    angles = fast.integral.shape[0]
    harmonics, coefficients = np.empty_like(grid), np.empty_like(grid)
    for row in range(0, FIELDS * angles, angles):
        multiply(harmonics[row : row + angles], fast.fourier, grid[row : row + angles])
    multiply(coefficients, harmonics, slow.chebyshev)
    return coefficients


def truncation(coefficients: Floats) -> tuple[float, float]:
    """Estimate what the Fourier series and the Chebyshev series leave out.

    Each order of J reaches three harmonics further, so they are compared in threes.
    """
    by_field = coefficients.reshape(FIELDS, -1, coefficients.shape[1])
    fourier = remainder(largest(by_field[:, -7:-1, :3]), largest(by_field[:, -13:-7, :3]))
    return fourier, remainder(largest(by_field[:, :9, -2:]), largest(by_field[:, :9, -4:-2]))


def remainder(last: float, before: float) -> float:
    """Estimate the term that follows the last two of a falling series."""
    return last if last >= before else last * last / before


# Array operations, which `kernel` replaces with vector code.


def multiply(out: Floats, left: Floats, right: Floats) -> None:
    """Set `out` to left @ right, with as many columns as `out` has."""
    np.matmul(left, right[:, : out.shape[1]], out=out)


def multiply_add(out: Floats, base: Floats, left: Floats, right: Floats) -> None:
    """Set `out` to base + left @ right."""
    np.add(base, left @ right, out=out)


def fill_rates(out: Floats, unknowns: Floats, trig: Floats, motion: Motion, long: float) -> None:
    """Evaluate `rates` on the grid. `trig` holds sin θ and cos θ there."""
    b, _, _, A, B = unknowns.reshape(FIELDS, *trig.shape[1:])
    np.concatenate(rates(motion, np.asarray(long), trig[0], trig[1], b, A, B), out=out)


def take_means(means: Floats, grid: Floats, fast: FastGrid) -> None:
    """Pick out the harmonics that `integrate_periodic` cannot solve for, a row for each field."""
    np.matmul(fast.average, grid, out=means)


def spread_means(out: Floats, grid: Floats, means: Floats, fast: FastGrid) -> None:
    """Set `out` to `grid` plus those harmonics."""
    multiply_add(out, grid, fast.spread, means[:FIELDS])


def integrate_periodic(out: Floats, forcing: Floats, fast: FastGrid) -> None:
    """Solve the five equations along ψ, for all the other harmonics."""
    pair = COS_PART * len(fast.integral)
    out[:pair] = (fast.integral @ forcing[:pair].reshape(COS_PART, -1, out.shape[1])).reshape(
        pair, -1
    )
    np.matmul(fast.oscillator, forcing[pair:], out=out[pair:])


def largest_difference(new: Floats, old: Floats) -> float:
    """Return the largest difference between two grids. NaN counts as the largest."""
    return float(np.abs(new - old).max())


def largest(values: Floats) -> float:
    return float(np.abs(values).max())


def grids_at(grids: Grids, angle_level: int, node_level: int) -> tuple[FastGrid, SlowGrid]:
    return grids.fast[angle_level], grids.slow[node_level]


# The constant matrices of the grids.


@cache
def all_grids() -> Grids:
    """Return the matrices for all of `ANGLE_COUNTS` and `NODE_COUNTS`."""
    return Grids(tuple(map(_fast_grid, ANGLE_COUNTS)), tuple(map(_slow_grid, NODE_COUNTS)))


def _fast_grid(count: int) -> FastGrid:
    row = np.arange(count)
    j = np.arange(1 - count // 2, count // 2)
    waves = np.exp(2j * np.pi * (np.outer(row, j) % count) / count)

    def solver(frequency: int) -> Floats:
        gain = np.where(j == frequency, 0, 1 / np.where(j == frequency, 1, 1j * (j - frequency)))
        matrix: Floats = (waves * gain) @ waves.conj().T / count
        return matrix

    rising = waves[:, j >= 1]
    cos, sin, w = rising[:, 0].real, rising[:, 0].imag, solver(1)
    spread = np.zeros((FIELDS, count, FIELDS))
    for field in (B_FIELD, NODE, ELEMENT):
        spread[field, :, field] = 1
    spread[COS_PART, :, COS_PART], spread[COS_PART, :, SIN_PART] = cos, -sin
    spread[SIN_PART, :, COS_PART], spread[SIN_PART, :, SIN_PART] = sin, cos
    flat = spread.reshape(-1, FIELDS)
    average, fourier = np.zeros((MEAN_ROWS, FIELDS * count)), np.zeros((count, count))
    average[:FIELDS] = flat.T / count
    fourier[0], fourier[1:-1:2], fourier[2::2] = 1, 2 * rising.real.T, 2 * rising.imag.T
    folded = np.array([_folded(part) for part in (solver(0).real, w.real, w.imag)])
    oscillator = np.block([[w.real, -w.imag], [w.imag, w.real]])
    matrices = (
        np.array([cos, sin]),
        solver(0).real,
        oscillator,
        average,
        flat,
        folded.reshape(-1, count),
        fourier / count,
    )
    return FastGrid._make(map(np.ascontiguousarray, matrices))


def _folded(circulant: Floats) -> Floats:
    """Split a matrix into halves for the sums and the differences of points 180° apart."""
    half = len(circulant) // 2
    near, far = circulant[:half, :half], circulant[:half, half:]
    return np.stack([near + far, near - far], axis=-1) / 2


def _slow_grid(count: int) -> SlowGrid:
    nodes, to_values, to_coefficients = _lobatto(count)
    identity = np.eye(count)
    derivative = to_coefficients @ chebyshev.chebder(identity).T @ to_values[:-1]
    integral = to_coefficients @ chebyshev.chebval(nodes, chebyshev.chebint(identity, lbnd=-1))
    integral[:, 0] = 0
    edges = np.minimum(2 * np.arange(EDGE_COLUMNS) / MOST_PANELS - 1, 1)
    parts = [2**level for level in range(MOST_PANELS.bit_length())]
    points = np.array([(nodes + 1 + 2 * p) / P - 1 for P in parts for p in range(P)])
    on_panels = chebyshev.chebvander(points, count - 1).transpose(0, 2, 1) @ to_coefficients
    panels = np.zeros((len(points), count, PANEL_DEGREES))
    # A polynomial keeps its degree on a panel; what lies above it is rounding.
    panels[..., :count] = np.tril(on_panels)[..., :PANEL_DEGREES]
    matrices = (
        nodes[None],
        derivative,
        integral,
        to_coefficients,
        chebyshev.chebvander(edges, count - 1).T,
        panels.reshape(-1, PANEL_DEGREES),
    )
    return SlowGrid._make(map(np.ascontiguousarray, matrices))


def _lobatto(count: int) -> tuple[Floats, Floats, Floats]:
    """Return the Chebyshev-Lobatto nodes, and the matrices from coefficients to values and back."""
    index, last = np.arange(count), count - 1
    values = np.cos(np.pi * (np.outer(index, last - index) % (2 * last)) / last)
    weights = np.where(index % last == 0, 0.5, 1.0)
    return values[1], values, 2 / last * np.outer(weights, weights) * values.T
