"""The error of method `interpolate`: thin an ephemeris, and compare with the rows left out.

python benchmarks/interpolation.py FILE STEP_IN_SECONDS...

Every object of the file counts. The peer is Lagrange's polynomial through ten positions.
"""

import sys
import warnings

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


if __name__ == "__main__":
    main(sys.argv[1], [float(step) for step in sys.argv[2:]])
