"""What the burns have cost so far."""

from collections.abc import Sequence

import numpy as np

from mainprob.base.arrays import Floats
from mainprob.ephemeris import Ephemeris
from mainprob.errors import InputError
from mainprob.tables.group import Group


class BurnTotals(Group):
    title, columns = "burns", ("dv_km_s", "mass_kg")

    def check(self) -> None:
        if self.job.method in ("file", "interpolate"):
            raise InputError(
                "the burns group needs a flight plan, which a file's states do not have"
            )

    def texts(self) -> dict[str, str]:
        return {"mass_kg": ""} if self.job.orbit.mass is None else {}

    def values(self, ephemeris: Ephemeris) -> Sequence[Floats]:
        with np.errstate(all="ignore"):
            dv, mass = self.job.propagator.solver.totals(ephemeris.times)
        return [dv] if self.job.orbit.mass is None else [dv, mass]
