"""The options that say where a satellite is seen from."""

import click

from mainprob.cli.options import Decorator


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
