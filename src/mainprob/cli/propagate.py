"""mainprob propagate."""

from __future__ import annotations

import os
import sys
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, Any

import click

from mainprob import engine
from mainprob.cli import common
from mainprob.errors import InputError, located

if TYPE_CHECKING:
    from mainprob.formats.source import Source
    from mainprob.formats.table import Job, Table

_SUFFIXES = {
    ".csv": "csv",
    ".txt": "csv",
    ".oem": "oem",
    ".e": "stk",
    ".parquet": "parquet",
    ".pq": "parquet",
}
_LONG_SECONDS = 15
_MOST_THREADS = 8  # by default; more would only wait for the one writer, and hold memory


@click.command(short_help="Write an ephemeris.")
@click.argument("path", metavar="INPUT")
@common.method_option
@common.span_options
@common.step_option
@click.option("--times", metavar="FILE", help="Seconds or dates, one a line; - is standard input.")
@click.option(
    "--columns",
    metavar="LIST",
    help="Of position, velocity, elements, mean, geodetic. Default: the first three.",
)
@click.option(
    "--frame", metavar="F", help="GCRF, EME2000, TEME, TOD or ITRF. Default: the input's."
)
@common.format_option("csv", "table", "oem", "stk", "parquet")
@common.output_option
@click.option(
    "--threads", type=click.IntRange(min=1), metavar="N", help="Default: every core, up to 8."
)
@click.option(
    "--scheduler",
    metavar="ADDRESS",
    help="Run on this Dask cluster, or on a 'local' one; -o names a folder.",
)
@common.input_options
@click.option("-v", "--verbose", is_flag=True, help="Say which path runs: numpy or compiled.")
def propagate(path: str, **given: Any) -> None:
    """Write the states of the orbit or orbits in INPUT.

    INPUT is a YAML config, a catalogue CSV, a TLE file, or a CCSDS OMM, OPM or OEM; - is standard
    input.

    \b
    Examples:
      mainprob propagate configs/leo.yaml
      mainprob propagate configs/leo.yaml --method precise --span 7d -o leo.oem
      mainprob propagate configs/constellation.csv --columns geodetic > tracks.csv
    """
    from mainprob.formats.table import BLOCK_ROWS

    _check_usage(path, given)
    kind = "parquet" if given["scheduler"] else common.choose_format(given, _SUFFIXES)
    source = common.read_input(path, given)
    job = _job(source, kind, given)
    common.report(source.warnings + job.review(), given["strict"])
    threads = engine.thread_count(given["threads"])
    if given["scheduler"]:
        from mainprob import cluster

        with common.progress_bar(job.rows) as advance:
            return cluster.run(job, given["scheduler"], given["output"], threads, advance)
    numpy_seconds = _numpy_seconds(job, kind)
    compiled = engine.plan(numpy_seconds)
    if numpy_seconds > _LONG_SECONDS and not compiled and not engine.has_numba():
        from mainprob.extras import install_command

        common.say(
            "note", f"a job this large runs several times faster after: {install_command('fast')}"
        )
    # The methods that integrate go on from their last block, so their blocks run in turn.
    has_kernel = job.method in ("full", "precise")
    threads = min(threads, given["threads"] or _MOST_THREADS) if compiled and has_kernel else 1
    if given["verbose"]:
        way = "compiled path (numba)" if compiled and has_kernel else "numpy path"
        common.say(
            "",
            f"{job.rows:,} rows by method {job.method}, on the {way}, "
            f"{threads} thread{'s' * (threads > 1)}",
        )
    # Slow rows go in smaller blocks, so that the progress bar moves.
    slow = not has_kernel or (not compiled and numpy_seconds > _LONG_SECONDS)
    ranges = job.ranges(min(BLOCK_ROWS, job.rows // 100 + 100) if slow else BLOCK_ROWS)
    return _write(job, ranges, source, kind, given["output"], threads)


def _check_usage(path: str, given: dict[str, Any]) -> None:
    if given["times"] is not None:
        for key in ("start", "span", "step"):
            if given[key] is not None:
                raise InputError(f"--times gives every time, so it cannot go with --{key}")
        if given["times"] == path == "-":
            raise InputError("INPUT and --times cannot both be standard input")
    by_suffix = _SUFFIXES.get(os.path.splitext(given["output"] or "")[1].lower(), "parquet")
    if given["scheduler"] and (
        given["output"] in (None, "-") or (given["format_"] or by_suffix) != "parquet"
    ):
        raise InputError("--scheduler writes Parquet parts: name their folder with -o")


def _job(source: Source, kind: str, given: dict[str, Any]) -> Job:
    from mainprob.formats.table import Job, parse_groups
    from mainprob.propagation import Propagator
    from mainprob.sampling import regular_grid

    orbit, method = source.orbit, source.settings.method or "full"
    with located("--frame"):
        propagator = Propagator(orbit, method, given["threads"], given["frame"])
    with located("--columns"):
        usual = "position,velocity" + ",elements" * (propagator.frame != "ITRF")
        groups = parse_groups(usual if given["columns"] is None else given["columns"])
    if given["times"] is None:
        grid = regular_grid(propagator, source.settings)
    else:
        from mainprob.formats.times import read_times

        grid = read_times(given["times"], orbit)
    job = Job(orbit, grid, method, given["frame"], groups)
    if kind not in ("oem", "stk"):
        return job
    if given["columns"] is not None and set(groups) != {"position", "velocity"}:
        raise InputError(f"--columns: format {kind} holds position and velocity, and nothing else")
    from mainprob.formats.ephemeris_out import ephemeris_job

    return ephemeris_job(job, "an OEM" if kind == "oem" else "an STK ephemeris")


def _numpy_seconds(job: Job, kind: str) -> float:
    from mainprob.formats.rows import NUMPY_SECONDS_A_NUMBER

    if kind == "table":
        return 0.0
    return job.numpy_seconds() + job.rows * len(job.columns) * NUMPY_SECONDS_A_NUMBER * (
        kind != "parquet"
    )


def _write(
    job: Job, ranges: Iterator[range], source: Source, kind: str, path: str | None, threads: int
) -> None:
    from mainprob.formats.destination import is_stdout, open_output

    if kind == "table":
        from mainprob.formats.terminal import Screen, ephemeris_tables

        with common.progress_bar(1):
            ephemeris_tables(job, screen := Screen(is_stdout(path)))
        return common.write(path, screen.encoded())
    on_terminal = is_stdout(path) and sys.stdout is not None and sys.stdout.isatty()
    if kind == "parquet":
        from mainprob.formats import parquet

        parquet.require_pyarrow()
        if on_terminal:
            raise InputError("Parquet is not for a terminal; name a file with -o")
    with open_output(path) as stream, common.progress_bar(job.rows, not on_terminal) as advance:

        def blocks(convert: Callable[[Table], Any]) -> Iterator[Any]:
            def work(rows: range) -> tuple[int, Any]:
                return len(rows), convert(job.table(rows))

            for count, block in engine.in_order(work, ranges, threads):
                yield block
                advance(count)

        if kind == "parquet":
            return parquet.write_parquet(stream, job, blocks(lambda table: table))
        writer = _writer(job, source, kind)
        for number, block in enumerate(blocks(writer.block)):
            stream.write(b"" if number else writer.header)  # nothing, if the first block fails
            stream.write(block)
        stream.write(writer.footer)
    return None


def _writer(job: Job, source: Source, kind: str) -> Any:
    if kind == "csv":
        from mainprob.formats.csv_out import CsvWriter

        return CsvWriter(job)
    from mainprob.formats.ephemeris_out import OemWriter, StkWriter

    return OemWriter(job, next(iter(source.identifiers), "")) if kind == "oem" else StkWriter(job)
