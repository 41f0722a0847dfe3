"""Notes, warnings and progress, on standard error."""

import contextlib
import dataclasses
import functools
import os
import sys
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import click

from mainprob.errors import InputError, located, printable
from mainprob.inputs.request import Output, Reading, Run
from mainprob.messages import Listener
from mainprob.propagation import METHODS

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


# --- Options that the commands share, gathered into the typed parts of a request.


Decorator = Callable[[Callable[..., Any]], Callable[..., Any]]
METHOD_CHOICE = click.Choice(tuple(METHODS), case_sensitive=False)


def together(*decorators: Decorator) -> Decorator:
    def decorate(command: Callable[..., Any]) -> Callable[..., Any]:
        for decorator in reversed(decorators):
            command = decorator(command)
        return command

    return decorate


def gathered(name: str, kind: type[Any], *options: Decorator, **renamed: str) -> Decorator:
    """Options whose values reach the command as one dataclass, in the argument `name`.

    An option has the name of its field, unless `renamed` gives the field another.
    """
    keys = {renamed.get(field.name, field.name): field.name for field in dataclasses.fields(kind)}

    def decorate(command: Callable[..., Any]) -> Callable[..., Any]:
        @functools.wraps(command)
        def gather(**values: Any) -> Any:
            fields = {field: values.pop(key) for key, field in keys.items() if key in values}
            return command(**values, **{name: kind(**fields)})

        return together(*options)(gather)

    return decorate


method_option = click.option(
    "--method",
    type=METHOD_CHOICE,
    help="Default: the config's; else full, or perturbed if there are forces. "
    "interpolate follows an ephemeris file's own states, and by default spans the file.",
)


def span_options_with(default: str) -> Decorator:
    return together(
        click.option(
            "--start", metavar="X", help="From the epoch (30 min, 2 rev), or a date. Default: 0."
        ),
        click.option(
            "--span",
            metavar="X",
            help="In s, min, h, d, y, rad, deg or rev; negative runs backwards. "
            f"Default: the config's, or {default}.",
        ),
        click.option("--stop", metavar="DATE", help="End at this date, in place of --span."),
    )


span_options = span_options_with("1 rev")
step_option = click.option("--step", metavar="X", help="In the same units. Default: 60 s.")
frame_option = click.option(
    "--frame", metavar="F", help="GCRF, EME2000, TEME, TOD or ITRF. Default: the input's."
)
output_option = click.option(
    "-o",
    "--output",
    "output_path",
    metavar="PATH",
    help="Write to a file; its suffix picks the format.",
)
# It goes above `reading`, which gathers its value.
originator_option = click.option(
    "--originator", metavar="TEXT", help="Who made a CCSDS message. Default: the input's."
)
_reading_options = gathered(
    "reading",
    Reading,
    click.option(
        "--object",
        "objects",
        metavar="NAME",
        multiple=True,
        help="Take this one of a file's objects, by name or number. Repeat for several.",
    ),
    click.option(
        "--from",
        "origin",
        metavar="first|last|DATE",
        help="Which state of an ephemeris file, or which set of a TLE history, to start from.",
    ),
    click.option(
        "--body", metavar="BODY", help="earth, moon, mars, jupiter, saturn, or MU,RADIUS,J2."
    ),
    click.option("--input-frame", metavar="F", help="The frame of a catalogue CSV or a config."),
    click.option(
        "--force",
        "forces",
        metavar="KEY=VALUE",
        multiple=True,
        help="A force for method perturbed, such as gravity=20 or drag=0.02. Repeat for several.",
    ),
    click.option(
        "--eop",
        metavar="FILE|none",
        help="The Earth's orientation, from the IERS or CelesTrak. Default: the packaged table.",
    ),
    click.option(
        "--weather",
        metavar="FILE",
        help="CelesTrak's file of space weather, for drag. Default: the packaged table.",
    ),
    click.option("--name", metavar="TEXT", help="Call the object this in the output."),
    click.option("--number", metavar="N", help="Give it this catalogue number, such as 25544."),
    click.option("--designator", metavar="ID", help="Give it this designator, such as 1998-067A."),
    click.option("--ignore-checksums", is_flag=True, help="Read a TLE whose checksum is wrong."),
    click.option("--skip-bad", is_flag=True, help="Report a catalogue's bad rows and carry on."),
    click.option("--strict", is_flag=True, help="Exit with 2 on any warning."),
)


def reading(command: Callable[..., Any]) -> Callable[..., Any]:
    """The options on how to read an input. --eop and --weather hold for the whole command."""

    @functools.wraps(command)
    def with_data(**values: Any) -> None:
        from mainprob.earth import orientation, space_weather

        given: Reading = values["reading"]
        with located("--eop"):
            chosen = orientation.Orientation.named(given.eop)
        weather = space_weather.SpaceWeather()
        if given.weather is not None:
            from mainprob.formats.earth_data import named_weather

            if given.weather == "-" and "-" in (values.get("path"), *values.get("paths", ())):
                raise InputError("INPUT and --weather cannot both be standard input")
            with located("--weather"):
                weather = named_weather(given.weather)
        with (
            orientation.using(chosen) as orientation_use,
            space_weather.using(weather) as weather_use,
        ):
            command(**values)
        for note in orientation_use.notes() + weather_use.notes():
            say("note", note)

    return _reading_options(with_data)


def run(*options: Decorator) -> Decorator:
    return gathered("run", Run, *options)


def output(*formats: str, default: str | None = None) -> Decorator:
    """-o, and --format with these choices. The first is for a pipe."""
    format_option = click.option(
        "--format",
        type=click.Choice(formats, case_sensitive=False),
        help=f"Default: {default or f'table on a terminal, else {formats[0]}'}.",
    )
    return gathered("output", Output, format_option, output_option, path="output_path")


# --- The options that say where a satellite is seen from.


def site_option(purpose: str, required: bool = False) -> Decorator:
    return click.option(
        "--site",
        "sites",
        metavar="[NAME=]LAT,LON[,HEIGHT]",
        multiple=True,
        required=required,
        help=f"{purpose}, such as 40.0,-105.3 or Boulder=40.0N,105.3W,1650m. Repeat for several.",
    )


min_elevation_option = click.option(
    "--min-elevation", metavar="DEG", help="At which a pass rises and sets. Default: 0."
)
