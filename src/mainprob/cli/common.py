"""Options and habits that the commands share."""

from __future__ import annotations

import contextlib
import itertools
import os
import sys
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import click

from mainprob.errors import InputError, located, printable, suggestion

if TYPE_CHECKING:
    from mainprob.formats.source import Source
    from mainprob.sampling import Settings

Decorator = Callable[[Callable[..., Any]], Callable[..., Any]]
METHODS = click.Choice(
    ("full", "precise", "simplified", "printed", "numeric"), case_sensitive=False
)
_PROGRESS_DELAY = 0.7  # seconds


def together(*decorators: Decorator) -> Decorator:
    def decorate(command: Callable[..., Any]) -> Callable[..., Any]:
        for decorator in reversed(decorators):
            command = decorator(command)
        return command

    return decorate


method_option = click.option("--method", type=METHODS, help="Default: the config's, or full.")
span_options = together(
    click.option(
        "--start", metavar="X", help="From the epoch (30 min, 2 rev), or a date. Default: 0."
    ),
    click.option(
        "--span",
        metavar="X",
        help="In s, min, h, d, rad, deg or rev; negative runs backwards. Default: 1 rev.",
    ),
)
step_option = click.option("--step", metavar="X", help="In the same units. Default: 60 s.")
output_option = click.option(
    "-o", "--output", metavar="PATH", help="Write to a file; its suffix picks the format."
)
input_options = together(
    click.option(
        "--object", "chosen", metavar="NAME", help="Take just this one of a file's many orbits."
    ),
    click.option(
        "--body", metavar="BODY", help="earth, moon, mars, jupiter, saturn, or MU,RADIUS,J2."
    ),
    click.option("--input-frame", metavar="F", help="The frame of a catalogue CSV or a config."),
    click.option("--skip-bad", is_flag=True, help="Report a catalogue's bad rows and carry on."),
    click.option("--strict", is_flag=True, help="Exit with 2 on any warning."),
)


def format_option(*choices: str) -> Decorator:
    kind = click.Choice(choices, case_sensitive=False)
    return click.option(
        "--format",
        "format_",
        type=kind,
        help="Default: table on a terminal, else " + choices[0] + ".",
    )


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
        click.echo("\n".join(lines), err=True)


def report(warnings: Sequence[str], strict: bool) -> None:
    for message in dict.fromkeys(warnings):
        say("warning", message)
    if warnings and strict:
        raise InputError("stopped by --strict, because of the warning")


def read_input(path: str, given: Mapping[str, Any]) -> Source:
    """The input, with the command line's settings over its own."""
    from mainprob.formats.config import parse_body
    from mainprob.formats.reading import read
    from mainprob.formats.source import Options

    for written, original in itertools.product(
        (given.get("output"), given.get("plot")), (path, given.get("times"))
    ):
        with contextlib.suppress(OSError):
            if (
                written
                and original
                and os.path.isfile(written)
                and os.path.samefile(written, original)
            ):
                raise InputError(f"{written} is an input of this run; write to another file")
    settings = _settings(given)
    with located("--body"):
        body = None if given["body"] is None else parse_body(given["body"])
    source = read(path, Options(body, given["input_frame"], given["skip_bad"]))
    source.settings = settings.overriding(source.settings)
    if given["chosen"] is not None:
        _choose(source, given["chosen"])
    for note in source.notes:
        say("note", note)
    return source


def _settings(given: Mapping[str, Any]) -> Settings:
    from mainprob.formats.quantities import extent
    from mainprob.sampling import Settings

    keys = [key for key in ("start", "span", "step") if given.get(key) is not None]
    return Settings(
        given.get("method"), **{key: extent(key, given[key], f"--{key}") for key in keys}
    )


def _choose(source: Source, wanted: str) -> None:
    orbit = source.orbit
    names = [orbit.label(row) for row in range(orbit.size)]
    rows = [row for row, name in enumerate(names) if name == wanted] or [
        row for row, name in enumerate(names) if name.lower() == wanted.lower()
    ]
    rows = rows or [
        row for row, number in enumerate(source.numbers) if number.lstrip("0") == wanted.lstrip("0")
    ]
    if not rows:
        begun = [name for name in names if name.lower().startswith(wanted.lower())][:1]
        hint = f"; did you mean {begun[0]!r}?" if begun else suggestion(wanted, names)
        raise InputError(f"--object: no orbit is named {wanted!r}{hint if len(hint) < 200 else ''}")
    source.orbit = orbit[rows[0]] if orbit.shape else orbit
    source.identifiers = source.identifiers[rows[0] : rows[0] + 1]


def choose_format(given: Mapping[str, Any], suffixes: Mapping[str, str]) -> str:
    """The first of `suffixes` is for a pipe, and for a name that says nothing."""
    from mainprob.formats.destination import is_stdout

    path, plain = given["output"], next(iter(suffixes.values()))
    if given["format_"] is not None:
        return str(given["format_"])
    if is_stdout(path):
        return "table" if path is None and sys.stdout is not None and sys.stdout.isatty() else plain
    suffix = os.path.splitext(path)[1].lower()
    if suffix and suffix not in suffixes and (os.path.isfile(path) or not os.path.exists(path)):
        raise InputError(
            f"-o: {suffix!r} is none of {', '.join(suffixes)}; say what to write with --format"
        )
    return suffixes.get(suffix, plain)


def write(path: str | None, data: bytes) -> None:
    from mainprob.formats.destination import open_output

    with open_output(path) as stream:
        stream.write(data)


@contextlib.contextmanager
def progress_bar(total: float, wanted: bool = True) -> Iterator[Callable[[float], None]]:
    """A bar on a terminal's standard error, shown only once the work has proved long."""
    if not (wanted and sys.stderr is not None and sys.stderr.isatty()):
        yield lambda _: None
        return
    import threading

    from rich.console import Console
    from rich.progress import Progress, SpinnerColumn, TimeElapsedColumn

    columns = SpinnerColumn(), *Progress.get_default_columns(), TimeElapsedColumn()
    bar = Progress(*columns, console=Console(stderr=True), transient=True, redirect_stdout=False)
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
