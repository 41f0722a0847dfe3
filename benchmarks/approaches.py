"""Time the screening of a catalogue beside astroz, and check that both find the same encounters.

    pip install ".[fast]" astroz && mainprob compile
    python benchmarks/approaches.py CATALOGUE.tle [--only all|one|threads|growth|perturbed]

Times are processor seconds from parsed element sets to the last row, with both programs held to one
core, and with astroz at its fastest step. The start is the midnight before the latest epoch. It
takes about two minutes. Linux only.
"""

import argparse
import os
import time
import warnings
from contextlib import contextmanager
from dataclasses import replace
from datetime import UTC, timedelta
from functools import partial
from pathlib import Path

import astroz
import numpy as np

import mainprob

WITHIN = 5.0  # km
FAST = 0.02  # km/s; under half of this a pair has one row here, and a row each minimum in astroz


@contextmanager
def one_core():
    cores = os.sched_getaffinity(0)
    os.sched_setaffinity(0, {max(cores)})
    yield
    os.sched_setaffinity(0, cores)


def timed(work, repeats=1, clock=time.process_time):
    """The least time, and the result."""
    times = []
    for _ in range(repeats):
        began = clock()
        result = work()
        times.append(clock() - began)
    return min(times), result


def screen(orbits, start, days, against=None, threads=1):
    stop = start + timedelta(days)
    return mainprob.find_approaches(orbits, start, stop, against, WITHIN, threads)


def beside_astroz(title, catalogue, peer, start, days, target, steps):
    def theirs(step, minutes):
        return astroz.screen(
            peer, minutes, threshold=WITHIN, step=step, target=target, start_time=start
        )

    sides = (catalogue, None) if target is None else (catalogue[target], catalogue)
    with one_core():
        step = min(steps, key=lambda step: timed(lambda: theirs(step, 30 * days), 3)[0])
        their_time, events = timed(lambda: theirs(step, 1440 * days))
        our_time, rows = timed(lambda: screen(sides[0], start, days, sides[1]), 3)
    print(
        f"{title}: {our_time:.2f} s; astroz {their_time:.1f} s at a step of {step:g} min; "
        f"{their_time / our_time:.1f} times as fast"
    )
    compare(rows, events, catalogue, start)


def compare(rows, events, catalogue, start):
    seconds = (rows["utc"] - np.datetime64(start.replace(tzinfo=None))) / np.timedelta64(1, "s")
    ours = {}
    for at, pair in enumerate(zip(rows["name"], rows["other"], strict=True)):
        ours.setdefault(frozenset(pair), []).append(at)
    matches, missed = {}, []
    for event in np.flatnonzero(events.speed > FAST):
        pair = frozenset(catalogue.label(row) for row in (events.i[event], events.j[event]))
        near = [at for at in ours.get(pair, []) if abs(seconds[at] - 60 * events.time[event]) < 1]
        if near:
            matches[near[0]] = event
        else:
            missed.append((*pair, events.time[event], events.distance[event], events.speed[event]))
    mine, same = list(matches), list(matches.values())
    extra = np.setdiff1d(np.flatnonzero(rows["speed_km_s"] > FAST), mine)
    metres = 1000 * np.abs(rows["distance_km"][mine] - events.distance[same])
    print(
        f"  {len(matches):,} encounters over {1000 * FAST:g} m/s in both, with distances within "
        f"{metres.max(initial=0):.3f} m; {len(missed)} in astroz alone and {len(extra)} here alone"
    )
    for event in missed[:5]:
        print("  astroz alone:", *event)
    for at in extra[:5]:
        print("  here alone:", *(column[at] for column in list(rows.values())[:7]))


def made_up(catalogue, count):
    """The catalogue's heights and inclinations, with nodes and anomalies at random."""
    rng = np.random.default_rng(count)
    orbits = catalogue[rng.integers(catalogue.size, size=count)]
    sets = orbits.element_set.copy()
    sets[:, [5, 7]] = rng.uniform(0, 2 * np.pi, (count, 2))
    return replace(orbits.with_metadata(number=None), element_set=sets)


def growth(catalogue, start):
    counts, times = (10_000, 30_000, 100_000), []
    for count in counts:
        orbits = made_up(catalogue, count)
        seconds, rows = timed(lambda orbits=orbits: screen(orbits, start, 0.25))
        times.append(seconds)
        print(f"{count:,} made-up objects, 6 h: {seconds:.2f} s, {len(rows['utc']):,} rows")
    power = np.polyfit(*np.log([counts, times]), 1)[0]
    print(f"  the cost grows as the count to the power {power:.2f}")


def beside_propagation(catalogue):
    """Screen 1,200 orbits by `perturbed`, beside their states at the same dates, 150 s apart."""
    sets = catalogue[np.sort(np.random.default_rng(0).choice(catalogue.size, 1200, replace=False))]
    start = sets.epoch.datetime64().max()
    # With one epoch there is no way to the start, which is the larger part of both costs for TLEs.
    forces = mainprob.Forces(drag=0.02)
    states = mainprob.Orbit.from_state(
        sets.position, sets.velocity, epoch=start, frame="TEME"
    ).with_forces(forces)
    for title, orbits, days in (("TLEs", sets, 1), ("states", states, 1), ("states", states, 4)):
        dates = start + np.arange(0, 86400 * days + 1, 150).astype("timedelta64[s]")
        propagation = partial(mainprob.propagate, orbits, dates, "perturbed", 1, on_reentry="nan")
        screening = partial(
            mainprob.find_approaches, orbits, span=f"{days} d", method="perturbed", threads=1
        )
        alone, screened = timed(propagation, 3)[0], timed(screening, 3)[0]
        print(
            f"1,200 {title} by perturbed, {days} d: {screened:.2f} s, which is "
            f"{screened / alone:.2f} times their propagation"
        )


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("catalogue", type=Path)
    parser.add_argument("--only", choices=("all", "one", "threads", "growth", "perturbed"))
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", mainprob.MainprobWarning)
    reading, catalogue = timed(lambda: mainprob.load(arguments.catalogue))
    parsing, peer = timed(lambda: astroz.Constellation(arguments.catalogue.read_text()))
    print(f"{catalogue.size:,} element sets, read in {reading:.2f} s; by astroz in {parsing:.2f} s")
    # astroz counts the near-Earth sets first.
    catalogue = catalogue[np.argsort(2 * np.pi / catalogue.mean_motion >= 225 * 60, kind="stable")]
    day = catalogue.epoch.datetime64().max().astype("datetime64[D]")
    start = day.astype("datetime64[s]").item().replace(tzinfo=UTC)
    screen(catalogue, start, 0.25)  # loads the kernels
    if arguments.only in (None, "all"):
        beside_astroz(
            "All against all, a day", catalogue, peer, start, 1, None, (0.25, 0.5, 0.75, 1)
        )
    if arguments.only in (None, "one"):
        target = int(np.abs(catalogue.elements.a - mainprob.EARTH.radius - 550).argmin())
        title = f"{catalogue.label(target)} against all, a week"
        beside_astroz(title, catalogue, peer, start, 7, target, (1, 1.5, 2, 3))
    if arguments.only in (None, "threads"):
        one, two = (
            timed(lambda n=n: screen(catalogue, start, 1, threads=n), 3, time.perf_counter)[0]
            for n in (1, 2)
        )
        print(f"A day by the clock: {one:.2f} s; on two threads {one / two:.2f} times as fast")
    if arguments.only in (None, "growth"):
        growth(catalogue, start)
    if arguments.only in (None, "perturbed"):
        beside_propagation(catalogue)


if __name__ == "__main__":
    main()
