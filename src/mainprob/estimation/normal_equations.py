"""The linear problem of one iteration: which coefficients the data show, and the step to take."""

import itertools
from typing import NamedTuple

import numpy as np

from mainprob.base.arrays import Floats, Mask
from mainprob.estimation.model import ELEMENTS
from mainprob.forces import LARGEST_COEFFICIENT

# A coefficient shows if it is known to this many m²/kg, half a usual satellite's, or to this share.
_USEFUL_SIGMA, _USEFUL_SHARE = 0.01, 0.25
LARGEST = LARGEST_COEFFICIENT - 1  # which leaves room for a step of the partials


class Partials(NamedTuple):
    """`moves[k]` is how each position moves when the values change by `steps[k]`."""

    steps: Floats
    moves: Floats

    def columns(self, used: Mask) -> Floats:
        return self.moves[:, used].reshape(len(self.moves), -1).T


class Linear:
    """Its unknowns count steps. It is reduced to a triangle, with columns of unit length."""

    def __init__(self, partials: Partials, residuals: Floats, used: Mask) -> None:
        self.steps, self.wanted = partials.steps, residuals[used].ravel()
        self.columns = partials.columns(used)
        self.norms = np.maximum(np.linalg.norm(self.columns, axis=0), 1e-300)
        table = np.column_stack([self.columns / self.norms, self.wanted])
        reduced: Floats = np.asarray(np.linalg.qr(table, "r"))
        self.triangle, self.target = reduced[:, :-1], reduced[:, -1]

    def solve(self, free: Mask, fixed: Floats, damping: float = 0.0) -> Floats:
        """The unknowns that are not `free` take their `fixed` values."""
        unknowns = np.where(free, 0.0, fixed)
        target = self.target - self.triangle @ (unknowns * self.norms)
        count = int(free.sum())
        matrix = np.vstack([self.triangle[:, free], np.sqrt(damping) * np.eye(count)])
        found = np.linalg.lstsq(matrix, np.append(target, np.zeros(count)), 1e-12)[0]
        unknowns[free] = found / self.norms[free]
        return unknowns

    def bounded(self, free: Mask, lowest: Floats, damping: float) -> Floats:
        """The best unknowns that are nowhere under `lowest`: each bound is tried on and off."""
        bounds = np.flatnonzero(free & np.isfinite(lowest))
        candidates = []
        for held in itertools.product([False, True], repeat=len(bounds)):
            at_bound = np.isin(np.arange(len(free)), bounds[list(held)])
            unknowns = self.solve(free & ~at_bound, np.where(at_bound, lowest, 0.0), damping)
            if (unknowns >= lowest)[free].all():
                candidates.append(unknowns)
        return min(candidates, key=lambda x: float(np.sum((self._effect(x) - self.target) ** 2)))

    def movement(self, unknowns: Floats) -> float:
        """The root mean square by which they move the positions."""
        return float(np.linalg.norm(self._effect(unknowns)) / np.sqrt(len(self.wanted) / 3))

    def left(self, unknowns: Floats) -> Floats:
        return (self.wanted - self.columns @ unknowns).reshape(-1, 3)

    def root_covariance(self, free: Mask, left: Floats) -> Floats:
        """Independent changes of the unknowns by one deviation, as rows, if `left` were noise."""
        freedom = max(left.size - int(free.sum()), 1)
        _, sizes, axes = np.linalg.svd(self.triangle[:, free], full_matrices=False)
        root = np.zeros((len(sizes), len(free)))
        root[:, free] = axes / np.maximum(sizes, 1e-12)[:, None] / self.norms[free]
        return np.asarray(root * np.sqrt(np.sum(left**2) / freedom))

    def estimates(self, free: Mask, values: Floats) -> tuple[Floats, Floats]:
        """The values without their bounds, and deviations that allow for smooth residuals."""
        unknowns = self.solve(free, np.zeros(len(free)))
        left = self.left(unknowns)
        deviations = np.linalg.norm(self.root_covariance(free, left) @ self.steps, axis=0)
        return values + unknowns @ self.steps, deviations / np.sqrt(independent_share(left))

    def shown(self, free: Mask, optional: Mask, values: Floats) -> Mask:
        """`free`, less those `optional` coefficients that the data cannot tell, the worst first."""
        free = free.copy()
        while (free & optional).any():
            doubt = np.where(free & optional, vagueness(*self.estimates(free, values)), 0.0)
            if len(self.wanted) < 2 * len(free):  # too few numbers are left to show the noise
                return free & ~optional
            if doubt.max() <= 1:
                break
            free[ELEMENTS + np.argmax(doubt[ELEMENTS:])] = False
        return free

    def _effect(self, unknowns: Floats) -> Floats:
        return np.asarray(self.triangle @ (unknowns * self.norms))


def vagueness(values: Floats, deviations: Floats) -> Floats:
    """Over 1 for a coefficient that the data do not show, or that is beyond belief."""
    useful = np.maximum(_USEFUL_SIGMA, _USEFUL_SHARE * np.abs(values))
    return np.asarray(np.maximum(deviations / useful, values / LARGEST))


def independent_share(residuals: Floats) -> float:
    """About what share of the points say something new: noise changes sign at every other one."""
    changes = np.count_nonzero(np.diff(np.signbit(residuals), axis=0))
    return min(2 * max(int(changes), 1) / residuals.size, 1.0)
