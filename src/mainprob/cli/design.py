"""mainprob design."""

import click

from mainprob.cli import options
from mainprob.jobs.request import Design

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
@_design_options
def sun_synchronous(altitude: str, design: Design) -> None:
    """An orbit whose node turns 360° in a tropical year.

    \b
    Examples:
      mainprob design sun-synchronous --altitude 700 --ltan 10:30 --epoch 2026-03-20
      mainprob design sun-synchronous --altitude 786 --ltdn 10:30 --epoch 2026-03-20 --frozen
    """
    from mainprob.jobs.design import write_sun_synchronous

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
    from mainprob.jobs.design import write_repeat

    write_repeat(revs, days, inclination, follows_sun, design)
