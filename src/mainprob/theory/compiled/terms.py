"""The vector twin of `panel.summed`. It sums only the terms that matter, by Horner's rule."""

from typing import Any

import numpy as np
from numba.extending import register_jitable

from mainprob.theory.compiled.jit import OPTIONS
from mainprob.theory.compiled.lanes import Index, Lanes, Tracer
from mainprob.theory.compiled.memory import Memory
from mainprob.theory.grids import ANGLE_COUNTS, COS_PART, FIELDS, PANEL_DEGREES
from mainprob.theory.stretch import multiply

# Row n holds the powers in the nth Chebyshev polynomial.
_POWERS = np.array(
    [
        np.pad(np.polynomial.chebyshev.cheb2poly(row[: n + 1]), (0, PANEL_DEGREES - n - 1))
        for n, row in enumerate(np.eye(PANEL_DEGREES))
    ]
)


def _significant_terms(coefficients: Any, threshold: float) -> Any:
    """Terms by falling power; the harmonic of each; where each power's terms lie; the harmonics.

    A and B need more terms than the rest, so each power lists the terms of all five unknowns and
    then those of A and B alone. `coefficients` is used up.
    """
    angles = len(coefficients) // FIELDS
    needed = np.empty((2, angles), np.int64)
    for row in range(angles):
        needed[0, row] = _trim(coefficients, row, 0, COS_PART, threshold, int(row == 0))
        needed[1, row] = _trim(coefficients, row, COS_PART, FIELDS, threshold, needed[0, row])
    powers = np.empty_like(coefficients)
    multiply(powers, coefficients, _POWERS)

    rows = top = count = 0
    for row in range(angles):
        if needed[1, row]:
            rows, top, count = row + 1, max(top, needed[1, row]), count + needed[1, row]
    terms, harmonics = np.empty((count, FIELDS)), np.empty(count, np.int64)
    bounds = np.empty(2 * top + 1, np.int64)
    bounds[0] = count = 0
    for group in range(2 * top):
        power, pair_only = top - 1 - group // 2, group % 2 == 1
        for row in range(rows - 1, -1, -1):  # the small terms first
            if power < needed[1, row] and pair_only == (power >= needed[0, row]):
                for field in range(FIELDS):
                    terms[count, field] = powers[field * angles + row, power]
                harmonics[count] = row
                count += 1
        bounds[group + 1] = count
    return terms, harmonics, bounds, rows


def _trim(coefficients: Any, row: int, first: int, stop: int, threshold: float, least: int) -> int:
    """Zero the negligible top degrees of one harmonic in some fields, and count those left.

    What they add at the start of the panel joins the constant, which keeps the epoch exact.
    """
    angles, kept = len(coefficients) // FIELDS, least
    for field in range(first, stop):
        for degree in range(coefficients.shape[1], kept, -1):
            if abs(coefficients[field * angles + row, degree - 1]) > threshold:
                kept = degree
                break
    for field in range(first, stop):
        lost = 0.0
        for degree in range(kept, coefficients.shape[1]):
            lost += coefficients[field * angles + row, degree] * (1 - 2 * (degree & 1))
            coefficients[field * angles + row, degree] = 0.0
        if row == 0 or row % 2 == 1:  # a cosine
            coefficients[field * angles, 0] += lost
    return kept


register_jitable(**OPTIONS)(_trim)
significant_terms = register_jitable(**OPTIONS)(_significant_terms)


def summed(tracer: Tracer, terms: Memory, harmonics: Memory, bounds: Memory, rows: Index) -> Any:
    width = tracer.width
    waves = Memory.scratch(tracer, ANGLE_COUNTS[-1])

    def add(first_field: int, group: Index, sums: list[Lanes]) -> list[Lanes]:
        def term(n: Index, *totals: Lanes) -> list[Lanes]:
            wave = waves.load(harmonics.index(n) * width)
            fields = enumerate(totals, first_field)
            return [total + terms.spread(n * FIELDS + field) * wave for field, total in fields]

        start, stop = bounds.index(group), bounds.index(group + 1)
        return sums[:first_field] + tracer.loop(stop, term, sums[first_field:], start)

    def series(cos_psi: Lanes, sin_psi: Lanes, place: Lanes) -> Any:
        twice = cos_psi + cos_psi

        def harmonic(row: Index, cos: Lanes, sin: Lanes, last_cos: Lanes, last_sin: Lanes) -> Any:
            waves.store(row * width, cos)
            waves.store((row + 1) * width, sin)
            return twice * cos - last_cos, twice * sin - last_sin, cos, sin

        def power(group: Index, *sums: Lanes) -> list[Lanes]:
            return add(COS_PART, group + 1, add(0, group, [total * place for total in sums]))

        waves.store(0, 1.0)
        tracer.loop(rows, harmonic, [cos_psi, sin_psi, 1.0, 0.0], start=1, step=2)
        return tuple(tracer.loop(bounds.shape[0] - 1, power, [0.0] * FIELDS, step=2))

    return series
