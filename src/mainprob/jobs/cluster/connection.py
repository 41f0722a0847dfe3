"""The connection to a Dask scheduler, and a cluster of our own on loopback."""

import contextlib
import logging
import signal
import time
from collections.abc import Iterator
from typing import Any

from mainprob.base.extras import require
from mainprob.errors import InputError, PropagationError, printable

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
