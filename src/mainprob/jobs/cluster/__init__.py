"""A job on a Dask cluster. Workers write Parquet parts into a folder; no states come back."""

import os
import pickle
import re
from collections.abc import Callable, Iterable, Iterator
from typing import Any

from mainprob import engine
from mainprob.errors import InputError, printable
from mainprob.jobs.cluster import worker
from mainprob.jobs.cluster.connection import connected, finish_some
from mainprob.jobs.cluster.earlier import Agreement
from mainprob.jobs.cluster.parts import job_mark, parts_of, release
from mainprob.jobs.listener import Listener
from mainprob.propagation.endings import Ending, summed_up
from mainprob.tables.job import Job
from mainprob.writers import parquet
from mainprob.writers.destination import TEMPORARY_SUFFIX, refuse_url


def write_parts(
    job: Job, scheduler: str, folder: str, threads: int | None, listener: Listener
) -> None:
    """Write the parts that the folder lacks, and then the file that says it is whole."""
    refuse_url(folder)
    parquet.require_pyarrow()
    order = worker.Order(
        os.path.abspath(folder),
        job_mark(job),
        release(),
        job.data_digests,
        job.numpy_seconds(),
    )
    with connected(scheduler, engine.thread_count(threads)) as client:
        if found := _on_a_worker(client, worker.earlier_parts, order):
            _adopt(client, job, order, listener, *found)
        probe = f".{os.urandom(8).hex()}{TEMPORARY_SUFFIX}"
        present = _on_a_worker(client, worker.open_folder, order, probe)
        _check_workers(client, order, probe)
        endings: set[Ending] = set()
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
        _on_a_worker(client, worker.close_folder, order, parts)


def _check_workers(client: Any, order: worker.Order, probe: str) -> None:
    """All of them, before any part is written. Each task checks again, for those that join late."""
    for fault in client.run(worker.check, order, probe, on_error="return").values():
        if fault is not None and not isinstance(fault, OSError):  # a lost worker is no matter
            raise fault


def _on_a_worker(client: Any, function: Callable[..., Any], *arguments: Any) -> Any:
    return finish_some(client, {client.submit(function, *arguments, pure=False)})[0][0]


def _adopt(
    client: Any, job: Job, order: worker.Order, listener: Listener, metadata: dict[str, str],
    names: set[str],
) -> None:  # fmt: skip
    maker = f"mainprob {printable(metadata['version'])[:20]}"
    planned = {name: rows for name, rows in parts_of(job) if name in names}
    tasks = ((order, name, pickle.dumps(job.part(rows))) for name, rows in planned.items())
    agreement = Agreement.WHOLE if len(planned) == len(names) else Agreement.NONE
    for found in _results(client, worker.compare_part, tasks) if agreement else ():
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
    _on_a_worker(client, worker.take_over, order)


def _outcomes(
    client: Any, job: Job, order: worker.Order, present: set[str]
) -> Iterator[worker.PartOutcome]:
    """One for each part. In a part that is there, only the orbits that end are left to find."""
    done = set() if job.may_end else present
    yield from (
        worker.PartOutcome(len(rows), [], []) for name, rows in parts_of(job) if name in done
    )
    tasks = (
        (order, name, pickle.dumps(job.part(rows)), name in present, len(client.nthreads()) or 1)
        for name, rows in parts_of(job)
        if name not in done
    )
    yield from _results(client, worker.do_part, tasks)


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
