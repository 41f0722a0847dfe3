"""The kernels of method `full`, of the conics, and of SGP4's near-Earth positions.

They hold no formulas. Each traces the functions that the numpy path calls, and adds the loops and
the layout in memory. A table has a row for each field and a column for each orbit or state, so that
neighbours fill the lanes of a vector; only SGP4's has a row for each set.

This module imports numba. Import it only once `engine.use_compiled` has agreed to one of its
kernels, which `engine.cache.KERNELS` lists.
"""

from collections.abc import Iterator, Sequence
from functools import cache, partial
from typing import Any

import numpy as np

from mainprob.aliases import Floats
from mainprob.simd.jit import LANES, Kernel, borrow, vector_code
from mainprob.simd.lanes import Index, Lanes, Memory, Tracer
from mainprob.simd.values import Value
from mainprob.theory import full
from mainprob.theory.angles import reduce_degrees
from mainprob.theory.conic import (
    Conic,
    conic_from_components,
    conic_from_wrapped,
    conic_table,
    element_values,
)
from mainprob.theory.motion import Motion, motion_of, store_states
from mainprob.theory.sgp4 import KERNEL_TIMES, Sgp4Terms, position_at

_CONIC_SIZE, _SGP4_SIZE = len(Conic._fields), len(Sgp4Terms._fields)
_MOST_CONSTANTS = 64  # room for the numbers in a `full.Constants`
_FEW_TIMES = LANES // 2  # with fewer times than this, the lanes hold orbits

# The fields of a `Motion` that are not simply those of its conic.
_COMPUTED_FIELDS = ("J", "S", "alpha", "root_alpha", "n", "speed", "frequency")


# Method `full`.


@cache
def full_kernel(long: bool) -> Kernel:
    """Return the kernel of method `full` for one time law.

    It fills the columns `first` to `stop` of the given ascending rows of `position` and `velocity`,
    of shape (orbits, times, 3), and returns whether every state was found. `seconds` has one row,
    or a row for each orbit. The lanes hold times of one orbit, or, for few times, one time of many
    orbits.
    """
    set_up, across_times, across_orbits = _set_up(long), _solver(long, False), _solver(long, True)

    def states(
        conics: Any,
        rows: Any,
        mu: Any,
        oblateness: Any,
        seconds: Any,
        first: Any,
        stop: Any,
        position: Any,
        velocity: Any,
    ) -> Any:
        gathered, table = np.empty((_CONIC_SIZE, LANES)), np.empty((_MOST_CONSTANTS, LANES))
        times, r, v = np.empty(LANES), np.empty((LANES, 3)), np.empty((LANES, 3))
        conics, seconds, position, velocity = borrow((conics, seconds, position, velocity))
        missed, has_row_times = 0.0, int(len(seconds) > 1)
        for base in range(0, len(rows), LANES):
            count = min(LANES, len(rows) - base)
            for lane in range(LANES):
                row = rows[base + min(lane, count - 1)]
                for field in range(_CONIC_SIZE):
                    gathered[field, lane] = conics[field, row]
            set_up((table, gathered, mu, oblateness))
            if stop - first < _FEW_TIMES:
                for column in range(first, stop):
                    for lane in range(LANES):
                        row = rows[base + min(lane, count - 1)]
                        times[lane] = seconds[row * has_row_times, column]
                    missed += across_orbits((table, 0, times, r, v))
                    for lane in range(count):
                        row = rows[base + lane]
                        for axis in range(3):
                            position[row, column, axis] = r[lane, axis]
                            velocity[row, column, axis] = v[lane, axis]
            else:
                for lane in range(count):
                    row = rows[base + lane]
                    t = seconds[row * has_row_times][first:stop]
                    arguments = table, lane, t, position[row][first:stop], velocity[row][first:stop]
                    missed += across_times(arguments)
        return missed == 0

    table, vectors = np.empty((1, 1)), np.empty((1, 1, 3))
    example = table, np.arange(1), 1.0, 1.0, table, 0, 1, vectors, vectors
    return Kernel(states, example, "long" if long else "round")


round_kernel, long_kernel = partial(full_kernel, False), partial(full_kernel, True)


def _set_up(long: bool) -> Any:
    """Make the vector code that fills `table` with the constants of `LANES` orbits."""

    @vector_code(16)  # so many values are alive at once that wider ones would spill
    def set_up(tracer: Tracer, table: Memory, conics: Memory, mu: Any, oblateness: Any) -> None:
        def block(lane: Index) -> None:
            places = (lane + field * LANES for field in range(_CONIC_SIZE))
            constants = full.constants(Conic._make(map(conics.load, places)), mu, oblateness, long)
            for row, value in enumerate(_flattened(constants)):
                table.store(lane + row * LANES, value)

        tracer.loop(Index(tracer, LANES), block, step=tracer.width)

    return set_up


def _solver(long: bool, across_orbits: bool) -> Any:
    """Make the vector code that finds states from that table.

    The lanes hold one time of each orbit if `across_orbits`, and otherwise times of the orbit
    `lane`.
    """

    @vector_code()
    def solve(tracer: Tracer, table: Memory, lane: Index, *arrays: Memory) -> Lanes:
        fetch = table.load if across_orbits else table.spread
        given = _rebuilt(_layout(), (fetch(lane + row * LANES) for row in range(_MOST_CONSTANTS)))
        seconds, position, velocity = arrays
        return store_states(
            tracer, seconds, position, velocity, lambda t: full.state_at(given, t, long)
        )

    return solve


@cache
def _layout() -> full.Constants:
    """Return the constants of an arbitrary orbit, for the shape of their tuples."""
    one = np.ones(())
    layout = full.constants(Conic(*[one / 4] * _CONIC_SIZE), one, one * 0, False)
    assert len(_flattened(layout)) <= _MOST_CONSTANTS
    return layout


def _flattened(nested: Any) -> list[Any]:
    """List the values of nested tuples, depth first."""
    if not isinstance(nested, tuple):
        return [nested]
    return [value for part in nested for value in _flattened(part)]


def _rebuilt(template: Any, values: Iterator[Any]) -> Any:
    """Put flattened values back into nested named tuples like those of `template`."""
    if not isinstance(template, tuple):
        return next(values)
    return type(template)(*(_rebuilt(part, values) for part in template))


# The start of many orbits: their conics, and the constants of their motion.


def conics_of(elements: Sequence[Floats]) -> Floats | None:
    """Return the table of conics for p, e, and i, raan, argp and true anomaly in degrees.

    Returns None if an orbit is near an asymptote or has a huge angle, and so must be left to numpy.
    """
    table = np.empty((_CONIC_SIZE, len(elements[0])))
    arrays = tuple(np.require(values, np.float64, ("C", "A", "W")) for values in elements)
    return None if start_kernel()(arrays, table, 1.0, 1.0, np.empty((0, 0))) else table


def motions_of(conic: Conic, mu: float, oblateness: float) -> Motion:
    """Return what `motion_of` does, for a conic of many orbits."""
    computed = np.empty((len(_COMPUTED_FIELDS), len(conic.p)))
    start_kernel()((np.empty(0),) * 6, conic_table(conic), mu, oblateness, computed)
    return Motion(
        s=conic.s,
        c=conic.c,
        raan=conic.raan,
        theta0=conic.theta,
        length=conic.p,
        **dict(zip(_COMPUTED_FIELDS, computed, strict=True)),
    )


@cache
def start_kernel() -> Kernel:
    """Return the kernel that fills `conics` from elements, or given none, `motions` from `conics`.

    For a catalogue at one instant, numpy would take longer over these than `full` does over the
    states.
    """

    def start(elements: Any, conics: Any, mu: Any, oblateness: Any, motions: Any) -> Any:
        if len(elements[0]):
            return _conics((elements, conics))
        return _motions((conics, mu, oblateness, motions))

    return Kernel(start, ((np.empty(0),) * 6, np.empty((0, 0)), 1.0, 1.0, np.empty((0, 0))))


@vector_code()
def _conics(tracer: Tracer, elements: Sequence[Memory], out: Memory) -> Lanes:
    """Fill a table of conics. Gives over 0 if one needs the digits of `conic_from_degrees`."""
    size = out.shape[1]

    def block(first: Index, unusual: Lanes) -> list[Lanes]:
        given: Any = [values.load_some(first, size - first) for values in elements]
        p, e, i, *angles = given
        raan, argp, f = map(reduce_degrees, angles)
        conic: Any = conic_from_wrapped(p, e, i, raan, reduce_degrees(argp + f), f)
        for field, value in enumerate(conic):
            out.store_some(size * field + first, size - first, [value])
        huge = np.abs(angles[0]) + np.abs(angles[1]) + np.abs(angles[2]) > 1e9
        return [tracer.where(huge | ((e > 1.01) & (conic.u < 0.1 * e)), 1.0, unusual)]

    return tracer.loop(size, block, [0.0], step=LANES)[0]


@vector_code()
def _motions(tracer: Tracer, conics: Memory, mu: Any, oblateness: Any, out: Memory) -> None:
    """Fill a row of `out` for each of `_COMPUTED_FIELDS`."""
    size = out.shape[1]

    def block(first: Index) -> None:
        rows = range(_CONIC_SIZE)
        conic = Conic._make(conics.load_some(size * row + first, size - first) for row in rows)
        motion = motion_of(conic, mu, oblateness)
        for row, field in enumerate(_COMPUTED_FIELDS):
            out.store_some(size * row + first, size - first, [getattr(motion, field)])

    tracer.loop(size, block, step=LANES)


# Osculating elements from states.


@cache
def elements_kernel() -> Kernel:
    """Return the kernel that fills a row of `out` for each of the `element_values`."""

    def elements(position: Any, velocity: Any, mu: Any, out: Any) -> None:
        _elements((position, velocity, mu, out))

    table = np.empty((1, 3))
    return Kernel(elements, (table, table, 1.0, table))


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


# SGP4's near-Earth positions.


@cache
def sgp4_kernel() -> Kernel:
    """Return the kernel of `sgp4.position_at`.

    It fills `out`, of shape (rows, 3, KERNEL_TIMES), from the given rows of a table of `Sgp4Terms`.
    """

    def positions(terms: Any, rows: Any, seconds: Any, out: Any) -> None:
        _positions((terms, rows, seconds, out))

    table = np.empty((1, KERNEL_TIMES))
    return Kernel(positions, (table, np.zeros(1, np.int64), table, np.empty((1, 3, KERNEL_TIMES))))


@vector_code(KERNEL_TIMES)
def _positions(tracer: Tracer, terms: Memory, rows: Memory, seconds: Memory, out: Memory) -> None:
    def element_set(at: Index) -> None:
        first = rows.index(at) * _SGP4_SIZE
        given = Sgp4Terms[Value](*(terms.spread(first + field) for field in range(_SGP4_SIZE)))
        for axis, values in enumerate(position_at(given, seconds.load(at * KERNEL_TIMES) / 60)):
            out.store((at * 3 + axis) * KERNEL_TIMES, values)

    tracer.loop(rows.shape[0], element_set)
