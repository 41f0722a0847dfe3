"""One stretch of `precise`: the thesis's "iterate on n", done on a grid until nothing changes.

This file is both run by Python and compiled by numba, so it keeps to loops over a few numbers and
to a few array operations, which `kernel` replaces with vector code.
"""

import math

import numpy as np

from mainprob.base.arrays import Floats
from mainprob.theory.motion import Motion
from mainprob.theory.precise import equations
from mainprob.theory.precise.grids import (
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
from mainprob.theory.precise.plan import Plan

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
    np.concatenate(equations.rates(motion, np.asarray(long), trig[0], trig[1], b, A, B), out=out)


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
