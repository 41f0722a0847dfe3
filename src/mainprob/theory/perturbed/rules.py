"""The constant rows and matrices of an arc's nodes. Along an arc, τ runs from 0 to 1."""

from decimal import Context, Decimal, localcontext
from functools import cache
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.polynomial import chebyshev, legendre

from mainprob.base.arrays import Floats
from mainprob.simd.values import Value, as_value

NODES = 32
Decimals: TypeAlias = Any  # an array of them, whose arithmetic numpy does not type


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
    """Rounded from 32 digits, since a bias of one rounding in a weight drains the energy."""
    with localcontext(Context(prec=32)):
        return _rules()


def _rules() -> tuple[NodeValues, Matrices]:
    x: Decimals = np.array([Decimal(root) for root in legendre.leggauss(NODES)[0]])
    P = _legendre(x)
    x = x - P[NODES] / _slope(x, P)
    P = _legendre(x)
    slope = _slope(x, P)
    tau, weight = (x + 1) / 2, 1 / ((1 - x * x) * slope * slope)
    edges: Decimals = np.append(0 * weight[0], np.cumsum(weight))

    # Row j is for the polynomial l that is 1 at node j and 0 at the others, and column i for node
    # i. As a series l is w Σ (2n + 1) Pₙ(xⱼ) Pₙ(x), and in closed form P(x) / (P′(xⱼ) (x − xⱼ)).
    rise = (P[1:] - np.vstack([-P[0], P[:NODES]])) / 2  # (2n + 1) ∫ Pₙ dτ
    half = (P[:NODES] * weight).T @ rise[:NODES, : NODES // 2]
    once = np.hstack([half, (weight[:, None] - half[::-1])[:, ::-1]])  # the nodes are symmetric
    apart = tau - tau[:, None]
    twice = apart * once - rise[NODES] / ((4 * NODES + 2) * slope[:, None])
    slopes = slope / (slope[:, None] * (apart + np.eye(NODES, dtype=object)))
    np.fill_diagonal(slopes, 2 * x / (1 - x * x))
    at_edges = _legendre(2 * edges - 1)[NODES] / (2 * slope[:, None] * (edges - tau[:, None]))

    mean = _doubles(once) / _doubles(tau)
    to_series = np.linalg.inv(chebyshev.chebvander(_doubles(x), NODES - 1)).T
    rows = NodeValues(
        tau=tau,
        weight=weight,
        lever=weight * (1 - tau),
        even=as_value(np.linspace(0, 1, NODES)),
        barycentric=1 / slope,
        cell_start=edges[:-1],
        in_cell=(tau - edges[:-1]) / weight,
        last_term=(2 * NODES - 1) * P[NODES - 1] * weight,
        next_to_last_term=(2 * NODES - 3) * P[NODES - 2] * weight,
    )
    once, twice, slopes, at_edges = map(_doubles, (once, twice, slopes, at_edges))
    matrices = Matrices(
        once=once,
        twice=twice,
        slope=slopes,
        at_cell_start=at_edges[:, :-1],
        at_cell_end=at_edges[:, 1:],
        shares=mean.T / _doubles(weight),
        position_series=(twice / _doubles(tau * tau)) @ to_series,
        velocity_series=mean @ to_series,
    )
    return NodeValues._make(map(_doubles, rows)), Matrices._make(map(_doubles, matrices))


def _legendre(x: Decimals) -> Decimals:
    """Pₙ(x), for n up to `NODES` + 1."""
    P = [x * 0 + 1, x]
    for n in range(1, NODES + 1):
        P.append(((2 * n + 1) * x * P[n] - n * P[n - 1]) / (n + 1))
    return np.array(P)


def _slope(x: Decimals, P: Decimals) -> Decimals:
    """Of the polynomial whose roots are the nodes."""
    return NODES * (P[NODES - 1] - x * P[NODES]) / (1 - x * x)


def _doubles(values: Decimals) -> Floats:
    return np.ascontiguousarray(values, np.float64)
