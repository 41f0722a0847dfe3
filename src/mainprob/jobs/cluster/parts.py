"""How a job is cut into the files of a folder, and the mark that says which job they are of."""

import hashlib
import itertools
from collections.abc import Iterator
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from mainprob._version import __version__
from mainprob.forces import COEFFICIENTS, KEYS
from mainprob.tables.job import Job
from mainprob.time.leap_seconds import leap_table
from mainprob.writers import parquet

# The folder's other files are empty and start with an underscore, so Parquet readers pass them by.
JOB_MARK, FINISHED = "_job-", "_SUCCESS"


def part_name(number: int) -> str:
    return f"part-{number:06d}.parquet"


def parts_of(job: Job) -> Iterator[tuple[str, range]]:
    """Names and rows. A part is a run of the job's blocks, and depends on the job alone."""
    blocks, size = job.ranges(), int(np.clip(job.rows // 2**20, 4, 256))
    for number in itertools.count():
        if not (some := list(itertools.islice(blocks, size))):
            return
        yield part_name(number), range(some[0].start, some[-1].stop)


def job_mark(job: Job) -> str:
    """A file name that only this job has."""
    orbit, grid, digest = job.orbit, job.grid, hashlib.sha256()
    arrays = [*orbit.conic, grid.counts, grid.start, grid.end, grid.step, *(grid.listed or ())]
    arrays += [] if orbit.epoch is None else [orbit.epoch.whole, orbit.epoch.fraction]
    for array in arrays:
        digest.update(np.ascontiguousarray(array).tobytes())
    names = np.asarray(orbit.name).tolist()
    digest.update(repr((grid.by_angle, names, job.columns, parquet.metadata(job))).encode())
    for fact in _further_facts(job):
        digest.update(fact.tobytes() if isinstance(fact, np.ndarray) else repr(fact).encode())
    return JOB_MARK + digest.hexdigest()[:32]


def _further_facts(job: Job) -> Iterator[Any]:
    """What decides the rows of some jobs only. A new table of UT1 must not strand the others."""
    orbit, grid = job.orbit, job.grid
    if grid.reversed:
        yield "reversed"
    if job.sites:
        yield job.sites
    if job.orientation is not None:
        yield job.orientation.mark
    if job.model is not None or orbit.forces is not None:
        yield orbit.forces and [getattr(orbit.forces, k) for k in KEYS if k not in COEFFICIENTS]
        yield from map(orbit.coefficient, COEFFICIENTS)
        yield from (orbit.body, orbit.metadata.element_set)
    if job.method == "interpolate" and orbit.metadata.trajectory is not None:
        for trajectory in orbit.metadata.trajectory.flat:
            states = trajectory.states
            yield from (states.seconds, states.position, states.velocity, trajectory.after_break)
    if "sigma" in job.groups:
        yield from (orbit.frame, orbit.metadata.covariance)


@cache
def release() -> str:
    """What all workers must share. Two checkouts may state the same version."""
    package, digest = Path(__file__).parents[2], hashlib.sha256()
    for name in sorted(path.relative_to(package).as_posix() for path in package.rglob("*.py")):
        digest.update((package / name).read_bytes().replace(b"\r\n", b"\n"))
    leaps = len(leap_table()[0]) - 1
    return f"{__version__} (source {digest.hexdigest()[:8]}, {leaps} leap seconds)"
