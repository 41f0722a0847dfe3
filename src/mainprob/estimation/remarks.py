"""What a user should be told of a fit."""

from collections.abc import Sequence

import numpy as np

from mainprob.analysis.velocities import length
from mainprob.base.arrays import Mask
from mainprob.base.messages import Messages
from mainprob.estimation.least_squares import Estimate, LeastSquares, root_mean_square
from mainprob.estimation.lunar import SPHERE_OF_INFLUENCE, moon_distances
from mainprob.estimation.manoeuvres import Manoeuvre
from mainprob.estimation.model import ELEMENTS
from mainprob.estimation.normal_equations import vagueness
from mainprob.estimation.observations import Observations
from mainprob.estimation.problem import LOW_ORBIT
from mainprob.estimation.request import FitSettings
from mainprob.estimation.result import Fit

# A poor fit, as a share of the distance: in general, and with all the Earth's forces, where
# drag acts and above that.
_POOR, _POOR_WITH_DRAG, _POOR_ABOVE_DRAG = 1e-3, 3e-4, 2e-5
_POOR_TLE_KM = 15.0  # at any height, since a published set is within a few
_SHORT_SWEEP = 1.0  # radians
_MANY_OUTLIERS = 0.1
_MOST_LISTED = 3
_LONG_ARC, _LONG_ARC_IN_J2 = 250, 5000  # revolutions


def on_length(points: Observations, request: FitSettings) -> Messages:
    """To be told before the work starts."""
    points.require_one_arc()
    messages = Messages()
    if points.revolutions > (_LONG_ARC if request.method == "perturbed" else _LONG_ARC_IN_J2):
        messages.note(
            f"the positions span {points.revolutions:,.0f} revolutions, so the fit may take "
            "minutes; a day or two usually predicts better, and --span -1d takes the last day"
        )
    return messages


def burns_text(points: Observations, burns: Sequence[Manoeuvre]) -> str:
    listed = [
        f"at about {points.when(burn.seconds)}"
        + ("" if burn.speed is None else f" (some {float(f'{1000 * burn.speed:.2g}'):g} m/s)")
        for burn in burns[:_MOST_LISTED]
    ]
    more = f", and {len(burns) - len(listed)} more" if len(burns) > len(listed) else ""
    other = "" if all(burn.speed for burn in burns) else ", or else a jump of their clock"
    count = "a manoeuvre" if len(burns) == 1 else "manoeuvres"
    return (
        f"the positions show {count} {', '.join(listed)}{more}{other}, which no one orbit can "
        "follow; "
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
    moon = _passes_the_moon(points[fit.used], fit) if is_measured else []
    misfit = [burns_text(points, burns)] if burns else _poor(points, fit, is_measured and not moon)
    return [*misfit, *moon, *_short(points, fit), *_set_aside(points, fit)]


def _poor(points: Observations, fit: Fit, knows_every_force: bool) -> list[str]:
    radius, body = length(points.position[fit.used]), points.like.body
    weighted = fit.residuals[fit.used] * points[fit.used].weights[:, None]
    share, rms, largest = _POOR, root_mean_square(weighted), length(weighted).max()
    if knows_every_force and fit.method == "perturbed" and body.is_earth:
        share = _POOR_WITH_DRAG if radius.min() < body.radius + LOW_ORBIT else _POOR_ABOVE_DRAG
    if rms <= share * np.median(radius) and (fit.method != "sgp4" or largest < _POOR_TLE_KM):
        return []
    lacks = "thrust, or a force" if fit.method == "perturbed" else "a force"
    return [
        f"the fit is poor, at {rms:,.1f} km rms and {largest:,.1f} km at most: the positions "
        f"show {lacks} that method {fit.method} leaves out, or their frame is not the one stated; "
        "try a shorter span"
    ]


def _passes_the_moon(points: Observations, fit: Fit) -> list[str]:
    distances, forces = moon_distances(points), fit.orbit.forces
    row = int(np.argmin(distances))
    if distances[row] > SPHERE_OF_INFLUENCE:
        return []
    flaw = "the Moon here is a point mass whose place is some km off, and so is the orbit after it"
    if forces is None or not forces.moon:
        flaw = "this fit leaves the Moon out"
    return [
        f"the orbit passes {distances[row]:,.0f} km from the Moon's centre at "
        f"{points.when(points.seconds[row])}; {flaw}"
    ]


def _short(points: Observations, fit: Fit) -> list[str]:
    lowest = length(points.position[fit.used]).min()
    swept = float(np.ptp(points.seconds) * np.sqrt(points.like.body.mu / lowest**3))
    if swept >= _SHORT_SWEEP:
        return []
    return [
        f"the positions cover only {swept / (2 * np.pi):.2g} of a revolution, so the orbit "
        "may be far off outside them"
    ]


def _set_aside(points: Observations, fit: Fit) -> list[str]:
    kept = np.flatnonzero(fit.used)
    ends = ("first", kept[0], kept[0]), ("last", len(points) - 1 - kept[-1], kept[-1])
    found = [
        f"the {end} {count} positions leave the orbit and were set aside; they may be "
        f"good, with a manoeuvre at about {points.when(points.seconds[row])}"
        for end, count, row in ends
        if count > 1
    ]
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
