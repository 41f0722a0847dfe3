"""A job on a Dask cluster, whose workers write it as Parquet parts in a shared folder.

No states come back, and all work on the folder is done by the workers, since the client may not see
it. The folder holds the parts, a mark that only this job has, and at last the file _SUCCESS. So the
same command again finishes a job that was cut off. Another version of mainprob has other marks, and
its parts are adopted if their rows are this job's.
"""

import contextlib
import hashlib
import itertools
import logging
import os
import pickle
import re
import signal
import socket
import time
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import fields, is_dataclass, replace
from enum import IntEnum
from functools import cache
from operator import attrgetter
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from mainprob import engine
from mainprob._version import __version__
from mainprob.aliases import Floats
from mainprob.errors import InputError, PropagationError, printable
from mainprob.forces import COEFFICIENTS, DEFAULT_FORCES
from mainprob.formats.table import parquet
from mainprob.formats.table.typed import stated_metadata
from mainprob.lazy import require
from mainprob.messages import Message, checkpoint, collecting, note, progress, warn
from mainprob.output.columns import BurnTotals, Sigma
from mainprob.output.destination import TEMPORARY_SUFFIX, open_output, refuse_url
from mainprob.propagation.rows import Job
from mainprob.propagation.validity import DecayOrImpact, warn_of_endings
from mainprob.theory.angles import wrap_degrees
from mainprob.time.epoch import as_datetime64, leap_table

_PART = "part-{:06d}.parquet"
_CONNECT_SECONDS = 5
_SECONDS_WITHOUT_WORKERS = 60
_LAG_SECONDS = 5.0  # for which a network file system may hide another machine's new file
_LOOPBACK = "127.0.0.1"
_OTHER_DATA = {
    "orientation": "another table of the Earth's orientation; install the same astropy-iers-data "
    "everywhere, or give --eop",
    "weather": "another packaged table of space weather; install the same mainprob everywhere",
}
# What a file states of a segment. The other fields of an `Arc` follow, and stay out of a mark.
_STATED = attrgetter(
    "epochs", "position", "velocity", "body", "frame", "frame_epoch", "sigma", "useable"
)
# How far the rows of another version may be from ours.
_TOLERANCE = 1e-6  # in km, s or degrees: far over rounding, and under any correction
_LOOSE = ("argp_deg", "anomaly_deg")  # on a near-circle, rounding turns them by more
_WITH_OLD_DENSITY, _DENSITY_SHARE = "0.2.0", 0.5  # that release's was off by up to 30%


class Order(NamedTuple):
    """What every task of a job is told."""

    folder: str
    mark: str
    release: str
    data_digests: dict[str, str]  # the client's
    numpy_seconds: float


class Agreement(IntEnum):
    """How well the rows of another version's part match this job's."""

    NONE = 0
    BUT_FOR_DENSITY = 1
    WHOLE = 2


def write_parts(job: Job, scheduler: str, folder: str, threads: int | None) -> None:
    """Write the parts that the folder lacks, and then the file that says it is whole.

    `scheduler` is an address, or "local" for a cluster of `threads` processes on this machine.
    """
    refuse_url(folder)
    folder, parts = os.path.abspath(folder), _parts_of(job)
    order = Order(folder, job_mark(job), release(), _data_digests(job), job.numpy_seconds())
    with _connected(scheduler, engine.thread_count(threads)) as client:
        if found := _on_a_worker(client, earlier_parts, order):
            _adopt(client, job, parts, order, *found)
        probe = f".{os.urandom(8).hex()}{TEMPORARY_SUFFIX}"
        present = _on_a_worker(client, open_folder, order, probe)
        # Check all the workers before any part is written. Each task checks those that join late.
        for fault in client.run(check, order, probe, on_error="return").values():
            if fault is not None and not isinstance(fault, OSError):  # a lost worker is no matter
                raise fault
        _write_missing(client, job, parts, order, present)
        checkpoint()  # first, so that --strict leaves the folder unfinished
        _on_a_worker(client, close_folder, order, len(parts))


def _write_missing(
    client: Any, job: Job, parts: dict[str, range], order: Order, present: set[str]
) -> None:
    """Hand out the parts. In one that is `present`, only the orbits that end are left to find."""
    done = set() if job.may_end else present & set(parts)
    tasks = (
        (order, name, pickle.dumps(job.part(rows)), name in present, len(client.nthreads()) or 1)
        for name, rows in parts.items()
        if name not in done
    )
    endings: set[DecayOrImpact] = set()
    has_noted = False
    with progress(job.rows) as advance:
        advance(sum(len(parts[name]) for name in done))
        for rows, ended, messages in _results(client, do_part, tasks):
            endings.update(ended)
            advance(rows)
            if messages and not has_noted:  # the workers would all say much the same
                has_noted = True
                note("on-workers", f"on the workers, {messages[0].text}")
    warn_of_endings(sorted(endings))


def _adopt(
    client: Any,
    job: Job,
    parts: dict[str, range],
    order: Order,
    metadata: dict[str, str],
    names: set[str],
) -> None:
    """Take over the parts that another version wrote, or refuse them if they are not this job's."""
    maker = f"mainprob {printable(metadata['version'])[:20]}"
    agreement = Agreement.NONE
    if names <= set(parts):
        tasks = ((order, name, pickle.dumps(job.part(parts[name]))) for name in sorted(names))
        agreement = Agreement.WHOLE
        for found in _results(client, compare_part, tasks):
            agreement = min(agreement, found)
            if agreement == Agreement.NONE:
                break
    if agreement == Agreement.NONE:
        flux = re.search(r"at F10\.7 ([0-9.]+)", metadata.get("forces", ""))
        is_other_flux = flux and flux[0] not in (job.model or "")
        advice = f", or give its --force solar_flux={flux[1]}" if flux and is_other_flux else ""
        raise InputError(
            f"{order.folder!r} holds a different job: {maker} wrote it, and its rows differ from "
            f"this run's; name an empty folder{advice}"
        )
    note("parts-adopted", f"the parts that {maker} wrote hold this job's rows; they stay")
    if agreement == Agreement.BUT_FOR_DENSITY:
        warn(
            "old-density",
            f"the parts that {maker} wrote have the density of the atmosphere as it was before it "
            "was corrected; delete them to have them worked out again",
        )
        checkpoint()
    _on_a_worker(client, take_over, order)


# What a job is


def _parts_of(job: Job) -> dict[str, range]:
    """Return the name and the rows of each part: a run of blocks that depends on the job alone."""
    size = int(np.clip(job.rows // 2**20, 4, 256))
    firsts = [block.start for block in itertools.islice(job.ranges(), 0, None, size)]
    bounds = itertools.pairwise([*firsts, job.rows])
    return {_PART.format(number): range(*rows) for number, rows in enumerate(bounds)}


def job_mark(job: Job) -> str:
    """Return a file name that only this job has. It is a hash of all that decides the rows."""
    orbit, digest = job.orbit, hashlib.sha256()
    facts: list[Any] = [orbit.conic, orbit.epoch, orbit.name, job.grid, job.columns]
    facts += [parquet.metadata(job), job.sites, _data_digests(job)]
    if job.model is not None or orbit.forces is not None:
        facts += [
            orbit.forces,
            orbit.body,
            orbit.element_set,
            *map(orbit.coefficient, COEFFICIENTS),
        ]
    if job.method == "interpolate" and orbit.trajectory is not None:
        facts.append([list(map(_STATED, file.segments)) for file in orbit.trajectory.flat])
    if orbit.burns or BurnTotals in job.groups:
        facts += [orbit.burns, orbit.mass, orbit.frame, orbit.frame_epoch]
    if Sigma in job.groups:
        facts += [orbit.frame, orbit.covariance, orbit.error_model]
    for content in _contents(facts):
        digest.update(content)
    return parquet.JOB_MARK + digest.hexdigest()[:32]


def _contents(fact: Any) -> Iterator[bytes]:
    """Yield every digit of a value, where `repr` would shorten an array or give an address."""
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


def _data_digests(job: Job) -> dict[str, str]:
    """Identify just those tables that the rows may depend on, or a new one would strand the job."""
    digests = {}
    if job.is_earth_fixed or job.model:
        digests["orientation"] = job.orientation.mark
    if job.model and (job.orbit.forces or DEFAULT_FORCES).has_space_weather:
        digests["weather"] = job.weather.mark
    return digests


@cache
def release() -> str:
    """Describe the code that all workers must share. Two checkouts may state the same version."""
    package, digest = Path(__file__).parents[1], hashlib.sha256()
    for name in sorted(path.relative_to(package).as_posix() for path in package.rglob("*.py")):
        digest.update((package / name).read_bytes().replace(b"\r\n", b"\n"))
    leaps = len(leap_table()[0]) - 1
    return f"{__version__} (source {digest.hexdigest()[:8]}, {leaps} leap seconds)"


# What runs on the workers. A job comes pickled, so that a worker of another version is named before
# it fails to read the job.


def open_folder(order: Order, probe: str) -> set[str]:
    """Mark the folder, and leave a `probe` for the other workers to find. Return what it held."""
    check(order)
    path = Path(order.folder)
    try:
        path.mkdir(parents=True, exist_ok=True)
        names = {entry.name for entry in path.iterdir() if not entry.name.startswith(".")}
        if names and order.mark not in names:
            is_marked = any(name.startswith(parquet.JOB_MARK) for name in names)
            held = "a different job" if is_marked else "other files"
            raise InputError(f"{order.folder!r} holds {held}; name an empty folder")
        (path / order.mark).touch()
        (path / probe).touch()
        (path / parquet.FINISHED).unlink(missing_ok=True)  # until the parts are counted again
    except OSError as error:
        raise InputError(f"cannot use {order.folder!r} as the output folder: {error}") from None
    return names


def check(order: Order, *names: str) -> None:
    """Refuse the work if this worker has another mainprob, or cannot see these files of the job."""
    if order.release != release():
        raise InputError(
            f"the worker on {socket.gethostname()} has mainprob {release()}, not {order.release}"
        )
    if _missing(order.folder, set(names)):
        raise InputError(
            f"the workers do not share the folder {order.folder!r}: the one on "
            f"{socket.gethostname()} does not see what another wrote there"
        )


def do_part(
    order: Order, name: str, pickled: bytes, is_written: bool, workers: int
) -> tuple[int, list[DecayOrImpact], list[Message]]:
    """Write a part. Return how many rows it was to have, the orbits that end, and any messages."""
    check(order, order.mark)
    job, rows = pickle.loads(pickled)
    for table, digest in _data_digests(job).items():
        if digest != order.data_digests[table]:
            raise InputError(f"the worker on {socket.gethostname()} has {_OTHER_DATA[table]}")
    find_endings = _recall if is_written else _write
    try:
        with (
            collecting() as messages,
            engine.single_job(),
            engine.planned(order.numpy_seconds, processes=workers),
        ):
            return len(rows), find_endings(job, rows, os.path.join(order.folder, name)), messages
    except (InputError, OSError) as error:
        raise PropagationError(str(error)) from None


def _write(job: Job, rows: range, path: str) -> list[DecayOrImpact]:
    writer = parquet.ParquetWriter(job)
    blocks = map(writer.blocks_of, job.ranges(first=rows.start, stop=rows.stop))
    with open_output(path) as stream:
        writer.write(stream, itertools.chain.from_iterable(blocks))
        stream.flush()
        os.fsync(stream.fileno())  # a rerun trusts any part that has its name
    return list(writer.endings)


def _recall(job: Job, rows: range, path: str) -> list[DecayOrImpact]:
    """Find the endings in a part that an earlier run wrote. One with all its rows has none."""
    is_whole = parquet.require_pyarrow().parquet.read_metadata(path).num_rows == len(rows)
    return [] if is_whole else job.propagator.endings(job.grid.earliest, job.grid.latest)


def close_folder(order: Order, parts: int) -> None:
    """Say that the folder is whole, if it has all its parts."""
    if missing := _missing(order.folder, set(map(_PART.format, range(parts)))):
        raise PropagationError(
            f"{len(missing):,} of {parts:,} parts, such as {min(missing)}, are missing from "
            f"{order.folder!r} on {socket.gethostname()}; do all the workers share that folder?"
        )
    for leftover in Path(order.folder).glob(f".*{TEMPORARY_SUFFIX}"):
        leftover.unlink(missing_ok=True)
    Path(order.folder, parquet.FINISHED).touch()


def _missing(folder: str, names: set[str]) -> set[str]:
    """Return the files that are still not in the folder once its file system has caught up."""
    deadline = time.monotonic() + _LAG_SECONDS
    while True:
        names = {name for name in names if not os.path.exists(os.path.join(folder, name))}
        if not names or time.monotonic() > deadline:
            return names
        time.sleep(0.2)
        if os.path.isdir(folder):
            os.listdir(folder)  # it makes NFS ask its server again


def earlier_parts(order: Order) -> tuple[dict[str, str], set[str]] | None:
    """If another version has begun a job in the folder, return its metadata and its parts."""
    check(order)
    path = Path(order.folder)
    if not os.path.isdir(path) or os.path.exists(path / order.mark):
        return None
    names = {part.name for part in path.glob("part-*.parquet")}
    if names and any(path.glob(f"{parquet.JOB_MARK}*")):
        with contextlib.suppress(OSError, ValueError):
            schema = parquet.require_pyarrow().parquet.read_schema(path / min(names))
            metadata = stated_metadata(schema)
            if metadata.get("version", __version__) != __version__:
                return metadata, names
    return None


def compare_part(order: Order, name: str, pickled: bytes) -> Agreement:
    """Compare every row of a part, since two catalogues may differ in a single orbit."""
    check(order, name)
    job, rows = pickle.loads(pickled)
    try:
        stored = parquet.require_pyarrow().parquet.read_table(os.path.join(order.folder, name))
    except (OSError, ValueError):
        return Agreement.NONE
    then = stated_metadata(stored.schema)
    if (stored.column_names, len(stored)) != (job.columns, len(rows)) or any(
        then.get(key) != text for key, text in parquet.metadata(job).items() if key != "version"
    ):
        return Agreement.NONE

    def all_agree(dragless: Job | None) -> bool:
        return all(
            _agree(stored.slice(block.start - rows.start, len(block)), job, block, dragless)
            for block in job.ranges(first=rows.start, stop=rows.stop)
        )

    with collecting(), engine.single_job(), engine.planned(order.numpy_seconds, may_stop=True):
        if all_agree(None):
            return Agreement.WHOLE
        if then.get("version") == _WITH_OLD_DENSITY and job.method in ("perturbed", "numeric"):
            forces = replace(job.orbit.forces or DEFAULT_FORCES, drag=0.0)
            if all_agree(replace(job, orbit=job.orbit.with_forces(forces))):
                return Agreement.BUT_FOR_DENSITY
    return Agreement.NONE


def _agree(stored: Any, job: Job, rows: range, dragless: Job | None) -> bool:
    """Compare a block. With a `dragless` twin of the job, allow a share of what drag does."""
    table, columns = job.table(rows), job.number_columns
    if len(stored) != len(table.owner) or (
        table.names and stored["name"].to_pylist() != [table.names[row] for row in table.owner]
    ):
        return False
    allowed = np.array([[1e-3 if column.endswith(_LOOSE) else _TOLERANCE] for column in columns])
    allowed = allowed + 1e-12 * np.abs(table.numbers)
    if dragless is not None and len((without := dragless.table(rows)).owner) == len(stored):
        effect = _differences(without.numbers, table.numbers, columns)
        by_orbit = np.maximum.reduceat(effect, np.unique(table.owner, return_index=True)[1], axis=1)
        allowed += _DENSITY_SHARE * by_orbit[:, table.owner]
    if table.utc is not None:
        apart = stored["utc"].to_numpy() - as_datetime64(*table.utc)
        if (np.abs(apart / np.timedelta64(1, "s")) > allowed[0]).any():
            return False
    then = np.array([stored[column].to_numpy() for column in columns])
    return bool((_differences(then, table.numbers, columns) <= allowed).all())


def _differences(first: Floats, second: Floats, columns: list[str]) -> Floats:
    with np.errstate(invalid="ignore"):  # the a of a parabola is infinite
        apart = np.where(first == second, 0.0, first - second)
    angles = [column.endswith("_deg") for column in columns]
    apart[angles] = wrap_degrees(apart[angles])
    return np.abs(apart)


def take_over(order: Order) -> None:
    """Put this job's mark in the place of another version's."""
    marks = list(Path(order.folder).glob(f"{parquet.JOB_MARK}*"))
    Path(order.folder, order.mark).touch()
    for mark in marks:
        mark.unlink()


# Dask


def _distributed() -> Any:
    return require("distributed", "cluster", "--scheduler")


@contextlib.contextmanager
def _connected(scheduler: str, workers: int) -> Iterator[Any]:
    """Yield a client, and turn whatever goes wrong on the cluster into a short error."""
    distributed = _distributed()
    with contextlib.ExitStack() as stack:
        # Dask logs tracebacks of what it goes on to mend, such as a lost worker.
        logging.disable(logging.CRITICAL)
        stack.callback(logging.disable, logging.NOTSET)
        # Or a result that is lost with its worker is awaited for half a minute.
        patience = {"distributed.comm.timeouts.connect": f"{2 * _CONNECT_SECONDS}s"}
        stack.enter_context(require("dask", "cluster", "--scheduler").config.set(patience))
        address = stack.enter_context(local_cluster(workers)) if scheduler == "local" else scheduler
        try:
            client = distributed.Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
        except (OSError, ValueError, TypeError) as error:
            cause = (
                f"nothing answered in {_CONNECT_SECONDS} s" if isinstance(error, OSError) else error
            )
            raise InputError(f"--scheduler: no Dask scheduler at {scheduler!r}: {cause}") from None
        try:
            with contextlib.closing(client), client.as_current():
                yield client
        except (InputError, PropagationError):
            raise
        except Exception as error:
            cause = printable(f"{type(error).__name__}: {error}")[:300]
            raise PropagationError(
                f"the cluster failed ({cause}). Its scheduler and workers need this version of "
                "mainprob; the same command again finishes the job"
            ) from None


def _results(
    client: Any, function: Callable[..., Any], tasks: Iterable[tuple[Any, ...]]
) -> Iterator[Any]:
    """Call a function with each task's arguments, and yield the results as they come.

    Only a few tasks are ever with the scheduler at once.
    """
    tasks, staffed = iter(tasks), time.monotonic()
    running: set[Any] = set()
    while True:
        threads = sum(client.nthreads().values())
        new = itertools.islice(tasks, max(2 * threads + 2 - len(running), 0))
        running.update(client.submit(function, *task, pure=False) for task in new)
        if not running:
            return
        if threads:
            staffed = time.monotonic()
        elif time.monotonic() - staffed > _SECONDS_WITHOUT_WORKERS:
            raise PropagationError(
                f"the scheduler has had no workers for {_SECONDS_WITHOUT_WORKERS} s"
            )
        with contextlib.suppress(TimeoutError):
            for future in _distributed().wait(running, 2, "FIRST_COMPLETED").done:
                yield future.result()
                running.remove(future)


def _on_a_worker(client: Any, function: Callable[..., Any], *arguments: Any) -> Any:
    return next(_results(client, function, [arguments]))


def local_cluster(workers: int) -> Any:
    """Start worker processes on loopback, with no dashboard, nor the HTTP servers of Dask."""
    with _interrupts_held():
        cluster = _distributed().LocalCluster(
            n_workers=workers,
            threads_per_worker=1,
            host=_LOOPBACK,
            scheduler_port=0,
            dashboard_address=None,
            scheduler_kwargs={"dashboard": False, "dashboard_address": f"{_LOOPBACK}:0"},
            silence_logs=logging.CRITICAL,
        )
        cluster.loop.add_callback(cluster.scheduler.http_server.stop)
        with _distributed().Client(cluster, set_as_default=False) as client:
            client.run(_quieten)
    return cluster


@contextlib.contextmanager
def _interrupts_held() -> Iterator[None]:
    """Block Ctrl-C, which reaches every process of a terminal. Those started here inherit that."""
    with contextlib.ExitStack() as stack:
        if hasattr(signal, "pthread_sigmask"):
            from multiprocessing import resource_tracker

            resource_tracker.ensure_running()  # or its start would lift the mask
            before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
            stack.callback(signal.pthread_sigmask, signal.SIG_SETMASK, before)
        yield


def _quieten(dask_worker: Any) -> None:
    """Stop a worker's HTTP server, and have it ignore Ctrl-C."""
    dask_worker.http_server.stop()
    with contextlib.suppress(ValueError):  # for Windows, which has no masks
        signal.signal(signal.SIGINT, signal.SIG_IGN)
