"""Kernels of method `full`."""

from functools import cache
from typing import Any

import numpy as np

from mainprob.simd.jit import LANES, Kernel, vector_code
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
    @vector_code()
    def set_up(tracer: Tracer, table: Memory, conics: Memory, mu: Any, oblateness: Any) -> None:
        conic = Conic._make(conics.load(n * LANES) for n in range(_CONIC_SIZE))
        for row, value in enumerate(flattened(full.constants(conic, mu, oblateness, long))):
            table.store(row * LANES, value)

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
    """Fills columns `first` to `stop` of the given rows; true if every state was found.

    The lanes hold times of one orbit, or, for few times, one time of many orbits.
    """

    def states(
        conics: Any, rows: Any, mu: Any, oblateness: Any, seconds: Any,
        first: Any, stop: Any, position: Any, velocity: Any,
    ) -> Any:  # fmt: skip
        gathered, table = np.empty((_CONIC_SIZE, LANES)), np.empty((_MOST_CONSTANTS, LANES))
        times, r, v = np.empty(LANES), np.empty((LANES, 3)), np.empty((LANES, 3))
        missed, own_times = 0.0, int(len(seconds) > 1)
        for base in range(0, len(rows), LANES):
            count = min(LANES, len(rows) - base)
            for field in range(_CONIC_SIZE):
                for lane in range(LANES):
                    gathered[field, lane] = conics[field, rows[base + min(lane, count - 1)]]
            if long:
                _set_up_long((table, gathered, mu, oblateness))
            else:
                _set_up_round((table, gathered, mu, oblateness))
            if stop - first < _FEW_TIMES:
                for column in range(first, stop):
                    for lane in range(count):
                        times[lane] = seconds[rows[base + lane] * own_times, column]
                    for lane in range(count, LANES):
                        times[lane] = times[count - 1]
                    if long:
                        missed += _long_orbits((table, 0, times, r, v))
                    else:
                        missed += _round_orbits((table, 0, times, r, v))
                    for lane in range(count):
                        for axis in range(3):
                            position[rows[base + lane], column, axis] = r[lane, axis]
                            velocity[rows[base + lane], column, axis] = v[lane, axis]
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
