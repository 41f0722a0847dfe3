"""The vector twin of `harmonics.harmonic_sums`, in which most of the method's time is spent.

It saves products in two ways. An order's column of Q comes from the order below in one step,
Q(n, m) = Q(n − 1, m − 1) + γ ρ² Q(n − 2, m). That loses digits as it goes, so every fourth order
starts afresh. And the sum weighted by the degree comes from adding up the plain sum's partial sums.
"""

from collections.abc import Sequence
from functools import partial

from mainprob.simd.lanes import Index, Lanes
from mainprob.simd.memory import Memory
from mainprob.theory.perturbed.harmonics import ALPHA, BETA, GAMMA, MOST_DEGREES, TERM_SIZE

_ORDERS_A_START = 8
_TINY = 1e-30  # keeps ξᵐ at the poles from the subnormal numbers, which are slow


def harmonic_sums(
    table: Memory, point: Sequence[Lanes], degrees: Index, orders: Index
) -> list[Lanes]:
    """`point` is x, y, z and ρ². The degrees and the orders are counted from 0."""
    tracer, (x, y, z, rho2) = table.tracer, point
    width, row_size = tracer.width, table.shape[1] * TERM_SIZE
    # Both by degree: the latest order's Q, whose place moves down by one with each order, and γ ρ².
    column, raising = (Memory.scratch(tracer, MOST_DEGREES) for _ in range(2))
    tracer.loop(
        degrees,
        lambda n: raising.store(n * width, table.spread(row_size + n * TERM_SIZE + GAMMA) * rho2),
    )

    def add_order(afresh: bool, m: Index, *totals: Lanes) -> list[Lanes]:
        row = m * 2 * row_size

        def add_degree(n: Index, last: Lanes, before: Lanes, *sums: Lanes) -> list[Lanes]:
            term, place = row + n * TERM_SIZE, (n - m) * width
            if afresh:
                alpha, beta = (table.spread(term + row_size + k) for k in (ALPHA, BETA))
                Q = (alpha * z) * last - (beta * rho2) * before
            else:
                Q = column.load(place) + raising.load(n * width) * before
            column.store(place, Q)
            added = [sums[k] + table.spread(term + k) * Q for k in range(TERM_SIZE)]
            return [Q, last, *added, sums[4] + added[0], sums[5] + added[1]]

        diagonal = [table.spread(row + m * TERM_SIZE + k) for k in range(TERM_SIZE)]
        start = [1.0, 0.0, *diagonal, *diagonal[:2]]
        C, S, C_z, S_z, C_partials, S_partials = tracer.loop(degrees, add_degree, start, m + 1)[2:]

        real, imaginary, by_x, by_y, by_z, weighted, order = totals  # the first two are ξᵐ⁻¹
        C_m, S_m = C * order, S * order
        by_x, by_y = by_x + C_m * real + S_m * imaginary, by_y + S_m * real - C_m * imaginary
        by_z = by_z + C_z * real + S_z * imaginary
        real, imaginary = _TINY + real * x - imaginary * y, _TINY + real * y + imaginary * x
        real, imaginary = (
            tracer.where(order > 0, real, 1.0),
            tracer.where(order > 0, imaginary, 0.0),
        )
        weighted = (
            weighted + (beyond * C - C_partials) * real + (beyond * S - S_partials) * imaginary
        )
        return [real, imaginary, by_x, by_y, by_z, weighted, order + 1]

    def add_orders(m: Index, *totals: Lanes) -> list[Lanes]:
        stop = orders.at_most(m + _ORDERS_A_START)
        return tracer.loop(stop, partial(add_order, False), add_order(True, m, *totals), m + 1)

    beyond = tracer.converted(degrees + 1)
    return tracer.loop(orders, add_orders, [0.0] * 7, step=_ORDERS_A_START)[2:6]
