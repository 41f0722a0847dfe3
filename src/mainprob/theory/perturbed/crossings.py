"""Where on an arc a smooth function changes sign, between the nodes too."""

from mainprob.simd.flow import iterate
from mainprob.simd.values import Condition, Value, absolute, maximum, minimum, sqrt, where
from mainprob.theory.perturbed.nodes import Nodes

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
