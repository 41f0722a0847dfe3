"""mainprob compile."""

import os
import subprocess
import sys
import time
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor, as_completed

import click

from mainprob import engine
from mainprob.engine import cache
from mainprob.engine.cache import KERNELS, build, load, require_numba
from mainprob.errors import InputError, PropagationError, printable, suggestion
from mainprob.messages import OldListener
from mainprob.output.destination import write_bytes


@click.command("compile")
@click.argument("names", metavar="[KERNEL]...", nargs=-1)
@click.option("--force", is_flag=True, help="Build again what is already built.")
@click.option(
    "--threads",
    type=click.IntRange(min=1),
    metavar="N",
    help="How many to build at once. [default: every core]",
)
def compile_(names: tuple[str, ...], force: bool, threads: int | None) -> None:
    """Build every kernel, or those named, so that large jobs run at full speed from their start.

    Run it once after installing or upgrading mainprob, numba or numpy. It needs the extra `fast`.
    Until then a job runs on numpy, unless it is long enough to repay compiling.

    \b
    Examples:
      mainprob compile
      NUMBA_CACHE_DIR=/shared/kernels mainprob compile
    """

    compile_kernels(names, force, threads, OldListener())


# --- Build the kernels ahead of their use, each in a process of its own.


def compile_kernels(
    names: Sequence[str], force: bool, threads: int | None, listener: OldListener
) -> None:
    """All of them, unless some are named. One that is in the cache is only tried, unless forced."""
    for name in names:
        if name not in KERNELS:
            raise InputError(f"unknown kernel {name!r}{suggestion(name, KERNELS)}")
    require_numba("compiling")
    if not cache.is_writable() and (force or not all(map(cache.read, names or KERNELS))):
        raise PropagationError(
            f"cannot write to {' or '.join(map(str, cache.folders()))}; "
            "set NUMBA_CACHE_DIR to a folder for the kernels"
        )
    costs = {name: KERNELS[name].compile_seconds for name in names or KERNELS}
    longest_first = sorted(costs, key=costs.__getitem__, reverse=True)
    builders, pool, failures = (
        _Builders(force),
        ThreadPoolExecutor(engine.thread_count(threads)),
        [],
    )
    try:
        with listener.progress(sum(costs.values())) as advance:
            futures = {pool.submit(builders.run, name): name for name in longest_first}
            for number, future in enumerate(as_completed(futures), 1):
                name, (succeeded, outcome) = futures[future], future.result()
                if not succeeded:
                    failures.append(outcome)
                listener.detail(
                    f"[{number}/{len(costs)}] {name}: {outcome if succeeded else 'failed'}"
                )
                advance(costs[name])
    finally:
        pool.shutdown(wait=False, cancel_futures=True)
        builders.stop()
    if failures:
        raise PropagationError("\n".join(dict.fromkeys(failures)))
    folders = dict.fromkeys(str(found[0].parent) for name in costs if (found := cache.read(name)))
    write_bytes(None, os.fsencode(f"The kernels are ready in {' and '.join(folders)}\n"))


class _Builders:
    """numba compiles one thing at a time in a process, and a fault in LLVM ends that process."""

    def __init__(self, force: bool) -> None:
        self.force, self.stopped = force, False
        self.started: list[subprocess.Popen[str]] = []

    def run(self, name: str) -> tuple[bool, str]:
        script = f"from {__name__} import build_here; build_here({name!r}, {self.force})"
        with subprocess.Popen(
            [sys.executable, "-P", "-c", script],
            env=os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)},
            stdin=subprocess.DEVNULL, stdout=subprocess.PIPE, stderr=subprocess.PIPE,
            text=True, errors="replace",
        ) as process:  # fmt: skip
            self.started.append(process)
            if self.stopped:
                process.kill()
            output, errors = process.communicate()
        if process.returncode == 0:
            return True, output.strip()
        cause = errors.strip().rpartition("\n")[2] or f"status {process.returncode}"
        return False, output.strip() or f"the build of {name!r} died: {printable(cause)[:200]}"

    def stop(self) -> None:
        self.stopped = True
        for process in self.started:
            process.kill()


def build_here(name: str, force: bool) -> None:
    """What each process runs. It prints the outcome."""
    started = time.perf_counter()
    try:
        if not force and load(name):
            print("already compiled")
            return
        build(name)
        if cache.read(name) is None:
            raise PropagationError(f"cannot write the kernel {name!r}; the disk may be full")
    except PropagationError as error:
        print(error)
        sys.exit(1)
    print(f"compiled in {time.perf_counter() - started:.1f} s")
