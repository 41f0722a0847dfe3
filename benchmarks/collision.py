"""The probability of collision against NASA CARA's values, and what it costs without numba.

python benchmarks/collision.py accuracy FOLDER
python benchmarks/collision.py speed [FOLDER]

FOLDER has CDMs and references.csv, with the columns file, pc_2d, nc_3d, mc_lo and mc_hi.
"""

import csv
import subprocess
import sys
import time
import warnings
from pathlib import Path

import numpy as np

sys.modules["numba"] = None  # as if it were not installed
import mainprob  # noqa: E402

EXAMPLE = Path(__file__).parents[1] / "configs/conjunction.cdm"
WITHOUT_NUMBA = "import sys; sys.modules['numba'] = None; from mainprob.cli import main; main()"


def references(folder):
    """Return the rows of the real messages, which are those with a Monte Carlo's interval."""
    rows = csv.DictReader((folder / "references.csv").read_text().splitlines())
    return [row for row in rows if row["mc_lo"]]


def accuracy(folder):
    rows = references(folder)
    found = mainprob.collision([folder / row["file"] for row in rows])
    in_3d, in_2d = found["probability"], found["probability_2d"]
    nc, pc, low, high = (
        np.array([float(row[key]) for row in rows]) for key in ("nc_3d", "pc_2d", "mc_lo", "mc_hi")
    )
    print(f"{len(rows)} messages")
    print(f"3D against CARA's, at worst: {np.abs(in_3d / nc - 1).max():.2%}")
    print(f"2D against CARA's, at worst: {np.abs(in_2d / pc - 1).max():.0e}")
    print(f"3D inside the Monte Carlo's 95% interval: {((low <= in_3d) & (in_3d <= high)).sum()}")
    print(f"2D off by over a factor of 2: {(np.abs(np.log2(in_2d / in_3d)) > 1).sum()}")


def seconds(work, *arguments, **options):
    start = time.perf_counter()
    work(*arguments, **options)
    return time.perf_counter() - start


def speed(folder=None):
    paths = [folder / row["file"] for row in references(folder)] if folder else [EXAMPLE] * 20
    mainprob.collision(EXAMPLE)  # for its imports
    each = [1000 * seconds(mainprob.collision, path) for path in paths]
    print(f"a message: median {np.median(each):.1f} ms (goal 20), longest {max(each):.1f} ms")
    options = "--avoid", "1e-6", "--start", "2025-06-01T22:41Z"
    command = [sys.executable, "-c", WITHOUT_NUMBA, "collision", EXAMPLE, *options]
    whole = seconds(subprocess.run, command, check=True, capture_output=True)
    print(f"a day's --avoid, as a command: {whole:.1f} s (goal 5)")


if __name__ == "__main__":
    warnings.simplefilter("ignore", mainprob.MainprobWarning)
    {"accuracy": accuracy, "speed": speed}[sys.argv[1]](*map(Path, sys.argv[2:]))
