"""Lines and tables for a terminal. An input's text is never read as markup."""

import io
import shutil
import sys
from collections.abc import Iterable, Sequence

from rich import box
from rich.cells import cell_len, set_cell_size
from rich.console import Console
from rich.table import Table as RichTable
from rich.text import Text

from mainprob.bodies import Body

_LEAST_WIDTH = 80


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


def number(value: float, decimals: int) -> str:
    return f"{value:.6g}" if abs(value) >= 1e10 else f"{round(value, decimals) + 0.0:.{decimals}f}"


def angle(degrees: float, decimals: int) -> str:
    """One that rounds to a whole turn is 0."""
    return number(0.0 if round(degrees, decimals) == 360 else degrees, decimals)


def counted(count: int, noun: str, plural: str = "") -> str:
    return f"{count:,} {noun if count == 1 else plural or noun + 's'}"


def shortened(text: str, width: int) -> str:
    """To a width in a terminal's cells, of which a Chinese character takes two."""
    return text if cell_len(text) <= width else set_cell_size(text, width - 1).rstrip() + "…"
