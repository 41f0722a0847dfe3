"""mainprob compare."""

import dataclasses
import os
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import click
import numpy as np

from mainprob import engine
from mainprob.analysis.compare import (
    FILE,
    ComparedOrbit,
    Comparison,
    ComparisonRun,
    against_states,
    exact_method,
    runner,
    with_implied_forces,
    within,
)
from mainprob.cli import options
from mainprob.cli.options import Output
from mainprob.ephemeris import Recorded
from mainprob.errors import InputError, located
from mainprob.formats.source import ReadOptions, Source
from mainprob.formats.table.csv import records_csv
from mainprob.inputs.load import listing_of, measured_of
from mainprob.inputs.request import Reading, Run, protect_inputs, read_input, run_settings
from mainprob.inputs.trajectory import Trajectory
from mainprob.messages import Messages, OldListener
from mainprob.orbit.identity import are_one, identities_of, name_key
from mainprob.orbit.orbit import Orbit
from mainprob.output.destination import choose_format, is_stdout, write_bytes
from mainprob.output.terminal import Screen
from mainprob.propagation.validity import stale_element_set, summed_up
from mainprob.quantities import DAY
from mainprob.results import DURATIONS, LENGTHS, with_unit


@click.command()
@click.argument("path", type=options.INPUT, metavar="[INPUT]", required=False)
@click.option(
    "--numeric", is_flag=True, help="Measure against scipy's integration of the same forces."
)
@click.option(
    "--against",
    metavar="EPHEMERIS",
    multiple=True,
    help="Measure against this file's states. Repeat for files that join.",
)
@click.option(
    "--method",
    "methods",
    type=options.METHOD_CHOICE,
    multiple=True,
    help="Repeat for several. Default: the analytic ones, and perturbed if there are forces.",
)
@options.run(options.span_options, options.step_option)
@options.output("csv", "table")
@click.option("--plot", metavar="FILE", help="Draw error against time (.png, .svg, .pdf).")
@options.reading
def compare(
    path: str | None,
    numeric: bool,
    against: Sequence[str],
    methods: Sequence[str],
    plot: str | None,
    reading: Reading,
    run: Run,
    output: Output,
) -> None:
    """Measure each method against a reference, on INPUT or else on the example orbits.

    The reference is precise, or perturbed if INPUT has forces. Those are models: only --against,
    or an ephemeris file as INPUT, shows how far a method is from a real object.

    \b
    Examples:
      mainprob compare --numeric
      mainprob compare configs/molniya.yaml --span 365d --plot errors.png
      mainprob compare fitted.yaml --against configs/measured.oem --span 1d
    """

    asked = Asked(methods, numeric, against, plot)
    compare_file(path, asked, reading, run, output, OldListener())


# --- `compare --against`: which of a file's states an orbit is scored on.


def read_scored(path: str, reading: Reading, run: Run, listener: OldListener) -> Source:
    """--object may be meant for the ephemeris alone, if the input has only one orbit."""
    try:
        return read_input(path, reading, run, listener)
    except InputError as error:
        if len(reading.objects) != 1 or not os.path.isfile(path):
            raise
        source = read_input(path, replace(reading, objects=()), run, listener)
        if source.orbit.size > 1:
            raise error from None
        return source


def usual_methods(source: Source) -> list[str]:
    """The input's own method first, and the J2 motion to set beside it."""
    metadata, own = source.orbit.metadata, [source.method]
    if source.orbit.element_set is not None:
        own.insert(0, "sgp4")
    elif metadata.drag is not None or metadata.radiation is not None:
        own.append("perturbed")
    return list(dict.fromkeys([*own, "full", "precise"]))


class Files:
    """The ephemeris files, which join. They are read once, for all of an input's orbits."""

    def __init__(self, paths: Sequence[str], orbit: Orbit, reading: Reading, run: Run) -> None:
        if orbit.epoch is None:
            raise InputError("--against needs an orbit with an epoch, to match the file's dates")
        self.options = ReadOptions(orbit.body, skip_bad=reading.skip_bad)
        self.listings = [listing_of(path, self.options) for path in paths]
        for undated in (listing for listing in self.listings if not listing.is_dated):
            raise InputError(f"--against: {undated.file}: has no dates to match the orbit's epoch")
        self.wanted, self.settings = reading.objects, run_settings(run)
        self.messages = Messages()

    def score(
        self, orbit: Orbit, methods: Sequence[str], points: int, warnings: Sequence[str],
        listener: OldListener,
    ) -> list[ComparedOrbit]:  # fmt: skip
        """`points` is how many to keep of each history of errors."""
        pairs = [(one, self._states(one, alone=orbit.size == 1)) for one in orbit.each()]
        self.messages.warn(*warnings)
        for one, (times, _, _) in pairs:
            if one.element_set is not None:
                stale = stale_element_set(np.abs(times).max(keepdims=True) / DAY)
                place = f"{one.label()}: " if orbit.shape else ""
                if stale.concerned.any():
                    self.messages.warn(place + stale.summary(one))
        listener.tell(self.messages)
        seconds = sum(
            runner(one, method).numpy_seconds(len(times), np.abs(times).max(keepdims=True))
            for one, (times, _, _) in pairs
            for method in methods
        )
        entries = []
        with engine.planned(seconds), listener.progress(len(pairs)) as advance:
            for row, (one, states) in enumerate(pairs):
                entries.append(against_states(orbit.label(row), one, methods, states, points))
                advance(1)
        return entries

    def _states(self, orbit: Orbit, alone: bool) -> Recorded:
        assert orbit.epoch is not None
        trajectory = self._trajectory(orbit, alone)
        states, settings = trajectory.recorded(orbit.epoch), self.settings
        if settings.start is None and settings.span is None:
            return states
        states = within(states, orbit, settings)
        if not len(states.seconds):
            epochs = trajectory.states.epochs
            raise InputError(
                f"{trajectory.file}: has no state in the span asked for, which counts from the "
                f"orbit's epoch, {orbit.epoch}; its states run from {epochs[0]} to {epochs[-1]}"
            )
        return states

    def _trajectory(self, orbit: Orbit, alone: bool) -> Trajectory:
        with located("--against"):
            options = self.options._replace(objects=self._object(orbit, alone))
            trajectory = measured_of(self.listings, options)
        trajectory = trajectory.whole_states()
        if trajectory.states.frame is None and orbit.frame is not None:
            self.messages.note(
                f"{trajectory.file}: names no frame, so it was taken in {orbit.frame}"
            )
            states = replace(trajectory.states, frame=orbit.frame, frame_epoch=orbit.frame_epoch)
            return replace(trajectory, states=states)
        return trajectory

    def _object(self, orbit: Orbit, alone: bool) -> tuple[str, ...]:
        """One orbit goes with a file's only object, whatever each calls it."""
        objects = self.listings[0].objects
        if alone and len(objects) == 1:
            return ()
        if alone and self.wanted:
            return self.wanted[:1]
        (identity,) = identities_of(orbit.name, orbit.metadata)
        # A file that was written from these orbits may call each by its label or its number.
        aliases = {name_key(identity.name), identity.number} - {""}
        found = [
            next(filter(None, listed.identity))
            for listed in objects
            if are_one(identity, listed.identity, name_key(listed.name or "") in aliases)
        ]
        if not (found or alone):
            raise InputError(f"{self.listings[0].file}: has no states for {orbit.label()}")
        return tuple(found[:1])


# --- From an input, or the examples, to each method's errors.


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
    path: str | None,
    asked: Asked,
    reading: Reading,
    run: Run,
    output: Output,
    listener: OldListener,
) -> None:
    kind = choose_format(output.path, output.format, {".csv": "csv", ".txt": "table"})
    if asked.plot:
        from mainprob.plots import canvas
        from mainprob.plots.results import error_figure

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
    if kind == "csv" and any(e.errors.orbit.element_set is not None for e in entries):
        for meaning in meanings(entries):  # a table says it at its foot
            listener.note(meaning)
    if asked.plot:
        canvas.save(error_figure(entries), asked.plot)
    write_bytes(output.path, comparison_report(entries, kind, output.path))


def _among_methods(
    path: str | None, asked: Asked, reading: Reading, run: Run, listener: OldListener
) -> list[ComparedOrbit]:
    runs, warnings = [], []
    for each in _examples() if path is None else [path]:
        source = read_input(each, reading, run, OldListener() if path is None else listener)
        if path is None and source.orbit.forces is not None and not reading.forces:
            continue  # the examples are those of the J2 problem
        orbit = _compared_orbit(source, each, asked)
        states = None
        if source.orbit.trajectory is not None and not source.orbit.shape:
            states = source.orbit.trajectory.item().recorded(source.orbit.epoch)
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
    path: str, asked: Asked, reading: Reading, run: Run, listener: OldListener
) -> list[ComparedOrbit]:

    source = read_scored(path, reading, run, listener)
    orbit = _compared_orbit(source, path, asked)
    asked.check_panels(orbit.size)
    files = Files(asked.against, orbit, reading, run)
    methods = asked.methods or usual_methods(source)
    return files.score(orbit, methods, asked.points, source.messages.warnings, listener)


def _compared_orbit(source: Source, path: str, asked: Asked) -> Orbit:
    orbit = with_implied_forces(source.orbit, [source.method, *asked.methods])
    return replace(orbit, name=Path(path).stem) if orbit.name is None and path != "-" else orbit


def _examples() -> list[str]:
    """They are packed into the installed package, and lie beside src/ in a checkout."""
    package = Path(__file__).parents[1]
    folder = next(f for f in (package / "configs", package.parents[1] / "configs") if f.is_dir())
    return sorted(map(str, folder.glob("*.yaml")))


# --- The result of compare.


def comparison_report(entries: Sequence[ComparedOrbit], kind: str, path: str | None) -> bytes:
    if kind == "csv":
        columns = ["orbit", *(field.name for field in dataclasses.fields(Comparison))]
        records = (
            (e.label, *dataclasses.astuple(r)) for e in entries for r in e.errors.results.values()
        )
        return records_csv(columns, records)
    screen, remarks = Screen(is_stdout(path)), set()
    titles = ["method", "position", "velocity", "radial", "along", "cross", "energy", "time"]
    for entry in entries:
        results = list(entry.errors.results.values())
        own = max((result.reference_error_m for result in results), default=0.0)
        screen.line(f"{entry.label}, over {with_unit(entry.errors.span, DURATIONS)}", "bold")
        screen.line(
            f"largest errors against {entry.reference}"
            + (f", itself good to {with_unit(own, LENGTHS)}" if own else "")
        )
        rows = [_comparison_row(entry, result) for result in results]
        remarks |= {mark for row in rows for mark in "*<" if mark in row[0] + row[1]}
        screen.table(titles, rows, text_columns=1)
        screen.line()
    for meaning in meanings(entries):
        screen.line(f"{meaning[0].upper()}{meaning[1:]}.", "dim")
    screen.line("energy: its largest drift, over mu/p.", "dim")
    if any(e.errors.has_other_forces(name) for e in entries for name in e.errors.results):
        screen.line("For a method with other forces than J2, it is from the reference's.", "dim")
    if "*" in remarks:
        screen.line("* outside the method's range on this span; precise is not.", "dim")
    if "<" in remarks:
        screen.line("< closer to the reference than the reference's own error can tell.", "dim")
    return screen.encoded()


def meanings(entries: Sequence[ComparedOrbit]) -> list[str]:
    """What the errors are from, where that is not a real object."""
    models = dict.fromkeys(
        "the J2 motion" if entry.errors.orbit.forces is None else "the modelled forces"
        for entry in entries
        if entry.reference != FILE
    )
    if not models:
        return []
    which = "errors against a method" if len(entries) > 1 else "these errors"
    return [
        f"{which} are from {' or '.join(models)}, not from the sky; "
        "--against scores an orbit on measured states"
    ]


def _comparison_row(entry: ComparedOrbit, result: Comparison) -> list[str]:
    parts = result.max_radial_m, result.max_along_m, result.max_cross_m
    speed = with_unit(result.max_velocity_error_m_s, LENGTHS)
    errors = [
        with_unit(result.max_position_error_m, LENGTHS),
        f"{speed}/s" if result.max_velocity_error_m_s else speed,
        *(with_unit(part, LENGTHS) for part in parts),
    ]
    if result.method == entry.reference:
        errors = ["reference", *[""] * 4]
    elif result.max_position_error_m < result.reference_error_m:
        errors = ["< " + with_unit(result.reference_error_m, LENGTHS), *[""] * 4]
    name = f"{result.method} *" if result.method in entry.beyond_range else result.method
    return [name, *errors, f"{result.energy_drift:.0e}", with_unit(result.seconds, DURATIONS)]
