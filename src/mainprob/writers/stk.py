"""STK's ephemeris file, .e."""

import numpy as np

from mainprob.tables.job import Job, Table
from mainprob.time.dates import MONTHS
from mainprob.time.scales import Epoch
from mainprob.writers.interchange import StateWriter, provenance, state_decimals
from mainprob.writers.text.layout import Style
from mainprob.writers.text.lines import format_rows

_STK_FRAMES = {
    "GCRF": "ICRF",
    "EME2000": "J2000",
    "ITRF": "Fixed",
    "TEME": "TEMEOfDate",
    "TOD": "TrueOfDate",
}


class StkWriter(StateWriter):
    kind = "an STK ephemeris"
    footer = b"\nEND Ephemeris\n"

    def __init__(self, job: Job) -> None:
        super().__init__(job)
        job, epoch = self.job, self.epoch
        # The file's epoch is a whole microsecond, so its times count from that.
        self._shift = epoch.fraction - np.rint(epoch.fraction * 1e6) / 1e6
        lines = [
            "stk.v.11.0",
            *provenance(job, "#"),
            "BEGIN Ephemeris",
            f"NumberOfEphemerisPoints {job.rows}",
            f"ScenarioEpoch {_gregorian(epoch)}",
            "InterpolationMethod Lagrange",
            f"InterpolationSamplesM1 {max(1, self.degree)}",
            "CentralBody Earth",
            f"CoordinateSystem {_STK_FRAMES[self.frame]}",
            "DistanceUnit Kilometers",
            "EphemerisTimePosVel",
        ]
        self.header = ("\n".join(lines) + "\n\n").encode()

    def block(self, table: Table) -> bytes | memoryview:
        table.numbers[0] += self._shift
        return format_rows(table._replace(utc=None), Style([6, *state_decimals(table)], " "))


def _gregorian(epoch: Epoch) -> str:
    date, clock = str(epoch.utc_text()).split("T")
    year, month, day = date.split("-")
    return f"{day} {MONTHS[int(month) - 1][:3].title()} {year} {clock}"
