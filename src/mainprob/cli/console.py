"""Notes, warnings, errors and progress, on standard error."""

import contextlib
import os
import sys
from collections.abc import Iterator, Sequence
from typing import Any

import click

from mainprob.errors import InputError, printable
from mainprob.messages import Advance, Listener, Message

STOPPED = "stopped by --strict, because of the warning"
_PROGRESS_DELAY = 0.7  # seconds


class Console(Listener):
    """Prints the messages on standard error. Warnings wait for a checkpoint, so they come last."""

    is_command = True

    def __init__(self, strict: bool = False, allowed: Sequence[str] = ()) -> None:
        self.strict, self.allowed = strict, allowed
        self.said: dict[Message, None] = {}  # every message of the run, in order
        self.is_patient = False  # while it is, warnings wait even at a checkpoint
        self._waiting: list[Message] = []

    def receive(self, message: Message) -> None:
        if message in self.said and message.level != "detail":
            return
        self.said[message] = None
        if message.level == "warning":
            self._waiting.append(message)
        else:
            self._print(message)

    def checkpoint(self) -> None:
        if self.is_patient:
            return
        warnings, self._waiting = self._waiting, []
        for warning in warnings:
            self._print(warning)
        if self.strict and any(warning.code not in self.allowed for warning in warnings):
            raise InputError(STOPPED)

    def progress(self, total: float, wanted: bool) -> contextlib.AbstractContextManager[Advance]:
        return _progress_bar(total, wanted)

    @staticmethod
    def _print(message: Message) -> None:
        if message.level == "detail":
            say("", message.text)
        else:
            headline, newline, rest = message.text.partition("\n")
            say(message.level, f"{headline} [{message.code}]{newline}{rest}")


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
def _progress_bar(total: float, wanted: bool) -> Iterator[Advance]:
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
