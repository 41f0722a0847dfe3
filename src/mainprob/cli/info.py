"""mainprob info."""

from typing import Any

import click

from mainprob.cli import common
from mainprob.errors import InputError

_MOST_ORBITS = 500


@click.command(short_help="Describe an orbit.")
@click.argument("path", metavar="INPUT")
@click.option(
    "--format",
    "format_",
    type=click.Choice(("table", "json"), case_sensitive=False),
    help="Default: table.",
)
@common.output_option
@common.input_options
def info(path: str, **given: Any) -> None:
    """Describe the orbit in INPUT: osculating and mean elements, heights, periods, the rates of
    the node and the periapsis, and for how long each method can be trusted.

    \b
    Examples:
      mainprob info configs/molniya.yaml
      mainprob info configs/leo.yaml --format json
    """
    import numpy as np

    from mainprob.analysis import summary
    from mainprob.formats.reports.summary import info_json, info_tables
    from mainprob.propagation import Propagator

    kind = common.choose_format(given, {".txt": "table", ".json": "json"})
    source = common.read_input(path, given)
    orbit = source.orbit
    if orbit.size > _MOST_ORBITS:
        raise InputError(
            f"info describes up to {_MOST_ORBITS} orbits, not {orbit.size:,}; pick one with "
            "--object, or list them with: propagate --span 0 --columns elements,mean"
        )
    common.report(
        source.warnings + Propagator(orbit, "precise").review(*np.zeros((2, 1))), given["strict"]
    )
    described = []
    with common.progress_bar(orbit.size) as advance:
        for one in orbit if orbit.shape else [orbit]:
            described.append((one, summary.info(one)))
            advance(1)
    if kind == "json":
        return common.write(given["output"], info_json(described, bool(orbit.shape)))
    return common.write(given["output"], info_tables(described, given["output"]))
