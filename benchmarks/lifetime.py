"""Lifetimes from one element set against real re-entries, and what a lifetime costs.

python benchmarks/lifetime.py decays FOLDER
python benchmarks/lifetime.py dips
python benchmarks/lifetime.py heights
python benchmarks/lifetime.py speed
python benchmarks/lifetime.py estimates

FOLDER has reentries.csv, with the columns decay_utc, line1 and line2, and the histories in `ENDS`.
`dips` needs pymsis. Times are the processor's, so they hold for one thread.
"""

import csv
import io
import re
import sys
import time
import warnings
from dataclasses import replace
from pathlib import Path

import erfa
import numpy as np
from prediction import weather_until
from scipy.integrate import solve_ivp

import mainprob
from mainprob.earth.space_weather import USUAL_AP, SpaceWeather, using
from mainprob.messages import collecting
from mainprob.quantities import DURATION, quantity

DAY = np.timedelta64(86400, "s")
# The last was at 207 km on 2025-12-30, which leaves it about three days.
ENDS = {
    "37820.tle": "2018-04-02",
    "52388.tle": "2025-12-17",
    "64963.csv": "2025-12-25",
    "48953.tle": "2026-01-02",
}
DAYS_BEFORE = np.geomspace(30, 4 * 365.25, 16)
# Heights of perigee and apogee in km, inclination, argument of perigee, and Cd·A/m in m²/kg.
DIPPING = (
    (104, 35786, 7, 178, 0.006),
    (95, 35786, 28, 0, 0.02),
    (80, 35786, 28, 20, 0.002),
    (75, 39700, 63.4, 270, 0.01),
    (105, 8000, 98, 30, 0.01),
    (100, 1500, 51.6, 0, 0.002),
    (170, 170, 51.6, 0, 0.01),
)
MU, RADIUS, J2, SPIN, FLUX = 398600.4415, 6378.1363, 1.0826262e-3, 7.292115e-5, 150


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


def last_fall(orbit):
    """The days to the last fall through 100 km and the dips before it, by scipy and pymsis."""
    import pymsis

    start, drag = orbit.epoch.datetime64(), orbit.forces.drag
    angle = erfa.gst06a(*[2440587.5, (start - np.datetime64(0, "s")) / DAY] * 2)

    def place(t, state):
        longitude, latitude, height = erfa.gc2gd(1, 1000 * state[:3])
        return np.degrees(longitude - angle - SPIN * t) % 360, np.degrees(latitude), height / 1000

    def rates(t, state):
        position, velocity, r = state[:3], state[3:], np.linalg.norm(state[:3])
        flattened = 1.5 * J2 * (RADIUS / r) ** 2 * ([1, 1, 3] - 5 * (position[2] / r) ** 2)
        acceleration = -MU / r**3 * position * (1 + flattened)
        if (here := place(t, state))[2] < 600:
            date, indices = start + np.timedelta64(int(t), "s"), (FLUX, FLUX, [[USUAL_AP] * 7])
            density = float(pymsis.calculate(date, *here, *indices, version=0)[0, 0])
            wind = velocity - SPIN * np.array([-position[1], position[0], 0])
            acceleration -= 500 * drag * density * np.linalg.norm(wind) * wind
        return np.append(velocity, acceleration)

    def falls(t, state):
        return place(t, state)[2] - 100

    def is_down(t, state):
        return place(t, state)[2] - 40

    falls.direction, is_down.terminal = -1, True
    state, events = np.append(orbit.position, orbit.velocity), (falls, is_down)
    # The model's densities are in single precision, which limits the tolerance.
    times = solve_ivp(rates, (0, 1e8), state, events=events, rtol=1e-9, atol=1e-9).t_events[0]
    return times[-1] / 86400, len(times) - 1


def dips():
    """Orbits that start at apogee, under J2 and drag alone, in a steady atmosphere."""
    print("| Perigee × apogee, km | i | Cd·A/m | Dips | scipy, d | lifetime, d | First dip, d |")
    for perigee, apogee, i, argp, drag in DIPPING:
        others = {"gravity": 2, "order": 0, "sun": False, "moon": False, "tides": False}
        a = 6378.137 + (perigee + apogee) / 2
        orbit = mainprob.Orbit.from_elements(
            a=a,
            e=(apogee - perigee) / (2 * a),
            i=i,
            raan=40,
            argp=argp,
            true_anomaly=180,
            epoch="2026-03-01",
            frame="TOD",
            forces=mainprob.Forces(drag=drag, solar_flux=FLUX, **others),
        )
        days, count = last_fall(orbit)
        ours = mainprob.lifetime(orbit)["years"][0] * 365.25
        first = mainprob.find_events(orbit, kinds="reentry").times[0] / 86400
        figures = " | ".join(f"{value:.3f}" for value in (days, ours, first))
        print(f"| {perigee} × {apogee:,} | {i}° | {drag} | {count} | {figures} |", flush=True)


def heights():
    epochs = "2026-01-01", "2031-01-01", "2034-01-01"
    print(f"| Height, km | {' | '.join(f'From {epoch[:4]}' for epoch in epochs)} |")
    for height in (300, 400, 500, 600):
        orbits = mainprob.orbit_from_mean_elements(
            a=[6378.137 + height] * 3,
            e=0.001,
            i=51.6,
            raan=30,
            argp=40,
            mean_anomaly=50,
            epoch=epochs,
            forces=mainprob.Forces(drag=0.02),
        )
        years = mainprob.lifetime(orbits)["years"]
        print(f"| {height} | {' | '.join(f'{value:.2g}' for value in years)} |")


def timed(job, *arguments, **options):
    """The processor's seconds for a job of the library, and those that its notes announced."""
    with collecting() as messages:
        began = time.process_time()
        job(*arguments, **options, threads=1)
        seconds = time.process_time() - began
    found = (re.search(r"take about ([\d.]+ \w+)", message.text) for message in messages)
    return seconds, sum(quantity(match[1], DURATION) for match in found if match)


def circular(height, **forces):
    return mainprob.Orbit.from_elements(
        a=6378.137 + height,
        e=0.001,
        i=97.5,
        raan=30,
        argp=40,
        mean_anomaly=50,
        epoch="2026-03-01",
        frame="GCRF",
        forces=mainprob.Forces(**forces),
    )


def with_burns(orbit, *burns):
    """Each burn is its time and its Δv along the track in km/s."""
    return orbit.with_burns([mainprob.Burn(at=at, dv=[0, dv, 0], frame="RTN") for at, dv in burns])


def speed():
    """The lifetime of a fit's orbit, over that of the same state at degree 8."""
    measured = mainprob.propagate(circular(520, drag=0.015), np.arange(-86400.0, 1, 120))
    fitted = mainprob.fit(measured).orbit

    def at_degree(degree):
        return fitted.with_forces(replace(fitted.forces, gravity=degree))

    cases = {
        "The fit's orbit": fitted,
        "With two burns in its first days": with_burns(fitted, ("1 d", 0.001), ("2 d", 0.001)),
        "With a deorbit burn after 3 years": with_burns(fitted, ("3 y", -0.12)),
        "With a small burn after 7 years": with_burns(fitted, ("7 y", 0.001)),
        "With a small burn after 11 years": with_burns(fitted, ("11 y", 0.001)),
        "With burns after 1 and 10 years": with_burns(fitted, ("1 y", 0.001), ("10 y", 0.001)),
        "With degree 70 stated": at_degree(70),
    }
    years = mainprob.lifetime(fitted)["years"][0]  # which may compile

    def least(orbit):
        return min(timed(mainprob.lifetime, orbit)[0] for _ in range(2))

    plain = least(at_degree(8))
    print(f"A lifetime of {years:.1f} years at degree 8 takes {plain:.2f} s.\n| Case | Ratio |")
    for name, orbit in cases.items():
        print(f"| {name} | {least(orbit) / plain:.2f} |", flush=True)


def estimates():
    """What a long search announces, over what it takes."""
    low, high = circular(520, drag=0.015), circular(800, drag=0.01)
    plain, site = high.with_forces(None), (48.1, 11.6)
    cases = {
        "lifetime from 630 km": (mainprob.lifetime, circular(630, drag=0.012), {}),
        "lifetime, deorbit burn": (mainprob.lifetime, with_burns(high, ("12 y", -0.2)), {}),
        "lifetime, lowering burn": (mainprob.lifetime, with_burns(high, ("1 d", -0.07)), {}),
        "re-entry at degree 70": (
            mainprob.find_events,
            circular(520, drag=0.015, gravity=70),
            {"kinds": "reentry"},
        ),
        "eclipses until re-entry": (mainprob.find_eclipses, low, {"span": "50 y"}),
        "passes by full": (mainprob.find_passes, plain, {"span": "10 y", "site": site}),
        "events by full": (mainprob.find_events, plain, {"span": "20 y"}),
    }
    mainprob.lifetime(low)  # which may compile
    print("| Search | Seconds | Announced | Ratio |")
    for name, (job, orbit, options) in cases.items():
        seconds, said = timed(job, orbit, **options)
        print(f"| {name} | {seconds:.1f} | {said:.1f} | {said / seconds:.2f} |", flush=True)


if __name__ == "__main__":
    jobs = {job.__name__: job for job in (decays, dips, heights, speed, estimates)}
    jobs[sys.argv[1]](*sys.argv[2:])
