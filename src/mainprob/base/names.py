"""The names of the methods and the frames, as types."""

from typing import Literal, TypeAlias

Method: TypeAlias = Literal[
    "full", "precise", "simplified", "printed", "numeric", "perturbed", "sgp4", "interpolate"
]
Frame: TypeAlias = Literal["GCRF", "EME2000", "TEME", "TOD", "ITRF"]
