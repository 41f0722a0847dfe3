"""Results as lines and tables for a terminal, and the writer that shows an ephemeris so.

Every table has one layout: columns two spaces apart under a rule, with text to the left and numbers
to the right. An input's text is never read as markup.
"""

import io
import math
import shutil
import sys
from collections.abc import Callable, Iterable, Sequence
from typing import BinaryIO

import numpy as np
from rich import box
from rich.cells import cell_len, set_cell_size
from rich.console import Console
from rich.table import Table as RichTable
from rich.text import Text

from mainprob.bodies import Body
from mainprob.formats.writer import Writer
from mainprob.output.listing import LAST_SHOWN, MOST_SHOWN, Column
from mainprob.propagation.rows import Job, RowBlock
from mainprob.results import angle, counted, number

_LEAST_WIDTH = 80
_SHORTEST_NAME = 12


class Screen:
    """Collects lines and tables, in colour and at its full width if they are for a terminal."""

    def __init__(self, to_stdout: bool) -> None:
        self._text = io.StringIO()
        colour = to_stdout and sys.stdout.isatty()
        self.width = max(shutil.get_terminal_size().columns if colour else 0, _LEAST_WIDTH)
        self._console = Console(
            file=self._text,
            width=self.width,
            height=25,  # or a dumb terminal has rich ignore the width
            force_terminal=colour,
            markup=False,
            highlight=False,
            emoji=False,
        )

    def line(self, text: str = "", style: str = "") -> None:
        if not style and text.isascii() and len(text) <= self.width:
            self._text.write(text + "\n")
        else:
            self._console.print(Text(text, style))

    def table(
        self, titles: Sequence[str], rows: Iterable[Sequence[str]], text_columns: int = 0
    ) -> None:
        """One that fits is laid out here, since rich takes milliseconds for each."""
        rows, stacks = list(rows), [title.split("\n") for title in titles]
        height = max(map(len, stacks))
        head = list(zip(*([""] * (height - len(stack)) + stack for stack in stacks), strict=True))
        widths = [max(map(cell_len, cells)) for cells in zip(*head, *rows, strict=True)]
        if (total := sum(widths) + 2 * len(widths) - 2) > self.width:
            self._folded_table(titles, rows, text_columns)
            return

        def laid_out(cells: Sequence[str]) -> str:
            gaps = (
                " " * (width - cell_len(cell)) for cell, width in zip(cells, widths, strict=True)
            )
            return "  ".join(
                cell + gap if n < text_columns else gap + cell
                for n, (cell, gap) in enumerate(zip(cells, gaps, strict=True))
            )

        for cells in head:
            self.line(laid_out(cells), "bold" if self._console.is_terminal else "")
        self._text.writelines(line + "\n" for line in ("─" * total, *map(laid_out, rows)))

    def listing(self, columns: Sequence[Column], count: int = 0, counted_as: str = "") -> None:
        """Add a table that is fitted to the width, and say if anything was left out.

        The columns hold the `shown_rows` of `count` rows, which `counted_as` puts into words.
        """
        kept, dropped = _fitted(list(columns), self.width), []
        rows = list(zip(*(column.cells for column in kept), strict=True))
        if count > MOST_SHOWN:
            rows.insert(-LAST_SHOWN, ("⋮",) * len(kept))
            dropped.append("row")
        if len(kept) < len(columns):
            dropped.append("column")
        texts = sum(column.is_text or column.is_name for column in kept)
        self.table([column.title for column in kept], rows, texts)
        if dropped:
            self.line()
            advice = f"for every {' and '.join(dropped)}, use --format csv or -o FILE.csv"
            self.line(f"{counted_as} in all; {advice}.", "dim")

    def _folded_table(
        self, titles: Sequence[str], rows: Iterable[Sequence[str]], text_columns: int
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


def shortened(text: str, width: int) -> str:
    """To a width in a terminal's cells, of which a Chinese character takes two."""
    return text if cell_len(text) <= width else set_cell_size(text, width - 1).rstrip() + "…"


def _width(columns: Iterable[Column]) -> int:
    """Measure a table in a terminal's cells."""
    return sum(2 + _column_width(column) for column in columns) - 2


def _column_width(column: Column) -> int:
    return max(map(cell_len, [*column.title.split("\n"), *column.cells]))


def _fitted(columns: list[Column], width: int) -> list[Column]:
    """Drop spare columns until the others fit, and shorten the names no more than they must be."""

    def with_names_of(length: int) -> list[Column]:
        return [
            column._replace(cells=[shortened(cell, length) for cell in column.cells])
            if column.is_name
            else column
            for column in columns
        ]

    while _width(with_names_of(_SHORTEST_NAME)) > width and any(c.spare for c in columns):
        columns.remove(max(columns, key=lambda column: column.spare))
    fitting = (n for n in range(width // 3, 4, -1) if _width(with_names_of(n)) <= width)
    return with_names_of(next(fitting, 4))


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

    def block(self, table: RowBlock) -> RowBlock:
        return table

    def write(self, stream: BinaryIO, blocks: Iterable[RowBlock]) -> None:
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


def _single_rows(table: RowBlock, rows: range) -> list[RowBlock]:
    return [table.sliced(slice(row, row + 1)) for row in rows]


def _first_and_last(tables: Iterable[RowBlock]) -> tuple[int, list[RowBlock]]:
    """How many rows there are, and those at either end."""
    count = 0
    first: list[RowBlock] = []
    last: list[RowBlock] = []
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


def _show(job: Job, total: int, ends: list[RowBlock], screen: Screen) -> None:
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


def _cells(job: Job, table: RowBlock, fractions: bool, name_width: int) -> dict[str, list[str]]:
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
