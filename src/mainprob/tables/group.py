"""What every group of columns offers."""

from collections.abc import Sequence

import numpy as np

from mainprob.base.arrays import Floats
from mainprob.ephemeris import Ephemeris
from mainprob.tables.states import StateJob


class Group:
    """Some columns of one job. A column's name ends in its unit."""

    title: str  # above its table on a terminal
    columns: tuple[str, ...]
    is_earth_fixed = False

    def __init__(self, job: StateJob) -> None:
        self.job = job

    def check(self) -> None:
        """Refuse a job that cannot have these columns."""

    def numpy_seconds(self) -> float:
        """About what the kernels would save on them, over the whole job."""
        return 0.0

    def texts(self) -> dict[str, str]:
        """Its columns that hold one text in every row. An empty one is an unknown number."""
        return {}

    def values(self, ephemeris: Ephemeris) -> Sequence[Floats]:
        """For each column of numbers, an array of shape (orbits, times)."""
        raise NotImplementedError


def below_360(*angles: Floats) -> list[Floats]:
    """So that no angle is printed as 360."""
    return [np.where(angle < 360 - 1e-12, angle, 0.0) for angle in angles]
