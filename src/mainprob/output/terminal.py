"""Results as lines and tables for a terminal, and the writer that shows an ephemeris so.

Every table has one layout: columns two spaces apart under a rule, with text to the left and numbers
to the right. An input's text is never read as markup.
"""

import io
import math
import shutil
import sys
from collections import deque
from collections.abc import Callable, Iterable, Sequence
from typing import BinaryIO

import numpy as np
from rich import box
from rich.cells import cell_len, set_cell_size
from rich.console import Console
from rich.table import Table as RichTable
from rich.text import Text

from mainprob.formats.writer import Writer
from mainprob.propagation.rows import Job, RowBlock
from mainprob.results import LAST_SHOWN, MOST_SHOWN, Column, angle, describe_body, number, title_of

_LEAST_WIDTH = 80
_SHORTEST_NAME = 12

# Of an ephemeris: the rows before and after the cut, and the most that are shown whole.
_HEAD_ROWS, _TAIL_ROWS, _MOST_UNCUT_ROWS = 6, 3, 15
# By the end of a column's name: its unit, and its decimals.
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


def shortened(text: str, width: int) -> str:
    """Cut a text to a width in a terminal's cells, of which a Chinese character takes two."""
    return text if cell_len(text) <= width else set_cell_size(text, width - 1).rstrip() + "…"


class Screen:
    """Collects lines and tables, in colour and at its full width if they are for a terminal."""

    shortened = staticmethod(shortened)  # for the views, which do not import this module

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
        """Add a line in one of rich's styles, wrapped if it is too long."""
        if not style and text.isascii() and len(text) <= self.width:
            self._text.write(text + "\n")
        else:
            self._console.print(Text(text, style))

    def lines(self, texts: Iterable[str], style: str = "") -> None:
        for text in texts:
            self.line(text, style)

    def table(
        self, titles: Sequence[str], rows: Iterable[Sequence[str]], text_columns: int = 0
    ) -> None:
        """Add a table whose first `text_columns` are set to the left. A title may have two lines.

        One that fits is laid out here, since rich takes milliseconds for each.
        """
        rows, stacks = list(rows), [title.split("\n") for title in titles]
        height = max(map(len, stacks))
        head = list(zip(*([""] * (height - len(stack)) + stack for stack in stacks), strict=True))
        widths = [max(map(cell_len, cells)) for cells in zip(*head, *rows, strict=True)]
        if (total := sum(widths) + 2 * len(widths) - 2) > self.width:
            self._console.print(_folded_table(titles, rows, text_columns))
            return

        def laid_out(cells: Sequence[str]) -> str:
            return "  ".join(
                (str.ljust if n < text_columns else str.rjust)(
                    cell, widths[n] + len(cell) - cell_len(cell)
                )
                for n, cell in enumerate(cells)
            )

        self.lines(map(laid_out, head), "bold" if self._console.is_terminal else "")
        self._text.writelines(line + "\n" for line in ("─" * total, *map(laid_out, rows)))

    def columns(self, columns: Sequence[Column]) -> None:
        """Add a table of these columns, of which the names and texts come first."""
        rows = zip(*(column.cells for column in columns), strict=True)
        text_columns = sum(column.is_text or column.is_name for column in columns)
        self.table([column.title for column in columns], rows, text_columns)

    def listing(self, columns: Sequence[Column], count: int = 0, counted_as: str = "") -> None:
        """Add a table that is fitted to the width, and say if anything was left out.

        The columns hold the `shown_rows` of `count` rows, which `counted_as` puts into words.
        """
        kept = _fitted(list(columns), self.width)
        dropped = ["column"] if len(kept) < len(columns) else []
        if count > MOST_SHOWN:
            kept = [_with_cut(column, -LAST_SHOWN) for column in kept]
            dropped.insert(0, "row")
        self.columns(kept)
        if dropped:
            self.footer(counted_as, " and ".join(dropped))

    def footer(self, counted_as: str, every: str) -> None:
        """Say how to get what a table left out."""
        self.line()
        self.line(
            f"{counted_as} in all; for every {every}, use --format csv or -o FILE.csv.", "dim"
        )

    def encoded(self) -> bytes:
        return "".join(line.rstrip() + "\n" for line in self._text.getvalue().splitlines()).encode()


def _folded_table(titles: Sequence[str], rows: Iterable[Sequence[str]], texts: int) -> RichTable:
    """Make a table that is too wide for the terminal, and whose cells rich has to fold."""
    table = RichTable(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, padding=(0, 0, 0, 1))
    for n, title in enumerate(titles):
        table.add_column(Text(title), justify="left" if n < texts else "right", overflow="fold")
    for row in rows:
        table.add_row(*map(Text, row))
    return table


def _with_cut(column: Column, row: int) -> Column:
    """Mark the place at which rows are left out."""
    return column._replace(cells=[*column.cells[:row], "⋮", *column.cells[row:]])


def _width(columns: Iterable[Column]) -> int:
    """Measure a table in a terminal's cells."""
    texts = ([*column.title.split("\n"), *column.cells] for column in columns)
    return sum(2 + max(map(cell_len, cells)) for cells in texts) - 2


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


class TerminalWriter(Writer):
    """Shows the ends of an ephemeris, and works out no other rows unless an orbit may end."""

    spells_rows = False

    def numpy_seconds(self) -> float:
        return super().numpy_seconds() if self.job.may_end else 0.0

    def write(self, stream: BinaryIO, blocks: Iterable[RowBlock]) -> None:
        job, screen = self.job, Screen(stream is getattr(sys.stdout, "buffer", None))
        if not job.may_end:
            head = range(min(job.rows, _MOST_UNCUT_ROWS))
            tail = range(max(job.rows - _TAIL_ROWS, len(head)), job.rows)
            blocks = [job.table(rows) for rows in (head, tail) if rows]
        count, ends = _first_and_last(blocks)
        _show_title(screen, job)
        _show_rows(screen, job, ends, count if job.may_end else job.rows)
        stream.write(screen.encoded())


def _first_and_last(blocks: Iterable[RowBlock]) -> tuple[int, list[RowBlock]]:
    """Count the rows, and keep those at either end, each as a block of its own."""
    count = 0
    first: list[RowBlock] = []
    last: deque[RowBlock] = deque(maxlen=_TAIL_ROWS)
    for block in blocks:
        rows, room = range(len(block.owner)), _MOST_UNCUT_ROWS - len(first)
        first += (block.sliced(slice(row, row + 1)) for row in rows[:room])
        last += (block.sliced(slice(row, row + 1)) for row in rows[room:][-_TAIL_ROWS:])
        count += len(rows)
    return count, [*first, *last]


def _show_title(screen: Screen, job: Job) -> None:
    orbit, title = job.orbit, title_of(job.orbit)
    if not orbit.shape:
        elements = orbit.elements
        title += f": p {elements.p:.3f} km, e {elements.e:.6f}, i {elements.i:.4f}°"
    screen.line(title, "bold")
    maker = "states from a file" if job.method == "file" else f"method {job.method}"
    frame = f"frame {job.axes[0]}" if job.axes[0] else "z along the pole"
    epoch = f", epoch {orbit.epoch}" if orbit.epoch is not None and not orbit.epoch.shape else ""
    screen.lines([f"{maker}, {frame}{epoch}", job.model or describe_body(orbit.body)])


def _show_rows(screen: Screen, job: Job, ends: list[RowBlock], total: int) -> None:
    """Show the groups of columns in as many tables as the width needs, each with the times."""
    is_cut = total > _MOST_UNCUT_ROWS
    shown = ends[:_HEAD_ROWS] + ends[-_TAIL_ROWS:] if is_cut else ends
    has_fractions = any(row.utc and (row.utc[1] % 10**6 >= 1000).any() for row in shown)
    rows = [_cells(job, row, has_fractions, screen.width // 4) for row in shown]
    columns = {}
    for key in job.columns:
        column = Column(
            _heading(key)[0], [row[key] for row in rows], is_text=key in ("name", "utc")
        )
        columns[key] = _with_cut(column, _HEAD_ROWS) if is_cut else column

    def fits(keys: list[str]) -> bool:
        return _width(columns[key] for key in keys) <= screen.width

    dated = [key for key in ("name", "utc", "t_s") if key in columns]
    undated = [key for key in dated if key != "utc"]
    for n, (title, keys) in enumerate(_side_by_side(job, lambda keys: fits(dated + keys))):
        screen.line()
        screen.line(title, "bold")
        leading = dated if n == 0 and fits(dated + keys) else undated
        while keys:
            most = max((k for k in range(len(keys), 1, -1) if fits(leading + keys[:k])), default=1)
            count = math.ceil(
                len(keys) / math.ceil(len(keys) / most)
            )  # for tables of equal lengths
            screen.columns([columns[key] for key in leading + keys[:count]])
            keys = keys[count:]
            if keys:
                screen.line()
    if is_cut:
        screen.footer(f"{total:,} rows", "one")


def _side_by_side(job: Job, fits: Callable[[list[str]], bool]) -> list[tuple[str, list[str]]]:
    """List each table's title and columns. Groups share one if they fit and no heading repeats."""
    tables: list[tuple[str, list[str]]] = []
    for group in job.column_groups:
        title, columns = tables[-1] if tables else ("", [])
        joined = [*columns, *group.columns]
        if tables and fits(joined) and len(set(map(_heading, joined))) == len(joined):
            tables[-1] = f"{title}, {group.title}", joined
        else:
            tables.append((group.title, list(group.columns)))
    return tables


def _heading(key: str) -> tuple[str, int]:
    """Return the title and the decimals for a column of the CSV."""
    for suffix, (unit, decimals) in _UNITS.items():
        if key.endswith(suffix):
            name = key.removesuffix(suffix).removeprefix("mean_")
            finer = 3 if name.startswith("sigma_") else 0  # a fit's deviations are millimetres
            return f"{_SHORT_TITLES.get(name, name)}\n{unit}", decimals + finer
    return key.removeprefix("mean_") + "\n", 7


def _cells(job: Job, row: RowBlock, has_fractions: bool, name_width: int) -> dict[str, str]:
    """Format a block of one row. Its date is cut to the second, or to the millisecond."""
    cells = dict(job.texts)
    for key, values in zip(job.number_columns, row.numbers, strict=True):
        cells[key] = (angle if key.endswith("_deg") else number)(values.item(), _heading(key)[1])
    if row.names is not None:
        cells["name"] = shortened(row.names[row.owner[0]], name_width)
    if row.utc is not None:
        day, micros = (part.item() for part in row.utc)
        minute = min(micros // 60_000_000, 1439)  # a leap second belongs to the last
        second = (micros - 60_000_000 * minute) // 1000 / 1000
        form = "06.3f" if has_fractions else "02.0f"
        cells["utc"] = f"{np.datetime64(day * 1440 + minute, 'm')}:{second:{form}}"
    return cells
