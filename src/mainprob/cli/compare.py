"""mainprob compare: each method's largest errors, as rows or as a table for each orbit."""

from __future__ import annotations

import os
from collections.abc import Sequence
from dataclasses import fields, replace
from pathlib import Path
from typing import TYPE_CHECKING

import click
import numpy as np

from mainprob.analysis.compare import ComparedOrbit, Comparison, meanings
from mainprob.cli import options
from mainprob.cli.options import Output
from mainprob.errors import InputError
from mainprob.formats.source import ReadOptions
from mainprob.inputs.compare import compare_inputs
from mainprob.inputs.load import read_orbit
from mainprob.orbit.orbit import Orbit
from mainprob.output.listing import listing_format, said_by_view, write_table
from mainprob.propagation import solver_class
from mainprob.results import DURATIONS, LENGTHS, Table, with_unit
from mainprob.time.span import RunSettings, is_auto

if TYPE_CHECKING:
    from mainprob.output.terminal import Screen

_MOST_PANELS = 12
_PLOT_POINTS = 600
_TITLES = ("method", "position", "velocity", "radial", "along", "cross")


@click.command(cls=options.Command)
@click.argument("path", type=options.INPUT, metavar="[INPUT]", required=False)
@click.option(
    "--numeric", is_flag=True, help="Measure against scipy's integration of the same forces."
)
@click.option(
    "--against",
    type=options.INPUT,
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
@options.run_options(options.span_options, options.step_option)
@options.output("csv", "table", "json")
@click.option(
    "--plot",
    type=options.OUTPUT,
    metavar="FILE",
    help="Draw error against time (.png, .svg, .pdf).",
)
@options.thread_limit
@options.input_options
def compare(
    path: str | None,
    numeric: bool,
    against: Sequence[str],
    methods: Sequence[str],
    plot: str | None,
    reading: ReadOptions,
    run: RunSettings,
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
      mainprob compare launch.tle --against log.csv --method sgp4    # which is mine?
    """
    format = listing_format(output.path, output.format)
    if plot:
        from mainprob.plots import canvas
        from mainprob.plots.results import error_figure

        canvas.picture_format(plot)
    if against and path is None:
        raise InputError("--against needs an INPUT, the orbit that is to be scored")
    # An input is read for a method that follows it, if one is named.
    following = (name for name in methods if is_auto(name) or solver_class(name).follows_input)
    run = run._replace(method=next(following, None))
    orbits = [_read(path, reading, run, bool(against))] if path else _examples(reading, run)
    if plot and sum(orbit.size for orbit in orbits) > _MOST_PANELS:
        raise InputError(f"--plot shows up to {_MOST_PANELS} orbits; pick one with --object")
    with said_by_view(format, "model-errors"):
        points = _PLOT_POINTS if plot else 0
        entries = compare_inputs(
            orbits, methods, numeric, against or None, run, reading, points=points
        )
    if plot:
        canvas.save(error_figure(entries), plot)
    write_table(
        _table(entries, bool(against)),
        output.path,
        format,
        lambda screen, _: _view(screen, entries),
    )


def _read(path: str, reading: ReadOptions, run: RunSettings, is_scored: bool = False) -> Orbit:
    """Read an input. If it is one orbit that `is_scored`, --object may be meant for --against."""
    try:
        orbit = read_orbit(path, reading, run)
    except InputError as error:
        if not (is_scored and len(reading.objects) == 1 and os.path.isfile(path)):
            raise
        orbit = read_orbit(path, reading._replace(objects=()), run)
        if orbit.size > 1:
            raise error from None
    return replace(orbit, name=Path(path).stem) if orbit.name is None and path != "-" else orbit


def _examples(reading: ReadOptions, run: RunSettings) -> list[Orbit]:
    """Read the examples of the J2 problem: from the installed package, or from beside src/."""
    package = Path(__file__).parents[1]
    folder = next(f for f in (package / "configs", package.parents[1] / "configs") if f.is_dir())
    orbits = (_read(str(path), reading, run) for path in sorted(folder.glob("*.yaml")))
    return [orbit for orbit in orbits if orbit.forces is None or reading.forces]


def _table(entries: Sequence[ComparedOrbit], has_rms: bool) -> Table:
    results = [result for entry in entries for result in entry.results.values()]
    *keys, rms, orbit = (field.name for field in fields(Comparison))
    keys = [orbit, *keys, rms] if has_rms else [orbit, *keys]
    return Table({key: np.array([getattr(result, key) for result in results]) for key in keys})


def _view(screen: Screen, entries: Sequence[ComparedOrbit]) -> None:
    """Show a table for each entry, and explain their marks at the foot."""
    has_bounds = False
    for entry in entries:
        error = max((result.reference_error_m for result in entry.results.values()), default=0.0)
        quality = f", itself good to {with_unit(error, LENGTHS)}" if error else ""
        screen.line(f"{entry.label}, over {with_unit(entry.span, DURATIONS)}", "bold")
        screen.line(f"largest errors against {entry.reference}{quality}")
        rows = [_row(entry, result) for result in entry.results.values()]
        has_bounds |= any(row[1].startswith("<") for row in rows)
        screen.table(
            (*_TITLES, *(() if entry.model else ["rms"]), "energy", "time"), rows, text_columns=1
        )
        screen.line()
    for meaning in meanings(entries):
        screen.line(f"{meaning[0].upper()}{meaning[1:]}.", "dim")
    screen.line("energy: its largest drift, over mu/p.", "dim")
    if any(entry.has_other_forces(method) for entry in entries for method in entry.results):
        screen.line("For a method with other forces than J2, it is from the reference's.", "dim")
    if any(entry.out_of_range & entry.results.keys() for entry in entries):
        screen.line("* outside the method's range on this span; precise is not.", "dim")
    if has_bounds:
        screen.line("< closer to the reference than the reference's own error can tell.", "dim")


def _row(entry: ComparedOrbit, result: Comparison) -> list[str]:
    if result.method == entry.reference:
        errors = ["reference", "", "", "", ""]
    elif result.max_position_error_m < result.reference_error_m:
        errors = ["< " + with_unit(result.reference_error_m, LENGTHS), "", "", "", ""]
    else:
        speed = with_unit(result.max_velocity_error_m_s, LENGTHS)
        parts = result.max_radial_m, result.max_along_m, result.max_cross_m
        errors = [
            with_unit(result.max_position_error_m, LENGTHS),
            f"{speed}/s" if result.max_velocity_error_m_s else speed,
            *(with_unit(part, LENGTHS) for part in parts),
        ]
    name = f"{result.method} *" if result.method in entry.out_of_range else result.method
    rms = [] if entry.model else [with_unit(result.rms_position_error_m, LENGTHS)]
    return [name, *errors, *rms, f"{result.energy_drift:.0e}", with_unit(result.seconds, DURATIONS)]
