"""Options that the commands share, gathered into the typed parts of a request."""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any

import click

from mainprob.cli.console import say
from mainprob.errors import InputError, located
from mainprob.jobs.request import Output, Reading, Run
from mainprob.propagation.methods import METHODS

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
            from mainprob.readers.space_weather import named_weather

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
