"""An orbit's own states as the positions of a fit: from an element set to a state, and back."""

import numpy as np

from mainprob.base.messages import Messages
from mainprob.errors import InputError
from mainprob.estimation.observations import Observations
from mainprob.forces import COEFFICIENTS
from mainprob.orbit import Orbit
from mainprob.propagation.propagator import Propagator
from mainprob.propagation.sampling import Extent, Settings, span_ends
from mainprob.theory.twobody.angles import TURN
from mainprob.time.scales import DAY

_POINTS_A_REVOLUTION, _POINTS = 72, (100, 20_000)
_LONGEST_PERIOD = 30.0 * DAY  # that sets the span, since an open orbit has none


def own_states(orbit: Orbit, settings: Settings) -> tuple[Observations, Messages]:
    """By default over a day or two revolutions: around an element set's epoch, after another's."""
    method = settings.method or _own_method(orbit)
    propagator = Propagator(orbit, method, on_reentry="nan")
    period = TURN / max(float(orbit.mean_motion), TURN / _LONGEST_PERIOD)
    start, span = settings.start, settings.span or Extent(max(DAY, 2 * period))
    if method == "sgp4" and start is None and span.date is None:
        start = span._replace(value=-span.value / 2)
    low, high = np.sort(np.ravel(span_ends(propagator, Settings(start=start, span=span))))
    messages = Messages()
    messages.warn(*propagator.review(np.array([low]), np.array([high])))
    count = int(np.clip(_POINTS_A_REVOLUTION * (high - low) / period, *_POINTS))
    points = Observations.of(propagator.at(np.linspace(low, high, count)))
    points.require_enough()
    if len(burning := propagator.solver.breaks(np.array([low]), np.array([high]))[0]):
        raise InputError(
            f"the orbit has burns until {points.when(burning[-1] + 1)}, which no element set can "
            "follow; fit the part after that date with --start, or an earlier one with --span"
        )
    dates = f"from {points.when(points.seconds[0])} to {points.when(points.seconds[-1])}"
    if method == "sgp4":
        told = f"SGP4's own states {dates}, so it is no better than the element set"
    else:
        told = f"the orbit's own states by method {method}, {dates}"
        told += "" if method == "perturbed" else "; a real satellite follows method perturbed"
    messages.note(f"the fit is to {told}")
    return points, messages


def _own_method(orbit: Orbit) -> str:
    if orbit.metadata.element_set is not None and orbit.forces is None:
        return "sgp4"
    # A file that states drag means it to act, and without it B* would be 0.
    if orbit.has_thrust or any(map(orbit.coefficient, COEFFICIENTS)):
        return "perturbed"
    return orbit.default_method
