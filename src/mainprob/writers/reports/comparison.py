"""The result of compare."""

import dataclasses
from collections.abc import Sequence

from mainprob.analysis.comparison.methods import Comparison
from mainprob.analysis.comparison.references import FILE
from mainprob.analysis.comparison.run import ComparedOrbit
from mainprob.writers.csv import records_csv
from mainprob.writers.destination import is_stdout
from mainprob.writers.reports.figures import DURATIONS, LENGTHS, with_unit
from mainprob.writers.screen import Screen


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
