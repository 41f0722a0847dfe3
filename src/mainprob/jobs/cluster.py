"""A job on a Dask cluster. Workers write Parquet parts into a folder; only names come back."""

import contextlib
import hashlib
import itertools
import logging
import os
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from mainprob import engine
from mainprob._version import __version__
from mainprob.errors import InputError, PropagationError, printable
from mainprob.extras import require
from mainprob.tables.job import Job
from mainprob.writers import parquet
from mainprob.writers.destination import TEMPORARY_SUFFIX, open_output

# The folder's other files are empty and start with an underscore, so Parquet readers pass them by.
JOB_MARK, FINISHED = "_job-", "_SUCCESS"
_CONNECT_SECONDS = 5
_SECONDS_WITHOUT_WORKERS = 60
_LOOPBACK = "127.0.0.1"


def parts_of(job: Job) -> Iterator[tuple[str, range]]:
    """Names and rows. A part is a run of the job's blocks, and depends on the job alone."""
    blocks, size = job.ranges(), int(np.clip(job.rows // 2**20, 4, 256))
    for number in itertools.count():
        if not (some := list(itertools.islice(blocks, size))):
            return
        yield f"part-{number:06d}.parquet", range(some[0].start, some[-1].stop)


def job_mark(job: Job) -> str:
    """A file name that only this job has."""
    orbit, grid, digest = job.orbit, job.grid, hashlib.sha256()
    arrays = [*orbit.conic, grid.counts, grid.start, grid.end, grid.step, *(grid.listed or ())]
    arrays += [] if orbit.epoch is None else [orbit.epoch.whole, orbit.epoch.fraction]
    for array in arrays:
        digest.update(np.ascontiguousarray(array).tobytes())
    names = np.asarray(orbit.name).tolist()
    digest.update(repr((grid.by_angle, names, job.columns, parquet.metadata(job))).encode())
    return JOB_MARK + digest.hexdigest()[:32]


def run(
    job: Job, scheduler: str, folder: str, workers: int, progress: Callable[[int], None]
) -> None:
    """Write the parts that the folder lacks. Only a few are ever with the scheduler at once."""
    distributed = require("distributed", "cluster", "--scheduler")
    parquet.require_pyarrow()
    folder, compiled = os.path.abspath(folder), job.numpy_seconds() > 1
    with _connected(distributed, scheduler, workers) as client:

        def finish_some(futures: Any) -> tuple[list[Any], set[Any]]:
            done, waiting = _wait(distributed, client, futures)
            return [future.result() for future in done], waiting

        def on_a_worker(function: Any, *arguments: Any) -> Any:
            return finish_some({client.submit(function, *arguments, pure=False)})[0][0]

        present, running = on_a_worker(_open_folder, folder, job_mark(job), __version__), set()
        for name, rows in parts_of(job):
            if name in present:
                progress(len(rows))
                continue
            path = os.path.join(folder, name)
            running.add(client.submit(_write_part, *job.part(rows), path, compiled, pure=False))
            while len(running) >= 2 * sum(client.nthreads().values()) + 2:
                counts, running = finish_some(running)
                progress(sum(counts))
        while running:
            counts, running = finish_some(running)
            progress(sum(counts))
        on_a_worker(_close_folder, folder)


@contextlib.contextmanager
def _connected(distributed: Any, scheduler: str, workers: int) -> Iterator[Any]:
    with contextlib.ExitStack() as stack:
        # Dask logs tracebacks of what it goes on to mend, such as a lost worker.
        logging.disable(logging.CRITICAL)
        stack.callback(logging.disable, logging.NOTSET)
        address = stack.enter_context(local_cluster(workers)) if scheduler == "local" else scheduler
        try:
            client = distributed.Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
        except (OSError, ValueError, TypeError) as error:
            cause = (
                f"nothing answered in {_CONNECT_SECONDS} s" if isinstance(error, OSError) else error
            )
            raise InputError(f"--scheduler: no Dask scheduler at {scheduler!r}: {cause}") from None
        stack.callback(client.close)
        try:
            with client.as_current():
                yield client
        except (InputError, PropagationError):
            raise
        except Exception as error:
            cause = printable(f"{type(error).__name__}: {error}")[:300]
            raise PropagationError(
                f"the cluster failed ({cause}). Its scheduler and workers need this version of "
                "mainprob; the same command again finishes the job"
            ) from None


def local_cluster(workers: int) -> Any:
    """Worker processes on loopback. No dashboard, nor the HTTP servers that Dask keeps."""
    distributed = require("distributed", "cluster", "--scheduler")
    cluster = distributed.LocalCluster(
        n_workers=workers,
        threads_per_worker=1,
        host=_LOOPBACK,
        scheduler_port=0,
        dashboard_address=None,
        scheduler_kwargs={"dashboard": False, "dashboard_address": f"{_LOOPBACK}:0"},
        silence_logs=logging.CRITICAL,
    )
    cluster.loop.add_callback(cluster.scheduler.http_server.stop)
    with distributed.Client(cluster, set_as_default=False) as client:
        client.run(_stop_http)
    return cluster


def _stop_http(dask_worker: Any) -> None:
    dask_worker.http_server.stop()


def _wait(distributed: Any, client: Any, futures: set[Any]) -> tuple[set[Any], set[Any]]:
    staffed = time.monotonic()
    while True:
        with contextlib.suppress(TimeoutError):
            done, waiting = distributed.wait(futures, timeout=2, return_when="FIRST_COMPLETED")
            return done, waiting
        if client.nthreads():
            staffed = time.monotonic()
        elif time.monotonic() - staffed > _SECONDS_WITHOUT_WORKERS:
            raise PropagationError(
                f"the scheduler has had no workers for {_SECONDS_WITHOUT_WORKERS} s"
            )


# What follows runs on the workers, since the client may not see the folder.


def _open_folder(folder: str, mark: str, version: str) -> set[str]:
    if version != __version__:
        raise InputError(f"the workers have mainprob {__version__}, not {version}")
    path = Path(folder)
    try:
        path.mkdir(parents=True, exist_ok=True)
        names = {entry.name for entry in path.iterdir() if not entry.name.startswith(".")}
        if names and mark not in names:
            marked = any(name.startswith(JOB_MARK) for name in names)
            held = "a different job" if marked else "other files"
            raise InputError(f"{folder!r} holds {held}; name an empty folder")
        (path / mark).touch()
    except OSError as error:
        raise InputError(f"cannot use {folder!r} as the output folder: {error}") from None
    return names


def _write_part(job: Job, rows: range, path: str, compiled: bool) -> int:
    try:
        with engine.decided(compiled), open_output(path) as stream:
            parquet.write_parquet(
                stream, job, map(job.table, job.ranges(first=rows.start, stop=rows.stop))
            )
            stream.flush()
            os.fsync(stream.fileno())  # a rerun trusts any part that has its name
    except (InputError, OSError) as error:
        raise PropagationError(str(error)) from None
    return len(rows)


def _close_folder(folder: str) -> None:
    for leftover in Path(folder).glob(f".*{TEMPORARY_SUFFIX}"):
        leftover.unlink(missing_ok=True)
    Path(folder, FINISHED).touch()
