"""Write a job's rows: choose the path and the threads, and run its blocks in order."""

from collections.abc import Iterator, Sequence
from typing import Any

from mainprob import engine
from mainprob.base.lazy import resolve
from mainprob.errors import InputError
from mainprob.jobs.listener import Listener
from mainprob.propagation.endings import Ending, summed_up
from mainprob.tables.job import Job
from mainprob.tables.states import BLOCK_ROWS
from mainprob.writers import FORMATS
from mainprob.writers.destination import has_reader, is_terminal, open_output
from mainprob.writers.writer import Writer

_LONG_SECONDS = 15
_MOST_THREADS = 8  # by default; more would only wait for the one writer, and hold memory
# Of a block: how many rows it was to have, the orbits that end in it, and what to write.
_Result = tuple[int, Sequence[Ending], Any]


def writer_for(
    job: Job, kind: str, groups_place: str | None, covariance_place: str | None = None
) -> Writer:
    """The places are where the user chose the columns, or asked for covariances, if at all."""
    make: type[Writer] = resolve(FORMATS[kind].home)
    if groups_place and make.only_groups and set(job.groups) != set(make.only_groups):
        held = " and ".join(make.only_groups)
        raise InputError(f"{groups_place}: format {kind} holds {held}, and nothing else")
    if covariance_place is None:
        return make(job)
    if kind != "oem":
        raise InputError(
            f"{covariance_place}: only format oem holds covariances, not {kind}; "
            "for a table of standard deviations, take the group of columns sigma"
        )
    from mainprob.writers.oem_covariance import CovarianceOemWriter

    return CovarianceOemWriter(job, covariance_place)


def write_rows(
    writer: Writer, path: str | None, threads: int | None, listener: Listener, verbose: bool = False
) -> None:
    job, numpy_seconds = writer.job, writer.numpy_seconds()
    if is_terminal(path) and writer.is_binary:
        raise InputError("Parquet is not for a terminal; name a file with -o")
    has_kernel = bool(job.stored) or job.propagator.solver.has_kernel
    with engine.planned(numpy_seconds, may_stop=has_reader(path)) as compiled:
        if numpy_seconds > _LONG_SECONDS and not compiled:
            _suggest_numba(listener)
        most = min(engine.thread_count(threads), threads or _MOST_THREADS)

        def describe(compiled: bool) -> None:
            if verbose:
                way = "compiled path (numba)" if compiled else "numpy path"
                on_threads = f"{most} threads" if compiled and most > 1 else "1 thread"
                listener.detail(
                    f"{job.rows:,} rows by method {job.method}, on the {way}, {on_threads}"
                )

        def results() -> Iterator[_Result]:
            """On one thread until kernels do the work: numpy's would wait for each other."""
            first = 0
            # Slow rows go in smaller blocks, so that the progress bar moves.
            slow = not has_kernel or numpy_seconds > _LONG_SECONDS
            for rows in job.ranges(min(BLOCK_ROWS, job.rows // 100 + 100) if slow else BLOCK_ROWS):
                result, first = work(rows), rows.stop
                threaded = has_kernel and engine.mostly_compiled()
                if threaded or rows.start == 0:
                    describe(threaded)
                yield result
                if threaded:
                    break
            if first < job.rows:
                yield from engine.in_order(work, job.ranges(first=first), most)

        def work(rows: range) -> _Result:
            table = job.table(rows)
            return len(rows), table.endings, writer.block(table) if len(table.owner) else None

        _write_blocks(writer, results(), path, listener)


def _suggest_numba(listener: Listener) -> None:
    from importlib.util import find_spec

    from mainprob.base.extras import install_command

    if find_spec("numba") is None:
        listener.note(
            f"a job this large runs several times faster after: {install_command('fast')}"
        )


def _write_blocks(
    writer: Writer, results: Iterator[_Result], path: str | None, listener: Listener
) -> None:
    endings = set(writer.endings)
    with open_output(path) as stream:
        with listener.progress(writer.job.rows, wanted=not is_terminal(path)) as advance:

            def blocks() -> Iterator[Any]:
                for count, ended, block in results:
                    endings.update(ended)
                    if block is not None:
                        yield block
                    advance(count)

            writer.write(stream, blocks())
        stream.flush()
        listener.warn(summed_up(sorted(endings)))  # here, so that --strict leaves no file
