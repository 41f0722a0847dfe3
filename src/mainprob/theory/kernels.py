"""How the kernels of the J2 methods write their states."""

from collections.abc import Sequence
from functools import cache
from typing import Any

import numpy as np

from mainprob.aliases import Floats
from mainprob.simd.jit import LANES, Kernel, borrow, vector_code
from mainprob.simd.lanes import Index, Lanes, Memory, Tracer, flattened, rebuilt
from mainprob.simd.values import Value
from mainprob.theory import full
from mainprob.theory.angles import less_circles
from mainprob.theory.conic import (
    Conic,
    conic_from_components,
    conic_from_wrapped,
    conic_table,
    element_values,
)
from mainprob.theory.motion import Motion, motion_of
from mainprob.theory.sgp4 import KERNEL_TIMES, Sgp4Terms, position_at


def store_states(
    tracer: Tracer, seconds: Memory, position: Memory, velocity: Memory, solve: Any
) -> Lanes:
    """Apply `solve` along the times. A state not found has x = NaN, and makes the result 1."""

    def block(first: Index, missed: Lanes) -> Any:
        count = seconds.shape[0] - first
        for out in (position, velocity):
            out.prefetch(first * 3, 3 * tracer.width)
        values, found = solve(seconds.load_some(first, count))
        position.store_some(first, count, (tracer.where(found, values[0], np.nan), *values[1:3]))
        velocity.store_some(first, count, values[3:])
        return [tracer.where(found, missed, 1.0)]

    return tracer.loop(seconds.shape[0], block, [0.0], step=tracer.width)[0]


# --- Kernels of method `full`.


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
def full_kernel(long: bool) -> Kernel:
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
    return full_kernel(False)


def long_kernel() -> Kernel:
    return full_kernel(True)


# --- The kernel that starts many orbits.


_OWN_MOTION = (
    "J",
    "S",
    "alpha",
    "root_alpha",
    "n",
    "speed",
    "frequency",
)  # the rest is the conic's


@vector_code()
def _conics(tracer: Tracer, elements: Sequence[Memory], out: Memory) -> Lanes:
    """Over 0 if some orbit needs the extra digits of `conic_from_degrees`."""
    size = out.shape[1]

    def block(first: Index, unusual: Lanes) -> list[Lanes]:
        given: Any = [values.load_some(first, size - first) for values in elements]
        p, e, i, *angles = given
        raan, argp, f = map(less_circles, angles)
        conic: Any = conic_from_wrapped(p, e, i, raan, less_circles(argp + f), f)
        for field, value in enumerate(conic):
            out.store_some(size * field + first, size - first, [value])
        huge = np.abs(angles[0]) + np.abs(angles[1]) + np.abs(angles[2]) > 1e9
        return [tracer.where(huge | ((e > 1.01) & (conic.u < 0.1 * e)), 1.0, unusual)]

    return tracer.loop(size, block, [0.0], step=LANES)[0]


@vector_code()
def _motions(tracer: Tracer, conics: Memory, mu: Any, oblateness: Any, out: Memory) -> None:
    size = out.shape[1]

    def block(first: Index) -> None:
        rows = range(len(Conic._fields))
        conic = Conic._make(conics.load_some(size * row + first, size - first) for row in rows)
        motion = motion_of(conic, mu, oblateness)
        for row, field in enumerate(_OWN_MOTION):
            out.store_some(size * row + first, size - first, [getattr(motion, field)])

    tracer.loop(size, block, step=LANES)


@cache
def start_kernel() -> Kernel:
    """Fills `conics` from the elements, if there are any; or else `motions` from `conics`."""

    def start(elements: Any, conics: Any, mu: Any, oblateness: Any, motions: Any) -> Any:
        if len(elements[0]):
            return _conics((elements, conics))
        return _motions((conics, mu, oblateness, motions))

    return Kernel(start, ((np.empty(0),) * 6, np.empty((0, 0)), 1.0, 1.0, np.empty((0, 0))))


def conics_of(elements: Sequence[Floats]) -> Floats | None:
    table = np.empty((len(Conic._fields), len(elements[0])))
    arrays = tuple(np.require(values, np.float64, ("C", "A", "W")) for values in elements)
    return None if start_kernel()(arrays, table, 1.0, 1.0, np.empty((0, 0))) else table


def motions_of(conic: Conic, mu: float, oblateness: float) -> Motion:
    own = np.empty((len(_OWN_MOTION), len(conic.p)))
    start_kernel()((np.empty(0),) * 6, conic_table(conic), mu, oblateness, own)
    return Motion(
        s=conic.s, c=conic.c, raan=conic.raan, theta0=conic.theta, length=conic.p,
        **dict(zip(_OWN_MOTION, own, strict=True)),
    )  # fmt: skip


# --- The kernel that turns states into elements.


@vector_code()
def _elements(tracer: Tracer, position: Memory, velocity: Memory, mu: Any, out: Memory) -> None:
    rows = position.shape[0]

    def block(first: Index) -> None:
        count = rows - first
        state: Any = [
            vector.load_some(first * 3 + axis, count, stride=3)
            for vector in (position, velocity)
            for axis in range(3)
        ] + [mu]
        for field, value in enumerate(element_values(conic_from_components(*state))):
            out.store_some(rows * field + first, count, [value])

    tracer.loop(rows, block, step=LANES)


@cache
def elements_kernel() -> Kernel:
    """Fills a row of `out` for each field of `element_values`."""

    def elements(position: Any, velocity: Any, mu: Any, out: Any) -> None:
        _elements((position, velocity, mu, out))

    table = np.empty((1, 3))
    return Kernel(elements, (table, table, 1.0, table))


# --- The kernel of SGP4's near-Earth positions.


_TERMS = len(Sgp4Terms._fields)


@vector_code(KERNEL_TIMES)
def _positions(tracer: Tracer, terms: Memory, rows: Memory, seconds: Memory, out: Memory) -> None:
    def one_set(at: Index) -> None:
        first = rows.index(at) * _TERMS
        given = Sgp4Terms[Value](*(terms.spread(first + field) for field in range(_TERMS)))
        for axis, values in enumerate(position_at(given, seconds.load(at * KERNEL_TIMES) / 60)):
            out.store((at * 3 + axis) * KERNEL_TIMES, values)

    tracer.loop(rows.shape[0], one_set)


@cache
def sgp4_kernel() -> Kernel:
    """Fills `out`, of shape (rows, 3, KERNEL_TIMES), from those rows of a table of `Sgp4Terms`."""

    def positions(terms: Any, rows: Any, seconds: Any, out: Any) -> None:
        _positions((terms, rows, seconds, out))

    table = np.empty((1, KERNEL_TIMES))
    return Kernel(positions, (table, np.zeros(1, np.int64), table, np.empty((1, 3, KERNEL_TIMES))))
