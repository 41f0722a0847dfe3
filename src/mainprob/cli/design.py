"""mainprob design."""

from dataclasses import replace
from typing import TypedDict

import click
import numpy as np

from mainprob.analysis import design as analysis_design
from mainprob.analysis.design import clock_hours, repeat_ground_track
from mainprob.analysis.mean import mean_elements
from mainprob.cli import options
from mainprob.errors import InputError, located
from mainprob.formats.config import config_text
from mainprob.formats.writer import OrbitRecord
from mainprob.inputs.request import Design
from mainprob.orbit.orbit import Orbit
from mainprob.output.destination import write_bytes
from mainprob.quantities import ANGLE, LENGTH, quantity

_design_options = options.gathered(
    "design",
    Design,
    click.option("--e", metavar="E", default="0", help="Mean eccentricity. Default: 0."),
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
    help="Mean semimajor axis less the equatorial radius.",
)
@_design_options
def sun_synchronous(altitude: str, design: Design) -> None:
    """An orbit whose node turns 360° in a tropical year.

    \b
    Examples:
      mainprob design sun-synchronous --altitude 700 --ltan 10:30 --epoch 2026-03-20
      mainprob design sun-synchronous --altitude 786 --ltdn 10:30 --epoch 2026-03-20 --frozen
    """

    write_sun_synchronous(altitude, design)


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
@_design_options
def repeat(
    revs: int, days: int, inclination: str | None, follows_sun: bool, design: Design
) -> None:
    """An orbit whose ground track closes after so many revolutions and days.

    \b
    Example:
      mainprob design repeat --revs 127 --days 10 --i 66.04
    """

    write_repeat(revs, days, inclination, follows_sun, design)


# --- From a request to the config of an orbit made to order.


_ROUND = 4e-5  # a mean e ripples by a tenth of this within a revolution


class _Shared(TypedDict):
    e: float
    ltan: float | None
    ltdn: float | None
    epoch: str | None
    frozen: bool


def write_sun_synchronous(altitude: str, given: Design) -> None:
    with located("--altitude"):
        height = quantity(altitude, LENGTH)
    orbit = analysis_design.sun_synchronous(height, **_shared_values(given))
    purpose = "The node turns 360 deg in a tropical year."
    _write(orbit, f"Sun-synchronous {height:g} km", purpose, "1 d", given)


def write_repeat(
    revs: int, days: int, inclination: str | None, follows_sun: bool, given: Design
) -> None:
    if (inclination is None) != follows_sun:
        raise InputError("give one of --i and --sun-synchronous")
    with located("--i"):
        i = None if inclination is None else quantity(inclination, ANGLE)
    orbit = repeat_ground_track(
        revs, days, i=i, sun_synchronous=follows_sun, **_shared_values(given)
    )
    name = f"Repeat {revs}/{days}" + (" sun-synchronous" if follows_sun else "")
    turns = f"{revs} revolution" + ("s" if revs > 1 else "")
    cycle = f"{days} nodal day" + ("s" if days > 1 else "")
    _write(orbit, name, f"The ground track closes after {turns} in {cycle}.", f"{revs} rev", given)


def _shared_values(given: Design) -> _Shared:
    if given.ltan is not None and given.ltdn is not None:
        raise InputError("--ltan and --ltdn both place the node; keep one")
    with located("--e"):
        e = quantity(given.e)
    ltan, ltdn = _hours("--ltan", given.ltan, given), _hours("--ltdn", given.ltdn, given)
    return _Shared(e=e, ltan=ltan, ltdn=ltdn, epoch=given.epoch, frozen=given.frozen)


def _hours(option: str, text: str | None, given: Design) -> float | None:
    if text is None:
        return None
    with located(option):
        hours = clock_hours(text)
    if given.epoch is None:
        raise InputError(f"{option} needs --epoch, to know where the Sun is")
    return hours


def _write(orbit: Orbit, name: str, purpose: str, span: str, given: Design) -> None:
    mean, comments = mean_elements(orbit), [purpose]
    for node, clock in (("ascending", given.ltan), ("descending", given.ltdn)):
        if clock is not None:
            comments.append(f"The {node} node is at {clock.strip()} mean local time.")
    if given.frozen:
        name += " frozen"
        held = f"the mean periapsis stays at {mean.argp:.0f} deg"
        held = (
            held if mean.e > _ROUND else "it keeps its shape, too round to have a steady periapsis"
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
    write_bytes(given.output, config_text(record, span).encode())
