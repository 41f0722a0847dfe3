"""The constant rows and matrices of an arc's nodes. Along an arc, τ runs from 0 to 1."""

from functools import cache
from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial import chebyshev, legendre

from mainprob.base.arrays import Floats

NODES = 32


class NodeValues(NamedTuple):
    """A value for each node."""

    tau: Any
    weight: Any  # of Gauss's rule
    lever: Any  # weight × (1 − τ), which integrates twice
    even: Any  # from 0 to 1 in equal steps
    barycentric: Any
    cell_start: Any  # each node has a cell as wide as its weight
    in_cell: Any  # where in its cell it lies, from 0 to 1
    last_term: Any  # these two give the highest Legendre coefficients
    next_to_last_term: Any


class Matrices(NamedTuple):
    """Each multiplies a row of values at the nodes from the right."""

    once: Any  # the integral from 0 to each node
    twice: Any
    slope: Any
    at_cell_start: Any
    at_cell_end: Any
    shares: Any  # from τ × the Lagrange basis at τ, to the share of each weight before τ
    position_series: Any  # to the Chebyshev coefficients of the second integral over τ²
    velocity_series: Any  # and of the first over τ


@cache
def rules() -> tuple[NodeValues, Matrices]:
    """Worked out in long doubles, since a bias of one rounding in a weight drains the energy."""
    x = legendre.leggauss(NODES)[0].astype(np.longdouble)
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
    edges = np.append(0, np.cumsum(weight))
    to_series = np.linalg.inv(chebyshev.chebvander(x.astype(np.float64), NODES - 1)).T
    rows = NodeValues(
        tau=tau,
        weight=weight,
        lever=weight * (1 - tau),
        even=np.linspace(0, 1, NODES),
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
