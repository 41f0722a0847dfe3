"""An ephemeris as tables for a terminal."""

import math
import sys
from collections.abc import Callable, Iterable
from typing import BinaryIO

import numpy as np
from rich.cells import cell_len

from mainprob.tables.job import Job, Table
from mainprob.writers.screen import Screen, angle, counted, describe_body, number, shortened
from mainprob.writers.writer import Writer

HEAD_ROWS, TAIL_ROWS, MOST_UNCUT_ROWS = 6, 3, 15
_UNITS = {
    "_kg": ("kg", 3),
    "_km_s": ("km/s", 6),
    "_km": ("km", 3),
    "_deg": ("deg", 4),
    "_s": ("s", 3),
}
_SHORT_TITLES = {
    "true_anomaly": "true anom.",
    "arg_latitude": "arg. lat.",
    "mean_anomaly": "anomaly",
    "range_rate": "range rate",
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
    return [table.sliced(slice(row, row + 1)) for row in rows]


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
            finer = 3 if name.startswith("sigma_") else 0  # a fit's deviations are millimetres
            return f"{_SHORT_TITLES.get(name, name)}\n{unit}", decimals + finer
    return column.removeprefix("mean_") + "\n", 7


def _show(job: Job, total: int, ends: list[Table], screen: Screen) -> None:
    cut = total > MOST_UNCUT_ROWS
    shown = ends[:HEAD_ROWS] + ends[-TAIL_ROWS:] if cut else ends
    fractions = any(row.utc and (row.utc[1] % 10**6 >= 1000).any() for row in shown)
    parts = [_cells(job, row, fractions, screen.width // 4) for row in shown]
    cells = {column: [part[column][0] for part in parts] for column in job.columns}
    for texts in cells.values() if cut else ():
        texts.insert(HEAD_ROWS, "⋮")

    def fits(columns: Iterable[str]) -> bool:
        texts = ([*cells[column], *_heading(column)[0].split("\n")] for column in columns)
        return sum(2 + max(map(cell_len, some)) for some in texts) <= screen.width + 2

    _show_title(job, screen)
    names = ["name"] if "name" in cells else []
    dated = [*names, "utc", "t_s"] if "utc" in cells else [*names, "t_s"]
    for n, (title, remaining) in enumerate(_side_by_side(job, lambda some: fits(dated + some))):
        screen.line()
        screen.line(title, "bold")
        first = dated if n == 0 and fits(dated + remaining) else [*names, "t_s"]
        while remaining:
            most = max(
                [1, *(k + 1 for k in range(len(remaining)) if fits(first + remaining[: k + 1]))]
            )
            count = math.ceil(len(remaining) / math.ceil(len(remaining) / most))  # equal lengths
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


def _side_by_side(job: Job, fits: Callable[[list[str]], bool]) -> list[tuple[str, list[str]]]:
    """Titles and columns. Groups share a table where there is room and no heading repeats."""
    tables: list[tuple[str, list[str]]] = []
    for group in job.column_groups:
        title, columns = tables[-1] if tables else ("", [])
        joined = [*columns, *group.columns]
        if tables and fits(joined) and len(set(map(_heading, joined))) == len(joined):
            tables[-1] = f"{title}, {group.title}", joined
        else:
            tables.append((group.title, list(group.columns)))
    return tables


def _show_title(job: Job, screen: Screen) -> None:
    orbit = job.orbit
    if orbit.shape:
        screen.line(counted(orbit.size, "orbit"), "bold")
    else:
        el = orbit.elements
        screen.line(
            f"{orbit.name or 'Orbit'}: p {el.p:.3f} km, e {el.e:.6f}, i {el.i:.4f}°", "bold"
        )
    maker = "states from a file" if job.method == "file" else f"method {job.method}"
    frame = f"frame {job.axes[0]}" if job.axes[0] else "z along the pole"
    epoch = f", epoch {orbit.epoch}" if orbit.epoch is not None and not orbit.epoch.shape else ""
    screen.line(f"{maker}, {frame}{epoch}")
    screen.line(job.model or describe_body(orbit.body))


def _cells(job: Job, table: Table, fractions: bool, name_width: int) -> dict[str, list[str]]:
    cells = {column: [text] * len(table.owner) for column, text in job.texts.items()}
    for column, values in zip(job.number_columns, table.numbers, strict=True):
        spell = angle if column.endswith("_deg") else number
        cells[column] = [spell(value, _heading(column)[1]) for value in values.tolist()]
    if table.names is not None:
        cells["name"] = [shortened(table.names[owner], name_width) for owner in table.owner]
    if table.utc is not None:
        day, micros = table.utc
        minutes = np.minimum(micros // 60_000_000, 1439)
        stamps = (day * 1440 + minutes).astype("datetime64[m]")
        seconds = (micros - 60_000_000 * minutes) // 1000 / 1000
        form = "06.3f" if fractions else "02.0f"
        cells["utc"] = [f"{at}:{second:{form}}" for at, second in zip(stamps, seconds, strict=True)]
    return cells
