"""Tables for a terminal, within 80 columns. Text from an input is never read as markup."""

import io
import sys
from collections.abc import Iterable, Sequence

import numpy as np
from rich import box
from rich.console import Console
from rich.table import Table as RichTable
from rich.text import Text

from mainprob.bodies import Body
from mainprob.formats.table import GROUPS, Job, Table

WIDTH = 80
HEAD_ROWS, TAIL_ROWS, MOST_UNCUT_ROWS = 6, 3, 15
_UNITS = {"_km_s": ("km/s", 6), "_km": ("km", 3), "_deg": ("deg", 4), "_s": ("s", 3)}
_SHORT_TITLES = {
    "true_anomaly": "true anom.",
    "arg_latitude": "arg. lat.",
    "mean_anomaly": "anomaly",
}
_TITLES = {"elements": "osculating elements", "mean": "mean elements", "geodetic": "WGS 84"}


class Screen:
    """Collects lines and tables, in colour if they are bound for a terminal."""

    def __init__(self, to_stdout: bool) -> None:
        self._text = io.StringIO()
        colour = to_stdout and sys.stdout.isatty()
        self._console = Console(
            file=self._text,
            width=WIDTH,
            force_terminal=colour,
            markup=False,
            highlight=False,
            emoji=False,
        )

    def line(self, text: str = "", style: str = "") -> None:
        self._console.print(Text(text, style))

    def table(
        self, titles: Sequence[str], rows: Iterable[Sequence[str]], text_columns: int = 0
    ) -> None:
        table = RichTable(
            box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, padding=(0, 0, 0, 1)
        )
        for n, title in enumerate(titles):
            table.add_column(
                Text(title), justify="left" if n < text_columns else "right", overflow="fold"
            )
        for row in rows:
            table.add_row(*map(Text, row))
        self._console.print(table)

    def encoded(self) -> bytes:
        lines = (line.rstrip() + "\n" for line in self._text.getvalue().splitlines())
        return "".join(lines).encode()


def describe_body(body: Body) -> str:
    return f"{body.name}: mu {body.mu:.12g} km³/s², radius {body.radius:.10g} km, J2 {body.j2:.11g}"


def number(value: float, decimals: int) -> str:
    return f"{value:.6g}" if abs(value) >= 1e10 else f"{round(value, decimals) + 0.0:.{decimals}f}"


def _heading(column: str) -> tuple[str, int]:
    for suffix, (unit, decimals) in _UNITS.items():
        if column.endswith(suffix):
            name = column.removesuffix(suffix).removeprefix("mean_")
            return f"{_SHORT_TITLES.get(name, name)}\n{unit}", decimals
    return column.removeprefix("mean_") + "\n", 7


def ephemeris_tables(job: Job, screen: Screen) -> None:
    orbit, cut = job.orbit, job.rows > MOST_UNCUT_ROWS
    shown = [range(HEAD_ROWS), range(job.rows - TAIL_ROWS, job.rows)] if cut else [range(job.rows)]
    tables = [job.table(rows) for rows in shown]
    fractions = any(table.utc and (table.utc[1] % 10**6 >= 1000).any() for table in tables)
    parts = [_cells(job, table, fractions) for table in tables]
    cells = {c: parts[0][c] + (["⋮", *parts[1][c]] if cut else []) for c in parts[0]}

    if orbit.shape:
        screen.line(f"{orbit.size:,} orbit{'s' * (orbit.size > 1)}", "bold")
    else:
        el = orbit.elements
        screen.line(
            f"{orbit.name or 'Orbit'}: p {el.p:.3f} km, e {el.e:.6f}, i {el.i:.4f}°", "bold"
        )
    frame = f"frame {job.propagator.frame}" if job.propagator.frame else "z along the pole"
    epoch = f", epoch {orbit.epoch}" if orbit.epoch is not None and not orbit.epoch.shape else ""
    screen.line(f"method {job.method}, {frame}{epoch}")
    screen.line(describe_body(orbit.body))

    def width(columns: Iterable[str]) -> int:
        return sum(2 + max(map(len, [*cells[c], *_heading(c)[0].split("\n")])) for c in columns)

    labels = ["name"] * bool(orbit.shape) + ["t_s"]
    for n, group in enumerate(job.groups):
        remaining = GROUPS[group].split()
        screen.line()
        screen.line(_TITLES.get(group, group), "bold")
        dated = n == 0 and "utc" in cells and width([*labels, "utc", *remaining]) <= WIDTH + 2
        while remaining:
            first = [*labels[:-1], "utc", "t_s"] if dated else labels
            count = max([1, *(k for k in range(1, 9) if width(first + remaining[:k]) <= WIDTH + 2)])
            count = -(-len(remaining) // -(-len(remaining) // count))  # tables of equal length
            columns, remaining = first + remaining[:count], remaining[count:]
            rows = zip(*(cells[column] for column in columns), strict=True)
            screen.table([_heading(column)[0] for column in columns], rows, len(first) - 1)
            if remaining:
                screen.line()
    if cut:
        screen.line()
        screen.line(
            f"{job.rows:,} rows in all; for every one, use --format csv or -o FILE.csv.", "dim"
        )


def _cells(job: Job, table: Table, fractions: bool) -> dict[str, list[str]]:
    cells = {
        column: [number(value, _heading(column)[1]) for value in values.tolist()]
        for column, values in zip(job.number_columns, table.numbers, strict=True)
    }
    for column in cells:
        if column.endswith("_deg"):
            cells[column] = [text.replace("360.0000", "0.0000") for text in cells[column]]
    if table.names is not None:
        cells["name"] = [shortened(table.names[owner], 20) for owner in table.owner]
    if table.utc is not None:
        day, micros = table.utc
        minutes = np.minimum(micros // 60_000_000, 1439)
        stamps = (day * 1440 + minutes).astype("datetime64[m]")
        seconds = (micros - 60_000_000 * minutes) // 1000 / 1000
        form = "06.3f" if fractions else "02.0f"
        cells["utc"] = [f"{at}:{second:{form}}" for at, second in zip(stamps, seconds, strict=True)]
    return cells


def shortened(text: str, width: int) -> str:
    return text if len(text) <= width else text[: width - 1] + "…"
