"""What a file says about its objects, beside their states."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mainprob.base.arrays import Floats


@dataclass(frozen=True, eq=False)
class Metadata:
    """Each is None, or an array whose leading shape is that of the orbits."""

    designator: NDArray[Any] | None = None  # international, as 1998-067A
    number: NDArray[Any] | None = None  # in the satellite catalogue, as text
    element_set: Floats | None = None  # what SGP4 starts from, if the orbit came from a TLE or OMM
    drag: Floats | None = None  # Cd·A/m in m²/kg: the default for `perturbed`
    radiation: Floats | None = None  # Cr·A/m, likewise
    covariance: Floats | None = None  # (..., 6, 6) of the state in the orbit's frame; km and km/s
    error_model: NDArray[Any] | None = None  # objects: what a fit knows of its errors beyond that
    method: NDArray[Any] | None = None  # that the orbit was fitted with, or that its file is for
    originator: NDArray[Any] | None = None  # of a CCSDS message
    trajectory: NDArray[Any] | None = None  # objects: the states that an ephemeris file lists

    def _known(self) -> dict[str, NDArray[Any]]:
        return {key: value for key, value in vars(self).items() if value is not None}

    def __getitem__(self, rows: Any) -> Metadata:
        known = self._known().items()
        return Metadata(**{key: np.asarray(value[rows], value.dtype) for key, value in known})

    @staticmethod
    def joined(parts: Sequence[Metadata]) -> Metadata:
        """Of arrays of orbits that know the same things."""
        keys = parts[0]._known()
        return Metadata(**{key: np.concatenate([vars(p)[key] for p in parts]) for key in keys})


NO_METADATA = Metadata()
