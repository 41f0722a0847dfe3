"""How a job is cut into the files of a folder, and the mark that says which job they are of."""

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
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from mainprob import engine
from mainprob._version import __version__
from mainprob.aliases import Floats
from mainprob.errors import InputError, PropagationError, printable
from mainprob.forces import COEFFICIENTS, DEFAULT_FORCES
from mainprob.formats.table import parquet
from mainprob.lazy import require
from mainprob.messages import OldListener, collecting
from mainprob.output.destination import TEMPORARY_SUFFIX, open_output, refuse_url
from mainprob.propagation.rows import Job, RowBlock
from mainprob.propagation.validity import DecayOrImpact, summed_up
from mainprob.theory.angles import wrap_degrees
from mainprob.time.epoch import leap_table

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
    orbit = job.orbit
    yield from (job.sites, job.data_digests)
    if job.model is not None or orbit.forces is not None:
        yield from (orbit.forces, orbit.body, orbit.element_set)
        yield from map(orbit.coefficient, COEFFICIENTS)
    if job.method == "interpolate" and orbit.trajectory is not None:
        yield [trajectory.segments for trajectory in orbit.trajectory.flat]
    if orbit.burns or "burns" in job.groups:
        yield from (orbit.burns, orbit.mass, orbit.frame, orbit.frame_epoch)
    if "sigma" in job.groups:
        yield from (orbit.frame, orbit.covariance, orbit.error_model)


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
    package, digest = Path(__file__).parents[1], hashlib.sha256()
    for name in sorted(path.relative_to(package).as_posix() for path in package.rglob("*.py")):
        digest.update((package / name).read_bytes().replace(b"\r\n", b"\n"))
    leaps = len(leap_table()[0]) - 1
    return f"{__version__} (source {digest.hexdigest()[:8]}, {leaps} leap seconds)"


# --- Parts that another version wrote. Its mark is not ours, so the rows must show whose they are.


_TOLERANCE = 1e-6  # in km, s or degrees: far over rounding, and under any correction
_LOOSE = ("argp_deg", "anomaly_deg")  # on a near-circle, rounding turns them by more
_WITH_OLD_DENSITY, _DENSITY_SHARE = "0.2.0", 0.5  # that release's was off by up to 30%


class Agreement(IntEnum):
    NONE = 0
    BUT_FOR_DENSITY = 1
    WHOLE = 2


def other_versions_metadata(path: Path) -> dict[str, str] | None:
    """Of a part, if another version of mainprob wrote it."""
    try:
        facts = _metadata(parquet.require_pyarrow().parquet.read_schema(path))
    except (OSError, ValueError):
        return None
    is_other = (
        facts.get("creator") == "mainprob" and facts.get("version", __version__) != __version__
    )
    return facts if is_other else None


def _metadata(schema: Any) -> dict[str, str]:
    pairs = (schema.metadata or {}).items()
    return {key.decode(errors="replace"): text.decode(errors="replace") for key, text in pairs}


def part_agreement(path: str, job: Job, rows: range) -> Agreement:
    """Every row is compared, since two catalogues may differ in a single orbit."""
    try:
        stored = parquet.require_pyarrow().parquet.read_table(path)
    except (OSError, ValueError):
        return Agreement.NONE
    then = _metadata(stored.schema)
    if (stored.column_names, len(stored)) != (job.columns, len(rows)) or any(
        then.get(key) != text for key, text in parquet.metadata(job).items() if key != "version"
    ):
        return Agreement.NONE

    def all_agree(dragless: Job | None) -> bool:
        return all(
            _agree(stored.slice(block.start - rows.start, len(block)), job, block, dragless)
            for block in job.ranges(first=rows.start, stop=rows.stop)
        )

    if all_agree(None):
        return Agreement.WHOLE
    if then.get("version") == _WITH_OLD_DENSITY and job.method in ("perturbed", "numeric"):
        forces = replace(job.orbit.forces or DEFAULT_FORCES, drag=0.0)
        if all_agree(replace(job, orbit=job.orbit.with_forces(forces))):
            return Agreement.BUT_FOR_DENSITY
    return Agreement.NONE


def _agree(stored: Any, job: Job, rows: range, dragless: Job | None) -> bool:
    """With a `dragless` twin of the job, the rows may differ by a share of what drag does."""
    table = job.table(rows)
    if len(stored) != len(table.owner):
        return False
    if table.names and stored["name"].to_pylist() != [table.names[row] for row in table.owner]:
        return False
    columns = job.number_columns
    allowed = np.array([[1e-3 if column.endswith(_LOOSE) else _TOLERANCE] for column in columns])
    allowed = allowed + 1e-12 * np.abs(table.numbers)
    if dragless is not None and len((without := dragless.table(rows)).owner) == len(stored):
        effect = _differences(without.numbers, table.numbers, columns)
        by_orbit = np.maximum.reduceat(effect, np.unique(table.owner, return_index=True)[1], axis=1)
        allowed += _DENSITY_SHARE * by_orbit[:, table.owner]
    if table.utc is not None:
        from mainprob.time.epoch import as_datetime64

        apart = stored["utc"].to_numpy() - as_datetime64(*table.utc)
        if (np.abs(apart / np.timedelta64(1, "s")) > allowed[0]).any():
            return False
    then = np.array([stored[column].to_numpy() for column in columns])
    return bool((_differences(then, table.numbers, columns) <= allowed).all())


def _differences(one: Floats, other: Floats, columns: list[str]) -> Floats:
    with np.errstate(invalid="ignore"):  # the a of a parabola is infinite
        apart = np.where(one == other, 0.0, one - other)
    angles = [column.endswith("_deg") for column in columns]
    apart[angles] = wrap_degrees(apart[angles])
    return np.abs(apart)


# --- What runs on the workers. All work on the folder does, since the client may not see it.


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
    endings: list[DecayOrImpact]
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
    metadata = other_versions_metadata(path / min(names))
    return (metadata, names) if metadata else None


def compare_part(order: Order, name: str, pickled: bytes) -> Agreement:
    check(order, name)
    with collecting(), engine.single_job(), engine.planned(order.numpy_seconds, may_stop=True):
        return part_agreement(os.path.join(order.folder, name), *pickle.loads(pickled))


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
    path = os.path.join(order.folder, name)
    try:
        with (
            collecting() as notes,
            engine.single_job(),
            engine.planned(order.numpy_seconds, processes=workers),
        ):
            endings = _recall(job, rows, path) if is_written else _write(job, rows, path)
    except (InputError, OSError) as error:
        raise PropagationError(str(error)) from None
    return PartOutcome(len(rows), endings, [one.text for one in notes])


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


def _write(job: Job, rows: range, path: str) -> list[DecayOrImpact]:
    endings: set[DecayOrImpact] = set()

    def tables() -> Iterator[RowBlock]:
        for table in map(job.table, job.ranges(first=rows.start, stop=rows.stop)):
            endings.update(table.endings)
            if len(table.owner):
                yield table

    with open_output(path) as stream:
        parquet.write_parquet(stream, job, tables())
        stream.flush()
        os.fsync(stream.fileno())  # a rerun trusts any part that has its name
    return list(endings)


def _recall(job: Job, rows: range, path: str) -> list[DecayOrImpact]:
    """The endings in a part that an earlier run wrote. One with all its rows has none."""
    if parquet.require_pyarrow().parquet.read_metadata(path).num_rows == len(rows):
        return []
    return job.propagator.endings(job.grid.earliest, job.grid.latest)


# --- The connection to a Dask scheduler, and a cluster of our own on loopback.


_CONNECT_SECONDS = 5
_SECONDS_WITHOUT_WORKERS = 60
_LOOPBACK = "127.0.0.1"


@contextlib.contextmanager
def connected(scheduler: str, workers: int) -> Iterator[Any]:
    """Gives the client."""
    distributed = require("distributed", "cluster", "--scheduler")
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
    with _interrupts_held():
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
            client.run(_settle)
    return cluster


@contextlib.contextmanager
def _interrupts_held() -> Iterator[None]:
    """Ctrl-C reaches every process of a terminal. Those started here inherit this, and miss it."""
    if not hasattr(signal, "pthread_sigmask"):
        yield
        return
    from multiprocessing import resource_tracker

    resource_tracker.ensure_running()  # or its start would lift the mask
    before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


def _settle(dask_worker: Any) -> None:
    dask_worker.http_server.stop()
    with contextlib.suppress(ValueError):  # for Windows, which has no masks
        signal.signal(signal.SIGINT, signal.SIG_IGN)


def finish_some(client: Any, futures: set[Any]) -> tuple[list[Any], set[Any]]:
    """Wait for at least one. Gives their results, and the futures that are left."""
    distributed = require("distributed", "cluster", "--scheduler")
    staffed = time.monotonic()
    while True:
        with contextlib.suppress(TimeoutError):
            done, waiting = distributed.wait(futures, timeout=2, return_when="FIRST_COMPLETED")
            return [future.result() for future in done], waiting
        if client.nthreads():
            staffed = time.monotonic()
        elif time.monotonic() - staffed > _SECONDS_WITHOUT_WORKERS:
            raise PropagationError(
                f"the scheduler has had no workers for {_SECONDS_WITHOUT_WORKERS} s"
            )


# --- A job on a Dask cluster. Workers write Parquet parts into a folder; no states come back.


def write_parts(
    job: Job, scheduler: str, folder: str, threads: int | None, listener: OldListener
) -> None:
    """Write the parts that the folder lacks, and then the file that says it is whole."""
    refuse_url(folder)
    parquet.require_pyarrow()
    order = Order(
        os.path.abspath(folder),
        job_mark(job),
        release(),
        job.data_digests,
        job.numpy_seconds(),
    )
    with connected(scheduler, engine.thread_count(threads)) as client:
        if found := _on_a_worker(client, earlier_parts, order):
            _adopt(client, job, order, listener, *found)
        probe = f".{os.urandom(8).hex()}{TEMPORARY_SUFFIX}"
        present = _on_a_worker(client, open_folder, order, probe)
        _check_workers(client, order, probe)
        endings: set[DecayOrImpact] = set()
        parts, noted = 0, False
        with listener.progress(job.rows) as advance:
            for outcome in _outcomes(client, job, order, present):
                parts += 1
                endings.update(outcome.endings)
                advance(outcome.rows)
                if outcome.notes and not noted:  # the workers would all say much the same
                    noted = True
                    listener.note(f"on the workers, {outcome.notes[0]}")
        listener.warn(summed_up(sorted(endings)))  # first, so that --strict leaves it unfinished
        _on_a_worker(client, close_folder, order, parts)


def _check_workers(client: Any, order: Order, probe: str) -> None:
    """All of them, before any part is written. Each task checks again, for those that join late."""
    for fault in client.run(check, order, probe, on_error="return").values():
        if fault is not None and not isinstance(fault, OSError):  # a lost worker is no matter
            raise fault


def _on_a_worker(client: Any, function: Callable[..., Any], *arguments: Any) -> Any:
    return finish_some(client, {client.submit(function, *arguments, pure=False)})[0][0]


def _adopt(
    client: Any, job: Job, order: Order, listener: OldListener, metadata: dict[str, str],
    names: set[str],
) -> None:  # fmt: skip
    maker = f"mainprob {printable(metadata['version'])[:20]}"
    planned = {name: rows for name, rows in parts_of(job) if name in names}
    tasks = ((order, name, pickle.dumps(job.part(rows))) for name, rows in planned.items())
    agreement = Agreement.WHOLE if len(planned) == len(names) else Agreement.NONE
    for found in _results(client, compare_part, tasks) if agreement else ():
        if not (agreement := min(agreement, found)):
            break
    if agreement == Agreement.NONE:
        flux = re.search(r"at F10\.7 ([0-9.]+)", metadata.get("forces", ""))
        is_other_flux = flux and flux[0] not in (job.model or "")
        advice = f", or give its --force solar_flux={flux[1]}" if flux and is_other_flux else ""
        raise InputError(
            f"{order.folder!r} holds a different job: {maker} wrote it, and its rows differ from "
            f"this run's; name an empty folder{advice}"
        )
    listener.note(f"the parts that {maker} wrote hold this job's rows; they stay")
    if agreement == Agreement.BUT_FOR_DENSITY:
        listener.warn([
            f"the parts that {maker} wrote have the density of the atmosphere as it was before it "
            "was corrected; delete them to have them worked out again"
        ])  # fmt: skip
    _on_a_worker(client, take_over, order)


def _outcomes(client: Any, job: Job, order: Order, present: set[str]) -> Iterator[PartOutcome]:
    """One for each part. In a part that is there, only the orbits that end are left to find."""
    done = set() if job.may_end else present
    yield from (PartOutcome(len(rows), [], []) for name, rows in parts_of(job) if name in done)
    tasks = (
        (order, name, pickle.dumps(job.part(rows)), name in present, len(client.nthreads()) or 1)
        for name, rows in parts_of(job)
        if name not in done
    )
    yield from _results(client, do_part, tasks)


def _results(
    client: Any, function: Callable[..., Any], tasks: Iterable[tuple[Any, ...]]
) -> Iterator[Any]:
    """As they come. Only a few tasks are ever with the scheduler at once."""
    running: set[Any] = set()
    for task in tasks:
        running.add(client.submit(function, *task, pure=False))
        while len(running) >= 2 * sum(client.nthreads().values()) + 2:
            done, running = finish_some(client, running)
            yield from done
    while running:
        done, running = finish_some(client, running)
        yield from done
