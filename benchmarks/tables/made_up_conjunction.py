"""Write configs/conjunction.cdm: a made-up encounter of the satellite of configs/receiver.csv.

python benchmarks/tables/made_up_conjunction.py
"""

from pathlib import Path

import numpy as np
from made_up_log import ORBIT

import mainprob
from mainprob.analysis.collision import Encounter, probability_2d
from mainprob.theory.conic import local_axes

TARGET = Path(__file__).parents[2] / "configs/conjunction.cdm"
TCA, CROSSING, RADIUS = "2025-06-02T22:41:07.250", np.radians(140), 0.010
STATE_KEYS, AXES = (
    ["X", "Y", "Z", "X_DOT", "Y_DOT", "Z_DOT"],
    ["R", "T", "N", "RDOT", "TDOT", "NDOT"],
)
HEADER = """\
CCSDS_CDM_VERS = 1.0
COMMENT Made up, for trying mainprob: no such objects exist.
COMMENT Made by benchmarks/tables/made_up_conjunction.py.
CREATION_DATE = 2025-06-02T06:00:00.000
ORIGINATOR = MAINPROB
MESSAGE_ID = 70001-85000-1
TCA = {TCA}
MISS_DISTANCE = {miss:.0f} [m]
COLLISION_PROBABILITY = {stated:.3e}
COLLISION_PROBABILITY_METHOD = FOSTER-1992
COMMENT HBR = {radius:.0f} [m]
"""
OBJECT = """\
OBJECT = OBJECT{}
OBJECT_DESIGNATOR = {}
CATALOG_NAME = SATCAT
OBJECT_NAME = {}
INTERNATIONAL_DESIGNATOR = {}
EPHEMERIS_NAME = NONE
COVARIANCE_METHOD = CALCULATED
MANEUVERABLE = {}
REF_FRAME = EME2000
"""
LABELS = (70001, "DEMOCUBE", "2025-900A", "YES"), (85000, "MADE-UP DEB", "2025-901B", "NO")


def covariance(radial, along, normal, motion):
    """Return one in RTN axes from sigmas in km, with the correlations of a circular orbit."""
    root = np.diag([radial, along, normal, *(motion * np.array([radial, radial / 4, normal]))])
    root[4, 0], root[3, 1] = -motion * radial, -motion * along
    return root @ root.T


def main():
    own = mainprob.propagate(ORBIT, TCA, frame="EME2000")
    position, velocity = own.position, own.velocity
    radial, along, normal = local_axes(position, velocity)
    heading = (
        1.004 * np.linalg.norm(velocity) * (np.cos(CROSSING) * along + np.sin(CROSSING) * normal)
    )
    aside = np.cross(radial, heading - velocity)
    miss = 0.018 * radial + 0.06 * aside / np.linalg.norm(aside)
    states = np.array([[*position, *velocity], [*(position + miss), *heading]])
    motion = float(ORBIT.mean_motion)
    covariances = np.array(
        [covariance(0.012, 0.3, 0.01, motion), covariance(0.025, 0.6, 0.02, motion)]
    )
    stated = probability_2d(Encounter(states, covariances, RADIUS))
    text = HEADER.format(
        TCA=TCA, miss=1000 * np.linalg.norm(miss), stated=stated, radius=1000 * RADIUS
    )
    for row, labels in enumerate(LABELS):
        text += OBJECT.format(row + 1, *labels)
        for key, value in zip(STATE_KEYS, states[row], strict=True):
            text += (
                f"{key} = {value:.9f} [km/s]\n" if "DOT" in key else f"{key} = {value:.6f} [km]\n"
            )
        for i, j in zip(*np.tril_indices(6), strict=True):
            unit = ("m**2", "m**2/s", "m**2/s**2")[i // 3 + j // 3]
            text += f"C{AXES[i]}_{AXES[j]} = {1e6 * covariances[row, i, j]:.9e} [{unit}]\n"
    TARGET.write_text(text)


if __name__ == "__main__":
    main()
