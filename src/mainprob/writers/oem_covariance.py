"""An OEM with a covariance at every state, as screening services ask for."""

import numpy as np

from mainprob.estimation import covariance
from mainprob.tables.job import Job, Table
from mainprob.tables.segments import snapped
from mainprob.tables.states import BLOCK_ROWS
from mainprob.writers.oem import OemWriter

# Every digit that the format allows, or a nearly singular matrix would not stay positive.
_TRIANGLE = "".join(" ".join(["%.15e"] * length) + "\n" for length in range(1, 7))


class CovarianceOemWriter(OemWriter):
    """In the frame of the states, since readers differ on whether RTN axes rotate."""

    def __init__(self, job: Job, place: str) -> None:
        covariance.check(job.orbit, job.source_method, place)
        super().__init__(job)
        job = self.job
        self._carried = covariance.CarriedCovariance(
            job.orbit, job.source_method, job.grid.farthest, apart=job.rows > 4 * BLOCK_ROWS
        )

    def numpy_seconds(self) -> float:
        job = self.job
        carrying = covariance.numpy_seconds(
            job.orbit, job.source_method, job.rows, job.grid.farthest
        )
        return super().numpy_seconds() + carrying

    def covariance_lines(self, table: Table) -> bytes:
        seconds = table.numbers[0]
        triangles = self._carried.at(seconds[None], self.frame)[0][:, *np.tril_indices(6)]
        dates = self.epoch.plus(snapped(seconds, self.epoch)).utc_text()
        # In its last moments before re-entry an orbit has no covariance.
        known = np.isfinite(triangles).all(axis=1)
        entry = f"EPOCH = %s\nCOV_REF_FRAME = {self.frame}\n{_TRIANGLE}"
        rows = zip(dates[known].tolist(), triangles[known].tolist(), strict=True)
        return "".join(entry % (date, *triangle) for date, triangle in rows).encode()
