"""Write a job's rows: choose the path and the threads, and run its blocks in order."""

from collections.abc import Iterator, Sequence
from typing import Any

from mainprob import engine
from mainprob.errors import InputError, suggestion
from mainprob.jobs.listener import Listener
from mainprob.lazy import resolve
from mainprob.propagation.endings import Ending, summed_up
from mainprob.tables.job import BLOCK_ROWS, Job
from mainprob.writers import FORMATS
from mainprob.writers.destination import is_terminal, open_output
from mainprob.writers.writer import Writer

_LONG_SECONDS = 15
_MOST_THREADS = 8  # by default; more would only wait for the one writer, and hold memory


def writer_for(job: Job, kind: str, groups_place: str | None) -> Writer:
    """`groups_place` is where the user chose the columns, unless they are the default."""
    if kind not in FORMATS:
        raise InputError(f"unknown format {kind!r}{suggestion(str(kind), FORMATS)}")
    make: type[Writer] = resolve(FORMATS[kind].home)
    if groups_place and make.only_groups and set(job.groups) != set(make.only_groups):
        held = " and ".join(make.only_groups)
        raise InputError(f"{groups_place}: format {kind} holds {held}, and nothing else")
    return make(job)


def write_rows(
    writer: Writer, path: str | None, threads: int | None, listener: Listener, verbose: bool = False
) -> None:
    job, numpy_seconds = writer.job, writer.numpy_seconds()
    if is_terminal(path) and writer.is_binary:
        raise InputError("Parquet is not for a terminal; name a file with -o")
    has_kernel = bool(job.stored) or job.propagator.solver.has_kernel
    with engine.planned(numpy_seconds) as compiled:
        if numpy_seconds > _LONG_SECONDS and not compiled and not engine.has_numba():
            from mainprob.extras import install_command

            hint = install_command("fast")
            listener.note(f"a job this large runs several times faster after: {hint}")
        most = min(engine.thread_count(threads), threads or _MOST_THREADS)
        threads = most if compiled and has_kernel else 1
        if verbose:
            way = "compiled path (numba)" if compiled and has_kernel else "numpy path"
            crew = "1 thread" if threads == 1 else f"{threads} threads"
            listener.detail(f"{job.rows:,} rows by method {job.method}, on the {way}, {crew}")
        # Slow rows go in smaller blocks, so that the progress bar moves.
        slow = not has_kernel or (not compiled and numpy_seconds > _LONG_SECONDS)
        size = min(BLOCK_ROWS, job.rows // 100 + 100) if slow else BLOCK_ROWS
        _write_blocks(writer, job.ranges(size), path, threads, listener)


def _write_blocks(
    writer: Writer, ranges: Iterator[range], path: str | None, threads: int, listener: Listener
) -> None:
    def work(rows: range) -> tuple[int, Sequence[Ending], Any]:
        table = writer.job.table(rows)
        return len(rows), table.endings, writer.block(table) if len(table.owner) else None

    endings = set(writer.endings)
    with open_output(path) as stream:
        with listener.progress(writer.job.rows, wanted=not is_terminal(path)) as advance:

            def blocks() -> Iterator[Any]:
                for count, ended, block in engine.in_order(work, ranges, threads):
                    endings.update(ended)
                    if block is not None:
                        yield block
                    advance(count)

            writer.write(stream, blocks())
        stream.flush()
        listener.warn(summed_up(sorted(endings)))  # here, so that --strict leaves no file
