"""A run from a TLE, by sgp4 and by perturbed, against the same object's later element sets.

    python benchmarks/histories.py FOLDER

FOLDER has NAME.tle.gz with years of one object's sets, and manoeuvres_NAME.yaml.gz with the dates
of its manoeuvres. Starts are spread evenly over each history, away from the manoeuvres.
"""

import gzip
import sys
from pathlib import Path

import numpy as np
import yaml

import mainprob

STARTS, DAYS, MARGIN = 150, (1, 3, 7), 4  # days after a manoeuvre in which the sets are unsettled
DAY = np.timedelta64(1, "D")


def distances(sets: mainprob.Orbit, manoeuvres: np.ndarray, days: int) -> dict[str, np.ndarray]:
    """Return each method's distance in km from the set of so many days later, at its epoch."""
    dates = sets.epoch.datetime64()
    first = np.linspace(0, len(sets) - 1, STARTS).astype(int)
    later = np.abs(dates - (dates[first] + days * DAY)[:, None]).argmin(axis=1)
    is_near = np.abs(dates[later] - dates[first] - days * DAY) < np.timedelta64(12, "h")
    crossed = (dates[first, None] - MARGIN * DAY < manoeuvres) & (manoeuvres < dates[later, None])
    first, later = (rows[is_near & ~crossed.any(axis=1)] for rows in (first, later))
    truth = mainprob.propagate(sets[later], 0, "sgp4", frame="GCRF").position
    reached = {
        method: mainprob.propagate(sets[first], dates[later, None], method, frame="GCRF").position
        for method in ("sgp4", "perturbed")
    }
    return {key: np.linalg.norm(found[:, 0] - truth, axis=1) for key, found in reached.items()}


def main(folder: Path) -> None:
    print("object       days  cases    sgp4  perturbed   (median km)")
    for path in sorted(folder.glob("*.tle.gz")):
        name = path.name.removesuffix(".tle.gz")
        with gzip.open(folder / f"manoeuvres_{name}.yaml.gz") as stream:
            manoeuvres = np.array(yaml.safe_load(stream)["manoeuvre_timestamps"], "M8[us]")
        for days in DAYS:
            sgp4, perturbed = distances(mainprob.load(path), manoeuvres, days).values()
            print(
                f"{name:13}{days:4}{len(sgp4):7}{np.median(sgp4):8.2f}{np.median(perturbed):11.2f}"
            )


if __name__ == "__main__":
    main(Path(sys.argv[1]))
