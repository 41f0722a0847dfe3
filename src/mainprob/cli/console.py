"""Notes, warnings and progress, on standard error."""

import contextlib
import os
import sys
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import click

from mainprob.errors import InputError, printable
from mainprob.jobs.listener import Listener

_PROGRESS_DELAY = 0.7  # seconds


class Console(Listener):
    def __init__(self, strict: bool = False) -> None:
        self.strict = strict

    def note(self, message: str) -> None:
        say("note", message)

    def detail(self, message: str) -> None:
        say("", message)

    def warn(self, messages: Sequence[str]) -> None:
        for message in dict.fromkeys(messages):
            say("warning", message)
        if messages and self.strict:
            raise InputError("stopped by --strict, because of the warning")

    def progress(
        self, total: float, wanted: bool = True
    ) -> contextlib.AbstractContextManager[Callable[[float], None]]:
        return _progress_bar(total, wanted)


def say(level: str, message: str) -> None:
    lines = list(map(printable, f"mainprob: {level + ': ' if level else ''}{message}".split("\n")))
    with contextlib.suppress(OSError):
        if sys.stderr is not None and sys.stderr.isatty():
            import textwrap

            width = os.get_terminal_size(sys.stderr.fileno()).columns or 80
            options: Any = {"break_long_words": False, "break_on_hyphens": False}
            lines = [
                textwrap.fill(line, width, subsequent_indent="    ", **options) for line in lines
            ]
        under_bar = hasattr(sys.stderr, "rich_proxied_file")  # click would write past that
        click.echo("\n".join(lines), sys.stderr if under_bar else None, err=True)


@contextlib.contextmanager
def _progress_bar(total: float, wanted: bool) -> Iterator[Callable[[float], None]]:
    """A bar on a terminal's standard error, shown only once the work has proved long."""
    if not (wanted and sys.stderr is not None and sys.stderr.isatty()):
        yield lambda _: None
        return
    import threading

    from rich.console import Console as RichConsole
    from rich.progress import Progress, SpinnerColumn, TimeElapsedColumn

    columns = SpinnerColumn(), *Progress.get_default_columns(), TimeElapsedColumn()
    bar = Progress(
        *columns, console=RichConsole(stderr=True), transient=True, redirect_stdout=False
    )
    task = bar.add_task("mainprob", total=total)
    timer = threading.Timer(_PROGRESS_DELAY, bar.start)
    timer.start()
    try:
        yield lambda amount: bar.advance(task, amount)
    finally:
        timer.cancel()
        timer.join()
        if bar.live.is_started:
            bar.stop()
