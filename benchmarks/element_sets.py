"""Reading a file of TLEs beside astroz, and method sgp4 beside the sgp4 package's own array call.

pip install astroz
python benchmarks/element_sets.py active.tle
"""

import sys
import time
import warnings
from collections.abc import Callable
from pathlib import Path

import astroz
import numpy as np
from sgp4.api import Satrec, SatrecArray

import mainprob

_EVERY = 10  # of the file's objects, so that the states fit in memory


def best_of_three(work: Callable[[], object]) -> float:
    times = []
    for _ in range(3):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return min(times)


def main(path: str) -> None:
    warnings.simplefilter("ignore", mainprob.MainprobWarning)
    pairs = [
        (
            best_of_three(lambda: mainprob.load(path)),
            best_of_three(lambda: astroz.Constellation(path)),
        )
        for _ in range(3)
    ]
    ours, peer = np.min(pairs, axis=0)
    print(
        f"{mainprob.load(path).size:,} element sets read in {1000 * ours:.0f} ms, and by astroz in "
        f"{1000 * peer:.0f} ms: {ours / peer:.1f} times its time, where the target is 3"
    )
    lines = Path(path).read_text(encoding="utf-8").splitlines()
    firsts, seconds = ([line for line in lines if line.startswith(k)] for k in ("1 ", "2 "))
    array = SatrecArray(list(map(Satrec.twoline2rv, firsts, seconds))[::_EVERY])
    catalogue, minutes = mainprob.load(path)[::_EVERY], np.arange(1441)
    day = np.datetime64(str(catalogue[0].epoch)[:10])
    dates = day + minutes.astype("timedelta64[m]")
    whole = np.full(len(minutes), day.astype(int) + 2440587.5)
    peer = best_of_three(lambda: array.sgp4(whole, minutes / 1440))
    ours = best_of_three(lambda: mainprob.propagate(catalogue, dates, "sgp4", on_reentry="nan"))
    print(
        f"{len(catalogue):,} objects, a day at 60 s: {ours:.2f} s, {ours / peer:.2f} of the package"
    )


if __name__ == "__main__":
    main(sys.argv[1])
