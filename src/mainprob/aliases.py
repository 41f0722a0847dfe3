"""Names for the types that are used throughout: arrays, methods and frames."""

from typing import Any, Literal, TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.float64]
Ints: TypeAlias = NDArray[np.integer[Any]]
Mask: TypeAlias = NDArray[np.bool_]

Method: TypeAlias = Literal[
    "full", "precise", "simplified", "printed", "numeric", "perturbed", "sgp4", "interpolate"
]
Frame: TypeAlias = Literal["GCRF", "EME2000", "TEME", "TOD", "ITRF"]
