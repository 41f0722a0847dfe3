"""Lines and tables for a terminal, within 80 columns. An input's text is never read as markup."""

import io
import sys
from collections.abc import Iterable, Sequence

from rich import box
from rich.console import Console
from rich.table import Table as RichTable
from rich.text import Text

from mainprob.bodies import Body

WIDTH = 80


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


def shortened(text: str, width: int) -> str:
    return text if len(text) <= width else text[: width - 1] + "…"
