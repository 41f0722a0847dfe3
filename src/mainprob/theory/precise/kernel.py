"""The kernel of method `precise`: `walk.walk`, with its array operations as vector code."""

from functools import cache
from typing import Any

import numpy as np
from numba.np.unsafe.ndarray import to_fixed_tuple

from mainprob.simd.jit import LANES, Kernel, borrow, vector_code
from mainprob.simd.lanes import Index, Tracer
from mainprob.simd.memory import Memory
from mainprob.simd.parts import part, replaces
from mainprob.theory.motion import Motion
from mainprob.theory.precise import (
    equations,
    matrices,  # noqa: F401  (replaces those of `stretch`)
    panel,
    stretch,
    walk,
)
from mainprob.theory.precise.grids import (
    B_FIELD,
    COS_PART,
    EDGE_COLUMNS,
    FIELDS,
    MOST_PANELS,
    SIN_PART,
)
from mainprob.theory.precise.packed import packed_grids
from mainprob.theory.precise.panel import Context
from mainprob.theory.precise.plan import Plan
from mainprob.theory.precise.terms import significant_terms, summed
from mainprob.theory.precise.walk import WalkRequest
from mainprob.theory.storing import store_states
from mainprob.theory.timelaw import Clock

_MOTION, _CLOCK, _PLAN = len(Motion._fields), len(Clock._fields), len(Plan._fields)
# A term this far below the tolerance is left out of a panel's sum, by time law. An open orbit has
# no room to spare: its tolerance is already the rounding of an angle.
_NEGLIGIBLE = (0.125, 0.05)

for _function in (
    stretch.solve, stretch.remainder, stretch._theta_on_grid, stretch._add_means,
    stretch.coefficients_of, stretch.truncation, walk.walk, walk._count_below,
    walk._rewind, walk._advance, walk._continued, walk._resolved_stretch,
    walk._edges, walk._panel_coefficients, walk._panel_context, walk._at_middle,
    walk._part,
):  # fmt: skip
    part(_function)


@vector_code()
def _rates(
    tracer: Tracer, out: Memory, unknowns: Any, trig: Any, motion: Motion, long: Any
) -> None:
    size = trig.shape[1] * trig.shape[2]

    def block(at: Index) -> None:
        b, A, B = (unknowns.load(size * field + at) for field in (B_FIELD, COS_PART, SIN_PART))
        rates = equations.rates(motion, long, trig.load(at), trig.load(size + at), b, A, B)
        for field, rate in enumerate(rates):
            out.store(size * field + at, rate)

    tracer.loop(size, block, step=LANES)


@replaces(stretch.fill_rates)
def _fill_rates(out: Any, unknowns: Any, trig: Any, motion: Any, long: Any) -> None:
    _rates((out, unknowns, trig, motion, long))


@replaces(walk._sum_at_zero_angle)
def _sum_at_zero_angle(total: Any, harmonics: Any) -> None:
    for degree in range(len(total)):
        total[degree] = harmonics[0, degree]
    for row in range(1, len(harmonics), 2):
        for degree in range(len(total)):
            total[degree] += harmonics[row, degree]


def _edge_times(long: bool) -> Any:
    @vector_code(8)
    def edge_times(
        tracer: Tracer, seconds: Memory, edges: Any, motion: Motion, clock: Clock
    ) -> None:
        def block(at: Index) -> None:
            *unknowns, x, anomaly = (
                edges.load(at + row * EDGE_COLUMNS) for row in range(FIELDS + 2)
            )
            seconds.store(at, panel.edge_seconds(motion, clock, tuple(unknowns), x, anomaly, long))

        tracer.loop(Index(tracer, MOST_PANELS + 1), block, start=1, step=8)

    return edge_times


_round_edges, _long_edges = _edge_times(False), _edge_times(True)


@replaces(walk.fill_edges)
def _fill_edges(seconds: Any, edges: Any, motion: Any, clock: Any, long: Any) -> None:
    if long > 0:
        _long_edges((seconds, edges, motion, clock))
    else:
        _round_edges((seconds, edges, motion, clock))


def _panel_states(long: bool) -> Any:
    @vector_code()
    def states(tracer: Tracer, context: Context, terms: Any, keys: Memory, *out: Memory) -> Any:
        series = summed(tracer, *terms)
        return store_states(
            tracer, keys, out[0], out[1], lambda t: panel.state_at(context, series, t, long)
        )

    return states


def _panel_times(long: bool) -> Any:
    @vector_code(8)
    def times(tracer: Tracer, context: Context, terms: Any, keys: Memory, out: Memory) -> None:
        series = summed(tracer, *terms)

        def block(first: Index) -> None:
            count = keys.shape[0] - first
            x: Any = keys.load_some(first, count)
            out.store_some(first, count, [panel.seconds_at(context, series, x, long)] * 3)

        tracer.loop(keys.shape[0], block, step=tracer.width)

    return times


_round_states, _long_states = _panel_states(False), _panel_states(True)
_round_times, _long_times = _panel_times(False), _panel_times(True)


@replaces(walk.fill_panel)
def _fill_panel(context: Any, coefficients: Any, plan: Any, request: Any) -> Any:
    terms = significant_terms(coefficients, _NEGLIGIBLE[int(plan.long)] * plan.tolerance)
    by_angle, keys, position, velocity = request
    if by_angle and plan.long > 0:
        return _long_times((context, terms, keys, position)) == 0
    if by_angle:
        return _round_times((context, terms, keys, position)) == 0
    if plan.long > 0:
        return _long_states((context, terms, keys, position, velocity)) == 0
    return _round_states((context, terms, keys, position, velocity)) == 0


@cache
def kernel() -> Kernel:
    """Walks the given rows over columns `first` to `stop`. Returns a status and the failing row."""

    def walk_rows(
        table: Any, rows: Any, grids: Any, by_angle: Any, keys: Any,
        first: Any, stop: Any, position: Any, velocity: Any, bookmarks: Any,
    ) -> Any:  # fmt: skip
        grids, keys, position, velocity = borrow((grids, keys, position, velocity))
        for row in rows:
            motion = Motion(*to_fixed_tuple(table[row], _MOTION))
            clock = Clock(*to_fixed_tuple(table[row][_MOTION:], _CLOCK))
            plan = Plan(*to_fixed_tuple(table[row][_MOTION + _CLOCK :], _PLAN))
            whole = WalkRequest(by_angle, keys[row * (len(keys) > 1)], position[row], velocity[row])
            if len(table) > 1:
                bookmarks.fill(0.0)
            request = walk._part(whole, first, stop)
            status = walk.walk(motion, clock, plan, grids, request, bookmarks)
            if status != walk.DONE:
                return status, row
        return walk.DONE, -1

    table, vectors = np.empty((1, 1)), np.empty((1, 1, 3))
    example = table, np.arange(1), packed_grids(), 0, table, 0, 1, vectors, vectors, table
    return Kernel(walk_rows, example)
