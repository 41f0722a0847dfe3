"""What runs on the workers. All work on the folder does, since the client may not see it."""

import os
import pickle
import socket
import time
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from mainprob import engine
from mainprob.errors import InputError, PropagationError
from mainprob.jobs.cluster import earlier
from mainprob.jobs.cluster.parts import FINISHED, JOB_MARK, part_name, release
from mainprob.propagation.endings import Ending
from mainprob.tables.job import Job, Table
from mainprob.writers import parquet
from mainprob.writers.destination import TEMPORARY_SUFFIX, open_output

_LAG_SECONDS = 5.0  # for which a network file system may hide another machine's new file
_OTHER_DATA = {
    "orientation": "another table of the Earth's orientation; install the same astropy-iers-data "
    "everywhere, or give --eop",
    "weather": "another packaged table of space weather; install the same mainprob everywhere",
}


class Order(NamedTuple):
    """What every task of a job is told."""

    folder: str
    mark: str
    release: str
    data_digests: dict[str, str]  # the client's
    numpy_seconds: float


class PartOutcome(NamedTuple):
    rows: int
    endings: list[Ending]
    notes: list[str]


def earlier_parts(order: Order) -> tuple[dict[str, str], set[str]] | None:
    """If another version has begun a job in the folder: its metadata, and the parts' names."""
    _check_release(order)
    path = Path(order.folder)
    if not os.path.isdir(path) or os.path.exists(path / order.mark):
        return None
    names = {part.name for part in path.glob("part-*.parquet")}
    if not (names and any(path.glob(f"{JOB_MARK}*"))):
        return None
    metadata = earlier.other_versions_metadata(path / min(names))
    return (metadata, names) if metadata else None


def compare_part(order: Order, name: str, pickled: bytes) -> earlier.Agreement:
    check(order, name)
    with engine.single_job(lambda _: None), engine.planned(order.numpy_seconds, may_stop=True):
        return earlier.compare_part(os.path.join(order.folder, name), *pickle.loads(pickled))


def take_over(order: Order) -> None:
    marks = list(Path(order.folder).glob(f"{JOB_MARK}*"))
    Path(order.folder, order.mark).touch()
    for mark in marks:
        mark.unlink()


def open_folder(order: Order, probe: str) -> set[str]:
    """Mark it, and leave a file for the other workers to find. Gives the names that were in it."""
    _check_release(order)
    path = Path(order.folder)
    try:
        path.mkdir(parents=True, exist_ok=True)
        names = {entry.name for entry in path.iterdir() if not entry.name.startswith(".")}
        if names and order.mark not in names:
            marked = any(name.startswith(JOB_MARK) for name in names)
            held = "a different job" if marked else "other files"
            raise InputError(f"{order.folder!r} holds {held}; name an empty folder")
        (path / order.mark).touch()
        (path / probe).touch()
        (path / FINISHED).unlink(missing_ok=True)  # until the parts have been counted again
    except OSError as error:
        raise InputError(f"cannot use {order.folder!r} as the output folder: {error}") from None
    return names


def check(order: Order, name: str) -> None:
    """Refuse the work if this worker has another mainprob, or cannot see that file of the job."""
    _check_release(order)
    if _missing(order.folder, {name}):
        raise InputError(
            f"the workers do not share the folder {order.folder!r}: the one on "
            f"{socket.gethostname()} does not see what another wrote there"
        )


def do_part(order: Order, name: str, pickled: bytes, is_written: bool, workers: int) -> PartOutcome:
    """The job comes as bytes, so that another version is named before it fails to read them."""
    check(order, order.mark)
    job, rows = pickle.loads(pickled)
    for kind, digest in job.data_digests.items():
        if digest != order.data_digests[kind]:
            raise InputError(f"the worker on {socket.gethostname()} has {_OTHER_DATA[kind]}")
    notes: list[str] = []
    path = os.path.join(order.folder, name)
    try:
        with (
            engine.single_job(notes.append),
            engine.planned(order.numpy_seconds, processes=workers),
        ):
            endings = _recall(job, rows, path) if is_written else _write(job, rows, path)
    except (InputError, OSError) as error:
        raise PropagationError(str(error)) from None
    return PartOutcome(len(rows), endings, notes)


def close_folder(order: Order, parts: int) -> None:
    if missing := _missing(order.folder, set(map(part_name, range(parts)))):
        raise PropagationError(
            f"{len(missing):,} of {parts:,} parts, such as {min(missing)}, are missing from "
            f"{order.folder!r} on {socket.gethostname()}; do all the workers share that folder?"
        )
    for leftover in Path(order.folder).glob(f".*{TEMPORARY_SUFFIX}"):
        leftover.unlink(missing_ok=True)
    Path(order.folder, FINISHED).touch()


def _check_release(order: Order) -> None:
    if order.release != release():
        raise InputError(
            f"the worker on {socket.gethostname()} has mainprob {release()}, not {order.release}"
        )


def _missing(folder: str, names: set[str]) -> set[str]:
    deadline = time.monotonic() + _LAG_SECONDS
    while names := {name for name in names if not os.path.exists(os.path.join(folder, name))}:
        if time.monotonic() > deadline:
            break
        time.sleep(0.2)
        if os.path.isdir(folder):
            os.listdir(folder)  # it makes NFS ask its server again
    return names


def _write(job: Job, rows: range, path: str) -> list[Ending]:
    endings: set[Ending] = set()

    def tables() -> Iterator[Table]:
        for table in map(job.table, job.ranges(first=rows.start, stop=rows.stop)):
            endings.update(table.endings)
            if len(table.owner):
                yield table

    with open_output(path) as stream:
        parquet.write_parquet(stream, job, tables())
        stream.flush()
        os.fsync(stream.fileno())  # a rerun trusts any part that has its name
    return list(endings)


def _recall(job: Job, rows: range, path: str) -> list[Ending]:
    """The endings in a part that an earlier run wrote. One with all its rows has none."""
    if parquet.require_pyarrow().parquet.read_metadata(path).num_rows == len(rows):
        return []
    return job.propagator.endings(job.grid.earliest, job.grid.latest)
