"""Fit each day of measured orbits, and score the next: SGP4, J2 and `perturbed`, fitted alike.

python benchmarks/prediction.py FILE... [--object NAME]... [--gravity DEGREE]...

The files are SP3 or OEM. Those of one object are joined. Of a file with many objects, those named
by --object are taken, or all.
"""

import argparse
import warnings
from collections import defaultdict

import numpy as np

import mainprob
from mainprob.analysis.displacement import local_parts
from mainprob.readers.ephemerides.measured import listing_of, measured_of
from mainprob.readers.source import Options

DAY = 86400.0
WHOLE = 0.95  # of a day, for it to count


def ephemerides(paths, wanted):
    files = defaultdict(list)
    for listing in (listing_of(path, Options()) for path in paths):
        for one in listing.objects:
            if len(listing.objects) == 1 or not wanted or one.name in wanted:
                files[one.name].append(listing)
    for name, listings in files.items():
        options = Options(objects=(name,) if name else ())
        yield measured_of(listings, options).track.ephemeris()


def pairs_of_days(measured):
    """The start of each whole day, and the rows of the whole day after it."""
    times = measured.times
    for start in np.arange(0, times[-1], DAY):
        first, second = (
            (times > at + 1e-3) & (times <= at + DAY + 1e-3) for at in (start, start + DAY)
        )
        if all(rows.any() and np.ptp(times[rows]) > WHOLE * DAY for rows in (first, second)):
            yield start, second


def next_day(measured, start, rows, method, forces):
    """The largest error in metres, and that along the track over its largest formal deviation."""
    fit = mainprob.fit(measured, method, start=start, span=DAY, forces=forces)
    times = measured.times[rows] - fit.orbit.epoch.since(measured.orbit.epoch)
    predicted = mainprob.propagate(fit.orbit, times, method, frame=measured.frame)
    miss = predicted.position - measured.position[rows]
    hope = np.nan
    if method == "perturbed":
        sigma = mainprob.columns(predicted, "sigma")["sigma_along_km"]
        along = local_parts(miss, predicted.position, predicted.velocity)[:, 1]
        hope = np.abs(along).max() / sigma.max()
    return 1000 * np.linalg.norm(miss, axis=1).max(), hope


def figure(value):
    return f"{float(f'{value:.2g}'):,g}"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("files", nargs="+")
    parser.add_argument("--object", action="append", default=[])
    parser.add_argument("--gravity", action="append", type=int, default=[])
    arguments = parser.parse_args()
    models = {"SGP4": ("sgp4", None), "J2": ("precise", None), "`perturbed`": ("perturbed", None)}
    for degree in arguments.gravity:
        models[f"With `gravity={degree}`"] = "perturbed", mainprob.Forces(gravity=degree)
    print("The largest error of the next day in metres: the median day / the worst day.\n")
    print(f"| Object | Days | {' | '.join(models)} | Error over formal sigma |")
    print("|---|" + "--:|" * (len(models) + 2))
    warnings.simplefilter("ignore", mainprob.MainprobWarning)
    remarks = []
    for measured in ephemerides(arguments.files, arguments.object):
        name, days = measured.orbit.label(), []
        for start, rows in pairs_of_days(measured):
            # No method can foresee a burn, or follow one.
            if mainprob.fit(measured, start=start, span=2 * DAY).manoeuvres:
                remarks.append(f"{name}: the pair from day {start / DAY + 1:.0f} has a manoeuvre.")
            else:
                days.append([next_day(measured, start, rows, *model) for model in models.values()])
        if days:
            errors, hopes = np.transpose(days)
            cells = [
                figure(values[0])
                if len(days) == 1
                else f"{figure(np.median(values))} / {figure(values.max())}"
                for values in (*errors, hopes[2])
            ]
            print(f"| {name} | {len(days)} | {' | '.join(cells)} |", flush=True)
    if remarks:
        print("\nLeft out:", *remarks, sep="\n")


if __name__ == "__main__":
    main()
