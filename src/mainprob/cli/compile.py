"""mainprob compile: build the kernels ahead of their use."""

import os

import click

from mainprob import engine
from mainprob.engine.cache import compile_kernels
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
    folders = compile_kernels(names, force, engine.thread_count(threads))
    write_bytes(None, os.fsencode(f"The kernels are ready in {' and '.join(map(str, folders))}\n"))
