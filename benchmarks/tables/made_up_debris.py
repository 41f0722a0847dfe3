"""Write configs/debris.tle: objects that do not exist, near the satellite of configs/receiver.csv.

python benchmarks/tables/made_up_debris.py
"""

import io
from pathlib import Path

import numpy as np
from made_up_log import ORBIT
from sgp4.io import fix_checksum

import mainprob

TARGET = Path(__file__).parents[2] / "configs/debris.tle"
DRAWN, WITHIN_KM = 10_000, 6
# The bounds of i, raan, e in units of 1e-7, argp, the mean anomaly, and revolutions a day.
LOW, HIGH = (50, 0, 0, 0, 0, 15.15), (100, 360, 20_000, 360, 360, 15.2)


def element_set(number, i, raan, e, argp, anomaly, motion):
    first = f"1 {number}U          25152.75000000  .00000000  00000-0  10000-3 0  999"
    angles = f"{i:8.4f} {raan:8.4f} {e:07.0f} {argp:8.4f} {anomaly:8.4f}"
    second = f"2 {number} {angles} {motion:11.8f}    1"
    return f"MADE-UP DEB\n{fix_checksum(first)}\n{fix_checksum(second)}\n"


def main():
    drawn = np.random.default_rng(1).uniform(LOW, HIGH, (DRAWN, len(LOW)))
    sets = {number: element_set(number, *row) for number, row in enumerate(drawn, 80_000)}
    crowd = mainprob.load(io.StringIO("".join(sets.values())))
    near = mainprob.find_approaches(ORBIT, "2025-06-02", "2025-06-03", crowd, WITHIN_KM)
    TARGET.write_text("".join(sets[number] for number in sorted(map(int, {*near["other_number"]}))))


if __name__ == "__main__":
    main()
