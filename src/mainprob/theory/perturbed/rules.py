"""The constant rows and matrices of an arc's nodes.

Along an arc τ runs from 0 to 1, and the nodes are Gauss's in τ. Those crowd towards the ends, and
would sample the field too coarsely in the middle. So the time runs more slowly than τ there, by a
polynomial that spreads the nodes (Hale and Trefethen, 2008).
"""

from decimal import Context, Decimal, localcontext
from functools import cache
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.polynomial import chebyshev, legendre

from mainprob.base.arrays import Floats
from mainprob.simd.flow import polynomial
from mainprob.simd.values import Value, as_value

NODES = 32
_STRETCH = (25 / 32, 2 / 32, 5 / 32)  # of x, x³ and x⁵, where the time and x run from −1 to 1
Decimals: TypeAlias = Any  # an array of them, whose arithmetic numpy does not type


class NodeValues(NamedTuple):
    """A value for each node."""

    tau: Value
    weight: Value  # of Gauss's rule
    time: Value  # as a share of the arc's length
    duration: Value  # the weight in that time, which integrates over the arc
    lever: Value  # duration × (1 − time), which integrates twice
    even: Value  # from 0 to 1 in equal steps
    barycentric: Value
    cell_start: Value  # each node has a cell as wide as its weight
    in_cell: Value  # where in its cell it lies, from 0 to 1
    last_term: Value  # these two give the highest Legendre coefficients
    next_to_last_term: Value


class Matrices(NamedTuple):
    """Each multiplies a row of values at the nodes from the right."""

    once: Floats  # the integral in time from 0 to each node
    twice: Floats
    slope: Floats
    at_cell_start: Floats
    at_cell_end: Floats
    shares: Floats  # from τ × the Lagrange basis at τ, to the share of each weight before τ
    position_series: Floats  # to the Chebyshev coefficients in τ of the second integral over τ
    velocity_series: Floats  # and of the first over τ


def time_at(tau: Value) -> Value:
    x = 2 * tau - 1
    return 0.5 + 0.5 * x * polynomial(x * x, _STRETCH)


def tau_at(time: Value) -> Value:
    """The inverse of `time_at`, by as many of Newton's steps as reach the rounding."""
    x = wanted = 2 * time - 1
    slopes = [(2 * n + 1) * coefficient for n, coefficient in enumerate(_STRETCH)]
    for _ in range(4):
        x = x - (x * polynomial(x * x, _STRETCH) - wanted) / polynomial(x * x, slopes)
    return 0.5 + 0.5 * x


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
    first, third, fifth = map(Decimal, _STRETCH)
    time = (1 + first * x + third * x**3 + fifth * x**5) / 2
    rate = first + 3 * third * x**2 + 5 * fifth * x**4
    duration = weight * rate

    # Row j is for the polynomial that is 1 at node j and 0 at the others, and column i for node i.
    # As a series it is w Σ (2n + 1) Pₙ(xⱼ) Pₙ(x). The nodes are symmetric, so half of them will do.
    rise = (P[1:] - np.vstack([-P[0], P[: NODES - 1]])) / 2  # (2n + 1) ∫ Pₙ dτ
    half = (P[:NODES] * duration).T @ rise[:, : NODES // 2]
    once = np.hstack([half, np.flip(duration[:, None] - half)])
    half = once @ half
    mirrored = half + duration[:, None] * (time[:, None] - time[: NODES // 2])
    once, twice = _doubles(once), _doubles(np.hstack([half, np.flip(mirrored)]))

    # The others move no orbit, so doubles will do. In closed form it is P(x)/(P′(xⱼ) (x − xⱼ)).
    nodes, slopes, ends = _doubles(tau), _doubles(slope)[:, None], _doubles(edges)
    slopes_at_nodes = slopes.T / (slopes * (nodes - nodes[:, None] + np.eye(NODES)))
    np.fill_diagonal(slopes_at_nodes, _doubles(2 * x / (1 - x * x)))
    at_edges = _doubles(_legendre(2 * edges - 1)[NODES]) / (2 * slopes * (ends - nodes[:, None]))
    to_series = np.linalg.inv(chebyshev.chebvander(_doubles(x), NODES - 1)).T
    rows = NodeValues(
        tau=tau,
        weight=weight,
        time=time,
        duration=duration,
        lever=duration * (1 - time),
        even=as_value(np.linspace(0, 1, NODES)),
        barycentric=1 / slope,
        cell_start=edges[:-1],
        in_cell=(tau - edges[:-1]) / weight,
        last_term=(2 * NODES - 1) * P[NODES - 1] * weight,
        next_to_last_term=(2 * NODES - 3) * P[NODES - 2] * weight,
    )
    matrices = Matrices(
        once=once,
        twice=twice,
        slope=slopes_at_nodes,
        at_cell_start=at_edges[:, :-1],
        at_cell_end=at_edges[:, 1:],
        shares=(once / nodes).T / _doubles(duration),
        position_series=(twice / nodes) @ to_series,
        velocity_series=(once / nodes) @ to_series,
    )
    return NodeValues._make(map(_doubles, rows)), Matrices._make(map(_doubles, matrices))


def _legendre(x: Decimals) -> Decimals:
    """Pₙ(x), for n up to `NODES`."""
    P = [x * 0 + 1, x]
    for n in range(1, NODES):
        P.append(((2 * n + 1) * x * P[n] - n * P[n - 1]) / (n + 1))
    return np.array(P)


def _slope(x: Decimals, P: Decimals) -> Decimals:
    """Of the polynomial whose roots are the nodes."""
    return NODES * (P[NODES - 1] - x * P[NODES]) / (1 - x * x)


def _doubles(values: Decimals) -> Floats:
    return np.ascontiguousarray(values, np.float64)
