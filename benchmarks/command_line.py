"""Time whole `mainprob` processes writing into a pipe, each beside a script that does the same.

    pip install ".[fast]" polars
    python benchmarks/command_line.py [--catalogue FILE.tle]

Without a file, the catalogue is 15,000 random low orbits written as TLEs. Unix only.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from sgp4.api import WGS72, Satrec
from sgp4.exporter import export_tle

from mainprob import EARTH

MAINPROB = str(Path(sys.executable).with_name("mainprob"))
ORBIT = "elements: {p: 7000, e: 0.001, i: 51.6, raan: 30, argp: 40, true_anomaly: 50}\n"
DATED = "epoch: 2026-01-01\nframe: EME2000\n"
POLARS = """
import sys, numpy, polars
data = numpy.random.default_rng(0).random(({columns}, {rows})) * 7000
polars.DataFrame({{str(n): column for n, column in enumerate(data)}}).write_csv(sys.stdout.buffer)
"""
SAVETXT = """
import sys, numpy
data = numpy.random.default_rng(0).random(({rows}, 7)) * 7000
numpy.savetxt(sys.stdout.buffer, data, "%.9f", ",")
"""
SGP4_AND_POLARS = """
import sys, numpy as np, polars as pl
from sgp4.api import Satrec, SatrecArray
lines = open(sys.argv[1]).read().splitlines()
names, records = lines[::3], list(map(Satrec.twoline2rv, lines[1::3], lines[2::3]))
start, seconds = round(np.median([r.jdsatepoch for r in records])) + 0.5, np.arange(1441) * 60.0
utc = (((start - 2440587.5) * 86400 + seconds) * 1e6).astype("datetime64[us]")
for first in range(0, len(records), 200):
    some = records[first : first + 200]
    _, r, v = SatrecArray(some).sgp4(np.full(1441, start), seconds / 86400)
    since = [(start - record.jdsatepoch - record.jdsatepochF) * 86400 for record in some]
    columns = {
        "name": pl.Series(names[first : first + 200]).gather(np.repeat(range(len(some)), 1441)),
        "utc": np.tile(utc, len(some)),
        "t_s": np.add.outer(since, seconds).ravel(),
    }
    columns |= dict(zip(("x", "y", "z", "vx", "vy", "vz"), np.dstack([r, v]).reshape(-1, 6).T))
    pl.DataFrame(columns).write_csv(sys.stdout.buffer, include_header=first == 0)
"""
MILLION_ORBITS = """
import sys, numpy as np, polars as pl
count, rng = 10**6, np.random.default_rng(0)
dates = np.datetime64("2026-01-01") + (rng.random(count) * 30 * 86400e6).astype("timedelta64[us]")
ranges = {"a": (6800, 8000), "e": (0, 0.02), "i": (0, 180)}
ranges |= dict.fromkeys(("raan", "argp", "mean_anomaly"), (0, 360))
columns = {"name": [f"SAT-{n}" for n in range(count)], "epoch": np.char.add(dates.astype(str), "Z")}
columns |= {key: rng.uniform(*limits, count) for key, limits in ranges.items()}
pl.DataFrame(columns).write_csv(sys.argv[1])
"""
POLARS_THROUGH = """
import sys, polars as pl
table = pl.read_csv(sys.argv[1], try_parse_dates=True)
numbers = [(pl.col(table.columns[2 + n % 6]) * 1.1).alias(str(n)) for n in range(14)]
table.select("name", "epoch", pl.lit(60.0).alias("t_s"), *numbers).write_csv(sys.stdout.buffer)
"""


def run(command, kernel="auto"):
    """Seconds, and peak megabytes."""
    started = time.perf_counter()
    env = os.environ | {"MAINPROB_KERNEL": kernel}
    process = subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, env=env)
    subprocess.run(["cat"], stdin=process.stdout, stdout=subprocess.DEVNULL, check=True)
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise SystemExit(f"failed: {command}")
    return time.perf_counter() - started, usage.ru_maxrss / 1024


def race(title, ours, peer, peer_name, rounds, kernels=("auto", "auto")):
    results = [
        [run(c, k) for c, k in zip((ours, peer), kernels, strict=True)] for _ in range(rounds)
    ]
    (seconds, memory), (peer_seconds, _) = np.min(results, axis=0)
    ratio = seconds / peer_seconds
    print(
        f"| {title} | {seconds:.2f} | {memory:.0f} | {peer_name} "
        f"| {peer_seconds:.2f} | {ratio:.2f} |",
        flush=True,
    )


def script(text, *arguments):
    return [sys.executable, "-c", text, *arguments]


def propagate(path, *options):
    return [MAINPROB, "propagate", str(path), *options]


def random_tles(path, count):
    rng, lines = np.random.default_rng(0), []
    for number in range(1, count + 1):
        record, motion = Satrec(), 60 * np.sqrt(EARTH.mu / rng.uniform(6900, 7800) ** 3)
        argp, anomaly, raan = rng.uniform(0, 2 * np.pi, 3)
        epoch, e, i = 27760 + rng.random(), rng.uniform(0, 0.02), rng.uniform(0, np.pi)
        record.sgp4init(WGS72, "i", number, epoch, 1e-5, 0, 0, e, argp, i, anomaly, motion, raan)
        lines += [f"OBJECT {number}", *export_tle(record)]
    path.write_text("\n".join(lines) + "\n")
    return path


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--catalogue", type=Path, help="a three-line TLE file")
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("--only", choices=("small", "large", "switch", "catalogue", "million"))
    arguments = parser.parse_args()
    rounds, states = arguments.rounds, ("--columns", "position,velocity")
    print("| Job | mainprob, s | MB | Peer | peer, s | Ratio |\n|---|--:|--:|---|--:|--:|")
    with tempfile.TemporaryDirectory() as name:
        plain, dated = Path(name, "plain.yaml"), Path(name, "dated.yaml")
        plain.write_text(ORBIT)
        dated.write_text(ORBIT + DATED)

        def rows(count, config=plain, *options):
            return propagate(config, "--step", "1", "--span", str(count - 1), *options)

        run([MAINPROB, "compile"])
        if arguments.only in (None, "small"):
            for title, config in (
                ("1 revolution", plain),
                ("the same with epoch and frame", dated),
            ):
                race(title, propagate(config), script("import numpy"), "import numpy", 5 * rounds)
        if arguments.only in (None, "large"):
            for title, ours, columns in (
                ("5,000,000 rows: time, position, velocity", rows(5_000_000, plain, *states), 7),
                ("the same with `utc`", rows(5_000_000, dated, *states), 7),
                ("5,000,000 rows: the default 15 columns", rows(5_000_000), 15),
            ):
                peer = script(POLARS.format(columns=columns, rows=5_000_000))
                race(title, ours, peer, f"polars, {columns} columns", rounds)
            ours, peer = rows(10**6, plain, *states), script(SAVETXT.format(rows=10**6))
            race(
                "1,000,000 rows without numba",
                ours,
                peer,
                "numpy.savetxt",
                rounds,
                ("numpy", "auto"),
            )
        if arguments.only in (None, "switch"):
            for count in (400_000, 700_000, 1_000_000):
                race(
                    f"{count:,} rows, own choice of path",
                    rows(count),
                    rows(count),
                    "numpy path",
                    rounds,
                    ("auto", "numpy"),
                )
        if arguments.only in (None, "catalogue"):
            tles = arguments.catalogue or random_tles(Path(name, "random.tle"), 15_000)
            peer = script(SGP4_AND_POLARS, str(tles))
            for method in ("full", "precise", "sgp4"):
                ours = propagate(tles, "--span", "1d", "--method", method, *states)
                race(f"catalogue, a day at 60 s, `{method}`", ours, peer, "sgp4 and polars", rounds)
        if arguments.only in (None, "million"):
            path = str(Path(name, "million.csv"))
            run(script(MILLION_ORBITS, path))  # apart, or its memory would count as the jobs'
            ours, peer = (
                propagate(path, "--start", "60", "--span", "0"),
                script(POLARS_THROUGH, path),
            )
            for title, kernel in (
                ("a CSV of a million orbits", "auto"),
                ("without numba", "numpy"),
            ):
                race(title, ours, peer, "polars, in and out", rounds, (kernel, "auto"))


if __name__ == "__main__":
    main()
