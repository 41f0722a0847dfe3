"""The numerical error of method `perturbed` after a day, against arcs six times shorter.

python benchmarks/own_error.py [--orbits 200]
"""

import argparse
import sys
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from forced_orbits import KINDS, own_error_m, random_orbits

DEGREES = (2, 8, 14, 20, 26, 40, 55, 70)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--orbits", type=int, default=200, help="of each kind, for each degree")
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    rng = np.random.default_rng(arguments.seed)
    print("| Orbits | Median, mm | Worst, mm |\n|---|--:|--:|")
    for kind in KINDS:
        errors = []
        for degree in DEGREES:
            # A third have no drag, which would otherwise shorten the arcs of the lowest.
            drag = 10 ** rng.uniform(-2.7, -0.3, arguments.orbits) * (
                rng.random(arguments.orbits) < 0.67
            )
            orbits = random_orbits(kind, rng, arguments.orbits, gravity=degree, drag=drag)
            errors.append(1000 * own_error_m(orbits))
        print(f"| {kind} | {np.median(errors):.1f} | {np.max(errors):.1f} |", flush=True)


if __name__ == "__main__":
    main()
