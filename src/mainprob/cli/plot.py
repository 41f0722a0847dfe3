"""mainprob plot."""

from typing import Any

import click

from mainprob.cli import common

_KINDS = click.Choice(("elements", "orbit", "ground-track"), case_sensitive=False)
_POINTS_A_REVOLUTION = 360
_FEWEST_POINTS, _MOST_POINTS = 2000, 200_000


@click.command(short_help="Draw the elements, the orbit or the ground track.")
@click.argument("path", metavar="INPUT")
@click.option("--kind", type=_KINDS, required=True, help="What to draw.")
@click.option("-o", "--output", metavar="FILE", required=True, help="A .png, .svg, .pdf or .jpg.")
@common.span_options
@common.method_option
@click.option(
    "--frame", metavar="F", help="GCRF, EME2000, TEME, TOD or ITRF. Default: the input's."
)
@common.input_options
def plot(path: str, kind: str, **given: Any) -> None:
    """Draw the orbit in INPUT: its osculating and mean elements against time, its path in space,
    or its ground track, which needs an epoch.

    \b
    Example:
      mainprob plot configs/molniya.yaml --kind ground-track -o molniya.png
    """
    import numpy as np

    from mainprob.formats import plots
    from mainprob.formats.plots import canvas
    from mainprob.propagation import Propagator
    from mainprob.sampling import span_ends

    canvas.picture_format(given["output"])
    source = common.read_input(path, given)
    orbit = source.orbit
    plots.check(orbit, kind)
    propagator = Propagator(orbit, source.settings.method or "full", frame=given["frame"])
    start, end = span_ends(propagator, source.settings)
    warnings = source.warnings + propagator.review(np.minimum(start, end), np.maximum(start, end))
    # As many as would draw the whole span at the pace of the periapsis.
    fastest = orbit._motion.frequency * (1 + orbit._conic.e) ** 2 / (2 * np.pi)
    wanted = float(np.max(_POINTS_A_REVOLUTION * fastest * np.abs(end - start)))
    count = int(np.clip(wanted, _FEWEST_POINTS, max(_MOST_POINTS // orbit.size, _FEWEST_POINTS)))
    if wanted > 30 * count and kind != "elements" and np.any(orbit._motion.n > 0):
        warnings.append("the span is too long to draw smoothly; take a shorter --span")
    common.report(warnings, given["strict"])
    seconds = np.linspace(start, end, count, axis=1).reshape(*orbit.shape, count)
    canvas.save(plots.plot(propagator.at(seconds), kind), given["output"])
