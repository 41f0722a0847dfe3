"""What a user should be told of a fit."""

from collections.abc import Sequence

import numpy as np

from mainprob.analysis.velocities import length
from mainprob.base.arrays import Mask
from mainprob.base.messages import Messages
from mainprob.estimation.least_squares import Estimate, LeastSquares
from mainprob.estimation.manoeuvres import Manoeuvre
from mainprob.estimation.model import ELEMENTS
from mainprob.estimation.normal_equations import vagueness
from mainprob.estimation.observations import Observations
from mainprob.estimation.result import Fit

# A poor fit, as a share of the distance: in general, and with all the Earth's forces, where
# drag acts and above that.
_POOR, _POOR_WITH_DRAG, _POOR_ABOVE_DRAG = 1e-3, 3e-4, 2e-5
DRAG_BELOW = 2000.0  # km
_SHORT_SWEEP = 1.0  # radians
_MANY_OUTLIERS = 0.1
_MOST_LISTED = 3


def burns_text(points: Observations, burns: Sequence[Manoeuvre]) -> str:
    listed = [
        f"at about {points.when(burn.seconds)}"
        + ("" if burn.speed is None else f" (some {float(f'{1000 * burn.speed:.2g}'):g} m/s)")
        for burn in burns[:_MOST_LISTED]
    ]
    more = f", and {len(burns) - len(listed)} more" if len(burns) > len(listed) else ""
    count = "a manoeuvre" if len(burns) == 1 else "manoeuvres"
    return (
        f"the positions show {count} {', '.join(listed)}{more}, which no one orbit can follow; "
        f"fit the part after {points.when(burns[-1].over)} with --start, or an earlier one "
        "with --span"
    )


def outlying_ends(used: Mask, fewest: int) -> Mask:
    """The outliers before the first one used and after the last, where there are so many."""
    before, after = np.cumsum(used) == 0, np.cumsum(used[::-1])[::-1] == 0
    return np.asarray((before & (before.sum() >= fewest)) | (after & (after.sum() >= fewest)))


def doubts(
    points: Observations, fit: Fit, burns: Sequence[Manoeuvre], is_measured: bool
) -> list[str]:
    found = [burns_text(points, burns)] if burns else []
    radius = length(points.position[fit.used])
    poor, body = _POOR, points.like.body
    if is_measured and fit.method == "perturbed" and body.is_earth:
        poor = _POOR_WITH_DRAG if radius.min() < body.radius + DRAG_BELOW else _POOR_ABOVE_DRAG
    if not burns and fit.rms > poor * np.median(radius):
        lacks = "thrust, or a force" if fit.method == "perturbed" else "a force"
        found.append(
            f"the fit is poor, at {fit.rms:,.1f} km rms: the positions show {lacks} that method "
            f"{fit.method} leaves out, or their frame is not the one stated; try a shorter span"
        )
    swept = float(np.ptp(points.seconds) * np.sqrt(points.like.body.mu / radius.min() ** 3))
    if swept < _SHORT_SWEEP:
        found.append(
            f"the positions cover only {swept / (2 * np.pi):.2g} of a revolution, so the orbit "
            "may be far off outside them"
        )
    kept = np.flatnonzero(fit.used)
    ends = ("first", kept[0], kept[0]), ("last", len(points) - 1 - kept[-1], kept[-1])
    for end, count, row in ends:
        if count > 1:
            found.append(
                f"the {end} {count} positions leave the orbit and were set aside; they may be "
                f"good, with a manoeuvre at about {points.when(points.seconds[row])}"
            )
    if (share := 1 - len(kept) / len(points)) > _MANY_OUTLIERS:
        found.append(f"{share:.0%} of the positions were set aside as outliers")
    return found


def on_coefficients(least_squares: LeastSquares, solution: Estimate) -> Messages:
    messages = Messages()
    vague = vagueness(*solution.linear.estimates(solution.free, solution.values)) > 1
    for column, key in enumerate(least_squares.model.coefficients, ELEMENTS):
        name = "B*" if least_squares.model.method == "sgp4" else key
        if not least_squares.sought[column]:
            continue
        if not solution.free[column]:
            messages.note(f"these positions do not show {name}, so it was not fitted")
        elif vague[column] and not least_squares.optional[column]:
            messages.warn(f"these positions hardly show {name}, so its value means little")
        elif solution.values[column] == 0:
            messages.note(f"{name} would come out negative, so it is 0")
    return messages
