"""The kernel of method `perturbed`: `arcs.walk`, an orbit at a time."""

from collections.abc import Iterable
from functools import cache
from typing import Any

import numpy as np

from mainprob.simd.jit import Kernel, vector_code
from mainprob.simd.lanes import Index, Lanes, Tracer
from mainprob.simd.memory import Memory
from mainprob.simd.uniform import Uniform
from mainprob.simd.values import Value
from mainprob.theory.perturbed import arc
from mainprob.theory.perturbed.arc import (
    ACCELERATION,
    FLYING,
    LENGTH,
    POSITION,
    START,
    STOP,
    VELOCITY,
    IntegratorState,
)
from mainprob.theory.perturbed.arcs import STATUS, TIME
from mainprob.theory.perturbed.model import NO_TABLES, SPACECRAFT_SIZE, Model, Spacecraft, Tables
from mainprob.theory.perturbed.rules import NODES, tau_at
from mainprob.theory.perturbed.traced_nodes import TracedNodes, packed_rules
from mainprob.theory.perturbed.vectors import Vector

_ROW_LANES = 8
_TABLES = (*Tables._fields, "rough_atmosphere")


@vector_code(NODES)
def _step(tracer: Tracer, constants: Memory, tables: Any, sign: Lanes, *rows: Memory) -> Lanes:
    """Moves the state and writes the arc. Gives 1 if the arc is accepted."""
    nodes = TracedNodes(tracer, constants, **dict(zip(_TABLES, tables, strict=True)))
    model, spacecraft, state, out = rows

    def numbers(memory: Memory, count: int) -> list[Uniform]:
        return [nodes.same(memory.spread(field)) for field in range(count)]

    found = arc.step(
        nodes,
        Model._make(numbers(model, len(Model._fields))),
        Spacecraft.of(numbers(spacecraft, SPACECRAFT_SIZE)),
        IntegratorState._make(numbers(state, len(IntegratorState._fields))),
        nodes.same(sign),
    )
    for memory, values in ((state, found.state), (out, found.head)):
        for field, value in enumerate(values):
            place = tracer.builder.gep(memory.pointer, [Index(tracer, field).value])
            tracer.builder.store(nodes.same(value).scalar, place)
    for axis, part in enumerate(found.acceleration):
        out.store(ACCELERATION + axis * NODES, part)
    return tracer.where(found.accepted, 1.0, 0.0)


@vector_code(NODES)
def _read(wide: Tracer, constants: Memory, stored: Memory, turn: Memory, *arrays: Memory) -> None:
    """The twin of `arcs._states`, for times that all lie on one arc. It turns the arc, not them."""
    nodes, tracer = TracedNodes(wide, constants), Tracer(wide.builder, _ROW_LANES)

    def turned(code: Tracer, parts: Iterable[Lanes]) -> list[Value]:
        x, y, z = (
            Vector(*(Memory(code, turn.pointer).spread(3 * row + k) for k in range(3)))
            for row in range(3)
        )
        return list(Vector(*parts).out_of((x, y, z)))

    acceleration = turned(wide, (stored.load(ACCELERATION + axis * NODES) for axis in range(3)))
    both = nodes.apply("position_series", *acceleration)
    both += nodes.apply("velocity_series", *acceleration)
    series, head, times, position, velocity = (
        Memory(tracer, memory.pointer) for memory in (nodes.stored(both), stored, *arrays)
    )
    count, h = arrays[0].shape[0], head.spread(LENGTH)
    r0, v0 = (turned(tracer, map(head.spread, range(at, at + 3))) for at in (POSITION, VELOCITY))

    def some_rows(first: Index) -> None:
        elapsed = times.load_some(first, count - first) - head.spread(START)
        tau = tau_at(elapsed * (1 / h))
        x = 2 * tau - 1

        def term(n: Index, now: Lanes, before: Lanes, *sums: Lanes) -> list[Lanes]:
            added = (total + series.spread(n + k * NODES) * now for k, total in enumerate(sums))
            return [(x + x) * now - before, now, *added]

        sums = tracer.loop(Index(tracer, NODES), term, [1.0, x, *[0.0] * 6])[2:]
        moved = [r0[k] + (elapsed * v0[k] + h * h * tau * sums[k]) for k in range(3)]
        position.store_some(first, count - first, moved)
        velocity.store_some(first, count - first, [v0[k] + h * tau * sums[3 + k] for k in range(3)])

    tracer.loop(count, some_rows, step=_ROW_LANES)


def _walk(
    constants: Any, model: Any, tables: Any, fleet: Any, sign: Any, stops: Any, states: Any,
    arcs: Any, counts: Any, keys: Any, turns: Any, position: Any, velocity: Any,
) -> None:  # fmt: skip
    for row in range(len(states)):
        state, own, times = states[row], arcs[row], keys[row * (len(keys) > 1)]
        while state[STATUS] == FLYING and sign * state[TIME] <= sign * stops[row]:
            if counts[row] == len(own):
                break
            arguments = constants, tables, sign, model, fleet[row], state, own[counts[row]]
            counts[row] += _step(arguments) > 0
        first = 0
        for n in range(counts[row]):
            stored = own[n if sign > 0 else counts[row] - 1 - n]
            low, high = min(stored[START], stored[STOP]), max(stored[START], stored[STOP])
            beyond = len(times)
            while first < beyond and times[first] < low:
                middle = (first + beyond) // 2
                first, beyond = (middle + 1, beyond) if times[middle] < low else (first, middle)
            stop = first
            while stop < len(times) and times[stop] < high:
                stop += 1
            if stop > first:
                out = position[row][first:stop], velocity[row][first:stop]
                _read((constants, stored, turns[row], times[first:stop], out[0], out[1]))
            first = stop


def _with_floats(tables: Tables) -> tuple[Any, ...]:
    return (*tables, tables.atmosphere.astype(np.float32))


@cache
def kernel() -> Kernel:
    one, two, three = (np.empty((0,) * dimensions) for dimensions in (1, 2, 3))
    laying = two, 1.0, one, two, three, np.empty(0, np.int64)
    return Kernel(_walk, (one, one, _with_floats(NO_TABLES), *laying, two, three, three, three))


def walk(model: Model, tables: Tables, *arguments: Any) -> None:
    """As `arcs.walk`."""
    kernel()(packed_rules(), np.array(model), _with_floats(tables), *arguments)
