"""The constant rows and matrices of an arc's nodes.

Along an arc τ runs from 0 to 1, and the nodes are Gauss's in τ. Those crowd towards the ends, and
would sample the field too coarsely in the middle. So the time runs more slowly than τ there, by a
polynomial that spreads the nodes (Hale and Trefethen, 2008).
"""

from collections.abc import Sequence
from decimal import Context, Decimal, localcontext
from functools import cache
from typing import Any, NamedTuple, TypeAlias, cast

import numpy as np
from numpy.polynomial import chebyshev, legendre

from mainprob.aliases import Floats, Mask
from mainprob.simd.values import (
    Condition,
    Number,
    Value,
    absolute,
    as_array,
    as_value,
    iterate,
    maximum,
    minimum,
    polynomial,
    sqrt,
    where,
)
from mainprob.theory.perturbed.atmosphere import sum_of_terms
from mainprob.theory.perturbed.harmonics import harmonic_sums
from mainprob.theory.perturbed.model import Tables, Vector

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


# --- What the formulas do across the nodes of an arc, in numpy. `traced_nodes` is the kernel's
# twin.
#
# A value that is the same at every node has shape (orbits, 1).


class Nodes:
    span_an_arc = True  # or else each stands alone, as for a step-by-step integrator

    def __init__(self, tables: Tables) -> None:
        self.tables = tables

    @property
    def rows(self) -> NodeValues:
        return rules()[0]

    def apply(self, matrix: str, *values: Value) -> list[Value]:
        """Each value times one of `rules.Matrices`."""
        # A product for each orbit, so that its rounding does not depend on the other orbits.
        stacked = np.empty((len(as_array(values[0])), len(values), NODES))
        for row, value in enumerate(values):
            stacked[:, row] = as_array(value)
        return list((stacked @ getattr(rules()[1], matrix)).swapaxes(0, 1))

    def roughly_twice(self, *values: Value) -> list[Value]:
        """`apply` for the matrix `twice`, where six digits are enough."""
        return self.apply("twice", *values)

    def total(self, value: Value) -> Value:
        return as_value(as_array(value).sum(axis=1, keepdims=True))

    def largest(self, value: Value) -> Value:
        return as_value(as_array(value).max(axis=1, keepdims=True))

    def everywhere(self, mask: Condition) -> Condition:
        return cast(Condition, cast(Mask, mask).all(axis=1, keepdims=True))

    def same(self, value: Value) -> Value:
        """Says that a value is the same at every node, which spares the kernel some work."""
        return value

    def polynomials(self, table: str, row: Number, x: Value, which: range) -> list[Value]:
        """Some of the polynomials in one row of a table."""
        coefficients = getattr(self.tables, table)[
            np.ravel(as_array(row)).astype(np.intp), which.start : which.stop
        ]
        places = as_array(x)
        powers = np.empty((len(places), coefficients.shape[2], places.shape[1]))
        powers[:, 0], powers[:, 1:] = 1, places[:, None]
        return list((coefficients @ np.cumprod(powers, axis=1)).swapaxes(0, 1))

    def log_density(self, x: Value, factors: Sequence[Number], rough: Condition | bool) -> Value:
        """See `atmosphere.sum_of_terms`. Where it is `rough`, four digits are enough."""
        return sum_of_terms(x, factors)

    def harmonics(
        self,
        inverted: Vector,
        ratio2: Value,
        degree: Number,
        order: Number,
        rough: Condition | bool,
    ) -> tuple[Vector, Value]:
        """See `harmonic_sums`. Where it is `rough`, six digits are enough."""
        *point, degrees, orders = map(as_array, (*inverted, ratio2, degree, order))
        sums = harmonic_sums(self.tables.field, point, degrees, int(orders))
        *gradient, weighted = map(as_value, sums)
        return Vector(*gradient), weighted

    def smallest(self, value: Value) -> Value:
        return -self.largest(-value)


# --- Where on an arc a smooth function changes sign, between the nodes too.


NOWHERE = 2.0


class Crossings:
    """Each node looks after its own cell: `falls` and `rises` hold a τ there, or `NOWHERE`."""

    def __init__(self, nodes: Nodes, values: Value) -> None:
        self.nodes, self.values, rows = nodes, values, nodes.rows
        (first,), (last,) = nodes.apply("at_cell_start", values), nodes.apply("at_cell_end", values)
        (self.slopes,) = nodes.apply("slope", values)
        self.at_start = nodes.total(where(rows.even <= 0, first, 0.0))
        self.at_end = nodes.total(where(rows.even >= 1, last, 0.0))

        # The parabola c s² + b s + first, through the node and both ends of its cell.
        c = (values - first - (last - first) * rows.in_cell) / (rows.in_cell * (rows.in_cell - 1))
        b = last - first - c
        discriminant = b * b - 4 * c * first
        root = sqrt(maximum(discriminant, 0.0))
        q = -0.5 * (b + where(b < 0, -root, root))
        fall, rise = where(b < 0, first / q, q / c), where(b < 0, q / c, first / q)
        grazes = (discriminant > 0) & (fall > 0) & (fall < 1) & (rise > 0) & (rise < 1)
        grazes = grazes & (first * last > 0)

        def place(found: Condition, s: Value) -> Value:
            inside = where(s > 0, minimum(s, 1.0), 0.0)
            return where(found | grazes, rows.cell_start + rows.weight * inside, NOWHERE)

        self.falls = place((first >= 0) & (last < 0), fall)
        self.rises = place((first < 0) & (last >= 0), rise)

    def polished(self, tau: Value) -> Value:
        """One of the crossings after Newton's steps, but for any that would fly off at a graze."""
        nodes = self.nodes

        def newton(tau: Value) -> tuple[list[Value], Condition, Value]:
            basis = lagrange_basis(nodes, tau)
            step = nodes.total(basis * self.values) / nodes.total(basis * self.slopes)
            step = where(absolute(step) < 2e-3, step, 0.0)
            nearer = minimum(maximum(nodes.same(tau) - step, 0.0), 1.0)
            return [nearer], absolute(step) < 1e-4, nearer

        return iterate(newton, [tau], 4)[0]


def lagrange_basis(nodes: Nodes, tau: Value) -> Value:
    """The weight of each node in the polynomial's value at τ."""
    apart = tau - nodes.rows.tau
    terms = nodes.rows.barycentric / where(absolute(apart) > 0, apart, 1e-100)
    return terms / nodes.total(terms)
