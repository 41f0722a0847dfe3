"""The vector twin of `panel.summed`. It sums only the terms that matter, by Horner's rule."""

from collections.abc import Sequence
from functools import reduce
from typing import Any

import numpy as np

from mainprob.simd.jit import vector_code
from mainprob.simd.lanes import Index, Lanes, Tracer
from mainprob.simd.memory import Memory
from mainprob.simd.parts import part
from mainprob.simd.values import absolute, maximum
from mainprob.theory.precise.grids import ANGLE_COUNTS, COS_PART, FIELDS, PANEL_DEGREES
from mainprob.theory.precise.stretch import multiply, workspace

# Row n holds the powers in the nth Chebyshev polynomial.
_POWERS = np.array(
    [
        np.pad(np.polynomial.chebyshev.cheb2poly(row[: n + 1]), (0, PANEL_DEGREES - n - 1))
        for n, row in enumerate(np.eye(PANEL_DEGREES))
    ]
)


_SIGNS = np.array([[n + 1, (-1) ** n] for n in range(PANEL_DEGREES)], float).T.copy()


def _trimmer(width: int) -> Any:
    @vector_code(width)
    def trim(
        tracer: Tracer, values: Memory, angles: Index, threshold: Lanes, signs: Memory, out: Memory
    ) -> None:
        """Zero each harmonic's negligible top degrees. The lanes hold the degrees.

        `out` gets, for each field, what they added at the start of the panel; and then, for each
        harmonic, the number of degrees left in b, Ω and the time element, and that in A and B.
        """
        counts, at_start = signs.load(0), signs.load(PANEL_DEGREES)

        def trim_row(row: Index, lost: Sequence[Lanes], least: float = 0.0) -> list[Lanes]:
            kept, lost = tracer.lanes(least), list(lost)
            for group, fields in enumerate((range(COS_PART), range(COS_PART, FIELDS))):
                places = {field: (angles * field + row) * width for field in fields}
                rows = {field: values.load(place) for field, place in places.items()}
                size = reduce(maximum, map(absolute, rows.values()))
                kept = tracer.largest(
                    tracer.where((size > threshold) & (counts > kept), counts, kept)
                )
                out.store((row * 2 + FIELDS + group) * width, kept)
                for field, value in rows.items():
                    values.store(places[field], tracer.where(counts <= kept, value, 0.0))
                    lost[field] = lost[field] + tracer.where(counts <= kept, 0.0, value)
            return lost

        def harmonic(row: Index, *lost: Lanes) -> list[Lanes]:
            trim_row(row + 1, lost)  # the sine, which is 0 at the start
            return trim_row(row, lost)

        lost = trim_row(Index(tracer, 0), [tracer.lanes(0.0)] * FIELDS, least=1.0)
        for field, total in enumerate(tracer.loop(angles - 1, harmonic, lost, start=1, step=2)):
            out.store(field * width, total * at_start)

    return trim


_trim_short, _trim_long = _trimmer(8), _trimmer(PANEL_DEGREES)


@part
def significant_terms(coefficients: Any, threshold: float) -> Any:
    """The series in powers; the harmonics of its terms; where each power's lie; the rows in use.

    A and B need more terms than the rest, so each power, from the highest, lists the terms of all
    five unknowns and then those of A and B alone. `coefficients` is used up.
    """
    angles, degrees = len(coefficients) // FIELDS, coefficients.shape[1]
    work = workspace(2, len(coefficients), degrees)
    powers, found = work[0], work[1]
    if degrees == PANEL_DEGREES:
        _trim_long((coefficients, angles, threshold, _SIGNS, found))
    else:
        _trim_short((coefficients, angles, threshold, _SIGNS, found))
    for field in range(FIELDS):  # what was dropped joins the constant, which keeps the epoch exact
        for degree in range(degrees):
            coefficients[field * angles, 0] += found[field, degree]
    multiply(powers, coefficients, _POWERS)

    rows = top = 0
    for row in range(angles - 1):
        needed = int(found[FIELDS + 2 * row + 1, 0])
        rows, top = (row + 1 if needed else rows), max(top, needed)
    lists = np.empty((rows + 2) * top + 2, np.int32)
    bounds, harmonics = lists[: 2 * top + 1], lists[2 * top + 1 :]
    bounds[0] = count = 0
    for group in range(2 * top):
        power, pair_only = top - 1 - group // 2, group % 2 == 1
        for row in range(rows - 1, -1, -1):  # the small terms first
            in_all, in_pair = (
                power < found[FIELDS + 2 * row, 0],
                power < found[FIELDS + 2 * row + 1, 0],
            )
            harmonics[count] = row
            count += in_pair & (in_all != pair_only)
        bounds[group + 1] = count
    return powers, harmonics, bounds, angles, rows, top


def summed(
    tracer: Tracer,
    powers: Memory,
    harmonics: Memory,
    bounds: Memory,
    angles: Index,
    rows: Index,
    top: Index,
) -> Any:
    width, degrees = tracer.width, powers.shape[1]
    waves = Memory.scratch(tracer, ANGLE_COUNTS[-1])

    def add(first_field: int, group: Index, power: Index, sums: list[Lanes]) -> list[Lanes]:
        def term(n: Index, *totals: Lanes) -> list[Lanes]:
            row = harmonics.index(n)
            wave, at = waves.load(row * width), row * degrees + power
            fields = enumerate(totals, first_field)
            return [total + powers.spread(angles * degrees * f + at) * wave for f, total in fields]

        start, stop = bounds.index(group), bounds.index(group + 1)
        return sums[:first_field] + tracer.loop(stop, term, sums[first_field:], start)

    def series(cos_psi: Lanes, sin_psi: Lanes, place: Lanes) -> Sequence[Lanes]:
        twice = cos_psi + cos_psi

        def harmonic(
            row: Index, cos: Lanes, sin: Lanes, last_cos: Lanes, last_sin: Lanes
        ) -> Sequence[Lanes]:
            waves.store(row * width, cos)
            waves.store((row + 1) * width, sin)
            return twice * cos - last_cos, twice * sin - last_sin, cos, sin

        def horner(step: Index, *sums: Lanes) -> list[Lanes]:
            power, raised = top - step - 1, [total * place for total in sums]
            return add(COS_PART, step * 2 + 1, power, add(0, step * 2, power, raised))

        waves.store(0, 1.0)
        tracer.loop(rows, harmonic, [cos_psi, sin_psi, 1.0, 0.0], start=1, step=2)
        return tuple(tracer.loop(top, horner, [0.0] * FIELDS))

    return series
