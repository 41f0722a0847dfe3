"""How a job is cut into the files of a folder, and the mark that says which job they are of."""

import hashlib
import itertools
from collections.abc import Iterator, Mapping
from dataclasses import fields, is_dataclass
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from mainprob._version import __version__
from mainprob.forces import COEFFICIENTS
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
    orbit, digest = job.orbit, hashlib.sha256()
    facts = [orbit.conic, orbit.epoch, orbit.name, job.grid, job.columns, parquet.metadata(job)]
    for fact in _contents([*facts, *_further_facts(job)]):
        digest.update(fact)
    return JOB_MARK + digest.hexdigest()[:32]


def _further_facts(job: Job) -> Iterator[Any]:
    """What decides the rows of some jobs only."""
    orbit, metadata = job.orbit, job.orbit.metadata
    yield from (job.sites, job.data_digests)
    if job.model is not None or orbit.forces is not None:
        yield from (orbit.forces, orbit.body, metadata.element_set)
        yield from map(orbit.coefficient, COEFFICIENTS)
    if job.method == "interpolate" and metadata.trajectory is not None:
        yield [trajectory.segments for trajectory in metadata.trajectory.flat]
    if orbit.burns or "burns" in job.groups:
        yield from (orbit.burns, orbit.mass, orbit.frame, orbit.frame_epoch)
    if "sigma" in job.groups:
        yield from (orbit.frame, metadata.covariance, metadata.error_model)


def _contents(fact: Any) -> Iterator[bytes]:
    """Every digit of it, where `repr` would shorten an array or give an address."""
    if isinstance(fact, np.ndarray) and fact.dtype != object:
        yield fact.tobytes()
    elif isinstance(fact, np.ndarray):
        yield from _contents(fact.tolist())
    elif is_dataclass(fact):
        yield from _contents([getattr(fact, field.name) for field in fields(fact) if field.compare])
    elif isinstance(fact, Mapping):
        yield from _contents(sorted(fact.items()))
    elif isinstance(fact, list | tuple):
        yield b"%d:" % len(fact)
        yield from itertools.chain.from_iterable(map(_contents, fact))
    else:
        yield repr(fact).encode()


@cache
def release() -> str:
    """What all workers must share. Two checkouts may state the same version."""
    package, digest = Path(__file__).parents[2], hashlib.sha256()
    for name in sorted(path.relative_to(package).as_posix() for path in package.rglob("*.py")):
        digest.update((package / name).read_bytes().replace(b"\r\n", b"\n"))
    leaps = len(leap_table()[0]) - 1
    return f"{__version__} (source {digest.hexdigest()[:8]}, {leaps} leap seconds)"
