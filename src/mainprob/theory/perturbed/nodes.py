"""The nodes of an arc: their quadrature, and all that the formulas do across them.

Along an arc τ runs from 0 to 1, and the nodes are Gauss's in τ. Those crowd towards the ends, and
would sample the field too coarsely in the middle. So the time runs more slowly than τ there, by a
polynomial that spreads the nodes (Hale and Trefethen, 2008).

A formula treats each node alone, except through `Nodes`, which sums, integrates and looks up
tables. That is the one part of the method that is written twice: here in numpy, and in `kernel` as
vector code. `Crossings` builds on it to find the edges of the shadow, and the fall of an orbit.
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

NOWHERE = 2.0  # in place of a τ, where there is no crossing


class NodeValues(NamedTuple):
    """The constant rows of the quadrature, with a value for each node."""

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
    """The constant matrices. Each multiplies a row of values at the nodes from the right."""

    once: Floats  # the integral in time from 0 to each node
    twice: Floats
    slope: Floats
    at_cell_start: Floats
    at_cell_end: Floats
    shares: Floats  # from τ × the Lagrange basis at τ, to the share of each weight before τ
    position_series: Floats  # to the Chebyshev coefficients in τ of the second integral over τ
    velocity_series: Floats  # and of the first over τ


class Nodes:
    """The operations across the nodes of an arc, in numpy. `kernel.TracedNodes` is the twin.

    A value has shape (orbits, 32), or (orbits, 1) if it is the same at every node.
    """

    span_an_arc = True  # or else each stands alone, as for a step-by-step integrator

    def __init__(self, tables: Tables) -> None:
        self.tables = tables

    @property
    def rows(self) -> NodeValues:
        return rules()[0]

    def apply(self, matrix: str, *values: Value) -> list[Value]:
        """Multiply each value by the named one of the `Matrices`."""
        # A product for each orbit, so that its rounding does not depend on the other orbits.
        stacked = np.empty((len(as_array(values[0])), len(values), NODES))
        for row, value in enumerate(values):
            stacked[:, row] = as_array(value)
        return list((stacked @ getattr(rules()[1], matrix)).swapaxes(0, 1))

    def roughly_twice(self, *values: Value) -> list[Value]:
        """Apply the matrix `twice`, where six digits are enough."""
        return self.apply("twice", *values)

    def total(self, value: Value) -> Value:
        return as_value(as_array(value).sum(axis=1, keepdims=True))

    def largest(self, value: Value) -> Value:
        return as_value(as_array(value).max(axis=1, keepdims=True))

    def everywhere(self, mask: Condition) -> Condition:
        return cast(Condition, cast(Mask, mask).all(axis=1, keepdims=True))

    def same(self, value: Value) -> Value:
        """Declare that a value is the same at every node, which spares the kernel some work."""
        return value

    def polynomials(self, table: str, row: Number, x: Value, which: range) -> list[Value]:
        """Evaluate at x some of the polynomials in one row of the named table."""
        coefficients = getattr(self.tables, table)[
            np.ravel(as_array(row)).astype(np.intp), which.start : which.stop
        ]
        places = as_array(x)
        powers = np.empty((len(places), coefficients.shape[2], places.shape[1]))
        powers[:, 0], powers[:, 1:] = 1, places[:, None]
        return list((coefficients @ np.cumprod(powers, axis=1)).swapaxes(0, 1))

    def log_density(self, x: Value, factors: Sequence[Number], rough: Condition | bool) -> Value:
        """Return `atmosphere.sum_of_terms`. Where it is `rough`, four digits are enough."""
        return sum_of_terms(x, factors)

    def harmonics(
        self,
        inverted: Vector,
        ratio2: Value,
        degree: Number,
        order: Number,
        rough: Condition | bool,
    ) -> tuple[Vector, Value]:
        """Return `harmonic_sums`. Where it is `rough`, six digits are enough."""
        *point, degrees, orders = map(as_array, (*inverted, ratio2, degree, order))
        sums = harmonic_sums(self.tables.field, point, degrees, int(orders))
        *gradient, weighted = map(as_value, sums)
        return Vector(*gradient), weighted

    def smallest(self, value: Value) -> Value:
        return -self.largest(-value)


class Crossings:
    """Where on an arc a smooth function changes sign, between the nodes too.

    Each node looks after its own cell: `falls` and `rises` hold a τ there, or `NOWHERE`. `at_start`
    and `at_end` are the function's values at the ends of the arc.
    """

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
        """Refine a crossing by Newton's steps, but for any that would fly off at a graze."""
        nodes = self.nodes

        def newton(tau: Value) -> tuple[list[Value], Condition, Value]:
            basis = lagrange_basis(nodes, tau)
            step = nodes.total(basis * self.values) / nodes.total(basis * self.slopes)
            step = where(absolute(step) < 2e-3, step, 0.0)
            nearer = minimum(maximum(nodes.same(tau) - step, 0.0), 1.0)
            return [nearer], absolute(step) < 1e-4, nearer

        return iterate(newton, [tau], 4)[0]


def lagrange_basis(nodes: Nodes, tau: Value) -> Value:
    """Return the weight of each node in the polynomial's value at τ."""
    apart = tau - nodes.rows.tau
    terms = nodes.rows.barycentric / where(absolute(apart) > 0, apart, 1e-100)
    return terms / nodes.total(terms)


def time_at(tau: Value) -> Value:
    """Return the time at τ, as a share of the arc's length."""
    x = 2 * tau - 1
    return 0.5 + 0.5 * x * polynomial(x * x, _STRETCH)


def tau_at(time: Value) -> Value:
    """Invert `time_at`, by as many of Newton's steps as reach the rounding."""
    x = wanted = 2 * time - 1
    slopes = [(2 * n + 1) * coefficient for n, coefficient in enumerate(_STRETCH)]
    for _ in range(4):
        x = x - (x * polynomial(x * x, _STRETCH) - wanted) / polynomial(x * x, slopes)
    return 0.5 + 0.5 * x


@cache
def rules() -> tuple[NodeValues, Matrices]:
    """Return the constant rows and matrices.

    They are rounded from 32 digits, since a bias of one rounding in a weight drains the energy.
    """
    with localcontext(Context(prec=32)):
        return _rules()


def _rules() -> tuple[NodeValues, Matrices]:
    """Work out `rules`, at the precision of the decimal context in force."""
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
    """Return Pₙ(x), with a row for each n up to `NODES`."""
    P = [x * 0 + 1, x]
    for n in range(1, NODES):
        P.append(((2 * n + 1) * x * P[n] - n * P[n - 1]) / (n + 1))
    return np.array(P)


def _slope(x: Decimals, P: Decimals) -> Decimals:
    """Return the derivative of the Legendre polynomial whose roots are the nodes."""
    return NODES * (P[NODES - 1] - x * P[NODES]) / (1 - x * x)


def _doubles(values: Decimals) -> Floats:
    return np.ascontiguousarray(values, np.float64)
