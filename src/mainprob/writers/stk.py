"""STK's ephemeris file, .e."""

import numpy as np

from mainprob.tables.job import Job, Table
from mainprob.tables.segments import snapped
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
            *self.identity.comment_lines("#"),
            *provenance(job, "#"),
            "BEGIN Ephemeris",
            f"NumberOfEphemerisPoints {job.rows}",
            f"ScenarioEpoch {_gregorian(epoch)}",
            "InterpolationMethod Lagrange",
            f"InterpolationSamplesM1 {max(1, *(span.degree for span in self.segments))}",
            "CentralBody Earth",
            f"CoordinateSystem {_STK_FRAMES[self.frame]}",
            "DistanceUnit Kilometers",
            *self._boundaries(),
            "EphemerisTimePosVel",
        ]
        self.header = ("\n".join(lines) + "\n\n").encode()

    def _boundaries(self) -> list[str]:
        if len(self.segments) == 1:
            return []
        times = np.array([*(span.first for span in self.segments), self.segments[-1].last])
        lines = (f"{time:z.6f}" for time in snapped(times, self.epoch) + self._shift)
        return ["BEGIN SegmentBoundaryTimes", *lines, "END SegmentBoundaryTimes"]

    def block(self, table: Table) -> bytes | memoryview:
        table = self.at_written_dates(table)
        table.numbers[0] += self._shift
        return format_rows(table._replace(utc=None), Style([6, *state_decimals(table)], " "))


def _gregorian(epoch: Epoch) -> str:
    date, clock = str(epoch.utc_text()).split("T")
    year, month, day = date.split("-")
    return f"{day} {MONTHS[int(month) - 1][:3].title()} {year} {clock}"
