"""The commands of design, which write an orbit made to order as a config that explains itself."""

from dataclasses import replace
from functools import partial
from typing import Any

import click
import numpy as np

from mainprob.analysis.design import repeat_ground_track, sun_synchronous
from mainprob.analysis.mean import mean_elements
from mainprob.cli import options
from mainprob.errors import located
from mainprob.formats.config import config_text
from mainprob.formats.writer import OrbitRecord
from mainprob.orbit.orbit import Orbit
from mainprob.output.destination import write_bytes
from mainprob.quantities import ANGLE, LENGTH, NONE, Units, quantity

_ROUND = 4e-5  # a mean e ripples by a tenth of this within a revolution


def _quantity(units: Units, _: click.Context, option: click.Option, text: str | None) -> Any:
    """Parse the value of an option, as click's callback."""
    with located(option.opts[0]):
        return None if text is None else quantity(text, units)


# All but -o have the names of the library's arguments.
_design_options = options.together(
    click.option(
        "--e",
        metavar="E",
        default="0",
        callback=partial(_quantity, NONE),
        help="Mean eccentricity. Default: 0.",
    ),
    click.option(
        "--ltan", metavar="HH:MM", help="Mean local time of the ascending node; needs --epoch."
    ),
    click.option("--ltdn", metavar="HH:MM", help="The same for the descending node."),
    click.option(
        "--frozen", is_flag=True, help="Take the e and the periapsis that the zonals hold still."
    ),
    click.option("--epoch", metavar="DATE", help="When the orbit starts, at its ascending node."),
    click.option("-o", "--output", metavar="PATH", help="Write the config to a file."),
)


@click.group()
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
    callback=partial(_quantity, LENGTH),
    help="Mean semimajor axis less the equatorial radius.",
)
@_design_options
def follow_sun(altitude: float, output: str | None, **given: Any) -> None:
    """An orbit whose node turns 360° in a tropical year.

    \b
    Examples:
      mainprob design sun-synchronous --altitude 700 --ltan 10:30 --epoch 2026-03-20
      mainprob design sun-synchronous --altitude 786 --ltdn 10:30 --epoch 2026-03-20 --frozen
    """
    orbit, purpose = (
        sun_synchronous(altitude, **given),
        "The node turns 360 deg in a tropical year.",
    )
    write_bytes(output, _config(orbit, f"Sun-synchronous {altitude:g} km", purpose, "1 d", given))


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
@click.option("--i", metavar="DEG", callback=partial(_quantity, ANGLE), help="Mean inclination.")
@click.option("--sun-synchronous", is_flag=True, help="In place of --i.")
@_design_options
def repeat(revs: int, days: int, output: str | None, **given: Any) -> None:
    """An orbit whose ground track closes after so many revolutions and days.

    \b
    Example:
      mainprob design repeat --revs 127 --days 10 --i 66.04
    """
    orbit = repeat_ground_track(revs, days, **given)
    name = f"Repeat {revs}/{days}" + (" sun-synchronous" if given["sun_synchronous"] else "")
    cycle = (
        f"{revs} revolution{'s' if revs > 1 else ''} in {days} nodal day{'s' if days > 1 else ''}"
    )
    purpose = f"The ground track closes after {cycle}."
    write_bytes(output, _config(orbit, name, purpose, f"{revs} rev", given))


def _config(orbit: Orbit, name: str, purpose: str, span: str, given: dict[str, Any]) -> bytes:
    """Format a designed orbit, under comments that say what it was made for."""
    mean, comments = mean_elements(orbit), [purpose]
    for node, clock in (("ascending", given["ltan"]), ("descending", given["ltdn"])):
        if clock is not None:
            comments.append(f"The {node} node is at {clock.strip()} mean local time.")
    if given["frozen"]:
        name += " frozen"
        held = (
            f"the mean periapsis stays at {mean.argp:.0f} deg"
            if mean.e > _ROUND
            else "it keeps its shape, too round to have a steady periapsis"
        )
        comments.append(f"Under the forces below, {held}.")
    axes = ", on the true equator of the epoch" if orbit.epoch else ""
    comments += [
        f"Mean a = {mean.a:.4f} km (altitude {mean.a - orbit.body.radius:z.4f} km), "
        f"e = {mean.e:.6f}, i = {mean.i:.5f} deg.",
        f"The elements below are osculating{axes}.",
    ]
    method = "precise" if orbit.forces is None else "perturbed"
    state = np.append(orbit.position, orbit.velocity)
    record = OrbitRecord(replace(orbit, name=name), state, method, {}, comments)
    return config_text(record, span).encode()
