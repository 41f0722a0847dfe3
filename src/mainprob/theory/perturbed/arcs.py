"""Lay arcs for several orbits, and read states off them, in numpy. `kernel` does the same.

`states` has an `IntegratorState` for each orbit, and `arcs` has shape (orbits, room, ARC_SIZE).
"""

from collections.abc import Iterable
from typing import cast

import numpy as np
from numpy.polynomial import chebyshev

from mainprob.base.arrays import Floats, Ints, Mask
from mainprob.simd.values import Value, as_array, as_value
from mainprob.theory.perturbed import arc
from mainprob.theory.perturbed.arc import (
    ACCELERATION,
    LENGTH,
    POSITION,
    START,
    STOP,
    VELOCITY,
    IntegratorState,
)
from mainprob.theory.perturbed.model import Model, Spacecraft, Tables
from mainprob.theory.perturbed.nodes import Nodes
from mainprob.theory.perturbed.rules import NODES, rules, tau_at

TIME, STATUS = map(IntegratorState._fields.index, ("time", "status"))
_ROWS_A_BLOCK = 1024


def walk(
    model: Model, tables: Tables, fleet: Floats, sign: float, stops: Floats, states: Floats,
    arcs: Floats, counts: Ints, keys: Floats, turns: Floats, position: Floats, velocity: Floats,
) -> None:  # fmt: skip
    """Move each state on until it is past its stop, its orbit has ended, or there is no room.

    Then fill in the states at those of the ascending times in `keys` that lie on the arcs. There
    is one row of times for all the orbits, or a row for each. An orbit's states are multiplied from
    the right by its matrix in `turns`.
    """
    nodes = Nodes(tables)
    while True:
        going = (states[:, STATUS] == arc.FLYING) & (sign * states[:, TIME] <= sign * stops)
        rows = np.flatnonzero(going & (counts < arcs.shape[1]))
        if not rows.size:
            return _read(arcs, counts, keys, turns, position, velocity)
        spacecraft, state = (
            Spacecraft.of(fleet[rows].T[..., None]),
            IntegratorState._make(states[rows].T[..., None]),
        )
        found = arc.step(nodes, model, spacecraft, state, as_value(sign))
        states[rows] = _columns(found.state)
        arcs[rows, counts[rows], : len(found.head)] = _columns(found.head)
        arcs[rows, counts[rows], ACCELERATION:] = _columns(found.acceleration)
        counts[rows] += cast(Mask, found.accepted)[:, 0]


def _columns(values: Iterable[Value]) -> Floats:
    return np.hstack([as_array(value) for value in values])


def _read(
    arcs: Floats, counts: Ints, keys: Floats, turns: Floats, position: Floats, velocity: Floats
) -> None:
    for row in np.flatnonzero(counts).tolist():
        own, times = arcs[row, : counts[row]], keys[row if len(keys) > 1 else 0]
        own = own if own[0, LENGTH] > 0 else own[::-1]
        lows = np.minimum(own[:, START], own[:, STOP])
        first, stop = np.searchsorted(times, [lows[0], max(own[-1, START], own[-1, STOP])])
        for low in range(first, stop, _ROWS_A_BLOCK):
            block = slice(low, min(low + _ROWS_A_BLOCK, stop))
            used, which = np.unique(
                np.searchsorted(lows, times[block], "right") - 1, return_inverse=True
            )
            for out, vectors in zip(
                (position, velocity), _states(own[used], which, times[block]), strict=True
            ):
                out[row, block] = (vectors[..., None] * turns[row]).sum(axis=1)


def _states(arcs: Floats, which: Ints, times: Floats) -> tuple[Floats, Floats]:
    matrices, acceleration = rules()[1], arcs[:, ACCELERATION:].reshape(-1, 3, NODES)
    head = arcs[which, :ACCELERATION]
    r0, v0 = head[:, POSITION : POSITION + 3], head[:, VELOCITY : VELOCITY + 3]
    elapsed = (times - head[:, START])[:, None]
    h = head[:, LENGTH, None]
    tau = as_array(tau_at(as_value(elapsed / h)))
    basis = chebyshev.chebvander(2 * tau - 1, NODES - 1).copy()
    bend, gain = (
        ((acceleration @ matrix)[which] * basis).sum(axis=2)
        for matrix in (matrices.position_series, matrices.velocity_series)
    )
    return r0 + (elapsed * v0 + h * h * tau * bend), v0 + h * tau * gain
