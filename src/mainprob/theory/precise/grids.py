"""The constant matrices of the Fourier and Chebyshev grids on which `precise` iterates.

The fast angle ψ = θ − θ0 runs down the rows and the slow variable along the columns, from the
start of a stretch (−1) to its end (+1). So Fourier matrices act from the left, Chebyshev matrices
from the right.
"""

from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

from mainprob.aliases import Floats

# The unknowns, in the order they are stacked.
B_FIELD, NODE, ELEMENT, COS_PART, SIN_PART = range(5)  # b, Ω, Λ or τ, A, B
FIELDS = 5
# Matrices have rows in fours and columns in eights, to fill vector registers.
MEAN_ROWS = 8
ANGLE_COUNTS = (16, 20, 24, 28, 32, 40, 48, 64)
NODE_COUNTS = (8, 16, 24, 32)
MOST_PANELS = 32
PANEL_DEGREES = 16
EDGE_COLUMNS = 40


class FastGrid(NamedTuple):
    cos_sin: Floats  # of ψ, a row each
    integral: Floats  # solves X′ = F for every harmonic but the mean
    oscillator: Floats  # solves w′ − i w = G for w = A + iB, but for the harmonic exp(iψ)
    average: Floats  # picks out the harmonics left over by those two
    spread: Floats  # puts them back on the grid
    folded: Floats  # `integral` and the two parts of `oscillator`, each as `_folded`, in rows
    fourier: Floats  # to the coefficients of 1, cos ψ, sin ψ, cos 2ψ, ...


class SlowGrid(NamedTuple):
    nodes: Floats  # one row
    derivative: Floats
    integral: Floats  # from −1
    chebyshev: Floats  # to coefficients
    edges: Floats  # from coefficients to the values at the edges of the finest panels
    panels: Floats  # from coefficients to those on panel p of P, the (P − 1 + p)th block of rows


class Grids(NamedTuple):
    fast: tuple[FastGrid, ...]
    slow: tuple[SlowGrid, ...]


@cache
def all_grids() -> Grids:
    return Grids(tuple(map(_fast_grid, ANGLE_COUNTS)), tuple(map(_slow_grid, NODE_COUNTS)))


def grids_at(grids: Grids, angle_level: int, node_level: int) -> tuple[FastGrid, SlowGrid]:
    return grids.fast[angle_level], grids.slow[node_level]


def _fast_grid(count: int) -> FastGrid:
    row = np.arange(count)
    j = np.arange(1 - count // 2, count // 2)
    waves = np.exp(2j * np.pi * (np.outer(row, j) % count) / count)

    def solver(frequency: int) -> Floats:
        gain = np.where(j == frequency, 0, 1 / np.where(j == frequency, 1, 1j * (j - frequency)))
        matrix: Floats = (waves * gain) @ waves.conj().T / count
        return matrix

    rising = waves[:, j >= 1]
    cos, sin, w = rising[:, 0].real, rising[:, 0].imag, solver(1)
    spread = np.zeros((FIELDS, count, FIELDS))
    for field in (B_FIELD, NODE, ELEMENT):
        spread[field, :, field] = 1
    spread[COS_PART, :, COS_PART], spread[COS_PART, :, SIN_PART] = cos, -sin
    spread[SIN_PART, :, COS_PART], spread[SIN_PART, :, SIN_PART] = sin, cos
    flat = spread.reshape(-1, FIELDS)
    average, fourier = np.zeros((MEAN_ROWS, FIELDS * count)), np.zeros((count, count))
    average[:FIELDS] = flat.T / count
    fourier[0], fourier[1:-1:2], fourier[2::2] = 1, 2 * rising.real.T, 2 * rising.imag.T
    folded = np.array([_folded(part) for part in (solver(0).real, w.real, w.imag)])
    oscillator = np.block([[w.real, -w.imag], [w.imag, w.real]])
    matrices = (
        np.array([cos, sin]),
        solver(0).real,
        oscillator,
        average,
        flat,
        folded.reshape(-1, count),
        fourier / count,
    )
    return FastGrid._make(map(np.ascontiguousarray, matrices))


def _folded(circulant: Floats) -> Floats:
    """The halves that act on the sums and on the differences of points half a turn apart."""
    half = len(circulant) // 2
    near, far = circulant[:half, :half], circulant[:half, half:]
    return np.stack([near + far, near - far], axis=-1) / 2


def _lobatto(count: int) -> tuple[Floats, Floats, Floats]:
    """The nodes, and the matrices from coefficients to values and back."""
    index, last = np.arange(count), count - 1
    values = np.cos(np.pi * (np.outer(index, last - index) % (2 * last)) / last)
    weights = np.where(index % last == 0, 0.5, 1.0)
    return values[1], values, 2 / last * np.outer(weights, weights) * values.T


def _slow_grid(count: int) -> SlowGrid:
    nodes, to_values, to_coefficients = _lobatto(count)
    identity = np.eye(count)
    derivative = to_coefficients @ chebyshev.chebder(identity).T @ to_values[:-1]
    integral = to_coefficients @ chebyshev.chebval(nodes, chebyshev.chebint(identity, lbnd=-1))
    integral[:, 0] = 0
    edges = np.minimum(2 * np.arange(EDGE_COLUMNS) / MOST_PANELS - 1, 1)
    parts = [2**level for level in range(MOST_PANELS.bit_length())]
    points = np.array([(nodes + 1 + 2 * p) / P - 1 for P in parts for p in range(P)])
    on_panels = chebyshev.chebvander(points, count - 1).transpose(0, 2, 1) @ to_coefficients
    panels = np.zeros((len(points), count, PANEL_DEGREES))
    # A polynomial keeps its degree on a panel; what lies above it is rounding.
    panels[..., :count] = np.tril(on_panels)[..., :PANEL_DEGREES]
    matrices = (
        nodes[None],
        derivative,
        integral,
        to_coefficients,
        chebyshev.chebvander(edges, count - 1).T,
        panels.reshape(-1, PANEL_DEGREES),
    )
    return SlowGrid._make(map(np.ascontiguousarray, matrices))
