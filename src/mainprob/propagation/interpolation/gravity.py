"""The acceleration of the main problem, for arrays of positions."""

from types import SimpleNamespace
from typing import Any

import numpy as np

from mainprob.base.arrays import Floats
from mainprob.theory.perturbed.field import main_problem
from mainprob.theory.perturbed.vectors import Vector


def j2_gravity(position: Floats, mu: float, oblateness: float) -> Floats:
    """At positions of shape (..., 3), with z the pole."""
    constants: Any = SimpleNamespace(mu=mu, oblateness=oblateness)
    per_r = 1 / np.sqrt(np.vecdot(position, position))
    return np.stack([*main_problem(constants, Vector(*np.moveaxis(position, -1, 0)), per_r)], -1)
