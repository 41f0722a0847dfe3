"""mainprob compare."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from mainprob import engine
from mainprob.cli import common
from mainprob.errors import InputError

if TYPE_CHECKING:
    from mainprob.analysis.trial import Trial
    from mainprob.formats.source import Source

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
    from mainprob.formats.reports.comparison import comparison_report

    kind = common.choose_format(given, {".csv": "csv", ".txt": "table"})
    if given["plot"]:
        from mainprob.formats.plots import canvas, errors

        canvas.picture_format(given["plot"])
    trials, warnings = [], []
    for each in _examples() if path is None else [path]:
        source = common.read_input(each, given)
        trials.append(trial := _trial(source, each, thin=given["step"] is None))
        # A method that was not asked for by name is meant to be seen outside its range.
        found = [message for method in methods or ["precise"] for message in trial.review(method)]
        warnings += source.warnings + [
            f"{trial.orbit.label()}: " * (path is None) + m for m in found
        ]
    if given["plot"] and sum(trial.orbit.size for trial in trials) > _MOST_PANELS:
        raise InputError(f"--plot shows up to {_MOST_PANELS} orbits; pick one with --object")
    common.report(warnings, given["strict"])
    engine.plan(sum(trial.numpy_seconds() for trial in trials))

    options = methods or ANALYTIC, given["numeric"], _PLOT_POINTS if given["plot"] else 0
    with common.progress_bar(sum(trial.rows for trial in trials)) as advance:
        entries = [entry for trial in trials for entry in trial.run(*options, advance)]
    common.report([f"{e.label}: {m}" for e in entries for m in e.contest.failures], given["strict"])
    if given["plot"]:
        canvas.save(errors.error_figure(entries), given["plot"])
    common.write(given["output"], comparison_report(entries, kind, given["output"]))


def _trial(source: Source, path: str, thin: bool) -> Trial:
    from mainprob.analysis.trial import Trial

    orbit = source.orbit
    if orbit.name is None and path != "-":
        orbit = dataclasses.replace(orbit, name=Path(path).stem)
    return Trial(orbit, source.settings, source.recorded() if source.recorded else None, thin)


def _examples() -> list[str]:
    """They are packed into the installed package, and lie beside src/ in a checkout."""
    package = Path(__file__).parents[1]
    folder = next(f for f in (package / "configs", package.parents[1] / "configs") if f.is_dir())
    return sorted(map(str, folder.glob("*.yaml")))
