"""The error of method `interpolate`: thin an ephemeris, and compare with the rows left out.

python benchmarks/interpolation.py FILE STEP_IN_SECONDS...

Every object of the file counts. The peer is Lagrange's polynomial through ten positions.

With no arguments, it times the method on a day's log at 1 Hz, beside the reading of that log.
"""

import sys
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np
from scipy.interpolate import BarycentricInterpolator

import mainprob


def lagrange(times, position, wanted):
    firsts = np.clip(np.searchsorted(times, wanted) - 5, 0, max(len(times) - 10, 0))
    found = np.empty((len(wanted), 3))
    for first in np.unique(firsts):
        rows, own = slice(first, first + 10), firsts == first
        found[own] = BarycentricInterpolator(times[rows], position[rows])(wanted[own])
    return found


def misses(whole, step, with_velocities):
    """Ours and the peer's, in metres, and whether there was a warning."""
    kept = np.unique(np.floor(whole.times / step + 1e-6), return_index=True)[1]
    left_out = np.setdiff1d(np.arange(kept[-1]), kept)
    states = np.hstack([whole.position, whole.velocity])[kept, : 6 if with_velocities else 3]
    keys = ["x", "y", "z", "vx", "vy", "vz"][: states.shape[1]]
    table = {"utc": whole.utc[kept], **dict(zip(keys, states.T, strict=True))}
    orbit = mainprob.load_ephemeris(table, frame=whole.frame).orbit
    with warnings.catch_warnings(record=True) as told:
        warnings.simplefilter("always")
        ours = mainprob.propagate(orbit, whole.utc[left_out], "interpolate").position
    peer = lagrange(whole.times[kept], whole.position[kept], whole.times[left_out])
    return 1000 * np.linalg.norm([ours, peer] - whole.position[left_out], axis=-1), bool(told)


def main(path, steps):
    warnings.simplefilter("ignore", mainprob.MainprobWarning)
    names = [one.name for one in mainprob.load(path).each()]
    objects = [mainprob.load_ephemeris(path, name) for name in names]
    print("step, s  velocities   rms, m  largest, m  Lagrange: rms   largest  objects warned of")
    for step in steps:
        for with_velocities in (True, False):
            found, warned = zip(
                *(misses(one, step, with_velocities) for one in objects), strict=True
            )
            errors = np.hstack(found)
            rms, most = np.sqrt(np.mean(errors**2, axis=1)), errors.max(axis=1)
            print(
                f"{step:7g}  {with_velocities!s:10} {rms[0]:8.3g} {most[0]:11.3g} {rms[1]:14.3g} "
                f"{most[1]:9.3g}  {sum(warned)} of {len(warned)}"
            )


def time_on_a_log():
    """The best of five, in CPU time, for rows a minute apart that lie between the log's own."""
    warnings.simplefilter("ignore", mainprob.MainprobWarning)
    orbit = mainprob.load(Path(__file__).parents[1] / "configs" / "leo.yaml")
    day = mainprob.propagate(orbit, np.arange(86400), "precise", frame="ITRF")
    noise = np.random.default_rng(0).normal(size=(86400, 6)) * np.repeat([3, 0.03], 3)
    states = (1000 * np.hstack([day.position, day.velocity]) + noise).round(3)
    cells = np.column_stack([day.utc.astype(str), states.astype(str)])
    titles = ["utc", *(f"ecef_{key}" for key in ("x", "y", "z", "vx", "vy", "vz"))]
    print("velocities  reading, s  interpolating, s  ratio")
    with tempfile.TemporaryDirectory() as folder:
        for width in (7, 4):
            path, times = Path(folder, "log.csv"), []
            path.write_text("".join(",".join(row[:width]) + "\n" for row in [titles, *cells]))
            for _ in range(5):
                start = time.process_time()
                log = mainprob.load(path, from_="first")
                read = time.process_time()
                mainprob.propagate(log, np.arange(0.5, 86399, 60), "interpolate")
                times.append([read - start, time.process_time() - read])
            reading, running = np.min(times, axis=0)
            print(f"{width == 7!s:10} {reading:11.3f} {running:17.3f} {running / reading:6.2f}")


if __name__ == "__main__":
    if len(sys.argv) > 1:
        main(sys.argv[1], [float(step) for step in sys.argv[2:]])
    else:
        time_on_a_log()
