"""mainprob approaches: the rows of a screening as they are found, or a summary for a terminal."""

from __future__ import annotations

import math
from collections import Counter, deque
from collections.abc import Iterable, Sequence
from contextlib import closing
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

import click

from mainprob.analysis.approaches import CLOSEST_KEPT, Screening
from mainprob.analysis.approaches.population import usual_method
from mainprob.cli import options
from mainprob.cli.options import Output
from mainprob.errors import printable
from mainprob.formats.source import ReadOptions
from mainprob.inputs.load import read_orbit
from mainprob.messages import without
from mainprob.orbit.orbit import Orbit
from mainprob.output.destination import has_reader, is_stdout, is_terminal
from mainprob.output.listing import Digits, listing_format, said_by_view, show, write_table
from mainprob.results import Column, Table, counted, number
from mainprob.time.span import RunSettings

if TYPE_CHECKING:
    from mainprob.output.terminal import Screen

_DIGITS = Digits(6, padded=True, small=("probability",))
_WIDE = 110  # a terminal with room for the offset's three parts


@click.command(cls=options.Command)
@click.argument("paths", type=options.INPUT, metavar="INPUT...", nargs=-1, required=True)
@click.option(
    "--against",
    type=options.INPUT,
    metavar="INPUT",
    multiple=True,
    help="Screen INPUT against these objects, and not against itself. Repeat for several.",
)
@click.option("--within", metavar="KM", default="5", help="The distance to report. Default: 5 km.")
@click.option(
    "--radius",
    metavar="LENGTH",
    help="The combined hard-body radius, such as 20m. Adds the probability of collision wherever "
    "both objects have a covariance.",
)
@options.run_options(
    click.option(
        "--start",
        metavar="DATE",
        help="A date, or a length from the latest epoch of all the inputs. Default: INPUT's epoch.",
    ),
    click.option(
        "--span", metavar="X", help="From --start, or else the latest epoch. Default: 1 d."
    ),
    click.option("--stop", metavar="DATE", help="End at this date, in place of --span."),
    click.option(
        "--method",
        type=options.METHOD_CHOICE,
        help="For every input. Default: sgp4 for a TLE, interpolate for an ephemeris, and a "
        "config's own.",
    ),
)
@click.option("--threads", type=click.IntRange(min=1), metavar="N", help="Default: every core.")
@options.output("csv", "table", "json")
@options.input_options
def approaches(
    paths: tuple[str, ...],
    against: tuple[str, ...],
    within: str,
    radius: str | None,
    threads: int | None,
    reading: ReadOptions,
    run: RunSettings,
    output: Output,
) -> None:
    """List every close approach among the objects in INPUT, or of them with those --against.

    Rows come in order of time. A pair that flies together has one row, at its closest. Options
    that pick, name or change an object, such as --object and --force, apply to INPUT alone.

    \b
    Examples:
      mainprob approaches catalogue.tle --within 1 -o approaches.csv
      mainprob approaches orbit.yaml --against catalogue.tle --span 7d
      mainprob approaches fitted.yaml --against neighbour.oem --radius 20m
      mainprob approaches catalogue.tle --object 25544 --against catalogue.tle
    """
    path, format = output.path, listing_format(output.path, output.format)
    plain = ReadOptions(
        reading.body, skip_bad=reading.skip_bad, ignore_checksums=reading.ignore_checksums
    )
    orbits = [_read(file, reading, run) for file in paths]
    others = [_read(file, plain, run) for file in against]
    methods = [orbit.settings.method for orbit in orbits + others]
    aliases = _aliases(orbits + others)
    screening = Screening(orbits, others or None, run, methods, within, threads, radius, aliases)
    streams = format != "table"
    # Rows that go to a file leave the terminal free for the summary.
    is_beside = streams and not is_stdout(path) and is_terminal(None)
    view = partial(_summary, screening, path if is_beside else None)
    blocks = screening.blocks(
        may_stop=streams and has_reader(path), has_bar=not (streams and is_terminal(path))
    )
    with said_by_view("table" if is_beside else format, "screened"), closing(blocks):
        write_table(map(screening.table, blocks), path, format, view, _DIGITS)
    if is_beside:
        show((), None, view)


def _read(path: str, reading: ReadOptions, run: RunSettings) -> Orbit:
    """Read all the objects of an input. The screening itself takes one set of a history."""
    is_picked = reading.objects or reading.origin
    with without() if is_picked else without("several-sets"):
        return read_orbit(path, reading._replace(every_object=True), run, usual_method)


def _aliases(orbits: Sequence[Orbit]) -> list[str | None]:
    """Call each single orbit that has no name by its file's stem, or its path if stems repeat."""
    files = [
        Path(str(orbit.file)) if not orbit.shape and orbit.name in (None, "", "UNKNOWN") else None
        for orbit in orbits
    ]
    stems = Counter(file.stem for file in set(files) if file)
    return [str(file.stem if stems[file.stem] == 1 else file) if file else None for file in files]


def _summary(
    screening: Screening, written_to: str | None, screen: Screen, remaining: Iterable[Table]
) -> None:
    """Run a screening to its end, show its closest approaches, and count the others."""
    deque(remaining, maxlen=0)
    population = screening.population
    first, other = (
        population.names[side.argmax()] if side.sum() == 1 else counted(int(side.sum()), "object")
        for side in (population.is_first, population.is_other)
    )
    sides = f"{first} against {other}" if population.has_sides else f"{first}, all against all"
    methods = dict.fromkeys(fleet.propagator.method for fleet in population.fleets)
    screen.line(f"Approaches within {screening.within:g} km: {sides}", "bold")
    noun = "methods" if len(methods) > 1 else "method"
    screen.line(f"{screening.period}, by {noun} {', '.join(methods)}")
    screen.line()
    total, together = int(screening.counts[0]), len(screening.together)
    if total:
        screen.line(
            f"The closest {CLOSEST_KEPT}:" if total > CLOSEST_KEPT else "The closest first:"
        )
        screen.listing(_closest(screening, screen.width >= _WIDE))
        closer = zip(screening.counts[1:], screening.limits[1:], strict=True)
        counts = ", ".join(f"{count:,} within {limit:g} km" for count, limit in closer)
        screen.line()
        screen.line(f"{counted(total, 'approach', 'approaches')}: {counts}.")
    else:
        screen.line("No approaches in this span.")
    for row in (screening.table(rows) for rows in screening.likeliest if len(rows.time)):
        screen.line(
            f"The highest probability is {row['probability'][0]:.1e}, of {row['name'][0]} and "
            f"{row['other'][0]} at {row.utc_texts('utc', 0)[0]}."
        )
    if together:
        screen.line(f"Besides, {counted(together, 'pair')} flying together.")
    if written_to is not None:
        screen.line(f"Every row is in {printable(written_to)}.", "dim")
    elif total or together:
        screen.line("For every row and column, use --format csv or -o FILE.csv.", "dim")


def _closest(screening: Screening, is_wide: bool) -> list[Column]:
    table = screening.table(*screening.closest)
    columns = [Column(key, table[key].tolist(), is_name=True) for key in ("name", "other")]
    columns.append(Column("utc", table.utc_texts("utc", 3), is_text=True))
    offset = ("radial_km", "along_km", "cross_km") if is_wide else ()
    for key in ("distance_km", "speed_km_s", *offset):
        title = key.replace("_", "\n", 1).replace("_", "/")
        columns.append(Column(title, [number(value, 3) for value in table[key].tolist()]))
    if "probability" in table:
        cells = ["" if math.isnan(value) else f"{value:.1e}" for value in table["probability"]]
        columns.append(Column("probability\n", cells))
    return columns
