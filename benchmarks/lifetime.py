"""Lifetimes from one element set against real re-entries, and what a lifetime costs.

python benchmarks/lifetime.py decays FOLDER
python benchmarks/lifetime.py heights
python benchmarks/lifetime.py speed [OTHER_MAINPROB]

FOLDER has reentries.csv, with the columns decay_utc, line1 and line2, and the histories in `ENDS`.
"""

import csv
import io
import resource
import subprocess
import sys
import tempfile
import warnings
from pathlib import Path

import numpy as np
from prediction import weather_until

import mainprob
from mainprob.earth.space_weather import SpaceWeather, using

DAY = np.timedelta64(86400, "s")
# The last was at 207 km on 2025-12-30, which leaves it about three days.
ENDS = {
    "37820.tle": "2018-04-02",
    "52388.tle": "2025-12-17",
    "64963.csv": "2025-12-25",
    "48953.tle": "2026-01-02",
}
DAYS_BEFORE = np.geomspace(30, 4 * 365.25, 16)
TWENTY_YEARS = """\
epoch: 2026-01-01T00:00:00Z
frame: GCRF
elements: {a: 6958, e: 0.001, i: 97.7, raan: 30, argp: 40, mean_anomaly: 50}
forces: {drag: 0.018}
"""


def scored(orbit, end, hidden):
    """The predicted time left over the true one, and whether the range holds the true date."""
    epoch = orbit.epoch.datetime64()
    span = 6 * (end - epoch)  # a later date counts as infinitely wrong
    with using(weather_until(orbit.epoch) if hidden else SpaceWeather()):
        found = {key: column[0] for key, column in mainprob.lifetime(orbit, span).items()}
    ratio = (found["reentry_utc"] - epoch) / (end - epoch)
    within = found["earliest_utc"] <= end and not found["latest_utc"] < end
    return np.nan_to_num(ratio, nan=np.inf), within


def history_cases(folder):
    for name, date in ENDS.items():
        end = np.datetime64(date, "s")
        for days in DAYS_BEFORE:
            wanted = end - int(days) * DAY
            orbit = mainprob.load(folder / name, object=name[:5], from_=wanted)
            if abs(orbit.epoch.datetime64() - wanted) < 10 * DAY:
                yield orbit, end


def reentry_cases(folder):
    with open(folder / "reentries.csv") as stream:
        for row in csv.DictReader(stream):
            orbit = mainprob.load(io.StringIO(f"{row['line1']}\n{row['line2']}\n"))
            yield orbit, np.datetime64(row["decay_utc"], "s")


def decays(folder):
    """A set that says nothing of drag counts as infinitely wrong."""
    warnings.simplefilter("ignore", mainprob.MainprobWarning)
    print("| Cases | Weather | Count | Median factor | Nine in ten | Median ratio | In the range |")
    for name, cases in (("histories", history_cases), ("re-entries", reentry_cases)):
        cases = list(cases(Path(folder)))
        for hidden in (False, True):
            ratios, within = np.transpose([scored(*case, hidden) for case in cases])
            factors = np.sort(np.maximum(ratios, 1 / ratios))
            print(
                f"| {name} | {'forecast' if hidden else 'as it came'} | {len(cases)} | "
                f"{np.median(factors):.2f} | {factors[int(0.9 * len(cases))]:.2f} | "
                f"{np.median(ratios):.2f} | {within.mean():.0%} |"
            )


def heights():
    epochs = "2026-01-01", "2031-01-01", "2034-01-01"
    print(f"| Height, km | {' | '.join(f'From {epoch[:4]}' for epoch in epochs)} |")
    for height in (300, 400, 500, 600):
        orbits = mainprob.orbit_from_mean_elements(
            a=[6378.137 + height] * 3, e=0.001, i=51.6, raan=30, argp=40, mean_anomaly=50,
            epoch=epochs, forces=mainprob.Forces(drag=0.02),
        )  # fmt: skip
        years = mainprob.lifetime(orbits)["years"]
        print(f"| {height} | {' | '.join(f'{value:.2g}' for value in years)} |")


def speed(other="mainprob"):
    """In processor time, beside one search of the same length at 40 x 40, perhaps by a release."""

    def seconds(*command):
        before = resource.getrusage(resource.RUSAGE_CHILDREN)
        printed = subprocess.run(command, capture_output=True, text=True, check=True).stdout
        after = resource.getrusage(resource.RUSAGE_CHILDREN)
        return sum(after[:2]) - sum(before[:2]), printed.splitlines()[-1].split(",")

    with tempfile.TemporaryDirectory() as folder:
        (config := Path(folder, "orbit.yaml")).write_text(TWENTY_YEARS)
        for _ in range(2):  # the first round may compile
            ours, row = seconds("mainprob", "lifetime", config)
            search = "--kind", "reentry", "--span", f"{row[3]}y", "--force", "solar_flux=70"
            theirs, _ = seconds(other, "events", config, *search)
    print(f"{float(row[3]):.1f} years: {ours:.1f} s with the range, {theirs:.1f} s for one search")


if __name__ == "__main__":
    {"decays": decays, "heights": heights, "speed": speed}[sys.argv[1]](*sys.argv[2:])
