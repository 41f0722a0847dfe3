"""An ephemeris as tables for a terminal."""

import sys
from collections.abc import Iterable
from typing import BinaryIO

import numpy as np

from mainprob.tables.job import Job, Table
from mainprob.writers.screen import WIDTH, Screen, describe_body, number, shortened
from mainprob.writers.writer import Writer

HEAD_ROWS, TAIL_ROWS, MOST_UNCUT_ROWS = 6, 3, 15
_UNITS = {"_km_s": ("km/s", 6), "_km": ("km", 3), "_deg": ("deg", 4), "_s": ("s", 3)}
_SHORT_TITLES = {
    "true_anomaly": "true anom.",
    "arg_latitude": "arg. lat.",
    "mean_anomaly": "anomaly",
}


class TerminalWriter(Writer):
    """It shows only the ends of a long job, and works out no more unless an orbit may end."""

    spells_rows = False

    def numpy_seconds(self) -> float:
        return super().numpy_seconds() if self.job.may_end else 0.0

    def block(self, table: Table) -> Table:
        return table

    def write(self, stream: BinaryIO, blocks: Iterable[Table]) -> None:
        job, screen = self.job, Screen(stream is getattr(sys.stdout, "buffer", None))
        if job.may_end:
            count, rows = _first_and_last(blocks)
        else:
            count, kept = job.rows, min(job.rows, MOST_UNCUT_ROWS)
            parts = [range(kept)] + ([range(count - TAIL_ROWS, count)] if count > kept else [])
            rows = [
                row for part in parts for row in _single_rows(job.table(part), range(len(part)))
            ]
        _show(job, count, rows, screen)
        stream.write(screen.encoded())


def _single_rows(table: Table, rows: range) -> list[Table]:
    def single(row: slice) -> Table:
        utc = table.utc and (table.utc[0][row], table.utc[1][row])
        return Table(table.names, table.owner[row], utc, table.numbers[:, row])

    return [single(slice(row, row + 1)) for row in rows]


def _first_and_last(tables: Iterable[Table]) -> tuple[int, list[Table]]:
    """How many rows there are, and those at either end."""
    count = 0
    first: list[Table] = []
    last: list[Table] = []
    for table in tables:
        rows, room = range(len(table.owner)), MOST_UNCUT_ROWS - len(first)
        first += _single_rows(table, rows[:room])
        last = (last + _single_rows(table, rows[room:][-TAIL_ROWS:]))[-TAIL_ROWS:]
        count += len(rows)
    return count, first + last


def _heading(column: str) -> tuple[str, int]:
    for suffix, (unit, decimals) in _UNITS.items():
        if column.endswith(suffix):
            name = column.removesuffix(suffix).removeprefix("mean_")
            return f"{_SHORT_TITLES.get(name, name)}\n{unit}", decimals
    return column.removeprefix("mean_") + "\n", 7


def _show(job: Job, total: int, ends: list[Table], screen: Screen) -> None:
    orbit, cut = job.orbit, total > MOST_UNCUT_ROWS
    shown = ends[:HEAD_ROWS] + ends[-TAIL_ROWS:] if cut else ends
    fractions = any(row.utc and (row.utc[1] % 10**6 >= 1000).any() for row in shown)
    parts = [_cells(job, row, fractions) for row in shown]
    cells = {column: [part[column][0] for part in parts] for column in job.columns}
    for texts in cells.values() if cut else ():
        texts.insert(HEAD_ROWS, "⋮")

    if orbit.shape:
        screen.line(f"{orbit.size:,} orbit{'s' * (orbit.size > 1)}", "bold")
    else:
        el = orbit.elements
        screen.line(
            f"{orbit.name or 'Orbit'}: p {el.p:.3f} km, e {el.e:.6f}, i {el.i:.4f}°", "bold"
        )
    frame = f"frame {job.axes[0]}" if job.axes[0] else "z along the pole"
    epoch = f", epoch {orbit.epoch}" if orbit.epoch is not None and not orbit.epoch.shape else ""
    screen.line(f"method {job.method}, {frame}{epoch}")
    screen.line(job.model or describe_body(orbit.body))

    def width(columns: Iterable[str]) -> int:
        return sum(2 + max(map(len, [*cells[c], *_heading(c)[0].split("\n")])) for c in columns)

    labels = ["name"] * bool(orbit.shape) + ["t_s"]
    for n, group in enumerate(job.column_groups):
        remaining = list(group.columns)
        screen.line()
        screen.line(group.title, "bold")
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
            f"{total:,} rows in all; for every one, use --format csv or -o FILE.csv.", "dim"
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
