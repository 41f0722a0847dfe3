"""From an input, or the examples, to each method's errors."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from mainprob import engine
from mainprob.analysis.comparison.methods import with_implied_forces
from mainprob.analysis.comparison.references import exact_method, runner
from mainprob.analysis.comparison.run import ComparedOrbit, ComparisonRun
from mainprob.errors import InputError
from mainprob.jobs.inputs import protect_inputs, read_input
from mainprob.jobs.listener import Listener
from mainprob.jobs.request import Output, Reading, Run
from mainprob.orbit import Orbit
from mainprob.propagation.endings import summed_up
from mainprob.readers.source import Source
from mainprob.writers.destination import choose_format, write_bytes
from mainprob.writers.reports.comparison import comparison_report, meanings

_MOST_PANELS = 12
_PLOT_POINTS = 600


@dataclass(frozen=True)
class Asked:
    methods: Sequence[str]
    numeric: bool
    against: Sequence[str]
    plot: str | None

    @property
    def points(self) -> int:
        """To keep of each history of errors."""
        return _PLOT_POINTS if self.plot else 0

    def check_panels(self, orbits: int) -> None:
        if self.plot and orbits > _MOST_PANELS:
            raise InputError(f"--plot shows up to {_MOST_PANELS} orbits; pick one with --object")


def compare_file(
    path: str | None, asked: Asked, reading: Reading, run: Run, output: Output, listener: Listener
) -> None:
    kind = choose_format(output.path, output.format, {".csv": "csv", ".txt": "table"})
    if asked.plot:
        from mainprob.writers.plots import canvas, errors

        canvas.picture_format(asked.plot)
    for method in {"sgp4", "interpolate"} & set(asked.methods):  # the input is read for these
        run = replace(run, method=method)
    protect_inputs([path, *asked.against, *reading.data_files], (output.path, asked.plot))
    if not asked.against:
        entries = _among_methods(path, asked, reading, run, listener)
    elif path is None:
        raise InputError("--against needs an INPUT, the orbit that is to be scored")
    elif asked.numeric or run.step is not None:
        flag = "--numeric" if asked.numeric else "--step"
        raise InputError(
            f"{flag} has no place beside --against, whose own states are the reference"
        )
    else:
        entries = _against_file(path, asked, reading, run, listener)
    endings = [
        ending._replace(place=f"{entry.label}: " if len(entries) > 1 else "")
        for entry in entries
        for ending in entry.errors.endings
    ]
    failures = [f"{e.label}: {message}" for e in entries for message in e.errors.failures]
    listener.warn(failures + summed_up(endings, "comparisons"))
    if kind == "csv" and any(e.errors.orbit.metadata.element_set is not None for e in entries):
        for meaning in meanings(entries):  # a table says it at its foot
            listener.note(meaning)
    if asked.plot:
        for note in canvas.save(errors.error_figure(entries), asked.plot):
            listener.note(note)
    write_bytes(output.path, comparison_report(entries, kind, output.path))


def _among_methods(
    path: str | None, asked: Asked, reading: Reading, run: Run, listener: Listener
) -> list[ComparedOrbit]:
    runs, warnings = [], []
    for each in _examples() if path is None else [path]:
        source = read_input(each, reading, run, Listener() if path is None else listener)
        if path is None and source.orbit.forces is not None and not reading.forces:
            continue  # the examples are those of the J2 problem
        orbit = _compared_orbit(source, each, asked)
        states = source.recorded() if source.recorded else None
        runs.append(
            compared := ComparisonRun(orbit, source.settings, states, thin=run.step is None)
        )
        # A method that was not asked for by name is meant to be seen outside its range.
        exact = [exact_method(orbit)]
        named = [*asked.methods, *exact] if orbit.forces else asked.methods or exact
        found = [message for method in named for message in compared.review(method)]
        if states is None:  # or else the comparison with them says more than a warning could
            ends = compared.grid.earliest, compared.grid.latest
            found = source.review(runner(orbit, exact[0]), *ends, uses_frame=False) + found
        place = f"{orbit.label()}: " if path is None else ""
        warnings += [*source.messages.warnings, *(place + message for message in found)]
    asked.check_panels(sum(compared.orbit.size for compared in runs))
    listener.warn(warnings)
    planned = engine.planned(sum(compared.numpy_seconds() for compared in runs))
    with planned, listener.progress(sum(compared.rows for compared in runs)) as advance:
        options = asked.methods, asked.numeric, asked.points
        return [entry for compared in runs for entry in compared.run(*options, advance)]


def _against_file(
    path: str, asked: Asked, reading: Reading, run: Run, listener: Listener
) -> list[ComparedOrbit]:
    from mainprob.jobs import against

    source = against.read_scored(path, reading, run, listener)
    orbit = _compared_orbit(source, path, asked)
    asked.check_panels(orbit.size)
    files = against.Files(asked.against, orbit, reading, run)
    methods = asked.methods or against.usual_methods(source)
    return files.score(orbit, methods, asked.points, source.messages.warnings, listener)


def _compared_orbit(source: Source, path: str, asked: Asked) -> Orbit:
    orbit = with_implied_forces(source.orbit, [source.method, *asked.methods])
    return replace(orbit, name=Path(path).stem) if orbit.name is None and path != "-" else orbit


def _examples() -> list[str]:
    """They are packed into the installed package, and lie beside src/ in a checkout."""
    package = Path(__file__).parents[1]
    folder = next(f for f in (package / "configs", package.parents[1] / "configs") if f.is_dir())
    return sorted(map(str, folder.glob("*.yaml")))
