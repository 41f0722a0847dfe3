"""mainprob design."""

from __future__ import annotations

import re
from typing import TYPE_CHECKING, Any

import click

from mainprob.cli import common
from mainprob.errors import InputError, located

if TYPE_CHECKING:
    from mainprob.orbit import Orbit


def _shared_options(command: Any) -> Any:
    return common.together(
        click.option("--e", metavar="E", default="0", help="Mean eccentricity. Default: 0."),
        click.option(
            "--ltan", metavar="HH:MM", help="Mean local time of the ascending node; needs --epoch."
        ),
        click.option(
            "--epoch", metavar="DATE", help="When the orbit starts, at its ascending node."
        ),
        click.option("-o", "--output", metavar="PATH", help="Write the config to a file."),
    )(command)


@click.group(short_help="Write the config of an Earth orbit made to order.")
def design() -> None:
    """Write the config of an Earth orbit made to order.

    \b
    Examples:
      mainprob design sun-synchronous --altitude 700 | mainprob propagate -
      mainprob design repeat --revs 233 --days 16 --sun-synchronous -o landsat.yaml
    """


@design.command("sun-synchronous", short_help="An orbit whose node follows the mean Sun.")
@click.option(
    "--altitude",
    metavar="KM",
    required=True,
    help="Mean semimajor axis less the equatorial radius.",
)
@_shared_options
def sun_synchronous(altitude: str, **given: Any) -> None:
    """An orbit whose node turns 360° in a tropical year.

    \b
    Example:
      mainprob design sun-synchronous --altitude 700 --ltan 10:30 --epoch 2026-03-20
    """
    from mainprob.analysis import design
    from mainprob.formats.quantities import LENGTH, quantity

    with located("--altitude"):
        height = quantity(altitude, LENGTH)
    orbit = design.sun_synchronous(height, **_shared_values(given))
    _write(
        orbit,
        f"Sun-synchronous {height:g} km",
        "The node turns 360 deg in a tropical year.",
        "1 d",
        given,
    )


@design.command(short_help="An orbit whose ground track repeats.")
@click.option(
    "--revs", type=int, metavar="N", required=True, help="Nodal revolutions in the cycle."
)
@click.option(
    "--days",
    type=int,
    metavar="N",
    required=True,
    help="Turns of the Earth under the node in the cycle.",
)
@click.option("--i", "inclination", metavar="DEG", help="Mean inclination.")
@click.option("--sun-synchronous", "follows_sun", is_flag=True, help="In place of --i.")
@_shared_options
def repeat(revs: int, days: int, inclination: str | None, follows_sun: bool, **given: Any) -> None:
    """An orbit whose ground track closes after so many revolutions and days.

    \b
    Example:
      mainprob design repeat --revs 127 --days 10 --i 66.04
    """
    from mainprob.analysis import design
    from mainprob.formats.quantities import ANGLE, quantity

    if (inclination is None) != follows_sun:
        raise InputError("give one of --i and --sun-synchronous")
    with located("--i"):
        i = None if inclination is None else quantity(inclination, ANGLE)
    orbit = design.repeat_ground_track(
        revs, days, i=i, sun_synchronous=follows_sun, **_shared_values(given)
    )
    purpose = f"The ground track closes after {revs} revolution{'s' * (revs > 1)} "
    purpose += f"in {days} nodal day{'s' * (days > 1)}."
    _write(
        orbit,
        f"Repeat {revs}/{days}{' sun-synchronous' * follows_sun}",
        purpose,
        f"{revs} rev",
        given,
    )


def _shared_values(given: dict[str, Any]) -> dict[str, Any]:
    from mainprob.formats.quantities import quantity

    hours = None
    if given["ltan"] is not None:
        clock = re.fullmatch(
            r"([01]?\d|2[0-3]):([0-5]\d)(?::([0-5]\d))?", given["ltan"].strip(), re.ASCII
        )
        if clock is None:
            raise InputError(f"--ltan: {given['ltan']!r} is not a time of day such as 10:30")
        if given["epoch"] is None:
            raise InputError("--ltan needs --epoch, to know where the Sun is")
        hours = int(clock[1]) + int(clock[2]) / 60 + int(clock[3] or 0) / 3600
    with located("--e"):
        return {"e": quantity(given["e"]), "ltan": hours, "epoch": given["epoch"]}


def _write(orbit: Orbit, name: str, purpose: str, span: str, given: dict[str, Any]) -> None:
    from mainprob.analysis.mean import mean_elements
    from mainprob.formats.config import write_config

    mean = mean_elements(orbit)
    comments = [
        purpose,
        *(
            [f"The ascending node is at {given['ltan'].strip()} mean local time."]
            if given["ltan"]
            else []
        ),
        f"Mean a = {mean.a:.4f} km (altitude {mean.a - orbit.body.radius:z.4f} km), "
        f"e = {mean.e:.6f}, i = {mean.i:.5f} deg.",
        "The elements below are osculating"
        + (", on the true equator of the epoch." if orbit.epoch else "."),
    ]
    common.write(given["output"], write_config(name, orbit, comments, span).encode())
