"""Write configs/receiver.csv: a day's log of a GPS receiver on a satellite that does not exist.

python benchmarks/tables/made_up_log.py
"""

from pathlib import Path

import numpy as np

import mainprob

TARGET = Path(__file__).parents[2] / "configs/receiver.csv"
ORBIT = mainprob.Orbit.from_elements(
    a=6900, e=0.0011, i=97.5, raan=160, argp=70, true_anomaly=0, epoch="2025-06-01T00:00:00Z",
    frame="GCRF", forces=mainprob.Forces(gravity=70, drag=0.018, radiation=0.012),
)  # fmt: skip
WEEK, START_OF_WEEK = 2369, 18  # the epoch, on the GPS clock
# The receiver is on for five minutes in each hour, to save power.
TIMES = np.add.outer(np.arange(0, 86400, 3600), np.arange(0, 301, 30)).ravel()
TITLE = """\
# Made up, for trying mainprob: no such satellite exists.
# Made by benchmarks/tables/made_up_log.py.
gps_week,gps_tow,ecef_x,ecef_y,ecef_z,sigma_m,num_sats
"""


def main():
    rng = np.random.default_rng(1)
    satellites = rng.integers(4, 12, len(TIMES))
    sigma = 200 / satellites**2
    position = 1000 * mainprob.propagate(ORBIT, TIMES, frame="ITRF").position
    position += rng.normal(size=position.shape) * sigma[:, None]
    weeks, seconds = np.full(len(TIMES), WEEK), TIMES + START_OF_WEEK
    rows = zip(weeks, seconds, *position.T, sigma, satellites, strict=True)
    lines = ("{},{},{:.2f},{:.2f},{:.2f},{:.1f},{}\n".format(*row) for row in rows)
    TARGET.write_text(TITLE + "".join(lines))


if __name__ == "__main__":
    main()
