"""From an input, or the examples, to each method's errors."""

import dataclasses
from collections.abc import Sequence
from pathlib import Path

from mainprob import engine
from mainprob.analysis.comparison import ANALYTIC
from mainprob.analysis.trial import Trial
from mainprob.errors import InputError
from mainprob.jobs.inputs import protect_inputs, read_input
from mainprob.jobs.listener import Listener
from mainprob.jobs.request import Output, Reading, Run
from mainprob.readers.source import Source
from mainprob.writers.destination import choose_format, write_bytes
from mainprob.writers.reports.comparison import comparison_report

_MOST_PANELS = 12
_PLOT_POINTS = 600


def compare_file(
    path: str | None, methods: Sequence[str], numeric: bool, plot: str | None,
    reading: Reading, run: Run, output: Output, listener: Listener,
) -> None:  # fmt: skip
    kind = choose_format(output.path, output.format, {".csv": "csv", ".txt": "table"})
    if plot:
        from mainprob.writers.plots import canvas, errors

        canvas.picture_format(plot)
    protect_inputs([path], (output.path, plot))
    trials, warnings = [], []
    for each in _examples() if path is None else [path]:
        source = read_input(each, reading, run, listener)
        trials.append(trial := _trial(source, each, thin=run.step is None))
        # A method that was not asked for by name is meant to be seen outside its range.
        found = [message for method in methods or ["precise"] for message in trial.review(method)]
        place = f"{trial.orbit.label()}: " if path is None else ""
        warnings += source.warnings + [place + message for message in found]
    if plot and sum(trial.orbit.size for trial in trials) > _MOST_PANELS:
        raise InputError(f"--plot shows up to {_MOST_PANELS} orbits; pick one with --object")
    listener.warn(warnings)
    planned = engine.planned(sum(trial.numpy_seconds() for trial in trials))

    options = methods or ANALYTIC, numeric, _PLOT_POINTS if plot else 0
    with planned, listener.progress(sum(trial.rows for trial in trials)) as advance:
        entries = [entry for trial in trials for entry in trial.run(*options, advance)]
    listener.warn([f"{e.label}: {m}" for e in entries for m in e.contest.failures])
    if plot:
        canvas.save(errors.error_figure(entries), plot)
    write_bytes(output.path, comparison_report(entries, kind, output.path))


def _trial(source: Source, path: str, thin: bool) -> Trial:

    orbit = source.orbit
    if orbit.name is None and path != "-":
        orbit = dataclasses.replace(orbit, name=Path(path).stem)
    return Trial(orbit, source.settings, source.recorded() if source.recorded else None, thin)


def _examples() -> list[str]:
    """They are packed into the installed package, and lie beside src/ in a checkout."""
    package = Path(__file__).parents[1]
    folder = next(f for f in (package / "configs", package.parents[1] / "configs") if f.is_dir())
    return sorted(map(str, folder.glob("*.yaml")))
