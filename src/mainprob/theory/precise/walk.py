"""The walk of `precise`: lay stretches out from the epoch, and read states off their panels.

Stretches run from the epoch in both directions, each from the end of the last. The layout depends
on the orbit alone, so a state does not depend on which other times are asked for. Only one stretch
is held at a time, and a bookmark of its start lets a later call resume there. A stretch that misses
its tolerance is refined or halved.

A panel is a short part of a stretch. There a few Chebyshev degrees do the work of the stretch's
many, and a precessing conic is a good guess of θ. The times at the panels' edges sort the requested
times among them, and `timelaw` finds the states.

Like `stretch`, the walk is both run by Python and compiled by numba, and `kernel` replaces its few
array operations with vector code.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from mainprob.aliases import Floats, Mask
from mainprob.engine import NUMPY_BLOCK
from mainprob.simd.values import Values
from mainprob.theory import timelaw
from mainprob.theory.angles import TURN
from mainprob.theory.motion import Motion, Point
from mainprob.theory.precise import stretch
from mainprob.theory.precise.stretch import (
    ANGLE_COUNTS,
    B_FIELD,
    COS_PART,
    EDGE_COLUMNS,
    ELEMENT,
    FIELDS,
    MEAN_ROWS,
    MOST_PANELS,
    NODE,
    NODE_COUNTS,
    ROUNDING,
    SHORTEST_STRETCH,
    SIN_PART,
    Grids,
    Plan,
    SlowGrid,
    grids_at,
    largest,
    multiply,
    point_of,
)
from mainprob.theory.timelaw import Clock, Guide

# The five unknowns from cos ψ, sin ψ and the place on the panel, from −1 to 1.
Series = Callable[[Floats, Floats, Floats], Values]

# What a walk returns.
DONE, DIVERGED, TRUNCATED, NOT_INVERTED = range(4)
FAILURES = {
    DIVERGED: "the iteration does not converge",
    TRUNCATED: "the series does not fall off fast enough",
    NOT_INVERTED: "the time law has no root",
}

# A bookmark is the start of a stretch. It holds the five unknowns; the revolutions and the time
# since the epoch; the lead of the true anomaly over x; and the stretch's panels and grid levels.
REVOLUTIONS, SECONDS, LEAD, PANELS, ANGLE_LEVEL, NODE_LEVEL = range(FIELDS, FIELDS + 6)
BOOKMARK_SIZE = FIELDS + 6

_ANGLE_LEVELS, _NODE_LEVELS = len(ANGLE_COUNTS), len(NODE_COUNTS)


class WalkRequest(NamedTuple):
    """The keys at which a walk is wanted, and the arrays (keys, 3) for its answers.

    The keys are ascending seconds, and the answers are states. If `by_angle`, the keys are
    ascending values of x, and their times are put in `position[:, 0]`.
    """

    by_angle: int
    keys: Floats
    position: Floats
    velocity: Floats


class Panel(NamedTuple):
    """Where a panel lies in x, and the angle θ0 from which ψ is counted."""

    middle: float  # x
    per_half: float  # 1 over half its signed length
    sin_theta0: float
    cos_theta0: float


class Context(NamedTuple):
    """All that a state needs beside the coefficients."""

    motion: Motion
    clock: Clock
    guide: Guide
    panel: Panel


# From stretch to stretch. numba compiles these as they stand.


def walk(
    motion: Motion,
    clock: Clock,
    plan: Plan,
    grids: Grids,
    request: WalkRequest,
    bookmarks: Floats,
) -> int:
    """Answer a request for one orbit, and return `DONE` or one of `FAILURES`.

    `bookmarks` has a row for each direction. A walk resumes from its bookmark if it can; zeros mean
    the epoch.
    """
    by_angle, keys = request.by_angle, request.keys
    zero = _count_below(keys, 0.0)
    for side in range(2):
        sign, bookmark = 1.0 - 2 * side, bookmarks[side]
        at, end = zero, len(keys) * (1 - side)
        passed = (
            _count_below(keys, TURN * bookmark[REVOLUTIONS] if by_angle else bookmark[SECONDS])
            != zero
        )
        if passed or bookmark[REVOLUTIONS] == 0:
            _rewind(bookmark, plan)
        while at != end:
            status, coefficients, slow = _resolved_stretch(motion, plan, grids, bookmark, sign)
            if status != DONE:
                return status
            edges = _edges(plan, coefficients, slow, bookmark, sign)
            seconds = np.empty(EDGE_COLUMNS)
            fill_edges(seconds, edges, motion, clock, plan.long)
            panels = int(bookmark[PANELS])
            for index in range(panels):
                edge = (index + 1) * MOST_PANELS // panels
                limit = edges[FIELDS, edge] if by_angle else seconds[edge]
                # An open orbit ends within its first panel.
                cut = _count_below(keys, limit) if motion.alpha > 0 else end
                if (cut - at) * sign <= 0:
                    continue
                first, stop, at = min(at, cut), max(at, cut), cut
                local = _panel_coefficients(plan, coefficients, slow, bookmark, index)
                context = _panel_context(motion, clock, plan, local, bookmark, sign, index)
                if not fill_panel(context, local, plan, _part(request, first, stop)):
                    return NOT_INVERTED
            if at != end:
                # Unless time moves on, the walk would never end.
                if not (seconds[MOST_PANELS] - bookmark[SECONDS]) * sign > 0:
                    return NOT_INVERTED
                _advance(bookmark, plan, edges, seconds[MOST_PANELS], sign)
    return DONE


def _resolved_stretch(
    motion: Motion, plan: Plan, grids: Grids, bookmark: Floats, sign: float
) -> tuple[int, Floats, SlowGrid]:
    """Solve the stretch at the bookmark, refining its grid or halving it until it is good.

    The bookmark keeps the resolution found. Every retry takes one of its finitely many steps.
    """
    while True:
        fast, slow = grids_at(grids, int(bookmark[ANGLE_LEVEL]), int(bookmark[NODE_LEVEL]))
        revolutions = bookmark[PANELS] * plan.panel_revolutions
        tolerance = max(plan.tolerance, 2 * ROUNDING * abs(motion.J) * TURN * revolutions)
        grid, converged = stretch.solve(
            motion, plan, fast, slow, bookmark, sign * TURN * revolutions, tolerance
        )
        if converged:
            coefficients = stretch.coefficients_of(grid, fast, slow)
            in_angle, in_nodes = stretch.truncation(coefficients)
            if in_angle <= tolerance and in_nodes <= tolerance:
                return DONE, coefficients, slow
            if in_nodes <= tolerance:
                if bookmark[ANGLE_LEVEL] + 1 == _ANGLE_LEVELS:
                    return TRUNCATED, grid, slow
                bookmark[ANGLE_LEVEL] += 1
                continue
            if bookmark[NODE_LEVEL] + 1 < _NODE_LEVELS:
                bookmark[NODE_LEVEL] += 1
                continue
        if bookmark[PANELS] == 1 or 2 * revolutions <= SHORTEST_STRETCH:
            return (TRUNCATED if converged else DIVERGED), grid, slow
        bookmark[PANELS] /= 2
        bookmark[NODE_LEVEL] = min(bookmark[NODE_LEVEL], 1.0)


def _rewind(bookmark: Floats, plan: Plan) -> None:
    """Set the bookmark to the epoch."""
    bookmark[:] = 0.0
    bookmark[COS_PART], bookmark[SIN_PART] = plan.A, plan.B
    bookmark[LEAD] = math.atan2(plan.B, plan.A)
    bookmark[PANELS] = plan.first_panels
    bookmark[ANGLE_LEVEL], bookmark[NODE_LEVEL] = plan.angle_level, plan.node_level


def _advance(bookmark: Floats, plan: Plan, edges: Floats, seconds: float, sign: float) -> None:
    """Move the bookmark to the end of its stretch. All but the first have the most panels."""
    revolutions = sign * bookmark[PANELS] * plan.panel_revolutions
    for field in range(FIELDS):
        bookmark[field] = edges[field, MOST_PANELS]
    bookmark[LEAD] = _continued(
        bookmark[SIN_PART], bookmark[COS_PART], bookmark[LEAD] + plan.kappa * TURN * revolutions
    )
    if bookmark[REVOLUTIONS] == 0:
        bookmark[PANELS], bookmark[NODE_LEVEL] = float(MOST_PANELS), max(bookmark[NODE_LEVEL], 1.0)
    bookmark[REVOLUTIONS] += revolutions
    bookmark[SECONDS] = seconds


def _edges(
    plan: Plan, coefficients: Floats, slow: SlowGrid, bookmark: Floats, sign: float
) -> Floats:
    """Return the unknowns, x and the true anomaly (to within π) at the finest panels' edges."""
    angles, degrees = coefficients.shape[0] // FIELDS, coefficients.shape[1]
    cosines = np.zeros((MEAN_ROWS, degrees))
    for field in range(FIELDS):
        _sum_at_zero_angle(cosines[field], coefficients[field * angles : (field + 1) * angles])
    edges = np.empty((MEAN_ROWS, EDGE_COLUMNS))
    multiply(edges, cosines, slow.edges)
    for edge in range(EDGE_COLUMNS):
        revolutions = (
            sign * bookmark[PANELS] * plan.panel_revolutions * min(edge / MOST_PANELS, 1.0)
        )
        x = TURN * (bookmark[REVOLUTIONS] + revolutions)
        edges[NODE, edge] += bookmark[NODE]
        edges[ELEMENT, edge] += bookmark[ELEMENT]
        edges[FIELDS, edge] = x
        edges[FIELDS + 1, edge] = x + bookmark[LEAD] + plan.kappa * TURN * revolutions
    return edges


def _panel_coefficients(
    plan: Plan, coefficients: Floats, slow: SlowGrid, bookmark: Floats, index: int
) -> Floats:
    """Expand a stretch's series anew on one panel, in 8 Chebyshev terms if those will do."""
    rows, degrees = coefficients.shape
    block = (int(bookmark[PANELS]) - 1 + index) * degrees
    matrix = slow.panels[block : block + degrees]
    local = np.empty((rows, 8))
    multiply(local, coefficients, matrix)
    if degrees > 8 and largest(local.reshape(FIELDS, -1, 8)[:, :9, 7:]) > 4 * plan.tolerance:
        local = np.empty((rows, matrix.shape[1]))
        multiply(local, coefficients, matrix)
    local[NODE * rows // FIELDS, 0] += bookmark[NODE]
    local[ELEMENT * rows // FIELDS, 0] += bookmark[ELEMENT]
    return local


def _panel_context(
    motion: Motion,
    clock: Clock,
    plan: Plan,
    local: Floats,
    bookmark: Floats,
    sign: float,
    index: int,
) -> Context:
    """Return the context of one panel. Its guide is the mean conic at the panel's middle."""
    half = sign * TURN * plan.panel_revolutions / 2
    middle = TURN * bookmark[REVOLUTIONS] + (2 * index + 1) * half
    angles = local.shape[0] // FIELDS
    A, B = COS_PART * angles, SIN_PART * angles
    real = (_at_middle(local[A + 1]) + _at_middle(local[B + 2])) / 2
    imaginary = (_at_middle(local[B + 1]) - _at_middle(local[A + 2])) / 2
    lead = _continued(imaginary, real, bookmark[LEAD] + plan.kappa * (2 * index + 1) * half)
    x_rate: Any = 1 / (1 + plan.kappa)
    x = (plan.kappa * middle - lead) * x_rate
    element, slope = local[ELEMENT * angles, 0], local[ELEMENT * angles, 1] / half
    if plan.long > 0:
        phase = clock.origin - element
        rate: Any = 1.0
        size: Any = 1 + motion.S * local[B_FIELD * angles, 0]
    else:
        mean_x = (clock.origin - motion.theta0 + element - slope * middle) / (1 - slope)
        phase, rate = (mean_x - x) / x_rate, motion.n / (1 - slope) / x_rate
        size = math.hypot(real, imaginary)
    place = Panel(middle, 1 / half, math.sin(motion.theta0), math.cos(motion.theta0))
    return Context(motion, clock, Guide(phase, rate, size, x, x_rate), place)


def _part(request: WalkRequest, first: int, stop: int) -> WalkRequest:
    """Return the part of a request from one key up to another."""
    by_angle, keys, position, velocity = request
    return WalkRequest(by_angle, keys[first:stop], position[first:stop], velocity[first:stop])


def _count_below(keys: Floats, limit: float) -> int:
    """Count the ascending keys that are under `limit`, by bisection."""
    low, high = 0, len(keys)
    while low < high:
        middle = (low + high) // 2
        if keys[middle] < limit:
            low = middle + 1
        else:
            high = middle
    return low


def _continued(sine: float, cosine: float, near: float) -> float:
    """Return the angle with this sine and cosine, up to a factor, that lies closest to `near`."""
    angle = math.atan2(sine, cosine)
    return angle + TURN * math.floor((near - angle) / TURN + 0.5)


def _at_middle(chebyshev: Floats) -> float:
    """Evaluate a short Chebyshev series at 0."""
    return float(chebyshev[0] - chebyshev[2] + chebyshev[4])


# Array operations, which `kernel` replaces with vector code.


def fill_edges(seconds: Floats, edges: Floats, motion: Motion, clock: Clock, long: float) -> None:
    """Find the time at each column of `edges`, whose rows are as `_edges` gives them."""
    unknowns, x, anomaly = tuple(edges[:FIELDS]), edges[FIELDS], edges[FIELDS + 1]
    seconds[:] = edge_seconds(motion, clock, unknowns, x, anomaly, long > 0)


def fill_panel(context: Context, coefficients: Floats, plan: Plan, request: WalkRequest) -> bool:
    """Answer a request whose keys all lie on one panel. Returns false if a state is not found."""
    series, long = summed(coefficients), plan.long > 0
    for first in range(0, len(request.keys), NUMPY_BLOCK):
        by_angle, keys, position, velocity = _part(request, first, first + NUMPY_BLOCK)
        if by_angle:
            position[:, 0] = seconds_at(context, series, keys, long)
            continue
        values, found = state_at(context, series, keys, long)
        if not found.all():
            return False
        position.T[:], velocity.T[:] = values[:3], values[3:]
    return True


def summed(coefficients: Floats) -> Series:
    """Return the series with these coefficients, in numpy. `kernel` has its vector twin."""
    rows, degrees = coefficients.shape[0] // FIELDS, coefficients.shape[1]

    def series(cos_psi: Floats, sin_psi: Floats, place: Floats) -> Values:
        waves = np.zeros((rows, len(place)))
        waves[0], waves[1], waves[2] = 1, cos_psi, sin_psi
        for row in range(3, rows - 1, 2):
            waves[row] = waves[row - 2] * cos_psi - waves[row - 1] * sin_psi
            waves[row + 1] = waves[row - 1] * cos_psi + waves[row - 2] * sin_psi
        chebyshev = np.polynomial.chebyshev.chebvander(place, degrees - 1).T
        by_degree = coefficients.reshape(FIELDS, rows, degrees).transpose(0, 2, 1) @ waves
        return tuple(np.einsum("fdn,dn->fn", by_degree, chebyshev))

    return series


def _sum_at_zero_angle(total: Floats, harmonics: Floats) -> None:
    """Sum a Fourier series at ψ = 0, where only the constant and the cosines count."""
    total[:] = harmonics[1::2].sum(axis=0) + harmonics[0]


# States and times on one panel. The kernel traces these.


def state_at(context: Context, series: Series, seconds: Floats, long: bool) -> tuple[Values, Mask]:
    """Return x, y, z in km and their rates at times on one panel, and where they were found."""
    theory = partial(_point, context, series, long)
    return timelaw.state_at(context.motion, context.clock, context.guide, theory, seconds, long)


def seconds_at(context: Context, series: Series, x: Floats, long: bool) -> Floats:
    """Return the times at which θ has advanced by x, on one panel."""
    motion, clock, guide, _ = context
    point = _point(context, series, long, motion.theta0 + x, x)
    return timelaw.seconds_at(motion, clock, point, x, (x - guide.x) / guide.x_rate, long)


def edge_seconds(
    motion: Motion, clock: Clock, unknowns: Values, x: Floats, anomaly: Floats, long: bool
) -> Floats:
    """Return the time at a whole number of revolutions from the epoch."""
    point = point_of(motion, np.sin(motion.theta0), np.cos(motion.theta0), unknowns, long)
    return timelaw.seconds_at(motion, clock, point, x, anomaly, long)


def _point(context: Context, series: Series, long: bool, theta: Floats, x: Floats) -> Point:
    """Evaluate a panel's series at θ."""
    panel, sine, cosine = context.panel, np.sin(theta), np.cos(theta)
    unknowns = series(
        cosine * panel.cos_theta0 + sine * panel.sin_theta0,
        sine * panel.cos_theta0 - cosine * panel.sin_theta0,
        (x - panel.middle) * panel.per_half,
    )
    return point_of(context.motion, sine, cosine, unknowns, long)
