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

from rich import box
from rich.cells import cell_len, set_cell_size
from rich.console import Console
from rich.table import Table as RichTable
from rich.text import Text

from mainprob.formats.writer import Writer
from mainprob.propagation.rows import Job, RowBlock
from mainprob.results import LAST_SHOWN, MOST_SHOWN, Column, angle, describe_body, number, title_of
from mainprob.time.epoch import as_text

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
        """Add a table by its rows. The first `text_columns` are set to the left."""
        by_column = enumerate(zip(titles, *rows, strict=True))
        self.columns(
            [Column(title, cells, is_text=n < text_columns) for n, (title, *cells) in by_column]
        )

    def columns(self, columns: Sequence[Column]) -> None:
        """Add a table. One that fits is laid out here, since rich takes milliseconds for each."""
        if (width := _width(columns)) > self.width:
            self._console.print(_folded_table(columns))
            return
        height = 1 + max(column.title.count("\n") for column in columns)
        lines = list(map("  ".join, zip(*(_padded(c, height) for c in columns), strict=True)))
        self.lines(lines[:height], "bold" if self._console.is_terminal else "")
        self._text.writelines(line + "\n" for line in ("─" * width, *lines[height:]))

    def listing(self, columns: Sequence[Column], count: int = 0, counted_as: str = "") -> None:
        """Add a table that is fitted to the width, and say if anything was left out.

        The columns hold the `shown_rows` of `count` rows, which `counted_as` puts into words.
        """
        kept, is_cut = _fitted(list(columns), self.width), count > MOST_SHOWN
        self.columns(list(map(_with_cut, kept)) if is_cut else kept)
        lacks = {"row": is_cut, "column": len(kept) < len(columns)}
        if any(lacks.values()):
            self.footer(counted_as, " and ".join(filter(lacks.get, lacks)))

    def footer(self, counted_as: str, every: str) -> None:
        """Say how to get what a table left out."""
        self.line()
        self.line(
            f"{counted_as} in all; for every {every}, use --format csv or -o FILE.csv.", "dim"
        )

    def encoded(self) -> bytes:
        return "".join(line.rstrip() + "\n" for line in self._text.getvalue().splitlines()).encode()


def _padded(column: Column, height: int) -> list[str]:
    """Return a column's title, on so many lines, and then its cells, all of one width."""
    texts = [*([""] * height + column.title.split("\n"))[-height:], *column.cells]
    pad, width = str.ljust if column.is_text or column.is_name else str.rjust, _width([column])
    return [pad(text, width + len(text) - cell_len(text)) for text in texts]


def _folded_table(columns: Sequence[Column]) -> RichTable:
    """Make a table that is too wide for the terminal, and whose cells rich has to fold."""
    table = RichTable(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, padding=(0, 0, 0, 1))
    for column in columns:
        is_left = column.is_text or column.is_name
        table.add_column(
            Text(column.title), justify="left" if is_left else "right", overflow="fold"
        )
    for row in zip(*(column.cells for column in columns), strict=True):
        table.add_row(*map(Text, row))
    return table


def _with_cut(column: Column) -> Column:
    """Mark the place at which rows are left out."""
    return column._replace(cells=[*column.cells[:-LAST_SHOWN], "⋮", *column.cells[-LAST_SHOWN:]])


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
        count, ends = 0, []
        for block in blocks:
            rows = range(len(block.owner))
            wanted = sorted({*rows[:_MOST_UNCUT_ROWS], *rows[-_TAIL_ROWS:]})
            ends += [_cells(job, block, row, screen.width // 4) for row in wanted]
            del ends[_MOST_UNCUT_ROWS:-_TAIL_ROWS]
            count += len(rows)
        _show_title(screen, job)
        _show_rows(screen, job, ends, count if job.may_end else job.rows)
        stream.write(screen.encoded())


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


def _show_rows(screen: Screen, job: Job, ends: list[dict[str, str]], total: int) -> None:
    """Show the groups of columns in as many tables as the width needs, each with the times."""
    is_cut = total > _MOST_UNCUT_ROWS
    cut = dict.fromkeys(job.columns, "⋮")
    rows = [*ends[:_HEAD_ROWS], cut, *ends[-_TAIL_ROWS:]] if is_cut else ends
    columns = {
        key: Column(_heading(key)[0], [row[key] for row in rows], is_text=key in ("name", "utc"))
        for key in job.columns
    }
    if "utc" in columns and all(date.endswith((".000", "⋮")) for date in columns["utc"].cells):
        columns["utc"] = columns["utc"]._replace(cells=[date[:19] for date in columns["utc"].cells])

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
            tables = math.ceil(len(keys) / most)
            count = math.ceil(len(keys) / tables)
            screen.columns([columns[key] for key in leading + keys[:count]])
            if keys := keys[count:]:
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


def _cells(job: Job, block: RowBlock, row: int, name_width: int) -> dict[str, str]:
    """Format one row of a block. Its date is cut to the millisecond."""
    cells = dict(job.texts)
    for key, value in zip(job.number_columns, block.numbers[:, row].tolist(), strict=True):
        cells[key] = (angle if key.endswith("_deg") else number)(value, _heading(key)[1])
    if block.names is not None:
        cells["name"] = shortened(block.names[block.owner[row]], name_width)
    if block.utc is not None:
        cells["utc"] = str(as_text(block.utc[0][row], block.utc[1][row]))[:23]
    return cells
