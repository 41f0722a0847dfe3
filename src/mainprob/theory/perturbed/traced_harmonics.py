"""The vector twin of `harmonics.harmonic_sums`, in which most of the method's time is spent.

It saves products in two ways. An order's column of Q comes from the order below in one step,
Q(n, m) = Q(n − 1, m − 1) + γ ρ² Q(n − 2, m), which loses digits, so every few orders start afresh.
And the sum weighted by the degree comes from adding up the partial sums of the plain one.
"""

from collections.abc import Sequence
from functools import partial

from mainprob.simd.jit import HAS_AVX512
from mainprob.simd.lanes import FLOAT, Index, Lanes
from mainprob.simd.memory import Memory
from mainprob.theory.perturbed.harmonics import ALPHA, BETA, GAMMA, MOST_DEGREES, TERM_SIZE

_TINY = 1e-30  # keeps ξᵐ at the poles from the subnormal numbers, which are slow


def harmonic_sums(
    table: Memory, point: Sequence[Lanes], degrees: Index, orders: Index
) -> list[Lanes]:
    """`point` is x, y, z and ρ². The degrees and the orders are counted from 0."""
    tracer, (x, y, z, rho2) = table.tracer, point
    width, row_size = tracer.width, table.shape[1] * TERM_SIZE
    orders_a_start = 6 if tracer.element == FLOAT else 14
    # The latest order's Q by n − m, after a zero, and γ ρ² by n.
    column, raising = (Memory.scratch(tracer, MOST_DEGREES + 1) for _ in range(2))
    column.store(0, 0.0)
    column.store(width, 1.0)
    tracer.loop(
        degrees,
        lambda n: raising.store(n * width, table.spread(row_size + n * TERM_SIZE + GAMMA) * rho2),
    )

    def over_degrees(m: Index, afresh: bool) -> list[Lanes]:
        """The sums of Q times each of the table's four, and of the first two's partial sums."""
        row = m * 2 * row_size

        def add_degree(n: Index, last: Lanes, before: Lanes, *sums: Lanes) -> list[Lanes]:
            term, place = row + n * TERM_SIZE, (n - m + 1) * width
            if not HAS_AVX512:  # there is no register to spare
                before = column.load(place - 2 * width)
            if afresh:
                alpha, beta = (table.spread(term + row_size + k) for k in (ALPHA, BETA))
                Q = (alpha * z) * last - (beta * rho2) * before
            else:
                Q = column.load(place) + raising.load(n * width) * before
            column.store(place, Q)
            added = [sums[k] + table.spread(term + k) * Q for k in range(TERM_SIZE)]
            return [Q, last, *added, sums[4] + added[0], sums[5] + added[1]]

        diagonal = [table.spread(row + m * TERM_SIZE + k) for k in range(TERM_SIZE)]
        return tracer.loop(degrees, add_degree, [1.0, 0.0, *diagonal, *diagonal[:2]], m + 1)[2:]

    def add_order(afresh: bool, m: Index, *totals: Lanes) -> list[Lanes]:
        C, S, C_z, S_z, C_partials, S_partials = over_degrees(m, afresh)
        by_x, by_y, by_z, weighted, lower_re, lower_im, re, im = totals  # then ξᵐ⁻¹ and ξᵐ
        order, beyond = tracer.converted(m), tracer.converted(degrees + 1)
        return [
            by_x + (order * C) * lower_re + (order * S) * lower_im,
            by_y + (order * S) * lower_re - (order * C) * lower_im,
            by_z + C_z * lower_re + S_z * lower_im,
            weighted + (beyond * C - C_partials) * re + (beyond * S - S_partials) * im,
            re, im, _TINY + re * x - im * y, _TINY + re * y + im * x,
        ]  # fmt: skip

    def add_orders(m: Index, *totals: Lanes) -> list[Lanes]:
        stop = orders.at_most(m + orders_a_start)
        return tracer.loop(stop, partial(add_order, False), add_order(True, m, *totals), m + 1)

    return tracer.loop(orders, add_orders, [*[0.0] * 6, 1.0, 0.0], step=orders_a_start)[:4]
