"""Time whole processes on a new install, with no kernel compiled, beside the same on numpy alone.

    pip install ".[fast]"
    python benchmarks/first_run.py [--only WORD]

A first run may take twice what numpy does, and a second. The last column is the same job after
`mainprob compile`, which is timed first. Unix only.
"""

import argparse
import os
import re
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from command_line import MAINPROB, random_tles

CONFIGS = Path(__file__).parents[1] / "configs"
LEO = f"{CONFIGS}/leo.yaml"
PROGRAM = f"""
import numpy, mainprob
orbit = mainprob.load({LEO!r})
for day in range({{}}):
    mainprob.propagate(orbit, numpy.arange(86400.0) + 86400 * day, "precise").elements
"""


def jobs(tles):
    """Shell commands, and programs."""
    week = f"propagate {LEO} --method precise --span 7d --step 1"
    commands = {
        "A week of `precise` at 1 s": f"{week} | cat",
        "A year of it, into `head`": f"{week} --span 1y | head",
        "Three months of `full` at 1 s, into a pipe": f"{week} --method full --span 90d | cat",
        "The same into a file": f"{week} --method full --span 90d -o /dev/null",
        "A month of `events` by `precise`": f"events {LEO} --method precise --span 30d",
        "A week of `events` by `perturbed`": f"events {LEO} --method perturbed --span 7d",
        "200 orbits of `perturbed` for a day": f"propagate {tles} --method perturbed --span 1d",
        "One orbit of `perturbed` for 120 days": f"propagate {LEO} --method perturbed --span 120d",
        "`compare` on the examples": "compare",
        "`fit` on the example": f"fit {CONFIGS}/measured.oem",
        "`lifetime` over 60 days": f"lifetime {CONFIGS}/real-leo.yaml --span 60d",
        "`approaches` among 200 orbits for a day": f"approaches {tles} --span 1d",
        "The example's burns": f"propagate {CONFIGS}/hohmann.yaml",
    }
    yield from ((title, f"{MAINPROB} {command}") for title, command in commands.items())
    for days in (10, 500):
        program = [sys.executable, "-c", PROGRAM.format(days)]
        yield f"A program that asks `precise` for {days} days in turn", program


def seconds(command, cache, kernel="auto"):
    env = os.environ | {"NUMBA_CACHE_DIR": cache, "MAINPROB_KERNEL": kernel}
    started = time.perf_counter()
    result = subprocess.run(
        command,
        shell=isinstance(command, str),
        env=env,
        check=True,
        text=True,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.PIPE,
    )
    if re.search(r"(?im)^(mainprob: )?(error|traceback)", result.stderr):  # a pipe hides it
        raise SystemExit(result.stderr)
    return time.perf_counter() - started


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--only", nargs="+", default=[""], help="words of the jobs' titles")
    parser.add_argument("--cache", help="a NUMBA_CACHE_DIR that `mainprob compile` has filled")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        built = arguments.cache or f"{folder}/built"
        print(f"mainprob compile: {seconds([MAINPROB, 'compile'], built):.1f} s\n")
        print("| Seconds | numpy | First run | Its limit | Compiled |\n|---|--:|--:|--:|--:|")
        for number, (title, command) in enumerate(jobs(random_tles(Path(folder, "a.tle"), 200))):
            if any(word in title for word in arguments.only):
                empty = f"{folder}/{number}"
                plain, cold = seconds(command, empty, "numpy"), seconds(command, empty)
                limit, warm = 2 * plain + 1, seconds(command, built)
                cells = " | ".join(f"{value:.1f}" for value in (plain, cold, limit, warm))
                print(f"| {title} | {cells} |{' OVER' if cold > limit else ''}", flush=True)


if __name__ == "__main__":
    main()
