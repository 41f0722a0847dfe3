"""Kernels of method `full`."""

from functools import cache
from typing import Any

import numpy as np

from mainprob.simd.jit import LANES, Kernel, borrow, vector_code
from mainprob.simd.lanes import Index, Lanes, Tracer, flattened, rebuilt
from mainprob.simd.memory import Memory
from mainprob.theory.first_order import full
from mainprob.theory.storing import store_states
from mainprob.theory.twobody.conic import Conic

_CONIC_SIZE = len(Conic._fields)
_MOST_CONSTANTS = 64
_FEW_TIMES = LANES // 2


@cache
def _layout() -> full.Constants:
    """Any orbit's constants, for the shape of their tuples."""
    one = np.ones(())
    layout = full.constants(Conic(*[one / 4] * _CONIC_SIZE), one, one * 0, False)
    assert len(flattened(layout)) <= _MOST_CONSTANTS
    return layout


def _set_up(long: bool) -> Any:
    @vector_code(16)  # so many values are alive at once that wider ones would spill
    def set_up(tracer: Tracer, table: Memory, conics: Memory, first: Index, *body: Any) -> None:
        mu, oblateness = body

        def block(lane: Index) -> None:
            places = (conics.shape[1] * field + first + lane for field in range(_CONIC_SIZE))
            constants = full.constants(Conic._make(map(conics.load, places)), mu, oblateness, long)
            for row, value in enumerate(flattened(constants)):
                table.store(lane + row * LANES, value)

        tracer.loop(Index(tracer, LANES), block, step=tracer.width)

    return set_up


def _solver(long: bool, across_orbits: bool) -> Any:
    @vector_code()
    def solve(tracer: Tracer, table: Memory, lane: Index, *arrays: Memory) -> Lanes:
        fetch = table.load if across_orbits else table.spread
        given = rebuilt(_layout(), (fetch(lane + row * LANES) for row in range(_MOST_CONSTANTS)))
        seconds, position, velocity = arrays
        return store_states(
            tracer, seconds, position, velocity, lambda t: full.state_at(given, t, long)
        )

    return solve


_set_up_round, _set_up_long = _set_up(False), _set_up(True)
_round_times, _long_times = _solver(False, False), _solver(True, False)
_round_orbits, _long_orbits = _solver(False, True), _solver(True, True)


@cache
def kernel(long: bool) -> Kernel:
    """Fills columns `first` to `stop` of the given ascending rows; true if every state was found.

    The lanes hold times of one orbit, or, for few times, one time of many orbits.
    """

    def states(
        conics: Any, rows: Any, mu: Any, oblateness: Any, seconds: Any,
        first: Any, stop: Any, position: Any, velocity: Any,
    ) -> Any:  # fmt: skip
        gathered, table = np.empty((_CONIC_SIZE, LANES)), np.empty((_MOST_CONSTANTS, LANES))
        times, r, v = np.empty(LANES), np.empty((LANES, 1, 3)), np.empty((LANES, 1, 3))
        arrays = conics, seconds, position, velocity
        conics, seconds, position, velocity = borrow(arrays)
        missed, own_times = 0.0, int(len(seconds) > 1)
        for base in range(0, len(rows), LANES):
            count, lowest = min(LANES, len(rows) - base), rows[base]
            # Neighbours are read where they lie, and at one time each written there too.
            adjacent = rows[base + count - 1] - lowest == count - 1 == LANES - 1
            if not adjacent:
                for lane in range(LANES):
                    row = rows[base + min(lane, count - 1)]
                    for field in range(_CONIC_SIZE):
                        gathered[field, lane] = conics[field, row]
            source = conics if adjacent else gathered
            if long:
                _set_up_long((table, source, lowest if adjacent else 0, mu, oblateness))
            else:
                _set_up_round((table, source, lowest if adjacent else 0, mu, oblateness))
            if stop - first < _FEW_TIMES:
                in_place = adjacent and position.shape[1] == 1
                to_r, to_v = (position[lowest:], velocity[lowest:]) if in_place else (r, v)
                for column in range(first, stop):
                    for lane in range(LANES):
                        times[lane] = seconds[0, column]
                    for lane in range(LANES * own_times):
                        times[lane] = seconds[rows[base + min(lane, count - 1)], column]
                    if long:
                        missed += _long_orbits((table, 0, times, to_r, to_v))
                    else:
                        missed += _round_orbits((table, 0, times, to_r, to_v))
                    for lane in range(0 if in_place else count):
                        row = rows[base + lane]
                        for axis in range(3):
                            position[row, column, axis] = r[lane, 0, axis]
                            velocity[row, column, axis] = v[lane, 0, axis]
            else:
                for lane in range(count):
                    row = rows[base + lane]
                    t = seconds[row * own_times][first:stop]
                    arguments = (
                        table,
                        lane,
                        t,
                        position[row][first:stop],
                        velocity[row][first:stop],
                    )
                    if long:
                        missed += _long_times(arguments)
                    else:
                        missed += _round_times(arguments)
        return missed == 0

    table, vectors = np.empty((1, 1)), np.empty((1, 1, 3))
    example = table, np.arange(1), 1.0, 1.0, table, 0, 1, vectors, vectors
    return Kernel(states, example, "long" if long else "round")


def round_kernel() -> Kernel:
    return kernel(False)


def long_kernel() -> Kernel:
    return kernel(True)
