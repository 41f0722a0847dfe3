"""Fit each day of measured orbits, and score the next: SGP4, J2 and `perturbed`, fitted alike.

python benchmarks/prediction.py FILE... [--object NAME]... [--gravity DEGREE]
python benchmarks/prediction.py --storm FILE

The files are SP3 or OEM, and may be gzipped. Those of one object are joined. Navigation satellites
count by constellation, and other objects by name and year.

With --storm the file is a CSV of GRACE-FO 1 through the storm of May 2024: utc,x_km,y_km,z_km in
EME2000, in short bursts some hours apart.
"""

import argparse
import gzip
import io
import re
import time
import warnings
from collections import defaultdict
from dataclasses import replace

import numpy as np

import mainprob
from mainprob.earth.space_weather import SpaceWeather, WeatherRecord, packaged, using
from mainprob.formats.source import ReadOptions
from mainprob.inputs.load import read_listing
from mainprob.inputs.trajectory import joined_trajectory
from mainprob.theory.conic import local_parts
from mainprob.time.python_times import as_epoch

DAY = 86400.0
WHOLE = 0.95  # of a day, for it to count
CONSTELLATIONS = {"G": "GPS", "R": "GLONASS", "E": "Galileo", "C": "BeiDou", "J": "QZSS"}
MOST_SCORED = 1500
# Each of these days is predicted from the 26 hours before it, and scored to a minute after its end.
STORM_DAYS, STORM_ARC = ("2024-05-10", "2024-05-11", "2024-05-12"), np.timedelta64(26, "h")
COPIES, MINUTES = 32, np.arange(0, DAY, 60)


def ephemerides(paths, wanted):
    files = defaultdict(list)
    for path in paths:
        with (gzip.open if path.endswith(".gz") else open)(path, "rb") as stream:
            listing = read_listing(io.BytesIO(stream.read()), ReadOptions())
        for one in listing.objects:
            if len(listing.objects) == 1 or not wanted or one.name in wanted:
                year = str(next(iter(one.arcs())).epochs[0])[:4]
                files[one.name, year].append(listing)
    for (name, _), listings in files.items():
        options = ReadOptions(objects=(name,) if name else ())
        yield joined_trajectory(listings, options).ephemeris()


def group_of(measured):
    name = measured.orbit.label()
    if re.fullmatch(r"[GRECJ]\d\d", name):
        return CONSTELLATIONS[name[0]]
    return f"{name}, {str(measured.orbit.epoch)[:4]}"


def pairs_of_days(measured):
    """The start of each whole day, and rows of the whole day after it."""
    times = measured.times
    for start in np.arange(0, times[-1], DAY):
        first, second = (
            (times > at + 1e-3) & (times <= at + DAY + 1e-3) for at in (start, start + DAY)
        )
        if all(rows.any() and np.ptp(times[rows]) > WHOLE * DAY for rows in (first, second)):
            yield start, np.flatnonzero(second)[:: -(-second.sum() // MOST_SCORED)]


def next_day(measured, start, rows, method, forces=None):
    """The fit, its prediction, and the errors of that along the local axes."""
    fit = mainprob.fit(measured, method, start=start, span=DAY, forces=forces)
    times = measured.times[rows] - fit.orbit.epoch.since(measured.orbit.epoch)
    predicted = mainprob.propagate(fit.orbit, times, frame=measured.frame)
    miss = predicted.position - measured.position[rows]
    return fit, predicted, local_parts(miss, predicted.position, predicted.velocity)


def weather_until(epoch):
    """As it was known on the last whole day before this, with the package's own forecast after."""
    record, day = packaged(), int(epoch.plus(60.0).utc()[0]) - 1
    count = day + 1 - record.first_day
    known = WeatherRecord(record.first_day, day, record.flux[:count], record.ap[:count])
    return SpaceWeather("forecast", known.packed())


def along_over_sigma(predicted, errors):
    return np.mean((errors[:, 1] / mainprob.columns(predicted, "sigma")["sigma_along_km"]) ** 2)


def scores(measured, start, rows, forces):
    """The largest errors in metres, two mean squares of error over sigma, and two orbits."""
    runs = [next_day(measured, start, rows, method) for method in ("sgp4", "precise")]
    runs.append(next_day(measured, start, rows, "perturbed", forces))
    orbit, ratios = runs[2][0].orbit, [along_over_sigma(*runs[2][1:])]
    if orbit.forces.drag:
        with using(weather_until(orbit.epoch)):
            runs.append(next_day(measured, start, rows, "perturbed", forces))
            ratios.append(along_over_sigma(*runs[3][1:]))
    else:
        runs, ratios = [*runs, runs[2]], ratios * 2
    largest = [1000 * np.linalg.norm(errors, axis=1).max() for _, _, errors in runs]
    return largest + ratios, (runs[0][0].orbit, orbit)


def cost(orbit):
    """Processor seconds for a day of states a minute apart, among many orbits on one thread."""
    many, times = replace(orbit, name=None)[np.newaxis][np.zeros(COPIES, int)], []
    for _ in range(4):
        began = time.process_time()
        mainprob.propagate(many, MINUTES, threads=1)
        times.append(time.process_time() - began)
    return min(times) / COPIES


def figure(value):
    return f"{float(f'{value:.2g}'):,g}"


def storm(path):
    rows = np.genfromtxt(path, delimiter=",", skip_header=1, dtype="M8[s],f8,f8,f8", encoding=None)
    dates, positions = rows["f0"], np.column_stack([rows[f"f{n}"] for n in (1, 2, 3)])

    def largest(known, scored, method):
        """The largest error, and the sigma along the track at that time, in km."""
        columns = dict(zip(("x_km", "y_km", "z_km"), positions[known].T, strict=True))
        measured = mainprob.load_ephemeris({"utc": dates[known], **columns}, frame="EME2000")
        orbit = mainprob.fit(measured, method).orbit
        predicted = mainprob.propagate(orbit, dates[scored], frame="EME2000")
        errors = np.linalg.norm(predicted.position - positions[scored], axis=1)
        if method == "sgp4":
            return figure(errors.max())
        sigma = mainprob.columns(predicted, "sigma")["sigma_along_km"][errors.argmax()]
        return f"{figure(errors.max())} ({figure(sigma)})"

    print("The largest error of the day in km, and in brackets the sigma along the track.\n")
    print("| Day | Positions fitted, scored | SGP4 | `perturbed` | With a forecast |")
    print("|---|" + "--:|" * 4)
    for day in np.array(STORM_DAYS, "M8[s]"):
        known = (dates >= day - STORM_ARC) & (dates < day)
        scored = (dates >= day) & (dates <= day + np.timedelta64(int(DAY) + 60, "s"))
        cells = [largest(known, scored, method) for method in ("sgp4", "perturbed")]
        with using(weather_until(as_epoch(day))):
            cells.append(largest(known, scored, "perturbed"))
        print(f"| {str(day)[:10]} | {known.sum()}, {scored.sum()} | {' | '.join(cells)} |")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("files", nargs="+")
    parser.add_argument("--object", action="append", default=[])
    parser.add_argument("--gravity", type=int)
    parser.add_argument("--storm", action="store_true")
    arguments = parser.parse_args()
    forces = None if arguments.gravity is None else mainprob.Forces(gravity=arguments.gravity)
    warnings.simplefilter("ignore", mainprob.MainprobWarning)
    if arguments.storm:
        storm(*arguments.files)
        return
    groups, examples, remarks = defaultdict(list), {}, []
    for measured in ephemerides(arguments.files, arguments.object):
        for start, rows in pairs_of_days(measured):
            # No method can foresee a burn, or follow one.
            if mainprob.fit(measured, start=start, span=2 * DAY).manoeuvres:
                remarks.append(f"{measured.orbit.label()}, the pair from day {start / DAY + 1:.0f}")
            else:
                figures, examples[group_of(measured)] = scores(measured, start, rows, forces)
                groups[group_of(measured)].append(figures)
    print("The largest error of the next day in metres: the median / the worst. The rms of the")
    print("along-track error over its sigma. The cost of `perturbed` as fitted, over SGP4's.\n")
    print("| Satellites | Pairs | SGP4 | J2 | `perturbed` | With a forecast | Over sigma | Cost |")
    print("|---|" + "--:|" * 7)
    for name, days in groups.items():
        *errors, hindsight, forecast = np.transpose(days)
        cells = [f"{figure(np.median(values))} / {figure(values.max())}" for values in errors]
        cells.append(" / ".join(figure(np.sqrt(np.mean(one))) for one in (hindsight, forecast)))
        sgp4, perturbed = map(cost, examples[name])
        print(f"| {name} | {len(days)} | {' | '.join(cells)} | {figure(perturbed / sgp4)} |")
    if remarks:
        print("\nLeft out for a manoeuvre:", *remarks, sep="\n")


if __name__ == "__main__":
    main()
