"""An element set as eight numbers, and the sgp4 package's states for it.

States are in km and km/s, in the TEME of their own date. Times are seconds from the set's epoch on
the clock of UTC, which skips leap seconds.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray
from sgp4.api import WGS72, Satrec

from mainprob.base.arrays import Floats

Record: TypeAlias = Any  # the package's Satrec, which has no annotations and does not pickle

DAY_ZERO = -7306  # 31 December 1949, in days since 1970
BSTAR_TO_DRAG = 12.74  # from B* in 1/Earth radii to Cd·A/m in m²/kg, by SGP4's reference density
REVS_A_DAY = 720 / np.pi  # in a radian a minute
DECAYED = 6  # the one error code that comes with a state


class ElementSet(NamedTuple):
    """A row of `Metadata.element_set`, or its columns. Angles are in radians."""

    epoch: Any  # days of UTC since DAY_ZERO
    bstar: Any
    e: Any
    argp: Any
    i: Any
    mean_anomaly: Any
    mean_motion: Any  # Kozai's, in radians a minute
    raan: Any


def record_of(values: Sequence[float]) -> Record:
    record = Satrec()
    # SGP4 uses neither the catalogue number nor the derivatives of the mean motion.
    record.sgp4init(WGS72, "i", 0, *values[:2], 0.0, 0.0, *values[2:])
    return record


def period(record: Record) -> float:
    """From periapsis to periapsis at the epoch, in seconds."""
    return float(120 * np.pi / record.no_kozai)


def states(records: Sequence[Record], seconds: Floats) -> tuple[NDArray[np.uint8], Floats, Floats]:
    """Error codes, positions and velocities, for one row of times or a row for each record."""
    shape = (len(records), seconds.shape[-1])
    codes, position, velocity = np.empty(shape, np.uint8), *np.empty((2, *shape, 3))
    fill_states(records, seconds, codes, position, velocity)
    return codes, position, velocity


def fill_states(
    records: Sequence[Record], seconds: Floats, codes: NDArray[np.uint8],
    position: Floats, velocity: Floats,
) -> None:  # fmt: skip
    days, whole = np.broadcast_to(seconds / 86400, codes.shape), np.empty(codes.shape[1])
    for row, record in enumerate(records):
        whole.fill(record.jdsatepoch)
        codes[row], position[row], velocity[row] = record.sgp4_array(
            whole, days[row] + record.jdsatepochF
        )
