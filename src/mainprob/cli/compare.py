"""mainprob compare."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from mainprob import engine
from mainprob.cli import common
from mainprob.errors import InputError

if TYPE_CHECKING:
    from mainprob.arrays import Floats
    from mainprob.formats.reports import Entry
    from mainprob.formats.source import Source
    from mainprob.formats.table import Job

_MOST_SAMPLES = (
    20_011  # unless --step asks for more; a prime, so as not to keep pace with the orbit
)
_MOST_PANELS = 12
_PLOT_POINTS = 600


@click.command(short_help="Measure each method's error.")
@click.argument("path", metavar="[INPUT]", required=False)
@click.option(
    "--numeric", is_flag=True, help="Measure against scipy's integration, not against precise."
)
@click.option(
    "--method",
    "methods",
    type=common.METHODS,
    multiple=True,
    help="Repeat for several. Default: all the analytic ones.",
)
@common.span_options
@common.step_option
@common.format_option("csv", "table")
@common.output_option
@click.option("--plot", metavar="FILE", help="Draw error against time (.png, .svg, .pdf).")
@common.input_options
def compare(path: str | None, methods: Sequence[str], **given: Any) -> None:
    """Measure each method against a reference, on INPUT or else on the example orbits.

    An OEM is also compared with its own states.

    \b
    Examples:
      mainprob compare --numeric
      mainprob compare configs/molniya.yaml --span 365d --plot errors.png
    """
    from mainprob.analysis.comparison import ANALYTIC
    from mainprob.formats import reports

    kind = common.choose_format(given, {".csv": "csv", ".txt": "table"})
    sources = [common.read_input(each, given) for each in ([path] if path else _examples())]
    cases = [case for source in sources for case in _cases(source, path, given["step"])]
    methods = methods or ANALYTIC
    if given["plot"]:
        from mainprob.formats import plots

        plots.picture_format(given["plot"])
        if len(cases) > _MOST_PANELS:
            raise InputError(f"--plot shows up to {_MOST_PANELS} orbits; pick one with --object")
    # A method that was not asked for by name is meant to be seen outside its range.
    named = methods if methods is not ANALYTIC else ["precise"]
    warnings = [message for source in sources for message in source.warnings]
    warnings += [
        f"{label}: {m}" for label, job, _ in cases for name in named for m in _review(job, name)
    ]
    common.report(warnings, given["strict"])
    engine.plan(sum(2 * job.numpy_seconds() for _, job, _ in cases))

    with common.progress_bar(sum(job.rows for _, job, _ in cases)) as advance:
        entries = [entry for case in cases for entry in _run(*case, methods, given, advance)]
    common.report([f"{e.label}: {m}" for e in entries for m in e.contest.failures], given["strict"])
    if given["plot"]:
        plots.save(plots.error_figure([entry[:3] for entry in entries]), given["plot"])
    common.write(given["output"], reports.comparison(entries, kind, given["output"]))


def _examples() -> list[str]:
    """They are packed into the installed package, and lie beside src/ in a checkout."""
    package = Path(__file__).parents[1]
    folder = next(f for f in (package / "configs", package.parents[1] / "configs") if f.is_dir())
    return sorted(map(str, folder.glob("*.yaml")))


def _cases(source: Source, path: str | None, step: str | None) -> Iterator[tuple[str, Job, Any]]:
    """For each orbit: its label, its times, and the states that its file lists."""
    from dataclasses import replace

    import numpy as np

    from mainprob.formats.table import Job
    from mainprob.propagation import Propagator
    from mainprob.sampling import Extent, regular_grid

    orbit, settings = source.orbit, source.settings
    recorded = source.recorded() if source.recorded else None
    if recorded and settings.span is None and settings.start is None:
        settings = settings._replace(span=Extent(float(recorded.seconds.max())))
    elif settings.method == "simplified" and settings.span is None:
        settings = settings._replace(span=Extent(1.0, True, "span"))
    grid = regular_grid(Propagator(orbit, "precise"), settings)
    if step is None and grid.counts.max() > _MOST_SAMPLES:
        counts = np.minimum(grid.counts, _MOST_SAMPLES)
        gap = (grid.end - grid.start) / np.maximum(counts - 1, 1)
        grid = replace(grid, counts=counts, origin=grid.start, step=gap, by_angle=False)
    for row in range(orbit.size):
        label = (
            orbit.label(row)
            if orbit.name is not None or path in (None, "-")
            else Path(path or "").stem
        )
        yield (
            label,
            Job(orbit[row] if orbit.shape else orbit, grid[row : row + 1], "precise", None, ()),
            recorded,
        )


def _review(job: Job, method: str) -> list[str]:
    from mainprob.propagation import Propagator

    return Propagator(job.orbit, method).review(job.grid.earliest, job.grid.latest)


def _run(
    label: str,
    job: Job,
    recorded: Any,
    methods: Sequence[str],
    given: dict[str, Any],
    advance: Callable[[float], None],
) -> Iterator[Entry]:
    import numpy as np

    from mainprob.analysis.comparison import BLOCK, Contest
    from mainprob.formats.reports import Entry

    size = min(BLOCK, job.rows // 20 + 200) if given["numeric"] else BLOCK

    def blocks() -> Iterator[Floats]:
        for rows in job.ranges(size):
            yield job.grid.seconds(job.propagator, np.arange(rows.start, rows.stop)[None])[0]
            advance(len(rows))

    points = _PLOT_POINTS if given["plot"] else 0
    contest = Contest(job.orbit, methods)
    reference = contest.reference(given["numeric"], float(job.grid.farthest[0]))
    contest.run(blocks(), reference, -(-points * min(size, job.rows) // job.rows))
    usual = _review(job, "precise")
    beyond = {method for method in methods if _review(job, method) != usual}
    yield Entry(
        label,
        "numeric" if given["numeric"] else "precise",
        contest,
        beyond,
        float(job.grid.end[0] - job.grid.start[0]),
    )
    if recorded:
        seconds, position, velocity = recorded
        contest = Contest(job.orbit, methods)
        contest.reference(False, float(np.abs(seconds).max()))  # for its check of the reach
        contest.run([seconds], lambda _: (position, velocity, np.zeros_like(seconds)), points)
        yield Entry(f"{label} (file)", "the file's states", contest, set(), float(np.ptp(seconds)))
