"""mainprob compile."""

import click

from mainprob.cli.console import Console


@click.command("compile", short_help="Build the fast kernels for this machine.")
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
    from mainprob.jobs.compile import compile_kernels

    compile_kernels(names, force, threads, Console())
