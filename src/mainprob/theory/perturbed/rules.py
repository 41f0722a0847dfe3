"""The constant rows and matrices of an arc's nodes. Along an arc, τ runs from 0 to 1."""

from functools import cache
from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial import chebyshev, legendre

from mainprob.base.arrays import Floats
from mainprob.simd.values import Value, as_value

NODES = 32


class NodeValues(NamedTuple):
    """A value for each node."""

    tau: Value
    weight: Value  # of Gauss's rule
    lever: Value  # weight × (1 − τ), which integrates twice
    even: Value  # from 0 to 1 in equal steps
    barycentric: Value
    cell_start: Value  # each node has a cell as wide as its weight
    in_cell: Value  # where in its cell it lies, from 0 to 1
    last_term: Value  # these two give the highest Legendre coefficients
    next_to_last_term: Value


class Matrices(NamedTuple):
    """Each multiplies a row of values at the nodes from the right."""

    once: Floats  # the integral from 0 to each node
    twice: Floats
    slope: Floats
    at_cell_start: Floats
    at_cell_end: Floats
    shares: Floats  # from τ × the Lagrange basis at τ, to the share of each weight before τ
    position_series: Floats  # to the Chebyshev coefficients of the second integral over τ²
    velocity_series: Floats  # and of the first over τ


@cache
def rules() -> tuple[NodeValues, Matrices]:
    """Worked out in long doubles, since a bias of one rounding in a weight drains the energy."""
    x: Any = legendre.leggauss(NODES)[0].astype(np.longdouble)
    unit = np.eye(NODES + 1, dtype=np.longdouble)
    for _ in range(2):
        slope = legendre.legval(x, legendre.legder(unit[NODES]))
        x -= legendre.legval(x, unit[NODES]) / slope
    tau, weight = (x + 1) / 2, 1 / ((1 - x) * (1 + x) * slope**2)
    # Column j is the Legendre series of the polynomial that is 1 at node j and 0 at the others.
    basis = (2 * np.arange(NODES)[:, None] + 1) * legendre.legvander(x, NODES - 1).T * weight

    def at(places: Any, series: Any = basis) -> Any:
        return legendre.legval(2 * places - 1, series)

    once, twice = (at(tau, legendre.legint(basis, n, lbnd=-1, scl=0.5)) for n in (1, 2))
    edges: Any = np.append(0, np.cumsum(weight))
    to_series = np.linalg.inv(chebyshev.chebvander(x.astype(np.float64), NODES - 1)).T
    rows = NodeValues(
        tau=tau,
        weight=weight,
        lever=weight * (1 - tau),
        even=as_value(np.linspace(0, 1, NODES)),
        barycentric=1 / slope,
        cell_start=edges[:-1],
        in_cell=(tau - edges[:-1]) / weight,
        last_term=basis[-1],
        next_to_last_term=basis[-2],
    )
    matrices = Matrices(
        once=once,
        twice=twice,
        slope=at(tau, legendre.legder(basis, scl=2)),
        at_cell_start=at(edges[:-1]),
        at_cell_end=at(edges[1:]),
        shares=(once / tau).T / weight,
        position_series=(twice / tau**2) @ to_series,
        velocity_series=(once / tau) @ to_series,
    )
    return NodeValues._make(map(_doubles, rows)), Matrices._make(map(_doubles, matrices))


def _doubles(values: Any) -> Floats:
    return np.ascontiguousarray(values, np.float64)
