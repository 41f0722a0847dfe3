"""Write configs/measured.oem: two days of a satellite that does not exist, as if measured.

python benchmarks/tables/made_up_ephemeris.py
"""

from pathlib import Path

import numpy as np

import mainprob

TARGET = Path(__file__).parents[2] / "configs/measured.oem"
FORCES = mainprob.Forces(gravity=70, drag=0.022, radiation=0.015)
NOISE_KM, OUTLIER_ROW, OUTLIER_KM = 3e-4, 100, 0.25
HEADER = """\
CCSDS_OEM_VERS = 2.0
COMMENT Made up, for trying mainprob fit: no such satellite exists.
COMMENT EGM2008 70 x 70, Sun, Moon, tide, drag {drag} and radiation {radiation} m**2/kg.
COMMENT The drag has the space weather of these dates, which had a geomagnetic storm.
COMMENT Each coordinate has {noise:g} m of noise, and one position is an outlier by {outlier:g} m.
COMMENT Made by benchmarks/tables/made_up_ephemeris.py.
CREATION_DATE = {last}
ORIGINATOR = MAINPROB

META_START
OBJECT_NAME = DEMOSAT
OBJECT_ID = UNKNOWN
CENTER_NAME = EARTH
REF_FRAME = GCRF
TIME_SYSTEM = UTC
START_TIME = {first}
STOP_TIME = {last}
META_STOP

"""


def main():
    orbit = mainprob.Orbit.from_elements(
        a=7080,
        e=0.0012,
        i=98.2,
        raan=40,
        argp=90,
        true_anomaly=0,
        epoch="2025-06-01T00:00:00Z",
        frame="GCRF",
        forces=FORCES,
    )
    truth = mainprob.propagate(orbit, np.arange(0, 2 * 86400 + 1, 300))
    position = truth.position + np.random.default_rng(1).normal(0, NOISE_KM, truth.position.shape)
    position[OUTLIER_ROW, 0] += OUTLIER_KM
    dates = np.datetime_as_string(truth.utc, "s")
    rows = (
        "{} {:.4f} {:.4f} {:.4f} {:.7f} {:.7f} {:.7f}\n".format(date, *state)
        for date, state in zip(dates, np.hstack([position, truth.velocity]), strict=True)
    )
    header = HEADER.format(
        drag=FORCES.drag,
        radiation=FORCES.radiation,
        noise=1000 * NOISE_KM,
        outlier=1000 * OUTLIER_KM,
        first=dates[0],
        last=dates[-1],
    )
    TARGET.write_text(header + "".join(rows))


if __name__ == "__main__":
    main()
